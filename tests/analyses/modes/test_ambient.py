"""Modes from noise, on synthetic grids whose modes are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonix import InputError, ModesSettings, SettingsError
from tests.analyses.modes.grids import NOISES_WITH_NO_MODE, Grid, stirred
from tests.analyses.modes.scenes import Mode
from tests.analyses.modes.test_find_modes import modes_of, noise

GRID = Grid((Mode(0.3, 5.0, 1.0), Mode(0.7, 8.0, 0.5)), 10, 0.1, 3)
T = GRID.times(1200)


def ambient(seed=0, seconds=1200):
    return GRID.ambient(np.random.default_rng(seed), seconds)


def assert_has_the_grid_s_modes(rows):
    rows = rows[rows.kind == "ambient"]
    assert list(rows.frequency_hz) == pytest.approx([0.3, 0.7], rel=0.04)
    assert ((rows.damping_pct - [5, 8]).abs() < 3 * rows.damping_sd_pct).all()


def test_modes_are_found_with_no_order_and_judged():
    rows = GRID.modes_in(ambient(), ambient=True, min_damping=6.5).modes
    assert_has_the_grid_s_modes(rows)
    assert list(rows.below_limit) == [True, False]
    assert list(rows.amplitude) == pytest.approx([2**0.5, 0.5**0.5], rel=0.25)
    # A stirred mode's damping ratio can be known to √(ζ / ωT) at best.
    assert 1 < rows.damping_sd_pct[0] / (100 * np.sqrt(0.05 / (2 * np.pi * 0.3 * 1200))) < 2


def test_windows_are_twenty_minutes_and_reach_the_end():
    fits = GRID.modes_in(ambient(seconds=3000), ambient=True).fits
    assert list(fits.start_s) == [0, 900, 1800]
    assert set(fits.duration_s) == {1200}
    assert GRID.modes_in(ambient(seconds=700), ambient=True).fits.duration_s.item() == 700


@pytest.mark.parametrize(("hertz", "amplitude"), [(0.33, 0.7), (0.3, 8.0), (1.2, 0.3)])
def test_a_forced_line_is_listed_and_fakes_no_low_damping(hertz, amplitude):
    rows = GRID.modes_in(
        ambient() + amplitude * np.cos(2 * np.pi * hertz * T), ambient=True, min_damping=2
    ).modes
    assert_has_the_grid_s_modes(rows)
    (line,) = rows[rows.kind == "sustained"].itertuples()
    assert line.frequency_hz == pytest.approx(hertz, abs=0.001)
    assert line.amplitude == pytest.approx(amplitude, rel=0.25)
    assert line.below_limit == (amplitude > 5)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x + 300 * ((T > 500) & (T < 500.5)),
        lambda x: x + 100 * (T > 500),
        lambda x: np.where((T > 500) & (T < 620), np.nan, x),
        lambda x: np.where(np.arange(len(x)) % 50 == 7, np.nan, x),
        lambda x: x + 30 * np.cos(2 * np.pi * 0.35 * T) * ((T > 400) & (T < 600)),
    ],
    ids=["fault", "step", "outage", "lost frames", "burst"],
)
def test_an_event_or_a_gap_spoils_nothing(spoil):
    assert_has_the_grid_s_modes(GRID.modes_in(spoil(ambient()), ambient=True).modes)


@pytest.mark.parametrize("name", NOISES_WITH_NO_MODE)
def test_coloured_noise_has_no_mode(name):
    samples = NOISES_WITH_NO_MODE[name](np.random.default_rng(0), np.arange(36_000))
    assert modes_of(samples, ambient=True).modes.empty


def test_a_joint_estimate_gives_shapes_and_counts_shared_noise_once():
    rng = np.random.default_rng(0)
    slow, fast = (stirred(rng, mode, len(T), 10) for mode in GRID.modes)
    rows = [slow + fast, -0.5 * slow + fast, 0.8 * slow]
    rows = [row + noise(len(T), 0.1, seed) for seed, row in enumerate(rows)]
    found = modes_of(rows, 10, ambient=True, joint=True).modes
    assert_has_the_grid_s_modes(found[found.channel == "ch1"])
    first = found[found["mode"] == 1]
    shape = (first.amplitude * np.exp(1j * np.radians(first.phase_deg))).to_numpy()
    assert shape / shape[0] == pytest.approx([1, -0.5, 0.8], abs=0.06)
    assert first.damping_sd_pct.iloc[0] > 100 * np.sqrt(0.05 / (2 * np.pi * 0.3 * 1200))


def test_a_long_record_with_no_event_points_here():
    assert any("`ambient`" in note for note in GRID.modes_in(ambient(seconds=400)).warnings)


def test_what_cannot_be_estimated_is_refused():
    with pytest.raises(InputError, match="long enough"):
        GRID.modes_in(ambient(seconds=10), ambient=True)
    with pytest.raises(InputError, match="envelope"):
        modes_of(np.cos(np.arange(6400) * np.pi / 16), 1600, ambient=True)
    with pytest.raises(SettingsError, match="ringdown"):
        ModesSettings(ambient=True, model_order=4)


_RUNS = st.lists(
    st.tuples(st.sampled_from([0.0, 1.0, 1e30, np.nan]) | st.floats(-2, 2), st.integers(1, 200)), min_size=1
)


@settings(max_examples=25)
@given(_RUNS, st.sampled_from([0.0, 1e-3]), st.booleans())
def test_odd_samples_give_finite_rows_or_a_clear_error(runs, sd, joint):
    samples = np.resize(np.repeat(*zip(*runs, strict=True)), 900) + noise(900, sd)
    try:
        result = modes_of([samples, samples[::-1]], 5, ambient=True, joint=joint)
    except InputError as error:
        assert "window" in str(error)  # noqa: PT017 - either outcome is right
    else:
        assert np.isfinite(result.modes[["frequency_hz", "damping_sd_pct", "amplitude"]]).all(axis=None)
