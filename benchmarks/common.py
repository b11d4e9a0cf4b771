"""What the benchmark scripts share. Import it first: it holds numpy's BLAS to one thread.

Run a benchmark from the top of the checkout as `python benchmarks/NAME.py`.
"""

import os
import resource
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from harmonix.threads import ONE_BLAS_THREAD

# The scenes are those of the tests.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

if "numpy" in sys.modules and os.environ.get("OPENBLAS_NUM_THREADS") != "1":
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
os.environ.update(ONE_BLAS_THREAD)

HARMONIX = [sys.executable, "-m", "harmonix"]

# A child starts with its parent's peak memory, so a small go-between launches and measures it.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(status, used.ru_utime + used.ru_stime, time.perf_counter() - began, used.ru_maxrss)
"""


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    wall_s: float
    peak_mb: float


def median_cpu_s(work, repeats=5, warm_up=True):
    """Median CPU seconds of calling `work()` in this process."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return statistics.median(times)


def children_cpu_s():
    """CPU seconds that this process's finished children have used so far."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def command_cost(command, repeats=1, statuses=(0,)):
    """Median CPU time (workers included), wall time and peak memory of a command."""
    runs = []
    for _ in range(repeats):
        launch = [sys.executable, "-c", _MEASURE, *map(str, command)]
        done = subprocess.run(launch, capture_output=True, text=True, check=True)
        status, cpu_s, wall_s, peak = map(float, done.stdout.split())
        if status not in statuses:
            raise RuntimeError(f"{command} ended with status {status:.0f}: {done.stderr}")
        runs.append((cpu_s, wall_s, peak / (2**20 if sys.platform == "darwin" else 2**10)))
    return Cost(*map(statistics.median, zip(*runs, strict=True)))


def print_table(header, rows):
    """Print a Markdown table, with floats to three significant digits."""
    print("| " + " | ".join(header) + " |")
    print("|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |")
    print(flush=True)


def _cell(value):
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
