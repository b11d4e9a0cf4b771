"""Symmetrical components, and the effective values of IEEE 1459-2010. Phases lie on the last axis."""

import numpy as np

from harmonix.arrays import Complexes, Floats
from harmonix.standards.harmonics import ratio

_TURNS = np.exp(2j * np.pi / 3 * np.arange(3))


def sequence_rms(phasors: Complexes) -> tuple[Floats, Floats]:
    """The positive and the negative sequence of three phases.

    X₊ = (A + aB + a²C) / 3 and X₋ = (A + a²B + aC) / 3, where a turns by 120°.

    Parameters
    ----------
    phasors : array, shape (..., 3)
        The complex RMS phasors of phases A, B and C, from one window. [V or A]

    Returns
    -------
    positive, negative : array, shape (...)
        Their magnitudes. [V or A]
    """
    return np.abs((phasors * _TURNS).mean(axis=-1)), np.abs((phasors * _TURNS.conj()).mean(axis=-1))


def zero_sequence_rms(phasors: Complexes) -> Floats:
    """The zero sequence of three phases: X₀ = (A + B + C) / 3.

    Parameters
    ----------
    phasors : array, shape (..., 3)
        The complex RMS phasors of phases A, B and C against neutral or earth, from one window. [V or A]

    Returns
    -------
    array, shape (...)
        Its magnitude. [V or A]
    """
    return np.asarray(np.abs(phasors.mean(axis=-1)))


def unbalance_pct(positive: Floats, other: Floats) -> Floats:
    """The unbalance of IEC 61000-4-30: u2 = 100 · U₂ / U₁, or u0 = 100 · U₀ / U₁.

    Parameters
    ----------
    positive, other : array
        U₁, and U₂ or U₀: the RMS of the fundamental's sequences. [V or A]

    Returns
    -------
    array
        u2 or u0; NaN where there is no positive sequence. [%]
    """
    return 100 * ratio(other, positive)


def effective_voltage_squared(products: Floats, *, four_wire: bool) -> Floats:
    """The square of the effective voltage of IEEE 1459-2010.

    With four wires Ve² = (3 (Va² + Vb² + Vc²) + Vab² + Vbc² + Vca²) / 18, and with three
    Ve² = (Vab² + Vbc² + Vca²) / 9.

    Parameters
    ----------
    products : array, shape (..., 3, 3)
        The mean product of each pair of phase voltages. [V²]
    four_wire : bool
        Whether the circuit has a neutral.

    Returns
    -------
    array, shape (...)
        Ve². [V²]
    """
    phases = np.trace(products, axis1=-2, axis2=-1)
    lines = 3 * phases - products.sum(axis=(-2, -1))
    return np.asarray((3 * phases + lines) / 18 if four_wire else lines / 9)


def effective_current_squared(products: Floats, *, four_wire: bool) -> Floats:
    """The square of the effective current of IEEE 1459-2010: Ie² = (Ia² + Ib² + Ic² + In²) / 3.

    Parameters
    ----------
    products : array, shape (..., 3, 3)
        The mean product of each pair of line currents. [A²]
    four_wire : bool
        Whether there is a neutral, which carries the sum of the line currents. Without one, In is 0.

    Returns
    -------
    array, shape (...)
        Ie². [A²]
    """
    neutral = products.sum(axis=(-2, -1)) if four_wire else 0.0
    return np.asarray((np.trace(products, axis1=-2, axis2=-1) + neutral) / 3)
