"""Further tests of poles that passed the search in coloured noise."""

from __future__ import annotations

import math

import numpy as np

from harmonix.analyses.modes.fitter import search
from harmonix.analyses.modes.fitter.covariance import polished_covariances
from harmonix.analyses.modes.fitter.model import TREND_TERMS, ModalFit, polish
from harmonix.analyses.modes.fitter.noise import AutoregressiveNoise
from harmonix.arrays import Bools, Floats
from harmonix.dsp.decimation import block_means
from harmonix.dsp.peaks import Peak, power_spectrum
from harmonix.estimators.exponentials import without_trend

# All of these thresholds are empirical.
_MIN_COARSE_SAMPLES = 150
_COARSE_RADIANS = 0.4
# What slow poles must gain together beyond their thresholds, as a share of one threshold.
_SLOW_MARGIN = 0.7
# A start is unsettled if leaving it out moves the damping ratio by this much, and by so many deviations.
_SETTLED_DAMPING, _SETTLED_DEVIATIONS = 0.003, 2.5
# A pole damped more than this is mostly gone in half a cycle, so what follows cannot test its damping.
_MAX_RINGING_DAMPING = 0.3
# A sideband lies within so many bins of a stronger mode; a very significant one, also so many deviations.
_SIDEBAND_BINS = 1.5
_SIDEBAND_DEVIATIONS = 8.0
_SIDEBAND_SIGNIFICANCE = 12.0
# It explains less than this share of the stronger mode's energy.
_SIDEBAND_SHARE = 0.03
# The modal assurance criterion from which two shapes are the same. With another shape it is another mode.
_SAME_SHAPE = 0.95
# A peak in the residual: its least cycles and share of the power, relative half width, and least height.
_LEFTOVER_CYCLES, _LEFTOVER_SHARE, _LEFTOVER_WIDTH, _LEFTOVER_HEIGHT = 50, 0.1, 0.03, 100.0


