"""Windows on the steady spans of a record that has no steady regular window."""

import numpy as np
import pandas as pd
import pytest

import harmonix
from harmonix import AnalyzeSettings, Recording
from harmonix.analyses.analyze.pipeline import TABLES, stream
from harmonix.analyses.base import Run
from harmonix.tables import to_frames

RATE_HZ = 3200


def record(*steps, seconds=0.6):
    """From each (time, RMS) on, a wave of that level with 4 % of order 5."""
    time_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    times, levels = np.array(steps).T
    angle = 2 * np.pi * 49.9 * time_s + 0.5
    wave = np.sqrt(2) * (np.cos(angle) + 0.04 * np.cos(5 * angle))
    noise = 0.02 * np.random.default_rng(0).standard_normal(len(time_s))
    signal = levels[times.searchsorted(time_s, "right") - 1] * wave + noise
    return Recording.from_arrays(signal, RATE_HZ, nominal_hz=50)


def placed(windows):
    return windows[windows.quality == "short"]


@pytest.mark.parametrize("pickup", [0, 0.1])
def test_the_cycles_before_and_during_a_fault_are_analysed_and_the_dead_ones_are_not(pickup):
    windows = harmonix.analyze(record((0, 100), (0.07, 60), (0.15, pickup))).windows
    assert windows.quality[0] == "nonstationary"
    assert not windows.start_s.duplicated().any()
    assert placed(windows).fundamental_rms.tolist() == pytest.approx([100, 60], rel=1e-3)
    assert placed(windows).thd_pct.tolist() == pytest.approx([4, 4], abs=0.03)


def test_a_span_of_just_three_cycles_does_not_start_with_a_regular_window():
    windows = harmonix.analyze(record((0, 100), (0.061, 0))).windows
    assert len(placed(windows)) == 1
    assert not windows.start_s.duplicated().any()


@pytest.mark.parametrize(
    ("recording", "settings"),
    [
        (record((0, 100), (0.07, 60)), AnalyzeSettings()),
        (record((0, 100), (0.07, 0)), AnalyzeSettings(window="200ms")),
        (record(*[(0.09 * step, 100 - 40 * (step % 2)) for step in range(7)]), AnalyzeSettings()),
    ],
    ids=["one window is steady", "the window is given", "the load keeps switching"],
)
def test_only_the_regular_windows_are_analysed_if(recording, settings):
    assert harmonix.analyze(recording, settings).windows.start_s.tolist() == pytest.approx([0, 0.2, 0.4])


def test_the_block_size_changes_nothing():
    recording = record((0, 100), (0.13, 60), (0.27, 0))
    whole, cut = (
        to_frames(stream(recording, AnalyzeSettings(), Run(block_samples=size)), TABLES)
        for size in (None, 300)
    )
    assert len(placed(whole["windows"])) == 2
    for table in TABLES:
        pd.testing.assert_frame_equal(whole[table], cut[table])
