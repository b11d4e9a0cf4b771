"""What a format's reader hands over: the rows as stored, and when they were sampled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from harmonix.arrays import Floats
from harmonix.logs import LogFile
from harmonix.readers.limits import MAX_SAMPLE
from harmonix.recording import ArraySource, Channel, SampleSource, Segment

Warn = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class Stored:
    """A file's content, before the user's choice of channels and scales."""

    format: str
    channels: Sequence[Channel]
    rows: SampleSource
    row_count: int
    segments: Sequence[Segment]
    headings: Sequence[str] = ()
    """The channels' names as written, where a unit was taken off."""
    start: datetime | None = None
    """Of the first sample; naive where the file gives no zone."""
    station: str = ""
    nominal_hz: float | None = None
    status_channels: Sequence[str] = ()
    cut_short: bool = False
    log: LogFile | None = None

    @classmethod
    def of_log(cls, kind: str, log: LogFile) -> Stored:
        """For a file with no samples."""
        nothing = ArraySource(np.empty((0, 0)))
        return cls(
            format=kind, channels=(), rows=nothing, row_count=0, segments=(), station=log.station, log=log
        )


@dataclass(frozen=True)
class Shifted:
    """The rows from `first` on."""

    rows: SampleSource
    first: int

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        return self.rows.read(self.first + start, self.first + stop, channels)


@dataclass(frozen=True)
class Picked:
    """Some of a source's channels, each times a factor."""

    rows: SampleSource
    columns: Sequence[int]
    factors: Floats | None = None

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        values = self.rows.read(start, stop, [self.columns[each] for each in channels])
        if self.factors is not None:
            with np.errstate(over="ignore"):
                values *= self.factors[list(channels), None]
            drop_huge(values)
        return values


def drop_huge(values: Floats) -> Floats:
    """Turn values that no instrument measured into missing ones, in place."""
    values[np.abs(values) > MAX_SAMPLE] = np.nan
    return values


def uniform_segment(
    rows: SampleSource, first: int, stop: int, rate_hz: float, start_s: float = 0.0
) -> Segment:
    """Return rows `first` to `stop` as they are."""
    source = Shifted(rows, first) if first else rows
    return Segment(
        start_s=float(start_s), samples=int(stop - first), sample_rate_hz=float(rate_hz), source=source
    )
