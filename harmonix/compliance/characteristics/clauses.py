"""The findings of the clauses whose limits are ranges."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from harmonix.compliance.characteristics import parts
from harmonix.compliance.characteristics.events import EventCounts
from harmonix.compliance.characteristics.gathering import SupplyLog
from harmonix.compliance.characteristics.parts import Parts, united
from harmonix.compliance.characteristics.supplies import Intervals, WeekSupply, grid_hz, supplies
from harmonix.compliance.findings import Finding, described, exceeds, not_assessed, qualified, why_empty
from harmonix.compliance.inputs import Exclusion, Measurand, Metered, SpanS
from harmonix.compliance.normalisation import VoltageNormaliser, volts_text
from harmonix.compliance.percentiles import ranked_at
from harmonix.compliance.periods import Week, seconds_within
from harmonix.compliance.reasons import Explanation, Reason, ReasonCode, because
from harmonix.compliance.series import MIN_HELD, PeriodCount, weights_of
from harmonix.compliance.settings import CheckSettings
from harmonix.dsp.mains import is_grid_frequency
from harmonix.formatting import duration_text, listed
from harmonix.logs import PLT_S, interval_s
from harmonix.standards.limits import Clause, Profile, Rule
from harmonix.standards.quantities import FLICKER, FREQUENCY, RAPID_CHANGES, VOLTAGE_VARIATIONS

# The least data outside events that gives a verdict. Our choice: one value of frequency, and the shortest
# time in which the flicker of a steady load shows.
MIN_DATA_S = {
    FREQUENCY.name: 10.0,
    VOLTAGE_VARIATIONS.name: 10.0,
    FLICKER.name: 60.0,
    RAPID_CHANGES.name: 10.0,
}
# A record of just that length loses a sample, or some rounding.
_DATA_SLACK_S = 0.02
_FAR_FROM_STATED = (ReasonCode.FAR_FROM_BUS_VOLTAGE, ReasonCode.FAR_FROM_NOMINAL_VOLTAGE)

Ranges = dict[str, dict[str, list[tuple[str, float | None, float | None]]]]
"""By quantity and channel: each rule's statistic, and its least and greatest value in V, Hz or Pst."""


@dataclass(frozen=True, kw_only=True)
class _Scale:
    """How a clause's limits and a channel's values come to the terms of a finding."""

    unit: str
    of_limit: float = 1.0
    of_value: float = 1.0
    ideal: float | None = None
    """The value with a margin of 100 %."""
    reasons: tuple[Reason, ...] = ()


