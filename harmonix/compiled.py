"""The one way a per-sample loop is compiled. Importing this module loads numba, which is slow."""

import logging
import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.core import event

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_OPTIONS = {
    "nogil": True,
    # Sums may be reordered, so that loops vectorise; NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Otherwise fresh and cached code call differently optimised copies, and differ in the last digit.
    "forceinline": True,
}


def kernel(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Compile `function` on its first call, and cache the machine code on disk.

    The cache lies beside the source, else in the user's cache folder, else in the temporary folder.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    if numba.config.DISABLE_JIT:
        return function
    try:
        compiled.enable_caching()
    except RuntimeError:
        with suppress(OSError, RuntimeError):
            numba.config.CACHE_DIR = str(_private_folder())
            compiled.enable_caching()
    return cast("Callable[Parameters, Result]", compiled)


def _private_folder() -> Path:
    """Cached code is run, so the folder must be one that nobody else can have written to."""
    if not hasattr(os, "getuid"):
        raise PermissionError("the folder's owner cannot be checked")
    folder = Path(tempfile.gettempdir()) / f"harmonix-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


class _Announcer(event.Listener):  # type: ignore[misc]
    """Logs that compilation has begun, once. The command line shows that on a terminal."""

    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("harmonix."):
            self.announced = True
            logging.getLogger(__name__).info("compiling for this machine: some seconds, the first time only")

    def on_end(self, ended: Any) -> None:
        """Nothing is left to say."""


event.register("numba:compile", _Announcer())
