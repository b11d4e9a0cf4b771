"""Tell the rows of samples in a text file from the names, settings and remarks about them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from harmonix.readers.delimited.cells import Row, cell_kind, split_cells
from harmonix.readers.limits import MAX_HEADER_LINES

DATA_KINDS = ("number", "timestamp", "date", "clock")
COMMENT = re.compile(r"\s*(?:#(?![A-Z#/0]+[!?]?(?:[,;\t]|$))|//|%)")


def column_kind(cells: Sequence[str]) -> str:
    """Return one of `DATA_KINDS`, `text` or `empty`."""
    counts = Counter(map(cell_kind, cells))
    if counts["timestamp"]:
        counts["timestamp"] += counts.pop("date", 0)
    kind = max(DATA_KINDS, key=lambda each: counts[each])
    if counts[kind] > counts["text"]:
        return kind
    return "text" if 2 * counts["text"] > len(cells) - counts["missing"] else "empty"


def data_columns(kinds: Sequence[str]) -> list[int]:
    return [at for at, kind in enumerate(kinds) if kind in DATA_KINDS]


def is_data_row(row: Row, kinds: Sequence[str]) -> bool:
    """Whether a row holds samples, damaged ones perhaps."""
    data = data_columns(kinds)
    found = [cell_kind(row[at]) if at < len(row) else "empty" for at in data]
    pairs = zip(found, data, strict=True)
    fits = [each == kinds[at] or (each, kinds[at]) == ("date", "timestamp") for each, at in pairs]
    if not fits[0] and found[0] not in ("empty", "missing"):
        return False
    # Settings have their key in a first column that the data leave empty.
    if 0 < data[0] < 3 and kinds[0] == "empty" and row and cell_kind(row[0]) == "text":
        return False
    if "text" in found:
        return sum(fits) >= found.count("text")
    return any(fits) or "missing" in found


def first_data_line(lines: Sequence[str], separator: str, kinds: Sequence[str]) -> int | None:
    """Return the index of the line where the samples begin."""
    data = data_columns(kinds)
    first, run, named = None, 0, False
    for at, line in enumerate(lines):
        row = split_cells(line, separator)
        remark = COMMENT.match(line)
        if not any(row) or (remark and run):
            continue
        whole = len(row) > data[-1]
        if not remark and (whole or run or named) and _holds_samples(row, kinds, [] if at else lines[1:3]):
            first, run = first if run else at, run + 1
            # Bare numbers in a preamble come singly, and before the names.
            if run >= 3 or (named and whole and all(row[each] for each in data)):
                return first
        elif at >= MAX_HEADER_LINES:
            return None
        elif run and looks_damaged(row, data):
            return first
        else:
            first, run = None, 0
            named = whole and data[-1] > 1 and all(cell_kind(row[each]) == "text" for each in data[1:])
    return first


def _holds_samples(row: Row, kinds: Sequence[str], following: Sequence[str]) -> bool:
    # pandas numbers the columns of a frame that has no names.
    names = row if row[0] else row[1:]
    numbered = len(row) > 1 and names == [str(number) for number in range(len(names))]
    if numbered and any(re.search(r"\d\.\d", each) for each in following):
        return False
    # Dashes that underline the names.
    return is_data_row(row, kinds) and not all(each.startswith("--") for each in row if each)


def looks_damaged(row: Row, data: Sequence[int]) -> bool:
    """Whether a row that holds no samples was meant to: it has a number in every cell, somewhere."""
    cells = [row[at] for at in data if at < len(row)]
    in_full = len(cells) == len(data) > 1 and all(cell_kind(each) == "number" for each in cells[1:])
    return in_full and bool(re.search(r"\d[.,:]\d", cells[0])) and len(cells[0]) < 40
