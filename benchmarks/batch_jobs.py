"""How much faster `batch` is with two jobs than with one, on many files and on a single long one.

These are wall times, so the machine must be otherwise idle; the load before each run is printed.
"""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from common import HARMONIX, command_cost, print_table

SCENE = (
    "--phases 3 --current 100 --rate 6400 --harmonic 5:4 --harmonic 7:2 --interharmonic 183:0.5 --noise 0.1"
)
CASES = {"40 records of 6 s": (40, 6), "1 record of 240 s": (1, 240)}


def make_inputs(folder, count, duration_s):
    folder.mkdir()
    first = folder / "0.cfg"
    subprocess.run(
        [*HARMONIX, "synth", first, "--duration", str(duration_s), *SCENE.split(), "-q"], check=True
    )
    for index in range(1, count):
        for suffix in (".cfg", ".dat"):
            shutil.copy(first.with_suffix(suffix), folder / f"{index}{suffix}")
    return folder


def cost(inputs, jobs):
    load = os.getloadavg()[0]
    with tempfile.TemporaryDirectory() as out:
        return command_cost([*HARMONIX, "batch", inputs, "--out", out, "--jobs", jobs, "--quiet"]), load


def main():
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        # Compilation is no part of the figure.
        cost(make_inputs(Path(scratch, "warm"), 1, 4), 1)
        for index, (name, shape) in enumerate(CASES.items()):
            inputs = make_inputs(Path(scratch, str(index)), *shape)
            (one, load_one), (two, load_two) = cost(inputs, 1), cost(inputs, 2)
            times = [one.wall_s, two.wall_s, one.wall_s / two.wall_s, one.cpu_s, two.cpu_s]
            rows.append([name, *times, f"{load_one:.1f}, {load_two:.1f}"])
    print_table(["Input", "1 job, s", "2 jobs, s", "Ratio", "CPU s, 1 job", "CPU s, 2 jobs", "Load"], rows)


if __name__ == "__main__":
    main()
