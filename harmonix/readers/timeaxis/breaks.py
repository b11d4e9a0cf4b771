"""Find where a column of timestamps breaks: gaps, lost rows, resets and changes of rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Array, Bools, Floats, Ints
from harmonix.errors import ErrorCode, InputError
from harmonix.readers.limits import MAX_SEGMENTS
from harmonix.readers.storage import SpooledSeries
from harmonix.readers.timeaxis.fit import fit_line, signal_follows_timestamps
from harmonix.readers.timeaxis.repair import TimedRows
from harmonix.settings import NAME_OF

_SIDE = 16
_MARGIN = 1 << 13
_MAX_CHECKED = 500
# The limits are the project's own choices, with their cases in tests/readers/test_time_axis.py.
# Steps within this ratio of each other are even.
_EVEN_RATIO = 1.3
# In usual steps: a jump that is examined, one that may be a lost row, and one that no rounding explains.
_SUSPECT_STEPS, _GAP_STEPS, _SURE_STEPS = 1.35, 1.4, 3.0
# Among a simulator's steps, a gap is this many times the long ones.
_WILD_GAP_STEPS = 10.0
# Steps are a simulator's if their ninth decile is this many times their first, and this share are jumps.
_WILD_RATIO, _WILD_SHARE = 2.5, 0.05
# In steps: timestamps this near their due time have lost no row, and a lasting lag of the second has.
_ON_TIME_STEPS, _SLIP_STEPS = 0.4, 0.7
# Slight breaks are rounding if this share of them recur evenly.
_PERIODIC_SHARE = 0.7


@dataclass(frozen=True)
class _StepStatistics:
    """How the steps of the whole column behave."""

    median_s: float
    longest_usual_s: float
    wild: bool
    """Steps of all sizes, as a simulator takes them."""
    on_grid: bool = False
    """Every step is a whole number of the shortest, however many rows are lost."""


def find_breaks(table: TimedRows) -> list[int]:
    """Return the rows that do not follow on from the row before."""
    timestamps = table.timestamps
    if table.simulated:
        falls = [
            first + 1 + np.flatnonzero(np.diff(block) < 0) for first, block in timestamps.blocks(overlap=1)
        ]
        check_segment_count(sum(map(len, falls)), table.name)
        return [int(row) for rows in falls for row in rows]
    statistics = _step_statistics(timestamps)
    breaks: list[int] = []
    for first, block in timestamps.blocks(overlap=1):
        steps = np.diff(block)
        shortest_s, longest_s = min(steps.min(), statistics.median_s), max(steps.max(), statistics.median_s)
        if shortest_s > 0 and longest_s < _EVEN_RATIO * shortest_s:
            continue
        low = max(first - _MARGIN, 0)
        times_s = timestamps.values(low, first + len(block) + _MARGIN)
        sure, slight = _irregular(times_s, statistics)
        if not statistics.wild:
            sure = np.union1d(sure, _slips(times_s, np.union1d(sure, slight)))
        periodic = recur_evenly(slight)
        if periodic.any() and not signal_follows_timestamps(table, first, first + len(block)):
            slight = slight[~periodic]
        found = low + np.union1d(sure, slight)
        rows = found[(found > first) & (found < first + len(block))].tolist()
        breaks += [row for row in rows if len(rows) > _MAX_CHECKED or not _carries_on(table, row)]
        check_segment_count(len(breaks) + 1, table.name)
    return breaks


def _carries_on(table: TimedRows, row: int) -> bool:
    """Whether noisy or rounded timestamps go on along the same line after an apparent break."""
    timestamps = table.timestamps
    low, high = max(row - 256, 0), min(row + 256, len(timestamps))
    before = row - low >= high - row
    fit = fit_line(timestamps, *((low, row) if before else (row, high)))
    other = np.arange(row, min(row + 64, high)) if before else np.arange(max(row - 64, low), row)
    due_s = fit.start_s + (other - fit.first) * fit.step_s
    offsets_s = timestamps.values(int(other[0]), int(other[-1]) + 1) - due_s
    if not (fit.is_straight and abs(np.median(offsets_s)) < _ON_TIME_STEPS * fit.step_s):
        return False
    return not signal_follows_timestamps(table, low, high)


def check_segment_count(count: int, name: str) -> None:
    if count > MAX_SEGMENTS:
        raise InputError(
            f"{name}: the timestamps break more than {MAX_SEGMENTS} times, which is the limit; "
            f"if the rows are evenly spaced, give {NAME_OF.rate}",
            code=ErrorCode.TOO_LARGE,
        )


def _step_statistics(timestamps: SpooledSeries) -> _StepStatistics:
    sampled = []
    pairs = jumps = 0
    stride = len(timestamps) // SpooledSeries.BLOCK + 1
    for _, block in timestamps.blocks(overlap=1):
        steps = np.diff(block)
        steps = steps[steps > 0]
        sampled.append(steps[::stride].copy())
        pairs += len(steps)
        jumps += int(((steps[1:] > _EVEN_RATIO * steps[:-1]) | (steps[:-1] > _EVEN_RATIO * steps[1:])).sum())
    steps = np.concatenate(sampled)
    if not steps.size:
        return _StepStatistics(0.0, 0.0, wild=False)
    low, median, high, top = np.quantile(steps, [0.1, 0.5, 0.9, 0.99], method="lower")
    multiples = steps / low
    on_grid = (
        pairs == len(timestamps) - 1
        and median < 1.05 * low
        and (np.abs(multiples - np.round(multiples)) < 0.05).all()
    )
    wild = high > _WILD_RATIO * low and jumps > _WILD_SHARE * pairs + 8 and not on_grid
    return _StepStatistics(float(median), float(top), wild=bool(wild), on_grid=bool(on_grid))


def recur_evenly(events: Ints) -> Bools:
    """Mark the events that recur evenly, as rounding makes them where the step is near the last digit."""
    periodic = np.zeros(len(events), dtype=bool)
    spacing = np.diff(events)
    even = np.abs(np.diff(spacing)) <= 2 + 0.01 * spacing[1:]
    for shift in range(3):
        periodic[shift : shift + len(even)] |= even
    periodic &= periodic.sum() >= _PERIODIC_SHARE * len(events)
    return periodic


def _sides(values: Array, places: Ints) -> tuple[Floats, Floats]:
    """Return the values before and after each place, nearest first, NaN past the ends."""
    around = sliding_window_view(np.pad(values.astype(float), _SIDE, constant_values=np.nan), 2 * _SIDE + 1)
    chosen = around[places]
    return chosen[:, _SIDE - 1 :: -1], chosen[:, _SIDE + 1 :]


def _ranked(side: Floats, share: float) -> Floats:
    """Return each row's quantile, ignoring NaN; NaN where it has fewer than three values."""
    count = np.isfinite(side).sum(axis=1)
    picked = np.sort(side, axis=1)[np.arange(len(side)), (np.maximum(count - 1, 0) * share).astype(int)]
    return np.where(count >= 3, picked, np.nan)


