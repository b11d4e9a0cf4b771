"""Second thoughts about poles that passed the search in coloured noise."""

from __future__ import annotations

import math

import numpy as np

from harmonix.arrays import Floats
from harmonix.estimators.damped import search
from harmonix.estimators.damped.model import Fit, polish
from harmonix.estimators.damped.noise import Noise

_LEAST_COARSE_SAMPLES = 150
_SATELLITE_BINS = 1.5
_SATELLITE_MERIT = 12.0
_SATELLITE_SHARE = 0.03


def confirmed_merits(fit: Fit) -> Floats:
    """Each pole's merit, or that at a rate near its own if less.

    A short noise model cannot follow a spectrum far below the sample rate, and would pass its bumps.
    """
    merits, prices = search.merits(fit), search.prices(fit)
    for pole in fit.pairs:
        width = min(fit.samples // _LEAST_COARSE_SAMPLES, int(1 / abs(fit.poles[pole])))
        if width > 1:
            gain = _coarse_deviance(fit.without(pole)[0], width) - _coarse_deviance(fit.residuals, width)
            # Fewer samples bound what any pole can gain, so a clear pass there lowers nothing.
            if gain < 2 * prices[pole]:
                merits[pole] = min(merits[pole], gain / prices[pole])
    return merits


def _coarse_deviance(residuals: Floats, width: int) -> float:
    means = (
        residuals[:, : residuals.shape[1] // width * width].reshape(len(residuals), -1, width).mean(axis=2)
    )
    return sum(Noise.of(row).deviance for row in means)


def without_satellites(fit: Fit) -> Fit:
    """Drop poles that only help a stronger neighbour to waver, as a real machine's modes do."""
    while any(noise.order for noise in fit.noises) and (simpler := _less_one_satellite(fit)) is not None:
        fit = simpler
    return fit


def _less_one_satellite(fit: Fit) -> Fit | None:
    merits = search.merits(fit)
    powers = np.square(np.abs(fit.residues)) * np.square(np.abs(fit.waves)).mean(axis=1) / 2
    sizes = (powers / fit.signals.var(axis=1, keepdims=True)).sum(axis=0)
    for pole in sorted(fit.pairs[merits[fit.pairs] < _SATELLITE_MERIT], key=lambda each: sizes[each]):
        reach = 2 * math.pi * _SATELLITE_BINS / fit.samples + np.abs(fit.poles.real)
        hosts = (np.abs(fit.poles - fit.poles[pole]) < reach) & (sizes > sizes[pole]) & (fit.poles.imag > 0)
        if not hosts.any():
            continue
        trial = fit.with_poles(np.delete(fit.poles, pole))
        for _ in range(2):
            trial = polish(trial, 10, 1e-2).reweighted()
        lost = (trial.residuals.var(axis=1) - fit.residuals.var(axis=1)) / fit.signals.var(axis=1)
        if lost.sum() < _SATELLITE_SHARE * min(sizes[hosts].max(), len(lost)):
            return trial
    return None
