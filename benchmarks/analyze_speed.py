"""`harmonix analyze` against dense ESPRIT and harminv on the grid scene, and its pace on other recordings.

python benchmarks/analyze_speed.py [FOLDER_OF_REAL_RECORDINGS]
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import common
import numpy as np
import pandas as pd

import harmonix
from tests.analyses.analyze import scenes

ROUNDS, WINDOWS, PEER_WINDOWS = 5, 600, 20
# harminv at its best on these windows: no filter on Q, and 30 basis functions for each 512 Hz.
BANDS = [f"{low}-{low + 512}" for low in range(0, 5120, 512)]
HARMINV = ["harminv", "-t", repr(1 / scenes.GRID_RATE_HZ), "-Q", "0", "-f", "30", *BANDS]
REAL = [
    "comtrade/generator_dfr_50hz_1999_bin.cfg",
    "comtrade/generator_dfr_60hz_1999_bin.cfg",
    "comtrade/strathmore_2001_bin.cfg",
    "waveforms/keysight_drive_5s_rounded_time.csv",
    "waveforms/laptop_6s.parquet",
    "waveforms/mhkit_three_phase.csv",
]


def analyze_command(folder, name, signals):
    signal = np.concatenate(signals)
    path = folder / f"{name}.parquet"
    pd.DataFrame({"time": np.arange(len(signal)) / scenes.GRID_RATE_HZ, "v": signal}).to_parquet(path)
    return [*common.HARMONIX, "analyze", path, "--out", folder / name, "--jobs", 1, "--quiet"]


def harminv_hz(signal):
    """The lines that a careful user would keep: nearly undamped, and over half the weakest true line."""
    text = "\n".join(map(repr, signal.tolist()))
    output = subprocess.run(HARMINV, input=text, text=True, capture_output=True, check=True).stdout
    table = np.array([row.split(",") for row in output.splitlines() if row[0] != "f"], float).reshape(-1, 6)
    hz = np.sort(table[(table[:, 0] > 0) & (np.abs(table[:, 1]) < 15) & (2 * table[:, 3] > 0.05), 0])
    return hz[np.diff(hz, prepend=-np.inf) > 1]  # neighbouring bands both give a line near their edge


def harminv_cpu_s(signals):
    """For each window, with its start-up taken off."""

    def children_s(inputs):
        before = common.children_cpu_s()
        for signal in inputs:
            harminv_hz(signal)
        return (common.children_cpu_s() - before) / len(inputs)

    return children_s(signals) - children_s([signal[:8] for signal in signals])


def accuracy(truths, found):
    """RMSE in Hz of the interharmonics found, the share of all lines found, and false lines a window."""
    errors, hits, false = [], 0, 0
    for truth, hz in zip(truths, found, strict=True):
        miss = np.abs(hz[:, None] - truth.frequency_hz).min(axis=0)
        errors += list(miss[(miss < 1) & (truth.order == 0)])
        hits, false = hits + (miss < 1).mean(), false + len(hz) - (miss < 1).sum()
    return [float(np.sqrt(np.mean(np.square(errors)))), 100 * hits / len(truths), false / len(truths)]


def against_peers(folder):
    rng = np.random.default_rng(1)
    truths = [scenes.grid_scene(rng) for _ in range(WINDOWS)]
    signals = [truth.noisy(rng) for truth in truths]
    many, one = analyze_command(folder, "many", signals), analyze_command(folder, "one", signals[:1])
    common.command_cost(one)

    def dense_hz(signal):
        return scenes.dense_esprit_hz(signal, scenes.GRID_RATE_HZ, 34)

    def ours_s():
        return (common.command_cost(many).cpu_s - common.command_cost(one).cpu_s) / (WINDOWS - 1)

    timers = {
        "harmonix": ours_s,
        "dense ESPRIT": lambda: common.median_cpu_s(lambda: dense_hz(signals[0]), 3),
    }
    found = {"dense ESPRIT": [dense_hz(signal) for signal in signals[: 2 * PEER_WINDOWS]]}
    if shutil.which("harminv"):
        timers["harminv"] = lambda: harminv_cpu_s(signals[:PEER_WINDOWS])
        found["harminv"] = [harminv_hz(signal) for signal in signals[: 2 * PEER_WINDOWS]]
    else:
        print("harminv is not installed, and is left out.\n")
    # Alternating, so that a busy machine slows all alike.
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(ROUNDS)]
    seconds = {name: statistics.median(each[name] for each in rounds) for name in timers}
    lines = pd.read_parquet(folder / "many/components").groupby("start_s").frequency_hz
    found["harmonix"] = [each.to_numpy() for _, each in lines][: 2 * PEER_WINDOWS]
    rows = [
        [name, 1e3 * time_s, time_s / seconds["harmonix"], *accuracy(truths[: 2 * PEER_WINDOWS], found[name])]
        for name, time_s in seconds.items()
    ]
    header = [
        "Method",
        "ms a window",
        "Ratio",
        "Interharmonic RMSE, Hz",
        "Lines found, %",
        "False lines a window",
    ]
    common.print_table(header, rows)


def pace(name, recording):
    windows = harmonix.analyze(recording).windows
    cpu_s = common.median_cpu_s(lambda: harmonix.analyze(recording), 3, warm_up=False)
    rate_khz = recording.segments[0].sample_rate_hz / 1e3
    return [name, rate_khz, len(recording.channels), float(windows.duration_s.sum() / cpu_s)]


def scope_capture():
    """A second of the grid scene's lines and a 48 kHz switching tone, at 1 MHz and 8 bits."""
    rng, time_s = np.random.default_rng(2), np.arange(1_000_000) / 1e6
    truth = scenes.grid_scene(rng)
    lines = zip([*truth.frequency_hz, 48e3], [*truth.amplitude, 2], strict=True)
    signal = sum(peak * np.cos(2 * np.pi * hz * time_s) for hz, peak in lines)
    return harmonix.Recording.from_arrays(np.round(signal + 0.5 * rng.standard_normal(len(signal))), 1e6)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        against_peers(Path(scratch))
    paths = [Path(folder) / name for folder in sys.argv[1:] for name in REAL]
    paces = [pace(f"`{path.stem}`", harmonix.read(path)) for path in paths if path.exists()]
    paces.append(pace("Synthetic oscilloscope capture", scope_capture()))
    common.print_table(["Recording", "Rate, kHz", "Channels", "Channel-seconds a CPU second"], paces)
