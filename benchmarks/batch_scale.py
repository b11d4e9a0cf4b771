"""`batch` over 1,000 and 10,000 inputs: a first run, a rerun with nothing changed, and peak memory.

The inputs are as small as a useful record gets (one channel, 0.4 s), which makes the rerun's share largest.
Give other counts as arguments.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from common import HARMONIX, command_cost, print_table

SCENE = "--duration 0.4 --rate 6400 --harmonic 5:4 --harmonic 7:2 --noise 0.1"
INPUTS_IN_FOLDER = 500


def make_inputs(scratch, count):
    model = scratch / "model.cfg"
    subprocess.run([*HARMONIX, "synth", model, *SCENE.split(), "-q"], check=True)
    for index in range(count):
        folder = scratch / "in" / f"station{index // INPUTS_IN_FOLDER}"
        folder.mkdir(parents=True, exist_ok=True)
        for suffix in (".cfg", ".dat"):
            shutil.copy(model.with_suffix(suffix), folder / f"record{index}{suffix}")
    return scratch / "in"


def first_run(command):
    """Wall time, and the peak memory of the main process and of its largest worker, from Linux's /proc."""
    peaks_mb = {}
    began = time.perf_counter()
    with subprocess.Popen(list(map(str, command))) as process:
        while process.poll() is None:
            with suppress(OSError, IndexError):
                lists = Path(f"/proc/{process.pid}/task").glob("*/children")
                for pid in [process.pid, *(int(pid) for each in lists for pid in each.read_text().split())]:
                    status = Path(f"/proc/{pid}/status").read_text()
                    peaks_mb[pid] = int(status.split("VmHWM:")[1].split()[0]) / 1024
            time.sleep(0.2)
    if process.returncode:
        raise RuntimeError(f"{command} ended with status {process.returncode}")
    return (
        time.perf_counter() - began,
        peaks_mb.pop(process.pid),
        max(peaks_mb.values(), default=float("nan")),
    )


def measure(count):
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        command = [*HARMONIX, "batch", make_inputs(Path(scratch), count), "--out", out, "--quiet"]
        wall_s, main_mb, worker_mb = first_run(command)
        assert len(list(out.glob("windows/record*"))) == count
        rerun = command_cost(command, repeats=3)
    share_pct = 100 * rerun.wall_s / wall_s
    return [
        f"{count:,}",
        wall_s,
        rerun.wall_s,
        share_pct,
        main_mb,
        worker_mb,
        rerun.peak_mb,
        os.getloadavg()[1],
    ]


if __name__ == "__main__":
    header = ["Inputs", "First run, s", "Rerun, s", "Rerun, %", "Main, MB", "Worker, MB", "Rerun, MB", "Load"]
    print_table(header, [measure(count) for count in map(int, sys.argv[1:] or [1000, 10_000])])
