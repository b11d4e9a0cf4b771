"""The cells of delimited text: what separates them, and how their numbers are written."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from harmonix.readers.timeaxis.timestamps import timestamp_kind

Row = list[str]

# In order of preference. A space stands for any run of blanks.
SEPARATORS = ("\t", ";", "|", ",", " ")
MAY_BE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)

_DIGITS = r"\d+(?:[.,]\d*)?|[.,]\d+|\d{1,3}(?:[., '’]\d{2,3})*[., '’]\d{3}(?:[.,]\d*)?"
_NUMBER = re.compile(
    rf"([+-]?(?:{_DIGITS})(?:[eEdD][+-]?\d{{1,4}})?) ?([kmuµμn]?(?:V|A|W|s|Hz)|%|°)?", re.ASCII
)
_PLAIN = re.compile(r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?", re.ASCII)
_MISSING = re.compile(
    r"(?i)[+-]?(?:nan|inf|infinity|∞|1\.#\w+|nan\(ind\)|over|ovf|ovl|ol|overflow|overload|under)|o\.[rl]\.?|"
    r"na|n/a|n\.a\.|null|none|nat|<na>|#n/a|#nv|#н/д|#[a-z/0]+[!?]|-+|[–—?.]|\*+|#+|missing|invalid"
)
_TIDY = str.maketrans("−－．\xa0\u202f\u2009０１２３４５６７８９", "--.   0123456789", "\ufeff\u200b\0\x1a")


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    """Both marks where columns differ; neither where no number has shown one."""
    grouped: bool = False
    """The other mark is known to separate thousands."""

    def is_ambiguous(self, cell: str) -> bool:
        """Whether a cell such as `1,234` has a mark that the rest of the file has not explained."""
        if self.grouped or not MAY_BE_GROUPED.fullmatch(cell):
            return False
        return cell[-4] not in (self.decimal or ".")

    def number(self, cell: str, unit: str = "") -> float | None:
        """Return a cell's value: NaN if it is empty or marked as missing, None if it is no number."""
        if self.decimal == "." and not unit and _PLAIN.fullmatch(cell):
            return float(cell)
        found = _NUMBER.fullmatch(cell)
        if not found:
            return math.nan if not cell or _MISSING.fullmatch(cell) else None
        if (found[2] or "") != unit or self.is_ambiguous(found[1]):
            return None
        text = found[1]
        if len(self.decimal) == 1:
            whole, mark, rest = text.partition(self.decimal)
            if re.search("[., '’]", whole):
                if not re.fullmatch(r"[+-]?[1-9]\d{0,2}(?:\D\d{2,3})*\D\d{3}", whole):
                    return None
                text = re.sub("[., '’]", "", whole) + mark + rest
        try:
            return float(re.sub("[ '’]", "", text).replace(",", ".").lower().replace("d", "e"))
        except ValueError:
            return None


def split_number(cell: str) -> tuple[str, str] | None:
    """Return a numeric cell's digits, and the unit written after them, if any."""
    found = _NUMBER.fullmatch(cell)
    return (found[1], found[2] or "") if found else None


def split_cells(line: str, separator: str) -> Row:
    if not line.isascii() or "\0" in line or "\x1a" in line:
        line = line.translate(_TIDY)
    if '"' not in line:
        return line.split() if separator == " " else [each.strip() for each in line.split(separator)]
    line = line.strip().replace("\t", " ") if separator == " " else line.strip("\r")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [each.strip() for each in cells]


def filled_width(row: Row) -> int:
    return next((at + 1 for at in range(len(row) - 1, -1, -1) if row[at]), 0)


def cell_kind(cell: str) -> str:
    """Return `number`, `empty`, `missing`, `timestamp`, `date`, `clock` or `text`."""
    if not cell:
        return "empty"
    if _NUMBER.fullmatch(cell):
        return "number"
    return "missing" if _MISSING.fullmatch(cell) else timestamp_kind(cell) or "text"


def choose_separator(lines: Sequence[str]) -> str:
    """Return the separator that leaves the most digits in cells that are numbers or timestamps."""
    scores = {}
    for separator in SEPARATORS:
        rows = [split_cells(line, separator) for line in lines]
        if 2 * sum(len(row) > 1 for row in rows) >= len(rows):
            scores[separator] = _digits_explained(rows)
    best = max(scores, key=lambda each: scores[each], default="\t")
    # A tab that the lines lack leaves each whole: one column.
    whole = _digits_explained([split_cells(line, "\t")[:1] for line in lines])
    with_unit = best == " " and all((split_number(line.strip()) or ("", ""))[1] for line in lines)
    return "\t" if whole > scores.get(best, 0) or with_unit else best


def _digits_explained(rows: list[Row]) -> int:
    return sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if cell_kind(cell) != "text")
