"""The shared runner, on a small analysis that gives each channel's first samples as its rows."""

import csv
import io
import json
from dataclasses import dataclass

import click
import pandas as pd
import pytest
from click.testing import CliRunner

from harmonix.analyses.base import Analysis
from harmonix.cli import options, runner
from harmonix.errors import InputError
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter
from harmonix.tables import SCHEMAS, channel_rows


@dataclass
class Settings:
    window: str | None = None


def stream(recording, settings, run):
    (values,) = recording.segments[0].read(0, 2, [0])
    run.warn("a note")
    run.warn("a note")
    columns = dict.fromkeys(list(SCHEMAS["windows"])[6:]) | {"dc": values, "max_order": 50, "quality": ""}
    yield channel_rows("windows", recording, recording.channels[0], start_s=[0, 1], **columns)
    if values[0] == 13:
        raise InputError("broken midway")
    if values[0] == 14:
        raise ZeroDivisionError("oops")


class Count:
    def __init__(self, recording, settings):
        self.rows = 0

    def add(self, rows):
        self.rows += len(rows)

    def render(self):
        yield f"[bold]{self.rows} rows :smile:"


class TooHigh:
    def __call__(self, rows):
        return ["too high"] if rows["dc"][0] > 100 else []

    def unjudged(self):
        return None


@click.command("first")
@options.files_argument
@options.read_options
@options.output_options(["windows", "components"])
def command(**given):
    runner.run_analysis("first", given, Count, TooHigh())


@pytest.fixture
def run(monkeypatch, tmp_path):
    analysis = Analysis(name="first", tables=("windows", "components"), settings_type=Settings, stream=stream)
    monkeypatch.setattr(runner, "load_analysis", lambda name: analysis)
    monkeypatch.chdir(tmp_path)
    for name, first in {"good": -0.1 - 0.2, "other": 2, "midway": 13, "bug": 14, "high": 101}.items():
        rows = "".join(f"{index / 1000},{first + index!r}\n" for index in range(20))
        (tmp_path / f"{name}.csv").write_text("time,U\n" + rows)
    return lambda line, *more: CliRunner().invoke(command, [*line.split(), *more], catch_exceptions=False)


def test_summary_goes_to_stdout_as_plain_text_and_notes_to_stderr_once(run):
    result = run("good.csv")
    assert (result.exit_code, result.stdout) == (0, "[bold]2 rows :smile:\n")
    assert result.stderr.count("warning: good.csv: a note\n") == 1
    assert run("good.csv --quiet").stdout == ""


def test_csv_has_one_header_and_every_digit(run):
    rows = list(csv.DictReader(io.StringIO(run("good.csv other.csv ./good.csv --format csv --quiet").stdout)))
    assert [row["dc"] for row in rows] == ["-0.30000000000000004", "0.7", "2.0", "3.0"]
    assert (list(rows[0]), rows[0]["max_order"], rows[0]["thd_pct"]) == (list(SCHEMAS["windows"]), "50", "")


def test_json_is_one_array_with_nulls_even_if_a_file_fails(run):
    rows = json.loads(run("good.csv absent.csv other.csv --format json").stdout)
    assert [row["dc"] for row in rows] == [-0.1 - 0.2, 0.7, 2, 3]
    assert (rows[0]["thd_pct"], rows[0]["time"], rows[0]["quality"]) == (None, None, "")


def test_an_empty_table_keeps_its_shape(run):
    assert json.loads(run("good.csv --format json --table components").stdout) == []
    assert run("good.csv --format csv --table components").stdout == ",".join(SCHEMAS["components"]) + "\n"


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("\t=1", "\\t=1"),
        ('a,"b"; 变', 'a,"b"; 变'),
        ("\x1b[2J\x9b\u202e", "\\x1b[2J\\x9b\\u202e"),
    ],
)
def test_text_stays_text(name, cell, run):
    assert (
        next(csv.DictReader(io.StringIO(run("good.csv --format csv --station", name).stdout)))["station"]
        == cell
    )
    printed = run("good.csv --format json --station", name).stdout
    assert json.loads(printed)[0]["station"] == name
    assert printed.replace("\n", "").isprintable()


def test_bad_files_stop_no_other_and_leave_no_rows(run, tmp_path):
    result = run("absent\x1b.csv midway.csv bug.csv good.csv --out out")
    errors = [line for line in result.stderr.splitlines() if line.startswith("error: ")]
    assert result.exit_code == 1
    assert "absent\\x1b.csv" in errors[0]
    assert errors[1] == "error: midway.csv: broken midway"
    assert "bug.csv: a fault in harmonix itself (ZeroDivisionError: oops)" in errors[2]
    assert "Traceback" not in result.stderr
    assert set(pd.read_parquet("out/windows").source) == {str(tmp_path / "good.csv")}
    (entry,) = ResultsFolder(tmp_path / "out").entries()
    assert entry["files"][0]["size"] == (tmp_path / "good.csv").stat().st_size
    assert entry["warnings"][-1] == "a note"


def test_an_alarm_outranks_a_failure(run):
    result = run("high.csv absent.csv --quiet")
    assert result.exit_code == 3
    assert "alarm: high.csv: too high" in result.stderr


def test_a_folder_in_use_exits_4(cli, tmp_path):
    with ResultsWriter(tmp_path, []):
        result = cli("analyze", "any.csv", "--out", tmp_path)
    assert result.exit_code == 4
    assert "in use" in result.stderr
