"""Choosing the model: FBEP proposes poles, and each must beat the best noise model that lacks it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from harmonix.analyses.modes.fitter.model import TREND_TERMS, ModalFit, first_fit, polish, tidy
from harmonix.analyses.modes.fitter.noise import AutoregressiveNoise
from harmonix.arrays import Complexes, Floats
from harmonix.dsp.decimation import SHORT_PASSBAND, ShortFilter
from harmonix.estimators.fbep import Prediction
from harmonix.estimators.table import Solver

MAX_EXPONENTIALS = 40

# The chance that noise passes for a pole in one window. It and the thresholds below are empirical.
_FALSE_ALARMS = 3e-4
_SEED_ORDER, _SEED_SAMPLES, _SEED_RANK = 80, 480, 24
_SCALE_STEP = 4
_ROUNDS = 4
# Below this significance a pole is dropped with no polish.
_HOPELESS = 0.3
# Overlaps above which two poles may mask each other, and may be merged.
_MASKING_OVERLAP, _MERGING_OVERLAP = 0.2, 0.5
# A damping ratio, a spacing in bins, and how many such spacings make a crowd.
_LASTING, _CROWDED_BINS, _CROWD = 0.02, 3.0, 4


@dataclass(frozen=True)
class Seeder:
    """FBEP at several rates, each for its own band, so that no data matrix is large."""

    solver: Solver = "tls"
    prediction_order: int | None = None

    def poles(self, signals: Floats, min_rank: int = 0, max_rank: int = _SEED_RANK) -> Complexes:
        found, factor, samples = [], 1, signals.shape[1]
        while True:
            last = signals.shape[1] <= _SEED_SAMPLES or self.prediction_order is not None
            poles = self._at_one_rate(signals, min_rank, max_rank)
            cycles = np.abs(poles) / (2 * math.pi)
            mine = (poles.imag >= 0) & ((factor == 1) | (cycles < 1.1 * SHORT_PASSBAND))
            found.append(poles[mine & (last | (cycles > SHORT_PASSBAND / _SCALE_STEP))] / factor)
            if last:
                return tidy(np.concatenate(found), samples)
            signals, factor = ShortFilter.decimating(_SCALE_STEP).apply(signals), factor * _SCALE_STEP

    def _at_one_rate(self, signals: Floats, min_rank: int, max_rank: int) -> Complexes:
        samples = signals.shape[1]
        order = self.prediction_order or min((samples - TREND_TERMS) * 2 // 5, _SEED_ORDER)
        prediction = Prediction(signals, order, TREND_TERMS)
        most = min(MAX_EXPONENTIALS, order if self.prediction_order else order * 3 // 4, samples // 4)
        # Coloured noise fills any rank. One that ends short of the most is the signal's own.
        rank = prediction.effective_rank(most)
        if rank == most or max_rank < _SEED_RANK:
            rank = prediction.effective_rank(min(max_rank, most))
        rank = min(max(rank, min_rank), most)
        return prediction.zeros(rank, self.solver).poles if rank else np.empty(0, np.complex128)


def search(signals: Floats, seeder: Seeder) -> ModalFit:
    """The model with the least cost that pruning FBEP's poles, and adding from the residual, can reach."""
    bare = first_fit(signals, np.empty(0, np.complex128))
    best = min(bare, refine(first_fit(signals, _supported(seeder.poles(signals), bare))), key=cost)
    if any(noise.order for noise in best.noises) and not _is_crowded(best):
        # Loud slow noise takes up FBEP's order. Differencing tames it, and moves no pole.
        seeds = _supported(seeder.poles(np.diff(signals)), bare)
        best = min(best, refine(first_fit(signals, seeds)), key=cost)
    for _ in range(_ROUNDS):
        if _is_crowded(best):
            break
        trial = _extended(best, seeder)
        if cost(trial) > cost(best) - 1:
            break
        best = trial
    return settle(best)


def _is_crowded(fit: ModalFit) -> bool:
    """Whether lasting poles stand in a row to mimic a burst, which more of them would only mimic better."""
    lasting = fit.poles[np.abs(fit.poles.real) < _LASTING * fit.poles.imag]
    gaps = np.diff(np.sort(lasting.imag)) * fit.samples / (2 * math.pi)
    return bool(np.count_nonzero(gaps < _CROWDED_BINS) >= _CROWD)


def _supported(poles: Complexes, fit: ModalFit) -> Complexes:
    """As many of the poles, from the first, as the samples can support."""
    return poles[np.cumsum(1 + (poles.imag > 0)) <= capacity(fit)]


