"""Short anti-aliasing filters. One that invents no samples changes only an exponential's residue."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Array, Complexes, Floats

PASSBAND = 0.25
"""The share of the new rate that no alias reaches."""

# A ringdown's first cycles matter most, and the filter's length is lost: so a wide transition, and few taps.
_TAPS_A_PHASE = 12
_KAISER_BETA = 9.0
# As shares of the carrier. The stopband starts where an offset and a second harmonic land.
ENVELOPE_TOP, _ENVELOPE_RATE, _ENVELOPE_CYCLES, _ENVELOPE_BETA = 0.8, 1.8, 12.0, 7.5
ENVELOPE_LEAK = 1e-4
"""The most ripple that a steady waveform leaves in its envelope, as a share of √2 times its deviation."""


@dataclass(frozen=True)
class Filter:
    """New sample m is `taps` times the old samples from m * `factor` on."""

    taps: Floats
    factor: int

    @classmethod
    def decimating(cls, factor: int) -> Filter:
        if factor == 1:
            return cls(np.ones(1), 1)
        return cls(_low_pass(_TAPS_A_PHASE * factor, 0.5 / factor, _KAISER_BETA), factor)

    @classmethod
    def demodulating(cls, carrier: float) -> Filter:
        """For `envelope`. The carrier is in cycles a sample."""
        taps = _low_pass(round(_ENVELOPE_CYCLES / carrier), ENVELOPE_TOP * carrier, _ENVELOPE_BETA)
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
        frames = np.lib.stride_tricks.sliding_window_view(signals, len(self.taps), axis=1)
        return np.asarray(np.einsum("cmk,k->cm", frames[:, :: self.factor], self.taps))

    def gain(self, poles: Complexes) -> Complexes:
        """The factor on the residue of each pole, which is given for an old sample. Delay is included."""
        return np.asarray(np.exp(np.outer(poles, np.arange(len(self.taps)))) @ self.taps)

    def envelope(self, signals: Floats, carrier: float) -> Floats:
        """The peak amplitude of the carrier."""
        angles = 2 * math.pi * carrier * np.arange(signals.shape[1])
        return np.asarray(
            2 * np.hypot(self.apply(signals * np.cos(angles)), self.apply(signals * np.sin(angles)))
        )


def _low_pass(length: int, cutoff: float, beta: float) -> Floats:
    taps = np.sinc(2 * cutoff * (np.arange(length) - (length - 1) / 2)) * np.kaiser(length, beta)
    return np.asarray(taps / taps.sum())
