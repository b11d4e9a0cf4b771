"""Coloured noise as a stationary autoregression. Whitening by it leaves a mode's pole where it is."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Floats
from harmonix.compiled import kernel

_MAX_ORDER = 20
_SAMPLES_AN_ORDER = 10
# Empirical. A random walk is tried if the length times the changes' share of the power is below this.
_RANDOM_WALK_RATIO = 30.0


@dataclass(frozen=True)
class AutoregressiveNoise:
    filters: Floats
    """Row k turns sample k, and those before it, into an innovation of variance 1. The last row goes on."""
    deviance: float
    """Minus twice the exact log likelihood of the samples that it was fitted to, and its order's penalty."""

    @classmethod
    def of(cls, residual: Floats, max_sums: int = 2, benefit: float = 0.0) -> AutoregressiveNoise:
        """Burg's estimate, with the order that has the least deviance, or a running sum of such noise.

        A sum is chosen even if its deviance is higher by `benefit`.
        """
        most = min(len(residual) // _SAMPLES_AN_ORDER, _MAX_ORDER)
        stationary = cls(*_burg(np.ascontiguousarray(residual), most))
        changes, power = residual[1:] - residual[:-1], float(residual @ residual)
        # Burg's estimate of noise that drifts, as an angle does, is poor enough to let in false modes.
        if (
            not max_sums
            or float(changes @ changes) * len(residual) >= _RANDOM_WALK_RATIO * (1 + benefit) * power
        ):
            return stationary
        summed = cls.of(changes, max_sums - 1, benefit)._summed(len(residual))
        return summed if summed.deviance < stationary.deviance + benefit else stationary

    @classmethod
    def plain(cls, sd: float, sums: int = 0) -> AutoregressiveNoise:
        """White noise, summed so many times."""
        return cls.plain(sd, sums - 1)._summed(1) if sums else cls(np.full((1, 1), 1 / sd), 0.0)

    def _summed(self, samples: int) -> AutoregressiveNoise:
        """Where a sum starts costs nothing, since the trend takes that up."""
        filters = np.zeros((self.order + 2, self.order + 2))
        filters[0, 0] = self.filters[-1, 0]
        filters[1:, :-1] = self.filters
        filters[1:, 1:] -= self.filters
        return AutoregressiveNoise(filters, self.deviance - 2 * math.log(filters[0, 0]) + math.log(samples))

    @property
    def order(self) -> int:
        return len(self.filters) - 1

    def whiten(self, rows: Floats) -> Floats:
        return _whiten(np.ascontiguousarray(rows).reshape(-1, rows.shape[-1]), self.filters).reshape(
            rows.shape
        )

    def spectrum(self, size: int) -> Floats:
        """The variance that white noise would need to be as loud, at each bin of an FFT of `size`."""
        return np.asarray(1 / np.maximum(np.abs(np.fft.fft(self.filters[-1], size)) ** 2, 1e-300))


@kernel
def _burg(residual: Floats, most: int) -> tuple[Floats, float]:
    count = len(residual)
    ahead, behind = residual.copy(), residual.copy()
    filters = np.zeros((most + 1, most + 1))
    filters[0, 0] = 1.0
    # The variance of the first samples' innovations falls with each order; they count in the likelihood.
    share, head, log_shares = 1.0, 0.0, 0.0
    best, best_order, best_variance = math.inf, 0, 1.0
    shares = np.ones(most + 1)
    for order in range(most + 1):
        tail = 0.0
        for n in range(order, count):
            tail += ahead[n] * ahead[n]
        variance = max((head + tail / share) / count, 1e-200)
        log_determinant = count * math.log(variance) + log_shares + (count - order) * math.log(share)
        deviance = log_determinant + order * math.log(count)
        if deviance < best:
            best, best_order, best_variance = deviance, order, variance
        if order == most:
            break
        head += ahead[order] * ahead[order] / share
        log_shares += math.log(share)
        cross, power = 0.0, 1e-300
        for n in range(order + 1, count):
            cross += ahead[n] * behind[n - order - 1]
            power += ahead[n] * ahead[n] + behind[n - order - 1] * behind[n - order - 1]
        reflection = -2 * cross / power * (1 - 1e-12)
        for n in range(order + 1, count):
            error = ahead[n]
            ahead[n] += reflection * behind[n - order - 1]
            behind[n - order - 1] += reflection * error
        for lag in range(order + 2):
            filters[order + 1, lag] = filters[order, lag] + reflection * filters[order, order + 1 - lag]
        share *= 1 - reflection * reflection
        shares[order + 1] = share
    scaled = np.zeros((best_order + 1, best_order + 1))
    for order in range(best_order + 1):
        for lag in range(order + 1):
            scaled[order, lag] = filters[order, lag] / math.sqrt(best_variance * shares[order])
    return scaled, best


@kernel
def _whiten(rows: Floats, filters: Floats) -> Floats:
    order, count = len(filters) - 1, rows.shape[1]
    white = np.zeros(rows.shape)
    for row in range(len(rows)):
        for n in range(order):
            for lag in range(n + 1):
                white[row, n] += filters[n, lag] * rows[row, n - lag]
        target = white[row, order:]
        for lag in range(order + 1):
            weight, source = filters[order, lag], rows[row, order - lag :]
            for n in range(count - order):
                target[n] += weight * source[n]
    return white
