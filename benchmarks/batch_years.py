"""A station's results over time: files a day, the docs' queries, a run with one new file, and a year's size.

One synthetic minute is metered, and its parts are linked to stand for every minute of 30 days. `compact`
merges the first day. To save time, the others are written by the same code from that day's rows in memory.
Give another number of days, and of voltages, as arguments.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
import pandas as pd
from common import HARMONIX, command_cost, median_cpu_s, print_table

from harmonix.compliance.supply import join_stored
from harmonix.results import days as merged_days
from harmonix.results import layout
from harmonix.results.compaction import compact
from harmonix.results.merged import open_merged
from harmonix.results.merging import stage_day, stage_part
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter

START = datetime(2025, 1, 6, tzinfo=UTC)
DAY = 1440
SCENE = "--duration 60 --rate 6400 --harmonic 5:4 --harmonic 7:2 --noise 0.1"
LIMITS = ["--limits", "en50160-2010-lv"]


def harmonix(*arguments):
    subprocess.run([*HARMONIX, *map(str, arguments), "--quiet"], check=True)


def write_minute(folder, minute, *scene):
    folder.mkdir(parents=True, exist_ok=True)
    start = f"{START + timedelta(minutes=minute):%Y-%m-%dT%H:%M}"
    harmonix("synth", folder / f"m{minute:05}.cfg", *SCENE.split(), *scene, "--start-time", start)


def moved(entry, minute):
    source, start = f"/archive/m{minute:05}.cfg", START + timedelta(minutes=minute)
    return entry | {"source": source, "recording": layout.input_key(source), "start_time": start.isoformat()}


def link_minutes(model, folder, count, first=0):
    """A folder as `batch` would have left it without merging, its inputs archived."""
    (entry,) = ResultsFolder(model).entries("meter")
    parts = {x: layout.part_path(model, x, entry["recording"]) for x in (*entry["rows"], layout.FILES)}
    with ResultsWriter(folder, parts):
        for own in (moved(entry, minute) for minute in range(first, first + count)):
            layout.entry_path(folder, own["recording"], "meter").write_text(json.dumps(own))
            for table, part in parts.items():
                os.link(part, f"{folder}/{table}/{own['recording']}.parquet")
    return folder


def write_model(scratch, scene):
    """A minute's results, as they are once it has been joined to the ten minutes before it."""
    write_minute(scratch / "in", 0, *scene)
    harmonix("batch", scratch / "in", "--out", model := scratch / "model", "--run", "meter")
    (entry,) = ResultsFolder(model).entries("meter")
    with ResultsWriter(link_minutes(model, scratch / "joined", 12), []) as writer:
        amended = join_stored(writer, [(entry["station"], START.timestamp(), START.timestamp() + 12 * 60)])
    with ResultsWriter(model, []) as writer:
        writer.amend(entry, {}, max(amended, key=lambda each: each["start_time"])["kept"])


def add_merged_days(writer, count):
    folder, (name,) = writer.path, merged_days.day_names(writer.path)
    first, rows = writer.folder.day(name), {}
    entry = first.entries()[0]
    for table in first.parts:
        with open_merged(layout.part_path(folder, table, name), table) as part:
            rows[table] = next(part.pieces())[1]
    for number in range(1, count):
        entries = [moved(entry, minute) for minute in range(number * DAY, (number + 1) * DAY)]
        name = layout.day_name(entry["station"], f"{START + timedelta(days=number):%Y-%m-%d}")
        day = merged_days.Day(name, {}, {each["recording"]: [each] for each in entries})
        with writer.changing() as stage:
            for table, own in rows.items():
                stage_part(folder, stage, day, table, ((each, own) for each in day.recordings))
            stage_day(folder, stage, day, [])


def queries(folder):
    """Those of docs/batch.md."""

    def files():
        rows = pd.read_parquet(folder / "files")
        return len(rows), len(rows[rows.status != "done"][["source", "error"]])

    def fifth():
        rows = pd.read_parquet(folder / "harmonics", filters=[("order", "==", 5), ("interval", "==", "3s")])
        return len(rows), rows[~rows.flagged].groupby(["station", "channel"]).level_pct.max().to_dict()

    def thd():
        return duckdb.sql(
            f"""SELECT station, channel, date_trunc('day', time) AS day, max(thd_pct) AS thd_pct
            FROM '{folder}/intervals/*.parquet' WHERE "interval" = '10min' AND NOT flagged
            GROUP BY ALL ORDER BY ALL"""
        ).to_arrow_table()

    return {"pandas, `files`": files, "pandas, order 5 of `harmonics`": fifth, "DuckDB, `intervals`": thd}


