"""Work out a text file's layout from its first lines and a few later ones."""

from __future__ import annotations

import codecs
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Floats
from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import listed, quoted
from harmonix.readers.delimited.cells import (
    SEPARATORS,
    Dialect,
    Row,
    choose_separator,
    split_cells,
    split_number,
)
from harmonix.readers.delimited.decimals import OneColumnError, choose_dialect, refuse_decimal_commas
from harmonix.readers.delimited.header import Header, read_header
from harmonix.readers.delimited.pscad import pscad_header
from harmonix.readers.delimited.start import (
    COMMENT,
    column_kind,
    data_columns,
    first_data_line,
    is_data_row,
    looks_damaged,
)
from harmonix.readers.encodings import choose_encoding, decode
from harmonix.readers.files import plain_suffix
from harmonix.readers.formats import READABLE, UNREAD_BY_SUFFIX
from harmonix.readers.limits import MAX_CHANNELS, MAX_HEADER_BYTES, MAX_HEADER_LINES, MAX_NAME_LENGTH
from harmonix.readers.lines import chunks
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import Warn
from harmonix.readers.timeaxis.columns import Column, names_time

_SAMPLE_CELLS = 8000
_SAMPLE_ROWS = 600
_PROBES = 48
_FORMATS = listed((each.title for each in READABLE.values()), len(READABLE))
_CONTROL_BYTES = bytes([*range(9), *range(14, 26), *range(28, 32)])

Numbered = list[tuple[int, Row]]


@dataclass(frozen=True, kw_only=True)
class TextLayout:
    dialect: Dialect
    encoding: str
    first_line: int
    """Of the data, counted from 1."""
    columns: list[Column]
    cell_units: dict[int, str]
    """By column, a unit that stands in every cell."""
    width: int
    """The cells of a usual row."""
    max_cells: int
    """That a row may fill."""
    settings: list[Row]
    """The rows above the data, and those whose first cells stand beside it."""
    american: bool
    """Times say AM or PM, so dates probably have the month first."""


@dataclass(frozen=True)
class _Text:
    file: ByteFile
    encoding: str
    lines: list[str]
    """The first ones."""
    probes: list[int]
    """Those among them that are likely to be data."""
    spread: list[str]
    """Lines from all over the file."""

    @property
    def name(self) -> str:
        return self.file.name


def find_layout(file: ByteFile, encoding: str | None, warn: Warn) -> TextLayout:
    raw = _head(file)
    top = b"\n".join(raw).rstrip(b"\0")
    if len(top.translate(None, _CONTROL_BYTES)) < 0.98 * len(top):
        if known := UNREAD_BY_SUFFIX.get(plain_suffix(file.name)):
            raise known.refusal(file.name)
        lone = "; if it is COMTRADE data, put its .cfg beside it" if plain_suffix(file.name) == ".dat" else ""
        raise InputError(
            f"{file.name}: this is not text, nor another format that harmonix reads ({_FORMATS}){lone}",
            code=ErrorCode.UNKNOWN_FORMAT,
        )
    encoding = choose_encoding(top[: 1 << 20].rpartition(b"\n")[0] or top, encoding, file.name, warn)
    lines = [each.strip("\r\0\x1a") for each in decode(top, encoding).split("\n")]
    text = _Text(file, encoding, lines, _probes(lines), [decode(each, encoding) for each in _spread(file)])
    try:
        return _lay_out(text, choose_separator([lines[at][:4000] for at in text.probes]), warn)
    except OneColumnError:
        return _lay_out(text, "\t", warn)


def _head(file: ByteFile) -> list[bytes]:
    """Return the first lines: enough to reach well into the data."""
    lines: list[bytes] = []
    size = 0
    for _, chunk in chunks(file, 0, 1):
        lines += chunk.removesuffix(b"\n").split(b"\n", 3 * MAX_HEADER_LINES)[: 3 * MAX_HEADER_LINES]
        size += len(chunk)
        if len(lines) >= 40 or size > MAX_HEADER_BYTES:
            break
    if lines:
        lines[0] = lines[0].removeprefix(codecs.BOM_UTF8)
    return lines


