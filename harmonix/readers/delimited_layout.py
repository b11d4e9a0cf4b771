"""Work out a text file's layout from its first lines: where the data begin, and what each column holds."""

from __future__ import annotations

import codecs
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harmonix.errors import InputError
from harmonix.readers.cells import Dialect, cell_kind, choose_decimal, choose_separator, split_cells
from harmonix.readers.delimited_header import Header, Row, filled_width, read_header
from harmonix.readers.encodings import choose_encoding, decode
from harmonix.readers.limits import MAX_CHANNELS, MAX_HEADER_BYTES, MAX_HEADER_LINES
from harmonix.readers.lines import chunks
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import Warn, shown
from harmonix.readers.time_columns import Column

_DATA = ("number", "stamp", "date", "clock")
_SAMPLE_CELLS = 20_000
_SAMPLE_ROWS = 1500
COMMENT = re.compile(r"\s*(?:#(?![A-Z#/0]+[!?]?(?:[,;\t]|$))|//|%)")


@dataclass(frozen=True, kw_only=True)
class Layout:
    dialect: Dialect
    encoding: str
    first_line: int
    """Of the data, counted from 1."""
    columns: list[Column]
    width: int
    """The cells of a usual row."""
    most_cells: int
    """That a row may fill."""
    settings: list[Row]
    """The rows above the data, and those whose first cells stand beside it."""
    american: bool
    """Times say AM or PM, so dates probably have the month first."""


def find_layout(file: ByteFile, encoding: str | None, warn: Warn) -> Layout:
    raw = _head(file)
    top = b"\n".join(raw)
    if len(top.translate(None, bytes([*range(9), *range(14, 26), 28, 29, 30, 31]))) < 0.98 * len(
        top.rstrip(b"\0")
    ):
        lone = "; if it is COMTRADE data, put its .cfg beside it" if _is_dat(file) else ""
        raise InputError(f"{file.name}: this is not text, nor COMTRADE, Parquet or WAV{lone}")
    encoding = choose_encoding(top[: 1 << 20].rpartition(b"\n")[0] or top, encoding, file.name, warn)
    lines = [decode(line, encoding).strip("\r\0\x1a") for line in raw]
    probes = _probes(lines)
    separator = choose_separator([lines[at][:4000] for at in probes])
    try:
        layout = _lay_out(lines, probes, separator, encoding, file)
    except _OneColumnError:
        layout = _lay_out(lines, probes, "\t", encoding, file)
    return layout


class _OneColumnError(Exception):
    """The commas are the decimal marks of a single column."""


def _is_dat(file: ByteFile) -> bool:
    return file.name.lower().removesuffix(".gz").endswith(".dat")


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


