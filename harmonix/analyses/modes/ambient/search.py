"""Choosing the resonances: FBEP proposes them from the correlation function, and each must earn its place."""

from __future__ import annotations

import math

import numpy as np

from harmonix.analyses.modes.ambient.model import Bands, SpectrumFit
from harmonix.estimators.fbep import Prediction
from harmonix.estimators.table import Solver

MAX_RESONANCES = 10

# These thresholds are empirical, and benchmarks/modes_ambient.py holds them.
# The chance that noise gains as much at one place: for a mode, and for a resonance that is only kept in
# the model, so that it does not bend its neighbours.
_FALSE_MODES, _FALSE_RESONANCES = 4e-4, 1e-2
# FBEP's lags, prediction order and rank, at each rate. The first lags hold the broad noise.
_FIRST_LAG, _LAGS, _PREDICTION_ORDER, _RANK, _RATE_STEP = 2, 72, 24, 8, 3
# Damping ratios between which a proposal is tried.
_NARROWEST, _WIDEST = 0.01, 0.3
# A proposal is fitted only if it promises this share of the threshold. So many are tried in each round.
_PROMISE, _TRIES = 0.4, 2


def search(bands: Bands, solver: Solver, start: SpectrumFit | None = None) -> SpectrumFit:
    """`start` is a fit of nearly the same bands."""
    threshold = _threshold(bands, _FALSE_RESONANCES)
    fit = SpectrumFit.smooth(bands) if start is None else start.on(bands).polished()
    while len(fit.poles) < MAX_RESONANCES:
        promises = sorted(
            ((_promise(fit, pole), pole) for pole in _proposals(fit, solver)), key=lambda p: -p[0]
        )
        trials = (
            fit.with_resonance(pole).polished()
            for promise, pole in promises[:_TRIES]
            if promise > _PROMISE * threshold
        )
        better = next((each for each in trials if _gain(each, fit, -1) > threshold), None)
        if better is None:
            break
        fit = better
    return fit


def pruned(fit: SpectrumFit) -> tuple[SpectrumFit, list[float]]:
    """Less what later resonances made needless, and the gain of each that is left over a mode's threshold."""
    significances: list[float] = []
    while (index := len(significances)) < len(fit.poles):
        simpler = fit.without(index).polished()
        gain = _gain(fit, simpler, index)
        if gain < _threshold(fit.bands, _FALSE_RESONANCES):
            fit, significances = simpler, []
        else:
            # If another resonance left its own place to fill this one, the gain is that other's.
            apart = np.abs(fit.poles[:, :1] - simpler.poles[:, 0]).min(axis=1, initial=math.inf)
            is_own = int(apart.argmax()) == index
            significances.append(gain / _threshold(fit.bands, _FALSE_MODES) if is_own else math.inf)
    return fit, significances


def _threshold(bands: Bands, chance: float) -> float:
    from scipy.special import chdtri

    return float(chdtri(2 + 2 * len(bands.powers), chance))


def _gain(fit: SpectrumFit, simpler: SpectrumFit, index: int) -> float:
    repeats = float(fit.covariance()[1][index]) if len(fit.zeros) > 1 else 1.0
    return (simpler.deviance - fit.deviance) / repeats


def _proposals(fit: SpectrumFit, solver: Solver) -> list[complex]:
    """The poles in the correlation function of what the model leaves, at ever lower rates."""
    bands = fit.bands
    excess = np.zeros((len(bands.powers), bands.bins[-1] + 1))
    excess[:, bands.bins] = fit.ratios[:, bands.owners] - 1
    bin_angle, top = 4 * bands.narrowest, excess.shape[1]
    found: list[complex] = []
    while top > bands.bins[0] and (size := round(2.5 * top)) > 2 * _LAGS:
        correlations = np.fft.irfft(excess[:, :top], size)[:, _FIRST_LAG:_LAGS]
        poles = Prediction(correlations, _PREDICTION_ORDER).zeros(_RANK, solver).poles
        for pole in poles[poles.imag > 0] * size * bin_angle / (2 * math.pi):
            if bands.angles[0] < pole.imag < top * bin_angle:
                found.append(pole.imag * complex(-np.clip(-pole.real / pole.imag, _NARROWEST, _WIDEST), 1))
        top //= _RATE_STEP
    return found


def _promise(fit: SpectrumFit, pole: complex) -> float:
    """The score statistic of a peak there, in the channels where the model is too low."""
    bands = fit.bands
    shape = 1 / (1 + np.square((bands.angles - pole.imag) / pole.real))
    weighted = bands.splines * bands.weights
    matrix = weighted @ bands.splines.T + 1e-3 * np.eye(len(weighted))
    shape -= np.linalg.solve(matrix, weighted @ shape) @ bands.splines
    scores = np.maximum((fit.ratios - 1) @ (bands.weights * shape), 0.0)
    return float(scores @ scores / (bands.weights @ shape**2 + 1e-300))
