"""From a table's columns to a file's content: what delimited text, Parquet and MATLAB files share."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from harmonix.arrays import Floats
from harmonix.channels.naming import describe_headings
from harmonix.channels.units import split_unit
from harmonix.errors import ErrorCode, InputError
from harmonix.readers.settings import ReadSettings
from harmonix.readers.storage import SpooledSeries
from harmonix.readers.stored import Stored, Warn, uniform_segment
from harmonix.readers.timeaxis.columns import Column, Roles
from harmonix.readers.timeaxis.long_form import one_column_a_channel
from harmonix.readers.timeaxis.repair import TimedRows
from harmonix.readers.timeaxis.segments import overruled, segments_from_timestamps
from harmonix.readers.timeaxis.timestamps import DAY_S
from harmonix.recording import SampleSource, Segment
from harmonix.settings import NAME_OF

# Seconds since 1970 from 1985 to 2065; beyond that, LabVIEW's seconds since 1904.
_UNIX_S = (4.7e8, 3.0e9)
_LABVIEW_S = (3.0e9, 4.5e9)
# .NET's ticks from 1997 to 2060, and a spreadsheet's days from 1984 to 2069.
_DOTNET_TICKS = (6.3e17, 6.5e17)
_SPREADSHEET_DAYS = (31000, 62000)
# The project's own choices, with their cases in tests/readers/test_text_forms.py and test_time_axis.py.
# A header's rate that is off by this share is told, and one that fits within the second gives the time's
# unit.
_OTHER_RATE, _FITTING_RATE = 0.01, 0.05
# No waveform is sampled at under 20 a second, so a longer step in no stated unit is suspect.
_MAX_PLAIN_STEP_S = 0.051
_SPICE_TRACE = re.compile(r"-?[VI][a-z]?\([^ABC]+.*\)")


@dataclass(frozen=True, kw_only=True)
class SampleTable:
    name: str
    format: str
    roles: Roles
    rows: SampleSource
    """The channels, in the order of `roles.channels`."""
    count: int
    numbers: Callable[[Column], Iterator[Floats]]
    """Reads the time or the counter, in blocks."""
    timestamps: Callable[[], tuple[SpooledSeries, datetime | None]] | None = None
    """Reads the timestamp columns as seconds from an origin."""
    stated_rate_hz: float | None = None
    stated_unit_s: float | None = None
    stated_start: datetime | None = None
    label_names: Sequence[str] = ()
    """Where `roles.label` is text: what its numbers among the channels stand for."""


def store_table(table: SampleTable, settings: ReadSettings, warn: Warn) -> Stored:
    columns = table.roles.channels
    if not columns:
        raise InputError(
            f"{table.name}: no column besides the time holds numbers, so there is no analog channel",
            code=ErrorCode.NO_SAMPLES,
        )
    timestamps, origin = _time_axis(table, settings, warn)
    if (label := table.roles.label) and timestamps is not None:
        if not any(each is label for each in columns):
            raise InputError(
                f"{table.name}: the rows take turns between the channels named in column {label.index + 1}; "
                "give each channel a column of its own, or save the table as CSV"
            )
        long = TimedRows(table.rows, len(columns), timestamps)
        wide, columns = one_column_a_channel(long, columns, label, table.label_names, warn)
        table, timestamps = replace(table, rows=wide.rows, count=len(wide.timestamps)), wide.timestamps
    rate_hz = settings.rate or table.stated_rate_hz
    first_s = 0.0
    if timestamps is None:
        if rate_hz is None:
            counted = ", only a count of rows," if table.roles.counter else ""
            raise InputError(
                f"{table.name}: there is no time column{counted} and no sample rate; give {NAME_OF.rate} HZ",
                code=ErrorCode.BAD_TIME_AXIS,
            )
        segments = _counted(table, rate_hz, warn)
    else:
        simulated = all(
            _SPICE_TRACE.fullmatch(each.heading) and not split_unit(each.heading)[1] for each in columns
        )
        segments, first_s = _timed_segments(
            table, TimedRows(table.rows, len(columns), timestamps, simulated), settings, warn
        )
    try:
        start = table.stated_start if origin is None else origin + timedelta(seconds=first_s)
    except (OverflowError, ValueError):
        start = None
    headings = [each.heading or f"ch{number}" for number, each in enumerate(columns, 1)]
    return Stored(
        format=table.format,
        channels=describe_headings(headings, [each.unit for each in columns]),
        headings=headings,
        rows=table.rows,
        row_count=table.count,
        segments=segments,
        start=start,
    )


def _timed_segments(
    table: SampleTable, timed: TimedRows, settings: ReadSettings, warn: Warn
) -> tuple[list[Segment], float]:
    if settings.rate:
        whole = uniform_segment(table.rows, 0, table.count, settings.rate)
        segments = overruled(whole, lambda quiet: segments_from_timestamps(timed, quiet)[0], warn)
        return segments, timed.timestamps[0]
    stated_hz = table.stated_rate_hz
    notes: list[str] = []
    try:
        segments, first_s = segments_from_timestamps(timed, notes.append)
    except InputError:
        if stated_hz is None:
            raise
        warn(f"the time column gives no rate: the header's {stated_hz:.6g} samples a second is used")
        return [uniform_segment(table.rows, 0, table.count, stated_hz)], timed.timestamps[0]
    for note in notes:
        warn(note)
    rate_hz = segments[0].sample_rate_hz
    if stated_hz and abs(stated_hz / rate_hz - 1) > _OTHER_RATE:
        warn(
            f"the header says {stated_hz:.6g} samples a second, but the time column gives {rate_hz:.6g}, "
            f"which is used; {NAME_OF.rate} overrules it"
        )
    return segments, first_s


def _counted(table: SampleTable, rate_hz: float, warn: Warn) -> list[Segment]:
    """Time the rows by their rate; a counter still shows where rows were lost."""
    counter = table.roles.counter
    if counter is None or table.count < 3:
        return [uniform_segment(table.rows, 0, table.count, rate_hz)]
    timestamps = SpooledSeries(table.name, (_bounded(block, 1 / rate_hz) for block in table.numbers(counter)))
    segments = segments_from_timestamps(TimedRows(table.rows, len(table.roles.channels), timestamps), warn)[0]
    close = [abs(each.sample_rate_hz / rate_hz - 1) < 1e-6 for each in segments]
    return [
        replace(each, sample_rate_hz=rate_hz) if same else each
        for each, same in zip(segments, close, strict=True)
    ]


def _bounded(values: Floats, unit_s: float) -> Floats:
    with np.errstate(all="ignore"):
        times_s = values * unit_s
    # Anything finer than this is damage too, and would overflow a rate.
    return np.where(np.abs(times_s) < 1e18, np.where(np.abs(times_s) < 1e-30, 0, times_s), np.nan)


def _time_axis(
    table: SampleTable, settings: ReadSettings, warn: Warn
) -> tuple[SpooledSeries | None, datetime | None]:
    roles = table.roles
    timestamps, origin = table.timestamps() if roles.timestamps and table.timestamps else (None, None)
    if roles.time is None or roles.time_is_fraction:
        return timestamps, origin
    known = roles.time.sample[np.isfinite(roles.time.sample)]
    first = float(known[0]) if known.size else 0.0
    unit_s = roles.time_unit_s or table.stated_unit_s
    epoch, unit_s = _epoch(first, unit_s, roles.time.heading, warn)
    if unit_s is None and timestamps is not None:
        unit_s = _unit_by_timestamps(roles.time.sample, timestamps)
    if unit_s is None:
        unit_s = _unstated_unit_s(table, known, settings, warn)
    series = SpooledSeries(
        table.name, (_bounded(block - first, unit_s) for block in table.numbers(roles.time))
    )
    if timestamps is not None and origin is not None and np.isfinite(timestamps[0]):
        return series, origin + timedelta(seconds=timestamps[0])
    return series, epoch and epoch + timedelta(seconds=first * unit_s)


def _epoch(
    first: float, unit_s: float | None, heading: str, warn: Warn
) -> tuple[datetime | None, float | None]:
    """Recognise seconds, milliseconds and so on since 1970 by size, and a spreadsheet's days by name."""
    # As nanoseconds since 1970 these would lie in 1990, when nothing kept such a clock.
    if unit_s is None and _DOTNET_TICKS[0] < first < _DOTNET_TICKS[1]:
        warn("the time is taken as ticks of 100 ns since the year 1, as .NET counts them")
        return datetime(1, 1, 1), 1e-7
    for factor in [unit_s] if unit_s else [1.0, 1e-3, 1e-6, 1e-9]:
        if _UNIX_S[0] <= first * factor < _UNIX_S[1]:
            return datetime(1970, 1, 1, tzinfo=UTC), factor
    if unit_s in (None, 1.0) and _LABVIEW_S[0] <= first < _LABVIEW_S[1]:
        warn("the time is taken as seconds since 1904, as LabVIEW counts them")
        return datetime(1904, 1, 1, tzinfo=UTC), 1.0
    in_days = unit_s == DAY_S or (unit_s is None and "date" in heading.lower())
    if in_days and _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]:
        warn("the time is taken as days since 1900, as spreadsheets count them")
        return datetime(1899, 12, 30), DAY_S
    return None, unit_s


