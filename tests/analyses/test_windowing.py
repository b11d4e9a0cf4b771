import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonix import AnalyzeSettings, InputError, Recording, SettingsError
from harmonix.analyses.windowing import Span, Windows, length_s, spans_between
from harmonix.settings import Length

SECOND = Recording.from_arrays(np.zeros(1000), 1000, nominal_hz=50)
WHOLE = Span(SECOND.segments[0], 0, 1000)


def firsts(windows, block_samples=10_000):
    return np.concatenate(list(windows.groups(block_samples))).tolist()


@pytest.mark.parametrize(
    ("text", "seconds"), [("0.2s", 0.2), ("30ms", 0.03), ("10c", 0.2), ("2 min", 120), ("ALL", math.inf)]
)
def test_lengths(text, seconds):
    assert length_s(text, "window", SECOND) == pytest.approx(seconds)


@pytest.mark.parametrize("text", ["0.2", "0s", "-1s", "1e999s", "tens", ""])
def test_wrong_lengths_name_their_option(text):
    with pytest.raises(SettingsError, match="`hop`"):
        Length.parse(text, "hop")


def test_a_window_holds_at_least_a_sample():
    with pytest.raises(SettingsError, match="shorter than one sample"):
        length_s("1e-6s", "window", SECOND)


def test_cycles_need_a_nominal_frequency():
    with pytest.raises(InputError, match="`nominal_frequency`"):
        length_s("10c", "window", replace(SECOND, nominal_hz=None))


@pytest.mark.parametrize(("start", "end"), [(-1, None), (math.nan, None), (2, 2), (None, 0)])
def test_impossible_ranges(start, end):
    with pytest.raises(SettingsError, match=r"`start`|`end`"):
        AnalyzeSettings(start=start, end=end)


def test_spans_stop_at_gaps_and_at_the_end_of_the_data():
    gapped = replace(SECOND, segments=(SECOND.segments[0], replace(SECOND.segments[0], start_s=5.0)))
    spans = spans_between(gapped, 0.25, 99)
    assert [(span.first, span.stop, span.time_s(span.first)) for span in spans] == [
        (250, 1000, 0.25),
        (0, 1000, 5),
    ]
    with pytest.raises(InputError, match="ends at 6 s"):
        spans_between(gapped, 2, 3)


def test_a_trailing_part_window_is_left_out():
    assert firsts(Windows.over(WHOLE, 0.3, 0.3)) == [0, 300, 600]
    assert firsts(Windows.over(WHOLE, 0.5, 0.25)) == [0, 250, 500]


@pytest.mark.parametrize(("window_s", "short"), [(1.0, False), (1.2, True), (math.inf, False)])
def test_a_span_no_longer_than_the_window_is_taken_whole(window_s, short):
    windows = Windows.over(WHOLE, window_s, window_s)
    assert (windows.samples, windows.count, windows.short) == (1000, 1, short)


@given(st.floats(0.002, 1), st.floats(0.001, 2), st.integers(1, 3000))
def test_windows_lie_inside_the_span_whatever_the_block(window_s, hop_s, block_samples):
    windows = Windows.over(WHOLE, window_s, hop_s)
    starts = firsts(windows, block_samples)
    assert starts == firsts(windows) == sorted(set(starts))
    assert starts[-1] + windows.samples <= 1000 <= starts[-1] + windows.samples + windows.hop_samples + 1