def _probes(lines: Sequence[str]) -> list[int]:
    """Pick lines that are likely to be data: with digits, and spread over the later part."""
    numeric = [at for at, line in enumerate(lines) if re.search(r"\d", line) and not COMMENT.match(line)]
    later = numeric[len(numeric) // 3 :]
    if len(numeric) < 200:  # A long preamble may outnumber a short table.
        later = [
            at for at in later if len(re.findall(r"[^\W\d]", lines[at][:200])) < len(lines[at][:200]) / 3
        ] or later
    count = 60 if not later or len(lines[later[-1]]) < 4000 else 6
    return [later[at * len(later) // count] for at in range(count)] if len(later) > count else later


def _lay_out(lines: list[str], probes: list[int], separator: str, encoding: str, file: ByteFile) -> Layout:
    name = file.name
    probed = [split_cells(lines[at], separator) for at in probes]
    width = Counter(map(len, probed)).most_common(1)[0][0] if probed else 0
    if width > MAX_CHANNELS + 3:
        raise InputError(
            f"{name}, line {probes[0] + 1}: {width} columns, but the limit is {MAX_CHANNELS}; "
            "write one sample of each channel to a line"
        )
    kinds = [_column_kind([row[at] for row in probed if at < len(row)]) for at in range(width)]
    data = [at for at, kind in enumerate(kinds) if kind in _DATA]
    first = _first_data_line(lines, separator, kinds) if data else None
    if first is None:
        raise InputError(
            f"{name}: found no table of numbers in the first {min(len(lines), MAX_HEADER_LINES)} lines; "
            "harmonix reads COMTRADE, delimited text with one sample to a line, Parquet and WAV"
        )
    above = [_header_cells(line, separator, width) for line in lines[:first]]
    sample = _sample(lines, first, separator, kinds)
    beside = [row for _, row in sample[:40] if data[0] >= 3 and row[0]]
    header = read_header(above, beside, data)
    if separator == ",":
        if (
            _is_dat(file)
            and not any(map(any, above))
            and width > 2
            and all(row[0].isdigit() for _, row in sample)
        ):
            raise InputError(
                f"{name}: this looks like COMTRADE data, but its .cfg is missing; put it beside this file"
            )
        _refuse_decimal_commas(sample, header, lines, name)
    most_cells = max(width, header.width)
    cells = [[(line, row[at] if at < len(row) else "") for line, row in sample] for at in range(most_cells)]
    kinds += ["empty"] * (most_cells - width)
    for at, kind in enumerate(kinds):
        if kind == "empty" and header.names.get(at):
            kinds[at] = _column_kind([cell for _, cell in cells[at]])
    numeric = [
        [each for each in cells[at] if cell_kind(each[1]) == "number"]
        for at, kind in enumerate(kinds)
        if kind == "number"
    ]
    dialect = Dialect(separator, choose_decimal(numeric, separator, name))
    columns = [
        _column(at, kind, [cell for _, cell in cells[at]], header, dialect)
        for at, kind in enumerate(kinds)
        if kind != "empty" or (header.names.get(at) and not beside)
    ]
    return Layout(
        dialect=dialect,
        encoding=encoding,
        first_line=first + 1,
        columns=columns,
        width=width,
        most_cells=most_cells,
        settings=[*above, *(row[:2] for row in beside)],
        american=bool(re.search(r"(?i)\d ?[ap]m\b", lines[first])),
    )


def _column_kind(cells: Sequence[str]) -> str:
    counts = Counter(map(cell_kind, cells))
    if counts["stamp"]:
        counts["stamp"] += counts.pop("date", 0)
    kind = max(_DATA, key=lambda each: counts[each])
    if counts[kind] > counts["text"]:
        return kind
    return "text" if 2 * counts["text"] > len(cells) - counts["missing"] else "empty"


def is_data_row(row: Row, kinds: Sequence[str]) -> bool:
    """Whether a row holds samples, damaged ones perhaps, rather than names, settings or remarks."""
    data = [at for at, kind in enumerate(kinds) if kind in _DATA]
    found = [cell_kind(row[at]) if at < len(row) else "empty" for at in data]
    fits = [
        each == kinds[at] or (each, kinds[at]) == ("date", "stamp")
        for each, at in zip(found, data, strict=True)
    ]
    if not fits[0] and found[0] not in ("empty", "missing"):
        return False
    if 0 < data[0] < 3 and kinds[0] == "empty" and cell_kind(row[0] if row else "") == "text":
        return False
    return (any(fits) or "missing" in found) and sum(fits) + found.count("missing") >= found.count("text")


def _first_data_line(lines: Sequence[str], separator: str, kinds: list[str]) -> int | None:
    data = [at for at, kind in enumerate(kinds) if kind in _DATA]
    rows = ((at, split_cells(line, separator)) for at, line in enumerate(lines))
    first, run, named = None, 0, False
    for at, row in rows:
        if not any(row) or (first is not None and COMMENT.match(lines[at])):
            continue
        # pandas numbers the columns of a frame that has no names.
        numbered = (
            first is None
            and len(row) > 1
            and not named
            and row[len(row) > 2 and not row[0] :]
            == [str(number) for number in range(len(row) - (len(row) > 2 and not row[0]))]
        )
        if (
            is_data_row(row, kinds)
            and not COMMENT.match(lines[at])
            and not numbered
            and (run or len(row) > data[-1] or named)
        ):
            first, run = (at if first is None else first), run + 1
            # Bare numbers in a preamble come singly, and before the names.
            if run >= 3 or (named and all(row[each : each + 1] != [""] for each in data)):
                return first
        elif at >= MAX_HEADER_LINES:
            return None
        elif (
            first is not None
            and re.match(r"\W{0,2}\d", lines[at])
            and len(row) == len(kinds)
            and run
            and named
        ):
            return first
        else:
            first, run = None, 0
            named = len(row) > data[-1] > 1 and all(cell_kind(row[each]) == "text" for each in data[1:])
    return first


def _header_cells(line: str, separator: str, width: int) -> Row:
    line = re.sub(r"^\s*(?:#|//|%)+ ?(?=\s*[^\s,;])", "", line)
    row = split_cells(line, separator)
    if separator == " " and len(row) != width:
        # Names may hold blanks: they are then set off by wider ones, or end in a unit.
        for cells in (re.split(r"\s{2,}|\t", line.strip()), re.split(r"\s+(?![(\[\s])", line.strip())):
            if len(cells) == width:
                return cells
    if len(row) == 1 < width:
        # The header may have another separator than the data.
        return next(
            (
                cells
                for each in ",;\t "
                if len(cells := split_cells(line, each)) == width and ":" not in line and each != " "
            ),
            row,
        )
    return row


def _sample(lines: Sequence[str], first: int, separator: str, kinds: list[str]) -> list[tuple[int, Row]]:
    most = max(min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(kinds)), 8)
    numbered = enumerate(lines[first : first + most], first + 1)
    rows = [(line, split_cells(text, separator)) for line, text in numbered]
    return [(line, row) for line, row in rows if is_data_row(row, kinds)]


def _split_fractions(rows: list[Row]) -> list[int]:
    """Return the rows whose whole numbers look like the halves of `-0,05` or `-325,27`."""
    columns = list(zip(*rows, strict=False))
    signed = [any(cell.startswith("-") for cell in cells) for cells in columns]
    fractions = all(len(set(cells)) > 7 and not _is_sorted(cells) for cells in columns[1::2])
    if len(columns) % 2 == 0 and any(signed[::2]) and not any(signed[1::2]) and fractions:
        return [0]
    # Zeros in front are padding where every column has them, to one length.
    if all(len({len(cell.lstrip("+-")) for cell in cells}) == 1 for cells in columns):
        return []
    return [at for at, row in enumerate(rows) if any(re.fullmatch(r"0\d+(?:[eE].*)?", each) for each in row)]


def _is_sorted(cells: Sequence[str]) -> bool:
    return list(cells) == sorted(cells, key=lambda each: (len(each), each))


def _refuse_decimal_commas(
    sample: list[tuple[int, Row]], header: Header, lines: list[str], name: str
) -> None:
    """`0,001,325,27` splits into more cells than there are names, all of them whole numbers."""
    rows = [row[: filled_width(row)] for _, row in sample]
    if any(re.fullmatch(r"[+-]?\d*[.,]\d+(?:[eE].*)?", cell) for row in rows for cell in row):
        return
    if header.width:
        suspect = [at for at, row in enumerate(rows) if len(row) > header.width]
    else:
        suspect = _split_fractions(rows)
    above = lines[sample[0][0] - 2] if sample[0][0] > 1 else ""
    if (
        max(map(len, rows)) == 2
        and above.strip()
        and "," not in above
        and (suspect or not _is_sorted([row[0] for row in rows]))
    ):
        raise _OneColumnError
    if suspect:
        line = sample[suspect[0]][0]
        raise InputError(
            f"{name}, line {line}: in {shown(lines[line - 1])} a comma seems to be both separator and "
            "decimal mark, so the numbers cannot be told apart; export with decimal points, or with "
            "semicolons between cells"
        )


def _column(index: int, kind: str, cells: list[str], header: Header, dialect: Dialect) -> Column:
    if kind == "number":
        sample = np.array([dialect.number(each) for each in cells], dtype=np.float64)
        sample[np.isinf(sample)] = np.nan
    else:
        sample = np.unique(np.array([each[:96] for each in cells]), return_inverse=True)[1].astype(np.float64)
    heading, unit = header.names.get(index, ""), header.units.get(index, "")
    return Column(index=index, heading=heading, unit=unit, kind=kind, sample=sample)
