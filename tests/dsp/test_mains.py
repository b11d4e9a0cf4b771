from dataclasses import replace

import numpy as np
import pytest

from harmonix import InputError, Recording
from harmonix.dsp.mains import find_nominal_hz, settle_nominal_hz, waveform_segments


def tones(lines, duration_s=1.0, rate_hz=5000, noise=0.01, seed=0):
    rng = np.random.default_rng(seed)
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    waves = sum(level * np.cos(2 * np.pi * hertz * times_s + rng.uniform(0, 7)) for hertz, level in lines)
    return waves + noise * rng.standard_normal(len(times_s))


def nominal(values, rate_hz=5000):
    return find_nominal_hz(Recording.from_arrays(values, rate_hz))


@pytest.mark.parametrize(
    ("hertz", "expected"), [(47.5, 50), (50, 50), (52, 50), (57, 60), (60, 60), (62, 60)]
)
@pytest.mark.parametrize("cycles", [2, 3, 4.6, 6, 10, 100])
@pytest.mark.parametrize("third", [0, 7])
def test_off_nominal_short_and_distorted(hertz, expected, cycles, third):
    assert nominal(tones([(hertz, 1), (3 * hertz, third)], cycles / hertz) + 3) == expected


def test_dead_channels_and_a_dead_start():
    live = np.r_[np.zeros(100_000), tones([(60, 1)])]
    assert nominal([np.zeros(len(live)), np.full(len(live), np.nan), tones([], 21, noise=50), live]) == 60


@pytest.mark.parametrize("duration_s", [0.02, 0.05, 0.1, 0.3, 2])
def test_noise_and_drift_are_no_mains(duration_s):
    noises = np.random.default_rng(3).standard_normal((25, round(5000 * duration_s)))
    assert [nominal(each) for each in noises] == [None] * 25
    # Two or three cycles of a random walk can be a wave by chance, but must not overrule a header.
    for walk in noises.cumsum(axis=1):
        assert duration_s == 0.05 or nominal(walk) is None
        for declared in (50, 60):
            assert (
                settle_nominal_hz(Recording.from_arrays(walk, 5000, nominal_hz=declared), print) == declared
            )


def test_other_signals_are_no_mains():
    assert nominal(tones([(0.7, 1), (10, 1)], 60, 30), 30) is None
    assert nominal(tones([(16.7, 1), (50.1, 0.3)])) is None
    assert nominal(tones([(1000, 1), (50, 0.01)])) is None


def test_an_oscilloscopes_rate():
    assert nominal(tones([(60, 1), (20_000, 0.5)], 0.1, 5e6), 5e6) == 60


@pytest.mark.parametrize(
    ("declared", "lines", "expected", "warned"),
    [
        (60, [(50, 1)], 50, "50 Hz is used"),
        (400, [(60, 1), (420, 0.1)], 60, "60 Hz is used"),
        (16.7, [(16.7, 1), (50.1, 0.5)], 16.7, None),
        (400, [(400, 1), (50, 0.1)], 400, None),
        (50, [(55.5, 1)], 50, None),
        (50, [], 50, None),
        (50, [(83, 1)], 50, "check the time axis"),
        (None, [(400, 1)], None, "`nominal_frequency`"),
    ],
)
def test_the_header_stands_unless_the_signal_refutes_it(declared, lines, expected, warned):
    warnings = []
    recording = Recording.from_arrays(tones(lines), 5000, nominal_hz=declared)
    assert settle_nominal_hz(recording, warnings.append) == expected
    assert [warned in each for each in warnings] == ([True] if warned else [])


def test_slow_segments_are_skipped_with_a_note():
    fast, slow = (Recording.from_arrays(tones([(50, 1)], 1, rate_hz), rate_hz) for rate_hz in (200, 50))
    notes = []
    mixed = replace(fast, segments=(*slow.segments, *fast.segments))
    assert waveform_segments(mixed, notes.append).segments == fast.segments
    assert "skipped 1 of 2" in notes[0]


@pytest.mark.parametrize("rate_hz", [1 / 600, 30, 120, 240])
def test_trends_are_refused(rate_hz):
    trend = Recording.from_arrays(230 + np.sin(np.arange(2000) / 30), rate_hz)
    with pytest.raises(InputError, match=r"RMS trends.*harmonix modes"):
        waveform_segments(trend, print)
