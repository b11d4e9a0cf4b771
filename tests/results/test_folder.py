import json
import subprocess
import sys
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from harmonix import Recording, __version__
from harmonix.analyses.base import Analysis
from harmonix.errors import FolderInUseError, ResultsError
from harmonix.readers.settings import ReadSettings
from harmonix.results import staging, writing
from harmonix.results.layout import identify
from harmonix.results.manifest import make_entry
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter, StagedInput
from harmonix.tables import SCHEMAS, channel_rows

TABLES = ("components", "windows")


@dataclass
class Settings:
    window: str = "10c"


ANALYSIS = Analysis(name="analyze", tables=TABLES, settings_type=Settings, stream=None)


def stage(folder, source, rms):
    """Stage a row in each table for each of `rms`, one at a time."""
    start = datetime(2025, 1, 1, tzinfo=UTC)
    recording = Recording.from_arrays(np.zeros(8), 4, channels=["U"], start_time=start, station="S")
    recording = replace(recording, source=source, warnings=("odd",))
    with StagedInput(folder, source, TABLES) as staged:
        for index, value in enumerate(rms):
            for table in TABLES:
                columns = dict.fromkeys(list(SCHEMAS[table])[6:]) | {"rms": value, "start_s": index}
                staged.add(channel_rows(table, recording, recording.channels[0], **columns))
        return staged.finish(make_entry(ANALYSIS, recording, [], ReadSettings(rate=4), Settings(), ["note"]))


def store(folder, source, rms):
    with ResultsWriter(folder, TABLES) as writer:
        writer.commit(stage(folder, source, rms))


def stored(folder):
    return [sorted(pd.read_parquet(folder / table).rms) for table in TABLES]


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_tables_are_readable_at_every_step(tmp_path):
    with ResultsWriter(tmp_path, TABLES) as writer:
        assert list(pd.read_parquet(tmp_path / "windows")) == [*SCHEMAS["windows"], "recording"]
        staged = stage(tmp_path, "/a.csv", [1, 2])
        assert stored(tmp_path) == [[], []]
        writer.commit(staged)
        assert stored(tmp_path) == [[1, 2], [1, 2]]


def test_pandas_shows_a_new_column_as_null_for_older_rows_once_an_input_is_added(tmp_path):
    store(tmp_path, "/old.csv", [1])
    for part in tmp_path.glob("*/*.parquet"):
        pq.write_table(pq.read_table(part).drop_columns("rms"), part)
    assert "rms" not in pd.read_parquet(tmp_path / "windows")
    store(tmp_path, "/new.csv", [2])
    for table in TABLES:
        rms = pd.read_parquet(tmp_path / table).set_index("source").rms
        assert (pd.isna(rms["/old.csv"]), rms["/new.csv"]) == (True, 2)


def test_the_columns_of_a_later_release_are_kept(tmp_path):
    store(tmp_path, "/a.csv", [1])
    part = tmp_path / "windows" / "0-columns.parquet"
    pq.write_table(pq.read_table(part).append_column("later", pq.read_table(part)["rms"]), part)
    store(tmp_path, "/b.csv", [2])
    assert "later" in pd.read_parquet(tmp_path / "windows")


def test_removing_an_input_spares_the_others(tmp_path):
    store(tmp_path, "/a.csv", [1])
    store(tmp_path, "/b.csv", [2])
    with ResultsWriter(tmp_path, TABLES) as writer:
        writer.remove("/a.csv", "analyze", TABLES)
    assert stored(tmp_path) == [[2], [2]]
    assert [each["source"] for each in ResultsFolder(tmp_path).entries()] == ["/b.csv"]


def test_a_rerun_replaces_and_equal_names_do_not_collide(tmp_path):
    store(tmp_path, "/north/_a.csv", [1, 2])
    store(tmp_path, "/south/_a.csv", [3])
    store(tmp_path, "/north/_a.csv", [4])
    assert stored(tmp_path) == [[3, 4], [3, 4]]
    store(tmp_path, "/north/_a.csv", [])
    assert stored(tmp_path) == [[3], [3]]
    assert len(list(ResultsFolder(tmp_path).entries())) == 2


@pytest.mark.parametrize(
    "source", ["/.hidden", "/变电站.cfg", "/" + "x" * 255, "/a@b=c[*].csv", "/caf\udce9", "-"]
)
def test_any_name_can_be_stored(source, tmp_path):
    store(tmp_path, source, [1])
    assert stored(tmp_path) == [[1], [1]]
    assert ResultsFolder(tmp_path).entry(source, "analyze")["source"] == source


