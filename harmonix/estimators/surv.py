"""SURV, the signed URV decomposition of Zhou and van der Veen.

It keeps Q R J Rᴴ Qᴴ = γ² I − X Xᴴ, with Q unitary, R lower triangular, and J a signature whose last
`rank` entries are negative. The steps are lettered as in the paper's section IV-B.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from harmonix.arrays import Array, Floats, Ints
from harmonix.compiled import kernel
from harmonix.errors import SettingsError
from harmonix.estimators.subspace_tracker import Subspaces, SubspaceTracker, check_count


class Surv(SubspaceTracker):
    """Track a subspace and its rank by the signed URV decomposition (SURV).

    Parameters
    ----------
    size : int
        The number of values in a snapshot, m in [1]_.
    threshold : float
        The singular value, gamma, above which a direction belongs to the subspace. For n snapshots in white
        noise of standard deviation s, the paper takes ``1.24 * s * (sqrt(m) + sqrt(n))``.
        [unit of the snapshots]
    window : int, optional
        Each snapshot is taken out again so many updates later. By default it stays until it is given to
        `downdate`. [snapshots]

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
    The rank is the number of singular values of the snapshots that exceed `threshold`, as an SVD would give
    it. What the subspace leaves out has a 2-norm of at most `threshold`, equation (3) of [1]_. An update
    follows its section IV-B.

    References
    ----------
    .. [1] M. Zhou and A.-J. van der Veen, "Stable Subspace Tracking Algorithm Based on a Signed URV
       Decomposition", 2012, doi:10.1109/TSP.2012.2190732.
    """

    def __init__(self, size: int, threshold: float, *, window: int | None = None) -> None:
        super().__init__(size)
        if not 0 < threshold < math.inf:
            raise SettingsError(f"threshold is {threshold}: give a positive singular value")
        if window is not None:
            check_count("window", window, 1)
        self._threshold = float(threshold)
        # Qᴴ, whose rows turn together with those of R. R and the snapshots are in units of the threshold.
        self._unitary: Array = np.eye(size)
        self._lower: Array = np.eye(size)
        self._held: Array = np.zeros((window or 0, size))
        self._rank = 0
        self._count = 0

    @property
    def basis(self) -> Array:
        return np.array(self._unitary[self._size - self._rank :].conj().T)

    @property
    def factors(self) -> tuple[Array, Array, Floats]:
        """Q, R and the diagonal of J in ``Q R J Rᴴ Qᴴ = threshold² I − X Xᴴ``, for the snapshots X."""
        signature = np.where(np.arange(self._size) < self._size - self._rank, 1.0, -1.0)
        return np.array(self._unitary.conj().T), self._threshold * self._lower, signature

    def downdate(self, snapshots: ArrayLike) -> None:
        """Take snapshots out again.

        Parameters
        ----------
        snapshots : array_like
            Of shape (size,) for one, or (count, size). One that was never taken in raises the threshold in
            its direction.
        """
        for snapshot in self._checked(snapshots) / self._threshold:
            self._rank = _absorb(self._unitary, self._lower, self._rank, snapshot, snapshot.copy(), 1.0)

    def _take_type(self, dtype: type) -> None:
        self._unitary, self._lower, self._held = (
            each.astype(dtype) for each in (self._unitary, self._lower, self._held)
        )

    def _follow(self, snapshots: Array, after: Ints) -> Subspaces:
        bases = np.zeros((len(after), self._size, self._size), snapshots.dtype)
        ranks = np.zeros(len(after), np.int64)
        scaled, scratch = snapshots / self._threshold, np.zeros(self._size, snapshots.dtype)
        self._rank = _slide(
            self._unitary,
            self._lower,
            self._rank,
            self._held,
            self._count,
            scaled,
            scratch,
            after,
            bases,
            ranks,
        )
        self._count += len(snapshots)
        return Subspaces(bases, ranks)


def sliding_surv(size: int, window: int, threshold: float, rank: int) -> Surv:
    """Every tracker is offered both a threshold and a rank, and takes the one that it needs."""
    return Surv(size, threshold, window=window)


@kernel
def _slide(
    unitary: Array,
    lower: Array,
    rank: int,
    held: Array,
    count: int,
    snapshots: Array,
    scratch: Array,
    after: Ints,
    bases: Array,
    ranks: Ints,
) -> int:
    size, window, kept = len(lower), len(held), 0
    for index in range(len(snapshots)):
        rank = _absorb(unitary, lower, rank, snapshots[index], scratch, -1.0)
        if window:
            slot = (count + index) % window
            if count + index >= window:
                rank = _absorb(unitary, lower, rank, held[slot], scratch, 1.0)
            for row in range(size):
                held[slot, row] = snapshots[index, row]
        while kept < len(after) and after[kept] == index:
            ranks[kept] = rank
            for vector in range(rank):
                for row in range(size):
                    bases[kept, vector, row] = unitary[size - rank + vector, row].conjugate()
            kept += 1
    return rank


@kernel
def _absorb(unitary: Array, lower: Array, rank: int, snapshot: Array, column: Array, sign: float) -> int:
    """Add a snapshot with signature -1 (update) or +1 (downdate), and return the new rank."""
    size = len(lower)
    for row in range(size):
        total = 0 * snapshot[0]
        for entry in range(size):
            total += unitary[row, entry] * snapshot[entry]
        column[row] = total
    if sign < 0 and rank == size:
        _fold_into_diagonal(lower, column, size)
        return rank
    edge = size - rank
    if sign > 0:
        _fold_into_diagonal(lower, column, edge)  # (a)
        if rank == 0:
            return rank
    else:
        edge -= 1
    for row in range(edge if sign > 0 else 0, size):  # (a) of an update, and (b)
        if sign < 0 and row == edge:
            for entry in range(edge, size):
                lower[entry, edge], column[entry] = column[entry], lower[entry, edge]
        if row < size - 1:
            column[row + 1] = _turn_rows(unitary, lower, row, column[row], column[row + 1])
            column[row] = 0
            _turn_columns(lower, row)
    # (c) The one hyperbolic rotation meets two numbers only, so its result needs no rotation.
    old, new = abs(lower[size - 1, size - 1]), abs(column[size - 1])
    last = math.sqrt(abs(old - new) * (old + new))
    lower[size - 1, size - 1] = last
    if old > new:
        return size - edge
    for row in range(edge, size):  # (d2)
        for entry in range(min(row + 1, size - 1), edge, -1):
            lower[row, entry] = lower[row, entry - 1]
        lower[row, edge] = 0
    lower[size - 1, edge] = last
    for row in range(size - 2, edge - 1, -1):  # (e)
        _turn_rows(unitary, lower, row, lower[row, row + 1], lower[row + 1, row + 1])
        lower[row, row + 1] = 0
    return size - edge - 1


@kernel
def _fold_into_diagonal(lower: Array, column: Array, stop: int) -> None:
    """Zero the first entries of `column` by Givens rotations with columns of the same signature."""
    for pivot in range(stop):
        keep, drop = lower[pivot, pivot], column[pivot]
        length = math.sqrt((keep * keep.conjugate() + drop * drop.conjugate()).real)
        if length == 0:
            continue
        keep, drop = keep * (1 / length), drop * (1 / length)
        for row in range(pivot, len(lower)):
            left, right = lower[row, pivot], column[row]
            lower[row, pivot] = keep.conjugate() * left + drop.conjugate() * right
            column[row] = keep * right - drop * left


@kernel
def _turn_rows(unitary: Array, lower: Array, row: int, drop: complex, keep: complex) -> float:
    """Turn `row` and the next so that the pair (drop, keep) becomes (0, its length), which is returned."""
    length = math.sqrt((keep * keep.conjugate() + drop * drop.conjugate()).real)
    if length == 0:
        return length
    keep, drop = keep * (1 / length), drop * (1 / length)
    for entry in range(row + 2):
        upper, under = lower[row, entry], lower[row + 1, entry]
        lower[row, entry] = keep * upper - drop * under
        lower[row + 1, entry] = drop.conjugate() * upper + keep.conjugate() * under
    for entry in range(len(unitary)):
        upper, under = unitary[row, entry], unitary[row + 1, entry]
        unitary[row, entry] = keep * upper - drop * under
        unitary[row + 1, entry] = drop.conjugate() * upper + keep.conjugate() * under
    return length


@kernel
def _turn_columns(lower: Array, pivot: int) -> None:
    """Zero the entry that a turn of rows left above the diagonal."""
    keep, drop = lower[pivot, pivot], lower[pivot, pivot + 1]
    length = math.sqrt((keep * keep.conjugate() + drop * drop.conjugate()).real)
    if length == 0:
        return
    keep, drop = keep * (1 / length), drop * (1 / length)
    for row in range(pivot, len(lower)):
        left, right = lower[row, pivot], lower[row, pivot + 1]
        lower[row, pivot] = keep.conjugate() * left + drop.conjugate() * right
        lower[row, pivot + 1] = keep * right - drop * left
    lower[pivot, pivot + 1] = 0
