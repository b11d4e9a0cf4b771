"""Many recordings: ranked, and station by station."""

from __future__ import annotations

import heapq
import math
from collections.abc import Mapping, Sequence

from harmonix.analyses.meter.summary import depth_pct
from harmonix.analyses.modes.summary import damping_text, least_damped
from harmonix.formatting import UNKNOWN, clock_text, listed, margin, part_note, percent, sentences
from harmonix.report.charts.gallery import Gallery
from harmonix.report.limits import Limits
from harmonix.report.page import Block, Cell, Heading, Link, Marked, Paragraph, Section, Table
from harmonix.report.prescan import MAX_CHARTED_STATIONS, Station, Summary
from harmonix.report.sections import changing
from harmonix.report.sections.compliance import VERDICTS
from harmonix.report.trends import MAX_EVENTS

# docs/report.md gives these bounds.
_MAX_RANKED = 40
_MAX_STATIONS = 200
# Stations beyond these get the voltage's trends only, which keeps the page small.
_MAX_IN_FULL = 4
_FIGURES = (
    "=Limits",
    ">Least margin, %",
    ">Voltage THD, %",
    ">Current THD, %",
    ">Events",
    ">Least damping, %",
)
_THD_NOTE = "THD is the highest of any steady window or interval, neutrals and idle channels aside."


def ranking(summaries: Sequence[Summary], anchors: Mapping[str, str]) -> Section:
    shown = summaries[:_MAX_RANKED]
    several = len({each.of.station for each in summaries}) > 1
    rows: list[list[Cell]] = [
        [
            str(place),
            Link(each.of.name, anchors[each.of.recording]) if each.of.recording in anchors else each.of.name,
            each.of.station if several else "",
            UNKNOWN if each.of.origin_s is None else clock_text(each.of.clock_span_s[0])[:16],
            *_figures([each]),
        ]
        for place, each in enumerate(shown, 1)
    ]
    note = "First come those over a limit, then those with an event or a poorly damped mode, then by THD. "
    note += _THD_NOTE
    if any(week.is_shared for each in shown for week in each.weeks):
        note += " A station's files are judged together, and share the verdict and the margin of their week."
    note = sentences(note, part_note("worst", len(shown), len(summaries)))
    table = Table("ranking", [">#", "Recording", "Station", "=Start, UTC", *_FIGURES], rows, note)
    blocks: list[Block] = [table.without_empty_columns(UNKNOWN)]
    events = [(event, each.of) for each in summaries for event in each.levels.events.worst]
    if events:
        worst = heapq.nlargest(MAX_EVENTS, events, key=lambda pair: depth_pct(pair[0]))
        total = sum(each.levels.events.counts.total() for each in summaries)
        blocks += [Heading("Voltage events"), changing.event_table(worst, total, with_files=True)]
    return Section("ranking", "Recordings, worst first", blocks)


def _figures(summaries: Sequence[Summary]) -> list[Cell]:
    margin_pct = min(each.margin_pct for each in summaries)
    verdict: Cell = UNKNOWN
    if any(each.is_over_limit for each in summaries):
        verdict = VERDICTS["fail"]
    elif math.isfinite(margin_pct):
        is_whole = all(math.isfinite(each.margin_pct) for each in summaries)
        verdict = VERDICTS["pass"] if is_whole else Marked("pass in part", "warn")
    elif any(each.weeks for each in summaries):
        verdict = VERDICTS["not_assessed"]
    thds = [
        max((peak[0] for each in summaries if (peak := each.highest_thd(*quantities))), default=None)
        for quantities in (["voltage"], ["current"])
    ]
    metered = [
        each
        for each in summaries
        if each.levels.events.worst or ("meter" in each.of.entries and each.levels.has_voltage)
    ]
    least = least_damped(each.damping.least_damped for each in summaries)
    return [
        verdict,
        margin(margin_pct),
        *map(percent, thds),
        f"{sum(each.levels.events.counts.total() for each in metered):,}" if metered else UNKNOWN,
        damping_text(least) if least else UNKNOWN,
    ]


def stations(ranked: Sequence[Station], limits: Limits, gallery: Gallery) -> Section | None:
    blocks: list[Block] = []
    if len(ranked) > 1:
        rows: list[list[Cell]] = [
            [each.name, f"{len(each.summaries):,}", *_figures(each.summaries)]
            for each in ranked[:_MAX_STATIONS]
        ]
        note = sentences(_THD_NOTE, part_note("worst", len(rows), len(ranked)))
        table = Table("stations", ["Station", ">Recordings", *_FIGURES], rows, note)
        blocks.append(table.without_empty_columns(UNKNOWN))
    drawn, undrawn = 0, []
    for station in ranked:
        charts = _charts(station, limits, gallery, in_full=drawn < _MAX_IN_FULL)
        if charts:
            drawn += 1
            blocks += [Heading(station.name or "No station named"), *charts]
        else:
            undrawn.append(station.name)
    if undrawn and blocks:
        why = "they have no clock, no clear mains waveform or too few values"
        if len(ranked) > MAX_CHARTED_STATIONS:
            why += f", or are not among the worst {MAX_CHARTED_STATIONS}"
        blocks.append(Paragraph(f"No trends are drawn for {listed(undrawn, 12)}: {why}."))
    return Section("stations", "Stations", blocks) if blocks else None


def _charts(station: Station, limits: Limits, gallery: Gallery, *, in_full: bool) -> list[Block]:
    trends = station.trends
    if trends is None:
        return []
    place = limits.places.get(station.name)
    shown = trends.leading_groups(place.failing if place else (), 2 if in_full else 1)
    charts: list[Block] = [*changing.trend_chart(trends, shown, gallery, station.name, compact=True)]
    if charts and in_full and len(trends.inputs) > 1:
        charts += changing.interharmonic_chart(trends, shown, gallery, station.name)
    return charts
