"""What is reported of one channel in one window, whichever way it was found."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harmonix.analyses.modes.verdict import is_imprecise
from harmonix.arrays import Complexes, Floats
from harmonix.standards.oscillation import damping_pct

Mode = dict[str, Any]
"""A row of `modes`."""

MAX_CURVE_POINTS = 400


@dataclass
class ModesWindowResult:
    """Its row of `fits`, its rows of `modes`, and the columns of its curve."""

    channel: str
    start_s: float
    duration_s: float
    flags: list[str]
    model_order: float = math.nan
    residual_pct: float = math.nan
    top_hz: float = math.nan
    modes: list[Mode] = field(default_factory=list)
    curve: dict[str, Floats] = field(default_factory=dict)
    strength: float = 0.0
    """The RMS of its strongest mode, in the channel's unit."""
    is_window: bool = True
    """False for a sustained oscillation that has a span of its own, and so no row of `fits`."""

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


def mode_row(pole: complex, covariance: Floats, phasor: complex, flags: Iterable[str], **others: Any) -> Mode:
    """The pole is per second, and the covariance that of its real and imaginary part."""
    hertz = pole.imag / (2 * math.pi)
    slope = 100 * np.array([-(pole.imag**2), pole.real * pole.imag]) / abs(pole) ** 3
    mode = {
        "frequency_hz": hertz,
        "frequency_sd_hz": math.sqrt(covariance[1, 1]) / (2 * math.pi),
        "sigma_per_s": pole.real,
        "sigma_sd_per_s": math.sqrt(covariance[0, 0]),
        "damping_pct": damping_pct(pole.real, hertz),
        "damping_sd_pct": math.sqrt(max(slope @ covariance @ slope, 0.0)),
        "amplitude": abs(phasor),
        "phase_deg": math.degrees(cmath.phase(phasor)),
        "quality": ";".join(flags),
        **others,
    }
    if is_imprecise(mode):
        add_flag(mode, "imprecise")
    return mode


def add_flag(mode: Mode, flag: str) -> None:
    mode["quality"] = ";".join(dict.fromkeys(filter(None, [*mode["quality"].split(";"), flag])))


def sum_of_modes(modes: Iterable[Mode], since_s: Floats) -> Complexes:
    """At these times from the rows' start. The real part is the signal."""
    total = np.zeros(len(since_s), np.complex128)
    for mode in modes:
        angles = 2 * math.pi * mode["frequency_hz"] * since_s + math.radians(mode["phase_deg"])
        logs = math.log(mode["amplitude"] + 1e-300) + mode["sigma_per_s"] * since_s
        total += np.exp(np.minimum(logs, 200.0) + 1j * angles)
    return total