def _spread(file: ByteFile) -> list[bytes]:
    """Return whole lines from evenly spaced places, since a record may begin dead or rise for long."""
    pieces = (file.read(file.size * at // _PROBES, 4096).splitlines() for at in range(1, _PROBES))
    return list(dict.fromkeys(next(filter(None, each[1:-1]), b"") for each in pieces))


def _probes(lines: Sequence[str]) -> list[int]:
    """Pick lines that are likely to be data: with digits, and spread over the later part."""
    stride = len(lines) // 1000 + 1
    places = (
        range(len(lines))
        if stride < 3
        else (at + at // stride % 2 for at in range(0, len(lines) - 1, stride))
    )
    numeric = [at for at in places if re.search(r"\d", lines[at]) and not COMMENT.match(lines[at])]
    later = numeric[len(numeric) // 3 :]
    # A long preamble may outnumber a short table.
    wordless = [at for at in later if not re.match(r"\W*[^\W\d]{2}", lines[at])]
    later = wordless if len(wordless) > 1 else later
    count = _PROBES if not later or len(lines[later[-1]]) < 4000 else 6
    return [later[at * len(later) // count] for at in range(count)] if len(later) > count else later


def _find_table(text: _Text, separator: str) -> tuple[list[str], int]:
    """Return each column's kind, and the index of the first line of data."""
    probed = [split_cells(text.lines[at], separator) for at in text.probes]
    width = Counter(map(len, probed)).most_common(1)[0][0] if probed else 0
    if width > MAX_CHANNELS + 3:
        raise InputError(
            f"{text.name}, line {text.probes[0] + 1}: {width} columns, but the limit is {MAX_CHANNELS}; "
            "write one sample of each channel to a line",
            code=ErrorCode.TOO_LARGE,
        )
    kinds = [column_kind([row[at] for row in probed if at < len(row)]) for at in range(width)]
    first = first_data_line(text.lines, separator, kinds) if data_columns(kinds) else None
    if first is None:
        raise InputError(
            f"{text.name}: found no table of numbers up to line {min(len(text.lines), MAX_HEADER_LINES)}; "
            f"text needs one sample to a line, and harmonix reads {_FORMATS}",
            code=ErrorCode.UNKNOWN_FORMAT,
        )
    if first and looks_damaged(split_cells(text.lines[first - 1], separator), data_columns(kinds)):
        raise InputError(
            f"{text.name}, line {first}: {quoted(text.lines[first - 1])} is neither names nor samples; "
            "mend or delete the line"
        )
    return kinds, first


def _lay_out(text: _Text, separator: str, warn: Warn) -> TextLayout:
    kinds, first = _find_table(text, separator)
    width, data = len(kinds), data_columns(kinds)
    above = [
        [cell[:MAX_NAME_LENGTH] for cell in _header_cells(line, separator, width)]
        for line in text.lines[:first]
    ]
    most = max(min(_SAMPLE_ROWS, _SAMPLE_CELLS // width), 8)
    sample = _data_rows(list(enumerate(text.lines[first : first + most], first + 1)), separator, kinds)
    spread = _data_rows([(0, line) for line in text.spread], separator, kinds)
    beside = [row for _, row in sample[:40] if data[0] >= 3 and row[0] and kinds[0] == "empty"]
    # Settings that stand beside the data may begin beside its names.
    beside_names = [row for row in above[-2:] if beside and len(row) > data[-1] and row[0] and row[data[-1]]]
    beside = [*beside_names, *beside]
    headings = [[""] * data[0] + row[data[0] :] if row in beside_names else row for row in above]
    header = pscad_header(text.file, width, warn) or read_header(headings, beside, data)
    too_few = 0 < header.width < (width if _has_decimals(sample) else width - 1)
    if separator == " " and too_few and not names_time(header.names.get(0, "")):
        # Fewer words than columns are a title. Only a column of row numbers may go without a name.
        header = Header({}, {}, 0)
    if separator == ",":
        numbered = width > 2 and all(row[0].isdigit() for _, row in sample)
        if plain_suffix(text.name) == ".dat" and numbered and not any(map(any, above)):
            raise InputError(
                f"{text.name}: this looks like COMTRADE data; put its .cfg beside it",
                code=ErrorCode.CANNOT_OPEN,
            )
        refuse_decimal_commas(
            sample + [each for each in spread if header.width], header.width, text.lines, text.name
        )
    kinds += ["empty"] * (header.width - width)
    # Settings that stand beside the data are no columns.
    wanted = [at for at, kind in enumerate(kinds) if kind != "empty" or not beside]
    dialect, columns, cell_units = _describe(
        sample, spread, {at: kinds[at] for at in wanted}, header, separator, text.name
    )
    return TextLayout(
        dialect=dialect,
        encoding=text.encoding,
        first_line=first + 1,
        columns=columns,
        cell_units=cell_units,
        width=width,
        max_cells=len(kinds),
        settings=[*above, *(row[:2] for row in beside)],
        american=bool(re.search(r"(?i)\d ?[ap]m\b", text.lines[first])),
    )


def _has_decimals(sample: Numbered) -> bool:
    return not all(row[0].isdigit() for _, row in sample)


def _data_rows(lines: list[tuple[int, str]], separator: str, kinds: list[str]) -> Numbered:
    rows = [(number, split_cells(line, separator)) for number, line in lines]
    return [(number, row) for number, row in rows if is_data_row(row, kinds)]


def _header_cells(line: str, separator: str, width: int) -> Row:
    line = re.sub(r"^\s*(?:#|//|%)+ ?(?=\s*[^\s,;])", "", line)
    row = split_cells(line, separator)
    others = []
    if separator == " " and len(row) != width:
        # Names may hold blanks: they are then set off by wider ones, or end in a unit.
        others = [re.split(r"\s{2,}|\t", line.strip()), re.split(r"(?<!\s)\s++(?![(\[])", line.strip())]
    if len(row) == 1 < width and ":" not in line:
        others += [split_cells(line, each) for each in SEPARATORS[:-1]]
    return next((cells for cells in others if len(cells) == width), row or [""])


def _describe(
    sample: Numbered, spread: Numbered, kinds: dict[int, str], header: Header, separator: str, name: str
) -> tuple[Dialect, list[Column], dict[int, str]]:
    cells = {at: [row[at] if at < len(row) else "" for _, row in sample + spread] for at in kinds}
    kinds = {at: column_kind(cells[at]) if kind == "empty" else kind for at, kind in kinds.items()}
    lines = [line for line, _ in sample + spread]
    digits, units = [], {}
    for at in (at for at, kind in kinds.items() if kind == "number"):
        parts = [(line, each) for line, each in zip(lines, map(split_number, cells[at]), strict=True) if each]
        digits.append([(line, each[0]) for line, each in parts])
        units[at] = parts[0][1][1] if parts else ""
    dialect = choose_dialect(digits, separator, name)
    columns = []
    for at, kind in kinds.items():
        values = _numbers(cells[at], dialect, units[at]) if kind == "number" else _codes(cells[at])
        columns.append(
            Column(
                index=at,
                heading=header.names.get(at, ""),
                unit=units.get(at) or header.units.get(at, ""),
                kind=kind,
                sample=values[: len(sample)],
                spread=values[len(sample) :],
            )
        )
    return dialect, columns, units


def _numbers(cells: list[str], dialect: Dialect, unit: str) -> Floats:
    values = np.array([dialect.number(each, unit) for each in cells], dtype=np.float64)
    return np.where(np.abs(values) < 1e300, values, np.nan)


def _codes(cells: list[str]) -> Floats:
    return np.unique(np.array([each[:96] for each in cells]), return_inverse=True)[1].astype(np.float64)
