"""`check` over any mix of recordings and results folders."""

from __future__ import annotations

import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from harmonix import readers
from harmonix.analyses import meter
from harmonix.analyses.base import Run
from harmonix.analyses.meter import MeterSettings
from harmonix.analyses.meter.logged import announce
from harmonix.analyses.meter.logged.rows import LogTabulator
from harmonix.compliance import stored
from harmonix.compliance.characteristics.events import EventCounts
from harmonix.compliance.inputs import Metered
from harmonix.compliance.judging import WeekResult, judge_weeks
from harmonix.compliance.metered import metered_input, metered_inputs
from harmonix.compliance.periods import plan_weeks
from harmonix.compliance.settings import CheckSettings
from harmonix.compliance.supply import Changes
from harmonix.compliance.unstored import UNSTORED_TABLES, UnstoredLog
from harmonix.compliance.verdict import Verdict
from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import listed
from harmonix.logs import Log
from harmonix.readers.discovery import Found, begins_as_zip, find_inputs
from harmonix.readers.files import FileIdentity
from harmonix.readers.logged.recordings import LogJoiner
from harmonix.recording import Recording, has_waveform
from harmonix.results.layout import identify
from harmonix.results.manifest import Entry, Provenance
from harmonix.results.reading import ResultsFolder, holds_results
from harmonix.results.recordings import likeness, recognise
from harmonix.results.writing import ResultsWriter
from harmonix.settings import NAME_OF
from harmonix.tables import Rows, to_frames

if TYPE_CHECKING:
    import pandas as pd

CheckInput = Recording | str | os.PathLike[str]

_METERED = meter.ANALYSIS.tables
_UNJUDGED_COLUMNS = ("group_rms", "interharmonic_rms", "level_pct")


@dataclass(frozen=True)
class CheckResult:
    """The table of `check`, what it comes to, and the notes that the command would print beside it.

    Attributes
    ----------
    findings : pandas.DataFrame
        One row for each channel, quantity, order, rule and period, with its `value`, `limit`, `margin_pct`,
        `verdict` and `reason_code`. docs/results.md describes every column.
    verdict : str
        ``"fail"`` if anything fails, ``"pass"`` if all that was judged passes, and ``"not_assessed"`` if
        nothing was judged.
    summary : tuple of str
        Each clause's verdict with its scope, such as ``"harmonic voltage: pass (indicative)"``.
    warnings : tuple of str
        What the reader and `meter` warned of, and why channels or files were left out.
    event_counts : pandas.DataFrame or None
        The cells of EN 50160's tables of dips and swells that hold any: `station`, `channel`, `kind`,
        `level`, `duration` and `count`. None if the limits count none, or no voltage could show any.
    """

    findings: pd.DataFrame
    verdict: str
    summary: tuple[str, ...]
    warnings: tuple[str, ...]
    event_counts: pd.DataFrame | None = None


def check(
    inputs: CheckInput | Iterable[CheckInput],
    settings: CheckSettings,
    meter_settings: MeterSettings | None = None,
) -> CheckResult:
    """Judge recordings, or the stored values of `meter`, against a standard's limits.

    The inputs of a station join into one series. For each order and phase, a percentile of its 3 s or
    10-minute values in each day or week is held against the limit: the weekly 95th in EN 50160:2010, and in
    IEEE 519-2014 and -2022 also the 99th. Values flagged by IEC 61000-4-30 are left out. Nothing is stored.

    Parameters
    ----------
    inputs : Recording, path, or an iterable of them
        A path is of a recording, a folder of recordings, or a results folder.
    settings : CheckSettings
        The limits, the site's ratings and the period.
    meter_settings : MeterSettings, optional
        How recordings are metered. It has no effect on a results folder.

    Returns
    -------
    CheckResult
        If a nominal value or the limits' range is far from every channel, those channels are
        ``not_assessed``, and `warnings` says why. A verdict on too little data is ``indicative``.

    Raises
    ------
    InputError
        If an input cannot be read, or a folder holds nothing to judge.
    ResultsError
        If a results folder is damaged.
    """
    notes: dict[str, None] = {}
    given = [inputs] if isinstance(inputs, Recording | str | os.PathLike) else inputs
    with Checker(settings, meter_settings or MeterSettings(), readers.ReadSettings()) as checker:
        for number, each in enumerate(given, 1):
            for found in [each] if isinstance(each, Recording) else expand(Path(each)):
                if isinstance(found, ResultsFolder):
                    checker.add_folder(found)
                    continue
                if isinstance(found, InputError):
                    raise found
                if isinstance(found, Found):
                    checker.add_file(found, Run(warn=notes.setdefault))
                    continue
                notes.update(dict.fromkeys(found.warnings))
                named = replace(found, source=found.source or f"recording {number}")
                checker.add_recording(named, [], Run(warn=notes.setdefault))
        checker.add_logs(lambda _: Run(warn=notes.setdefault))
        results = list(checker.judge(notes.setdefault))
    notes.update({str(note): None for each in results for note in (*each.refusals, *each.notes)})
    verdict = Verdict(each.findings for each in results)
    frames = to_frames((each.findings for each in results), stored.TABLES)
    summary = tuple(map(str, verdict.scopes()))
    return CheckResult(frames["findings"], verdict.overall, summary, tuple(notes), _event_frame(results))


