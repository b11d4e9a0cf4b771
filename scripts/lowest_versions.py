"""The steps of `make check-lowest`, in a scratch folder that holds pyproject.toml and sample_data/.

`pins` prints each library at its lowest allowed version. `run` runs each command once, and checks a result.
"""

import errno
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest import mock

# A command line, its exit status, and something that it must print.
RUNS = [
    ("synth logs/a.parquet --harmonic 5:4 --noise 0.1 --start-time 2025-01-06T00:00", 0, ""),
    ("synth logs/b.csv --harmonic 5:4 --noise 0.1 --start-time 2025-01-06T01:00", 0, ""),
    ("info sample_data/socket.csv", 0, "3,000"),
    ("analyze logs/a.parquet --out results --format csv", 0, ",harmonic,5,"),
    ("analyze sample_data/feeder.cfg --out results", 0, "THD"),
    ("diagnose sample_data/drive.cfg --out results", 0, "189.6 Hz"),
    ("track sample_data/socket.csv --out results", 0, "Hz"),
    ("modes sample_data/ringdown.csv --min-damping 5 --out results", 3, "Hz"),
    ("meter logs/b.csv --timezone Europe/Berlin --out results", 0, "THD"),
    ("check sample_data/feeder.cfg --limits en50160-2010-lv --out results", 3, ""),
    ("batch logs --out results --run meter", 0, ""),
    ("compact results", 0, ""),
    ("compact results", 0, "Merged"),
    ("export results --table components", 0, ",harmonic,5,"),
    ("report results", 0, "report.html"),
]


def print_pins() -> None:
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
        print(requirement.replace(">=", "=="))


def run(line: str, status: int = 0, expected: str = "") -> None:
    command = [sys.executable, "-m", "harmonix", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode != status or expected not in done.stdout or "Warning" in done.stderr:
        sys.exit(f"harmonix {line}: status {done.returncode}\n{done.stdout[:2000]}{done.stderr}")


def run_all() -> None:
    from click.testing import CliRunner
    from distributed import LocalCluster

    from harmonix.cli.app import COMMANDS, app

    if missing := set(COMMANDS) - {line.split()[0] for line, _, _ in RUNS}:
        sys.exit(f"add a line to RUNS for {', '.join(sorted(missing))}")
    for line, status, expected in RUNS:
        run(line, status, expected)
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        run(f"batch logs --out by_cluster --run meter --scheduler {cluster.scheduler_address}")
    with mock.patch("fcntl.flock", side_effect=OSError(errno.ENOLCK, "No locks available")):
        result = CliRunner().invoke(app, ["batch", "logs", "--out", "results", "--run", "meter"])
    if result.exit_code != 1 or "No locks available" not in result.stderr:
        sys.exit(f"a lock that failed was not reported: status {result.exit_code}\n{result.stderr}")


if __name__ == "__main__":
    {"pins": print_pins, "run": run_all}[sys.argv[1]]()
