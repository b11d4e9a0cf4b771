"""Random histories of a site, held against a model of what its results folder should hold.

A run that is to be killed is forked from this process, whose code is warm, and ends by a real SIGKILL.
"""

import os
import signal
import sys
import time
import traceback
from collections import Counter, defaultdict
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from harmonix.analyses import base
from harmonix.batch.run import run_batch
from harmonix.batch.settings import Site
from harmonix.results import compaction
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter
from tests.batch.site import HereWorkers, write_pair

NAMES = [f"r{number}.cfg" for number in range(4)]
AIMS = ("anywhere", "swap", "compaction")
# The functions of harmonix.results within which each aim lies.
_WITHIN = {"swap": {"swap"}, "compaction": {"_merge", "release"}}
_ORDERS = 50


class History(ExitStack):
    """A recording is known by its name and start, and holds (volts, windows)."""

    def __init__(self, root, chance):
        super().__init__()
        self.incoming, self.out, self.chance = root / "in", root / "out", chance
        self.incoming.mkdir(parents=True)
        self.present, self.stored, self.ids = {}, {}, {}
        self.kills = Counter()
        self._minutes, self._times_s = count(), count(1_700_000_000)
        self._run_s = 0.1
        self.enter_context(mock.patch.dict(base.REVISIONS))
        self.enter_context(mock.patch.object(compaction, "MANY_RECORDINGS", 2))
        self.run()

    def change(self):
        """Let one thing happen at the site."""
        name, volts = self.chance.choice(NAMES), self.chance.randrange(210, 250)
        what = self.chance.choice(["grow", "correct", "archive", "reuse", "reuse", "upgrade"])
        if name not in self.present or what == "reuse":
            self._write(name, (self.chance.randint(1, 3), next(self._minutes)), (volts, 1))
            return
        start, (old_volts, windows) = self.present[name]
        if what == "archive":
            del self.present[name]
            (self.incoming / name).unlink()
            (self.incoming / name).with_suffix(".dat").unlink()
        elif what == "upgrade":
            base.REVISIONS["meter"] += 1
        else:
            self._write(name, start, (old_volts, windows + 1) if what == "grow" else (volts, windows))

    def run(self):
        began = time.monotonic()
        self._batch()
        self._run_s = (self._run_s + time.monotonic() - began) / 2
        self.stored = self._wanted()
        self._assert_whole()
        revisions = {x["recording"]: x["revision"] for x in ResultsFolder(self.out).entries("meter")}
        assert all(
            revisions[self.ids[x, at]] == base.REVISIONS["meter"] for x, (at, _) in self.present.items()
        )

    def compact(self):
        self._compact()
        self._assert_whole()

    def kill(self, aim):
        """Begin some work, and kill it if it gets as far as the aim."""
        is_batch = aim != "compaction" or self.chance.random() < 0.4
        fatal = int(self.chance.expovariate(1 / 12))
        if not (child := os.fork()):
            try:
                _die_at(aim, fatal)
                self._batch() if is_batch else self._compact()
                os._exit(0)
            except BaseException:
                traceback.print_exc()
                os._exit(1)
        if aim == "anywhere":
            time.sleep(self.chance.uniform(0, self._run_s))
            os.kill(child, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        self.kills[aim] += bool(status)
        wanted = self._wanted() if is_batch else self.stored
        # Before any writer has come by, each table has each recording once, as it was or as it is now.
        for table in ("intervals", "harmonics"):
            seen = self._seen(table)
            assert self.stored.keys() <= seen.keys() <= wanted.keys()
            assert all(seen[key] in (self.stored.get(key), wanted[key]) for key in seen)
        with ResultsWriter(self.out, []):
            self.stored = self._seen("intervals")
        assert seen.keys() <= self.stored.keys() <= wanted.keys()
        assert all(self.stored[key] in (seen.get(key), wanted[key]) for key in self.stored)
        self._assert_whole()

    def _write(self, name, start, content):
        path = self.incoming / name
        write_pair(path, content[0], day=start[0], minute=start[1], seconds=0.2 * content[1])
        for each in (path, path.with_suffix(".dat")):
            os.utime(each, (next(self._times_s),) * 2)
        self.present[name] = start, content

    def _wanted(self):
        return self.stored | {(name, start): content for name, (start, content) in self.present.items()}

    def _batch(self):
        site = Site([str(self.incoming)], given=lambda name: _OPTIONS.get(name, {}))
        listener = mock.Mock()
        run_batch(site, self.out, lambda: HereWorkers(1, []), listener)
        assert not listener.notice.called, listener.notice.call_args
        assert not [each for each in listener.note.call_args_list if each.args[0] == "damaged"]

    def _compact(self):
        with ResultsWriter(self.out, []) as writer:
            assert not compaction.compact(writer).damage

    def _seen(self, table):
        """By harmonix's own reader. A recording's id never changes."""
        figure = "fundamental_rms" if table == "intervals" else "subgroup_rms"
        found = defaultdict(list)
        for rows in ResultsFolder(self.out).rows(table, columns=["source", "recording", "time", figure]):
            for recording in set(rows["recording"]):
                own = rows.take(rows["recording"] == recording)
                start = own["time"][0].item()
                key = Path(own["source"][0]).name, (start.day, start.minute)
                assert self.ids.setdefault(key, recording) == recording
                found[key] += own[figure].tolist()
        each = 1 if table == "intervals" else _ORDERS
        return {key: (round(np.nanmax(own)), len(own) / each) for key, own in found.items()}

    def _assert_whole(self):
        assert self._seen("intervals") == self._seen("harmonics") == self.stored
        windows = {self.ids[key]: content[1] for key, content in self.stored.items()}
        entries = list(ResultsFolder(self.out).entries("meter"))
        assert sorted((x["recording"], x["rows"]["intervals"]) for x in entries) == sorted(windows.items())
        for table, expected in (("intervals", windows), ("files", dict.fromkeys(windows, 1))):
            assert Counter(pd.read_parquet(self.out / table, columns=["recording"]).recording) == expected


_OPTIONS = {"batch": {"run": (("meter",),)}, "meter": {"interval": ("200ms",)}}


def _die_at(aim, fatal):
    """Just before one of the calls that change the disk."""
    turns = count()

    def mortal(change):
        def call(*arguments, **options):
            callers = {frame.f_code.co_name for frame, _ in traceback.walk_stack(sys._getframe())}
            if callers & _WITHIN.get(aim, set()) and next(turns) == fatal:
                os.kill(os.getpid(), signal.SIGKILL)
            return change(*arguments, **options)

        return call

    for name in ("replace", "rename", "unlink", "rmdir", "fsync"):
        setattr(os, name, mortal(getattr(os, name)))
