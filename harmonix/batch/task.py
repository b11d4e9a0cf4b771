"""One input's work, done in a worker on this machine or another. It stages results and commits nothing."""

from __future__ import annotations

import os
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from harmonix import readers
from harmonix.analyses.base import Run, load_analysis
from harmonix.batch.records import AnalysisOutcome, Change, State
from harmonix.errors import (
    ErrorCode,
    HarmonixError,
    ResultsError,
    UnsuitedError,
    WorkerDiedError,
    explanation,
)
from harmonix.parallel import shared_workers
from harmonix.readers import ReadSettings
from harmonix.readers.files import FileIdentity, on_disk
from harmonix.readers.logged.lenders import borrows, with_lenders
from harmonix.recording import Recording
from harmonix.results.layout import identify
from harmonix.results.manifest import Provenance, clock_span_s
from harmonix.results.recordings import Marks, Recognition, file_checksums, likeness, recognise
from harmonix.results.writing import stage_rows
from harmonix.settings import NAME_OF, named_as_flags
from harmonix.tables import Rows
from harmonix.version import VERSION

_PROGRESS_FILE = "progress"
_PROGRESS_EVERY_S = 0.5
_CHANGED = "it changed while it was being read"


@dataclass(frozen=True, kw_only=True)
class AnalysisStep:
    analysis: str
    settings_hash: str
    reading: ReadSettings
    settings: Any


@dataclass(frozen=True, kw_only=True)
class BatchTask:
    source: str
    files: list[FileIdentity]
    """As they were found. If they are no longer so, the input is still being written."""
    steps: tuple[AnalysisStep, ...]
    folder: Path
    workplace: Path
    """Where to stage. The run that sent the task removes it when it stops."""
    known: tuple[Marks, ...] = ()
    """The stored recordings that it may turn out to be."""
    cores: int = 1
    is_fresh_pair: bool = False
    version: str = VERSION


@dataclass(kw_only=True)
class Answer:
    outcomes: dict[str, AnalysisOutcome] = field(default_factory=dict)
    stages: list[str] = field(default_factory=list)
    station: str | None = None
    recognition: Recognition | None = None
    """Which recording it is; None if no worker has looked."""
    likeness: str | None = None
    """None if it could not be read as a recording."""
    is_log: bool = False
    """It holds a meter's log and no samples."""
    metered: Change | None = None
    pending: str | None = None
    """Why the input is still arriving, so that nothing else here counts."""


class WorkerMismatchError(HarmonixError):
    """A worker cannot do any task of this run."""

    code = ErrorCode.CLUSTER


@named_as_flags()
def perform(task: BatchTask) -> Answer:
    """Run a task's steps. Whatever is wrong with the input is in the answer, not raised."""
    _check_worker(task)
    if identify(task.source) != task.files:
        return _unseen(task)
    answer = Answer()
    try:
        # Taken first, since the file may be archived as soon as it is open.
        checksums = file_checksums(task.source, task.files)
    except OSError:
        # The reader says what is wrong.
        checksums = []
    # Nobody reads a worker's stderr but cron, which would mail it.
    with warnings.catch_warnings(action="ignore"), shared_workers(task.cores):
        recordings: dict[ReadSettings, Recording | Exception] = {}
        for index, step in enumerate(task.steps):
            if step.reading not in recordings:
                recordings[step.reading] = _read(task.source, step.reading)
                if task.is_fresh_pair and getattr(recordings[step.reading], "cut_short", False):
                    return Answer(pending="waiting for the rest of its samples")
            answer.outcomes[step.analysis] = _outcome(
                task, index, recordings[step.reading], checksums, answer
            )
    answer.recognition = answer.recognition or recognise(task.source, task.files, None, task.known, checksums)
    files = identify(task.source)
    was_read = all(each.state in ("done", "unsuited") for each in answer.outcomes.values())
    was_archived = was_read and all(each in task.files for each in files)
    return answer if files == task.files or was_archived else Answer(pending=_CHANGED)


def progress_of(workplace: Path) -> float:
    """How much of its task the worker there has done."""
    with suppress(OSError, ValueError):
        return float((workplace / _PROGRESS_FILE).read_text())
    return 0.0


def failure(source: str, settings_hash: str, error: Exception) -> AnalysisOutcome:
    if os.environ.get("HARMONIX_DEBUG"):
        traceback.print_exception(error)
    state, message = _diagnose(error)
    return AnalysisOutcome(
        state=state, settings=settings_hash, message=message if source in message else f"{source}: {message}"
    )


