"""The search of one band for lines, against what a changing load leaves there."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.special import erf

from harmonix.analyses.analyze.second_look.band import Band, BandFit, Evidence, orthonormal
from harmonix.analyses.analyze.second_look.comb import fitted_comb
from harmonix.analyses.analyze.second_look.screening import WHITE_RATIO, BandLimits
from harmonix.arrays import Bools, Floats
from harmonix.estimators.mswf import mswf_poles

# That the noise beside a line, whose level is known from a few bins only, makes it.
_LOCAL_CHANCE = 1e-5
# A load may wander in a band that ends more steeply than the floor assumes, which calls for this ratio.
_WANDER_RATIO = 55.0
# A line's phasor may stray over the span by about a third of its size, which is this share of its power.
_MAX_LEFTOVER = 0.1
# Any wave is a sum of lines one bin apart. Lines keep the first distance, and within the second need so many
# times the evidence. So does a line within that distance of its order, rising with the fourth power.
_MIN_GAP_BINS, _CLEAR_BINS, _CROWD_FACTOR = 1.4, 3.0, 5.0
# Slower than this is the trend.
_MIN_BINS = 1.0
# A line that grows or glides has more ways to pass for one, and needs so many times the evidence. It is tried
# if it leaves so many floors beside it.
_SHAPED_FACTOR, _SHAPED_LEFTOVER = 4.0, 5.0
# Lines that are still missing raise the floor, so between rounds this share of the evidence will do.
_TRIAL_MARGIN = 0.2
_MAX_ROUNDS, _BUDGET, _MAX_POLE_NEPERS = 4, 64, 3.0
# A step is a change over four blurs of so many times the usual one.
_MAX_LOAD_STEPS, _STEP_RATIO = 6, 3.5
_RIVAL_FLOORS = 5.0
# Four deviations.
_SIDE_RATIO = 8.0
_PADDING = 4


@dataclass(frozen=True)
class BandLines:
    fit: BandFit
    evidence: Evidence
    steps: list[int]

    def is_better_than(self, other: BandLines) -> bool:
        """By more than chance."""
        gain = (other.fit.energy - self.fit.energy) / len(self.fit.residual)
        return bool(len(self.fit.bins) and gain > _RIVAL_FLOORS * self.evidence.floor.max())


def search(band: Band, limits: BandLimits) -> BandLines:
    """Take turns at adding steps and lines, and at dropping the lines that the data does not support."""
    if (comb := fitted_comb(band, limits)) is not None:
        return BandLines(comb, _evidence(comb, limits), [])
    fit, steps = BandFit.empty(band), list[int]()
    for round_ in range(_MAX_ROUNDS):
        before = len(steps), len(fit.bins)
        fit = _with_steps(fit, steps, limits, must_beat_lines=not round_)
        # Lines that lie side by side look like a hump until they are fitted, so the first round always tries.
        has_peaks = not round_ or limits.peaks(fit.residual * band.frame).any()
        proposed = _proposals(fit, limits) if has_peaks else np.zeros(0)
        if len(proposed):
            fit = _pruned(_with_shapes(fit.with_lines(proposed).refined(), limits), limits, _TRIAL_MARGIN)
        if len(steps) == before[0] and len(fit.bins) <= before[1] and (round_ or not len(proposed)):
            break
    fit = _pruned(fit, limits, 1.0)
    if band.kinks is not None and len(fit.bins):
        fit = fit.only(_sides_are_known(fit, limits))
    return BandLines(fit, _evidence(fit, limits), steps)


def _sides_are_known(fit: BandFit, limits: BandLimits) -> Bools:
    """The magnitude alone cannot tell a line from its mirror image, and kinks may have taken the phase."""
    has_mirror = (np.abs(fit.bins[:, None] + fit.bins) < _MIN_GAP_BINS).any(axis=1)
    power = _evidence(fit.with_lines(-fit.bins[~has_mirror]), limits).power[: len(fit.bins)]
    return np.asarray(power > _SIDE_RATIO * _evidence(fit, limits).floor)


def step_columns(count: int, places: list[int], blur: float) -> Floats:
    """For each step its blurred edge, and the slope of that, which lets it lie between two phasors."""
    since = (np.arange(count)[:, None] + 0.5 - np.array(places)) / blur
    return np.hstack([erf(since / math.sqrt(2)), np.exp(-(since**2) / 2)])


def _with_steps(fit: BandFit, steps: list[int], limits: BandLimits, must_beat_lines: bool) -> BandFit:
    """The edges of a square modulation are steps too, but there one line explains more than one step."""
    count, reach = len(fit.residual), math.ceil(2 * limits.blur)
    while len(steps) < _MAX_LOAD_STEPS:
        band, residual = fit.band, fit.residual
        jumps = np.abs(residual[2 * reach :] - residual[: -2 * reach])
        (sharp,) = np.nonzero(jumps > max(_STEP_RATIO * float(np.median(jumps)), 5 * limits.min_rms))
        if not len(sharp):
            break
        places = sharp + reach
        room = places - (np.cumsum(band.basis, axis=0)[places - 1] ** 2).sum(axis=1)
        gains = np.abs(np.cumsum(residual)[places - 1]) ** 2 / np.maximum(room, 1.0) / count
        rival = fit.spectrum.max() if must_beat_lines else 0.0
        if gains.max() < max(rival, WHITE_RATIO * float(limits.white(residual))):
            break
        steps.append(int(places[gains.argmax()]))
        basis = orthonormal(np.hstack([band.basis, step_columns(count, steps[-1:], limits.blur)]))
        fit = BandFit.at(replace(band, basis=basis), fit.shapes, fit.is_shaped).refined()
    return fit


def _proposals(fit: BandFit, limits: BandLimits) -> Floats:
    """The poles of what is left along the order's phasor and across it, on whichever side there is power."""
    count, residual = len(fit.residual), fit.residual
    tapers = np.array([np.ones(count), 2.8 * np.hanning(count)]) / count
    # What the ends of the span leak shows in the plain spectrum only, and what a line leaks in the tapered.
    spectrum = (np.abs(fft.fft(tapers * (residual * fit.band.frame), _PADDING * count)) ** 2).min(axis=0)
    bins = fft.fftfreq(len(spectrum), 1 / count)
    # Past its own half, a band sees a line too faintly for it to matter unless it is strong.
    needed = (
        limits.trial_power(limits.white(residual))
        * limits.gain(np.minimum(np.abs(bins), limits.own_bins)) ** 2
    )
    is_open = (spectrum > needed) & (np.abs(bins) >= _MIN_BINS)
    for taken in fit.bins:
        is_open &= np.abs(bins - taken) >= _MIN_GAP_BINS
    if not is_open.any():
        return np.zeros(0)
    turned = residual * fit.band.frame
    turned *= np.exp(-1j * np.angle(fit.band.phasors.mean())) / np.abs(residual).max()
    poles = np.concatenate([mswf_poles(part.copy(), _BUDGET)[0] for part in (turned.real, turned.imag)])
    logs = np.log(poles[poles.imag != 0]) * (count / 2)
    offsets = logs.imag[np.abs(logs.real) < _MAX_POLE_NEPERS] / np.pi
    offsets = offsets[np.argsort(-spectrum[np.rint(offsets * _PADDING).astype(np.int64)], kind="stable")]
    # MDL passes over a faint line, and over one that the demodulator has made faint. Its peak will do.
    peaks = limits.bins[limits.peaks(residual * fit.band.frame)[0]]
    peaks = peaks[np.argsort(-spectrum[np.rint(peaks * _PADDING).astype(np.int64)], kind="stable")]
    chosen: list[float] = []
    for offset in [*offsets.tolist(), *peaks[np.abs(peaks) > _CLEAR_BINS].tolist()]:
        at = round(_PADDING * offset)
        if not is_open[at]:
            continue
        # The side lobes of a stronger line are no lines.
        if spectrum[at] > sum(
            spectrum[round(_PADDING * each)] / (np.pi * (each - offset)) ** 2 for each in chosen
        ):
            chosen.append(offset)
            is_open &= np.abs(bins - offset) >= _MIN_GAP_BINS
    return np.array(chosen)


