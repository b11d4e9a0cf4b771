"""Putting the page together from a results folder."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime

from harmonix.dsp.mains import nominal_text
from harmonix.formatting import clock_text, counted, duration_text, listed, period_text
from harmonix.report.charts.gallery import Gallery
from harmonix.report.detail import Detail
from harmonix.report.limits import Limits
from harmonix.report.page import Heading, Page, Paragraph, Section
from harmonix.report.prescan import Station, Summary, prescan
from harmonix.report.sections import appendix, changing, compliance, fleet, modal, steady, supply
from harmonix.report.sections.causes import Diagnoses
from harmonix.report.sections.highlights import Highlights
from harmonix.report.store import Store
from harmonix.version import VERSION

# docs/report.md gives these bounds.
MAX_IN_DETAIL = 3
_MAX_SEARCHED = 5
_MAX_CHANNELS_FIRST = 12
# Of the progress bar.
_PRESCAN_SHARE = 0.5


def compose(store: Store, gallery: Gallery, progress: Callable[[float], None]) -> Page:
    limits = Limits(store)
    stations = prescan(store, limits, lambda part: progress(_PRESCAN_SHARE * part))
    summaries = sorted((each for station in stations for each in station.summaries), key=lambda e: e.rank)
    details = _details(store, limits, stations, summaries)
    shown = details[:MAX_IN_DETAIL]
    # What `diagnose` alone has seen is all under Causes.
    shown = [each for each in shown if set(each.of.entries) != {"diagnose"}]
    anchors = {each.of.recording: f"recording-{place}" for place, each in enumerate(shown, 1)}
    name_places = len(limits.places) > 1 or len(stations) > 1
    sections: list[Section | None] = []
    if limits.places:
        sections.append(compliance.section(store, limits, gallery, name_places=name_places))
    diagnoses = Diagnoses(store)
    sections.append(diagnoses.section(gallery))
    sections.append(supply.section(store, limits, summaries, gallery))
    if len(summaries) > MAX_IN_DETAIL:
        sections += [fleet.ranking(summaries, anchors), fleet.stations(stations, limits, gallery)]
    for done, detail in enumerate(shown, 1):
        sections.append(
            _recording(detail, anchors[detail.of.recording], gallery, is_only=len(summaries) == 1)
        )
        progress(_PRESCAN_SHARE + (1 - _PRESCAN_SHARE) * done / len(shown))
    analyses = [
        *{name for each in store.inputs for name, entry in each.entries.items() if entry["segments"]},
        *(["log"] if any(each.log for each in store.inputs) else []),
        *(["check"] if limits.places else []),
    ]
    sections += [appendix.inputs(store), appendix.methods(analyses) if analyses else None]
    statements = [*compliance.statements(limits, name_places=name_places), *diagnoses.statements()]
    statements += Highlights(store, summaries, details).statements()
    return Page(
        title=_title(store, limits, stations),
        facts=list(_facts(store)),
        ruling=compliance.ruling(store, limits, summaries),
        statements=sorted(statements, key=lambda each: each.topic.tone != "fail"),
        sections=[each for each in sections if each and each.blocks],
        colophon=f"Made by harmonix {VERSION} on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC.",
    )


def _details(
    store: Store, limits: Limits, stations: Sequence[Station], summaries: Sequence[Summary]
) -> list[Detail]:
    """The worst few, and after them those that are only searched for interharmonics that persist."""
    at_hand = {
        trends.inputs[0].recording: trends
        for each in stations
        if (trends := each.trends) and len(trends.inputs) == 1
    }
    rest = [each for each in summaries[MAX_IN_DETAIL:] if each.levels.interharmonic_pct > 0]
    searched = heapq.nlargest(_MAX_SEARCHED, rest, key=lambda each: each.levels.interharmonic_pct)
    details = []
    for each in [*summaries[:MAX_IN_DETAIL], *searched]:
        place = limits.place_of(each.of)
        details.append(Detail(store, each, place.failing if place else (), at_hand.get(each.of.recording)))
    return details


def _recording(detail: Detail, anchor: str, gallery: Gallery, *, is_only: bool) -> Section:
    of, max_groups = detail.of, 4 if is_only else 2
    # A long list of channels would keep the reader from the charts.
    is_long = len(detail.analysed or detail.metered) - len(detail.dead) > _MAX_CHANNELS_FIRST
    channels = list(steady.channels(detail))
    blocks = [
        *([] if is_long else channels),
        *steady.waveform(detail, gallery, max_groups),
        *steady.harmonics(detail, gallery, max_groups),
        *changing.interharmonics(detail, gallery),
        *changing.trends_and_events(detail, gallery),
        *steady.power(detail),
        *modal.blocks(detail, gallery),
        *changing.tracks(detail, gallery),
        *([Heading("All channels"), *channels] if is_long else []),
    ]
    facts = [
        of.station,
        "no clock" if of.origin_s is None else period_text(*of.clock_span_s),
        f"{duration_text(of.held_s, days=True)} at {appendix.rates(of)}",
        nominal_text(of.entry["nominal_hz"]) if of.entry["nominal_hz"] else "",
    ]
    empty = [Paragraph("No window of this recording starts within the period.")]
    return Section(anchor, of.name, blocks or empty, " · ".join(filter(None, facts)))


def _title(store: Store, limits: Limits, stations: Sequence[Station]) -> str:
    """A file with no clock has seldom a station of its own, and is better known by its name."""
    if len(store.inputs) == 1 and store.inputs[0].origin_s is None:
        return store.inputs[0].name
    names = [each.name for each in stations if each.name] or [each.name for each in limits.places.values()]
    if len(names) > 3:
        return counted(len(names), "station")
    return listed(names) or listed([each.name for each in store.inputs], 2) or "No recordings"


def _facts(store: Store) -> Iterator[str]:
    inputs = store.inputs
    if clocked := [each for each in inputs if each.origin_s is not None]:
        firsts_s, lasts_s = zip(*(each.clock_span_s for each in clocked), strict=True)
        is_assumed = any(each.entry["timezone_assumed"] for each in clocked)
        yield period_text(min(firsts_s), max(lasts_s)) + (" (zone assumed)" if is_assumed else "")
    if inputs:
        is_named = len(inputs) == 1 and clocked
        yield inputs[0].name if is_named else counted(len(inputs), "recording")
        yield f"{duration_text(sum(each.held_s for each in inputs), days=True)} of data"
    if store.is_narrowed:
        ends = zip(("from", "until"), store.period_s, strict=True)
        bounds = [f"{word} {clock_text(time_s)}" for word, time_s in ends if abs(time_s) < float("inf")]
        yield f"limited to the period {' '.join(bounds)} UTC"
