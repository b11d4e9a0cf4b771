"""The look that all charts share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harmonix.formatting import period_text, short_names, shortened
from harmonix.report.store import Range

# Okabe and Ito's, which stay apart under every common colour blindness.
BLUE, ORANGE, GREEN, SKY, PINK, VERMILION = "#0072b2", "#e69f00", "#009e73", "#56b4e9", "#cc79a7", "#d55e00"
PHASE_COLOURS = (BLUE, ORANGE, GREEN)
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, VERMILION, "#000000", "#8c8c8c")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "p")
DASHES: tuple[Any, ...] = ("-", (0, (5, 1.2)), (0, (1.6, 1.0)))
INK, MUTED, FAINT, SHADE, ALARM = "#1c2733", "#586573", "#a9b3bd", "#e6e9ed", "#a81e16"

STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "harmonix",
    # A dollar sign in a channel's name is no formula.
    "text.parse_math": False,
    "font.size": 7.6,
    "text.color": INK,
    "axes.edgecolor": FAINT,
    "axes.linewidth": 0.6,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": SHADE,
    "grid.linewidth": 0.6,
    "xtick.color": FAINT,
    "xtick.labelcolor": MUTED,
    "xtick.major.width": 0.6,
    "ytick.labelcolor": MUTED,
    "ytick.left": False,
    "ytick.major.pad": 1.0,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "hatch.linewidth": 0.7,
}

WIDTH_IN = 7.4
LEFT_IN, RIGHT_IN = 0.76, 0.2
_KEY_IN, _AXIS_IN = 0.3, 0.42
_KEY_CELLS = 96
_DAY_S = 86_400.0
# For ticks that are years, months, days, hours, minutes and seconds apart; then for the first of each.
_TICKS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
_ROUND_TICKS = ["%Y", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]


def panels(heights_in: Sequence[float], *, one_axis: bool = True) -> tuple[Figure, list[Axes]]:
    """Panels one below the other, each with room for a key above it.

    The margins are fixed, because the browser draws the text and its widths are not known here.
    """
    below_in = [0.04 if one_axis else _AXIS_IN] * (len(heights_in) - 1) + [_AXIS_IN]
    total_in = sum(heights_in) + sum(below_in) + _KEY_IN * len(heights_in)
    figure = Figure((WIDTH_IN, total_in))
    top_in, made = total_in, []
    for height_in, gap_in in zip(heights_in, below_in, strict=True):
        top_in -= _KEY_IN + height_in
        axes = place(figure, LEFT_IN, top_in, WIDTH_IN - LEFT_IN - RIGHT_IN, height_in)
        axes.tick_params(labelbottom=gap_in == _AXIS_IN)
        made.append(axes)
        top_in -= gap_in
    return figure, made


def place(figure: Figure, left: float, bottom: float, width: float, height: float, **options: Any) -> Axes:
    """Axes at a place that is given in inches."""
    across, up = figure.get_size_inches()
    axes: Axes = figure.add_axes((left / across, bottom / up, width / across, height / up), **options)
    return axes


def value_axis(axes: Axes, quantity: str, unit: str, *, log: bool = False) -> None:
    """Label and tick the y axis, once its limits are set."""
    label = f"{quantity}, {shortened(unit, 16)}" if unit else f"{quantity}\n(no unit)"
    width_in, height_in = np.array(axes.bbox.size) / axes.figure.dpi
    if len(label) * 0.066 > height_in + 0.15:
        label = label.replace(", ", ",\n", 1)
    axes.set_ylabel(label, linespacing=1.0, va="top", fontsize=7.5)
    axes.yaxis.set_label_coords(-(LEFT_IN - 0.04) / width_in, 0.5)
    if log:
        log_ticks(axes.yaxis, axes.get_ylim())
    else:
        plain_ticks(axes.yaxis, axes.get_ylim(), 3 if height_in < 1 else 5)


def plain_ticks(axis: Any, limits: Range, most: int) -> None:
    """Whole values, with no offset or factor in a corner."""
    low, high = limits
    ticks = np.asarray(ticker.MaxNLocator(most, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(low, high))
    step = ticks[1] - ticks[0]
    ticks = ticks[(ticks >= low - 1e-9 * step) & (ticks <= high + 1e-9 * step)]
    decimals = max(-math.floor(math.log10(step) + 1e-6), 0)
    labels = [f"{each:z.{decimals}f}" for each in ticks]
    if max(map(len, labels)) > 7:
        shorter = [f"{each:.4e}".replace("e", "|").split("|") for each in np.round(ticks / step) * step]
        shorter_labels = [f"{float(digits):zg}e{int(power)}".removesuffix("e0") for digits, power in shorter]
        if len(set(shorter_labels)) == len(labels) and max(map(len, shorter_labels)) < max(map(len, labels)):
            labels = shorter_labels
    axis.set_ticks(ticks, [each.replace("-", "−") for each in labels])


def log_ticks(axis: Any, limits: Range) -> None:
    low, high = (math.log10(each) for each in limits)
    powers = range(math.floor(low), math.ceil(high) + 1, 1 + int((high - low) / 8))
    leads = (1, 2, 5) if high - low < 2.5 else (1,)
    ticks = [
        each for power in powers for lead in leads if limits[0] <= (each := lead * 10.0**power) <= limits[1]
    ]
    axis.set_ticks(ticks, [f"{each:g}".replace("e-0", "e-").replace("-", "−") for each in ticks])
    axis.set_minor_locator(ticker.NullLocator())


def padded(values: Any, min_span: float = 0.0, *, from_zero: bool = False) -> Range:
    """Limits around the values, so wide at least that noise does not look like a swing."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if from_zero:
        return 0.0, 1.2 * high or 1.0
    half = max(0.58 * (high - low), min_span / 2, 1e-5 * abs(high)) or 1.0
    return (low + high) / 2 - half, (low + high) / 2 + half


