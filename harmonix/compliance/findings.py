"""The rows of `findings`: one series' statistics against its limits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from harmonix.compliance.inputs import Exclusion, SpanS
from harmonix.compliance.normalisation import VoltageNormaliser, assumptions
from harmonix.compliance.periods import PERIOD_S, TICK_S, Week
from harmonix.compliance.reasons import Explanation, Reason, ReasonCode, because
from harmonix.compliance.series import PeriodCount, PeriodValues, WeekSeries
from harmonix.formatting import duration_text
from harmonix.standards.limits import Profile, Row, Rule
from harmonix.standards.quantities import JudgedQuantity
from harmonix.tables import SCHEMAS, Rows, make_rows

Finding = dict[str, Any]
"""A row of `findings`. In memory it also has `why`, the `Explanation` behind `reason` and `reason_code`."""

# The shares of a period that a full verdict needs to be covered, and to be valid. The standards that we have
# seen give none, so they are our choice, and docs/check.md states them.
_MIN_COVERED, _MIN_JUDGED = 0.95, 0.5
# Rounding in the last digits must not decide a value that lies on its limit.
_ROUNDING = 1e-9
_EXCLUDED = {
    Exclusion.FLAGGED: ("flagged by a dip, a swell or an interruption", None),
    Exclusion.UNLOCKED: ("not locked to its fundamental", ReasonCode.SOME_UNLOCKED),
    Exclusion.DEAD: ("dead, or no fundamental", ReasonCode.SOME_DEAD),
    Exclusion.OFF_LEVEL: ("far from the nominal voltage", ReasonCode.SOME_OFF_LEVEL),
}


def not_assessed(quantity: str, why: Explanation, channel: str | None = None) -> Finding:
    return {"channel": channel, "quantity": quantity, "verdict": "not_assessed", "why": why}


def judge_series(series: WeekSeries, row: Row) -> Iterator[Finding]:
    normaliser = series.normaliser
    clause, measurand, profile = normaliser.clause, normaliser.measurand, normaliser.profile
    remarks = [Reason(ReasonCode.BETWEEN_LINES)] if measurand.is_between_lines else []
    remarks += assumptions(clause, normaliser.settings)
    if not series.has_flags:
        remarks.append(Reason(ReasonCode.FLAGS_UNKNOWN))
    if isinstance(normaliser, VoltageNormaliser) and normaliser.is_level_unknown:
        remarks.append(Reason(ReasonCode.LEVEL_UNKNOWN))
    for rule in clause.rules:
        for period_s, interval, held in series.periods(rule):
            common = described(measurand.name, clause.unit, rule, period_s, interval, held)
            if not held.judged:
                yield common | not_assessed(
                    clause.quantity.name, why_empty(held, rule, is_logged=series.is_logged), measurand.name
                )
                continue
            common |= qualified(profile, rule, period_s, interval, held, remarks=remarks)
            for finding in _against_limits(clause.quantity, held, rule, row, profile.strict):
                is_lacking = series.is_logged and finding["verdict"] == "not_assessed"
                is_lacking &= np.isfinite(finding["limit"])
                yield common | finding | ({"why": because(ReasonCode.NOT_LOGGED)} if is_lacking else {})


def described(
    channel: str, unit: str, rule: Rule, period_s: SpanS, interval: str, held: PeriodCount
) -> Finding:
    """What a finding is of."""
    return {
        "channel": channel,
        "unit": unit,
        "period_s": period_s,
        "statistic": rule.statistic,
        "interval": interval,
        "intervals": held.judged,
        "flagged_intervals": held.left_out[Exclusion.FLAGGED],
    }


def qualified(
    profile: Profile,
    rule: Rule,
    period_s: SpanS,
    interval: str,
    held: PeriodCount,
    shortfalls: Sequence[Reason] = (),
    remarks: Sequence[Reason] = (),
) -> Finding:
    """A judged finding's basis and reasons. `shortfalls` make it indicative, and `remarks` do not."""
    reasons = [*_shortfall(rule, period_s, interval, held), *shortfalls]
    if profile.is_indicative:
        reasons.append(Reason(ReasonCode.PRE_COMPLIANCE))
    basis = "indicative" if reasons else "full"
    for exclusion, count in sorted(held.left_out.items()):
        if code := _EXCLUDED[exclusion][1]:
            reasons.append(Reason.of(code, count=f"{count:,}"))
    return {"basis": basis, "why": Explanation((*reasons, *remarks))}


