"""Anti-aliased decimation that invents no samples, so that a sum of sinusoids stays exactly that."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Floats

PASSBAND = 0.4
"""The share of the new rate below which gain is one, and aliases are gone, to within 1e-5."""

_TAPS_A_PHASE = 36
_KAISER_BETA = 11.0


@dataclass(frozen=True)
class Decimated:
    signal: Floats
    first_sample: float
    """Where the first new sample lies among the old ones."""
    removed_rms: float
    """Of what lay above the new band."""


def decimate(signal: Floats, factor: int) -> Decimated:
    """Keep one sample in `factor`. The filter's length, 36 new samples, is lost at the ends together."""
    if factor == 1:
        return Decimated(signal, 0.0, 0.0)
    taps = _taps(factor)
    frames = signal[: len(signal) // factor * factor].reshape(-1, factor)
    partial = frames @ taps.T
    slow = np.einsum("ikk->i", sliding_window_view(partial, _TAPS_A_PHASE, axis=0))
    centre = _TAPS_A_PHASE * factor // 2 - 1
    removed = signal[centre::factor][: len(slow)] - slow
    return Decimated(slow, centre, math.sqrt(float(removed @ removed) / len(slow)))


@lru_cache(maxsize=8)
def _taps(factor: int) -> Floats:
    """A Kaiser-windowed sinc, one row for each new sample that it spans."""
    length = _TAPS_A_PHASE * factor // 2 * 2 - 1
    taps = np.sinc((np.arange(length) - length // 2) / factor) * np.kaiser(length, _KAISER_BETA)
    return np.append(taps / taps.sum(), 0.0).reshape(_TAPS_A_PHASE, factor)
