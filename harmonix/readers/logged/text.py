"""Trend tables in delimited text. A file may hold several, one below the other."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone
from pathlib import PurePath

import numpy as np

from harmonix.arrays import Floats, Ints
from harmonix.errors import InputError
from harmonix.formatting import counted, quoted
from harmonix.logs import NOT_UNDERSTOOD, LogFile, LoggedColumn, Measure
from harmonix.readers.delimited.cells import Row, cell_kind, split_cells
from harmonix.readers.encodings import choose_encoding, decode, to_ascii_compatible
from harmonix.readers.lines import chunks
from harmonix.readers.logged.layout import SEPARATORS, TrendColumn, find_layout, time_cells
from harmonix.readers.logged.rows import TrendRows, is_read
from harmonix.readers.logged.stamps import is_regular, rounded_stamps, usual_step_s
from harmonix.readers.logged.titles import assumptions
from harmonix.readers.settings import ReadSettings, parse_timezone
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import Warn
from harmonix.readers.timeaxis.timestamps import DAY_S, EPOCH, in_zone, resolve_timestamps
from harmonix.settings import NAME_OF

# The project's own choices, with their cases in tests/readers/test_trend_tables.py.
# No meter logs faster than its window of 200 ms.
_MIN_STEP_S = 0.15
# From this step on a table is too slow for oscillations, so that plain names such as `Va` make it a log.
_SLOW_STEP_S = 30.0
# Where the first row of data must lie, and how many rows tell the step and the decimal mark.
_HEAD_BYTES, _HEAD_LINES, _SAMPLE_ROWS, _SAMPLE_CELLS = 1 << 19, 300, 200, 4000
_MAX_TABLES, _SLOW_LINES = 200, 1000
# Asks for chunks of 4 MB, since each of some hundred columns costs a call for each chunk.
_CHUNK_WIDTH = 3000
_MAY_HOLD_TIME = re.compile(rb"\d[-/.]\d\d?[-/.]\d|\d:\d\d|(?<![\d.,])(?:[345]\d{4}[.,;\t]\d|1\d{9})")
_SPREADSHEET_DAY_OF_1970 = 25569
_NOTHING = np.empty(0)


@dataclass(frozen=True)
class TrendFile:
    file: LogFile
    is_only_a_log: bool
    """False where it may as well be a SCADA system's table of samples."""


def read_trend_text(file: ByteFile, settings: ReadSettings) -> TrendFile | None:
    """Return None if the text is no trend table."""
    if settings.rate:
        return None
    file, encoding = to_ascii_compatible(file, settings.encoding)
    head = b"\n".join(file.read(0, _HEAD_BYTES).splitlines()[:_HEAD_LINES])
    if not _MAY_HOLD_TIME.search(head):
        return None
    notes: list[str] = []
    encoding = choose_encoding(head, encoding, file.name, notes.append)
    lines = decode(head, encoding).split("\n")
    if (separator := _separator(lines)) is None:
        return None
    opening = _Tables(file.name, separator, settings, lambda _: None)
    opening.add_lines(lines, 1, rows_wanted=8)
    if not opening.tables:
        return None
    first = opening.tables[0]
    step_s = usual_step_s(np.unique(_stamps_s(first, file.name, settings, lambda _: None)[0]))
    if step_s is None or step_s < (_MIN_STEP_S if first.layout.is_a_meters else _SLOW_STEP_S):
        return None
    is_only_a_log = first.layout.is_a_meters and step_s >= _SLOW_STEP_S
    tables = _Tables(file.name, separator, settings, notes.append)
    try:
        tables.add_file(file, encoding)
        log_file = _log_file(tables, file.name, settings, notes)
    except InputError:
        if is_only_a_log:
            raise
        return None
    # A list of events has times and voltages too.
    return TrendFile(log_file, is_only_a_log) if all(map(is_regular, _stamps_in(log_file)[:1])) else None


def _stamps_in(file: LogFile) -> list[Floats]:
    return [each.stamps_s for each in file.columns if len(each.stamps_s)]


