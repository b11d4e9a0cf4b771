"""The whole analysis on synthetic signals whose modes are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonix import Channel, HarmonixError, InputError, ModesSettings, Recording, SettingsError, find_modes
from harmonix.analyses.base import Run
from harmonix.analyses.modes import ANALYSIS
from harmonix.tables import to_frames
from tests.analyses.modes.scenes import SCENES, TWO, Mode, Scene, late, score, white

T = np.arange(600) / 30
RING = Mode(0.5, 4.0)
# These hold a mode that is at the edge of what their noise lets anyone see.
MARGINAL = {"on a wandering angle", "only a lightly damped mode stirred by noise"}


def modes_of(samples, rate_hz=30.0, channels=None, **options):
    return find_modes(Recording.from_arrays(samples, rate_hz, channels=channels), ModesSettings(**options))


def noise(count, sd=0.01, seed=0):
    return sd * np.random.default_rng(seed).standard_normal(count)


def phasor(row):
    return row.amplitude * np.exp(1j * np.radians(row.phase_deg))


def assert_is(row, mode, phase=0.0, tolerance=0.02):
    """The row gives this mode, with the amplitude and phase that it has at the row's start."""
    assert row.frequency_hz == pytest.approx(mode.hertz, abs=4 * row.frequency_sd_hz + 1e-9)
    assert row.damping_pct == pytest.approx(mode.damping_pct, abs=4 * row.damping_sd_pct + 1e-7)
    exponent = (mode.sigma + 2j * np.pi * mode.hertz) * (row.start_s - mode.start_s) + 1j * phase
    assert phasor(row) == pytest.approx(mode.amplitude * np.exp(exponent), rel=tolerance)


def only(result):
    (row,) = result.modes.itertuples()
    return row


@pytest.mark.parametrize(("mains_hz", "rate_hz", "third"), [(49.8, 5000, 0.05), (59.9, 1920, 3.0)])
def test_a_steady_waveform_has_no_modes_in_its_envelope(mains_hz, rate_hz, third):
    t = np.arange(4 * rate_hz) / rate_hz
    wave = np.cos(2 * np.pi * mains_hz * t) + third * np.cos(6 * np.pi * mains_hz * t)
    assert modes_of(wave + noise(len(t), 1e-5), rate_hz, envelope=True).modes.empty
    swing = 1e-3 * np.cos(2 * np.pi * 3 * t) * np.cos(2 * np.pi * mains_hz * t)
    row = only(modes_of(wave + swing + noise(len(t), 1e-5), rate_hz, envelope=True))
    assert (row.frequency_hz, row.amplitude) == pytest.approx((3, 1e-3), rel=0.01)


def test_three_modes_are_counted_and_covered():
    total = score(SCENES["undamped, decaying and growing"], 50)
    assert total.exact >= 49
    covered = (np.abs(total.errors) < 1.96).mean(axis=0)
    assert ((covered >= 0.9) & (covered <= 0.98)).all()


@pytest.mark.parametrize("name", [name for name in SCENES if name not in MARGINAL])
def test_scene(name):
    total = score(SCENES[name], 1, seed=1)
    assert (len(total.errors), total.false) == (len(SCENES[name].modes), 0)
    # Coloured noise may add a row, if it is flagged so that it raises no alarm.
    assert total.exact or SCENES[name].noise is not white
    assert np.abs(total.errors).max(initial=0) < 4


@settings(max_examples=12)
@given(st.floats(0.2, 10), st.floats(-3, 30), st.floats(-3, 3), st.floats(-50, 50))
def test_an_offset_and_a_trend_bias_nothing(hertz, damping_pct, phase, slope):
    mode = Mode(hertz, damping_pct)
    row = only(modes_of(mode.wave(T[:240], phase) + 1000 + slope * T[:240] / 10, start=0))
    assert (row.frequency_hz, row.damping_pct) == pytest.approx((hertz, damping_pct), abs=5e-3)
    assert phasor(row) == pytest.approx(np.exp(1j * phase), abs=1e-3)


@pytest.mark.parametrize("options", [{"band": "0.5:3"}, {"band": ":3", "no_polish": True}, {"start": 0.4}])
def test_decimation_keeps_amplitude_and_phase(options):
    t, mode = np.arange(30_000) / 3000, Mode(1.5, 15.0, 3.0)
    # After decimation to 30 samples a second, 61.4 Hz would lie beside the mode.
    alias = np.cos(2 * np.pi * 61.4 * t) * ("band" in options)
    result = modes_of(mode.wave(t, 0.7) + alias + noise(len(t)), 3000, **options)
    assert_is(only(result), mode, 0.7, tolerance=0.005)
    assert result.fits.max_frequency_hz[0] < 30


