"""Time and memory of `check` on a synthetic week of six channels, as one input and as one-minute files."""

import json
import os
import tempfile
from datetime import timedelta
from pathlib import Path

import common
import numpy as np

from harmonix.compliance.stored import stored_findings
from harmonix.compliance.verdict import Verdict
from harmonix.results import layout
from harmonix.results.reading import ResultsFolder
from tests.analyses.meter.signals import currents, voltages
from tests.compliance import aggregates

MINUTES = 7 * 24 * 60
MINUTE = "--duration 60 --phases 3 --current 200 --noise 0.1"
LIMITS = "--limits ieee519-2022 --bus-voltage 400 --demand-current 230 --short-circuit-current 23000"


def as_one_input(folder):
    rng = np.random.default_rng(0)
    values = {}
    for interval, count in (("3s", 20 * MINUTES), ("10min", aggregates.WEEK)):
        values[interval] = rng.random((count, 50)) / 3
        values[interval][:, 0] = 100
    aggregates.store(folder, values, channels=voltages() + currents())


def as_one_minute_files(folder, minutes=MINUTES):
    """One minute is metered; its tables, which count time from its start, stand for every other."""
    path = folder.with_suffix(".cfg")
    common.command_cost([*common.HARMONIX, "synth", path, *MINUTE.split()])
    common.command_cost([*common.HARMONIX, "meter", path, "--out", folder])
    (entry,) = ResultsFolder(folder).entries("meter")
    first = entry["source"]
    for minute in range(minutes):
        source = f"{first}{minute or ''}"
        start = aggregates.START + timedelta(minutes=minute)
        moved = entry | {
            "source": source,
            "recording": layout.input_key(source),
            "start_time": start.isoformat(),
        }
        (folder / layout.ENTRIES / layout.entry_name(source, "meter")).write_text(json.dumps(moved))
        for table in (name for name, count in entry["rows"].items() if count and minute):
            os.link(folder / table / layout.part_name(first), folder / table / layout.part_name(source))


def main():
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for label, make in (
            ("One input", as_one_input),
            (f"{MINUTES:,} one-minute files", as_one_minute_files),
        ):
            folder = Path(scratch, make.__name__)
            make(folder)
            cost = common.command_cost([*common.HARMONIX, "check", folder, *LIMITS.split(), "--out", folder])
            results = ResultsFolder(folder)
            verdict = Verdict(each.findings for each in stored_findings(results, results.entries("check")))
            rows.append([label, cost.cpu_s, cost.peak_mb, "; ".join(map(str, verdict.scopes()))])
    common.print_table(["Stored as", "CPU s", "Peak MB", "Verdict"], rows)


if __name__ == "__main__":
    main()