def _unit_by_timestamps(counts: Floats, timestamps: SpooledSeries) -> float | None:
    """Return the unit in which a column of elapsed time keeps pace with the timestamps beside it."""
    with np.errstate(all="ignore"):
        ratio = (
            (timestamps[len(timestamps) - 1] - timestamps[0])
            * (len(counts) - 1)
            / (len(timestamps) - 1 or 1)
            / np.ptp(counts)
        )
    return next((each for each in (1.0, 1e-3, 1e-6, 1e-9) if 0.3 < ratio / each < 3), None)


def _unstated_unit_s(table: SampleTable, known: Floats, settings: ReadSettings, warn: Warn) -> float:
    with np.errstate(all="ignore"):
        step = float(np.median(np.diff(known))) if len(known) > 1 else 0.0
    rate_hz = settings.rate or table.stated_rate_hz
    for unit_s in (1.0, 1e-3, 1e-6, 1e-9) if rate_hz else ():
        if rate_hz and abs(step * unit_s * rate_hz - 1) < _FITTING_RATE:
            return unit_s
    if table.stated_rate_hz and step == 1:
        return 1 / table.stated_rate_hz
    if step > _MAX_PLAIN_STEP_S and not settings.rate:
        warn(
            f"the time column names no unit and steps by {step:.4g}: "
            f"it is taken as seconds; give {NAME_OF.rate} if it is not"
        )
    return 1.0
