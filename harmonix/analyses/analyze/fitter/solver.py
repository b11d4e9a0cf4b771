"""Gauss-Newton least squares for a model whose lines are given."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from harmonix.analyses.analyze.fitter.basis import legendre_rows
from harmonix.analyses.analyze.fitter.columns import Columns, gradient, lay_out, take_step
from harmonix.analyses.analyze.fitter.gram import gram_matrix
from harmonix.analyses.analyze.fitter.model import Model
from harmonix.analyses.analyze.fitter.residual import subtract
from harmonix.arrays import Complexes, Floats

ROUNDING_VARIANCE = 1e-28
"""Of a signal whose peak is one: no noise is smaller."""

# Up to this length the Jacobian is factored itself: its square cannot resolve very close lines.
_DENSE_SAMPLES = 160
_MAX_STEPS = 12
# Past this, a step in frequency leaves the range in which the model is nearly linear.
_MAX_MOVE_BINS = 0.3
_LOOSEST_BINS = 0.5
_RIDGES = (1e-13, 1e-9, 1e-2, 1.0)
# A step this short leaves the Jacobian as it was, for all practical purposes.
_STILL_BINS = 0.01
# The fit has converged once a step would remove less energy than this many noise variances.
_CONVERGED_VARIANCES = 0.3


@dataclass(frozen=True)
class Solution:
    model: Model
    residual: Floats
    projections: Complexes
    """Of the residual on each line's envelope terms."""
    columns: Columns
    covariance_root: Floats
    """S, where the unknowns' covariance is S Sᵀ times the noise variance. NONE picks a row of zeros."""


def solve(signal: Floats, model: Model) -> Solution:
    """Fit the envelopes and frequencies of `model`, starting from the values that it holds."""
    samples = len(signal)
    residual, projections = subtract(signal, model)
    # A new line has no phasor yet, and so no sense of frequency; nor has one whose partner is gone.
    if (model.envelope[1:, 0] == 0).any() or residual @ residual > signal @ signal:
        model, residual, projections = _fit_envelopes(signal, model, float(residual @ residual), projections)
    energy, moved_bins, damped_energy = float(residual @ residual), np.inf, 0.0
    for _ in range(_MAX_STEPS):
        # The damping goes with the energy, and too much of it would shrink the error bars.
        if moved_bins > _STILL_BINS or energy < damped_energy / 2:
            damped_energy = energy
            columns = lay_out(model, move_frequencies=True)
            covariance_root, moved_bins = _covariance_root(model, columns, samples, energy / samples), 0.0
        whitened = gradient(columns, projections) @ covariance_root
        step, gain = covariance_root @ whitened, float(whitened @ whitened)
        trial = take_step(model, columns, step)
        move_bins = float(np.abs(trial.bins - model.bins).max())
        if gain < _CONVERGED_VARIANCES * max(energy / samples, ROUNDING_VARIANCE):
            model = trial if move_bins < _STILL_BINS else model
            break
        length = min(1.0, _MAX_MOVE_BINS / max(move_bins, 1e-300))
        for _ in range(3):
            if length < 1:
                trial = take_step(model, columns, step * length)
            outcome = subtract(signal, trial)
            trial_energy = float(outcome[0] @ outcome[0])
            if trial_energy < energy:
                break
            length /= 4
        else:
            break
        model, (residual, projections) = trial, outcome
        # A step that falls short of its promise was taken on a stale or a poor Jacobian.
        kept_promise = energy - trial_energy > 0.9 * gain and samples > _DENSE_SAMPLES
        moved_bins = moved_bins + move_bins * length if kept_promise else np.inf
        energy = trial_energy
    return Solution(
        model, residual, projections, columns, np.concatenate([covariance_root, np.zeros((1, columns.size))])
    )


def _fit_envelopes(
    signal: Floats, model: Model, energy: float, projections: Complexes
) -> tuple[Model, Floats, Complexes]:
    """The linear part alone, with every frequency held."""
    columns = lay_out(model, move_frequencies=False)
    slope = gradient(columns, projections)
    for ridges in (_RIDGES, _RIDGES[2:], _RIDGES[3:]):
        covariance_root = _covariance_root(model, columns, len(signal), 0.0, ridges)
        trial = take_step(model, columns, covariance_root @ (slope @ covariance_root))
        residual, projections = subtract(signal, trial)
        # Under a strong chirp the Gram matrix is too rough to tell close lines apart undamped.
        if residual @ residual <= energy:
            break
    return trial, residual, projections


def jacobian(model: Model, columns: Columns, samples: int) -> Floats:
    """The Jacobian in full, of shape (samples, unknowns)."""
    polynomials = legendre_rows(samples)
    phases = np.pi * model.bins[:, None] * polynomials[1]
    phases += (np.maximum(model.order, 0) * model.chirp_rad)[:, None] * polynomials[2]
    carriers = np.exp(1j * phases)[columns.term_line]
    terms = (columns.term_weight[:, None] * carriers).real * polynomials[columns.term_degree]
    transposed = np.zeros((columns.size, samples))
    np.add.at(transposed, columns.term_column, terms)
    return transposed.T


def _covariance_root(
    model: Model, columns: Columns, samples: int, variance: float, ridges: tuple[float, ...] = _RIDGES
) -> Floats:
    """S with S Sᵀ = (JᵀJ)⁻¹. A direction that the data cannot fix gets a huge variance, not an error."""
    # Without this damping, a line that is barely there would leap about and hold back every other's step.
    damping = np.zeros(columns.size + 1)
    damping[columns.frequency_column] = variance / _LOOSEST_BINS**2
    damping[columns.chirp_column] = variance
    damping = damping[:-1]
    if samples <= _DENSE_SAMPLES:
        dense = jacobian(model, columns, samples)
        scale = 1 / np.maximum(np.linalg.norm(dense, axis=0), 1e-150)
        upper = np.linalg.qr(np.vstack([dense * scale, np.diag(np.sqrt(damping) * scale + 1e-14)]), mode="r")
    else:
        gram = gram_matrix(model.bins, columns, samples)
        scale = 1 / np.sqrt(np.maximum(gram.diagonal() + damping, 1e-300))
        gram *= scale
        gram *= scale[:, None]
        for ridge in ridges:
            gram.flat[:: columns.size + 1] = 1 + ridge
            upper, failed = lapack.dpotrf(gram.T)
            if not failed:
                break
    inverse: Floats = lapack.dtrtri(upper, overwrite_c=True)[0]
    inverse *= scale[:, None]
    return inverse
