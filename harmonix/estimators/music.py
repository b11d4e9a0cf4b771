"""MUSIC: the frequencies whose waves are orthogonal to the noise subspace."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from harmonix.arrays import Array, Complexes, Floats
from harmonix.errors import ErrorCode, SettingsError
from harmonix.estimators.hankel import dense_rows, snapshot_factor, svd_basis
from harmonix.estimators.sinusoids import Sinusoids, checked_signal, fit_sinusoids

# More of a noise record than this many snapshots a row adds time and little else.
_NOISE_SNAPSHOTS_A_ROW = 24
_REFINEMENTS = 8
# Overlapping snapshots scatter about twice as far as the independent ones of Wachter's law.
_OVERLAP_MARGIN = 2


def music(
    samples: ArrayLike,
    sample_rate_hz: float,
    *,
    model_order: int | None = None,
    noise: ArrayLike | None = None,
) -> Sinusoids:
    """Find steady sinusoids by MUSIC, in white noise or in noise that was recorded by itself.

    Parameters
    ----------
    samples : array_like
        One row of at least 4 evenly spaced samples, real or complex, with none missing. Any unit.
    sample_rate_hz : float
        Samples a second. [Hz]
    model_order : int, optional
        How many complex exponentials to fit. A cosine takes two, and an offset one. By default it is
        chosen by minimum description length (MDL), which assumes white noise.
    noise : array_like, optional
        A record of the noise alone, at the same rate. It needs 64 samples, or ``4 * model_order + 4`` if
        that is more. Only its spectrum's shape matters, not its level. With it, the default order is the
        number of generalised eigenvalues that stand above the noise.

    Returns
    -------
    Sinusoids
        Each component's frequency [Hz], peak amplitude [unit of `samples`] and phase [rad].

    Raises
    ------
    SettingsError
        If a sample is not finite, `noise` is too short or all zero, or
        `model_order` is more than the samples can carry.

    Notes
    -----
    The frequencies are those whose waves have least in the noise subspace (section 4.7 of [1]_). They are
    found on a grid and then refined. With `noise`, the subspace comes from method 4 of section 4.9.

    References
    ----------
    .. [1] C. Van Loan, "Matrix Computations and Signal Processing".
    """
    signal = checked_signal(samples, sample_rate_hz, model_order)
    measured = None
    if noise is not None:
        record = checked_signal(noise, sample_rate_hz, None)
        needed = 4 * max(model_order or 0, 15) + 4
        if len(record) < needed or not record.any():
            raise SettingsError(
                f"noise has {len(record)} samples: give {needed} or more, not all zero",
                code=ErrorCode.BAD_INPUT,
            )
        measured = MeasuredNoise.of(record, len(signal))
    return fit_sinusoids(signal, sample_rate_hz, music_poles(signal, model_order, measured))


@dataclass(frozen=True)
class MeasuredNoise:
    """A noise-only record, reduced to the triangular factor of its snapshots."""

    factor: Array
    snapshots: int

    @classmethod
    def of(cls, noise: Array, signal_samples: int) -> "MeasuredNoise":
        # With under three snapshots a row, the record's own scatter would pass for components.
        rows = min(dense_rows(signal_samples), len(noise) // 4)
        noise = noise[: (_NOISE_SNAPSHOTS_A_ROW + 1) * max(rows, 100)]
        return cls(snapshot_factor(noise, rows), len(noise) - rows + 1)


def music_poles(signal: Array, order: int | None = None, noise: MeasuredNoise | None = None) -> Complexes:
    if noise is None:
        basis, order = svd_basis(signal, order)
    else:
        basis, order = unitary_basis(signal, noise, order)
    poles: Complexes = np.exp(1j * _deepest_nulls(basis[:, order:], order, np.iscomplexobj(basis)))
    return poles


def unitary_basis(signal: Array, noise: MeasuredNoise, order: int | None) -> tuple[Array, int]:
    """Van Loan's method 4: an orthonormal basis whose first `order` columns span the signal.

    It takes two QR factorisations and a CS decomposition, but no cross product and no inverse, so it holds
    when the noise is nearly rank deficient.
    """
    rows = len(noise.factor)
    factors = [snapshot_factor(signal, rows), noise.factor]
    both, triangle = np.linalg.qr(np.vstack([each / (np.linalg.norm(each) or 1.0) for each in factors]))
    cosines, sines, right = _cs_decomposition(both[:rows], both[rows:])
    if order is None:
        ratios = (cosines / np.maximum(sines, 1e-100)) ** 2
        order = _order_above_noise(ratios, rows / (len(signal) - rows + 1), rows / noise.snapshots)
    return np.linalg.qr(triangle.conj().T @ right)[0].conj(), order


def _cs_decomposition(upper: Array, lower: Array) -> tuple[Floats, Floats, Array]:
    """Cosines (falling), sines and right vectors of two blocks whose stack has orthonormal columns."""
    # An SVD separates only its small singular values well, so each block serves where it is the smaller.
    _, sines, vectors = np.linalg.svd(lower)
    sines, right = sines[::-1], vectors[::-1].conj().T
    split = int(np.searchsorted(sines, math.sqrt(0.5)))
    _, small_cosines, turn = np.linalg.svd(upper @ right[:, split:], full_matrices=False)
    right[:, split:] = right[:, split:] @ turn.conj().T
    cosines = np.concatenate([np.sqrt(1 - sines[:split] ** 2), small_cosines])
    return cosines, np.concatenate([sines[:split], np.sqrt(1 - small_cosines**2)]), right


def _order_above_noise(ratios: Floats, signal_aspect: float, noise_aspect: float) -> int:
    """Count the generalised eigenvalues above the range that two records of noise alone would span."""
    spread = math.sqrt(min(signal_aspect + noise_aspect - signal_aspect * noise_aspect, 1.0))
    edge = ((1 + spread) / (1 - noise_aspect)) ** 2  # Wachter's law, for independent snapshots
    # The two records need not be equally loud.
    level = max(ratios[len(ratios) * 3 // 4] * math.sqrt(edge), ratios[0] * 1e-26)
    return int((ratios > _OVERLAP_MARGIN * edge * level).sum())


def _deepest_nulls(noise_basis: Array, count: int, is_complex: bool) -> Floats:
    """The `count` angles at which a wave has least in the noise subspace: found on a grid, then refined."""
    rows = len(noise_basis)
    size = max(1 << (16 * rows).bit_length(), 8192)
    leak = np.zeros(size)
    for first in range(0, noise_basis.shape[1], 32):
        leak += (np.abs(np.fft.fft(noise_basis[:, first : first + 32].T, size)) ** 2).sum(axis=0)
    nulls = np.flatnonzero((leak < np.roll(leak, 1)) & (leak <= np.roll(leak, -1)))
    grid = 2 * np.pi * np.fft.fftfreq(size)[nulls]
    taps, adjoint = np.arange(rows)[:, None] - (rows - 1) / 2, noise_basis.conj().T
    angles = grid = grid[np.argsort(leak[nulls])[: 2 * count]]
    for _ in range(_REFINEMENTS):
        waves = np.exp(1j * taps * angles)
        value, slope = adjoint @ waves, adjoint @ (1j * taps * waves)
        step = (slope.conj() * value).real.sum(axis=0) / np.maximum((np.abs(slope) ** 2).sum(axis=0), 1e-300)
        angles = np.clip(angles - step, grid - 2 * np.pi / size, grid + 2 * np.pi / size)
    if not is_complex:
        # The spectrum is symmetric about these two, whatever rounding says.
        angles = np.where((grid == 0) | (grid == -np.pi), np.abs(grid), angles)
    deepest: Floats = angles[np.argsort(np.linalg.norm(value, axis=0))[:count]]
    return deepest