def counted_events(results: Iterable[WeekResult]) -> dict[tuple[str, str], EventCounts]:
    """Of all weeks, by place and supply."""
    found: defaultdict[tuple[str, str], EventCounts] = defaultdict(EventCounts)
    for result in results:
        for supply, counts in result.events.items():
            found[result.week.place, supply] += counts
    return found


def _event_frame(results: list[WeekResult]) -> pd.DataFrame | None:
    import pandas as pd

    stations = {each.week.place: each.week.station for each in results}
    if not (found := counted_events(results)):
        return None
    cells = [
        (stations[place], supply, kind, rows[row], columns[column], int(counts[row, column]))
        for (place, supply), own in found.items()
        for kind, rows, columns, counts in own.tables()
        for row, column in np.argwhere(counts)
    ]
    return pd.DataFrame(cells, columns=["station", "channel", "kind", "level", "duration", "count"])


def expand(path: Path) -> list[Found | ResultsFolder | InputError]:
    """A results folder, or the recordings that `batch` would find in a folder or archive, or the file.

    What cannot be looked at stands as its error, so that it need not stop the rest.
    """
    if not path.is_dir():
        members = find_inputs(path) if begins_as_zip(str(path)) else []
        return [*members] or [Found(str(path), [], insisted=True)]
    if holds_results(path):
        return [ResultsFolder(path)]
    if not (inputs := find_inputs(path)):
        raise InputError(
            f"{path} holds neither recordings nor harmonix results. Name a file or another folder.",
            code=ErrorCode.NO_RESULTS,
        )
    return [
        InputError(each.obstacle, code=ErrorCode.CANNOT_OPEN) if each.obstacle else each for each in inputs
    ]


