"""How well `modes --ambient` estimates damping from 20 minutes of synthetic noise.

Usage: modes_ambient.py PART [TRIALS [SEED]], with PART `damping`, `lines` or `noise`. Seeds under 2000
were used in tuning.
"""

import sys

from common import print_table

# isort: split
from dataclasses import replace

import numpy as np

from harmonix.analyses.modes.verdict import counts_as_oscillation
from tests.analyses.modes.grids import NOISES_WITH_NO_MODE, Grid

SECONDS = 1200


def strays(rows, hertz):
    """Rows of any flag that are no true mode or line."""
    return sum(all(abs(each / true - 1) > 0.12 for true in hertz) for each in rows.frequency_hz)


def scored(rng, trials, damping_pct, line=None):
    errors, covered, false, lines = [], [], 0, 0
    for _ in range(trials):
        grid = Grid.drawn(rng, (4, 10))
        first = replace(grid.modes[0], damping_pct=damping_pct)
        grid = replace(grid, modes=(first, *grid.modes[1:]))
        samples, times = grid.ambient(rng, SECONDS), grid.times(SECONDS)
        if line:
            amplitude, wander = line
            cycles = (
                first.hertz
                * rng.uniform(0.9, 1.1)
                * (times + wander * 400 / (2 * np.pi) * np.sin(times * 2 * np.pi / 400))
            )
            samples = samples + amplitude * np.cos(2 * np.pi * cycles)
        rows = grid.modes_in(samples, ambient=True).modes
        natural = rows[rows.kind == "ambient"]
        near = natural[(natural.frequency_hz / first.hertz - 1).abs() < 0.12]
        lines += (rows.kind == "sustained").any()
        false += bool(strays(rows, [each.hertz for each in grid.modes]) or len(near) > 1)
        if len(near):
            row = near.loc[near.amplitude.idxmax()]
            errors.append(row.damping_pct - damping_pct)
            covered.append(abs(errors[-1]) < 1.96 * row.damping_sd_pct)
    shares = [100 * each / trials for each in (false, lines)]
    return [100 * len(errors) / trials, np.mean(errors), np.std(errors), 100 * np.mean(covered), *shares]


def no_mode(rng, trials, noise):
    grid = Grid((), 30, 0, 0)
    found = [grid.modes_in(noise(rng, grid.times(SECONDS)), ambient=True).modes for _ in range(trials)]
    matter = [any(map(counts_as_oscillation, each.to_dict("records"))) for each in found]
    return [100 * np.mean([len(each) > 0 for each in found]), 100 * np.mean(matter)]


FIGURES = ["Found, %", "Bias, points", "Scatter, points", "Covered, %", "False mode, %", "Line listed, %"]
LINES = {
    "steady, amplitude 1": (1, 0),
    "wandering 0.5 %, amplitude 2": (2, 0.005),
    "steady, amplitude 10": (10, 0),
}


def damping(rng, trials):
    print_table(
        ["True damping", *FIGURES], [[f"{each} %", *scored(rng, trials, each)] for each in (2, 5, 10)]
    )


def lines(rng, trials):
    print_table(["Line", *FIGURES], [[name, *scored(rng, trials, 5, line)] for name, line in LINES.items()])


def noise(rng, trials):
    rows = [[name, *no_mode(rng, trials, each)] for name, each in NOISES_WITH_NO_MODE.items()]
    print_table(["Noise with no mode", "Any row, %", "One that matters, %"], rows)


if __name__ == "__main__":
    part, usual_trials = {"damping": (damping, 50), "lines": (lines, 15), "noise": (noise, 25)}[sys.argv[1]]
    trials, seed = [*map(int, sys.argv[2:]), *(usual_trials, 2000)[len(sys.argv) - 2 :]]
    part(np.random.default_rng(seed), trials)
