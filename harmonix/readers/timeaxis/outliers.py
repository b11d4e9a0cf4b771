"""Runs of rows whose clock was far off for a while, as when a recorder loses its time signal."""

from __future__ import annotations

import math

import numpy as np

from harmonix.readers.storage import SpooledSeries

# The limits are the project's own choices, with their cases in tests/readers/test_time_repairs.py.
# A run is astray if the clock leaves and comes back by this many times the run's own length.
_FAR_OFF = 4
# At either end of a table, a run is astray if it lies ten years from the rest: its clock was not set.
_UNSET_CLOCK_S = 10 * 365 * 86400.0
# In steps: the time that goes on after a run has lost no row.
_IN_STEP = 0.5
_MAX_JUMPS = 2000


def find_outliers(timestamps: SpooledSeries) -> list[tuple[int, int, bool]]:
    """Return each run's first row, its end, and whether its neighbours can time it."""
    count = len(timestamps)
    steps = np.diff(timestamps.values(0, SpooledSeries.BLOCK))
    rising = steps[steps > 0]
    if count < 8 or not rising.size:
        return []
    tick_s = float(np.median(rising))
    # Where rows share timestamps throughout, they count towards the step; a stuck clock's do not.
    usual = steps if 2 * len(rising) < len(steps) else rising
    step_s = float(usual[np.abs(usual) < 1.5 * tick_s].mean())
    jumps: list[int] = []
    for first, block in timestamps.blocks(overlap=1):
        jumps += (first + 1 + np.flatnonzero(np.abs(np.diff(block)) > 2 * _FAR_OFF * tick_s)).tolist()
        if len(jumps) > _MAX_JUMPS:
            return []
    sizes_s = [timestamps[row] - timestamps[row - 1] for row in jumps]
    outliers = []
    at = 0
    while at < len(jumps):
        first, stop = jumps[at], jumps[at + 1] if at + 1 < len(jumps) else count
        away_s, back_s = sizes_s[at], sizes_s[at + 1] if stop < count else math.nan
        due_s = (stop - first + 1) * step_s
        passed_s = timestamps[stop] - timestamps[first - 1] if stop < count else math.nan
        off_s = min(abs(away_s), abs(back_s))
        if away_s * back_s < 0 and passed_s > 0 and _FAR_OFF * max(due_s, passed_s) < off_s:
            outliers.append((first, stop, abs(passed_s - due_s) < _IN_STEP * tick_s))
            at += 1
        elif abs(away_s) > _UNSET_CLOCK_S and at == 0 and 2 * first < count:
            outliers.append((0, first, True))
        elif abs(away_s) > _UNSET_CLOCK_S and stop == count and 2 * first > count:
            outliers.append((first, count, True))
        at += 1
    return outliers
