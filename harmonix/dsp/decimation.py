"""Decimation that invents no samples, so that a sum of exponentials stays one, with the same poles.

`decimate` has a sharp filter and keeps most of the band. `ShortFilter` keeps most of the samples, for a
ringdown whose first cycles matter most. `block_means` is for a rough look.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Array, Complexes, Floats
from harmonix.dsp.filters import low_pass

SHARP_PASSBAND = 0.4
"""The share of the new rate below which `decimate` has a gain of one, and no alias, to within 1e-5."""
_SHARP_TAPS_A_PHASE, _SHARP_BETA = 36, 11.0

SHORT_PASSBAND = 0.25
"""The share of the new rate that no alias reaches through `ShortFilter.decimating`."""
_SHORT_TAPS_A_PHASE, _SHORT_BETA = 12, 9.0

# As shares of the carrier. The stopband starts where an offset and a second harmonic land.
ENVELOPE_TOP, _ENVELOPE_RATE, _ENVELOPE_CYCLES, _ENVELOPE_BETA = 0.8, 1.8, 12.0, 7.5
ENVELOPE_LEAK = 1e-4
"""The most ripple that a steady waveform leaves in its envelope, as a share of √2 times its deviation."""


def block_means(values: Floats, factor: int) -> Floats:
    """The mean of each `factor` samples along the last axis. A remainder is dropped."""
    count = values.shape[-1] // factor
    return np.asarray(values[..., : count * factor].reshape(*values.shape[:-1], count, factor).mean(axis=-1))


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
    slow = np.einsum("ikk->i", sliding_window_view(partial, _SHARP_TAPS_A_PHASE, axis=0))
    centre = _SHARP_TAPS_A_PHASE * factor // 2 - 1
    removed = signal[centre::factor][: len(slow)] - slow
    return Decimated(slow, centre, math.sqrt(float(removed @ removed) / len(slow)))


@lru_cache(maxsize=8)
def _taps(factor: int) -> Floats:
    """One row for each new sample that the filter spans."""
    taps = low_pass(_SHARP_TAPS_A_PHASE * factor - 1, cutoff=0.5 / factor, beta=_SHARP_BETA)
    return np.append(taps, 0.0).reshape(_SHARP_TAPS_A_PHASE, factor)


@dataclass(frozen=True)
class ShortFilter:
    """New sample m is `taps` times the old samples from m * `factor` on."""

    taps: Floats
    factor: int

    @classmethod
    def decimating(cls, factor: int) -> ShortFilter:
        if factor == 1:
            return cls(np.ones(1), 1)
        return cls(low_pass(_SHORT_TAPS_A_PHASE * factor, cutoff=0.5 / factor, beta=_SHORT_BETA), factor)

    @classmethod
    def demodulating(cls, carrier: float) -> ShortFilter:
        """For `envelope`. The carrier is in cycles a sample."""
        taps = low_pass(round(_ENVELOPE_CYCLES / carrier), cutoff=ENVELOPE_TOP * carrier, beta=_ENVELOPE_BETA)
        return cls(taps, max(int(1 / (_ENVELOPE_RATE * carrier)), 1))

    @property
    def delay(self) -> float:
        return (len(self.taps) - 1) / 2

    def apply(self, signals: Array) -> Array:
        """Filter the rows of `signals`."""
        if len(self.taps) == 1:
            return signals
        if signals.shape[1] < len(self.taps):
            return signals[:, :0]
        frames = sliding_window_view(signals, len(self.taps), axis=1)
        return np.asarray(np.einsum("cmk,k->cm", frames[:, :: self.factor], self.taps))

    def gain(self, poles: Complexes) -> Complexes:
        """The factor on the residue of each pole, which is given for an old sample. Delay is included."""
        return np.asarray(np.exp(np.outer(poles, np.arange(len(self.taps)))) @ self.taps)

    def phasors(self, signals: Floats, carrier: float) -> Complexes:
        """The carrier's peak amplitude and its phase, against a cosine from the first sample."""
        angles = 2 * math.pi * carrier * np.arange(signals.shape[1])
        return np.asarray(
            2 * self.apply(signals * np.cos(angles)) - 2j * self.apply(signals * np.sin(angles))
        )

    def envelope(self, signals: Floats, carrier: float) -> Floats:
        """The peak amplitude of the carrier."""
        return np.abs(self.phasors(signals, carrier))
