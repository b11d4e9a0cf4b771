"""Seeking one piece's events again in its `levels`, from the state that the piece before hands over."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, TypedDict

import numpy as np

from harmonix.analyses.meter.event_levels import Supply, healthy_levels, usual_levels
from harmonix.analyses.meter.events import Detector, Event
from harmonix.analyses.meter.half_cycles import CycleValues
from harmonix.analyses.meter.levels import expanded, sampled
from harmonix.analyses.meter.pieces import HORIZON_S, SupplyPiece, gap_s
from harmonix.analyses.meter.seams import seam_values
from harmonix.arrays import Floats
from harmonix.tables import Rows

# References that differ by less than this share are the same: a twentieth of the 0.2 % that IEC 61000-4-30
# allows on a depth. It ends the effect of a changed file on those that follow after a few minutes.
_SAME_LEVEL = 1e-4
_SAME_TIME_S = 1e-4
# Levels are looked at so many times in the first minute, and again in the whole horizon.
_LOOKS = 48

REPEATED = "repeated"
"""The owner of an event in the time that a piece shares with the one before. It only flags."""


class State(TypedDict):
    """The supplies at a piece's first sample, as JSON. Times count from there."""

    age_s: float
    """How long the pieces have followed one another, up to the horizon."""
    supplies: list[dict[str, Any]]
    """The fields of `Supply`, with the levels as they stand."""
    events: list[dict[str, Any]]
    """Those under way."""
    latest_pct: dict[str, float]
    """Each member's last value, by its number."""


@dataclass(frozen=True)
class Replay:
    events: list[tuple[Supply, Event]]
    """All that touch the piece. One that goes on in the next has no end."""
    handover: State | None
    """For the next piece, if there is one."""


def opening_state(pieces: Sequence[SupplyPiece]) -> State:
    """For the first of these consecutive pieces. The later ones show whether it lies in an event."""
    supplies: list[Supply] = []
    for piece in pieces:
        supplies = _merged(supplies, piece.kept["supplies"])
    if len(pieces) > 1 and any(each.sliding for each in supplies):
        length_s = min(pieces[-1].last_s - pieces[0].first_s, HORIZON_S)
        times_s = np.unique([np.linspace(0, end_s, _LOOKS) for end_s in (min(length_s, 60), length_s)])
        rms = _looks(pieces, times_s)
        supplies = [_with_healthy_levels(x, pieces[0], times_s, rms) if x.sliding else x for x in supplies]
    return State(age_s=0.0, supplies=list(map(asdict, supplies)), events=[], latest_pct={})


def replay(piece: SupplyPiece, state: State, before: SupplyPiece | None, after: SupplyPiece | None) -> Replay:
    spans_s, levels = piece.kept["spans_s"], piece.levels()
    names = [each.name for each in piece.recording.channels]
    detectors = [
        _detector(each, state, piece) for each in _merged([], state["supplies"], piece.kept["supplies"])
    ]
    found: list[tuple[Supply, Event]] = []

    def follow(batches: Iterable[CycleValues]) -> None:
        for values in batches:
            found.extend((each.supply, event) for each in detectors for event in each.add(values)[0])

    # The piece before has had its say up to the middle of its last cycle.
    new_s = -math.inf if before is None else before.last_s - piece.origin_s - piece.kept["half_cycle_s"]
    found += [pair for each in detectors for pair in _repeated(each.supply, piece, levels, new_s)]
    for number, (first_s, last_s) in enumerate(spans_s):
        if last_s < new_s:
            continue
        if before is not None and (number == 0 or first_s < new_s):
            seam = _seam(before, piece, first_s)
            follow([seam[seam.times_s >= first_s]])
        else:
            for detector in detectors:
                detector.begin(first_s)
        follow(expanded(levels, names, max(first_s, new_s), last_s))
        if number == len(spans_s) - 1 and after is not None:
            seam = _seam(piece, after, last_s)
            follow([seam[seam.times_s < last_s]])
        else:
            found += [(each.supply, event) for each in detectors for event in each.finish(last_s)]
    found += [(each.supply, event) for each in detectors for event in each.open.values()]
    for _, event in found:
        event.owner = event.owner or piece.key
    if after is None:
        return Replay(found, None)
    next_s = after.first_s - piece.origin_s
    handover = State(
        age_s=min(state["age_s"] + after.first_s - piece.first_s, HORIZON_S),
        supplies=[asdict(replace(each.supply, levels=tuple(each.levels.tolist()))) for each in detectors],
        events=[event.shifted(-next_s).to_json() for each in detectors for event in each.open.values()],
        latest_pct={
            str(member): percent
            for each in detectors
            for member, percent in zip(each.supply.members, each.latest_pct.tolist(), strict=True)
        },
    )
    return Replay(found, handover)