def confirmed_significances(fit: ModalFit) -> Floats:
    """Each pole's significance, or that at a rate near its own if less.

    A short noise model cannot follow a spectrum far below the sample rate, and would pass its bumps.
    """
    significances, thresholds = search.significances(fit), search.thresholds(fit)
    for pole in fit.pairs.tolist():
        width = min(fit.samples // _MIN_COARSE_SAMPLES, int(_COARSE_RADIANS / abs(fit.poles[pole])))
        if width > 1:
            gain = _coarse_deviance(fit.without(pole)[0], width) - _coarse_deviance(fit.residuals, width)
            # Fewer samples bound what any pole can gain, so a clear pass there lowers nothing.
            if gain < 2 * thresholds[pole]:
                significances[pole] = min(significances[pole], gain / thresholds[pole])
    return significances


def _coarse_deviance(residuals: Floats, width: int) -> float:
    return sum(AutoregressiveNoise.of(row).deviance for row in block_means(residuals, width))


def without_drift(fit: ModalFit) -> ModalFit:
    """Drop all slow poles if together they do little better than noise. Each may look needed by the rest."""
    slow = fit.slow
    if not slow.any() or not any(noise.order for noise in fit.noises):
        return fit
    trial = polish(fit.with_poles(fit.poles[~slow]).reweighted(), 10, 1e-2).reweighted()
    thresholds = search.thresholds(fit)[slow]
    return (
        trial if trial.deviance - fit.deviance < thresholds.sum() + _SLOW_MARGIN * thresholds.max() else fit
    )


def without_sidebands(fit: ModalFit) -> ModalFit:
    """Drop poles that only describe a stronger neighbour's modulation, as a real machine's modes have."""
    while any(noise.order for noise in fit.noises) and (simpler := _less_one_sideband(fit)) is not None:
        fit = simpler
    return fit


def _less_one_sideband(fit: ModalFit) -> ModalFit | None:
    if len(fit.pairs) < 2:
        return None
    significances = search.significances(fit)
    sizes = _sizes(fit)
    sds = np.sqrt(np.abs(polished_covariances(fit)).max(axis=(1, 2)))
    for pole in sorted(fit.pairs, key=lambda each: sizes[each]):
        reach = 2 * math.pi * _SIDEBAND_BINS / fit.samples + np.abs(fit.poles.real)
        if significances[pole] > _SIDEBAND_SIGNIFICANCE:
            reach = np.minimum(reach, _SIDEBAND_DEVIATIONS * sds[pole])
        masking = (np.abs(fit.poles - fit.poles[pole]) < reach) & (sizes > sizes[pole]) & (fit.poles.imag > 0)
        masking &= has_shape_of(fit, int(pole))
        if not masking.any():
            continue
        trial = fit.with_poles(np.delete(fit.poles, pole))
        for _ in range(2):
            trial = polish(trial, 10, 1e-2).reweighted()
        lost = (trial.residuals.var(axis=1) - fit.residuals.var(axis=1)) / fit.signals.var(axis=1)
        if lost.sum() < _SIDEBAND_SHARE * min(sizes[masking].max(), len(lost)):
            return trial
    return None


def has_shape_of(fit: ModalFit, pole: int) -> Bools:
    """Which poles have this one's shape across the channels, as all have in one channel."""
    shapes = fit.residues / fit.signals.std(axis=1, keepdims=True)
    shapes = shapes / (np.linalg.norm(shapes, axis=0) + 1e-300)
    return np.asarray(np.square(np.abs(shapes[:, pole].conj() @ shapes)) > _SAME_SHAPE)


def leftover_pole(fit: ModalFit) -> tuple[complex, int] | None:
    """An oscillation that no pole describes, and how often the residual was differenced to show it.

    The noise model can mimic a burst or a drifting tone better than poles can, but it must not hide one.
    """
    for differences in range(3 if fit.samples > 2 * _LEFTOVER_CYCLES else 0):
        for residual, signal in zip(fit.residuals, fit.signals, strict=True):
            left, whole = (
                without_trend(np.diff(row, differences), TREND_TERMS) for row in (residual, signal)
            )
            if left.var() > _LEFTOVER_SHARE * whole.var() and (pole := _narrow_peak(left)) is not None:
                return pole, differences
    return None


def _narrow_peak(residual: Floats) -> complex | None:
    """A narrow band of many cycles that holds much of the power, and towers over both of its sides."""
    power = power_spectrum(residual)
    if len(power) <= _LEFTOVER_CYCLES:
        return None
    ratios = np.arange(len(power)) / (_LEFTOVER_CYCLES + int(power[_LEFTOVER_CYCLES:].argmax()))
    inside = np.abs(ratios - 1) <= _LEFTOVER_WIDTH
    sides = [power[np.abs(ratios - centre) < 0.1] for centre in (0.8, 1.2)]
    if not Peak.of(power, power[inside], sides).stands_out(
        min_share=_LEFTOVER_SHARE, min_height=_LEFTOVER_HEIGHT
    ):
        return None
    return complex(0, 2 * math.pi * np.average(np.flatnonzero(inside), weights=power[inside]) / len(residual))


def unsettled_start(fit: ModalFit) -> int:
    """Half a cycle of the strongest ringing mode, if leaving it out changes the damping, as while driven."""
    poles = fit.poles[fit.pairs]
    ringing = fit.pairs[-poles.real < _MAX_RINGING_DAMPING * np.abs(poles)]
    if not len(ringing) or not any(noise.order for noise in fit.noises):
        return 0
    pole = ringing[_sizes(fit)[ringing].argmax()]
    half_cycle = round(math.pi / fit.poles[pole].imag)
    if 6 * half_cycle > fit.samples:
        return 0
    later = ModalFit(fit.signals[:, half_cycle:], fit.poles, fit.noises)
    for _ in range(2):
        later = polish(later, 10, 1e-2).reweighted()
    change = abs(later.poles[pole].real - fit.poles[pole].real)
    chance = _SETTLED_DEVIATIONS * math.sqrt(polished_covariances(later)[pole, 0, 0])
    return half_cycle if change > max(chance, _SETTLED_DAMPING * abs(fit.poles[pole])) else 0


def _sizes(fit: ModalFit) -> Floats:
    """Each pair's share of each channel's variance, summed over the channels."""
    powers = np.square(np.abs(fit.residues)) * np.square(np.abs(fit.waves)).mean(axis=1) / 2
    return np.asarray((powers / fit.signals.var(axis=1, keepdims=True)).sum(axis=0))
