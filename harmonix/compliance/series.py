"""One channel's week: the values of consecutive inputs, joined and gathered for each rule."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from harmonix.analyses.meter.settings import INTERVAL_S, TICK_SLACK_S, ticks
from harmonix.arrays import Floats
from harmonix.compliance.inputs import Chunk, Exclusion, Metered, SpanS, Values
from harmonix.compliance.normalisation import Normaliser
from harmonix.compliance.percentiles import UpperTail
from harmonix.compliance.periods import PERIOD_S, TICK_S, Week, seconds_within
from harmonix.standards.limits import Rule

# An interval that is this full counts as one value, and an emptier one as its share of one. Our choice.
_MIN_FILL = 0.9
# So much of an interval makes a record "have" that interval, although each file's end loses a part-window.
MIN_HELD = 0.95
# Less of a value than this is rounding in the timestamps.
_MIN_KEPT = 1e-3
# A 10-minute value that loses more than one window to another file is made anew.
_MAX_LOST_S = 0.2
_OPEN_INTERVALS = 16
# Short files bring few values each, and gathering costs by the call.
_VALUES_AT_ONCE = 400


@dataclass(kw_only=True)
class PeriodCount:
    """How many values a period has, and how much time."""

    judged: int = 0
    judged_s: float = 0.0
    covered_s: float = 0.0
    left_out: Counter[Exclusion] = field(default_factory=Counter)


@dataclass
class PeriodValues(PeriodCount):
    """The values of one length in one period."""

    tail: UpperTail


def weights_of(fill: Floats) -> Floats:
    """How much each value counts, by the share of its interval that it holds."""
    return np.where(fill >= _MIN_FILL, 1.0, fill)


class _Joiner:
    """Joins the pieces of clock-aligned intervals, each weighted by the time that its windows hold."""

    def __init__(self, length_s: float) -> None:
        self._length_s = length_s
        self._pieces: list[Values] = []
        self._count = 0

    def add(self, values: Values) -> Values | None:
        """Return some intervals that are safely past."""
        self._pieces.append(values)
        self._count += len(values)
        if self._count < 4 * _OPEN_INTERVALS:
            return None
        joined = self._joined()
        self._pieces, self._count = [joined[-_OPEN_INTERVALS:]], _OPEN_INTERVALS
        return joined[:-_OPEN_INTERVALS]

    def finish(self) -> Values | None:
        return self._joined() if self._pieces else None

    def _joined(self) -> Values:
        every = Values.join(self._pieces)
        if (np.diff(ticks(every.first_s, self._length_s)) > 0).all():
            return every
        every = every[np.argsort(every.first_s, kind="stable")]
        firsts = np.flatnonzero(np.diff(ticks(every.first_s, self._length_s), prepend=-np.inf))
        duration_s = np.add.reduceat(every.duration_s, firsts)
        return Values(
            first_s=every.first_s[firsts],
            last_s=np.maximum.reduceat(every.last_s, firsts),
            duration_s=duration_s,
            squares=np.add.reduceat(every.squares * every.duration_s[:, None], firsts) / duration_s[:, None],
            exclusions=np.bitwise_or.reduceat(every.exclusions, firsts),
        )


class WeekSeries:
    def __init__(self, normaliser: Normaliser, week: Week) -> None:
        self.normaliser = normaliser
        self._rules = normaliser.clause.rules
        self._lengths = normaliser.clause.quantity.intervals
        self._week = week
        self._joiners: dict[tuple[str, int], _Joiner] = {}
        """By the length of interval, and the lane."""
        self._waiting: defaultdict[str, list[Values]] = defaultdict(list)
        self._gathered: dict[tuple[str, int, str], PeriodValues] = {}
        self.is_logged, self.has_flags = False, True

    def add(self, chunk: Chunk, metered: Metered, lost: list[SpanS], lane: int) -> None:
        """Take some of an input's values. `lost` is the part of its time that does not count."""
        values, stored = chunk.values, [each for each in self._lengths if each in chunk.stored]
        cut = np.zeros(len(values), np.bool_)
        if lost:
            spans_s = values.last_s - values.first_s
            kept = 1 - seconds_within(lost, values.first_s, values.last_s) / spans_s
            values = replace(values, duration_s=values.duration_s * kept)[kept > _MIN_KEPT]
            ticks_s = ticks(values.first_s, TICK_S).astype(np.float64) * TICK_S
            cut = seconds_within(lost, ticks_s, ticks_s + TICK_S) > _MAX_LOST_S
        if not len(values):
            return
        self.is_logged |= metered.is_logged
        self.has_flags &= metered.has_flags
        values.exclusions = self.normaliser.screen(values, metered)
        if chunk.interval == "10min" and "10min" in self._lengths[1:]:
            # A stored value that is cut holds time that must not count, so it is made anew from shorter ones.
            self._join("10min", lane, values[~cut] if lost and len(stored) > 1 else values)
            return
        waiting = self._waiting[chunk.interval]
        waiting.append(values)
        if sum(map(len, waiting)) >= _VALUES_AT_ONCE:
            self._gather(chunk.interval, Values.join(self._waiting.pop(chunk.interval)))
        if chunk.interval == stored[0] and (lost or "10min" not in stored):
            self._join("10min", lane, values[cut] if "10min" in stored else values)
        if "3s" not in stored:
            self._join("3s", lane, values)

    def finish(self) -> None:
        for name, waiting in self._waiting.items():
            self._gather(name, Values.join(waiting))
        for (name, _), joiner in self._joiners.items():
            if joined := joiner.finish():
                self._gather(name, joined)

    def periods(self, rule: Rule) -> list[tuple[SpanS, str, PeriodValues]]:
        """Each period that has data, the interval to judge it on, and that interval's values."""
        edges_s = self._week.edges_s(rule.period)
        found = []
        for number in sorted({number for period, number, _ in self._gathered if period == rule.period}):
            lengths = self._lengths[self._lengths.index(rule.interval) :: -1]
            gathered = {
                name: self._gathered[key]
                for name in lengths
                if (key := (rule.period, number, name)) in self._gathered
            }
            # The longest that is filled; else the shortest with any value; else any, to say why not.
            ranked = [name for name in gathered if self._has(rule.period, number, name)]
            ranked += [name for name in reversed(gathered) if gathered[name].judged] + list(
                reversed(gathered)
            )
            name = ranked[0] if ranked else rule.interval
            found.append(
                (
                    (edges_s[number], edges_s[number + 1]),
                    name,
                    gathered.get(name) or PeriodValues(UpperTail(0, 0)),
                )
            )
        return found

    def _has(self, period: str, number: int, name: str) -> bool:
        held = self._gathered.get((period, number, name))
        return held is not None and held.judged_s >= MIN_HELD * INTERVAL_S[name]

    def _join(self, name: str, lane: int, values: Values) -> None:
        if len(values) and name in self._lengths[1:]:
            joiner = self._joiners.setdefault((name, lane), _Joiner(INTERVAL_S[name]))
            if joined := joiner.add(values):
                self._gather(name, joined)

    def _gather(self, name: str, values: Values) -> None:
        for period in dict.fromkeys(rule.period for rule in self._rules):
            edges_s = self._week.edges_s(period)
            numbers = np.searchsorted(edges_s[1:], values.first_s + TICK_SLACK_S, side="right")
            numbers = numbers.clip(max=np.count_nonzero(np.diff(edges_s)) - 1)
            for number in range(numbers.min(), numbers.max() + 1):
                rules = [rule for rule in self._rules if rule.period == period]
                wanted = [rule for rule in rules if self._may_need(rule, number, name)]
                if (wanted or name == self._lengths[-1]) and (inside := numbers == number).any():
                    self._rank(self._values_of(period, number, name, values), name, values[inside])

    def _may_need(self, rule: Rule, number: int, name: str) -> bool:
        """A shorter interval stands in only until a longer one has been filled."""
        place, asked = self._lengths.index(name), self._lengths.index(rule.interval)
        longer = self._lengths[place + 1 : asked + 1]
        return place <= asked and not any(self._has(rule.period, number, each) for each in longer)

    def _values_of(self, period: str, number: int, name: str, values: Values) -> PeriodValues:
        key = (period, number, name)
        if key not in self._gathered:
            for held in self._gathered.values():
                held.tail.trim()
            share = max(1 - (rule.percentile or 100) / 100 for rule in self._rules if rule.period == period)
            columns = self.normaliser.percentages(values.squares[:1])[0].shape[1]
            # With room to spare for intervals that are short, at a high frequency or a file's end.
            self._gathered[key] = PeriodValues(
                UpperTail(columns, 1.25 * share * PERIOD_S[period] / INTERVAL_S[name] + 2)
            )
        return self._gathered[key]

    def _rank(self, held: PeriodValues, name: str, values: Values) -> None:
        held.covered_s += float(values.duration_s.sum())
        if values.exclusions.any():
            # Each counts once, under its first exclusion.
            firsts = values.exclusions & -values.exclusions
            held.left_out.update(map(Exclusion, firsts[firsts > 0].tolist()))
            values = values[values.exclusions == 0]
        if len(values):
            fill = values.duration_s / INTERVAL_S[name]
            levels, unsure = self.normaliser.percentages(values.squares)
            held.tail.add(levels, weights_of(fill), unsure)
            held.judged += len(values)
            held.judged_s += float(values.duration_s.sum())
