"""Judging metered inputs, a station's week at a time."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

from harmonix.channels.phase_sets import phase_sets
from harmonix.compliance.bookmarks import Bookmark
from harmonix.compliance.characteristics.clauses import Ranges, SupplyJudge
from harmonix.compliance.characteristics.events import EventCounts
from harmonix.compliance.findings import Finding, finding_rows, judge_series, not_assessed
from harmonix.compliance.inputs import Chunk, Metered
from harmonix.compliance.left_out import LeftOut
from harmonix.compliance.logged import with_shared_harmonics
from harmonix.compliance.lost_phases import PhaseWatch
from harmonix.compliance.normalisation import (
    MAX_OVERVOLTAGE,
    CurrentNormaliser,
    VoltageNormaliser,
    assumed_bus_volts,
    make_normaliser,
    pick_row,
)
from harmonix.compliance.overlaps import Claim, Lanes
from harmonix.compliance.periods import Week
from harmonix.compliance.reasons import Explanation, ReasonCode, because
from harmonix.compliance.series import WeekSeries
from harmonix.compliance.settings import CheckSettings
from harmonix.dsp.mains import is_grid_frequency
from harmonix.formatting import listed
from harmonix.recording import Channel
from harmonix.standards import shipped_profiles
from harmonix.standards.limits import Clause, Profile, Row
from harmonix.standards.quantities import HARMONIC_CURRENT, HARMONIC_VOLTAGE, HARMONICS_OF, JudgedQuantity
from harmonix.tables import Rows

_CURRENTS_IN_CIRCUIT = 3


@dataclass(frozen=True, kw_only=True)
class WeekResult:
    week: Week
    findings: Rows
    refusals: tuple[Explanation, ...]
    """Where a nominal value, or the limits' range, is far from every channel that it could be meant for."""
    notes: tuple[Explanation, ...]
    ranges: Ranges
    events: Mapping[str, EventCounts]
    """By supply, where the limits have them counted."""


def judge_weeks(
    weeks: list[Week], settings: CheckSettings, progress: Callable[[float], None] = lambda _: None
) -> Iterator[WeekResult]:
    profile = settings.profile()
    total, done = sum(len(week.inputs) for week in weeks), count(1)
    for week in weeks:
        yield judge_week(week, profile, settings, lambda: progress(next(done) / total))


def judge_week(
    week: Week,
    profile: Profile,
    settings: CheckSettings,
    done: Callable[[], None],
    bookmark: Bookmark | None = None,
) -> WeekResult:
    """`done` is called after each input."""
    first, judge = (bookmark and bookmark.resume()) or (0, _Judge(week, profile, settings))
    inputs = with_shared_harmonics(week.inputs, (week.first_s, week.last_s))
    for number in range(first, len(inputs)):
        if bookmark:
            bookmark.offer(number, judge)
        judge.add(inputs[number])
        done()
    return judge.finish()


