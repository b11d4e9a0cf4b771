"""From the samples of one window to its modes, with error bars that hold in coloured noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.modes.fitter import search
from harmonix.analyses.modes.fitter.confirm import (
    confirmed_significances,
    leftover_pole,
    without_drift,
    without_sidebands,
)
from harmonix.analyses.modes.fitter.covariance import fbep_covariances, polished_covariances, with_stirring
from harmonix.analyses.modes.fitter.model import TREND_TERMS, ModalFit, first_fit, polish, tidy
from harmonix.analyses.modes.fitter.noise import AutoregressiveNoise
from harmonix.arrays import Complexes, Floats
from harmonix.dsp.orders import harmonic_order
from harmonix.dsp.peaks import power_spectrum
from harmonix.estimators.exponentials import without_trend
from harmonix.estimators.fbep import Prediction, default_prediction_order
from harmonix.estimators.table import Solver

MIN_SAMPLES = 16

_MAX_MIXTURES = 6
# Exact data gets noise of this relative size, so that rounding errors are never taken for modes.
_DITHER, _ROUNDING = 2e-7, 1e-14
# Empirical. How near a leftover pole is to a harmonic or another pole to be the same, over its frequency.
_HARMONIC_TOLERANCE, _SAME_POLE_TOLERANCE = 0.08, 0.1
# Empirical. A channel is searched alone if a joint fit leaves it a line of so many cycles, so high over the
# median, with this share of its variance. Its mode must lie within so many bins, and be so significant.
_LOCAL_CYCLES, _LOCAL_HEIGHT, _LOCAL_SHARE, _LOCAL_BINS, _LOCAL_SIGNIFICANCE = 4, 30.0, 1e-3, 2.0, 1.0


@dataclass(frozen=True, kw_only=True)
class FitMethod:
    model_order: int | None = None
    prediction_order: int | None = None
    solver: Solver = "tls"
    polish: bool = True
    carrier: float | None = None
    """Cycles a sample of a wave that may drift, and is not itself sought."""


@dataclass(frozen=True)
class ModalEstimate:
    fit: ModalFit
    """Of the channels, each less its `offset` and divided by its `scale`."""
    offsets: Floats
    scales: Floats
    covariances: Floats
    """(poles, 2, 2): of each pole's real and imaginary part."""
    significances: Floats
    """Each pole's likelihood-ratio statistic over its threshold. Noise alone seldom reaches 1."""
    hidden_dampings: Floats
    """The damping ratio against which ambient noise alone would hold each mode at its peak."""
    is_full: bool = False
    """The search could take no more poles, so modes may be left out."""
    is_rough: bool = False
    """The signal oscillates, but not as a sum of modes."""


def estimate_modes(signals: Floats, method: FitMethod) -> ModalEstimate:
    """Find one set of poles for the rows of `signals`, none of which is constant."""
    offsets = np.median(signals, axis=1)
    scales = np.abs(signals - offsets[:, None]).max(axis=1) + 1e-300
    floors = np.maximum(_DITHER, _ROUNDING * np.abs(offsets) / scales)[:, None]
    scaled = (signals - offsets[:, None]) / scales[:, None]
    scaled += floors * np.random.default_rng(0).standard_normal(signals.shape[1])
    mixtures = _mixtures(scaled)
    if method.model_order is None:
        fit = search.search(mixtures, search.Seeder(method.solver, method.prediction_order))
    else:
        fit = first_fit(mixtures, _plain_fbep(mixtures, method, method.model_order)[0])
        for _ in range(3 * method.polish):
            fit = polish(fit, 20, 1e-3).reweighted()
    is_full = method.model_order is None and len(fit.owners) + 2 >= search.capacity(fit)
    if method.polish:
        fit = _decorrelated(fit, prune=method.model_order is None)
    if method.model_order is None:
        fit = without_sidebands(without_drift(fit))
    local = None
    if method.model_order is None and method.polish and len(signals) > 1:
        fit, local = _with_local_mode(fit, scaled, search.Seeder(method.solver, method.prediction_order))
    if method.polish:
        covariances = polished_covariances(fit)
    else:
        fit, covariances = _unpolished(fit, method)
    significances = confirmed_significances(fit)
    if local is not None:
        significances[-1] = max(significances[-1], local)
    leftover = leftover_pole(fit) if method.model_order is None else None
    if leftover is not None and not _is_harmonic(leftover[0], method.carrier):
        others = (significances >= 1) & (
            np.abs(fit.poles - leftover[0]) > _SAME_POLE_TOLERANCE * abs(leftover[0])
        )
        fit = _with_leftover(scaled, fit.poles[others], *leftover)
        covariances, hidden = polished_covariances(fit.reweighted()), np.zeros(len(fit.poles))
        significances = np.append(significances[others], math.inf)
        return ModalEstimate(fit, offsets, scales, covariances, significances, hidden, is_full, is_rough=True)
    poles, covariances, hidden = with_stirring(fit, covariances)
    # What a full model leaves is more modes, which widen the error bars but are no noise to correct for.
    if method.polish and not is_full:
        fit = ModalFit(fit.signals, poles, fit.noises)
    if len(signals) > 1:
        fit = first_fit(scaled, fit.poles).reweighted()
    return ModalEstimate(fit, offsets, scales, covariances, significances, hidden, is_full)


def _is_harmonic(pole: complex, carrier: float | None) -> bool:
    if not carrier:
        return False
    return bool(
        harmonic_order(pole.imag / (2 * math.pi), carrier, tolerance_per_order=_HARMONIC_TOLERANCE * carrier)
        > 0
    )


