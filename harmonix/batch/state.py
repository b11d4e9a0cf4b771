"""Putting what became of an input into the results folder and the ledger, so that the two always agree."""

from __future__ import annotations

import os
import time
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from harmonix.batch import ANALYSES
from harmonix.batch.ledger import Ledger, Notice
from harmonix.batch.records import TRANSIENT_FAILURES, AnalysisOutcome, Record, fails_anew, new_alarms
from harmonix.batch.task import Answer
from harmonix.errors import ResultsError
from harmonix.readers.discovery import Found
from harmonix.results import layout
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter, StagedInput
from harmonix.tables import SCHEMAS

FILES_TABLE = "files"
_CLOCK_TICK_NS = 2 * 10**9


class FolderState:
    def __init__(self, writer: ResultsWriter, ledger: Ledger) -> None:
        self._writer, self._ledger = writer, ledger
        self._folder = ResultsFolder(writer.path)
        self._root = os.fspath(writer.path)
        self._times_at_start = self._folder_times()
        # Unless something else has changed the folder, an idle run need not look at each input's results.
        ledger.check_seal(repr(self._times_at_start))

    def close(self) -> None:
        for name, time_ns in self._folder_times().items():
            if time_ns != self._times_at_start.get(name):
                # Set back, so that a change within the same tick of the file system's clock still shows.
                with suppress(OSError):
                    os.utime(self._writer.path / name, ns=(time_ns, time_ns - _CLOCK_TICK_NS))
        self._ledger.seal(repr(self._folder_times()))

    def intact_analyses(self, record: Record) -> set[str]:
        """Those whose stored results are still the batch's own: not deleted, nor replaced by a command."""
        key = layout.input_key(record.source)
        return {
            name
            for name, outcome in record.outcomes.items()
            if self._is_own_entry(f"{self._root}/{layout.ENTRIES}/{key}.{name}.json", outcome)
            and all(
                os.access(f"{self._root}/{table}/{key}.parquet", os.F_OK)
                for table in (*outcome.tables, FILES_TABLE)
            )
        }

    def settle(self, found: Found, answer: Answer) -> tuple[Record, list[Notice]]:
        """Commit a worker's answer. Return the input's record, and what is new in it for a person."""
        before = self._ledger.get(found.source)
        record = _merged(found, answer, before)
        notices = [
            Notice("alarm", f"{record.source}: {text}", record.source) for text in new_alarms(record, before)
        ]
        if fails_anew(record, before):
            notices.append(Notice("error", record.error, record.source))
        stale = self._stale_tables(record, answer)
        if answer.stages or stale or before is None or not _same_row(record, before):
            if "meter" in stale or ("meter" in answer.outcomes and "meter" in record.analyses()):
                self._ledger.set_judged(None)
            self._ledger.put(replace(record, settled=False), notices, is_open=True)
            self._commit(record, answer.stages, stale)
            for name in answer.outcomes.keys() & record.analyses():
                record.outcomes[name].entry_stamp = _time_and_checksum(self._entry_path(record.source, name))
        self._ledger.put(record, notices, is_open=record.may_recover)
        return record, notices

    def hold(self, source: str, reason: str) -> None:
        """Mark an input as pending. Its earlier rows stay until it can be read."""
        before = self._ledger.get(source) or Record(source=source)
        if before.pending != reason or not before.settled:
            record = replace(before, pending=reason)
            self._ledger.put(replace(record, settled=False), is_open=True)
            self._commit(record, [], {})
            self._ledger.put(record, is_open=True)

    def remove(self, record: Record) -> None:
        """Take away every trace of something that turned out to be no input of its own."""
        stored = self._stored_tables(record.source, lambda *_: True)
        if "meter" in stored:
            self._ledger.set_judged(None)
        self._ledger.put(replace(record, settled=False), is_open=True)
        self._commit(record, [], stored, with_row=False)
        self._ledger.forget(record.source)

    def close_archived(self, record: Record) -> None:
        """An unfinished input has gone, so no later run can finish it."""
        stored = self._stored_tables(record.source, lambda *_: True)
        lasting = any(each.state not in TRANSIENT_FAILURES for each in record.outcomes.values())
        if not stored and not lasting and (record.pending or not record.files or not record.outcomes):
            self.remove(record)
            return
        if record.pending:
            record = replace(record, pending="it changed, and was removed before it could be read again")
            self._commit(record, [], {})
        self._ledger.put(record, is_open=False)

    def _folder_times(self) -> dict[str, int]:
        times = {}
        for name in (layout.ENTRIES, *SCHEMAS):
            with suppress(OSError):
                times[name] = (self._writer.path / name).stat().st_mtime_ns
        return times

    def _stale_tables(self, record: Record, answer: Answer) -> dict[str, list[str]]:
        """By analysis, the tables whose rows would pose as current."""
        # An input that cannot be seen may be unchanged, and a full disk is no reason to lose anything.
        if not record.files or any(each.state == "unwritten" for each in answer.outcomes.values()):
            return {}

        def is_stale(name: str, files: object) -> bool:
            state = answer.outcomes[name].state if name in answer.outcomes else None
            return state != "done" and (files != record.files or state in ("refused", "unsuited"))

        return self._stored_tables(record.source, is_stale)

    def _stored_tables(self, source: str, wanted: Callable[[str, object], bool]) -> dict[str, list[str]]:
        stored = {}
        for name in ANALYSES:
            # A damaged entry is replaced with its rows, and must not stand in the way of that.
            with suppress(ResultsError):
                if (entry := self._folder.entry(source, name)) and wanted(name, entry["files"]):
                    stored[name] = [table for table in entry["rows"] if table in SCHEMAS]
        return stored

    def _commit(
        self, record: Record, stages: Iterable[str], stale: dict[str, list[str]], *, with_row: bool = True
    ) -> None:
        # Tables are emptied, not deleted, because a reader may have listed their files already.
        tables = [FILES_TABLE, *(table for each in stale.values() for table in each)]
        with StagedInput(self._writer.path, record.source, tables) as staged:
            if with_row:
                staged.add(record.row())
            for name in stale:
                staged.withdraw(name)
            own = staged.finish()
        self._writer.commit(own, *stages)

    def _entry_path(self, source: str, analysis: str) -> str:
        return f"{self._root}/{layout.ENTRIES}/{layout.entry_name(source, analysis)}"

    def _is_own_entry(self, path: str, outcome: AnalysisOutcome) -> bool:
        if outcome.entry_stamp is None:
            return False
        mtime_ns, checksum = outcome.entry_stamp
        with suppress(OSError):
            if os.stat(path).st_mtime_ns == mtime_ns:  # noqa: PTH116 - pathlib is slow
                return True
        # A copy of the folder has other times, and the same content.
        current = _time_and_checksum(path)
        return current is not None and current[1] == checksum