def test_manifest(tmp_path):
    store(tmp_path, "/a.csv", [1, 2])
    header = json.loads((tmp_path / "manifest.json").read_text())
    assert header == {"format": "harmonix-results", "format_version": 2, "harmonix_version": __version__}
    (entry,) = ResultsFolder(tmp_path).entries("analyze")
    assert (entry["settings"]["rate"], entry["settings"]["window"]) == (4, "10c")
    assert entry["start_time"] == "2025-01-01T00:00:00+00:00"
    assert entry["segments"] == [{"start_s": 0, "samples": 8, "sample_rate_hz": 4}]
    assert (entry["channels"][0]["name"], entry["channels"][0]["primary_factor"]) == ("U", None)
    assert (entry["warnings"], entry["rows"]) == (["odd", "note"], {"components": 2, "windows": 2})
    assert ResultsFolder(tmp_path).entry("/b.csv", "analyze") is None


def test_identity_covers_both_files_of_a_record(tmp_path):
    (tmp_path / "a.cfg").write_text("12")
    (tmp_path / "a.DAT").write_text("12345")
    identity = identify(tmp_path / "a.cfg")
    assert sorted(each["size"] for each in identity) == [2, 5]
    assert identify(tmp_path / "a.DAT") == identity


def test_rows_go_to_disk_as_they_come_and_are_read_back_filtered(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_ROWS_IN_GROUP", 4)
    store(tmp_path, "/a.csv", range(10))
    store(tmp_path, "/b.csv", [99])
    assert pq.ParquetFile(next((tmp_path / "windows").glob("a-*"))).num_row_groups == 3
    folder = ResultsFolder(tmp_path)
    (rows,) = folder.rows(
        "windows", columns=["rms", "time"], sources=["/a.csv"], where=lambda r: r["rms"] > 7
    )
    assert (list(rows.columns), rows["rms"].tolist()) == (["rms", "time"], [8, 9])
    assert rows["time"][0] == np.datetime64("2025-01-01T00:00:08")
    assert sum(map(len, folder.rows("components"))) == 11
    assert list(folder.rows("modes")) == []


def test_a_failure_midway_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    store(tmp_path, "/a.csv", [1])
    before = snapshot(tmp_path)

    def full(_):
        raise OSError(28, "No space left on device")

    with ResultsWriter(tmp_path, TABLES):
        monkeypatch.setattr(writing.os, "fsync", full)
        with pytest.raises(ResultsError, match="No space left"):
            stage(tmp_path, "/a.csv", [2])
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("renames_done", range(4))
def test_the_next_run_leaves_a_broken_commit_wholly_old_or_wholly_new(renames_done, tmp_path, monkeypatch):
    store(tmp_path, "/a.csv", [1])
    allowed = iter(range(renames_done))
    rename = Path.replace

    def dying(path, target):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", dying)
        patch.setattr(Path, "replace", dying)
        with pytest.raises(KeyboardInterrupt):
            store(tmp_path, "/a.csv", [2, 3])
    assert all(each in ([1], [2, 3]) for each in stored(tmp_path))
    with ResultsWriter(tmp_path, TABLES):
        expected = [2, 3] if renames_done else [1]
    assert stored(tmp_path) == [expected, expected]
    assert ResultsFolder(tmp_path).entry("/a.csv", "analyze")["rows"]["windows"] == len(expected)
    assert not (tmp_path / ".harmonix-staging").exists()


def test_the_lock_dies_with_its_process(tmp_path):
    program = """
import pathlib, sys
from harmonix.results.writing import ResultsWriter
with ResultsWriter(pathlib.Path(sys.argv[1]), []):
    print(flush=True)
    sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(FolderInUseError, match="in use"):
            store(tmp_path, "/a.csv", [1])
        holder.kill()
    store(tmp_path, "/a.csv", [1])
    assert stored(tmp_path) == [[1], [1]]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("thesis.txt", "", "not a harmonix results folder"),
        ("manifest.json", "[1]", "not a harmonix results folder"),
        ("manifest.json", '{"format_version": 1}', "not a harmonix results folder"),
        ("manifest.json", '{"format": "harmonix-results", "format_version": 3}', "Upgrade"),
    ],
)
def test_other_folders_are_refused_untouched(name, content, cause, tmp_path):
    (tmp_path / name).write_text(content)
    before = snapshot(tmp_path)
    with pytest.raises(ResultsError, match=cause):
        store(tmp_path, "/a.csv", [1])
    with pytest.raises(ResultsError, match=cause):
        ResultsFolder(tmp_path)
    assert snapshot(tmp_path) == before
