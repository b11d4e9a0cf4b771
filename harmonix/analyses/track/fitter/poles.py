"""Running a tracker along one sub-band, and ESPRIT on its subspace at each step."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.analyses.track.fitter.bank import WINDOW_FRAMES
from harmonix.analyses.track.fitter.prescan import SNAPSHOT_FRAMES, SNAPSHOTS
from harmonix.arrays import Complexes, Floats, Ints
from harmonix.estimators.esprit import subspace_poles
from harmonix.estimators.subspace_tracker import Subspaces, follow
from harmonix.estimators.table import ESTIMATORS

# The project's own choices, held by tests/analyses/track/cases.py and benchmarks/track_accuracy.py.
# FAPI's rank is fixed, so it gets room for lines that the pre-scan missed.
_RANK_HEADROOM = 2
_MAX_FAPI_RANK = SNAPSHOT_FRAMES - 3
# A threshold that has moved by less than this factor is not worth a fresh start.
_THRESHOLD_SLACK = 1.3


def track_poles(
    method: str, band: Complexes, firsts: Ints, threshold: Floats, ranks: Ints
) -> tuple[Complexes, Ints]:
    """The poles of the windows that begin at `firsts`, as (steps, most), and how many each step has.

    `threshold` and `ranks` are the band's pre-scan. Where it saw nothing, no tracker runs.
    """
    poles = np.zeros((len(firsts), SNAPSHOT_FRAMES), np.complex128)
    counts = np.zeros(len(firsts), np.int64)
    snapshots = sliding_window_view(band, SNAPSHOT_FRAMES)
    prescanned = prescan_windows(firsts)
    make_tracker, lead_in = ESTIMATORS[method].load(), SNAPSHOTS * ESTIMATORS[method].lead_in_windows
    for first, stop in _steady_runs(threshold, ranks):
        steps = slice(*np.searchsorted(prescanned, [first, stop]))
        if steps.start == steps.stop:
            continue
        rank = min(int(ranks[max(first - 1, 0) : stop + 1].max()) + _RANK_HEADROOM, _MAX_FAPI_RANK)
        tracker = make_tracker(
            SNAPSHOT_FRAMES, SNAPSHOTS, float(np.exp(np.log(threshold[first:stop]).mean())), rank
        )
        lasts = firsts[steps] + SNAPSHOTS - 1
        begin = max(int(firsts[steps.start]) - lead_in, 0)
        subspaces = follow(tracker, snapshots[begin : lasts[-1] + 1], lasts - begin)
        _esprit(subspaces, poles[steps], counts[steps])
    return poles, counts


def prescan_windows(firsts: Ints) -> Ints:
    """Which of the pre-scan's windows holds the middle of each window that begins at `firsts`."""
    return (firsts + WINDOW_FRAMES // 2) // WINDOW_FRAMES


def _steady_runs(threshold: Floats, ranks: Ints) -> Iterator[tuple[int, int]]:
    """Runs of the pre-scan's windows that have lines in or beside them, and much the same threshold."""
    near = np.convolve(ranks, np.ones(3, np.int64))[1:-1]
    levels = np.where(near > 0, threshold, 0.0).tolist()
    first = 0
    for index, level in enumerate([*levels, 0.0]):
        anchor = levels[first] if first < len(levels) else 0.0
        if not anchor / _THRESHOLD_SLACK <= level <= anchor * _THRESHOLD_SLACK:
            if anchor:
                yield first, index
            first = index


def _esprit(subspaces: Subspaces, poles: Complexes, counts: Ints) -> None:
    """Least-squares ESPRIT, on all the bases of one rank at once."""
    # A full subspace has no shift structure to show; its last vectors are the strongest.
    spare = np.maximum(subspaces.ranks - (SNAPSHOT_FRAMES - 2), 0)
    for rank in np.unique(subspaces.ranks[subspaces.ranks > 0]):
        steps = np.flatnonzero(subspaces.ranks == rank)
        vectors = subspaces.bases[steps, spare[steps[0]] : rank]
        counts[steps] = vectors.shape[1]
        poles[steps, : vectors.shape[1]] = subspace_poles(vectors.transpose(0, 2, 1))
