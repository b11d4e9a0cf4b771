"""The one pool of worker processes, and maps that keep their results in order."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, TypeVar

from harmonix.errors import SettingsError, WorkerDiedError
from harmonix.settings import NAME_OF

if TYPE_CHECKING:
    from concurrent.futures import Future

    from harmonix.spawning import WorkerProcess

Item = TypeVar("Item")
Result = TypeVar("Result")

# About what starting workers costs; waiting this long first at most doubles the time of any job.
_WORTH_WORKERS_S = 1.5
_IN_FLIGHT_PER_WORKER = 3
_WAKE_EVERY_S = 0.25


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: int | None
) -> Iterator[Result]:
    """Yield `function(item)` for each item, in order, from `jobs` processes. Few items are taken ahead.

    `function` must be importable, and items and results picklable. It always runs on one BLAS thread,
    so results do not depend on `jobs`. None means all cores, once the work has proved long.
    """
    if jobs is not None and jobs < 1:
        raise SettingsError(f"{NAME_OF.jobs} {jobs}: give 1 or more")
    return _map(function, iter(items), jobs)


def ordered_thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """As `ordered_map`, on threads, for a function that releases the GIL. It takes `threads` items ahead."""
    if threads == 1:
        yield from map(function, items)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        yield from _in_order((pool.submit(copy_context().run, function, item) for item in items), threads + 1)


@contextmanager
def shared_workers(cores: int | None = None) -> Iterator[None]:
    """Let the maps inside this block share their workers, so that many files pay for one start.

    `cores` is what those maps take for "all cores".
    """
    with closing(_MapState(cores)) as state:
        token = _shared_state.set(state)
        try:
            yield
        finally:
            _shared_state.reset(token)


class WorkerPool:
    """Up to `size` worker processes, started on demand. One that dies fails its own task only."""

    def __init__(self, size: int) -> None:
        from concurrent.futures import ThreadPoolExecutor

        self._threads = ThreadPoolExecutor(size)
        self._lock = threading.Lock()
        self._idle: list[WorkerProcess] = []
        self._busy: set[WorkerProcess] = set()
        self._closed = False

    def submit(self, function: Callable[[Item], Result], item: Item) -> Future[Result]:
        return self._threads.submit(copy_context().run, partial(self._call, function, item))

    def close(self) -> None:
        """End every process now, whatever it is doing."""
        with self._lock:
            self._closed = True
            for worker in (*self._busy, *self._idle):
                worker.kill()
        self._threads.shutdown(cancel_futures=True)
        while self._idle:
            self._idle.pop().close()

    def _call(self, function: Callable[[Item], Result], item: Item) -> Result:
        from harmonix.spawning import WorkerProcess

        with self._lock:
            if self._closed:
                raise WorkerDiedError("the workers have been stopped")
            worker = self._idle.pop() if self._idle else WorkerProcess()
            self._busy.add(worker)
        try:
            return worker.call(function, item)
        finally:
            with self._lock:
                self._busy.remove(worker)
                if not worker.is_closed:
                    self._idle.append(worker)


@dataclass
class _MapState:
    """Idle pools by their size, and how long the work has run without one."""

    cores: int | None = None
    pools: dict[int, WorkerPool] = field(default_factory=dict)
    serial_s: float = 0.0
    is_warm: bool = False

    def call_here(self, function: Callable[[Item], Result], item: Item) -> Result:
        began = time.perf_counter()
        with _blas_controller(len(sys.modules)).limit(limits=1):
            result = function(item)
        # The first call pays for imports and compilation, which says nothing of the work's length.
        if self.is_warm:
            self.serial_s += time.perf_counter() - began
        self.is_warm = True
        return result

    def close(self) -> None:
        for pool in self.pools.values():
            pool.close()


_shared_state: ContextVar[_MapState | None] = ContextVar("shared_state", default=None)


def _map(function: Callable[[Item], Result], items: Iterator[Item], jobs: int | None) -> Iterator[Result]:
    shared = _shared_state.get()
    state = shared or _MapState()
    count = jobs or state.cores or usable_cores()
    while count == 1 or (jobs is None and state.serial_s < _WORTH_WORKERS_S):
        upcoming = list(islice(items, 1))
        if not upcoming:
            return
        yield state.call_here(function, upcoming.pop())
    first = list(islice(items, 2))
    if len(first) < 2:
        yield from (state.call_here(function, item) for item in first)
        return
    pool = state.pools.pop(count, None) or WorkerPool(count)
    try:
        futures = (pool.submit(function, item) for item in chain(first, items))
        yield from _in_order(futures, _IN_FLIGHT_PER_WORKER * count)
    except BaseException:
        pool.close()
        raise
    if shared is None or shared.pools.setdefault(count, pool) is not pool:
        pool.close()


def _in_order(futures: Iterator[Future[Result]], max_in_flight: int) -> Iterator[Result]:
    in_flight: deque[Future[Result]] = deque()
    for future in futures:
        in_flight.append(future)
        if len(in_flight) >= max_in_flight:
            yield _result_of(in_flight.popleft())
    while in_flight:
        yield _result_of(in_flight.popleft())


def _result_of(future: Future[Result]) -> Result:
    # An endless wait would miss a Ctrl-C that the system hands to another thread, and on Windows any.
    while not future.done():
        with suppress(TimeoutError):
            future.exception(_WAKE_EVERY_S)
    return future.result()


@lru_cache(maxsize=1)
def _blas_controller(_modules_loaded: int) -> Any:
    """Find the BLAS libraries; the search is slow, and only an import can change its answer."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
