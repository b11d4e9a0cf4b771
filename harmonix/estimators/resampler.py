"""Band-limited interpolation with a Kaiser-windowed sinc, so that a window can hold whole cycles."""

import math
from functools import cache

import numpy as np

from harmonix.arrays import Floats, Ints
from harmonix.compiled import kernel

REACH = 16
"""Samples that are needed on each side of a point."""
FLAT_BAND = 0.39
"""Up to this fraction of the sample rate, the gain is 1 within 0.002 %."""

_TAPS = 2 * REACH
_PHASES = 256
_BETA = 10.0


def resample(
    samples: Floats, rows: Ints, firsts: Ints, fractions: Floats, steps: Floats, out: Floats
) -> None:
    """Fill `out[w, row, p]` with `samples[row]` at `firsts[w] + fractions[w] + p * steps[w]`."""
    whole = np.floor(fractions)
    lowest = firsts + whole.astype(np.int64) - (REACH - 1)
    parts = fractions - whole
    if (
        lowest.min() < 0
        or (lowest + parts + (out.shape[2] - 1) * steps).max() >= samples.shape[1] - _TAPS + 1
    ):
        raise IndexError("a point to interpolate is too near the edge of the samples")
    _interpolate(np.ascontiguousarray(samples), rows, lowest, parts, steps, _table(), out)


def gain(frequencies: Floats) -> Floats:
    """What `resample` does to a tone's amplitude. Frequencies are fractions of the sample rate."""
    return np.asarray(np.interp(frequencies, *_response()))


def extend_periodically(samples: Floats, period: float, count: int) -> Floats:
    """Add `count` samples at both ends of each row, by repeating its outermost cycles."""
    length = samples.shape[1]
    shift = period * max(min(math.ceil((count + REACH + 1) / period), int(length / period)), 1)
    added = np.concatenate([np.arange(-count, 0), np.arange(length, length + count)])
    origins = np.where(added < 0, added % shift, length - shift + (added - length) % shift)
    margin = count + REACH + math.ceil(max(shift - length, 0))
    extended = np.pad(samples, ((0, 0), (margin, margin)), mode="edge")
    rows = np.arange(len(samples))
    values = np.empty((len(added), len(samples), 1))
    # In a very short record the cycles to repeat lie within reach of the samples being added.
    for _ in range(1 if origins.min() >= REACH and origins.max() < length - REACH else 30):
        resample(extended, rows, np.full(len(added), margin), origins, np.zeros(len(added)), values)
        extended[:, added + margin] = values[:, :, 0].T
    return extended[:, margin - count : margin + length + count]


@cache
def _table() -> Floats:
    """The taps for each fraction of a sample, from 0 to 1 inclusive."""
    distances = _distances()
    taps = np.sinc(distances) * np.i0(_BETA * np.sqrt(1 - (distances / REACH) ** 2))
    # Rows that sum to one leave no image of an offset, and hardly any of the strong fundamental.
    return np.asarray(taps / taps.sum(axis=1, keepdims=True))


def _distances() -> Floats:
    return np.asarray(np.arange(_TAPS) - (REACH - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES)


@cache
def _response() -> tuple[Floats, Floats]:
    frequencies = np.linspace(FLAT_BAND, 0.5, 221)
    some = slice(0, _PHASES, 32)
    waves = np.cos(2 * np.pi * frequencies[:, None, None] * _distances()[some])
    gains = (waves * _table()[some]).sum(axis=2).mean(axis=1)
    return frequencies, np.concatenate([[1.0], gains[1:]])


@kernel
def _interpolate(
    samples: Floats, rows: Ints, lowest: Ints, fractions: Floats, steps: Floats, table: Floats, out: Floats
) -> None:
    weights = np.empty(_TAPS)
    for window in range(len(lowest)):
        for point in range(out.shape[2]):
            position = fractions[window] + point * steps[window]
            whole = int(position)
            place = (position - whole) * _PHASES
            # Unsigned, so that no test for a negative index keeps the loops from vectorising.
            phase = np.uint64(place)
            following = phase + np.uint64(1)
            between = place - phase
            for tap in range(len(weights)):
                weights[tap] = table[phase, tap] + between * (table[following, tap] - table[phase, tap])
            first = np.uint64(lowest[window] + whole)
            for index in range(len(rows)):
                row = np.uint64(rows[index])
                total = 0.0
                for tap in range(len(weights)):
                    total += weights[tap] * samples[row, first + np.uint64(tap)]
                out[window, row, point] = total
