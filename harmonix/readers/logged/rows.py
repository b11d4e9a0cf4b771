"""Parse the rows of one trend table: at speed where they are regular, else one by one."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from harmonix.arrays import Array, Floats
from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import quoted
from harmonix.logs import Measure
from harmonix.readers.delimited.cells import Row, filled_width, split_number
from harmonix.readers.delimited.decimals import ambiguous_mark, choose_dialect
from harmonix.readers.lines import arrow_strings, arrow_values, parse_regular
from harmonix.readers.logged.headings import unit_of
from harmonix.readers.logged.layout import TrendColumn, TrendLayout, stamp_kind, tidy_stamp
from harmonix.readers.logged.units import prefix_factor
from harmonix.readers.stored import Warn
from harmonix.readers.timeaxis.timestamps import DAY_S, BadTimestampError, parse_timestamps

Numbered = Sequence[tuple[int, Row]]

_UNFLAGGED = re.compile(
    r"(?i)[0 .,]*|-+|no?|non|nein|nie|f|false|falsch|faux|falso|ok|good|valid|normal|none|off|nan|un\w+ed"
    r"|not \w+|0x0+|nee|nej|ne|n[aã]o|nicht \w+|gut|g[uü]ltig|valide|v[aá]lido"
    r"|bon|bueno|нет|ложь|норма|否|正常"
)
_GOOD = re.compile(r"(?i)1(?:[.,]0*)?|[xyt]|yes|ja|oui|s[ií]m?|true|wahr|vrai|verdadero|да|ok|good|valid")
_NO_VALUE = re.compile(r"[-\s]*|[^\d]*")
_BLANKS = ["", "-", "--", "---", "-----", "- - -", "N/A", "n/a", "NaN", *(" " * n for n in range(1, 33))]
# Instruments write this or more for a reading out of range. No grid has a terawatt.
_OVER_RANGE = 1e12


def is_read(column: TrendColumn) -> bool:
    """Of least and greatest values, the tables hold only the frequency's."""
    meaning = column.found.meaning
    if meaning is None or column.is_ignored:
        return False
    return meaning.statistic == "avg" or meaning.measure == Measure.FREQUENCY


