"""A polyphase filter bank: complex sub-bands that overlap, so that every line lies well inside one."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Complexes, Floats
from harmonix.dsp.filters import kaiser_sinc

WINDOW_FRAMES = 48
"""How many frames one estimate rests on."""
FILTER_FRAMES = 14
BAND_BINS = WINDOW_FRAMES // 2
"""From one sub-band to the next. Each is sampled at twice that."""
CENTRE_BINS = BAND_BINS // 4
"""The centre of sub-band 0. With the usual window, the offset puts the seams between harmonics."""

# In cycles a frame. Whatever could alias to within 0.31 of the centre is 100 dB down.
_CUTOFF = 0.46
_KAISER_BETA = 10.0


def band_of(bins: float) -> int:
    """The sub-band whose centre is nearest."""
    return round((bins - CENTRE_BINS) / BAND_BINS)


def split_bands(signal: Floats, factor: int, bands: range) -> tuple[Complexes, Floats]:
    """Frames of `bands`, one in `factor` samples, as (bands, frames); and the power of all bands together.

    Frame j rests on `FILTER_FRAMES * factor` samples from `j * factor` on. A cosine of peak 2 gives
    frames of size 1. A frame that touches a NaN is NaN.
    """
    taps, twiddle = _filter(factor)
    folds = sliding_window_view(signal, taps.size)[::factor].reshape(-1, *taps.shape)
    folded = np.empty((len(folds), 2 * factor), np.complex128)
    folded.real = np.einsum("jpq,pq->jq", folds[:, 0::2], taps[0::2])
    folded.imag = np.einsum("jpq,pq->jq", folds[:, 1::2], taps[1::2])
    power = 2 * factor * np.einsum("jq,jq->j", folded.view(np.float64), folded.view(np.float64))
    folded *= twiddle
    return np.fft.fft(folded)[:, bands.start : bands.stop].T.copy(), power


def to_baseband(frames: Complexes, bands: range) -> Complexes:
    """Shift the centre of each sub-band to zero frequency."""
    eighths = np.outer(4 * np.array(bands) + 1, np.arange(frames.shape[1])) % 8
    return frames * np.exp(-2j * np.pi * np.arange(8) / 8)[eighths]


def gain(offset_bins: Floats, factor: int) -> Floats:
    """The filter's gain so far from a sub-band's centre."""
    return np.interp(np.abs(offset_bins), *_response(min(factor, 16)))


def _prototype(factor: int) -> Floats:
    length = FILTER_FRAMES * factor
    frames = (np.arange(length) - (length - 1) / 2) / factor
    return kaiser_sinc(frames, half_width=FILTER_FRAMES / 2, beta=_KAISER_BETA, cutoff=_CUTOFF)


@lru_cache(maxsize=4)
def _filter(factor: int) -> tuple[Floats, Complexes]:
    """The taps, one row a fold, and a twiddle. Together they shift the bands by a quarter spacing."""
    signs = np.resize([1.0, -1.0, -1.0, 1.0], FILTER_FRAMES // 2)
    twiddle = np.exp(-0.25j * np.pi * np.arange(2 * factor) / factor)
    return _prototype(factor).reshape(-1, 2 * factor) * signs[:, None], twiddle


@lru_cache(maxsize=16)
def _response(factor: int) -> tuple[Floats, Floats]:
    bins = np.arange(8 * BAND_BINS) / 8
    return bins, np.abs(np.fft.fft(_prototype(factor), 8 * WINDOW_FRAMES * factor)[: len(bins)])
