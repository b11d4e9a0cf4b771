"""Cutting a recording into spans and windows. No window crosses a segment's edge."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Ints
from harmonix.errors import InputError, SettingsError
from harmonix.recording import Recording, Segment

_LENGTH = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(s|ms|min|c)\s*", re.IGNORECASE)
_SECONDS = {"s": 1.0, "ms": 1e-3, "min": 60.0}


@dataclass(frozen=True)
class Length:
    """A window or a hop: so many seconds, or nominal cycles. `all` is infinitely many seconds."""

    value: float
    in_cycles: bool = False

    @classmethod
    def parse(cls, text: str, option: str) -> Length:
        if str(text).strip().lower() == "all":
            return cls(math.inf)
        match = _LENGTH.fullmatch(str(text))
        if not match or not 0 < float(match[1]) < math.inf:
            raise SettingsError(f"{option} {text!r}: give a length such as 0.2s, 30ms, 10c (cycles) or all")
        unit = match[2].lower()
        return cls(float(match[1]) * _SECONDS.get(unit, 1.0), in_cycles=unit == "c")

    def seconds(self, recording: Recording) -> float:
        if not self.in_cycles:
            return self.value
        if recording.nominal_hz is None:
            raise InputError(
                f"{recording.source}: a length in cycles needs the nominal frequency, which neither the "
                "file nor the signal gives. Give --nominal-frequency, or the length in seconds."
            )
        return self.value / recording.nominal_hz


@dataclass(frozen=True)
class Span:
    """Samples `first` to `stop` of a segment."""

    segment: Segment
    first: int
    stop: int

    @property
    def samples(self) -> int:
        return self.stop - self.first

    def time_s(self, sample: float) -> float:
        """Seconds from the recording's first sample to a sample of the segment."""
        return self.segment.start_s + sample / self.segment.sample_rate_hz


def check_range(start_s: float | None, end_s: float | None) -> None:
    """Refuse a --start and an --end that no recording could satisfy."""
    if start_s is not None and not 0 <= start_s < math.inf:
        raise SettingsError(f"--start {start_s}: give seconds from the first sample, zero or more")
    if end_s is not None and not end_s > (start_s or 0.0):
        raise SettingsError(f"--end {end_s}: give a time after the start, {start_s or 0} s")


def parse_band(text: str | None, example: str) -> tuple[float, float]:
    """The edges of `LO:HI` in hertz. An edge that is left out is open."""
    try:
        low, high = str(":" if text is None else text).split(":")
        low_hz, high_hz = float(low.strip() or 0), float(high.strip() or math.inf)
    except ValueError:
        low_hz = high_hz = math.nan
    if not 0 <= low_hz < high_hz:
        raise SettingsError(f"--band {text!r}: give LO:HI in hertz, the lower first, such as {example}")
    return low_hz, high_hz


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
            f"{recording.source}: no samples lie between --start and --end; the data ends at "
            f"{data_end_s:.6g} s. Give seconds from the first sample, outside any gap."
        )
    return spans


def _sample_at(segment: Segment, time_s: float) -> int:
    # A rate read from rounded stamps can put a sample a hair before the time that names it.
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
            index = np.arange(first, min(first + size, self.count))
            yield self.span.first + np.floor(index * self.hop_samples + 0.5).astype(np.int64)
