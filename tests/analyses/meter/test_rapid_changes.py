import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.analyses.meter.signals import meter, record, three_phase, times, wave
from tests.analyses.meter.supplies import Change, supply

RATE_HZ = 3200
FIGURES = ["duration_s", "max_change_pct", "steady_change_pct"]


def changes_of(levels_pct, t, **options):
    """The wave crosses zero at each whole hundredth of a second."""
    samples = wave(t, degrees=-90) * levels_pct / 100
    return meter(record(samples, RATE_HZ), interval="3s", nominal_voltage=230, **options).rvc


def test_a_step_has_no_duration():
    """The cycle across the step reads 97.53 %, and is still in the last steady mean."""
    t = times(6, RATE_HZ)
    rvc = changes_of(np.where(t < 3, 100, 95), t, rvc_threshold=3)
    assert rvc[FIGURES].to_numpy().tolist() == [pytest.approx([0, 4.975, 4.975], abs=0.005)]
    assert rvc.start_s.item() == pytest.approx(3, abs=0.011)


def test_with_no_nominal_voltage_a_change_is_of_the_level_before_it():
    t = times(20, 400)
    samples = wave(t, rms=400) * np.select([t < 3, t < 18], [1, 0.94], 0.94 * 1.07)
    assert meter(record(samples, 400)).rvc.steady_change_pct.tolist() == pytest.approx([6, 7], abs=0.1)


def test_changes_are_found_again_after_an_interruption_without_noise():
    t = times(9, 400)
    samples = wave(t) * np.select([t < 2, t < 5, t < 7.5], [1, 0, 1], 0.94)
    assert meter(record(samples, 400)).rvc.start_s.tolist() == pytest.approx([7.5], abs=0.02)


def test_a_motor_start():
    t = times(6, RATE_HZ)
    rvc = changes_of(np.select([t < 3, t < 3.5], [100, 93], 99), t, rvc_threshold=3)
    assert rvc[FIGURES].to_numpy().tolist() == [pytest.approx([0.5, 7, 1], abs=0.005)]


def test_a_slow_ramp_is_none():
    t = times(24, RATE_HZ)
    assert changes_of(np.interp(t, [2, 22], [100, 92]), t, rvc_threshold=3).empty


@pytest.mark.parametrize(
    ("level_pct", "count"), [(95.1, 0), (94.8, 1), (105.2, 1), (90.2, 1), (89.5, 0), (111, 0)]
)
def test_changes_lie_between_the_threshold_and_the_events(level_pct, count):
    t = times(5, RATE_HZ)
    assert len(changes_of(np.where(t < 2, 100, level_pct), t)) == count


def test_neither_edge_of_a_long_dip_counts():
    assert meter(record(supply([Change(2, 2.5, 0.8)], 7, 1000), 1000)).rvc.empty


def test_a_change_that_the_samples_cut_off_has_no_end():
    t = times(3, RATE_HZ)
    rvc = changes_of(np.where(t < 2.5, 100, 93), t)
    assert rvc[FIGURES].to_numpy().tolist() == [pytest.approx([np.nan, 7, np.nan], abs=0.05, nan_ok=True)]


def test_a_record_that_starts_within_a_change_invents_none():
    t = times(4, RATE_HZ)
    assert changes_of(np.where(t < 0.5, 93, 100), t).empty


def test_missing_samples_are_no_change():
    t = times(6, RATE_HZ)
    assert changes_of(np.where((t > 2) & (t < 2.1), np.nan, 100), t).empty


def test_phases_share_a_change():
    samples = supply([Change(2, 0.4, 0.94, (0,)), Change(2.3, 0.5, 0.92, (2,))], 5, 1000)
    (row,) = meter(record(samples, 1000)).rvc.itertuples()
    assert row.channel == "Vc"
    assert (row.start_s, row.duration_s) == pytest.approx((2, 0.8), abs=0.025)
    assert (row.max_change_pct, row.steady_change_pct) == pytest.approx((8, 0), abs=0.1)


@settings(max_examples=15)
@given(
    st.sampled_from([50, 60]),
    st.floats(-0.01, 0.01),
    st.floats(1.2, 2),
    st.floats(0.1, 0.9),
    st.floats(5.5, 9.5),
    st.sampled_from([-1, 1]),
)
def test_any_brief_change_is_found_once(grid_hz, offset, start_s, duration_s, size_pct, sign):
    t = times(4.2, 1600)
    factors = np.where((t >= start_s) & (t < start_s + duration_s), 1 + sign * size_pct / 100, 1)
    samples = three_phase(t, frequency_hz=grid_hz * (1 + offset), orders={5: 4}) * factors
    (row,) = meter(record(samples, 1600, nominal_hz=grid_hz)).rvc.itertuples()
    assert (row.start_s, row.duration_s) == pytest.approx((start_s, duration_s), abs=0.03)
    assert (row.max_change_pct, row.steady_change_pct) == pytest.approx((size_pct, 0), abs=0.2)
