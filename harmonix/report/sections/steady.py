"""One input's channels, waveform, harmonics, spectrum and power."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from harmonix.formatting import cells_of, duration_text, with_sd
from harmonix.report import words
from harmonix.report.charts import spectra
from harmonix.report.charts.gallery import Gallery
from harmonix.report.detail import Detail
from harmonix.report.page import Block, Heading, Paragraph, Table
from harmonix.report.store import joined
from harmonix.tables import Rows

_MAX_ROWS = 100
_LONG_NAME = 14
_MAX_POWER_ROWS = 12
_LAST_ORDER = 50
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
        yield Table("channels", headings, rows, note).without_empty_columns(words.UNKNOWN)
    if detail.dead:
        lead = f"Dead, or with no mains waveform ({len(detail.dead):,}):"
        yield Paragraph(f"{words.listed(detail.dead, _MAX_ROWS)}.", lead, is_small=True)


def _channel_row(detail: Detail, name: str) -> list[str]:
    digest, meter = detail.analysed.get(name), detail.metered.get(name)
    distortion = detail.distortions.get(name)
    frequency = rms = thd = highest = largest = flagged = words.UNKNOWN
    if distortion:
        thd = words.percent(distortion.thd_pct, distortion.sds_pct[1])
        largest = "\u2003".join(
            f"{order}: {words.percent(distortion.levels_pct[order], distortion.sds_pct[order])}"
            for order in distortion.largest(3)
            if distortion.levels_pct[order] >= _MIN_LISTED_PCT
        )
    if digest:
        rms = words.amount(digest.plain_rms, digest.unit, digits=3)
        flagged = f"{digest.windows - digest.usable_windows:,} of {digest.windows:,}"
        if (figures := digest.figures) and distortion:
            frequency = with_sd(figures.frequency_hz, figures.frequency_sd_hz)
            rms = words.amount(figures.rms, digest.unit, figures.fundamental_rms_sd)
            if digest.windows > 1:
                highest = words.percent(figures.highest_thd_pct, distortion.sds_pct[1])
    elif meter and detail.meter:
        rms = words.amount(meter.figures["rms"], meter.unit)
        flagged = f"{meter.flagged:,} of {detail.meter.intervals:,}"
    extra = meter.figures if meter and not meter.idle else {}
    is_current = meter is not None and meter.quantity == "current"
    factors = [extra.get("tdd_pct"), extra.get("crest_factor"), extra.get("k_factor") if is_current else None]
    return [name, frequency, rms, thd, highest, *map(_three_digits, factors), largest, flagged]


def _three_digits(value: float | None) -> str:
    if value is None:
        return words.UNKNOWN
    return words.fixed(value, max(2 - (abs(value) >= 9.995) - (abs(value) >= 99.95), 0))


def _channel_note(detail: Detail, names: list[str]) -> str:
    digests = [detail.analysed[name] for name in names if name in detail.analysed]
    if digests:
        notes = [
            f"Over windows of {duration_text(max(each.window_s for each in digests))}. Flagged windows, in "
            "which the signal changes or has no fundamental, are left out."
        ]
        if reaches := [order for each in digests if each.figures for order in each.figures.max_orders or ()]:
            limited = ", as far as the sample rate carries" * (max(reaches) < _LAST_ORDER)
            notes.append(f"THD is over orders 2 to {max(reaches)}{limited}.")
        notes += ["± is one standard deviation of a single window's value."] * bool(detail.distortions)
        marked = {flag: [e.channel for e in digests if flag in e.flags] for flag in ("clipped", "missing")}
        notes += ["A window shorter than usual resolves less."] * any("short" in e.flags for e in digests)
        if unsteady := [each.channel for each in digests if each.figures is None]:
            notes.append(f"No window is usable on {words.listed(unsteady)}, so the RMS is of all windows.")
    else:
        assert detail.meter is not None
        top = max(max(detail.distortions[name].levels_pct, default=1) for name in names)
        notes = [
            f"Harmonic subgroups to order {top}, over intervals of {detail.meter.interval}. Intervals "
            "flagged by an event are left out, unless all are flagged."
        ]
        marked = {
            flag: [n for n in names if n in detail.meter.marked[flag]] for flag in ("clipped", "missing")
        }
    if marked["clipped"]:
        notes.append(f"Clipped, which adds harmonics: {words.listed(marked['clipped'])}.")
    if marked["missing"]:
        notes.append(f"Samples are missing on {words.listed(marked['missing'])}.")
    if weak := [name for name in detail.distortions if name not in detail.trends.strong]:
        notes.append(f"Percentages say little on a neutral or a weak channel: {words.listed(weak)}.")
    if len(names) > _MAX_ROWS:
        notes.append(f"{words.counted(len(names) - _MAX_ROWS, 'more channel')} are not listed.")
    return " ".join(notes)


def _excerpts(detail: Detail, kind: str | None, table: str = "excerpts") -> dict[str, Rows]:
    parts = [batch.rows() for batch in detail.store.read(table, detail.of)]
    if not parts:
        return {}
    rows = joined(parts)
    if kind:
        rows = rows.take(rows["kind"] == kind)
    return {name: rows.take(rows["channel"] == name) for name in dict.fromkeys(rows["channel"].tolist())}


def waveform(detail: Detail, gallery: Gallery, most_groups: int) -> Iterator[Block]:
    picked = _excerpts(detail, "waveform")
    excerpts = picked or _excerpts(detail, None, "waveforms")
    if not excerpts:
        return
    shown = [
        (each, {name: excerpts[name] for name in each.names}) for each in detail.groups(excerpts, most_groups)
    ]
    start_s = next(iter(excerpts.values()))["start_s"][0]
    caption = f"The first cycles of the window at {detail.of.moment(start_s)}."
    if picked and any(each.windows > 1 for each in detail.analysed.values()):
        caption += " Of the steadiest windows, it is the most distorted."
    yield Heading("Waveform")
    yield gallery.chart(f"{detail.of.name} waveform", caption, partial(spectra.waveforms, shown))


def harmonics(detail: Detail, gallery: Gallery, most_groups: int) -> Iterator[Block]:
    levels = {
        name: within
        for name, each in detail.distortions.items()
        if (within := {order: level for order, level in each.levels_pct.items() if order <= _LAST_ORDER})
    }
    blocks: list[Block] = []
    if levels:
        bars = [
            spectra.Bars(
                {name: levels[name] for name in group.names},
                sds_pct=dict(ChainMap(*(detail.distortions[name].sds_pct for name in group.names))),
            )
            for group in detail.groups(levels, most_groups)
        ]
        over = "all steady windows" if detail.analysed else "the intervals, by IEC 61000-4-7 subgroups"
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
    lines = joined(parts)
    lines = lines.take(lines["rms"] > 0)
    shown = []
    for group in detail.groups([name for name in ffts if name in lines["channel"]], 2):
        name = max(group.names, key=lambda each: int((lines["channel"] == each).sum()))
        shown.append(spectra.Spectrum(name, group.unit, ffts[name], lines.take(lines["channel"] == name)))
    caption = (
        f"The lines found in the window at {detail.of.moment(start_s)}, over the FFT of the same window. "
        "Error bars are two standard deviations; most are smaller than their dots. Numbers are harmonic "
        "orders."
    )
    if any(_is_thinned(each) for each in shown):
        caption += " Where the FFT has too many bins to keep, its peaks are joined."
    if any("nonstationary" in quality for each in shown for quality in each.lines["quality"]):
        caption += " The signal changes within this window, so its lines describe it poorly."
    if shown:
        yield gallery.chart(f"{detail.of.name} spectrum", caption, partial(spectra.line_spectra, shown))


def _is_thinned(spectrum: spectra.Spectrum) -> bool:
    hertz = spectrum.fft["frequency_hz"]
    steps_hz = np.diff(hertz[hertz < spectrum.lines["frequency_hz"].max()])
    return len(steps_hz) > 0 and bool(steps_hz.max() > 1.5 * steps_hz.min())


def power(detail: Detail) -> Iterator[Block]:
    figures = ("active_w", "voltage_unbalance_pct", "current_unbalance_pct")
    points = detail.meter.power() if detail.meter else []
    points = [each for each in points if any(math.isfinite(each[name]) for name in figures)]
    if len(points) > _MAX_POWER_ROWS:
        points = [each for each in points if each["phase"] == "total"] or points
    if not points:
        return
    headings = ["Channels", ">Active", ">Reactive", ">Apparent", ">Power factor", ">cos φ"]
    headings += [">Voltage unbalance, %", ">Current unbalance, %"]
    has_power = any(math.isfinite(each["active_w"]) for each in points)
    note = "Means over the intervals." + " Reactive power and cos φ are those of the fundamental." * has_power
    table = Table("power", headings, [_power_row(each) for each in points[:_MAX_ROWS]], note)
    yield from (
        Heading("Power and unbalance" if has_power else "Unbalance"),
        table.without_empty_columns(words.UNKNOWN),
    )


def _power_row(point: dict[str, Any]) -> list[str]:
    apparent = point["apparent_va"]
    thousands = min(max(math.floor(math.log10(apparent) / 3), -1), 3) if apparent > 0 else 0
    prefix = ("m", "", "k", "M", "G")[thousands + 1]
    powers = [
        f"{_three_digits(point[name] / 1000**thousands)} {prefix}{unit}"
        if math.isfinite(point[name])
        else words.UNKNOWN
        for name, unit in (("active_w", "W"), ("reactive_var", "var"), ("apparent_va", "VA"))
    ]
    unbalances = [
        _three_digits(point[name]) if point["phase"] == "total" else ""
        for name in ("voltage_unbalance_pct", "current_unbalance_pct")
    ]
    factors = point["active_w"] / (apparent or math.nan), point["displacement_factor"]
    return [point["channel"], *powers, *(words.fixed(each, 3) for each in factors), *unbalances]
