"""The rows of `findings`: one series' statistics against its limits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from harmonix.compliance.inputs import Doubt, Stretch
from harmonix.compliance.normalisation import CLAUSE_OF, assumed_bus_volts, volts_text
from harmonix.compliance.periods import PERIOD_S, TICK_S, Week
from harmonix.compliance.series import Pool, Series
from harmonix.formatting import duration_text
from harmonix.standards.limits import Profile, Row, Rule
from harmonix.tables import SCHEMAS, Rows, make_rows

Finding = dict[str, Any]

TOTAL_OF = {
    "harmonic_voltage": "voltage_thd",
    "harmonic_current": "current_tdd",
    "voltage_unbalance": "voltage_unbalance",
}
BEYOND_THE_RATE = "beyond what the sample rate carries"
ASSUMED_BUS = "if the bus is at most"
NO_SUPPLY = "dead, or no fundamental"

_BETWEEN_LINES = "measured between lines, where zero-sequence harmonics do not show"
_MIN_COVERED, _MIN_JUDGED = 0.95, 0.5
_DOUBTS = {
    Doubt.FLAGGED: "flagged by a dip, a swell or an interruption",
    Doubt.UNLOCKED: "not locked to its fundamental (see --reference)",
    Doubt.DEAD: NO_SUPPLY,
    Doubt.OFF_LEVEL: "far from the nominal voltage",
}


def not_assessed(quantity: str, reason: str, channel: str | None = None) -> Finding:
    return {"channel": channel, "quantity": quantity, "verdict": "not_assessed", "reason": reason}


def judge_series(series: Series, row: Row) -> Iterator[Finding]:
    gauge = series.gauge
    quantity = CLAUSE_OF[gauge.point.quantity]
    for rule in gauge.clause.rules:
        for period_s, interval, pool in series.periods(rule):
            common = {
                "channel": gauge.point.name,
                "unit": f"% of {gauge.clause.percent_of}",
                "period_s": period_s,
                "statistic": rule.statistic,
                "interval": interval,
                "intervals": pool.judged,
                "flagged_intervals": pool.left_out[Doubt.FLAGGED],
            }
            if not pool.judged:
                yield common | not_assessed(quantity, _why_empty(pool, rule), gauge.point.name)
                continue
            shortfall = _shortfall(rule, period_s, interval, pool)
            notes = [shortfall] if shortfall else []
            notes += [
                f"{count:,} left out: {_DOUBTS[doubt]}"
                for doubt, count in pool.left_out.items()
                if doubt != Doubt.FLAGGED
            ]
            notes += [_BETWEEN_LINES] * (len(gauge.point.phase or "") == 2)
            if volts := assumed_bus_volts(gauge.clause, gauge.settings):
                notes.append(f"{ASSUMED_BUS} {volts_text(volts)}")
            common |= {"basis": "indicative" if shortfall else "full", "reason": "; ".join(notes)}
            for finding in _against_limits(quantity, pool, rule, row, gauge.profile.strict):
                yield common | finding


def _against_limits(quantity: str, pool: Pool, rule: Rule, row: Row, strict: bool) -> Iterator[Finding]:
    lower, upper = pool.tail.percentile(rule.percentile)

    def exceeds(value: float, limit: float) -> bool:
        # Rounding in the last digits must not decide a value that lies on its limit.
        return value >= limit * (1 - 1e-9) if strict else value > limit * (1 + 1e-9)

    for column, plain_limit in [*row.orders.items(), *([(0, row.total)] if row.total else [])]:
        limit = round(plain_limit * rule.multiplier, 12)
        value = float(lower[column])
        finding: Finding = {
            "quantity": quantity if column else TOTAL_OF[quantity],
            "order": column or None,
            "limit": limit,
        }
        judged = finding | {"value": value, "margin_pct": 100 * (limit - value) / limit}
        if exceeds(value, limit):
            yield judged | {"verdict": "fail"}
        elif not exceeds(float(upper[column]), limit):
            yield judged | {"verdict": "pass"}
        else:
            reason = BEYOND_THE_RATE if column else f"it takes in orders {BEYOND_THE_RATE}"
            yield finding | {"verdict": "not_assessed", "basis": None, "reason": reason}


def _shortfall(rule: Rule, period_s: Stretch, interval: str, pool: Pool) -> str | None:
    """Why a verdict is only indicative, if it is."""
    asked_s = PERIOD_S[rule.period]
    if pool.covered_s < _MIN_COVERED * asked_s or period_s[1] - period_s[0] < asked_s - TICK_S:
        held = f"{duration_text(pool.covered_s)} of data, not a {rule.period}"
        return held + f", judged on {interval} values" * (interval != rule.interval)
    if interval != rule.interval:
        return f"no valid {rule.interval} value, so judged on {interval} values"
    return f"most of the {rule.period} is left out" if pool.judged_s < _MIN_JUDGED * asked_s else None


def _why_empty(pool: Pool, rule: Rule) -> str:
    if not pool.left_out:
        return f"the results hold no {rule.interval} values: run meter with --interval {rule.interval}"
    if set(pool.left_out) - {Doubt.FLAGGED} == {Doubt.DEAD}:
        return NO_SUPPLY
    return "every value is " + " or ".join(_DOUBTS[doubt] for doubt in sorted(pool.left_out))


def finding_rows(findings: list[Finding], week: Week, profile: Profile) -> Rows:
    columns: dict[str, Any] = {name: [each.get(name) for each in findings] for name in SCHEMAS["findings"]}
    periods_s = np.array([each.get("period_s", (week.first_s, week.last_s)) for each in findings])
    times = np.rint(periods_s * 1e6).astype("M8[us]") if week.has_clock else np.full((1, 2), "NaT", "M8[us]")
    columns |= {
        "source": week.inputs[0].source if len(week.inputs) == 1 else None,
        "station": week.station,
        "period_start": times[:, 0],
        "period_end": times[:, 1],
        "limits": profile.name,
    }
    return make_rows("findings", **columns)
