"""The subspace methods as plain functions of an array: which sinusoids is it a sum of?"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from harmonix.arrays import Array, Complexes, Floats
from harmonix.errors import SettingsError
from harmonix.estimators.hankel import dense_rows
from harmonix.estimators.noise_subspace import NoiseModel, music_poles
from harmonix.estimators.shift_invariance import esprit_poles, qz_esprit_poles, svd_esprit_poles

# Coloured noise never looks finished, and the stages' cost grows with their square.
_MAX_STAGES = 400


@dataclass(frozen=True)
class Sinusoids:
    """Lines rising in frequency: cosines for real samples, complex exponentials for complex ones."""

    frequency_hz: Floats
    amplitude: Floats
    """Peak."""
    phase_rad: Floats
    """At the first sample."""
    model_order: int
    """How many complex exponentials were fitted. A cosine takes two."""


def mswf_esprit(samples: ArrayLike, sample_rate_hz: float, *, model_order: int | None = None) -> Sinusoids:
    """Find sinusoids by the MSWF recurrence and ESPRIT (Sun, Cao and Tian).

    `model_order` counts complex exponentials, and by default is chosen by MDL, which assumes white noise.
    This is the bare method; `harmonix.analyze` adds the joint fit, error bars and tests of significance.
    """
    signal = checked_signal(samples, sample_rate_hz, model_order)
    from harmonix.estimators.mswf import mswf_subspace

    most_stages = max(_MAX_STAGES, 2 * (model_order or 0))
    basis = mswf_subspace(signal / (np.abs(signal).max() or 1.0), model_order, most_stages).basis
    return fit_sinusoids(signal, sample_rate_hz, esprit_poles(basis))


def esprit(samples: ArrayLike, sample_rate_hz: float, *, model_order: int | None = None) -> Sinusoids:
    """As `mswf_esprit`, with the subspace from a full SVD."""
    signal = checked_signal(samples, sample_rate_hz, model_order)
    return fit_sinusoids(signal, sample_rate_hz, svd_esprit_poles(signal, model_order))


def esprit_qz(samples: ArrayLike, sample_rate_hz: float, *, model_order: int | None = None) -> Sinusoids:
    """As `mswf_esprit`, by the generalised Schur form of the deflated pencil (Van Loan, 4.10 to 4.12)."""
    signal = checked_signal(samples, sample_rate_hz, model_order)
    return fit_sinusoids(signal, sample_rate_hz, qz_esprit_poles(signal, model_order))


def music(
    samples: ArrayLike,
    sample_rate_hz: float,
    *,
    model_order: int | None = None,
    noise: ArrayLike | None = None,
) -> Sinusoids:
    """As `mswf_esprit`, by MUSIC. `noise`, a record of the noise alone, brings in Van Loan's method 4."""
    signal = checked_signal(samples, sample_rate_hz, model_order)
    model = None
    if noise is not None:
        record = checked_signal(noise, sample_rate_hz, None)
        least = 4 * max(model_order or 0, 15) + 4
        if len(record) < least or not record.any():
            raise SettingsError(f"noise has {len(record)} samples: give {least} or more, not all zero")
        model = NoiseModel.of(record, len(signal))
    return fit_sinusoids(signal, sample_rate_hz, music_poles(signal, model_order, model))


def checked_signal(samples: ArrayLike, sample_rate_hz: float, model_order: int | None) -> Array:
    signal = np.asarray(samples, np.complex128 if np.iscomplexobj(samples) else np.float64)
    if signal.ndim != 1 or len(signal) < 4:
        raise SettingsError(f"samples of shape {signal.shape}: give one row of at least four")
    if not np.isfinite(signal).all():
        raise SettingsError("the samples hold NaN or infinity: give a stretch with none missing")
    if not 0 < sample_rate_hz < math.inf:
        raise SettingsError(f"sample_rate_hz is {sample_rate_hz}: give a positive number of hertz")
    most = dense_rows(len(signal)) - 1
    if model_order is not None and not 0 < model_order <= most:
        raise SettingsError(f"model_order is {model_order}: with {len(signal)} samples, give 1 to {most}")
    return signal


def fit_sinusoids(signal: Array, sample_rate_hz: float, poles: Complexes) -> Sinusoids:
    """Least-squares amplitudes and phases of steady lines at the poles' angles."""
    angles = np.sort(np.angle(poles))
    waves = np.exp(1j * np.outer(np.arange(len(signal)), angles))
    phasors = np.linalg.lstsq(waves, signal.astype(np.complex128))[0]
    if not np.iscomplexobj(signal):
        phasors = (phasors * np.where((angles > 0) & (angles < np.pi), 2, 1))[angles >= 0]
        angles = angles[angles >= 0]
    return Sinusoids(angles * sample_rate_hz / (2 * np.pi), np.abs(phasors), np.angle(phasors), len(poles))
