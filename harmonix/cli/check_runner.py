"""Running `check` over the inputs of a command line."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from harmonix import readers
from harmonix.analyses.base import Run
from harmonix.analyses.meter import MeterSettings
from harmonix.cli.commands.report import report_after
from harmonix.cli.formats import TablePrinter
from harmonix.cli.options import check_report, read_settings
from harmonix.cli.progress import ProgressBar
from harmonix.cli.status import Status, report_error, worst
from harmonix.cli.terminal import say, show, silence_stdout, warn
from harmonix.compliance.checking import Checker, expand
from harmonix.compliance.judging import WeekResult
from harmonix.compliance.settings import CheckSettings
from harmonix.compliance.verdict import Verdict, sentence
from harmonix.errors import InputError
from harmonix.readers.discovery import Found
from harmonix.results.reading import ResultsFolder
from harmonix.settings import NAME_OF, build_settings

# Of the progress bar, where there are recordings to meter.
_METERING_SHARE = 0.9


def run_check(options: Mapping[str, Any]) -> Status:
    check_report(options)
    return worst([_CheckRunner(options).run(), report_after(options)])


class _CheckRunner:
    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options = options
        self._settings = build_settings(CheckSettings, options)
        self._reading = read_settings(options)
        self._metering = build_settings(MeterSettings, options)
        self._progress = ProgressBar(wanted=not options["quiet"])
        self._statuses: set[Status] = set()
        self._said: set[str] = set()

    def run(self) -> Status:
        with Checker(self._settings, self._metering, self._reading, self._options["out"]) as checker:
            done = _METERING_SHARE * self._gather(checker)
            with self._progress.showing("Judging"):
                notes: list[str] = []
                results = list(
                    checker.judge(notes.append, lambda part: self._progress.update(done + (1 - done) * part))
                )
        for note in notes:
            warn(note)
        verdict = Verdict(each.findings for each in results)
        self._complain(results, verdict)
        try:
            self._print(results, verdict)
        except BrokenPipeError:
            # `check | head` must still exit with the verdict.
            silence_stdout()
        return worst(self._statuses)

    def _gather(self, checker: Checker) -> bool:
        """Return whether there were any recordings."""
        files: dict[Path, Found] = {}
        for given in self._options["files"]:
            with self._reporting(given):
                for found in expand(Path(given)):
                    if isinstance(found, ResultsFolder):
                        checker.add_folder(found)
                    elif isinstance(found, InputError):
                        self._statuses.add(report_error(found, given))
                    else:
                        # A glob or a folder names both the .cfg and the .dat of one record.
                        with self._reporting(found.source):
                            files.setdefault(readers.input_files(found.source).main, found)
        for index, found in enumerate(sorted(files.values(), key=lambda each: each.is_member)):
            with self._reporting(found.source):
                self._meter(checker, found, index, len(files))
        with self._progress.showing("Logs"):
            checker.add_logs(
                lambda path: Run(jobs=self._options["jobs"], warn=lambda note: self._say(path, [note]))
            )
        if not files and not self._statuses:
            self._warn_of_unused_options()
        return bool(files)

    def _warn_of_unused_options(self) -> None:
        """Those of a config file are passed over in silence, since it serves `meter` too."""
        source = click.get_current_context().get_parameter_source
        for name in (vars(self._reading) | vars(self._metering)).keys() - vars(self._settings).keys():
            if source(name) == ParameterSource.COMMANDLINE:
                warn(f"{NAME_OF[name]} does not apply to a results folder; give it to meter")

    def _meter(self, checker: Checker, found: Found, index: int, count: int) -> None:
        path = found.source
        notes: list[str] = []
        run = Run(
            jobs=self._options["jobs"],
            progress=lambda part: self._progress.update(_METERING_SHARE * (index + part) / count),
            warn=notes.append,
        )
        try:
            with self._progress.showing(Path(path).name):
                checker.add_file(found, run)
        finally:
            self._say(path, notes)

    def _say(self, path: str, notes: list[str]) -> None:
        # A week of one-minute files would repeat each note ten thousand times.
        for note in (each for each in notes if each not in self._said):
            self._said.add(note)
            warn(note if Path(path).name in note else f"{path}: {note}")

    @contextmanager
    def _reporting(self, path: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._statuses.add(report_error(error, path))

    def _complain(self, results: list[WeekResult], verdict: Verdict) -> None:
        for each in results:
            week = each.week
            place = Path(week.inputs[0].source).name if len(week.inputs) == 1 else week.station
            for label, messages in (("warning", each.notes), ("error", each.refusals)):
                for message in {f"{place}: {text}" for text in messages} - self._said:
                    self._said.add(message)
                    say(label, message)
            if each.refusals:
                self._statuses.add(Status.FAILED)
        if verdict.overall == "fail":
            self._statuses.add(Status.EXCEEDED)
            if self._options["quiet"] or self._options["format"] != "table":
                finding = verdict.smallest_margins(1)[0]
                more = f"; {verdict.counts['fail']:,} findings fail" if verdict.counts["fail"] > 1 else ""
                say("alarm", f"{finding['station']}: {sentence(finding)}{more}")
        elif verdict.overall == "not_assessed" and not self._statuses:
            self._statuses.add(Status.FAILED)
            say("error", verdict.nothing_assessed())

    def _print(self, results: list[WeekResult], verdict: Verdict) -> None:
        if self._options["format"] != "table":
            printer = TablePrinter("findings", self._options["format"])
            for each in results:
                printer.add(each.findings)
            printer.finish()
        elif results and not self._options["quiet"]:
            from harmonix.cli.views.check import summary

            show(summary(self._settings.profile(), results, verdict, self._options["out"]))
        sys.stdout.flush()
