"""The fundamental's mean frequency and its phase about that, which the harmonics follow."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtr

from harmonix.analyses.analyze.second_look.band import orthonormal
from harmonix.arrays import Complexes, Floats
from harmonix.dsp.demodulation import Demodulator

# A line moves the magnitude as much as the phase. With so many times the magnitude's power, and this much
# [rad RMS], the phase wanders by itself: the grid's frequency has stepped, or the recorder's clock has.
_WANDER_RATIO, _MIN_WANDER_RAD = 2.0, 5e-4
# Kinks are added while each takes this share of the wander, down to this share of the magnitude's.
_MAX_KINKS, _MIN_KINK_SHARE, _CALM_RATIO = 16, 0.08, 0.2
_MAX_SHIFT = 10.0
# Less than this turns even the 13th harmonic so little that its own trend takes it up.
_MIN_PULL_RAD = 0.003


@dataclass(frozen=True)
class Carrier:
    frequency_hz: float
    phase_rad: Floats
    """With a mean of zero."""
    start_rad: float
    """The rest of the phase, which is constant."""
    rms: float
    kinks: Floats | None
    """A column for each way in which the phase was let bend, beyond the trend."""

    @classmethod
    def near(cls, frequency_hz: float, demodulator: Demodulator, trend: Floats) -> Carrier:
        """The phase is fitted in the complex plane, since a deep modulation takes the phasor through zero."""
        (phasors,) = demodulator.at(np.array([frequency_hz]))
        count = len(phasors)
        weighted = _tapered_inverse(trend)
        smooth = np.convolve(phasors, np.hanning(count // 4), "same")
        phase_rad = trend @ (weighted @ np.unwrap(np.angle(smooth)))
        for _ in range(2):
            level = trend @ (weighted @ (phasors * np.exp(-1j * phase_rad)))
            phase_rad += trend @ (weighted @ np.unwrap(np.angle(level)))
        carrier = cls(frequency_hz, phase_rad, 0.0, float(np.abs(level).mean()), None)
        return carrier._turned(np.zeros(count), None, demodulator.time_s)

    def recentred(self, phasors: Complexes, trend: Floats, time_s: Floats) -> Carrier | None:
        """From the fundamental's band without its lines, if the closest had pulled the phase's trend."""
        by_rad = trend @ (_tapered_inverse(trend) @ np.unwrap(np.angle(phasors)))
        return self._turned(by_rad, None, time_s) if np.ptp(by_rad) > _MIN_PULL_RAD else None

    def with_kinks(self, phasors: Complexes, basis: Floats, demodulator: Demodulator) -> Carrier | None:
        """Follow the phase of the fundamental's band, if it wanders beyond what `basis` allows."""
        phase_rad, size = np.unwrap(np.angle(phasors)), np.abs(phasors) / self.rms
        wander, swing = (each - basis @ (basis.T @ each) for each in (phase_rad, size))
        if wander @ wander < max(_WANDER_RATIO * float(swing @ swing), _MIN_WANDER_RAD**2 * len(wander)):
            return None
        # What a line that is still to be found does to the phase: the magnitude, a quarter of a turn on.
        quadrature = fft.irfft(1j * fft.rfft(swing), len(swing))
        known = orthonormal(np.column_stack([basis, quadrature]))
        blur = demodulator.blur_s * demodulator.rate_hz
        places = _kink_places(phase_rad, known, blur, _CALM_RATIO * float(swing @ swing))
        if not len(places):
            return None
        kinks = _kink_columns(len(phasors), places, blur)
        columns = np.column_stack([kinks, basis, quadrature])
        fitted = columns[:, :-1] @ np.linalg.lstsq(columns, phase_rad)[0][:-1]
        return self._turned(fitted, kinks, demodulator.time_s)

    def _turned(self, by_rad: Floats, kinks: Floats | None, time_s: Floats) -> Carrier:
        """With the phase's slope moved into the frequency."""
        phase_rad, since_s = self.phase_rad + by_rad, time_s - time_s.mean()
        slope = float(since_s @ phase_rad / (since_s @ since_s))
        mean_rad = float(phase_rad.mean())
        return Carrier(
            frequency_hz=self.frequency_hz + slope / (2 * np.pi),
            phase_rad=phase_rad - slope * since_s - mean_rad,
            start_rad=self.start_rad + mean_rad - slope * float(time_s.mean()),
            rms=self.rms,
            kinks=kinks,
        )


def _tapered_inverse(trend: Floats) -> Floats:
    """A taper keeps the side bands out of the trend."""
    taper = np.hanning(len(trend) + 2)[1:-1] ** 0.25
    return np.asarray(np.linalg.pinv(trend * taper[:, None]) * taper)


def _kink_columns(count: int, places: Floats, blur: float) -> Floats:
    """For each kink its blurred ramp, and then the slope of each, which moves it."""
    since = np.arange(count)[:, None] - places
    edge = ndtr(since / blur)
    return np.hstack(
        [since * edge + blur / math.sqrt(2 * math.pi) * np.exp(-((since / blur) ** 2) / 2), edge]
    )


def _kink_places(phase_rad: Floats, known: Floats, blur: float, enough: float) -> Floats:
    """One kink at a time where it takes the most, after which all are moved to their best places."""
    count, places = len(phase_rad), np.zeros(0)
    grid = np.arange(2.0, count - 2, 3)
    ramps = np.maximum(np.arange(count)[:, None] - grid, 0.0)
    ramps -= known @ (known.T @ ramps)
    lengths = (ramps**2).sum(axis=0)
    rest = wander = phase_rad - known @ (known.T @ phase_rad)
    basis = np.zeros((count, 0))
    while len(places) < _MAX_KINKS and rest @ rest > enough:
        room = np.maximum(lengths - ((basis.T @ ramps) ** 2).sum(axis=0), 1.0)
        gains = (rest @ ramps) ** 2 / room
        if gains.max() < _MIN_KINK_SHARE * (rest @ rest):
            break
        places = np.append(places, grid[gains.argmax()])
        for _ in range(3):
            columns = _kink_columns(count, places, blur)
            columns -= known @ (known.T @ columns)
            gram = columns.T @ columns
            bends, steps = np.linalg.solve(gram + 1e-6 * np.eye(len(gram)), columns.T @ wander).reshape(2, -1)
            shifts = -steps * bends / (bends**2 + 1e-300)
            places = np.clip(places + np.clip(shifts, -_MAX_SHIFT, _MAX_SHIFT), 1, count - 2)
        basis = orthonormal(columns)
        rest = wander - basis @ (basis.T @ wander)
    return places
