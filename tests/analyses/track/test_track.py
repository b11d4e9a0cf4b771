"""`track` on synthetic recordings whose truth is known, and on real ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harmonix
from harmonix import InputError, Recording, SettingsError, TrackSettings, track
from harmonix.analyses.base import Run
from harmonix.analyses.track import ANALYSIS
from harmonix.estimators.table import TRACK_METHODS
from harmonix.tables import to_frames
from tests.analyses.track.cases import CASES, Case, dips, score
from tests.analyses.track.scenes import glide, mains, noise, times

RATE_HZ = 1600.0
ODD = {3: 3.0, 5: 4.0, 7: 2.0}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def recorded(signal, rate_hz=RATE_HZ, **options):
    return Recording.from_arrays(signal, rate_hz, nominal_hz=50, **options)


def grid(rng, duration_s, rate_hz=RATE_HZ):
    time_s = times(duration_s, rate_hz)
    return time_s, mains(rng, time_s, 50.0, ODD) + noise(rng, time_s)


def medians(result):
    return result.tracks.groupby("track")[["frequency_hz", "rms"]].median().sort_values("frequency_hz")


@pytest.mark.parametrize("method", TRACK_METHODS)
def test_a_gliding_interharmonic_is_one_track(rng, method):
    found = score(Case(), rng, method=method)
    assert found.is_right
    assert found.covered > 0.95
    # At 2 Hz/s this also holds the delay to 10 ms.
    assert found.error_hz < 0.02
    assert found.rms_error < 0.01


@pytest.mark.parametrize("first_hz", [49, 251])
@pytest.mark.parametrize("start_s", [0.0, 1.5])
def test_a_line_that_starts_beside_a_harmonic_is_dated_by_their_beating(rng, first_hz, start_s):
    time_s, signal = grid(rng, 4.5)
    age_s = time_s - start_s
    signal += 0.01 * np.abs(signal).max() * (age_s >= 0) * np.cos(2 * np.pi * (first_hz + age_s) * age_s)
    changes = track(recorded(signal)).changes
    assert list(changes.change) == ["appeared"] * (start_s > 0)
    assert list(changes.start_s) == pytest.approx([start_s] * (start_s > 0), abs=0.3)


@pytest.mark.parametrize("phase", np.arange(8) * np.pi / 4)
def test_a_line_that_crosses_a_harmonic_soon_after_it_starts_is_one_track(phase):
    time_s = times(6, 2000.0)
    age_s = time_s - 1
    signal = np.cos(2 * np.pi * 50 * time_s) + 0.05 * np.cos(2 * np.pi * 250 * time_s)
    signal += 0.01 * (age_s > 0) * (age_s < 4.3) * np.cos(2 * np.pi * (246.5 + age_s) * age_s + phase)
    signal += 7e-4 * np.random.default_rng(1).normal(size=len(time_s))
    changes = track(recorded(signal, 2000.0), TrackSettings(band="200:300")).changes
    assert (list(changes.change), changes.track.nunique()) == (["appeared", "vanished"], 1)
    assert list(changes.start_s) == pytest.approx([1, 5.3], abs=0.3)


@pytest.mark.parametrize("name", [name for name in CASES if name != "the plain glide"])
def test_hard_recordings(rng, name):
    case = CASES[name]
    if case.rate_hz == Case.rate_hz and case.first_hz < 600 and case.peak >= 1:
        case = replace(case, rate_hz=RATE_HZ, snr_db=case.snr_db + 8)
    found = score(case, rng)
    assert found.is_right, found


@settings(max_examples=10)
@given(st.floats(400, 3000), st.floats(10, 180), st.sampled_from([1e-160, 1.0, 1e160]))
def test_a_tone_is_read_truly_at_any_rate_frequency_and_scale(rate_hz, frequency_hz, peak):
    result = track(recorded(peak * np.cos(2 * np.pi * frequency_hz * times(1.0, rate_hz)), rate_hz))
    assert set(result.tracks.track) == {1}
    np.testing.assert_allclose(result.tracks.frequency_hz, frequency_hz, atol=1e-3)
    np.testing.assert_allclose(result.tracks.rms / peak, 0.5**0.5, rtol=1e-3)
    assert result.changes.empty


def test_rms_has_no_delay(rng):
    time_s, signal = grid(rng, 3.0)
    rows = track(recorded(signal * (1 + time_s))).tracks.query("track == 1")
    np.testing.assert_allclose(rows.rms, 100 / np.sqrt(2) * (1 + rows.start_s), atol=0.2)
    np.testing.assert_allclose(np.diff(rows.start_s), 0.02)


@pytest.mark.parametrize("method", TRACK_METHODS)
def test_silence_then_signal_then_silence(rng, method):
    time_s, signal = grid(rng, 6.0)
    result = track(
        recorded(dips((0, 2, 0.0), (4, 6, 0.0))(signal, time_s, rng)), TrackSettings(method=method)
    )
    np.testing.assert_allclose(
        medians(result), [[50, 70.71], [150, 2.121], [250, 2.828], [350, 1.414]], rtol=0.01
    )
    assert result.changes.change.tolist() == ["appeared"] * 4 + ["vanished"] * 4
    np.testing.assert_allclose(result.changes.start_s, [2] * 4 + [4] * 4, atol=0.15)


def test_noise_dead_and_missing_channels_have_no_tracks(rng):
    white = rng.standard_normal(32_000)
    channels = [white, np.cumsum(white), 0 * white, 0 * white + 5, np.nan * white]
    result = track(recorded(channels))
    assert result.tracks.empty
    assert result.changes.empty
    assert any("ch5: missing samples leave 100 %" in each for each in result.warnings)


def test_ids_last_across_a_gap_and_a_change_of_rate(rng):
    first, second = (recorded(grid(rng, 1.5, rate_hz)[1], rate_hz) for rate_hz in (RATE_HZ, 2000.0))
    result = track(replace(first, segments=(*first.segments, replace(second.segments[0], start_s=30.0))))
    assert result.tracks.groupby("track").start_s.agg(np.ptp).gt(31).tolist() == [True] * 4
    assert not result.tracks.start_s.between(1.4, 30.1).any()
    assert result.changes.empty


def test_what_happens_within_a_gap_is_no_change(rng):
    time_s, signal = grid(rng, 7.0)
    signal += glide(time_s, 170, 0, 0, 3) + glide(time_s, 320, 0, 3, 7)
    result = track(recorded(dips((2.5, 3.5, np.nan))(signal, time_s, rng)))
    assert len(medians(result)) == 6
    assert result.changes.empty


def test_a_glide_before_a_long_gap_takes_no_other_lines_id(rng):
    time_s, signal = grid(rng, 1.5)
    first = recorded(signal + glide(time_s, 170, 2, 0))
    (later,) = recorded(signal + glide(time_s, 372, 0, 0)).segments
    result = track(replace(first, segments=(*first.segments, replace(later, start_s=100.0))))
    assert result.tracks.groupby("track").frequency_hz.agg(np.ptp).max() < 3


def test_band_keeps_its_lines_and_crossing_its_edge_is_no_change(rng):
    time_s, signal = grid(rng, 6.0)
    result = track(recorded(signal + glide(time_s, 160, 10, 0, 6)), TrackSettings(band="180:300"))
    assert result.tracks.groupby("track").frequency_hz.min().tolist() == pytest.approx([250, 180], abs=0.3)
    assert result.changes.empty


def test_a_longer_window_parts_closer_lines(rng):
    time_s, signal = grid(rng, 6.0)
    result = track(recorded(signal + glide(time_s, 251, 0, 0, 6)), TrackSettings(window="2s", band="240:260"))
    np.testing.assert_allclose(medians(result), [[250, 2.828], [251, 0.707]], atol=0.02)


def test_hop_start_and_end_pick_rows_but_not_changes(rng):
    time_s, signal = grid(rng, 7.0)
    result = track(recorded(signal + glide(time_s, 170, off_s=4)), TrackSettings(hop="0.5s", start=1, end=6))
    np.testing.assert_allclose(np.diff(result.tracks.start_s.unique()), 0.5)
    assert result.tracks.start_s.between(1, 6).all()
    np.testing.assert_allclose(result.changes.start_s, [2, 4], atol=0.1)


def test_a_short_record_gets_a_shorter_window_or_an_error(rng):
    _, signal = grid(rng, 0.2, 6400.0)
    result = track(recorded(signal, 6400.0))
    np.testing.assert_allclose(medians(result).frequency_hz, [50, 150, 250, 350], atol=0.1)
    assert any("window is cut" in each for each in result.warnings)
    with pytest.raises(InputError, match=r"too short to track.*harmonix analyze"):
        track(recorded(signal[:600], 6400.0))


def test_a_fast_capture_says_where_it_stops_looking(rng):
    time_s = times(0.5, 1e6)
    recording = recorded(mains(rng, time_s, 50.0, {}) + glide(time_s, 150_010, 0, 0), 1e6)
    assert any("up to 20 kHz" in each for each in track(recording).warnings)
    above = track(recording, TrackSettings(band="149000:151000"))
    np.testing.assert_allclose(medians(above), [[150_010, 0.707]], atol=0.01)


def test_blocks_and_jobs_change_no_row(rng):
    time_s, signal = grid(rng, 11.0)
    signal[::1000] = np.nan
    recording = recorded([signal + glide(time_s, 170), signal])
    plain, other = (
        to_frames(ANALYSIS.stream(recording, TrackSettings(), run), ANALYSIS.tables)
        for run in (Run(), Run(jobs=2, block_samples=777))
    )
    assert len(plain["changes"]) == 2
    for table in ANALYSIS.tables:
        # Code that this process has just compiled can round its last digit otherwise than the cached code.
        pd.testing.assert_frame_equal(plain[table], other[table], rtol=1e-10, atol=0)


@pytest.mark.parametrize(
    "options", [{"band": "9"}, {"band": "9:3"}, {"band": "a:b"}, {"hop": "all"}, {"method": "x"}]
)
def test_a_wrong_setting_is_named(options):
    with pytest.raises(SettingsError, match=f"`{next(iter(options))}`"):
        TrackSettings(**options)


def test_a_band_above_nyquist_is_refused(rng):
    with pytest.raises(InputError, match="below 800 Hz"):
        track(recorded(grid(rng, 1.0)[1]), TrackSettings(band="900:1000"))


def test_the_summary_tells_the_glide(cli, rng, tmp_path):
    time_s, signal = grid(rng, 8.0)
    path = tmp_path / "glide.csv"
    pd.DataFrame({"time": time_s, "[red]U": signal + glide(time_s, 170)}).to_csv(path, index=False)
    result = cli("track", path, "--out", tmp_path / "out")
    lines = [line.split() for line in result.stdout.splitlines() if "[red]U" in line]
    overview, line, appeared, vanished = lines
    assert overview[1:] == ["50.00", "70.7", "3", "1", "2"]
    assert [float(line[5]), line[6], float(line[7])] == [
        pytest.approx(170, abs=0.5),
        "→",
        pytest.approx(178, abs=0.5),
    ]
    assert [(round(float(each[0])), each[2]) for each in (appeared, vanished)] == [
        (2, "appeared"),
        (6, "vanished"),
    ]
    assert len(pd.read_parquet(tmp_path / "out" / "changes")) == 2


def test_real_mains_is_one_unbroken_fundamental(recordings):
    result = track(harmonix.read(recordings / "waveforms" / "enf_mains_092.wav"))
    rows = result.tracks[result.tracks.frequency_hz.between(40, 60)]
    assert rows.track.nunique() == 1
    np.testing.assert_allclose(np.diff(rows.start_s), 0.02)
    assert np.ptp(rows.start_s) > 267.5
    # From zero crossings, and from the samples.
    assert rows.frequency_hz.mean() == pytest.approx(49.996, abs=0.002)
    assert rows.rms.mean() == pytest.approx(1333.8, rel=0.002)
    assert result.changes.empty


def test_a_real_drifting_line_outlives_two_transients(recordings):
    path = recordings / "comtrade" / "generator_dfr_50hz_1999_bin.cfg"
    result = track(harmonix.read(path, harmonix.ReadSettings(channel=("IA_G1", "IC_G1"))))
    line = result.tracks[result.tracks.frequency_hz.between(455, 470)].groupby("channel")
    assert line.track.nunique().tolist() == [1, 1]
    assert line.start_s.agg(np.ptp).min() > 3.9
    assert result.changes.empty
