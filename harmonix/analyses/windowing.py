"""Cutting a recording into spans and windows. No window crosses a segment's edge."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Ints
from harmonix.errors import ErrorCode, InputError, SettingsError
from harmonix.recording import Recording, Segment
from harmonix.settings import NAME_OF, Length, LengthLike


def length_s(given: LengthLike, setting: str, recording: Recording) -> float:
    """A window or a hop in seconds."""
    length = Length.parse(given, setting)
    if length.in_cycles and recording.nominal_hz is None:
        raise InputError(
            f"{recording.source}: a length in cycles needs the nominal frequency, which neither the "
            f"file nor the signal gives. Give {NAME_OF.nominal_frequency}, or the length in seconds."
        )
    seconds = length.value / (recording.nominal_hz or 1) if length.in_cycles else length.value
    step_s = 1 / max(each.sample_rate_hz for each in recording.segments)
    if setting == "window" and seconds < step_s:
        raise SettingsError(
            f"{NAME_OF.window} {given!r} is shorter than one sample, {step_s:.3g} s: give a longer one"
        )
    return seconds


@dataclass(frozen=True)
class Span:
    """Samples `first` to `stop` of a segment."""

    segment: Segment
    first: int
    stop: int

    @property
    def samples(self) -> int:
        return self.stop - self.first

    @property
    def duration_s(self) -> float:
        return self.samples / self.segment.sample_rate_hz

    def time_s(self, sample: float) -> float:
        """Seconds from the recording's first sample to a sample of the segment."""
        return self.segment.start_s + sample / self.segment.sample_rate_hz


def spans_between(recording: Recording, start_s: float | None, end_s: float | None) -> list[Span]:
    """The part of each segment from `start_s` up to `end_s`."""
    spans = []
    for segment in recording.segments:
        first = _sample_at(segment, start_s or 0.0)
        stop = segment.samples if end_s is None else _sample_at(segment, end_s)
        if stop > first:
            spans.append(Span(segment, first, stop))
    if not spans:
        data_end_s = max((each.start_s + each.duration_s for each in recording.segments), default=0.0)
        raise InputError(
            f"{recording.source}: no samples lie between {NAME_OF.start} and {NAME_OF.end}; the data "
            f"ends at {data_end_s:.6g} s. Give seconds from the first sample, outside any gap.",
            code=ErrorCode.NO_SAMPLES,
        )
    return spans


def _sample_at(segment: Segment, time_s: float) -> int:
    # A rate read from rounded timestamps can put a sample a hair before the time that names it.
    position = (time_s - segment.start_s) * segment.sample_rate_hz - 0.01
    return math.ceil(min(max(position, 0.0), segment.samples))


@dataclass(frozen=True)
class Windows:
    """The equally long windows of one span."""

    span: Span
    samples: int
    hop_samples: float
    count: int
    short: bool
    """The span is shorter than the window asked for, and is taken whole."""

    @classmethod
    def over(cls, span: Span, window_s: float, hop_s: float) -> Windows:
        rate_hz = span.segment.sample_rate_hz
        if window_s * rate_hz >= span.samples + 0.5:
            return cls(span, span.samples, span.samples, 1, short=math.isfinite(window_s))
        samples = max(round(window_s * rate_hz), 1)
        # Back-to-back windows share no sample and skip none; any other hop keeps its exact pace.
        hop = samples if hop_s == window_s else min(max(hop_s * rate_hz, 1.0), span.samples)
        count = math.ceil((span.samples - samples + 0.5) / hop)
        return cls(span, samples, hop, count, short=False)

    def groups(self, block_samples: int) -> Iterator[Ints]:
        """Yield the windows' first samples, in groups that each cover about `block_samples`."""
        size = max(int(block_samples // max(self.hop_samples, self.samples)), 1)
        for first in range(0, self.count, size):
            yield self._firsts(first, min(first + size, self.count))

    def even_groups(self, min_samples: float) -> Iterator[Ints]:
        """The same in as many even groups as can each cover nearly `min_samples`, and at least one."""
        size = max((min_samples - self.samples) / self.hop_samples + 1, 1.0)
        count = min(max(int(self.count / size + 0.1), 1), self.count)
        for index in range(count):
            yield self._firsts(index * self.count // count, (index + 1) * self.count // count)

    def _firsts(self, first: int, stop: int) -> Ints:
        return self.span.first + np.floor(np.arange(first, stop) * self.hop_samples + 0.5).astype(np.int64)
