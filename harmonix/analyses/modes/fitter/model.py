"""Real channels as a trend and shared modes in coloured noise, fitted by variable projection.

A pole with no imaginary part is a plain exponential; any other stands for a conjugate pair.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from harmonix.analyses.modes.fitter.noise import AutoregressiveNoise
from harmonix.arrays import Bools, Complexes, Floats, Ints
from harmonix.estimators.exponentials import steps, waves

TREND_TERMS = 2

# Nepers a sample.
_FASTEST_DECAY = 2.0
# Empirical.
_SLOW_CYCLES = 6.5
_RIDGE = 1e-13


def tidy(poles: Complexes, samples: int) -> Complexes:
    """Keep poles in the upper half of the first Nyquist zone, and their waves distinct from the trend."""
    least = 0.01 / samples
    sigma = np.clip(poles.real, -_FASTEST_DECAY, _FASTEST_DECAY)
    omega = np.where(poles.imag == 0, 0.0, np.clip(np.abs(poles.imag), least, math.pi - least))
    return np.asarray(np.where((omega == 0) & (np.abs(sigma) < least), -least, sigma) + 1j * omega)


@lru_cache(maxsize=8)
def _trend(samples: int) -> Floats:
    return np.array([np.ones(samples), np.linspace(-1, 1, samples)])


def _orthonormal(columns: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis, and the matrix that turns the columns into it. QR only where it is needed."""
    powers, directions = np.linalg.eigh(columns.T @ columns)
    if powers[0] > 1e-6:
        inverse = directions / np.sqrt(powers)
        return columns @ inverse, inverse
    span, factor = np.linalg.qr(columns)
    diagonal = factor.diagonal()
    np.fill_diagonal(factor, np.where(np.abs(diagonal) < _RIDGE, _RIDGE, diagonal))
    return span, np.asarray(np.linalg.inv(factor), np.float64)


