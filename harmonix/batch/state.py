"""Putting what became of an input into the results folder and the ledger, so that the two always agree."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from harmonix.analyses.base import revision_of
from harmonix.batch.displaced import Displaced, Restored, has_data_of, has_only_new_data
from harmonix.batch.ledger import Ledger, Notice
from harmonix.batch.places import Places, is_copy
from harmonix.batch.records import TRANSIENT_FAILURES, Change, Record, fails_anew, new_alarms
from harmonix.batch.task import Answer
from harmonix.readers.discovery import Found
from harmonix.results import layout, recordings
from harmonix.results.damage import DamagedError
from harmonix.results.manifest import Entry, clock_span_s
from harmonix.results.recordings import Marks
from harmonix.results.writing import ResultsWriter, StagedInput
from harmonix.tables import SCHEMAS

# With no clock, only its content tells a recording that comes again, and each comparison reads the file.
_UNDATED_KEPT = 3
_NOT_RESTORED = "if its .dat came before its .cfg, the recording before it has lost its own rows"


class FolderState:
    def __init__(self, writer: ResultsWriter, ledger: Ledger) -> None:
        self._writer, self._ledger = writer, ledger
        self.places = Places(ledger, writer.folder)

    def intact_analyses(self, record: Record) -> set[str]:
        """Those whose stored results are still the batch's own: not lost, nor replaced by a command."""

        def is_own(entry: Entry) -> bool:
            outcome = record.outcomes.get(entry["analysis"])
            if "content" not in entry:
                # Of format 1, which does not say who wrote it.
                return entry["files"] == record.files
            return outcome is not None and entry.get("recipe") == outcome.settings

        entries = self._writer.entries_of(record.recording)
        return {each["analysis"] for each in entries if is_own(each) and not each.get("lost")}

    def candidates(self, found: Found, record: Record | None) -> list[Marks]:
        """The stored recordings that a file may be, also those that came from it by another path."""
        source, moved, renamed = found.source, self.places.moved(found), self.places.renamed(found)
        if record is None:
            known = self._writer.known_under(source)
        else:
            # A name may have been used for years, so others are sought only once the start is known.
            known = self._last_read(record)
            for recording in dict.fromkeys([*record.undated, layout.input_key(source)]):
                if not known or known[0]["recording"] != recording:
                    known += self._marks(recording)
        if moved:
            known += self._marks(moved)
        if renamed and renamed != moved:
            # Only its content tells: recorders that trigger together agree in start, size and time.
            known += [{**each, "start_time": None} for each in self._marks(renamed)]
        return known

    def settle(self, found: Found, answer: Answer) -> tuple[Record, list[Notice]]:
        """Commit a worker's answer. Return the input's record, and what is new in it for a person."""
        last = self._ledger.get(found.source)
        recording = self._id_of(found, answer, last)
        before = last if last is not None and last.recording == recording and not last.passed_over else None
        record = _merged(found, answer, before, recording)
        last_read = last.last_read if last else None
        record.last_read = answer.recognition.marks if answer.recognition and answer.likeness else last_read
        record.undated = _undated(last, record)
        if last is not None and before is None:
            self._leave(last)
        record.passed_over = self._why_no_input(found, answer, before)
        if record.passed_over:
            if before is not None:
                self.remove(before)
            self._ledger.put(replace(record, last_read=last_read), is_open=False)
            return record, []
        notices = [
            Notice("alarm", f"{record.source}: {text}", record.source) for text in new_alarms(record, before)
        ]
        if fails_anew(record, before):
            notices.append(Notice("error", record.error, record.source))
        displaced, restored = Displaced(self._writer, found.source), None
        if last is not None and answer.recognition and answer.likeness:
            try:
                restored = self._sort_out_halves(answer.recognition.marks, record, last, displaced)
            except DamagedError as error:
                if error.path.parent != displaced.path:
                    raise
                notices.append(Notice("error", f"{record.source}: {_NOT_RESTORED}: {error.path} is damaged"))
                self._ledger.tell([], notices[-1:])
                displaced.drop()
        entries = self._writer.entries_of(recording)
        stale = _stale(entries, record, answer)
        if answer.stages or stale or restored or before is None or not _same_row(record, before):
            superseded = self._superseded(answer) if answer.stages else []
            going = [*(entries if answer.metered else stale), *(x for own in superseded for x in own)]
            stages = [*answer.stages, restored.stage] if restored else answer.stages
            going += restored.entries if restored else []
            self._ledger.note_changes([*filter(None, [answer.metered]), *_changes(going)])
            # What is superseded must be found again, if this run is killed before it has gone.
            if not superseded:
                self.places.note(found, recording, answer.likeness)
            self._ledger.put(replace(record, settled=False), notices, is_open=True)
            self._commit(record, stages, stale, superseded)
            if restored:
                displaced.drop()
            if superseded:
                self.places.note(found, recording, answer.likeness)
        self._ledger.put(record, notices, is_open=record.may_recover)
        return record, notices

    def hold(self, source: str, reason: str) -> None:
        """Mark an input as pending. Its earlier rows stay until it can be read."""
        before = self._ledger.get(source)
        if before is None or before.passed_over:
            recording = self._unread_id(source, before)
            last_read, undated = (before.last_read, before.undated) if before else (None, [])
            before = Record(source=source, recording=recording, last_read=last_read, undated=undated)
        if before.pending != reason or not before.settled:
            self.put_row(replace(before, pending=reason), is_open=True)

    def put_row(self, record: Record, *, is_open: bool) -> None:
        self._ledger.put(replace(record, settled=False), is_open=True)
        self.write_row(record)
        self._ledger.put(replace(record, settled=True), is_open=is_open)

    def write_row(self, record: Record) -> None:
        self._commit(record, [], [])

    def remove(self, record: Record) -> None:
        """Take away every trace of something that turned out to be no input of its own."""
        entries = self._writer.entries_of(record.recording)
        self._ledger.note_changes(_changes(entries))
        self._ledger.put(replace(record, settled=False), is_open=True)
        self._delete(record, entries)
        if record.last_read is None or record.last_read["recording"] == record.recording:
            self._ledger.forget(record.source)
        else:
            self._ledger.put(
                replace(record, files=[], pending=None, passed_over="it has gone"), is_open=False
            )

    def close_archived(self, record: Record) -> None:
        """An unfinished input has gone, so no later run can finish it."""
        stored = self._writer.entries_of(record.recording)
        lasting = any(each.state not in TRANSIENT_FAILURES for each in record.outcomes.values())
        # A kill came between the ledger and the commit.
        never_stored = not record.settled and bool(record.analyses())
        if not stored and (
            never_stored or not (lasting or (record.outcomes and record.files and not record.pending))
        ):
            self.remove(record)
            return
        if record.pending:
            record = replace(record, pending="it changed, and was removed before it could be read again")
            self.write_row(record)
        self._ledger.put(record, is_open=False)

    def _last_read(self, record: Record) -> list[Marks]:
        return [record.last_read] if record.last_read else self._marks(record.recording)

    def _sort_out_halves(
        self, marks: Marks, record: Record, last: Record, displaced: Displaced
    ) -> Restored | None:
        """Keep what a new .dat displaces, and give it back if that .dat proves to be another recording's."""
        earlier, mixed = next(iter(self._last_read(last)), None), displaced.displaced_by()
        if mixed is not None and mixed["recording"] != record.recording and has_data_of(marks, mixed):
            entries = self._writer.entries_of(mixed["recording"])
            self._ledger.note_changes(_changes(entries))
            return displaced.restored(mixed["recording"], self._files_of(mixed["recording"], entries))
        if mixed is not None and mixed["files"][0] != marks["files"][0]:
            displaced.drop()
        if earlier is None:
            return None
        if earlier["recording"] != record.recording:
            record.has_old_data = len(marks["files"]) == 2 and marks["files"][1:] == earlier["files"][1:]
        elif marks["files"][1:] == earlier["files"][1:]:
            record.has_old_data = last.has_old_data
        elif has_only_new_data(marks, earlier):
            entries = self._writer.entries_of(record.recording)
            if last.has_old_data or not entries or has_data_of(marks, earlier):
                displaced.follow(marks)
            else:
                displaced.keep(self._files_of(record.recording, entries), marks)
        return None

    def _id_of(self, found: Found, answer: Answer, last: Record | None) -> str:
        is_same = last is not None and (last.files == found.files or not found.files)
        if answer.recognition is not None and (answer.likeness or answer.recognition.is_known):
            return answer.recognition.marks["recording"]
        return last.recording if last and is_same else self._unread_id(found.source, last)

    def _unread_id(self, source: str, last: Record | None) -> str:
        """What cannot be read may be another recording, so it never takes a stored one's place."""
        first = layout.input_key(source)
        is_taken = (last is not None and last.last_read is not None) or self._writer.entries_of(first)
        return recordings.unread_id(source) if is_taken else first

    def _leave(self, last: Record) -> None:
        """Another recording has come under this one's name."""
        entries = self._writer.entries_of(last.recording)
        is_void = not entries and (not last.outcomes or (not last.settled and bool(last.analyses())))
        if last.recording == recordings.unread_id(last.source) or is_void:
            self._delete(last, [])
        elif last.pending:
            self.write_row(replace(last, pending=None))

    def _why_no_input(self, found: Found, answer: Answer, before: Record | None) -> str | None:
        if before is not None and before.analyses():
            return None
        if (found.optional or answer.is_log) and answer.outcomes:
            hopeless = ("unsuited",) if answer.likeness else ("unsuited", "refused")
            if all(each.state in hopeless for each in answer.outcomes.values()):
                return next(iter(answer.outcomes.values())).message
        twin = answer.likeness and self.places.twin(found, answer.likeness)
        if twin and self._writer.entries_of(twin[1]):
            return f"{found.source}: it is stored already, from {twin[0]}"
        # A file that was moved must not cost the rows of an analysis that is not done at its new place.
        done = {name for name, each in answer.outcomes.items() if each.state == "done"}
        for entry in (each for own in self._superseded(answer) for each in own) if done else ():
            is_moved = entry["source"] != found.source and is_copy(found.files, entry["files"])
            if is_moved and entry["analysis"] not in done:
                return f"{found.source}: it is stored already, from {entry['source']}"
        return None

    def _superseded(self, answer: Answer) -> list[list[Entry]]:
        """The entries of each recording that is this one under another id."""
        if answer.recognition is None:
            return []
        marks, ids = answer.recognition.marks, set(answer.recognition.replaces)
        if answer.recognition.is_later and marks["start_time"]:
            for other in self._writer.recordings_like(recordings.lead_of(marks["recording"])):
                if any(
                    recordings.has_same_start(marks["start_time"], x["start_time"])
                    for x in self._marks(other)
                ):
                    ids.add(other)
        return [own for each in sorted(ids - {marks["recording"]}) if (own := self._writer.entries_of(each))]

    def _marks(self, recording: str) -> list[Marks]:
        entries = sorted(self._writer.entries_of(recording), key=lambda each: each["written"])
        return [recordings.marks_of(each) for each in entries[-1:]]

    def _commit(
        self,
        record: Record,
        stages: Iterable[str],
        stale: list[Entry],
        superseded: Sequence[list[Entry]] = (),
    ) -> None:
        # Tables are emptied, not deleted, because a reader may have listed their files already.
        tables = [layout.FILES, *(table for each in stale for table in each["rows"] if table in SCHEMAS)]
        with StagedInput(self._writer.path, record.source, tables, recording=record.recording) as staged:
            staged.add(record.row())
            for entry in stale:
                staged.withdraw(entry["analysis"])
            for entries in superseded:
                staged.delete(self._files_of(entries[0]["recording"], entries))
            own = staged.finish()
        self._writer.commit(own, *stages)

    def _delete(self, record: Record, entries: list[Entry]) -> None:
        with StagedInput(self._writer.path, record.source, []) as staged:
            staged.delete(self._files_of(record.recording, entries))
            own = staged.finish()
        self._writer.commit(own)

    def _files_of(self, recording: str, entries: list[Entry]) -> list[Path]:
        folder, tables = self._writer.path, {layout.FILES, *(x for each in entries for x in each["rows"])}
        own = [layout.entry_path(folder, recording, each["analysis"]) for each in entries]
        return own + [layout.part_path(folder, table, recording) for table in tables if table in SCHEMAS]


