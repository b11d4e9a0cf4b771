"""Whether current clamps are reversed or on the wrong phases, from the angles of their fundamentals."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from harmonix.arrays import Bools, Complexes, Floats

# These limits are the project's own choices, with their cases in tests/analyses/meter/test_clamps.py.
# A swap puts two phases' load angles 120° apart, and a reversal 180°. No passive load comes near the first
# figure, and the phases of one load agree within the second.
_MISWIRED_DEG, _ALIKE_DEG = 100.0, 50.0
# Of the largest current. The angle of a smaller one, as beside a load between two lines, tells nothing.
_MIN_CURRENT = 0.2
# Of the times looked at. A clamp is wrong all the time, and a fault only for a while.
_MIN_AGREEMENT = 0.8
# Mendings that differ by 60° fit equally well. The likeliest is that of a load which lags by about this.
_USUAL_LAG_DEG = 25.0
# Of the largest phasor: the spread of three that are equal, and what is left of their sum when balanced.
_EQUAL_SPREAD, _BALANCED_SUM = 0.3, 0.4


@dataclass(frozen=True)
class Mending:
    """Places count a set's currents."""

    order: tuple[int, ...]
    """The current that belongs at each place."""
    reversed: tuple[int, ...]
    exports: bool = False
    """Once it is mended, power flows back to the supply."""


def find_mending(voltages: Complexes, currents: Complexes, mapping: Floats) -> Mending | None:
    """The fewest changes that give all phases one load angle; None if none is needed, or none will do.

    `voltages` are (times, 3) phasors of the phases, and `currents` those of two or three channels, which
    `mapping` turns into the phases' currents.
    """
    if not len(currents) or not _mostly(_spread_deg(voltages, currents @ mapping.T) > _MISWIRED_DEG):
        return None
    count = currents.shape[1]
    found = []
    for order, signs in product(permutations(range(count)), product((1, -1), repeat=count)):
        phases = (currents * signs)[:, order] @ mapping.T
        sizes = np.abs(phases)
        loaded = sizes.min(axis=1) > _MIN_CURRENT * sizes.max(axis=1)
        if _mostly(loaded & (_spread_deg(voltages, phases) < _ALIKE_DEG)):
            power = complex((voltages * phases.conj()).sum())
            flipped = tuple(place for place, sign in enumerate(signs) if sign < 0)
            moved = sum(place != each for place, each in enumerate(order))
            oddness = abs(np.angle(power * np.exp(-1j * np.radians(_USUAL_LAG_DEG))))
            found.append((len(flipped) + 0.75 * moved, oddness, Mending(order, flipped, power.real < 0)))
    return min(found, key=lambda each: each[:2])[2] if found else None


def find_reversed(phasors: Complexes) -> int | None:
    """Of (times, 3) phasors of equal size, the one that would balance the others if it were turned round."""
    sizes = np.abs(phasors)
    largest = sizes.max(axis=1)
    equal = np.ptp(sizes, axis=1) < _EQUAL_SPREAD * largest
    for place in range(3):
        if _mostly(equal & (np.abs(phasors.sum(axis=1) - 2 * phasors[:, place]) < _BALANCED_SUM * largest)):
            return place
    return None


def _spread_deg(voltages: Complexes, currents: Complexes) -> Floats:
    """The largest difference between two phases' load angles."""
    powers = voltages * currents.conj()
    return np.asarray(np.abs(np.angle(powers * np.roll(powers, 1, axis=1).conj(), deg=True)).max(axis=1))


def _mostly(holds: Bools) -> bool:
    return bool(len(holds) and holds.mean() >= _MIN_AGREEMENT)
