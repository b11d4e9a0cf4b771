"""The cells of delimited text: what separates them, and how their numbers are written."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from harmonix.errors import InputError
from harmonix.readers.stamps import stamp_kind
from harmonix.readers.stored import shown

SEPARATORS = ("\t", ";", "|", ",", " ")

_EXPONENT = r"(?:[eEdD][+-]?\d{1,4})?"
_NUMBER = re.compile(
    rf"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+|\d{{1,3}}(?:[., '’]\d{{2,3}})*[., '’]\d{{3}}(?:[.,]\d*)?){_EXPONENT}",
    re.ASCII,
)
_MAY_BE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_MISSING = re.compile(
    r"(?i)[+-]?(?:nan|inf|infinity|∞|1\.#\w+|nan\(ind\))|na|n/a|n\.a\.|null|none|nat|<na>|#n/a|#nv|#н/д|#[a-z/0]+[!?]"
    r"|-+|[–—?.]|\*+|#+|[+-]?(?:over|ovf|ovl|ol|overflow|overload|under)|o\.[rl]\.?|missing|invalid"
)
_TIDY = str.maketrans(
    {"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\ufeff": None, "\0": None, "\x1a": None}
)


@dataclass(frozen=True)
class Dialect:
    separator: str
    """A space stands for any run of blanks."""
    decimal: str = "."
    """Both marks, `.,`, where columns differ and none groups its digits."""

    def number(self, cell: str) -> float | None:
        """Return a cell's value: NaN if it is empty or marked as missing, None if it is no number."""
        if not _NUMBER.fullmatch(cell):
            return math.nan if not cell or _MISSING.fullmatch(cell) else None
        if len(self.decimal) == 1:
            whole, mark, rest = cell.partition(self.decimal)
            if not whole.lstrip("+-").isdigit() and re.search("[., '’]", whole):
                if not re.fullmatch(r"[+-]?[1-9]\d{0,2}(?:\D\d{2,3})*\D\d{3}", whole):
                    return None
                whole = re.sub("[., '’]", "", whole)
            cell = whole + mark + rest
        try:
            return float(cell.replace(",", ".").lower().replace("d", "e"))
        except ValueError:
            return None


def split_cells(line: str, separator: str) -> list[str]:
    if not (line.isascii() and line.isprintable()):
        line = line.translate(_TIDY)
    if '"' not in line:
        return line.split() if separator == " " else [each.strip() for each in line.split(separator)]
    line = line.strip().replace("\t", " ") if separator == " " else line.rstrip("\r")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [each.strip() for each in cells]


def cell_kind(cell: str) -> str:
    """Return `number`, `empty`, `missing`, `stamp`, `date`, `clock` or `text`."""
    if not cell:
        return "empty"
    if _NUMBER.fullmatch(cell):
        return "number"
    return "missing" if _MISSING.fullmatch(cell) else stamp_kind(cell) or "text"


def choose_separator(lines: Sequence[str]) -> str:
    """Return the separator that leaves the most digits in cells that are numbers or stamps."""

    def score(separator: str) -> float:
        rows = [split_cells(line, separator) for line in lines]
        if 2 * sum(len(row) > 1 for row in rows) < len(rows):
            # One column: nothing to separate, which is right only if the lines are whole values.
            return (
                -1 if separator != SEPARATORS[0] else digits(rows) - 0.5 * any("," in each for each in lines)
            )
        return digits(rows)

    def digits(rows: list[list[str]]) -> int:
        return sum(
            sum(map(str.isdigit, cell))
            for row in rows
            for cell in row
            if cell_kind(cell) not in ("text", "empty")
        )

    scores = {separator: score(separator) for separator in SEPARATORS}
    # `1 234` is two cells, unless something else separates cells.
    if not any("\t" in line for line in lines) and scores[" "] > 0:
        scores[" "] += 0.25 * (scores["\t"] >= max(scores[each] for each in ";|,"))
    return max(scores, key=lambda each: scores[each])


def choose_decimal(columns: Sequence[Sequence[tuple[int, str]]], separator: str, name: str) -> str:
    """Settle the decimal mark from numeric cells, given by column with their line numbers."""
    decimal: set[str] = set()
    grouping: set[str] = set()
    doubtful: list[tuple[str, int, str, bool]] = []
    for cells in columns:
        proven: set[str] = set()
        open_cells = []
        for line, cell in cells:
            marks = [each for each in cell if each in ".,"]
            if len(marks) > 1:
                grouping.add(marks[0])
                proven.add("." if marks[0] == "," else ",")
            elif marks and _MAY_BE_GROUPED.fullmatch(cell):
                open_cells.append((line, cell))
            else:
                proven.update(marks)
        decimal |= proven
        # Beside 998, 1.002 is a thousand and two; a column of decimals would show 998.000 or 1.02 too.
        hundreds = sum(len(cell.lstrip("+-")) == 3 and cell.lstrip("+-").isdigit() for _, cell in cells) > 1
        for mark in ".,":
            found = next((each for each in open_cells if mark in each[1]), None)
            if found and mark not in proven:
                doubtful.append((mark, *found, hundreds or bool(proven)))
    for mark, line, cell, looks_grouped in doubtful:
        other = "," if mark == "." else "."
        if mark in grouping or (looks_grouped and decimal == {other}):
            grouping.add(mark)
        elif not looks_grouped and (mark in decimal or (not decimal and (mark == "." or separator == ";"))):
            decimal.add(mark)
        elif decimal != {mark}:
            raise InputError(
                f"{name}, line {line}: in {shown(cell)}, {mark!r} could be a decimal mark or separate "
                "thousands; export the file with decimal points and without thousands separators"
            )
    if decimal & grouping:
        raise InputError(
            f"{name}: {min(decimal & grouping)!r} is a decimal mark in some cells and separates thousands in "
            "others; export the file with decimal points and without thousands separators"
        )
    return "".join(sorted(decimal, reverse=True)) or "."
