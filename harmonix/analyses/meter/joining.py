"""Consecutive files of a station as one supply: their events and flags, from what `meter` has kept of each.

Each piece is replayed from the state that the one before hands over, and keeps that state. A change is
followed forwards only until a piece is handed the state that it already has, so the work does not grow
with the number of pieces.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from harmonix.analyses.meter.event_rows import event_rows
from harmonix.analyses.meter.events import Event, SpanS
from harmonix.analyses.meter.flagging import overlapping
from harmonix.analyses.meter.pieces import HORIZON_S, SupplyPiece, Timeline
from harmonix.analyses.meter.replay import REPEATED, Replay, State, is_same, opening_state, replay
from harmonix.analyses.meter.seam_changes import SeamChanges
from harmonix.analyses.meter.timed_flags import with_flags
from harmonix.tables import Rows

FLAGGED_TABLES = ("intervals", "harmonics", "power", "bands")

FlagChanges = dict[tuple[str, float], set[str]]
"""The flagged channels of each interval whose flags change, by its length and its `start_s`."""


@dataclass
class Outcome:
    """What its neighbours make of one piece."""

    piece: SupplyPiece
    state: State
    replayed: Replay
    seams: SeamChanges
    ends: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Its events that go on in later pieces, as they come to an end."""

    @property
    def joined(self) -> dict[str, Any]:
        """To store with it, and give back as `SupplyPiece.joined`."""
        return {"state": self.state, "ends": self.ends}

    @property
    def earlier_events(self) -> list[Event]:
        """Those that began in an earlier piece."""
        return [event for _, event in self.replayed.events if event.owner not in (self.piece.key, REPEATED)]

    def events(self) -> Rows:
        """The rows of the events that start in it."""
        whole = []
        for event in (each for _, each in self.replayed.events if each.owner == self.piece.key):
            if np.isfinite(event.end_s):
                whole.append(event)
            elif (stored := self.ends.get(_name(event))) is not None:
                ended = Event.from_json(stored)
                whole.append(ended.shifted(event.start_s - ended.start_s))
        return event_rows(self.piece.recording, whole)

    def timed_rows(self, table: str, stored: Sequence[Rows]) -> list[Rows]:
        """What its rows of one of `TIMED_TABLES` should be."""
        recording, events = self.piece.recording, self.replayed.events
        if table != "rvc":
            return [with_flags(rows, recording, events) for rows in stored]
        rows = self.seams.completed(stored)
        flagged = rows["flagged"] | with_flags(rows, recording, events)["flagged"]
        return [Rows(table, {**rows.columns, "flagged": flagged})]

    def flag_changes(self, intervals: Iterable[Rows]) -> FlagChanges:
        """How these rows of its `intervals` differ from what they should be."""
        touched: dict[str, list[SpanS]] = {each.name: [] for each in self.piece.recording.channels}
        for supply, event in self.replayed.events:
            spans_s = [event.core_s, self._reach_s(event)]
            for index in supply.reached:
                touched[self.piece.recording.channels[index].name] += spans_s
        changes: FlagChanges = {}
        for rows in intervals:
            flagged = np.zeros(len(rows), np.bool_)
            for name, spans_s in touched.items():
                own = rows["channel"] == name
                flagged[own] = overlapping(spans_s, rows["data_start_s"][own], rows["data_end_s"][own])
            differ = rows.take(flagged != rows["flagged"])
            for interval, start_s, first_s, last_s in set(
                zip(*(differ[x] for x in ("interval", "start_s", "data_start_s", "data_end_s")), strict=True)
            ):
                changes[interval, start_s] = {
                    name for name, spans_s in touched.items() if overlapping(spans_s, first_s, last_s)
                }
        return changes

    def _reach_s(self, event: Event) -> SpanS:
        """Without the windows whose samples showed that it does not reach into them."""
        first_s, last_s = event.reach_s
        for member, start_s, end_s in self.piece.kept["spared_s"]:
            if member in event.members and start_s <= first_s < end_s:
                first_s = end_s
            elif member in event.members and start_s < last_s <= end_s:
                last_s = start_s
        return (first_s, last_s) if first_s < last_s else event.core_s


