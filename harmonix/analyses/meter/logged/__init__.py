"""The values that a meter has logged, as rows of `meter`'s tables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from harmonix.analyses.base import Run
from harmonix.analyses.meter.logged.nominal import in_volts
from harmonix.analyses.meter.logged.rows import LogTabulator
from harmonix.analyses.meter.settings import MeterSettings
from harmonix.errors import ErrorCode, InputError, UnsuitedError
from harmonix.formatting import listed
from harmonix.logs import Log
from harmonix.recording import Recording, has_waveform, logged_names
from harmonix.settings import NAME_OF
from harmonix.tables import Rows

_NAMING_COLUMNS = ("channel", "voltages", "affected")


def announce(recording: Recording, log: Log, settings: MeterSettings, run: Run) -> None:
    """Tell what was assumed of a log, and refuse one that gives no values."""
    log, lacking = in_volts(log, settings)
    for note in filter(None, [*log.notes, log.unknown_note, lacking]):
        run.warn(note)
    if lacking and not log.own_series:
        raise UnsuitedError(f"{recording.source}: {lacking}")
    if not log.own_series:
        reasons = dict.fromkeys(each.unused for each in log.columns if each.unused)
        raise UnsuitedError(
            f"{recording.source}: no column of this log gives values ({listed(reasons, 3)}); `harmonix info` "
            "shows each"
        )
    assert recording.start_time is not None
    origin_s = recording.start_time.timestamp()
    low_s, high_s = (
        origin_s + (-math.inf if settings.start is None else settings.start),
        origin_s + (settings.end or math.inf),
    )
    if not (
        has_waveform(recording) or any(last_s > low_s and first_s < high_s for first_s, last_s in log.spans_s)
    ):
        raise InputError(
            f"{recording.source}: nothing is logged between {NAME_OF.start} and {NAME_OF.end}; the log ends "
            f"{log.spans_s[-1][1] - origin_s:g} s after its start",
            code=ErrorCode.NO_SAMPLES,
        )
    run.warn(log.stamps_note)


def stream(recording: Recording, log: Log, settings: MeterSettings, run: Run) -> Iterator[Rows]:
    announce(recording, log, settings, run)
    events_s: list[tuple[float, float]] = []
    if has_waveform(recording):
        yield from _measured(recording, log, settings, run, events_s)
    yield from LogTabulator(recording, log, settings, events_s).rows(run.progress)


def _measured(
    recording: Recording, log: Log, settings: MeterSettings, run: Run, events_s: list[tuple[float, float]]
) -> Iterator[Rows]:
    """The waveforms beside a log, under its names. They are glimpses, so the long intervals are the log's."""
    from harmonix.analyses.meter import pipeline

    names, taken = logged_names(recording), [*log.intervals, "10min", "2h"]
    try:
        for rows in pipeline.stream(
            recording, settings, replace(run, keep=lambda *_: None, progress=lambda _: None)
        ):
            if rows.table == "events":
                events_s += zip(rows["start_s"], rows["start_s"] + rows["duration_s"], strict=True)
            kept = rows.take(~np.isin(rows["interval"], taken)) if "interval" in rows.columns else rows
            if len(kept) and rows.table != "levels":
                yield _renamed(kept, names)
    except UnsuitedError as error:
        run.warn(f"only the log is used: {error}")


def _renamed(rows: Rows, names: dict[str, str]) -> Rows:
    columns = dict(rows.columns)
    for column in columns.keys() & _NAMING_COLUMNS:
        texts = columns[column].tolist()
        new = {
            x: x and names.get(x, ", ".join(names.get(name, name) for name in x.split(", ")))
            for x in set(texts)
        }
        columns[column] = np.array([new[each] for each in texts], object)
    return Rows(rows.table, columns)
