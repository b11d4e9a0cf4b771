"""Windows, by simulation on Linux. as_windows/sitecustomize.py says which of its rules are kept."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from harmonix import cli as command_line
from harmonix.cli import terminal
from harmonix.cli.app import app
from harmonix.cli.windows import expand_arguments

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture
def python(tmp_path):
    """Run Python under those rules, with output in a Western code page, beside a copy of the samples."""
    if sys.platform != "linux":
        pytest.skip("the simulation reads /proc")
    folder = shutil.copytree(ROOT / "sample_data", tmp_path / "work" / "in").parent
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(ROOT / "tests" / "as_windows"), str(ROOT)]),
        "PYTHONIOENCODING": "cp1252",
        "WINDOWS_FOLDER": str(folder),
        "WINDOWS_FAULTS": str(tmp_path / "faults"),
        "TMPDIR": str(folder),
    }

    def run(*arguments, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "cp1252", **options}
        done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, **options)
        done.faults = (tmp_path / "faults").read_text()
        return done

    run.folder = folder
    return run


@pytest.mark.parametrize(
    ("program", "fault"),
    [
        ("import os; held = open('in/socket.csv'); os.replace('in/ringdown.csv', held.name)", "still open"),
        ("import os; held = open('in/socket.csv'); os.rename('in', 'out')", "still open"),
        ("open('aux.csv', 'w')", "no name"),
    ],
)
def test_the_simulation_refuses_what_windows_would(python, program, fault):
    done = python("-c", program)
    assert done.returncode == 1
    assert done.faults.startswith(fault)


def test_the_commands_keep_the_rules_of_windows(python):
    def harmonix(line, status=0, **options):
        done = python("-m", "harmonix", *line.split(), **options)
        assert (done.returncode, done.faults) == (status, ""), done.stderr
        return done.stdout

    for _ in range(2):
        harmonix("synth logs/a.cfg --harmonic 5:9")
        harmonix("batch logs --out results --run meter --jobs 2")
    assert "\\u53d8" in harmonix("meter in/*.cfg --station 变 --out results")
    harmonix("check in/*.cfg --limits en50160-2010-lv", 3)
    harmonix("compact results")
    harmonix("report results")
    assert "3,000" in harmonix("info -", input=(python.folder / "in" / "socket.csv").read_text())


def test_a_pipe_without_a_reader_is_quiet_and_the_results_are_finished(python):
    reading, writing = os.pipe()
    os.close(reading)
    arguments = ["meter", "in/feeder.cfg", "--format", "csv", "--out", "results"]
    done = python("-m", "harmonix", *arguments, stdout=writing)
    os.close(writing)
    assert (done.returncode, "error" in done.stderr.lower()) == (0, False)
    assert len(pd.read_parquet(python.folder / "results" / "intervals"))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("analyze V*.csv --channel V*", "analyze V1.csv V2.csv --channel V*"),
        ("analyze --quiet V?.csv --channel=V*", "analyze --quiet V1.csv V2.csv --channel=V*"),
        ("analyze V[1].csv V[2].csv [old]/*.csv", "analyze V1.csv V2.csv [old]/a.csv"),
        ("analyze none*.csv - c$/%HOME%/$HOME", "analyze none*.csv - c$/%HOME%/$HOME"),
        ("meter ~/a.csv --out ~/results", "meter /home/user/a.csv --out /home/user/results"),
        ("batch *.csv --exclude V*", "batch *.csv --exclude V*"),
        ("--help", "--help"),
        ("", ""),
    ],
)
def test_wildcards_are_expanded_in_file_names_only(given, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", "/home/user")
    Path("[old]").mkdir()
    for name in ("V2.csv", "V1.csv", "[old]/a.csv"):
        Path(name).touch()
    assert expand_arguments(app, given.split()) == expected.split()


@pytest.mark.parametrize("is_old", [False, True])
def test_an_old_console_gets_no_codes_for_colours(is_old, monkeypatch, capsys):
    from rich.text import Text

    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: is_old)
    monkeypatch.setattr("rich.console.Console.is_terminal", True)
    monkeypatch.setenv("TERM", "xterm")
    terminal.show([Text("fail", style="bold red")])
    assert (capsys.readouterr().out == "fail\n") is is_old


@pytest.mark.parametrize(
    ("path", "word"),
    [(r"D:\results", r"D:\results"), (r"D:\R&D 1", r'"D:\R&D 1"'), ("D:\\a b\\", r'"D:\a b\\"')],
)
def test_a_path_is_quoted_for_cmd(path, word, monkeypatch):
    monkeypatch.setattr(command_line, "IS_WINDOWS", True)
    assert terminal.shell_word(path) == word


def test_synth_changes_nothing_while_a_spreadsheet_holds_its_file(cli, tmp_path, monkeypatch):
    held, replace = tmp_path / "a.csv", Path.replace

    def replace_unless_held(source, target):
        if held in (source, target):
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    cli("synth", held)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(Path, "replace", replace_unless_held)
    result = cli("synth", held, "--harmonic", "5:4")
    assert (result.exit_code, "Close it" in result.stderr) == (1, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_limits_in_a_config_file_may_be_a_path_with_backslashes(cli, tmp_path):
    (tmp_path / "site.toml").write_text(r"limits = 'rules\site'")
    result = cli("check", ROOT / "sample_data" / "feeder.cfg", "--config", tmp_path / "site.toml")
    assert result.exit_code == 2
    assert str(tmp_path / "rules") in result.stderr
