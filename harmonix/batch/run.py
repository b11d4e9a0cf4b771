"""One run of a batch: find the inputs, do what is new, judge, and say what needs a person."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from harmonix.analyses.base import load_analysis
from harmonix.batch import REDO_MINUTES, planning
from harmonix.batch.dispatch import Dispatcher, failed_answer
from harmonix.batch.ledger import DamagedLedgerError, Ledger, Notice, open_ledger
from harmonix.batch.planning import Job
from harmonix.batch.records import AnalysisOutcome, Record
from harmonix.batch.settings import Site
from harmonix.batch.state import FolderState
from harmonix.batch.task import Answer
from harmonix.batch.upkeep import Upkeep
from harmonix.errors import ErrorCode, ResultsError
from harmonix.formatting import counted, listed
from harmonix.readers.discovery import Found, Search
from harmonix.readers.files import on_disk
from harmonix.results import layout
from harmonix.results.compaction import merge_finished_days
from harmonix.results.damage import DamagedError
from harmonix.results.recordings import KEPT_BOTH
from harmonix.results.writing import ResultsWriter
from harmonix.settings import NAME_OF

if TYPE_CHECKING:
    from harmonix.batch.workers import Workers

# One input may be too large for what room is left. This many in a row, and the disk is full.
_MAX_FAILED_WRITES = 5
# Years of unmerged days must not keep new inputs waiting. docs/batch.md states it.
_MERGE_BUDGET_S = 300.0


class Listener(Protocol):
    """Told what a run does, as it happens."""

    def began(self) -> None:
        """The results folder is this run's."""

    def stage(self, name: str) -> None: ...

    def progress(self, fraction: float) -> None: ...

    def note(self, label: str, message: str) -> None:
        """For the log: `done`, `failed`, `pending`, `passed over`, `kept`, `damaged`, `merged`, `warning`."""

    def notice(self, notice: Notice) -> None:
        """Something new that needs a person. If this run is cut short, the next tells it again."""


@dataclass
class Tally:
    inputs: Counter[str] = field(default_factory=Counter)
    """`done`, `failed`, `pending`, `skipped`; `known_bad` and `outdated` among the skipped; `warned`."""
    weeks: dict[str, int] = field(default_factory=dict)
    """The verdicts of the weeks that were judged."""
    outdated_weeks: int = 0


def run_batch(
    site: Site,
    folder: Path,
    start_workers: Callable[[], Workers],
    listener: Listener,
    redo_s: float = 60 * REDO_MINUTES,
) -> Tally:
    """Bring a results folder up to date with the site's inputs. Workers are started only if there is work.

    No input is begun for its outdated results alone once those have taken `redo_s`.
    """
    if not folder.exists():
        # A mistake must not leave a folder behind.
        site.validate()
    with ResultsWriter(folder.absolute(), [layout.FILES]) as writer:
        listener.began()
        if writer.has_rebuilt_header:
            listener.note("damaged", f"{folder / layout.MANIFEST} was damaged or missing, and is rebuilt")

        def run() -> Tally:
            with open_ledger(writer.path) as ledger:
                return _BatchRun(writer, ledger, site, listener, redo_s).run(start_workers)

        try:
            return run()
        except DamagedLedgerError as error:
            listener.note("damaged", f"{error}. Every input is redone, and known failures are told again.")
            return run()


