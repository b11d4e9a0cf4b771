"""What findings come to: each clause's verdict and scope, the smallest margins, and what was left."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harmonix.compliance.findings import Finding, each_finding
from harmonix.compliance.lost_phases import LOST_PHASE
from harmonix.compliance.reasons import Explanation, ReasonCode
from harmonix.formatting import listed
from harmonix.standards.quantities import FLICKER, HARMONIC_CURRENT, QUANTITY_OF
from harmonix.tables import Rows

_MAX_KEPT = 200
_ASSUMING = (
    ReasonCode.ASSUMED_BUS_VOLTAGE,
    ReasonCode.ASSUMED_NOMINAL_VOLTAGE,
    ReasonCode.ASSUMED_RATED_CURRENT,
    ReasonCode.FLAGS_UNKNOWN,
    ReasonCode.LEVEL_UNKNOWN,
)
_LEAVING_OUT = (ReasonCode.SOME_UNLOCKED, ReasonCode.SOME_DEAD, ReasonCode.SOME_OFF_LEVEL)


@dataclass(frozen=True, kw_only=True)
class Scope:
    """The verdict on one clause."""

    name: str
    """Such as `harmonic voltage`."""
    verdict: str
    caveats: tuple[str, ...]
    """Such as `indicative`, or `orders below 10 only`."""
    is_indicative: bool

    def __str__(self) -> str:
        caveats = f" ({'; '.join(self.caveats)})" if self.caveats else ""
        return f"{self.name}: {self.verdict.replace('_', ' ')}{caveats}"


@dataclass
class _ClauseTotals:
    bases: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """Those of each verdict."""
    assumptions: set[str] = field(default_factory=set)
    lowest_order_left: float = np.inf
    orders_unlogged: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    """By channel."""
    with_orders: set[str] = field(default_factory=set)
    """The channels that have an order judged."""
    totals_left: set[str] = field(default_factory=set)
    channels_left: dict[str, None] = field(default_factory=dict)


class Verdict:
    """Takes rows of `findings`, of one station or of many, and keeps totals."""

    def __init__(self, findings: Iterable[Rows] = ()) -> None:
        self.counts = {"pass": 0, "fail": 0, "not_assessed": 0}
        self.not_measured: dict[str, None] = {}
        """The clauses that harmonix does not judge, by name."""
        self._totals: defaultdict[str, _ClauseTotals] = defaultdict(_ClauseTotals)
        self._reasons: defaultdict[tuple[str, Explanation], dict[str, None]] = defaultdict(dict)
        self._left_out: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._most_flagged: Finding | None = None
        self._closest: dict[tuple[Any, ...], Finding] = {}
        for rows in findings:
            self.add(rows)

    def add(self, rows: Rows) -> None:
        for finding in each_finding(rows):
            self.counts[finding["verdict"]] += 1
            if finding["why"].find(ReasonCode.NOT_JUDGED):
                self.not_measured[_spelled(finding["quantity"])] = None
                continue
            quantity = QUANTITY_OF.get(finding["quantity"])
            clause = _spelled(quantity.name if quantity else finding["quantity"])
            if finding["verdict"] == "not_assessed":
                self._add_unjudged(clause, finding)
                continue
            self._add_left_out(finding)
            if np.isfinite(finding["order"]):
                self._totals[clause].with_orders.add(finding["channel"])
            self._totals[clause].bases[finding["verdict"]].add(finding["basis"])
            self._totals[clause].assumptions.update(
                x.cause for x in finding["why"].reasons if x.code in _ASSUMING
            )
            place = finding["source"] if np.isnat(finding["period_start"]) else finding["station"]
            key = (place, finding["channel"], subject(finding), finding["quantity"])
            if key not in self._closest or finding["margin_pct"] < self._closest[key]["margin_pct"]:
                self._closest[key] = finding
        self._closest = dict(
            sorted(self._closest.items(), key=lambda pair: pair[1]["margin_pct"])[:_MAX_KEPT]
        )

    def _add_left_out(self, finding: Finding) -> None:
        if finding["flagged_intervals"] > 0 and _flagged_share(finding) > _flagged_share(self._most_flagged):
            self._most_flagged = finding
        for reason in finding["why"].reasons:
            if reason.code in _LEAVING_OUT:
                self._left_out[f"{finding['interval']} values, {reason.cause}"][finding["channel"]] = None

    def left_out(self) -> list[str]:
        """What the findings that were judged do not rest on, in words."""
        notes = [f"on {listed(channels, 3)}, of the {cause}" for cause, channels in self._left_out.items()]
        if (most := self._most_flagged) is not None:
            flagged = most["flagged_intervals"]
            share = f"{flagged:,.0f} of {flagged + most['intervals']:,.0f} values of {most['interval']}"
            notes.insert(0, f"flagged by events, and left out: up to {share}, on {most['channel']}")
        return notes

    def _add_unjudged(self, clause: str, finding: Finding) -> None:
        totals, why = self._totals[clause], finding["why"]
        if why.find(ReasonCode.BEYOND_RATE):
            totals.lowest_order_left = min(totals.lowest_order_left, finding["order"])
        elif why.find(ReasonCode.NOT_LOGGED) and np.isfinite(finding["order"]):
            totals.orders_unlogged[finding["channel"]].add(int(finding["order"]))
        elif why.find(ReasonCode.TOTAL_BEYOND_RATE) or (
            why.find(ReasonCode.NOT_LOGGED) and finding["limit"] > 0
        ):
            totals.totals_left.add(subject(finding))
        else:
            channels = {finding["channel"]: None} if finding["channel"] else {}
            self._reasons[clause, why].update(channels)
            if why.find(ReasonCode.LIMIT_UNCONFIRMED):
                totals.totals_left.add(subject(finding))
            elif not why.find(ReasonCode.NEUTRAL):
                totals.channels_left.update(channels)

    @property
    def overall(self) -> str:
        """`fail` if anything fails, `pass` if all that was judged passes, `not_assessed` if nothing was."""
        return next((each for each in ("fail", "pass") if self.counts[each]), "not_assessed")

    def scopes(self) -> list[Scope]:
        """Failures first, and what was not assessed last."""
        scopes = [_scope(name, totals) for name, totals in self._totals.items()]
        return sorted(scopes, key=lambda each: ("fail", "pass", "not_assessed").index(each.verdict))

    def smallest_margins(self, count: int = 10) -> list[Finding]:
        """For each channel and order its worst finding of any rule and period; the worst of those first."""
        return list(self._closest.values())[:count]

    def reasons(self) -> list[tuple[str, Explanation, list[str]]]:
        """What was not assessed, other than for the sample rate: the clause, the reason and the channels."""
        return [(clause, reason, list(channels)) for (clause, reason), channels in self._reasons.items()]

    @property
    def first_reason(self) -> Explanation:
        return next((why for _, why in self._reasons), Explanation())

    def nothing_assessed(self) -> str:
        """The error where `overall` is `not_assessed`."""
        return ": ".join(filter(None, ["nothing could be assessed", str(self.first_reason)]))


def _flagged_share(finding: Finding | None) -> float:
    if finding is None:
        return 0.0
    return float(finding["flagged_intervals"] / (finding["flagged_intervals"] + finding["intervals"]))


def subject(finding: Finding) -> str:
    """Such as `order 5`, `THD` or `unbalance`."""
    if np.isfinite(finding["order"]):
        return f"order {finding['order']:.0f}"
    quantity = QUANTITY_OF.get(finding["quantity"])
    if quantity is FLICKER:
        return "Plt" if str(finding["statistic"]).endswith("2h") else "Pst"
    if quantity is HARMONIC_CURRENT and finding["unit"] != "% of demand current":
        return "all orders"
    return quantity.label if quantity else _spelled(finding["quantity"])


def symbol(finding: Finding) -> str:
    """What follows its limit, such as `%`."""
    return str(finding["unit"] or "").partition(" of ")[0]


def is_lower_limit(finding: Finding) -> bool:
    """Whether a judged finding's limit is the least value that is allowed."""
    return bool((finding["value"] - finding["limit"]) * finding["margin_pct"] > 0)


