"""The model order by minimum description length."""

import math

import numpy as np

from harmonix.arrays import Floats

ROUNDING = 1e-13
"""Singular values this far below the largest are rounding error."""


def mdl_order(
    singular_values: Floats,
    snapshots: int,
    *,
    rows: int | None = None,
    energy: float = 0.0,
    rounding: float = ROUNDING,
    max_order: int | None = None,
) -> int:
    """The order of least description length (Wax and Kailath), which takes the noise to be white.

    The singular values fall. If they are only the leading ones of `rows`, give `energy`, the whole trace:
    what it holds beyond them is spread evenly over the remaining dimensions.
    """
    if not singular_values[0]:
        return 0
    known = len(singular_values)
    rows = rows or known
    powers = np.maximum(singular_values, rounding * singular_values[0]) ** 2
    unknown = rows - known
    rest = energy - powers.sum()
    # The subtraction cancels on very clean data; the last values found are then the better guide.
    rest = rest / unknown if unknown and rest > rounding * energy else powers[-min(3, known)]
    orders = np.arange(min(known, rows - 1, known if max_order is None else max_order) + 1)
    tail_sum = np.append(np.cumsum(powers[::-1])[::-1], 0.0)[orders] + unknown * rest
    tail_log = np.append(np.cumsum(np.log(powers[::-1]))[::-1], 0.0)[orders] + unknown * math.log(rest)
    misfit = snapshots * ((rows - orders) * np.log(tail_sum / (rows - orders)) - tail_log)
    return int(np.argmin(misfit + 0.5 * orders * (2 * rows - orders) * math.log(snapshots)))
