"""Flags for the tables whose rows are stretches of time, and not sums of windows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from harmonix.analyses.meter.event_levels import Supply
from harmonix.analyses.meter.events import Event
from harmonix.analyses.meter.flagging import overlapping
from harmonix.analyses.meter.settings import FREQUENCY_INTERVAL_S, INTERVAL_S
from harmonix.arrays import Floats
from harmonix.recording import Recording
from harmonix.standards.flicker import afterglow_s
from harmonix.tables import Rows

TIMED_TABLES = ("flicker", "frequency", "rvc")


def with_flags(rows: Rows, recording: Recording, events: Sequence[tuple[Supply, Event]]) -> Rows:
    """The rows of one of `TIMED_TABLES`, flagged where one of the events touches them."""
    flagged = np.zeros(len(rows), np.bool_)
    if events:
        first_s, last_s = _spans_s(rows)
        for index, channel in enumerate(recording.channels):
            if (own := rows["channel"] == channel.name).any():
                flagged[own] = overlapping(spoilt_s(rows.table, index, events), first_s[own], last_s[own])
    return Rows(rows.table, {**rows.columns, "flagged": flagged})


def spoilt_s(table: str, channel: int, events: Sequence[tuple[Supply, Event]]) -> list[tuple[float, float]]:
    """The times at which the events spoil what one of `TIMED_TABLES` holds of a channel."""
    reaching = [event for supply, event in events if channel in supply.reached]
    if table == "flicker":
        return [
            (x.core_s[0], x.core_s[1] + afterglow_s(x.extreme_pct, x.end_s - x.start_s)) for x in reaching
        ]
    # An event's own edges are rapid changes too.
    return [each.reach_s if table == "rvc" else each.core_s for each in reaching]


def _spans_s(rows: Rows) -> tuple[Floats, Floats]:
    start_s = rows["start_s"]
    if rows.table == "rvc":
        return start_s, start_s + np.nan_to_num(rows["duration_s"], nan=np.inf)
    if rows.table == "frequency":
        return start_s, start_s + FREQUENCY_INTERVAL_S
    return start_s, start_s + np.array([INTERVAL_S[each] for each in rows["interval"]])
