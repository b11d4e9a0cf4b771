"""Dips, swells and interruptions by IEC 61000-4-30, from one-cycle RMS values renewed every half cycle."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from harmonix.analyses.meter.event_levels import DIP_PCT, SWELL_PCT, Supply
from harmonix.analyses.meter.half_cycles import CycleValues
from harmonix.arrays import Bools, Floats, Ints
from harmonix.compiled import kernel

KINDS = ("interruption", "dip", "swell")
# IEC 61000-4-30 leaves the thresholds to the user; these are the customary ones.
_INTERRUPTION_PCT, _HYSTERESIS_PCT = 10.0, 2.0
# The time constant of the standard's sliding reference.
_SLIDING_S = 60.0
# The next two are the project's own choices, with their cases in tests/analyses/meter.
# Every interruption lies in a dip, which is listed too only if it lasts this much longer.
_OWN_DIP_S = 0.06
# In cycles: an event that the one-cycle RMS makes this much too long or short is set right by a half cycle.
_MAX_SMEAR = 0.4

SpanS = tuple[float, float]


@dataclass(kw_only=True)
class Event:
    """Its start and end are the middles of the first cycle that is in it, and of the first that is not."""

    kind: str
    members: Sequence[int]
    sliding: bool
    half_cycle_s: float
    start_s: float
    end_s: float = math.inf
    extremes_pct: list[float]
    """Of each member."""
    cut_at_start: bool = False
    cut_at_end: bool = False
    interrupted_s: float = 0.0
    owner: str = ""
    """The input in which it starts, where inputs are joined."""

    @property
    def worst(self) -> int:
        return int(np.nanargmax(np.multiply(self.extremes_pct, 1 if self.kind == "swell" else -1)))

    @property
    def extreme_pct(self) -> float:
        return self.extremes_pct[self.worst]

    @property
    def affected(self) -> list[int]:
        def is_beyond(percent: float) -> bool:
            return percent > SWELL_PCT if self.kind == "swell" else percent < DIP_PCT

        pairs = zip(self.members, self.extremes_pct, strict=True)
        return sorted(index for index, percent in pairs if self.kind == "interruption" or is_beyond(percent))

    @property
    def is_listed(self) -> bool:
        return not self.interrupted_s or self.end_s - self.start_s > self.interrupted_s + _OWN_DIP_S

    @property
    def listed_span_s(self) -> SpanS:
        """Without the half cycle that a one-cycle RMS adds to a deep event, and takes from a slight one."""
        smear = self._smear()
        early = smear < -_MAX_SMEAR and not self.cut_at_start
        late = smear > _MAX_SMEAR and not self.cut_at_end
        start_s = self.start_s - (self.half_cycle_s if early else 0.0)
        end_s = self.end_s - (self.half_cycle_s if late else 0.0)
        return start_s, max(end_s, min(start_s + self.half_cycle_s, self.end_s))

    @property
    def core_s(self) -> SpanS:
        """The time that it surely fills."""
        half_s = self.half_cycle_s
        middle_s = max((self.start_s + self.end_s - half_s) / 2, self.start_s)
        return min(self.start_s + half_s, middle_s), max(self.end_s - 2 * half_s, middle_s + half_s / 100)

    @property
    def reach_s(self) -> SpanS:
        """The time that it may reach into."""
        return self.start_s - 2 * self.half_cycle_s, self.end_s + self.half_cycle_s

    def shifted(self, by_s: float) -> Event:
        return replace(self, start_s=self.start_s + by_s, end_s=self.end_s + by_s)

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"members": list(self.members)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Event:
        # Strict JSON holds NaN and infinity as text.
        numbers: dict[str, Any] = {
            "extremes_pct": list(map(float, stored["extremes_pct"])),
            "end_s": float(stored["end_s"]),
        }
        return cls(**(stored | numbers))

    def _smear(self) -> float:
        """In cycles: one, less the shares of a cycle that must lie in the event to start and to keep it."""
        if self.kind == "interruption":
            return -1.0
        start_pct, back = (SWELL_PCT, -1) if self.kind == "swell" else (DIP_PCT, 1)
        needed = 2 * 100**2 - start_pct**2 - (start_pct + back * _HYSTERESIS_PCT) ** 2
        return 1 - needed / (100**2 - self.extreme_pct**2)


class Detector:
    """Follows one supply. Its phases share their events: a dip on any is a dip of the supply."""

    def __init__(self, supply: Supply, half_cycle_s: float) -> None:
        self.supply = supply
        self.levels = np.array(supply.levels)
        """The reference of each member, as it stands."""
        self.latest_pct = np.full(len(supply.members), np.nan)
        self.open: dict[str, Event] = {}
        self._half_s = half_cycle_s
        self._outset_s = -math.inf

    def begin(self, start_s: float) -> None:
        """Samples begin here, and nothing is known of the time before."""
        self._outset_s = start_s

    def add(self, values: CycleValues) -> tuple[list[Event], Ints]:
        """Return the events that ended, and the places of the values at which any began or ended."""
        members = self.supply.members
        slots = np.full(max(*members, values.channels.max(initial=0)) + 1, -1)
        slots[list(members)] = range(len(members))
        places = np.flatnonzero(slots[values.channels] >= 0)
        slots, percent = slots[values.channels[places]], values.rms[places]
        active = np.array([kind in self.open for kind in KINDS])
        pace = self._half_s / _SLIDING_S if self.supply.sliding else 0.0
        states = _follow(percent, slots, self.levels, self.latest_pct, pace, active.copy())
        if not len(places) or not (self.open or states.any()):
            return [], places[:0]
        ended: list[Event] = []
        for kind, state in zip(KINDS, states.T, strict=True):
            ended += self._runs(kind, state, percent, slots, values.times_s[places])
        changes = np.diff(states, axis=0, prepend=active[None]).any(axis=1)
        return self._with_interruptions(ended), places[changes]

    def finish(self, end_s: float) -> list[Event]:
        """End whatever is under way, because the samples stop."""
        ended = [self.open[kind] for kind in KINDS if kind in self.open]
        for event in ended:
            event.end_s, event.cut_at_end = end_s, True
        self.open = {}
        self.latest_pct[:] = np.nan
        return self._with_interruptions(ended)

    def _runs(
        self, kind: str, state: Bools, percent: Floats, slots: Ints, times_s: Floats
    ) -> Iterator[Event]:
        extreme = np.fmax if kind == "swell" else np.fmin
        edges = np.flatnonzero(np.diff(state, prepend=False, append=False))
        if kind in self.open and not state[0]:
            edges = np.concatenate([[0, 0], edges])
        for first, stop in edges.reshape(-1, 2):
            event = self.open.get(kind) or self._start(kind, float(times_s[first]))
            extremes = np.array(event.extremes_pct)
            with np.errstate(invalid="ignore"):
                extreme.at(extremes, slots[first:stop], percent[first:stop])
            event.extremes_pct = extremes.tolist()
            if stop < len(state):
                event.end_s = float(times_s[stop])
                yield self.open.pop(kind)

    def _start(self, kind: str, time_s: float) -> Event:
        # Every channel's first cycle has its middle before then.
        from_outset = time_s < self._outset_s + 2 * self._half_s
        self.open[kind] = Event(
            kind=kind,
            members=self.supply.members,
            sliding=self.supply.sliding,
            half_cycle_s=self._half_s,
            start_s=self._outset_s if from_outset else time_s,
            extremes_pct=[math.nan for _ in self.supply.members],
            cut_at_start=from_outset,
        )
        return self.open[kind]

    def _with_interruptions(self, ended: list[Event]) -> list[Event]:
        """Add each interruption's length to the dip that it lies in."""
        dips = [each for each in (*ended, *self.open.values()) if each.kind == "dip"]
        for event in (each for each in ended if each.kind == "interruption"):
            around = [dip for dip in dips if dip.start_s <= event.start_s]
            around[-1].interrupted_s += event.end_s - event.start_s
        return ended


