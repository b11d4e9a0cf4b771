"""The findings of `check`, gathered by place: a station, or a file with no clock."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np

from harmonix.compliance.characteristics.clauses import Ranges
from harmonix.compliance.findings import Finding
from harmonix.compliance.stored import (
    CheckEntry,
    WeekFindings,
    findings_within,
    judged_span_s,
    stored_findings,
)
from harmonix.compliance.verdict import Verdict
from harmonix.formatting import period_text
from harmonix.report.store import Input, Range, Store, epoch_s
from harmonix.results.layout import input_key
from harmonix.standards.quantities import HARMONICS_OF
from harmonix.tables import Rows

_SLACK_S = 1e-3


@dataclass
class JudgedWeek:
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
    weeks: list[JudgedWeek] = field(default_factory=list)
    failing: set[str] = field(default_factory=set)
    """Channels."""
    tightest: dict[str, Rows] = field(default_factory=dict)
    """For each kind of harmonic, all orders and channels of the rule and period with the least margin."""
    ranges: Ranges = field(default_factory=dict)
    """What its voltage, frequency and flicker were held to."""
    bus_volts: float | None = None

    @property
    def margin_pct(self) -> float:
        """The least of any harmonic."""
        return min(map(_min_margin, self.tightest.values()), default=math.inf)


class Limits:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.verdict = Verdict()
        self.places: dict[str, Place] = {}
        self.titles: dict[str, str] = {}
        """Of each set of limits, by the name that findings give it."""
        self.notes: dict[str, None] = {}
        """What those say of themselves."""
        self.judged_again = False
        self.overhangs = False
        """Some findings cover more than the report's period."""
        if store.is_narrowed:
            metered = [each.entries["meter"] for each in store.inputs if "meter" in each.entries]
            weeks = findings_within(store.folder, store.checks, metered, store.period_s)
        else:
            weeks = stored_findings(store.folder, store.checks)
        for week in weeks:
            self._add(week)

    def _add(self, week: WeekFindings) -> None:
        entry, rows = week.entry, week.findings
        self.judged_again |= week.is_judged_again
        self.overhangs |= week.overhangs
        self.verdict.add(rows)
        self.titles[rows["limits"][0]] = entry.get("limits_title") or rows["limits"][0]
        source = rows["source"][0]
        key: str = entry["station"] if entry["start_time"] else _recording_of(entry, source)
        place = self.places.setdefault(key, Place(self._store.names.get(key, key)))
        self.notes.update(dict.fromkeys(filter(None, [entry.get("limits_note")])))
        place.bus_volts = entry["settings"].get("bus_voltage")
        for quantity, by_channel in entry.get("ranges", {}).items():
            place.ranges.setdefault(quantity, {}).update(by_channel)
        failed = rows["verdict"] == "fail"
        place.failing.update(rows["channel"][failed].tolist())
        span_s = judged_span_s(entry)
        place.weeks.append(
            JudgedWeek(span_s, entry["written"], _min_margin(rows), bool(failed.any()), source is None)
        )
        for quantity in (each.name for each in HARMONICS_OF.values()):
            own = rows.take((rows["quantity"] == quantity) & np.isfinite(rows["margin_pct"]))
            if len(own) and (
                quantity not in place.tightest or _min_margin(own) < _min_margin(place.tightest[quantity])
            ):
                worst = int(own["margin_pct"].argmin())
                starts = own["period_start"].view(np.int64)
                same = (own["statistic"] == own["statistic"][worst]) & (starts == starts[worst])
                place.tightest[quantity] = own.take(same)

    def place_of(self, of: Input) -> Place | None:
        return self.places.get(of.recording if of.origin_s is None else of.station)

    def weeks_of(self, of: Input) -> list[JudgedWeek]:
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
            return self._store.names.get(finding["source"]) or PurePath(finding["source"]).name
        return str(finding["station"])


def _recording_of(entry: CheckEntry, source: str | None) -> str:
    """Format 1 does not say, and has one recording under each source."""
    return entry.get("recording_judged") or input_key(source or entry["source"])


def period_of(finding: Finding) -> str:
    if np.isnat(finding["period_start"]):
        return ""
    return period_text(epoch_s(finding["period_start"]), epoch_s(finding["period_end"]))


def _min_margin(rows: Rows) -> float:
    return float(np.fmin.reduce(rows["margin_pct"]))
