"""Taking the grid's drift out of a long window, in which one frequency and one chirp cannot follow it.

Only the harmonics are straightened. An interharmonic does not follow the grid, so resampling would smear it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from harmonix.analyses.analyze.fitter.window import Window
from harmonix.arrays import Floats
from harmonix.dsp.fundamental import fundamental_peak
from harmonix.dsp.steady import cycle_phasors

# The phase is a cubic spline with knots this far apart or less. They follow it up to about 0.4 and 1.2 Hz.
_KNOTS_S, _MIN_KNOT_CYCLES = (1.25, 0.4), 8
# These limits are the project's own choice; test_long_windows.py holds them.
_MIN_DURATION_S = 0.9
# A spline is tried if it leaves less than this share of what a chirp, or the spline before it, left.
_MAX_LEFT = 0.9
# A fundamental that falls to this share of its usual level, or whose frequency spans this share of itself,
# does more than drift.
_MIN_LEVEL, _MAX_RANGE = 0.5, 0.02
# An order is moved if it is so many times the median of the spectrum about it: noise is, once in 65,000.
_ORDER_RATIO = 4.0
# One-cycle means in a row, which null the other orders.
_MEANS = 3


@dataclass(frozen=True)
class Straightened:
    window: Window
    """Its harmonics keep their phase at both ends, and so their mean frequency."""
    unknowns: int
    phase_sd_rad: float
    """What the spline leaves of the fundamental's phase."""


def straightened(window: Window, duration_s: float) -> Iterator[Straightened]:
    """Ever closer ways to follow the drift. None unless the window is long, with a fundamental throughout."""
    if duration_s < _MIN_DURATION_S or not window.is_long:
        return
    from scipy.interpolate import make_lsq_spline

    bins = fundamental_peak(window.nominal_bins, window.spectrum)
    if not bins or window.samples < 3 * bins:
        return
    share = np.arange(window.samples) / window.samples
    places, phasors = cycle_phasors(window.signal, window.samples / bins, _MEANS)
    places, level, phase = places / window.samples, np.abs(phasors), np.unwrap(np.angle(phasors))
    if level.min() < _MIN_LEVEL * np.median(level):
        return
    left_rad = float(np.std(phase - np.polyval(np.polyfit(places, phase, 2), places)))
    for knot_s in _KNOTS_S:
        intervals = min(math.ceil(duration_s / knot_s), int(bins) // _MIN_KNOT_CYCLES)
        spline = make_lsq_spline(places, phase, np.pad(np.linspace(0, 1, intervals + 1), 3, "edge"))
        sd_rad = float(np.std(phase - spline(places)))
        if sd_rad < _MAX_LEFT * left_rad and np.ptp(spline(places, 1)) < _MAX_RANGE * 2 * np.pi * bins:
            left_rad, wandering = sd_rad, 2 * np.pi * bins * share + spline(share)
            even = np.linspace(wandering[0], wandering[-1], window.samples)
            signal = _with_harmonics_moved(window, bins, wandering, even)
            yield Straightened(replace(window, signal=signal), intervals + 1, sd_rad)


def _with_harmonics_moved(window: Window, bins: float, from_rad: Floats, to_rad: Floats) -> Floats:
    taper = np.hanning(window.samples)
    weighted, signal = window.signal * taper * (2 / taper.sum()), window.signal.copy()
    turns = np.exp(1j * np.stack([from_rad, to_rad]))
    carriers = np.ones_like(turns)
    for order in range(1, int(window.top_bins / bins) + 1):
        carriers *= turns
        phasor = complex(weighted @ carriers[0].real, -weighted @ carriers[0].imag)
        around = window.spectrum[round((order - 0.5) * bins) : round((order + 0.5) * bins)]
        if abs(phasor) > _ORDER_RATIO * np.median(around):
            signal += (phasor * (carriers[1] - carriers[0])).real
    return signal
