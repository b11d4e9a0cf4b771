"""The errors of `meter` on synthetic dips, swells and interruptions, in whole records and in cut ones.

The seeds are not those of the tests.
"""

import common
import numpy as np

from tests.analyses.meter.test_event_properties import one_cycle_dips, random_events
from tests.analyses.meter.test_joining import cut_and_whole, differences

SEEDS = range(1000, 1100)
CUT_SEEDS = range(1000, 1040)
CYCLE_S = 0.02


def against_the_truth(name, trial):
    errors = np.concatenate([trial(seed) for seed in SEEDS])
    return [name, len(errors), *errors.max(axis=0)]


def against_the_uncut():
    count, worst = 0, np.zeros(3)
    for seed in CUT_SEEDS:
        _, _, parts, whole = cut_and_whole(seed)
        if parts["events"].kind.tolist() != whole["events"].kind.tolist():
            raise SystemExit(f"seed {seed}: the files give other events than the whole")
        start_s, duration_s, depth = differences(parts, whole)
        count += len(parts["events"])
        worst = np.maximum(worst, [depth, start_s / CYCLE_S, duration_s / CYCLE_S])
    return ["Cut into files, against the uncut", count, *worst]


if __name__ == "__main__":
    common.print_table(
        ["", "Events", "Depth, points", "Start, cycles", "Duration, cycles"],
        [
            against_the_truth("1.5 to 12 cycles, from any angle", random_events),
            against_the_truth("One cycle, from a zero crossing", one_cycle_dips),
            against_the_uncut(),
        ],
    )
