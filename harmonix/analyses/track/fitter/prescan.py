"""A coarse look at every sub-band, once a window: how much noise is there, and how many lines at most?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.analyses.track.fitter.bank import WINDOW_FRAMES
from harmonix.arrays import Complexes, Floats, Ints

SNAPSHOT_FRAMES = 16
SNAPSHOTS = WINDOW_FRAMES - SNAPSHOT_FRAMES + 1
MIN_LEVEL = 1e-4
"""No weaker line is reported, as a share of the signal's RMS. The filters leak a tenth of it."""
LEAKAGE_SHARE = 0.5
"""Of `MIN_LEVEL`: the floor under the threshold and the noise, so that leakage is never tracked."""

# The project's own choices, held by tests/analyses/track/cases.py and benchmarks/track_accuracy.py.
# The fourth smallest eigenvalue is noise even beside twelve lines. Behind the bank's filter its median is
# about this share of SNAPSHOTS times the noise's variance.
_NOISE_EIGENVALUE, _NOISE_SHARE = 3, 0.33
# A median over so many windows passes over the two edges of a dip, and keeps a lasting change sharp.
_MEDIAN_WINDOWS = 5
# The SURV paper's threshold, in standard deviations of the noise.
_THRESHOLD_SDS = 1.24 * (np.sqrt(SNAPSHOT_FRAMES) + np.sqrt(SNAPSHOTS))
LINE_SINGULAR_VALUE = float(np.sqrt(SNAPSHOT_FRAMES * SNAPSHOTS))
"""Of a line of size 1."""


@dataclass(frozen=True)
class BandPrescan:
    """Arrays of (bands, windows). The windows lie back to back, but the last ends with the data."""

    noise_variance: Floats
    threshold: Floats
    """The singular value that neither noise nor leakage reaches."""
    ranks: Ints
    """How many singular values exceed it."""


def prescan_bands(frames: Complexes, power: Floats) -> BandPrescan:
    count = frames.shape[1]
    firsts = np.minimum(np.arange(0, count, WINDOW_FRAMES), count - WINDOW_FRAMES)
    within = firsts[:, None] + np.arange(WINDOW_FRAMES)
    energies = np.stack([_eigenvalues(band[within]) for band in frames])
    noise = np.maximum(energies[..., _NOISE_EIGENVALUE], 0) / (_NOISE_SHARE * SNAPSHOTS)
    noise = _running_median(noise)
    min_size = LEAKAGE_SHARE * MIN_LEVEL * np.sqrt(power[within].max(axis=1) / 2)
    threshold = np.maximum(_THRESHOLD_SDS * np.sqrt(noise), LINE_SINGULAR_VALUE * min_size)
    ranks = np.count_nonzero(energies > threshold[..., None] ** 2, axis=-1)
    if len(firsts) > 1:
        # A line that lasts shows in two windows running; most transients show in one.
        padded = np.pad(ranks, [(0, 0), (1, 1)])
        ranks *= (padded[:, :-2] + padded[:, 2:]) > 0
    return BandPrescan(noise, threshold, np.where(threshold > 0, ranks, 0))


def _eigenvalues(windows: Complexes) -> Floats:
    # Squaring costs nothing here: the least threshold is far above rounding.
    snapshots = np.ascontiguousarray(sliding_window_view(windows, SNAPSHOT_FRAMES, axis=1))
    return np.asarray(np.linalg.eigvalsh(snapshots.conj().transpose(0, 2, 1) @ snapshots), np.float64)


def _running_median(values: Floats) -> Floats:
    """Along each row. Near the ends the span stays inside the data; the lower middle value settles a tie."""
    count = values.shape[1]
    span = min(_MEDIAN_WINDOWS, count)
    medians = np.sort(sliding_window_view(values, span, axis=1))[..., (span - 1) // 2]
    return medians[:, np.clip(np.arange(count) - span // 2, 0, count - span)]
