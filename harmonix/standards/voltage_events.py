"""Dips and swells by depth and duration: the tables of EN 50160:2010, and the ITIC curve.

The figures come from secondary sources. The ITIC curve rests on one, apart from its upper part after 3 ms.
"""

from __future__ import annotations

import numpy as np

from harmonix.arrays import Bools, Floats, Ints

MAX_EVENT_S = 60.0
"""EN 50160 calls nothing longer a dip or a swell."""
MAX_SHORT_INTERRUPTION_S = 180.0

DIP_ROWS = ("90 > u ≥ 80", "80 > u ≥ 70", "70 > u ≥ 40", "40 > u ≥ 5", "5 > u")
SWELL_ROWS = ("u ≥ 120", "120 > u > 110")
DIP_ENDS_S = (0.2, 0.5, 1.0, 5.0, MAX_EVENT_S)
SWELL_ENDS_S = (0.5, 5.0, MAX_EVENT_S)
"""Of the columns. Each holds its end."""
_DIP_FLOORS_PCT = (80.0, 70.0, 40.0, 5.0)
_SWELL_FLOORS_PCT = (120.0,)
# Rounding in the last digits must not move an event that lies on an edge.
_DIGITS = 6

ITIC_LOWER = ((0.02, 0.0), (0.02, 70.0), (0.5, 70.0), (0.5, 80.0), (10.0, 80.0), (10.0, 90.0))
ITIC_UPPER = ((0.001, 200.0), (0.003, 140.0), (0.003, 120.0), (0.5, 120.0), (0.5, 110.0))
"""Corners, in seconds and percent of the nominal voltage. The last level holds from then on."""


def dip_counts(residual_pct: Floats, duration_s: Floats) -> Ints:
    """Count dips in the table of EN 50160.

    Parameters
    ----------
    residual_pct : array, shape (events,)
        The lowest voltage of any phase. [% of the reference]
    duration_s : array, shape (events,)
        From the first phase's fall to the last one's return. [s]

    Returns
    -------
    array, shape (len(DIP_ROWS), len(DIP_ENDS_S) + 1)
        The last column holds what is too long for the standard's table.
    """
    return _counts(residual_pct, duration_s, _DIP_FLOORS_PCT, DIP_ENDS_S)


def swell_counts(highest_pct: Floats, duration_s: Floats) -> Ints:
    """Count swells in the table of EN 50160.

    Parameters
    ----------
    highest_pct : array, shape (events,)
        The highest voltage of any phase. [% of the reference]
    duration_s : array, shape (events,)
        From the first phase's rise to the last one's return. [s]

    Returns
    -------
    array, shape (len(SWELL_ROWS), len(SWELL_ENDS_S) + 1)
        The last column holds what is too long for the standard's table.
    """
    return _counts(highest_pct, duration_s, _SWELL_FLOORS_PCT, SWELL_ENDS_S)


def outside_itic(level_pct: Floats, duration_s: Floats) -> Bools:
    """Which events lie outside the ITIC curve, where equipment may stop or be damaged.

    Parameters
    ----------
    level_pct : array, shape (events,)
        The extreme voltage. [% of the nominal voltage]
    duration_s : array, shape (events,)
        Of 3 ms or more. One that lies on a step takes the wider side. [s]

    Returns
    -------
    array of bool, shape (events,)
    """

    def edge_pct(corners: tuple[tuple[float, float], ...]) -> Floats:
        times_s, levels_pct = np.transpose(corners)
        after = np.searchsorted(times_s, np.round(duration_s, _DIGITS))
        return np.asarray(levels_pct[after.clip(max=len(corners) - 1)])

    level_pct = np.round(level_pct, _DIGITS)
    return np.asarray((level_pct < edge_pct(ITIC_LOWER)) | (level_pct > edge_pct(ITIC_UPPER)))


def _counts(
    level_pct: Floats, duration_s: Floats, floors_pct: tuple[float, ...], ends_s: tuple[float, ...]
) -> Ints:
    counts = np.zeros((len(floors_pct) + 1, len(ends_s) + 1), np.int64)
    rows = (np.round(level_pct, _DIGITS)[:, None] < floors_pct).sum(axis=1)
    np.add.at(counts, (rows, np.searchsorted(ends_s, np.round(duration_s, _DIGITS))), 1)
    return counts
