"""Judging one station's week."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harmonix.compliance.findings import NO_SUPPLY, Finding, finding_rows, judge_series, not_assessed
from harmonix.compliance.inputs import Chunk, Metered, Point, Stretch, Values
from harmonix.compliance.normalisation import (
    CLAUSE_OF,
    CurrentGauge,
    NotAssessedError,
    assumed_bus_volts,
    make_gauge,
    pick_row,
)
from harmonix.compliance.periods import SLACK_S, Claims, Week
from harmonix.compliance.series import LENGTHS, Series
from harmonix.compliance.settings import CheckSettings
from harmonix.standards.limits import Profile
from harmonix.tables import Rows

NOT_MEASURED = "harmonix does not judge this clause"
NEUTRAL = "the limits are for phases, not for a neutral or a residual"
_NO_VALUES = "it has no 10min or shorter values: samples are missing, or meter stored only 2h"
_ABSENT = {
    "voltage": "no channel is known to be a voltage; --circuit names one",
    "current": "no channel is known to be a current; --circuit names one",
    "unbalance": "it needs three live phases 120° apart, or two line voltages, that these limits apply to",
}


@dataclass(frozen=True, kw_only=True)
class Judged:
    week: Week
    findings: Rows
    refusals: tuple[str, ...]
    """Where a nominal value, or the limits' range, is far from every channel that it could be meant for."""
    notes: tuple[str, ...]


def judge_week(
    week: Week, profile: Profile, settings: CheckSettings, done: Callable[[], None] = lambda: None
) -> Judged:
    """`done` is called after each input."""
    judge = _Judge(week, profile, settings)
    for metered in week.inputs:
        judge.add(metered)
        done()
    return judge.finish()


