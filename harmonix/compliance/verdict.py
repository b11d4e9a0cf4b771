"""What findings come to: each clause's verdict and scope, the smallest margins, and what was left."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harmonix.compliance.findings import ASSUMED_BUS, BEYOND_THE_RATE, TOTAL_OF
from harmonix.compliance.judge import NEUTRAL, NOT_MEASURED
from harmonix.tables import Rows

Finding = dict[str, Any]
"""A row of `findings`."""

_CLAUSE_OF = {total: clause for clause, total in TOTAL_OF.items()}
_SHORT_NAMES = {"voltage_thd": "THD", "current_tdd": "TDD", "voltage_unbalance": "unbalance"}
_MAX_KEPT = 200


@dataclass(frozen=True, kw_only=True)
class Scope:
    """The verdict on one clause."""

    name: str
    """Such as `harmonic voltage`."""
    verdict: str
    caveats: tuple[str, ...]
    """Such as `indicative`, or `orders below 10 only`."""

    def __str__(self) -> str:
        caveats = f" ({'; '.join(self.caveats)})" if self.caveats else ""
        return f"{self.name}: {self.verdict.replace('_', ' ')}{caveats}"


@dataclass
class _Tally:
    bases: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """Those of each verdict."""
    assumptions: set[str] = field(default_factory=set)
    lowest_order_left: float = np.inf
    totals_left: set[str] = field(default_factory=set)
    channels_left: dict[str, None] = field(default_factory=dict)


class Verdict:
    """Takes rows of `findings`, of one station or of many, and keeps totals."""

    def __init__(self, findings: Iterable[Rows] = ()) -> None:
        self.counts = {"pass": 0, "fail": 0, "not_assessed": 0}
        self.not_measured: dict[str, None] = {}
        """The clauses that harmonix does not judge, by name."""
        self._tallies: defaultdict[str, _Tally] = defaultdict(_Tally)
        self._reasons: defaultdict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        self._tightest: dict[tuple[Any, ...], Finding] = {}
        for rows in findings:
            self.add(rows)

    def add(self, rows: Rows) -> None:
        for index in range(len(rows)):
            finding = {name: values[index] for name, values in rows.columns.items()}
            self.counts[finding["verdict"]] += 1
            if finding["reason"] == NOT_MEASURED:
                self.not_measured[_spelled(finding["quantity"])] = None
                continue
            clause = _spelled(_CLAUSE_OF.get(finding["quantity"], finding["quantity"]))
            if finding["verdict"] == "not_assessed":
                self._add_unjudged(clause, finding)
                continue
            self._tallies[clause].bases[finding["verdict"]].add(finding["basis"])
            if ASSUMED_BUS in (finding["reason"] or ""):
                self._tallies[clause].assumptions.add(finding["reason"].rpartition("; ")[2])
            place = finding["source"] if np.isnat(finding["period_start"]) else finding["station"]
            key = (place, finding["channel"], subject(finding), finding["quantity"])
            if key not in self._tightest or finding["margin_pct"] < self._tightest[key]["margin_pct"]:
                self._tightest[key] = finding
        self._tightest = dict(
            sorted(self._tightest.items(), key=lambda pair: pair[1]["margin_pct"])[:_MAX_KEPT]
        )

    def _add_unjudged(self, clause: str, finding: Finding) -> None:
        tally = self._tallies[clause]
        if finding["reason"] == BEYOND_THE_RATE:
            tally.lowest_order_left = min(tally.lowest_order_left, finding["order"])
        elif finding["reason"].endswith(BEYOND_THE_RATE):
            tally.totals_left.add(subject(finding))
        else:
            channels = {finding["channel"]: None} if finding["channel"] else {}
            self._reasons[clause, finding["reason"]].update(channels)
            if finding["reason"] != NEUTRAL:
                tally.channels_left.update(channels)

    @property
    def overall(self) -> str:
        """`fail` if anything fails, `pass` if all that was judged passes, `not_assessed` if nothing was."""
        return next((each for each in ("fail", "pass") if self.counts[each]), "not_assessed")

    def scopes(self) -> list[Scope]:
        """Failures first, and what was not assessed last."""
        scopes = [_scope(name, tally) for name, tally in self._tallies.items()]
        return sorted(scopes, key=lambda each: ("fail", "pass", "not_assessed").index(each.verdict))

    def smallest_margins(self, most: int = 10) -> list[Finding]:
        """For each channel and order its worst finding of any rule and period; the worst of those first."""
        return list(self._tightest.values())[:most]

    def reasons(self) -> list[tuple[str, str, list[str]]]:
        """What was not assessed, other than for the sample rate: the clause, the reason and the channels."""
        return [(clause, reason, list(channels)) for (clause, reason), channels in self._reasons.items()]


def subject(finding: Finding) -> str:
    """Such as `order 5`, `THD` or `unbalance`."""
    if np.isfinite(finding["order"]):
        return f"order {finding['order']:.0f}"
    return _SHORT_NAMES.get(finding["quantity"]) or _spelled(finding["quantity"])


def value_and_limit(finding: Finding) -> tuple[str, str]:
    """Both as text, with as many digits as it takes to tell them apart."""
    value, limit = finding["value"], finding["limit"]
    decimals = next((each for each in range(2, 6) if f"{value:.{each}f}" != f"{limit:.{each}f}"), 2)
    return f"{value:.{decimals}f}", f"{limit:.{decimals}f}"


def sentence(finding: Finding) -> str:
    """A judged finding in words."""
    value, limit = value_and_limit(finding)
    side = "over" if finding["verdict"] == "fail" else "within"
    how = f"{finding['limits']}, {finding['statistic']}" + ", indicative" * (finding["basis"] != "full")
    what = f"{subject(finding)} on {finding['channel']}"
    return f"{what} is {value} {finding['unit']}, {side} the limit of {limit} % ({how})"


def _scope(name: str, tally: _Tally) -> Scope:
    verdict = next((each for each in ("fail", "pass") if tally.bases[each]), "not_assessed")
    bases = tally.bases[verdict]
    caveats = []
    # One failure over a whole period settles a clause; a pass needs every period whole.
    if "indicative" in bases and not (verdict == "fail" and "full" in bases):
        caveats.append("indicative in part" if "full" in bases else "indicative")
    caveats += sorted(tally.assumptions)
    if tally.lowest_order_left < np.inf:
        caveats.append(f"orders below {tally.lowest_order_left:.0f} only")
    left = [*sorted(tally.totals_left), *tally.channels_left]
    if left and verdict == "pass":
        caveats.append(
            f"not assessed: {', '.join(left[:3])}" + f" and {len(left) - 3} more" * (len(left) > 3)
        )
    return Scope(name=name, verdict=verdict, caveats=tuple(caveats))


def _spelled(name: str) -> str:
    return name.replace("_", " ")
