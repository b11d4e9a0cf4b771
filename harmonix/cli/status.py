"""The exit statuses, and which error means which."""

import os
import traceback
from collections.abc import Iterable
from enum import IntEnum

from harmonix.cli.terminal import say
from harmonix.errors import FolderInUseError, HarmonixError, SettingsError


class Status(IntEnum):
    """Where several apply, the highest is the run's."""

    DONE = 0
    FAILED = 1
    USAGE = 2
    EXCEEDED = 3
    IN_USE = 4


def worst(statuses: Iterable[Status]) -> Status:
    return max(statuses, default=Status.DONE)


def report_error(error: Exception, path: str | None = None) -> Status:
    """Say in a line what went wrong, with `path` if the error does not name it, and return its status."""
    if os.environ.get("HARMONIX_DEBUG"):
        traceback.print_exception(error)
    message = _explain(error)
    if path is not None and os.path.basename(path) not in message:  # noqa: PTH119 - pathlib is slow to load
        message = f"{path}: {message}"
    say("error", message)
    if isinstance(error, FolderInUseError):
        return Status.IN_USE
    return Status.USAGE if isinstance(error, SettingsError) else Status.FAILED


def _explain(error: Exception) -> str:
    if isinstance(error, HarmonixError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Give a shorter --window, fewer channels or fewer --jobs."
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return f"{error.filename}: {cause}" if error.filename else cause
    return (
        f"a fault in harmonix itself ({type(error).__name__}: {error}). "
        "Please report it, with what the command prints when HARMONIX_DEBUG=1 is set."
    )