class SupplyJudge:
    """Takes a week's inputs in order. Ask for the rest only after the last."""

    def __init__(self, week: Week, profile: Profile, settings: CheckSettings) -> None:
        self._week, self._profile, self._settings = week, profile, settings
        self._log = SupplyLog(week, profile.clauses)
        self._supplies: dict[WeekSupply, Explanation | None] = {}
        """With the reason why the limits do not suit it."""
        self.ranges: Ranges = {}

    def add(self, metered: Metered, lanes: Mapping[str, int]) -> None:
        self._log.add(metered, lanes)

    def finish(self) -> None:
        found = supplies(self._log, self._settings.bus_voltage)
        self._supplies = {each: self._refusal(each) for each in found}

    @property
    def suited(self) -> list[str]:
        """The live voltages whose level fits the limits."""
        return [name for each, why in self._supplies.items() if not why for name in each.typical_volts]

    def refusals(self) -> list[Explanation]:
        """Why no supply suits the limits, if none does."""
        return [] if self.suited else [why for why in self._supplies.values() if why][:1]

    def event_counts(self) -> dict[str, EventCounts]:
        """Of each supply that the limits suit, and whose events could have shown."""
        return {
            x.label: x.events
            for x, why in self._supplies.items()
            if (x.is_watched or x.events.events) and not why
        }

    def notes(self) -> Iterator[Explanation]:
        if self._log.older and self._supplies:
            names = listed(Path(each.source).name for each in self._log.older)
            yield because(ReasonCode.SOME_OLDER, names=names)

    def _refusal(self, supply: WeekSupply) -> Explanation | None:
        """One phase that fits is enough: the others are then off their level, and must fail."""
        whys = []
        for name, volts in supply.typical_volts.items():
            measurand = Measurand(name=name, quantity=VOLTAGE_VARIATIONS, phase=self._log.phases[name])
            clause = next(iter(self._profile.clauses.values()))
            normaliser = VoltageNormaliser(measurand, self._profile, clause, self._settings)
            if (why := normaliser.misfit(volts, supply.latest(name))) is None:
                return None
            whys.append(replace(why, channel=name))
        return whys[0] if whys else None

    def findings(self, clause: Clause) -> list[Finding]:
        name = clause.quantity.name
        stored = dict(self._log.parts_of(name)) if clause.quantity is not VOLTAGE_VARIATIONS else {}
        found = [x for each in self._supplies for x in self._judge_supply(clause, each, stored)]
        return found or [not_assessed(name, self._why_absent(clause))]

    def _why_absent(self, clause: Clause) -> Explanation:
        if self._log.older and not self._supplies:
            return because(ReasonCode.OLDER_RESULTS)
        if all(each.is_logged for each in self._week.inputs) and clause.quantity is not FREQUENCY:
            return because(ReasonCode.NOT_LOGGED)
        if not (self._supplies or self._log.has_voltage):
            return because(ReasonCode.NO_CHANNEL, side="voltage")
        if refusals := self.refusals():
            return replace(refusals[0], channel=None)
        spans_s = [span for each in self._week.inputs for span in each.spans]
        period_s = self._week.first_s, self._week.last_s
        too_short = _why_too_short(clause, _seconds(spans_s, period_s))
        return too_short or because(ReasonCode.NOT_RECORDED, needs=clause.quantity.needs)

    def _judge_supply(
        self, clause: Clause, supply: WeekSupply, stored: dict[str, Parts]
    ) -> Iterator[Finding]:
        quantity, why = clause.quantity, self._supplies[supply]
        names = [name for name in supply.names if name in self._log.tracks[quantity.name]]
        if quantity is RAPID_CHANGES:
            names = [supply.label] if supply.is_watched else []
        # A supply that is too low for its harmonics to be trusted must still fail.
        if quantity is VOLTAGE_VARIATIONS and why and why.reasons[0].code in _FAR_FROM_STATED:
            why = None if supply.nominal else why
        for name in names:
            if why or name in supply.dead:
                cause = replace(why, channel=None) if why else because(ReasonCode.DEAD)
                yield not_assessed(quantity.name, cause, name)
            elif quantity is RAPID_CHANGES:
                yield from self._judge_changes(clause, supply, stored)
            elif quantity is not VOLTAGE_VARIATIONS or name in supply.typical_volts:
                yield from self._judge_channel(clause, supply, name, stored.get(name, Parts.of([])))

    def _judge_channel(
        self, clause: Clause, supply: WeekSupply, name: str, stored: Parts
    ) -> Iterator[Finding]:
        quantity = clause.quantity
        if quantity is VOLTAGE_VARIATIONS:
            series = {"10min": supply.voltage(name)}
        elif quantity is FREQUENCY:
            series = {"10s": supply.frequency(name, stored)}
        else:
            series = {"10min": (pst := supply.pst(name, stored)), "2h": supply.plt(name, stored, pst)}
        track, spoilt = self._log.tracks[quantity.name][name], supply.disturbances
        data_s, events_s = united(track.spans_s), spoilt.brief_s + spoilt.onsets_s
        scale = self._scale(clause, supply, name, series[quantity.intervals[0]].whole)
        week_s = self._week.first_s, self._week.last_s
        why = _why_too_short(clause, _seconds_outside(data_s, events_s, week_s))
        scale = why or scale
        if isinstance(scale, Explanation):
            yield not_assessed(quantity.name, scale, name)
            return
        if not track.has_flags:
            scale = replace(scale, reasons=(*scale.reasons, Reason(ReasonCode.FLAGS_UNKNOWN)))
        for rule in clause.rules:
            found = []
            for period_s in self._periods(rule, data_s):
                judged = _Period(clause, rule, period_s, series, _seconds(data_s, period_s))
                why = _why_too_short(clause, _seconds_outside(data_s, events_s, period_s))
                found.append(judged.finding(name, scale, self._profile, why))
            if any(each["verdict"] != "not_assessed" for each in found):
                self._keep_range(quantity.name, name, rule, scale)
            yield from found

    def _keep_range(self, quantity: str, name: str, rule: Rule, scale: _Scale) -> None:
        low, high = (
            each * scale.of_limit / scale.of_value if math.isfinite(each) else None
            for each in (rule.lowest, rule.highest)
        )
        self.ranges.setdefault(quantity, {}).setdefault(name, []).append((rule.statistic, low, high))

    def _periods(self, rule: Rule, data_s: list[SpanS]) -> list[SpanS]:
        edges_s = self._week.edges_s(rule.period).tolist()
        return [each for each in pairwise(edges_s) if _seconds(data_s, each) > _DATA_SLACK_S]

    def _scale(self, clause: Clause, supply: WeekSupply, name: str, values: Parts) -> _Scale | Explanation:
        if clause.quantity is FREQUENCY:
            measured_hz = float(np.median(values.valid.values)) if len(values.valid) else 50.0
            hertz = supply.latest(name).nominal_hz or measured_hz
            hertz = grid_hz(measured_hz) if is_grid_frequency(hertz) else hertz
            return _Scale(unit="Hz", of_limit=hertz / 100 if clause.percent_of else 1.0, ideal=hertz)
        if not clause.percent_of:
            return _Scale(unit=clause.unit)
        if (nominal := supply.nominal) is None:
            return self._why_no_nominal(float(supply.typical_volts[name].max()))
        assumed = Reason.of(ReasonCode.ASSUMED_NOMINAL_VOLTAGE, level=volts_text(nominal.volts))
        return _Scale(
            unit=clause.unit,
            of_value=100 / nominal.volts,
            ideal=100.0,
            reasons=(assumed,) if nominal.is_assumed else (),
        )

    def _why_no_nominal(self, volts: float) -> Explanation:
        if bus := self._settings.bus_voltage:
            return because(ReasonCode.FAR_FROM_BUS_VOLTAGE, stated=f"{bus:g}", level=volts_text(volts))
        return because(ReasonCode.SETTING_NEEDED, settings="bus_voltage")

    def _judge_changes(
        self, clause: Clause, supply: WeekSupply, stored: dict[str, Parts]
    ) -> Iterator[Finding]:
        watched = [name for name in supply.names if name in stored]
        changes = Parts.of([stored[name].matrix for name in watched])
        tracks = self._log.tracks[RAPID_CHANGES.name]
        data_s = united([span for name in watched for span in tracks[name].spans_s])
        threshold_pct = max(each.rvc_threshold_pct for each in self._week.inputs)
        # No change is listed while a dip or a swell goes on, however long.
        events_s = [each[:2] for each in self._log.events if each.channel in supply.names]
        for rule in clause.rules:
            for period_s in self._periods(rule, data_s):
                own = changes.within(period_s)
                held = PeriodCount(
                    judged=len(own.valid),
                    judged_s=_seconds_outside(data_s, events_s, period_s),
                    covered_s=_seconds(data_s, period_s),
                    left_out=Counter(dict.fromkeys([Exclusion.FLAGGED], len(own) - len(own.valid))),
                )
                sizes = sorted(own.valid.values.tolist(), reverse=True)[rule.allowed :]
                finding = described(supply.label, clause.unit, rule, period_s, rule.interval, held)
                verdict = _against(rule, _Scale(unit=""), sizes[0] if sizes else 0.0, self._profile)
                why = _why_too_short(clause, held.judged_s)
                if not why and verdict["verdict"] == "pass" and rule.highest < threshold_pct:
                    why = because(ReasonCode.BELOW_THRESHOLD, level=f"{threshold_pct:g} %")
                if why:
                    yield finding | not_assessed(clause.quantity.name, why, supply.label)
                else:
                    basis = qualified(self._profile, rule, period_s, rule.interval, held)
                    yield finding | basis | verdict | {"quantity": clause.quantity.name}