def reflagged(rows: Rows, changes: FlagChanges) -> Rows:
    """Rows of any table, with the flags changed."""
    if rows.table not in FLAGGED_TABLES or not changes:
        return rows
    flagged = rows["flagged"].copy()
    places = np.flatnonzero(np.isin(rows["start_s"], [start_s for _, start_s in changes]))
    keys = zip(*(rows[name][places].tolist() for name in ("interval", "start_s", "channel")), strict=True)
    for place, (interval, start_s, channel) in zip(places, keys, strict=True):
        if (names := changes.get((interval, start_s))) is not None:
            # A row of `power` names all of its channels.
            among = rows.table == "power" and any(f", {name}, " in f", {channel}, " for name in names)
            flagged[place] = among or channel in names
    return Rows(rows.table, {**rows.columns, "flagged": flagged})


def rejoin(timeline: Timeline, spans_s: Iterable[SpanS]) -> Iterator[Outcome]:
    """The outcome of every piece that a change in these spans may bear on.

    Store them in the order given, the latest of a run first: work that is cut short is then found again.
    """
    walk = _Walk(timeline)
    for first_s, last_s in sorted(spans_s):
        for piece in timeline.touching(first_s, last_s):
            walk.take(piece)
    return walk.outcomes()


class _Walk:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._replayed: dict[str, Outcome] = {}
        self._owners: dict[str, Outcome] = {}
        """Earlier pieces, of which only an event's end may change."""

    def take(self, piece: SupplyPiece) -> None:
        timeline = self._timeline
        if piece.key in self._replayed or timeline.is_alone(piece):
            return
        until_s = piece.first_s
        # Within the horizon a piece has a say in the first one's reference.
        while (before := timeline.before(piece)) is not None and not self._is_settled(piece, before):
            piece = before
        if before is None:
            state = opening_state(self._within_horizon(piece))
        elif before.key in self._replayed:
            state = cast("State", self._replayed[before.key].replayed.handover)
        else:
            state = cast("dict[str, State]", piece.joined)["state"]
        self._follow(piece, state, until_s)

    def _is_settled(self, piece: SupplyPiece, before: SupplyPiece) -> bool:
        """Whether the state at a piece's start is known, and lies beyond the horizon."""
        if before.key in self._replayed:
            return True
        return bool(before.joined and piece.joined and piece.joined["state"]["age_s"] >= HORIZON_S)

    def outcomes(self) -> Iterator[Outcome]:
        yield from (each for key, each in self._owners.items() if key not in self._replayed)
        yield from sorted(self._replayed.values(), key=lambda each: -each.piece.first_s)

    def _within_horizon(self, first: SupplyPiece) -> list[SupplyPiece]:
        pieces = [first]
        while (after := self._timeline.after(pieces[-1])) and after.first_s < first.first_s + HORIZON_S:
            pieces.append(after)
        return pieces

    def _follow(self, piece: SupplyPiece, state: State, until_s: float) -> None:
        while True:
            outcome = self._replayed[piece.key] = self._outcome(piece, state)
            for event in outcome.earlier_events:
                if np.isfinite(event.end_s) and (owner := self._owner(event, piece)) is not None:
                    owner.ends[_name(event)] = event.shifted(-event.start_s).to_json()
            after, handover = self._timeline.after(piece), outcome.replayed.handover
            if after is None or handover is None:
                return
            if after.first_s > until_s and not self._bears_on(after, handover):
                return
            piece, state = after, handover

    def _bears_on(self, piece: SupplyPiece, state: State) -> bool:
        if piece.joined is None:
            return True
        awaited = any(each["owner"] in self._replayed for each in state["events"])
        return awaited or not is_same(state, piece.joined["state"])

    def _outcome(self, piece: SupplyPiece, state: State) -> Outcome:
        around = piece, state, self._timeline.before(piece), self._timeline.after(piece)
        return Outcome(piece, state, replay(*around), SeamChanges(*around))

    def _owner(self, event: Event, seen_in: SupplyPiece) -> Outcome | None:
        if known := self._replayed.get(event.owner) or self._owners.get(event.owner):
            return known
        piece = self._timeline.find(event.owner, seen_in.origin_s + event.start_s)
        if piece is None or piece.joined is None:
            return None
        owner = self._owners[piece.key] = self._outcome(piece, piece.joined["state"])
        owner.ends = dict(piece.joined["ends"])
        return owner


def _name(event: Event) -> str:
    """It tells apart the events that are under way at one time."""
    return f"{event.kind} {event.members[0]}"
