"""What `harmonix info` says of a meter's log: how each column was understood."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
from rich.console import RenderableType

from harmonix.cli.views import layout
from harmonix.formatting import capitalised, clock_text, counted, listed, printable
from harmonix.logs import NOT_UNDERSTOOD, UNBALANCES, Log, LoggedColumn, Measure

# `--format json` lists them all.
_MAX_NAMED = 40


def log_facts(log: Log) -> dict[str, Any]:
    flags = [x for x in log.columns if x.meaning and x.meaning.measure == Measure.FLAG and not x.unused]
    stamps_s = np.unique(
        np.concatenate([np.empty(0), *{id(x.stamps_s): x.stamps_s for x in log.columns}.values()])
    )
    first, last = (
        (f"{clock_text(x).replace(' ', 'T')}Z" for x in stamps_s[[0, -1]]) if len(stamps_s) else (None, None)
    )
    return {
        "rows": len(stamps_s),
        "first_stamp": first,
        "last_stamp": last,
        "stamps_at": log.stamps_at,
        "intervals": log.intervals,
        "flagged_rows": len({x for each in flags for x in each.stamps_s[each.values > 0].tolist()})
        if flags
        else None,
        "columns": list(map(_column_facts, log.columns)),
    }


def _column_facts(column: LoggedColumn) -> dict[str, Any]:
    meaning = column.meaning
    has_channel = meaning and meaning.side and meaning.measure not in UNBALANCES
    return {
        "heading": column.heading,
        "quantity": meaning and meaning.quantity,
        "phase": meaning and meaning.phase,
        "order": meaning and meaning.order,
        "statistic": meaning and meaning.statistic,
        "unit": meaning and meaning.unit,
        "channel": meaning.channel if meaning and has_channel else None,
        "count": None if column.unused else int(np.isfinite(column.values).sum()),
        "unused": column.unused or None,
    }


def log_summary(log: Log, facts: dict[str, Any]) -> Iterator[RenderableType]:
    flagged = facts["flagged_rows"]
    flags = "no flags" if flagged is None else f"{flagged:,} flagged"
    used = [each for each in log.columns if not each.unused]
    yield layout.heading(counted(len(used), "logged column"), f"{counted(facts['rows'], 'row')}, {flags}")
    yield from _table(used, with_reason=False)
    yield layout.note(f"{capitalised(log.stamps_note)}.")
    if unused := [each for each in log.columns if each.unused not in ("", NOT_UNDERSTOOD)]:
        yield layout.heading(f"{len(unused):,} not used")
        yield from _table(unused, with_reason=True)
    if unknown := [each.heading for each in log.columns if each.unused == NOT_UNDERSTOOD]:
        yield layout.heading(f"{len(unknown):,} not understood")
        yield layout.note(listed(unknown, _MAX_NAMED), "")
        yield layout.note("The table [columns] of --config says what a column holds.")


def _table(columns: list[LoggedColumn], *, with_reason: bool) -> Iterator[RenderableType]:
    """The orders of a spectrum share a row."""

    def kind(column: LoggedColumn) -> tuple[object, ...]:
        meaning = column.meaning
        if meaning is None or meaning.order is None:
            return (column,)
        return meaning.channel, meaning.measure, meaning.statistic, meaning.unit, column.unused

    firsts: dict[tuple[object, ...], int] = {}
    ordered = sorted(columns, key=lambda each: firsts.setdefault(kind(each), len(firsts)))
    table = layout.plain_table("heading", "holds", "phase", "why not" if with_reason else "unit")
    for _, members in groupby(ordered, kind):
        first, *others = members
        meaning = first.meaning
        orders = sorted(
            x.meaning.order for x in (first, *others) if x.meaning and x.meaning.order is not None
        )
        words = [meaning.label, "" if meaning.statistic == "avg" else meaning.statistic] if meaning else []
        words += [f"{orders[0]} to {orders[-1]}" if others else str(orders[0])] if orders else []
        table.add_row(
            printable(first.heading) + (f" and {len(others)} more" if others else ""),
            " ".join(filter(None, words)),
            (meaning and meaning.phase) or "",
            printable(first.unused) if with_reason else (meaning.unit if meaning else ""),
        )
    if columns:
        yield table
