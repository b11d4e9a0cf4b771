"""What raises the damping alarm and what does not, on synthetic signals whose modes are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonix.analyses.modes.onsets import find_onsets
from harmonix.analyses.modes.repair import repaired
from harmonix.analyses.modes.sustained import sustained_runs
from harmonix.analyses.modes.verdict import counts_as_oscillation
from tests.analyses.modes.grids import Grid, stirred
from tests.analyses.modes.scenes import Mode
from tests.analyses.modes.test_find_modes import modes_of, noise, only


def times(seconds, rate_hz=30):
    return np.arange(round(seconds * rate_hz)) / rate_hz


def wandering(t, hertz, seed=0, jitter=0.03):
    """Of amplitude 1. Its phase walks by `jitter` cycles a cycle."""
    steps = np.random.default_rng(seed).standard_normal(len(t)) * jitter * np.sqrt(hertz * t[1])
    return np.cos(2 * np.pi * (hertz * t + steps.cumsum()))


def alarms(result):
    return result.modes[result.modes.below_limit]


def has_unfitted_swing(result):
    return result.fits.quality.str.contains("unfitted_swing").any()


@settings(max_examples=15)
@given(
    st.floats(0.01, 0.3), st.integers(20, 60), st.integers(30, 90), st.floats(-1e3, 1e3), st.integers(0, 99)
)
def test_a_run_has_the_start_end_and_amplitude_of_its_oscillation(
    cycles_a_sample, before, lasts, slope, seed
):
    cycles = np.arange(round((before + lasts + 20) / cycles_a_sample)) * cycles_a_sample
    swing = 3 * wandering(cycles, 1, seed, 0.02) * ((cycles > before) & (cycles < before + lasts))
    (run,) = sustained_runs(
        swing + slope * cycles + noise(len(cycles), 0.1, seed), 0.8 * cycles_a_sample, 1.2 * cycles_a_sample
    )
    assert (cycles[run.first], cycles[run.stop]) == pytest.approx((before, before + lasts), abs=1.5)
    assert (run.amplitude, run.pole.imag / (2 * np.pi)) == pytest.approx((3, cycles_a_sample), rel=0.04)


def test_a_mode_that_noise_stirs_is_not_sustained():
    rng = np.random.default_rng(0)
    records = (stirred(rng, Mode(0.5, 4.0), 1200, 10) + noise(1200, 0.05) for _ in range(100))
    assert sum(len(sustained_runs(each)) for each in records) <= 1


def test_a_wandering_oscillation_is_one_sustained_row():
    t = times(100)
    row = only(modes_of((10 + 3 * np.sin(t / 7)) * wandering(t, 1) + noise(len(t), 0.3), min_damping=3))
    assert (row.kind, row.start_s, row.end_s, row.below_limit) == ("sustained", 0, 100, True)
    assert (row.frequency_hz, row.amplitude) == pytest.approx((1, 10.4), rel=0.02)


def test_an_oscillation_across_the_parts_of_a_long_record_is_one_row():
    t = times(2400, 10)
    result = modes_of(wandering(t, 0.4) * ((t > 500) & (t < 2000)) + noise(len(t), 0.05), 10, min_damping=3)
    (row,) = alarms(result).itertuples()
    assert (row.start_s, row.end_s) == pytest.approx((500, 2000), abs=4)
    assert row.amplitude == pytest.approx(1, rel=0.02)


def test_a_limit_cycle_s_own_harmonics_do_not_make_it_weak():
    t = times(100)
    cycles = t + np.cumsum(noise(len(t), 0.03 / 30**0.5))
    row = alarms(modes_of(cycles % 1 + noise(len(t)), min_damping=3)).iloc[0]
    # The fundamental of a sawtooth of height 1.
    assert (row.frequency_hz, row.amplitude) == pytest.approx((1, 1 / np.pi), rel=0.03)


def test_a_joint_sustained_oscillation_has_a_shape():
    t = times(80)
    rows = [
        size * wandering(t, 0.8, jitter=0.04) + noise(len(t), 0.05, seed) for seed, size in enumerate((2, -1))
    ]
    found = alarms(modes_of(rows, joint=True, min_damping=3))
    assert list(found.amplitude) == pytest.approx([2, 1], rel=0.03)
    assert abs(found.phase_deg.diff().iloc[1]) == pytest.approx(180, abs=3)


def test_a_wandering_oscillation_in_a_mains_waveform_is_found():
    t = times(4, 1600)
    wave = 100 * np.cos(2 * np.pi * 50 * t) + 8 * wandering(t, 23, jitter=0.04) + noise(len(t), 0.1)
    (row,) = alarms(modes_of(wave, 1600, min_damping=3)).itertuples()
    assert (row.frequency_hz, row.amplitude) == pytest.approx((23, 8), rel=0.04)


def test_ringdowns_in_ambient_noise_raise_no_alarm_and_are_covered():
    rng, errors = np.random.default_rng(3), []
    for _ in range(12):
        grid = Grid((Mode(0.45, 8.0),), 30, 0.02, 0)
        result = grid.modes_in(grid.ringdown(rng)[0], min_damping=3)
        assert alarms(result).empty
        row = result.modes.loc[result.modes.amplitude.idxmax()]
        errors.append((row.damping_pct - 8) / row.damping_sd_pct)
    # The RMS of twelve standard normal values lies here in 99 % of trials.
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.54


def test_a_ripple_that_the_event_dwarfs_is_weak():
    t = times(30)
    samples = Mode(0.5, 10.0, 1.0, 12.0).wave(t) + 0.004 * np.cos(2 * np.pi * 8.2 * t) + noise(len(t), 2e-4)
    for options in ({}, {"start": "auto"}):
        modes = modes_of(samples, min_damping=3, **options).modes
        assert modes[modes.frequency_hz > 8].quality.str.contains("weak").all()
        assert not modes.below_limit.any()


def test_an_oscillation_that_ends_in_a_trip_still_alarms():
    t = times(50)
    samples = np.where(t < 40, wandering(t, 0.7, jitter=0.01), -8) + noise(len(t), 0.02)
    (row,) = alarms(modes_of(samples, min_damping=3)).itertuples()
    assert (row.frequency_hz, row.end_s) == pytest.approx((0.7, 40), rel=0.03)


def test_a_stored_row_with_a_wide_error_bar_does_not_matter():
    row = {"band": "local", "quality": "", "damping_pct": 1.25, "damping_sd_pct": 13.6}
    assert not counts_as_oscillation(row)
    assert counts_as_oscillation({**row, "damping_sd_pct": 1.0})


def test_the_harmonic_of_a_swing_is_a_multiple():
    t, swing = times(20), Mode(0.5, 4.0)
    modes = modes_of(
        swing.wave(t) + 0.4 * swing.wave(t) ** 2 + Mode(1.37, 4.0, 0.2).wave(t) + noise(600, 1e-3)
    ).modes
    assert list(modes.frequency_hz) == pytest.approx([0.5, 1.0, 1.37], abs=0.005)
    assert list(modes.quality.str.contains("multiple")) == [False, True, False]


def test_a_large_swing_of_too_few_cycles_is_not_passed():
    t = times(8)
    result = modes_of(Mode(0.3, 1.0).wave(t) + noise(len(t)), min_damping=3)
    assert "few_cycles" in only(result).quality
    assert has_unfitted_swing(result)


@pytest.mark.parametrize(
    "shape",
    [
        lambda t: t > 9,
        lambda t: np.clip(t - 9, 0, 4),
        lambda t: (t > 9) & (t < 9.3),
        lambda t: np.tanh(t - 9),
    ],
    ids=["step", "ramp", "fault", "gentle step"],
)
@pytest.mark.parametrize("options", [{}, {"window": "all"}])
def test_a_step_or_a_ramp_passes(shape, options):
    result = modes_of(5.0 * shape(times(20)) + noise(600), min_damping=3, **options)
    assert alarms(result).empty
    assert not has_unfitted_swing(result)


def test_a_band_is_searched_whole_or_the_shortfall_is_said():
    drift = np.cumsum(noise(6000))
    assert modes_of(drift, 1, band="0.05:0.3").fits.max_frequency_hz.min() == pytest.approx(0.3)
    notes = " ".join(modes_of(drift[:100], 1, band="0.001:0.8").warnings)
    assert "up to 0.49 Hz" in notes
    assert "down to 0.01 Hz" in notes


@pytest.mark.parametrize(
    ("delay_s", "step"), [(1.2, 0), (0, 0.5)], ids=["late arrival", "step in one channel"]
)
def test_a_later_onset_in_one_channel_does_not_end_a_joint_window(delay_s, step):
    t = times(40)
    rows = [Mode(0.3, 2.0, size, 10.0).wave(t) for size in (1, -0.7, 0.5)]
    rows.append(rows[0] * (t > 10 + delay_s) + step * (t > 12.7))
    noisy = [row + noise(len(t), 0.01, seed) for seed, row in enumerate(rows)]
    found = alarms(modes_of(noisy, joint=True, start="auto", min_damping=3))
    assert found.end_s.max() == 40
    assert (found.frequency_hz.iloc[0], found.damping_pct.iloc[0]) == pytest.approx((0.3, 2), rel=0.05)


def test_a_joint_fit_keeps_a_mode_that_one_channel_of_many_shows():
    t = times(20)
    rows = [Mode(0.4, 8.0).wave(t, seed) + noise(600, 0.005, seed) for seed in range(24)]
    rows[5] += Mode(1.1, 1.5, 0.05).wave(t)
    found = alarms(modes_of(rows, joint=True, min_damping=3))
    strongest = found.loc[found.amplitude.idxmax()]
    assert (strongest.channel, strongest.damping_pct) == ("ch6", pytest.approx(1.5, abs=0.3))


def test_fifteen_exact_modes_are_all_found():
    t, hertz = times(1, 128), 3 + 4.1 * np.arange(15)
    samples = sum(Mode(each, 15 / each).wave(t, each) for each in hertz)
    assert list(modes_of(samples, 128).modes.frequency_hz) == pytest.approx(hertz, abs=1e-3)


@pytest.mark.parametrize("shape", [np.cos, lambda angle: np.tanh(20 * np.cos(angle))], ids=["sine", "square"])
def test_an_automatic_start_does_not_pass_over_a_sustained_oscillation(shape):
    t = times(70)
    swing = 10 * shape(2 * np.pi * 0.8 * t + np.cumsum(noise(len(t), 0.03, 1))) * ((t > 10) & (t < 55))
    samples = swing - 30 * (t > 55) + noise(len(t), 0.1)
    row = alarms(modes_of(samples, start="auto", min_damping=3)).iloc[0]
    assert (row.kind, row.frequency_hz) == ("sustained", pytest.approx(0.8, rel=0.02))
    assert (row.start_s, row.end_s) == pytest.approx((10, 55), abs=2)


def test_a_loud_oscillation_of_a_dozen_cycles_is_sustained():
    t = times(120, 10)
    swing = (10 + 1.5 * np.sin(t / 1.7)) * wandering(t, 0.5) * ((t > 40) & (t < 66))
    (run,) = sustained_runs(swing + noise(len(t), 0.3))
    assert (t[run.first], t[run.stop], run.amplitude) == pytest.approx((40, 66, 10), abs=1)


def test_the_first_sample_of_a_sharp_onset_is_no_spike():
    t = times(40, 10)
    kick = sum(Mode(hertz, 13.0, size, 20.0).wave(t, 0) for hertz, size in ((0.5, 50), (0.95, 30), (1.8, 25)))
    samples = 100 + kick + noise(len(t), 0.5)
    samples[100] += 100
    assert list(np.flatnonzero(np.isnan(repaired(samples, "MW")))) == [100]


@pytest.mark.parametrize("lost", [1, 5])
def test_frames_lost_at_an_onset_do_not_hide_it(lost):
    t = times(40, 10)
    samples = Mode(1.2, 12.0, 50, 20.0).wave(t, 0) + noise(len(t), 0.5)
    samples[200 : 200 + lost] = np.nan
    (onset,) = find_onsets(samples[None])
    assert onset.before < 200 < onset.after < 210


@pytest.mark.parametrize("options", [{}, {"start": "auto"}])
@pytest.mark.parametrize(("hertz", "damping_pct", "seconds"), [(1.34, -6.3, 35), (0.87, -9.0, 57)])
def test_a_mode_that_grows_fast_out_of_the_noise_alarms(hertz, damping_pct, seconds, options):
    t, rng = times(seconds), np.random.default_rng(0)
    sigma = Mode(hertz, damping_pct).sigma
    for phase in range(3):
        swing = 70 * np.exp(sigma * (t - seconds)) * np.sin(2 * np.pi * hertz * t + phase)
        samples = swing + Grid((Mode(hertz, 5.0),), 30, 0.1, 0.5).ambient(rng, seconds)
        row = alarms(modes_of(samples, min_damping=3, **options)).iloc[0]
        assert row.frequency_hz == pytest.approx(hertz, rel=0.03)
        assert row.damping_pct == pytest.approx(damping_pct, abs=1.5)


def test_a_growing_swing_of_under_three_cycles_is_not_passed():
    t = times(4)
    assert has_unfitted_swing(modes_of(Mode(0.5, -20.0).wave(t) + noise(len(t)), min_damping=3))


@pytest.mark.parametrize("delay_s", [2.7, 4, 9])
def test_a_channel_that_starts_late_adds_no_mode_to_a_joint_fit(delay_s):
    t = times(30)
    starts = (5.0, 5.0, 5.0, 5 + delay_s)
    rows = [Mode(0.35, 7.0, 20, at).wave(t) + noise(len(t), 0.1, seed) for seed, at in enumerate(starts)]
    modes = modes_of(rows, joint=True, start="auto").modes
    assert list(modes.damping_pct) == pytest.approx([7] * 4, abs=0.15)
    assert modes.start_s.nunique() == 1


def test_a_square_wave_that_leaves_no_ambient_noise_still_alarms():
    t = times(600, 10)
    samples = 20 * np.sign(np.sin(2 * np.pi * 0.252 * t)) + noise(len(t), 0.3)
    row = alarms(modes_of(samples, 10, ambient=True, min_damping=3)).iloc[0]
    assert (row.frequency_hz, row.amplitude) == pytest.approx((0.252, 80 / np.pi), rel=0.02)
