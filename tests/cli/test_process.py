"""What only a real process shows: imports, pipes, locales and terminals."""

import io
import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from harmonix import __version__
from harmonix.cli import progress

SAMPLES = Path(__file__).resolve().parents[2] / "sample_data"


def harmonix(*arguments, env=(), **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.run(
        [sys.executable, "-m", "harmonix", *arguments], env=os.environ | dict(env), **options
    )


def imported(done):
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_loads_nothing_heavy():
    done = harmonix("--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "analyze" in done.stdout
    assert imported(done) & {"click", "numpy", "rich", "pyarrow"} == {"click"}


def test_an_ascii_terminal_gets_a_summary_and_pandas_is_never_loaded(tmp_path):
    env = {"PYTHONPROFILEIMPORTTIME": "1", "PYTHONIOENCODING": "ascii"}
    done = harmonix("analyze", SAMPLES / "socket.csv", "--station", "变", "--out", tmp_path, env=env)
    assert done.returncode == 0
    assert all(text in done.stdout for text in ("\\u53d8", " +- ", "####"))
    assert done.stdout.count("\\") == 1
    assert imported(done) & {"pyarrow", "pandas"} == {"pyarrow"}


def test_a_closed_pipe_is_quiet_and_the_results_are_finished(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    done = harmonix("analyze", SAMPLES / "socket.csv", "--format", "csv", "--out", tmp_path, stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, "")
    assert len(pd.read_parquet(tmp_path / "windows")) == 3


def test_version_and_unknown_command(cli):
    assert cli("--version").stdout == f"harmonix {__version__}\n"
    result = cli("analyse")
    assert result.exit_code == 2
    assert "Did you mean analyze?" in result.stderr


@pytest.mark.parametrize(
    ("terminal", "wanted", "patience_s", "appears"),
    [(True, True, 0, True), (False, True, 0, False), (True, False, 0, False), (True, True, 600, False)],
)
def test_progress_needs_a_terminal_and_long_work(terminal, wanted, patience_s, appears, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_PATIENCE_S", patience_s)
    bar = progress.ProgressBar(wanted=wanted)
    deadline = time.monotonic() + (30 if appears else 0.15)
    with bar.showing("[red]a\a.csv"):
        bar.update(0.4)
        while "40%" not in screen.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
    assert ("[red]a\\x07.csv" in screen.getvalue()) is appears


def test_runs_with_stdout_closed():
    command = [sys.executable, "-m", "harmonix", "info", SAMPLES / "feeder.cfg"]
    done = subprocess.run(["sh", "-c", '"$@" >&-', "sh", *command], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_rows_do_not_depend_on_the_number_of_jobs(cli):
    arguments = ["analyze", SAMPLES / "feeder.cfg", "--end", 0.4, "--format", "csv", "--jobs"]
    alone, shared = (cli(*arguments, jobs).stdout for jobs in (1, 2))
    assert alone.count(",fundamental,") == 6 * 2
    assert shared == alone