def _separator(lines: list[str]) -> str | None:
    """The first that makes rows of data. The comma comes last, since it may be the decimal mark."""
    filled = [line for line in lines if line.strip()]
    probes = filled[-3:] + filled[len(filled) // 2 :][:2]
    return next((x for x in SEPARATORS if any(time_cells(split_cells(line, x)) for line in probes)), None)


class _Tables:
    """Takes a file's lines in order. Headings above a row of data begin a new table."""

    def __init__(self, name: str, separator: str, settings: ReadSettings, warn: Warn) -> None:
        self._name, self._separator, self._settings, self._warn = name, separator, settings, warn
        self.tables: list[TrendRows] = []
        self._above: list[tuple[int, str]] = []
        self._skipped: list[tuple[int, str]] = []
        self._is_foreign = False
        """The rows stand under headings that were not understood."""

    def add_file(self, file: ByteFile, encoding: str) -> None:
        previous = b""
        for line, chunk in chunks(file, 0, 1, width=_CHUNK_WIDTH):
            if not chunk.endswith(b"\n") and _ends_early(chunk, previous, self._separator.encode()):
                self._warn(f"the last line ({line}) seems to be cut short and is left out")
                continue
            previous = chunk[-4000:]
            while chunk and not self._add_regular(chunk):
                # Some lines at a time, so that one odd line slows few others.
                lines = [decode(each, encoding) for each in chunk.split(b"\n", _SLOW_LINES)[:_SLOW_LINES]]
                done = self.add_lines(lines, line, None if self.tables else 1)
                line, chunk = line + done, b"".join(chunk.split(b"\n", done)[done:])
        if skipped := self._skipped + [each for each in self._above if re.search(r"\d", each[1])]:
            line, text = skipped[0]
            self._warn(
                f"{counted(len(skipped), 'line')} with no time left out, first line {line}: {quoted(text)}"
            )

    def _add_regular(self, chunk: bytes) -> bool:
        return (
            bool(self.tables) and not (self._above or self._is_foreign) and self.tables[-1].add_regular(chunk)
        )

    def add_lines(self, lines: list[str], first_line: int, rows_wanted: int | None) -> int:
        """Return how many lines were taken: all, or as many as hold the rows that are wanted."""
        waiting: list[tuple[int, Row]] = []
        done = 0
        for done, text in enumerate(lines, 1):
            line, row = first_line + done - 1, split_cells(text, self._separator)
            if not any(row):
                continue
            is_own = bool(self.tables) and self.tables[-1].holds(row)
            if self._above and time_cells(row) and self._opens_table(row, lines[done - 1 :], line, waiting):
                is_own = True
            if not is_own:
                self._above = [*self._above[-_HEAD_LINES:], (line, text.rstrip("\r"))]
            elif not self._is_foreign:
                self._skipped += self._above
                self._above = []
                waiting.append((line, row))
                if len(waiting) == rows_wanted:
                    break
        self._flush(waiting)
        return done

    def _flush(self, waiting: list[tuple[int, Row]]) -> None:
        if waiting:
            self.tables[-1].add(waiting, self._warn)
            waiting.clear()

    def _opens_table(self, row: Row, ahead: list[str], line: int, waiting: list[tuple[int, Row]]) -> bool:
        above = [text for _, text in self._above]
        # Rows of data with no headings that are understood need not be tried again and again.
        if time_cells(split_cells(above[-1], self._separator)):
            return False
        layout = find_layout(above, row, self._separator, self._settings.columns, PurePath(self._name).stem)
        if layout is None:
            names = [cell for cell in split_cells(above[-1], self._separator) if cell]
            if self.tables and len(names) > 1 and all(cell_kind(each) == "text" for each in names):
                self._warn(
                    f"the table from line {line} on is left out, since none of its headings is understood"
                )
                self._is_foreign, self._above = True, []
            return False
        self._flush(waiting)
        self._is_foreign, self._above = False, []
        if not self.tables or layout.columns != self.tables[-1].layout.columns:
            if len(self.tables) == _MAX_TABLES:
                raise InputError(f"{self._name}: more than {_MAX_TABLES} tables in one file; split it")
            self.tables.append(
                TrendRows(self._name, layout, self._separator, list(self._sample(ahead, line, row)))
            )
        return True

    def _sample(self, lines: list[str], first_line: int, first: Row) -> Iterator[tuple[int, Row]]:
        for line, text in enumerate(
            lines[: max(min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(first)), 8)], first_line
        ):
            if time_cells(row := split_cells(text, self._separator)):
                yield line, row
            elif any(row):
                return


