"""The model order by minimum description length."""

import math

import numpy as np

from harmonix.arrays import Floats

ROUNDING = 1e-13
"""Singular values this far below the largest are rounding error."""


def mdl_order(singular_values: Floats, energy: float, rows: int, snapshots: int) -> int:
    """The order of least description length (Wax and Kailath), from the leading singular values alone.

    What `energy`, the whole trace, holds beyond them is spread evenly over the remaining dimensions.
    """
    known = len(singular_values)
    powers = np.maximum(singular_values, ROUNDING * singular_values[0]) ** 2
    unknown = rows - known
    rest = energy - powers.sum()
    # The subtraction cancels on very clean data; the last values found are then the better guide.
    rest = rest / unknown if unknown and rest > ROUNDING * energy else powers[-min(3, known)]
    orders = np.arange(min(known + 1, rows))
    tail_sum = np.append(np.cumsum(powers[::-1])[::-1], 0.0)[orders] + unknown * rest
    tail_log = np.append(np.cumsum(np.log(powers[::-1]))[::-1], 0.0)[orders] + unknown * math.log(rest)
    misfit = snapshots * ((rows - orders) * np.log(tail_sum / (rows - orders)) - tail_log)
    return int(np.argmin(misfit + 0.5 * orders * (2 * rows - orders) * math.log(snapshots)))
