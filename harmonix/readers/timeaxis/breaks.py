"""Find where a column of stamps breaks: gaps, lost rows, resets and changes of rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Array, Bools, Floats, Ints
from harmonix.errors import InputError
from harmonix.readers.limits import MAX_SEGMENTS
from harmonix.readers.storage import Series
from harmonix.readers.timeaxis.fit import fit_line, signal_follows_stamps
from harmonix.readers.timeaxis.repair import Stamped

_SIDE = 16
_MARGIN = 1 << 13
_MAX_CHECKED = 500


@dataclass(frozen=True)
class _Habits:
    """How the steps of the whole column behave."""

    median_s: float
    longest_usual_s: float
    wild: bool
    """Steps of all sizes, as a simulator takes them."""
    on_grid: bool = False
    """Every step is a whole number of the shortest, however many rows are lost."""


def find_breaks(table: Stamped) -> list[int]:
    """Return the rows that do not follow on from the row before."""
    stamps = table.stamps
    if table.simulated:
        falls = [first + 1 + np.flatnonzero(np.diff(block) < 0) for first, block in stamps.blocks(overlap=1)]
        check_segment_count(sum(map(len, falls)), table.name)
        return [int(row) for rows in falls for row in rows]
    habits = _habits(stamps)
    breaks: list[int] = []
    for first, block in stamps.blocks(overlap=1):
        steps = np.diff(block)
        if steps.min() > 0 and max(steps.max(), habits.median_s) < 1.3 * min(steps.min(), habits.median_s):
            continue
        low = max(first - _MARGIN, 0)
        times_s = stamps.values(low, first + len(block) + _MARGIN)
        sure, slight = _irregular(times_s, habits)
        if not habits.wild:
            sure = np.union1d(sure, _slips(times_s, np.union1d(sure, slight)))
        routine = _routine(slight)
        if routine.any() and not signal_follows_stamps(table, first, first + len(block)):
            slight = slight[~routine]
        found = low + np.union1d(sure, slight)
        rows = found[(found > first) & (found < first + len(block))].tolist()
        breaks += [row for row in rows if len(rows) > _MAX_CHECKED or not _carries_on(table, row)]
        check_segment_count(len(breaks) + 1, table.name)
    return breaks


def _carries_on(table: Stamped, row: int) -> bool:
    """Whether noisy or rounded stamps go on along the same line after an apparent break."""
    stamps = table.stamps
    low, high = max(row - 256, 0), min(row + 256, len(stamps))
    before = row - low >= high - row
    line = fit_line(stamps, *((low, row) if before else (row, high)))
    other = np.arange(row, min(row + 64, high)) if before else np.arange(max(row - 64, low), row)
    due_s = line.start_s + (other - line.first) * line.step_s
    offsets_s = stamps.values(int(other[0]), int(other[-1]) + 1) - due_s
    if not (line.is_straight and abs(np.median(offsets_s)) < 0.4 * line.step_s):
        return False
    return not signal_follows_stamps(table, low, high)


def check_segment_count(count: int, name: str) -> None:
    if count > MAX_SEGMENTS:
        raise InputError(
            f"{name}: the time stamps break more than {MAX_SEGMENTS} times, which is the limit; "
            "if the rows are evenly spaced, give --rate"
        )


def _habits(stamps: Series) -> _Habits:
    sampled = []
    pairs = jumps = 0
    stride = len(stamps) // Series.BLOCK + 1
    for _, block in stamps.blocks(overlap=1):
        steps = np.diff(block)
        steps = steps[steps > 0]
        sampled.append(steps[::stride].copy())
        pairs += len(steps)
        jumps += int(((steps[1:] > 1.3 * steps[:-1]) | (steps[:-1] > 1.3 * steps[1:])).sum())
    steps = np.concatenate(sampled)
    if not steps.size:
        return _Habits(0.0, 0.0, wild=False)
    low, median, high, top = np.quantile(steps, [0.1, 0.5, 0.9, 0.99], method="lower")
    multiples = steps / low
    on_grid = (
        pairs == len(stamps) - 1
        and median < 1.05 * low
        and (np.abs(multiples - np.round(multiples)) < 0.05).all()
    )
    wild = high > 2.5 * low and jumps > 0.05 * pairs + 8 and not on_grid
    return _Habits(float(median), float(top), wild=bool(wild), on_grid=bool(on_grid))


def _routine(events: Ints) -> Bools:
    """Mark the events that recur evenly, as rounding makes them where the step is near the last digit."""
    routine = np.zeros(len(events), dtype=bool)
    spacing = np.diff(events)
    even = np.abs(np.diff(spacing)) <= 2 + 0.01 * spacing[1:]
    for shift in range(3):
        routine[shift : shift + len(even)] |= even
    routine &= routine.sum() >= 0.7 * len(events)
    return routine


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


def _irregular(times_s: Floats, habits: _Habits) -> tuple[Ints, Ints]:
    """Return the rows after sure breaks, and those after slight ones that rounding might explain."""
    changes = 1 + np.flatnonzero(np.diff(times_s))
    if not changes.size:
        return changes, changes
    jumps = times_s[changes] - times_s[changes - 1]
    runs = np.diff(changes, prepend=0)
    smallest = sliding_window_view(np.pad(np.abs(jumps), 4, "edge"), 9).min(axis=1)
    places = np.flatnonzero((jumps < 0) | (jumps > 1.35 * smallest) | (jumps > 3 * habits.median_s))
    sure, slight = _judge_jumps(jumps, runs, np.diff(changes, append=len(times_s)), places, habits)
    odd_runs = np.empty(0, np.int64) if habits.wild else _odd_runs(jumps, runs, changes)
    return changes[places[sure]], np.union1d(changes[places[slight]], odd_runs)


def _judge_jumps(
    jumps: Floats, runs: Ints, runs_after: Ints, places: Ints, habits: _Habits
) -> tuple[Bools, Bools]:
    jump = jumps[places]
    left, right = _sides(jumps, places)
    left_runs, right_runs = _sides(runs, places)
    usual = np.fmax(_ranked(left, 0.87), _ranked(right, 0.87))
    if habits.on_grid:
        usual = np.fmax(_ranked(left, 0.15), _ranked(right, 0.15))
    usual = np.where(usual > 0, usual, habits.median_s)
    steady = np.fmin(_ranked(left, 0.2), _ranked(right, 0.2)) > 0.7 * usual
    reset = jump < -3 * usual
    reset |= (jump < 0) & (np.minimum(runs, runs_after)[places] > 2)
    if habits.wild:
        beside = np.hstack([left[:, :3], right[:, :3]])
        between_bursts = (beside.max(axis=1) < 1.1 * beside.min(axis=1)) & (jump > 10 * beside[:, 0])
        giant = (jump > 3 * usual) & (jump > 10 * habits.longest_usual_s)
        return reset | giant | between_bursts, np.zeros(len(jump), bool)
    left_step, right_step = _mean_step(left, left_runs, usual), _mean_step(right, right_runs, usual)
    step = np.fmax(left_step, right_step)
    step = np.where(step > 0, step, usual)
    gap = (jump > 1.4 * usual) & (steady | (jump > 1.4 * habits.median_s))
    # Stamps of so many digits turn coarser at each power of ten: longer jumps, but more rows to each.
    longest_run = np.maximum(runs, runs_after)[places]
    turns_coarse = longest_run > 2 * np.fmin(_ranked(left_runs, 0.5), _ranked(right_runs, 0.5))
    gap &= ~(turns_coarse & (jump < (2 * longest_run + 2) * step))
    # A stamp that is merely late or early is made up for by its neighbours.
    lost = jump - runs[places] * step
    large = jump > 3 * usual
    for side, side_runs, side_step in ((left, left_runs, left_step), (right, right_runs, step)):
        remaining = lost[:, None] + np.cumsum(side - side_runs * side_step[:, None], axis=1)
        made_up = remaining < np.maximum(0.5 * step, 0.3 * lost)[:, None]
        gap &= ~(made_up[:, :4].any(axis=1) | (large & made_up.any(axis=1)))
    return reset | (gap & large), (gap & ~large) | ((jump < 0) & steady & ~reset)


def _slips(times_s: Floats, known: Ints) -> Ints:
    """Return where noisy stamps fall behind by a whole step for good, which no single jump shows."""
    span = 2 * _SIDE
    if len(times_s) < 8 * span:
        return known[:0]
    step_s = np.median(times_s[span:] - times_s[:-span]) / span
    means_s = np.convolve(times_s - times_s[0], np.full(span, 1 / span), "valid")
    behind_s = means_s[span:] - means_s[:-span] - span * step_s
    size_s = np.abs(behind_s)
    found = []
    least_s = max(0.7 * step_s, 12 * float(np.median(size_s)))
    peaks = 1 + np.flatnonzero(
        (size_s[1:-1] > np.maximum(size_s[:-2], least_s)) & (size_s[1:-1] >= size_s[2:])
    )
    for at in peaks[(peaks > span) & (peaks < len(size_s) - span - 1)][: 20 * _MAX_CHECKED]:
        alone = (
            size_s[at] == size_s[at - span : at + span].max()
            and size_s[[at - span, at + span]].max() < 0.4 * step_s
        )
        fine = (np.diff(times_s[at : at + 2 * span]) != 0).all()
        if alone and fine and np.abs(known - at - span).min(initial=3 * span) > 2 * span:
            found.append(at + span)
    return np.array(found, dtype=np.int64)


def _mean_step(side: Floats, runs: Floats, usual: Floats) -> Floats:
    ordinary = np.abs(side) <= 1.4 * usual[:, None]
    rows = np.where(ordinary, runs, 0).sum(axis=1)
    mean: Floats = np.where(ordinary, side, 0).sum(axis=1) / np.where(rows > 0, rows, np.nan)
    return mean


def _odd_runs(jumps: Floats, runs: Ints, changes: Ints) -> Ints:
    """Return the breaks about stamps that too many or too few rows share, amid steady neighbours."""
    places = 1 + np.flatnonzero(np.diff(runs))
    sides = np.hstack(_sides(np.r_[np.nan, runs[1:]], places))
    near = np.hstack([*_sides(jumps, places), jumps[places, None]])
    low, high, run = _ranked(sides, 0.15), _ranked(sides, 0.9), runs[places]
    even = (high - low <= 1) & (_ranked(near, 1.0) < 1.3 * _ranked(near, 0.0))
    repeated = even & (high == 1) & (run > 1)
    odd = even & (high > 1) & ((run < low - 1) | (run > high + 1))
    return np.concatenate([changes[places[repeated]] - 1, changes[places[odd]], changes[places[odd] - 1]])
