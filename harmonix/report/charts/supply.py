"""A supply against its limits through time, and its events on the ITIC curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harmonix.arrays import Floats
from harmonix.report.charts import canvas, courses
from harmonix.report.charts.canvas import TimeAxis
from harmonix.report.store import Range
from harmonix.report.thinning import Curve
from harmonix.standards.voltage_events import ITIC_LOWER, ITIC_UPPER, outside_itic

_LIMIT_DASHES: tuple[Any, ...] = ((0, (4, 2)), "-", (0, (1, 1.5)))
_DURATIONS = {0.001: "1 ms", 0.01: "10 ms", 0.1: "0.1 s", 1: "1 s", 10: "10 s", 60: "1 min", 600: "10 min"}
_DURATIONS |= {3600: "1 h", 86_400: "1 day", 2_592_000: "30 days"}


@dataclass(frozen=True)
class LimitedTrend:
    """One panel."""

    label: str
    unit: str
    curves: Mapping[str, tuple[int, Curve]]
    """By channel: its place among the phases, and its values."""
    left_out_s: Sequence[Range]
    limits: Mapping[str, Sequence[float]]
    """The levels of each rule by its label, the narrowest first."""


def trends(shown: Sequence[LimitedTrend], time: TimeAxis) -> Figure:
    figure, stack = canvas.panels([1.0] * len(shown))
    for axes, trend in zip(stack, shown, strict=True):
        named = [
            (courses.draw_curve(axes, curve, time, canvas.PHASE_COLOURS[place], place), name)
            for name, (place, curve) in trend.curves.items()
        ]
        values = np.concatenate([part for _, each in trend.curves.values() for part in (each.low, each.high)])
        axes.set_ylim(canvas.padded(_in_view(values, trend.limits), from_zero=not trend.unit))
        canvas.value_axis(axes, trend.label, trend.unit)
        if not trend.unit:
            axes.set_ylabel(trend.label, va="top", fontsize=7.5)
        canvas.key(
            axes, named, *_limits(axes, trend), *courses.shade(axes, trend.left_out_s, time, "left out")
        )
    time.finish(stack)
    return figure


def _in_view(values: Floats, limits: Mapping[str, Sequence[float]]) -> Floats:
    """A wider rule is shown only once the narrowest is exceeded, since it would flatten the curves."""
    narrowest = next(iter(limits.values()), ())
    low, high = np.nanmin(values), np.nanmax(values)
    every = [level for each in limits.values() for level in each]
    below = [x for x in every if x < min(narrowest)] if narrowest and low < min(narrowest) else []
    above = [x for x in every if x > max(narrowest)] if narrowest and high > max(narrowest) else []
    return np.array([low, high, *narrowest, *below, *above])


def _limits(axes: Axes, trend: LimitedTrend) -> list[tuple[Any, str]]:
    low, high = axes.get_ylim()
    entries = []
    for (label, levels), dashes in zip(trend.limits.items(), _LIMIT_DASHES, strict=False):
        lines = [axes.axhline(x, color=canvas.ALARM, lw=0.9, ls=dashes) for x in levels if low <= x <= high]
        entries += [(each, label) for each in lines[:1]]
    return entries


def itic(levels_pct: Floats, durations_s: Floats) -> Figure:
    figure, (axes,) = canvas.panels([2.2])
    left_s, right_s = ITIC_UPPER[0][0], max(100.0, 2 * float(durations_s.max()))
    top_pct = max(205.0, 1.06 * float(levels_pct.max()))
    edges = [np.array([*corners, (right_s, corners[-1][1])]) for corners in (ITIC_UPPER, ITIC_LOWER)]
    inside = np.vstack([edges[0], edges[1][::-1], (left_s, 0)])
    area = axes.fill(*inside.T, color=canvas.SHADE, lw=0, zorder=0.4)[0]
    lines = [axes.plot(*each.T, color=canvas.INK, lw=1.0)[0] for each in edges]
    entries: list[tuple[Any, str]] = [((area, lines[0]), "ITIC curve")]
    is_outside = outside_itic(levels_pct, durations_s)
    for own, label, look in (
        (~is_outside, "inside", {"marker": "o", "color": canvas.BLUE}),
        (is_outside, "outside", {"marker": "X", "color": canvas.ALARM}),
    ):
        if own.any():
            # Events that would be drawn on each other are drawn once.
            places = np.column_stack([np.log10(durations_s[own].clip(min=left_s)), levels_pct[own] / 100])
            _, kept = np.unique(places.round(2 if len(places) < 2000 else 1), axis=0, return_index=True)
            x, y = 10 ** places[kept, 0], 100 * places[kept, 1]
            dots = axes.plot(x, y, ls="", ms=5 if len(x) < 100 else 3, mew=0, clip_on=False, **look)[0]  # type: ignore[arg-type]
            entries.append((dots, f"{label}: {int(own.sum()):,}"))
    axes.set(xscale="log", xlim=(left_s, right_s), ylim=(0, top_pct), xlabel="Duration")
    ticks = {time_s: label for time_s, label in _DURATIONS.items() if time_s <= right_s}
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.minorticks_off()
    canvas.value_axis(axes, "Extreme voltage", "%")
    canvas.key(axes, [], *entries)
    return figure
