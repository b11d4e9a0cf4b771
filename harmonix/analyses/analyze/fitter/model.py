"""The lines that a window is explained by."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harmonix.arrays import Array, Bools, Complexes, Floats, Ints

FREE = -1
"""The order of a line that is not locked to the fundamental. Order 0 is the offset."""

MAX_DEGREE = 4
"""Of an envelope. Faster change than this is a line of its own, or no steady signal at all."""


@dataclass(frozen=True)
class Model:
    """x(u) = Re Σ envelope(u) · exp(j π bins u + j order chirp P₂(u)), summed over the lines.

    Each envelope is a series of Legendre polynomials P, and for a steady line just its phasor. The chirp
    is a steady drift of the fundamental's frequency, which the harmonics follow. Lines rise in frequency;
    the first is the offset.
    """

    order: Ints
    bins: Floats
    degree: Ints
    envelope: Complexes
    """Of shape (lines, MAX_DEGREE + 1)."""
    fundamental_bins: float = 0.0
    """Zero when there is no fundamental."""
    chirp_rad: float = 0.0
    chirped: bool = False

    @classmethod
    def offset_only(cls, fundamental_bins: float = 0.0, chirped: bool = False) -> Model:
        zero = np.zeros(1, np.int64)
        envelope = np.zeros((1, MAX_DEGREE + 1), np.complex128)
        return cls(zero, np.zeros(1), zero, envelope, fundamental_bins, 0.0, chirped)

    @cached_property
    def free(self) -> Bools:
        return self.order < 0

    @cached_property
    def locked(self) -> Bools:
        """The fundamental and its harmonics."""
        return self.order > 0

    @property
    def modulated(self) -> Bools:
        return np.asarray((self.degree > 0) & (self.order != 0))

    @property
    def beside_fundamental(self) -> Bools:
        return np.logical_and(self.free, np.abs(self.bins - (self.fundamental_bins or np.inf)) < 1)

    def harmonic_bins(self, orders: Ints) -> Floats:
        return orders.astype(np.float64) * self.fundamental_bins

    def sweep_bins(self, orders: Array) -> Floats:
        """How far the chirp carries each order to either side of its mean frequency."""
        return 3 / np.pi * abs(self.chirp_rad) * orders

    def only(self, keep: Array) -> Model:
        """The lines picked by a mask or by indices."""
        return Model(
            self.order[keep],
            self.bins[keep],
            self.degree[keep],
            self.envelope[keep],
            self.fundamental_bins,
            self.chirp_rad,
            self.chirped,
        )

    def with_harmonics(self, orders: Ints) -> Model:
        """Add the orders that are not there yet."""
        new = np.array(sorted(set(orders.tolist()) - set(self.order.tolist())), np.int64)
        return self._with(new, self.harmonic_bins(new))

    def with_free(self, bins: Floats, degree: Ints | int = 0) -> Model:
        return self._with(np.full(len(bins), FREE), bins, degree)

    def with_degrees(self, degree: Ints) -> Model:
        if not (degree.any() or self.degree.any()):
            return self
        envelope = self.envelope * (np.arange(MAX_DEGREE + 1) <= degree[:, None])
        # The chirp stands in for the fundamental's own quadratic phase.
        chirped = self.chirped or bool(((degree >= 2) & (self.order == 1)).any())
        return replace(self, degree=degree, envelope=envelope, chirped=chirped)

    def unlocked(self) -> Model:
        """The same lines with no fundamental."""
        return Model(np.where(self.locked, FREE, self.order), self.bins, self.degree, self.envelope)

    def in_order(self) -> Model:
        return self.only(self.bins.argsort(kind="stable"))

    def _with(self, order: Ints, bins: Floats, degree: Ints | int = 0) -> Model:
        if not len(order):
            return self
        return Model(
            np.concatenate([self.order, order]),
            np.concatenate([self.bins, bins]),
            np.concatenate([self.degree, np.zeros(len(order), np.int64) + degree]),
            np.concatenate([self.envelope, np.zeros((len(order), MAX_DEGREE + 1), np.complex128)]),
            self.fundamental_bins,
            self.chirp_rad,
            self.chirped,
        ).in_order()


def gap_to_nearest(bins: Floats, rising: Floats) -> Floats:
    """How far each of `bins` lies from the nearest of `rising`."""
    padded = np.concatenate([[-np.inf], rising, [np.inf]])
    above = padded.searchsorted(bins)
    gaps: Floats = np.minimum(padded[above] - bins, bins - padded[above - 1])
    return gaps
