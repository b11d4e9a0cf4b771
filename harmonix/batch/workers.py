"""Where tasks run: in this machine's processes, or on a Dask cluster. Both give `Future`s."""

from __future__ import annotations

import logging
import os
import sys
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from typing import Protocol

from harmonix.batch.task import Answer, BatchTask, perform
from harmonix.errors import ErrorCode, HarmonixError, SettingsError
from harmonix.parallel import WorkerPool, usable_cores
from harmonix.settings import NAME_OF

_CONNECT_TIMEOUT_S = 20.0
_NO_WORKER_TIMEOUT_S = 120.0
_COUNT_EVERY_S = 2.0


class Workers(Protocol):
    shared_cores: int
    """The cores that a single task could spread over."""

    def room(self) -> int:
        """How many tasks to have under way. Raises if none can be done any more."""

    def submit(self, task: BatchTask) -> Future[Answer]: ...

    def is_death(self, error: BaseException) -> bool:
        """Whether this error of a future means that the cluster's own workers died under its task."""

    def close(self) -> None:
        """Stop at once."""


class LocalWorkers:
    """Even one job gets a process of its own, so that no input can crash the run or delay its stop."""

    def __init__(self, jobs: int | None) -> None:
        self.shared_cores = jobs or usable_cores()
        self._pool = WorkerPool(self.shared_cores)

    def room(self) -> int:
        # Some wait their turn, so that no worker idles while results are committed.
        return 2 * self.shared_cores

    def submit(self, task: BatchTask) -> Future[Answer]:
        return self._pool.submit(perform, task)

    def is_death(self, error: BaseException) -> bool:
        return False

    def close(self) -> None:
        self._pool.close()


class ClusterWorkers:
    """Each thread of a Dask worker takes one input at a time."""

    shared_cores = 1

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise SettingsError(
                f"{NAME_OF.scheduler} needs Dask: install harmonix with its extra `cluster`"
            ) from None
        # Dask's notes on a lost worker or on package versions would be mailed by cron.
        if not os.environ.get("HARMONIX_DEBUG"):
            logging.captureWarnings(True)
            logging.disable()
        self._address = address
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (ValueError, ImportError) as error:
            raise SettingsError(
                f"{NAME_OF.scheduler} {address}: {error}. Give one such as tcp://10.0.0.5:8786"
            ) from None
        except Exception as error:
            raise self._lost() from error
        self._executor = self._client.get_executor(pure=False)
        self._threads = 0
        self._count_due = 0.0
        self._had_workers_at = time.monotonic()

    def room(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        if time.monotonic() >= self._count_due:
            self._count_threads()
        return 2 * max(self._threads, 1)

    def submit(self, task: BatchTask) -> Future[Answer]:
        try:
            future: Future[Answer] = self._executor.submit(_perform_apart, task)
        except Exception as error:
            raise self._lost() from error
        return future

    def is_death(self, error: BaseException) -> bool:
        from distributed import KilledWorker

        return isinstance(error, KilledWorker)

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)

    def _count_threads(self) -> None:
        try:
            self._threads = sum(self._client.nthreads().values())
        except Exception as error:
            raise self._lost() from error
        now = time.monotonic()
        self._count_due = now + _COUNT_EVERY_S
        if self._threads:
            self._had_workers_at = now
        elif now - self._had_workers_at > _NO_WORKER_TIMEOUT_S:
            raise HarmonixError(
                f"the scheduler at {self._address} has had no worker for {_NO_WORKER_TIMEOUT_S:.0f} s. "
                f"Start some with `dask worker`, or leave out {NAME_OF.scheduler}.",
                code=ErrorCode.CLUSTER,
            )

    def _lost(self) -> HarmonixError:
        return HarmonixError(
            f"no Dask scheduler answers at {self._address}. Start it, or leave out {NAME_OF.scheduler}; "
            "the next run does what is left.",
            code=ErrorCode.CLUSTER,
        )


def _perform_apart(task: BatchTask) -> Answer:
    """In a child of the Dask worker: it has one BLAS thread, and a crash costs no other task."""
    return _children().submit(perform, task).result()


@cache
def _children() -> WorkerPool:
    # Dask's own threads bound its size.
    return WorkerPool(sys.maxsize)
