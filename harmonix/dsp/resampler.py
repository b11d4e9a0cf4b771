"""Compiled band-limited resampling at even steps, so that a window can hold whole cycles."""

import math
from functools import cache

import numpy as np

from harmonix.arrays import Floats, Ints
from harmonix.compiled import kernel
from harmonix.dsp.filters import fractional_delays, tap_offsets

REACH = 16
"""Samples that are needed on each side of a point."""
FLAT_BAND = 0.39
"""Up to this fraction of the sample rate, the gain is 1 within 0.002 %."""

_TAPS = 2 * REACH
_PHASES = 256
_BETA = 10.0
_CACHE_LINE_BYTES = 64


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
    """Its rows start on cache lines, which makes resampling a tenth faster."""
    taps = fractional_delays(REACH, _PHASES, _BETA)
    room = np.empty(taps.size + _CACHE_LINE_BYTES // taps.itemsize)
    table = room[-room.ctypes.data % _CACHE_LINE_BYTES // taps.itemsize :][: taps.size].reshape(taps.shape)
    table[:] = taps
    return table


@cache
def _response() -> tuple[Floats, Floats]:
    frequencies = np.linspace(FLAT_BAND, 0.5, 221)
    some = slice(0, _PHASES, 32)
    waves = np.cos(2 * np.pi * frequencies[:, None, None] * tap_offsets(REACH, _PHASES)[some])
    gains = (waves * _table()[some]).sum(axis=2).mean(axis=1)
    return frequencies, np.concatenate([[1.0], gains[1:]])


@kernel
def _interpolate(
    samples: Floats, rows: Ints, lowest: Ints, fractions: Floats, steps: Floats, table: Floats, out: Floats
) -> None:
    """Three rows at a time share the work on the weights; a last group that is short repeats a row."""
    # Indices are unsigned and the count of taps is no constant, or the inner loop would not vectorise.
    taps = np.uint64(table.shape[1])
    for window in range(len(lowest)):
        fraction, step, origin = fractions[window], steps[window], lowest[window]
        for group in range(0, len(rows), 3):
            a, b, c = rows[group], rows[min(group + 1, len(rows) - 1)], rows[min(group + 2, len(rows) - 1)]
            in_a, in_b, in_c = samples[a], samples[b], samples[c]
            out_a, out_b, out_c = out[window, a], out[window, b], out[window, c]
            for point in range(out.shape[2]):
                position = fraction + point * step
                whole = int(position)
                place = (position - whole) * _PHASES
                between = place - int(place)
                phase, following = np.uint64(int(place)), np.uint64(int(place) + 1)
                first = np.uint64(origin + whole)
                sum_a = sum_b = sum_c = 0.0
                for tap in range(taps):
                    weight = table[phase, tap] + between * (table[following, tap] - table[phase, tap])
                    sum_a += weight * in_a[first + tap]
                    sum_b += weight * in_b[first + tap]
                    sum_c += weight * in_c[first + tap]
                out_a[point], out_b[point], out_c[point] = sum_a, sum_b, sum_c
