"""The modes of one input, boiled down for the page."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from harmonix.analyses.modes.verdict import MAINS_BAND, counts_as_oscillation
from harmonix.arrays import Floats
from harmonix.formatting import with_sd
from harmonix.report.store import Input, Store, each_row, joined
from harmonix.tables import Rows

Mode = dict[str, Any]

POOR_DAMPING_PCT = 5.0
"""A rule of thumb that words a finding, and never decides a verdict."""

_MAX_DRAWN = 400
_SAME_FREQUENCY = 0.03
_SEVERAL = 3
_MIN_CYCLES = 4


@dataclass
class Damping:
    least_damped: Mode | None = None
    """Of the modes that count as oscillations, as in the terminal."""
    least_damped_sound: Mode | None = None
    """Of those from a good fit."""
    alarms: int = 0
    """Modes that are marked `below_limit`."""
    worst_alarm: Mode | None = None
    drawn: list[Mode] = field(default_factory=list)
    """The least damped few hundred."""
    count: int = 0


@dataclass(frozen=True)
class Ringdown:
    channel: str
    unit: str
    start_s: float
    curve: Rows
    modes: list[Mode]
    """Those of its window, the most energetic first."""

    @cached_property
    def drift(self) -> Floats | None:
        """A parabola through the fit, where that would dwarf the oscillation in a chart."""
        time_s, fitted = self.curve["start_s"] - self.curve["start_s"][0], self.curve["fitted"]
        if len(fitted) < 10 or time_s[-1] * self.modes[0]["frequency_hz"] < _MIN_CYCLES:
            return None
        slow = np.polynomial.Polynomial.fit(time_s, fitted, 2)(time_s)
        return np.asarray(slow) if slow.std() > 1.5 * (fitted - slow).std() else None

    @cached_property
    def clarity(self) -> float:
        """The swing that the fit explains, as a share of the measured one with its drift."""
        known = np.isfinite(self.curve["measured"])
        measured, fitted = self.curve["measured"][known], self.curve["fitted"][known]
        if len(measured) < 2 or not measured.std():
            return 0.0
        swing = measured - (0.0 if self.drift is None else self.drift[known])
        return float((swing.std() - (measured - fitted).std()) / measured.std())


def identity(mode: Mode) -> tuple[float, float, str]:
    """The same for all channels' rows of a joint mode."""
    return mode["start_s"], mode["mode"], "" if mode["joint"] else mode["channel"]


def is_poor_fit(mode: Mode) -> bool:
    return "poor_fit" in mode["quality"].split(";")


def _modes(store: Store, of: Input) -> Iterator[list[Mode]]:
    for batch in store.read("modes", of):
        yield list(each_row(batch.only(batch.mapped("band", MAINS_BAND.__ne__)).rows()))


def damping_of(store: Store, of: Input, *, to_draw: bool = False) -> Damping:
    def least(known: Mode | None, modes: list[Mode]) -> Mode | None:
        return min(filter(None, [known, *modes]), key=lambda mode: mode["damping_pct"], default=None)

    found = Damping()
    for modes in _modes(store, of):
        counting = list(filter(counts_as_oscillation, modes))
        alarms = [each for each in modes if each["below_limit"]]
        found.count += len(counting)
        found.alarms += len(set(map(identity, alarms)))
        found.worst_alarm = least(found.worst_alarm, alarms)
        found.least_damped = least(found.least_damped, counting)
        found.least_damped_sound = least(
            found.least_damped_sound, [each for each in counting if not is_poor_fit(each)]
        )
        if to_draw:
            found.drawn = heapq.nsmallest(
                _MAX_DRAWN, found.drawn + counting, key=lambda mode: mode["damping_pct"]
            )
    return found


def ringdowns(store: Store, of: Input) -> tuple[list[Ringdown], dict[float, list[Mode]]]:
    """The stored curves with their modes, and for each of their start times the modes of all channels."""
    parts = [batch.rows() for batch in store.read("ringdowns", of)]
    if not parts:
        return [], {}
    points = joined(parts)
    keys = dict.fromkeys(zip(points["channel"].tolist(), points["window_start_s"].tolist(), strict=True))
    starts = {start_s for _, start_s in keys}
    by_start: defaultdict[float, list[Mode]] = defaultdict(list)
    for modes in _modes(store, of):
        for mode in modes:
            if mode["start_s"] in starts:
                by_start[mode["start_s"]].append(mode)
    found = []
    for channel, start_s in keys:
        own = [each for each in by_start[start_s] if each["channel"] == channel]
        curve = points.take((points["channel"] == channel) & (points["window_start_s"] == start_s))
        if own:
            own.sort(key=lambda mode: -np.nan_to_num(mode["energy_pct"]))
            found.append(Ringdown(channel, curve["unit"][0] or "", start_s, curve, own))
    return found, dict(by_start)


def widespread(curves: Sequence[Ringdown]) -> list[Ringdown]:
    """The curves that are led by the frequency which leads on most channels, if that is several."""
    led = [each for each in curves if counts_as_oscillation(each.modes[0])]
    hertz = np.array([each.modes[0]["frequency_hz"] for each in led])
    clusters = (
        [led[at] for at in np.flatnonzero(np.abs(hertz / each - 1) < _SAME_FREQUENCY)] for each in hertz
    )
    largest = max(clusters, key=lambda own: len({each.channel for each in own}), default=[])
    return largest if len({each.channel for each in largest}) >= _SEVERAL else []


def frequency_text(mode: Mode) -> str:
    decimals = 4 if mode["frequency_hz"] < 5 else 2
    return with_sd(mode["frequency_hz"], mode["frequency_sd_hz"], max_decimals=decimals)


def damping_text(mode: Mode) -> str:
    text = with_sd(mode["damping_pct"], mode["damping_sd_pct"], max_decimals=2)
    return text.replace("-", "−" if float(text.split()[0]) else "")


def behaviour(mode: Mode) -> str:
    """Such as `growing`. A word is given only if it holds within two standard deviations."""
    damping, doubt = mode["damping_pct"], 2 * mode["damping_sd_pct"]
    if abs(damping) + doubt < 0.5:
        return "steady"
    if damping + doubt < 0:
        return "growing"
    if damping + doubt < POOR_DAMPING_PCT:
        return "poorly damped"
    return "well damped" if damping - doubt >= POOR_DAMPING_PCT else ""
