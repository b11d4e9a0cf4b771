"""What the terminal and the report say of the tables `modes` and `fits`, in memory that does not grow."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from harmonix.analyses.modes.verdict import MAINS_BAND, counts_as_oscillation
from harmonix.formatting import with_minus, with_sd
from harmonix.tables import Rows, each_row

Mode = dict[str, Any]

POOR_DAMPING_PCT = 5.0
"""A common rule of thumb for power systems. It words a finding, and never decides a verdict."""

# A tenth of that: the amplitude changes by about 3 % a cycle at most.
_STEADY_DAMPING_PCT = 0.5
# Two standard deviations hold 95 % of a normal distribution.
_COVERAGE_FACTOR = 2
# As many as fit a screen.
_MAX_WINDOWS = 14


def flags_among(mode: Mode, *flags: str) -> list[str]:
    """Those of `flags` that the mode has, as words."""
    return [flag.replace("_", " ") for flag in flags if flag in mode["quality"].split(";")]


def is_poor_fit(mode: Mode) -> bool:
    return "poor_fit" in mode["quality"].split(";")


def identity(mode: Mode) -> tuple[float, float, str]:
    """The same for all channels' rows of a joint mode."""
    return mode["start_s"], mode["mode"], "" if mode["joint"] else mode["channel"]


def least_damped(modes: Iterable[Mode | None]) -> Mode | None:
    return min(filter(None, modes), key=lambda mode: mode["damping_pct"], default=None)


def frequency_text(mode: Mode) -> str:
    decimals = 4 if mode["frequency_hz"] < 5 else 2
    return with_sd(mode["frequency_hz"], mode["frequency_sd_hz"], max_decimals=decimals)


def damping_text(mode: Mode) -> str:
    return with_minus(with_sd(mode["damping_pct"], mode["damping_sd_pct"], max_decimals=2))


def behaviour(mode: Mode) -> str:
    """Such as `growing`. A word is given only if it holds within two standard deviations."""
    damping, error = mode["damping_pct"], _COVERAGE_FACTOR * mode["damping_sd_pct"]
    if abs(damping) + error < _STEADY_DAMPING_PCT:
        return "steady"
    if damping + error < 0:
        return "growing"
    if damping + error < POOR_DAMPING_PCT:
        return "poorly damped"
    return "well damped" if damping - error >= POOR_DAMPING_PCT else ""


@dataclass
class DampingSummary:
    """The least damped of a recording's modes that count as oscillations."""

    max_kept: int = 0
    kept: list[Mode] = field(default_factory=list)
    """The `max_kept` least damped."""
    count: int = 0
    least_damped: Mode | None = None
    least_damped_good_fit: Mode | None = None
    alarms: int = 0
    """Modes that are marked `below_limit`."""
    worst_alarm: Mode | None = None

    @property
    def notable(self) -> list[Mode]:
        """Those that a finding names."""
        return list(filter(None, [self.worst_alarm, self.least_damped, self.least_damped_good_fit]))

    def add(self, modes: Sequence[Mode]) -> None:
        oscillations = list(filter(counts_as_oscillation, modes))
        good_fits = [each for each in oscillations if not is_poor_fit(each)]
        alarms = [each for each in modes if each["below_limit"]]
        self.count += len(oscillations)
        self.alarms += len(set(map(identity, alarms)))
        self.worst_alarm = least_damped([self.worst_alarm, *alarms])
        self.least_damped = least_damped([self.least_damped, *oscillations])
        self.least_damped_good_fit = least_damped([self.least_damped_good_fit, *good_fits])
        self.kept = heapq.nsmallest(self.max_kept, self.kept + oscillations, key=lambda m: m["damping_pct"])


@dataclass
class WindowModes:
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
    with_modes: list[WindowModes] = field(default_factory=list)
    """In order of time. Where there are many, the one with the highest peak from each run of windows."""
    max_frequency_hz: float = math.inf
    """Modes were sought at least up to here in every window."""
    _run: int = 1

    @property
    def strongest(self) -> WindowModes | None:
        return max(self.with_modes, key=lambda each: each.peak, default=None)

    def add(self, window: WindowModes) -> None:
        self.with_modes.append(window)
        while True:
            runs = {
                each.number // self._run: each for each in sorted(self.with_modes, key=lambda each: each.peak)
            }
            self.with_modes = [runs[run] for run in sorted(runs)]
            if len(self.with_modes) <= _MAX_WINDOWS:
                return
            self._run += 1 + self._run // 4


class ModesSummary:
    """Give it each window's row of `fits`, then its rows of `modes`, as the analysis streams them."""

    def __init__(self) -> None:
        self.channels: dict[str, ChannelModes] = {}
        self.damping = DampingSummary()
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
                self.damping.add(modes)
                channel, fit = self.channels[modes[0]["channel"]], self._last_fits[modes[0]["channel"]]
                channel.add(WindowModes(modes, fit["duration_s"], fit["residual_pct"], channel.windows - 1))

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
                caveat = " (poor fit)" if is_poor_fit(mode) else ""
                yield (
                    f"{place}: the {mode['frequency_hz']:.3g} Hz mode from {start_s:.9g} s has "
                    f"{damping} % damping, below {self._limit_pct:g} %{caveat}"
                )
