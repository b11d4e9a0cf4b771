"""Second thoughts about poles that passed the search in coloured noise."""

from __future__ import annotations

import math

import numpy as np

from harmonix.analyses.modes.fitter import search
from harmonix.analyses.modes.fitter.covariance import polished_covariances
from harmonix.analyses.modes.fitter.model import TREND_TERMS, Fit, polish
from harmonix.analyses.modes.fitter.noise import AutoregressiveNoise
from harmonix.arrays import Floats
from harmonix.dsp.decimation import block_means
from harmonix.dsp.peaks import Peak, power_spectrum
from harmonix.estimators.exponentials import without_trend

_MIN_COARSE_SAMPLES = 150
_COARSE_RADIANS = 0.4
_SLOW_MARGIN = 0.7
_SETTLED_DAMPING = 0.003
_SATELLITE_BINS = 1.5
_SATELLITE_DEVIATIONS = 8.0
_SATELLITE_MERIT = 12.0
_SATELLITE_SHARE = 0.03
_STRAY_CYCLES, _STRAY_SHARE, _STRAY_WIDTH, _STRAY_HEIGHT = 50, 0.1, 0.03, 100.0


def confirmed_merits(fit: Fit) -> Floats:
    """Each pole's merit, or that at a rate near its own if less.

    A short noise model cannot follow a spectrum far below the sample rate, and would pass its bumps.
    """
    merits, prices = search.merits(fit), search.prices(fit)
    for pole in fit.pairs.tolist():
        width = min(fit.samples // _MIN_COARSE_SAMPLES, int(_COARSE_RADIANS / abs(fit.poles[pole])))
        if width > 1:
            gain = _coarse_deviance(fit.without(pole)[0], width) - _coarse_deviance(fit.residuals, width)
            # Fewer samples bound what any pole can gain, so a clear pass there lowers nothing.
            if gain < 2 * prices[pole]:
                merits[pole] = min(merits[pole], gain / prices[pole])
    return merits


def _coarse_deviance(residuals: Floats, width: int) -> float:
    return sum(AutoregressiveNoise.of(row).deviance for row in block_means(residuals, width))


def without_drift(fit: Fit) -> Fit:
    """Drop all slow poles if together they do little better than noise. Each may look needed by the rest."""
    slow = fit.slow
    if not slow.any() or not any(noise.order for noise in fit.noises):
        return fit
    trial = polish(fit.with_poles(fit.poles[~slow]).reweighted(), 10, 1e-2).reweighted()
    prices = search.prices(fit)[slow]
    return trial if trial.deviance - fit.deviance < prices.sum() + _SLOW_MARGIN * prices.max() else fit


def without_satellites(fit: Fit) -> Fit:
    """Drop poles that only help a stronger neighbour to waver, as a real machine's modes do."""
    while any(noise.order for noise in fit.noises) and (simpler := _less_one_satellite(fit)) is not None:
        fit = simpler
    return fit


def _less_one_satellite(fit: Fit) -> Fit | None:
    if len(fit.pairs) < 2:
        return None
    merits = search.merits(fit)
    sizes = _sizes(fit)
    doubts = np.sqrt(np.abs(polished_covariances(fit)).max(axis=(1, 2)))
    for pole in sorted(fit.pairs, key=lambda each: sizes[each]):
        reach = 2 * math.pi * _SATELLITE_BINS / fit.samples + np.abs(fit.poles.real)
        if merits[pole] > _SATELLITE_MERIT:
            reach = np.minimum(reach, _SATELLITE_DEVIATIONS * doubts[pole])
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


def stray_line(fit: Fit) -> tuple[complex, int] | None:
    """An oscillation that no pole describes, and how often the residual was differenced to show it.

    The noise model can mimic a burst or a wandering line better than poles can, but it must not hide one.
    """
    for differences in range(3 if fit.samples > 2 * _STRAY_CYCLES else 0):
        for residual, signal in zip(fit.residuals, fit.signals, strict=True):
            left, whole = (
                without_trend(np.diff(row, differences), TREND_TERMS) for row in (residual, signal)
            )
            if left.var() > _STRAY_SHARE * whole.var() and (pole := _narrow_peak(left)) is not None:
                return pole, differences
    return None


def _narrow_peak(residual: Floats) -> complex | None:
    """A narrow band of many cycles that holds much of the power, and towers over both of its sides."""
    power = power_spectrum(residual)
    if len(power) <= _STRAY_CYCLES:
        return None
    ratios = np.arange(len(power)) / (_STRAY_CYCLES + int(power[_STRAY_CYCLES:].argmax()))
    inside = np.abs(ratios - 1) <= _STRAY_WIDTH
    sides = [power[np.abs(ratios - centre) < 0.1] for centre in (0.8, 1.2)]
    if not Peak.of(power, power[inside], sides).stands_out(min_share=_STRAY_SHARE, min_height=_STRAY_HEIGHT):
        return None
    return complex(0, 2 * math.pi * np.average(np.flatnonzero(inside), weights=power[inside]) / len(residual))


def unsettled_start(fit: Fit) -> int:
    """Half a cycle of the strongest mode, if leaving it out changes the damping: it is still driven."""
    if not len(fit.pairs) or not any(noise.order for noise in fit.noises):
        return 0
    pole = fit.pairs[_sizes(fit)[fit.pairs].argmax()]
    half_cycle = round(math.pi / fit.poles[pole].imag)
    if 6 * half_cycle > fit.samples:
        return 0
    later = Fit(fit.signals[:, half_cycle:], fit.poles, fit.noises)
    for _ in range(2):
        later = polish(later, 10, 1e-2).reweighted()
    change = abs(later.poles[pole].real - fit.poles[pole].real)
    chance = 2.5 * math.sqrt(polished_covariances(later)[pole, 0, 0])
    return half_cycle if change > max(chance, _SETTLED_DAMPING * abs(fit.poles[pole])) else 0


def _sizes(fit: Fit) -> Floats:
    """Each pair's share of each channel's variance, summed over the channels."""
    powers = np.square(np.abs(fit.residues)) * np.square(np.abs(fit.waves)).mean(axis=1) / 2
    return np.asarray((powers / fit.signals.var(axis=1, keepdims=True)).sum(axis=0))
