"""Boiling the rows of `modes` and `fits` down to what a summary shows. It keeps a bounded number of rows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from harmonix.analyses.modes.verdict import MAINS_BAND, counts_as_oscillation
from harmonix.formatting import with_sd
from harmonix.tables import Rows

Mode = dict[str, Any]

_MAX_MOMENTS = 14


def each_row(rows: Rows) -> Iterator[Mode]:
    columns = {name: values.tolist() for name, values in rows.columns.items()}
    for values in zip(*columns.values(), strict=True):
        yield dict(zip(columns, values, strict=True))


def is_poorly_fitted(row: Mode) -> bool:
    return "poor_fit" in row["quality"].split(";")


@dataclass
class Moment:
    """One window of a channel that has modes, the mains wave's aside."""

    modes: list[Mode]
    duration_s: float
    residual_pct: float
    number: int
    """Of its window among the channel's."""

    @property
    def leading(self) -> Mode:
        """The mode with the most energy."""
        return max(self.modes, key=lambda mode: mode["energy_pct"])

    @property
    def peak(self) -> float:
        """The leading mode's amplitude at its louder end."""
        growth = min(max(self.leading["sigma_per_s"] * self.duration_s, 0.0), 700.0)
        return float(self.leading["amplitude"] * math.exp(growth))


@dataclass
class ChannelModes:
    channel: str
    unit: str
    windows: int = 0
    unfitted: int = 0
    flags: Counter[str] = field(default_factory=Counter)
    moments: list[Moment] = field(default_factory=list)
    """In order of time. Where there are many, the one with the highest peak from each run of windows."""
    least_damped: Mode | None = None
    """Of the modes that count as oscillations."""
    max_frequency_hz: float = math.inf
    """Modes were sought at least up to here in every window."""
    _run: int = 1

    @property
    def strongest(self) -> Moment | None:
        return max(self.moments, key=lambda each: each.peak, default=None)

    def add(self, moment: Moment) -> None:
        for mode in filter(counts_as_oscillation, moment.modes):
            if self.least_damped is None or mode["damping_pct"] < self.least_damped["damping_pct"]:
                self.least_damped = mode
        self.moments.append(moment)
        while True:
            runs = {
                each.number // self._run: each for each in sorted(self.moments, key=lambda each: each.peak)
            }
            self.moments = [runs[run] for run in sorted(runs)]
            if len(self.moments) <= _MAX_MOMENTS:
                return
            self._run += 1 + self._run // 4


class ModesSummary:
    """Give it each window's row of `fits`, then its rows of `modes`, as the analysis streams them."""

    def __init__(self) -> None:
        self.channels: dict[str, ChannelModes] = {}
        self.has_mains = False
        self._last_fits: dict[str, Mode] = {}

    def add(self, rows: Rows) -> None:
        if rows.table == "fits":
            for fit in each_row(rows):
                self._add_fit(fit)
        elif rows.table == "modes":
            modes = [mode for mode in each_row(rows) if mode["band"] != MAINS_BAND]
            self.has_mains |= len(modes) < len(rows)
            if modes:
                channel, fit = self.channels[modes[0]["channel"]], self._last_fits[modes[0]["channel"]]
                channel.add(Moment(modes, fit["duration_s"], fit["residual_pct"], channel.windows - 1))

    def _add_fit(self, fit: Mode) -> None:
        channel = self.channels.setdefault(fit["channel"], ChannelModes(fit["channel"], fit["unit"] or ""))
        channel.windows += 1
        channel.unfitted += math.isnan(fit["model_order"])
        channel.flags.update(filter(None, fit["quality"].split(";")))
        if fit["max_frequency_hz"] < channel.max_frequency_hz:
            channel.max_frequency_hz = fit["max_frequency_hz"]
        self._last_fits[fit["channel"]] = fit


class DampingAlarms:
    """Names the modes that are marked `below_limit`: the first of each file, channel and band."""

    def __init__(self, min_damping_pct: float) -> None:
        self._limit_pct = min_damping_pct
        self._source = ""
        self._raised: set[tuple[str, str]] = set()

    def __call__(self, rows: Rows) -> Iterator[str]:
        for mode in each_row(rows.take(rows["below_limit"])) if rows.table == "modes" else ():
            if mode["source"] != self._source:
                self._source, self._raised = mode["source"], set()
            place = "all channels" if mode["joint"] else mode["channel"]
            if (place, mode["band"]) not in self._raised:
                self._raised.add((place, mode["band"]))
                damping = with_sd(mode["damping_pct"], mode["damping_sd_pct"], max_decimals=2)
                start_s = round(mode["start_s"], 2)
                yield (
                    f"{place}: the {mode['frequency_hz']:.3g} Hz mode from {start_s:.9g} s has "
                    f"{damping} % damping, below {self._limit_pct:g} %"
                    + " (poor fit)"
                    * is_poorly_fitted(mode)
                )
