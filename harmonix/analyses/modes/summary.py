"""What the terminal and the report say of the tables `modes` and `fits`, in memory that does not grow."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from harmonix.analyses.modes.result import Mode as Mode
from harmonix.analyses.modes.verdict import (
    COVERAGE_FACTOR,
    MAINS_BAND,
    STEADY_DAMPING_PCT,
    SUSTAINED,
    UNFITTED_SWING,
    counts_as_oscillation,
    has_flag,
    straddles,
)
from harmonix.analyses.modes.verdict import POOR_DAMPING_PCT as POOR_DAMPING_PCT
from harmonix.formatting import amount, with_minus, with_sd
from harmonix.settings import NAME_OF
from harmonix.tables import Rows, each_row

# As many as fit a screen.
_MAX_WINDOWS = 14
# Enough for a few oscillations on many channels.
_MAX_SUSTAINED = 200


def flags_among(mode: Mode, *flags: str) -> list[str]:
    """Those of `flags` that the mode has, as words."""
    return [flag.replace("_", " ") for flag in flags if has_flag(mode, flag)]


def is_poor_fit(mode: Mode) -> bool:
    return has_flag(mode, "poor_fit")


def is_sustained(mode: Mode) -> bool:
    """Rows of an older results folder have no kind."""
    return bool(mode.get("kind") == SUSTAINED)


def identity(mode: Mode) -> tuple[float, float, str]:
    """The same for all channels' rows of a joint mode."""
    return mode["start_s"], mode["mode"], "" if mode["joint"] else mode["channel"]


def least_damped(modes: Iterable[Mode | None]) -> Mode | None:
    return min(filter(None, modes), key=lambda mode: mode["damping_pct"], default=None)


def _most_damping_pct(mode: Mode) -> float:
    return float(mode["damping_pct"] + COVERAGE_FACTOR * mode["damping_sd_pct"])


def frequency_text(mode: Mode) -> str:
    decimals = 4 if mode["frequency_hz"] < 5 else 2
    return with_sd(mode["frequency_hz"], mode["frequency_sd_hz"], max_decimals=decimals)


def damping_text(mode: Mode) -> str:
    return with_minus(with_sd(mode["damping_pct"], mode["damping_sd_pct"], max_decimals=2))


def behaviour(mode: Mode) -> str:
    """Such as `growing`. A word is given only if it holds within two standard deviations."""
    damping, error = mode["damping_pct"], COVERAGE_FACTOR * mode["damping_sd_pct"]
    if is_sustained(mode):
        return "sustained"
    if abs(damping) + error < STEADY_DAMPING_PCT:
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
    """The one that is most surely below the limit."""
    sustained: list[Mode] = field(default_factory=list)
    """Those that alarm, and then the longest."""
    unfitted_swings: int = 0
    """Windows with a large swing whose damping is unknown."""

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
        self.worst_alarm = min(filter(None, [self.worst_alarm, *alarms]), key=_most_damping_pct, default=None)
        self.least_damped = least_damped([self.least_damped, *oscillations])
        self.least_damped_good_fit = least_damped([self.least_damped_good_fit, *good_fits])
        if lasting := list(filter(is_sustained, oscillations)):
            self.sustained = heapq.nlargest(
                _MAX_SUSTAINED,
                self.sustained + lasting,
                key=lambda m: (m["below_limit"], m["end_s"] - m["start_s"]),
            )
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
        """The mode with the most energy, of those that matter if any does."""
        return max(self.modes, key=lambda mode: (counts_as_oscillation(mode), mode["energy_pct"]))

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """The window to show first has the highest."""
        return any(each["below_limit"] for each in self.modes), counts_as_oscillation(self.leading), self.peak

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
    """In order of time. Where there are many, the one with the highest rank from each run of windows."""
    max_frequency_hz: float = math.inf
    """Modes were sought at least up to here in every window."""
    _run: int = 1

    @property
    def strongest(self) -> WindowModes | None:
        return max(self.with_modes, key=lambda each: each.rank, default=None)

    def add(self, window: WindowModes) -> None:
        self.with_modes.append(window)
        while True:
            runs = {
                each.number // self._run: each for each in sorted(self.with_modes, key=lambda each: each.rank)
            }
            self.with_modes = [runs[run] for run in sorted(runs)]
            if len(self.with_modes) <= _MAX_WINDOWS:
                return
            self._run += 1 + self._run // 4


