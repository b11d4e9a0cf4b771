"""FAPI: Badeau, David and Richard, "Fast Approximated Power Iteration Subspace Tracking".

The paper's recursions are in `fapi_updates`. They stop where their state has gone stale, as after silence,
and this module mends it.
"""

from __future__ import annotations

import numpy as np

from harmonix.arrays import Array, Ints
from harmonix.errors import SettingsError
from harmonix.estimators.fapi_updates import ENERGY, PEAK_ENERGY, update_exponential, update_truncated
from harmonix.estimators.subspace_tracker import Subspaces, SubspaceTracker, check_count

# Rounding errors in the basis add up, and a truncated window never forgets those in Z.
_UPDATES_BETWEEN_REPAIRS = 1024
# A fresh state takes each direction to hold this share of the energy.
_MIN_SHARE = 1e-10


class Fapi(SubspaceTracker):
    """Track a subspace of fixed rank by the fast approximated power iteration (FAPI).

    Parameters
    ----------
    size : int
        The number of values in a snapshot, n in [1]_.
    rank : int
        The number of dimensions to track, r, from 1 to `size`.
    forgetting : float, default 1.0
        The factor by which each update scales the past, beta: above 0 and up to 1. It must be below 1
        unless there is a `window`. [unitless]
    window : int, optional
        The length l of a truncated window, at least `rank`. Older snapshots are dropped. [snapshots]

    Attributes
    ----------
    basis : numpy.ndarray
        Orthonormal columns that span the subspace, of shape (size, rank).
    rank : int
        The number of dimensions of the subspace.

    Raises
    ------
    SettingsError
        If a parameter is out of its range.

    Notes
    -----
    An update follows table III of [1]_, or table IV with a `window`. Rounding errors are cleared every 1024
    updates, and the state is rebuilt after silence or a great change of level.

    References
    ----------
    .. [1] R. Badeau, B. David and G. Richard, "Fast Approximated Power Iteration Subspace Tracking".
    """

    def __init__(self, size: int, rank: int, *, forgetting: float = 1.0, window: int | None = None) -> None:
        super().__init__(size)
        check_count("rank", rank, 1, size)
        if window is not None:
            check_count("window", window, rank)
        if not 0 < forgetting <= 1 or (forgetting == 1 and window is None):
            raise SettingsError(
                f"forgetting is {forgetting}: give a factor between 0 and 1, such as 0.99, or a window"
            )
        self._forgetting = float(forgetting)
        # W, X and V̂ of the paper are kept transposed, so that each vector is contiguous.
        self._basis: Array = np.eye(rank, size)
        self._inverse: Array = np.eye(rank)
        self._held: Array = np.zeros((window or 0, size))
        self._compressed: Array = np.zeros((window or 0, rank))
        self._energies = np.zeros(2)
        self._count = 0

    @property
    def basis(self) -> Array:
        return np.array(self._basis.T)

    def _take_type(self, dtype: type) -> None:
        self._basis, self._inverse, self._held, self._compressed = (
            each.astype(dtype) for each in (self._basis, self._inverse, self._held, self._compressed)
        )

    def _follow(self, snapshots: Array, after: Ints) -> Subspaces:
        bases = np.zeros((len(after), *self._basis.shape), snapshots.dtype)
        done = 0
        while done < len(snapshots):
            stop = min(done + self._updates_until_repair(), len(snapshots))
            first = np.searchsorted(after, done)
            taken = self._advance(snapshots[done:stop], after[first:] - done, bases[first:])
            done += taken
            self._count += taken
            if done < stop:
                done += self._recover(snapshots[done])
            elif self._count == len(self._held) or self._count % _UPDATES_BETWEEN_REPAIRS == 0:
                self._repair()
            bases[after == done - 1] = self._basis
        return Subspaces(bases, np.full(len(after), len(self._basis)))

    def _updates_until_repair(self) -> int:
        until_full = len(self._held) - self._count
        return (
            until_full
            if until_full > 0
            else -self._count % _UPDATES_BETWEEN_REPAIRS or _UPDATES_BETWEEN_REPAIRS
        )

    def _advance(self, snapshots: Array, after: Ints, bases: Array) -> int:
        state = self._basis, self._inverse, self._energies
        if not len(self._held):
            return update_exponential(*state, self._forgetting, snapshots, after, bases)
        window = self._held, self._compressed, self._count
        return update_truncated(*state, *window, self._forgetting, snapshots, after, bases)

    def _recover(self, snapshot: Array) -> int:
        """Get past a snapshot that the recursion refused, and return 1 if that took it in."""
        if len(self._held):
            self._held[self._count % len(self._held)] = snapshot
            self._count += 1
            self._decompose_window()
            return 1
        energy = self._energies[ENERGY] + np.vdot(snapshot, snapshot).real
        self._energies[:] = energy
        self._inverse = np.eye(len(self._basis), dtype=snapshot.dtype) / (_MIN_SHARE * energy)
        return 0

    def _repair(self) -> None:
        if len(self._held):
            self._decompose_window()
        else:
            # One Newton step to the nearest orthonormal basis, which leaves Z valid.
            self._basis = 1.5 * self._basis - 0.5 * (self._basis @ self._basis.conj().T) @ self._basis

    def _decompose_window(self) -> None:
        """Set the state to the exact one, as the paper allows for a start."""
        ages = (self._count - 1 - np.arange(len(self._held))) % len(self._held)
        weighted = self._held * self._forgetting ** (ages[:, None] / 2)
        _, values, vectors = np.linalg.svd(weighted, full_matrices=False)
        rank, energy = len(self._basis), float(values @ values)
        self._energies[[ENERGY, PEAK_ENERGY]] = energy
        if energy > 0:
            self._basis = np.ascontiguousarray(vectors[:rank])
            self._inverse = np.diag(1 / (values[:rank] ** 2 + _MIN_SHARE * energy)).astype(vectors.dtype)
        self._compressed = self._held @ self._basis.conj().T


def exponential_fapi(size: int, window: int, threshold: float, rank: int) -> Fapi:
    # With this memory the snapshots' mean age is that of the window, so all trackers have one delay.
    return Fapi(size, rank, forgetting=1 - 2 / (window + 1))


def truncated_fapi(size: int, window: int, threshold: float, rank: int) -> Fapi:
    return Fapi(size, rank, window=window)