def exceeds(value: float, limit: float, *, strict: bool) -> bool:
    return value >= limit * (1 - _ROUNDING) if strict else value > limit * (1 + _ROUNDING)


def _against_limits(
    quantity: JudgedQuantity, held: PeriodValues, rule: Rule, row: Row, strict: bool
) -> Iterator[Finding]:
    lower, upper = held.tail.mean() if rule.percentile is None else held.tail.percentile(rule.percentile)
    for column, plain_limit in [*row.orders.items(), *([(0, row.total)] if row.total else [])]:
        limit = round(plain_limit * rule.multiplier, 12)
        value = float(lower[column])
        finding: Finding = {
            "quantity": quantity.name if column else quantity.total or quantity.name,
            "order": column or None,
            "limit": limit,
        }
        judged = finding | {"value": value, "margin_pct": 100 * (limit - value) / limit}
        if np.isnan(limit):
            why = because(ReasonCode.LIMIT_UNCONFIRMED, order=str(column))
            yield finding | {"verdict": "not_assessed", "basis": None, "why": why}
        elif exceeds(value, limit, strict=strict):
            yield judged | {"verdict": "fail"}
        elif not exceeds(float(upper[column]), limit, strict=strict):
            yield judged | {"verdict": "pass"}
        else:
            why = because(ReasonCode.BEYOND_RATE if column else ReasonCode.TOTAL_BEYOND_RATE)
            yield finding | {"verdict": "not_assessed", "basis": None, "why": why}


def _shortfall(rule: Rule, period_s: SpanS, interval: str, held: PeriodCount) -> Iterator[Reason]:
    """Why a verdict is only indicative, if it is."""
    asked_s = PERIOD_S[rule.period]
    if rule.period == "record":
        yield from (
            [Reason.of(ReasonCode.SHORTER_INTERVAL, interval=interval)] if interval != rule.interval else []
        )
    elif held.covered_s < _MIN_COVERED * asked_s or period_s[1] - period_s[0] < asked_s - TICK_S:
        yield Reason.of(ReasonCode.SHORT_PERIOD, held=duration_text(held.covered_s), period=rule.period)
        if interval != rule.interval:
            yield Reason.of(ReasonCode.SHORTER_INTERVAL, interval=interval)
    elif interval != rule.interval:
        yield Reason.of(ReasonCode.NO_VALID_INTERVAL, asked=rule.interval, interval=interval)
    elif held.judged_s < _MIN_JUDGED * asked_s:
        yield Reason.of(ReasonCode.MOSTLY_LEFT_OUT, period=rule.period)


def why_empty(held: PeriodCount, rule: Rule, *, is_logged: bool = False) -> Explanation:
    if not held.left_out:
        code = ReasonCode.INTERVAL_NOT_LOGGED if is_logged else ReasonCode.INTERVAL_NOT_STORED
        return because(code, interval=rule.interval)
    if set(held.left_out) - {Exclusion.FLAGGED} == {Exclusion.DEAD}:
        return because(ReasonCode.DEAD)
    code = ReasonCode.NEVER_LOCKED if Exclusion.UNLOCKED in held.left_out else ReasonCode.ALL_LEFT_OUT
    return because(code, causes=" or ".join(_EXCLUDED[each][0] for each in sorted(held.left_out)))


def finding_rows(findings: list[Finding], week: Week, profile: Profile) -> Rows:
    columns: dict[str, Any] = {name: [each.get(name) for each in findings] for name in SCHEMAS["findings"]}
    periods_s = np.array([each.get("period_s", (week.first_s, week.last_s)) for each in findings])
    times = np.rint(periods_s * 1e6).astype("M8[us]") if week.has_clock else np.full((1, 2), "NaT", "M8[us]")
    whys = [each["why"] for each in findings]
    sentences = {why: str(why) for why in set(whys)}
    columns |= {
        "source": week.inputs[0].source if len(week.inputs) == 1 else None,
        "station": week.station,
        "period_start": times[:, 0],
        "period_end": times[:, 1],
        "limits": profile.name,
        "reason": [sentences[why] for why in whys],
        "reason_code": [";".join(each.code for each in why.reasons) for why in whys],
    }
    return explained(make_rows("findings", **columns), whys)


def explained(findings: Rows, whys: list[Explanation]) -> Rows:
    return Rows(findings.table, {**findings.columns, "why": np.array(whys, object)})


def each_finding(findings: Rows) -> Iterator[Finding]:
    """With numpy's scalars, so that a time that is null can be tested."""
    columns = findings.columns
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
