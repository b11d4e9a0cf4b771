"""FBEP as a plain function of an array: which damped, steady and growing exponentials is it a sum of?"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from harmonix.arrays import Array, Complexes, Floats
from harmonix.errors import SettingsError
from harmonix.estimators.prediction import (
    MAX_PREDICTION_ORDER,
    SOLVERS,
    Prediction,
    Solver,
    default_prediction_order,
    steps,
    waves,
)
from harmonix.estimators.sinusoids import checked_signal

_POLISH_STEPS = 30


@dataclass(frozen=True)
class Exponentials:
    """Modes rising in frequency: damped cosines for real samples, complex exponentials for complex ones."""

    frequency_hz: Floats
    sigma_per_s: Floats
    """Positive grows."""
    amplitude: Floats
    """Peak, at the first sample."""
    phase_rad: Floats
    """At the first sample."""
    covariance: Floats
    """Of all the frequencies followed by all the sigmas, to first order, in white noise."""
    model_order: int
    """How many complex exponentials were fitted. A cosine takes two."""

    @property
    def frequency_sd_hz(self) -> Floats:
        return np.asarray(np.sqrt(self.covariance.diagonal()[: len(self.amplitude)]))

    @property
    def sigma_sd_per_s(self) -> Floats:
        return np.asarray(np.sqrt(self.covariance.diagonal()[len(self.amplitude) :]))


def fbep(
    samples: ArrayLike,
    sample_rate_hz: float,
    *,
    model_order: int | None = None,
    prediction_order: int | None = None,
    solver: Solver = "tls",
    polish: bool = True,
) -> Exponentials:
    """Find exponentials by the forward and backward extended Prony method (Zhao and Loparo).

    `model_order` counts complex exponentials, and by default is chosen by MDL, which assumes white noise.
    In heavy noise the unit-circle rule may find more or fewer. `prediction_order` is a third of the
    samples by default, up to 300. `solver` is `tls` or `pseudoinverse`. `polish` refines the poles by
    least squares; without it, the estimate and its covariance are the paper's.
    This is the bare method; `harmonix.find_modes` adds trends, coloured noise and tests of significance.
    """
    signal = checked_signal(samples, sample_rate_hz, None)
    order = _checked_prediction_order(len(signal), model_order, prediction_order, solver)
    scale = float(np.abs(signal).max()) or 1.0
    signal = signal / scale
    prediction = Prediction(signal[None], order)
    rank = model_order or prediction.effective_rank(min(order, (len(signal) - 1) // 2))
    zeros = prediction.zeros(rank, solver) if rank and signal.any() else None
    if zeros is None or not len(zeros.poles):
        nothing = np.empty(0)
        return Exponentials(nothing, nothing, nothing, nothing, np.empty((0, 0)), 0)
    if polish:
        poles, sensitivities = _polished(signal, zeros.poles)
    else:
        poles, sensitivities = zeros.poles, prediction.sensitivities(zeros)[:, 0]
    return _described(signal, scale, sample_rate_hz, poles, sensitivities)


def _checked_prediction_order(samples: int, model_order: int | None, order: int | None, solver: str) -> int:
    if solver not in SOLVERS:
        raise SettingsError(f"solver is {solver!r}: give {' or '.join(SOLVERS)}")
    most = min(samples // 2, MAX_PREDICTION_ORDER // 2)
    if model_order is not None and not 0 < model_order <= most:
        raise SettingsError(f"model_order is {model_order}: with {samples} samples, give 1 to {most}")
    if order is None:
        return default_prediction_order(samples, model_order or 0)
    least = model_order or 1
    most = min(samples - least, MAX_PREDICTION_ORDER)
    if not least <= order <= most:
        raise SettingsError(f"prediction_order is {order}: with {samples} samples, give {least} to {most}")
    return order


def _fitted(signal: Array, poles: Complexes) -> tuple[Complexes, Array, Complexes]:
    """The waves as columns, their residues (17), and the residual."""
    basis = waves(poles, len(signal)).T
    residues = np.linalg.lstsq(basis, signal.astype(np.complex128))[0]
    return basis, residues, signal - basis @ residues


def _polished(signal: Array, poles: Complexes) -> tuple[Complexes, Complexes]:
    """Gauss-Newton on the poles, and how each then moves with each sample."""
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


def _described(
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
