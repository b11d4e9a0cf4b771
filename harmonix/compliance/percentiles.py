"""High percentiles of long series, exactly, in bounded memory."""

from __future__ import annotations

import numpy as np

from harmonix.arrays import Bools, Floats

_MIN_BUFFER = 1024


def ranked_at(values: Floats, weights: Floats, percent: float) -> int:
    """The index of the least value that `percent` of the weight does not exceed."""
    order = np.argsort(-values)
    rank = int((weights[order].cumsum() <= _weight_above(float(weights.sum()), percent)).sum())
    return int(order[min(rank, len(order) - 1)])


def _weight_above(weight: float, percent: float) -> float:
    return weight * ((100 - percent) / 100 + 1e-12)


class UpperTail:
    """Keeps each column's largest values, as many as weigh `kept_weight` together."""

    def __init__(self, columns: int, kept_weight: float) -> None:
        self._kept_weight = kept_weight
        self._values = self._weights = np.empty((columns, 0))
        self._waiting: list[tuple[Floats, Floats]] = []
        self._waiting_rows = 0
        self.weight = 0.0
        self.unsure_weight, self._sums = np.zeros((2, columns))

    def add(self, values: Floats, weights: Floats, unsure: Bools) -> None:
        """Take (rows, columns) values. Where `unsure`, a value is only a lower bound."""
        self.weight += float(weights.sum())
        self.unsure_weight += weights @ unsure
        self._sums += weights @ values
        self._waiting.append((values, weights))
        self._waiting_rows += len(values)
        if self._waiting_rows >= max(_MIN_BUFFER, self._values.shape[1]):
            self.trim()

    def mean(self) -> tuple[Floats, Floats]:
        """Its lower and its upper bound."""
        lower = self._sums / self.weight
        return lower, np.where(self.unsure_weight > 0, np.inf, lower)

    def percentile(self, percent: float) -> tuple[Floats, Floats]:
        """The least value that `percent` of the weight does not exceed: its lower and its upper bound."""
        self.trim()
        allowed = _weight_above(self.weight, percent)
        above = self._weights.cumsum(axis=1)

        def value_below(weight: Floats) -> Floats:
            rank = (above <= weight[:, None]).sum(axis=1).clip(max=above.shape[1] - 1)
            return np.asarray(self._values[np.arange(len(rank)), rank])

        left = allowed - self.unsure_weight
        return value_below(np.full(len(left), allowed)), np.where(left < 0, np.inf, value_below(left))

    def trim(self) -> None:
        if not self._waiting:
            return
        new_values, new_weights = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        self._waiting, self._waiting_rows = [], 0
        new_values, new_weights = self._candidates(new_values.T, new_weights)
        values = np.concatenate([self._values, new_values], axis=1)
        weights = np.concatenate([self._weights, new_weights], axis=1)
        order = np.argsort(-values, axis=1)
        weights = np.take_along_axis(weights, order, axis=1)
        needed = int((weights.cumsum(axis=1) <= self._kept_weight).sum(axis=1).max()) + 1
        self._values = np.take_along_axis(values, order[:, :needed], axis=1)
        self._weights = weights[:, :needed].copy()

    def _candidates(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Of (columns, rows) values, those that can still enter the tail; the rest need no sorting."""
        if not (self._weights.sum(axis=1) > self._kept_weight).all():
            return values, np.tile(weights, (len(values), 1))
        columns, rows = np.nonzero(values > self._values[:, -1:])
        places = np.arange(len(columns)) - columns.searchsorted(columns)
        shape = (len(values), places.max(initial=0) + 1)
        kept, kept_weights = np.tile(self._values[:, -1:], shape[1]), np.zeros(shape)
        kept[columns, places], kept_weights[columns, places] = values[columns, rows], weights[rows]
        return kept, kept_weights
