"""The supply: its voltage, frequency and flicker against their limits, and its dips and swells."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from harmonix.compliance.characteristics.clauses import MIN_DATA_S, Ranges
from harmonix.compliance.characteristics.events import EventCounts
from harmonix.formatting import capitalised, counted, listed, sentences
from harmonix.logs import PLT_S
from harmonix.report.charts import supply as charts
from harmonix.report.charts.canvas import TimeAxis
from harmonix.report.charts.gallery import Gallery
from harmonix.report.limits import Limits, Place
from harmonix.report.page import Block, Heading, Paragraph, Section, Table
from harmonix.report.prescan import Summary
from harmonix.report.store import Store
from harmonix.report.supply import SupplyHistory, histories
from harmonix.report.thinning import TIME_BINS
from harmonix.standards.quantities import FLICKER, FREQUENCY, VOLTAGE_VARIATIONS
from harmonix.standards.voltage_events import outside_itic

# docs/report.md gives these bounds.
_MAX_PLACES, _MAX_SUPPLIES = 3, 2
# For each figure: the clause that limits it, its axis, its unit, and what its values are.
_FIGURES = {
    "voltage": (VOLTAGE_VARIATIONS.name, "RMS", "V", "10-minute RMS voltage"),
    "frequency": (FREQUENCY.name, "Frequency", "Hz", "10 s frequency"),
    "pst": (FLICKER.name, "Pst", "", "short-term flicker Pst"),
    "plt": (FLICKER.name, "Plt", "", "long-term flicker Plt"),
}


def section(store: Store, limits: Limits, summaries: Sequence[Summary], gallery: Gallery) -> Section:
    """`summaries` come worst first, and so do the places."""
    places: defaultdict[str, list[Summary]] = defaultdict(list)
    for each in summaries:
        if "meter" in each.of.entries:
            places[each.of.recording if each.of.origin_s is None else each.of.station].append(each)
    worthy = [own for key, own in places.items() if _has_anything(own, limits.places.get(key))]
    blocks: list[Block] = []
    for own in worthy[:_MAX_PLACES]:
        first = own[0].of
        place = limits.place_of(first) or Place("")
        found = histories(store, [each.of for each in own], place.bus_volts)
        found.sort(key=lambda each: (place.failing.isdisjoint(each.names), -len(each.events.events)))
        name = first.name if first.origin_s is None else first.station
        for history in found[:_MAX_SUPPLIES]:
            drawn = [*_trends(history, place.ranges, name, gallery, by_clock=first.origin_s is not None)]
            drawn += _events(history, name, gallery)
            if drawn and (len(places) > 1 or len(found) > 1):
                blocks.append(Heading(f"{name}: {listed(history.names)}" if len(found) > 1 else name))
            blocks += drawn
        if blocks and len(found) > _MAX_SUPPLIES:
            blocks.append(Paragraph(f"Of {len(found)} voltages, the worst {_MAX_SUPPLIES} are shown."))
    if blocks and len(worthy) > _MAX_PLACES:
        blocks.append(Paragraph(f"Of {len(worthy):,} places, the worst {_MAX_PLACES} are shown."))
    return Section("supply", "Supply voltage", blocks)


def _has_anything(own: Sequence[Summary], place: Place | None) -> bool:
    with_flicker_s = sum(each.of.held_s for each in own if each.of.entries["meter"]["rows"].get("flicker"))
    has_events = any(each.levels.events.worst for each in own)
    return has_events or bool(place and place.ranges) or round(with_flicker_s, 1) >= MIN_DATA_S[FLICKER.name]


def _trends(
    history: SupplyHistory, ranges: Ranges, name: str, gallery: Gallery, *, by_clock: bool
) -> Iterator[Block]:
    panels = {figure: panel for figure in _FIGURES if (panel := _panel(history, figure, ranges))}
    if not panels:
        return
    curves = [curve for each in panels.values() for _, curve in each.curves.values()]
    has_limits = any(each.limits for each in panels.values())
    caption = sentences(
        f"The {listed(_FIGURES[each][3] for each in panels)}{', with their limits' if has_limits else ''}.",
        *(_ranges_text(each) for each in panels.values() if each.unit),
        f"Each of {TIME_BINS} time steps shows its least and its greatest value."
        if any((each.high > each.low).any() for each in curves)
        else "",
        "Shaded values are left out, as for an event." if any(x.left_out_s for x in panels.values()) else "",
    )
    time = TimeAxis(history.range_s, by_clock=by_clock)
    yield gallery.chart(f"{name} supply", caption, partial(charts.trends, list(panels.values()), time))


def _panel(history: SupplyHistory, figure: str, ranges: Ranges) -> charts.LimitedTrend | None:
    """Voltage and frequency are among the other trends too, so they are drawn only with their limits."""
    clause, label, unit, _ = _FIGURES[figure]
    if figure == "plt" and history.range_s[1] - history.range_s[0] < 2 * PLT_S:
        return None
    min_s = MIN_DATA_S[clause] if clause == FLICKER.name else 0
    own = {name: x for name, x in history.courses[figure].items() if x.count and round(x.held_s, 1) >= min_s}
    rules = next((ranges[clause][name] for name in own if name in ranges.get(clause, {})), [])
    if not own or (unit and not rules):
        return None
    if clause == FLICKER.name:
        # With no limit of its own, Pst is shown against that of Plt.
        alike = [each for each in rules if each[0].endswith("2h") == (figure == "plt")]
        rules = alike or (rules if figure == "pst" else [])
    limits = {}
    for statistic, low, high in sorted(rules, key=lambda each: (each[2] or np.inf) - (each[1] or 0)):
        _, share, _, interval = ["", *statistic.split()][-4:]
        what = "Plt limit" if interval == "2h" else "limit"
        when = "always" if share == "p100" else f"for {share[1:]} %"
        limits[f"{what} {when}"] = [each for each in (low, high) if each is not None]
    return charts.LimitedTrend(
        label=label,
        unit=unit,
        curves={name: (history.names.index(name), each.curve()) for name, each in own.items()},
        left_out_s=next(iter(own.values())).left_out_s(),
        limits=limits,
    )


def _ranges_text(panel: charts.LimitedTrend) -> str:
    ranges = (
        f"{' to '.join(f'{each:,.1f}'.removesuffix('.0') for each in levels)}\xa0{panel.unit}"
        f" {label.removeprefix('limit ')}"
        for label, levels in panel.limits.items()
    )
    return f"{panel.label}: {'; '.join(ranges)}."


def _events(history: SupplyHistory, name: str, gallery: Gallery) -> Iterator[Block]:
    events: EventCounts = history.events
    if not events.events:
        return
    levels_pct, durations_s = np.hstack([events.points("dip"), events.points("swell")])
    outside = int(outside_itic(levels_pct, durations_s).sum())
    caption = (
        f"Dips and swells on {listed(history.names)} against the ITIC curve, within which IT equipment is "
        f"expected to keep running: {outside:,} of {counted(len(levels_pct), 'event')} outside. The curve is "
        "a guide and no limit, and rests mostly on one secondary source."
    )
    yield gallery.chart(f"{name} ITIC", caption, partial(charts.itic, levels_pct, durations_s))
    tables = list(events.tables())
    for number, (kind, rows, columns, counts) in enumerate(tables, 1):
        cells = [[row, *(f"{x:,}" for x in own)] for row, own in zip(rows, counts.tolist(), strict=True)]
        note = "Counted by duration as in EN 50160, which sets no limit on them."
        headings = [f"={capitalised(kind)}s, u in %", *(f">{each}" for each in columns)]
        yield Table(
            f"{kind}s", headings, cells, sentences(note, *events.remarks()) if number == len(tables) else ""
        )
