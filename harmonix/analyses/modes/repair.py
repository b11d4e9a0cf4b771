"""Making raw samples fit to model: wrapped angles, dropouts and spikes."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Bools, Floats

_DEGREES = {"deg", "degs", "degree", "degrees", "°", "град"}
_RADIANS = {"rad", "radian", "radians"}
# Empirical, as shares of the window.
_MAX_GAP, _MAX_MISSING = 0.1, 0.3
# Far beyond any measurement, yet its square does not overflow.
_ABSURD = 1e100
# Empirical: samples to each side, and a spike's size over the usual change there.
_SPIKE_REACH, _SPIKE_RATIO = 12, 12.0
_REST_SAMPLES = 48
# Empirical. Zeros are lost frames if they are few, and all else is above this share of the median.
_MAX_ZERO_SHARE, _FAR_FROM_ZERO = 0.5, 0.5


def repaired(samples: Floats, unit: str) -> Floats:
    """A copy with angles unwrapped, and with NaN for each sample that is plainly not a measurement."""
    samples = np.where(np.abs(samples) < _ABSURD, samples, np.nan)
    known = np.flatnonzero(np.isfinite(samples))
    if len(known) <= 2 * _SPIKE_REACH:
        samples[known] = _unwrapped(samples[known], unit)
        return samples
    known = known[~_zero_filled(samples[known])]
    values = _unwrapped(samples[known], unit)
    samples[:] = np.nan
    samples[known] = np.where(_spikes(values), np.nan, values)
    return samples


def _zero_filled(values: Floats) -> Bools:
    """Recorders write a lost frame as 0, which a frequency or a magnitude far from zero cannot be."""
    zero: Bools = values == 0
    if not zero.any() or zero.mean() > _MAX_ZERO_SHARE:
        return np.zeros(len(values), bool)
    others = np.abs(values[~zero])
    far = others.min() > _FAR_FROM_ZERO * np.median(others) and np.ptp(np.sign(values[~zero])) == 0
    # Zeros that lead up to a step, or follow a trip, are real.
    first, last = np.flatnonzero(~zero)[[0, -1]]
    zero[: first if first > _SPIKE_REACH else 0] = False
    zero[last if len(values) - last > _SPIKE_REACH else len(values) :] = False
    return zero & bool(far)


def _unwrapped(values: Floats, unit: str) -> Floats:
    if len(values) < 2:
        return values
    unit = unit.strip().lower()
    if unit in _DEGREES | _RADIANS:
        return np.unwrap(values, period=360.0 if unit in _DEGREES else 2 * math.pi)
    for turn in () if unit else (360.0, 2 * math.pi):
        # With no unit, an angle is known by staying within one turn, and leaping only from end to end.
        leaps = np.abs(np.diff(values)) / turn
        low, high = values.min() / turn, values.max() / turn
        within = (low >= -0.501 and high <= 0.501) or (low >= 0 and high <= 1.001)
        if within and leaps.max() > 0.9 and not ((leaps > 0.25) & (leaps < 0.75)).any():
            return np.unwrap(values, period=turn)
    return values


def _spikes(values: Floats) -> Bools:
    """One or two samples that leave their neighbours by far more than any step nearby, and come back."""
    spikes = np.zeros(len(values), bool)
    if len(values) <= 2 * _SPIKE_REACH:
        return spikes
    changes = np.abs(np.diff(values))
    least = _SPIKE_RATIO * max(float(np.median(changes)), resolution(values))
    leaps = np.flatnonzero(changes > least)
    suspects = np.unique(np.concatenate([leaps, leaps + 1]))
    medians = np.median(sliding_window_view(np.pad(values, 2, "reflect"), 5)[suspects], axis=1)
    nearby = sliding_window_view(np.pad(changes, _SPIKE_REACH, "reflect"), 2 * _SPIKE_REACH)[suspects]
    # At an onset only one side moves, and its first swing is no spike.
    sides = np.median(nearby.reshape(len(nearby), 2, _SPIKE_REACH), axis=2).max(axis=1)
    usual = np.maximum(np.quantile(nearby, 0.7, axis=1), sides)
    spikes[suspects] = np.abs(values[suspects] - medians) > np.maximum(_SPIKE_RATIO * usual, least)
    for at in np.flatnonzero(spikes[_SPIKE_REACH:-_SPIKE_REACH]) + _SPIKE_REACH:
        spikes[at] = not _starts_a_swing(values, int(at))
    return spikes


def _starts_a_swing(values: Floats, at: int) -> bool:
    """Modes that are kicked in phase make one tall sample at a low rate, which does not return to rest."""
    before = values[max(at - _REST_SAMPLES, 0) : at - 1]
    rest = np.median(before[-_SPIKE_REACH:])
    after = np.median(np.abs(values[at + 2 : at + 2 + _SPIKE_REACH // 2] - rest))
    return bool(after > max(np.ptp(before), abs(values[at] - rest) / _SPIKE_RATIO))


def resolution(values: Floats) -> float:
    """The step to which the samples were rounded; next to nothing if they were not."""
    levels = np.unique(values[np.isfinite(values)])
    return float(np.diff(levels).min()) if len(levels) > 1 else 0.0


def usable_span(missing: Bools) -> tuple[int, int]:
    """The longest span that starts and ends with a sample and whose gaps are all short."""
    known = np.flatnonzero(~missing)
    if not len(known):
        return 0, 0
    breaks = np.flatnonzero(np.diff(known) - 1 > max(_MAX_GAP * len(missing), 1))
    firsts, lasts = np.append(0, breaks + 1), np.append(breaks, len(known) - 1)
    best = int((lasts - firsts).argmax())
    first, stop = int(known[firsts[best]]), int(known[lasts[best]]) + 1
    return (first, stop) if missing[first:stop].mean() <= _MAX_MISSING else (0, 0)
