"""The table `levels`: half-cycle values, kept as runs, so that events can be sought again without samples."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from harmonix.analyses.meter.half_cycles import CycleValues
from harmonix.arrays import Bools, Floats, Ints
from harmonix.compiled import kernel
from harmonix.tables import Rows

# A run's values lie within this share of the channel's level, or while it is brief within the wider share.
# The project's own choices: a fluctuating supply then costs a few rows a second, and a steady one six a
# minute. tests/analyses/meter/test_joining.py holds that events come out the same.
_BAND, _BRIEF_BAND = 0.01, 0.03
_BRIEF_S, _MAX_RUN_S = 0.5, 10.0
_RUNS_AT_ONCE = 4096
_EXPANDED_S = 600.0

# The columns of an array of runs.
CHANNEL, START_S, END_S, COUNT, SUM, MIN, MAX = range(7)


class RunGatherer:
    """`scales` holds each channel's level. A run also ends where an event begins or ends."""

    def __init__(self, scales: Floats) -> None:
        self._scales = scales
        self._open = np.zeros((len(scales), MAX + 1))
        self._open[:, CHANNEL] = range(len(scales))
        self._closed: list[Floats] = []

    def add(self, values: CycleValues, turning: Bools) -> None:
        closed = _gather(values.times_s, values.channels, values.rms, turning, self._scales, self._open)
        if len(closed):
            self._closed.append(closed)

    def finish(self) -> None:
        """At the end of a span."""
        self._closed.append(self._open[self._open[:, COUNT] > 0])
        self._open[:, COUNT] = 0

    def take(self, *, is_last: bool) -> Floats | None:
        """The runs that have ended, once there are enough for a batch."""
        if sum(map(len, self._closed)) < (1 if is_last else _RUNS_AT_ONCE):
            return None
        closed, self._closed = self._closed, []
        return np.concatenate(closed)


def expanded(
    levels: Rows, names: Sequence[str], first_s: float, last_s: float, *, as_slopes: bool = False
) -> Iterator[CycleValues]:
    """The values from `first_s` to `last_s` again, in batches: each run's mean, and its extremes once.

    These stand in its middle, or with `as_slopes` at its ends, as on the way from one neighbour to the other.
    """
    numbers = {name: index for index, name in enumerate(names)}
    for low_s in np.arange(first_s, last_s, _EXPANDED_S):
        high_s = min(low_s + _EXPANDED_S, last_s)
        runs = levels.take((levels["end_s"] >= low_s) & (levels["start_s"] < high_s))
        counts = runs["half_cycles"].astype(np.int64)
        of = np.repeat(np.arange(len(runs)), counts)
        firsts = counts.cumsum() - counts
        steps_s = (runs["end_s"] - runs["start_s"]) / np.maximum(counts - 1, 1)
        times_s = runs["start_s"][of] + (np.arange(len(of)) - firsts[of]) * steps_s[of]
        rms = runs["rms"][of]
        channels = np.array([numbers[name] for name in runs["channel"]], np.int64)
        highest, lowest = counts // 2, np.maximum(counts // 2 - 1, 0)
        if as_slopes:
            highest = np.where(_is_rising(runs, channels), counts - 1, 0)
            lowest = counts - 1 - highest
        rms[firsts + highest], rms[firsts + lowest] = runs["max_rms"], runs["min_rms"]
        values = CycleValues.in_order(times_s, channels[of], rms)
        yield values[(values.times_s >= low_s) & (values.times_s < high_s)]


def _is_rising(runs: Rows, channels: Ints) -> Bools:
    """Whether the run after each is higher than the run before it."""
    order = np.lexsort((runs["start_s"], channels))
    steps = np.where(np.diff(channels[order]) == 0, np.diff(runs["rms"][order]), 0.0)
    rising = np.empty(len(order), np.bool_)
    rising[order] = np.append(steps, 0.0) + np.append(0.0, steps) > 0
    return rising


def sampled(levels: Rows, name: str, times_s: Floats) -> Floats:
    """A channel's level at some times; NaN if it has none."""
    runs = levels.take(levels["channel"] == name)
    if not len(runs):
        return np.full(len(times_s), np.nan)
    runs = runs.take(np.argsort(runs["start_s"]))
    return np.asarray(runs["rms"][(runs["start_s"].searchsorted(times_s, side="right") - 1).clip(min=0)])


@kernel
def _gather(
    times_s: Floats, channels: Ints, rms: Floats, turning: Bools, scales: Floats, runs: Floats
) -> Floats:
    """Add the values to each channel's open run in `runs`, and return the runs that they close."""
    closed, count = np.empty((len(rms) + len(runs), runs.shape[1])), 0
    for index in range(len(rms)):
        channel, value, time_s = channels[index], rms[index], times_s[index]
        run = runs[channel]
        age_s = time_s - run[START_S]
        band = (_BRIEF_BAND if age_s < _BRIEF_S else _BAND) * max(scales[channel], run[MAX])
        if np.isnan(value) or np.isnan(run[SUM]):
            fits = np.isnan(value) and np.isnan(run[SUM])
        else:
            fits = max(run[MAX], value) - min(run[MIN], value) <= band
        if turning[index]:
            for other in range(len(runs)):
                count = _close(runs[other], closed, count)
        elif not fits or age_s > _MAX_RUN_S:
            count = _close(run, closed, count)
        if run[COUNT] == 0:
            run[START_S], run[SUM], run[MIN], run[MAX] = time_s, 0.0, value, value
        run[END_S], run[MIN], run[MAX] = time_s, min(run[MIN], value), max(run[MAX], value)
        run[COUNT] += 1
        run[SUM] += value
        if turning[index]:
            count = _close(run, closed, count)
    return closed[:count].copy()


@kernel
def _close(run: Floats, closed: Floats, count: int) -> int:
    if run[COUNT] == 0:
        return count
    for column in range(len(run)):
        closed[count, column] = run[column]
    run[COUNT] = 0
    return count + 1
