"""Is a frequency a harmonic of the fundamental, and of which order? All arguments share one unit."""

import numpy as np

from harmonix.arrays import Array, Bools, Floats, Ints

# Both are the project's own choice; tests/analyses/track/test_brief.py holds `analyze` and `track` to them.
LOCK_BINS = 0.06
"""A line this near an order, in bins of `standard_window_s`, is that harmonic: real ones drift that much."""
LOCK_SD = 4.5
"""So is one that is this many deviations from it, or fewer."""

_STANDARD_WINDOW_S, _MIN_WINDOW_CYCLES = 0.2, 10


def standard_window_s(nominal_hz: float | None) -> float:
    """200 ms on most grids, but no fewer than ten cycles of a railway's 16.7 Hz or a slow drive's output."""
    if not nominal_hz:
        return _STANDARD_WINDOW_S
    return max(round(_STANDARD_WINDOW_S * nominal_hz), _MIN_WINDOW_CYCLES) / nominal_hz


def is_harmonic(distance: Floats | float, sd: Floats | float, bin_width: Floats | float) -> Bools:
    """Whether a line at this distance from an order, known to this deviation, is that order's harmonic."""
    return np.asarray(np.abs(distance) < np.maximum(LOCK_SD * sd, LOCK_BINS * bin_width))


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
