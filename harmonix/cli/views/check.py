"""What `harmonix check` prints for people."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rich.console import RenderableType
from rich.text import Text

from harmonix.cli.terminal import make_console
from harmonix.cli.views import layout
from harmonix.compliance.checking import counted_events
from harmonix.compliance.findings import Finding
from harmonix.compliance.judging import WeekResult
from harmonix.compliance.periods import PERIOD_S
from harmonix.compliance.reasons import ReasonCode
from harmonix.compliance.verdict import Verdict, subject, symbol, value_and_limit
from harmonix.formatting import counted, listed, period_text, printable, sentences, short_names
from harmonix.settings import NAME_OF
from harmonix.standards.limits import Profile
from harmonix.standards.quantities import FLICKER, FREQUENCY

_STYLES = {"fail": "bold red", "pass": "bold green", "not_assessed": "yellow"}
_MAX_MARGINS = 8
_MIN_MARGINS = 3
_MAX_LINES = 6
_MAX_SUPPLIES = 2
_OF_WHOLE_CLAUSES = (ReasonCode.TOO_SHORT, ReasonCode.SETTING_NEEDED)


def summary(
    profile: Profile, results: list[WeekResult], verdict: Verdict, out: Path | None
) -> Iterator[RenderableType]:
    for scope in verdict.scopes():
        yield layout.note(str(scope), _STYLES[scope.verdict])
    yield ""
    yield Text(printable(profile.title), "bold")
    yield from _places(results)
    if profile.note:
        yield layout.note(profile.note)
    # The tables of events take their lines from that of the margins.
    tables = (table for each in counted_events(results).values() for table in each.tables())
    event_lines = sum(1 + int(counts.any(axis=1).sum()) for *_, counts in tables)
    yield from _margins(results, verdict, max(_MAX_MARGINS - event_lines, _MIN_MARGINS))
    yield from _events(results)
    if left_out := verdict.left_out():
        yield layout.heading("Left out")
        yield from (layout.note(each, "") for each in left_out[:_MAX_LINES])
        if len(left_out) > _MAX_LINES:
            yield layout.note(f"and {len(left_out) - _MAX_LINES} more; {NAME_OF.format} csv has them all")
    reasons: defaultdict[str, list[str]] = defaultdict(list)
    for clause, why, channels in verdict.reasons():
        # What holds for a whole clause is told by its name.
        is_whole = not channels or any(why.find(code) for code in _OF_WHOLE_CLAUSES)
        is_whole |= clause in (FREQUENCY.name, FLICKER.name) and bool(why.find(ReasonCode.ALL_LEFT_OUT))
        reasons[str(why)] += [clause] if is_whole else channels
    if reasons or verdict.not_measured:
        yield layout.heading("Not assessed")
    for reason, subjects in list(reasons.items())[:_MAX_LINES]:
        yield layout.note(f"{listed(dict.fromkeys(subjects), 3)}: {reason}", "")
    if len(reasons) > _MAX_LINES:
        yield layout.note(f"and {len(reasons) - _MAX_LINES} more; {NAME_OF.format} csv has them all")
    if verdict.not_measured:
        yield layout.note(f"{', '.join(verdict.not_measured)}: harmonix does not judge these", "")
    if out is not None:
        yield from ("", printable(f"Wrote findings to {out}"))


def _places(results: list[WeekResult]) -> Iterator[RenderableType]:
    """A line for each station, and for each file with no clock."""
    places: defaultdict[str, list[WeekResult]] = defaultdict(list)
    for each in results:
        places[each.week.place].append(each)
    verdicts = {place: Verdict(each.findings for each in weeks).overall for place, weeks in places.items()}
    ranked = sorted(places, key=lambda place: ("fail", "not_assessed", "pass").index(verdicts[place]))
    for place in ranked[:_MAX_LINES]:
        first, last = places[place][0].week, places[place][-1].week
        sources = {x.recording: x.source for each in places[place] for x in each.week.inputs}
        facts = [Path(min(sources.values())).name if len(sources) == 1 else counted(len(sources), "file")]
        if first.has_clock:
            facts = [place, *facts, period_text(first.first_s, last.last_s)]
        if len(places) > 1:
            facts.append(verdicts[place].replace("_", " "))
        yield layout.note(" · ".join(facts))
    if len(places) > _MAX_LINES:
        yield layout.note(f"and {len(places) - _MAX_LINES:,} more")


def _margins(results: list[WeekResult], verdict: Verdict, count: int) -> Iterator[RenderableType]:
    findings = verdict.smallest_margins(count)
    if not findings:
        return
    counts = verdict.counts
    yield layout.heading(
        "Smallest margins", f"{counts['fail']:,} of {counts['fail'] + counts['pass']:,} findings fail"
    )
    many_places = len({each.week.place for each in results}) > 1
    extents: defaultdict[str, list[float]] = defaultdict(list)
    for week in (each.week for each in results if each.week.has_clock):
        extents[week.place] += [week.first_s, week.last_s]
    dated = any(max(times_s) - min(times_s) > PERIOD_S["day"] for times_s in extents.values())
    names = [f"{_place(each)} {each['channel']}" if many_places else each["channel"] for each in findings]
    is_all_percent = all(symbol(each) == "%" for each in findings)
    others = (71 if dated else 59) + (0 if is_all_percent else 6)
    labels = short_names(names, max(make_console().width - others, 9 if is_all_percent else 4))
    table = layout.plain_table(
        "", "", "", ">value", ">limit", ">margin", "statistic", *(["from"] if dated else [])
    )
    for name, each in zip(names, findings, strict=True):
        start = each["period_start"]
        table.add_row(
            Text(each["verdict"], _STYLES[each["verdict"]]),
            labels[name],
            subject(each),
            *(
                text if is_all_percent else f"{text} {symbol(each)}".rstrip()
                for text in value_and_limit(each)
            ),
            f"{each['margin_pct']:+.0f} %"
            if abs(each["margin_pct"]) >= 9.95
            else f"{each['margin_pct']:+.1f} %",
            f"{each['statistic'].partition(' of ')[0]}, {each['interval']}",
            *(["" if np.isnat(start) else str(start)[:10]] if dated else []),
        )
    yield table
    worst = findings[0]
    used = f"{counted(int(worst['intervals']), 'value')} of {worst['interval']}"
    if worst["flagged_intervals"]:
        used += f", with {worst['flagged_intervals']:,.0f} flagged left out"
    yield layout.note(
        sentences(
            "Values are percentages." if is_all_percent else "",
            f"The first is in {worst['unit']}, from {used}."
            if worst["unit"]
            else f"The first is from {used}.",
            f"{worst['basis'].capitalize()}: {worst['why']}." if worst["why"].reasons else "",
        )
    )


def _events(results: list[WeekResult]) -> Iterator[RenderableType]:
    """EN 50160's tables, less their empty rows, of the supplies with the most."""
    found = counted_events(results)
    eventful = sorted((key for key in found if found[key].events), key=lambda key: -len(found[key].events))
    if found and not eventful:
        yield from ("", layout.note("No dip, swell or interruption begins in this data."))
    for place, supply in eventful[:_MAX_SUPPLIES]:
        where = f"{Path(place).name}: {supply}" if len({key[0] for key in found}) > 1 else supply
        yield layout.heading("Dips and swells", f"{where}; they have no limit")
        for kind, rows, columns, counts in found[place, supply].tables():
            table = layout.plain_table(f"{kind}s, u in %", *(f">{each}" for each in columns))
            for name, row in zip(rows, counts.tolist(), strict=True):
                if any(row):
                    table.add_row(name, *(f"{each:,}" for each in row))
            yield table
        if remarks := sentences(*found[place, supply].remarks()):
            yield layout.note(remarks)
    if len(eventful) > _MAX_SUPPLIES:
        yield layout.note(f"and {len(eventful) - _MAX_SUPPLIES:,} more supplies with events")


def _place(finding: Finding) -> str:
    return Path(finding["source"]).name if np.isnat(finding["period_start"]) else str(finding["station"])
