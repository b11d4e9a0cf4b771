"""The Hankel matrix X[i, k] = x[i + k] of a signal, whose columns are its snapshots."""

import numpy as np

from harmonix.arrays import Array


def default_rows(samples: int) -> int:
    """A third of the samples is the most accurate shape; short records need half, to hold their order."""
    return (samples + 1) // 2 if samples < 200 else max(samples // 3, 100)


def hankel_energy(signal: Array, rows: int) -> float:
    """The squared Frobenius norm, which is the trace of X Xᴴ."""
    rising = np.arange(1.0, len(signal) + 1)
    repeats = np.minimum(np.minimum(rising, rising[::-1]), min(rows, len(signal) - rows + 1))
    return float(repeats @ np.abs(signal) ** 2)
