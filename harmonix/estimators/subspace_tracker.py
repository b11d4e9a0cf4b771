"""What the subspace trackers share: how they take snapshots, and what they give back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from harmonix.arrays import Array, Ints
from harmonix.errors import ErrorCode, SettingsError


@dataclass(frozen=True)
class Subspaces:
    """A tracker's subspace at several instants: the first `ranks[k]` rows of `bases[k]` span it."""

    bases: Array
    ranks: Ints


class SubspaceTracker(ABC):
    """Follows the dominant subspace of snapshots of `size` values."""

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
        """The number of dimensions of the subspace."""
        return int(self.basis.shape[1])

    def update(self, snapshots: ArrayLike) -> None:
        """Take in snapshots, oldest first. How they are split into calls changes nothing.

        Parameters
        ----------
        snapshots : array_like
            Of shape (size,) for one, or (count, size). Any unit. The first update settles whether the
            tracker is real or complex.

        Raises
        ------
        SettingsError
            If the shape is wrong, a value is not finite, or a real tracker is given complex values.
        """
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
            raise SettingsError(
                "this tracker began with real snapshots: start a new one for complex ones",
                code=ErrorCode.BAD_INPUT,
            )
        values: Array = np.array(snapshots, self._dtype or dtype, order="C", ndmin=2)
        if values.ndim != 2 or values.shape[1] != self._size:
            raise SettingsError(
                f"snapshots of shape {values.shape}: give rows of {self._size} values",
                code=ErrorCode.BAD_INPUT,
            )
        if not np.isfinite(values).all():
            raise SettingsError(
                "the snapshots hold NaN or infinity: leave those out", code=ErrorCode.BAD_INPUT
            )
        if self._dtype is None:
            self._dtype = dtype
            self._take_type(dtype)
        return values


def follow(tracker: SubspaceTracker, snapshots: ArrayLike, after: Ints) -> Subspaces:
    """Update `tracker`, and return its subspace after each snapshot in the rising indices `after`."""
    return tracker._follow(tracker._checked(snapshots), np.array(after, np.int64))


def check_count(name: str, value: int, minimum: int, maximum: int | None = None) -> None:
    if not isinstance(value, Integral) or value < minimum or (maximum is not None and value > maximum):
        wanted = f"{minimum} or more" if maximum is None else f"{minimum} to {maximum}"
        raise SettingsError(f"{name} is {value!r}: give a whole number, {wanted}")