def test_decimation_spares_a_fast_mode_that_dies_at_once():
    t, mode = np.arange(8000) / 5000, Mode(600.0, 8.0)
    assert_is(only(modes_of(mode.wave(t) + noise(len(t)), 5000)), mode, tolerance=0.05)


def test_envelope_gives_the_modulation_at_the_start():
    t, mode = np.arange(6400) / 3200, Mode(33.0, 1.0, 5.0)
    wave = (100 + mode.wave(t, 0.5)) * np.cos(2 * np.pi * 50.02 * t) + 4 * np.cos(2 * np.pi * 250.1 * t)
    row = only(modes_of(wave + noise(len(t), 0.1), 3200, envelope=True))
    assert (row.start_s, row.band) == (0, "sub-synchronous")
    assert_is(row, mode, 0.5)


def test_the_mains_wave_is_named_and_raises_no_alarm():
    t = np.arange(3200) / 3200
    wave = 100 * np.cos(2 * np.pi * 60 * t) + Mode(23.0, 5.0, 8.0).wave(t) + noise(len(t), 0.1)
    modes = modes_of(wave, 3200, min_damping=3).modes
    assert list(modes.band) == ["sub-synchronous", "mains"]
    assert not modes.below_limit.any()


@pytest.mark.parametrize(("unit", "turn"), [("deg", 360), ("rad", 2 * np.pi), ("", 360)])
def test_angles_are_unwrapped(unit, turn):
    mode = replace(RING, amplitude=0.02 * turn)
    angle = (mode.wave(T) + turn * (0.45 + 0.1 * T + noise(600, 1e-4)) + turn / 2) % turn - turn / 2
    assert_is(only(modes_of(angle, channels=[Channel(name="a", unit=unit)])), mode)


@pytest.mark.parametrize("filler", [np.nan, 0.0, 9999.0])
def test_dropouts_are_bridged_and_flagged(filler):
    samples = 60 + RING.wave(T) + noise(600)
    samples[[50, 51, 300]] = filler
    samples[100:125] = np.nan
    result = modes_of(samples)
    assert list(result.fits.quality) == ["missing"]
    assert_is(only(result), RING)
    assert result.ringdowns.measured.isna().any()


def test_a_long_gap_leaves_the_longer_side():
    samples = RING.wave(T) + noise(600)
    samples[150:300] = np.nan
    row = only(modes_of(samples))
    assert (row.start_s, row.quality) == (10, "missing")
    assert_is(row, RING)


def test_start_auto_takes_the_largest_disturbance_across_pieces():
    t = np.arange(30 * 700) / 30
    small, large = Mode(1.1, 6.0, 0.3, 100.0), Mode(0.5, 4.0, 1.0, 298.0)
    result = modes_of(small.wave(t) + large.wave(t) + noise(len(t)), start="auto")
    assert 298 <= result.fits.start_s.item() < 298.3
    assert_is(only(result), large)


def test_joint_fit_gives_one_mode_and_its_shape():
    shape = np.array([1, -0.5, 0.2j])
    rows = [
        abs(each) * RING.wave(T, np.angle(each)) + noise(600, 0.003, seed) for seed, each in enumerate(shape)
    ]
    result = modes_of([*rows, np.ones(600), np.full(600, np.nan)], joint=True)
    assert result.modes[["mode", "joint", "frequency_hz", "damping_pct"]].nunique().eq(1).all()
    assert phasor(result.modes).tolist() == pytest.approx(shape, abs=0.005)
    assert list(result.fits.quality) == ["", "", "", "constant", "missing"]


def test_a_channel_given_twice_does_not_narrow_the_error_bar():
    samples = RING.wave(T) + noise(600)
    twice = modes_of([samples, samples], joint=True).modes.damping_sd_pct
    assert twice[0] == pytest.approx(only(modes_of(samples)).damping_sd_pct, rel=0.01)


def test_skew_is_taken_out_of_the_phase():
    late_channel = [Channel(name="a", skew_s=0.1)]
    assert_is(only(modes_of(RING.wave(T + 0.1) + noise(600), channels=late_channel)), RING)


def test_a_given_order_overrules_the_search():
    samples = Scene(TWO).samples(np.random.default_rng(0))
    result = modes_of(samples, model_order=2, prediction_order=100)
    assert (result.fits.model_order.item(), only(result).frequency_hz) == (2, pytest.approx(0.4, abs=0.01))


