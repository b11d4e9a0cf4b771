"""What `harmonix check` prints for people."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rich.console import RenderableType
from rich.text import Text

from harmonix.cli.terminal import make_console, printable
from harmonix.cli.views import layout
from harmonix.compliance.judging import Outcome
from harmonix.compliance.verdict import Finding, Verdict, subject, value_and_limit
from harmonix.standards.limits import Profile

_STYLES = {"fail": "bold red", "pass": "bold green", "not_assessed": "yellow"}
_MAX_MARGINS = 8
_MAX_LINES = 6


def summary(
    profile: Profile, outcomes: list[Outcome], verdict: Verdict, out: Path | None
) -> Iterator[RenderableType]:
    for scope in verdict.scopes():
        yield layout.note(str(scope), _STYLES[scope.verdict])
    yield ""
    yield Text(printable(profile.title), "bold")
    yield from _places(outcomes)
    yield from _margins(outcomes, verdict)
    reasons: defaultdict[str, list[str]] = defaultdict(list)
    for clause, reason, channels in verdict.reasons():
        reasons[reason] += channels or [clause]
    if reasons or verdict.not_measured:
        yield layout.heading("Not assessed")
    for reason, subjects in list(reasons.items())[:_MAX_LINES]:
        yield layout.note(f"{layout.listed(subjects, 3)}: {reason}", "")
    if len(reasons) > _MAX_LINES:
        yield layout.note(f"and {len(reasons) - _MAX_LINES} more; --format csv has them all")
    if verdict.not_measured:
        yield layout.note(f"{', '.join(verdict.not_measured)}: harmonix does not judge these", "")
    if out is not None:
        yield from ("", printable(f"Wrote findings to {out}"))


def _places(outcomes: list[Outcome]) -> Iterator[RenderableType]:
    """A line for each station, and for each file with no clock."""
    places: defaultdict[str, list[Outcome]] = defaultdict(list)
    for each in outcomes:
        places[_place_of(each)].append(each)
    verdicts = {place: Verdict(each.findings for each in weeks).overall for place, weeks in places.items()}
    ranked = sorted(places, key=lambda place: ("fail", "not_assessed", "pass").index(verdicts[place]))
    for place in ranked[:_MAX_LINES]:
        first, last = places[place][0].week, places[place][-1].week
        sources = {metered.source for each in places[place] for metered in each.week.inputs}
        facts = [Path(min(sources)).name if len(sources) == 1 else layout.counted(len(sources), "file")]
        if first.has_clock:
            start, end = (_clock(round(time_s * 1e6)) for time_s in (first.first_s, last.last_s))
            facts = [place, *facts, f"{start} to {end.removeprefix(start[:11])} UTC"]
        yield layout.note(" · ".join(facts + [verdicts[place].replace("_", " ")] * (len(places) > 1)))
    if len(places) > _MAX_LINES:
        yield layout.note(f"and {len(places) - _MAX_LINES:,} more")


def _margins(outcomes: list[Outcome], verdict: Verdict) -> Iterator[RenderableType]:
    findings = verdict.smallest_margins(_MAX_MARGINS)
    if not findings:
        return
    counts = verdict.counts
    yield layout.heading(
        "Smallest margins", f"{counts['fail']:,} of {counts['fail'] + counts['pass']:,} findings fail"
    )
    many_places = len(set(map(_place_of, outcomes))) > 1
    extents: defaultdict[str, list[float]] = defaultdict(list)
    for outcome in outcomes:
        extents[_place_of(outcome)] += [outcome.week.first_s, outcome.week.last_s] * outcome.week.has_clock
    dated = any(max(times_s, default=0) - min(times_s, default=0) > 86_400 for times_s in extents.values())
    names = [f"{_place(each)} {each['channel']}" if many_places else each["channel"] for each in findings]
    labels = layout.short_names(names, max(make_console().width - 59 - 12 * dated, 9))
    table = layout.plain_table("", "", "", ">value", ">limit", ">margin", "statistic", *["from"] * dated)
    for name, each in zip(names, findings, strict=True):
        start = each["period_start"]
        table.add_row(
            Text(each["verdict"], _STYLES[each["verdict"]]),
            labels[name],
            subject(each),
            *value_and_limit(each),
            f"{each['margin_pct']:+.0f} %"
            if abs(each["margin_pct"]) >= 9.95
            else f"{each['margin_pct']:+.1f} %",
            f"{each['statistic'].partition(' of ')[0]}, {each['interval']}",
            *["" if np.isnat(start) else str(start)[:10]] * dated,
        )
    yield table
    worst = findings[0]
    used = f"{layout.counted(int(worst['intervals']), 'value')} of {worst['interval']}"
    flagged = f", with {worst['flagged_intervals']:,.0f} flagged left out" * bool(worst["flagged_intervals"])
    why = f" {worst['basis'].capitalize()}: {worst['reason']}." * bool(worst["reason"])
    yield layout.note(f"Values are percentages. The first is in {worst['unit']}, from {used}{flagged}.{why}")


def _place_of(outcome: Outcome) -> str:
    return outcome.week.station if outcome.week.has_clock else outcome.week.inputs[0].source


def _place(finding: Finding) -> str:
    return Path(finding["source"]).name if np.isnat(finding["period_start"]) else str(finding["station"])


def _clock(microseconds: int) -> str:
    return str(np.datetime64(microseconds, "us"))[:19].replace("T", " ")
