"""From a table's columns to a file's content: what delimited text and Parquet share."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from harmonix.arrays import Floats
from harmonix.channels.naming import describe_headings
from harmonix.channels.units import split_unit
from harmonix.errors import InputError
from harmonix.readers.settings import ReadSettings
from harmonix.readers.storage import Series
from harmonix.readers.stored import Stored, Warn, uniform_segment
from harmonix.readers.timeaxis.columns import Column, Roles
from harmonix.readers.timeaxis.repair import Stamped
from harmonix.readers.timeaxis.segments import overruled, segments_from_stamps
from harmonix.readers.timeaxis.timestamps import DAY_S
from harmonix.recording import SampleSource, Segment

# Seconds since 1970 from 1985 to 2065; beyond that, LabVIEW's seconds since 1904.
_UNIX_S = (4.7e8, 3.0e9)
_LABVIEW_S = (3.0e9, 4.5e9)
_SPICE_TRACE = re.compile(r"-?[VI][a-z]?\([^ABC]+.*\)")


@dataclass(frozen=True, kw_only=True)
class Table:
    name: str
    format: str
    roles: Roles
    rows: SampleSource
    """The channels, in the order of `roles.channels`."""
    count: int
    numbers: Callable[[Column], Iterator[Floats]]
    """Reads the time or the counter, in blocks."""
    stamps: Callable[[], tuple[Series, datetime | None]]
    """Reads the stamp columns as seconds from an origin."""
    stated_rate_hz: float | None = None
    stated_unit_s: float | None = None
    stated_start: datetime | None = None


def store_table(table: Table, settings: ReadSettings, warn: Warn) -> Stored:
    columns = table.roles.channels
    if not columns:
        raise InputError(
            f"{table.name}: no column besides the time holds numbers, so there is no analog channel"
        )
    stamps, origin = _time_axis(table, settings, warn)
    rate_hz = settings.rate or table.stated_rate_hz
    first_s = 0.0
    if stamps is None:
        if rate_hz is None:
            counted = ", only a count of rows," if table.roles.counter else ""
            raise InputError(
                f"{table.name}: there is no time column{counted} and no sample rate; give --rate HZ"
            )
        segments = _counted(table, rate_hz, warn)
    else:
        simulated = all(
            _SPICE_TRACE.fullmatch(each.heading) and not split_unit(each.heading)[1] for each in columns
        )
        segments, first_s = _stamped(
            table, Stamped(table.rows, len(columns), stamps, simulated), settings, warn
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


def _stamped(
    table: Table, stamped: Stamped, settings: ReadSettings, warn: Warn
) -> tuple[list[Segment], float]:
    if settings.rate:
        whole = uniform_segment(table.rows, 0, table.count, settings.rate)
        return overruled(whole, lambda quiet: segments_from_stamps(stamped, quiet)[0], warn), stamped.stamps[
            0
        ]
    stated_hz = table.stated_rate_hz
    notes: list[str] = []
    try:
        segments, first_s = segments_from_stamps(stamped, notes.append)
    except InputError:
        if stated_hz is None:
            raise
        warn(f"the time column gives no rate: the header's {stated_hz:.6g} samples a second is used")
        return [uniform_segment(table.rows, 0, table.count, stated_hz)], stamped.stamps[0]
    for note in notes:
        warn(note)
    rate_hz = segments[0].sample_rate_hz
    if stated_hz and abs(stated_hz / rate_hz - 1) > 0.01:
        warn(
            f"the header says {stated_hz:.6g} samples a second, but the time column gives {rate_hz:.6g}, "
            "which is used; --rate overrules it"
        )
    return segments, first_s


def _counted(table: Table, rate_hz: float, warn: Warn) -> list[Segment]:
    """Time the rows by their rate; a counter still shows where rows were lost."""
    counter = table.roles.counter
    if counter is None or table.count < 3:
        return [uniform_segment(table.rows, 0, table.count, rate_hz)]
    stamps = Series(table.name, (_bounded(block, 1 / rate_hz) for block in table.numbers(counter)))
    segments = segments_from_stamps(Stamped(table.rows, len(table.roles.channels), stamps), warn)[0]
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


def _time_axis(table: Table, settings: ReadSettings, warn: Warn) -> tuple[Series | None, datetime | None]:
    roles = table.roles
    stamps, origin = table.stamps() if roles.stamps else (None, None)
    if roles.time is None or roles.time_is_fraction:
        return stamps, origin
    known = roles.time.sample[np.isfinite(roles.time.sample)]
    first = float(known[0]) if known.size else 0.0
    unit_s = roles.time_unit_s or table.stated_unit_s
    epoch, unit_s = _epoch(first, unit_s, roles.time.heading, warn)
    if unit_s is None and stamps is not None:
        unit_s = _unit_by_stamps(roles.time.sample, stamps)
    if unit_s is None:
        unit_s = _unstated_unit_s(table, known, settings, warn)
    series = Series(table.name, (_bounded(block - first, unit_s) for block in table.numbers(roles.time)))
    if stamps is not None and origin is not None and np.isfinite(stamps[0]):
        return series, origin + timedelta(seconds=stamps[0])
    return series, epoch and epoch + timedelta(seconds=first * unit_s)


def _epoch(
    first: float, unit_s: float | None, heading: str, warn: Warn
) -> tuple[datetime | None, float | None]:
    """Recognise seconds, milliseconds and so on since 1970 by size, and a spreadsheet's days by name."""
    # As nanoseconds since 1970 these would lie in 1990, when nothing kept such a clock.
    if unit_s is None and 6.3e17 < first < 6.5e17:
        warn("the time is taken as ticks of 100 ns since the year 1, as .NET counts them")
        return datetime(1, 1, 1), 1e-7
    for factor in [unit_s] if unit_s else [1.0, 1e-3, 1e-6, 1e-9]:
        if _UNIX_S[0] <= first * factor < _UNIX_S[1]:
            return datetime(1970, 1, 1, tzinfo=UTC), factor
    if unit_s in (None, 1.0) and _LABVIEW_S[0] <= first < _LABVIEW_S[1]:
        warn("the time is taken as seconds since 1904, as LabVIEW counts them")
        return datetime(1904, 1, 1, tzinfo=UTC), 1.0
    if 31000 < first < 62000 and (unit_s == DAY_S or (unit_s is None and "date" in heading.lower())):
        warn("the time is taken as days since 1900, as spreadsheets count them")
        return datetime(1899, 12, 30), DAY_S
    return None, unit_s