def _irregular(times_s: Floats, statistics: _StepStatistics) -> tuple[Ints, Ints]:
    """Return the rows after sure breaks, and those after slight ones that rounding might explain."""
    changes = 1 + np.flatnonzero(np.diff(times_s))
    if not changes.size:
        return changes, changes
    jumps = times_s[changes] - times_s[changes - 1]
    runs = np.diff(changes, prepend=0)
    smallest = sliding_window_view(np.pad(np.abs(jumps), 4, "edge"), 9).min(axis=1)
    places = np.flatnonzero(
        (jumps < 0) | (jumps > _SUSPECT_STEPS * smallest) | (jumps > _SURE_STEPS * statistics.median_s)
    )
    sure, slight = _judge_jumps(jumps, runs, np.diff(changes, append=len(times_s)), places, statistics)
    odd_runs = np.empty(0, np.int64) if statistics.wild else _odd_runs(jumps, runs, changes)
    return changes[places[sure]], np.union1d(changes[places[slight]], odd_runs)


def _judge_jumps(
    jumps: Floats, runs: Ints, runs_after: Ints, places: Ints, statistics: _StepStatistics
) -> tuple[Bools, Bools]:
    jump = jumps[places]
    left, right = _sides(jumps, places)
    left_runs, right_runs = _sides(runs, places)
    usual = np.fmax(_ranked(left, 0.87), _ranked(right, 0.87))
    if statistics.on_grid:
        usual = np.fmax(_ranked(left, 0.15), _ranked(right, 0.15))
    usual = np.where(usual > 0, usual, statistics.median_s)
    steady = np.fmin(_ranked(left, 0.2), _ranked(right, 0.2)) > 0.7 * usual
    reset = jump < -_SURE_STEPS * usual
    reset |= (jump < 0) & (np.minimum(runs, runs_after)[places] > 2)
    if statistics.wild:
        beside = np.hstack([left[:, :3], right[:, :3]])
        even_beside = beside.max(axis=1) < 1.1 * beside.min(axis=1)
        between_bursts = even_beside & (jump > _WILD_GAP_STEPS * beside[:, 0])
        giant = (jump > _SURE_STEPS * usual) & (jump > _WILD_GAP_STEPS * statistics.longest_usual_s)
        return reset | giant | between_bursts, np.zeros(len(jump), bool)
    left_step, right_step = _mean_step(left, left_runs, usual), _mean_step(right, right_runs, usual)
    step = np.fmax(left_step, right_step)
    step = np.where(step > 0, step, usual)
    gap = (jump > _GAP_STEPS * usual) & (steady | (jump > _GAP_STEPS * statistics.median_s))
    # Timestamps of so many digits turn coarser at each power of ten: longer jumps, but more rows to each.
    longest_run = np.maximum(runs, runs_after)[places]
    turns_coarse = longest_run > 2 * np.fmin(_ranked(left_runs, 0.5), _ranked(right_runs, 0.5))
    gap &= ~(turns_coarse & (jump < (2 * longest_run + 2) * step))
    # A timestamp that is merely late or early is made up for by its neighbours.
    lost = jump - runs[places] * step
    large = jump > _SURE_STEPS * usual
    for side, side_runs, side_step in ((left, left_runs, left_step), (right, right_runs, step)):
        remaining = lost[:, None] + np.cumsum(side - side_runs * side_step[:, None], axis=1)
        made_up = remaining < np.maximum(0.5 * step, 0.3 * lost)[:, None]
        gap &= ~(made_up[:, :4].any(axis=1) | (large & made_up.any(axis=1)))
    return reset | (gap & large), (gap & ~large) | ((jump < 0) & steady & ~reset)


