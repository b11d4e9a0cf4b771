"""Size, time and peak memory of the report of a synthetic week of six channels.

One minute is analysed and metered, and its tables stand for every other: once as a single input whose
distortion follows the time of day, and once as 10,080 one-minute files. It needs 3 GB of scratch space.
Give a folder to keep the results in.
"""

import json
import os
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import common
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from harmonix.results import layout
from harmonix.results.reading import ResultsFolder
from harmonix.tables import SCHEMAS

MINUTES = 7 * 24 * 60
START = datetime(2025, 1, 6, tzinfo=UTC)
MINUTE = (
    "--duration 60 --rate 6400 --phases 3 --harmonic 3:1.2 --harmonic 5:5.2 --harmonic 7:2.9 --current 120 "
    "--current-harmonic 5:24 --current-harmonic 7:9.5 --current-harmonic 11:4.2 --interharmonic 183:0.5 "
    "--noise 0.1 --start-time 2025-01-06T00:00:00Z"
)
TIMES = ("start_s", "data_start_s", "data_end_s")
DISTORTIONS = ("thd_pct", "level_pct", "subgroup_rms")
# The report reads none of these, and they would double the scratch space.
UNREAD = ("group_rms", "interharmonic_rms", "phase_deg", "phase_sd_deg", "time")


def harmonix(*arguments, statuses=(0,)):
    return common.command_cost([*common.HARMONIX, *arguments], statuses=statuses)


def one_minute(folder, *analyze_options):
    path = folder.with_suffix(".cfg")
    harmonix("synth", path, *MINUTE.split())
    harmonix("analyze", path, "--out", folder, "--jobs", 1, *analyze_options)
    harmonix("meter", path, "--out", folder)
    return list(ResultsFolder(folder).entries())


def store_entry(folder, entry):
    name = layout.entry_name(entry["source"], entry["analysis"])
    (folder / layout.ENTRIES / name).write_text(json.dumps(entry))


def as_one_minute_files(folder):
    for entry in one_minute(folder):
        first = entry["source"]
        for minute in range(1, MINUTES):
            source = first.replace(".cfg", f"-{minute:05}.cfg")
            start = START + timedelta(minutes=minute)
            store_entry(folder, entry | {"source": source, "start_time": start.isoformat()})
            for table in entry["rows"]:
                os.link(folder / table / layout.part_name(first), folder / table / layout.part_name(source))


def as_one_input(folder):
    for entry in one_minute(folder, "--hop", "1s"):
        for table in entry["rows"].keys() - {"excerpts", "waveforms", "events"}:
            entry["rows"][table] = repeat_for_a_week(
                folder / table / layout.part_name(entry["source"]), table
            )
        entry["segments"][0]["samples"] *= MINUTES
        store_entry(folder, entry)


def repeat_for_a_week(part, table):
    block, shifts_s = ten_minutes(pq.read_table(part))
    for name in set(UNREAD) & set(block.column_names):
        block = replaced(block, name, pa.nulls(len(block), block[name].type))
    is_fundamental = block["order"].to_numpy() == 1 if "order" in block.column_names else False
    repeating = [name for name, kind in SCHEMAS[table].items() if kind != "float"]
    with pq.ParquetWriter(part, block.schema, use_dictionary=repeating) as writer:
        for number in range(MINUTES // 10):
            load = 1 + 0.2 * np.sin(2 * np.pi * number / 144) + 0.03 * np.sin(number**2)
            moved = block
            for name in set(TIMES) & set(block.column_names):
                moved = replaced(moved, name, block[name].to_numpy() + shifts_s + 600 * number)
            for name in set(DISTORTIONS) & set(block.column_names):
                moved = replaced(moved, name, block[name].to_numpy() * np.where(is_fundamental, 1, load))
            writer.write_table(moved, row_group_size=32_768)
    return len(block) * (MINUTES // 10)


def ten_minutes(minute):
    """The minute's rows ten times, then its 10min rows stretched to last as long; and each row's shift."""
    if "interval" not in minute.column_names:
        return pa.concat_tables([minute] * 10).combine_chunks(), np.repeat(60 * np.arange(10), len(minute))
    is_long = minute["interval"].to_numpy() == "10min"
    short, long = minute.filter(~is_long), minute.filter(is_long)
    for name in {"data_end_s", "duration_s", "windows"} & set(minute.column_names):
        long = replaced(long, name, 10 * long[name].to_numpy())
    shifts_s = np.concatenate([np.repeat(60 * np.arange(10), len(short)), np.zeros(len(long))])
    return pa.concat_tables([short] * 10 + [long]).combine_chunks(), shifts_s


def replaced(table, name, values):
    return table.set_column(table.column_names.index(name), name, [values])


def measure(name, fill, folder):
    if not folder.exists():
        fill(folder)
        harmonix("check", folder, "--limits", "en50160-2010-lv", "--out", folder, statuses=(0, 3))
    rows = [entry["rows"] for entry in ResultsFolder(folder).entries()]
    counts = [
        sum(each.get(table, 0) for each in rows) / 1e6 for table in ("windows", "components", "harmonics")
    ]
    cost = harmonix("report", folder)
    return [name, *counts, (folder / "report.html").stat().st_size / 1e6, cost.cpu_s, cost.peak_mb]


def main():
    with tempfile.TemporaryDirectory() as scratch:
        parent = Path(sys.argv[1] if sys.argv[1:] else scratch)
        rows = [
            measure("one input, a window each second", as_one_input, parent / "week"),
            measure(f"{MINUTES:,} files, every window", as_one_minute_files, parent / "minutes"),
        ]
    header = [
        "The week",
        "Million windows",
        "components",
        "harmonics",
        "Page, MB",
        "CPU, s",
        "Peak memory, MB",
    ]
    common.print_table(header, rows)


if __name__ == "__main__":
    main()
