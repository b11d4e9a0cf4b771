"""Which row of which table each logged series belongs to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harmonix.analyses.meter.logged.grids import Grid
from harmonix.channels.phase_sets import LINES, PHASES
from harmonix.logs import FLICKER, POWER_FACTORS, POWERS, UNBALANCES, Log, LoggedSeries, Meaning, Measure

_FIGURES = {
    **{Measure.THD: "thd_pct", Measure.THD_OF_RMS: "thd_of_rms_pct", Measure.TDD: "tdd_pct"},
    **{Measure.HARMONIC: "level_pct", Measure.INTERHARMONIC: "interharmonic_pct"},
    **{Measure.ZERO_SEQUENCE: "zero_sequence_pct", Measure.FREQUENCY: "frequency_hz"},
    **dict(zip(POWERS, ("active_w", "reactive_var", "apparent_va"), strict=True)),
}
_ABSOLUTE = {
    Measure.HARMONIC: "subgroup_rms",
    Measure.INTERHARMONIC: "interharmonic_rms",
    Measure.THD: "distortion_rms",
}


class Subject(NamedTuple):
    table: str
    """`intervals`, which stands for `harmonics` too, `flicker` or `power`."""
    channel: str
    side: str = ""
    phase: str | None = None
    voltages: str | None = None


def by_subject(log: Log) -> dict[Subject, list[LoggedSeries]]:
    """Frequency goes with the first voltage."""
    subjects: defaultdict[Subject, list[LoggedSeries]] = defaultdict(list)
    for each in sorted(log.series, key=lambda each: each.is_lent):
        subject = _subject(log, each.meaning)
        if not each.is_lent or (subject in subjects and each.meaning.measure == Measure.RMS):
            subjects[subject].append(each)
    places = {each.channel: at for at, each in enumerate(log.carriers)}
    return dict(
        sorted(subjects.items(), key=lambda pair: (places.get(pair[0].channel, 0), pair[0].phase or ""))
    )


def _subject(log: Log, meaning: Meaning) -> Subject:
    if meaning.measure == Measure.FREQUENCY:
        meaning = log.carriers[0]
    elif meaning.measure in FLICKER:
        return Subject("flicker", meaning.channel, "voltage", meaning.phase)
    elif meaning.measure in (*POWERS, *POWER_FACTORS, *UNBALANCES):
        return _power_point(meaning, log.carriers)
    return Subject("intervals", meaning.channel, meaning.side, meaning.phase)


def _power_point(meaning: Meaning, known: list[Meaning]) -> Subject:
    def names(side: str, phases: Sequence[str]) -> list[str]:
        return [replace(meaning, side=side, phase=each).channel for each in phases]

    held = {each.channel for each in known}
    if meaning.phase:
        voltages, currents = names("voltage", [meaning.phase]), names("current", [meaning.phase])
    else:
        sets = names("voltage", PHASES), names("voltage", LINES), names("voltage", [""])
        voltages = next((each for each in sets if held.intersection(each)), sets[0])
        currents = [each for each in names("current", [*PHASES, ""]) if each in held]
    return Subject(
        "power", ", ".join([*voltages, *currents]), "", meaning.phase or "total", ", ".join(voltages)
    )


def grids_of(series: Sequence[LoggedSeries], first_s: float, stop_s: float) -> dict[float, Grid]:
    """One subject's values that start in a span, by their step."""
    parts: defaultdict[float, list[tuple[LoggedSeries, slice]]] = defaultdict(list)
    # Most series share their times.
    times = {id(each.starts_s): each.starts_s for each in series}
    rows_of = {key: slice(*each.searchsorted([first_s, stop_s]).tolist()) for key, each in times.items()}
    for each in series:
        rows = rows_of[id(each.starts_s)]
        if rows.stop > rows.start:
            parts[each.step_s].append((each, rows))
    grids = {}
    for step_s, own in sorted(parts.items()):
        starts = {id(each.starts_s): each.starts_s[rows] for each, rows in own if not each.is_lent}
        if not starts:
            continue
        grid = grids[step_s] = Grid.empty(np.unique(np.concatenate(list(starts.values()))), step_s)
        for each, rows in own:
            _enter(grid, each, rows)
    return grids


def _enter(grid: Grid, series: LoggedSeries, rows: slice) -> None:
    meaning, starts_s, values = series.meaning, series.starts_s[rows], series.values[rows]
    if series.is_lent:
        _, own, lent = np.intersect1d(grid.starts_s, starts_s, assume_unique=True, return_indices=True)
        grid["lent_rms"][own] = values[lent]
        return
    places = slice(None) if len(starts_s) == len(grid) else grid.starts_s.searchsorted(starts_s)
    name = _FIGURES.get(meaning.measure, str(meaning.measure))
    if meaning.measure == Measure.UNBALANCE:
        name = f"{meaning.side}_unbalance_pct"
    elif meaning.unit in ("V", "A"):
        name = _ABSOLUTE.get(meaning.measure, name)
    target = grid[name if meaning.statistic == "avg" else f"{meaning.statistic}_{name}"]
    (target if meaning.order is None else target[:, meaning.order - 1])[places] = values
    if series.flagged is not None:
        grid.flagged[places] |= series.flagged[rows]
