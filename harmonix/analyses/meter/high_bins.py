"""The 200 Hz bands and the signalling voltage, from the bins of a block's windows."""

from __future__ import annotations

import numpy as np

from harmonix.arrays import Complexes, Floats, Ints
from harmonix.compiled import kernel
from harmonix.dsp import resampler
from harmonix.standards import bands

# Of the sample rate. Nearer to the Nyquist frequency, a component cannot be told from its image.
# The project's own choice: test_orders_that_the_rate_cannot_carry_are_null holds it.
CARRIED_BAND = 0.475
# Of the sample rate: where the resampler's first image of its flat band begins, 1 - `FLAT_BAND`.
FIRST_IMAGE = 0.61


def carried_bands(rate_hz: float) -> int:
    """How many of the bands, from the lowest."""
    stops_hz = bands.BAND_CENTRES_HZ + bands.BAND_WIDTH_HZ / 2 + 5
    return int((stops_hz <= CARRIED_BAND * rate_hz).sum())


def bin_weights(lengths: Floats, points: int, bins: int) -> Floats:
    """What undoes the resampler's loss of power in (windows, bins); NaN in a bin that cannot be trusted.

    Each window is `lengths` samples long, and was resampled to `points`.
    """
    weights = np.ones((len(lengths), bins))
    limits = np.minimum(CARRIED_BAND, points / lengths - FIRST_IMAGE)
    first = min(int((np.minimum(limits, resampler.FLAT_BAND) * lengths).min()), bins)
    frequencies = np.arange(first, bins) / lengths[:, None]
    weights[:, first:] = np.where(frequencies <= limits[:, None], resampler.gain(frequencies) ** -2, np.nan)
    return weights


def band_powers(phasors: Complexes, weights: Floats, bin_hz: Floats, count: int) -> Floats:
    """The squared RMS of (windows, channels, the first `count` bands)."""
    return _sum_ranges(phasors.view(np.float64), weights, bands.band_edges(bin_hz, count))


def signalling_power(phasors: Complexes, weights: Floats, carrier_bins: Floats, cycles: int) -> Floats:
    """The squared RMS of (windows, channels)."""
    bins, counted = bands.signalling_bins(carrier_bins, cycles)
    if bins.max() >= phasors.shape[-1]:
        return np.full(phasors.shape[:2], np.nan)
    powers = np.abs(np.take_along_axis(phasors, bins[:, None], axis=2)) ** 2
    powers *= np.take_along_axis(weights, bins, axis=1)[:, None]
    return np.asarray(np.where(counted[:, None], powers, 0.0).sum(axis=2))


@kernel
def _sum_ranges(parts: Floats, weights: Floats, edges: Ints) -> Floats:
    """`parts` holds each bin's real and imaginary part in turn."""
    sums = np.empty((len(parts), parts.shape[1], edges.shape[1] - 1))
    for window in range(len(parts)):
        for channel in range(parts.shape[1]):
            for band in range(sums.shape[2]):
                first, stop = edges[window, band], edges[window, band + 1]
                own, weight = parts[window, channel, 2 * first : 2 * stop], weights[window, first:stop]
                total = 0.0
                for index in range(len(weight)):
                    total += weight[index] * (own[2 * index] ** 2 + own[2 * index + 1] ** 2)
                sums[window, channel, band] = total
    return sums
