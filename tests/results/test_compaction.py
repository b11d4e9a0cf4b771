import json
import os
import time
import zipfile
from itertools import count
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest

from harmonix.results import merged, staging
from harmonix.results.compaction import compact
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter
from tests.batch.conftest import site  # noqa: F401
from tests.batch.site import tables, write_csv, write_pair
from tests.compliance import aggregates
from tests.results.test_folder import TABLES, stage, store

# ruff: noqa: F811
ROOT = Path(__file__).resolve().parents[2]
SILENT = (0, "")
LIMITS = ("--limits", "en50160-2010-lv")


def in_order(folder):
    return {
        name: frame.sort_values(list(frame)).reset_index(drop=True) for name, frame in tables(folder).items()
    }


def assert_same(folder, expected):
    for name, frame in in_order(folder).items():
        pd.testing.assert_frame_equal(frame, expected[name], check_exact=True, obj=name)


def parts(folder, table):
    return list((folder / table).glob("[!0]*.parquet"))


def merge(folder):
    with ResultsWriter(folder, []) as writer:
        compact(writer)


def test_merging_changes_no_row_verdict_or_report(site, monkeypatch):
    monkeypatch.setattr(merged, "MAX_BLOCK_ROWS", 250)
    monkeypatch.setattr(merged, "_MIN_GROUP_ROWS", 20)
    for minute in range(5):
        path = write_pair(site.incoming / f"{minute}x.cfg", minute=minute, fifth_pct=3 + minute)
        # A block's neighbours have other channels.
        path.write_text(path.read_text().replace("Va,A", f"V{'abc'[minute % 3]},{'ABC'[minute % 3]}"))
    write_csv(site.incoming / "x.csv")
    write_csv(site.incoming / "y.csv", 220)
    site.run(*LIMITS, analyses="analyze,meter")

    def shown():
        assert site.cli("report", site.out).exit_code == 0
        page = (site.out / "report.html").read_text()
        exported = sorted(site.cli("export", site.out, "--table", "harmonics").stdout.splitlines())
        checked = site.cli("check", site.out, *LIMITS, "--format", "csv").stdout
        return page[page.index("<h2") : page.rindex("<h2")], exported, checked

    rows, before = in_order(site.out), shown()
    assert site.cli("compact", site.out).stdout.startswith("Merged 7 recordings into 2 days")
    assert len(list(site.out.glob("harmonics/*"))) == 3
    assert_same(site.out, rows)
    assert shown() == before
    query = f"""SELECT count(*) FROM '{site.out}/harmonics/*.parquet' WHERE "order" = 5"""
    assert duckdb.sql(query).fetchall() == [(14,)]
    assert (site.said(*LIMITS, analyses="analyze,meter"), site.worked()) == (SILENT, {})
    assert_same(site.out, rows)


def test_batch_merges_a_day_of_many_once_the_station_has_a_later_one(site):
    for minute in range(8):
        write_pair(site.incoming / f"m{minute}.cfg", minute=minute, seconds=0.2)
    write_pair(site.incoming / "south.cfg", day=7, station="South", seconds=0.2)
    site.run()
    assert len(parts(site.out, "intervals")) == 9
    write_pair(site.incoming / "next.cfg", day=7, seconds=0.2)
    assert (site.said(), len(parts(site.out, "intervals"))) == (SILENT, 3)
    # More than are taken out of a day one by one, and a latecomer.
    for minute in (0, 1, 2, 3, 4, 8):
        write_pair(site.incoming / f"m{minute}.cfg", 220, minute=minute, seconds=0.2)
    assert (site.said(), len(parts(site.out, "intervals"))) == (SILENT, 3)
    assert sorted(site.volts().values()) == [220] * 6 + [230] * 5


def test_a_query_for_one_order_can_skip_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(merged, "_MIN_GROUP_ROWS", 4)
    for number in range(2):
        aggregates.store(tmp_path, {"10min": aggregates.levels(2)}, name=str(number), after_s=1200 * number)
    merge(tmp_path)
    metadata = pq.read_metadata(next(tmp_path.glob("harmonics/North*")))
    column = metadata.schema.names.index("order")
    groups = [metadata.row_group(each).column(column).statistics for each in range(metadata.num_row_groups)]
    assert [(each.min, each.max) for each in groups] == [(order, order) for order in range(1, 51)]


@pytest.mark.parametrize("change", ["merge", "replace"])
def test_a_reader_sees_each_row_once_whenever_it_begins_and_goes_on(tmp_path, monkeypatch, change):
    """Before each step of the swaps, readers begin, and some of the earlier ones take one more step."""
    for value in (1, 2):
        store(tmp_path, f"/{value}.csv", [value])
    merge(tmp_path)
    for value in (3, 4):
        store(tmp_path, f"/{value}.csv", [value])
    monkeypatch.setattr("harmonix.results.reading.ROWS_IN_BATCH", 1)
    folder, readers, turns = ResultsFolder(tmp_path), [], count()
    entries = sorted(folder.entries(), key=lambda each: each["source"])

    def begin():
        yield (each for rows in folder.rows("windows") for each in rows["rms"])
        yield (int(each["source"][1]) for each in folder.entries())
        yield (x for entry in entries for rows in folder.rows_of("windows", entry) for x in rows["rms"])

    def step():
        turn = next(turns)
        readers.extend((each, [], pace) for pace in (0, 1, 2, 5) for each in begin())
        for reader, seen, pace in readers:
            if not pace:
                seen += reader
            elif not seen or turn % pace == 0:
                seen += filter(None, [next(reader, None)])

    for name in ("replace", "delete"):
        own = getattr(staging.disk, name)
        monkeypatch.setattr(staging.disk, name, lambda *paths, own=own: (step(), own(*paths)))
    merge(tmp_path) if change == "merge" else store(tmp_path, "/1.csv", [1])
    assert len(readers) > 100
    assert all(sorted([*seen, *reader]) == [1, 2, 3, 4] for reader, seen, _ in readers)


