"""ESPRIT: the poles of a signal from the shift invariance of its subspace."""

import numpy as np

from harmonix.arrays import Array, Complexes, Floats
from harmonix.estimators.hankel import dense_rows, snapshot_factor
from harmonix.estimators.mdl import mdl_order


def esprit_poles(basis: Array) -> Complexes:
    """Least-squares ESPRIT on an orthonormal basis of shape (rows, order)."""
    if basis.shape[1] == 0:
        return np.zeros(0, np.complex128)
    shifted = basis[:-1].conj().T @ basis[1:]
    # The upper rows' Gram matrix is the identity less one outer product, so its inverse is known.
    last = basis[-1]
    slack = max(1.0 - float(np.vdot(last, last).real), 1e-15)
    rotation = shifted + np.outer(last.conj(), last @ shifted) / slack
    return np.linalg.eigvals(rotation).astype(np.complex128)


def svd_basis(signal: Array, order: int | None, rows: int) -> tuple[Array, int]:
    """The Hankel matrix's left singular vectors, and how many span the signal: `order`, or MDL's choice."""
    _, singular_values, vectors = np.linalg.svd(snapshot_factor(signal, rows))
    return vectors.T, order or dense_order(singular_values, len(signal) - rows + 1)


def dense_order(singular_values: Floats, snapshots: int) -> int:
    if not singular_values[0]:
        return 0
    return mdl_order(
        singular_values, float(singular_values @ singular_values), len(singular_values), snapshots
    )


def svd_esprit_poles(signal: Array, order: int | None = None) -> Complexes:
    basis, order = svd_basis(signal, order, dense_rows(len(signal)))
    return esprit_poles(basis[:, :order])


def qz_esprit_poles(signal: Array, order: int | None = None) -> Complexes:
    """The pencil (Cxx, Cxy) without its common null space, solved by the generalised Schur form.

    Van Loan, sections 4.10 to 4.12. X and Y are the snapshots before and after a shift of one sample.
    """
    from scipy.linalg import eigvals

    rows = min(dense_rows(len(signal)), len(signal) // 2)
    factor = snapshot_factor(signal, rows + 1)
    before, after = factor[:, :-1], factor[:, 1:]
    # Stacking gives X and Y equal weight in what counts as null.
    _, singular_values, vectors = np.linalg.svd(np.vstack([before, after]), full_matrices=False)
    order = order or dense_order(singular_values, len(signal) - rows)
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
