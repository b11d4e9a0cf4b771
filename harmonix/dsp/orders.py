"""Is a frequency a harmonic of the fundamental, and of which order? All arguments share one unit."""

import numpy as np

from harmonix.arrays import Array, Floats, Ints


def nearest_order(frequency: Array | float, fundamental: Floats | float) -> tuple[Ints, Floats]:
    """The nearest whole multiple of the fundamental, and the distance from it."""
    order = np.asarray(np.rint(frequency / fundamental)).astype(np.int64)
    return order, np.abs(frequency - order * fundamental)


def harmonic_order(
    frequency: Floats | float,
    fundamental: Floats | float,
    *,
    tolerance: Floats | float = 0.0,
    tolerance_per_order: float = 0.0,
) -> Ints:
    """The order of each frequency that is nearer to it than the tolerance, and 0 for the others.

    Order h is allowed `tolerance + h * tolerance_per_order`, since an error in the fundamental grows with h.
    """
    with np.errstate(invalid="ignore"):  # NaN has no order, and is within no tolerance.
        order, distance = nearest_order(frequency, fundamental)
    return np.where(distance < tolerance + order * tolerance_per_order, order, 0)
