"""What changes with time: trends and events, interharmonics, and tracks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from harmonix.analyses.analyze import wording
from harmonix.analyses.meter.summary import Event, event_duration
from harmonix.analyses.track.summary import TrackRecord, ranked
from harmonix.formatting import amount, clock_text, listed, part_note, sentences, with_sd
from harmonix.report.charts import courses
from harmonix.report.charts.canvas import TimeAxis
from harmonix.report.charts.gallery import Gallery
from harmonix.report.detail import Detail
from harmonix.report.groups import Group
from harmonix.report.page import Block, Chart, Heading, Paragraph, Table
from harmonix.report.store import Input
from harmonix.report.thinning import TIME_BINS, Envelopes
from harmonix.report.trends import Trends

_NAMES = {"thd_pct": "THD", "rms": "RMS", "frequency_hz": "frequency"}
# Fewer values of one recording make no trend.
_MIN_POINTS = 3
# As many as fit a table or a chart.
_MAX_INTERHARMONICS = 12
_MAX_TRACKS, _MAX_NAMED_TRACKS, _MAX_LISTED_TRACKS = 20, 4, 12


def trend_chart(
    trends: Trends, shown: Sequence[Group], gallery: Gallery, name: str, *, compact: bool = False
) -> Iterator[Chart]:
    """Nothing if there are too few values to make a trend."""
    wanted = [(figure, group) for group in shown for figure in ("thd_pct", "rms")]
    wanted += [("frequency_hz", group) for group in shown[:1]]
    panels = [panel for each in wanted if (panel := _panel(trends, *each))]
    curves = [curve for each in panels for curve in each.curves.values()]
    if max((curve.points for curve in curves), default=0) < (_MIN_POINTS if len(trends.inputs) == 1 else 2):
        return
    steps = listed("each window" if e == "windows" else f"each {e} interval" for e in sorted(trends.steps))
    figures = listed(name for figure, name in _NAMES.items() if any(e.figure == figure for e in panels))
    caption = f"{figures} in {steps}."
    if any((curve.high > curve.low).any() for curve in curves):
        caption += f" Each of {TIME_BINS} time steps shows its least and its greatest value."
    if any(each.flagged for each in panels):
        caption += " Where a phase is flagged, it was not steady, and only its RMS is drawn."
    time = TimeAxis(trends.range_s, by_clock=trends.by_clock)
    yield gallery.chart(
        f"{name} trends", caption, partial(courses.trends, panels, time, 0.62 if compact else 0.8)
    )


def _panel(trends: Trends, figure: str, group: Group) -> courses.Trend | None:
    every = {name: trends.envelopes[figure].curve(trends.numbers[name]) for name in group.names}
    curves = {name: curve for name, curve in every.items() if curve.points}
    if figure == "frequency_hz":
        curves = dict(sorted(curves.items(), key=lambda pair: -pair[1].points)[:1])
    if not curves:
        return None
    flagged = trends.envelopes["flagged"].spans([trends.numbers[name] for name in curves])
    events = [
        (time_s, each["kind"])
        for time_s, each in trends.events
        if figure == "rms" and each["channel"] in group.names
    ]
    return courses.Trend(figure, group, curves, flagged, events)


def interharmonic_chart(
    trends: Trends, shown: Sequence[Group], gallery: Gallery, name: str
) -> Iterator[Chart]:
    maps = [
        pair for pair in zip(shown, trends.interharmonics(shown), strict=True) if len(pair[1].points()[0])
    ]
    if maps:
        caption = "Interharmonics of the steady windows, with their level as a percentage of the fundamental."
        if any(each.is_crowded for _, each in maps):
            caption += " Only the strongest are drawn."
        time = TimeAxis(trends.range_s, by_clock=trends.by_clock)
        yield gallery.chart(f"{name} interharmonics", caption, partial(courses.interharmonics, maps, time))


def trends_and_events(detail: Detail, gallery: Gallery) -> Iterator[Block]:
    shown = detail.groups(detail.trends.live, 2)
    blocks: list[Block] = [*trend_chart(detail.trends, shown, gallery, detail.of.name)]
    levels = detail.summary.levels
    if levels.events.worst:
        blocks.append(
            event_table([(each, detail.of) for each in levels.events.worst], levels.events.counts.total())
        )
    elif detail.of.log:
        blocks.append(
            Paragraph("Logged values do not show dips, swells or interruptions, so none are counted.")
        )
    elif any(each.quantity == "voltage" and not each.idle for each in detail.metered.values()):
        blocks.append(Paragraph("No dip, swell or interruption was found."))
    if blocks:
        drawn, metered = isinstance(blocks[0], Chart), not isinstance(blocks[-1], Chart)
        yield Heading("Trends and events" if drawn and metered else "Trends" if drawn else "Events")
        yield from blocks


def event_table(events: Sequence[tuple[Event, Input]], total: int, *, with_files: bool = False) -> Table:
    rows = [
        [
            each["kind"],
            f"{clock_text(of.origin_s + each['start_s'])} UTC"
            if with_files and of.origin_s is not None
            else of.time_text(each["start_s"]),
            event_duration(each),
            f"{each['extreme_pct']:.1f}",
            "nominal" if each["reference"] == "nominal" else "preceding level",
            each["affected"],
            of.name if with_files else "",
        ]
        for each, of in sorted(events, key=lambda pair: (pair[1].origin_s or 0.0) + pair[0]["start_s"])
    ]
    headings = ["=Event", ">Start", ">Duration", ">Extreme, %", "=Reference", "Channels", "Recording"]
    note = f"The worst {len(rows)} of {total:,} events." if total > len(rows) else ""
    return Table("events", headings, rows, note).without_empty_columns("")


def interharmonics(detail: Detail, gallery: Gallery) -> Iterator[Block]:
    live = {name: each for name, each in detail.analysed.items() if not each.is_dead}
    if not detail.analysis or not live:
        return
    blocks: list[Block] = []
    is_once = all(each.windows == 1 for each in live.values())
    found = [(place, each, line) for place, each in enumerate(live.values()) for line in each.interharmonics]
    strongest = sorted(found, key=lambda e: (e[1].channel not in detail.trends.strong, -e[2].level_pct))
    if not is_once and detail.distortions:
        shown = detail.groups(detail.distortions, 2, [each.channel for _, each, _ in strongest[:1]])
        blocks += interharmonic_chart(detail.trends, shown, gallery, detail.of.name)
    rows = [
        [
            each.channel,
            with_sd(line.frequency_hz, line.frequency_sd_hz, max_decimals=3),
            wording.level_text(line.level_pct),
            amount(line.rms, each.unit, digits=3),
            "" if is_once else wording.remarks(line, each, detail.of.period_text),
        ]
        for _, each, line in sorted(strongest[:_MAX_INTERHARMONICS], key=lambda e: (e[0], e[2].frequency_hz))
    ]
    stride = detail.analysis.stride
    sampled = f"In this long record, one short span in every {stride} was searched." if stride > 1 else ""
    limits = wording.limits_text(list(live.values()))
    if rows:
        note = "Those of the only window." if is_once else "Those that last or recur, while they are present."
        note = sentences(
            note, part_note("strongest", len(rows), len(found)), f"None is missed {limits}.", sampled
        )
        headings = ["Channel", ">Frequency, Hz", ">Level, %", ">RMS", "Behaviour"]
        blocks.append(Table("interharmonics", headings, rows, note).without_empty_columns(""))
    elif detail.distortions:
        blocks.append(
            Paragraph(sentences(f"None {'shows' if is_once else 'lasts or recurs'} {limits}.", sampled))
        )
    if unsteady := [name for name, each in live.items() if not (each.figures or each.interharmonics)]:
        blocks.append(Paragraph(f"Not assessed on {listed(unsteady)}, as no window is steady."))
    blocks += [Paragraph(each) for each in (*wording.unseen(live), *wording.high_band(live))]
    yield from (Heading("Interharmonics"), *blocks)


def tracks(detail: Detail, gallery: Gallery) -> Iterator[Block]:
    if not detail.tracks:
        return
    yield Heading("Tracks")
    live = {name: own for name, own in detail.tracks.items() if own}
    every = ranked(live)
    others = [each for each in every if each.order is None]
    for group in detail.groups(live, 2):
        name = next((each.channel for each in others if each.channel in group.names), group.names[0])
        own = sorted(
            (each for each in every if each.channel == name), key=lambda each: each.order is not None
        )
        yield _track_chart(detail, own, gallery)
    if others:
        rows = [_track_row(detail.of, each) for each in others[:_MAX_LISTED_TRACKS]]
        note = "The tracks that are neither the fundamental nor a harmonic"
        note += f": the strongest {len(rows)} of {len(others):,}." if len(others) > len(rows) else "."
        headings = ["Channel", ">Track", ">From", ">To", ">Frequency, Hz", ">RMS", "=Change"]
        yield Table("tracks", headings, rows, note).without_empty_columns("")
    elif live:
        yield Paragraph("Every track is the fundamental or a harmonic.")
    if quiet := [name for name in detail.tracks if name not in live]:
        yield Paragraph(f"No component stands above the noise on {listed(quiet, 12)}.")


def _track_row(of: Input, track: TrackRecord) -> list[str]:
    changes = sorted(track.changes)
    times = of.time_text(track.first_s), of.time_text(track.last_s)
    rms = amount(track.rms, track.unit, digits=3)
    return [track.channel, str(track.track), *times, track.frequency_text(), rms, ", ".join(changes)]


def _track_chart(detail: Detail, records: list[TrackRecord], gallery: Gallery) -> Chart:
    """`records` are one channel's, the tracks that are no harmonics first."""
    of, channel = detail.of, records[0].channel
    harmonic = [each for each in records if each.order is not None][: _MAX_TRACKS // 2]
    shown = [each for each in records if each.order is None][: _MAX_TRACKS - len(harmonic)] + harmonic
    shift_s = (of.origin_s or 0.0) if of.goes_by_clock else 0.0
    range_s = of.span_s[0] + shift_s, of.span_s[1] + shift_s
    hertz, rms = Envelopes(len(shown), range_s), Envelopes(len(shown), range_s)
    ids = np.array([each.track for each in shown])
    for batch in detail.store.read("tracks", of, ["channel", "track", "frequency_hz", "rms"]):
        own = batch.only(batch.mapped("channel", channel.__eq__) & np.isin(batch["track"], ids))
        series, time_s = (own["track"][:, None] == ids).argmax(axis=1), own["start_s"] + shift_s
        hertz.add(series, time_s, time_s, own["frequency_hz"], own["rms"] > 0)
        rms.add(series, time_s, time_s, own["rms"], own["rms"] > 0)
    drawn = []
    for place, each in enumerate(shown):
        gap_s = 4 * (each.last_s - each.first_s) / max(each.rows - 1, 1)
        is_named = each.order is None and place < _MAX_NAMED_TRACKS
        drawn.append(
            courses.TrackCurves(
                f"track {each.track}, {each.mean_hz:.0f} Hz" if is_named else None,
                hertz.curve(place, gap_s),
                rms.curve(place, gap_s),
                {change: (at_s + shift_s, at_hz) for change, (at_s, at_hz) in each.changes.items()},
            )
        )
    caption = f"The frequency and the RMS of each component on {channel}."
    if any(each.label for each in drawn):
        caption += " The fundamental and harmonics are grey."
    caption = sentences(caption, part_note("strongest", len(shown), len(records), "drawn"))
    time = TimeAxis(range_s, by_clock=of.goes_by_clock)
    draw = partial(courses.tracks, [each for each in drawn if each.rms.points], channel, shown[0].unit, time)
    return gallery.chart(f"{of.name} tracks {channel}", caption, draw)