def _merged(found: Found, answer: Answer, before: Record | None) -> Record:
    """The new outcomes, with those earlier ones that are still true."""
    unchanged = before is not None and (before.files == found.files or not found.files)
    earlier = before if before is not None and unchanged else Record(source=found.source)
    for name, outcome in answer.outcomes.items():
        if outcome.state in TRANSIENT_FAILURES and name in earlier.outcomes:
            # Or a hiccup would make old alarms new.
            outcome.alarms = earlier.outcomes[name].alarms
    crashed = any(each.state == "crashed" for each in answer.outcomes.values())
    return Record(
        source=found.source,
        files=found.files or earlier.files,
        station=answer.station or earlier.station,
        outcomes=earlier.outcomes | answer.outcomes,
        crashes=earlier.crashes + 1 if crashed else 0,
        crashed_at_s=time.time() if crashed else 0.0,
    )


def _same_row(record: Record, before: Record) -> bool:
    """An input that is hindered again and again costs no write."""
    said = [
        (each.status, each.error, each.station, each.analyses(), each.warnings()) for each in (record, before)
    ]
    return before.settled and said[0] == said[1]


def _time_and_checksum(path: str) -> list[int] | None:
    with suppress(OSError), Path(path).open("rb") as file:
        return [os.fstat(file.fileno()).st_mtime_ns, zlib.crc32(file.read())]
    return None
