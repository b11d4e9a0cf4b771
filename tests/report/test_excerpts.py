from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from harmonix import AnalyzeSettings, Recording
from harmonix.analyses import meter
from harmonix.analyses.analyze.pipeline import ANALYSIS
from harmonix.analyses.base import Run
from harmonix.tables import to_frames
from tests.report.conftest import mains


def excerpts(recording, run=None, **settings):
    stream = ANALYSIS.stream(recording, AnalyzeSettings(**settings), run or Run())
    return to_frames(stream, ["excerpts"])["excerpts"]


def test_the_most_distorted_steady_window_is_kept_whatever_the_blocks():
    # The fifth is highest in the window with a dip, and next in the one from 0.6 s.
    recording = mains(
        1.2,
        lambda time_s: np.array([2, 9, 3, 5, 2, 2])[np.arange(len(time_s)) // 400],
        names=["Va", "Vb"],
        extra=lambda time_s: -0.5 * ((time_s > 0.25) & (time_s < 0.32)) * np.cos(2 * np.pi * 50 * time_s),
    )
    found = excerpts(recording)
    assert set(found.start_s) == {0.6}
    pd.testing.assert_frame_equal(found, excerpts(recording, Run(block_samples=400)))
    own = found[found.channel == "Vb"]
    assert (
        own[own.kind == "waveform"].value.tolist() == recording.segments[0].read(1200, 1320, [1])[0].tolist()
    )
    bins = own[own.kind == "spectrum"].set_index("frequency_hz").value
    assert (bins[50], bins[250]) == pytest.approx((230, 11.5), abs=0.05)


def test_a_fast_capture_is_thinned_and_keeps_its_peaks():
    time_s = np.arange(40_000) / 200_000
    samples = np.cos(2 * np.pi * 50 * time_s) + 0.01 * np.cos(2 * np.pi * 12_345 * time_s)
    samples[777] = 1.5
    found = excerpts(Recording.from_arrays(samples, 200_000, nominal_hz=50), window="0.2s")
    assert len(found) <= 1104
    assert found[found.kind == "waveform"].value.max() == 1.5
    high = found[found.frequency_hz > 3000].set_index("frequency_hz").value
    assert (high.idxmax(), high.max()) == pytest.approx((12_345, 0.01 / np.sqrt(2)), rel=0.02)


def test_the_window_may_lie_in_a_later_segment():
    quiet, loud = (mains(0.4, level).segments[0] for level in (1.0, 4.0))
    found = excerpts(replace(mains(0.4), segments=(quiet, replace(loud, start_s=7.1))), start=0.1)
    assert found.start_s.min() >= 7.1
    assert found[found.frequency_hz == 250].value.item() == pytest.approx(9.2, abs=0.05)


def test_meter_keeps_the_first_cycles_that_it_measures():
    recording = mains(0.5)
    stream = meter.stream(recording, meter.MeterSettings(start=0.1), Run())
    found = to_frames(stream, ["waveforms"])["waveforms"]
    assert set(found.start_s) == {0.1}
    assert found.value.tolist() == recording.segments[0].read(200, 320, [0])[0].tolist()