class _Judge:
    def __init__(self, week: Week, profile: Profile, settings: CheckSettings) -> None:
        self._week, self._profile, self._settings = week, profile, settings
        self._series: dict[tuple[str, str], Series] = {}
        self._claims: defaultdict[tuple[str, str], Claims] = defaultdict(lambda: Claims(week))
        self._reasons: dict[str, str] = {}
        for quantity, name in CLAUSE_OF.items():
            try:
                if name in profile.clauses:
                    pick_row(profile.clauses[name], settings)
            except NotAssessedError as error:
                self._reasons[quantity] = str(error)
        self._unknown: dict[str, None] = {}
        self._repeats: list[str] = []
        self._rivals: dict[str, None] = {}
        self._openings: dict[Point, Values] = {}
        self._refusals: list[str] = []
        self._assessed: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, metered: Metered) -> None:
        week = self._week
        lost: dict[tuple[str, str], list[Stretch]] = {}
        for chunk in metered.chunks(
            (week.first_s, week.last_s), "voltage_unbalance" in self._profile.clauses
        ):
            point = chunk.point
            key = (point.quantity, point.name)
            if point.quantity == "other":
                self._unknown[point.name] = None
            if point.quantity == "voltage" and self._is_above_assumed_bus(chunk):
                self._reasons.setdefault("current", "give --bus-voltage")
            if CLAUSE_OF.get(point.quantity) not in self._profile.clauses:
                continue
            if key not in self._series:
                self._series[key] = Series(make_gauge(point, self._profile, self._settings), week)
            if key not in lost:
                lost[key] = self._claims[key].claim(metered.stretches)
                if self._contradicts(chunk):
                    self._rivals[Path(metered.source).name] = None
                    lost[key] = Claims(week).claim(metered.stretches)
            if chunk.interval in LENGTHS and point.phase != "N" and point.quantity not in self._reasons:
                self._series[key].add(chunk, metered, lost[key])
        held_s = sum(last - first for first, last in metered.stretches)
        if any(sum(last - first for first, last in each) > held_s - 2 * SLACK_S for each in lost.values()):
            self._repeats.append(Path(metered.source).name)

    def _is_above_assumed_bus(self, chunk: Chunk) -> bool:
        """Whether a voltage shows that stricter rows apply to the currents."""
        clause = self._profile.clauses.get("harmonic_current")
        if clause is None or not (top := assumed_bus_volts(clause, self._settings)):
            return False
        to_line = 1 if len(chunk.point.phase or "") == 2 else 3
        return bool((to_line * chunk.values.squares[:, 0] > (1.1 * top) ** 2).any())

    def _contradicts(self, chunk: Chunk) -> bool:
        """Whether an input opens on the very interval that the one before did, with other values.

        Recorders with unset clocks do that. Neither is then a copy that could be left out.
        """
        before, now = self._openings.get(chunk.point), chunk.values[:1]
        self._openings[chunk.point] = now
        if (
            not (before and now)
            or abs(before.first_s - now.first_s) + abs(before.last_s - now.last_s) > SLACK_S
        ):
            return False
        one, other = np.sqrt(before.squares[0]), np.sqrt(now.squares[0])
        least = 0.05 if chunk.point.quantity == "unbalance" else 5e-4 * one[0]
        return bool((np.abs(one - other) > least).any())

    def finish(self) -> Judged:
        findings = [
            finding
            for quantity, name in CLAUSE_OF.items()
            if name in self._profile.clauses
            for finding in self._judge_clause(quantity)
        ]
        findings += [not_assessed(name, NOT_MEASURED) for name in self._profile.not_measured]
        notes = []
        if self._repeats:
            notes.append(
                f"{_some(self._repeats)}: left out, because other files of this station cover the same time. "
                "If they are from another place, give each its own --station"
            )
        if self._rivals:
            notes.append(
                f"{_some(list(self._rivals))}: another file of this station has other values for the same "
                "time, so both are counted. Check their clocks, or give each its own --station"
            )
        if len(self._assessed["current"]) > 3:
            count = len(self._assessed["current"])
            notes.append(f"one --demand-current is applied to {count} currents; --channel picks one circuit")
        if self._unknown:
            notes.append(
                f"{_some(list(self._unknown))}: not judged, as neither voltage nor current; see --circuit"
            )
        rows = finding_rows(findings, self._week, self._profile)
        return Judged(week=self._week, findings=rows, refusals=tuple(self._refusals), notes=tuple(notes))

    def _judge_clause(self, quantity: str) -> Iterator[Finding]:
        name = CLAUSE_OF[quantity]
        members = [each for (kind, _), each in self._series.items() if kind == quantity]
        if quantity == "unbalance":
            members = [each for each in members if self._is_of_assessed_voltages(each.gauge.point)]
        if not members:
            yield not_assessed(name, self._reasons.get(quantity, _ABSENT[quantity]))
        refused = []
        for series in members:
            series.finish()
            channel = series.gauge.point.name
            reason = self._excuse(series, members)
            if reason is None and (reason := series.gauge.refusal()):
                refused.append(f"{channel}: {reason}")
            if reason:
                yield not_assessed(name, reason, channel)
                continue
            findings = list(judge_series(series, pick_row(series.gauge.clause, self._settings)))
            if any(each["verdict"] != "not_assessed" for each in findings):
                self._assessed[quantity].append(channel)
            yield from findings or [not_assessed(name, _NO_VALUES, channel)]
        if refused and not self._assessed[quantity]:
            self._refusals.append(refused[0])
            if quantity == "voltage" and self._settings.bus_voltage and self._picks_current_row():
                self._reasons.setdefault(
                    "current", "--bus-voltage, which picks the row, fits no voltage channel"
                )

    def _picks_current_row(self) -> bool:
        clause = self._profile.clauses.get("harmonic_current")
        return clause is not None and clause.needs_bus_voltage and "--bus-voltage" in self._refusals[-1]

    def _excuse(self, series: Series, members: list[Series]) -> str | None:
        """Why a channel is none of the limits' business."""
        gauge = series.gauge
        if gauge.point.phase == "N":
            return NEUTRAL
        if gauge.point.quantity in self._reasons:
            return self._reasons[gauge.point.quantity]
        if isinstance(gauge, CurrentGauge):
            if gauge.point.phase is None and any(
                each.gauge.point.phase not in (None, "N") for each in members
            ):
                return "it has no phase, beside currents that have; --circuit makes it a line current"
            if gauge.is_idle and any(pool.judged for _, _, pool in series.periods(gauge.clause.rules[0])):
                return NO_SUPPLY
        return None

    def _is_of_assessed_voltages(self, point: Point) -> bool:
        if "harmonic_voltage" not in self._profile.clauses:
            return True
        return any(f", {name}, " in f", {point.name}, " for name in self._assessed["voltage"])


def _some(names: list[str]) -> str:
    return ", ".join(names[:4]) + f" and {len(names) - 4:,} more" * (len(names) > 4)
