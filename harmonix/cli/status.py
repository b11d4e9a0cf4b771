"""The exit statuses, and which error means which."""

import os
import traceback
from collections.abc import Iterable
from enum import IntEnum

from harmonix.cli.terminal import say
from harmonix.errors import FolderInUseError, SettingsError, explanation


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
    message = explanation(error)
    if isinstance(error, MemoryError):
        message = "out of memory. Give a shorter --window, fewer channels or fewer --jobs."
    if path is not None and os.path.basename(path) not in message:  # noqa: PTH119 - pathlib is slow to load
        message = f"{path}: {message}"
    say("error", message)
    if isinstance(error, FolderInUseError):
        return Status.IN_USE
    return Status.USAGE if isinstance(error, SettingsError) else Status.FAILED
