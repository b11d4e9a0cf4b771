"""Which inputs are judged together, over which weeks and days, and which of their time counts."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from harmonix.arrays import Floats
from harmonix.compliance.inputs import Metered, SpanS
from harmonix.compliance.settings import CheckSettings

TICK_S = 600.0
PERIOD_S = {"day": 86_400.0, "week": 604_800.0, "record": 604_800.0, "year": 365 * 86_400.0}
# Rounded timestamps make consecutive files overlap, or miss a tick, by up to this much.
SLACK_S = 0.01
# A window of 200 ms, with room for a low frequency.
_WINDOW_S = 0.25


@dataclass(frozen=True, kw_only=True)
class Week:
    """One station's week, or less where its data or `until` ends sooner."""

    station: str
    first_s: float
    """Of its data."""
    last_s: float
    inputs: tuple[Metered, ...]
    """In the order in which they claim time that several cover."""

    @property
    def has_clock(self) -> bool:
        return self.inputs[0].has_clock

    @property
    def place(self) -> str:
        """Its station, or the path of its input if that has no clock."""
        return self.station if self.has_clock else self.inputs[0].source

    @cached_property
    def starts_s(self) -> Floats:
        """Of its inputs."""
        return np.array([each.spans[0][0] for each in self.inputs])

    def edges_s(self, period: str) -> Floats:
        """Periods end on ticks, so the first is longer by the part of an interval that it begins with."""
        length_s = min(PERIOD_S[period], PERIOD_S["week"])
        ends = np.arange(1, round(PERIOD_S["week"] / length_s) + 1) * length_s
        return np.concatenate([[self.first_s], _next_tick(self.first_s) + ends]).clip(max=self.last_s)


def plan_weeks(inputs: Iterable[Metered], settings: CheckSettings, from_s: float = -math.inf) -> list[Week]:
    """With `since` or `until`, an input with no clock belongs to no week. Earlier weeks end at `from_s`."""
    timed = (each for each in inputs if each.has_clock or not settings.is_narrowed)
    since_s, until_s = settings.range_s()
    return list(weeks_within(timed, (max(since_s, from_s), until_s)))


def week_end_s(first_s: float) -> float:
    """Of the week whose data begins then."""
    return _next_tick(first_s) + PERIOD_S["week"]


def by_place(inputs: Iterable[Metered]) -> dict[tuple[str, str], list[Metered]]:
    """The inputs that make one series: those of a station, or one that has no clock."""
    groups: defaultdict[tuple[str, str], list[Metered]] = defaultdict(list)
    for each in inputs:
        groups[each.station, "" if each.has_clock else f"{each.source} {each.recording}"].append(each)
    return groups


def weeks_within(inputs: Iterable[Metered], range_s: SpanS) -> Iterator[Week]:
    """A week begins with the first data that no earlier week holds, so that a week's log is one week."""
    for (station, _), members in sorted(by_place(inputs).items()):
        members.sort(key=lambda each: (each.spans[0][0], -each.spans[-1][1], each.source))
        pieces = np.array([(*span, at) for at, each in enumerate(members) for span in each.spans])
        starts_s, ends_s = pieces[:, 0], pieces[:, 1].clip(max=range_s[1])
        from_s = range_s[0]
        # What an input has left after a week's end must be able to hold a window.
        while (
            ahead := ends_s > np.maximum(starts_s, from_s + _WINDOW_S * (starts_s < from_s - SLACK_S))
        ).any():
            first_s = max(float(starts_s[ahead].min()), from_s)
            from_s = week_end_s(first_s)
            inside = ahead & (starts_s < from_s - SLACK_S)
            yield Week(
                station=station,
                first_s=first_s,
                last_s=min(float(ends_s[inside].max()), from_s),
                inputs=tuple(members[int(at)] for at in np.unique(pieces[inside, 2])),
            )


def _next_tick(time_s: float) -> float:
    return math.ceil((time_s - SLACK_S) / TICK_S) * TICK_S


class Coverage:
    """The time that earlier inputs have covered on one channel, so that it counts once."""

    def __init__(self, week: Week) -> None:
        self._week = week
        self._taken: list[SpanS] = [(-math.inf, week.first_s), (week.last_s, math.inf)]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A bookmark lies well before the week's end, which has moved since."""
        vars(self).update(state)
        self._taken[-1] = self._week.last_s, math.inf

    def claim(self, spans: Iterable[SpanS]) -> list[SpanS]:
        """Take these spans, and return the parts of them that do not count."""
        spans = list(spans)
        overlaps = ((max(a, c), min(b, d)) for a, b in spans for c, d in self._taken)
        lost = [(first, last) for first, last in overlaps if last - first > SLACK_S]
        merged: list[SpanS] = []
        for first, last in sorted(self._taken + spans):
            # Inputs come in order of their start, so what ended before this one is of no more use.
            if last < spans[0][0] and first > -math.inf:
                continue
            if merged and first <= merged[-1][1] + SLACK_S:
                merged[-1] = (merged[-1][0], max(merged[-1][1], last))
            else:
                merged.append((first, last))
        self._taken = merged
        return lost


def seconds_within(spans: Iterable[SpanS], first_s: Floats, last_s: Floats) -> Floats:
    """How much of each span lies in the spans, which do not overlap."""
    total = np.zeros(len(first_s))
    for first, last in spans:
        total += (np.minimum(last_s, last) - np.maximum(first_s, first)).clip(min=0)
    return total
