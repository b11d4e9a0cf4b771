"""Waveforms, harmonic bars and spectra."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from harmonix.arrays import Floats
from harmonix.formatting import percent, rounded, shortened
from harmonix.report.charts import canvas
from harmonix.report.groups import Group
from harmonix.tables import Rows

# A chart reaches this order at least, and on to the last bar that is tall enough to see beside the tallest.
_MIN_ORDERS = 13
_MIN_BAR_SHARE = 0.01
_MAX_LABELS = 5


def waveforms(shown: Sequence[tuple[Group, Mapping[str, Rows]]]) -> Figure:
    figure, stack = canvas.panels([1.15 if len(shown) <= 2 else 0.75] * len(shown))
    last_ms = 1e3 * max(rows["offset_s"].max() for _, channels in shown for rows in channels.values())
    for axes, (group, channels) in zip(stack, shown, strict=True):
        named = [
            (axes.plot(1e3 * rows["offset_s"], rows["value"], color=colour, ls=dashes)[0], name)
            for (name, rows), colour, dashes in zip(
                channels.items(), canvas.PHASE_COLOURS, canvas.DASHES, strict=False
            )
        ]
        axes.set_xlim(0, last_ms or 1.0)
        axes.set_ylim(canvas.padded(np.concatenate([rows["value"] for rows in channels.values()])))
        canvas.plain_ticks(axes.xaxis, axes.get_xlim(), 8)
        canvas.value_axis(axes, group.noun, group.unit)
        canvas.key(axes, named)
    stack[-1].set_xlabel("Time from the start of the window, ms")
    return figure


@dataclass(frozen=True)
class Bars:
    """One panel: for each channel, its level by order."""

    levels_pct: Mapping[str, Mapping[int, float]]
    unit: str = "% of fundamental"
    limits_pct: Mapping[int, float] = field(default_factory=dict)
    failing: frozenset[tuple[str, int]] = frozenset()
    sds_pct: Mapping[int, float] = field(default_factory=dict)


def harmonic_bars(shown: Sequence[Bars]) -> Figure:
    figure, stack = canvas.panels([1.7 if len(shown) == 1 else 1.25 if len(shown) == 2 else 0.9] * len(shown))
    last_order = max(map(_last_order, shown))
    for axes, bars in zip(stack, shown, strict=True):
        _draw_bars(axes, bars, last_order)
    stack[-1].set_xlabel("Harmonic order")
    return figure


def _last_order(bars: Bars) -> int:
    levels = [pair for own in bars.levels_pct.values() for pair in own.items()]
    min_pct = _MIN_BAR_SHARE * max(level for _, level in levels)
    visible = [order for order, level in levels if level >= min_pct]
    return max(*visible, *bars.limits_pct, min(max(order for order, _ in levels), 25), _MIN_ORDERS)


def _draw_bars(axes: Axes, bars: Bars, last_order: int) -> None:
    others: list[tuple[Any, str]] = []
    if bars.limits_pct:
        _columns(axes, bars.limits_pct, 0.0, 0.86, canvas.SHADE)
        x = (np.array(list(bars.limits_pct))[:, None] + [-0.43, 0.43, np.nan]).ravel()
        limits = np.repeat(list(bars.limits_pct.values()), 3)
        others.append((axes.plot(x, limits, color=canvas.INK, lw=1, solid_capstyle="butt")[0], "limit"))
    width = 0.72 / max(len(bars.levels_pct), 1.4)
    named, tops = [], dict[int, float]()
    for place, (name, every) in enumerate(bars.levels_pct.items()):
        levels = {order: level for order, level in every.items() if order <= last_order}
        colour, shift = canvas.PHASE_COLOURS[place], (place - (len(bars.levels_pct) - 1) / 2) * width
        _columns(axes, levels, shift, 0.92 * width, colour)
        named.append((Patch(color=colour), name))
        tops |= {order: max(tops.get(order, 0.0), level) for order, level in levels.items()}
    top = 1.25 * max([0.0, *tops.values(), *bars.limits_pct.values()]) or 1.0
    failing = sorted({order for _, order in bars.failing}, key=lambda order: -tops[order])
    if failing:
        heights = [tops[order] + 0.04 * top for order in failing]
        others.append((axes.plot(failing, heights, "v", color=canvas.ALARM, ms=4.5)[0], "over its limit"))
    axes.set(xlim=(1.2, last_order + 0.8), ylim=(0, top))
    axes.set_xticks(range(2, last_order + 1) if last_order <= 25 else range(3, last_order + 1, 2))
    _label_bars(axes, bars, tops, failing)
    canvas.value_axis(axes, "Level", bars.unit.replace("demand current", "demand").replace(" voltage", ""))
    canvas.key(axes, named, *others)


def _columns(axes: Axes, heights: Mapping[int, float], shift: float, width: float, colour: str) -> None:
    """One outline for all of them, which is far quicker and smaller than a patch for each."""
    x = np.array(list(heights))[:, None] + shift + width * np.array([-0.5, -0.5, 0.5, 0.5])
    axes.fill(x.ravel(), np.outer(list(heights.values()), [0, 1, 1, 0]).ravel(), color=colour, lw=0)


def _label_bars(axes: Axes, bars: Bars, tops: dict[int, float], failing: list[int]) -> None:
    top, reach = axes.get_ylim()[1], 0.055 * axes.get_xlim()[1]
    labelled: list[int] = []
    for order in [*failing, *sorted(tops, key=lambda order: -tops[order])[:3]]:
        crowded = any(abs(order - each) < reach for each in labelled)
        covers = any(abs(order - each) < reach / 2 and tops[each] > tops[order] for each in tops)
        under_limit = 0 < bars.limits_pct.get(order, 0) - tops[order] < 0.12 * top
        if crowded or covers or tops[order] < 0.05 * top or len(labelled) == _MAX_LABELS:
            continue
        labelled.append(order)
        text = f"{tops[order]:.2f}" if bars.limits_pct else percent(tops[order], bars.sds_pct.get(order, 0.0))
        lift, colour = (10, canvas.ALARM) if order in failing else (2.5, canvas.INK)
        where = (order, bars.limits_pct[order] if under_limit else tops[order]), (0, lift)
        # Above a limit's line, a bare number would pass for the limit's.
        text = f"bar: {text}" if under_limit else text
        axes.annotate(text, *where, textcoords="offset points", ha="center", color=colour, size=7)


@dataclass(frozen=True)
class Spectrum:
    channel: str
    unit: str
    fft: Rows
    components: Rows
    """The window's rows of `components`."""


