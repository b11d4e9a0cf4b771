"""Ambient noise that passes through a mode, and so makes its amplitude and phase wander.

The fit takes up the part of this noise that lies on the mode, so the residual looks quiet just where the
pole is decided. What is left to each side says how much was taken: a restricted likelihood.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.modes.fitter.model import ModalFit
from harmonix.arrays import Floats

# Bins to each side of the mode: so many, and two of its half widths, up to the most.
_LEAST_BINS, _MOST_BINS = 6, 24
# The cases that are weighed: the stirring's share of the variance of sigma over the other noise's,
# and how much of the modelled noise is that other noise.
_STIRRING_RATIOS = np.append(0.0, np.geomspace(0.1, 1e5, 37))
_OTHER_SHARES = np.array([1.0, 0.6, 0.3, 0.1, 0.01])
# The prior weight of no stirring over that of one ratio. A grid's own noise is never white, so white
# noise is the instrument's. benchmarks/modes_alarms.py and modes_accuracy.py hold the coverage.
_UNSTIRRED_IF_WHITE, _UNSTIRRED_IF_COLOURED = 100.0, 1.0


@dataclass(frozen=True)
class Stirring:
    covariance: Floats
    """Of the pole's real and imaginary part, from the stirring and the other noise."""
    error: complex
    """How far the stirring is likely to have moved the pole, going by what is left of it."""
    hidden_damping: float
    """The damping ratio against which the stirring alone would hold the mode at its peak amplitude."""


def stirring_of(fit: ModalFit, pole: int, sensitivities: Floats) -> Stirring:
    """`sensitivities` say how each parameter moves with each whitened sample."""
    responses = _responses(fit, pole)
    moves = responses @ sensitivities.T
    visible = responses - moves @ fit.jacobian
    own = fit.owners == pole
    plain, stirred = sensitivities[own] @ sensitivities[own].T, moves[:, own].T @ moves[:, own]
    powers, directions = np.linalg.eigh(visible @ visible.T)
    seen = powers > 1e-9 * powers[-1]
    if not (seen.any() and stirred[0, 0] > 0 and plain[0, 0] > 0):
        return Stirring(plain, 0j, 0.0)
    pulls = directions[:, seen].T @ (visible @ fit.innovations.ravel())
    squares = np.square(pulls) / powers[seen]
    is_white = not any(noise.order for noise in fit.noises)
    others = _OTHER_SHARES[:1] if is_white else _OTHER_SHARES
    strengths = _STIRRING_RATIOS * plain[0, 0] / stirred[0, 0]
    variances = others[:, None, None] + strengths[:, None] * powers[seen]
    deviances = (np.log(variances) + squares / variances).sum(axis=2)
    weights = np.exp((deviances.min() - deviances) / 2)
    weights[:, 0] *= _UNSTIRRED_IF_WHITE if is_white else _UNSTIRRED_IF_COLOURED
    weights /= weights.sum()
    other, strength = weights.sum(axis=1) @ others, weights.sum(axis=0) @ strengths
    inputs = directions[:, seen] @ (pulls * np.einsum("os,s,osd->d", weights, strengths, 1 / variances))
    hidden_damping = float(strength * fit.samples / fit.poles[pole].imag)
    return Stirring(other * plain + strength * stirred, complex(*(inputs @ moves[:, own])), hidden_damping)


def _responses(fit: ModalFit, pole: int) -> Floats:
    """(inputs, channels * samples): the mode's whitened response to a cosine and a sine at each near bin."""
    s, count = complex(fit.poles[pole]), fit.samples
    reach = min(_LEAST_BINS + round(abs(s.real) * count / math.pi), _MOST_BINS)
    angles = s.imag + 2 * math.pi * np.arange(-reach, reach + 1) / count
    angles = angles[(angles > 0) & (angles < math.pi)]
    index = np.arange(count) - (count - 1 if s.real > 0 else 0)
    free = fit.waves[pole]
    driven = (np.exp(1j * np.outer(angles, index)) - free) / (1j * angles - s + 1e-9 / count)[:, None]
    parts = []
    for row, noise in enumerate(fit.noises):
        shaped = fit.residues[row, pole] * driven
        parts.append(fit.beyond_amplitudes(row, noise.whiten(np.vstack([shaped.real, shaped.imag]))))
    return np.hstack(parts)