class _Period:
    """The values that one rule is judged on in one period."""

    def __init__(
        self, clause: Clause, rule: Rule, period_s: SpanS, series: Mapping[str, Intervals], data_s: float
    ) -> None:
        self._clause, self._rule, self._period_s = clause, rule, period_s
        self._shortfalls: list[Reason] = []
        length_s, own = interval_s(rule.interval), series[rule.interval].within(period_s)
        values, counted, self._interval = own.judged, own, rule.interval
        if length_s == PLT_S and 0 < values.held_s < MIN_HELD * length_s:
            values = values.as_one(length_s, parts.long_term)
            self._shortfalls.append(Reason.of(ReasonCode.SHORT_PLT, held=duration_text(values.held_s)))
            if len((pst := series["10min"].within(period_s)).judged):
                counted, self._interval = pst, "10min"
        if own.needs_remainders:
            self._shortfalls.append(Reason.of(ReasonCode.PART_INTERVALS, interval=rule.interval))
        # A sliver at a file's end is no value of its own, which a rule for all values would make it.
        is_filled = values.duration_s >= min(MIN_DATA_S[clause.quantity.name], length_s) - _DATA_SLACK_S
        self._values = values[is_filled] if is_filled.any() else values
        if (longest_s := float(self._values.length_s.max(initial=0))) > length_s:
            step = duration_text(longest_s)
            self._shortfalls.append(Reason.of(ReasonCode.LONGER_INTERVAL, interval=step, asked=rule.interval))
        firsts = (exclusions := counted.left_out.exclusions) & -exclusions
        self._held = PeriodCount(
            judged=len(self._values if counted is own else counted.judged),
            judged_s=self._values.held_s,
            covered_s=min(own.whole.held_s, data_s),
            left_out=Counter(map(Exclusion, firsts.tolist())),
        )

    def finding(self, channel: str, scale: _Scale, profile: Profile, why: Explanation | None) -> Finding:
        rule, held, values, quantity = self._rule, self._held, self._values, self._clause.quantity
        common = described(channel, scale.unit, rule, self._period_s, self._interval, held)
        if not why and not held.judged:
            absent = because(ReasonCode.NOT_RECORDED, needs=quantity.needs)
            why = why_empty(held, rule) if held.left_out else absent
        if not why and quantity is FLICKER:
            why = _why_too_short(self._clause, held.judged_s)
        if why:
            return common | not_assessed(quantity.name, why, channel)
        levels = scale.of_value * values.values
        low, ideal, high = _range_of(rule, scale)
        excess = np.maximum((ideal - levels) / (ideal - low), (levels - ideal) / (high - ideal))
        if math.isinf(low) or math.isinf(high):
            excess = levels if math.isinf(low) else -levels
        weights = weights_of(values.duration_s / values.length_s)
        value = float(levels[ranked_at(excess, weights, rule.percentile or 100)])
        basis = qualified(profile, rule, self._period_s, rule.interval, held, self._shortfalls, scale.reasons)
        return common | basis | _against(rule, scale, value, profile) | {"quantity": quantity.name}


