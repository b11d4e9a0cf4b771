"""The data of a COMTRADE record, text or binary."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Bools, Floats
from harmonix.errors import InputError
from harmonix.readers.comtrade_config import Config
from harmonix.readers.lines import PADDING, arrow_values, chunks, parse_regular
from harmonix.readers.storage import ByteFile, Records, Spool
from harmonix.readers.stored import Picked, Warn, shown
from harmonix.recording import SampleSource

_BINARY = {
    "BINARY": ("<i2", -(2.0**15)),
    "BINARY32": ("<i4", -(2.0**31)),
    "FLOAT32": ("<f4", float(np.finfo(np.float32).min)),
}
_PROBE_RECORDS = 64


@dataclass(frozen=True)
class Span:
    """Where the data lie: a whole .dat, or a section of a .cff."""

    file: ByteFile
    start: int
    stop: int
    first_line: int = 1


@dataclass(frozen=True)
class Data:
    rows: SampleSource
    """Scaled values."""
    counters: SampleSource
    """Each row's sample number and its stamp, NaN where blank."""
    count: int
    data_type: str


@dataclass(frozen=True)
class _Scaled:
    raw: SampleSource
    gains: Floats
    offsets: Floats
    missing: Floats
    """Each channel's marker for a missing value."""
    in_range: Bools
    """The header's range includes the marker, so a peak may really reach it."""
    count: int
    may_overflow: bool

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        values = self.raw.read(start, stop, channels)
        which = list(channels)
        absent = values == self.missing[which, None]
        for row in np.flatnonzero(self.in_range[which] & absent.any(axis=1)):
            absent[row] &= ~self._peaks(start, stop, which[row])
        with np.errstate(all="ignore"):
            values *= self.gains[which, None]
            values += self.offsets[which, None]
        if self.may_overflow:
            absent |= np.isinf(values)
        if absent.any():
            values[absent] = np.nan
        return values

    def _peaks(self, start: int, stop: int, channel: int) -> Bools:
        """Mark where the four neighbours of a sample lead up to the marker's value, within 1 %."""
        low, high = max(start - 2, 0), min(stop + 2, self.count)
        level = self.raw.read(low, high, [channel])[0] / self.missing[channel]
        level = np.pad(level, (2 - start + low, stop + 2 - high), "reflect")
        around = np.array([level[:-4], level[1:-3], level[3:-1], level[4:]])
        with np.errstate(all="ignore"):
            due = np.array([-1, 4, 4, -1]) / 6 @ around
        peaks: Bools = (np.abs(due - 1) < 0.01) & (around > 0.5).all(axis=0) & (around != 1).any(axis=0)
        return peaks


@dataclass(frozen=True)
class _BinaryCounters:
    records: Records

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        out = np.empty((len(channels), stop - start))
        for place, records in self.records.pieces(start, stop):
            for row, channel in enumerate(channels):
                out[row, place] = records["stamp" if channel else "number"]
        out[out == 0xFFFFFFFF] = np.nan
        return out


def read_data(span: Span, config: Config, warn: Warn) -> Data:
    head = span.file.read(span.start, min(4096, span.stop - span.start)).rstrip(PADDING)
    is_text = b"," in head and len(head.translate(None, b"0123456789+-.,eE \t\r\n")) < 0.1 * len(head)
    if config.data_type == "ASCII" and (is_text or b"\0" not in head):
        data = _read_text(span, config, warn)
    elif is_text and b"\0" not in head:
        warn(f"the header says {config.data_type}, but the data are text: read as ASCII")
        data = _read_text(span, config, warn)
    else:
        data = _read_binary(span, config, warn)
    if data.count == 0:
        raise InputError(f"{span.file.name}: the record holds no whole sample; copy it again")
    return data


def _scaled(
    raw: SampleSource, count: int, config: Config, missing: Sequence[float], whole_numbers: bool
) -> _Scaled:
    gains = np.array([each.gain for each in config.analogs])
    offsets = np.array([each.offset for each in config.analogs])
    bounded = whole_numbers and max(np.abs(gains).max(), np.abs(offsets).max()) < 1e200
    lows, highs = np.array([each.raw_range for each in config.analogs]).T
    markers = np.array(missing)
    return _Scaled(raw, gains, offsets, markers, (lows <= markers) & (markers <= highs), count, not bounded)