def _ends_early(last: bytes, previous: bytes, separator: bytes) -> bool:
    """Whether a last line with no line end has fewer decimals in its last cell than all the rows before."""
    tails = [
        len(line.rpartition(separator)[2].strip().lstrip(b"+-0123456789"))
        for line in previous.split(b"\n")[1:-1]
    ]
    own = last.rpartition(separator)[2].strip()
    return len(tails) > 1 and own[-1:].isdigit() and len(own.lstrip(b"+-0123456789")) < min(tails)


def _stamps_s(table: TrendRows, name: str, settings: ReadSettings, warn: Warn) -> tuple[Floats, bool]:
    """Return each row's time in seconds from 1970, and whether its zone is known."""
    if not table.times:
        return _NOTHING, False
    offset_s, parts = table.layout.offset_s, np.hstack(table.times)
    given = parse_timezone(settings.timezone) if settings.timezone else None
    zone = given if offset_s is None else timezone(timedelta(seconds=offset_s))
    # The hour that a clock repeats can be told only in the order of time.
    order = slice(None, None, -1 if 2 * (np.diff(parts[len(parts) // 2]) < 0).sum() > parts.shape[1] else 1)
    parts = parts[:, order]
    if not table.layout.time.is_counted:
        series, origin = resolve_timestamps(
            lambda: iter([parts.copy()]), zone, settings.date_order, table.is_american, name, warn
        )
    elif np.fmax.reduce(counts := parts[0], initial=0) > 1e9:
        return np.where(counts < 1e10, counts, np.where(counts < 1e13, counts / 1e3, np.nan))[order], True
    else:
        days = np.where(np.abs(counts) < 1e5, counts - _SPREADSHEET_DAY_OF_1970, np.nan)
        series, origin = in_zone(iter([days * DAY_S]), EPOCH, zone, name, warn)
    if origin is None:
        return np.full(parts.shape[1], np.nan), False
    since_s = series.values(0, len(series))
    stamps_s = origin.replace(tzinfo=origin.tzinfo or UTC).timestamp() + since_s
    return stamps_s[order], origin.tzinfo is not None


def _log_file(tables: _Tables, name: str, settings: ReadSettings, notes: list[str]) -> LogFile:
    columns: list[LoggedColumn] = []
    is_zoned = True
    for table in (each for each in tables.tables if each.times):
        as_written_s, has_zone = _stamps_s(table, name, settings, notes.append)
        stamps_s, rows = rounded_stamps(as_written_s)
        is_zoned &= has_zone
        if repeated := int(np.isfinite(as_written_s).sum()) - len(rows):
            remedy = "" if has_zone else f"; if the clock was put back, give {NAME_OF.timezone}"
            notes.append(f"{counted(repeated, 'row')} left out, with the time of an earlier row{remedy}")
        notes += assumptions([(x.heading, x.found) for x in table.layout.columns if not x.is_ignored])
        columns += [_column(table, each, name, stamps_s, rows) for each in table.layout.columns]
    stamps_at = tables.tables[0].layout.stamps_at
    return LogFile(
        source=name, columns=tuple(columns), stamps_at=stamps_at, is_zoned=is_zoned, notes=tuple(notes)
    )


def _column(table: TrendRows, column: TrendColumn, name: str, stamps_s: Floats, rows: Ints) -> LoggedColumn:
    meaning, unused = column.found.meaning, ""
    values = table.take(column.index)[rows] if is_read(column) else _NOTHING
    if column.is_ignored:
        unused = "ignored, as asked"
    elif meaning is None:
        unused = NOT_UNDERSTOOD
    elif not is_read(column):
        unused = "only averages are stored"
    elif meaning.measure == Measure.FLAG and column.found.doubt > 0 and values.all():
        unused = "set in every row, so a state and no event"
    return LoggedColumn(
        heading=column.heading,
        source=name,
        meaning=meaning,
        unused=unused,
        doubt=column.found.doubt,
        stamps_s=_NOTHING if unused else stamps_s,
        values=_NOTHING if unused else values,
    )
