"""A year of 10-minute rows with 200 columns: read and judged by `check`, beside `pandas.read_csv`."""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import HARMONIX, command_cost, median_cpu_s, print_table

from tests.readers.trend_layouts import Site, by_order, by_phase, volts, written

ROWS, COLUMNS = 365 * 144, 200


def write_year(path):
    site = Site.random(ROWS)
    columns = {"Time": written(site.stamps("end"), "%Y-%m-%d %H:%M:%S"), "Flag": site.marks("X", "")}
    columns |= by_phase("U L{} avg [V]", site.rms.__getitem__) | by_phase(
        "THD U L{} [%]", site.thd.__getitem__
    )
    columns |= by_phase("Pst L{}", site.pst.__getitem__) | by_phase("Plt L{}", site.plt)
    columns |= by_phase("I L{} avg [A]", lambda phase: 100 * site.pst[phase]) | {"u2 [%]": site.unbalance}
    columns |= by_order("U H{h} L{p} avg [V]", volts(site))
    currents = by_order("I H{h} L{p} avg [%]", site.percent, range(3, 25, 2))
    columns |= dict(list(currents.items())[: COLUMNS - len(columns)])
    pd.DataFrame(columns).round(4).to_csv(path, index=False)


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(sys.argv[1] if len(sys.argv) > 1 else f"{folder}/year.csv")
        if not path.exists():
            write_year(path)
        pandas_s = median_cpu_s(lambda: pd.read_csv(path), repeats=3, warm_up=False)
        rows = []
        for name, options in (("`check`", []), ("`check --out`", ["--out", f"{folder}/results"])):
            cost = command_cost(
                [*HARMONIX, "check", path, "--limits", "en50160-2010-lv", *options], statuses=(0, 3)
            )
            rows.append([name, cost.cpu_s, pandas_s, cost.cpu_s / pandas_s, cost.peak_mb])
    print_table(["Command", "CPU s", "`pandas.read_csv` (CPU s)", "Times its cost", "Peak (MB)"], rows)


if __name__ == "__main__":
    main()
