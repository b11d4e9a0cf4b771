"""Lines that are many, weak, or under a converter's step; and the level down to which they are found."""

import numpy as np
import pytest
from scipy.signal import lfilter

from harmonix.analyses.analyze.fitter.estimate import estimate_lines
from harmonix.analyses.analyze.fitter.finders import finder_named

HARMONICS = [(50, 100), *((50 * order, 20 / order) for order in range(3, 50, 2))]
# (Hz, RMS, decay a second) of a shunt-compensated line.
RINGING = [(46.5, 150, 0.5), (56, 60, 6), (5, 3, 2)]


def tones(rng, rate_hz, pairs, seconds=0.2):
    """Of (Hz, RMS), at random phases."""
    hertz, rms = np.array(pairs).T
    angles = 2 * np.pi * np.outer(np.arange(round(seconds * rate_hz)) / rate_hz, hertz)
    return np.sqrt(2) * np.cos(angles + rng.uniform(0, 2 * np.pi, len(rms))) @ rms


def fit(signal, rate_hz, nominal_hz=(50, 50)):
    options = {"last_order": 50, "top_hz": np.inf, "finder": finder_named("mswf")}
    return estimate_lines([signal], [0], rate_hz, nominal_hz, **options)[0]


def is_listed(lines, hertz, rms, within_hz=0.5):
    near = (lines.order < 0) & (np.abs(lines.frequency_hz - hertz) < within_hz)
    return bool((np.abs(lines.rms[near] / rms - 1) < 0.2).any())


def crowd(rng, rate_hz, count, orders):
    slots = (50 * np.arange(1, orders)[:, None] + [12.5, 25, 37.5]).ravel()
    hertz = rng.choice(slots, count, replace=False) + rng.uniform(-2, 2, count)
    pairs = list(zip(hertz, rng.uniform(0.2, 1, count), strict=True))
    return pairs, fit(tones(rng, rate_hz, HARMONICS + pairs) + rng.normal(0, 0.03, rate_hz // 5), rate_hz)


@pytest.mark.parametrize(
    ("rate_hz", "count", "orders"), [(6400, 40, 20), (6400, 150, 62), (12800, 90, 50), (10240, 150, 95)]
)
def test_dense_lines_are_all_found(rng, rate_hz, count, orders):
    pairs, lines = crowd(rng, rate_hz, count, orders)
    assert all(is_listed(lines, *pair) for pair in pairs)
    assert (lines.order < 0).sum() == count
    assert not lines.crowded


def test_too_many_lines_are_flagged_and_the_strongest_listed(rng):
    pairs, lines = crowd(rng, 12800, 330, 120)
    assert lines.crowded
    assert np.mean([is_listed(lines, *pair) for pair in pairs if pair[1] > 0.6]) > 0.95


def test_lines_that_leave_no_bin_free_are_flagged(rng):
    hertz = (50 * np.arange(1, 62)[:, None] + [10, 20, 30, 40]).ravel() + rng.uniform(-1, 1, 244)
    pairs = [(50, 100), *zip(hertz, rng.uniform(0.2, 1, 244), strict=True)]
    lines = fit(tones(rng, 6400, pairs) + rng.normal(0, 0.03, 1280), 6400)
    assert lines.crowded or (lines.order < 0).sum() == 244
    assert np.mean([is_listed(lines, *pair) for pair in pairs[1:]]) > 0.9


@pytest.mark.parametrize("colour", ["white", "red", "humps"])
def test_noise_is_no_crowd(rng, colour):
    poles = {"white": [1], "red": [1, -0.95], "humps": [1, *[0] * 127, -0.8]}[colour]
    for _ in range(10):
        lines = fit(tones(rng, 6400, HARMONICS) + lfilter([1], poles, rng.normal(0, 2, 2560))[1280:], 6400)
        assert not lines.crowded
        assert (np.abs((lines.frequency_hz + 25) % 50 - 25) < 6).all()


def test_the_ringing_of_a_tripped_line_is_no_crowd(rng):
    time_s = np.arange(3072) / 15360
    for _ in range(4):
        pairs = [tones(rng, 15360, [(hz, rms)]) * np.exp(-decay * time_s) for hz, rms, decay in RINGING]
        lines = fit(sum(pairs) + rng.normal(0, 0.03, 3072), 15360, (60, 60))
        assert not lines.crowded
        assert len(lines.order) < 10


def test_a_line_at_the_detection_level_is_found_and_one_at_a_third_of_it_is_not(rng):
    def found(share):
        signal = tones(rng, 3200, HARMONICS[:4]) + rng.normal(0, 0.1, 640)
        hertz, rms = 50 * rng.integers(2, 30) + rng.uniform(8, 42), share * fit(signal, 3200).detection_rms
        lines = fit(signal + tones(rng, 3200, [(hertz, rms)]), 3200)
        return (np.abs(lines.frequency_hz - hertz) < 2).any()

    assert np.mean([found(1) for _ in range(40)]) >= 0.95
    assert np.mean([found(1 / 3) for _ in range(20)]) <= 0.2


def test_a_line_of_a_sixth_of_a_step_is_found_in_eight_bits(rng):
    signal = tones(rng, 25000, [(50.01, 230), (250.05, 7), (183, 0.69)]) + rng.normal(0, 0.8, 5000)
    lines = fit(4 * np.round(signal / 4), 25000)
    assert is_listed(lines, 183, 0.69)
    assert (lines.order < 0).sum() == 1


@pytest.mark.parametrize("rate_hz", [1000, 2000, 3200, 6400, 25000])
def test_undithered_rounding_makes_no_line_at_any_rate(rng, rate_hz):
    for steps in (8, 30, 90, 400):
        signal = np.round(tones(rng, rate_hz, [(rng.normal(50, 0.03), steps)]) + rng.random())
        assert (fit(signal, rate_hz).order > 0).all()


@pytest.mark.parametrize("nominal_hz", [(50, 50), (50, 60)])
def test_a_balanced_neutral_has_harmonics_and_no_fundamental(rng, nominal_hz):
    signal = tones(rng, 5120, [(49.97 * order, rms) for order, rms in ((3, 30), (9, 9), (15, 3))])
    lines = fit(signal + rng.normal(0, 0.03, 1024), 5120, nominal_hz)
    assert (lines.top_order, lines.order.tolist()) == (0, [3, 9, 15])
    assert lines.rms == pytest.approx([30, 9, 3], abs=0.01)