class ModalFit:
    """The best amplitudes for given poles and noise.

    Columns are the trend, each pole's cosine, then each pair's sine. Parameters are each pole's real
    part, then each pair's imaginary part, so that parameter i belongs to the same pole as wave i.
    """

    def __init__(self, signals: Floats, poles: Complexes, noises: Sequence[AutoregressiveNoise]) -> None:
        self.signals, self.poles, self.noises = signals, poles, noises
        self.samples = signals.shape[1]
        self.pairs = np.flatnonzero(poles.imag > 0)
        self.owners = np.concatenate([np.arange(len(poles)), self.pairs])
        self.waves = waves(poles, self.samples)
        self.basis = np.concatenate([_trend(self.samples), self.waves.real, self.waves[self.pairs].imag])
        solved = [self._solve(signal, noise) for signal, noise in zip(signals, noises, strict=True)]
        self._spans = [span for span, _, _ in solved]
        self._inverses = [inverse for _, inverse, _ in solved]
        self.weights = np.array([weights for _, _, weights in solved])
        self.residuals = signals - self.weights @ self.basis
        self.innovations = np.array(
            [noise.whiten(row) for noise, row in zip(noises, self.residuals, strict=True)]
        )
        self.misfit = float(np.log(np.square(self.innovations).sum(axis=1) + 1e-300).sum()) * self.samples

    def _solve(self, signal: Floats, noise: AutoregressiveNoise) -> tuple[Floats, Floats, Floats]:
        white = noise.whiten(self.basis)
        sizes = np.sqrt(np.einsum("ij,ij->i", white, white)) + 1e-150
        span, inverse = _orthonormal((white / sizes[:, None]).T)
        inverse /= sizes[:, None]
        return span, inverse, inverse @ (noise.whiten(signal) @ span)

    @cached_property
    def residues(self) -> Complexes:
        """(channels, poles): a mode is the real part of its residue times its row of `waves`."""
        count = TREND_TERMS + len(self.poles)
        residues = self.weights[:, TREND_TERMS:count].astype(np.complex128)
        residues[:, self.pairs] -= 1j * self.weights[:, count:]
        return residues

    @cached_property
    def own_noises(self) -> list[AutoregressiveNoise]:
        """The noise as the residuals show it."""
        return [AutoregressiveNoise.of(row) for row in self.residuals]

    @property
    def deviance(self) -> float:
        return sum(noise.deviance for noise in self.own_noises)

    @property
    def slow(self) -> Bools:
        """The poles with so few cycles that drifting noise could pass for them."""
        return np.asarray(self.poles.imag * self.samples < 2 * math.pi * _SLOW_CYCLES)

    def columns_of(self, pole: int) -> Ints:
        return TREND_TERMS + np.flatnonzero(self.owners == pole)

    def without(self, pole: int) -> tuple[Floats, float]:
        """The residuals once the other amplitudes have made up for a lost pole, and the misfit added."""
        columns = self.columns_of(pole)
        changes, added = [], 0.0
        for inverse, weights in zip(self._inverses, self.weights, strict=True):
            pull = np.linalg.lstsq(inverse[columns], weights[columns], rcond=1e-14)[0]
            changes.append(inverse @ pull)
            added += float(pull @ pull)
        return self.residuals + np.array(changes) @ self.basis, added

    @cached_property
    def jacobian(self) -> Floats:
        """(parameters, channels * samples): the whitened slopes that no change of amplitude can mimic."""
        sloped = self.waves * steps(self.poles, self.samples)
        parts = []
        for row, (noise, residues) in enumerate(zip(self.noises, self.residues, strict=True)):
            slopes = residues[:, None] * sloped
            white = noise.whiten(np.vstack([slopes.real, -slopes[self.pairs].imag]))
            parts.append(self.beyond_amplitudes(row, white))
        return np.hstack(parts)

    def beyond_amplitudes(self, row: int, white: Floats) -> Floats:
        """The part of some whitened waves that this channel's amplitudes and trend cannot take up."""
        return np.asarray(white - (white @ self._spans[row]) @ self._spans[row].T)

    def moved(self, step: Floats) -> ModalFit:
        poles = self.poles + step[: len(self.poles)]
        poles[self.pairs] += 1j * step[len(self.poles) :]
        return ModalFit(self.signals, tidy(poles, self.samples), self.noises)

    def with_poles(self, poles: Complexes) -> ModalFit:
        return ModalFit(self.signals, poles, self.noises).reweighted()

    def reweighted(self) -> ModalFit:
        return ModalFit(self.signals, self.poles, self.own_noises)


def first_fit(signals: Floats, poles: Complexes) -> ModalFit:
    """Weigh the samples equally at first, then by the noise that this leaves."""
    return ModalFit(signals, poles, [AutoregressiveNoise.plain(1.0)] * len(signals)).reweighted()


def polish(fit: ModalFit, max_steps: int, tolerance: float) -> ModalFit:
    """Levenberg-Marquardt on the poles, until a step gains less than `tolerance` in deviance."""
    damping = 1e-10
    for _ in range(max_steps if len(fit.poles) else 0):
        levels = np.repeat(np.sqrt(np.square(fit.innovations).mean(axis=1)) + 1e-150, fit.samples)
        jacobian = fit.jacobian / levels
        sizes = np.linalg.norm(jacobian, axis=1) + 1e-150
        jacobian /= sizes[:, None]
        powers, directions = np.linalg.eigh(jacobian @ jacobian.T)
        powers = np.maximum(powers, 0.0)
        pulls = (jacobian @ (fit.innovations.ravel() / levels)) @ directions
        if pulls @ (pulls / (powers + 1e-10)) < tolerance:
            break
        # No pole leaps further than its own line is wide, so that an outlying one cannot hold up the rest.
        reach = (0.5 * np.abs(fit.poles.real) + 3 / fit.samples)[fit.owners]
        while damping < 1e3:
            trial = fit.moved(np.clip(directions @ (pulls / (powers + damping)) / sizes, -reach, reach))
            if trial.misfit < fit.misfit:
                break
            damping = max(30 * damping, 1e-4)
        else:
            break
        gain, fit, damping = fit.misfit - trial.misfit, trial, max(damping / 100, 1e-14)
        if gain < tolerance:
            break
    return fit
