"""CPU time and memory of `modes` on ever longer synthetic PMU files: six channels at 30 samples a second."""

import tempfile
from pathlib import Path

from common import HARMONIX, command_cost, print_table

# isort: split
import numpy as np
import pandas as pd

from tests.analyses.modes.scenes import Scene, late, pink


def write(path, minutes):
    scene, rng = Scene(late(20), 60 * minutes, noise=pink, noise_sd=0.02), np.random.default_rng(0)
    columns = {f"P{number}": scene.samples(rng) for number in range(6)}
    pd.DataFrame({"time_s": np.arange(len(columns["P0"])) / 30, **columns}).to_parquet(path)


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for minutes in (1, 15, 60):
            path = Path(folder) / f"{minutes}.parquet"
            write(path, minutes)
            cost = command_cost([*HARMONIX, "modes", path, "--jobs", 1, "--format", "csv"])
            rows.append([minutes, cost.cpu_s, cost.peak_mb])
    print_table(["Minutes", "CPU s", "Peak MB"], rows)