class ModesSummary:
    """Give it each window's row of `fits`, then its rows of `modes`, as the analysis streams them."""

    def __init__(self, *, slides: bool = False) -> None:
        self._slides = slides
        self.channels: dict[str, ChannelModes] = {}
        self.damping = DampingSummary()
        self.has_mains = False
        self.lesser = 0
        """Rows that do not matter, the mains wave's aside."""
        self._last_fits: dict[str, Mode] = {}

    def add(self, rows: Rows) -> None:
        if rows.table == "fits":
            for fit in each_row(rows):
                self._add_fit(fit)
        elif rows.table == "modes":
            modes = [mode for mode in each_row(rows) if mode["band"] != MAINS_BAND]
            self.has_mains |= len(modes) < len(rows)
            self.damping.add(modes)
            self.lesser += sum(not counts_as_oscillation(mode) for mode in modes)
            if modes := list(filter(self._is_of_window, modes)):
                channel, fit = self.channels[modes[0]["channel"]], self._last_fits[modes[0]["channel"]]
                channel.add(WindowModes(modes, fit["duration_s"], fit["residual_pct"], channel.windows - 1))

    def _is_of_window(self, mode: Mode) -> bool:
        """A sustained oscillation is told apart from the windows, unless they slide to show its course."""
        if not is_sustained(mode):
            return True
        has_window = mode["start_s"] == self._last_fits[mode["channel"]]["start_s"]
        return has_window and (self._slides or not counts_as_oscillation(mode))

    def _add_fit(self, fit: Mode) -> None:
        channel = self.channels.setdefault(fit["channel"], ChannelModes(fit["channel"], fit["unit"] or ""))
        channel.windows += 1
        channel.unfitted += math.isnan(fit["model_order"])
        flags = set(fit["quality"].split(";")) - {""}
        channel.flags.update(flags - {"poor_fit"} if SUSTAINED in flags else flags)
        self.damping.unfitted_swings += UNFITTED_SWING in flags
        if fit["max_frequency_hz"] < channel.max_frequency_hz:
            channel.max_frequency_hz = fit["max_frequency_hz"]
        self._last_fits[fit["channel"]] = fit


def limit_text(mode: Mode, limit_pct: float) -> str:
    """For a mode below the limit."""
    doubt = ", though its 95 % interval reaches above that" if straddles(mode, limit_pct) else ""
    return f"below {limit_pct:g} %{doubt}"


class DampingAlarms:
    """Names the modes that are marked `below_limit`: the first of each file, channel, band and kind."""

    def __init__(self, min_damping_pct: float) -> None:
        self._limit_pct = min_damping_pct
        self._source = ""
        self._raised: set[tuple[str, str, str]] = set()
        self._swing: Mode | None = None

    def __call__(self, rows: Rows) -> Iterator[str]:
        if rows.table not in ("fits", "modes") or not len(rows):
            return
        if rows["source"][0] != self._source:
            self._source, self._raised, self._swing = rows["source"][0], set(), None
        if rows.table == "fits":
            self._swing = self._swing or next(
                (x for x in each_row(rows) if has_flag(x, UNFITTED_SWING)), None
            )
            return
        for mode in each_row(rows.take(rows["below_limit"])):
            place = "all channels" if mode["joint"] else mode["channel"]
            if (place, mode["band"], mode["kind"]) not in self._raised:
                self._raised.add((place, mode["band"], mode["kind"]))
                yield f"{place}: {self._text(mode)}"

    def _text(self, mode: Mode) -> str:
        damping = with_sd(mode["damping_pct"], mode["damping_sd_pct"], max_decimals=2)
        start_s, end_s = round(mode["start_s"], 2), round(mode["end_s"], 2)
        subject = f"the {mode['frequency_hz']:.3g} Hz mode from {start_s:.9g} s"
        if is_sustained(mode):
            size = (
                ""
                if mode["joint"]
                else f", of amplitude {amount(mode['amplitude'], mode['unit'], digits=3)},"
            )
            span = f"from {start_s:.9g} to {end_s:.9g} s"
            subject = f"a sustained {mode['frequency_hz']:.3g} Hz oscillation {span}{size}"
        caveat = " (poor fit)" if is_poor_fit(mode) else ""
        return f"{subject} has {damping} % damping, {limit_text(mode, self._limit_pct)}{caveat}"

    def unjudged(self) -> str | None:
        """After a file's last row: why it has neither passed nor raised an alarm."""
        if self._swing is None or self._raised:
            return None
        start_s, end_s = self._swing["start_s"], self._swing["start_s"] + self._swing["duration_s"]
        return (
            f"{self._swing['channel']}: a large swing between {round(start_s, 2):.9g} and "
            f"{round(end_s, 2):.9g} s could not be fitted, so its damping is not judged. "
            f"Try {NAME_OF.start} and {NAME_OF.end} around it, or a {NAME_OF.window} of some ten cycles."
        )