@pytest.mark.parametrize(
    "samples",
    [np.cos(2 * np.pi * (0.5 * T + 0.02 * T**2)), RING.wave(T) + 3 * (T > 8)],
    ids=["sweep", "step"],
)
def test_what_is_no_sum_of_modes_is_flagged(samples):
    result = modes_of(samples + noise(600), window="all")
    assert "poor_fit" in result.fits.quality.item()
    assert any("poor_fit" in note for note in result.warnings)


def test_windows_that_slide_over_an_onset_raise_no_false_alarm():
    result = Scene(late(17), 40, noise_sd=0.02).run(
        np.random.default_rng(0), window="10s", hop="2s", min_damping=2
    )
    assert not result.modes.below_limit.any()
    assert (result.modes.frequency_hz - 0.4).abs().min() < 0.002


def test_a_square_limit_cycle_is_not_cut_at_its_edges():
    result = modes_of(np.sign(Mode(0.4, 0.0).wave(T, 0.3)) + noise(600))
    assert result.fits.duration_s.item() == 20
    assert result.modes.amplitude[0] == pytest.approx(4 / np.pi, rel=0.01)


def test_a_long_record_is_covered_in_bounded_windows_with_bounded_curves():
    t = np.arange(30 * 1000) / 30
    result = modes_of(Mode(0.9, 0.0).wave(t) + noise(len(t), 0.5))
    assert result.fits.duration_s.max() <= 300
    assert result.fits.duration_s.sum() == pytest.approx(1000)
    curve = result.ringdowns
    assert len(curve) <= 800
    assert curve.fitted.to_numpy() == pytest.approx(Mode(0.9, 0.0).wave(curve.start_s.to_numpy()), abs=0.08)


def test_rows_depend_on_neither_blocks_nor_workers():
    rng = np.random.default_rng(0)
    recording = Recording.from_arrays([Scene(TWO).samples(rng) for _ in range(2)], 30)
    first, second = (
        to_frames(ANALYSIS.stream(recording, ModesSettings(window="10s"), run), ANALYSIS.tables)
        for run in (Run(jobs=1), Run(jobs=2, block_samples=77))
    )
    for table in ANALYSIS.tables:
        assert len(first[table])
        pd.testing.assert_frame_equal(first[table], second[table], check_exact=True)


_ODD_VALUES = st.sampled_from([0.0, 1.0, -180.0, 179.0, 1e30, 1e-30, np.nan])
_RUNS = st.lists(st.tuples(_ODD_VALUES | st.floats(-2, 2), st.integers(1, 40)), min_size=1, max_size=12)


@settings(max_examples=30)
@given(
    _RUNS, st.sampled_from([{}, {"start": "auto"}, {"model_order": 3}, {"no_polish": True}, {"joint": True}])
)
def test_odd_samples_give_finite_rows_or_a_clear_error(runs, options):
    samples = np.repeat(*zip(*runs, strict=True))
    try:
        result = modes_of([samples, samples[::-1]], channels=["a", "b"], **options)
    except HarmonixError as error:
        assert "window" in str(error)  # noqa: PT017 - either outcome is right
    else:
        assert np.isfinite(result.modes[["frequency_hz", "damping_pct", "damping_sd_pct"]]).all(axis=None)


@pytest.mark.parametrize(
    "options",
    [
        {"band": "2:1"},
        {"band": "1"},
        {"start": "soon"},
        {"hop": "1s"},
        {"model_order": 0},
        {"model_order": 6, "prediction_order": 4},
        {"min_damping": float("nan")},
    ],
)
def test_wrong_settings_are_refused(options):
    with pytest.raises(SettingsError, match="give"):
        ModesSettings(**options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"envelope": True}, "mains waveform"),
        ({"band": "20:30"}, "half the sample rate"),
        ({"end": 0.2}, "samples"),
    ],
)
def test_what_the_recording_cannot_give_is_an_error(options, cause):
    with pytest.raises(InputError, match=cause):
        modes_of(RING.wave(T), **options)


def test_a_burst_on_a_wandering_angle_is_not_hidden():
    t = np.arange(3000) / 30
    burst = np.exp(-(((t - 50) / 12) ** 2)) * np.cos(2 * np.pi * 1.13 * t)
    result = modes_of(burst + np.cumsum(np.cumsum(noise(3000, 0.003))), min_damping=3)
    assert (result.modes[result.modes.below_limit].frequency_hz - 1.13).abs().min() < 0.02