def is_same(one: Any, other: Any, name: str = "") -> bool:
    """Whether two states, or parts of them, would lead to the same results."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(is_same(one[key], other[key], key) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(is_same(a, b, name) for a, b in zip(one, other, strict=True))
    if isinstance(one, float) and isinstance(other, float) and math.isfinite(one):
        return abs(one - other) <= (_SAME_TIME_S if name.endswith("_s") else _SAME_LEVEL * abs(one))
    return str(one) == str(other)


def _merged(known: list[Supply], *more: list[dict[str, Any]]) -> list[Supply]:
    """A supply keeps its reference, and gains the phases that were dead until now."""
    known = list(known)
    for stored in (each for group in more for each in group):
        tuples: dict[str, Any] = {name: tuple(stored[name]) for name in ("members", "levels", "reached")}
        new = Supply(**stored | tuples)
        place = next((k for k, each in enumerate(known) if set(each.members) & set(new.members)), None)
        if place is None:
            known.append(new)
            continue
        old = known[place]
        levels = dict(zip(old.members, old.levels, strict=True))
        # A declared level overrules a sliding one, which stands in only where the voltage was far from it.
        overrules = old.sliding and not new.sliding
        for member, level in zip(new.members, new.levels, strict=True):
            if overrules or member not in levels:
                levels[member] = old.levels[0] if new.sliding and not old.sliding else level
        known[place] = Supply(
            members=tuple(levels),
            levels=tuple(levels.values()),
            sliding=old.sliding and new.sliding,
            reached=tuple(
                sorted({*old.reached, *levels} if len(levels) == len(old.members) else new.reached)
            ),
        )
    return known


def _detector(supply: Supply, state: State, piece: SupplyPiece) -> Detector:
    detector = Detector(supply, piece.kept["half_cycle_s"])
    detector.latest_pct[:] = [float(state["latest_pct"].get(str(each), math.nan)) for each in supply.members]
    for event in map(Event.from_json, state["events"]):
        if event.members[0] == supply.members[0]:
            event.extremes_pct += [math.nan for _ in supply.members[len(event.members) :]]
            event.members = supply.members
            detector.open[event.kind] = event.shifted(piece.kept["spans_s"][0][0])
    return detector


def _repeated(supply: Supply, piece: SupplyPiece, levels: Rows, until_s: float) -> list[tuple[Supply, Event]]:
    first_s = piece.kept["spans_s"][0][0]
    if until_s <= first_s:
        return []
    detector = Detector(supply, piece.kept["half_cycle_s"])
    detector.begin(first_s)
    batches = expanded(levels, [each.name for each in piece.recording.channels], first_s, until_s)
    events = [event for values in batches for event in detector.add(values)[0]] + detector.finish(until_s)
    return [(supply, replace(each, owner=REPEATED)) for each in events]


def _seam(earlier: SupplyPiece, later: SupplyPiece, at_s: float) -> CycleValues:
    values = seam_values(earlier.kept["end"], later.kept["start"], gap_s(earlier, later))
    return replace(values, times_s=values.times_s + at_s)


def _looks(pieces: Sequence[SupplyPiece], times_s: Floats) -> Floats:
    """The level of (times, channels), with times from the first piece's start."""
    clock_s = pieces[0].first_s + times_s
    homes = np.searchsorted([each.first_s for each in pieces], clock_s, side="right") - 1
    rms = np.empty((len(times_s), len(pieces[0].recording.channels)))
    for home in np.unique(homes):
        piece, rows = pieces[home], homes == home
        levels = piece.levels()
        for index, channel in enumerate(piece.recording.channels):
            rms[rows, index] = sampled(levels, channel.name, clock_s[rows] - piece.origin_s)
    return rms


def _with_healthy_levels(supply: Supply, piece: SupplyPiece, times_s: Floats, rms: Floats) -> Supply:
    own = rms[:, list(supply.members)]
    highest = np.fmax(np.fmax.reduce(own, axis=0), supply.levels)
    usual = usual_levels(piece.recording.channels[supply.members[0]], 0.5 / piece.kept["half_cycle_s"])
    return replace(supply, levels=tuple(healthy_levels(times_s, own, highest, usual).tolist()))