def _stale(entries: list[Entry], record: Record, answer: Answer) -> list[Entry]:
    """Those whose rows would pose as current."""
    # An input that cannot be seen may be unchanged, and a full disk is no reason to lose anything.
    if not record.files or any(each.state == "unwritten" for each in answer.outcomes.values()):
        return []

    def is_stale(entry: Entry) -> bool:
        outcome = answer.outcomes.get(entry["analysis"])
        if outcome is not None and outcome.state not in TRANSIENT_FAILURES:
            return outcome.state != "done"
        if answer.recognition and recordings.is_unchanged(
            answer.recognition.marks, recordings.marks_of(entry)
        ):
            return False
        return entry["files"] != record.files and answer.recognition is not None

    return list(filter(is_stale, entries))


def _undated(last: Record | None, record: Record) -> list[str]:
    if last is None:
        return []
    left = [last.last_read["recording"]] if last.last_read and not last.last_read["start_time"] else []
    return [each for each in dict.fromkeys(left + last.undated) if each != record.recording][:_UNDATED_KEPT]


def _changes(entries: Iterable[Entry]) -> list[Change]:
    return [(each["station"], clock_span_s(each)) for each in entries if each["analysis"] == "meter"]


def _merged(found: Found, answer: Answer, before: Record | None, recording: str) -> Record:
    """The new outcomes, with those earlier ones that are still true."""
    earlier = Record(source=found.source, recording=recording)
    if before is not None:
        marks, known = answer.recognition and answer.recognition.marks, before.last_read
        is_touched = (
            marks and known and known["recording"] == recording and recordings.is_unchanged(marks, known)
        )
        if before.files == found.files or not found.files or is_touched:
            earlier = before
    for name, outcome in answer.outcomes.items():
        outcome.revision = revision_of(name)
        if outcome.state in TRANSIENT_FAILURES and name in earlier.outcomes:
            # Or a hiccup would make old alarms new.
            outcome.alarms = earlier.outcomes[name].alarms
        if answer.recognition and answer.recognition.note:
            outcome.warnings.append(answer.recognition.note)
    crashed = any(each.state == "crashed" for each in answer.outcomes.values())
    return Record(
        source=found.source,
        recording=recording,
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