def _check_worker(task: BatchTask) -> None:
    if task.version != VERSION:
        raise WorkerMismatchError(
            f"a worker has harmonix {VERSION}, and this run has {task.version}. Install the same on both."
        )
    if not task.workplace.is_dir():
        raise WorkerMismatchError(
            f"a worker does not see {task.folder}. Mount it under the same path on every machine."
        )


def _unseen(task: BatchTask) -> Answer:
    """The input is not as it was found: changed, or out of this worker's sight."""
    try:
        Path(on_disk(task.source)).stat()
    except OSError as error:
        return Answer(
            outcomes={each.analysis: failure(task.source, each.settings_hash, error) for each in task.steps}
        )
    return Answer(pending=_CHANGED)


def _read(source: str, reading: ReadSettings) -> Recording | Exception:
    try:
        return with_lenders(replace(readers.read(source, reading), source=source), reading)
    except Exception as error:
        return error


def _outcome(
    task: BatchTask, index: int, recording: Recording | Exception, checksums: list[list[int]], answer: Answer
) -> AnalysisOutcome:
    step = task.steps[index]
    if isinstance(recording, Exception):
        return failure(task.source, step.settings_hash, recording)
    answer.station = answer.station or recording.station
    answer.is_log = recording.log is not None and not recording.segments
    outcome = AnalysisOutcome(state="done", settings=step.settings_hash)
    try:
        if answer.recognition is None:
            answer.recognition = recognise(task.source, task.files, recording, task.known, checksums)
            answer.likeness = likeness(recording, answer.recognition.marks)
        marks, analysis = answer.recognition.marks, load_analysis(step.analysis)
        provenance = Provenance(analysis, recording, task.files, step.reading, step.settings)
        run = Run(
            jobs=None,
            progress=_progress_writer(task, index),
            warn=provenance.warn,
            keep=provenance.kept.__setitem__,
        )
        rows = _noting_alarms(analysis.stream(recording, step.settings, run), step, outcome, task.source)
        more: dict[str, Any] = {"content": marks["content"], "recipe": step.settings_hash}
        if borrows(recording):
            more["borrows"] = True
        answer.stages.append(
            stage_rows(task.folder, provenance, rows, task.workplace, marks["recording"], more)
        )
        if step.analysis == "meter":
            answer.metered = (recording.station, clock_span_s(provenance.entry()))
    except WorkerDiedError:
        raise
    except Exception as error:
        return replace(failure(task.source, step.settings_hash, error), warnings=list(recording.warnings))
    return replace(outcome, warnings=[*recording.warnings, *provenance.notes])


def _noting_alarms(
    stream: Iterable[Rows], step: AnalysisStep, outcome: AnalysisOutcome, source: str
) -> Iterator[Rows]:
    if step.analysis != "modes" or step.settings.min_damping is None:
        yield from stream
        return
    from harmonix.analyses.modes.summary import DampingAlarms

    find_alarms = DampingAlarms(step.settings.min_damping)
    for rows in stream:
        yield rows
        outcome.alarms += find_alarms(rows)
    if reason := find_alarms.unjudged():
        outcome.message = f"{source}: {reason}"


def _progress_writer(task: BatchTask, index: int) -> Callable[[float], None]:
    """Progress goes through a file, which reaches the run from any machine."""
    due = time.monotonic() + _PROGRESS_EVERY_S

    def write(fraction: float) -> None:
        nonlocal due
        if time.monotonic() < due:
            return
        due = time.monotonic() + _PROGRESS_EVERY_S
        try:
            (task.workplace / _PROGRESS_FILE).write_text(f"{(index + fraction) / len(task.steps):.6f}")
        except FileNotFoundError:
            raise ResultsError(
                "the run that asked for this has stopped", code=ErrorCode.CANNOT_WRITE
            ) from None
        except OSError:
            return

    return write


def _diagnose(error: Exception) -> tuple[State, str]:
    if isinstance(error, ResultsError):
        return "unwritten", str(error)
    if isinstance(error, UnsuitedError):
        return "unsuited", str(error)
    if isinstance(error, WorkerDiedError):
        return "crashed", str(error)
    causes: list[BaseException] = [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) and cause not in causes:
        causes.append(cause)
    if any(isinstance(each, MemoryError) for each in causes):
        return "crashed", f"out of memory. Give a shorter window, fewer channels or fewer {NAME_OF.jobs}."
    # Damaged content also raises OSError, in gzip and Arrow, but with no number from the system.
    by_system = any(isinstance(each, OSError) and each.errno for each in causes)
    if isinstance(error, HarmonixError):
        return "hindered" if by_system else "refused", str(error)
    return "hindered" if isinstance(error, OSError) and by_system else "crashed", explanation(error)
