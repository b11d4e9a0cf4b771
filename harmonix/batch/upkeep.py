"""Keeping the results folder sound: noticing damage, having it redone, and naming what is lost for good."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable, Collection
from pathlib import Path

from harmonix.batch.ledger import Ledger, Notice
from harmonix.batch.records import AnalysisOutcome, Record
from harmonix.batch.state import FolderState
from harmonix.results import layout, repair
from harmonix.results.manifest import Entry
from harmonix.results.repair import Loss, Repair, folder_stamp
from harmonix.results.writing import ResultsWriter

_SEAL = "sealed"


class Upkeep:
    """A run that ends well seals the folder. Unless a file has changed since, the next opens none."""

    def __init__(
        self, writer: ResultsWriter, ledger: Ledger, state: FolderState, warn: Callable[[str], None]
    ) -> None:
        self._writer, self._ledger, self._state, self._warn = writer, ledger, state, warn
        self._stamp = folder_stamp(writer.path)
        self._commits = writer.commits
        self._checksum, self._newest_ns = json.loads(ledger.fact(_SEAL) or "[null, null]")
        self.is_sealed = self._checksum == self._stamp.checksum and not self._stamp.has_empty_file

    def mend(self, suspects: Collection[Path] = ()) -> bool:
        """Return whether anything was damaged. What it cost is redone when the inputs are next looked at."""
        self.is_sealed = False
        self._ledger.unvouch_all()
        self._ledger.set_judged(None)
        mending = Repair(self._writer, self._note, None if suspects else self._newest_ns, suspects)
        mending.run()
        self._restore_rows([each for each in self._ledger.losses() if each.table == layout.FILES])
        if mending.has_changed:
            # They may hold values that the folder has lost.
            shutil.rmtree(self._writer.path / layout.BOOKMARKS, ignore_errors=True)
        return mending.has_changed

    def name_losses(self) -> None:
        """After the run has redone what it could."""
        if losses := self._ledger.losses():
            lasting = [each for each in losses if not self._is_made_good(each)]
            # Rows without an entry stay, and would be found again.
            keys = [_key(each) for each in lasting if each.what == repair.ENTRY]
            self._ledger.close_losses(keys, [Notice("error", each) for each in repair.named(lasting)])

    def seal(self) -> None:
        is_still = self.is_sealed and self._commits == self._writer.commits
        stamp = self._stamp if is_still else folder_stamp(self._writer.path)
        self._ledger.set_fact(_SEAL, json.dumps([stamp.checksum, stamp.newest_ns]))

    def _note(self, losses: list[Loss]) -> None:
        losses = [x for x in losses if x.what != repair.ENTRY or not self._ledger.was_told(_key(x))]
        self._ledger.note_losses(losses)
        for file in dict.fromkeys(each.file for each in losses):
            self._warn(f"{file} was damaged or missing; it is redone where its input is still there")

    def _restore_rows(self, losses: list[Loss]) -> None:
        """A row of `files` needs no input: the ledger or the entries hold all that it says."""
        wanted = {each.recording for each in losses}
        records = {each.recording: each for each in self._ledger.with_ids(wanted)} if wanted else {}
        for recording in sorted(wanted):
            if record := records.get(recording) or _record_of(self._writer.entries_of(recording)):
                self._state.write_row(record)

    def _is_made_good(self, loss: Loss) -> bool:
        folder = self._writer.path
        if loss.table == layout.FINDINGS:
            # A week may be judged again under another name, when its first input has changed.
            is_judged = self._ledger.judged_with() is not None
            return is_judged or layout.entry_path(folder, loss.recording, layout.CHECK).exists()
        if loss.table == layout.FILES:
            is_there = layout.part_path(folder, loss.table, loss.recording).exists()
            return is_there or bool(self._writer.recordings_like(loss.recording))
        entries = self._writer.entries_of(loss.recording)
        return any(loss.table in each["rows"] and not each.get("lost") for each in entries)


def _key(loss: Loss) -> str:
    return f"{loss.recording} {loss.table}"


def _record_of(entries: list[Entry]) -> Record | None:
    if not entries:
        return None
    outcomes = {
        x["analysis"]: AnalysisOutcome(state="done", settings="", warnings=x["warnings"]) for x in entries
    }
    first = entries[0]
    return Record(
        source=first["source"], recording=first["recording"], station=first["station"], outcomes=outcomes
    )
