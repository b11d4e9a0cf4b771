"""Stored modes and ringdowns, read for the page."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harmonix.analyses.modes.shared import SAME_FREQUENCY
from harmonix.analyses.modes.summary import DampingSummary, Mode
from harmonix.analyses.modes.verdict import (
    AMBIENT,
    MAINS_BAND,
    UNFITTED_SWING,
    counts_as_oscillation,
    has_flag,
)
from harmonix.arrays import Floats
from harmonix.report.store import Input, Store
from harmonix.tables import Rows, each_row, joined

# As many points as a chart can tell apart.
_MAX_DRAWN = 400
# An oscillation is widespread if it leads on so many channels. That only words a finding.
_MIN_CHANNELS = 3
# A drift is taken off a chart if it is so much larger than the oscillation. Over fewer cycles or points,
# the parabola would take a part of the oscillation with it.
_MIN_DRIFT_RATIO = 1.5
_MIN_CYCLES, _MIN_POINTS = 4, 10
# From window to window, estimates within this share of a frequency are drawn as one mode.
_COURSE_WIDTH = 0.12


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
        if len(fitted) < _MIN_POINTS or time_s[-1] * self.modes[0]["frequency_hz"] < _MIN_CYCLES:
            return None
        slow = np.polynomial.Polynomial.fit(time_s, fitted, 2)(time_s)
        return np.asarray(slow) if slow.std() > _MIN_DRIFT_RATIO * (fitted - slow).std() else None

    @cached_property
    def clarity(self) -> float:
        """The swing that the fit explains, as a share of the measured one with its drift."""
        known = np.isfinite(self.curve["measured"])
        measured, fitted = self.curve["measured"][known], self.curve["fitted"][known]
        if len(measured) < 2 or not measured.std():
            return 0.0
        swing = measured - (0.0 if self.drift is None else self.drift[known])
        return float((swing.std() - (measured - fitted).std()) / measured.std())


def _modes(store: Store, of: Input) -> Iterator[list[Mode]]:
    for batch in store.read("modes", of):
        yield list(each_row(batch.only(batch.mapped("band", MAINS_BAND.__ne__)).rows()))


def damping_of(store: Store, of: Input, *, to_draw: bool = False) -> DampingSummary:
    summary = DampingSummary(_MAX_DRAWN if to_draw else 0)
    for modes in _modes(store, of):
        summary.add(modes)
    for batch in store.read("fits", of, ["quality"]):
        summary.unfitted_swings += sum(UNFITTED_SWING in each for each in batch["quality"].tolist())
    return summary


def ambient_courses(store: Store, of: Input) -> list[list[Mode]]:
    """For each ambient mode, its best known estimate in each window. The least damped mode comes first."""
    best: dict[tuple[int, float], Mode] = {}
    centres_hz: list[float] = []
    for mode in (each for modes in _modes(store, of) for each in modes if each["kind"] == AMBIENT):
        if has_flag(mode, "uncertain"):
            continue
        apart = [abs(mode["frequency_hz"] / each - 1) for each in centres_hz]
        if min(apart, default=1.0) > _COURSE_WIDTH:
            centres_hz.append(mode["frequency_hz"])
            apart.append(0.0)
        key = int(np.argmin(apart)), mode["start_s"]
        best[key] = min(
            best.get(key, mode), mode, key=lambda each: (not each["below_limit"], each["damping_sd_pct"])
        )
    courses: defaultdict[int, list[Mode]] = defaultdict(list)
    for key in sorted(best):
        courses[key[0]].append(best[key])
    return sorted(
        courses.values(), key=lambda own: min((not counts_as_oscillation(x), x["damping_pct"]) for x in own)
    )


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
        [led[at] for at in np.flatnonzero(np.abs(hertz / each - 1) < SAME_FREQUENCY)] for each in hertz
    )
    largest = max(clusters, key=lambda own: len({each.channel for each in own}), default=[])
    return largest if len({each.channel for each in largest}) >= _MIN_CHANNELS else []
