"""A simulator's steps at an event, and a clock that is far off for a few rows."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harmonix
from tests.readers.forms import samples, signal, times, worst_error, write_table

START = datetime(2024, 2, 3, 10, tzinfo=UTC)


def ringdown(times_s, after):
    """A level that jumps at the event, and a swing that begins there."""
    since_s = np.maximum(times_s - 1, 0)
    swing = np.exp(-0.5 * since_s) * np.sin(2 * np.pi * 1.5 * since_s)
    return np.array([np.where(after, 0.9 + 0.05 * swing, 1.0), 60 + swing])


@pytest.mark.parametrize(
    "extra_s",
    [[0.0], [0.0, 0.0], [0.00505, 0.011761], [1e-4], [0.001, 0.003, 0.007], [0.005, 0.01]],
    ids=str,
)
def test_steps_at_an_event_leave_one_segment_at_the_usual_rate(tmp_path, extra_s):
    before_s = np.arange(101) / 100
    times_s = np.r_[before_s, 1 + np.array(extra_s), 1 + extra_s[-1] + np.arange(1, 400) / 100]
    path = write_table(tmp_path, np.round(times_s, 6), ringdown(times_s, np.arange(len(times_s)) > 100))
    recording = harmonix.read(path)
    (segment,) = recording.segments
    assert segment.sample_rate_hz == 100
    grid_s = times(segment.samples, 100)
    error = np.abs(samples(recording) - ringdown(grid_s, grid_s > 1))
    # The jump rings into no other row.
    assert np.delete(error, 100, axis=1).max() < 2e-4
    assert "simulator" in " ".join(recording.warnings)


def test_a_clock_that_slips_under_a_steady_wave_loses_no_row(tmp_path):
    stamps = times()
    stamps[700:] -= stamps[1]
    recording = harmonix.read(write_table(tmp_path, stamps, signal(times())))
    assert sum(each.samples for each in recording.segments) == 1280
    assert "simulator" not in " ".join(recording.warnings)


def stamped(folder, times_s, astray, clock):
    stamps = [START + timedelta(seconds=each) for each in times_s]
    stamps[astray] = [clock(each) for each in stamps[astray]]
    return write_table(folder, [f"{each:%Y-%m-%d %H:%M:%S.%f}" for each in stamps], signal(times_s))


@given(
    first=st.sampled_from([0, 1, 2, 150, 290, 395]),
    length=st.sampled_from([1, 2, 5, 40]),
    clock=st.sampled_from(
        [
            lambda _: datetime(1970, 1, 1),
            lambda time: time.replace(year=2000),
            lambda time: time.replace(year=2043),
        ]
    ),
)
def test_rows_with_an_unset_clock_are_timed_by_their_neighbours(tmp_path_factory, first, length, clock):
    path = stamped(tmp_path_factory.mktemp("clock"), times(400, 5000), slice(first, first + length), clock)
    recording = harmonix.read(path)
    assert [(each.samples, each.sample_rate_hz) for each in recording.segments] == [(400, 5000)]
    assert abs((recording.start_time - START).total_seconds()) < 5e-6


def test_stray_rows_beside_lost_ones_are_left_out(tmp_path):
    times_s = np.delete(times(600, 5000), slice(300, 320))
    recording = harmonix.read(stamped(tmp_path, times_s, slice(300, 305), lambda _: datetime(1970, 1, 1)))
    assert [each.samples for each in recording.segments] == [300, 275]
    assert worst_error(recording) < 0.01
    assert "data row 301" in recording.warnings[0]
