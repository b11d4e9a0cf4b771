"""Find where the timestamps go from one steady rate to a clearly different one."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from harmonix.readers.storage import SpooledSeries
from harmonix.readers.timeaxis.fit import TimeFit, fit_line

_MAX_PARTS = 2000
# The limits are the project's own choices, with their cases in tests/readers/test_time_axis.py.
# A part with fewer rows proves no rate of its own.
_MIN_ROWS = 5
# Rates that differ by less than this ratio are one that drifts.
_MIN_RATE_RATIO = 1.15


def split_by_rate(timestamps: SpooledSeries, whole: TimeFit) -> list[TimeFit]:
    """Return a fit for each rate, or `whole` alone if a few steady rates do not explain it."""
    if whole.is_straight or whole.spread_s < (_MIN_RATE_RATIO - 1) * whole.step_s:
        return [whole]
    parts: list[TimeFit] = []
    todo = [whole]
    fragments = 0
    while todo:
        fit = todo.pop()
        if _is_steady(fit):
            parts.append(fit)
            fragments += 1 if fit.stop - fit.first < _MIN_ROWS else -1
            if fragments > 4 or len(parts) > min(_MAX_PARTS, (whole.stop - whole.first) / 20):
                return [whole]
        else:
            corner = _corner(timestamps, fit)
            todo += [fit_line(timestamps, corner, fit.stop), fit_line(timestamps, fit.first, corner)]
    corners = [after.first for before, after in pairwise(parts) if not _alike(before, after)]
    parts = [fit_line(timestamps, *span) for span in pairwise([whole.first, *corners, whole.stop])]
    # A few coarse timestamps fit any rate.
    proven = all(
        not each.coarse or (each.stop - each.first) * each.step_s > 12 * each.longest_s for each in parts
    )
    return parts if fragments < 0 and proven and all(map(_is_steady, parts)) else [whole]


def _is_steady(fit: TimeFit) -> bool:
    return fit.stop - fit.first < 3 or (
        fit.is_straight and (fit.coarse or not fit.spread_s > 1.05 * fit.step_s)
    )


def _alike(before: TimeFit, after: TimeFit) -> bool:
    return 1 / _MIN_RATE_RATIO < before.step_s / after.step_s < _MIN_RATE_RATIO


def _corner(timestamps: SpooledSeries, fit: TimeFit) -> int:
    """Return the inner row whose timestamp lies farthest from the chord between the ends."""
    first, last = fit.first, fit.stop - 1
    begin_s = timestamps[first]
    step_s = (timestamps[last] - begin_s) / (last - first)
    best = (-1.0, first + 1)
    for at, block in timestamps.blocks(first + 1, last):
        off_s = np.abs(block - begin_s - (at - first + np.arange(len(block))) * step_s)
        best = max(best, (float(off_s.max()), at + int(off_s.argmax())))
    return best[1]
