"""What the methods for steady sinusoids share: the check of their input, the amplitudes and the result."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from harmonix.arrays import Array, Complexes, Floats
from harmonix.errors import ErrorCode, SettingsError
from harmonix.estimators.hankel import dense_rows


@dataclass(frozen=True)
class Sinusoids:
    """Steady components, rising in frequency.

    Real samples are the sum of ``amplitude * cos(2 pi frequency_hz t + phase_rad)``, with t = 0 at the first
    sample. For complex samples, read ``exp(j ...)`` for the cosine.

    Attributes
    ----------
    frequency_hz : numpy.ndarray
        From 0 to half the sample rate. For complex samples it may be negative. [Hz]
    amplitude : numpy.ndarray
        Peak, not RMS. [unit of the samples]
    phase_rad : numpy.ndarray
        At the first sample. [rad]
    model_order : int
        How many complex exponentials were fitted. A cosine takes two.
    """

    frequency_hz: Floats
    amplitude: Floats
    phase_rad: Floats
    model_order: int


def checked_signal(samples: ArrayLike, sample_rate_hz: float, model_order: int | None) -> Array:
    signal = np.asarray(samples, np.complex128 if np.iscomplexobj(samples) else np.float64)
    if signal.ndim != 1 or len(signal) < 4:
        raise SettingsError(
            f"samples of shape {signal.shape}: give one row of at least four", code=ErrorCode.BAD_INPUT
        )
    if not np.isfinite(signal).all():
        raise SettingsError(
            "the samples hold NaN or infinity: give a span with none missing", code=ErrorCode.BAD_INPUT
        )
    if not 0 < sample_rate_hz < math.inf:
        raise SettingsError(f"sample_rate_hz is {sample_rate_hz}: give a positive number of hertz")
    most = dense_rows(len(signal)) - 1
    if model_order is not None and not 0 < model_order <= most:
        raise SettingsError(f"model_order is {model_order}: with {len(signal)} samples, give 1 to {most}")
    return signal


def fit_sinusoids(signal: Array, sample_rate_hz: float, poles: Complexes) -> Sinusoids:
    """Least-squares amplitudes and phases of steady sinusoids at the poles' angles."""
    angles = np.sort(np.angle(poles))
    waves = np.exp(1j * np.outer(np.arange(len(signal)), angles))
    phasors = np.linalg.lstsq(waves, signal.astype(np.complex128))[0]
    if not np.iscomplexobj(signal):
        phasors = (phasors * np.where((angles > 0) & (angles < np.pi), 2, 1))[angles >= 0]
        angles = angles[angles >= 0]
    return Sinusoids(angles * sample_rate_hz / (2 * np.pi), np.abs(phasors), np.angle(phasors), len(poles))
