"""The shape of a trend table: where its time stands, and each column's heading."""

from __future__ import annotations

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from harmonix.logs import OF_NOMINAL, Meaning, Measure, StampPlace
from harmonix.readers.delimited.cells import Row, cell_kind, split_cells
from harmonix.readers.limits import MAX_NAME_LENGTH
from harmonix.readers.logged.headings import DISTINCT, Understanding, understand_all, unit_of
from harmonix.readers.logged.mapping import stated_stamp_place, with_statements
from harmonix.readers.logged.titles import under_titles
from harmonix.readers.logged.words import plain
from harmonix.readers.timeaxis.timestamps import timestamp_kind

SEPARATORS = ("\t", ";", "|", ",")
# The time stands among the first cells, after any row number and flags, or else among the last.
_LEADING_CELLS, _TRAILING_CELLS = 12, 3
# Beyond the first number, only rows that are mostly filled are tried as headings.
_USUAL_HEADING_ROWS, _MAX_HEADING_ROWS, _MAX_TITLES = 4, 8, 8
_LATE_FRACTION = re.compile(r"(?i)( ?[ap]m)([.,]\d+)")
# A spreadsheet's days from 1984 to 2069, and seconds or milliseconds since 1970 from 2001 to 2033.
_COUNTED_TIME = re.compile(r"(?:3[1-9]|[45]\d)\d{3}(?:[.,]\d+)?|1\d{9}(?:\d{3})?(?:[.,]\d+)?")
_TIME_WORD = re.compile(r"time|date|stamp|zeit|datum|fecha|hora|heure|czas|epoch|врем|дата|时间|日期")
_STARTS = re.compile(r"(?<![a-z])(?:start|begin|from|von|inicio|debut|poczatek|начало)")
_ENDS = re.compile(r"(?<![a-z])(?:end|stop|until|bis|fin|fim|koniec|конец)")
_NOMINAL_VOLTAGE = re.compile(
    r"(?i)\b(?:(?:nominal|declared) voltage|nennspannung|u_?(?:n|nom|din))(?: \(\w+\))?[\s:=;,|\"]+"
    r"(\d+(?:[.,]\d{1,2})?)[\s;,|\"]*(k?)v\b"
)
_ZONE = re.compile(r"(?<![a-z])(?:utc|gmt)(?: ?([+-]) ?(\d{1,2})(?:[:.]?(\d\d))?)?(?![a-z])")


@dataclass(frozen=True)
class TimeCells:
    date: int
    clock: int | None = None
    """Where the time of day has a column of its own."""
    is_counted: bool = False
    """The time is a number of days or seconds."""

    @property
    def places(self) -> list[int]:
        return [self.date] if self.clock is None else [self.date, self.clock]


@dataclass(frozen=True)
class TrendColumn:
    index: int
    heading: str
    found: Understanding
    is_ignored: bool


@dataclass(frozen=True, kw_only=True)
class TrendLayout:
    time: TimeCells
    columns: list[TrendColumn]
    stamps_at: StampPlace | None
    offset_s: float | None
    """Of the zone that it states."""

    @property
    def is_a_meters(self) -> bool:
        """Whether only a power-quality meter would write these headings, and no PMU or SCADA system."""
        return any(
            meaning.measure in DISTINCT
            or (each.found.names_statistic and meaning.side)
            or each.found.doubt < 0
            for each in self.columns
            if (meaning := each.found.meaning)
        )


def tidy_stamp(cell: str) -> str:
    """Some programs write the milliseconds after PM."""
    return _LATE_FRACTION.sub(r"\2\1", cell)


def stamp_kind(cell: str) -> str | None:
    return timestamp_kind(tidy_stamp(cell))


def time_cells(row: Row) -> TimeCells | None:
    """Where a row has its time, if it is one of data."""
    outer = [*range(len(row))[:_LEADING_CELLS], *range(len(row))[_LEADING_CELLS:][-_TRAILING_CELLS:]]
    kinds = {at: stamp_kind(row[at]) for at in outer}
    date = next((at for at, kind in kinds.items() if kind in ("date", "timestamp")), None)
    is_counted = date is None
    if date is None:
        date = next((at for at, cell in enumerate(row[:2]) if _COUNTED_TIME.fullmatch(cell)), None)
    if date is None:
        return None
    # A workbook's date may come with a midnight.
    is_whole = kinds[date] == "timestamp" and not row[date].endswith("00:00:00")
    clock = next((at for at in (date + 1, date - 1) if kinds.get(at) == "clock" and not is_whole), None)
    time = TimeCells(date, clock, is_counted)
    others = (cell for at, cell in enumerate(row) if at not in time.places)
    return time if any(cell_kind(cell) in ("number", "missing") for cell in others) else None


