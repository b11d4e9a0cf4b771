"""The covariance of each pole."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from harmonix.analyses.modes.fitter.model import TREND_TERMS, ModalFit, tidy
from harmonix.analyses.modes.fitter.noise import AutoregressiveNoise
from harmonix.analyses.modes.fitter.stirring import stirring_of
from harmonix.arrays import Complexes, Floats

# All of these thresholds are empirical.
_NEAR_BINS = 5
# The deviance by which a random walk is favoured, for each slow parameter.
_RANDOM_WALK_BENEFIT = 7.0
# Local noise widens an error bar once it is so many deviations above the mean.
_EXCESS_DEVIATIONS = 1.5


def polished_covariances(fit: ModalFit) -> Floats:
    """(poles, 2, 2), from the fit's slopes, and wider where the residual is loud near a mode."""
    covariances = _covariances(fit)
    # The fit takes up the slowest part of the noise, so a residual that may well be a random walk is one.
    slow_parameters = TREND_TERMS + 2 * np.count_nonzero(fit.slow[fit.owners])
    cautious = [
        AutoregressiveNoise.of(row, benefit=_RANDOM_WALK_BENEFIT * slow_parameters) for row in fit.residuals
    ]
    if all(mine.deviance == its.deviance for mine, its in zip(cautious, fit.own_noises, strict=True)):
        return covariances
    wider = _covariances(ModalFit(fit.signals, fit.poles, cautious))
    return np.where((wider[:, 0, 0] > covariances[:, 0, 0])[:, None, None], wider, covariances)


def with_stirring(fit: ModalFit, covariances: Floats) -> tuple[Complexes, Floats, Floats]:
    """Allow for the noise that passes through each mode: the poles, their covariances and hidden dampings."""
    poles, covariances, hidden = fit.poles.copy(), covariances.copy(), np.zeros(len(fit.poles))
    sensitivities = _sensitivities(fit) if len(fit.pairs) else np.empty(0)
    for pole in fit.pairs.tolist():
        stirring = stirring_of(fit, pole, sensitivities)
        hidden[pole], stirred = stirring.hidden_damping, stirring.covariance * _scarcity(fit)
        if np.trace(stirred) > np.trace(covariances[pole]):
            covariances[pole] = stirred
        # The correction is linear, and holds only within the pole's own line.
        reach = 0.5 * abs(poles[pole].real) + 1 / fit.samples
        poles[pole] -= stirring.error * reach / max(abs(stirring.error), reach)
    return tidy(poles, fit.samples), covariances, hidden


def _sensitivities(fit: ModalFit) -> Floats:
    sizes = np.linalg.norm(fit.jacobian, axis=1) + 1e-150
    return np.asarray(np.linalg.pinv(fit.jacobian.T / sizes, rcond=1e-13) / sizes[:, None])


def _scarcity(fit: ModalFit) -> float:
    spent = len(fit.basis) + len(fit.owners) / len(fit.signals) + max(noise.order for noise in fit.noises)
    return float(fit.samples / max(fit.samples - spent, 1))


def _covariances(fit: ModalFit) -> Floats:
    covariances = np.zeros((len(fit.poles), 2, 2))
    if not len(fit.poles):
        return covariances
    sensitivities, scarcity = _sensitivities(fit), _scarcity(fit)
    for pole in fit.pairs:
        rows = sensitivities[fit.owners == pole]
        excess = max(_excess_in_time(fit, rows), _excess_in_frequency(fit, fit.poles[pole]))
        covariances[pole] = rows @ rows.T * scarcity * excess
    return covariances


def _excess_in_time(fit: ModalFit, sensitivities: Floats) -> float:
    """How much louder than its mean the whitened residual is in the samples that decide this mode."""
    weights = np.square(sensitivities).sum(axis=0)
    weights /= weights.sum() + 1e-300
    return _beyond_chance(float(weights @ np.square(fit.innovations.ravel())), 2 * float(weights @ weights))


def _excess_in_frequency(fit: ModalFit, pole: complex) -> float:
    """The same in the bins around the mode, which the noise model may be too smooth to follow."""
    power = (np.abs(np.fft.rfft(fit.innovations)) ** 2).mean(axis=0) / fit.samples
    bins_away = np.abs(np.arange(len(power)) - pole.imag * fit.samples / (2 * math.pi))
    near = power[bins_away <= _NEAR_BINS + abs(pole.real) * fit.samples / math.pi]
    # The mode's own four parameters have emptied two of the bins.
    count = max(len(near) - 2, 1)
    return _beyond_chance(float(near.sum()) / count, 1 / (count * len(fit.signals)))


def _beyond_chance(ratio: float, variance: float) -> float:
    return ratio if ratio > 1 + _EXCESS_DEVIATIONS * math.sqrt(variance) else 1.0


def fbep_covariances(sensitivities: Complexes, noises: Sequence[AutoregressiveNoise], spent: int) -> Floats:
    """The paper's first-order covariance of each pole, with the noise's spectrum in place of its variance."""
    samples = sensitivities.shape[2]
    spectra = np.fft.fft(np.stack([sensitivities.real, sensitivities.imag], axis=1), 2 * samples)
    levels = np.array([noise.spectrum(2 * samples) for noise in noises])
    covariances = np.einsum("picf,pjcf,cf->pij", spectra, spectra.conj(), levels).real / (2 * samples)
    return np.asarray(covariances * samples / max(samples - 2 * spent, 1))
