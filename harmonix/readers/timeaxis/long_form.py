"""Tables with one row for each channel and time, as historians export them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harmonix.arrays import Floats
from harmonix.channels.units import split_unit
from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import quoted
from harmonix.readers.limits import MAX_CHANNELS, MAX_LONG_FORM_VALUES
from harmonix.readers.storage import Spool, SpooledSeries
from harmonix.readers.stored import Picked, Warn
from harmonix.readers.timeaxis.columns import Column
from harmonix.readers.timeaxis.repair import TimedRows

# The project's own choice, with its cases in tests/readers/test_long_form.py: with fewer channels than
# this to a time, on average, each has a clock of its own.
_MIN_SHARING = 1.5


def one_column_a_channel(
    table: TimedRows, columns: Sequence[Column], label: Column, names: Sequence[str], warn: Warn
) -> tuple[TimedRows, list[Column]]:
    """Spread the rows by `label`, one of `columns`. It holds places in `names`, or else numbers."""
    count = len(table.timestamps)
    where = f"the channels named in column {label.index + 1}"
    remedy = "give each channel a column of its own"
    _check_size(count * table.width, table.name, remedy)
    label_at = next(at for at, each in enumerate(columns) if each is label)
    codes, times_s = table.rows.read(0, count, [label_at])[0], table.timestamps.values(0, count)
    usable = np.flatnonzero(~np.isnan(codes) & ~np.isnan(times_s))
    labels, which = np.unique(codes[usable], return_inverse=True)
    shared_s, when = np.unique(times_s[usable], return_inverse=True)
    measured = [at for at in range(table.width) if at != label_at]
    unshared = len(usable) < _MIN_SHARING * len(shared_s)
    if unshared and np.count_nonzero(np.diff(which)) < len(labels) and (np.diff(when) >= 0).all():
        # The labels mark stretches of one record.
        kept = measured if names else list(range(table.width))
        return replace(table, rows=Picked(table.rows, kept), width=len(kept)), [columns[at] for at in kept]
    if len(usable) < count:
        warn(f"{count - len(usable)} rows name no channel or no time, and are left out")
    if unshared or not 0 < len(labels) * len(measured) <= MAX_CHANNELS:
        raise InputError(
            f"{table.name}: {where} have different times; export them on one time axis, or one to a file",
            code=ErrorCode.BAD_TIME_AXIS,
        )
    _check_size(len(shared_s) * len(labels) * len(measured), table.name, remedy)
    spread: Floats = np.full((len(labels), len(measured), len(shared_s)), np.nan)
    for place, at in enumerate(measured):
        values = table.rows.read(0, count, [at])[0][usable]
        spread[which, place, when] = values
        if not np.array_equal(spread[which, place, when], values, equal_nan=True):
            raise InputError(
                f"{table.name}: one of {where} has two values for one time; export finer timestamps in UTC, "
                f"or {remedy}",
                code=ErrorCode.BAD_TIME_AXIS,
            )
    titles = [names[int(each)] if names else f"{label.heading} {each:.15g}".strip() for each in labels]
    channels = [
        replace(columns[at], heading=title if len(measured) == 1 else f"{title} {columns[at].heading}")
        for title in titles
        for at in measured
    ]
    if len(measured) == 1:
        unit = columns[measured[0]].unit or split_unit(columns[measured[0]].heading)[1]
        channels = [replace(each, unit=unit) for each in channels]
    warn(f"column {quoted(label.heading) if label.heading else label.index + 1} names each row's channel")
    rows = Spool(len(channels), table.name)
    step = max(SpooledSeries.BLOCK // len(channels), 1)
    for first in range(0, len(shared_s), step):
        rows.append(spread[..., first : first + step].reshape(len(channels), -1))
    return TimedRows(rows, len(channels), SpooledSeries(table.name, [shared_s])), channels


def _check_size(values: int, name: str, remedy: str) -> None:
    if values > MAX_LONG_FORM_VALUES:
        raise InputError(
            f"{name}: with one row for each channel and time, the limit is {MAX_LONG_FORM_VALUES:,} values; "
            f"split the file, or {remedy}",
            code=ErrorCode.TOO_LARGE,
        )
