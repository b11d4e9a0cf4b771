"""From the frames of all sub-bands to the lines seen at each step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from harmonix.analyses.track.fitter import bank
from harmonix.analyses.track.fitter.bank import BAND_BINS, CENTRE_BINS, WINDOW_FRAMES
from harmonix.analyses.track.fitter.lasting import with_lasting_lines
from harmonix.analyses.track.fitter.poles import prescan_windows, track_poles
from harmonix.analyses.track.fitter.prescan import (
    LEAKAGE_SHARE,
    LINE_SINGULAR_VALUE,
    MIN_LEVEL,
    prescan_bands,
)
from harmonix.arrays import Complexes, Floats, Ints

# The project's own choices, held by tests/analyses/track/cases.py and benchmarks/track_accuracy.py.
# A sub-band also reports this far beyond its seams, so that no line falls between two.
_OVERLAP_BINS = 0.6
# Two sub-bands' detections that lie so near are one line.
_SAME_LINE_BINS = 0.5
_OWN_BINS = np.arange(-BAND_BINS // 2, BAND_BINS // 2)
_RMS_PER_SIZE = np.sqrt(2)


@dataclass(frozen=True)
class Detections:
    """Lines by step, then by frequency."""

    step: Ints
    bins: Floats
    rms: Floats
    rms_sd: Floats
    ceiling: NDArray[np.float32]
    """The most RMS that an unseen line could have, in units of `scale`: (steps, bins from `first_bin` on).
    Infinite where samples are missing."""
    scale: float
    first_bin: int


def detect_lines(
    method: str, frames: Complexes, power: Floats, bands: range, factor: int, firsts: Ints, scale: float
) -> Detections:
    """Find the lines of the windows that begin at the frames `firsts`. Frames are in units of `scale`."""
    frames = bank.to_baseband(frames, bands)
    ceiling = np.full((len(firsts), len(bands), BAND_BINS), np.inf, np.float32)
    found = [np.zeros((5, 0))]
    edges = np.flatnonzero(np.diff(np.isfinite(power), prepend=False, append=False))
    for begin, end in edges.reshape(-1, 2):
        steps = slice(*np.searchsorted(firsts, [begin, end - WINDOW_FRAMES + 1]))
        if steps.stop > steps.start:
            whole = frames[:, begin:end], power[begin:end]
            found.append(_detect_unbroken(method, *whole, firsts[steps] - begin, ceiling[steps]))
            found[-1][0] += steps.start
    step, band, offset, size, size_sd = np.hstack(found)
    bins = (bands.start + band) * BAND_BINS + CENTRE_BINS + offset
    kept = _without_duplicates(step, band, bins, offset)
    to_rms = scale * _RMS_PER_SIZE / bank.gain(offset[kept], factor)
    return Detections(
        step[kept].astype(np.int64),
        bins[kept],
        to_rms * size[kept],
        to_rms * size_sd[kept],
        ceiling.reshape(len(firsts), -1),
        scale,
        bands.start * BAND_BINS + CENTRE_BINS + int(_OWN_BINS[0]),
    )


def _detect_unbroken(
    method: str, frames: Complexes, power: Floats, firsts: Ints, ceiling: NDArray[np.float32]
) -> Floats:
    """Fill in `ceiling`, and return the rows step, band, offset, size and its sd."""
    from harmonix.analyses.track.fitter.fit import fit_lines

    prescan = prescan_bands(frames, power)
    prescanned = prescan_windows(firsts)
    window_power = power[firsts[:, None] + np.arange(WINDOW_FRAMES)].mean(axis=1)
    min_size = MIN_LEVEL * np.sqrt(window_power) / _RMS_PER_SIZE
    limit = np.maximum(prescan.threshold[:, prescanned] / LINE_SINGULAR_VALUE, min_size)
    ceiling[:] = _RMS_PER_SIZE * limit.T[..., None]
    seen = [np.zeros((4, 0))] * len(frames)
    for index in np.flatnonzero(prescan.ranks.any(axis=1)).tolist():
        band, threshold = frames[index], prescan.threshold[index]
        poles, counts = track_poles(method, band, firsts, threshold, prescan.ranks[index])
        # What the filters leak counts as noise, so that clean data gives no lines by rounding.
        noise = np.maximum(prescan.noise_variance[index, prescanned], min_size**2 * LEAKAGE_SHARE**2)
        lines = fit_lines(band, firsts, poles, counts, noise)
        ceiling[:, index] = np.maximum(ceiling[:, index], _RMS_PER_SIZE * lines.residual[:, _OWN_BINS])
        own = (np.abs(lines.offset_bins) < BAND_BINS / 2 + _OVERLAP_BINS) & (lines.size > min_size[:, None])
        seen[index] = np.stack(
            [np.nonzero(own)[0], lines.offset_bins[own], lines.size[own], lines.size_sd[own]]
        )
    found, mean_power = [np.zeros((5, 0))], float(power.mean()) / _RMS_PER_SIZE**2
    for index, band in enumerate(frames):
        found.append(np.insert(with_lasting_lines(seen[index], band, mean_power, firsts), 1, index, axis=0))
    return np.hstack(found)


def _without_duplicates(step: Floats, band: Floats, bins: Floats, offset: Floats) -> Ints:
    """Sort the lines. Of one that two sub-bands saw, keep the detection nearer to its band's centre."""
    order = np.lexsort((bins, step))
    duplicates = np.flatnonzero(
        (np.diff(step[order]) == 0) & (np.diff(band[order]) != 0) & (np.diff(bins[order]) < _SAME_LINE_BINS)
    )
    outer = np.abs(offset[order])
    return np.delete(order, duplicates + (outer[duplicates + 1] > outer[duplicates]))
