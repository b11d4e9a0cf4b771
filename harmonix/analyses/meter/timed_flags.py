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
from harmonix.tables import Rows

TIMED_TABLES = ("flicker", "frequency", "rvc")
# The end of an interruption lifts Pinst to some 100,000, and its time constant is 0.3 s.
_AFTERGLOW_S = 5.0


def with_flags(rows: Rows, recording: Recording, events: Sequence[tuple[Supply, Event]]) -> Rows:
    """The rows of one of `TIMED_TABLES`, flagged where one of the events touches them."""
    flagged = np.zeros(len(rows), np.bool_)
    if events:
        first_s, last_s = _spans_s(rows)
        for index, channel in enumerate(recording.channels):
            if (own := rows["channel"] == channel.name).any():
                reaching = (event for supply, event in events if index in supply.reached)
                # An event's own edges are rapid changes too.
                spans_s = [each.reach_s if rows.table == "rvc" else each.core_s for each in reaching]
                flagged[own] = overlapping(spans_s, first_s[own], last_s[own])
    return Rows(rows.table, {**rows.columns, "flagged": flagged})


def _spans_s(rows: Rows) -> tuple[Floats, Floats]:
    start_s = rows["start_s"]
    if rows.table == "rvc":
        return start_s, start_s + np.nan_to_num(rows["duration_s"], nan=np.inf)
    if rows.table == "frequency":
        return start_s, start_s + FREQUENCY_INTERVAL_S
    return start_s - _AFTERGLOW_S, start_s + np.array([INTERVAL_S[each] for each in rows["interval"]])
