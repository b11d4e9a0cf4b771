"""Delimited text: CSV and its relatives, as spreadsheets, oscilloscopes, loggers and simulators write it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from harmonix.arrays import Bools, Floats
from harmonix.channels.naming import describe_headings
from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import listed, quoted
from harmonix.readers.delimited.header import stated_rate, stated_start, stated_time_unit_s
from harmonix.readers.delimited.layout import TextLayout, find_layout
from harmonix.readers.delimited.rows import RowParser
from harmonix.readers.encodings import to_ascii_compatible
from harmonix.readers.logged.text import TrendFile, read_trend_text
from harmonix.readers.settings import ReadSettings, parse_timezone
from harmonix.readers.storage import ByteFile, Spool, SpooledSeries
from harmonix.readers.stored import Picked, Stored, Warn
from harmonix.readers.table import SampleTable, store_table
from harmonix.readers.timeaxis.columns import Roles, assign_roles
from harmonix.readers.timeaxis.timestamps import (
    PARTS,
    BadTimestampError,
    parse_timestamps,
    resolve_timestamps,
)
from harmonix.settings import NAME_OF

# Columns that instruments always leave empty.
_NOT_MISSED = r"(?i)comment|event|x_value|start$|increment|t0\b|tinc"


def read_file(file: ByteFile, settings: ReadSettings, warn: Warn) -> Stored:
    return with_trend("CSV", read_trend_text(file, settings), lambda: read_samples(file, settings, warn))


def with_trend(kind: str, trend: TrendFile | None, samples: Callable[[], Stored]) -> Stored:
    """A table that may be a meter's log or a SCADA system's samples is read as both."""
    if trend is None:
        return samples()
    if not trend.is_only_a_log:
        with suppress(InputError):
            return replace(samples(), log=trend.file)
    return Stored.of_log(kind, trend.file)


def read_samples(file: ByteFile, settings: ReadSettings, warn: Warn) -> Stored:
    file, encoding = to_ascii_compatible(file, settings.encoding)
    layout = find_layout(file, encoding, warn)
    rate = stated_rate(layout.settings)
    roles = assign_roles(layout.columns, file.name, bool(settings.rate or rate), warn)
    if not any(each.kind == "number" or each.heading for each in roles.channels):
        raise InputError(
            f"{file.name}: no column besides the time holds numbers, so there is no analog channel",
            code=ErrorCode.NO_SAMPLES,
        )
    axes = roles.axes
    if roles.label and roles.label.kind == "text":
        roles.channels.append(roles.label)
    parser = RowParser(file, layout, roles)
    samples, times, filled = _spool(file, parser, roles, warn)
    kept = _keep_channels(roles, filled, layout, warn)
    if samples.count < len(kept) / 10 and len(kept) > 50 and not any(each.heading for each in roles.channels):
        raise InputError(
            f"{file.name}: {samples.count} rows of {len(kept)} columns; write one sample to a line"
        )
    if rate and not (roles.time or roles.timestamps or settings.rate):
        _warn_of_rounded_interval(*rate, warn)

    def read(columns: Sequence[int]) -> Iterator[Floats]:
        for start in range(0, samples.count, SpooledSeries.BLOCK):
            yield times.read(start, min(start + SpooledSeries.BLOCK, samples.count), columns)

    def timestamp_parts() -> Iterator[Floats]:
        for block in read(range(len(axes) + PARTS)):
            if roles.time_is_fraction and roles.time_unit_s:
                block[-2] += np.where(np.abs(block[0]) < 1e10, block[0], np.nan) * roles.time_unit_s
            yield block[-PARTS:]

    zone = parse_timezone(settings.timezone) if settings.timezone else None
    table = SampleTable(
        name=file.name,
        format="CSV",
        roles=roles,
        rows=Picked(samples, kept),
        count=samples.count,
        numbers=lambda column: (block[0] for block in read([0 if column is axes[0] else 1])),
        timestamps=lambda: resolve_timestamps(
            timestamp_parts, zone, settings.date_order, layout.american, file.name, warn
        ),
        stated_rate_hz=rate[0] if rate else None,
        stated_unit_s=stated_time_unit_s(layout.settings),
        stated_start=_start(layout, settings.date_order, file.name, warn),
        label_names=list(parser.labels),
    )
    return store_table(table, settings, warn)


def _spool(file: ByteFile, parser: RowParser, roles: Roles, warn: Warn) -> tuple[Spool, Spool, Bools]:
    """Parse the file once. Return the channels, the time columns, and which channels hold anything."""
    width = len(roles.channels)
    time_width = len(roles.axes) + (PARTS if roles.timestamps else 0)
    samples, times = Spool(width, file.name), Spool(max(time_width, 1), file.name)
    filled = np.zeros(width, dtype=bool)
    used = 0
    for block in parser.blocks():
        known = ~np.isnan(block)
        filled |= known[:width].any(axis=1)
        holding = np.flatnonzero(known.any(axis=0))
        if holding.size:
            used = samples.count + int(holding[-1]) + 1
        # With no time column, an empty row is a missing sample; dropping it would shift the rest.
        if time_width:
            block = block if len(holding) == block.shape[1] else block[:, holding]
            times.append(block[width:])
        samples.append(block[:width])
    samples.count = samples.count if time_width else used
    parser.tell(warn)
    if not time_width and 0 < parser.blank_lines < 0.9 * samples.count:
        warn(f"{parser.blank_lines} blank lines are left out; if they are missing samples, write NaN there")
    if not filled.any():
        raise InputError(
            f"{file.name}: the table holds no samples; export it again", code=ErrorCode.NO_SAMPLES
        )
    return samples, times, filled


def _keep_channels(roles: Roles, filled: Bools, layout: TextLayout, warn: Warn) -> list[int]:
    """Drop empty columns, unless they are named as a voltage or a current."""
    empty = {at: each for at, each in enumerate(roles.channels) if not filled[at]}
    described = describe_headings(
        [each.heading for each in empty.values()], [each.unit for each in empty.values()]
    )
    dropped = {at: empty[at] for at, each in zip(empty, described, strict=True) if each.quantity == "other"}
    kept = [at for at in range(len(filled)) if at not in dropped]
    texts = [each for each in layout.columns if each.kind == "text" and each is not roles.label]
    unused = [each.heading or f"column {each.index + 1}" for each in texts]
    unused += [each.heading for each in dropped.values()]
    if missed := [quoted(each) for each in unused if each and not re.match(_NOT_MISSED, each)]:
        warn(f"columns that hold no numbers are left out: {listed(missed, 8)}")
    roles.channels = [roles.channels[at] for at in kept]
    return kept


def _warn_of_rounded_interval(rate_hz: float, written: str, warn: Warn) -> None:
    digits = re.sub(r"\D", "", written.lower().partition("e")[0]).lstrip("0")
    if len(digits.rstrip("0")) > 1 and len(digits) < 5 and float(f"{rate_hz:.5g}") != rate_hz:
        warn(
            f"the header's interval {written} may be rounded, so the rate of {rate_hz:.6g} samples a second "
            f"and every frequency may be off by {50 / int(digits):.1g} %; {NAME_OF.rate} gives the exact one"
        )


def _start(layout: TextLayout, date_order: str | None, name: str, warn: Warn) -> datetime | None:
    text = stated_start(layout.settings)
    if text is None:
        return None
    try:
        parts = parse_timestamps(np.array([text.encode()]))
    except BadTimestampError:
        return None
    series, origin = resolve_timestamps(
        lambda: iter([parts]), None, date_order, "m" in text.lower(), name, warn
    )
    return origin and origin + timedelta(seconds=series[0])
