"""A worker process, from `concurrent.futures` with spawn. Only `harmonix.parallel` starts them.

loky would need the same repairs: 3.7 hangs when a worker dies in mid-answer, and cannot start one once the
working directory has gone.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from multiprocessing import spawn
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any, TypeVar

from harmonix.errors import WorkerDiedError
from harmonix.settings import NAME_OF, are_named_as_flags, named_as_flags
from harmonix.threads import ONE_BLAS_THREAD

Item = TypeVar("Item")
Result = TypeVar("Result")

_start_lock = threading.Lock()
# A worker's first code. Windows puts it between double quotes as it is, so it must hold none.
_PREAMBLE = (
    # Ctrl-C is for the parent, which ends its workers.
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    # A worker whose parent is killed in the midst of starting it reads an end of file, and must go quietly.
    "sys.excepthook = lambda *error: error[0] is EOFError or sys.__excepthook__(*error); "
)


class WorkerProcess:
    """Each has an executor of its own, because a dead process fails every task of its executor."""

    is_closed = False

    def __init__(self) -> None:
        context: Any = SpawnContext()
        context.Process = self._new_process
        with _start_lock, _fit_for_spawning():
            self._executor = ProcessPoolExecutor(1, context, _set_up_worker)
            with _ctrl_c_blocked():
                # The first task starts the process.
                self._executor.submit(int)
        # While we hold the worker's ends of its pipes, its death in mid-message would hang the executor.
        queues: Any = self._executor
        queues._call_queue._reader.close()
        queues._result_queue._writer.close()

    def call(self, function: Callable[[Item], Result], item: Item) -> Result:
        try:
            return self._executor.submit(_call_in_worker, function, item, are_named_as_flags()).result()
        except BrokenProcessPool:
            self.close()
        status = self._process.exitcode or 0
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        raise WorkerDiedError(f"a worker process {how}. If memory ran out, give fewer {NAME_OF.jobs}.")

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.is_closed = True
        self.kill()
        self._executor.shutdown()

    def _new_process(self, **options: Any) -> SpawnProcess:
        # A daemon, so that a Dask worker that ends does not wait for it.
        self._process = SpawnProcess(**options, daemon=True)
        return self._process


@contextmanager
def _fit_for_spawning() -> Iterator[None]:
    """Spawn takes no options: it reads this process's state, which is changed here and then put back."""
    environment = ONE_BLAS_THREAD | {
        # No module may be imported from the working directory, which may hold anyone's uploads.
        "PYTHONSAFEPATH": "1",
        # After a kill the tracker removes our semaphores and says so, and cron would mail that.
        "PYTHONWARNINGS": f"{os.environ.get('PYTHONWARNINGS', '')},ignore:resource_tracker".lstrip(","),
    }
    command_line = spawn.get_command_line
    attributes = [
        # All that a worker is told. By default it would also run the caller's script again.
        (spawn, "get_preparation_data", lambda _name: {"sys_path": list(sys.path)}),
        (spawn, "get_command_line", lambda **handles: _with_preamble(command_line(**handles))),
        # A daemon may start no process, lest it leave orphans. Ours end with their parent.
        (multiprocessing.current_process(), "daemon", False),
    ]
    with ExitStack() as undo:
        for name, value in environment.items():
            if name in os.environ:
                undo.callback(os.environ.__setitem__, name, os.environ[name])
            else:
                undo.callback(os.environ.pop, name)
            os.environ[name] = value
        for owner, name, replacement in attributes:
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, replacement)
        yield


def _with_preamble(command: list[str]) -> list[str]:
    return [_PREAMBLE + word if "spawn_main" in str(word) else word for word in command]


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """A process inherits the block, which covers the time before `_PREAMBLE`. Windows has none."""
    with ExitStack() as undo:
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _set_up_worker() -> None:
    if sys.stderr is not None:
        # A stray print must not land in a table on the parent's standard output.
        os.dup2(2, 1)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    # This waits on a handle and reads nothing. On Windows, loading numpy or scipy hangs while another
    # thread is reading a piped standard input: https://github.com/numpy/numpy/issues/24290
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(0)


def _call_in_worker(function: Callable[[Item], Result], item: Item, as_flags: bool) -> Result:
    with named_as_flags() if as_flags else nullcontext():
        return function(item)
