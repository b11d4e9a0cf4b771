"""A quick look at the spectra of bands: their noise, and the peaks that are worth a search."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from harmonix.arrays import Bools, Complexes, Floats

WHITE_RATIO = 22.0
"""White noise passes this many times its floor in one try of 4e9, and a span makes some 20,000 tries."""
# A Hann taper raises the noise against a line by this factor.
_TAPER_NOISE = 1.5
# A peak lies so many bins from its order, and so many times over the lower quartile within so many bins.
# That is a third of what a line needs in white noise.
_MIN_PEAK_BINS, _PEAK_RATIO, _PEAK_REACH_BINS = 1.4, 18.0, 10
# From two bins beside its peak, a tapered line has under half of this share of its power.
_SHOULDER_SHARE = 0.01
_SHOULDER_HALVES = np.array([sign * halves for sign in (-1, 1) for halves in range(4, 13)])


class BandLimits:
    """What the bands of one span have in common."""

    def __init__(
        self, count: int, gain: Callable[[Floats], Floats], own_bins: float, min_rms: float, blur: float
    ) -> None:
        self.gain = gain
        """Of the demodulator, at an offset in bins."""
        self.own_bins = own_bins
        """Half of the way to the next order. Lines beyond are fitted for their leakage only."""
        self.min_rms = min_rms
        self.blur = blur
        """Of a step, in phasors."""
        self._halves = np.arange(-int(2 * own_bins), int(2 * own_bins) + 1)
        self.bins: Floats = self._halves / 2
        """Of each value of `spectra`: a band's own part, at the bins and half-way between."""
        self._gains = gain(self.bins)
        self._taper = np.hanning(count + 2)[1:-1] / ((count + 1) / 2)

    def spectra(self, rests: Complexes, *, tapered: bool = True) -> Floats:
        """Of each row, scaled so that a line reads its squared RMS."""
        count = rests.shape[-1]
        values = fft.fft(rests * (self._taper if tapered else 1 / count), 2 * count)[..., self._halves]
        return np.asarray((values.real**2 + values.imag**2) / self._gains**2)

    def white(self, rests: Complexes) -> Floats:
        """The floor of each row's broad noise."""
        return self.white_of(self.spectra(rests))

    def white_of(self, spectra: Floats) -> Floats:
        """A third of the bins of noise have under ln 1.5 of its mean power."""
        third = spectra.shape[-1] // 3
        floor = np.partition(spectra, third)[..., third] / math.log(1.5) / _TAPER_NOISE
        return np.asarray(np.maximum(floor, (1e-4 * self.min_rms) ** 2))

    def trial_power(self, white: Floats) -> Floats:
        return np.asarray(np.maximum(0.7 * WHITE_RATIO * white, 0.5 * self.min_rms**2))

    def has_shoulder(self, spectra: Floats, tall: Bools) -> Bools:
        """For each row, whether a tall peak is wider than one line, as two that touch are."""
        power = spectra * tall
        rows, places = np.nonzero((power[:, 1:-1] > power[:, :-2]) & (power[:, 1:-1] >= power[:, 2:]))
        around = places[:, None] + 1 + _SHOULDER_HALVES
        beside = power[rows[:, None], around % power.shape[1]] * ((around >= 0) & (around < power.shape[1]))
        is_wide = (beside > _SHOULDER_SHARE * power[rows, places + 1][:, None]).any(axis=1)
        return np.asarray(np.bincount(rows[is_wide], minlength=len(power)) > 0)

    def peaks(self, rests: Complexes) -> Bools:
        return self.peaks_of(self.spectra(np.atleast_2d(rests)))

    def peaks_of(self, spectra: Floats) -> Bools:
        """Which values stand out from broad noise, and from the leakage of a wandering order."""
        tall = spectra > self.trial_power(self.white_of(spectra))[:, None]
        tall &= np.abs(self.bins) >= _MIN_PEAK_BINS
        rows, places = np.nonzero(tall)
        reach = np.arange(-2 * _PEAK_REACH_BINS, 2 * _PEAK_REACH_BINS + 1, 2)
        # At the edge of a band, its inner side stands in for the outer.
        last = len(self.bins) - 1
        around = np.clip(last - np.abs(last - np.abs(places[:, None] + reach)), 0, last)
        beside = spectra[rows[:, None], around] * np.maximum(self.bins[around] ** 2, _MIN_PEAK_BINS**2)
        quartile = np.partition(beside, len(reach) // 4)[:, len(reach) // 4]
        tall[rows, places] = beside[:, _PEAK_REACH_BINS] > _PEAK_RATIO * quartile
        return tall
