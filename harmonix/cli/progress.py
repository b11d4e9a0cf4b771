"""A progress bar that appears only on a terminal, and only once the work has proved long."""

from __future__ import annotations

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from harmonix.cli.terminal import make_console, say
from harmonix.formatting import printable

if TYPE_CHECKING:
    from rich.progress import Progress

_PATIENCE_S = 1.5
_MIN_WAIT_S = 0.05


class ProgressBar:
    """The progress of a whole run. Print nothing while it is `showing`."""

    def __init__(self, *, wanted: bool) -> None:
        self._wanted = wanted and sys.stderr.isatty()
        self._due = time.monotonic() + _PATIENCE_S
        self._fraction = 0.0
        self._bar: Progress | None = None
        if self._wanted:
            logger = logging.getLogger("harmonix.compiled")
            logger.handlers, logger.level = [_NoteHandler(self)], logging.INFO

    def note(self, message: str) -> None:
        """Print a line above the bar."""
        if self._bar is not None and self._bar.live.is_started:
            self._bar.console.print(f"note: {message}")
        else:
            say("note", message)

    def update(self, fraction: float) -> None:
        self._fraction = fraction
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=fraction)

    @contextmanager
    def showing(self, label: str) -> Iterator[None]:
        if not self._wanted:
            yield
            return
        # A timer, because a slow read or a compilation reports nothing until it is over.
        timer = threading.Timer(max(self._due - time.monotonic(), _MIN_WAIT_S), self._appear, [label])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            if self._bar is not None and self._bar.live.is_started:
                self._bar.stop()

    def _appear(self, label: str) -> None:
        bar = self._bar or _make_bar()
        bar.update(bar.task_ids[0], description=printable(label), completed=self._fraction)
        self._bar = bar
        bar.start()


class _NoteHandler(logging.Handler):
    def __init__(self, bar: ProgressBar) -> None:
        super().__init__()
        self._bar = bar

    def emit(self, record: logging.LogRecord) -> None:
        self._bar.note(record.getMessage())


def _make_bar() -> Progress:
    from rich import progress
    from rich.table import Column

    label = Column(no_wrap=True, max_width=36)
    bar = progress.Progress(
        progress.SpinnerColumn("line"),
        progress.TextColumn("{task.description}", markup=False, table_column=label),
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=make_console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
        refresh_per_second=5,
    )
    bar.add_task("", total=1.0)
    return bar
