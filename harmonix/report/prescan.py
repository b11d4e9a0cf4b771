"""One pass over every input: a few figures for each, and each station's trends."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from harmonix.analyses.meter.summary import depth_pct
from harmonix.analyses.modes.summary import POOR_DAMPING_PCT, DampingSummary
from harmonix.report.limits import JudgedWeek, Limits
from harmonix.report.oscillations import damping_of
from harmonix.report.store import Input, Store
from harmonix.report.trends import Levels, Trends

MAX_CHARTED_STATIONS = 24


@dataclass(frozen=True)
class Summary:
    of: Input
    levels: Levels
    damping: DampingSummary
    weeks: list[JudgedWeek]

    @property
    def margin_pct(self) -> float:
        return min((each.margin_pct for each in self.weeks if each.margin_pct < math.inf), default=math.inf)

    @property
    def is_over_limit(self) -> bool:
        return any(each.failed for each in self.weeks) or self.damping.alarms > 0

    def highest_thd(self, *quantities: str) -> tuple[float, str] | None:
        """The value and its channel."""
        channels = self.of.channels
        own = self.levels.highest_thd_pct.items()
        return max(
            ((thd, name) for name, thd in own if channels[name]["quantity"] in quantities), default=None
        )

    @property
    def rank(self) -> tuple[float, ...]:
        """The worst sorts first."""
        least = self.damping.least_damped
        poorly_damped = least is not None and least["damping_pct"] < POOR_DAMPING_PCT
        return (
            not self.is_over_limit,
            min(self.margin_pct, 0.0),
            not (poorly_damped or self.levels.events.worst),
            -max(map(depth_pct, self.levels.events.worst), default=0.0),
            least["damping_pct"] if least and poorly_damped else math.inf,
            -(self.highest_thd("voltage") or (0.0,))[0],
            -(self.highest_thd("current", "other") or (0.0,))[0],
        )


@dataclass
class Station:
    name: str
    summaries: list[Summary]
    """The worst first."""
    trends: Trends | None
    """Of its inputs with a clock; kept only for the worst stations."""


def prescan(store: Store, limits: Limits, progress: Callable[[float], None]) -> list[Station]:
    """The worst first."""
    by_station: defaultdict[str, list[Input]] = defaultdict(list)
    for each in store.inputs:
        by_station[each.station].append(each)
    stations: list[Station] = []
    charted: list[Station] = []
    done = 0
    for name, inputs in by_station.items():
        clocked = [each for each in inputs if each.origin_s is not None]
        trends = None
        if clocked:
            trends = Trends(store, clocked, by_clock=len(clocked) > 1 or clocked[0].goes_by_clock)
        summaries = []
        for of in inputs:
            own = trends if trends and of.origin_s is not None else Trends(store, [of], by_clock=False)
            summaries.append(Summary(of, own.add(of), damping_of(store, of), limits.weeks_of(of)))
            done += 1
            progress(done / len(store.inputs))
        summaries.sort(key=lambda each: each.rank)
        stations.append(Station(name, summaries, trends if trends and trends.strong else None))
        charted = sorted([*charted, *filter(lambda each: each.trends, stations[-1:])], key=_rank)
        if len(charted) > MAX_CHARTED_STATIONS:
            charted.pop().trends = None
    return sorted(stations, key=_rank)


def _rank(station: Station) -> tuple[float, ...]:
    return station.summaries[0].rank