def find_layout(
    above: Sequence[str], row: Row, separator: str, mapping: Mapping[str, str], name: str
) -> TrendLayout | None:
    """From the lines before a row of data, and that row. None if no heading names a quantity.

    `name` is the sheet's or the file's.
    """
    time = time_cells(row)
    rows = [each for each in _rows(above, separator) if any(each)]
    if time is None or not rows:
        return None
    width = max(len(row), len(rows[-1]))
    rows = [[*each, *[""] * (width - len(each))] for each in rows]
    places = [
        at for at in range(width) if at not in time.places and not (at < len(row) and stamp_kind(row[at]))
    ]
    best: tuple[tuple[int, ...], list[TrendColumn], list[Row]] | None = None
    for count in range(1, min(len(rows), _MAX_HEADING_ROWS) + 1):
        if count > _USUAL_HEADING_ROWS and 2 * sum(bool(rows[-count][at]) for at in places) <= len(places):
            break
        lone = [title for each in rows[:-count] if (title := _title(each))]
        columns = _columns(rows[-count:], places, mapping, [*lone[::-1][:_MAX_TITLES], name])
        meanings = {(x.found.meaning, x.heading if x.is_ignored else "") for x in columns if _is_quantity(x)}
        known = [(x.found.doubt, bool(x.found.meaning.unit)) for x in columns if x.found.meaning]
        score = len(meanings), -sum(doubt for doubt, _ in known), sum(has_unit for _, has_unit in known)
        if meanings and (best is None or score > best[0]):
            best = score, columns, rows[-count:]
    if best is None:
        return None
    time_heading = plain(" ".join(each[at] for each in best[2] for at in time.places))
    if time.is_counted and not _TIME_WORD.search(time_heading):
        return None
    named: StampPlace | None = "start" if _STARTS.search(time_heading) else None
    return TrendLayout(
        time=time,
        columns=[
            _lettered_flag(each) if each.index < time.date < _LEADING_CELLS else _with_nominal(each, above)
            for each in best[1]
        ],
        stamps_at=stated_stamp_place(mapping) or named or ("end" if _ENDS.search(time_heading) else None),
        offset_s=_offset_s(time_heading, rows[: -len(best[2])]),
    )


def _with_nominal(column: TrendColumn, above: Sequence[str]) -> TrendColumn:
    """The lines above the table may state the one voltage that its percentages are of."""
    meaning = column.found.meaning
    if meaning is None or meaning.unit != OF_NOMINAL:
        return column
    stated = _NOMINAL_VOLTAGE.findall("\n".join(above))
    volts = {float(number.replace(",", ".")) * (1e3 if kilo else 1) for number, kilo in stated}
    meaning = replace(meaning, nominal_volts=volts.pop() if len(volts) == 1 else None)
    return replace(column, found=replace(column.found, meaning=meaning))


def _title(row: Row) -> str:
    """A cell that stands alone, or the one that a row repeats after its label."""
    cells = list(filter(None, row))
    return cells[-1] if len(cells) == 1 or (len(cells) > 2 and len(set(cells[1:])) == 1) else ""


def _is_quantity(column: TrendColumn) -> bool:
    return column.found.meaning is not None and column.found.meaning.measure != Measure.FLAG


def _rows(lines: Sequence[str], separator: str) -> list[Row]:
    """A heading in quotes may run over several lines."""
    if not any(line.count('"') % 2 for line in lines):
        return [split_cells(line.lstrip("#"), separator) for line in lines]
    try:
        rows = list(csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    return [[cell.strip() for cell in row] for row in rows]


def _columns(
    rows: list[Row], places: list[int], mapping: Mapping[str, str], titles: list[str]
) -> list[TrendColumn]:
    """Join the rows of a heading. A cell above the last row may span the empty ones on its right."""
    parts: dict[int, list[str]] = {at: [] for at in places}
    for number, row in enumerate(rows):
        cells = [row[at] for at in places if row[at]]
        # A setting of all columns, such as 600 for the interval. An order has fewer digits.
        if len(set(cells)) == 1 < len(rows) and re.fullmatch(r"\d{3,}", cells[0]):
            continue
        early = _centring([row[at] for at in places], [rows[-1][at] for at in places])
        texts = [row[at] for at in places[early:]] + [""] * early
        are_units = len(rows) > 1 and 2 * sum(unit_of(each) is not None for each in cells) > len(cells)
        # Phases A, B and C are no amperes.
        are_units &= "B" not in cells
        spanning = ""
        for at, text in zip(places, texts, strict=True):
            below = any(each[at] for each in rows[number + 1 :])
            spanning = text or (spanning if below and not are_units else "")
            if spanning:
                parts[at].append(f"[{spanning.strip('[]()')}]" if are_units else spanning)
    named = {at: " ".join(texts)[:MAX_NAME_LENGTH] for at, texts in parts.items() if texts}
    headings = list(named.values())
    titled = under_titles(understand_all(headings), (each[:MAX_NAME_LENGTH] for each in titles))
    found = with_statements(headings, titled, mapping)
    return [TrendColumn(at, heading, *each) for (at, heading), each in zip(named.items(), found, strict=True)]


def _centring(titles: Row, names: Row) -> int:
    """How far titles stand from the first columns of their groups, where each group has the same names."""
    filled = [at for at, text in enumerate(titles) if text]
    if len(filled) < 2:
        return 0
    size = filled[1] - filled[0]
    are_alike = filled == list(range(filled[0], len(titles), size)) and names == names[:size] * len(filled)
    return filled[0] if are_alike else 0


def _lettered_flag(column: TrendColumn) -> TrendColumn:
    """Before the time, a column under one letter is a kind of flag."""
    if not re.fullmatch(r"\W*[A-Z]\W*", column.heading) or column.found.doubt < 0:
        return column
    return TrendColumn(
        column.index, column.heading, Understanding(Meaning(measure=Measure.FLAG), 1), column.is_ignored
    )


def _offset_s(time_heading: str, preamble: list[Row]) -> float | None:
    settings = (
        plain(" ".join(row[:3])) for row in preamble if re.search(r"(?i)time|zeit|zon[ae]|czas", row[0])
    )
    for text in (time_heading, *settings):
        # `(UTC+01:00) Amsterdam` is a zone with summer time, which the offset does not tell.
        if (
            (found := _ZONE.search(text))
            and int(found[2] or 0) <= 14
            and not re.match(r"\) \w{3}", text[found.end() :])
        ):
            return (3600 * int(found[2] or 0) + 60 * int(found[3] or 0)) * (-1 if found[1] == "-" else 1)
    return None