class TrendRows:
    """Gathers the time and the understood columns of one table."""

    def __init__(self, name: str, layout: TrendLayout, separator: str, sample: Numbered) -> None:
        self.layout, self._name = layout, name
        read = [each for each in layout.columns if is_read(each)]
        self._flags = [x.index for x in read if x.found.meaning and x.found.meaning.measure == Measure.FLAG]
        self._numbers = [each.index for each in read if each.index not in self._flags]
        self._units = {x.index: x.found.meaning.unit for x in read if x.found.meaning}
        self._inverted = {each.index for each in read if each.found.marks_good_rows}
        self._width = Counter(len(row) for _, row in sample).most_common(1)[0][0]
        self._named = max([*layout.time.places, *(each.index for each in layout.columns)]) + 1
        cells = [
            [(line, found[0]) for line, row in sample if at < len(row) and (found := split_number(row[at]))]
            for at in (each.index for each in layout.columns)
        ]
        self._dialect = choose_dialect(cells, separator, name)
        self._blocks: dict[int, list[Floats]] = {at: [] for at in (*self._numbers, *self._flags)}
        self.times: list[Floats] = []
        """Blocks of the timestamps' parts, or of the numbers that count the time."""
        self.is_american = any(re.search(r"(?i)\d ?[ap]m", sample[0][1][at]) for at in layout.time.places)
        if separator == ",":
            self._refuse_split_numbers(sample)

    def _refuse_split_numbers(self, sample: Numbered) -> None:
        for line, row in sample:
            if filled_width(row) > self._named and not any("." in cell for cell in row[self._named - 1 :]):
                raise self._too_wide(line, row)

    def _too_wide(self, line: int, row: Row) -> InputError:
        return InputError(
            f"{self._name}, line {line}: {filled_width(row)} cells under {self._named} headings; two "
            f"rows have "
            "run together, or a comma is both separator and decimal mark: mend the line, or export it again",
            code=ErrorCode.AMBIGUOUS,
        )

    def holds(self, row: Row) -> bool:
        """Whether a row has its time where this table's rows do."""
        time = self.layout.time
        cell = row[time.date] if time.date < len(row) else ""
        return bool(split_number(cell)) if time.is_counted else stamp_kind(cell) in ("date", "timestamp")

    def take(self, index: int) -> Floats:
        """A column's values. Its blocks are let go, so that the table is not held twice."""
        values = np.concatenate(self._blocks.pop(index))
        values[np.abs(values) > _OVER_RANGE] = np.nan
        return values

    def add_regular(self, chunk: bytes) -> bool:
        """Return False, and add nothing, if any line needs a closer look."""
        time, dialect = self.layout.time, self._dialect
        types = dict.fromkeys(self._numbers, "float64") | dict.fromkeys(
            [*self._flags, *time.places], "binary"
        )
        is_open = b'"' in chunk and any(line.count(b'"') % 2 for line in chunk.split(b"\n"))
        if max(types) >= self._width or len(dialect.decimal) > 1 or is_open or not chunk.endswith(b"\n"):
            return False
        parsed = parse_regular(chunk, self._width, types, dialect.separator, dialect.decimal or ".", _BLANKS)
        if parsed is None:
            return False
        texts = {at: arrow_strings(parsed[at]) for at in (*self._flags, *time.places)}
        try:
            self.times.append(self._time_parts([texts[at] for at in time.places]))
        except ValueError:
            return False
        for at in self._numbers:
            self._blocks[at].append(arrow_values(parsed[at]))
        self._add_flags(texts)
        return True

    def add(self, rows: Numbered, warn: Warn) -> None:
        rows = self._whole(rows, warn)
        if not rows:
            return
        time = self.layout.time
        texts = {
            at: np.array(
                [(tidy_stamp(row[at]) if at in time.places else row[at])[:96].encode() for _, row in rows]
            )
            for at in (*self._flags, *time.places)
        }
        try:
            self.times.append(self._time_parts([texts[at] for at in time.places]))
        except ValueError as error:
            line, row = rows[error.index if isinstance(error, BadTimestampError) else 0]
            raise InputError(
                f"{self._name}, line {line}: {quoted(' '.join(row[at] for at in time.places))} is no date or "
                "time; write it as 2024-01-31 23:50:00",
                code=ErrorCode.BAD_TIME_AXIS,
            ) from None
        by_unit: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for at in self._numbers:
            known = by_unit[self._units[at]]
            for line, row in rows:
                if row[at] not in known:
                    known[row[at]] = self._number(row[at], line, at)
            self._blocks[at].append(np.array([known[row[at]] for _, row in rows]))
        self._add_flags(texts)

    def _whole(self, rows: Numbered, warn: Warn) -> Numbered:
        """Many programs leave out a row's last empty cells, but a lone short row may lack any cell."""
        most = max(self._width, self._named)
        widths = Counter(len(row) for _, row in rows)
        kept = []
        for line, row in rows:
            if any(map(split_number, row[most:])):
                raise self._too_wide(line, row)
            if len(row) < min(self._width, self._named) and widths[len(row)] == 1:
                warn(f"line {line} has too few cells, and is left out")
            else:
                kept.append((line, [*row, *[""] * (most - len(row))]))
        return kept

    def _number(self, cell: str, line: int, at: int) -> float:
        written = (split_number(cell) or ("", ""))[1]
        value = self._dialect.number(cell, written)
        # A unit in the cell wins, and may change from row to row, as from 990 W to 1.01 kW.
        if value is not None and (unit := unit_of(written)):
            value *= prefix_factor(unit) / prefix_factor(self._units[at])
        if value is not None or _NO_VALUE.fullmatch(cell):
            return math.nan if value is None else value
        if self._dialect.is_ambiguous(cell):
            raise ambiguous_mark(f"{self._name}, line {line}", cell)
        raise InputError(
            f"{self._name}, line {line}: {quoted(cell)} in column {at + 1} is not a number as the other rows "
            "write them; mend the cell, or leave it empty if the value is missing"
        )

    def _time_parts(self, texts: list[Array]) -> Floats:
        if self.layout.time.is_counted:
            counts = np.array([[float(each.replace(b",", b".") or "nan") for each in texts[0].tolist()]])
            return counts + parse_timestamps(texts[1])[1] / DAY_S if len(texts) > 1 else counts
        parts = parse_timestamps(texts[0])
        if len(texts) > 1:
            parts[1:] = parse_timestamps(texts[1])[1:]
            parts[:, np.isnan(parts[1])] = np.nan
        return parts

    def _add_flags(self, texts: dict[int, Array]) -> None:
        for at in self._flags:
            distinct, which = np.unique(texts[at], return_inverse=True)
            words = (each.decode("utf-8", "replace").strip(" '\"\xa0\r") for each in distinct.tolist())
            clear = _GOOD if at in self._inverted else _UNFLAGGED
            self._blocks[at].append(np.array([float(not clear.fullmatch(each)) for each in words])[which])
