"""Spectra as a smooth background times shared resonances, fitted by Whittle's likelihood.

A resonance is a pair of poles, and in each channel a pair of zeros. The zeros give it any height and
skew, and make it vanish where they cancel the poles.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harmonix.arrays import Bools, Floats, Ints

# Neighbouring bins are averaged over this share of their frequency, which still resolves 1 % damping.
_BAND_SHARE = 0.005
_KNOTS_AN_OCTAVE = 0.7
# The widest pole and zero, as damping ratios, and how far a zero may lie from its pole, in nepers.
_WIDEST_POLE, _WIDEST_ZERO, _FURTHEST_ZERO = 0.5, 3.0, 1.5
_STEPS, _TOLERANCE = 30, 0.05
# No parameter, each a logarithm, moves further in a step.
_LONGEST_STEP = 0.7


@dataclass(frozen=True)
class Bands:
    """A periodogram in narrow bands."""

    powers: Floats
    """(channels, bands)"""
    angles: Floats
    weights: Floats
    """The independent bins in each."""
    splines: Floats
    """(terms, bands): what the logarithm of a background is made of."""
    bins: Ints
    owners: Ints
    """The band of each of `bins`."""
    narrowest: float
    """The least half width that the record can show, in radians a sample."""

    @classmethod
    def of(cls, powers: Floats, angles: Floats, used: Bools, overlap: float) -> Bands:
        from scipy.interpolate import BSpline

        bins = np.flatnonzero(used)
        owners = np.unique(np.floor(np.log(bins) / _BAND_SHARE), return_inverse=True)[1]
        counts = np.bincount(owners)
        means = np.array([np.bincount(owners, row[bins]) / counts for row in (angles, *powers)])
        octaves = np.log2(means[0])
        inner = np.linspace(octaves[0], octaves[-1], max(round(np.ptp(octaves) * _KNOTS_AN_OCTAVE), 1) + 1)
        splines = BSpline.design_matrix(octaves, np.pad(inner, 3, "edge"), 3).toarray().T
        return cls(means[1:] + 1e-300, means[0], counts / overlap, splines, bins, owners, angles[1] / 4)


def _pair_logs(logs: Floats, angles: Floats) -> Floats:
    """log |s² + 2ζωs + ω²|² at s = j·angles, for (log ω, log ζ) along the last axis."""
    apart, loss = _pair_parts(logs, angles)
    return np.asarray(np.log(apart * apart + loss))


def _pair_slopes(logs: Floats, angles: Floats) -> Floats:
    """How `_pair_logs` moves with each of the parameters in turn."""
    apart, loss = _pair_parts(logs, angles)
    slopes = np.stack([2 * apart * np.exp(2 * logs[:, :1]) + loss, loss], axis=1)
    return np.asarray(slopes * (2 / (apart * apart + loss))[:, None]).reshape(-1, len(angles))


def _pair_parts(logs: Floats, angles: Floats) -> tuple[Floats, Floats]:
    squares, values = angles * angles, np.exp(2 * logs)
    return values[..., :1] - squares, 4 * values[..., :1] * values[..., 1:] * squares


@dataclass(frozen=True)
class SpectrumFit:
    bands: Bands
    poles: Floats
    """(resonances, 2): the logarithms of the natural frequency and of the damping ratio."""
    zeros: Floats
    """(channels, resonances, 2), likewise."""
    backgrounds: Floats
    """(channels, terms)"""

    @classmethod
    def smooth(cls, bands: Bands) -> SpectrumFit:
        root = np.sqrt(bands.weights)
        backgrounds = np.linalg.lstsq((bands.splines * root).T, (np.log(bands.powers) * root).T)[0].T
        return cls(bands, np.empty((0, 2)), np.empty((len(bands.powers), 0, 2)), backgrounds).polished()

    def resonances(self, angles: Floats) -> Floats:
        """(channels, resonances, angles): the logarithm of the factor that each makes."""
        return _pair_logs(self.zeros, angles) - _pair_logs(self.poles, angles)

    def logs_at(self, angles: Floats) -> Floats:
        """The logarithm of each channel's spectrum, also between the bands."""
        smooth = [np.interp(angles, self.bands.angles, row) for row in self.backgrounds @ self.bands.splines]
        return np.asarray(smooth + self.resonances(angles).sum(axis=1))

    @cached_property
    def _logs(self) -> Floats:
        return np.asarray(
            self.backgrounds @ self.bands.splines + self.resonances(self.bands.angles).sum(axis=1)
        )

    @cached_property
    def ratios(self) -> Floats:
        """Each band's power over the model's."""
        return np.asarray(np.exp(np.minimum(np.log(self.bands.powers) - self._logs, 200.0)))

    @cached_property
    def deviance(self) -> float:
        return 2 * float(((self._logs + self.ratios) @ self.bands.weights).sum())

    @cached_property
    def _slopes(self) -> list[Floats]:
        """For each channel, how its spectrum's logarithm moves with the poles, then with its own terms."""
        angles = self.bands.angles
        shared = -_pair_slopes(self.poles, angles)
        return [
            np.concatenate([shared, _pair_slopes(zeros, angles), self.bands.splines]) for zeros in self.zeros
        ]

    def _moved(self, ridge: float, informations: list[Floats], scores: list[Floats]) -> SpectrumFit:
        """One step of Fisher scoring. Each channel's own terms are eliminated first."""
        count = self.poles.size
        shared, pull, solved = np.zeros((count, count)), np.zeros(count), []
        for plain, score in zip(informations, scores, strict=True):
            matrix = plain + np.diag(ridge * plain.diagonal() + 1e-3)
            own = np.linalg.solve(
                matrix[count:, count:], np.column_stack([matrix[count:, :count], score[count:]])
            )
            shared += matrix[:count, :count] - matrix[:count, count:] @ own[:, :-1]
            pull += score[:count] - matrix[:count, count:] @ own[:, -1]
            solved.append(own)
        step = np.linalg.solve(shared, pull)
        own_steps = np.array([own[:, -1] - own[:, :-1] @ step for own in solved])
        shrink = _LONGEST_STEP / np.abs(np.append(step, own_steps[:, :count])).max(initial=_LONGEST_STEP)
        poles = self.poles + shrink * step.reshape(-1, 2)
        zeros = self.zeros + shrink * own_steps[:, :count].reshape(self.zeros.shape)
        poles[:, 0] = np.clip(poles[:, 0], *np.log(self.bands.angles[[0, -1]] * [0.5, 2]))
        least = math.log(self.bands.narrowest) - poles[:, 0]
        poles[:, 1] = np.minimum(np.maximum(poles[:, 1], least), math.log(_WIDEST_POLE))
        zeros[..., 0] = np.clip(zeros[..., 0], poles[:, 0] - _FURTHEST_ZERO, poles[:, 0] + _FURTHEST_ZERO)
        zeros[..., 1] = np.minimum(np.maximum(zeros[..., 1], least), math.log(_WIDEST_ZERO))
        return SpectrumFit(self.bands, poles, zeros, self.backgrounds + shrink * own_steps[:, count:])

    def polished(self) -> SpectrumFit:
        fit, ridge, weights = self, 1e-3, self.bands.weights
        for _ in range(_STEPS):
            informations = [(slopes * weights) @ slopes.T for slopes in fit._slopes]
            scores = [each @ (weights * (row - 1)) for each, row in zip(fit._slopes, fit.ratios, strict=True)]
            while (trial := fit._moved(ridge, informations, scores)).deviance > fit.deviance:
                if (ridge := 10 * ridge) > 1e4:
                    return fit
            gain, fit, ridge = fit.deviance - trial.deviance, trial, max(ridge / 10, 1e-7)
            if gain < _TOLERANCE:
                break
        return fit

    def with_resonance(self, pole: complex) -> SpectrumFit:
        """As high in each channel as the power near the pole suggests."""
        logs = np.log([abs(pole), max(-pole.real, self.bands.narrowest) / abs(pole)])
        near = self.bands.weights / (1 + np.square((self.bands.angles - pole.imag) / np.exp(logs.sum()))) ** 2
        heights = np.maximum(self.ratios @ near / near.sum(), 1.1)
        zeros = logs + np.outer(np.log(heights) / 2, [0, 1])
        return replace(
            self,
            poles=np.vstack([self.poles, logs]),
            zeros=np.concatenate([self.zeros, zeros[:, None]], axis=1),
        )

    def on(self, bands: Bands) -> SpectrumFit:
        """The same spectrum, for other bands."""
        smooth = self.logs_at(bands.angles) - self.resonances(bands.angles).sum(axis=1)
        return replace(self, bands=bands, backgrounds=np.linalg.lstsq(bands.splines.T, smooth.T)[0].T)

    def without(self, index: int) -> SpectrumFit:
        """The background takes over as much of the resonance as it can."""
        lost = self.resonances(self.bands.angles)[:, index]
        backgrounds = self.backgrounds + np.linalg.lstsq(self.bands.splines.T, lost.T)[0].T
        return SpectrumFit(
            self.bands, np.delete(self.poles, index, 0), np.delete(self.zeros, index, 1), backgrounds
        )

    def covariance(self) -> tuple[Floats, Floats]:
        """Of the poles' parameters, and for each resonance how many times the channels repeat each other.

        The likelihood takes the channels as independent. Where they move together, their scores do too.
        """
        count, weights = self.poles.size, self.bands.weights
        information, scores = 1e-9 * np.eye(count), []
        for slopes, ratios in zip(self._slopes, self.ratios, strict=True):
            own = slopes[count:] * weights
            matrix = own @ slopes[count:].T + 1e-3 * np.eye(len(own))
            left = slopes[:count] - np.linalg.solve(matrix, own @ slopes[:count].T).T @ slopes[count:]
            information += (left * weights) @ left.T
            scores.append(left * weights * (ratios - 1))
        inverse = np.linalg.inv(information)
        moves = inverse @ np.array(scores)
        together, apart = np.square(moves.sum(axis=0)).sum(axis=1), np.square(moves).sum(axis=(0, 2))
        repeats = np.maximum((together / (apart + 1e-300)).reshape(-1, 2).mean(axis=1), 1.0)
        scales = np.sqrt(np.repeat(repeats, 2))
        return inverse * np.outer(scales, scales), repeats
