"""What a Unix shell and its pipes do for a program, and Windows leaves to it."""

from __future__ import annotations

import errno
import glob
import io
import os
from collections.abc import Sequence
from typing import Any

import click

# It searches by itself, and treats a match otherwise than a file that was named.
_TAKES_GLOBS = "batch"


def expand_arguments(app: click.Group, words: Sequence[str]) -> list[str]:
    """Expand `~` and the wildcards in file names.

    click would expand every word, quoted or not, and so turn `--channel "V*"` into the names of files.
    """
    command = app.get_command(click.Context(app), words[0]) if words else None
    if command is None:
        return list(words)
    options = (each for each in command.params if isinstance(each, click.Option) and not each.is_flag)
    takes_value = {name for option in options for name in option.opts}
    expanded, is_value = [words[0]], False
    for word in words[1:]:
        if word == "~" or word.startswith(("~/", "~\\")):
            word = os.path.expanduser(word)  # noqa: PTH111
        is_file = not (is_value or word.startswith("-") or words[0] == _TAKES_GLOBS)
        expanded += _matches(word) if is_file else [word]
        is_value = not is_value and word in takes_value
    return expanded


def _matches(word: str) -> list[str]:
    if os.path.lexists(word):
        return [word]
    # Brackets are common in folders' names, and no wildcard to Windows; they are tried as both.
    for pattern in (word.replace("[", "[[]"), word):
        if found := glob.glob(pattern, recursive=True):  # noqa: PTH207
            return sorted(found)
    return [word]


def reporting_broken_pipe(stream: io.TextIOWrapper) -> io.TextIOWrapper:
    """The same pipe, raising `BrokenPipeError` once its reader has gone. Windows says "Invalid argument"."""
    pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(pipe, stream.encoding, stream.errors)


class _Pipe(io.FileIO):
    def write(self, data: Any, /) -> int:
        try:
            return os.write(self.fileno(), data)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
