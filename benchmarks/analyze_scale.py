"""Time and memory of `analyze` from 2 to 20 minutes of six channels."""

import tempfile
from pathlib import Path

import common
from meter_speed import synth


def main():
    costs = {}
    with tempfile.TemporaryDirectory() as scratch:
        for duration_s in (0.2, 0.2, 120, 1200):  # the first run may compile
            path = synth(Path(scratch) / f"{duration_s}.cfg", duration_s)
            command = [*common.HARMONIX, "analyze", path, "--out", path.with_suffix(""), "--jobs", 1]
            costs[duration_s] = common.command_cost(command)
    start_up_s = costs.pop(0.2).cpu_s
    rows = [[f"{each} s", cost.cpu_s - start_up_s, cost.peak_mb] for each, cost in costs.items()]
    rows.append(["Ratio", rows[1][1] / rows[0][1], rows[1][2] / rows[0][2]])
    common.print_table(["Record", "CPU s, less start-up", "Peak MB"], rows)


if __name__ == "__main__":
    main()
