"""A spectrum coloured by family, and the supply's impedance."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from harmonix.analyses.diagnose.summary import Row, SpanRows
from harmonix.arrays import Floats
from harmonix.report.charts import canvas

# The spectrum shows levels down to this share of its largest.
_DEPTH = 2e-3
_METHODS = {"interharmonic": ("o", "from interharmonics"), "step": ("s", "from load steps")}


def families(span: SpanRows, labels: Mapping[int, str]) -> Figure:
    """`labels` name the groups that get a colour."""
    rows = [each for each in span.emissions if each["order"] != 1]
    names = [name for name in ("voltage", "current") if span.fundamental[f"{name}_rms"] > 0]
    figure, stack = canvas.panels([1.45] * len(names))
    hertz, groups = _column(rows, "frequency_hz"), _column(rows, "group")
    looks = [
        (groups == group, colour, marker, label)
        for (group, label), colour, marker in zip(
            labels.items(), canvas.COLOURS, canvas.MARKERS, strict=False
        )
    ]
    looks.append((~np.isin(groups, list(labels)), canvas.FAINT, ".", "other"))
    for axes, name in zip(stack, names, strict=True):
        levels = 100 * _column(rows, f"{name}_rms") / span.fundamental[f"{name}_rms"]
        top = float(levels.max()) or 1.0
        entries: list[tuple[Any, str]] = []
        for own, colour, marker, label in (each for each in looks if each[0].any()):
            shown = own & (levels > _DEPTH * top)
            axes.vlines(hertz[shown], _DEPTH * top, levels[shown], color=colour, lw=0.9)
            entries.append(
                (axes.plot(hertz[shown], levels[shown], marker, color=colour, ms=3.2, mew=0)[0], label)
            )
        axes.set(yscale="log", ylim=(_DEPTH * top, 1.6 * top))
        canvas.value_axis(axes, name.capitalize(), "%", log=True)
        _frequency_axis(axes, hertz, is_last=axes is stack[-1])
        canvas.key(axes, [], *(entries if axes is stack[0] else []))
    return figure


def impedance(span: SpanRows) -> Figure:
    figure, (axes,) = canvas.panels([1.9])
    rows = sorted(span.impedance, key=lambda each: each["frequency_hz"])
    hertz, sds_ohm = _column(rows, "frequency_hz"), _column(rows, "impedance_sd_ohm")
    sizes_ohm = np.hypot(_column(rows, "resistance_ohm"), _column(rows, "reactance_ohm"))
    axes.plot(hertz, sizes_ohm, color=canvas.FAINT, lw=0.8)
    axes.vlines(hertz, sizes_ohm - 2 * sds_ohm, sizes_ohm + 2 * sds_ohm, color=canvas.MUTED, lw=0.7)
    entries: list[tuple[Any, str]] = []
    for (method, (marker, label)), colour in zip(_METHODS.items(), canvas.COLOURS, strict=False):
        if (own := np.array([each["method"] == method for each in rows])).any():
            entries.append((axes.plot(hertz[own], sizes_ohm[own], marker, color=colour, mew=0)[0], label))
    for place in (place for place, each in enumerate(rows) if each["resonance"]):
        dot = axes.plot(hertz[place], sizes_ohm[place], "^", color=canvas.ALARM, ms=6, mew=0)[0]
        entries.append((dot, f"resonance, {hertz[place]:.0f} Hz"))
    axes.set(yscale="log", ylim=(sizes_ohm.min() / 1.6, 1.6 * sizes_ohm.max()))
    canvas.value_axis(axes, "Impedance", "Ω", log=True)
    _frequency_axis(axes, hertz, is_last=True)
    canvas.key(axes, [], *entries)
    return figure


def _column(rows: list[Row], name: str) -> Floats:
    return np.array([each[name] for each in rows], dtype=np.float64)


def _frequency_axis(axes: Axes, hertz: Floats, *, is_last: bool) -> None:
    axes.set(xlim=(0, 1.04 * hertz.max()), xlabel="Frequency, Hz" if is_last else "")
    canvas.plain_ticks(axes.xaxis, axes.get_xlim(), 9)