class _Judge:
    """What `add` gathers goes into bookmarks: it holds no function, and nothing drawn from the week's end."""

    def __init__(self, week: Week, profile: Profile, settings: CheckSettings) -> None:
        self._week, self._profile, self._settings = week, profile, settings
        self._series: dict[tuple[str, str], WeekSeries] = {}
        self._lanes: defaultdict[tuple[str, str], Lanes] = defaultdict(partial(Lanes, week))
        self._count = 0
        self._phases = PhaseWatch(week)
        self._left_out = LeftOut(week)
        self._is_for_grids = os.fspath(settings.limits) in shipped_profiles()
        self._rows = {
            name: pick_row(clause, settings) for name, clause in profile.clauses.items() if clause.rows
        }
        """Each clause's limits, or why it cannot be assessed."""
        has_ranges = len(self._rows) < len(profile.clauses)
        self._supply = SupplyJudge(week, profile, settings) if has_ranges or profile.counts_events else None
        self._unknown: dict[str, None] = {}
        self._refusals: list[Explanation] = []
        self._assessed: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, metered: Metered) -> None:
        week, clauses = self._week, self._profile.clauses
        self._count += 1
        if self._is_for_grids and not is_grid_frequency(metered.nominal_hz):
            self._left_out.other_frequency(metered)
            return
        claims: dict[tuple[str, str], tuple[str, Claim]] = {}
        for chunk in metered.chunks((week.first_s, week.last_s), [x.quantity for x in clauses.values()]):
            measurand, quantity = chunk.measurand, chunk.measurand.quantity
            self._left_out.add_chunk(metered, chunk)
            if quantity is HARMONIC_VOLTAGE:
                self._phases.add(chunk)
            if quantity is None:
                self._unknown[measurand.name] = None
            if quantity is HARMONIC_VOLTAGE and self._is_above_assumed_bus(chunk):
                self._rule_out_currents(because(ReasonCode.SETTING_NEEDED, settings="bus_voltage"))
            # The supply's clauses go by the lanes of the harmonics, which tell copies best.
            if quantity is None or not (
                quantity.name in clauses or (self._supply and quantity is HARMONIC_VOLTAGE)
            ):
                continue
            key = (quantity.name, measurand.name)
            if key not in self._series and quantity.name in clauses:
                normaliser = make_normaliser(measurand, self._profile, clauses[quantity.name], self._settings)
                self._series[key] = WeekSeries(normaliser, week)
            if key not in claims:
                is_suspect = metered.in_clock_change or any(each.is_contested for _, each in claims.values())
                claim = self._lanes[key].claim(metered, chunk.interval, chunk.values, is_suspect=is_suspect)
                claims[key] = chunk.interval, claim
            first_interval, claim = claims[key]
            if chunk.interval == first_interval:
                self._lanes[key].remember(
                    claim.lane, chunk.interval, chunk.values, week.starts_s[self._count :]
                )
            has_limits = measurand.phase != "N" and isinstance(self._rows.get(quantity.name), Row)
            if has_limits and chunk.interval in quantity.intervals:
                self._series[key].add(chunk, metered, claim.lost, claim.lane)
        self._left_out.add_claims(metered, [each for _, each in claims.values()])
        if self._supply:
            voltages = ((key[1], x.lane) for key, (_, x) in claims.items() if key[0] == HARMONIC_VOLTAGE.name)
            self._supply.add(metered, dict(voltages))

    def _rule_out_currents(self, why: Explanation) -> None:
        if isinstance(self._rows[HARMONIC_CURRENT.name], Row):
            self._rows[HARMONIC_CURRENT.name] = why

    def _is_above_assumed_bus(self, chunk: Chunk) -> bool:
        """Whether a voltage shows that stricter rows apply to the currents."""
        clause = self._profile.clauses.get(HARMONIC_CURRENT.name)
        if clause is None or not (top := assumed_bus_volts(clause, self._settings)):
            return False
        to_line = 1 if chunk.measurand.is_between_lines else 3
        return bool((to_line * chunk.values.squares[:, 0] > (MAX_OVERVOLTAGE * top) ** 2).any())

    def finish(self) -> WeekResult:
        if supply := self._supply:
            supply.finish()
            if HARMONIC_VOLTAGE.name not in self._profile.clauses:
                self._refusals += supply.refusals()
        findings = [each for clause in self._profile.clauses.values() for each in self._judge_clause(clause)]
        if any(each.quantity.measured_on == "voltage" for each in self._profile.clauses.values()):
            bus_volts = self._settings.bus_voltage
            stated = self._week.inputs[-1].nominal_volts or (bus_volts and bus_volts / math.sqrt(3))
            findings += self._phases.findings(stated)
        findings += [
            not_assessed(name, because(ReasonCode.NOT_JUDGED)) for name in self._profile.not_measured
        ]
        rows = finding_rows(findings, self._week, self._profile)
        return WeekResult(
            week=self._week,
            findings=rows,
            refusals=tuple(self._refusals),
            notes=(*self._notes(), *(supply.notes() if supply else ())),
            ranges=supply.ranges if supply else {},
            events=supply.event_counts() if supply and self._profile.counts_events else {},
        )

    def _notes(self) -> Iterator[Explanation]:
        if self._series and (why := self._left_out.why_other_frequency(self._profile.name)):
            yield why
        yield from self._left_out.notes()
        if len(currents := self._assessed[HARMONIC_CURRENT.name]) > _CURRENTS_IN_CIRCUIT:
            yield because(ReasonCode.SEVERAL_CIRCUITS, count=str(len(currents)))
        if self._unknown:
            yield because(ReasonCode.UNKNOWN_CHANNELS, names=listed(self._unknown))

    def _judge_clause(self, clause: Clause) -> Iterator[Finding]:
        quantity = clause.quantity
        if self._supply and not clause.rows:
            other = None if self._lanes else self._left_out.why_other_frequency(self._profile.name)
            yield from [not_assessed(quantity.name, other)] if other else self._supply.findings(clause)
            return
        name, row = quantity.name, self._rows[quantity.name]
        members = [
            each for key, each in self._series.items() if key[0] == name and self._applies(quantity, key[1])
        ]
        if not self._series and (other := self._left_out.why_other_frequency(self._profile.name)):
            yield not_assessed(name, other)
        elif not members:
            yield not_assessed(name, _absent(quantity, self._week) if isinstance(row, Row) else row)
        refused, confirmed = [], _beside_a_fitting_phase(members)
        for series in members:
            series.finish()
            channel = series.normaliser.measurand.name
            if series.normaliser.measurand.phase == "N":
                yield not_assessed(name, because(ReasonCode.NEUTRAL), channel)
            elif not isinstance(row, Row):
                yield not_assessed(name, row, channel)
            elif why := _why_no_line_current(series, members):
                yield not_assessed(name, why, channel)
            elif channel not in confirmed and (why := series.normaliser.refusal()):
                refused.append(replace(why, channel=channel))
                yield not_assessed(name, why, channel)
            else:
                findings = list(judge_series(series, row))
                if any(each["verdict"] != "not_assessed" for each in findings):
                    self._assessed[name].append(channel)
                yield from findings or [not_assessed(name, because(ReasonCode.NO_VALUES), channel)]
        if refused and not (self._assessed[name] or confirmed):
            self._refusals.append(refused[0])
            currents = self._profile.clauses.get(HARMONIC_CURRENT.name)
            if currents and currents.needs_bus_voltage and refused[0].find(ReasonCode.FAR_FROM_BUS_VOLTAGE):
                self._rule_out_currents(because(ReasonCode.ROW_UNCONFIRMED))

    def _applies(self, quantity: JudgedQuantity, channels: str) -> bool:
        """Limits that do not suit a channel's harmonics do not suit its other quantities either."""
        harmonics = HARMONICS_OF[quantity.measured_on].name
        if quantity.form == "distortion" or not (self._supply or harmonics in self._profile.clauses):
            return True
        suited = [*self._assessed[harmonics], *(self._supply.suited if self._supply else ())]
        return any(f", {name}, " in f", {channels}, " for name in suited)


