"""What `analyze` does around the estimator: windows, flags, rates and settings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import harmonix
from harmonix import AnalyzeSettings, Channel, Recording
from harmonix.analyses.analyze.pipeline import TABLES, stream
from harmonix.analyses.analyze.summary import AnalyzeSummary
from harmonix.analyses.base import Run
from harmonix.tables import to_frames


def mains(seconds, rate_hz=3200, frequency_hz=50.0, extra=((5, 4.0),)):
    """100 peak at a phase of 0.5 rad, with lines at the given multiples, at 80 dB."""
    angle = 2 * np.pi * frequency_hz * np.arange(round(seconds * rate_hz)) / rate_hz
    noise = 0.007 * np.random.default_rng(0).standard_normal(len(angle))
    return 100 * np.cos(angle + 0.5) + sum(peak * np.cos(order * angle) for order, peak in extra) + noise


def run(samples, rate_hz=3200, channels=None, **options):
    return harmonix.analyze(
        Recording.from_arrays(samples, rate_hz, channels=channels), AnalyzeSettings(**options)
    )


def test_the_nominal_frequency_comes_from_the_signal_and_a_part_window_is_left_out():
    windows = run(mains(0.5, 3840, 60.1), 3840).windows
    assert windows.start_s.tolist() == pytest.approx([0, 0.2])
    assert windows.fundamental_hz.to_numpy() == pytest.approx(60.1, abs=1e-3)
    assert windows.max_order.tolist() == [31, 31]


def test_start_end_and_hop():
    windows = run(mains(1), window="5c", hop="50ms", start=0.5, end=99).windows
    assert windows.start_s.to_numpy() == pytest.approx(np.arange(0.5, 0.91, 0.05))


def test_a_fundamental_that_drifts_in_a_long_window_is_not_called_absent():
    time_s = np.arange(40_000) / 400
    signal = np.cos(
        2 * np.pi * 50 * time_s + 12 * np.sin(0.21 * time_s) + 9 * np.sin(0.5 * time_s + time_s**2 / 500)
    )
    assert run(signal, 400, window="all").windows.quality.tolist() == ["nonstationary"]


def test_half_a_cycle_gives_no_fundamental():
    recording = Recording.from_arrays(mains(0.04), 3200, nominal_hz=50)
    assert harmonix.analyze(recording, AnalyzeSettings(window="10ms")).windows.fundamental_hz.isna().all()


def test_a_short_record_is_analysed_whole():
    windows = run(mains(0.07)).windows
    assert windows.quality.tolist() == ["short"]
    assert windows.thd_pct[0] == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize("level", [0.0, 230.0])
def test_a_dead_channel_has_no_fundamental(level):
    result = run([mains(0.2), np.full(640, level)])
    dead = result.windows.iloc[1]
    assert (dead.quality, dead.rms, dead.dc) == ("no_fundamental", pytest.approx(level), level)
    assert pd.isna(dead.thd_pct)
    assert set(result.components.channel) == {"ch1"}


def test_missing_samples_are_flagged_and_not_filled():
    signal = mains(0.8)
    signal[700:703] = signal[1280:1900] = np.nan
    result = run(signal)
    assert result.windows.quality.tolist() == ["", "missing", "missing", ""]
    assert result.windows.thd_pct.isna().tolist() == [False, False, True, False]
    holed = result.components[result.components.quality == "missing"]
    assert holed.rms.to_numpy() == pytest.approx(np.array([100, 4]) / np.sqrt(2), rel=1e-3)
    assert holed.phase_deg.iloc[0] == pytest.approx(np.degrees(0.5), abs=0.01)


def test_a_window_counts_in_the_summary_if_enough_of_it_is_there():
    signal = mains(0.4)
    signal[:5] = signal[660:] = np.nan
    summary = AnalyzeSummary()
    for rows in stream(Recording.from_arrays(signal, 3200, nominal_hz=50), AnalyzeSettings(), Run()):
        summary.add(rows)
    (channel,) = summary.channels()
    assert (channel.flags, channel.usable_windows) == ({"missing": 2}, 1)
    assert channel.figures.thd_pct == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(
    ("shape", "quality"),
    [
        (lambda x: np.clip(x, -95, 95), "clipped"),
        (lambda x: np.clip(np.round(x), -200, 85), "clipped"),
        (np.round, ""),
        (lambda x: np.maximum(x, 0), ""),
    ],
    ids=["both peaks", "one peak, coarse steps", "coarse steps", "half-wave"],
)
def test_clipping(shape, quality):
    assert run(shape(mains(0.2, 12800, extra=())), 12800).windows.quality.tolist() == [quality]


def test_skew_is_taken_off_the_phases():
    lines = run(mains(0.2), channels=[Channel(name="V", skew_s=100e-6)]).components
    assert lines.phase_deg.to_numpy() == pytest.approx([np.degrees(0.5) - 1.8, -9], abs=0.05)


def test_a_fast_capture_is_decimated_without_loss_or_aliases():
    result = run(mains(0.2, 1e6, extra=((5, 4.0), (300.5, 1.0), (980.4, 2.0))), 1e6)
    lines = result.components
    assert lines.frequency_hz.to_numpy() == pytest.approx([50, 250, 15025], abs=0.01)
    assert lines.level_pct.to_numpy() == pytest.approx([100, 4, 1], rel=1e-3)
    assert lines.phase_deg.to_numpy() == pytest.approx([np.degrees(0.5), 0, 0], abs=0.05)
    assert result.windows.residual_pct[0] == pytest.approx(2, rel=0.02)
    assert "20 kHz" in result.warnings[0]


def test_harmonics_with_no_fundamental_keep_their_order():
    angle = 2 * np.pi * 50.02 * np.arange(640) / 3200
    recording = Recording.from_arrays(np.cos(3 * angle) + np.cos(3.66 * angle), 3200, nominal_hz=50)
    lines = harmonix.analyze(recording).components
    assert lines.kind.tolist() == ["harmonic", "interharmonic"]
    assert lines.level_pct.isna().all()


@pytest.mark.parametrize("how", [Run(block_samples=700), Run(jobs=2)], ids=["blocks", "workers"])
def test_results_do_not_depend_on_how_the_work_is_split(how):
    recording = Recording.from_arrays([mains(1), mains(1, extra=((3.66, 1.0),))], 3200)

    def tables(run):
        frames = to_frames(stream(recording, AnalyzeSettings(), run), TABLES).values()
        return [each.sort_values(["channel", "start_s"], kind="stable", ignore_index=True) for each in frames]

    for split, whole in zip(tables(how), tables(Run()), strict=True):
        pd.testing.assert_frame_equal(split, whole, check_exact=True)


@pytest.mark.parametrize("wrong", [{"window": "10"}, {"hop": "0s"}, {"start": -1}, {"start": 2, "end": 1}])
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(harmonix.SettingsError, match="give"):
        AnalyzeSettings(**wrong)


@settings(max_examples=150)
@given(
    arrays(float, st.integers(1, 400), elements=st.sampled_from([0, 1, -1, 0.3, 1e-7, 5e4, np.nan])),
    st.sampled_from([0, 1, 1e4]),
    st.sampled_from([300, 1000, 20000]),
)
def test_any_samples_give_a_result_that_the_signal_can_hold(samples, peak, rate_hz):
    samples = samples + peak * np.cos(2 * np.pi * 50 * np.arange(len(samples)) / rate_hz)
    result = harmonix.analyze(Recording.from_arrays(samples, rate_hz, nominal_hz=50))
    assert len(result.windows) >= 1
    lines = result.components
    assert np.isfinite(lines[["frequency_hz", "frequency_sd_hz", "rms", "rms_sd", "phase_deg"]]).all(
        axis=None
    )
    assert lines.frequency_hz.between(0, rate_hz / 2).all()
    assert (lines.rms <= 2 * np.nan_to_num(np.abs(samples)).max()).all()