def _with_leftover(signals: Floats, others: Complexes, leftover: complex, sums: int) -> ModalFit:
    """Give a plain oscillation one pole, with no noise model to take it, so that it is at least reported."""
    plain = [AutoregressiveNoise.plain(float(np.diff(row, sums).std()), sums) for row in signals]
    line = polish(ModalFit(ModalFit(signals, others, plain).residuals, np.array([leftover]), plain), 20, 1e-3)
    return ModalFit(signals, np.append(others, line.poles), plain)


def _mixtures(signals: Floats) -> Floats:
    """A few principal components, which have the same poles. A channel given twice counts once."""
    if len(signals) == 1:
        return signals
    changes = without_trend(np.diff(signals).T, 1).T
    levels = np.array([1 / AutoregressiveNoise.of(row).filters[-1, 0] for row in changes])
    # No channel, however clean, may drown the rest.
    levels = np.maximum(levels, 0.03 * changes.std(axis=1))[:, None]
    directions, sizes, _ = np.linalg.svd(changes / levels, full_matrices=False)
    kept = directions[:, sizes > 1e-6 * sizes[0]][:, :_MAX_MIXTURES]
    return np.asarray(kept.T @ (signals / levels))


def _decorrelated(fit: ModalFit, *, prune: bool) -> ModalFit:
    """Refit on mixtures whose noise is independent, so that noise common to channels counts once."""
    if len(fit.signals) == 1 or not len(fit.poles):
        return fit
    changes = np.diff(fit.residuals)
    levels = changes.std(axis=1, keepdims=True) + 1e-300
    directions = np.linalg.svd(changes / levels, full_matrices=False)[0]
    fit = first_fit(directions.T @ (fit.signals / levels), fit.poles)
    return search.settle(fit) if prune else polish(fit, 20, 1e-3).reweighted()


def _with_local_mode(fit: ModalFit, channels: Floats, seeder: search.Seeder) -> tuple[ModalFit, float | None]:
    """Add a mode that the channels together lose, though one shows it. Also give its significance there."""
    residuals = without_trend(first_fit(channels, fit.poles).residuals.T, TREND_TERMS).T
    power = power_spectrum(residuals)
    # The share of each channel's variance that a line at each bin has.
    shares = (
        8 * power / fit.samples**2 / (without_trend(channels.T, TREND_TERMS).var(axis=0)[:, None] + 1e-300)
    )
    floors = np.median(power, axis=1, keepdims=True)
    shares[:, :_LOCAL_CYCLES] = 0
    shares[power < _LOCAL_HEIGHT * floors] = 0
    row, peak = np.unravel_index(shares.argmax(), shares.shape)
    if shares[row, peak] < _LOCAL_SHARE:
        return fit, None
    alone = without_sidebands(without_drift(search.search(channels[row][None], seeder)))
    distances = np.abs(alone.poles - 2j * math.pi * peak / fit.samples)
    if not len(alone.pairs) or distances.min() > _LOCAL_BINS * 2 * math.pi / fit.samples:
        return fit, None
    pole, significance = alone.poles[distances.argmin()], confirmed_significances(alone)[distances.argmin()]
    if significance < _LOCAL_SIGNIFICANCE or (np.abs(fit.poles - pole) < math.pi / fit.samples).any():
        return fit, None
    mixtures = fit.signals
    basis = np.vstack([fit.basis[:TREND_TERMS], mixtures]).T
    unseen = channels[row] - basis @ np.linalg.lstsq(basis, channels[row])[0]
    if unseen.std() > _DITHER**0.5 * channels[row].std():
        mixtures = np.vstack([mixtures, unseen])
    fit = first_fit(mixtures, np.append(fit.poles, pole))
    for _ in range(2):
        fit = polish(fit, 20, 1e-3).reweighted()
    return _decorrelated(fit, prune=False), float(significance)


def _plain_fbep(signals: Floats, method: FitMethod, rank: int) -> tuple[Complexes, Complexes]:
    """The paper's poles, one of each conjugate pair, and their sensitivities."""
    samples = signals.shape[1]
    order = method.prediction_order or default_prediction_order(samples - TREND_TERMS, rank)
    prediction = Prediction(signals, order, TREND_TERMS)
    if method.model_order is None:
        rank = min(max(rank, prediction.effective_rank(min(order // 2, search.MAX_EXPONENTIALS))), order)
    zeros = prediction.zeros(rank, method.solver)
    if not len(zeros.poles):
        return zeros.poles, np.empty((0, *signals.shape), np.complex128)
    upper = zeros.poles.imag >= 0
    return tidy(zeros.poles[upper], samples), prediction.sensitivities(zeros)[upper]


def _unpolished(fit: ModalFit, method: FitMethod) -> tuple[ModalFit, Floats]:
    """FBEP's own poles and covariance. The search has only chosen the order, and which poles are real."""
    if not len(fit.poles):
        return fit, np.empty((0, 2, 2))
    poles, sensitivities = _plain_fbep(fit.signals, method, method.model_order or len(fit.owners))
    if method.model_order is None and len(poles):
        distances = np.abs(fit.poles[:, None] - poles)
        near = distances.min(axis=1) < np.abs(fit.poles.real) + 2 * math.pi / fit.samples
        kept = np.unique(distances.argmin(axis=1)[near])
        poles, sensitivities = poles[kept], sensitivities[kept]
    noises = polish(fit, 20, 1e-3).own_noises
    return ModalFit(fit.signals, poles, noises), fbep_covariances(sensitivities, noises, len(fit.basis))
