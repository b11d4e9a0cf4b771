"""Charts against time: trends, interharmonics and tracks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from harmonix.formatting import short_names, shortened
from harmonix.report.charts import canvas
from harmonix.report.charts.canvas import TimeAxis
from harmonix.report.groups import Group
from harmonix.report.store import Range
from harmonix.report.thinning import Curve, InterharmonicMap

_EVENT_MARKERS = {"dip": "v", "swell": "^", "interruption": "X"}
# The least level of each class of interharmonics, its label, and how its dots look.
_LEVEL_CLASSES = (
    (0.0, "under 0.1 %", "#7db8dc", 2.6),
    (0.1, "0.1 to 0.3 %", "#3282be", 3.3),
    (0.3, "0.3 to 1 %", "#08519c", 4.0),
    (1.0, "over 1 %", "#0b1c3d", 4.8),
)


@dataclass(frozen=True)
class Trend:
    """One panel."""

    figure: str
    group: Group
    curves: Mapping[str, Curve]
    flagged: Sequence[Range]
    events: Sequence[tuple[float, str]]


def trends(shown: Sequence[Trend], time: TimeAxis, height_in: float) -> Figure:
    figure, stack = canvas.panels([height_in] * len(shown))
    for axes, trend in zip(stack, shown, strict=True):
        named = []
        for name, curve in trend.curves.items():
            place = trend.group.names.index(name)
            named.append((draw_curve(axes, curve, time, canvas.PHASE_COLOURS[place], place), name))
        values = np.concatenate([part for each in trend.curves.values() for part in (each.low, each.high)])
        if trend.figure == "thd_pct":
            axes.set_ylim(canvas.padded(values, from_zero=True))
            canvas.value_axis(axes, "THD", "%")
        elif trend.figure == "rms":
            low, high = canvas.padded(values, 0.02 * float(np.nanmax(values)))
            axes.set_ylim(max(low, -0.03 * high), high)
            canvas.value_axis(axes, "RMS", trend.group.unit)
        else:
            axes.set_ylim(canvas.padded(values, 0.04))
            canvas.value_axis(axes, "Frequency", "Hz")
        canvas.key(axes, named, *_flags_and_events(axes, trend, time))
    time.finish(stack)
    return figure


def draw_curve(
    axes: Axes, curve: Curve, time: TimeAxis, colour: str, place: int = 0, width: float = 1.1
) -> Line2D:
    """A line through single values, and a band from the least to the greatest where bins hold several."""
    x, known = time.x(curve.time_s), np.isfinite(curve.low)
    if (curve.high > curve.low).any():
        axes.fill_between(x, curve.low, curve.high, fc=(colour, 0.3), ec=colour, lw=0.6, joinstyle="round")
        line = Line2D([], [], color=colour, lw=2.5)
    else:
        line = axes.plot(x, curve.high, color=colour, ls=canvas.DASHES[place % 3], lw=width)[0]
    # A span that is too brief to show as a line gets a dot.
    span = np.cumsum(~known)
    lone = known & (np.bincount(span[known], minlength=span[-1] + 1)[span] <= 2)
    if lone.any():
        marker, xs = canvas.MARKERS[place], np.tile(x[lone], 2)
        points = np.unique(np.column_stack([xs, np.concatenate([curve.low[lone], curve.high[lone]])]), axis=0)
        axes.plot(*points.T, marker, color=colour, ms=3 if lone.sum() < 60 else 1.8, mew=0)
    return line


def shade(axes: Axes, spans_s: Sequence[Range], time: TimeAxis, label: str) -> list[tuple[Any, str]]:
    """Return its entry for the key, if anything is shaded."""
    if not spans_s:
        return []
    x, y = time.x(np.repeat(np.ravel(spans_s), 2)), np.tile([0, 1, 1, 0], len(spans_s))
    axes.fill(x, y, transform=axes.get_xaxis_transform(), color=canvas.SHADE, lw=0.8, zorder=0.4)
    return [(Patch(color=canvas.SHADE), label)]


def _flags_and_events(axes: Axes, trend: Trend, time: TimeAxis) -> list[tuple[Any, str]]:
    entries = shade(axes, trend.flagged, time, "flagged")
    full_height = axes.get_xaxis_transform()
    for kind, marker in _EVENT_MARKERS.items():
        if times_s := [time_s for time_s, each in trend.events if each == kind]:
            look: dict[str, Any] = {"color": canvas.ALARM, "ms": 5, "mew": 0, "clip_on": False}
            dots = axes.plot(time.x(times_s), [0.93] * len(times_s), marker, transform=full_height, **look)
            entries.append((dots[0], kind))
    return entries


def interharmonics(shown: Sequence[tuple[Group, InterharmonicMap]], time: TimeAxis) -> Figure:
    figure, stack = canvas.panels([1.5 if len(shown) == 1 else 1.15] * len(shown))
    for axes, (group, own_map) in zip(stack, shown, strict=True):
        time_s, hertz, level_pct = own_map.points()
        classes = np.searchsorted([each[0] for each in _LEVEL_CLASSES], level_pct, side="right") - 1
        entries = []
        for number, (_, label, colour, size) in enumerate(_LEVEL_CLASSES):
            if (own := classes == number).any():
                dots = axes.plot(time.x(time_s[own]), hertz[own], "o", color=colour, ms=size, mew=0)[0]
                entries.append((dots, label))
        axes.set_ylim(0, 1.2 * hertz.max())
        canvas.value_axis(axes, "Frequency", "Hz")
        title = ", ".join(
            short_names(group.names, (84 - 15 * len(entries)) // len(group.names) - 2, numbered=True).values()
        )
        canvas.key(axes, [], *entries, title=title)
    time.finish(stack)
    return figure


@dataclass(frozen=True)
class TrackCurves:
    label: str | None
    """None for a harmonic, and for a track too weak to be named."""
    frequency: Curve
    rms: Curve
    changes: Mapping[str, tuple[float, float]]
    """The time and the frequency at which it `appeared` or `vanished`."""


def tracks(shown: Sequence[TrackCurves], channel: str, unit: str, time: TimeAxis) -> Figure:
    figure, stack = canvas.panels([1.7, 1.2])
    colours = iter(canvas.COLOURS)
    named: list[tuple[Any, str]] = []
    grey: dict[str, Any] = {}
    plain = (canvas.FAINT, 0.8) if any(each.label for each in shown) else (canvas.BLUE, 1.1)
    for track in shown:
        colour, width = (next(colours), 1.4) if track.label else plain
        draw_curve(stack[0], track.frequency, time, colour, width=width)
        draw_curve(stack[1], track.rms, time, colour, width=width)
        handle = Line2D([], [], color=colour, lw=width)
        if track.label:
            named.append((handle, track.label))
        else:
            grey["other tracks" if named else "fundamental and harmonics"] = handle
    marks = []
    for change, marker in (("appeared", ">"), ("vanished", "x")):
        if points := [each.changes[change] for each in shown if change in each.changes]:
            time_s, hertz = np.transpose(points)
            marks.append((stack[0].plot(time.x(time_s), hertz, marker, color=canvas.INK, mew=0.8)[0], change))
    stack[0].set_ylim(0, 1.1 * max(np.nanmax(each.frequency.high) for each in shown))
    canvas.value_axis(stack[0], "Frequency", "Hz")
    top = max(np.nanmax(each.rms.high) for each in shown)
    floor = max(min(np.nanmin(each.rms.low) for each in shown), 1e-7 * top)
    stack[1].set(yscale="log", ylim=(floor / 2, 2 * top))
    canvas.value_axis(stack[1], "RMS", unit, log=True)
    canvas.key(stack[0], [], *marks, title=shortened(channel, 44))
    canvas.key(stack[1], [], *named, *[(handle, text) for text, handle in grey.items()][-1:])
    time.finish(stack)
    return figure
