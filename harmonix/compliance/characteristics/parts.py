"""Stored values as parts of the clock's intervals, and the intervals that they make up."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from harmonix.analyses.meter.pieces import MAX_GAP_S
from harmonix.analyses.meter.settings import ticks
from harmonix.arrays import Array, Bools, Floats, Ints
from harmonix.compliance.inputs import Exclusion, SpanS
from harmonix.standards.flicker import joined_severity, long_term_severity

# The columns of `Parts.matrix`. Any after the value are the quantiles of Pinst.
INPUT, LANE, LENGTH_S, IS_CUT, EXCLUSIONS, START_S, FIRST_S, LAST_S, DURATION_S, VALUE = range(10)

Join = Callable[["Parts", Ints], Floats]
"""The value of each group of consecutive parts, given where each group starts."""


@dataclass(frozen=True)
class Parts:
    """Values of one channel. One matrix holds them, since a week may come in ten thousand pieces."""

    matrix: Floats

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, which: Array | slice) -> Parts:
        return Parts(self.matrix[which])

    @staticmethod
    def of(matrices: Sequence[Floats]) -> Parts:
        return Parts(np.concatenate(matrices) if matrices else np.empty((0, VALUE + 1)))

    @property
    def values(self) -> Floats:
        return self.matrix[:, VALUE]

    @property
    def first_s(self) -> Floats:
        return self.matrix[:, FIRST_S]

    @property
    def last_s(self) -> Floats:
        return self.matrix[:, LAST_S]

    @property
    def duration_s(self) -> Floats:
        return self.matrix[:, DURATION_S]

    @property
    def length_s(self) -> Floats:
        """Of the interval that each belongs to."""
        return self.matrix[:, LENGTH_S]

    @property
    def exclusions(self) -> Ints:
        return self.matrix[:, EXCLUSIONS].astype(np.int64)

    @property
    def valid(self) -> Parts:
        return self[self.matrix[:, EXCLUSIONS] == 0]

    @property
    def held_s(self) -> float:
        return float(self.duration_s.sum())

    def has(self, exclusion: Exclusion) -> Bools:
        return self.exclusions & int(exclusion) > 0

    def with_exclusions(self, exclusions: Ints) -> Parts:
        matrix = self.matrix.copy()
        matrix[:, EXCLUSIONS] = exclusions
        return Parts(matrix)

    def touching(self, spans_s: Sequence[SpanS]) -> Bools:
        return touched(spans_s, self.first_s, self.last_s)

    def inside_runs(self, marked: Bools) -> Bools:
        """The marked ones whose neighbours in time, where they have any, are marked too."""
        is_apart = self.first_s[1:] > self.last_s[:-1] + MAX_GAP_S
        inside = marked.copy()
        inside[1:] &= marked[:-1] | is_apart
        inside[:-1] &= marked[1:] | is_apart
        return inside

    def within(self, period_s: SpanS) -> Parts:
        """Those whose middle lies in the period."""
        middles_s = (self.first_s + self.last_s) / 2
        return self[(middles_s >= period_s[0]) & (middles_s < period_s[1])]

    def spans_s(self, inset_s: float = 0.0) -> list[SpanS]:
        return list(zip((self.first_s + inset_s).tolist(), (self.last_s - inset_s).tolist(), strict=True))

    def preferring(self, length_s: float, *, finest: bool = False) -> Parts:
        """Of the lengths that an input has in each interval, the one that serves best. In order of time.

        That is the interval's own value, or with `finest` or where some of its time must not count, the
        longest that is shorter. A longer one is the last resort.
        """
        own = self.length_s
        is_second = finest | (self.matrix[:, IS_CUT] > 0)
        ranks = np.select([own < length_s, own == length_s], [2 - own / length_s, 2 * is_second], 2 + own)
        order, firsts = self._grouped(length_s, [INPUT])
        best = np.repeat(np.minimum.reduceat(ranks[order], firsts), np.diff(firsts, append=len(order)))
        kept = self[order[ranks[order] == best]]
        return kept[np.argsort(kept.first_s, kind="stable")]

    def joined(self, length_s: float, join: Join, *, keeping: Sequence[int] = ()) -> Parts:
        """One value for each interval of the clock in each lane, with the exclusions of all its parts.

        Parts that differ in the columns `keeping` stay apart, and keep their length.
        """
        order, firsts = self._grouped(length_s, [LANE, *keeping])
        parts = self[order]
        matrix = parts.matrix[firsts, : VALUE + 1]
        if len(matrix):
            matrix[:, EXCLUSIONS] = np.bitwise_or.reduceat(parts.exclusions, firsts)
            for column, reduction in ((FIRST_S, np.minimum), (LAST_S, np.maximum), (DURATION_S, np.add)):
                matrix[:, column] = reduction.reduceat(parts.matrix[:, column], firsts)
            matrix[:, VALUE] = join(parts, firsts)
            if not keeping:
                matrix[:, LENGTH_S] = np.maximum(matrix[:, LENGTH_S], length_s)
        return Parts(matrix)

    def as_one(self, length_s: float, join: Join) -> Parts:
        """All as one interval, wherever the clock's ticks lie."""
        matrix = self.matrix.copy()
        matrix[:, [LANE, START_S]] = 0
        return Parts(matrix).joined(length_s, join)

    def _grouped(self, length_s: float, columns: Sequence[int]) -> tuple[Ints, Ints]:
        """An order by interval and by these columns, and where each group starts in it."""
        keys = np.vstack([self.matrix[:, columns].T, ticks(self.matrix[:, START_S], length_s)])
        order = np.lexsort(keys)
        return order, np.flatnonzero(np.diff(keys[:, order], prepend=np.inf).any(axis=0))


