"""What the subspace trackers share: how they take snapshots, and what they give back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from harmonix.arrays import Array, Ints
from harmonix.errors import SettingsError


@dataclass(frozen=True)
class Subspaces:
    """A tracker's subspace at several instants: the first `ranks[k]` rows of `bases[k]` span it."""

    bases: Array
    ranks: Ints


class SubspaceTracker(ABC):
    """Follows the dominant subspace of snapshots of `size` values. The first update settles whether it is
    real or complex. How the snapshots are split into calls changes nothing."""

    def __init__(self, size: int) -> None:
        check_count("size", size, 1)
        self._size = size
        self._dtype: type | None = None

    @property
    @abstractmethod
    def basis(self) -> Array:
        """Orthonormal columns that span the subspace: (size, rank)."""

    @property
    def rank(self) -> int:
        return int(self.basis.shape[1])

    def update(self, snapshots: ArrayLike) -> None:
        """Take one snapshot, or an array with one in each row."""
        self._follow(self._checked(snapshots), np.zeros(0, np.int64))

    @abstractmethod
    def _follow(self, snapshots: Array, after: Ints) -> Subspaces:
        """Take checked snapshots, and keep the subspace after each of the rising indices `after`."""

    @abstractmethod
    def _take_type(self, dtype: type) -> None:
        """Convert the initial state."""

    def _checked(self, snapshots: ArrayLike) -> Array:
        dtype = np.complex128 if np.iscomplexobj(snapshots) else np.float64
        if dtype is np.complex128 and self._dtype is np.float64:
            raise SettingsError("this tracker began with real snapshots: start a new one for complex ones")
        values: Array = np.array(snapshots, self._dtype or dtype, order="C", ndmin=2)
        if values.ndim != 2 or values.shape[1] != self._size:
            raise SettingsError(f"snapshots of shape {values.shape}: give rows of {self._size} values")
        if not np.isfinite(values).all():
            raise SettingsError("the snapshots hold NaN or infinity: leave those out")
        if self._dtype is None:
            self._dtype = dtype
            self._take_type(dtype)
        return values


def follow(tracker: SubspaceTracker, snapshots: ArrayLike, after: Ints) -> Subspaces:
    """Update `tracker`, and return its subspace after each snapshot in the rising indices `after`."""
    return tracker._follow(tracker._checked(snapshots), np.array(after, np.int64))


def check_count(name: str, value: int, least: int, most: int | None = None) -> None:
    if not isinstance(value, Integral) or value < least or (most is not None and value > most):
        wanted = f"{least} or more" if most is None else f"{least} to {most}"
        raise SettingsError(f"{name} is {value!r}: give a whole number, {wanted}")
