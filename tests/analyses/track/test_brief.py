"""What is too brief or too dense for the trackers, and what `track` calls a harmonic."""

import numpy as np
import pytest

import harmonix
from harmonix import Recording, TrackSettings, track
from harmonix.analyses.base import Run
from harmonix.analyses.track import ANALYSIS
from harmonix.analyses.track.summary import TrackSummary, fundamental
from tests.analyses.track.scenes import times

RATE_HZ = 1600.0


def tone(time_s, frequency_hz, rms):
    return np.sqrt(2) * rms * np.cos(2 * np.pi * frequency_hz * time_s + 1)


def recorded(signal):
    noise = np.random.default_rng(0).normal(0, 0.03, len(signal))
    return Recording.from_arrays(signal + noise, RATE_HZ, nominal_hz=50)


def summarised(recording):
    summary = TrackSummary(50)
    for rows in ANALYSIS.stream(recording, TrackSettings(), Run()):
        summary.add(rows)
    return summary.tracks("ch1")


@pytest.mark.parametrize(("frequency_hz", "order"), [(250.5, None), (249.5, None), (250.1, 5), (250, 5)])
def test_track_and_analyze_agree_on_what_is_a_harmonic(frequency_hz, order):
    time_s = times(3, RATE_HZ)
    recording = recorded(tone(time_s, 50, 100) + tone(time_s, frequency_hz, 2))
    assert [each.order for each in summarised(recording)] == [1, order]
    lines = harmonix.analyze(recording).components.query("1.5 < rms < 2.5")
    assert lines.kind.tolist() == ["harmonic" if order else "interharmonic"] * 15


@pytest.mark.parametrize(
    ("frequency_hz", "on_s", "period_s"), [(175, 0.15, 0.577), (216.7, 0.15, 0.577), (283.3, 0.4, 0.8)]
)
def test_each_burst_of_ripple_control_is_a_track_with_its_two_dates(frequency_hz, on_s, period_s):
    time_s, starts_s = times(8, RATE_HZ), 1.03 + period_s * np.arange(8)
    gate = ((time_s[:, None] >= starts_s) & (time_s[:, None] < starts_s + on_s)).any(axis=1)
    signal = tone(time_s, 49.98, 230) + tone(time_s, 249.9, 7) + gate * tone(time_s, frequency_hz, 4.6)
    result = track(recorded(signal))
    changes = result.changes
    assert changes.change.tolist() == ["appeared", "vanished"] * 8
    assert changes.start_s.to_numpy() == pytest.approx(np.add.outer(starts_s, [0, on_s]).ravel(), abs=0.02)
    assert changes.frequency_hz.to_numpy() == pytest.approx(frequency_hz, abs=0.2)
    assert changes.rms.to_numpy() == pytest.approx(4.6, rel=0.03)
    assert (changes.track.nunique(), result.tracks.track.nunique()) == (8, 10)
    assert result.tracks.start_s.is_monotonic_increasing


def test_a_heater_that_is_on_for_three_cycles_in_seven_keeps_its_fundamental():
    time_s = times(2.8, RATE_HZ)
    signal = np.sqrt(2) * 10 * np.sin(2 * np.pi * 50 * time_s) * (np.arange(len(time_s)) // 32 % 7 < 3)
    tracks = sorted(summarised(recorded(signal)), key=lambda each: -each.rms)
    # The gate's Fourier series is 3/7 sinc(3k/7), and the carrier's mirror image adds its own term.
    for each, k in zip(tracks[:3], (0, -1, 1), strict=True):
        assert each.mean_hz == pytest.approx(50 + 50 * k / 7, abs=0.05)
        assert each.rms == pytest.approx(30 / 7 * (np.sinc(3 * k / 7) - np.sinc(3 * (k + 14) / 7)), rel=0.01)
    assert [each.order for each in tracks].count(1) == 1


@pytest.mark.parametrize("pickup", [0, 0.5])
def test_the_cycles_before_a_trip_are_the_fundamental(pickup):
    time_s = times(1.5, RATE_HZ)
    level = np.select([time_s < 0.12, time_s < 0.16], [100, 700], pickup)
    main = fundamental(summarised(recorded(level * tone(time_s, 49.9, 1))))
    assert (main.mean_hz, main.rms) == pytest.approx((49.9, 100), abs=0.05)
    assert main.last_s <= 0.12
    assert list(main.changes) == ["vanished"]
    assert main.changes["vanished"][0] == pytest.approx(0.16, abs=0.02)


def test_an_early_dip_makes_no_second_fundamental():
    time_s = times(1.5, RATE_HZ)
    level = np.where((time_s > 0.1) & (time_s < 0.14), 70, 100)
    (only,) = summarised(recorded(level * tone(time_s, 50, 1)))
    assert (only.order, only.changes) == (1, {})


def test_the_summary_lists_like_bursts_from_the_first(cli, tmp_path):
    time_s = times(9, RATE_HZ)
    level = np.where(time_s < 2, 1.45, 1.55) * ((time_s > 1) & (time_s % 1 < 0.4))
    noise = np.random.default_rng(0).normal(0, 0.03, len(time_s))
    table = np.column_stack([time_s, tone(time_s, 50, 100) + level * tone(time_s, 217, 1) + noise])
    np.savetxt(tmp_path / "ripple.csv", table, delimiter=",", header="time,Va", comments="")
    lines = cli("track", tmp_path / "ripple.csv").stdout.splitlines()
    appeared_s = [float(line.split()[0]) for line in lines if " appeared " in line]
    assert appeared_s == pytest.approx([1, 2, 3, 4, 5], abs=0.03)
