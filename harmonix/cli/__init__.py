"""The command line: `commands` parse options and call the library, and `views` print."""

import gc
import io
import os
import signal
import stat
import sys
import warnings
from typing import NoReturn

from harmonix.threads import ONE_BLAS_THREAD

IS_WINDOWS = sys.platform == "win32"


def main() -> None:
    """Set the process up, and run the command that its arguments name."""
    os.environ.update(ONE_BLAS_THREAD)
    if not os.environ.get("HARMONIX_DEBUG"):
        # A library's warnings tell a user nothing, and cron would mail them. Workers read the variable.
        warnings.simplefilter("ignore")
        os.environ["PYTHONWARNINGS"] = "ignore"
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            # Closed by the caller, as with `>&-`.
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: PTH123, SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Imports make many objects and little garbage; collecting at the usual pace slows every start.
    gc.set_threshold(100_000, 20, 20)
    # SIGBREAK is Ctrl-Break on Windows.
    for name in ("SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), _terminate)

    from harmonix.cli.app import app

    arguments = sys.argv[1:]
    if IS_WINDOWS:
        from harmonix.cli import windows

        arguments = windows.expand_arguments(app, arguments)
        if isinstance(sys.stdout, io.TextIOWrapper) and stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode):
            sys.stdout = windows.reporting_broken_pipe(sys.stdout)
    try:
        app(arguments, prog_name="harmonix")
    finally:
        # Spare the exit a last collection of numba's and pyarrow's many objects.
        gc.freeze()


def _terminate(number: int, _frame: object) -> NoReturn:
    raise SystemExit(128 + number)
