"""Running a batch for the command line: what goes to the terminal, to the log and to the exit status."""

from __future__ import annotations

import os
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import click

from harmonix.batch.ledger import Notice
from harmonix.batch.run import Tally, run_batch
from harmonix.batch.settings import Options, Override, Site
from harmonix.batch.workers import ClusterWorkers, LocalWorkers
from harmonix.cli.commands.report import report_after
from harmonix.cli.config import ConfigFile, applied_config
from harmonix.cli.progress import ProgressBar
from harmonix.cli.status import Status, report_error, worst
from harmonix.cli.terminal import say, shell_word, silence_stdout, warn
from harmonix.errors import FolderInUseError, SettingsError
from harmonix.formatting import counted, duration_text, printable
from harmonix.results.writing import seconds_without_life

# A run that overlaps the last needs nobody, unless that one has made no progress for this long.
_STUCK_AFTER_S = 3600.0


def run_command(ctx: click.Context, given: Options) -> Status:
    began = time.monotonic()
    folder, address = given["out"], given["scheduler"]
    start_workers = partial(ClusterWorkers, address) if address else partial(LocalWorkers, given["jobs"])
    site = _site(ctx, given)
    log = _Log(given["log"], folder)
    screen = _Screen(log, quiet=given["quiet"])
    try:
        with screen.bar_shown:
            tally = run_batch(site, folder, start_workers, screen, 60 * given["redo_minutes"])
    except FolderInUseError as error:
        return _stand_back(error, folder, log, quiet=given["quiet"])
    except Exception as error:
        log.write("error", str(error))
        return worst([*screen.statuses, report_error(error)])
    except BaseException:
        log.write("stopped", "by a signal; the next run does what is left")
        raise
    lines = _closing_lines(tally, time.monotonic() - began)
    log.write("finished", "; ".join(lines))
    if not given["quiet"]:
        _show_closing(lines, tally, folder)
    return worst([*screen.statuses, report_after(given, only_if_stale=True)])


def _site(ctx: click.Context, given: Options) -> Site:
    """Hand the config file and the command line to the batch, as the options that each command has."""
    root = ctx.find_root()

    def taken_by(command: str, options: Options) -> Options:
        assert isinstance(root.command, click.Group)
        taker = root.command.get_command(root, command)
        assert taker is not None
        return {str(each.name): options[each.name] for each in taker.params if each.name in options}

    def from_file(part: ConfigFile, command: str) -> Options:
        return taken_by(command, part.batch_options_for(command, ctx))

    config, overrides = applied_config(ctx), []
    for patterns, part in config.overrides():
        part.refuse_whole_run_keys()
        overrides.append(Override(patterns, partial(from_file, part), f"{part.path}{part.place}"))
    typed = {
        name: value
        for name, value in given.items()
        if ctx.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE
    }
    return Site(
        given["paths"],
        defaults=partial(from_file, config),
        overrides=overrides,
        given=partial(taken_by, options=typed),
        exclude=given["exclude"],
        log=given["log"],
    )


def _stand_back(error: FolderInUseError, folder: Path, log: _Log, *, quiet: bool) -> Status:
    idle_s = seconds_without_life(folder)
    message = str(error)
    if idle_s > _STUCK_AFTER_S:
        message += f" That run has made no progress for {duration_text(idle_s)}."
    log.is_safe = True
    log.write("busy", message)
    if not quiet or idle_s > _STUCK_AFTER_S:
        say("error", message)
    return Status.IN_USE


class _Log:
    """Opened for each line, so that it can be rotated at any time."""

    def __init__(self, path: Path | None, folder: Path) -> None:
        self._path = path
        self.is_safe = path is None or not path.resolve().is_relative_to(folder.resolve())
        """A log inside the results folder must wait until that is known to be one."""
        self._has_failed = False
        if path is not None and self.is_safe:
            try:
                path.open("a").close()
            except OSError as error:
                raise SettingsError(f"--log {path}: {error.strerror}") from None

    def write(self, label: str, message: str) -> None:
        if self._path is None or not self.is_safe:
            return
        line = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} [{os.getpid()}] {label}: {printable(message)}\n"
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(line)
        except OSError as error:
            if not self._has_failed:
                warn(f"--log {self._path}: {error.strerror}; the run goes on without it")
            self._has_failed = True


class _Screen:
    """A `harmonix.batch.run.Listener`."""

    def __init__(self, log: _Log, *, quiet: bool) -> None:
        self.statuses: set[Status] = set()
        self.bar_shown = ExitStack()
        self._log, self._quiet = log, quiet
        self._bar = ProgressBar(wanted=not quiet)
        self._stage = ""

    def began(self) -> None:
        self._log.is_safe = True

    def stage(self, name: str) -> None:
        self._stage = name
        self.bar_shown.close()
        self._bar.update(0.0)
        self.bar_shown.enter_context(self._bar.showing(name))

    def progress(self, fraction: float) -> None:
        self._bar.update(fraction)

    def note(self, label: str, message: str) -> None:
        self._log.write(label, message)
        if label in ("failed", "pending", "passed over", "kept", "damaged") and not self._quiet:
            self._say(label, message)

    def notice(self, notice: Notice) -> None:
        if notice.label != "warning":
            self.statuses.add(Status.EXCEEDED if notice.label == "alarm" else Status.FAILED)
        self._log.write(notice.label, notice.message)
        self._say(notice.label, notice.message)

    def _say(self, label: str, message: str) -> None:
        self.bar_shown.close()
        say(label, message)
        self.bar_shown.enter_context(self._bar.showing(self._stage))


def _closing_lines(tally: Tally, elapsed_s: float) -> list[str]:
    counts = tally.inputs
    parts = [f"{counts[name]:,} {name}" for name in ("done", "skipped", "failed")]
    if counts["warned"]:
        parts[0] += f" ({counts['warned']:,} with warnings)"
    if counts["known_bad"]:
        parts[1] += f" ({counts['known_bad']:,} known bad)"
    if counts["outdated"]:
        parts.append(f"{counts['outdated']:,} outdated and left for later runs")
    if counts["pending"]:
        parts.append(f"{counts['pending']:,} pending")
    lines = [f"{', '.join(parts)} in {duration_text(elapsed_s)}"]
    if judged := sum(tally.weeks.values()):
        verdicts = (f"{count:,} {name.replace('_', ' ')}" for name, count in tally.weeks.items() if count)
        lines.append(f"Judged {counted(judged, 'period')}: {', '.join(verdicts)}")
    if tally.outdated_weeks:
        lines.append(f"{counted(tally.outdated_weeks, 'period')} outdated and left for later runs")
    return lines


def _show_closing(lines: list[str], tally: Tally, folder: Path) -> None:
    if not tally.inputs:
        warn("no recordings were found")
    if any(tally.inputs[each] for each in ("warned", "failed", "known_bad")):
        lines = [*lines, f"Details: harmonix export {shell_word(str(folder))} --table files"]
    try:
        print(*map(printable, lines), sep="\n", flush=True)
    except BrokenPipeError:
        # `batch | head` must still exit with the run's status.
        silence_stdout()
