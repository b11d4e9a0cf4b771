"""One input's oscillations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from harmonix.analyses.modes.summary import (
    DampingSummary,
    Mode,
    behaviour,
    damping_text,
    flags_among,
    frequency_text,
    identity,
    is_poor_fit,
    is_sustained,
)
from harmonix.analyses.modes.verdict import counts_as_oscillation
from harmonix.formatting import amount, counted, duration_text, fixed, listed, rounded
from harmonix.report import oscillations
from harmonix.report.charts import modal
from harmonix.report.charts.gallery import Gallery
from harmonix.report.detail import Detail
from harmonix.report.oscillations import Ringdown
from harmonix.report.page import Block, Cell, Heading, Marked, Paragraph, Table
from harmonix.report.store import Input

# As many as fit a page.
_MAX_RINGDOWNS, _MAX_ROWS, _MAX_SHAPES, _MAX_COURSES = 3, 12, 4, 5
# Modes with this share of their fit's energy are listed before others; a fit has four at most.
_MAIN_ENERGY_PCT = 25.0
# Modes that were fitted apart share a shape only if their phases slip by under 36° within the window.
_MAX_SLIP_CYCLES = 0.1


def blocks(detail: Detail, gallery: Gallery) -> Iterator[Block]:
    of = detail.of
    if "modes" not in of.entries:
        return
    settings = of.entries["modes"]["settings"]
    damping = oscillations.damping_of(detail.store, of, to_draw=True)
    shown = _worth_drawing(detail.ringdowns[0], damping)
    yield Heading("Oscillations")
    if shown:
        signal = "The envelope of the waveform" if settings.get("envelope") else "The signal"
        caption = f"{signal} as it was fitted, and the sum of its modes and trend."
        if any(each.drift is not None for each in shown):
            caption += " A drift that would hide the oscillation is taken off both."
        if any(is_poor_fit(each.modes[0]) for each in shown):
            caption += " Where the fit is poor, the signal is no sum of modes, as in a burst or a step."
        yield gallery.chart(f"{of.name} ringdown", caption, partial(modal.ringdowns, shown))
    yield from _time_chart(detail, damping, gallery)
    if damping.kept:
        yield _table(of, damping, shown)
        caption = (
            "Damping against frequency, for every window and channel. Below zero a mode grows. Error bars "
            "are two standard deviations."
        )
        if damping.count > len(damping.kept):
            caption += " Only the least damped are drawn."
        draw = partial(modal.damping, _distinct(damping.kept), settings.get("min_damping"))
        yield gallery.chart(f"{of.name} damping", caption, draw)
    elif not damping.unfitted_swings:
        yield Paragraph("No clear oscillation was found.")
    if damping.unfitted_swings:
        windows = counted(damping.unfitted_swings, "window")
        yield Paragraph(f"A large swing could not be fitted in {windows}, so its damping is unknown.")
    yield from _shape_chart(detail, shown, gallery)
    yield from _unfitted(detail)


def _time_chart(detail: Detail, damping: DampingSummary, gallery: Gallery) -> Iterator[Block]:
    of = detail.of
    settings = of.entries["modes"]["settings"]
    courses = oscillations.ambient_courses(detail.store, of) if settings.get("ambient") else []
    if not courses:
        return
    caption = (
        "Damping against time, estimated from ambient noise and drawn at the middle of each window. "
        "Error bars are two standard deviations."
    )
    if len(courses) > _MAX_COURSES:
        caption += f" The {_MAX_COURSES} least damped of {len(courses)} modes are drawn."
    draw = partial(
        modal.damping_in_time,
        courses[:_MAX_COURSES],
        damping.sustained,
        settings.get("min_damping"),
        of.origin_s,
    )
    yield gallery.chart(f"{of.name} damping in time", caption, draw)


def _shape_chart(detail: Detail, shown: Sequence[Ringdown], gallery: Gallery) -> Iterator[Block]:
    curves, windows = detail.ringdowns
    leads = [*shown, *oscillations.widespread(curves)]
    found = [(shapes, lead) for lead in leads if (shapes := _shapes(windows[lead.start_s], lead))]
    if not found:
        return
    shapes, lead = max(found, key=lambda pair: max(len(members) for _, members in pair[0]))
    caption = (
        f"Mode shapes in the window from {detail.of.time_text(lead.start_s)}: amplitude and phase on up to "
        f"{modal.MAX_SHAPE_CHANNELS} channels of one unit, against the largest. Channels that point apart "
        "swing against each other."
    )
    if not lead.modes[0]["joint"]:
        caption += " They were fitted one by one, and their modes matched by frequency."
    yield gallery.chart(f"{detail.of.name} mode shapes", caption, partial(modal.shapes, shapes))


def _distinct(modes: Sequence[Mode]) -> list[Mode]:
    """A joint mode has a row for each channel; the one where it has most of the energy stands for all."""
    kept: dict[object, Mode] = {}
    for mode in sorted(modes, key=lambda each: np.nan_to_num(each["energy_pct"])):
        kept[identity(mode)] = mode
    return list(kept.values())


def _worth_drawing(curves: Sequence[Ringdown], damping: DampingSummary) -> list[Ringdown]:
    """The clearest of a widespread oscillation, those that the findings name, then one of each unit."""
    clear = [each for each in curves if any(map(counts_as_oscillation, each.modes))]
    clear.sort(key=lambda each: -each.clarity)
    common = set(map(id, oscillations.widespread(curves)))
    chosen = dict([pair for pair in enumerate(clear) if id(pair[1]) in common][:1])
    for mode in damping.notable:
        for place, each in enumerate(clear):
            if each.start_s == mode["start_s"] and (mode["joint"] or each.channel == mode["channel"]):
                chosen[place] = each
                break
    for new_units_only in (True, False):
        for place, each in enumerate(clear):
            is_new = each.unit not in {other.unit for other in chosen.values()}
            if len(chosen) < _MAX_RINGDOWNS and (is_new or not new_units_only):
                chosen.setdefault(place, each)
    return list(chosen.values())[:_MAX_RINGDOWNS]


def _table(of: Input, damping: DampingSummary, shown: Sequence[Ringdown]) -> Table:
    drawn = [mode for each in shown for mode in list(filter(counts_as_oscillation, each.modes))[:3]]
    chosen: dict[object, Mode] = {}
    main = [each for each in damping.kept if each["energy_pct"] >= _MAIN_ENERGY_PCT]
    for mode in [*damping.notable, *drawn, *main, *damping.kept]:
        if len(chosen) < _MAX_ROWS:
            chosen.setdefault(identity(mode), mode)
    rows: list[list[Cell]] = [
        [
            "all" if mode["joint"] else mode["channel"],
            of.time_text(mode["start_s"]),
            duration_text(mode["end_s"] - mode["start_s"]) if mode["kind"] else "",
            frequency_text(mode),
            damping_text(mode),
            "" if mode["joint"] else amount(mode["amplitude"], mode["unit"], digits=3),
            "" if mode["joint"] else fixed(mode["energy_pct"], 1),
            mode["band"],
            _remark(mode),
        ]
        for mode in sorted(chosen.values(), key=lambda each: each["damping_pct"])
    ]
    headings = ["Channel", ">From", ">For", ">Frequency, Hz", ">Damping, %", ">Amplitude", ">Energy, %"]
    headings += ["=Band", "Remark"]
    note = "The least damped first. Positive damping decays, and ± is one standard deviation."
    if len(chosen) == _MAX_ROWS:
        note += " Listed are the main modes of the curves above, then other strong ones."
    return Table("modes", headings, rows, note).without_empty_columns("")


def _remark(mode: Mode) -> Cell:
    flags = flags_among(mode, "poor_fit", "close")
    if mode["below_limit"]:
        kind = ["sustained"] if is_sustained(mode) else []
        return Marked(", ".join(["below limit", *kind, *flags]), "fail")
    return ", ".join(filter(None, [behaviour(mode), *flags]))


def _shapes(modes: Sequence[Mode], lead: Ringdown) -> list[tuple[str, list[Mode]]]:
    """For each main mode of the leading curve, the channels of its unit that share it."""
    found = []
    duration_s = float(np.ptp(lead.curve["start_s"])) or 1.0
    for main in filter(counts_as_oscillation, lead.modes):
        nearest: defaultdict[str, list[Mode]] = defaultdict(list)
        for mode in (each for each in modes if each["unit"] == main["unit"]):
            is_near = abs(mode["frequency_hz"] - main["frequency_hz"]) < _MAX_SLIP_CYCLES / duration_s
            if mode["mode"] == main["mode"] if main["joint"] else is_near and counts_as_oscillation(mode):
                nearest[mode["channel"]].append(mode)
        members = [max(own, key=lambda each: each["amplitude"]) for own in nearest.values()]
        members = sorted(members, key=lambda each: -each["amplitude"])[: modal.MAX_SHAPE_CHANNELS]
        if len(members) > 1:
            hertz = rounded(main["frequency_hz"], main["frequency_sd_hz"])
            title = f"{hertz} Hz, damping {damping_text(main)} %"
            found.append((main["frequency_hz"], title, members))
    return [(title, members) for _, title, members in sorted(found[:_MAX_SHAPES], key=lambda e: e[0])]


def _unfitted(detail: Detail) -> Iterator[Paragraph]:
    seen: dict[str, None] = {}
    fitted = set()
    for batch in detail.store.read("fits", detail.of, ["channel", "model_order"]):
        seen.update(dict.fromkeys(batch["channel"].tolist()))
        fitted.update(batch["channel"][np.isfinite(batch["model_order"])].tolist())
    if left := [name for name in seen if name not in fitted]:
        yield Paragraph(f"{listed(left, 40)}.", f"Constant, or with too few samples to fit ({len(left)}):")
