from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonix import Recording, SettingsError
from harmonix.recording import unique_names


@given(st.integers(1, 40))
def test_blocks_cover_the_segment_once(block_samples):
    values = np.arange(90.0).reshape(3, 30)
    segment = Recording.from_arrays(values, 10).segments[0]
    assert np.array_equal(np.hstack(list(segment.blocks([2, 0], block_samples))), values[[2, 0]])
    assert segment.duration_s == 3


def test_a_recording_keeps_its_own_samples():
    values = np.array([1.0, np.inf, 3.0])
    segment = Recording.from_arrays(values, 10).segments[0]
    values[0] = segment.read(0, 3, [0])[0, 2] = 9
    np.testing.assert_array_equal(segment.read(0, 3, [0]), [[1, np.nan, 3]])
    with pytest.raises(SettingsError, match="outside"):
        segment.read(0, 4, [0])


@pytest.mark.parametrize(
    ("zone", "hour", "assumed"), [(None, 12, True), (timezone(timedelta(hours=2)), 10, False)]
)
def test_start_time_becomes_utc(zone, hour, assumed):
    recording = Recording.from_arrays([0, 1], 10, start_time=datetime(2025, 1, 1, 12, tzinfo=zone))
    assert recording.start_time == datetime(2025, 1, 1, hour, tzinfo=UTC)
    assert recording.timezone_assumed is assumed


@pytest.mark.parametrize(
    ("samples", "rate", "options", "cause"),
    [
        ([1j, 2], 10, {}, "real samples"),
        ([], 10, {}, "shape"),
        (np.zeros((9, 2)), 10, {}, "transpose"),
        ([1, 2], 0, {}, "positive"),
        ([1, 2], 10, {"channels": ["a", "b"]}, "2 channels"),
    ],
)
def test_wrong_arrays_are_refused(samples, rate, options, cause):
    with pytest.raises(SettingsError, match=cause):
        Recording.from_arrays(samples, rate, **options)


def test_repeated_names_are_numbered():
    assert unique_names(["4", "4", "4 (2)", "4"]) == ["4", "4 (3)", "4 (2)", "4 (4)"]


@given(st.lists(st.sampled_from(["a", "a (2)", "a (3)", "a (2) (2)"])))
def test_names_always_come_out_unique(names):
    assert len(set(unique_names(names))) == len(names)
