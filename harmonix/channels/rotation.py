"""The order in which three phases turn, and the sense in which a voltage between lines is taken."""

from __future__ import annotations

import re

import numpy as np

from harmonix.arrays import Complexes
from harmonix.standards.three_phase import sequence_rms

_BACKWARDS = re.compile(r"(?i)(?:[uv]|\b|_)(?:b-?a|c-?b|a-?c|l2-?l1|l3-?l2|l1-?l3)(?![a-z])")
_UNSURE_SIGN = re.compile(r"(?i)[uv]_?(?:21|32|13)(?!\d)")

# These limits are the project's own choices, with their cases in tests/analyses/meter/test_power.py.
# A fault between two lines makes the sequences equal at most, so twice is clear of any fault.
_MIN_NEGATIVE_RATIO = 2.0
# Of the largest phasor. One reversed phase leaves the magnitudes equal; an earth fault does not.
_EQUAL_SPREAD = 0.2
# Of the largest phasor. Voltages between lines sum to zero, and one reversed makes the sum 2.
_MAX_LINE_MISMATCH = 0.35


def has_unsure_sign(name: str) -> bool:
    """Makers differ on whether U21 is V2 - V1 or V1 - V2."""
    return bool(_UNSURE_SIGN.search(name))


def is_named_backwards(name: str) -> bool:
    """Whether a voltage between lines is named against the order AB, BC, CA, as Vba is."""
    return bool(_BACKWARDS.search(name)) or has_unsure_sign(name)


def rotates_backwards(phasors: Complexes) -> bool:
    """Whether most rows of (times, 3) phasors turn A, C, B."""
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
