"""ASCII COMTRADE data, parsed once into a temporary file."""

from __future__ import annotations

import math

import numpy as np

from harmonix.arrays import Floats
from harmonix.errors import InputError
from harmonix.formatting import quoted
from harmonix.readers.comtrade.config import ComtradeConfig
from harmonix.readers.comtrade.data import Data, DataSection, scale_rows
from harmonix.readers.lines import PADDING, arrow_values, chunks, parse_regular
from harmonix.readers.storage import Spool
from harmonix.readers.stored import Picked, Warn


def read_text(span: DataSection, config: ComtradeConfig, warn: Warn) -> Data:
    wanted = 2 + len(config.analogs)
    full = wanted + len(config.status_names)
    spool = Spool(wanted, span.file.name)
    width = 0
    for line, chunk in chunks(span.file, span.start, span.first_line, span.stop, wanted):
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
    steps = np.diff(spool.read(0, min(spool.count, 4096), [1]))
    if width < full and (steps < 0).sum() > 0.1 * steps.size:
        raise InputError(
            f"{span.file.name}: the rows have {width} fields, not {full}, and the second is no timestamp; "
            "check that the .cfg and the .dat belong together"
        )
    rows = scale_rows(Picked(spool, range(2, wanted)), spool.count, config, _text_markers(config), False)
    return Data(rows, spool, spool.count, "ASCII")


def _text_markers(config: ComtradeConfig) -> list[float]:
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
            f"the data rows have {len(fields)} fields, not {full}: those after the timestamp are taken as "
            "analog"
        )
    return len(fields)


def _parse_slowly(
    chunk: bytes, first_line: int, wanted: int, width: int, span: DataSection, warn: Warn
) -> Floats:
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
        text = quoted(field.decode("utf-8", "replace"))
        raise InputError(
            f"{place}: {text} is not a number; mend the row or export the record again"
        ) from None
    return value if math.isfinite(value) else math.nan
