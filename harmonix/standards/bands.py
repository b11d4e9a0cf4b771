"""Which bins of a window make up a 200 Hz band of IEC 61000-4-7:2002, and a signalling voltage of 61000-4-30.

The rules come from secondary sources, so they name an edition and no clause.
"""

import numpy as np

from harmonix.arrays import Bools, Floats, Ints

BAND_WIDTH_HZ = 200.0
BAND_CENTRES_HZ = np.arange(2100.0, 9000.0, BAND_WIDTH_HZ)
TOP_BAND_HZ = 9000.0
# A band takes the 5 Hz bin on its upper edge, and leaves the one on its lower edge.
_EDGES_HZ = np.arange(2002.5, TOP_BAND_HZ + 5, BAND_WIDTH_HZ)
# A carrier this near to a bin lies on it. The bin alone then reads 0.984 of it or more.
_ON_BIN = 0.1


def band_edges(bin_hz: Floats, bands: int) -> Ints:
    """Where each band starts and stops: Yb² = P[b - 95 Hz] + ... + P[b + 100 Hz], by annex B.

    The bands keep their frequencies when the bins follow the fundamental.

    Parameters
    ----------
    bin_hz : array, shape (windows,)
        The spacing of each window's bins. [Hz]
    bands : int
        How many of `BAND_CENTRES_HZ` are wanted.

    Returns
    -------
    array, shape (windows, bands + 1)
        The first bin of each band, and the one after the last.
    """
    return np.asarray(np.ceil(_EDGES_HZ[: bands + 1] / bin_hz[:, None]).astype(np.int64))


def signalling_bins(carrier_bins: Floats, cycles: int) -> tuple[Ints, Bools]:
    """The bins whose squares sum to a signalling voltage: the four nearest, or the one that it lies on.

    Unlike in the standard, a harmonic's own bin is left out if it is one of the outer two.

    Parameters
    ----------
    carrier_bins : array, shape (windows,)
        The carrier's frequency over the spacing of each window's bins.
    cycles : int
        Cycles of the fundamental in a window.

    Returns
    -------
    bins, counted : array, shape (windows, 4)
        The four nearest, and which of them count.
    """
    bins = np.floor(carrier_bins).astype(np.int64)[:, None] + np.arange(-1, 3)
    distances = np.abs(bins - carrier_bins[:, None])
    is_on_bin = distances.min(axis=1, keepdims=True) <= _ON_BIN
    return bins, np.where(is_on_bin, distances <= _ON_BIN, (distances < 1) | (bins % cycles != 0))
