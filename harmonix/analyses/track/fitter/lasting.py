"""Strong steady lines that the trackers miss, because their sub-band holds too many for its subspace.

A load that switches every few cycles does that. Its lines stand apart in the spectrum of a whole chunk.
"""

from __future__ import annotations

import numpy as np

from harmonix.analyses.track.fitter.bank import BAND_BINS, WINDOW_FRAMES
from harmonix.arrays import Complexes, Floats, Ints
from harmonix.dsp.peaks import local_maxima

# The project's own choices, held by tests/analyses/track/test_brief.py.
# Each line is measured over so many frames, under a Hann taper whose main lobe ends one bin away.
_FRAMES, _SHIFT_FRAMES = 2 * WINDOW_FRAMES, 4
_MIN_CHUNK_FRAMES = 3 * WINDOW_FRAMES
# A line has this share of the power, and so many times the spectrum's median.
_MIN_SHARE, _MIN_HEIGHT = 1e-3, 100.0
# At nine steps in ten it is within these of its usual size, as a share, and of its frequency.
_SIZE_TOLERANCE, _TOLERANCE_BINS = 0.25, 0.15
# A detection this near is the same line. One that has it at this share of the steps needs no help.
_SAME_BINS, _ENOUGH_SEEN = 0.8, 0.8
# Its size is given the error that its scatter shows, but no less than this share.
_MIN_SD = 1e-3
_PADDING = 4


def with_lasting_lines(found: Floats, band: Complexes, mean_power: float, firsts: Ints) -> Floats:
    """Mend one sub-band's detections, whose rows are the step, the offset in bins, the size and its sd."""
    if len(band) < _MIN_CHUNK_FRAMES or np.vdot(band, band).real < _MIN_SHARE * mean_power * len(band):
        return found
    for offset_bins in _peaks(band, mean_power).tolist():
        same = np.abs(found[1] - offset_bins) < _SAME_BINS
        if len(np.unique(found[0, same])) < _ENOUGH_SEEN * len(firsts):
            line = _follow(band, offset_bins, firsts)
            found = found if line is None else np.hstack([found[:, ~same], line])
    return found


def _peaks(band: Complexes, mean_power: float) -> Floats:
    """In bins from the sub-band's centre, within its own part."""
    taper, size = np.hanning(len(band)), _PADDING * len(band)
    power = np.abs(np.fft.fftshift(np.fft.fft(band * taper, size)) / taper.sum()) ** 2
    bins = np.fft.fftshift(np.fft.fftfreq(size)) * WINDOW_FRAMES
    tops = local_maxima(power)
    least = max(_MIN_SHARE * mean_power, _MIN_HEIGHT * float(np.median(power)))
    return np.asarray(bins[tops[(power[tops] > least) & (np.abs(bins[tops]) <= BAND_BINS / 2)]])


def _follow(band: Complexes, offset_bins: float, firsts: Ints) -> Floats | None:
    """None unless the line is steady."""
    taper = np.hanning(_FRAMES)
    turned = band * np.exp(-2j * np.pi * offset_bins / WINDOW_FRAMES * np.arange(len(band)))
    phasors = np.convolve(turned, taper / taper.sum(), "valid")
    at = np.clip(firsts + (WINDOW_FRAMES - _FRAMES - _SHIFT_FRAMES) // 2, 0, len(phasors) - _SHIFT_FRAMES - 1)
    size = np.abs(phasors[at + _SHIFT_FRAMES // 2])
    miss_bins = np.angle(phasors[at + _SHIFT_FRAMES] * phasors[at].conj()) * (
        WINDOW_FRAMES / (2 * np.pi * _SHIFT_FRAMES)
    )
    usual = float(np.median(size))
    steady = (np.abs(size - usual) < _SIZE_TOLERANCE * usual) & (np.abs(miss_bins) < _TOLERANCE_BINS)
    if steady.mean() < 0.9:
        return None
    size_sd = np.full(len(size), max(float(size[steady].std()), _MIN_SD * usual))
    return np.stack([np.arange(len(size)), offset_bins + miss_bins, size, size_sd])[:, steady]
