"""The Hankel matrix X[i, k] = x[i + k] of a signal, whose columns are its snapshots."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Array
from harmonix.estimators.mdl import mdl_order

_MAX_DENSE_ROWS = 1000
_SNAPSHOTS_AT_ONCE = 4096


def default_rows(samples: int) -> int:
    """A third of the samples is the most accurate shape; short records need half, to hold their order."""
    return (samples + 1) // 2 if samples < 200 else max(samples // 3, 100)


def hankel_energy(signal: Array, rows: int) -> float:
    """The squared Frobenius norm, which is the trace of X Xᴴ."""
    return float(np.vdot(signal, _repeats(len(signal), rows) * signal).real)


@lru_cache(maxsize=2)
def _repeats(samples: int, rows: int) -> Array:
    """How often each sample stands in the matrix."""
    rising = np.arange(1.0, samples + 1)
    return np.asarray(np.minimum(np.minimum(rising, rising[::-1]), min(rows, samples - rows + 1)))


def dense_rows(samples: int) -> int:
    """The rows for a method that factors the matrix, whose cost grows with their square."""
    return min(default_rows(samples), _MAX_DENSE_ROWS)


def snapshot_factor(signal: Array, rows: int) -> Array:
    """R of the QR factorisation of Xᵀ: square, and as good as the snapshots. No cross product is formed."""
    snapshots = sliding_window_view(signal, rows)
    factor: Any = np.zeros((0 if len(snapshots) >= rows else rows, rows), signal.dtype)
    for first in range(0, len(snapshots), _SNAPSHOTS_AT_ONCE):
        factor = np.linalg.qr(np.vstack([factor, snapshots[first : first + _SNAPSHOTS_AT_ONCE]]), mode="r")
    return np.asarray(factor)


def svd_basis(signal: Array, order: int | None) -> tuple[Array, int]:
    """The left singular vectors, and how many span the signal: `order`, or MDL's choice."""
    rows = dense_rows(len(signal))
    _, singular_values, vectors = np.linalg.svd(snapshot_factor(signal, rows))
    return vectors.T, order or mdl_order(singular_values, len(signal) - rows + 1)
