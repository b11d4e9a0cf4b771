"""Dips, swells and interruptions by IEC 61000-4-30, from one-cycle RMS values renewed every half cycle."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.meter.event_levels import Supply
from harmonix.arrays import Bools, Floats
from harmonix.compiled import kernel

KINDS = ("interruption", "dip", "swell")
# IEC 61000-4-30 leaves the thresholds to the user; these are the customary ones.
_DIP_PCT, _SWELL_PCT, _INTERRUPTION_PCT, _HYSTERESIS_PCT = 90.0, 110.0, 10.0, 2.0
# The time constant of the standard's sliding reference.
_SLIDING_S = 60.0
# The next two are the project's own choices, with their cases in tests/analyses/meter/test_events.py.
# Below this the sliding reference stands still, or it would follow an interruption down to the noise.
_HOLD_PCT = 50.0
# Every interruption lies in a dip, which is listed too only if it lasts this much longer.
_OWN_DIP_S = 0.06


@dataclass
class Event:
    kind: str
    start_s: float
    truncated: bool
    """It was under way at the start or at the end of the samples."""
    extremes_pct: Floats
    """Of each of the supply's channels."""
    end_s: float = 0.0
    interrupted_s: float = 0.0

    @property
    def worst(self) -> int:
        return int(np.nanargmax(self.extremes_pct * (1 if self.kind == "swell" else -1)))

    @property
    def affected(self) -> Bools:
        return self.extremes_pct > _SWELL_PCT if self.kind == "swell" else self.extremes_pct < _DIP_PCT


class Detector:
    """Follows one supply. Its phases share their events: a dip on any is a dip of the supply."""

    def __init__(self, supply: Supply) -> None:
        self.supply = supply
        self._levels = supply.levels.copy()
        self._active = np.zeros(len(KINDS), np.bool_)
        self._open: dict[str, Event] = {}
        self._last_half: Floats | None = None

    def add(self, squares: Floats, starts_s: Floats, half_s: float) -> tuple[Bools, list[Event]]:
        """Take mean squares of (half cycles, members), which start at `starts_s`.

        Return whether the cycle that ends with each half cycle is in an event, and the events that ended.
        """
        fresh = self._last_half is None
        before = np.full_like(squares[:1], np.nan) if self._last_half is None else self._last_half
        self._last_half = squares[-1:]
        percent = np.sqrt((np.concatenate([before, squares[:-1]]) + squares) / 2)
        pace = half_s / _SLIDING_S if self.supply.sliding else 0.0
        states = _follow(percent, self._levels, pace, self._active)
        ended: list[Event] = []
        if self._open or states.any():
            for kind, state in zip(KINDS, states.T, strict=True):
                ended += self._runs(kind, state, percent, starts_s, fresh)
        return np.asarray(states.any(axis=1)), self._listed(ended)

    def finish(self, end_s: float) -> list[Event]:
        """End whatever is under way, because the samples stop."""
        ended = [self._open[kind] for kind in KINDS if kind in self._open]
        for event in ended:
            event.end_s, event.truncated = end_s, True
        self._open, self._last_half = {}, None
        self._active[:] = False
        return self._listed(ended)

    def _runs(
        self, kind: str, state: Bools, percent: Floats, times_s: Floats, fresh: bool
    ) -> Iterator[Event]:
        """A value is timed at the middle of its cycle, which is the start of its later half."""
        extreme = np.fmax if kind == "swell" else np.fmin
        edges = np.flatnonzero(np.diff(state, prepend=False, append=False))
        if kind in self._open and not state[0]:
            edges = np.concatenate([[0, 0], edges])
        for first, stop in edges.reshape(-1, 2):
            from_outset = bool(fresh and first <= 1)
            start_s = float(times_s[0 if from_outset else first])
            unknown = np.full(percent.shape[1], np.nan)
            event = self._open.setdefault(kind, Event(kind, start_s, from_outset, unknown))
            event.extremes_pct = extreme.reduce([event.extremes_pct, *percent[first:stop]])
            if stop < len(state):
                event.end_s = float(times_s[stop])
                yield self._open.pop(kind)

    def _listed(self, ended: list[Event]) -> list[Event]:
        dips = [each for each in (*ended, *self._open.values()) if each.kind == "dip"]
        for event in (each for each in ended if each.kind == "interruption"):
            around = [dip for dip in dips if dip.start_s <= event.start_s]
            around[-1].interrupted_s += event.end_s - event.start_s
        return [
            each
            for each in ended
            if not each.interrupted_s or each.end_s - each.start_s > each.interrupted_s + _OWN_DIP_S
        ]


@kernel
def _follow(rms: Floats, levels: Floats, pace: float, active: Bools) -> Bools:
    """Turn `rms` into percentages of `levels` in place, and return each value's state for each kind."""
    states = np.empty((len(rms), len(active)), np.bool_)
    for index in range(len(rms)):
        lowest, highest, known = np.inf, -np.inf, 0
        for phase in range(len(levels)):
            value = rms[index, phase]
            percent = rms[index, phase] = 100 * value / levels[phase]
            if percent >= 0:
                lowest, highest, known = min(lowest, percent), max(highest, percent), known + 1
            if percent > _HOLD_PCT:
                levels[phase] += pace * (value - levels[phase])
        # A phase whose samples are missing may be the one that is out, so it ends nothing.
        whole = known == len(levels)
        if highest >= _INTERRUPTION_PCT + _HYSTERESIS_PCT:
            active[0] = False
        elif whole and highest < _INTERRUPTION_PCT:
            active[0] = True
        if lowest < _DIP_PCT:
            active[1] = True
        elif whole and lowest >= _DIP_PCT + _HYSTERESIS_PCT:
            active[1] = False
        if highest > _SWELL_PCT:
            active[2] = True
        elif whole and highest <= _SWELL_PCT - _HYSTERESIS_PCT:
            active[2] = False
        for kind in range(len(active)):
            states[index, kind] = active[kind]
    return states