def _read_binary(span: Span, config: Config, warn: Warn) -> Data:
    data_type, records = _find_layout(span, config, warn)
    size = records.layout.itemsize
    declared = config.rates[-1][1] if config.rates else 0
    records.count = _without_padding(records, declared)
    if records.count != declared and _counts_up(records):
        records.count = _without_junk(records, declared)
    if spare := span.stop - span.start - records.count * size:
        ending = span.file.read(span.start + records.count * size, min(spare, 4))
        if spare > 2 or ending.strip(b"\r\n\x1a"):
            warn(f"the last {spare} bytes of the data are padding or part of a sample, and are left out")
    marker = [_BINARY[data_type][1]] * len(config.analogs)
    rows = _scaled(records, records.count, config, marker, data_type != "FLOAT32")
    return Data(rows, _BinaryCounters(records), records.count, data_type)


def _records(span: Span, config: Config, data_type: str, status_bytes: int) -> Records:
    values = np.dtype((_BINARY[data_type][0], (len(config.analogs),)))
    fields = [("number", "<u4"), ("stamp", "<u4"), ("values", values), ("status", f"V{status_bytes}")]
    layout = np.dtype(fields)
    return Records(span.file, span.start, layout, (span.stop - span.start) // layout.itemsize)


def _counts_up(records: Records) -> bool:
    """Whether the sample numbers rise evenly, which they cannot if the record size is wrong."""
    numbers = _BinaryCounters(records).read(0, min(records.count, _PROBE_RECORDS), [0])[0]
    steps = np.diff(numbers)
    return bool(len(steps) and (steps == 1).mean() > 0.6)


def _find_layout(span: Span, config: Config, warn: Warn) -> tuple[str, Records]:
    """Trust the header's layout only as far as the data bear it out."""
    status_bytes = 2 * math.ceil(len(config.status_names) / 16)
    stated = config.data_type if config.data_type in _BINARY else "BINARY"
    records = _records(span, config, stated, status_bytes)
    if config.data_type == stated and (records.count < 2 or _counts_up(records)):
        return stated, records
    for size in dict.fromkeys(
        (status_bytes, -(-status_bytes // 4) * 4, math.ceil(len(config.status_names) / 8))
    ):
        # BINARY32 and FLOAT32 have the same size, so neither may be guessed.
        for data_type in dict.fromkeys((stated, "BINARY")):
            if _counts_up(other := _records(span, config, data_type, size)):
                warn(
                    f"the data do not fit the header's {config.data_type} layout: read as {data_type} "
                    f"with {size} status bytes a sample, which their sample numbers bear out"
                )
                return data_type, other
    # Some devices leave the numbers empty; then the length must vouch for the layout.
    counters = _BinaryCounters(records).read(0, min(records.count, _PROBE_RECORDS), [0, 1])
    steady = any(len(row) > 2 and np.ptp(np.diff(np.nan_to_num(row))) <= 1 for row in counters)
    if config.data_type == stated and steady:
        return stated, records
    raise InputError(
        f"{span.file.name}: the data do not fit the header ({config.data_type}, {len(config.analogs)} analog "
        f"and {len(config.status_names)} status channels): their sample numbers do not count up; check that "
        "the .cfg and the .dat belong together"
    )


def _without_padding(records: Records, declared: int) -> int:
    """Return the count of records before a tail of one repeated filler byte."""
    size, count = records.layout.itemsize, records.count
    filler = records.file.read(records.offset + count * size - 1, 1) if count else b""
    while count and filler in (b"\0", b"\x1a", b"\xff", b" "):
        lot = min(count, max((1 << 20) // size, 1))
        kept = len(records.file.read(records.offset + (count - lot) * size, lot * size).rstrip(filler))
        count -= lot - math.ceil(kept / size)
        if kept:
            break
    # Where rows are not numbered, zeros up to the declared count are samples.
    return count if _counts_up(records) else max(count, min(declared, records.count))


def _without_junk(records: Records, declared: int) -> int:
    """Return the count of records up to the last whose number follows on; after a lost byte none does."""
    counters = _BinaryCounters(records)
    good = 1
    for stop in range(records.count, 1, -4096):
        start = max(stop - 4098, 0)
        follows = np.diff(counters.read(start, stop, [0])[0]) == 1
        if (twice := np.flatnonzero(follows[1:] & follows[:-1])).size:
            good = start + int(twice[-1]) + 3
            break
    if good >= min(declared, records.count - 2) > 1 or records.count < 4:
        return good if good >= declared > 1 else records.count
    raise InputError(
        f"{records.file.name}: from sample {good} or {good + 1} on, the sample numbers stop counting up, "
        "as if bytes were lost or added; copy the file again, in binary mode"
    )


def _read_text(span: Span, config: Config, warn: Warn) -> Data:
    wanted = 2 + len(config.analogs)
    full = wanted + len(config.status_names)
    spool = Spool(wanted, span.file.name)
    width = 0
    for line, chunk in chunks(span.file, span.start, span.first_line, span.stop):
        chunk = chunk.removeprefix(b"\xef\xbb\xbf")
        if b"," not in chunk:
            chunk = chunk.translate(bytes.maketrans(b";\t", b",,"))
        if not width and (text := chunk.lstrip()):
            width = _row_width(text.split(b"\n", 1)[0], wanted, full, f"{span.file.name}, line {line}", warn)
        if not chunk.endswith(b"\n") and spool.count + 1 < (config.rates[-1][1] if config.rates else 0):
            warn(f"line {line} of the data is cut short and is left out")
            continue
        parsed = parse_regular(chunk, max(width, wanted), dict.fromkeys(range(wanted), "float64"))
        if parsed is None:
            columns = _parse_slowly(chunk, line, wanted, width, span, warn)
        else:
            columns = np.array([arrow_values(each) for each in parsed.values()])
        blank = np.isnan(columns[0])
        spool.append(columns[:, ~np.isnan(columns).all(axis=0)] if blank.any() else columns)
    rows = _scaled(Picked(spool, range(2, wanted)), spool.count, config, _text_markers(config), False)
    return Data(rows, spool, spool.count, "ASCII")


def _text_markers(config: Config) -> list[float]:
    """99999 marks a missing value, unless the channel's stated range makes it a real one."""
    marker = 999999.0 if config.revision == 1991 else 99999.0
    markers = []
    for low, high in (each.raw_range for each in config.analogs):
        # -99999 to 99999 is only the format's own range, copied from the standard.
        real = high > marker or (high == marker and low >= 0)
        markers.append(math.nan if real else marker)
    return markers


def _row_width(first: bytes, wanted: int, full: int, place: str, warn: Warn) -> int:
    fields = first.split(b",")
    filled = len(first.rstrip(b", \t\r").split(b","))
    if len(fields) < wanted or filled > full:
        hint = "that a comma is not both separator and decimal mark, and " if filled > full else ""
        raise InputError(
            f"{place}: {filled} fields, but the header's channels make {full}; check {hint}that the .cfg "
            "and the .dat belong together"
        )
    if len(fields) < full:
        warn(
            f"the data rows have {len(fields)} fields, not {full}: those after the stamp are taken as analog"
        )
    return len(fields)


def _parse_slowly(chunk: bytes, first_line: int, wanted: int, width: int, span: Span, warn: Warn) -> Floats:
    rows = []
    lines = chunk.split(b"\n")
    for at, line in enumerate(lines):
        line = line.strip(PADDING + b" \t\r")
        if not line.strip(b", "):
            continue
        fields = line.split(b",")
        place = f"{span.file.name}, line {first_line + at}"
        if len(fields) < wanted and not any(each.strip(PADDING + b"\r ") for each in lines[at + 1 :]):
            warn(f"line {first_line + at} of the data is cut short and is left out")
            continue
        if len(fields) < max(wanted, width - 1) or any(each.strip() for each in fields[width:]):
            raise InputError(
                f"{place}: {len(fields)} fields where other rows have {width}; the row is damaged"
            )
        rows.append([_value(each, place) for each in fields[:wanted]])
    return np.array(rows).reshape(-1, wanted).T


def _value(field: bytes, place: str) -> float:
    try:
        value = float(field.strip(b'" \t').replace(b"_", b"?") or b"nan")
    except ValueError:
        text = shown(field.decode("utf-8", "replace"))
        raise InputError(
            f"{place}: {text} is not a number; mend the row or export the record again"
        ) from None
    return value if math.isfinite(value) else math.nan
