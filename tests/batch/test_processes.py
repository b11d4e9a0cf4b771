"""Batches as real processes: killed, overlapping, short of room, and on a Dask cluster on loopback."""

import json
import os
import pty
import random
import resource
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from scipy.io import wavfile

from harmonix.batch import task
from harmonix.results.reading import ResultsFolder
from tests.batch.site import RATE_HZ, assert_same_tables, tables, wave, write_csv, write_pair

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds workers through /proc")

GOOD_INPUTS = 24
PATIENCE_S = 120


@contextmanager
def running(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, **options}
    with subprocess.Popen([sys.executable, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def batch(incoming, out, *more, **options):
    return running("-m", "harmonix", "batch", incoming, "--out", out, "--quiet", *more, **options)


def ended(process):
    # Workers share the pipe, so this also shows that none is left behind.
    said = process.communicate(timeout=PATIENCE_S)[0]
    return process.returncode, said


def finish(*arguments, **options):
    with batch(*arguments, **options) as process:
        return ended(process)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return result


def inputs_stored(out):
    return len(list(out.glob("files/[!0]*.parquet")))


def children(pid):
    """Its workers, without the process with which Python tracks their semaphores."""
    found = []
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(status.read_text().rpartition(")")[2].split()[1]) == pid:
                found.append(status.parent)
    return [int(each.name) for each in found if is_worker(each)]


def is_worker(process):
    with suppress(OSError):
        return b"spawn_main" in (process / "cmdline").read_bytes()
    return False


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """A folder with one bad file, and what one undisturbed job makes of it."""
    root = tmp_path_factory.mktemp("clean")
    for index in range(GOOD_INPUTS // 2):
        write_csv(root / "in" / f"a{index}.csv", 100 + index, fifth_pct=3)
        write_pair(root / "in" / f"b{index}.cfg", 200 + index, day=1 + index)
    # The largest, so that its failure is recorded first, long before a run could report it.
    (root / "in" / "bad.csv").write_text("no numbers\n" * 5000)
    status, said = finish(root / "in", root / "out", "--jobs", 1)
    assert (status, said.count("\n"), "bad.csv" in said) == (1, 1, True)
    made = tables(root / "out")
    assert made["windows"].source.nunique() == made["intervals"].source.nunique() == GOOD_INPUTS
    return SimpleNamespace(incoming=root / "in", out=root / "out", said=said, tables=made)


@pytest.fixture(scope="module")
def long_input(tmp_path_factory):
    """With these settings it takes minutes."""
    root = tmp_path_factory.mktemp("long")
    (root / "slow.toml").write_text("run = 'analyze'\n[analyze]\nwindow = '2s'\nhop = '1ms'")
    return write_csv(root / "in" / "long.csv", seconds=90).parent, ("--config", root / "slow.toml")


def test_an_idle_run_is_silent_changes_no_result_and_loads_nothing_heavy(clean):
    before = {path: path.stat().st_mtime_ns for path in clean.out.glob("[!.]*/*")}
    status, said = finish(clean.incoming, clean.out, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    lines = said.splitlines()
    assert (status, [line for line in lines if not line.startswith("import time:")]) == (0, [])
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert loaded & {"sqlite3", "numba", "pyarrow", "pandas", "scipy", "distributed", "rich"} == {"sqlite3"}
    assert {path: path.stat().st_mtime_ns for path in clean.out.glob("[!.]*/*")} == before


def test_killed_at_random_moments_then_rerun(clean, tmp_path):
    chance = random.Random(7)
    for goal in [0, *sorted(chance.sample(range(1, GOOD_INPUTS - 6), 3))]:
        with batch(clean.incoming, tmp_path, "--jobs", 1) as process:
            goal = max(goal, inputs_stored(tmp_path) + 1) if goal else 0
            wait_until(lambda goal=goal: any(tmp_path.iterdir()) and inputs_stored(tmp_path) >= goal)
            time.sleep(chance.uniform(0, 0.02))
            process.kill()
            assert ended(process)[0] == -signal.SIGKILL
        for name, frame in tables(tmp_path).items():
            whole = clean.tables[name].source.value_counts()
            assert all(whole[source] == rows for source, rows in frame.source.value_counts().items())
    assert finish(clean.incoming, tmp_path, "--jobs", 1) == (1, clean.said)
    assert_same_tables(tmp_path, clean.tables)
    assert finish(clean.incoming, tmp_path) == (0, "")
    assert not (tmp_path / ".harmonix-staging").exists()


def test_two_jobs_with_one_worker_killed_and_a_second_run_turned_away(clean, tmp_path):
    with batch(clean.incoming, tmp_path, "--jobs", 2) as process:
        wait_until(lambda: inputs_stored(tmp_path) >= 3)
        process.send_signal(signal.SIGSTOP)
        workers = children(process.pid)
        assert len(workers) == 2
        os.kill(workers[0], signal.SIGKILL)
        assert finish(clean.incoming, tmp_path) == (4, "")
        process.send_signal(signal.SIGCONT)
        assert ended(process) == (1, clean.said)
    assert_same_tables(tmp_path, clean.tables)


@pytest.mark.usefixtures("clean")
def test_a_write_that_fails_spares_the_others_and_is_made_up_for(tmp_path):
    write_csv(tmp_path / "in" / "small.csv", seconds=0.2)
    # WAV is read in place, and `clean` has compiled the kernels, so only results meet the limit on size.
    wavfile.write(tmp_path / "in" / "large.wav", RATE_HZ, wave(seconds=60).astype("f4"))
    (tmp_path / "site.toml").write_text("run = 'meter'\njobs = 1\n[meter]\ninterval = '200ms'")
    arguments = (tmp_path / "in", tmp_path / "out", "--config", tmp_path / "site.toml")
    limit = (150_000, resource.RLIM_INFINITY)
    status, said = finish(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit))
    assert (status, said.count("\n")) == (1, 1), said
    assert "large.wav: cannot write results" in said
    assert list(tables(tmp_path / "out")["files"].status) == ["failed", "done"]
    assert finish(*arguments) == (0, "")
    assert len(tables(tmp_path / "out")["intervals"]) == 301


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_long_input_and_the_bar_shows_it_moving(stop, long_input, tmp_path):
    incoming, config = long_input
    screen, terminal = pty.openpty()
    command = ["-m", "harmonix", "batch", incoming, "--out", tmp_path, "--jobs", 2, *config]
    options = {"env": os.environ | {"TERM": "xterm"}, "stderr": terminal}
    with running(*command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options) as run:
        os.close(terminal)
        shown = b""
        while b"1 to do" not in shown:
            shown += os.read(screen, 4096)
        (worker,) = wait_until(lambda: children(run.pid))
        if stop == signal.SIGTERM:
            # One file, both cores.
            wait_until(lambda: len(children(worker)) == 2)
        run.send_signal(stop)
        assert ended(run) == (128 + stop, "")
    os.close(screen)
    assert (inputs_stored(tmp_path), (tmp_path / ".harmonix-staging").exists()) == (0, False)


def test_a_dask_cluster_with_one_of_two_workers_killed(clean, tmp_path):
    pytest.importorskip("distributed")
    out, note = tmp_path / "out", tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", note]
    quietly = {"stdout": subprocess.DEVNULL, "cwd": tmp_path}
    with ExitStack() as cluster:
        cluster.enter_context(running("-m", "dask", "scheduler", "--port", 0, *local, **quietly))
        worker = [
            "-m",
            "dask",
            "worker",
            "--no-nanny",
            "--nthreads",
            1,
            "--local-directory",
            tmp_path,
            *local,
        ]
        workers = [cluster.enter_context(running(*worker, **quietly)) for _ in range(2)]
        address = json.loads(wait_until(lambda: note.exists() and note.read_text()))["address"]
        assert address.startswith("tcp://127.0.0.1:")
        with batch(clean.incoming, out, "--scheduler", address) as process:
            victim = wait_until(lambda: inputs_stored(out) >= 3 and [w for w in workers if children(w.pid)])[
                0
            ]
            victim.kill()
            assert inputs_stored(out) < GOOD_INPUTS
            assert ended(process) == (1, clean.said)
    assert_same_tables(out, clean.tables)
    # With nothing to do, a run needs no scheduler.
    assert finish(clean.incoming, out, "--scheduler", address) == (0, "")


def test_a_scheduler_that_does_not_answer_costs_one_line_and_blames_no_input(site, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("harmonix.batch.workers._CONNECT_TIMEOUT_S", 0.2)
    monkeypatch.setattr("harmonix.batch.workers.logging", Mock())
    write_csv(site.incoming / "a.csv")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        status, said = site.said("--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert (status, said.count("\n"), site.statuses()) == (1, 1, {})
    assert "no Dask scheduler answers" in said


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"version": "0.0"}, "Install the same"), ({"workplace": Path("/absent")}, "Mount it")],
)
def test_a_worker_that_does_not_match_stops_the_run_and_blames_no_input(change, cause, site, monkeypatch):
    write_csv(site.incoming / "a.csv")
    perform = task.perform
    monkeypatch.setattr(task, "perform", lambda work: perform(replace(work, **change)))
    status, said = site.said()
    assert (status, cause in said, site.statuses()) == (1, True, {})


def test_every_real_recording_is_done_or_fails_for_its_true_reason(recordings, site):
    site.incoming = recordings
    assert site.said()[0] == 1
    files = site.table("files").set_index("name")
    failed = files[files.status != "done"]
    trends = [name for name in files.index if name.startswith("pmu/")]
    reasons = dict.fromkeys([*trends, "comtrade/sample_2013_float32_single.cff"], "not the waveforms")
    reasons["waveforms/trend_uncompressed.pqd"] = "PQDIF"
    # Only meter runs here, for speed, and these hold less than a cycle.
    for name in ("ghbz_2013_ascii_single.cff", "sample_1999_bin_missing.cfg"):
        reasons[f"comtrade/{name}"] = "too short"
    assert set(failed.index) == set(reasons)
    assert all(reason in failed.error[name] for name, reason in reasons.items())
    held = [each for each in recordings.glob("*/*") if each.suffix.lower() != ".dat"]
    assert len(files) == len(held)
    assert len(list(ResultsFolder(site.out).entries())) == len(held) - len(reasons)
