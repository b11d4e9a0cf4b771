"""ESPRIT: the poles of a signal from the shift invariance of its subspace."""

import numpy as np
from numpy.typing import ArrayLike

from harmonix.arrays import Array, Complexes
from harmonix.estimators.hankel import dense_rows, snapshot_factor, svd_basis
from harmonix.estimators.mdl import mdl_order
from harmonix.estimators.sinusoids import Sinusoids, checked_signal, fit_sinusoids


def esprit(samples: ArrayLike, sample_rate_hz: float, *, model_order: int | None = None) -> Sinusoids:
    """Find steady sinusoids by least-squares ESPRIT, with the signal subspace from a full SVD.

    Parameters
    ----------
    samples : array_like
        One row of at least 4 evenly spaced samples, real or complex, with none missing. Any unit.
    sample_rate_hz : float
        Samples a second. [Hz]
    model_order : int, optional
        How many complex exponentials to fit. A cosine takes two, and an offset one. By default it is
        chosen by minimum description length (MDL), which assumes white noise.

    Returns
    -------
    Sinusoids
        Each component's frequency [Hz], peak amplitude [unit of `samples`] and phase [rad].

    Raises
    ------
    SettingsError
        If a sample is not finite, or `model_order` is more than the samples can carry.

    See Also
    --------
    mswf_esprit : The same with no full decomposition, which is faster on long records.

    Notes
    -----
    With U the leading left singular vectors of the samples' Hankel matrix, the poles are the eigenvalues of
    the least-squares solution F of ``U[:-1] F = U[1:]``. Section 4.10 of [1]_ states the ESPRIT problem.

    References
    ----------
    .. [1] C. Van Loan, "Matrix Computations and Signal Processing".
    """
    signal = checked_signal(samples, sample_rate_hz, model_order)
    return fit_sinusoids(signal, sample_rate_hz, svd_poles(signal, model_order))


def esprit_qz(samples: ArrayLike, sample_rate_hz: float, *, model_order: int | None = None) -> Sinusoids:
    """Find steady sinusoids by ESPRIT, from the generalised Schur (QZ) form of a matrix pencil.

    Parameters
    ----------
    samples : array_like
        One row of at least 4 evenly spaced samples, real or complex, with none missing. Any unit.
    sample_rate_hz : float
        Samples a second. [Hz]
    model_order : int, optional
        How many complex exponentials to fit. A cosine takes two, and an offset one. By default it is
        chosen by minimum description length (MDL), which assumes white noise.

    Returns
    -------
    Sinusoids
        Each component's frequency [Hz], peak amplitude [unit of `samples`] and phase [rad].

    Raises
    ------
    SettingsError
        If a sample is not finite, or `model_order` is more than the samples can carry.

    Notes
    -----
    The poles are the generalised eigenvalues of the samples' covariance and their covariance across a shift
    of one sample, each less its noise. The null space that the two share is removed first, and no singular
    value is squared. See sections 4.10 to 4.12 of [1]_.

    References
    ----------
    .. [1] C. Van Loan, "Matrix Computations and Signal Processing".
    """
    signal = checked_signal(samples, sample_rate_hz, model_order)
    return fit_sinusoids(signal, sample_rate_hz, qz_poles(signal, model_order))


def subspace_poles(basis: Array) -> Complexes:
    """Least-squares ESPRIT on an orthonormal basis of shape (rows, order), or on a stack of them."""
    adjoint = basis.conj().swapaxes(-1, -2)
    shifted = adjoint[..., :-1] @ basis[..., 1:, :]
    # The upper rows' Gram matrix is the identity less one outer product, so its inverse is known.
    last, last_adjoint = basis[..., -1:, :], adjoint[..., -1:]
    slack = np.maximum(1 - (last @ last_adjoint).real, 1e-15)
    return np.linalg.eigvals(shifted + last_adjoint * (last @ shifted) / slack).astype(np.complex128)


def svd_poles(signal: Array, order: int | None = None) -> Complexes:
    basis, order = svd_basis(signal, order)
    return subspace_poles(basis[:, :order])


def qz_poles(signal: Array, order: int | None = None) -> Complexes:
    """The pencil (Cxx, Cxy) without its common null space, solved by the generalised Schur form.

    Van Loan, sections 4.10 to 4.12. X and Y are the snapshots before and after a shift of one sample.
    """
    from scipy.linalg import eigvals

    rows = min(dense_rows(len(signal)), len(signal) // 2)
    factor = snapshot_factor(signal, rows + 1)
    before, after = factor[:, :-1], factor[:, 1:]
    # Stacking gives X and Y equal weight in what counts as null.
    _, singular_values, vectors = np.linalg.svd(np.vstack([before, after]), full_matrices=False)
    order = order or mdl_order(singular_values, len(signal) - rows)
    if not order:
        return np.zeros(0, np.complex128)
    noise_power = np.mean(singular_values[order:] ** 2) / 2 if order < rows else 0.0
    left, gains, turn = np.linalg.svd(before @ vectors[:order].conj().T, full_matrices=False)
    kept = (turn @ vectors[:order]).conj().T
    # Each row of the pencil is divided by its gain, so that no singular value is ever squared.
    share = noise_power / np.maximum(gains, 1e-150)
    cxx = np.diag(gains - share)
    # The shifted snapshots share their noise, one place along.
    cxy = left.conj().T @ after @ kept - share[:, None] * (kept[1:].conj().T @ kept[:-1])
    poles: Complexes = eigvals(cxy, cxx)
    return poles[np.isfinite(poles)]
