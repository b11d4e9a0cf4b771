"""The supply's impedance against frequency: its points, what lies between them, and its resonances."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.diagnose.emissions import Emission, probe_sd_rad

# The limits here are the project's own choices, held by benchmarks/diagnose_accuracy.py.
MAX_RELATIVE_SD = 0.15
"""A value that is less sure than this is not given."""
# No value is surer than this share of itself, since the supply's other loads are not quite linear.
_MIN_RELATIVE_SD = 0.015
# The current's noise biases -V/I unless the current is this many times its deviation.
_MIN_CURRENT_RATIO = 10.0
# Nothing is interpolated between frequencies that are further apart than this factor.
_MAX_GAP = 2.0
# A reactance has a sign if it is this many deviations from zero.
_CLEAR_SD = 3.0
# A resonance is fitted to so many points on each side of it.
_FIT_POINTS = 3


@dataclass(frozen=True)
class Impedance:
    frequency_hz: float
    ohm: complex
    sd_ohm: float
    """The RMS of the complex error."""
    method: str
    resonance: bool = False

    @property
    def is_passive(self) -> bool:
        return self.ohm.real > -_CLEAR_SD * self.sd_ohm


def least_sd_ohm(ohm: complex, frequency_hz: float) -> float:
    """The error that remains with no noise."""
    return abs(ohm) * math.hypot(_MIN_RELATIVE_SD, probe_sd_rad(frequency_hz))


def from_interharmonics(made_by_load: Iterable[Emission]) -> Iterator[Impedance]:
    """At a frequency that only the load makes, -V/I is the supply's impedance."""
    for each in made_by_load:
        if each.sequence == "zero" or not each.current_rms > _MIN_CURRENT_RATIO * each.current_sd:
            continue
        ohm = each.supply_ohm
        noise_ohm = (
            math.hypot(each.voltage_sd, abs(ohm) * each.current_sd)
            / each.current_rms
            / math.sqrt(each.phases)
        )
        # Voltage that the current does not explain comes from the other side, and some of it is mistaken.
        stray_ohm = math.sqrt(max((each.voltage_rms / each.current_rms) ** 2 - abs(ohm) ** 2, 0.0))
        sd_ohm = math.hypot(noise_ohm, stray_ohm / 2, least_sd_ohm(ohm, each.frequency_hz))
        if sd_ohm < MAX_RELATIVE_SD * abs(ohm):
            yield Impedance(each.frequency_hz, ohm, sd_ohm, "interharmonic")


def impedance_at(points: list[Impedance], frequency_hz: float) -> Impedance | None:
    """From points in order of frequency. Nothing is extrapolated."""
    if same := [each for each in points if math.isclose(each.frequency_hz, frequency_hz)]:
        return same[0]
    low = next((each for each in reversed(points) if each.frequency_hz < frequency_hz), None)
    high = next((each for each in points if each.frequency_hz > frequency_hz), None)
    if low is None or high is None or high.frequency_hz > _MAX_GAP * low.frequency_hz:
        return None
    share = (frequency_hz - low.frequency_hz) / (high.frequency_hz - low.frequency_hz)
    relative_sd = (1 - share) * low.sd_ohm / abs(low.ohm) + share * high.sd_ohm / abs(high.ohm)
    guesses = _through(low, high, frequency_hz)
    ohm, doubt_ohm = guesses[0], abs(guesses[0] - guesses[1])
    # The nearest point outside the two tells which of the curves to trust.
    width_hz = high.frequency_hz - low.frequency_hz
    outside = [each for each in points if abs(each.frequency_hz - frequency_hz) > width_hz]
    if third := min(outside, key=lambda each: abs(each.frequency_hz - frequency_hz), default=None):
        misses = [abs(each / third.ohm - 1) for each in _through(low, high, third.frequency_hz)]
        ohm, doubt_ohm = guesses[misses[1] < misses[0]], doubt_ohm * min(misses) / (max(misses) or 1.0)
    return Impedance(frequency_hz, ohm, math.hypot(relative_sd * abs(ohm), doubt_ohm), "fit")


def _through(low: Impedance, high: Impedance, frequency_hz: float) -> tuple[complex, complex]:
    """On two curves through two points. Z is straight in f for R and L in series, and f/Z in f² for L and C
    in parallel."""
    f, a, b = frequency_hz, low.frequency_hz, high.frequency_hz
    series = low.ohm + (f - a) / (b - a) * (high.ohm - low.ohm)
    parallel = a / low.ohm + (f**2 - a**2) / (b**2 - a**2) * (b / high.ohm - a / low.ohm)
    return series, f / parallel


def resonances(points: list[Impedance]) -> Iterator[Impedance]:
    """Where the supply turns from inductive to capacitive, with at least two points on each side."""
    clear = [each for each in points if abs(each.ohm.imag) > _CLEAR_SD * each.sd_ohm]
    for place in range(2, len(clear) - 1):
        below, above = clear[place - 2 : place], clear[place : place + 2]
        if not all(each.ohm.imag > 0 for each in below) or not all(each.ohm.imag < 0 for each in above):
            continue
        low_hz, high_hz = below[-1].frequency_hz, above[0].frequency_hz
        near = [each for each in points if each.frequency_hz <= low_hz][-_FIT_POINTS:]
        near += [each for each in points if low_hz < each.frequency_hz < high_hz]
        near += [each for each in points if each.frequency_hz >= high_hz][:_FIT_POINTS]
        peak = _fitted_peak(near, math.sqrt(low_hz * high_hz))
        if peak and low_hz < peak.frequency_hz < high_hz <= _MAX_GAP**2 * low_hz:
            yield peak


def _fitted_peak(near: list[Impedance], about_hz: float) -> Impedance | None:
    """L, C and R in parallel have a susceptance of a·f - b/f, and a conductance that changes slowly."""
    ratios = np.array([each.frequency_hz / about_hz for each in near])
    siemens = np.array([1 / each.ohm for each in near])
    weights = np.array([abs(each.ohm) ** 2 / each.sd_ohm for each in near])
    # A point far from the peak tells less of it.
    weights /= 1 + (np.log(ratios) / math.log(1.25)) ** 2
    basis = np.column_stack([ratios, -1 / ratios])
    a, b = np.linalg.lstsq(basis * weights[:, None], siemens.imag * weights)[0]
    conductance = float(np.average(siemens.real, weights=weights**2))
    misfit = np.average(np.abs((basis @ [a, b] - siemens.imag) / siemens) ** 2, weights=weights**2)
    if min(a, b, conductance) <= 0 or misfit > MAX_RELATIVE_SD**2:
        return None
    scatter = float(np.average((siemens.real - conductance) ** 2, weights=weights**2))
    sd_ohm = math.sqrt(scatter + 1 / (weights @ weights)) / conductance**2
    return Impedance(about_hz * math.sqrt(b / a), complex(1 / conductance), sd_ohm, "fit", resonance=True)
