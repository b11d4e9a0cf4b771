"""What `check` takes in. Times are seconds from 1970, or from the start of an input with no clock."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntFlag

import numpy as np

from harmonix.arrays import Array, Floats, Ints
from harmonix.results.batches import RowBatch
from harmonix.standards.quantities import JudgedQuantity

SpanS = tuple[float, float]


class Exclusion(IntFlag):
    """Why a value is left out."""

    FLAGGED = 1
    UNLOCKED = 2
    DEAD = 4
    OFF_LEVEL = 8


@dataclass
class Values:
    """Intervals of one length on one channel, in order of time."""

    first_s: Floats
    last_s: Floats
    duration_s: Floats
    """What its windows hold, which is less than the span where some are lacking."""
    squares: Floats
    """Of each order's subgroup in primary volts or amperes, or of another quantity. NaN is unknown.

    A log adds a column for the meter's own total. Where it does not tell the fundamental, that is NaN and the
    rest are in percent of it.
    """
    exclusions: Ints

    def __len__(self) -> int:
        return len(self.first_s)

    def __getitem__(self, which: Array | slice) -> Values:
        return Values(*[column[which] for column in vars(self).values()])

    def with_unknown_total(self) -> Values:
        return replace(self, squares=np.column_stack([self.squares, np.full(len(self), np.nan)]))

    @staticmethod
    def join(parts: Sequence[Values]) -> Values:
        width = max(each.squares.shape[1] for each in parts)
        parts = [each if each.squares.shape[1] == width else each.with_unknown_total() for each in parts]
        return Values(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))


@dataclass(frozen=True, kw_only=True)
class Measurand:
    """One quantity on one channel, or on a set of channels."""

    name: str
    quantity: JudgedQuantity | None
    """None for a channel that is neither a voltage nor a current."""
    phase: str | None = None

    @property
    def is_between_lines(self) -> bool:
        return len(self.phase or "") == 2


@dataclass(frozen=True, kw_only=True)
class Chunk:
    measurand: Measurand
    interval: str
    stored: frozenset[str]
    """All the lengths of interval that its input has."""
    values: Values
    missing_s: float = 0.0
    """The time that these intervals lack, because samples are missing."""


@dataclass(frozen=True, kw_only=True)
class Metered:
    """An input that `meter` has done."""

    source: str
    recording: str
    """Its id, which tells it from others that came under the same source."""
    station: str
    has_clock: bool
    spans: tuple[SpanS, ...]
    ratios: Mapping[str, float | None]
    """Each channel's transformer ratio; None where the file does not say."""
    nominal_volts: float | None
    nominal_hz: float | None
    in_clock_change: bool
    """It starts in an hour that its time zone has twice, so its time may be an hour off."""
    thinned_until_s: float
    """Its 3 s values from before this time have been dropped; minus infinity if none has."""
    is_logged: bool = False
    has_flags: bool = True
    """False for a log in which the meter has flagged nothing and cleared nothing."""
    predates_flicker: bool
    """It was metered before there were tables of flicker and frequency, and events across files."""
    rvc_threshold_pct: float
    origin_s: float
    """What its tables count time from."""
    scales: Mapping[str, float]
    """What takes each channel's stored values to primary volts or amperes."""
    currents: Collection[str]
    written: str
    """When it was metered, as its entry says."""
    fingerprint: str
    """It changes whenever the values may have."""
    chunks: Callable[[SpanS, Sequence[JudgedQuantity]], Iterator[Chunk]]
    """Reads at least the values in a span: the harmonics, and these quantities."""
    read: Callable[[str, Sequence[str], SpanS], Iterator[RowBatch]]
    """Reads some columns of one of its tables: at least the rows that start in a span, in no set order."""
