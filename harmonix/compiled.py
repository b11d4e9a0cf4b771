"""The one way a per-sample loop is compiled. Importing this module loads numba, which is slow."""

import hashlib
import logging
import os
import pickle
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, event, serialize

from harmonix.fingerprint import fingerprint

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

    It may use constants and call kernels of any file: a change in one of them compiles it anew.
    """
    if numba.config.DISABLE_JIT:
        return function
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = _KernelCache(function)
    return cast("Callable[Parameters, Result]", compiled)


class _KernelCache(caching.NullCache):  # type: ignore[misc]
    """One file for each signature, sealed by a hash of its content and of all that it was compiled from.

    numba's own cache sees no change outside the kernel's file, and runs a damaged file or fails on it.
    Here, whatever goes wrong costs a compilation and nothing else.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._source = Path(function.__code__.co_filename)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            name, origin = self._identify(signature, context.codegen())
            for folder in _cache_folders(self._source):
                with suppress(OSError):
                    seal, _, content = (folder / name).read_bytes().partition(b"\n")
                    if seal == _seal(origin, content):
                        return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            # Such code holds addresses that are valid in this process only.
            if result.library.has_dynamic_globals:
                return
            name, origin = self._identify(signature, result.codegen)
            content = serialize.dumps(result._reduce())
            for folder in _cache_folders(self._source):
                with suppress(OSError):
                    _store(folder / name, _seal(origin, content) + b"\n" + content)
                    return

    def _identify(self, signature: Any, codegen: Any) -> tuple[str, str]:
        """The file's name, and the fingerprint of what its code comes from. New code takes the old name."""
        variant = fingerprint(self._function.__qualname__, str(signature), codegen.magic_tuple())
        name = f"{self._source.stem}.{self._function.__name__}.{sys.implementation.cache_tag}.{variant[:12]}"
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        options = _OPTIONS, numba.config.BOUNDSCHECK, numba.config.OPT
        return f"{name}.nbc", fingerprint(variant, self._function, list(_records(signature)), tools, options)


def _records(types: Any) -> Iterator[type]:
    """The named tuples among numba's types, whose own text leaves out the order of the fields."""
    for each in types:
        if isinstance(each, numba.types.BaseNamedTuple):
            yield each.instance_class
        if isinstance(each, numba.types.BaseTuple):
            yield from _records(each)


def _seal(origin: str, content: bytes) -> bytes:
    return hashlib.sha256(origin.encode() + content).hexdigest().encode()


def _store(path: Path, content: bytes) -> None:
    # Not by `tempfile`, which on Windows tries name after name in a folder that it may not write to.
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{os.urandom(8).hex()}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _cache_folders(source: Path) -> Iterator[Path]:
    """Where the kernels of a file may be cached, best first."""
    # Installs that share a cache must not overwrite each other's files.
    install = fingerprint(str(source.parent))[:16]
    yield Path(numba.config.CACHE_DIR, install) if numba.config.CACHE_DIR else source.parent / "__pycache__"
    with suppress(RuntimeError):
        variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
        users = Path(os.environ.get(variable) or Path.home() / ".cache")
        if users.is_absolute():
            yield users / "harmonix" / install
    with suppress(OSError):
        yield _private_folder() / install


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
