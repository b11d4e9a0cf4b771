"""What was released keeps working. The files in tests/released/ are added to, and never made anew."""

import json
import runpy
import zipfile
from collections import Counter
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
RELEASED = ROOT / "tests/released"


def test_no_public_name_has_gone():
    present = set(runpy.run_path(str(ROOT / "scripts/public_interface.py"))["public_names"]())
    assert set((RELEASED / "interface.txt").read_text().splitlines()) - present == set()


def test_a_results_folder_and_a_config_of_format_1_open_whole(cli, tmp_path):
    """The folder is a batch over synthetic samples, whose inputs are no longer there."""
    zipfile.ZipFile(RELEASED / "format_1.zip").extractall(tmp_path)
    folder = tmp_path / "results"
    stored = {each.parent.name for each in folder.glob("*/*.parquet")}
    assert stored >= {"components", "modes", "tracks", "harmonics", "findings", "files"}
    for table in stored:
        exported = json.loads(cli("export", folder, "--table", table, "--format", "json").stdout)
        assert len(exported) == len(pd.read_parquet(folder / table))
    assert cli("check", folder, "--limits", "en50160-2010-lv").exit_code == 3
    (tmp_path / "incoming").mkdir()
    rerun = cli(
        "batch", tmp_path / "incoming", "--out", folder, "--config", tmp_path / "site.toml", "--quiet"
    )
    assert (rerun.exit_code, rerun.stderr) == (0, "")
    assert pd.read_parquet(folder / "files").status.tolist() == ["done", "done"]


def test_a_results_folder_and_a_config_of_format_2_open_whole(cli, tmp_path):
    """scripts/make_released_folder.py made it. Its inputs are no longer there."""
    zipfile.ZipFile(RELEASED / "format_2.zip").extractall(tmp_path)
    folder = tmp_path / "results"

    def counts():
        tables = {each.parent.name for each in folder.glob("*/*.parquet")} - {"findings"}
        frames = {table: pd.read_parquet(folder / table) for table in tables}
        return {
            table: frame.recording.value_counts().to_dict() for table, frame in frames.items() if len(frame)
        }

    stored = counts()
    assert stored.keys() >= {"components", "modes", "tracks", "harmonics", "events", "files"}
    # One of the five waveforms has lost its detail.
    assert [len(stored[table]) for table in ("files", "intervals", "windows")] == [7, 5, 4]
    for table, rows in stored.items():
        exported = json.loads(cli("export", folder, "--table", table, "--format", "json").stdout)
        assert Counter(each["recording"] for each in exported) == rows
    assert cli("check", folder, "--limits", "en50160-2010-lv").exit_code == 3
    (tmp_path / "incoming").mkdir()
    rerun = cli("batch", tmp_path / "incoming", "--out", folder, "--config", tmp_path / "site.toml", "-q")
    assert (rerun.exit_code, rerun.stderr) == (0, "")
    assert (cli("compact", folder).exit_code, counts()) == (0, stored)
