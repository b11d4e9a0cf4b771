"""Events and runs of half-cycle values as rows of their tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from harmonix.analyses.meter import levels
from harmonix.analyses.meter.events import Event
from harmonix.arrays import Floats
from harmonix.recording import Recording
from harmonix.tables import Rows, clock_times, make_rows


def event_rows(recording: Recording, events: Iterable[Event]) -> Rows:
    """Those that are listed, in order of their end."""
    listed = sorted(
        (each for each in events if each.is_listed), key=lambda x: (x.end_s, tuple(x.members), x.kind)
    )
    start_s, end_s = np.reshape([each.listed_span_s for each in listed], (-1, 2)).T
    names = [each.name for each in recording.channels]
    return rows_by_channel(
        "events",
        recording,
        [each.members[each.worst] for each in listed],
        start_s,
        kind=[each.kind for each in listed],
        duration_s=end_s - start_s,
        extreme_pct=[each.extreme_pct for each in listed],
        affected=[", ".join(names[index] for index in each.affected) for each in listed],
        reference=["sliding" if each.sliding else "nominal" for each in listed],
        quality=["truncated" if each.cut_at_start or each.cut_at_end else "" for each in listed],
    )


def level_rows(recording: Recording, runs: Floats) -> Rows:
    return rows_by_channel(
        "levels",
        recording,
        runs[:, levels.CHANNEL].astype(int).tolist(),
        runs[:, levels.START_S],
        end_s=runs[:, levels.END_S],
        half_cycles=runs[:, levels.COUNT],
        rms=runs[:, levels.SUM] / runs[:, levels.COUNT],
        min_rms=runs[:, levels.MIN],
        max_rms=runs[:, levels.MAX],
    )


def rows_by_channel(
    table: str, recording: Recording, channels: Sequence[int], start_s: Floats, **columns: Any
) -> Rows:
    """`channels` holds the number of each row's channel."""
    return make_rows(
        table,
        source=recording.source,
        station=recording.station,
        channel=[recording.channels[index].name for index in channels],
        unit=[recording.channels[index].unit or None for index in channels],
        start_s=start_s,
        time=clock_times(recording, start_s),
        **columns,
    )
