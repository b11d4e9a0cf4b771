import itertools
import math
import operator
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial

import pytest

from harmonix import parallel
from harmonix.errors import HarmonixError, SettingsError, WorkerDiedError
from harmonix.parallel import WorkerPool, ordered_map, ordered_thread_map, shared_workers
from harmonix.settings import check_positive, named_as_flags


def pids(count, jobs):
    return list(ordered_map(operator.call, [os.getpid] * count, jobs))


@pytest.mark.parametrize("jobs", [1, 2, None])
def test_results_keep_their_order(jobs):
    slow_first = [partial(time.sleep, 0.1), *(partial(pow, number, 2) for number in range(30))]
    assert list(ordered_map(operator.call, slow_first, jobs)) == [None, *(n * n for n in range(30))]
    assert list(ordered_map(abs, [], jobs)) == []


def test_takes_only_a_few_items_ahead():
    endless = itertools.count()
    results = ordered_map(abs, endless, 2)
    assert next(results) == 0
    results.close()
    assert next(endless) <= 8


def test_workers_start_only_once_the_work_has_proved_long(monkeypatch):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)
    assert set(pids(20, None)) == {os.getpid()}
    monkeypatch.setattr(parallel, "_WORTH_WORKERS_S", 1e-9)
    seen = pids(20, None)
    assert seen[0] == os.getpid() != seen[-1]


def test_shared_workers_are_reused_and_then_ended():
    with shared_workers():
        workers = set(pids(12, 2)) | set(pids(12, 2))
    assert len(workers) <= 2
    for pid in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


@pytest.mark.parametrize("jobs", [1, 2])
def test_blas_has_one_thread(jobs, monkeypatch):
    import numpy  # noqa: F401
    from threadpoolctl import threadpool_limits

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    probe = (
        "__import__('numpy') and [p['num_threads'] for p in __import__('threadpoolctl').threadpool_info()]"
    )
    with threadpool_limits(2):
        counts = list(ordered_map(eval, [probe] * 2, jobs))
    assert {count for each in counts for count in each} == {1}


def test_an_error_reaches_the_caller_in_its_turn():
    results = ordered_map(math.sqrt, [4, -1, 9], 2)
    assert next(results) == 2
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        next(results)


def test_a_dead_worker_is_explained():
    with pytest.raises(HarmonixError, match=r"killed by signal 9.*`jobs`") as raised:
        list(ordered_map(signal.raise_signal, [9, 9], 2))
    assert raised.value.code == "worker_died"


def test_printing_in_a_worker_does_not_spoil_its_answers(capfd):
    assert list(ordered_map(partial(print, flush=True), "ab", 2)) == [None, None]
    assert capfd.readouterr().out == ""


def test_refuses_no_jobs():
    with pytest.raises(SettingsError, match="`jobs` 0"):
        ordered_map(abs, [1], 0)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_busy_workers_end_with_their_parent(stop):
    program = """
import signal
from harmonix.parallel import ordered_map
signal.signal(signal.SIGINT, signal.default_int_handler)
list(ordered_map(exec, ["import os, time; os.write(2, b'busy\\\\n'); time.sleep(600)"] * 4, 2))
"""
    with subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE) as parent:
        assert [parent.stderr.readline() for _ in range(2)] == [b"busy\n"] * 2
        parent.send_signal(stop)
        # The workers hold the same pipe, so it closes only when they are gone too.
        said = parent.communicate(timeout=60)[1]
    assert parent.returncode == -stop
    assert said.endswith(b"KeyboardInterrupt\n") if stop == signal.SIGINT else said == b""


def test_a_script_with_no_main_guard_runs_once_and_nothing_comes_from_the_working_directory(tmp_path):
    (tmp_path / "uploads").mkdir()
    (tmp_path / "uploads" / "pickle.py").write_text("print('imported')")
    (tmp_path / "script.py").write_text(
        "import multiprocessing, os\n"
        "from harmonix.parallel import ordered_map\n"
        "before = dict(os.environ)\n"
        "print(list(ordered_map(abs, [-1, -2], 2)), os.environ == before, __spec__)\n"
        "multiprocessing.set_start_method('spawn')\n"
    )
    command = [sys.executable, tmp_path / "script.py"]
    ran = subprocess.run(command, cwd=tmp_path / "uploads", capture_output=True, text=True, timeout=60)
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, "[1, 2] True None\n", "")