def key(axes: Axes, named: Sequence[tuple[Artist, str]], *others: tuple[Any, str], title: str = "") -> None:
    """One line above a panel: a title, channels' names cut to fit, and other entries."""
    room = _KEY_CELLS - sum(len(text) + 7 for _, text in others) - 7 * len(named) - 36 * bool(title)
    cells = min(max(room // max(len(named), 1), 10), 40)
    short = short_names((name for _, name in named), cells, numbered=True)
    labels = [short[name] for _, name in named]
    if title:
        axes.annotate(title, (0, 1), (0, 5.5), "axes fraction", "offset points", weight="bold")
    handles = [handle for handle, _ in (*named, *others)]
    if handles:
        axes.legend(
            handles,
            [*labels, *(text for _, text in others)],
            loc="lower right" if title else "lower left",
            bbox_to_anchor=(1 if title else 0, 1),
            ncols=len(handles),
            borderaxespad=0.2,
            borderpad=0.2,
            handlelength=1.6,
            handletextpad=0.5,
            columnspacing=1.4,
        )


class TimeAxis:
    """Seconds from the first sample, or with `by_clock` from 1970."""

    def __init__(self, range_s: Range, *, by_clock: bool) -> None:
        self.range_s, self._by_clock = range_s, by_clock

    def x(self, time_s: Any) -> Any:
        return np.asarray(time_s) / _DAY_S if self._by_clock else np.asarray(time_s)

    def finish(self, stack: Sequence[Axes]) -> None:
        first_s, last_s = self.range_s
        # The clock's ticks are whole seconds.
        slack_s = max(0.006 * (last_s - first_s), (4 - (last_s - first_s)) / 2 * self._by_clock) or 0.5
        for axes in stack:
            axes.set_xlim(*self.x([first_s - slack_s, last_s + slack_s]))
            if self._by_clock:
                locator = dates.AutoDateLocator(UTC, minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
                axes.xaxis.set_major_locator(locator)
                formatter = dates.ConciseDateFormatter(  # type: ignore[no-untyped-call]
                    locator, UTC, _TICKS, zero_formats=_ROUND_TICKS, show_offset=False
                )
                axes.xaxis.set_major_formatter(formatter)
            else:
                plain_ticks(axes.xaxis, axes.get_xlim(), 9)
        stack[-1].set_xlabel(
            f"Time, {period_text(first_s, last_s)}" if self._by_clock else "Time from the first sample, s"
        )
