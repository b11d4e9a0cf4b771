"""Keeping the workers busy, and handing back each job's answer as it comes."""

from __future__ import annotations

import math
import shutil
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path

from harmonix.batch.planning import Job, is_fresh_pair
from harmonix.batch.task import AnalysisStep, Answer, BatchTask, WorkerMismatchError, failure, progress_of
from harmonix.batch.workers import Workers
from harmonix.errors import ErrorCode, HarmonixError, ResultsError, WorkerDiedError
from harmonix.results.writing import ResultsWriter

_POLL_S = 0.25
# What opening, staging and committing any input costs, in the bytes that take as long to analyse.
_OVERHEAD_BYTES = 50_000


@dataclass(frozen=True)
class _Attempt:
    job: Job
    workplace: Path
    is_second: bool


class Dispatcher:
    def __init__(
        self,
        jobs: Sequence[Job],
        workers: Workers,
        writer: ResultsWriter,
        progress: Callable[[float], None],
        budget_s: float | None = None,
    ) -> None:
        """With `budget_s`, the jobs are taken in their order, and none is begun after that time."""
        self._workers, self._writer, self._progress = workers, writer, progress
        if budget_s is None:
            # New inputs first, and of them the long, so that no core idles at the end.
            jobs = sorted(jobs, key=lambda x: (x.has_crashed, x.is_stored, x.found.is_member, -x.found.size))
        self._waiting = deque(jobs)
        self._deadline = math.inf if budget_s is None else time.monotonic() + budget_s
        self.left: list[Job] = []
        """Those for which there was no time."""
        self._retries: deque[Job] = deque()
        self._running: dict[Future[Answer], _Attempt] = {}
        self._total = sum(map(_weight, jobs))
        self._finished = 0
        self._fraction = 0.0

    def answers(self) -> Iterator[tuple[Job, Answer]]:
        """An answer's stages last until the next one is asked for."""
        while self._waiting or self._retries or self._running:
            self._fill()
            wait(self._running, _POLL_S, FIRST_COMPLETED)
            for future in [each for each in self._running if each.done()]:
                attempt = self._running.pop(future)
                if (answer := self._answer(future, attempt)) is not None:
                    self._finished += _weight(attempt.job)
                    yield attempt.job, answer
                shutil.rmtree(attempt.workplace, ignore_errors=True)
            self._report_progress()

    def _fill(self) -> None:
        room = self._workers.room()
        if self._deadline < math.inf:
            # None waits its turn in a worker, where it would be begun too late.
            room = max(room // 2, 1)
        while self._waiting and len(self._running) < room:
            if time.monotonic() > self._deadline and (self._running or self._finished):
                self.left, self._waiting = list(self._waiting), deque()
            else:
                self._start(self._waiting.popleft(), is_second=False)
        # Alone, so that an input that ran out of memory has all of it, and takes no other down.
        if self._retries and not self._running:
            self._start(self._retries.popleft(), is_second=True)

    def _start(self, job: Job, *, is_second: bool) -> None:
        steps = []
        for recipe in job.recipes:
            reading, settings = recipe.build()
            steps.append(
                AnalysisStep(
                    analysis=recipe.analysis,
                    settings_hash=recipe.settings_hash,
                    reading=reading,
                    settings=settings,
                )
            )
        workplace = self._writer.new_workplace()
        # An input that is a large part of all the work gets that part of the cores.
        cores = 1 if is_second else max(round(self._workers.shared_cores * _weight(job) / self._total), 1)
        task = BatchTask(
            source=job.found.source,
            files=job.found.files,
            steps=tuple(steps),
            known=tuple(job.known),
            folder=self._writer.path,
            workplace=workplace,
            cores=cores,
            is_fresh_pair=is_fresh_pair(job.found),
        )
        self._running[self._workers.submit(task)] = _Attempt(job, workplace, is_second)

    def _answer(self, future: Future[Answer], attempt: _Attempt) -> Answer | None:
        """None if the job is to have a second try."""
        if future.cancelled():
            raise HarmonixError(
                "the scheduler went away or dropped the work. The next run does what is left.",
                code=ErrorCode.CLUSTER,
            )
        error = future.exception()
        if error is None:
            return future.result()
        if self._workers.is_death(error):
            error = WorkerDiedError("each Dask worker that took it died. Check their memory and their logs.")
        if isinstance(error, ModuleNotFoundError):
            raise WorkerMismatchError(
                f"a worker cannot run harmonix ({error}). Install it where the workers run."
            )
        if not isinstance(error, WorkerDiedError):
            raise error
        if not attempt.is_second:
            self._retries.append(attempt.job)
            return None
        return failed_answer(attempt.job, error)

    def _report_progress(self) -> None:
        begun = sum(_weight(each.job) * progress_of(each.workplace) for each in self._running.values())
        fraction = (self._finished + begun) / self._total
        if fraction > self._fraction:
            self._fraction = fraction
            self._progress(fraction)
            self._writer.show_life()


def failed_answer(job: Job, error: WorkerDiedError | ResultsError) -> Answer:
    return Answer(
        outcomes={each.analysis: failure(job.found.source, each.settings_hash, error) for each in job.recipes}
    )


def _weight(job: Job) -> int:
    return job.found.size + _OVERHEAD_BYTES
