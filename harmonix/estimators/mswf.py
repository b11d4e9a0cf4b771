"""The signal subspace and its order from the multistage Wiener filter's forward recurrence.

The recurrence runs as Golub-Kahan bidiagonalisation, which yields the same filters h and outputs d, but
unsquared singular values. It runs more stages than the order and keeps the leading Ritz vectors, because
noise enters the Krylov space early. See docs/analyze.md.
"""

from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Array, Floats
from harmonix.estimators.hankel import default_rows, hankel_energy
from harmonix.estimators.mdl import mdl_order
from harmonix.estimators.mswf_stages import QUIET_STAGES, run_stages


@dataclass(frozen=True)
class Subspace:
    """An orthonormal basis of the signal subspace, strongest direction first."""

    basis: Array
    """Of shape (rows, order)."""
    complete: bool
    """False if the stages ran out first, so that weaker lines lie outside the basis."""


def mswf_subspace(signal: Array, order: int | None = None, max_stages: int | None = None) -> Subspace:
    """Run the recurrence until it meets the noise, and keep `order` directions, by default MDL's choice."""
    rows = default_rows(len(signal))
    energy = hankel_energy(signal, rows)
    if energy == 0:
        return Subspace(np.zeros((rows, 0), signal.dtype), complete=True)
    least = (order or 4) + 2 * QUIET_STAGES
    filters, bidiagonal, complete = run_stages(signal, rows, energy, least, min(rows, max_stages or rows))
    rotation, singular_values = _ritz_pairs(bidiagonal)
    if order is None:
        order = mdl_order(singular_values, energy, rows, len(signal) - rows + 1)
        if not complete:
            # The last Ritz vectors of an unfinished recurrence are blends of several lines.
            order = min(order, len(filters) * 3 // 4)
    return Subspace(filters.T @ rotation[:, :order], complete)


def _ritz_pairs(bidiagonal: Floats) -> tuple[Floats, Floats]:
    """Left singular vectors and values. Squaring halves the time, and is safe while their range is narrow."""
    gains = bidiagonal.diagonal()
    if gains.min() > 3e-5 * gains.max():
        powers, rotation = np.linalg.eigh(bidiagonal @ bidiagonal.T)
        return rotation[:, ::-1], np.sqrt(np.maximum(powers[::-1], 0.0))
    return np.linalg.svd(bidiagonal)[:2]
