from dataclasses import replace

import numpy as np
import pytest

from harmonix import Channel, InputError, Recording
from harmonix.dsp.mains import find_nominal_hz, settle_nominal_hz, waveform_segments, with_grid_hz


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
    times_s = np.arange(10_000) / 5000
    assert nominal(230 + tones([(8, 5)], 2)) is None
    assert nominal(np.abs(tones([(50, 1)]))) is None
    assert nominal(tones([(23, 1)], 2) * np.exp(-times_s)) is None
    assert nominal(230 + tones([(47, 2)], 10, 240), 240) is None
    power = Recording.from_arrays(tones([(23, 1)]), 5000, channels=[Channel(name="P", unit="MW")])
    assert find_nominal_hz(power) is None


@pytest.mark.parametrize(
    ("lines", "expected", "words"),
    [
        ([(16.7, 1), (50.1, 0.3)], 16.7, "16.7 Hz is used"),
        ([(401.3, 1), (2006.5, 0.03)], 400, "at 401.3 Hz"),
        ([(1000, 1), (50, 0.01)], 1000, "check the time axis"),
        ([(149.9, 1), (449.7, 0.3)], 50, "neutral"),
        ([(180.1, 1), (540.3, 0.1)], 60, "neutral"),
        ([(150, 1), (750, 0.04), (1050, 0.03)], 150, "150 Hz is used"),
    ],
)
def test_other_fundamentals_are_found_and_announced(lines, expected, words):
    notes = []
    assert find_nominal_hz(Recording.from_arrays(tones(lines), 5000), notes.append) == expected
    assert [words in each for each in notes] == [True]


def test_a_drives_output_at_any_speed():
    for seed, hertz in enumerate([*np.geomspace(5, 41, 30), *np.geomspace(70, 300, 8)]):
        wave = tones([(hertz, 1), (5 * hertz, 0.2), (7 * hertz, 0.14), (11 * hertz, 0.09)], 2, seed=seed)
        assert nominal(wave) == pytest.approx(hertz, rel=0.021)


def test_a_search_for_oscillations_takes_no_lasting_tone_for_the_grid():
    assert with_grid_hz(Recording.from_arrays(tones([(23, 1)]), 5000)).nominal_hz is None
    assert with_grid_hz(Recording.from_arrays(tones([(23, 1)]), 5000, nominal_hz=23)).nominal_hz == 23


def test_a_channel_on_the_mains_outweighs_a_drives_output():
    assert nominal([tones([(35, 10)]), tones([(35, 10)]), tones([(50, 1)])]) == 50


@pytest.mark.parametrize("declared", [None, 50, 60])
@pytest.mark.parametrize("ringing_hz", [41, 49.6, 54])
def test_three_healthy_cycles_outweigh_a_ringing_line(declared, ringing_hz):
    ringing = tones([(ringing_hz, 1.2)], 2) * np.exp(-np.arange(10_000) / 5000)
    channels = [Channel(name="Va", quantity="voltage")]
    wave = np.r_[tones([(60, 1)], 0.055, noise=0.002), ringing]
    recording = Recording.from_arrays(wave, 5000, channels=channels, nominal_hz=declared)
    notes = []
    assert (settle_nominal_hz(recording, notes.append), len(notes)) == (60, declared == 50)
    assert (
        settle_nominal_hz(Recording.from_arrays(ringing, 5000, channels=channels, nominal_hz=60), print) == 60
    )


def test_less_than_a_cycle_casts_no_doubt_on_the_time_axis():
    notes = []
    wave = Recording.from_arrays(tones([(90_000, 1)], 0.0015, 1e7), 1e7, nominal_hz=50)
    assert (settle_nominal_hz(wave, notes.append), notes) == (50, [])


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
        (None, [(400, 1)], 400, "`nominal_frequency`"),
        (50, [(150, 1), (450, 0.3)], 50, None),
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


@pytest.mark.parametrize(
    ("slow", "kept"),
    [(np.r_[np.ones(300), np.full(100, 0.2)], 1), (tones([(50, 1)], 2, 200), 2), (np.full(400, 0.01), 2)],
    ids=["peaks with a dip", "wave", "outage"],
)
def test_a_slow_segment_of_levels_is_no_waveform(slow, kept):
    fast = Recording.from_arrays(tones([(50, 1)]), 5000)
    mixed = replace(fast, segments=(*fast.segments, *Recording.from_arrays(slow, 200).segments))
    notes = []
    assert len(waveform_segments(mixed, notes.append).segments) == kept
    assert len(notes) == 2 - kept
