"""Parse the data lines of delimited text: at speed where they are regular, else one by one."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from harmonix.arrays import Array, Floats
from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import quoted
from harmonix.readers.delimited.cells import Row, cell_kind, filled_width, split_cells
from harmonix.readers.delimited.decimals import ambiguous_mark
from harmonix.readers.delimited.layout import TextLayout
from harmonix.readers.delimited.start import COMMENT, is_data_row
from harmonix.readers.encodings import decode
from harmonix.readers.limits import MAX_SAMPLE
from harmonix.readers.lines import arrow_strings, arrow_values, chunks, parse_regular
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import Warn
from harmonix.readers.timeaxis.columns import Column, Roles
from harmonix.readers.timeaxis.timestamps import BadTimestampError, parse_timestamps

# What instruments that speak SCPI write for a reading out of range.
_OVERLOAD = (9.89e37, MAX_SAMPLE)


class RowParser:
    """Yields blocks of (the channels, the numeric time columns, the parts of the timestamps) by rows."""

    def __init__(self, file: ByteFile, layout: TextLayout, roles: Roles) -> None:
        self._file, self._layout, self._timestamps = file, layout, roles.timestamps
        self._numbers = [*roles.channels, *roles.axes]
        leading = [
            each.index for each in (*roles.axes, *roles.timestamps) if each.index < roles.channels[0].index
        ]
        self._has_time = bool(roles.axes or roles.timestamps)
        self._timed = max(leading, default=-1) + 1
        self._kinds = ["empty"] * layout.max_cells
        for column in layout.columns:
            self._kinds[column.index] = column.kind
        self._needed = max(each.index for each in layout.columns if each.kind not in ("text", "empty")) + 1
        self._skipped: list[tuple[int, str]] = []
        self._skipped_count = 0
        self._short_lines: list[int] = []
        self._cut_line = 0
        self.blank_lines = 0
        """Between rows of data."""
        self._huge_count = 0
        self._label = roles.label if roles.label and roles.label.kind == "text" else None
        self.labels: dict[str, int] = {}
        """The number that stands for each name in a column that names the rows' channels."""

    def blocks(self) -> Iterator[Floats]:
        previous = b""
        for line, chunk in chunks(self._file, 0, 1, width=self._layout.width):
            if (before := self._layout.first_line - line) > 0:
                parts = chunk.split(b"\n", before)
                line, chunk = line + before, parts[before] if len(parts) > before else b""
            chunk = chunk.removeprefix(b"\xef\xbb\xbf")
            if not chunk.strip():
                continue
            if not chunk.endswith(b"\n") and self._is_cut(chunk, previous):
                self._cut_line = line
                continue
            previous = chunk[-8000:]
            block = self._parse_fast(chunk)
            if block is None:
                block = self._parse_slowly(chunk, line)
            if self._layout.width == 1:
                self.blank_lines += len(re.findall(rb"\n\s*\n", chunk.strip()))
            size = np.abs(block[: len(self._numbers)])
            if (beyond := size > _OVERLOAD[0]).any():
                self._huge_count += int(((size > _OVERLOAD[1]) & np.isfinite(size)).sum())
                block[: len(self._numbers)][beyond] = np.nan
            yield block

    def tell(self, warn: Warn) -> None:
        if self._skipped:
            line, text = self._skipped[0]
            unseen = "" if self._has_time else "; with no time column, a pause there would not show"
            warn(
                f"lines that hold no samples are left out ({self._skipped_count} in all), "
                f"first line {line}: {quoted(text)}{unseen}"
            )
        if self._short_lines:
            warn(f"rows with too few cells, first on line {self._short_lines[0]}, count as missing samples")
        if self._huge_count:
            warn(
                f"values above {MAX_SAMPLE:g} ({self._huge_count} in all) are no measurements: they count "
                "as missing"
            )
        if self._cut_line:
            warn(f"the last line ({self._cut_line}) seems to be cut short and is left out")

    def _cells(self, line: bytes) -> Row:
        return split_cells(decode(line, self._layout.encoding), self._layout.dialect.separator)

    def _is_cut(self, last: bytes, previous: bytes) -> bool:
        """Whether a last line with no line end falls short: in cells, or in its last number."""
        row = self._cells(last)
        if not re.match(rb"\W{0,3}\d|\W+$", last) and not is_data_row(row, self._kinds):
            return False
        if len(row) < self._needed:
            return True
        at = self._needed - 1
        before = [each[at] for line in previous.split(b"\n")[1:] if len(each := self._cells(line)) > at]
        tails = [len(cell.lstrip("+-").lstrip("0123456789")) for cell in (*before, row[at])]
        if len(row) > self._needed or len(tails) < 2:
            return False
        # Where the number of decimals varies anyway, only a number with none left is suspect.
        shorter = tails[-1] < min(tails[:-1]) and (len(set(tails[:-1])) == 1 or tails[-1] < 2)
        lost_exponent = all("e" in each.lower() for each in before) and "e" not in row[at].lower()
        return shorter or lost_exponent or cell_kind(row[at]) == "text" or row[at] in ("-", "+")

    def _parse_fast(self, chunk: bytes) -> Floats | None:
        layout, dialect = self._layout, self._layout.dialect
        if dialect.separator == " ":
            chunk = b"\n".join(b" ".join(line.split()) for line in chunk.split(b"\n"))
        types = {each.index: "float64" for each in self._numbers if each.index < layout.width}
        types |= {each.index: "binary" for each in (*self._timestamps, self._label) if each}
        if max(types, default=layout.width) >= layout.width:
            return None
        # An open quote would swallow the lines after it.
        if len(dialect.decimal) > 1 or (
            b'"' in chunk and any(line.count(b'"') % 2 for line in chunk.split(b"\n"))
        ):
            return None
        parsed = parse_regular(chunk, layout.width, types, dialect.separator, dialect.decimal or ".")
        if parsed is None:
            return None
        count = len(next(iter(parsed.values())))
        absent = np.full(count, np.nan)
        numbers = [self._column(each, parsed) if each.index in parsed else absent for each in self._numbers]
        try:
            parts = [parse_timestamps(arrow_strings(parsed[each.index])) for each in self._timestamps]
        except BadTimestampError:
            return None
        return np.vstack([*numbers, *_merged(parts)])

    def _column(self, column: Column, parsed: dict[int, Any]) -> Floats:
        if column is not self._label:
            return arrow_values(parsed[column.index])
        coded = parsed[column.index].dictionary_encode()
        names = [decode(each, self._layout.encoding).strip() for each in coded.dictionary.to_pylist()]
        codes: Floats = np.array([self._code(each) for each in names])
        return codes[arrow_values(coded.indices, "i4").astype(np.int64)]

    def _code(self, name: str) -> float:
        return self.labels.setdefault(name, len(self.labels)) if name else np.nan

    def _parse_slowly(self, chunk: bytes, first_line: int) -> Floats:
        separator = self._layout.dialect.separator
        rows: list[tuple[int, Row]] = []
        for line, text in enumerate(decode(chunk, self._layout.encoding).split("\n"), first_line):
            row = split_cells(text, separator)
            if not any(row) and len(row) < 2:
                continue
            if any(row) and (COMMENT.match(text) or self._is_remark(row)):
                self._skip(line, row)
            else:
                rows.append((line, row))
        self._mend_widths(rows)
        values = np.array([self._values(line, row) for line, row in rows]).reshape(
            len(rows), len(self._numbers)
        )
        return np.vstack(
            [values.T, *_merged([self._timestamp_parts(rows, each) for each in self._timestamps])]
        )

    def _skip(self, line: int, row: Row) -> None:
        names = [each.heading for each in self._layout.columns if each.heading]
        again = [each for each in row if each]
        if again != names and sorted(again) == sorted(names):
            raise InputError(
                f"{self._file.name}, line {line}: a second table begins, with its columns in another order; "
                "save each table in a file of its own"
            )
        self._skipped_count += 1
        self._skipped = self._skipped or [(line, " ".join(again))]

    def _is_remark(self, row: Row) -> bool:
        """Whether a line is a repeated header, a footer or the like; a damaged number is not."""
        lead = next(each for each in row if each)
        if re.match(r"[+-]?[.,]?\d", lead):
            return row in self._layout.settings
        return not is_data_row(row, self._kinds)

    def _mend_widths(self, rows: list[tuple[int, Row]]) -> None:
        widths = [len(row) for _, row in rows]
        for at, (line, row) in enumerate(rows):
            if filled_width(row) > self._layout.max_cells:
                extra = [each for each in row[self._layout.max_cells :] if each]
                if any(cell_kind(each) != "text" for each in extra):
                    by_comma = self._layout.dialect.separator == ","
                    hint = ", or a comma is both separator and decimal mark" if by_comma else ""
                    raise InputError(
                        f"{self._file.name}, line {line}: {filled_width(row)} cells where the table has "
                        f"{self._layout.max_cells}; two rows have run together{hint}: mend the line"
                    )
            if len(row) < self._needed and any(row):
                self._short_lines = self._short_lines or [line]
                # In a run of such rows the last channels have ended; a lone one may lack any cell.
                in_run = len(row) in widths[max(at - 1, 0) : at] + widths[at + 1 : at + 2]
                if not in_run or self._layout.dialect.separator == " ":
                    row[self._timed if len(row) > self._timed else 0 :] = []
            row += [""] * (self._layout.max_cells - len(row))

    def _values(self, line: int, row: Row) -> list[float]:
        values = []
        for column in self._numbers:
            cell = row[column.index]
            if column is self._label:
                values.append(self._code(cell))
                continue
            value = self._layout.dialect.number(cell, self._layout.cell_units.get(column.index, ""))
            if value is None and self._layout.dialect.is_ambiguous(cell):
                raise ambiguous_mark(f"{self._file.name}, line {line}", cell)
            if value is None and (column.kind == "number" or cell_kind(cell) == "number"):
                raise InputError(
                    f"{self._file.name}, line {line}: {quoted(cell)} in column "
                    f"{column.index + 1} is not a number as the other rows write them; mend the cell, "
                    "or leave it empty if the sample is missing"
                )
            values.append(np.nan if value is None else value)
        return values

    def _timestamp_parts(self, rows: list[tuple[int, Row]], column: Column) -> Floats:
        texts: Array = np.array([row[column.index][:96].encode() for _, row in rows], dtype=np.bytes_)
        try:
            return parse_timestamps(texts)
        except BadTimestampError as error:
            line, row = rows[error.index]
            raise InputError(
                f"{self._file.name}, line {line}: {quoted(row[column.index])} is no date or time; "
                "write it as 2024-01-31 23:59:59.999",
                code=ErrorCode.BAD_TIME_AXIS,
            ) from None


def _merged(parts: list[Floats]) -> list[Floats]:
    """Join a date column's parts and a clock column's; a row that lacks either has no time."""
    if len(parts) < 2:
        return parts
    merged = np.array([parts[0][0], parts[1][1], parts[1][2]])
    merged[:, np.isnan(merged[:2]).any(axis=0)] = np.nan
    return [merged]
