"""The slowly changing phasor at any frequency of a signal, for many frequencies from one FFT."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from harmonix.arrays import Complexes, Floats

# A Kaiser window this many periods of the reach long, with this shape, is 90 dB down from the reach on.
_PERIODS, _BETA = 4.0, 12.0


class Demodulator:
    """Shifts a frequency to zero and smooths with a Kaiser window, which stops all beyond `reach_hz`.

    With the mains frequency as the reach, an order's phasor is free of the other orders. A component
    √2 Re(c exp(2πj (f + d) t)) appears at f as c exp(2πj d t) times `gain(d)`. The window's length is lost
    at the two ends together, and no sample is invented.
    """

    def __init__(self, signal: Floats, sample_rate_hz: float, reach_hz: float) -> None:
        self.reach_hz = reach_hz
        self._size = fft.next_fast_len(len(signal), real=True)
        self._spectrum = fft.rfft(signal, self._size) * (math.sqrt(2) / self._size)
        self._bin_hz = sample_rate_hz / self._size
        count = fft.next_fast_len(2 * math.ceil(reach_hz / self._bin_hz))
        self._offsets = np.rint(fft.fftfreq(count, 1 / count)).astype(np.int64)
        self.rate_hz = count * self._bin_hz
        """Of the phasors: about twice the reach."""
        self.edge_s = _PERIODS / reach_hz / 2
        self.blur_s = self.edge_s / math.sqrt(_BETA)
        """The window is nearly a Gaussian of this deviation."""
        last_s = (len(signal) - 1) / sample_rate_hz - self.edge_s
        self._kept = slice(math.ceil(self.edge_s * self.rate_hz), max(int(last_s * self.rate_hz) + 1, 0))
        self.time_s: Floats = np.arange(count)[self._kept] / self.rate_hz
        """Of each phasor, from the first sample."""

    def gain(self, offset_hz: Floats) -> Floats:
        root = np.sqrt(np.maximum(_BETA**2 - (np.pi * _PERIODS * offset_hz / self.reach_hz) ** 2, 1e-12))
        inside = np.abs(offset_hz) * np.pi * _PERIODS < _BETA * self.reach_hz
        return np.where(inside, np.sinh(root) / root * (_BETA / math.sinh(_BETA)), 0.0)

    def at(self, frequency_hz: Floats) -> Complexes:
        """A row of RMS phasors for each frequency."""
        centre = np.rint(frequency_hz / self._bin_hz).astype(np.int64)
        miss_hz = (centre * self._bin_hz - frequency_hz)[:, None]
        index = (centre[:, None] + self._offsets) % self._size
        mirrored = index > self._size // 2
        bands = self._spectrum[np.where(mirrored, self._size - index, index)]
        np.conjugate(bands, out=bands, where=mirrored)
        bands *= self.gain(self._offsets * self._bin_hz + miss_hz)
        phasors = fft.ifft(bands, norm="forward")[:, self._kept]
        return np.asarray(phasors * np.exp(2j * np.pi * miss_hz * self.time_s))