def _range_of(rule: Rule, scale: _Scale) -> tuple[float, float, float]:
    """The least value, the one that margins are measured from, and the greatest."""
    low, high = round(rule.lowest * scale.of_limit, 12), round(rule.highest * scale.of_limit, 12)
    if scale.ideal is not None and low < scale.ideal < high:
        return low, scale.ideal, high
    # With one side only, the margin comes out as a share of that limit.
    return low, 0.0 if math.isinf(low) else 2 * low if math.isinf(high) else (low + high) / 2, high


def _against(rule: Rule, scale: _Scale, value: float, profile: Profile) -> Finding:
    low, ideal, high = _range_of(rule, scale)
    limit = low if math.isinf(high) or (value < ideal and math.isfinite(low)) else high
    used = (value - ideal) / (limit - ideal)
    verdict = "fail" if exceeds(used, 1.0, strict=profile.strict) else "pass"
    return {"value": value, "limit": limit, "margin_pct": 100 * (1 - used), "verdict": verdict}


def _why_too_short(clause: Clause, held_s: float) -> Explanation | None:
    needed_s = MIN_DATA_S[clause.quantity.name]
    if held_s >= needed_s - _DATA_SLACK_S:
        return None
    return because(ReasonCode.TOO_SHORT, needed=duration_text(needed_s))


def _seconds(spans_s: list[SpanS], period_s: SpanS) -> float:
    first_s, last_s = np.reshape(united(spans_s), (-1, 2)).T
    return float(seconds_within([period_s], first_s, last_s).sum())


def _seconds_outside(data_s: list[SpanS], events_s: list[SpanS], period_s: SpanS) -> float:
    return _seconds(data_s + events_s, period_s) - _seconds(events_s, period_s)
