"""Start-up of the command line against Python's own imports, and the memory of a long `synth`."""

import statistics
import sys
import tempfile
from pathlib import Path

from common import HARMONIX, command_cost, print_table

ROUNDS = 7


def compare(work, command, imports):
    """Alternate the two commands, so that a busy machine slows both alike."""
    baseline = [sys.executable, "-c", f"import {imports}"]
    command_cost(command)
    pairs = [(command_cost(command).cpu_s, command_cost(baseline).cpu_s) for _ in range(ROUNDS)]
    ours_s, theirs_s = map(statistics.median, zip(*pairs, strict=True))
    return work, ours_s, f"`import {imports}`", theirs_s, ours_s / theirs_s


def main(folder):
    second = folder / "second.cfg"
    signal = ["--harmonic", "5:4", "--harmonic", "7:2.5", "--interharmonic", "183:0.5", "--noise", "0.1"]
    command_cost([*HARMONIX, "synth", second, *signal])
    analyze = [*HARMONIX, "analyze", second, "--out", folder / "results", "--jobs", "1"]
    print_table(
        ["Work", "CPU s", "Against", "CPU s", "Ratio"],
        [
            compare("`harmonix --help`", [*HARMONIX, "--help"], "numpy"),
            compare("`analyze` of one second, with `--out`", analyze, "numpy, scipy.linalg, pandas"),
        ],
    )
    six_channels = [*HARMONIX, "synth", folder / "long.cfg", "--phases", "3", "--current", "9", *signal]
    costs = {minutes: command_cost([*six_channels, "--duration", 60 * minutes]) for minutes in (2, 20)}
    print_table(
        ["`synth` of six channels", "CPU s", "Peak MB"],
        [(f"{minutes} min", cost.cpu_s, cost.peak_mb) for minutes, cost in costs.items()],
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
