"""Mapping a function over items in worker processes, with the results in order.

Workers are fresh interpreters that talk over their standard streams. Unlike `multiprocessing`, that
never re-imports the caller's script, and a worker sees its pipe close the moment its parent dies.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from itertools import chain, islice
from typing import IO, Any, TypeVar, cast

from harmonix.errors import HarmonixError, SettingsError
from harmonix.threads import ONE_BLAS_THREAD

Item = TypeVar("Item")
Result = TypeVar("Result")

# About what starting workers costs; waiting this long first at most doubles the time of any job.
_WORTH_WORKERS_S = 1.5
_IN_FLIGHT_PER_WORKER = 3
_WORKER_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from harmonix.parallel import _serve; _serve()"


class WorkerDiedError(HarmonixError):
    """A worker process ended before it answered."""


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: int | None
) -> Iterator[Result]:
    """Yield `function(item)` for each item, in order, taking only a few items ahead.

    `function` must be importable, and items and results picklable. It always runs on one BLAS thread,
    so results do not depend on `jobs`. None means all cores, once the work has proved long.
    """
    if jobs is not None and jobs < 1:
        raise SettingsError(f"--jobs {jobs}: give 1 or more")
    return _map(function, iter(items), jobs)


@contextmanager
def shared_workers(cores: int | None = None) -> Iterator[None]:
    """Let the maps inside this block share their workers, so that many files pay for one start.

    `cores` is what those maps take for "all cores".
    """
    crew = _Crew(cores)
    token = _shared_crew.set(crew)
    try:
        yield
    finally:
        _shared_crew.reset(token)
        crew.dismiss()


def _map(function: Callable[[Item], Result], items: Iterator[Item], jobs: int | None) -> Iterator[Result]:
    shared = _shared_crew.get()
    crew = shared or _Crew()
    count = jobs or crew.cores or usable_cores()
    while count == 1 or (jobs is None and crew.serial_s < _WORTH_WORKERS_S):
        upcoming = list(islice(items, 1))
        if not upcoming:
            return
        yield crew.call_here(function, upcoming.pop())
    first = list(islice(items, count))
    if len(first) < 2:
        yield from (crew.call_here(function, item) for item in first)
        return
    try:
        yield from crew.map(function, chain(first, items), len(first))
    finally:
        if shared is None:
            crew.dismiss()


class _Crew:
    """Idle workers, and how long the work has run without them."""

    def __init__(self, cores: int | None = None) -> None:
        self.cores = cores
        self.serial_s = 0.0
        self._warm = False
        self._idle: list[_Worker] = []

    def call_here(self, function: Callable[[Item], Result], item: Item) -> Result:
        began = time.perf_counter()
        with _blas_controller(len(sys.modules)).limit(limits=1):
            result = function(item)
        # The first call pays for imports and compilation, which says nothing of the work's length.
        self.serial_s += (time.perf_counter() - began) * self._warm
        self._warm = True
        return result

    def map(self, function: Callable[[Item], Result], items: Iterator[Item], count: int) -> Iterator[Result]:
        workers = [self._idle.pop() if self._idle else _Worker() for _ in range(count)]
        free: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        for worker in workers:
            free.put(worker)

        def call(item: Item) -> Result:
            worker = free.get()
            try:
                return cast("Result", worker.call(function, item))
            finally:
                free.put(worker)

        threads = ThreadPoolExecutor(count)
        in_flight: deque[Future[Result]] = deque()
        try:
            for item in items:
                in_flight.append(threads.submit(call, item))
                if len(in_flight) >= _IN_FLIGHT_PER_WORKER * count:
                    yield in_flight.popleft().result()
            while in_flight:
                yield in_flight.popleft().result()
        except BaseException:
            for worker in workers:
                worker.kill()
            threads.shutdown(cancel_futures=True)
            for worker in workers:
                worker.close()
            raise
        threads.shutdown()
        self._idle += workers

    def dismiss(self) -> None:
        while self._idle:
            self._idle.pop().close()


class WorkerPool:
    """Worker processes, started on demand. One that dies fails its own call only, and is replaced."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed = False

    def call(self, function: Callable[[Item], Result], item: Item) -> Result:
        """Wait for `function(item)`. Each thread that calls at the same time gets a process of its own."""
        with self._lock:
            if self._closed:
                raise WorkerDiedError("the workers have been stopped")
            worker = self._idle.pop() if self._idle else _Worker()
            self._busy.add(worker)
        try:
            return cast("Result", worker.call(function, item))
        finally:
            with self._lock:
                self._busy.remove(worker)
                if self._closed or not worker.is_alive():
                    worker.close()
                else:
                    self._idle.append(worker)

    def close(self) -> None:
        """End every process now, whatever it is doing."""
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()
            while self._idle:
                self._idle.pop().close()


_shared_crew: ContextVar[_Crew | None] = ContextVar("shared_crew", default=None)


@lru_cache(maxsize=1)
def _blas_controller(_modules_loaded: int) -> Any:
    """Find the BLAS libraries; the search is slow, and only an import can change its answer."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _Worker:
    def __init__(self) -> None:
        # A session of its own keeps the terminal's Ctrl-C for the parent, which ends its workers.
        self._process = subprocess.Popen(
            [sys.executable, "-c", _WORKER_PROGRAM, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_BLAS_THREAD},
            start_new_session=True,
        )
        self._tasks = cast("IO[bytes]", self._process.stdin)
        self._answers = cast("IO[bytes]", self._process.stdout)

    def call(self, function: Callable[[Any], Any], item: Any) -> Any:
        task = pickle.dumps((function, item), pickle.HIGHEST_PROTOCOL)
        try:
            _send(self._tasks, task)
            answer = _receive(self._answers)
        except (OSError, EOFError):
            status = self._process.wait()
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            raise WorkerDiedError(f"a worker process {how}. If memory ran out, give fewer --jobs.") from None
        succeeded, outcome = pickle.loads(answer)
        if not succeeded:
            raise outcome
        return outcome

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        self._process.wait()
        self._answers.close()
        with suppress(OSError):
            self._tasks.close()


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8, "little"))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    header = pipe.read(8)
    size = int.from_bytes(header, "little")
    message = pipe.read(size)
    if len(header) < 8 or len(message) < size:
        raise EOFError
    return message


def _serve() -> None:
    """Be a worker: answer tasks until the parent goes away."""
    incoming, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A stray print must not land among the answers.
    os.dup2(2, 1)
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(_receive(incoming))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            _send(answers, _answer(tasks.get()))
    os._exit(0)


def _answer(task: bytes) -> bytes:
    try:
        function, item = pickle.loads(task)
        return pickle.dumps((True, function(item)), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        try:
            answer = pickle.dumps((False, error))
            pickle.loads(answer)
        except Exception:
            return pickle.dumps((False, RuntimeError(repr(error))))
        return answer