class _BatchRun:
    def __init__(
        self, writer: ResultsWriter, ledger: Ledger, site: Site, listener: Listener, redo_s: float
    ) -> None:
        self._writer, self._ledger, self._site, self._listener = writer, ledger, site, listener
        self._redo_s = redo_s
        self._state = FolderState(writer, ledger)
        self._upkeep = Upkeep(writer, ledger, self._state, lambda message: listener.note("damaged", message))
        self._tally = Tally()
        self._told: set[Notice] = set()
        self._unclaimed: set[str] = set()
        """The files that were named, and have not been taken as part of an input."""
        self._outdated: list[Job] = []
        self._planned: set[str] = set()
        self._borrowers: list[Job] = []
        self._aliases: dict[str, Found] = {}
        """Inputs that were found by one path and are stored under another."""

    def run(self, start_workers: Callable[[], Workers]) -> Tally:
        if not self._upkeep.is_sealed:
            self._listener.stage("Looking over the results")
            self._upkeep.mend()
        while True:
            try:
                self._update(start_workers)
                break
            except DamagedError as error:
                if not self._upkeep.mend([error.path]):
                    self._tell([Notice("error", str(error))])
                    break
        self._upkeep.name_losses()
        self._upkeep.seal()
        self._tell(self._ledger.notices())
        self._ledger.clear_notices()
        return self._tally

    def _update(self, start_workers: Callable[[], Workers]) -> None:
        counts, commits = self._tally.inputs, self._writer.commits
        # After a repair, what this run has done is met again.
        counts["skipped"], counts["known_bad"] = -counts["done"] - counts["failed"], -counts["failed"]
        counts["pending"] = counts["outdated"] = 0
        jobs = self._find_jobs(self._site.paths)
        # The latest first, since those are what people look at.
        outdated = sorted(self._outdated, key=lambda job: -max(x["mtime_ns"] for x in job.found.files))
        if jobs or outdated or not +counts:
            names = set(self._site.validate())
            for recipe in (each for job in (*jobs, *outdated) for each in job.recipes):
                # Overrides that are right one by one may be wrong together.
                recipe.build()
                names.add(recipe.analysis)
            self._writer.add_tables(table for name in sorted(names) for table in load_analysis(name).tables)
        if jobs or (outdated and self._redo_s > 0):
            self._listener.stage(f"{len(jobs or outdated):,} to do")
            with closing(start_workers()) as workers:
                self._planned, self._borrowers = {job.found.source for job in jobs}, []
                self._work(Dispatcher(jobs, workers, self._writer, self._listener.progress))
                if self._borrowers:
                    counts["skipped"] -= len(self._borrowers)
                    self._work(Dispatcher([*self._borrowers], workers, self._writer, self._listener.progress))
                outdated = self._redo(outdated, workers)
        counts.update(skipped=len(outdated), outdated=len(outdated))
        self._tally.inputs = +counts
        self._judge()
        if self._writer.commits > commits or not self._upkeep.is_sealed or self._ledger.fact("unmerged"):
            self._merge()

    def _redo(self, outdated: list[Job], workers: Workers) -> list[Job]:
        """Return those that are left for later runs."""
        if not outdated or self._redo_s <= 0:
            return outdated
        self._listener.stage(f"{len(outdated):,} outdated")
        began = time.monotonic()
        dispatcher = Dispatcher(outdated, workers, self._writer, self._listener.progress, self._redo_s)
        try:
            self._work(dispatcher)
        finally:
            self._redo_s -= time.monotonic() - began
        return dispatcher.left

    def _merge(self) -> None:
        self._ledger.set_fact("unmerged", "perhaps")
        self._listener.stage("Merging")
        done = merge_finished_days(self._writer, _MERGE_BUDGET_S, self._listener.progress)
        if done.recordings:
            self._listener.note(
                "merged", f"{counted(done.recordings, 'recording')} of {counted(done.days, 'day')}"
            )
        if done.damage:
            raise done.damage[0]
        if done.is_complete:
            self._ledger.set_fact("unmerged", None)

    def _warn(self, message: str) -> None:
        self._listener.note("warning", message)

    def _find_jobs(self, paths: Sequence[str]) -> list[Job]:
        self._listener.stage("Looking for inputs")
        search = Search(self._site.is_excluded, self._site.has_format)
        self._unclaimed = {os.path.abspath(each) for each in paths if os.path.isfile(each)}  # noqa: PTH100, PTH113
        self._outdated, self._aliases = [], {}
        jobs = [job for found in search.run(paths) if (job := self._plan(found))]
        for source, found in list(self._aliases.items()):
            if source not in search.sources and (job := self._plan(found, is_first_path=True)):
                jobs.append(job)
        self._tell([Notice("error", message) for message in search.errors])
        self._note_passed_over()
        for record in self._ledger.unfinished():
            # Another command line may feed the same folder, and a lost mount hides what is there.
            if record.source not in search.sources and not search.errors and _is_over(record):
                self._state.close_archived(record)
        return jobs

    def _note_passed_over(self) -> None:
        if left := [each for each in sorted(self._unclaimed) if not self._site.is_excluded(each)]:
            remedy = f"not like a recording. To read such a file, give {NAME_OF.input_format}."
            self._listener.note("passed over", f"{listed(left, 1)}: {remedy}")

    def _plan(self, found: Found, *, is_first_path: bool = False) -> Job | None:
        recipes = self._site.recipes(found.source)
        signature = planning.signature(found, recipes)
        if status := self._ledger.vouched_status(found.source, signature):
            self._skip(found, status)
            return None
        record = self._ledger.get(found.source)
        if found.missing and planning.is_half_archived(found, record or self._ledger.owner(found.source)):
            self._skip(found, "done")
            return None
        is_same = record is not None and record.files == found.files
        if not is_same and not is_first_path and (first := self._state.places.first_path(found)):
            self._claim(found)
            self._aliases[first.source] = first
            return None
        if record is None and not found.is_worth_opening():
            return None
        due = planning.due_recipes(found, record, recipes, self._state)
        outdated = planning.outdated_recipes(record, recipes) if record and is_same else []
        if record is not None and not due and not outdated:
            self._skip(found, record.status)
            self._vouch(found, record)
            return None
        known = self._state.candidates(found, record)
        job = Job(
            found,
            [each for each in recipes if each in due or each in outdated],
            has_crashed=record is not None and record.crashes > 0,
            is_stored=any(each["files"] == found.files for each in known),
            known=known,
        )
        if due:
            return self._prepare(job)
        self._claim(found)
        self._outdated.append(job)
        return None

    def _claim(self, found: Found) -> None:
        self._unclaimed.difference_update([each["path"] for each in found.files])

    def _skip(self, found: Found, status: str) -> None:
        self._claim(found)
        self._tally.inputs["skipped"] += 1
        self._tally.inputs["known_bad"] += status == "failed"

    def _vouch(self, found: Found, record: Record) -> None:
        recipes = self._site.recipes(found.source)
        if not record.may_recover and not planning.outdated_recipes(record, recipes):
            self._ledger.vouch(record, planning.signature(found, recipes))

    def _prepare(self, job: Job) -> Job | None:
        """Return the job if it needs a worker."""
        found = job.found
        self._claim(found)
        if len(found.files) > 1 and (lone_half := self._ledger.get(found.files[1]["path"])):
            self._state.remove(lone_half)
        if found.obstacle is not None:
            outcomes = {
                each.analysis: AnalysisOutcome(
                    state="hindered", settings=each.settings_hash, message=found.obstacle
                )
                for each in job.recipes
            }
            self._settle(found, Answer(outcomes=outcomes))
        elif reason := planning.awaited(found):
            self._hold(found.source, reason)
        else:
            return job
        return None

    def _work(self, dispatcher: Dispatcher) -> None:
        failed_writes = 0
        for job, answer in dispatcher.answers():
            source = job.found.source
            if not answer.stages and _has_gone(source):
                # Archived since it was found; if it comes back, it is new.
                self._listener.note("passed over", f"{source}: it was removed before it could be read")
            elif answer.pending:
                self._hold(source, answer.pending)
            else:
                if answer.is_log and not job.is_stored:
                    self._reopen_borrowers(source, answer)
                failed_writes = 0 if self._store(job, answer) else failed_writes + 1
            if failed_writes >= _MAX_FAILED_WRITES:
                raise ResultsError(
                    f"stopped, because {failed_writes} inputs in a row could not be written to "
                    f"{self._writer.path}. Make room; the next run does what is left.",
                    code=ErrorCode.CANNOT_WRITE,
                )

    def _reopen_borrowers(self, lender: str, answer: Answer) -> None:
        """A new log may hold the RMS, the THD and the flags that a stored neighbour was read without."""
        station, span_s = answer.metered or ("", None)
        entries = self._writer.folder.entries_between(station, span_s[0] + 1, span_s[1] - 1) if span_s else ()
        stored = {each["source"] for each in entries if each.get("borrows")}
        stored -= self._planned | {job.found.source for job in self._outdated}
        paths = sorted(x for x in stored if Path(x).parent == Path(lender).parent and Path(x).is_file())
        for found in Search(self._site.is_excluded, self._site.has_format).run(paths):
            self._planned.add(found.source)
            self._state.hold(found.source, f"to be read again with {Path(lender).name}")
            if job := self._plan(found):
                self._borrowers.append(job)

    def _store(self, job: Job, answer: Answer) -> bool:
        """Return whether the results could be written."""
        unwritten = next((each for each in answer.outcomes.values() if each.state == "unwritten"), None)
        if unwritten is not None:
            # All of an input's tables are of one version of it, so none is replaced.
            answer = failed_answer(job, ResultsError(unwritten.message))
        try:
            self._settle(job.found, answer)
        except DamagedError:
            raise
        except ResultsError as error:
            self._tally.inputs["failed"] += 1
            self._tell([Notice("error", unwritten.message if unwritten else f"{job.found.source}: {error}")])
            return False
        return unwritten is None

    def _settle(self, found: Found, answer: Answer) -> None:
        record, notices = self._state.settle(found, answer)
        self._vouch(found, record)
        if record.passed_over:
            self._listener.note("passed over", record.passed_over)
            return
        self._tally.inputs[record.status] += 1
        for warning in record.warnings():
            label = "kept" if warning == KEPT_BOTH else "warning"
            self._listener.note(label, warning if record.source in warning else f"{record.source}: {warning}")
        if record.status == "done":
            self._tally.inputs["warned"] += bool(record.warnings())
            self._listener.note("done", record.source)
        elif not any(each.label == "error" for each in notices):
            self._listener.note("failed", f"as before: {record.error}")
        self._tell(notices)

    def _hold(self, source: str, reason: str) -> None:
        self._state.hold(source, reason)
        self._tally.inputs["pending"] += 1
        self._listener.note("pending", f"{source}: {reason}")

    def _judge(self) -> None:
        """Changes are forgotten only once they have been joined and judged."""
        limits_hash, changes = self._site.limits_hash, self._ledger.changes()
        if changes:
            from harmonix.compliance.supply import join_stored

            self._listener.stage("Joining consecutive files")
            join_stored(self._writer, changes)
        if changes and limits_hash != self._ledger.judged_with():
            self._ledger.set_judged(None)
        if limits_hash is not None:
            is_whole = limits_hash != self._ledger.judged_with()
            is_whole |= self._redo_s > 0 and self._ledger.outdated_weeks() > 0
            if changes or is_whole:
                self._judge_weeks(changes, is_whole=is_whole)
            self._tally.outdated_weeks = self._ledger.outdated_weeks()
        if changes:
            self._ledger.clear_changes()

    def _judge_weeks(self, changes: list[tuple[str, float, float]], *, is_whole: bool) -> None:
        from harmonix.batch.verdicts import Verdicts

        self._site.validate()
        self._listener.stage("Judging")
        verdicts = Verdicts(self._writer, self._ledger, self._site)

        def progress(fraction: float) -> None:
            self._listener.progress(fraction)
            self._writer.show_life()

        for notice in verdicts.judge(progress, self._warn, changes, is_whole=is_whole, redo_s=self._redo_s):
            self._tell([notice])
        self._tally.weeks = verdicts.counts

    def _tell(self, notices: Sequence[Notice]) -> None:
        for notice in notices:
            if notice not in self._told:
                self._told.add(notice)
                self._listener.notice(notice)


def _has_gone(path: str) -> bool:
    try:
        os.lstat(on_disk(path))
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def _is_over(record: Record) -> bool:
    """Whether an input has gone, or a folder that could not be listed can be again."""
    return _has_gone(record.source) or (Path(record.source).is_dir() and os.access(record.source, os.R_OK))
