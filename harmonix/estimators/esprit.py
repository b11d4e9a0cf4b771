"""ESPRIT: the poles of a signal from the shift invariance of its subspace."""

import numpy as np

from harmonix.arrays import Array, Complexes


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
