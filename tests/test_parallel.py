import itertools
import math
import operator
import os
import signal
import subprocess
import sys
import time
from functools import partial

import pytest

from harmonix import parallel
from harmonix.errors import HarmonixError, SettingsError
from harmonix.parallel import ordered_map, shared_workers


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
    with pytest.raises(HarmonixError, match=r"killed by signal 9.*--jobs"):
        list(ordered_map(signal.raise_signal, [9, 9], 2))


def test_printing_in_a_worker_does_not_spoil_its_answers():
    assert list(ordered_map(partial(print, flush=True), "ab", 2)) == [None, None]


def test_refuses_no_jobs():
    with pytest.raises(SettingsError, match="--jobs 0"):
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
        parent.communicate(timeout=60)
    assert parent.returncode == -stop
