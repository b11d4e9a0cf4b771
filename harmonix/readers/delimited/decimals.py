"""Settle what commas and points mean in a table's numbers, or say that they are ambiguous."""

from __future__ import annotations

import re
from collections.abc import Sequence

from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import quoted
from harmonix.readers.delimited.cells import MAY_BE_GROUPED, Dialect, Row, filled_width

Cells = Sequence[tuple[int, str]]
"""A column's numeric cells, each with its line number."""


class OneColumnError(Exception):
    """The commas are the decimal marks of a single column."""


def _evidence(cells: Cells) -> tuple[set[str], set[str], dict[str, tuple[int, str]]]:
    """Return the marks shown to be decimal, those shown to group digits, and a cell for each open one."""
    decimal: set[str] = set()
    grouping: set[str] = set()
    ambiguous: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        marks = [each for each in cell if each in ".,"]
        if len(marks) > 1:
            grouping.add(marks[0])
            decimal.add("." if marks[0] == "," else ",")
        elif marks and MAY_BE_GROUPED.fullmatch(cell):
            ambiguous.setdefault(marks[0], (line, cell))
        else:
            decimal.update(marks)
    return decimal, grouping, {mark: each for mark, each in ambiguous.items() if mark not in decimal}


def choose_dialect(columns: Sequence[Cells], separator: str, name: str) -> Dialect:
    evidence = [_evidence(cells) for cells in columns]
    decimal = {mark for each in evidence for mark in each[0]}
    grouping = {mark for each in evidence for mark in each[1]}
    for cells, (own_decimal, _, ambiguous) in zip(columns, evidence, strict=True):
        # Beside 998, 1.002 is a thousand and two; a column of decimals would show 998.000 or 1.02 too.
        hundreds = (
            sum(bool(re.fullmatch(r"[+-]?\d{3}", cell)) for _, cell in cells) > 1 if ambiguous else False
        )
        # Where commas separate the cells, they are not the decimal mark that grouping by points needs.
        looks_grouped = (hundreds and (separator != "," or "," in ambiguous)) or bool(own_decimal)
        for mark, (line, cell) in ambiguous.items():
            if mark in grouping or (looks_grouped and decimal == {"," if mark == "." else "."}):
                grouping.add(mark)
            elif not looks_grouped and (
                mark in decimal or not (decimal or (mark == "," and separator != ";"))
            ):
                decimal.add(mark)
            elif decimal != {mark}:
                raise ambiguous_mark(f"{name}, line {line}" if line else name, cell)
    if decimal & grouping:
        raise InputError(
            f"{name}: {min(decimal & grouping)!r} is a decimal mark in some cells and separates thousands in "
            "others; export the file with decimal points and without thousands separators",
            code=ErrorCode.AMBIGUOUS,
        )
    return Dialect(separator, "".join(sorted(decimal, reverse=True)), grouped=bool(grouping))


def ambiguous_mark(place: str, cell: str) -> InputError:
    return InputError(
        f"{place}: in {quoted(cell)}, the mark could be a decimal one or separate thousands; export the file "
        "with decimal points and without thousands separators",
        code=ErrorCode.AMBIGUOUS,
    )


def _split_fractions(rows: list[Row]) -> list[int]:
    """Return the rows whose whole numbers look like the halves of `-0,05` or `-325,27`."""
    columns = list(zip(*rows, strict=False))
    signed = [any(cell.startswith("-") for cell in cells) for cells in columns]
    fractions = all(len(set(cells)) > 7 and not _is_sorted(cells) for cells in columns[1::2])
    if len(columns) % 2 == 0 and any(signed[::2]) and not any(signed[1::2]) and fractions:
        return [0]
    # Zeros in front are padding where every column has them, to one length.
    lengths = [{len(cell.lstrip("+-")) for cell in cells} for cells in columns]
    if all(len(each) == 1 for each in lengths) and not any(each == {1} for each in lengths[:-1:2]):
        return []
    return [at for at, row in enumerate(rows) if any(re.fullmatch(r"0\d+(?:[eE].*)?", each) for each in row)]


def _is_sorted(cells: Sequence[str]) -> bool:
    return list(cells) == sorted(cells, key=lambda each: (len(each), each))


def refuse_decimal_commas(
    sample: Sequence[tuple[int, Row]], named: int, lines: Sequence[str], name: str
) -> None:
    """`0,001,325,27` splits into more cells than the `named` ones, all of them whole numbers."""
    rows = [row[: filled_width(row)] for _, row in sample]
    if any(re.fullmatch(r"[+-]?\d*[.,]\d+(?:[eE].*)?", cell) for row in rows for cell in row):
        return
    suspect = [at for at, row in enumerate(rows) if len(row) > named] if named else _split_fractions(rows)
    above = lines[sample[0][0] - 2].strip() if sample[0][0] > 1 else ""
    one_name = max(map(len, rows)) == 2 and above and "," not in above
    if one_name and (suspect or not _is_sorted([row[0] for row in rows])):
        raise OneColumnError
    if suspect:
        line, row = sample[suspect[0]]
        place = f"{name}, line {line}" if line else name
        raise InputError(
            f"{place}: in {quoted(','.join(row))} a comma seems to be both separator and "
            "decimal mark, so the numbers cannot be told apart; export with decimal points, or with "
            "semicolons between cells",
            code=ErrorCode.AMBIGUOUS,
        )
