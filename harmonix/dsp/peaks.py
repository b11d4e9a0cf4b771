"""Peaks of a power spectrum, and how far they stand above the noise floor beside them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Floats, Ints


def power_spectrum(signals: Floats, size: int | None = None, taper: Floats | None = None) -> Floats:
    """Of each row, padded to `size`, under a Hann window unless another taper is given."""
    taper = np.hanning(signals.shape[-1]) if taper is None else taper
    return np.asarray(np.abs(np.fft.rfft(signals * taper, size)) ** 2)


def band_rms(signal: Floats, sample_rate_hz: float, low_hz: float, high_hz: float) -> float:
    """Of all that lies above `low_hz`, up to `high_hz`. A Hann window keeps the rest from leaking in."""
    peak, taper = float(np.abs(signal).max()) or 1.0, np.hanning(len(signal))
    first, stop = (int(hertz * len(signal) / sample_rate_hz) + 1 for hertz in (low_hz, high_hz))
    power = power_spectrum(signal / peak, taper=taper)[first:stop].sum()
    return peak * float(np.sqrt(2 * power / (len(signal) * (taper @ taper))))


def local_maxima(spectrum: Floats, first: int = 1, stop: int | None = None) -> Ints:
    """The bins from `first` to `stop` that top both neighbours. Of two equal bins, the lower counts."""
    part = spectrum[first - 1 : None if stop is None else stop + 1]
    return first + np.flatnonzero((part[1:-1] > part[:-2]) & (part[1:-1] >= part[2:]))


@dataclass(frozen=True)
class Peak:
    share: float
    """Of the whole spectrum's power."""
    mean: float
    """The mean power of its bins."""
    floor: float
    """The median power of its louder side, so that the flank of a drift's spectrum is no peak."""

    @classmethod
    def of(cls, power: Floats, inside: Floats, sides: Iterable[Floats]) -> Peak:
        """`inside` and each of `sides` are parts of `power`. With no bin in any side, the floor is 0."""
        floor = max((float(np.median(side)) for side in sides if len(side)), default=0.0)
        return cls(float(inside.sum() / (power.sum() or 1.0)), float(inside.mean()), floor)

    def stands_out(self, *, min_share: float, min_height: float) -> bool:
        return self.share > min_share and self.mean > min_height * self.floor
