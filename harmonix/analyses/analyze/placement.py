"""Where the windows of `analyze` lie: back to back, and on a channel's steady spans if none is steady.

A fault record is a few tenths of a second, cut up by its fault. Its regular windows are all flagged, and
keep their rows. The cycles before, during and after the fault are then analysed as windows of their own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harmonix.analyses.analyze.settings import AnalyzeSettings
from harmonix.analyses.analyze.window_rows import WindowPlan, WindowTask, analyze_task
from harmonix.analyses.windowing import Span, Windows, length_s, spans_between
from harmonix.dsp.orders import standard_window_s
from harmonix.dsp.steady import MIN_CYCLES, steady_spans
from harmonix.recording import Recording

Columns = dict[str, Any]
TaskMaker = Callable[[Windows, WindowPlan, int], Iterator[WindowTask]]

# These limits are the project's own choice; test_placement.py holds them.
# A fault, its clearing, a reclosure and a second trip leave this many. More are a load that keeps switching,
# and its moments of calm would misrepresent it.
_MAX_SPANS = 5
# Nor is a channel of more samples than this a fault record. It bounds the memory.
_MAX_SAMPLES = 1 << 21
# Beside a channel's strongest steady span, this is pickup while the breaker is open.
_DEAD_SHARE = 0.02


def regular_windows(recording: Recording, settings: AnalyzeSettings) -> list[Windows]:
    """The windows that all channels share, for each span."""
    if settings.window is not None:
        window_s = length_s(settings.window, "window", recording)
    else:
        window_s = standard_window_s(recording.nominal_hz)
    hop_s = window_s if settings.hop is None else length_s(settings.hop, "hop", recording)
    spans = spans_between(recording, settings.start, settings.end)
    return [Windows.over(span, window_s, hop_s) for span in spans]


class Placement:
    """Takes each channel's regular windows, and then analyses the steady spans of those that need it."""

    def __init__(self, recording: Recording, settings: AnalyzeSettings, layouts: Sequence[Windows]) -> None:
        self._recording, self._layouts = recording, layouts
        samples = sum(each.span.samples for each in layouts)
        self._is_wanted = settings.window is None and samples <= _MAX_SAMPLES
        self._steady_rms = np.zeros(len(recording.channels))
        self._unsteady_rms = np.zeros(len(recording.channels))

    def add(self, channel: int, windows: Columns) -> None:
        """A steady window counts by its fundamental, since an opened line may ring at another frequency."""
        columns = (windows[name] for name in ("quality", "fundamental_rms", "rms", "dc"))
        for quality, fundamental_rms, rms, dc in zip(*columns, strict=True):
            if _is_steady(quality):
                self._steady_rms[channel] = max(self._steady_rms[channel], fundamental_rms)
            elif "nonstationary" in quality:
                alternating = math.sqrt(max(rms**2 - dc**2, 0.0))
                self._unsteady_rms[channel] = max(self._unsteady_rms[channel], alternating)

    def results(self, tasks_of: TaskMaker) -> Iterator[tuple[int, Columns, Columns]]:
        """As `analyze_task` gives them, a window each. `tasks_of` cuts one channel's windows into tasks."""
        nominal_hz = self._recording.nominal_hz
        if not self._is_wanted or not nominal_hz:
            return
        for channel in np.flatnonzero(self._steady_rms < _DEAD_SHARE * self._unsteady_rms).tolist():
            for windows in self._placed(channel, nominal_hz):
                for task in tasks_of(windows, WindowPlan.of(windows, nominal_hz), channel):
                    result = analyze_task(task)
                    if _is_steady(result[1]["quality"][0]):
                        yield result

    def _placed(self, channel: int, nominal_hz: float) -> list[Windows]:
        found = []
        for layout in self._layouts:
            span = layout.span
            (samples,) = span.segment.read(span.first, span.stop, [channel])
            found += [(layout, each) for each in steady_spans(samples, _cycle_samples(span, nominal_hz))]
        dead_rms = _DEAD_SHARE * max((each.rms for _, each in found), default=0.0)
        live = [(layout, each) for layout, each in found if each.rms > dead_rms]
        if len(live) > _MAX_SPANS:
            return []
        return [_window_in(layout, each.first, each.stop, nominal_hz) for layout, each in live]


def _is_steady(quality: str) -> bool:
    return "nonstationary" not in quality and "no_fundamental" not in quality and "missing" not in quality


def _cycle_samples(span: Span, nominal_hz: float) -> float:
    return span.segment.sample_rate_hz / nominal_hz


def _window_in(layout: Windows, first: int, stop: int, nominal_hz: float) -> Windows:
    """The middle of a steady span, clear of its edges, where a disturbance may begin unseen."""
    cycle = _cycle_samples(layout.span, nominal_hz)
    regular = round(standard_window_s(nominal_hz) * nominal_hz * cycle)
    samples = min(max(round(stop - first - cycle / 2), round(MIN_CYCLES * cycle)), stop - first - 1, regular)
    first += (stop - first - samples) // 2
    # A row is known by its channel and its start, so no two windows may start together.
    first += math.floor(round(first / layout.hop_samples) * layout.hop_samples + 0.5) == first
    span = replace(layout.span, first=layout.span.first + first, stop=layout.span.first + first + samples)
    return Windows(span, samples, samples, 1, short=samples < regular)
