"""From the columns of one file, or of several with the same stamps, to a `Log`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from harmonix.arrays import Bools, Floats
from harmonix.formatting import listed
from harmonix.logs import (
    FLICKER,
    PLT_S,
    PST_S,
    SPECTRA,
    Log,
    LogFile,
    LoggedColumn,
    LoggedSeries,
    Measure,
    StampPlace,
)
from harmonix.readers.logged.screening import AMBIGUOUS, screened
from harmonix.readers.logged.stamps import plt_lag, stamp_place, steps_of
from harmonix.readers.logged.units import Units
from harmonix.readers.logged.zeros import without_zeros
from harmonix.settings import NAME_OF

_INSIDE_S = 1e-2
_Rows = tuple[float, Bools | slice, Floats, Bools | None]
"""A step, the rows that have it, their starts and their flags."""


def settle_log(files: Sequence[LogFile], lenders: Sequence[LogFile] = ()) -> Log:
    """`lenders` are other inputs, which tell the units, the flags and the fundamental."""
    notes = [note for each in files for note in each.notes]
    own = [column for each in files for column in each.columns]
    columns = screened(
        [*own, *(column for each in lenders for column in each.columns if _is_lent(column, own))]
    )
    if doubled := [repr(each.heading) for each in columns[: len(own)] if each.unused == AMBIGUOUS]:
        notes.append(
            f"{listed(doubled, 3)}: left out, since several columns have one meaning; say what each "
            f"holds, or "
            f'"ignore" all but one, in {NAME_OF.columns}'
        )
    if any(
        x.meaning and x.meaning.measure in SPECTRA and (x.values < 0).any() for x in columns if not x.unused
    ):
        notes.append("harmonics are logged with signs, which are dropped; signed averages may be too low")
    notes += [
        f'{each.heading!r} flags most rows; if its marks are no events, "ignore" it in {NAME_OF.columns}'
        for each in columns[: len(own)]
        if each.meaning
        and each.meaning.measure == Measure.FLAG
        and not each.unused
        and each.values.mean() > 0.5
    ]
    with np.errstate(all="ignore"):
        columns = without_zeros(columns, notes.append)
        settled = Units((each for each in columns if not each.unused), notes.append).settled
        columns = [settled.get(each, each) for each in columns]
        lag = plt_lag(columns)
    stamps_at, evidence = stamp_place([each.stamps_at for each in (*files, *lenders)], lag)
    intervals = _Intervals(columns, stamps_at, lag and lag[0])
    series = [
        replace(each, is_lent=at >= len(own))
        for at, column in enumerate(columns)
        if not column.unused
        for each in intervals.series_of(column)
    ]
    return Log(
        files=tuple(files),
        columns=tuple(columns[: len(own)]),
        series=tuple(series),
        stamps_at=stamps_at,
        stamps_evidence=evidence,
        notes=tuple(dict.fromkeys(notes)),
    )


def _is_lent(column: LoggedColumn, own: list[LoggedColumn]) -> bool:
    meaning = column.meaning
    if meaning is None or column.unused:
        return False
    telling = (Measure.RMS, Measure.THD, Measure.FLAG, Measure.PST, Measure.PLT)
    held = (each.meaning.identity for each in own if each.meaning and not each.unused)
    return meaning.measure == Measure.FLAG or (meaning.measure in telling and meaning.identity not in held)


class _Intervals:
    """Places the values of a log's columns in time, and flags them."""

    def __init__(self, columns: Sequence[LoggedColumn], stamps_at: StampPlace, plt_lag: int | None) -> None:
        self._stamps_at, self._plt_lag = stamps_at, plt_lag
        self._grids: dict[tuple[object, ...], list[_Rows]] = {}
        plts = [
            x.stamps_s[x.values >= 0]
            for x in columns
            if x.meaning and x.meaning.measure == Measure.PLT and not x.unused
        ]
        self._plt_stamps_s = np.concatenate([np.empty(0), *plts])
        by_table: defaultdict[int, list[LoggedColumn]] = defaultdict(list)
        for each in columns:
            if each.meaning and each.meaning.measure == Measure.FLAG and not each.unused:
                by_table[id(each.stamps_s)].append(each)
        self._flags = [
            (*self._spans_s(own[0].stamps_s, PST_S), np.any([each.values > 0 for each in own], axis=0))
            for own in by_table.values()
        ]

    def _spans_s(self, stamps_s: Floats, lone_step_s: float) -> tuple[Floats, Floats]:
        steps_s = steps_of(stamps_s, self._stamps_at, lone_step_s)
        return (stamps_s - steps_s if self._stamps_at == "end" else stamps_s), steps_s

    def series_of(self, column: LoggedColumn) -> Iterator[LoggedSeries]:
        meaning, known = column.meaning, np.isfinite(column.values)
        if meaning is None or meaning.measure == Measure.FLAG or not known.any():
            return
        flicker = meaning.measure if meaning.measure in FLICKER else None
        key = id(column.stamps_s), np.packbits(known).tobytes(), flicker
        if key not in self._grids:
            self._grids[key] = list(self._grid(column.stamps_s, known, flicker))
        for step_s, rows, starts_s, flagged in self._grids[key]:
            yield LoggedSeries(
                meaning=meaning,
                source=column.source,
                step_s=step_s,
                starts_s=starts_s,
                values=column.values[rows],
                flagged=flagged,
            )

    def _grid(self, stamps_s: Floats, known: Bools, flicker: Measure | None) -> Iterator[_Rows]:
        is_plt = flicker == Measure.PLT
        starts_s, steps_s = np.zeros((2, len(known)))
        # A column with a few values is a meter's whose other rows are missing, not one of a longer step.
        timed = known if known.sum() > 2 or is_plt else np.ones(len(known), np.bool_)
        starts_s[timed], steps_s[timed] = self._spans_s(stamps_s[timed], PLT_S if is_plt else PST_S)
        if is_plt:
            known, starts_s = self._plt_rows(stamps_s, known, starts_s + steps_s, steps_s)
            steps_s[:] = PLT_S
        for step_s in np.unique(steps_s[known]).tolist():
            mask = known & (steps_s == step_s)
            rows = slice(None) if mask.all() else mask
            yield step_s, rows, starts_s[rows], self._flagged(stamps_s[rows], flicker)

    def _plt_rows(
        self, stamps_s: Floats, known: Bools, ends_s: Floats, steps_s: Floats
    ) -> tuple[Bools, Floats]:
        """A Plt covers 2 h. Of one that slides or is held in every row, the value at each 2 h is taken."""
        if steps_s[known].min() < PLT_S:
            on_tick = known & ((ends_s - ends_s[known][0] % PST_S) % PLT_S == 0)
            return on_tick, ends_s - PLT_S
        if self._plt_lag is not None:
            return known, stamps_s - PST_S * (self._plt_lag + (self._stamps_at == "end"))
        if self._stamps_at == "end" or len(known) == known.sum():
            return known, ends_s - steps_s if self._stamps_at == "start" else stamps_s - PLT_S
        # Among rows that are stamped at their start, it stands in the last of its twelve, or else in the
        # first.
        return known, np.where(stamps_s % 1800 == 1800 - PST_S, stamps_s + PST_S - PLT_S, stamps_s)

    def _flagged(self, stamps_s: Floats, flicker: Measure | None) -> Bools | None:
        """By the row of flags that each stamp lies in. None if most have no such row."""
        inside_s = stamps_s + (_INSIDE_S if self._stamps_at == "start" else -_INSIDE_S)
        flagged, cleared = np.zeros((2, len(stamps_s)), np.bool_)
        for starts_s, steps_s, marks in self._flags:
            rows = starts_s.searchsorted(inside_s) - 1
            within = (rows >= 0) & (inside_s < (starts_s + steps_s)[rows])
            flagged |= within & marks[rows]
            cleared |= within & ~marks[rows]
        told = flagged | cleared
        if flicker is None:
            # A file with Plt marks its row for an event of the last 2 h, which the other files leave clear.
            flagged &= ~(cleared & np.isin(stamps_s, self._plt_stamps_s))
        return flagged if 2 * told.sum() > len(told) or flagged.any() else None