def _evidence(fit: BandFit, limits: BandLimits) -> Evidence:
    gain = limits.gain(np.minimum(np.abs(fit.bins), limits.own_bins))
    return fit.evidence(limits.white(fit.residual) * gain**2)


def _with_shapes(fit: BandFit, limits: BandLimits) -> BandFit:
    """Let a strong line grow or glide, where it leaves more beside it than noise would."""
    if fit.is_shaped[np.abs(fit.bins) > _CLEAR_BINS].all():
        return fit
    found = _evidence(fit, limits)
    wanted = (found.leftover > _SHAPED_LEFTOVER * found.floor) & (np.abs(fit.bins) > _CLEAR_BINS)
    wanted &= ~fit.is_shaped & (found.power > WHITE_RATIO * found.floor)
    return BandFit.at(fit.band, fit.shapes, fit.is_shaped | wanted).refined() if wanted.any() else fit


def _pruned(fit: BandFit, limits: BandLimits, min_margin: float) -> BandFit:
    while len(fit.bins):
        gaps = np.abs(fit.bins[:, None] - fit.bins) + np.diag(np.full(len(fit.bins), np.inf))
        margin = _margins(fit, limits, gaps)
        fails = margin < min_margin
        if not fails.any():
            break
        # Neighbours lean on each other, so the stronger gets another hearing once the weaker is gone.
        size = np.abs(fit.amplitude)
        waits = ((gaps < _CLEAR_BINS) & fails & (size < size[:, None])).any(axis=1)
        fit = fit.only(~fails | waits)
        if (waits & fails).any():
            fit = _with_shapes(fit, limits)
    return fit


def _margins(fit: BandFit, limits: BandLimits, gaps: Floats) -> Floats:
    """Each line's evidence over what it needs. Below one, it is no line."""
    found, offset, size = _evidence(fit, limits), np.abs(fit.bins), np.abs(fit.amplitude)
    local = np.maximum(found.support * (_LOCAL_CHANCE ** (-1 / found.support) - 1), _WANDER_RATIO)
    ratio = local + (WHITE_RATIO - local) * found.white / found.floor
    ratio *= np.where(fit.is_shaped, _SHAPED_FACTOR, 1.0)
    # A far weaker neighbour is no sign of a continuum.
    ratio *= np.where(((gaps < _CLEAR_BINS) & (size > size[:, None] / 4)).any(axis=1), _CROWD_FACTOR, 1.0)
    ratio *= np.maximum(_CLEAR_BINS / np.maximum(offset, _MIN_BINS), 1.0) ** 4
    margin = np.minimum(
        found.power / (ratio * found.floor), _MAX_LEFTOVER * size**2 / (found.leftover + 1e-300)
    )
    too_faint = size < limits.min_rms * limits.gain(np.minimum(offset, limits.own_bins))
    too_close = ((gaps < _MIN_GAP_BINS) & (size >= size[:, None])).any(axis=1)
    return np.where(too_faint | too_close | (offset < _MIN_BINS), 0.0, margin)
