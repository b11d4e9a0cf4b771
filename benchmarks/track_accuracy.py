"""The trackers on their papers' set-ups, and `track` on hard synthetic recordings. About three minutes."""

import sys

import numpy as np
from common import print_table
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.estimators import Fapi
from harmonix.estimators.table import TRACK_METHODS
from tests.analyses.track import scenes
from tests.analyses.track.cases import CASES, Case, score


def fapi_paper():
    snapshots = scenes.jumping_tones(np.random.default_rng(0))
    runs = {name: scenes.fapi_on_paper_scene(snapshots, name != "FAPI") for name in ("FAPI", "TW-FAPI")}
    print_table(
        ["Tracker", "Angle to the exact subspace, °", "Steps to recover", "Worst orthonormality error, dB"],
        [[name, run.settled_deg, run.recovery_steps, run.orthonormality_db] for name, run in runs.items()],
    )


def fapi_long_run(blocks=100, block=100_000):
    """Mains with two harmonics needs six dimensions, so two of the eight hold only noise."""
    rows = []
    for name, options in (("FAPI", {"forgetting": 1 - 1 / 120}), ("TW-FAPI", {"window": 120})):
        rng, tracker = np.random.default_rng(0), Fapi(80, 8, **options)
        phase = 2 * np.pi * 49.97 / 3200 * np.array([1, 5, 7])
        truth = np.outer(np.arange(80), phase)
        truth = np.linalg.qr(np.hstack([np.cos(truth), np.sin(truth)]))[0]
        worst = np.full(2, -np.inf)
        for first in range(0, blocks * block, block):
            steps = np.arange(first, first + block + 79)
            signal = np.cos(np.outer(steps, phase)) @ [100, 4, 2.5] + scenes.noise(rng, steps)
            tracker.update(sliding_window_view(signal, 80))
            basis = tracker.basis
            worst = np.maximum(
                worst, [scenes.largest_angle_deg(basis, truth), scenes.orthonormality_db(basis)]
            )
        rows.append([name, f"{blocks * block:,}", *worst.tolist()])
    print_table(
        ["Tracker", "Updates", "Worst angle to the true subspace, °", "Worst orthonormality error, dB"], rows
    )


def surv_paper():
    rows = []
    for snr_db, window, ranks in ((10, 20, (2, 4)), (30, 20, (2, 4)), (250, 16, (8, 16))):
        run = scenes.surv_on_paper_scene(np.random.default_rng(0), 100_000, snr_db, window, ranks)
        rows.append(
            [snr_db, window, f"{ranks[0]} and {ranks[1]}", f"{run.wrong_ranks:,}", run.factorisation_error]
        )
    print_table(["SNR, dB", "n", "Ranks", "Steps whose rank is not the SVD's", "Factorisation error"], rows)


def glides(trials=10):
    """The line starts anywhere that keeps it 5 Hz from every harmonic."""
    rows = []
    for method in TRACK_METHODS:
        rng = np.random.default_rng(0)
        cases = [Case(first_hz=50 * rng.integers(1, 25) + rng.uniform(5, 36)) for _ in range(trials)]
        scores = [score(case, rng, method=method) for case in cases]
        hard = {name: score(case, rng, method=method).is_right for name, case in CASES.items()}
        rows.append(
            [
                f"`{method}`",
                f"{sum(each.is_right for each in scores)} of {trials}",
                max(each.error_hz for each in scores),
                100 * max(each.rms_error for each in scores),
                max(abs(late_s) for each in scores for late_s in each.late_s),
                f"{sum(hard.values())} of {len(hard)}"
                + "".join(f"; not {name}" for name in hard if not hard[name]),
            ]
        )
    header = [
        "Method",
        "Right",
        "Median error, Hz",
        "Median RMS error, %",
        "Changes off by, s",
        "Hard cases right",
    ]
    print_table(header, rows)


PARTS = {part.__name__: part for part in (fapi_paper, fapi_long_run, surv_paper, glides)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