def _unit_by_stamps(counts: Floats, stamps: Series) -> float | None:
    """Return the unit in which a column of elapsed time keeps pace with the stamps beside it."""
    with np.errstate(all="ignore"):
        ratio = (
            (stamps[len(stamps) - 1] - stamps[0])
            * (len(counts) - 1)
            / (len(stamps) - 1 or 1)
            / np.ptp(counts)
        )
    return next((each for each in (1.0, 1e-3, 1e-6, 1e-9) if 0.3 < ratio / each < 3), None)


def _unstated_unit_s(table: Table, known: Floats, settings: ReadSettings, warn: Warn) -> float:
    with np.errstate(all="ignore"):
        step = float(np.median(np.diff(known))) if len(known) > 1 else 0.0
    rate_hz = settings.rate or table.stated_rate_hz
    for unit_s in (1.0, 1e-3, 1e-6, 1e-9) if rate_hz else ():
        if rate_hz and abs(step * unit_s * rate_hz - 1) < 0.05:
            return unit_s
    if table.stated_rate_hz and step == 1:
        return 1 / table.stated_rate_hz
    if step > 0.051 and not settings.rate:
        warn(
            f"the time column names no unit and steps by {step:.4g}: "
            "it is taken as seconds; give --rate if it is not"
        )
    return 1.0
