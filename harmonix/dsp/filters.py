"""Filter design. Every low-pass filter here is a sinc under a Kaiser window."""

from functools import cache

import numpy as np

from harmonix.arrays import Array, Floats


def kaiser_sinc(offsets: Floats, *, half_width: float, beta: float, cutoff: float = 0.5) -> Floats:
    """Low-pass taps at `offsets` from the centre. Each row sums to one, so a constant passes exactly.

    The window ends at `half_width`, and `cutoff` is in cycles, both in the unit of the offsets. A larger
    `beta` buys a deeper stopband with a wider transition.
    """
    window = np.i0(beta * np.sqrt(np.maximum(1 - (offsets / half_width) ** 2, 0)))
    return _windowed_sinc(offsets, cutoff, window)


def low_pass(length: int, *, cutoff: float, beta: float) -> Floats:
    """The same at whole samples: symmetric taps whose gain is a half at `cutoff` cycles a sample."""
    return _windowed_sinc(np.arange(length) - (length - 1) / 2, cutoff, np.kaiser(length, beta))


def _windowed_sinc(offsets: Array, cutoff: float, window: Array) -> Floats:
    taps = np.sinc(2 * cutoff * offsets) * window
    return np.asarray(taps / taps.sum(axis=-1, keepdims=True))


def tap_offsets(reach: int, phases: int) -> Floats:
    """From a point to the `reach` samples on each side: a row for each fraction, from 0 to 1 inclusive."""
    return np.asarray(np.arange(1 - reach, reach + 1) - np.arange(phases + 1)[:, None] / phases)


@cache
def fractional_delays(reach: int, phases: int, beta: float) -> Floats:
    """The interpolating taps for each row of `tap_offsets`."""
    return kaiser_sinc(tap_offsets(reach, phases), half_width=reach, beta=beta)
