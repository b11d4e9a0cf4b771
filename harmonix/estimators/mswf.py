"""The signal subspace and its order from the multistage Wiener filter's forward recurrence.

The recurrence runs as Golub-Kahan bidiagonalisation, which yields the same filters h and outputs d, but
unsquared singular values. It runs more stages than the order and keeps the leading Ritz vectors, because
noise enters the Krylov space early. See docs/analyze.md.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from harmonix.arrays import Array, Complexes, Floats
from harmonix.estimators.esprit import subspace_poles
from harmonix.estimators.hankel import default_rows, hankel_energy
from harmonix.estimators.mdl import mdl_order
from harmonix.estimators.sinusoids import Sinusoids, checked_signal, fit_sinusoids

# Coloured noise never looks finished, and the stages' cost grows with their square.
_MAX_STAGES = 400


def mswf_esprit(samples: ArrayLike, sample_rate_hz: float, *, model_order: int | None = None) -> Sinusoids:
    """Find steady sinusoids by ESPRIT, with the signal subspace from a multistage Wiener filter (MSWF).

    Parameters
    ----------
    samples : array_like
        One row of at min_stages 4 evenly spaced samples, real or complex, with none missing. Any unit.
    sample_rate_hz : float
        Samples a second. [Hz]
    model_order : int, optional
        How many complex exponentials to fit. A cosine takes two, and an offset one. By default it is
        chosen by minimum description length (MDL), which assumes white noise.

    Returns
    -------
    Sinusoids
        Each component's frequency [Hz], peak amplitude [unit of `samples`] and phase [rad].

    Raises
    ------
    SettingsError
        If a sample is not finite, or `model_order` is more than the samples can carry.

    See Also
    --------
    harmonix.analyze : Adds a joint fit, error bars and tests of significance to this bare method.

    Notes
    -----
    The signal model is equations (1) and (2) of [1]_, and the forward recurrence is that of its section 4.
    Unlike the paper, this runs more stages than the order, keeps the leading Ritz vectors, and takes the
    order from their singular values.

    References
    ----------
    .. [1] X. Sun, Z. Cao and W. Tian, "Harmonic Frequency Estimation Algorithm based on ESPRIT and
       MSWF in Power System".
    """
    signal = checked_signal(samples, sample_rate_hz, model_order)
    max_stages = max(_MAX_STAGES, 2 * (model_order or 0))
    basis = mswf_subspace(signal / (np.abs(signal).max() or 1.0), model_order, max_stages).basis
    return fit_sinusoids(signal, sample_rate_hz, subspace_poles(basis))


def mswf_poles(signal: Array, max_stages: int) -> tuple[Complexes, bool]:
    """The poles, and whether they are all that the signal has."""
    subspace = mswf_subspace(signal, max_stages=max_stages)
    return subspace_poles(subspace.basis), subspace.complete


@dataclass(frozen=True)
class Subspace:
    """An orthonormal basis of the signal subspace, strongest direction first."""

    basis: Array
    """Of shape (rows, order)."""
    complete: bool
    """False if the stages ran out first, so that weaker components lie outside the basis."""


def mswf_subspace(signal: Array, order: int | None = None, max_stages: int | None = None) -> Subspace:
    """Run the recurrence until it meets the noise, and keep `order` directions, by default MDL's choice."""
    from harmonix.estimators.mswf_stages import QUIET_STAGES, run_stages

    rows = default_rows(len(signal))
    energy = hankel_energy(signal, rows)
    if energy == 0:
        return Subspace(np.zeros((rows, 0), signal.dtype), complete=True)
    min_stages = (order or 4) + 2 * QUIET_STAGES
    filters, bidiagonal, complete = run_stages(
        signal, rows, energy, min_stages, min(rows, max_stages or rows)
    )
    rotation, singular_values = _ritz_pairs(bidiagonal)
    if order is None:
        order = mdl_order(singular_values, len(signal) - rows + 1, rows=rows, energy=energy)
        if not complete:
            # The last Ritz vectors of an unfinished recurrence are blends of several components.
            order = min(order, len(filters) * 3 // 4)
    return Subspace(filters.T @ rotation[:, :order], complete)


def _ritz_pairs(bidiagonal: Floats) -> tuple[Floats, Floats]:
    """Left singular vectors and values. Squaring halves the time, and is safe while their range is narrow."""
    gains = bidiagonal.diagonal()
    if gains.min() > 3e-5 * gains.max():
        powers, rotation = np.linalg.eigh(bidiagonal @ bidiagonal.T)
        return rotation[:, ::-1], np.sqrt(np.maximum(powers[::-1], 0.0))
    return np.linalg.svd(bidiagonal)[:2]