def _beside_a_fitting_phase(members: list[WeekSeries]) -> set[str]:
    """Their ratio and the stated voltage are right, so a level that is far off is the supply's own."""
    voltages = [each.normaliser for each in members if isinstance(each.normaliser, VoltageNormaliser)]
    channels = [Channel(name=x.measurand.name, quantity="voltage", phase=x.measurand.phase) for x in voltages]
    sets = (
        each for each in phase_sets(channels, range(len(channels))) if any(voltages[at].fits for at in each)
    )
    return {channels[at].name for each in sets for at in each}


def _absent(quantity: JudgedQuantity, week: Week) -> Explanation:
    if all(each.is_logged for each in week.inputs):
        return because(ReasonCode.NOT_LOGGED)
    if quantity.has_orders:
        return because(ReasonCode.NO_CHANNEL, side=quantity.measured_on)
    return because(ReasonCode.NOT_RECORDED, needs=quantity.needs)


def _why_no_line_current(series: WeekSeries, members: list[WeekSeries]) -> Explanation | None:
    normaliser = series.normaliser
    if not isinstance(normaliser, CurrentNormaliser):
        return None
    phases = {each.normaliser.measurand.phase for each in members}
    if normaliser.measurand.phase is None and phases - {None, "N"}:
        return because(ReasonCode.NO_PHASE)
    if normaliser.is_idle and any(held.judged for _, _, held in series.periods(normaliser.clause.rules[0])):
        return because(ReasonCode.DEAD)
    return None
