"""The order in which three phases turn, and the sense in which a voltage between lines is taken."""

from __future__ import annotations

import math
import re

import numpy as np

from harmonix.arrays import Complexes
from harmonix.channels.naming import in_latin
from harmonix.standards.three_phase import sequence_rms

_BACKWARDS = re.compile(r"(?i)(?:[uvi]|\b|_)(?:b-?a|c-?b|a-?c|l2-?l1|l3-?l2|l1-?l3)(?![a-z])")
_UNSURE_SIGN = re.compile(r"(?i)[uv]_?(?:21|32|13)(?!\d)")

# These limits are the project's own choices, with their cases in tests/analyses/meter/test_power.py.
# A fault between two lines makes the sequences equal at most, so twice is clear of any fault.
_MIN_NEGATIVE_RATIO = 2.0
# Of the largest phasor. One reversed phase leaves the magnitudes equal; an earth fault does not.
_EQUAL_SPREAD = 0.2
# Of the largest phasor. Voltages between lines sum to zero, and one reversed makes the sum 2.
_MAX_LINE_MISMATCH = 0.35

# Phases, even with one reversed, are 60° from a common line; inputs on one phase are within this.
_IN_LINE_DEG = 20.0


def has_unsure_sign(name: str) -> bool:
    """Makers differ on whether U21 is V2 - V1 or V1 - V2."""
    return bool(_UNSURE_SIGN.search(name))


def is_named_backwards(name: str) -> bool:
    """Whether a voltage between lines is named against the order AB, BC, CA, as Vba is."""
    return bool(_BACKWARDS.search(in_latin(name))) or has_unsure_sign(name)


def rotates_backwards(phasors: Complexes) -> bool:
    """Whether most rows of (times, 3) phasors, taken while healthy, turn A, C, B."""
    positive, negative = sequence_rms(phasors)
    return bool(np.sum(negative > _MIN_NEGATIVE_RATIO * positive) > len(positive) / 2)


def is_miswired(phasors: Complexes, *, between_lines: bool) -> bool:
    """Whether no row of (times, 3) voltage phasors is 120° apart, in a way that no fault explains."""
    sizes = np.abs(phasors)
    largest, sums, spreads = sizes.max(axis=1), np.abs(phasors.sum(axis=1)), np.ptp(sizes, axis=1)
    if between_lines:
        wrong = np.maximum(sums, spreads) > _MAX_LINE_MISMATCH * largest
    else:
        wrong = (sums > largest) & (spreads < _EQUAL_SPREAD * largest)
    return bool(len(wrong) and wrong.all())


def degrees_apart(phasors: Complexes) -> float:
    """The usual angle within (times, 2) phasors, from 0 to 180; NaN unless they are alike in size."""
    sizes = np.abs(phasors)
    alike = phasors[np.ptp(sizes, axis=1) < _EQUAL_SPREAD * sizes.max(axis=1)]
    angles = np.abs(np.angle(alike[:, 0] * alike[:, 1].conj(), deg=True))
    return float(np.median(angles)) if len(angles) else math.nan


def are_in_line(phasors: Complexes) -> bool:
    """Whether (times, channels) phasors are always in phase with the first, or against it."""
    doubled_deg = np.angle((phasors * phasors[:, :1].conj()) ** 2, deg=True)
    return bool(len(phasors) and (np.abs(doubled_deg) < 2 * _IN_LINE_DEG).all())