@kernel
def _follow(rms: Floats, slots: Ints, levels: Floats, latest: Floats, pace: float, active: Bools) -> Bools:
    """Turn `rms` into percentages of `levels` in place, and return the state of each kind after each."""
    states = np.empty((len(rms), len(active)), np.bool_)
    for index in range(len(rms)):
        slot, value = slots[index], rms[index]
        latest[slot] = rms[index] = 100 * value / levels[slot]
        lowest, highest, known = np.inf, -np.inf, 0
        for percent in latest:
            if percent >= 0:
                lowest, highest, known = min(lowest, percent), max(highest, percent), known + 1
        # A phase whose samples are missing may be the one that is out, so it ends nothing.
        whole = known == len(levels)
        if highest >= _INTERRUPTION_PCT + _HYSTERESIS_PCT:
            active[0] = False
        elif whole and highest < _INTERRUPTION_PCT:
            active[0] = True
        if lowest < DIP_PCT:
            active[1] = True
        elif whole and lowest >= DIP_PCT + _HYSTERESIS_PCT:
            active[1] = False
        if highest > SWELL_PCT:
            active[2] = True
        elif whole and highest <= SWELL_PCT - _HYSTERESIS_PCT:
            active[2] = False
        if value >= 0 and not (active[1] or active[2]):
            levels[slot] += pace * (value - levels[slot])
        for kind in range(len(active)):
            states[index, kind] = active[kind]
    return states