class Checker:
    """Gathers inputs inside a `with` block, then judges them together.

    Recordings are metered into the results folder `out`, which also gets the findings, or else into a
    temporary one. Either way memory does not grow with their length.
    """

    def __init__(
        self,
        settings: CheckSettings,
        meter_settings: MeterSettings,
        read_settings: readers.ReadSettings,
        out: Path | None = None,
    ) -> None:
        self._settings, self._read_settings, self._out = settings, read_settings, out
        demand = meter_settings.demand_current or settings.demand_current
        bus = meter_settings.bus_voltage or settings.bus_voltage
        self._meter_settings = replace(meter_settings, demand_current=demand, bus_voltage=bus)
        self._inputs: dict[str, Metered] = {}
        self._likenesses: set[str] = set()
        self._passed_over: list[str] = []
        self._stack = ExitStack()
        self._changes = Changes()
        self._logs = LogJoiner(read_settings)
        self._writer: ResultsWriter | None = None

    def __enter__(self) -> Self:
        if self._out is not None:
            self._writer = self._stack.enter_context(ResultsWriter(self._out, stored.TABLES + _METERED))
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def add_folder(self, folder: ResultsFolder) -> None:
        inputs = metered_inputs(folder)
        if not inputs:
            raise InputError(
                f"{folder.path} holds no values of meter. Run meter into it first, with {NAME_OF.out}.",
                code=ErrorCode.NO_RESULTS,
            )
        for each in inputs:
            self._inputs.setdefault(each.recording, each)

    def add_file(self, found: Found, run: Run) -> None:
        """Meter an input. As in `batch`, one that may hold anything, or a member's twin, is passed over."""
        identity, notes = identify(found.source), list[str]()
        try:
            recording = readers.read(found.source, self._read_settings)
            key = likeness(recording, recognise(recording.source, identity, recording, [], []).marks)
            if found.is_member and key in self._likenesses:
                return
            # A log waits for `add_logs`, since others may share its stamps.
            if not self._logs.holds(recording, identity):
                notes += recording.warnings
                self.add_recording(recording, identity, replace(run, warn=notes.append))
            self._likenesses.add(key)
        except InputError as error:
            if not found.optional or error.code == ErrorCode.CANNOT_WRITE:
                raise
            self._passed_over.append(Path(found.source).name)
            is_foreign = error.code in (ErrorCode.NO_SAMPLES, ErrorCode.UNKNOWN_FORMAT)
            notes = [] if is_foreign else [f"passed over: {error}"]
        finally:
            for note in notes:
                run.warn(note)

    def add_logs(self, run_for: Callable[[str], Run]) -> None:
        """Meter the logs that wait. One that gives no values is passed over, with a note."""
        for recording, identity in self._logs.release():
            run = run_for(recording.source)
            for note in recording.warnings:
                run.warn(note)
            try:
                self.add_recording(recording, identity, run)
            except InputError as error:
                self._passed_over.append(Path(recording.source).name)
                run.warn(f"passed over: {error}")

    def add_recording(self, recording: Recording, identity: list[FileIdentity], run: Run) -> None:
        if self._out is None and recording.log is not None and not has_waveform(recording):
            self._add_unstored(recording, recording.log, identity, run)
            return
        if self._writer is None:
            spool = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="harmonix-"))
            self._writer = self._stack.enter_context(ResultsWriter(Path(spool), _METERED))
        provenance = Provenance(
            meter.ANALYSIS, recording, identity, self._read_settings, self._meter_settings
        )
        try:
            own = replace(run, warn=provenance.warn, keep=provenance.kept.__setitem__)
            rows = meter.stream(recording, self._meter_settings, own)
            entry = self._changes.store(
                self._writer, provenance, rows if self._out or recording.log else map(_slimmed, rows)
            )
        finally:
            for note in provenance.notes:
                run.warn(note)
        if recording.log is not None and not has_waveform(recording):
            self._judge_from_memory(recording, recording.log, entry)
        else:
            self._inputs[entry["recording"]] = metered_input(self._writer.folder, entry)

    def _add_unstored(self, recording: Recording, log: Log, identity: list[FileIdentity], run: Run) -> None:
        settings = self._meter_settings
        announce(recording, log, settings, run)
        entry = Provenance(meter.ANALYSIS, recording, identity, self._read_settings, settings).entry()
        # These tables have rows, but nobody counts them.
        entry["rows"] = dict.fromkeys(UNSTORED_TABLES, -1)
        self._judge_from_memory(recording, log, entry)

    def _judge_from_memory(self, recording: Recording, log: Log, entry: Entry) -> None:
        rows = UnstoredLog(LogTabulator(recording, log, self._meter_settings, []), entry)
        self._inputs[entry["recording"]] = metered_input(rows, entry)

    def _join(self) -> None:
        if self._writer is not None:
            for entry in self._changes.join(self._writer):
                if entry["recording"] in self._inputs:
                    self._inputs[entry["recording"]] = metered_input(self._writer.folder, entry)

    def judge(
        self, warn: Callable[[str], None], progress: Callable[[float], None] = lambda _: None
    ) -> Iterator[WeekResult]:
        self._join()
        inputs = list(self._inputs.values())
        if self._passed_over and not inputs:
            raise InputError(
                f"{listed(self._passed_over)}: no recording to judge. Name one of them to see why.",
                code=ErrorCode.NO_RESULTS,
            )
        weeks = plan_weeks(inputs, self._settings)
        if self._settings.is_narrowed:
            bounds = f"{NAME_OF.since} and {NAME_OF.until}"
            if clockless := [Path(each.source).name for each in inputs if not each.has_clock]:
                warn(f"{listed(clockless, 1)}: left out, because {bounds} need a clock in the file")
            if len(inputs) > len(clockless) and not weeks:
                warn(f"no data lies between {bounds}")
        store = stored.FindingsStore(self._writer, self._settings) if self._out and self._writer else None
        for result in judge_weeks(weeks, self._settings, progress):
            if store is not None:
                store.put(result)
            yield result


def _slimmed(rows: Rows) -> Rows:
    """Without the columns that fill most of a temporary folder and are never judged."""
    if rows.table != "harmonics":
        return rows
    return Rows(rows.table, {**rows.columns, **dict.fromkeys(_UNJUDGED_COLUMNS, np.full(len(rows), np.nan))})
