"""The clock's ticks: windows that restart every 10 minutes, and the frequency of each 10 s."""

from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonix import MeterSettings
from harmonix.analyses.base import Run
from harmonix.analyses.meter import stream
from harmonix.tables import to_frames
from tests.analyses.meter.signals import TURN, meter, record, three_phase, times, wave
from tests.analyses.meter.supplies import START, Change, cut, supply


def before_tick(seconds):
    return START - timedelta(seconds=seconds)


def of_frequency(hertz, rate_hz):
    return 325 * np.sin(TURN * (np.cumsum(hertz) - hertz) / rate_hz)


@pytest.mark.parametrize(
    ("grid_hz", "frequency_hz", "windows", "values"),
    [(50, 49.99, 3000, 200), (50, 50, 3000, 200), (50, 50.01, 3001, 201), (60, 60.01, 3001, 201)],
)
def test_windows_restart_at_each_tick(grid_hz, frequency_hz, windows, values):
    recording = record(wave(times(607, 400), frequency_hz), 400, nominal_hz=grid_hz, start_time=START)
    rows = meter(recording, interval=("3s", "10min")).intervals
    first, second = rows[rows.interval == "10min"].itertuples()
    assert first.windows == windows
    assert first.data_end_s == pytest.approx(windows * 0.2 * grid_hz / frequency_hz, abs=1e-3)
    assert second.data_start_s == pytest.approx(600, abs=1e-9)
    short = rows[rows.interval == "3s"]
    assert short[short.start_s < 599.999].windows.tolist() == [15] * values
    assert short.start_s.iloc[values] == pytest.approx(600, abs=1e-9)


def test_the_last_3_s_value_runs_on_with_the_windows_after_the_tick():
    t = times(10, 1000)
    samples = wave(t) * np.where(t < 3.6, 1, 0.96)
    rows = meter(record(samples, 1000, start_time=before_tick(3.6)), interval="3s").intervals
    assert rows.start_s.tolist() == pytest.approx([0, 3, 3.6, 6.6, 9.6], abs=1e-3)
    assert rows.windows.tolist() == [15, 15, 15, 15, 2]
    assert rows.rms[1] == pytest.approx(230 * np.sqrt((3 + 12 * 0.96**2) / 15), rel=1e-4)


@settings(max_examples=40)
@given(
    st.floats(0, 1.5) | st.sampled_from([0.4, 0.4005, 0.3995, 1.2, 1.3]), st.sampled_from([50, 49.3, 50.4])
)
def test_a_tick_neither_loses_nor_repeats_a_half_cycle(tick_s, frequency_hz):
    samples = three_phase(times(1.5, 1600), frequency_hz=frequency_hz, degrees=17)
    plain, ticked = (
        to_frames(
            stream(record(samples, 1600, start_time=before_tick(each)), MeterSettings(), Run()), ["levels"]
        )["levels"]
        for each in (100, tick_s)
    )
    # What is left after the last window is measured in half cycles, so the very last value may not fit.
    steps_s = (ticked.end_s - ticked.start_s) / (ticked.half_cycles - 1)
    assert steps_s.tolist() == pytest.approx([0.5 / frequency_hz] * 3, rel=1e-3)
    assert ticked.half_cycles.tolist() == pytest.approx(plain.half_cycles.tolist(), abs=1)
    assert [ticked.min_rms.min(), ticked.max_rms.max()] == pytest.approx([230, 230], rel=1e-3)


@pytest.mark.parametrize("tick_s", [1.97, 2.01, 2.1, 2.19])
def test_a_dip_across_a_tick_is_one_event(tick_s):
    samples = supply([Change(1.95, 0.25, 0.6)], 4, 1600)
    (event,) = meter(record(samples, 1600, start_time=before_tick(tick_s))).events.itertuples()
    assert (event.start_s, event.duration_s) == pytest.approx((1.95, 0.25), abs=0.02)
    assert event.extreme_pct == pytest.approx(60, abs=0.3)


def test_a_window_that_straddles_a_tick_is_split_between_its_cycles():
    t = times(43.1, 1000)
    steps_hz = np.array([50.3, 49, 51, 49.5, 50])
    samples = of_frequency(steps_hz[((t + 6.9) // 10).astype(int)], 1000)
    rows = meter(record(samples, 1000, start_time=before_tick(23.1))).frequency
    assert rows.time.tolist() == [START + timedelta(seconds=each) for each in (-20, -10, 0, 10)]
    assert rows.frequency_hz.tolist() == pytest.approx(steps_hz[1:], abs=5e-4)
    assert rows.duration_s.tolist() == [10] * 4


def test_a_drifting_frequency_reads_its_mean_under_harmonics_and_noise():
    t = times(30, 3200)
    angle = TURN * (59.5 * t + 0.02 * t**2)
    noise = np.random.default_rng(0).normal(0, 0.5, len(t))
    samples = 170 * (np.sin(angle) + 0.06 * np.sin(5 * angle) + 0.01 * np.sin(TURN * 83 * t)) + noise
    rows = meter(record(samples, 3200, nominal_hz=60)).frequency
    assert rows.frequency_hz.tolist() == pytest.approx([59.7, 60.1, 60.5], abs=1e-3)


def test_frequency_goes_on_through_a_lost_phase():
    samples = supply([Change(12, 3, 0, (0,))], 30, 800, frequency_hz=50.1)
    rows = meter(record(samples, 800)).frequency
    assert rows.frequency_hz.tolist() == pytest.approx([50.1] * 3, abs=2e-3)
    assert rows.flagged.tolist() == [False, True, False]


def test_there_is_no_frequency_without_a_fundamental():
    rows = meter(record(supply([Change(11, 8, 0)], 20, 800), 800)).frequency
    assert rows.frequency_hz.isna().tolist() == [False, True]


@pytest.mark.parametrize("place_s", [12, 15, 18, 20])
def test_consecutive_files_give_each_10_s_once(place_s):
    files = cut(supply([], 30, 400), 400, [place_s * 400])
    found = [time for each in files for time in meter(each).frequency.time]
    assert found == [START + timedelta(seconds=each) for each in (0, 10, 20)]
