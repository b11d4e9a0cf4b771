"""Changes to files that last through a power cut, and that wait for a reader on Windows."""

from __future__ import annotations

import errno
import json
import math
import os
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harmonix.errors import ErrorCode, ResultsError

# Windows will not replace or delete an open file: access denied, or a sharing or lock violation.
_HELD = (5, 32, 33)
# Enough for a virus scanner or a short query. docs/results.md states it.
PATIENCE_S = 10.0


def replace(source: Path, target: Path) -> None:
    _patiently(lambda: source.replace(target))


def rename(source: Path, target: Path) -> None:
    _patiently(lambda: source.rename(target))


def delete(path: Path) -> None:
    _patiently(lambda: path.unlink(missing_ok=True))


def _patiently(change: Callable[[], object]) -> None:
    deadline, pause_s = time.monotonic() + PATIENCE_S, 0.005
    while True:
        try:
            change()
        except OSError as error:
            if not is_held(error) or time.monotonic() >= deadline:
                raise
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, 0.25)
        else:
            return


def is_held(error: OSError) -> bool:
    return getattr(error, "winerror", None) in _HELD


def sync_folder(folder: Path) -> None:
    """A rename is on disk only once its folder is. Windows and some mounts offer no way to ask for that."""
    try:
        handle = os.open(folder, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES):
            raise
    finally:
        os.close(handle)


def write_bytes(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def copy(source: Path, target: Path) -> None:
    shutil.copyfile(source, target)
    with target.open("r+b") as file:
        os.fsync(file.fileno())


def write_json(path: Path, content: Any) -> None:
    write_bytes(path, (json.dumps(plain(content), indent=1) + "\n").encode())


def stamp(path: Path) -> tuple[int, int, int] | None:
    """What changes when a file is replaced; None if it is absent."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def plain(value: Any) -> Any:
    """What strict JSON can hold: no numpy scalars, paths or infinities."""
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int | str) else str(value)


@contextmanager
def explaining(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause, remedy = (
            error.strerror or error,
            "Check its free space and permissions, or name another folder.",
        )
        if is_held(error):
            cause = f"{error.filename2 or error.filename} is open in another program, or is read-only"
            remedy = "Close it; the next run finishes what is left."
        raise ResultsError(
            f"cannot write results to {folder}: {cause}. {remedy}", code=ErrorCode.CANNOT_WRITE
        ) from error
