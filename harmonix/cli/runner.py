"""Running an analysis over the files of a command line, and sending its rows where they are wanted."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Protocol

import click

from harmonix import readers
from harmonix.analyses.base import Run, load_analysis
from harmonix.batch.settings import settings_for
from harmonix.cli.commands.report import report_after
from harmonix.cli.formats import TablePrinter
from harmonix.cli.options import check_report
from harmonix.cli.progress import ProgressBar
from harmonix.cli.status import Status, report_error, worst
from harmonix.cli.terminal import say, show, silence_stdout, warn
from harmonix.formatting import printable
from harmonix.parallel import shared_workers
from harmonix.readers.files import FileIdentity
from harmonix.recording import Recording
from harmonix.results.layout import identify
from harmonix.results.manifest import Provenance
from harmonix.results.writing import ResultsWriter
from harmonix.tables import Rows

if TYPE_CHECKING:
    from rich.console import RenderableType


class View(Protocol):
    """What a command prints for people about one file. It keeps totals, not rows."""

    def add(self, rows: Rows) -> None: ...

    def render(self) -> Iterable[RenderableType]: ...


MakeView = Callable[[Recording, Any], View]


class Alarms(Protocol):
    def __call__(self, rows: Rows) -> Iterable[str]: ...

    def unjudged(self) -> str | None:
        """After a file's last row: why it has neither passed nor raised an alarm."""


def run_analysis(
    name: str,
    options: Mapping[str, Any],
    make_view: MakeView,
    alarms: Alarms | None = None,
    runner: type[AnalysisRunner] | None = None,
) -> NoReturn:
    """Run the analysis `name` as the command's `options` say, and exit with the run's status.

    The options are `files_argument`, `read_options`, `output_options`, and those named like the fields
    of the analysis's settings. `make_view` gets each recording and the settings. Each message that
    `alarms` finds in some rows is printed on stderr, and makes the exit status 3.
    """
    check_report(options)
    status = (runner or AnalysisRunner)(name, options, make_view, alarms).run()
    click.get_current_context().exit(worst([status, report_after(options)]))


class _OutputError(Exception):
    """Stdout has failed, which is no fault of the file in hand and ends the run."""

    def __init__(self, cause: OSError) -> None:
        self.cause = cause


class AnalysisRunner:
    def __init__(
        self, name: str, options: Mapping[str, Any], make_view: MakeView, alarms: Alarms | None
    ) -> None:
        self._analysis = load_analysis(name)
        self._reading, self._settings = settings_for(self._analysis, options)
        self._files: tuple[str, ...] = options["files"]
        self._jobs: int | None = options["jobs"]
        self._out: Path | None = options["out"]
        self._alarms = alarms
        for_people = options["format"] == "table"
        if for_people and options["table"]:
            warn("--table picks what --format csv or json prints; give one of them to see that table")
        self._make_view = make_view if for_people and not options["quiet"] else None
        table = options["table"] or self._analysis.tables[0]
        self._printer = None if for_people else TablePrinter(table, options["format"])
        rows_on_screen = not for_people and sys.stdout.isatty()
        self._progress = ProgressBar(wanted=not options["quiet"] and not rows_on_screen)
        self._results: ResultsWriter | None = None
        self._inputs_seen: set[Path] = set()
        self._inputs_done = 0
        self._has_shown = False
        self._statuses: set[Status] = set()

    def run(self) -> Status:
        try:
            with shared_workers(), ExitStack() as stack:
                if self._out is not None:
                    self._results = stack.enter_context(ResultsWriter(self._out, self._analysis.tables))
                self._do_files()
            with self._printing():
                if self._printer is not None:
                    self._printer.finish()
                elif self._make_view is not None and self._out is not None and self._inputs_done:
                    show(["", printable(f"Wrote {', '.join(self._analysis.tables)} to {self._out}")])
        except _OutputError as failure:
            if not isinstance(failure.cause, BrokenPipeError):
                self._statuses.add(report_error(failure.cause, "standard output"))
        return worst(self._statuses)

    def _do_files(self) -> None:
        for index, path in enumerate(self._files):
            self._try_file(index, path)

    def _try_file(self, index: int, path: str) -> None:
        with self._reporting(path):
            self._do_file(index, path)

    @contextmanager
    def _reporting(self, path: str) -> Iterator[None]:
        try:
            yield
        except _OutputError:
            raise
        except Exception as error:
            self._statuses.add(report_error(error, path))

    def _do_file(self, index: int, path: str) -> None:
        name = Path(path).name
        self._progress.update(index / len(self._files))
        # A glob names both the .cfg and the .dat of one record.
        main_file = readers.input_files(path).main
        if main_file in self._inputs_seen:
            return
        self._inputs_seen.add(main_file)
        identity = identify(path)
        with self._progress.showing(f"Reading {name}"):
            recording = readers.read(path, self._reading)
        self._do_recording(index, path, recording, identity)

    def _do_recording(
        self, index: int, path: str, recording: Recording, identity: list[FileIdentity]
    ) -> None:
        name = Path(path).name
        _warn_about(path, recording.warnings)
        provenance = Provenance(self._analysis, recording, identity, self._reading, self._settings)
        summary = self._view_of(provenance)
        alarms: list[str] = []
        run = Run(
            jobs=self._jobs,
            progress=lambda fraction: self._progress.update((index + fraction) / len(self._files)),
            warn=provenance.warn,
            keep=provenance.kept.__setitem__,
        )
        try:
            with self._progress.showing(name):
                rows = self._shown(self._analysis.stream(recording, self._settings, run), summary, alarms)
                self._store(provenance, rows)
        finally:
            _warn_about(path, provenance.notes)
        self._inputs_done += 1
        for alarm in alarms:
            self._statuses.add(Status.EXCEEDED)
            say("alarm", f"{path}: {alarm}")
        if self._alarms is not None and (reason := self._alarms.unjudged()):
            self._statuses.add(Status.FAILED)
            say("error", f"{path}: {reason}")
        if summary is not None:
            self._show(summary)

    def _view_of(self, provenance: Provenance) -> View | None:
        return self._make_view(provenance.recording, self._settings) if self._make_view else None

    def _store(self, provenance: Provenance, rows: Iterable[Rows]) -> None:
        if self._results is not None:
            self._results.store(provenance, rows)
        else:
            deque(rows, maxlen=0)

    def _show(self, summary: View) -> None:
        with self._printing():
            show(["", *summary.render()] if self._has_shown else [*summary.render()])
        self._has_shown = True

    def _shown(self, stream: Iterable[Rows], summary: View | None, alarms: list[str]) -> Iterator[Rows]:
        """Pass rows on, and also give them to the summary, the printer and the alarms."""
        for rows in stream:
            yield rows
            if summary is not None and rows.table != "excerpts":
                summary.add(rows)
            if self._printer is not None:
                with self._printing():
                    self._printer.add(rows)
            if self._alarms is not None:
                alarms += self._alarms(rows)

    @contextmanager
    def _printing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            silence_stdout()
            # `--out DIR | head` must still fill DIR.
            if self._out is None or not isinstance(error, BrokenPipeError):
                raise _OutputError(error) from error
            self._printer = self._make_view = None


def _warn_about(path: str, messages: Iterable[str]) -> None:
    for message in messages:
        warn(message if Path(path).name in message and path != "-" else f"{path}: {message}")
