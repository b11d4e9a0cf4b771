"""The findings of `check`, gathered by place: a station, or a file with no clock."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from typing import Any

import numpy as np

from harmonix.compliance import judging
from harmonix.compliance.metered import metered_input
from harmonix.compliance.settings import CheckSettings
from harmonix.compliance.verdict import Finding, Verdict
from harmonix.errors import SettingsError
from harmonix.report import words
from harmonix.report.store import Input, Range, Store, joined
from harmonix.tables import Rows

_CHARTED = ("harmonic_voltage", "harmonic_current")
_SLACK_S = 1e-3


@dataclass
class Week:
    """What one entry of `check` covers, and how it came out."""

    span_s: Range
    written: str
    margin_pct: float
    """The smallest; NaN if nothing was assessed."""
    failed: bool
    is_shared: bool
    """It judges several files together."""


@dataclass
class Place:
    name: str
    weeks: list[Week] = field(default_factory=list)
    failing: set[str] = field(default_factory=set)
    """Channels."""
    tightest: dict[str, Rows] = field(default_factory=dict)
    """For each kind of harmonic, all orders and channels of the rule and period with the least margin."""

    @property
    def margin_pct(self) -> float:
        """The least of any harmonic."""
        return min(map(_least, self.tightest.values()), default=math.inf)


class Limits:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.verdict = Verdict()
        self.places: dict[str, Place] = {}
        self.titles: dict[str, str] = {}
        """Of each set of limits, by the name that findings give it."""
        self.judged_again = False
        self.overhangs = False
        """Some findings cover more than the report's period."""
        for entry, rows in self._narrowed() if store.is_narrowed else self._stored(store.checks):
            if len(rows):
                self._add(entry, rows)

    def _stored(self, entries: list[dict[str, Any]]) -> Iterator[tuple[dict[str, Any], Rows]]:
        for entry in entries if "findings" in self._store.folder.tables() else ():
            if parts := list(self._store.folder.rows("findings", sources=[entry["source"]])):
                yield entry, joined(parts)

    def _narrowed(self) -> Iterator[tuple[dict[str, Any], Rows]]:
        """A week's verdict does not hold for a part of it, so the part is judged by itself."""
        low_s, high_s = self._store.period_s
        by_station: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
        for entry in self._store.checks:
            if entry["start_time"] and _span_s(entry)[0] < high_s and _span_s(entry)[1] > low_s:
                by_station[entry["station"]].append(entry)
        for station, entries in by_station.items():
            spans = [_span_s(each) for each in entries]
            if all(first_s >= low_s - _SLACK_S and last_s <= high_s + _SLACK_S for first_s, last_s in spans):
                yield from self._stored(entries)
            elif again := self._judged_again(station, max(entries, key=lambda each: each["written"])):
                self.judged_again = True
                yield from again
            else:
                self.overhangs = True
                yield from self._stored(entries)

    def _judged_again(self, station: str, entry: dict[str, Any]) -> list[tuple[dict[str, Any], Rows]]:
        given = {each.name: entry["settings"].get(each.name) for each in fields(CheckSettings)}
        for name, time_s in zip(("since", "until"), self._store.period_s, strict=True):
            given[name] = datetime.fromtimestamp(time_s, UTC) if math.isfinite(time_s) else None
        try:
            settings = CheckSettings(**given)
        except SettingsError:
            # A site's own file of limits may be gone.
            return []
        inputs = [
            metered_input(self._store.folder.path, each.entries["meter"])
            for each in self._store.inputs
            if each.station == station and "meter" in each.entries
        ]
        fresh = entry | {"written": datetime.now(UTC).isoformat(), "limits_title": settings.profile().title}
        return [
            (fresh | {"span_s": (each.week.first_s, each.week.last_s)}, each.findings)
            for each in judging.judge_weeks(judging.plan(inputs, settings), settings, None, lambda _: None)
        ]

    def _add(self, entry: dict[str, Any], rows: Rows) -> None:
        self.verdict.add(rows)
        self.titles[rows["limits"][0]] = entry.get("limits_title") or rows["limits"][0]
        source = rows["source"][0]
        key = entry["station"] if entry["start_time"] else source or entry["source"]
        place = self.places.setdefault(key, Place(self._store.names.get(key, key)))
        failed = rows["verdict"] == "fail"
        place.failing.update(rows["channel"][failed].tolist())
        span_s = _span_s(entry) if entry["start_time"] else (-math.inf, math.inf)
        place.weeks.append(Week(span_s, entry["written"], _least(rows), bool(failed.any()), source is None))
        for quantity in _CHARTED:
            own = rows.take((rows["quantity"] == quantity) & np.isfinite(rows["margin_pct"]))
            if len(own) and (
                quantity not in place.tightest or _least(own) < _least(place.tightest[quantity])
            ):
                worst = int(own["margin_pct"].argmin())
                starts = own["period_start"].view(np.int64)
                same = (own["statistic"] == own["statistic"][worst]) & (starts == starts[worst])
                place.tightest[quantity] = own.take(same)

    def place_of(self, of: Input) -> Place | None:
        return self.places.get(of.source if of.origin_s is None else of.station)

    def weeks_of(self, of: Input) -> list[Week]:
        """Those that judged this input as it is stored now."""
        place, (first_s, last_s) = self.place_of(of), of.clock_span_s
        if place is None or "meter" not in of.entries:
            return []
        return [
            each
            for each in place.weeks
            if each.span_s[0] < last_s - _SLACK_S
            and each.span_s[1] > first_s + _SLACK_S
            and each.written >= of.entries["meter"]["written"]
        ]

    def place_name(self, finding: Finding) -> str:
        if np.isnat(finding["period_start"]) and finding["source"]:
            return self._store.names.get(finding["source"]) or str(finding["source"]).rpartition("/")[2]
        return str(finding["station"])


def period_of(finding: Finding) -> str:
    if np.isnat(finding["period_start"]):
        return ""
    return words.period(words.epoch_s(finding["period_start"]), words.epoch_s(finding["period_end"]))


def _least(rows: Rows) -> float:
    return float(np.fmin.reduce(rows["margin_pct"]))


def _span_s(entry: dict[str, Any]) -> Range:
    first_s, last_s = entry.get("span_s") or (
        datetime.fromisoformat(entry[key]).timestamp() for key in ("start_time", "end_time")
    )
    return first_s, last_s
