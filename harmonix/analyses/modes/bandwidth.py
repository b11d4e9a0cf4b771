"""What a signal's spectrum says: how far it can be decimated, and whether a fit left an oscillation."""

from __future__ import annotations

import math

import numpy as np

from harmonix.arrays import Floats
from harmonix.dsp.peaks import Peak, power_spectrum

_MIN_HEAD = 128
_BAND_BINS = 32
# Empirical. A peak's power over its band's median and over the largest bin; a hump's over its sides.
_MIN_PEAK_RATIO, _MIN_PEAK_SHARE, _MIN_HUMP_RATIO = 60, 1e-5, 6
_BANDWIDTH_MARGIN = 1.2
# Empirical. A leftover peak's half width over its frequency, share of the power, and height over its sides.
_LEFTOVER_WIDTH, _LEFTOVER_SHARE, _LEFTOVER_HEIGHT = 0.2, 0.4, 20
_DRIFT_BINS = 5


def highest_feature(signal: Floats) -> float:
    """Cycles a sample up to which lines or a ringdown show. Ever shorter heads reveal what dies fast."""
    changes = np.diff(signal)
    highest, length = 0.0, len(changes)
    while length >= _MIN_HEAD:
        # The taper spares the start, where a ringdown is.
        head = changes[:length]
        power = power_spectrum(head - head.mean(), taper=np.cos(np.linspace(0, math.pi / 2, length)) ** 2)
        bands = power[: len(power) // _BAND_BINS * _BAND_BINS].reshape(-1, _BAND_BINS)
        floors, peaks = np.median(bands, axis=1), bands.max(axis=1)
        lines = (peaks > _MIN_PEAK_RATIO * floors) & (peaks > _MIN_PEAK_SHARE * power.max())
        # A hump stands above what lies an octave to each side, which no slope does.
        index = np.arange(len(bands))
        sides = np.maximum(floors[index // 2], floors[np.minimum(2 * index + 1, len(bands) - 1)])
        found = np.flatnonzero(lines | (floors > _MIN_HUMP_RATIO * sides))
        if len(found):
            top = found[-1] * _BAND_BINS + int(bands[found[-1]].argmax())
            highest = max(highest, _BANDWIDTH_MARGIN * top / length)
        length //= 4
    return highest


def leftover_oscillation(residual: Floats) -> bool:
    """Whether much of a residual lies in one peak of its spectrum, as no drift or broad noise does."""
    power = power_spectrum(residual - residual.mean())
    if len(power) < 16:
        return False
    peak = _DRIFT_BINS + int(np.convolve(power, np.ones(3), "same")[_DRIFT_BINS:].argmax())
    bins = np.arange(len(power))
    inside = np.abs(bins - peak) <= max(_LEFTOVER_WIDTH * peak, 2)
    below, above = power[~inside & (bins < peak) & (bins >= peak // 3)], power[~inside & (bins > peak)][:peak]
    return Peak.of(power, power[inside], (below, above)).stands_out(
        min_share=_LEFTOVER_SHARE, min_height=_LEFTOVER_HEIGHT
    )
