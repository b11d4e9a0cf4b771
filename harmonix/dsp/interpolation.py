"""Values between samples, at any points. Unlike `resampler` it needs no compiler, so readers can use it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Floats, Ints
from harmonix.dsp.filters import fractional_delays

SINC_REACH, SINC_BETA = 32, 8.6
_PHASES = 1024
# The most that interpolation may magnify noise or an edge.
_MAX_GAIN = 6.0


def interpolate_sinc(values: Floats, places: Floats) -> Floats:
    """Evenly sampled rows at rising `places`. The rows have just `SINC_REACH` samples before the first."""
    whole = np.floor(places).astype(np.int64)
    phase = (places - whole) * _PHASES
    lower = np.minimum(phase.astype(np.int64), _PHASES - 1)
    table = fractional_delays(SINC_REACH, _PHASES, SINC_BETA)
    taps = table[lower] + (table[lower + 1] - table[lower]) * (phase - lower)[:, None]
    return _weighted(sliding_window_view(values, 2 * SINC_REACH, axis=1)[:, whole - whole[0]], taps)


def interpolate_polynomial(
    values: Floats, times_s: Floats, wanted_s: Floats, rate_hz: float, points: int
) -> Floats:
    """Rows sampled at about `rate_hz`, through as many of `points` as the spacing allows without ringing."""
    out = np.empty((len(values), len(wanted_s)))
    todo = np.arange(len(wanted_s))
    while todo.size:
        nodes = _nearest(times_s, wanted_s[todo], min(points, len(times_s)))
        weights = lagrange_weights((times_s[nodes] - wanted_s[todo, None]) * rate_hz)
        good = (np.abs(weights).sum(axis=1) <= _MAX_GAIN) | (points == 2)
        out[:, todo[good]] = _weighted(values[:, nodes[good]], weights[good])
        todo, points = todo[~good], points // 2
    return out


def _weighted(around: Floats, weights: Floats) -> Floats:
    out: Floats = np.einsum("cnk,nk->cn", np.ascontiguousarray(around), weights)
    return out


def _nearest(times_s: Floats, wanted_s: Floats, points: int) -> Ints:
    first = np.clip(np.searchsorted(times_s, wanted_s) - points // 2, 0, len(times_s) - points)
    return first[:, None] + np.arange(points)


def lagrange_weights(offsets: Floats) -> Floats:
    """Return, for each row of distinct nodes, the weights that give the polynomial's value at 0."""
    nodes = np.ascontiguousarray(offsets.T)
    weights = np.ones_like(nodes)
    for at, node in enumerate(nodes):
        for other in (*nodes[:at], *nodes[at + 1 :]):
            weights[at] *= other / (other - node)
    return np.ascontiguousarray(weights.T)