def mean(parts: Parts, firsts: Ints) -> Floats:
    return _mean_of(parts.values, parts, firsts)


def root_mean_square(parts: Parts, firsts: Ints) -> Floats:
    return np.sqrt(_mean_of(parts.values**2, parts, firsts))


def short_term(parts: Parts, firsts: Ints) -> Floats:
    """Pst, from the distributions of Pinst."""
    return _each_group(
        lambda own: joined_severity(own.values, own.matrix[:, VALUE + 1 :], own.duration_s), parts, firsts
    )


def long_term(parts: Parts, firsts: Ints) -> Floats:
    """Plt."""
    if np.isfinite(parts.values).all():
        # All at once, as a year has thousands.
        return np.cbrt(_mean_of(parts.values**3, parts, firsts))
    return _each_group(lambda own: long_term_severity(own.values, own.duration_s), parts, firsts)


def _mean_of(values: Floats, parts: Parts, firsts: Ints) -> Floats:
    return np.add.reduceat(values * parts.duration_s, firsts) / np.add.reduceat(parts.duration_s, firsts)


def _each_group(value_of: Callable[[Parts], float], parts: Parts, firsts: Ints) -> Floats:
    if len(firsts) == len(parts):
        return parts.values
    edges = pairwise([*firsts.tolist(), len(parts)])
    return np.array([value_of(parts[a:b]) if b > a + 1 else parts.values[a] for a, b in edges])


def touched(spans_s: Sequence[SpanS], first_s: Floats, last_s: Floats) -> Bools:
    """Which of the times from `first_s` to `last_s` share some with a span. Spans may overlap."""
    starts_s, ends_s = np.reshape(sorted(spans_s), (-1, 2)).T
    latest_s = np.maximum.accumulate(np.concatenate([[-np.inf], ends_s]))
    return np.asarray(latest_s[starts_s.searchsorted(last_s)] > first_s)


def united(spans_s: Sequence[SpanS], gap_s: float = 0.0) -> list[SpanS]:
    """In order, with those that overlap, or lie within `gap_s` of each other, made one."""
    found: list[SpanS] = []
    for first_s, last_s in sorted(spans_s):
        if found and first_s <= found[-1][1] + gap_s:
            found[-1] = found[-1][0], max(found[-1][1], last_s)
        else:
            found.append((first_s, last_s))
    return found
