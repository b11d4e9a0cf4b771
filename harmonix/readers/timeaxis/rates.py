"""Find where the stamps go from one steady rate to a clearly different one."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from harmonix.readers.storage import Series
from harmonix.readers.timeaxis.fit import Line, fit_line

_MAX_PARTS = 2000
_FEWEST_ROWS = 5
_CLEARLY = 1.15


def split_by_rate(stamps: Series, whole: Line) -> list[Line]:
    """Return a line for each rate, or `whole` alone if a few steady rates do not explain it."""
    if whole.is_straight or whole.spread_s < (_CLEARLY - 1) * whole.step_s:
        return [whole]
    parts: list[Line] = []
    todo = [whole]
    scraps = 0
    while todo:
        line = todo.pop()
        if _is_steady(line):
            parts.append(line)
            scraps += 1 if line.stop - line.first < _FEWEST_ROWS else -1
            if scraps > 4 or len(parts) > min(_MAX_PARTS, (whole.stop - whole.first) / 20):
                return [whole]
        else:
            corner = _corner(stamps, line)
            todo += [fit_line(stamps, corner, line.stop), fit_line(stamps, line.first, corner)]
    corners = [after.first for before, after in pairwise(parts) if not _alike(before, after)]
    parts = [fit_line(stamps, *span) for span in pairwise([whole.first, *corners, whole.stop])]
    # A few coarse stamps fit any rate.
    proven = all(
        not each.coarse or (each.stop - each.first) * each.step_s > 12 * each.longest_s for each in parts
    )
    return parts if scraps < 0 and proven and all(map(_is_steady, parts)) else [whole]


def _is_steady(line: Line) -> bool:
    return line.stop - line.first < 3 or (
        line.is_straight and (line.coarse or not line.spread_s > 1.05 * line.step_s)
    )


def _alike(before: Line, after: Line) -> bool:
    return 1 / _CLEARLY < before.step_s / after.step_s < _CLEARLY


def _corner(stamps: Series, line: Line) -> int:
    """Return the inner row whose stamp lies farthest from the chord between the ends."""
    first, last = line.first, line.stop - 1
    begin_s = stamps[first]
    step_s = (stamps[last] - begin_s) / (last - first)
    best = (-1.0, first + 1)
    for at, block in stamps.blocks(first + 1, last):
        off_s = np.abs(block - begin_s - (at - first + np.arange(len(block))) * step_s)
        best = max(best, (float(off_s.max()), at + int(off_s.argmax())))
    return best[1]