def test_a_worker_whose_parent_is_killed_while_starting_it_says_nothing():
    program = """
import multiprocessing.util as util, os
from harmonix.parallel import ordered_map
start = util.spawnv_passfds
def start_and_die(path, arguments, handles):
    pid = start(path, arguments, handles)
    return os._exit(9) if "--multiprocessing-fork" in arguments else pid
util.spawnv_passfds = start_and_die
list(ordered_map(abs, [1, 2], 2))
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
    assert (ran.returncode, ran.stderr) == (9, b"")


def test_a_signal_that_another_thread_takes_still_ends_the_wait():
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    timer = threading.Timer(0.2, lambda: signal.pthread_kill(threading.get_ident(), signal.SIGUSR1))
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            list(ordered_map(time.sleep, [600, 600], 2))
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_workers_start_though_the_working_directory_has_gone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    assert list(ordered_map(abs, [-1, -2], 2)) == [1, 2]


def test_a_dead_worker_fails_only_its_own_task():
    with closing(WorkerPool(2)) as pool:
        slow, doomed = pool.submit(time.sleep, 0.5), pool.submit(os._exit, 7)
        with pytest.raises(WorkerDiedError, match="status 7"):
            doomed.result()
        assert (pool.submit(abs, -1).result(), slow.result()) == (1, None)


def test_a_worker_that_dies_in_mid_answer_hangs_nothing():
    half_an_answer = (
        "import gc, os; from multiprocessing.queues import SimpleQueue\n"
        "queue = [each for each in gc.get_objects() if isinstance(each, SimpleQueue)][0]\n"
        "os.write(queue._writer.fileno(), (1000).to_bytes(4, 'big') + b'x'); os._exit(1)"
    )
    with closing(WorkerPool(1)) as pool, pytest.raises(WorkerDiedError):
        pool.submit(eval, f"exec({half_an_answer!r}, {{}})").result(timeout=60)


def test_a_worker_leaves_ctrl_c_to_its_parent_and_may_have_workers_of_its_own():
    # It is a daemon, as a Dask worker under its nanny is.
    nested = "list(__import__('harmonix.parallel').parallel.ordered_map(abs, [-1, -2], 2))"
    with closing(WorkerPool(1)) as pool:
        assert pool.submit(signal.raise_signal, signal.SIGINT).result() is None
        assert pool.submit(eval, nested).result() == [1, 2]


def test_a_worker_leaves_a_piped_standard_input_alone():
    # On Windows, a thread that waits on it would make the first import of numpy hang.
    program = """
import sys
from harmonix.parallel import ordered_map
probe = "__import__('numpy') and [f.f_code.co_name for f in __import__('sys')._current_frames().values()]"
for doing in ordered_map(eval, [probe] * 2, 2):
    assert set(doing) <= {"<module>", "<listcomp>", "select"} and "select" in doing, doing
print(sys.stdin.read())
"""
    ran = subprocess.run([sys.executable, "-c", program], input=b"kept", capture_output=True, timeout=60)
    assert (ran.stdout, ran.stderr) == (b"kept\n", b"")


def test_a_workers_command_line_survives_the_quoting_of_windows():
    from multiprocessing import spawn

    from harmonix import spawning

    with spawning._fit_for_spawning():
        words = spawn.get_command_line(parent_pid=1, pipe_handle=2)
    assert any("SIG_IGN" in str(word) for word in words)
    assert not any('"' in str(word) for word in words)


@pytest.mark.parametrize("ordered", [ordered_map, ordered_thread_map])
def test_workers_name_settings_as_their_caller_does(ordered):
    with named_as_flags(), pytest.raises(SettingsError, match="--rate"):
        list(ordered(partial(check_positive, "rate", unit="hertz"), [-1, -1], 2))


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_keep_the_order_and_take_few_items_ahead(threads):
    endless = itertools.count()
    with closing(ordered_thread_map(lambda n: time.sleep(0.01 * (n == 0)) or n, endless, threads)) as results:
        assert list(itertools.islice(results, 5)) == [0, 1, 2, 3, 4]
    assert next(endless) <= 5 + threads
