"""The half-cycle values that straddle two files, from what each keeps of its own edge."""

from __future__ import annotations

from itertools import combinations
from typing import TypedDict

import numpy as np

from harmonix.analyses.meter.half_cycles import CycleValues
from harmonix.analyses.windowing import Span
from harmonix.arrays import Floats

# Of a cycle: two crossings are a cycle apart, and two files abut, to within this. The project's own choice;
# a wave holds 0.01 % of a cycle's energy so near to its zero crossing.
_TOLERANCE = 0.02


class Edge(TypedDict):
    """A span's start or end, as JSON."""

    half_cycle_s: float
    crossings: dict[str, list[list[float]]]
    """By channel number: each nearby crossing's time, and the integral of the square, both from the edge."""


def edge_of(
    span: Span, middles_s: dict[int, float], biases: Floats, half_cycle_s: float, *, at_start: bool
) -> Edge:
    """`middles_s` holds the middle of each channel's outermost cycle."""
    rate_hz = span.segment.sample_rate_hz
    length = min(round(5 * half_cycle_s * rate_hz), span.samples)
    first = span.first if at_start else span.stop - length
    edge_s = span.time_s(span.first if at_start else span.stop)
    # Each sample stands for the time from half a step before it.
    times_s = span.time_s(first) + (np.arange(length + 1) - 0.5) / rate_hz
    crossings = {}
    for channel, middle_s in middles_s.items():
        squares = (span.segment.read(first, first + length, [channel])[0] - biases[channel]) ** 2
        energy = np.concatenate([[0], squares.cumsum()]) / rate_hz
        energy -= energy[0 if at_start else -1]
        at_s: Floats = middle_s + half_cycle_s * (np.arange(-1, 1) if at_start else np.arange(4))
        at_s = at_s[at_s <= span.time_s(span.stop) + _TOLERANCE * half_cycle_s]
        if np.isfinite(energy).all():
            crossings[str(channel)] = np.column_stack(
                [at_s - edge_s, np.interp(at_s, times_s, energy)]
            ).tolist()
    return Edge(half_cycle_s=half_cycle_s, crossings=crossings)


def seam_values(end: Edge, start: Edge, gap_s: float) -> CycleValues:
    """Timed from the seam. There are none where samples are lacking, or the wave does not go on in step."""
    cycle_s = end["half_cycle_s"] + start["half_cycle_s"]
    found = [
        ((one_s + other_s) / 2, int(channel), max(later - earlier, 0) / cycle_s)
        for channel, before in end["crossings"].items()
        if channel in start["crossings"] and abs(gap_s) < _TOLERANCE * cycle_s
        for (one_s, earlier), (other_s, later) in combinations(before + start["crossings"][channel], 2)
        if abs(other_s - one_s - cycle_s) < _TOLERANCE * cycle_s
    ]
    times_s, channels, squares = np.array(found).reshape(-1, 3).T
    return CycleValues.in_order(times_s, channels.astype(np.int64), np.sqrt(squares))
