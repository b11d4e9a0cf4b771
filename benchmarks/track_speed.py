"""The trackers against a fresh decomposition at every step, and `track` against real time and itself."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import HARMONIX, command_cost, median_cpu_s, print_table
from numpy.lib.stride_tricks import sliding_window_view
from scipy.io import wavfile

from harmonix import Recording, TrackSettings, track
from harmonix.estimators import Fapi, Surv
from harmonix.estimators.table import TRACK_METHODS
from tests.analyses.track import scenes

WINDOW = 120


def grid_signal(duration_s):
    rng, time_s = np.random.default_rng(0), scenes.times(duration_s)
    return scenes.mains(rng, time_s) + scenes.glide(time_s, 170) + scenes.noise(rng, time_s)


def fresh_us(snapshots, window, steps=200):
    """The cheaper decomposition: `eigh` of a covariance that is itself updated, not formed anew."""

    def work():
        covariance = snapshots[:window].T @ snapshots[:window]
        for old, new in zip(snapshots[:steps], snapshots[window:], strict=False):
            covariance += np.outer(new, new) - np.outer(old, old)
            np.linalg.eigh(covariance)

    return 1e6 * median_cpu_s(work) / steps


def trackers():
    signal = grid_signal(2.0)
    threshold = 1.24 * 0.0707 * (np.sqrt(32) + np.sqrt(WINDOW))
    rows = []
    for name, size, make in (
        ("FAPI, n = 80, r = 8", 80, lambda: Fapi(80, 8, forgetting=1 - 1 / WINDOW)),
        ("TW-FAPI, n = 80, r = 8", 80, lambda: Fapi(80, 8, window=WINDOW)),
        ("SURV, m = 32", 32, lambda: Surv(32, threshold, window=WINDOW)),
    ):
        snapshots = sliding_window_view(signal, size)
        step_us = 1e6 * median_cpu_s(lambda make=make, data=snapshots: make().update(data)) / len(snapshots)
        against_us = fresh_us(snapshots, WINDOW)
        rows.append([name, step_us, against_us, against_us / step_us, 1e6 / scenes.RATE_HZ / step_us])
    print_table(["Tracker", "µs a step", "Fresh decomposition, µs", "Times faster", "Times real time"], rows)


def end_to_end():
    recording = Recording.from_arrays(grid_signal(20.0), scenes.RATE_HZ, nominal_hz=50)
    rows = []
    for method in TRACK_METHODS:
        asked = [TrackSettings(method=method, band=band) for band in (None, "100:400")]
        rows.append(
            [f"`{method}`", *(20 / median_cpu_s(lambda s=each: track(recording, s), 3) for each in asked)]
        )
    print_table(["Method", "Times real time", "With `--band 100:400`"], rows)


def scaling():
    with tempfile.TemporaryDirectory() as folder:
        costs = {}
        for duration_s in (0.5, 12, 120):
            path = Path(folder, f"{duration_s}.wav")
            wavfile.write(path, int(scenes.RATE_HZ), grid_signal(duration_s).astype(np.float32))
            command = [*HARMONIX, "track", path, "--out", Path(folder, "results"), "--jobs", 1]
            costs[duration_s] = command_cost(command, repeats=3)
    work_s = {duration_s: costs[duration_s].cpu_s - costs[0.5].cpu_s for duration_s in (12, 120)}
    rows = [[f"{each} s", costs[each].cpu_s, work_s[each], costs[each].peak_mb] for each in work_s]
    ratios = [rows[1][column] / rows[0][column] for column in (1, 2, 3)]
    print_table(["Recording", "CPU s", "Less start-up", "Peak MB"], [*rows, ["Ratio", *ratios]])


PARTS = {part.__name__: part for part in (trackers, end_to_end, scaling)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
