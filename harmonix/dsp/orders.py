"""Is a frequency a harmonic of the fundamental, and of which order? All arguments share one unit."""

import numpy as np

from harmonix.arrays import Floats, Ints


def nearest_order(frequency: Floats | float, fundamental: Floats | float) -> tuple[Floats, Floats]:
    """The nearest whole multiple of the fundamental, and the distance from it."""
    order = np.rint(frequency / fundamental)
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
    order, distance = nearest_order(frequency, fundamental)
    return np.where(distance < tolerance + order * tolerance_per_order, order, 0).astype(np.int64)
