"""Writing to the terminal. Text from a user's file is shown, and never acts."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from harmonix import cli
from harmonix.formatting import printable

if TYPE_CHECKING:
    from rich.console import Console, RenderableType


def say(label: str, message: str) -> None:
    """Print one line, such as a warning or an error, on stderr."""
    with suppress(OSError):
        print(f"{label}: {printable(message)}", file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say("warning", message)


def make_console(*, stderr: bool = False, plain: bool = False) -> Console:
    """A console on which square brackets and colons in a name are plain text."""
    from rich.console import Console

    return Console(
        stderr=stderr, color_system=None if plain else "auto", markup=False, emoji=False, highlight=False
    )


def show(renderables: Iterable[RenderableType]) -> None:
    """Print on stdout. Pass each text from a file through `printable` first."""
    console = make_console()
    if console.legacy_windows:
        # The old console of cmd.exe would print the codes for colours as text.
        console = make_console(plain=True)
    with console.capture() as captured:
        for renderable in renderables:
            console.print(renderable)
    text = "".join(line.rstrip(" ") + "\n" for line in captured.get().splitlines())
    # Figures are pasted from here into other programs, which know only the plain space and hyphen.
    text = re.sub(r"(?<=\d)\xa0", " ", re.sub(r"−(?=\d)", "-", text))
    if console.options.ascii_only:
        text = text.translate(_PLAIN_SIGNS)
    sys.stdout.write(text)
    sys.stdout.flush()


_PLAIN_SIGNS = str.maketrans(
    {"±": "+-", "·": "|", "–": "-", "…": "~", "─": "-", "█": "#", "►": ">", "▌": "|", "▏": "|"}
)


def silence_stdout() -> None:
    """Drop all further output, once its reader has gone."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def shell_word(text: str) -> str:
    """Quote a path, if it needs it, for a command that the user may paste. cmd.exe knows no single quotes."""
    if cli.IS_WINDOWS:
        return text if re.fullmatch(r"[\w.:/\\-]+", text) else '"' + re.sub(r"(\\+)$", r"\1\1", text) + '"'
    import shlex

    return shlex.quote(text)


def examples(*command_lines: str) -> str:
    """The closing part of a command's --help."""
    return "\b\nExamples:\n" + "\n".join(f"  {line}" for line in command_lines)
