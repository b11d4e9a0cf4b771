"""The periodogram of a window's ordinary noise, and the forced lines in it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Bools, Complexes, Floats
from harmonix.dsp.peaks import local_maxima

# These thresholds are empirical, and benchmarks/modes_ambient.py holds them.
# An event is left out where the RMS over so many samples tops the usual one by this factor.
_LOUD_SAMPLES, _LOUD_RATIO = 9, 4.0
_RAMP_SAMPLES = 15
_TAPER_SHARE = 0.1
# A suspected line: the bins of its running median, and its peak and its skirts over that median.
_MEDIAN_BINS, _LINE_RATIO, _SKIRT_RATIO = 41, 14.0, 4.0
# Over this ratio it leaks too far through the usual taper.
_STRONG_LINE_RATIO = 500.0
_GUARD_BINS = 2


@dataclass(frozen=True)
class Periodogram:
    """Of the channels' changes from sample to sample, in which drift is tame and steps are spikes."""

    transforms: Complexes
    """(channels, bins), scaled so that white noise has its variance in each bin."""
    angles: Floats
    """Radians a sample."""
    samples: int
    overlap: float
    """So many bins are worth one independent one, for the taper and what was left out."""

    @classmethod
    def of(cls, changes: Floats, gate: Floats, taper_share: float = _TAPER_SHARE) -> Periodogram:
        from scipy.signal.windows import tukey

        count = changes.shape[1]
        weights = gate * tukey(count, taper_share)
        centred = changes - np.average(changes, axis=1, weights=weights, keepdims=True)
        transforms = np.fft.rfft(centred * weights) / np.linalg.norm(weights)
        overlap = count * float(np.sum(weights**4) / np.sum(weights**2) ** 2)
        return cls(transforms, 2 * math.pi * np.fft.rfftfreq(count), count, overlap)

    @property
    def powers(self) -> Floats:
        return np.asarray(np.square(np.abs(self.transforms)))

    @property
    def gains(self) -> Floats:
        """The power of the changes over that of the signal."""
        return np.asarray(np.square(2 * np.sin(self.angles / 2)) + 1e-300)


def event_gate(changes: Floats, unusable: Bools) -> Floats:
    """1 for ordinary noise, and 0 for what is unusable or far louder, with gentle edges."""
    from scipy.ndimage import maximum_filter1d, uniform_filter1d

    closed = unusable.copy()
    for row in changes if not unusable.all() else ():
        power = uniform_filter1d(np.square(row - np.median(row)), _LOUD_SAMPLES)
        # A coarsely rounded channel stands still for much of the time.
        moving = power[~unusable & (power > 1e-9 * power.max())]
        closed |= power > _LOUD_RATIO**2 * (np.median(moving) if len(moving) else math.inf)
    widened = maximum_filter1d(closed.astype(float), _RAMP_SAMPLES)
    return np.asarray(np.clip(1 - uniform_filter1d(widened, _RAMP_SAMPLES), 0.0, 1.0))


def periodogram_and_lines(changes: Floats, gate: Floats) -> tuple[Periodogram, list[slice]]:
    """The bins of each narrow peak that may be a forced line."""
    periodogram = Periodogram.of(changes, gate)
    ratios = _over_median(periodogram)
    if ratios.max() > _STRONG_LINE_RATIO:
        periodogram = Periodogram.of(changes, gate, 1.0)
        ratios = _over_median(periodogram)
    skirts = np.convolve(ratios, np.full(3, 1 / 3), "same") > _SKIRT_RATIO
    lines: list[slice] = []
    for peak in local_maxima(ratios):
        if ratios[peak] > _LINE_RATIO and not (lines and peak < lines[-1].stop):
            first = peak - int(np.argmin(np.append(skirts[peak::-1], False))) + 1
            stop = peak + int(np.argmin(np.append(skirts[peak:], False)))
            first, stop = max(first - _GUARD_BINS, 1), stop + _GUARD_BINS
            lines.append(slice(lines.pop().start if lines and first <= lines[-1].stop else first, stop))
    return periodogram, lines


def _over_median(periodogram: Periodogram) -> Floats:
    """In the channel where it is highest."""
    from scipy.ndimage import median_filter

    ratios = [row / (median_filter(row, _MEDIAN_BINS, mode="mirror") + 1e-300) for row in periodogram.powers]
    return np.asarray(np.max(ratios, axis=0))