def _slips(times_s: Floats, known: Ints) -> Ints:
    """Return where noisy timestamps fall behind by a whole step for good, which no single jump shows."""
    span = 2 * _SIDE
    if len(times_s) < 8 * span:
        return known[:0]
    step_s = np.median(times_s[span:] - times_s[:-span]) / span
    means_s = np.convolve(times_s - times_s[0], np.full(span, 1 / span), "valid")
    behind_s = means_s[span:] - means_s[:-span] - span * step_s
    size_s = np.abs(behind_s)
    found = []
    min_s = max(_SLIP_STEPS * step_s, 12 * float(np.median(size_s)))
    peaks = 1 + np.flatnonzero((size_s[1:-1] > np.maximum(size_s[:-2], min_s)) & (size_s[1:-1] >= size_s[2:]))
    for at in peaks[(peaks > span) & (peaks < len(size_s) - span - 1)][: 20 * _MAX_CHECKED]:
        alone = (
            size_s[at] == size_s[at - span : at + span].max()
            and size_s[[at - span, at + span]].max() < _ON_TIME_STEPS * step_s
        )
        fine = (np.diff(times_s[at : at + 2 * span]) != 0).all()
        if alone and fine and np.abs(known - at - span).min(initial=3 * span) > 2 * span:
            found.append(at + span)
    return np.array(found, dtype=np.int64)


def _mean_step(side: Floats, runs: Floats, usual: Floats) -> Floats:
    ordinary = np.abs(side) <= _GAP_STEPS * usual[:, None]
    rows = np.where(ordinary, runs, 0).sum(axis=1)
    mean: Floats = np.where(ordinary, side, 0).sum(axis=1) / np.where(rows > 0, rows, np.nan)
    return mean


def _odd_runs(jumps: Floats, runs: Ints, changes: Ints) -> Ints:
    """Return the breaks about timestamps that too many or too few rows share, amid steady neighbours."""
    places = 1 + np.flatnonzero(np.diff(runs))
    sides = np.hstack(_sides(np.r_[np.nan, runs[1:]], places))
    near = np.hstack([*_sides(jumps, places), jumps[places, None]])
    low, high, run = _ranked(sides, 0.15), _ranked(sides, 0.9), runs[places]
    even = (high - low <= 1) & (_ranked(near, 1.0) < _EVEN_RATIO * _ranked(near, 0.0))
    repeated = even & (high == 1) & (run > 1)
    odd = even & (high > 1) & ((run < low - 1) | (run > high + 1))
    return np.concatenate([changes[places[repeated]] - 1, changes[places[odd]], changes[places[odd] - 1]])
