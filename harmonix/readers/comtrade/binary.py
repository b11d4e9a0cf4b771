"""Binary COMTRADE data, read in place."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harmonix.arrays import Floats
from harmonix.errors import InputError
from harmonix.readers.comtrade.config import ComtradeConfig
from harmonix.readers.comtrade.data import Data, DataSection, scale_rows
from harmonix.readers.storage import Records
from harmonix.readers.stored import Warn

_BINARY = {
    "BINARY": ("<i2", -(2.0**15)),
    "BINARY32": ("<i4", -(2.0**31)),
    "FLOAT32": ("<f4", float(np.finfo(np.float32).min)),
}
_PROBE_RECORDS = 64


@dataclass(frozen=True)
class _BinaryCounters:
    records: Records

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        out = np.empty((len(channels), stop - start))
        for place, records in self.records.pieces(start, stop):
            for row, channel in enumerate(channels):
                out[row, place] = records["timestamp" if channel else "number"]
        out[out == 0xFFFFFFFF] = np.nan
        return out


def read_binary(span: DataSection, config: ComtradeConfig, warn: Warn) -> Data:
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
    if data_type == "BINARY" and _is_unsigned(records, config):
        warn("the values are unsigned, as their stated range says but the standard does not: read so")
        fields = [(name, records.layout[name]) for name in records.layout.names or ()]
        fields[2] = ("values", np.dtype((fields[2][1].base.str.replace("i", "u"), (len(marker),))))
        records.layout = np.dtype(fields)
    rows = scale_rows(records, records.count, config, marker, data_type != "FLOAT32")
    return Data(rows, _BinaryCounters(records), records.count, data_type)


def _is_unsigned(records: Records, config: ComtradeConfig) -> bool:
    """Whether values stated to run from 0 to 65535 are smoother read that way."""
    if not all(
        low >= 0 and 2**15 <= high < 2**16 for low, high in (each.raw_range for each in config.analogs)
    ):
        return False
    signed = records.read(0, min(records.count, 4096), range(min(len(config.analogs), 64)))
    return bool(np.abs(np.diff(signed % 2**16)).sum() <= np.abs(np.diff(signed)).sum())


def _records(span: DataSection, config: ComtradeConfig, data_type: str, status_bytes: int) -> Records:
    values = np.dtype((_BINARY[data_type][0], (len(config.analogs),)))
    fields = [("number", "<u4"), ("timestamp", "<u4"), ("values", values), ("status", f"V{status_bytes}")]
    layout = np.dtype(fields)
    return Records(span.file, span.start, layout, (span.stop - span.start) // layout.itemsize)


def _counts_up(records: Records) -> bool:
    """Whether the sample numbers rise evenly, which they cannot if the record size is wrong."""
    numbers = _BinaryCounters(records).read(0, min(records.count, _PROBE_RECORDS), [0])[0]
    steps = np.diff(numbers)
    return bool(len(steps) and (steps == 1).mean() > 0.6)


def _find_layout(span: DataSection, config: ComtradeConfig, warn: Warn) -> tuple[str, Records]:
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
    if _counts_up(swapped := replace(records, layout=records.layout.newbyteorder())):
        warn("the data are big-endian, against the standard: read so, which their sample numbers bear out")
        return stated, swapped
    # Some devices leave the numbers empty; then even timestamps must vouch for the layout.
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
