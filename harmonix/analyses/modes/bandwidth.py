"""What a signal's spectrum says: how far it can be decimated, and whether a fit left an oscillation."""

from __future__ import annotations

import math

import numpy as np

from harmonix.arrays import Floats
from harmonix.dsp.peaks import Peak, power_spectrum

_MIN_HEAD = 128
_BAND_BINS = 32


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
        lines = (peaks > 60 * floors) & (peaks > 1e-5 * power.max())
        # A hump stands above what lies an octave to each side, which no slope does.
        index = np.arange(len(bands))
        sides = np.maximum(floors[index // 2], floors[np.minimum(2 * index + 1, len(bands) - 1)])
        found = np.flatnonzero(lines | (floors > 6 * sides))
        if len(found):
            top = found[-1] * _BAND_BINS + int(bands[found[-1]].argmax())
            highest = max(highest, 1.2 * top / length)
        length //= 4
    return highest


def leftover_oscillation(residual: Floats) -> bool:
    """Whether much of a residual lies in one peak of its spectrum, as no drift or broad noise does."""
    power = power_spectrum(residual - residual.mean())
    if len(power) < 16:
        return False
    peak = 5 + int(np.convolve(power, np.ones(3), "same")[5:].argmax())
    bins = np.arange(len(power))
    inside = np.abs(bins - peak) <= max(0.2 * peak, 2)
    below, above = power[~inside & (bins < peak) & (bins >= peak // 3)], power[~inside & (bins > peak)][:peak]
    return Peak.of(power, power[inside], (below, above)).stands_out(min_share=0.4, min_height=20)
