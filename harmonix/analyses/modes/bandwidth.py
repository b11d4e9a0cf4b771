"""What a signal's spectrum says before any fit: whether it is mains, and how far it can be decimated."""

from __future__ import annotations

import math

import numpy as np

from harmonix.arrays import Floats

_MIN_HEAD = 128
_BAND_BINS = 32
_MIN_MAINS_SHARE = 0.05
_CARRIER_TOLERANCE = 0.06


def _power(signal: Floats, taper: Floats) -> Floats:
    return np.asarray(np.abs(np.fft.rfft((signal - signal.mean()) * taper)) ** 2)


def carries_mains(signal: Floats, carrier: float) -> bool:
    """Whether this is a waveform that swings about zero at about `carrier` cycles a sample."""
    if carrier > 0.45 or carrier * len(signal) < 0.9:
        return False
    taper = np.hanning(len(signal))
    power = _power(signal, taper)
    centre = carrier * len(signal)
    near = power[np.abs(np.arange(len(power)) - centre) <= _CARRIER_TOLERANCE * centre + 1.5]
    # A ripple on a measured level is no waveform, though a converter's offset may be several times the swing.
    swings = signal.std() > 0.05 * abs(signal.mean())
    stands_out = near.max() > 30 * np.median(power) or near.sum() > 0.8 * power.sum()
    return bool(swings and stands_out and near.sum() > _MIN_MAINS_SHARE * power.sum())


def highest_feature(signal: Floats) -> float:
    """Cycles a sample up to which lines or a ringdown show. Ever shorter heads reveal what dies fast."""
    changes = np.diff(signal)
    highest, length = 0.0, len(changes)
    while length >= _MIN_HEAD:
        # The taper spares the start, where a ringdown is.
        power = _power(changes[:length], np.cos(np.linspace(0, math.pi / 2, length)) ** 2)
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
    power = _power(residual, np.hanning(len(residual)))
    if len(power) < 16:
        return False
    peak = 5 + int(np.convolve(power, np.ones(3), "same")[5:].argmax())
    bins = np.arange(len(power))
    inside = np.abs(bins - peak) <= max(0.2 * peak, 2)
    below, above = power[~inside & (bins < peak) & (bins >= peak // 3)], power[~inside & (bins > peak)][:peak]
    sides = max(float(np.median(side)) for side in (below, above) if len(side))
    return bool(power[inside].sum() > 0.4 * power.sum() and power[inside].mean() > 20 * sides)
