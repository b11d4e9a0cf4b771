"""How close to an order `analyze` can see, and when it must say that it could not."""

from __future__ import annotations

import numpy as np

from harmonix.arrays import Array, Bools

SPAN_S = 4.0
"""The length that the second look aims for."""
FINEST_HZ = 0.5
"""Anything slower is a change of the load."""
# Two beats with the order tell a line from a trend.
_SPAN_BINS = 1.8
# A span shorter than so many windows, or than a second, would add little.
_MIN_SPAN_WINDOWS, _MIN_SPAN_S = 3.0, 0.95
_MAX_WINDOW_S = 2.0

# An order is unresolved if it is modulated by this share of the fundamental and this share of itself. The
# fundamental of any real load moves a little, and needs the third. These are the project's own choice.
_MIN_MODULATION, _MIN_DEPTH, _MIN_FUNDAMENTAL_DEPTH = 0.002, 0.03, 0.0075


def min_span_s(window_s: float) -> float:
    """The shortest span that gets a second look; infinite for a window that is long enough by itself."""
    return max(_MIN_SPAN_WINDOWS * window_s, _MIN_SPAN_S) if window_s <= _MAX_WINDOW_S else np.inf


def resolution_hz(span_s: float) -> float:
    """The least distance from an order at which the second look lists a line."""
    return max(_SPAN_BINS / span_s, FINEST_HZ)


def is_unresolved(order: Array, modulation_rms: Array, rms: Array, fundamental_rms: float) -> Bools:
    """Whether a line that matters may hide in each order's modulation."""
    depth = np.where(order == 1, _MIN_FUNDAMENTAL_DEPTH, _MIN_DEPTH)
    return np.asarray(modulation_rms > np.maximum(_MIN_MODULATION * fundamental_rms, depth * rms))