def capacity(fit: ModalFit) -> int:
    """The most exponentials that a search takes."""
    return min(MAX_EXPONENTIALS, fit.samples // 4)


def _extended(fit: ModalFit, seeder: Seeder) -> ModalFit:
    """Try what FBEP finds in the whitened residual, its strongest line, and a plain exponential."""
    size = 4 * fit.samples
    power = (np.abs(np.fft.rfft(fit.innovations, size)) ** 2).sum(axis=0)
    line = 2j * math.pi * (1 + int(power[1:].argmax())) / size
    seeds = [*seeder.poles(fit.innovations, min_rank=2, max_rank=8), line, -3 / fit.samples]
    added = tidy(np.array(seeds, np.complex128), fit.samples)
    poles = _supported(np.concatenate([fit.poles, added]), fit)
    return refine(ModalFit(fit.signals, poles, fit.noises), known=fit.poles)


def refine(fit: ModalFit, known: Complexes | None = None) -> ModalFit:
    """Prune, first what no polish could save, then with a polish after each cut."""
    fit = _thinned(fit)
    if known is not None and np.array_equal(fit.poles, known):
        return fit
    return _pruned(polish(fit, 8, 0.3).reweighted())


def settle(fit: ModalFit) -> ModalFit:
    for _ in range(2):
        fit = polish(fit, 20, 1e-3).reweighted()
    return _pruned(fit)


def _thinned(fit: ModalFit) -> ModalFit:
    """Drop the hopeless poles, many at a time, but never two that may only be masking each other."""
    while len(fit.poles):
        significance, alike = significances(fit), overlaps(fit) > _MASKING_OVERLAP
        dropped: list[int] = []
        for pole in np.argsort(significance)[: np.count_nonzero(significance < _HOPELESS)]:
            if not alike[pole, dropped].any():
                dropped.append(int(pole))
        if not dropped:
            break
        fit = fit.with_poles(np.delete(fit.poles, dropped))
    return fit


def _pruned(fit: ModalFit) -> ModalFit:
    while len(fit.poles):
        significance = significances(fit)
        if significance.min() < 1:
            fit = polish(fit.with_poles(np.delete(fit.poles, significance.argmin())), 4, 0.3).reweighted()
        elif (simpler := _merged(fit)) is not None:
            fit = simpler
        else:
            break
    return fit


def _merged(fit: ModalFit) -> ModalFit | None:
    """A better model in which one pole does the work of two alike, once it has moved between them."""
    overlap = np.triu(overlaps(fit), 1)
    for flat in np.argsort(-overlap, axis=None)[:3]:
        pair = np.array(np.unravel_index(flat, overlap.shape))
        if overlap[pair[0], pair[1]] < _MERGING_OVERLAP:
            break
        weaker = min(pair, key=lambda pole: fit.without(pole)[1])
        trial = polish(ModalFit(fit.signals, np.delete(fit.poles, weaker), fit.noises), 6, 0.3).reweighted()
        if cost(trial) < cost(fit):
            return trial
    return None


def overlaps(fit: ModalFit) -> Floats:
    """How alike each two poles' waves are, from 0 to 1."""
    unit = fit.waves / np.linalg.norm(fit.waves, axis=1, keepdims=True)
    return np.asarray(np.abs(unit @ unit.conj().T))


def significances(fit: ModalFit) -> Floats:
    """Each pole's likelihood-ratio statistic over its threshold. The noise is fitted anew without it."""
    gains = [
        sum(AutoregressiveNoise.of(row).deviance for row in fit.without(pole)[0]) - fit.deviance
        for pole in range(len(fit.poles))
    ]
    return np.asarray(np.array(gains) / thresholds(fit))


def cost(fit: ModalFit) -> float:
    return fit.deviance + float(thresholds(fit).sum())


def thresholds(fit: ModalFit) -> Floats:
    """The deviance that noise alone would seldom let each pole gain, wherever it was put."""
    channels = len(fit.signals)
    pair = _chi_square(2 * channels, _FALSE_ALARMS / fit.samples)
    plain = _chi_square(channels + 1, _FALSE_ALARMS)
    # With few samples to spare, chance gains more.
    scarcity = fit.samples / max(fit.samples - len(fit.basis), 1)
    return np.asarray(np.where(fit.poles.imag > 0, pair, plain) * scarcity)


@lru_cache(maxsize=256)
def _chi_square(freedom: int, chance: float) -> float:
    from scipy.special import chdtri

    return float(chdtri(freedom, chance))