def value_and_limit(finding: Finding) -> tuple[str, str]:
    """Both as text, with as many digits as it takes to tell them apart."""
    value, limit = finding["value"], finding["limit"]
    decimals = next((each for each in range(2, 6) if f"{value:.{each}f}" != f"{limit:.{each}f}"), 2)
    return f"{value:.{decimals}f}", f"{limit:.{decimals}f}"


def sentence(finding: Finding) -> str:
    """A judged finding in words."""
    value, limit = value_and_limit(finding)
    if finding["quantity"] == LOST_PHASE:
        return f"phase {finding['channel']} is lost throughout, at {value} {finding['unit']}"
    side = "within" if finding["verdict"] != "fail" else "under" if is_lower_limit(finding) else "over"
    how = [finding["limits"], finding["statistic"]] + ([] if finding["basis"] == "full" else ["indicative"])
    value, limit = f"{value} {finding['unit']}".rstrip(), f"{limit} {symbol(finding)}".rstrip()
    what = f"{subject(finding)} on {finding['channel']}"
    return f"{what} is {value}, {side} the limit of {limit} ({', '.join(how)})"


def _scope(name: str, totals: _ClauseTotals) -> Scope:
    verdict = next((each for each in ("fail", "pass") if totals.bases[each]), "not_assessed")
    bases = totals.bases[verdict]
    caveats = []
    # One failure over a whole period settles a clause; a pass needs every period whole.
    is_indicative = "indicative" in bases and not (verdict == "fail" and "full" in bases)
    if is_indicative:
        caveats.append("indicative in part" if "full" in bases else "indicative")
    caveats += sorted(totals.assumptions)
    if totals.lowest_order_left < np.inf:
        caveats.append(f"orders below {totals.lowest_order_left:.0f} only")
    if bare := [name for name in totals.orders_unlogged if name not in totals.with_orders]:
        caveats.append(f"no orders logged on {listed(bare, 3)}")
    if orders := sorted({x for name, own in totals.orders_unlogged.items() if name not in bare for x in own}):
        is_run = len(orders) > 2 and orders[-1] - orders[0] == len(orders) - 1
        caveats.append(
            f"orders not logged: {f'{orders[0]} to {orders[-1]}' if is_run else listed(map(str, orders))}"
        )
    left = [*sorted(totals.totals_left), *totals.channels_left]
    if left and verdict == "pass":
        caveats.append(f"not assessed: {listed(left, 3)}")
    return Scope(name=name, verdict=verdict, caveats=tuple(caveats), is_indicative=is_indicative)


def _spelled(name: str) -> str:
    return name.replace("_trd", " TRD").replace("_", " ")
