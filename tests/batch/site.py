"""Small inputs with known content, and ways to look at what a batch made of them."""

import os
import time
from concurrent.futures import Future
from pathlib import Path

import numpy as np
import pandas as pd

from harmonix.batch import task
from harmonix.batch.workers import LocalWorkers

RATE_HZ = 2000
LONG_AGO_S = time.time() - 3600


def wave(volts=230.0, fifth_pct=0.0, seconds=0.4):
    phase = 2 * np.pi * 50 * np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    noise = np.random.default_rng(0).normal(0, 1e-5, len(phase))
    return volts * np.sqrt(2) * (np.cos(phase) + fifth_pct / 100 * np.cos(5 * phase) + noise)


def write_csv(path, volts=230.0, **shape):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = (f"{index / RATE_HZ:.4f},{value:.4f}\n" for index, value in enumerate(wave(volts, **shape)))
    path.write_text("time,Va (V)\n" + "".join(rows))
    return path


def write_pair(path, volts=230.0, day=6, station="North", minute=0, **shape):
    """A COMTRADE record of January 2025; `path` is its .cfg."""
    path.parent.mkdir(parents=True, exist_ok=True)
    values = wave(volts, **shape)
    stamp = f"{day:02}/01/2025,08:{minute:02}:00.000000\n"
    path.write_text(
        f"{station},1,1999\n1,1A,0D\n1,Va,A,,V,0.01,0,0,-99999,99999,1,1,P\n50\n1\n{RATE_HZ},{len(values)}\n"
        f"{stamp}{stamp}ASCII\n1\n"
    )
    rows = (f"{n + 1},{n * 10**6 // RATE_HZ},{round(100 * value)}\n" for n, value in enumerate(values))
    path.with_suffix(".dat").write_text("".join(rows))
    return path


def write_ringdown(path, damping_pct=1.0):
    """A PMU's table: 0.7 Hz dying out around a steady level."""
    path.parent.mkdir(parents=True, exist_ok=True)
    t = np.arange(600) / 30
    omega = 2 * np.pi * 0.7
    values = 100 + np.exp(-damping_pct / 100 * omega * t) * np.cos(omega * t)
    values += np.random.default_rng(0).normal(0, 1e-3, len(t))
    path.write_text("time,P (MW)\n" + "".join(f"{a:.6f},{b:.6f}\n" for a, b in zip(t, values, strict=True)))
    return path


def age(*paths):
    for path in paths:
        os.utime(path, (LONG_AGO_S, LONG_AGO_S))


def tables(folder):
    """Every table, as pandas reads it."""
    names = sorted(each.parent.name for each in Path(folder).glob("*/0-columns.parquet"))
    return {name: pd.read_parquet(Path(folder) / name) for name in names}


def assert_same_tables(folder, expected):
    got = tables(folder)
    assert list(got) == list(expected)
    for name, frame in expected.items():
        pd.testing.assert_frame_equal(got[name], frame, check_exact=True, obj=name)


class HereWorkers(LocalWorkers):
    """Work is done in this process, which is quick and lets a test step in."""

    def __init__(self, jobs, tasks):
        super().__init__(jobs)
        self.tasks = tasks

    def submit(self, work):
        self.tasks.append(work)
        future = Future()
        try:
            future.set_result(task.perform(work))
        except Exception as error:
            future.set_exception(error)
        return future


class Site:
    def __init__(self, root, cli):
        self.root, self.cli = root, cli
        self.incoming, self.out = root / "in", root / "out"
        self.incoming.mkdir()
        self.tasks = []

    def run(self, *more, paths=None, analyses="meter", quiet=True):
        self.tasks.clear()
        arguments = [*(paths or [self.incoming]), "--out", self.out, *more, *["--quiet"] * quiet]
        return self.cli("batch", *arguments, *["--run", analyses] * bool(analyses))

    def said(self, *more, **options):
        """A run's exit status, and all that cron would mail."""
        result = self.run(*more, **options)
        return result.exit_code, result.stdout + result.stderr

    def config(self, text):
        (self.root / "site.toml").write_text(text)
        return "--config", self.root / "site.toml"

    def table(self, name):
        frame = pd.read_parquet(self.out / name)
        return frame.assign(name=[os.path.relpath(each, self.incoming) for each in frame.source.fillna(".")])

    def statuses(self):
        files = self.table("files")
        assert files.name.is_unique
        return dict(zip(files.name, files.status, strict=True))

    def volts(self):
        """Each input's RMS. Doubled rows fail it."""
        rows = self.table("intervals").query("start_s < 0.1")
        assert rows.name.is_unique
        return dict(zip(rows.name, rows.fundamental_rms.round(), strict=True))

    def recordings(self):
        """The RMS of each recording under each name, sorted. Doubled rows fail it."""
        rows = self.table("intervals").query("start_s < 0.1")
        assert rows.recording.is_unique
        return {name: sorted(own.fundamental_rms.round()) for name, own in rows.groupby("name")}

    def worked(self):
        """The analyses of each input that the last run gave to a worker."""
        return {Path(each.source).name: [step.analysis for step in each.steps] for each in self.tasks}