def test_a_merged_recording_can_be_amended_and_found_by_its_time(tmp_path):
    with ResultsWriter(tmp_path, TABLES) as writer:
        for value in (1, 2):
            writer.commit(stage(tmp_path, f"/{value}.csv", [value, 10 * value]))
        compact(writer)
        first, _ = writer.folder.entries_between("S", 1735689600, 1735689601, "analyze")
        fewer = (rows.take(rows["rms"] < 10) for rows in writer.folder.rows_of("windows", first))
        assert writer.amend(first, {"windows": fewer}, {})["rows"] == {"components": 2, "windows": 1}
        assert writer.folder.entries_between("S", 0, 1735689599, "analyze") == []
    assert [sorted(pd.read_parquet(tmp_path / x).rms) for x in TABLES] == [[1, 2, 10, 20], [1, 2, 20]]


def test_merged_files_get_a_later_releases_columns(tmp_path, monkeypatch):
    for value in (1, 2):
        store(tmp_path, f"/{value}.csv", [value])
    with monkeypatch.context() as older:
        schema = pq.read_schema(tmp_path / "windows/0-columns.parquet")
        schema = schema.remove(schema.names.index("dc"))
        older.setattr(
            "harmonix.results.merging.folder_schema",
            lambda _, x: schema if x == "windows" else staging.stored_schema(x),
        )
        merge(tmp_path)
    pq.write_table(schema.empty_table(), tmp_path / "windows/0-columns.parquet")
    store(tmp_path, "/3.csv", [3])
    assert duckdb.sql(f"SELECT sum(rms), count(dc) FROM '{tmp_path}/windows/*.parquet'").fetchall() == [
        (6, 0)
    ]
    assert sum(map(len, ResultsFolder(tmp_path).rows("windows"))) == 3


@pytest.mark.parametrize("names", ["a", "ab"])
def test_keep_detail_drops_only_old_windows_and_3_s_rows_and_nothing_is_redone(site, names):
    for name in names:
        write_pair(site.incoming / f"{name}.cfg", minute=ord(name) - 97, seconds=3.2, fifth_pct=9)
    write_pair(site.incoming / "young.cfg", day=20)
    write_csv(site.incoming / "undated.csv")
    options = ["--limits", "ieee519-2014", "--bus-voltage", 400, "--window", "50c"]
    assert site.said(*options, analyses="analyze,meter")[0] == 3
    before, until = in_order(site.out), pd.Timestamp("2025-01-10", tz="UTC")
    result = site.cli("compact", site.out, "--keep-detail", (time.time() - until.timestamp()) / 86400)
    expected = dict(before)
    for name, frame in before.items():
        if name in ("windows", "components") or {"interval", "time"} <= set(frame):
            is_detail = frame.interval.isin(["200ms", "3s"]) if "interval" in frame else True
            expected[name] = frame[~((frame.time < until) & is_detail)].reset_index(drop=True)
    dropped = sum(len(before[name]) - len(expected[name]) for name in before)
    assert dropped > 50
    assert f"Deleted {dropped:,} rows" in result.stdout
    assert (site.said(*options, analyses="analyze,meter"), site.worked()) == (SILENT, {})
    assert_same(site.out, expected)
    assert site.cli("report", site.out).exit_code == 0

    def daily_failures():
        findings = site.table("findings").query("verdict == 'fail' and period_start < '2025-01-07T00:00Z'")
        return sorted(findings[findings.statistic.str.startswith("daily")].value)

    standing = daily_failures()
    # The daily limit is 7.5 % for one order, and 12 % for the THD.
    assert standing == pytest.approx([9], abs=0.1)
    write_pair(site.incoming / "late.cfg", day=8, seconds=3.2)
    site.run(*options, analyses="meter")
    assert daily_failures() == standing


def test_a_folder_of_format_1_is_read_as_it_is_and_migrated_whole_wherever_that_is_cut_short(
    tmp_path, cli, monkeypatch
):
    zipfile.ZipFile(ROOT / "tests/released/format_1.zip").extractall(tmp_path)
    folder, replace = tmp_path / "results", os.replace
    before = tables(folder)
    rows = json.loads(cli("export", folder, "--table", "files", "--format", "json").stdout)
    assert [row["recording"] for row in rows] == [None, None]
    assert json.loads((folder / "manifest.json").read_text())["format_version"] == 1
    for attempt in count():
        turns = count()

        def mortal(*paths, turns=turns):
            if next(turns) == 8:
                raise KeyboardInterrupt
            replace(*paths)

        monkeypatch.setattr(os, "replace", mortal)
        if cli("compact", folder).exit_code == 0:
            break
        assert {name: len(each) for name, each in tables(folder).items()} == {
            x: len(before[x]) for x in before
        }
        assert attempt < 10
    assert attempt > 1
    assert json.loads((folder / "manifest.json").read_text())["format_version"] == 2
    ids = pd.read_parquet(folder / "files").set_index("source").recording
    for name, frame in tables(folder).items():
        pd.testing.assert_frame_equal(frame[list(before[name])], before[name], obj=name)
        assert list(frame.recording) == list(ids[frame.source])
