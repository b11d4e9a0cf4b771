"""Ringdowns, damping against frequency, and mode shapes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harmonix.analyses.modes.summary import Mode, is_poor_fit
from harmonix.formatting import amount, short_names, shortened
from harmonix.report.charts import canvas
from harmonix.report.oscillations import Ringdown

MAX_SHAPE_CHANNELS = 8


def ringdowns(shown: Sequence[Ringdown]) -> Figure:
    figure, stack = canvas.panels([1.6 if len(shown) == 1 else 1.1] * len(shown), one_axis=False)
    for axes, each in zip(stack, shown, strict=True):
        time_s, measured, fitted = (each.curve[name] for name in ("start_s", "measured", "fitted"))
        if each.drift is not None:
            measured, fitted = measured - each.drift, fitted - each.drift
        data = axes.plot(time_s, measured, color=canvas.FAINT, lw=2.2, solid_capstyle="round")[0]
        fit = axes.plot(time_s, fitted, color=canvas.BLUE, lw=0.9)[0]
        axes.set_xlim(time_s[0], max(time_s[-1], time_s[0] + 1e-6))
        axes.set_ylim(canvas.padded(np.concatenate([measured, fitted])))
        canvas.plain_ticks(axes.xaxis, axes.get_xlim(), 9)
        canvas.value_axis(axes, "Signal" if each.drift is None else "Signal less drift", each.unit)
        axes.set_xlabel("Time from the first sample, s")
        label = "fit (poor)" if is_poor_fit(each.modes[0]) else "fit"
        canvas.key(axes, [], (data, "measured"), (fit, label), title=shortened(each.channel, 44))
    return figure


def damping(modes: Sequence[Mode], limit_pct: float | None) -> Figure:
    figure, (axes,) = canvas.panels([1.8])
    entries: list[tuple[Any, str]] = []
    for label, marker, colour, own in (
        ("mode", "o", canvas.BLUE, [m for m in modes if not is_poor_fit(m) and not m["below_limit"]]),
        ("below the limit", "v", canvas.ALARM, [m for m in modes if not is_poor_fit(m) and m["below_limit"]]),
        ("from a poor fit", "s", canvas.FAINT, [m for m in modes if is_poor_fit(m)]),
    ):
        if own:
            hertz, percent, across, up = (
                np.array([mode[name] for mode in own])
                for name in ("frequency_hz", "damping_pct", "frequency_sd_hz", "damping_sd_pct")
            )
            look: dict[str, Any] = {"color": colour, "zorder": 2 if marker == "s" else 3}
            axes.errorbar(hertz, percent, 2 * up, 2 * across, "none", elinewidth=0.6, alpha=0.6, **look)
            size = 5.5 if len(modes) < 30 else 3.5
            entries.append((axes.plot(hertz, percent, marker, ms=size, mew=0, **look)[0], label))
    entries += _limit_lines(axes, limit_pct)
    axes.set_ylim(canvas.padded([0.0, limit_pct or 0.0, *(mode["damping_pct"] for mode in modes)], 2.0))
    lowest_hz, highest_hz = (pick(mode["frequency_hz"] for mode in modes) for pick in (min, max))
    if highest_hz > 20 * lowest_hz:
        axes.set(xscale="log", xlim=(lowest_hz / 1.3, 1.3 * highest_hz))
        canvas.log_ticks(axes.xaxis, axes.get_xlim())
    else:
        axes.set_xlim(0, 1.2 * highest_hz)
        canvas.plain_ticks(axes.xaxis, axes.get_xlim(), 9)
    axes.set_xlabel("Frequency, Hz")
    canvas.value_axis(axes, "Damping ratio", "%")
    canvas.key(axes, [], *entries)
    return figure


def damping_in_time(
    courses: Sequence[Sequence[Mode]],
    sustained: Sequence[Mode],
    limit_pct: float | None,
    origin_s: float | None,
) -> Figure:
    """Each course is one mode, drawn at the middle of its windows. Sustained oscillations lie along zero."""
    figure, (axes,) = canvas.panels([1.9])
    every = [*(mode for course in courses for mode in course), *sustained]
    shift_s = origin_s or 0.0
    range_s = shift_s + min(each["start_s"] for each in every), shift_s + max(each["end_s"] for each in every)
    time = canvas.TimeAxis(range_s, by_clock=origin_s is not None)
    entries: list[tuple[Any, str]] = []
    for place, course in enumerate(courses):
        start_s, end_s, percent, sd, hertz = (
            np.array([mode[name] for mode in course])
            for name in ("start_s", "end_s", "damping_pct", "damping_sd_pct", "frequency_hz")
        )
        x, colour = time.x(shift_s + (start_s + end_s) / 2), canvas.COLOURS[place]
        axes.errorbar(x, percent, 2 * sd, fmt="none", color=colour, elinewidth=0.6, alpha=0.6)
        # No line crosses windows in which the mode was not found.
        gaps = 1 + np.flatnonzero(start_s[1:] - end_s[:-1] > (end_s - start_s)[1:] / 2)
        look: dict[str, Any] = {
            "marker": canvas.MARKERS[place],
            "ms": 4.5 if len(x) < 60 else 2,
            "mew": 0,
            "lw": 0.9,
        }
        line = axes.plot(np.insert(x, gaps, np.nan), np.insert(percent, gaps, np.nan), color=colour, **look)[
            0
        ]
        entries.append((line, f"{np.median(hertz):.2g} Hz"))
    if sustained:
        ends = time.x(
            shift_s + np.array([[each["start_s"], each["end_s"], np.nan] for each in sustained]).ravel()
        )
        bar = axes.plot(ends, np.zeros(len(ends)), color=canvas.ALARM, lw=4, solid_capstyle="butt")[0]
        entries.append((bar, "sustained"))
    entries += _limit_lines(axes, limit_pct)
    tops = [each["damping_pct"] + each["damping_sd_pct"] for each in every]
    axes.set_ylim(canvas.padded([0.0, limit_pct or 0.0, *tops], 2.0))
    canvas.value_axis(axes, "Damping ratio", "%")
    time.finish([axes])
    canvas.key(axes, [], *entries)
    return figure


def _limit_lines(axes: Axes, limit_pct: float | None) -> list[tuple[Any, str]]:
    axes.axhline(0, color=canvas.MUTED, lw=0.6)
    if limit_pct is None:
        return []
    return [(axes.axhline(limit_pct, color=canvas.INK, lw=1, ls=canvas.DASHES[1]), f"limit, {limit_pct:g} %")]


def shapes(shown: Sequence[tuple[str, Sequence[Mode]]]) -> Figure:
    """Each mode, under its title, as its channels' phasors. The first channel of each is the largest."""
    rows, cell_in = -(-len(shown) // 2), (canvas.WIDTH_IN / 2, 2.15)
    figure = Figure((canvas.WIDTH_IN, rows * cell_in[1]))
    places = {name: None for _, modes in shown for name in (mode["channel"] for mode in modes)}
    for number, (title, modes) in enumerate(shown):
        left_in, bottom_in = number % 2 * cell_in[0], (rows - 1 - number // 2) * cell_in[1]
        axes = canvas.place(figure, left_in + 0.42, bottom_in + 0.27, 1.3, 1.3, projection="polar")
        axes.annotate(title, (0, 1), (-27, 28), "axes fraction", "offset points", weight="bold")
        order = list(places) if len(places) <= MAX_SHAPE_CHANNELS else [mode["channel"] for mode in modes]
        _draw_shape(axes, modes, order)
    return figure


def _draw_shape(axes: Axes, modes: Sequence[Mode], order: list[str]) -> None:
    handles = []
    for mode in modes:
        place = order.index(mode["channel"])
        angle = np.radians(mode["phase_deg"] - modes[0]["phase_deg"])
        size = mode["amplitude"] / (modes[0]["amplitude"] or 1.0)
        look: dict[str, Any] = {"color": canvas.COLOURS[place], "marker": canvas.MARKERS[place], "mew": 0}
        handles += axes.plot([angle, angle], [0, size], markevery=[1], ms=5, lw=1.2, **look)
    axes.set_ylim(0, 1.1)
    axes.set_yticks([0.5, 1.0], ["", ""])
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["0°", "90°", "180°", "−90°"])
    axes.tick_params(pad=0.5, labelsize=7)
    axes.grid(True, "major", "both")
    axes.spines["polar"].set_visible(False)
    names = short_names((mode["channel"] for mode in modes), 14, numbered=True).values()
    labels = [
        f"{name}: {amount(mode['amplitude'], shortened(mode['unit'] or '', 4), digits=2)}"
        for name, mode in zip(names, modes, strict=True)
    ]
    axes.legend(
        handles,
        labels,
        loc="center left",
        bbox_to_anchor=(1.14, 0.5),
        fontsize=7,
        handlelength=1.2,
        borderpad=0,
    )
