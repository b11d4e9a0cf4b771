"""One input's channels, waveform, harmonics, spectrum and power."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from harmonix.analyses.analyze import wording
from harmonix.analyses.meter.summary import NOT_STEADY, marked_name, power_notes, power_texts, unbalance_texts
from harmonix.formatting import (
    UNKNOWN,
    amount,
    cells_of,
    counted,
    duration_text,
    fixed,
    listed,
    percent,
    tabular,
    with_sd,
)
from harmonix.report.charts import spectra
from harmonix.report.charts.gallery import Gallery
from harmonix.report.detail import Detail
from harmonix.report.page import Block, Heading, Paragraph, Table
from harmonix.standards.harmonics import TOP_ORDER
from harmonix.tables import Rows, joined

# As much as fits on paper, which tests/report/test_browser.py checks.
_MAX_ROWS, _MAX_POWER_ROWS, _LONG_NAME = 100, 12, 14
_MAX_BARE_LINES, _MAX_BARE_ROWS = 4, 24
# Weaker orders would round to 0.00 %.
_MIN_LISTED_PCT = 0.005


def channels(detail: Detail) -> Iterator[Block]:
    names = [name for name in detail.analysed or detail.metered if name not in detail.dead]
    if names:
        headings = ["Channel", ">Frequency, Hz", ">RMS", ">THD, %", ">Highest THD, %", ">TDD, %"]
        headings += [">Crest factor", ">K-factor", "=Largest orders, %", ">Flagged"]
        rows = [_channel_row(detail, name) for name in names[:_MAX_ROWS]]
        note = _channel_note(detail, names)
        if max(map(cells_of, names)) > _LONG_NAME and detail.analysed:
            # There is no room on paper for both the names and the crest and K factors.
            rows = [[*row[:6], "", "", *row[8:]] for row in rows]
        yield Table("channels", headings, rows, note).without_empty_columns(UNKNOWN)
    bare = [
        [name, *cells]
        for name, each in detail.analysed.items()
        if each.is_dead
        for cells in wording.bare_lines(each, _MAX_BARE_LINES)
    ]
    if bare:
        note = "The strongest lines of channels with a wave but no fundamental, such as a balanced neutral."
        yield Table("lines", ["Channel", ">Frequency, Hz", ">Order", ">RMS"], bare[:_MAX_BARE_ROWS], note)
    with_lines = {row[0] for row in bare[:_MAX_BARE_ROWS]}
    if dead := [name for name in detail.dead if name not in with_lines]:
        lead = f"Dead, or with no mains waveform ({len(dead):,}):"
        yield Paragraph(f"{listed(dead, _MAX_ROWS)}.", lead, is_small=True)


def _channel_row(detail: Detail, name: str) -> list[str]:
    summary, meter = detail.analysed.get(name), detail.metered.get(name)
    distortion = detail.distortions.get(name)
    frequency = rms = thd = highest = largest = flagged = UNKNOWN
    if distortion:
        thd = percent(distortion.thd_pct, distortion.sds_pct[1])
        largest = "\u2003".join(
            f"{order}: {percent(distortion.levels_pct[order], distortion.sds_pct[order])}"
            for order in distortion.largest(3)
            if distortion.levels_pct[order] >= _MIN_LISTED_PCT
        )
    if summary:
        rms = amount(summary.plain_rms, summary.unit, digits=3)
        flagged = f"{summary.windows - summary.usable_windows:,} of {summary.windows:,}"
        if (figures := summary.figures) and distortion:
            frequency = with_sd(figures.frequency_hz, figures.frequency_sd_hz)
            rms = amount(figures.rms, summary.unit, figures.fundamental_rms_sd)
            if summary.windows > 1:
                highest = percent(figures.highest_thd_pct, distortion.sds_pct[1])
        elif changing := summary.changing:
            frequency = f"~{with_sd(changing.frequency_hz, changing.frequency_sd_hz)}"
            rms, thd = f"~{amount(changing.rms, summary.unit, digits=3)}", f"~{percent(changing.thd_pct)}"
            largest = "\u2003".join(
                f"{each.order}: ~{changing.level_text(each)}" for each in changing.harmonics[:3]
            )
    elif meter and detail.meter:
        rms = amount(meter.figures["rms"], meter.unit)
        flagged = f"{meter.flagged:,} of {detail.meter.intervals:,}"
        flagged = UNKNOWN if detail.of.log and not detail.of.log["has_flags"] else flagged
    extra = meter.figures if meter and not meter.idle else {}
    is_current = meter is not None and meter.quantity == "current"
    factors = [extra.get("tdd_pct"), extra.get("crest_factor"), extra.get("k_factor") if is_current else None]
    return [name, frequency, rms, thd, highest, *map(tabular, factors), largest, flagged]


def _channel_note(detail: Detail, names: list[str]) -> str:
    summaries = [detail.analysed[name] for name in names if name in detail.analysed]
    if summaries:
        notes = [
            f"Over windows of {duration_text(max(each.window_s for each in summaries))}. Flagged windows, in "
            "which the signal changes or has no fundamental, are left out."
        ]
        if reaches := [
            order for each in summaries if each.figures for order in each.figures.max_orders or ()
        ]:
            limited = ", as far as the sample rate carries" if max(reaches) < TOP_ORDER else ""
            notes.append(f"THD is over orders 2 to {max(reaches)}{limited}.")
        if detail.distortions:
            notes.append("± is one standard deviation of a single window's value.")
        marked = {flag: [e.channel for e in summaries if flag in e.flags] for flag in ("clipped", "missing")}
        if any("short" in e.flags for e in summaries):
            notes.append("A window shorter than usual resolves less.")
        if changing := [each.channel for each in summaries if each.changing]:
            notes.append(
                f"~ No window is steady on {listed(changing)}: its figures are of a changing signal."
            )
        notes += wording.left_out({each.channel: each for each in summaries})
        if unsteady := [each.channel for each in summaries if not (each.figures or each.changing)]:
            notes.append(f"No window is usable on {listed(unsteady)}, so the RMS is of all windows.")
    elif log := detail.of.log:
        flags = (
            "Flagged intervals are left out."
            if log["has_flags"]
            else "The log has no flags, so events may be included."
        )
        notes, marked = [f"As the meter logged them. {flags}"], {"clipped": [], "missing": []}
    else:
        assert detail.meter is not None
        top = max(max(detail.distortions[name].levels_pct, default=1) for name in names)
        notes = [
            f"Harmonic subgroups to order {top}, over intervals of {detail.meter.interval}. Intervals "
            "flagged by an event are left out, unless all are flagged."
        ]
        if unsteady := [name for name in names if detail.metered[name].unsteady]:
            notes.append(f"{NOT_STEADY}: {listed(unsteady)}.")
        marked = {
            flag: [n for n in names if n in detail.meter.marked[flag]] for flag in ("clipped", "missing")
        }
    if marked["clipped"]:
        notes.append(f"Clipped, which adds harmonics: {listed(marked['clipped'])}.")
    if marked["missing"]:
        notes.append(f"Samples are missing on {listed(marked['missing'])}.")
    if weak := [name for name in detail.distortions if name not in detail.trends.strong]:
        notes.append(f"Percentages say little on a neutral or a weak channel: {listed(weak)}.")
    if len(names) > _MAX_ROWS:
        notes.append(f"{counted(len(names) - _MAX_ROWS, 'more channel')} are not listed.")
    return " ".join(notes)


def _excerpts(detail: Detail, kind: str | None, table: str = "excerpts") -> dict[str, Rows]:
    parts = [batch.rows() for batch in detail.store.read(table, detail.of)]
    if not parts:
        return {}
    rows = joined(parts)
    if kind:
        rows = rows.take(rows["kind"] == kind)
    return {name: rows.take(rows["channel"] == name) for name in dict.fromkeys(rows["channel"].tolist())}


def waveform(detail: Detail, gallery: Gallery, max_groups: int) -> Iterator[Block]:
    picked = _excerpts(detail, "waveform")
    excerpts = picked or _excerpts(detail, None, "waveforms")
    if not excerpts:
        return
    shown = [
        (each, {name: excerpts[name] for name in each.names}) for each in detail.groups(excerpts, max_groups)
    ]
    start_s = next(iter(excerpts.values()))["start_s"][0]
    caption = f"The first cycles of the window at {detail.of.time_text(start_s)}."
    if picked and any(each.windows > 1 for each in detail.analysed.values()):
        caption += " Of the steadiest windows, it is the most distorted."
    yield Heading("Waveform")
    yield gallery.chart(f"{detail.of.name} waveform", caption, partial(spectra.waveforms, shown))


def harmonics(detail: Detail, gallery: Gallery, max_groups: int) -> Iterator[Block]:
    levels = {
        name: within
        for name, each in detail.distortions.items()
        if (within := {order: level for order, level in each.levels_pct.items() if order <= TOP_ORDER})
    }
    blocks: list[Block] = []
    if levels:
        bars = [
            spectra.Bars(
                {name: levels[name] for name in group.names},
                sds_pct=dict(ChainMap(*(detail.distortions[name].sds_pct for name in group.names))),
            )
            for group in detail.groups(levels, max_groups)
        ]
        over = "all steady windows" if detail.analysed else "the intervals, by IEC 61000-4-7 subgroups"
        over = "the logged intervals" if detail.of.log else over
        caption = f"Harmonics as a percentage of the fundamental: the RMS over {over}."
        chart = gallery.chart(f"{detail.of.name} harmonics", caption, partial(spectra.harmonic_bars, bars))
        blocks.append(chart)
    blocks += _spectrum(detail, gallery)
    if blocks:
        yield from (Heading("Harmonics"), *blocks)


def _spectrum(detail: Detail, gallery: Gallery) -> Iterator[Block]:
    ffts = _excerpts(detail, "spectrum")
    if not ffts:
        return
    start_s = next(iter(ffts.values()))["start_s"][0]
    parts = [batch.rows() for batch in detail.store.read_at("components", detail.of, start_s)]
    if not parts:
        return
    components = joined(parts)
    components = components.take(components["rms"] > 0)
    shown = []
    for group in detail.groups([name for name in ffts if name in components["channel"]], 2):
        name = max(group.names, key=lambda each: int((components["channel"] == each).sum()))
        shown.append(
            spectra.Spectrum(name, group.unit, ffts[name], components.take(components["channel"] == name))
        )
    caption = (
        f"The components found in the window at {detail.of.time_text(start_s)}, over its FFT. "
        "Error bars are two standard deviations; most are smaller than their dots. Numbers are harmonic "
        "orders."
    )
    if any(_is_thinned(each) for each in shown):
        caption += " Where the FFT has too many bins to keep, its peaks are joined."
    if any("nonstationary" in quality for each in shown for quality in each.components["quality"]):
        caption += " The signal changes within this window, so its components describe it poorly."
    if shown:
        yield gallery.chart(f"{detail.of.name} spectrum", caption, partial(spectra.component_spectra, shown))


def _is_thinned(spectrum: spectra.Spectrum) -> bool:
    hertz = spectrum.fft["frequency_hz"]
    steps_hz = np.diff(hertz[hertz < spectrum.components["frequency_hz"].max()])
    return len(steps_hz) > 0 and bool(steps_hz.max() > 1.5 * steps_hz.min())


def power(detail: Detail) -> Iterator[Block]:
    points = detail.meter.power(_MAX_POWER_ROWS) if detail.meter else []
    if not points:
        return
    headings = ["Channels", ">Active", ">Reactive", ">Apparent", ">Power factor", ">cos φ"]
    headings += [">Voltage unbalance, %", ">Current unbalance, %"]
    has_power = any(math.isfinite(each["active_w"]) for each in points)
    note = "Means over the intervals."
    if has_power:
        note += " Reactive power and cos φ are those of the fundamental."
    table = Table(
        "power",
        headings,
        [_power_row(each) for each in points[:_MAX_ROWS]],
        " ".join([note, *power_notes(points)]),
    )
    yield from (
        Heading("Power and unbalance" if has_power else "Unbalance"),
        table.without_empty_columns(UNKNOWN),
    )


def _power_row(point: dict[str, Any]) -> list[str]:
    factors = [fixed(point[name], 3) for name in ("power_factor", "displacement_factor")]
    return [
        marked_name(point["channel"], is_marked=point["in_doubt"]),
        *power_texts(point),
        *factors,
        *unbalance_texts(point),
    ]
