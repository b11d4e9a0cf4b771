"""Where a wave is steady: the spans in which each cycle repeats the one before it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from harmonix.arrays import Bools, Complexes, Floats, Ints

MIN_CYCLES = 3.0
"""With fewer, a wave has repeated itself only once."""

# These limits are the project's own choice; tests/dsp/test_steady.py holds them.
_LOOKS_PER_CYCLE, _MIN_CYCLE_SAMPLES = 8, 4
# The RMS change from one cycle to the next, over the wave's RMS. Noise alone gives √2, and no wave this much.
_MAX_CHANGE = 0.5
# A change is a disturbance if it is so many times the usual one, and more than the second figure. The ratio
# is doubled for a cycle of so few samples, whose noise is uneven by chance.
_DISTURBANCE_RATIO, _NEGLIGIBLE_CHANGE, _SHORT_CYCLE_SAMPLES = 1.6, 0.003, 12
# A level that moves by more than this share in each cycle, beyond so many deviations, is a ramp or a decay.
_MAX_TREND, _TREND_SD = 0.005, 3.0


class SteadySpan(NamedTuple):
    """Samples `first` up to `stop`."""

    first: int
    stop: int
    rms: float
    """Without the offset."""


def steady_spans(signal: Floats, cycle_samples: float, min_cycles: float = MIN_CYCLES) -> list[SteadySpan]:
    """The spans, in order of time, that hold a wave and no step, transient, ramp or missing sample.

    The wave's true period may be some 15 % off `cycle_samples`, or a whole fraction of it. Noise and a
    constant are no wave, but a dead channel's pickup is one: judge that by `rms`.
    """
    lag = round(cycle_samples)
    if lag < _MIN_CYCLE_SAMPLES or len(signal) < max(min_cycles * cycle_samples - 1, 2 * lag + 2):
        return []
    firsts, change, before, after = _compare_cycles(signal, lag)
    ratio = _DISTURBANCE_RATIO * (1 + _SHORT_CYCLE_SAMPLES / lag)

    def stop_of(run: slice) -> int:
        return int(firsts[run.stop - 1]) + 2 * lag + 2

    def long_runs(chosen: Bools, start: int) -> Iterator[slice]:
        edges = (start + np.flatnonzero(np.diff(chosen, prepend=False, append=False))).tolist()
        runs = map(slice, edges[::2], edges[1::2])
        return (run for run in runs if stop_of(run) - firsts[run.start] >= min_cycles * cycle_samples - 1)

    spans, pending = [], list(long_runs(change < _MAX_CHANGE, 0))
    while pending:
        part = pending.pop()
        usual = float(np.quantile(change[part], 1 / 3))
        calm = change[part] <= max(ratio * usual, _NEGLIGIBLE_CHANGE)
        # What follows a fault may be noisier than what went before, and is judged by its own noise.
        pending += long_runs(~calm, part.start)
        for run in long_runs(calm, part.start):
            first, stop, rms = int(firsts[run.start]), stop_of(run), float(after[run].mean())
            allowed = _MAX_TREND * ((stop - first) / lag - 1) + _TREND_SD * usual / math.sqrt(lag)
            if abs(after[run.stop - 1] - before[run.start]) <= allowed * rms:
                spans.append(SteadySpan(first, stop, rms))
    return _without_overlaps(spans, min_cycles * cycle_samples - 1)


def cycle_phasors(signal: Floats, cycle_samples: float, means: int) -> tuple[Floats, Complexes]:
    """The fundamental's RMS phasor about four times a cycle, after the sample that each is centred on.

    So many one-cycle `means` in a row null the other orders. A missing sample makes all later phasors NaN.
    """
    cycle = round(cycle_samples)
    phasors = signal * np.exp(-2j * np.pi / cycle_samples * np.arange(len(signal))) * math.sqrt(2)
    for _ in range(means):
        sums = np.concatenate([[0.0], np.cumsum(phasors)])
        phasors = (sums[cycle:] - sums[:-cycle]) / cycle
    kept = np.arange(0, len(phasors), max(cycle // 4, 1))
    return np.asarray(kept + means * (cycle - 1) / 2, np.float64), phasors[kept]


def _compare_cycles(signal: Floats, lag: int) -> tuple[Ints, Floats, Floats, Floats]:
    """For pairs of cycles: where each starts, its change over its RMS, and the RMS of each of the two."""
    known = np.isfinite(signal)
    peak = float(np.abs(signal[known]).max(initial=0.0)) or 1.0
    wave = np.where(known, signal, 0.0) / peak
    room = len(wave) - 2 * lag - 2
    firsts = np.append(np.arange(0, room, max(lag // _LOOKS_PER_CYCLE, 1)), room)

    def mean(values: Floats, shift: int = 0, samples: int = lag) -> Floats:
        sums = np.concatenate([[0.0], np.cumsum(values)])
        return np.asarray((sums[firsts + shift + samples] - sums[firsts + shift]) / samples)

    difference, both = (wave[lag:] - wave[:-lag])[1:-1], wave[lag:] + wave[:-lag]
    slope = both[2:] - both[:-2]
    # A period that is not `lag` shifts each cycle a little, which shows as a multiple of the slope.
    change = mean(difference**2) - mean(difference * slope) ** 2 / np.maximum(mean(slope**2), 1e-300)
    before, after = (np.maximum(mean(wave**2, at) - mean(wave, at) ** 2, 0.0) for at in (1, lag + 1))
    power = np.minimum(before, after)
    # Running sums leave an error of about 1e-16 of their total.
    is_wave = (power > 1e-13 * len(wave) / lag) & (mean(1.0 - known, 0, 2 * lag + 2) == 0)
    change = np.where(is_wave, np.sqrt(np.maximum(change, 0.0) / np.maximum(power, 1e-300)), np.inf)
    return firsts, change, peak * np.sqrt(before), peak * np.sqrt(after)


def _without_overlaps(spans: list[SteadySpan], min_samples: float) -> list[SteadySpan]:
    """Neighbours may share the cycles of a change too small to show in all of them. The longer wins."""
    kept: list[SteadySpan] = []
    for span in sorted(spans, key=lambda each: (each.first - each.stop, each.first)):
        first = max([span.first] + [each.stop for each in kept if each.first <= span.first])
        stop = min([span.stop] + [each.first for each in kept if each.first > span.first])
        if stop - first >= min_samples:
            kept.append(SteadySpan(first, stop, span.rms))
    return sorted(kept)
