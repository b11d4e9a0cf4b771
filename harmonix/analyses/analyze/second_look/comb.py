"""Steps that repeat. They are a slow square modulation, and so a comb of side bands.

A search for one line at a time fails on a comb, since each tooth that is missing raises the floor of its
neighbours. The evidence is that the edges repeat, and the teeth are then fitted all at once.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from harmonix.analyses.analyze.second_look.band import Band, BandFit
from harmonix.analyses.analyze.second_look.screening import WHITE_RATIO, BandLimits
from harmonix.arrays import Complexes, Floats, Ints

# These are our own choice. The tests of slow square flicker and the benchmark's stepping loads hold them.
# An edge is so many times the usual change. Two edges are one pulse.
_EDGE_RATIO, _MIN_EDGES = 5.0, 3
# The edges come round again with this correlation, within this share of the span: in 4 s, just under 0.5 Hz.
_MIN_CORRELATION, _MAX_PERIOD_SHARE = 0.85, 0.55
# From end to end the level moves by one edge at most, unlike a staircase.
_MAX_NET_EDGES = 1.5
# The comb is fitted to this far past the band's own part, where the demodulator has all but stopped it.
_REACH = 1.4
# It leaves at most this share of the band's changes.
_MAX_REST = 0.1
_PADDING, _PERIOD_TRIES = 32, 151


def fitted_comb(band: Band, limits: BandLimits) -> BandFit | None:
    """The teeth that stand above the noise; None unless the band's phasor steps to and fro periodically."""
    if not (lag := _period(band.phasors, limits)):
        return None
    # Side bands wander with their order.
    band = replace(band, frame=np.full(len(band.frame), np.exp(1j * np.angle(band.frame.mean()))))
    plain = BandFit.empty(band)
    fit = plain.with_lines(_teeth_bins(band.phasors, lag, limits))
    gain = limits.gain(np.minimum(np.abs(fit.bins), limits.own_bins))
    # The fit has taken part of the noise.
    white = float(limits.white(fit.residual)) / max(1 - len(fit.bins) / (2 * _REACH * limits.own_bins), 0.25)
    is_clear = np.abs(fit.amplitude) ** 2 > max(WHITE_RATIO * white, limits.min_rms**2) * gain**2
    fit = plain.with_lines(fit.bins[is_clear])
    return fit if fit.energy < _MAX_REST * plain.energy else None


def _period(phasors: Complexes, limits: BandLimits) -> int:
    """In phasors, or zero."""
    reach = math.ceil(3 * limits.blur)
    edges = phasors[reach:] - phasors[:-reach]
    size = np.abs(edges)
    is_edge = size > max(_EDGE_RATIO * float(np.quantile(size, 0.4)), size.max() / 2, 5 * limits.min_rms)
    if np.count_nonzero(is_edge[1:] & ~is_edge[:-1]) < _MIN_EDGES:
        return 0
    if abs(edges.sum()) / reach > _MAX_NET_EDGES * size.max():
        return 0
    return _repeat_lag(edges, np.arange(2 * reach, int(_MAX_PERIOD_SHARE * len(phasors))))


def _repeat_lag(edges: Complexes, lags: Ints) -> int:
    """The shortest at which the edges match, or zero."""
    products = np.correlate(edges, edges, "full")[len(edges) - 1 + lags].real
    energy = np.cumsum(np.abs(edges) ** 2)
    # Each edge must have its partner, or the few that a long lag leaves would agree by chance.
    paired = np.maximum(np.maximum(energy[-1 - lags], energy[-1] - energy[lags - 1]), energy[-1] / 3)
    (good,) = np.nonzero(products > _MIN_CORRELATION * paired)
    if not len(good):
        return 0
    first = good[good - good[0] == np.arange(len(good))]
    return int(lags[first[products[first].argmax()]])


def _teeth_bins(phasors: Complexes, lag: int, limits: BandLimits) -> Floats:
    """At the period near `lag` that gathers the most of the edges' power."""
    count = len(phasors)
    power = np.abs(fft.fft(np.diff(phasors), _PADDING * count)) ** 2
    teeth = np.arange(1, int(_REACH * limits.own_bins * lag / count) + 1)
    tried = np.outer(count / (lag + np.linspace(-1.5, 1.5, _PERIOD_TRIES)), np.concatenate([-teeth, teeth]))
    gathered = power[np.rint(_PADDING * tried).astype(np.int64) % len(power)].sum(axis=1)
    return np.asarray(tried[gathered.argmax()])