def component_spectra(shown: Sequence[Spectrum]) -> Figure:
    figure, stack = canvas.panels([1.9 if len(shown) == 1 else 1.5] * len(shown))
    reach_hz = max(each.fft["frequency_hz"].max() for each in shown)
    top_hz = max(each.components["frequency_hz"].max() for each in shown)
    lowest_hz = min(each.components["frequency_hz"][each.components["rms"].argmax()] for each in shown)
    top_hz = max(min(max(1.15 * top_hz, (_MIN_ORDERS + 1) * lowest_hz), reach_hz), 1.01 * top_hz)
    for axes, spectrum in zip(stack, shown, strict=True):
        _draw_spectrum(axes, spectrum, top_hz)
    stack[-1].set_xlabel("Frequency, Hz")
    return figure


def _draw_spectrum(axes: Axes, spectrum: Spectrum, top_hz: float) -> None:
    fft, components = spectrum.fft.take(spectrum.fft["frequency_hz"] <= top_hz), spectrum.components
    top = 8 * float(components["rms"].max())
    noise = float(np.percentile(fft["value"], 15)) if len(fft) else top
    floor = min(max(noise / 2, 1e-8 * top), float(components["rms"].min()) / 3)
    values = np.maximum(fft["value"], floor)
    axes.set(yscale="log", xlim=(0, top_hz), ylim=(floor, top))
    axes.fill_between(fft["frequency_hz"], floor, values, color=canvas.SHADE, lw=0)
    entries = [(axes.plot(fft["frequency_hz"], values, color=canvas.FAINT, lw=0.6)[0], "FFT")]
    between = components["kind"] == "interharmonic"
    for own, label, colour, marker in (
        (components.take(~between), "harmonic", canvas.BLUE, "o"),
        (components.take(between), "interharmonic", canvas.VERMILION, "D"),
    ):
        if len(own):
            entries.append((_stems(axes, own, floor, colour, marker), label))
    _label_components(axes, components, top_hz)
    canvas.plain_ticks(axes.xaxis, axes.get_xlim(), 9)
    canvas.value_axis(axes, "RMS", spectrum.unit, log=True)
    canvas.key(axes, [], *entries, title=shortened(spectrum.channel, 44))


def _stems(axes: Axes, components: Rows, floor: float, colour: str, marker: str) -> Line2D:
    hertz, rms = components["frequency_hz"], components["rms"]
    axes.plot(*_strokes(hertz, hertz, np.full(len(rms), floor), rms), color=colour, lw=0.6, alpha=0.45)
    across, up = 2 * np.nan_to_num(components["frequency_sd_hz"]), 2 * np.nan_to_num(components["rms_sd"])
    whiskers: dict[str, Any] = {"color": colour, "lw": 0.9, "ms": 4, "mew": 0.6}
    axes.plot(*_strokes(hertz, hertz, np.maximum(rms - up, floor), rms + up), marker="_", **whiskers)
    axes.plot(*_strokes(hertz - across, hertz + across, rms, rms), **whiskers)
    return axes.plot(hertz, rms, marker, color=colour, ms=3.4, mew=0)[0]


def _strokes(x0: Floats, x1: Floats, y0: Floats, y1: Floats) -> tuple[Floats, Floats]:
    gaps = np.full(len(x0), np.nan)
    return np.column_stack([x0, x1, gaps]).ravel(), np.column_stack([y0, y1, gaps]).ravel()


def _label_components(axes: Axes, components: Rows, top_hz: float) -> None:
    """Name the strongest, where the name would cover no taller neighbour."""
    hertz, rms = components["frequency_hz"], components["rms"]
    taken: list[tuple[float, float]] = []
    for index in np.lexsort((-rms, components["kind"] != "interharmonic")):
        order = components["order"][index]
        text = f"{order:.0f}" if math.isfinite(order) else f"{rounded(hertz[index], digits=3)} Hz"
        reach_hz = top_hz * 0.0048 * (len(text) + 1.2)
        near = np.abs(hertz - hertz[index]) < reach_hz
        clear = all(abs(hertz[index] - at_hz) > reach_hz + half_hz for at_hz, half_hz in taken)
        inside = reach_hz < hertz[index] < top_hz - reach_hz
        if clear and inside and rms[near].max() <= rms[index] and len(taken) < 12:
            taken.append((hertz[index], reach_hz))
            where = (hertz[index], rms[index] + 2 * np.nan_to_num(components["rms_sd"][index])), (0, 3.5)
            axes.annotate(text, *where, textcoords="offset points", ha="center", size=7, color=canvas.MUTED)
