"""Symmetrical components, and the effective values of IEEE 1459-2010. Phases lie on the last axis."""

import numpy as np

from harmonix.arrays import Complexes, Floats
from harmonix.standards.harmonics import ratio

_TURNS = np.exp(2j * np.pi / 3 * np.arange(3))


def sequence_rms(phasors: Complexes) -> tuple[Floats, Floats]:
    """The positive and the negative sequence of phases A, B and C."""
    return np.abs((phasors * _TURNS).mean(axis=-1)), np.abs((phasors * _TURNS.conj()).mean(axis=-1))


def unbalance_pct(positive: Floats, negative: Floats) -> Floats:
    """u2 of IEC 61000-4-30: the negative sequence as a percentage of the positive."""
    return 100 * ratio(negative, positive)


def effective_voltage_squared(products: Floats, *, four_wire: bool) -> Floats:
    """Ve², from the 3 × 3 mean products of the phase voltages."""
    phases = np.trace(products, axis1=-2, axis2=-1)
    lines = 3 * phases - products.sum(axis=(-2, -1))
    return np.asarray((3 * phases + lines) / 18 if four_wire else lines / 9)


def effective_current_squared(products: Floats, *, four_wire: bool) -> Floats:
    """Ie², from the 3 × 3 mean products of the line currents. The neutral carries their sum."""
    neutral = products.sum(axis=(-2, -1)) if four_wire else 0.0
    return np.asarray((np.trace(products, axis1=-2, axis2=-1) + neutral) / 3)
