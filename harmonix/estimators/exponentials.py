"""Sums of damped exponentials with given poles: their waves, their least-squares fit and the result."""

import math
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Array, Complexes, Floats

_POLISH_STEPS = 30


@dataclass(frozen=True)
class Exponentials:
    """Modes, rising in frequency.

    Real samples are the sum of ``amplitude * exp(sigma_per_s t) * cos(2 pi frequency_hz t + phase_rad)``,
    with t = 0 at the first sample. For complex samples, read ``exp(j ...)`` for the cosine.

    Attributes
    ----------
    frequency_hz : numpy.ndarray
        From 0 to half the sample rate. For complex samples it may be negative. [Hz]
    sigma_per_s : numpy.ndarray
        The growth rate: negative for a mode that decays. [1/s]
    amplitude : numpy.ndarray
        Peak, at the first sample. [unit of the samples]
    phase_rad : numpy.ndarray
        At the first sample. [rad]
    covariance : numpy.ndarray
        Of all the frequencies [Hz] followed by all the growth rates [1/s], to first order, in white noise.
    model_order : int
        How many complex exponentials were fitted. A cosine takes two.
    """

    frequency_hz: Floats
    sigma_per_s: Floats
    amplitude: Floats
    phase_rad: Floats
    covariance: Floats
    model_order: int

    @property
    def frequency_sd_hz(self) -> Floats:
        """The standard deviation of each frequency. [Hz]"""
        return np.asarray(np.sqrt(self.covariance.diagonal()[: len(self.amplitude)]))

    @property
    def sigma_sd_per_s(self) -> Floats:
        """The standard deviation of each growth rate. [1/s]"""
        return np.asarray(np.sqrt(self.covariance.diagonal()[len(self.amplitude) :]))


def waves(poles: Array, samples: int) -> Complexes:
    """A row for each pole, which is 1 at its louder end so that a growing mode cannot overflow."""
    fading = np.where(poles.real > 0, -poles, poles)[:, None]
    # Two short tables and their products cost far less than an exponential for each sample.
    stride = math.isqrt(samples) + 1
    fine, coarse = (_floored_exp(fading * np.arange(stride) * step) for step in (1, stride))
    rows = (coarse[:, :, None] * fine[:, None, :]).reshape(len(poles), stride * stride)[:, :samples]
    return np.where(poles.real[:, None] > 0, rows[:, ::-1], rows)


def _floored_exp(exponents: Array) -> Complexes:
    """Never so small that arithmetic on it turns slow."""
    return np.asarray(np.exp(np.maximum(exponents.real, -100.0) + 1j * exponents.imag))


def steps(poles: Array, samples: int) -> Floats:
    """Each sample's distance from the louder end of each pole's wave."""
    return np.asarray(np.arange(float(samples)) - np.where(poles.real > 0, samples - 1.0, 0.0)[:, None])


def without_trend(columns: Array, terms: int) -> Array:
    """Take a polynomial of so many terms out of each column."""
    if not terms:
        return columns
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, len(columns)), terms))[0]
    return np.asarray(columns - trend @ (trend.T @ columns))


def _fitted(signal: Array, poles: Complexes) -> tuple[Complexes, Array, Complexes]:
    """The waves as columns, their residues, and the residual."""
    basis = waves(poles, len(signal)).T
    residues = np.linalg.lstsq(basis, signal.astype(np.complex128))[0]
    return basis, residues, signal - basis @ residues


def polish_in_white_noise(signal: Array, poles: Complexes) -> tuple[Complexes, Complexes]:
    """Gauss-Newton on each complex pole of one signal, and how each then moves with each sample."""
    for left in range(_POLISH_STEPS, -1, -1):
        basis, residues, residual = _fitted(signal, poles)
        jacobian = np.hstack([basis * steps(poles, len(signal)).T, basis])
        sizes = np.linalg.norm(jacobian, axis=0) + 1e-150
        divisors = sizes[: len(poles)] * np.where(np.abs(residues) > 1e-100, residues, 1e-100)
        sensitivities = np.linalg.pinv(jacobian / sizes)[: len(poles)] / divisors[:, None]
        step, misfit = sensitivities @ residual, np.linalg.norm(residual)
        trials = (poles + step / 4**shrink for shrink in range(6))
        better = (each for each in trials if np.linalg.norm(_fitted(signal, each)[2]) < misfit * (1 - 1e-9))
        if not left or (moved := next(better, None)) is None:
            break
        poles = moved
    return poles, sensitivities


def describe_poles(
    signal: Array, scale: float, rate_hz: float, poles: Complexes, sensitivities: Complexes
) -> Exponentials:
    basis, residues, residual = _fitted(signal, poles)
    # What a small move of the poles would explain is their error, and not noise.
    slopes = np.hstack([basis, basis * steps(poles, len(signal)).T / len(signal)])
    residual = residual - slopes @ np.linalg.lstsq(slopes, residual)[0]
    variance = float(np.linalg.norm(residual)) ** 2 / max(len(signal) - 2 * len(poles), 1)
    phasors, angles = scale * residues * basis[0], np.angle(np.exp(1j * poles.imag))
    kept = np.argsort(angles)
    if np.iscomplexobj(signal):
        # The real and the imaginary part of the noise each move the poles, and each has half the variance.
        sensitivities = np.hstack([sensitivities, 1j * sensitivities]) / math.sqrt(2)
    else:
        plain = np.abs(np.sin(angles)) < 1e-9
        angles = np.where(plain, np.pi * (np.abs(angles) > 1), angles)
        phasors = np.where(plain, phasors.real, 2 * phasors)
        kept = np.argsort(angles)[np.count_nonzero(angles < 0) :]
    moves = rate_hz * np.vstack([sensitivities[kept].imag / (2 * np.pi), sensitivities[kept].real])
    return Exponentials(
        frequency_hz=angles[kept] * rate_hz / (2 * np.pi),
        sigma_per_s=poles.real[kept] * rate_hz,
        amplitude=np.abs(phasors[kept]),
        phase_rad=np.angle(phasors[kept]),
        covariance=variance * moves @ moves.T,
        model_order=len(poles),
    )