def first_days(whole, folder, days):
    """A merged folder of fewer days."""
    end = f"{START + timedelta(days=days):%Y-%m-%d}"

    def later(_, names):
        return [x for x in names if x.startswith(".") or end <= x.partition(".")[2] < "3000"]

    return shutil.copytree(whole, folder, ignore=later, copy_function=os.link)


def run_with_one_new_file(folder, minutes, scene):
    """The cost for the minute that follows the stored ones, in a folder that is judged already."""
    incoming = folder.with_name(f"{folder.name}-in")
    command = [*HARMONIX, "batch", incoming, "--out", folder, "--run", "meter", *LIMITS, "--quiet"]
    incoming.mkdir()
    subprocess.run(list(map(str, command)), check=True)
    costs = []
    for minute in range(minutes, minutes + 2):
        write_minute(incoming, minute, *scene)
        costs.append(command_cost(command).cpu_s)
    assert set(pd.read_parquet(folder / "findings").verdict) >= {"pass"}
    return min(costs)


def measure_queries(scratch, days, scene):
    """Return the merged folder."""
    write_model(scratch, scene)
    unmerged = link_minutes(scratch / "model", scratch / "unmerged", days * DAY)
    files_before = sum(len(layout.names_in(each)) for each in unmerged.iterdir())
    for warm_up in queries(scratch / "model").values():
        warm_up()
    before = {}
    for name, query in queries(unmerged).items():
        began = time.process_time()
        before[name] = query(), time.process_time() - began
    shutil.rmtree(unmerged)
    folder = link_minutes(scratch / "model", scratch / "month", DAY)
    with ResultsWriter(folder, []) as writer:
        merging_s = median_cpu_s(lambda: compact(writer), 1, warm_up=False)
        add_merged_days(writer, days)
    by_day = Counter(x.name.split(".")[1] for x in folder.glob("*/*") if x.name != layout.COLUMNS_PART)
    assert len(by_day) == days
    print_table(
        ["Days", "Files of a day before", "Most files of a day after", "Merging a day, CPU s"],
        [[days, f"{files_before // days:,}", max(by_day.values()), merging_s]],
    )
    rows = []
    for name, query in queries(folder).items():
        answer, before_s = before[name]
        assert query() == answer
        after_s = median_cpu_s(query, 3, warm_up=False)
        rows.append([name, before_s, after_s, before_s / after_s])
    print_table(["Query", "Unmerged, CPU s", "Merged, CPU s", "Ratio"], rows)
    return folder


def measure_runs(scratch, folder, days, scene):
    """Also an hour before a week's end, when the week is longest and its last day is not yet merged."""
    (scratch / "none").mkdir()
    harmonix("batch", scratch / "none", "--out", folder, "--run", "meter", *LIMITS)
    rows = []
    for minutes in sorted({min(7, days) * DAY, (days // 7 * 7 or days) * DAY - 60, days * DAY}):
        whole, rest = divmod(minutes, DAY)
        own = link_minutes(
            scratch / "model", first_days(folder, scratch / f"m{minutes}", whole), rest, whole * DAY
        )
        rows.append([minutes / DAY, minutes / DAY % 7, run_with_one_new_file(own, minutes, scene)])
    print_table(
        ["Days stored", "Days of the last week", "One new file with `--limits`, CPU s", "Ratio"],
        [[*each, each[2] / rows[0][2]] for each in rows],
    )


def measure_size(scratch, minutes=4):
    """Copies would pack too well, so each of these minutes has its own noise."""
    for minute in range(minutes):
        write_minute(scratch / "own", minute, "--phases", 3, "--current", 100, "--seed", minute)
    rows = []
    for analyses in ("meter", "analyze,meter"):
        folder = scratch / "size"
        harmonix("batch", scratch / "own", "--out", folder, "--run", analyses)
        harmonix("compact", folder)
        thin = shutil.copytree(folder, scratch / f"thin-{analyses}")
        harmonix("compact", thin, "--keep-detail", 0)
        sizes = [sum(x.stat().st_size for x in each.glob("[!.]*/[!0]*")) for each in (folder, thin)]
        rows.append([f"`{analyses}`", *(size / minutes * 365 * DAY / 1e9 for size in sizes)])
    print_table(["A station-year of six channels", "GB", "GB without detail"], rows)


if __name__ == "__main__":
    duckdb.sql("SET enable_progress_bar = false")
    days, phases = [*map(int, sys.argv[1:]), *[30, 3][len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as scratch:
        month = measure_queries(Path(scratch), days, ["--phases", phases])
        measure_runs(Path(scratch), month, days, ["--phases", phases])
        measure_size(Path(scratch))
