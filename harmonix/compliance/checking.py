"""`check` over any mix of recordings and results folders."""

from __future__ import annotations

import os
import tempfile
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
from harmonix.compliance import judging
from harmonix.compliance.inputs import Metered
from harmonix.compliance.metered import metered_input
from harmonix.compliance.settings import CheckSettings
from harmonix.compliance.verdict import Verdict
from harmonix.errors import InputError
from harmonix.recording import Recording
from harmonix.results import layout
from harmonix.results.manifest import make_entry
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter, StagedInput
from harmonix.tables import Rows, to_frames

if TYPE_CHECKING:
    import pandas as pd

Input = Recording | str | os.PathLike[str]

_METERED = meter.ANALYSIS.tables
_UNJUDGED_COLUMNS = ("group_rms", "interharmonic_rms", "level_pct")


@dataclass(frozen=True)
class CheckResult:
    """The table of `check`, what it comes to, and the notes that the command would print beside it."""

    findings: pd.DataFrame
    verdict: str
    """`fail` if anything fails, `pass` if all that was judged passes, `not_assessed` if nothing was."""
    summary: tuple[str, ...]
    """Each clause's verdict with its scope, such as `harmonic voltage: pass (indicative)`."""
    warnings: tuple[str, ...]


def check(
    inputs: Input | Iterable[Input], settings: CheckSettings, meter_settings: MeterSettings | None = None
) -> CheckResult:
    """Judge recordings, or the paths of recordings and of results folders, against limits.

    Recordings are metered with `meter_settings`. Nothing is stored. If a nominal value or the limits' range
    is far from every channel, those channels are `not_assessed`, and `warnings` says why.
    """
    notes: dict[str, None] = {}
    given = [inputs] if isinstance(inputs, Recording | str | os.PathLike) else inputs
    with Checker(settings, meter_settings or MeterSettings(), readers.ReadSettings()) as checker:
        for number, each in enumerate(given, 1):
            for found in [each] if isinstance(each, Recording) else expand(Path(each)):
                if isinstance(found, ResultsFolder):
                    checker.add_folder(found)
                    continue
                recording = found if isinstance(found, Recording) else readers.read(found)
                notes.update(dict.fromkeys(recording.warnings))
                named = replace(recording, source=recording.source or f"recording {number}")
                checker.add_recording(named, [], Run(warn=notes.setdefault))
        outcomes = list(checker.judge(notes.setdefault))
    notes.update({note: None for each in outcomes for note in (*each.refusals, *each.notes)})
    verdict = Verdict(each.findings for each in outcomes)
    frames = to_frames((each.findings for each in outcomes), judging.TABLES)
    return CheckResult(frames["findings"], verdict.overall, tuple(map(str, verdict.scopes())), tuple(notes))


def expand(path: Path) -> list[Path | ResultsFolder]:
    """A results folder, or the recordings in any other folder, or else the path itself."""
    if not path.is_dir():
        return [path]
    if (path / layout.MANIFEST).exists() and (path / layout.ENTRIES).is_dir():
        return [ResultsFolder(path)]
    files: list[Path] = []
    for folder, subfolders, names in os.walk(path):
        if layout.ENTRIES in subfolders:
            subfolders.clear()
            continue
        subfolders[:] = [each for each in subfolders if not each.startswith(".")]
        files += filter(readers.looks_like_recording, (Path(folder, name) for name in names))
    if not files:
        raise InputError(
            f"{path} holds neither recordings nor harmonix results. Name a file or another folder."
        )
    return [*sorted(files)]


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
        self._meter_settings = replace(meter_settings, demand_current=demand)
        self._inputs: dict[str, Metered] = {}
        self._stack = ExitStack()
        self._writer: ResultsWriter | None = None

    def __enter__(self) -> Self:
        if self._out is not None:
            self._writer = self._stack.enter_context(ResultsWriter(self._out, judging.TABLES + _METERED))
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def add_folder(self, folder: ResultsFolder) -> None:
        inputs = judging.metered_inputs(folder)
        if not inputs:
            raise InputError(
                f"{folder.path} holds no values of meter. Run `harmonix meter --out` into it first."
            )
        for each in inputs:
            self._inputs.setdefault(each.source, each)

    def add_recording(self, recording: Recording, identity: list[layout.FileIdentity], run: Run) -> None:
        if self._writer is None:
            spool = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="harmonix-"))
            self._writer = self._stack.enter_context(ResultsWriter(Path(spool), _METERED))
        notes: dict[str, None] = {}
        try:
            with StagedInput(self._writer.path, recording.source, _METERED) as staged:
                for rows in meter.stream(
                    recording,
                    self._meter_settings,
                    replace(run, warn=notes.setdefault),
                    self._settings.bus_voltage,
                ):
                    staged.add(rows if self._out is not None else _slimmed(rows))
                entry = make_entry(
                    meter.ANALYSIS, recording, identity, self._read_settings, self._meter_settings, notes
                )
                self._writer.commit(staged.finish(entry))
        finally:
            for note in notes:
                run.warn(note)
        stored = ResultsFolder(self._writer.path).entry(recording.source, "meter")
        assert stored is not None
        self._inputs[recording.source] = metered_input(self._writer.path, stored)

    def judge(
        self, warn: Callable[[str], None], progress: Callable[[float], None] = lambda _: None
    ) -> Iterator[judging.Outcome]:
        inputs = list(self._inputs.values())
        weeks = judging.plan(inputs, self._settings)
        if self._settings.since is not None or self._settings.until is not None:
            if clockless := [Path(each.source).name for each in inputs if not each.has_clock]:
                more = f" and {len(clockless) - 1:,} more" * (len(clockless) > 1)
                warn(f"{clockless[0]}{more}: left out, because --since and --until need a clock in the file")
            if len(inputs) > len(clockless) and not weeks:
                warn("no data lies between --since and --until")
        store = judging.FindingsStore(self._writer, self._settings) if self._out and self._writer else None
        return judging.judge_weeks(weeks, self._settings, store, progress)


def _slimmed(rows: Rows) -> Rows:
    """Without the columns that fill most of a temporary folder and are never judged."""
    if rows.table != "harmonics":
        return rows
    return Rows(rows.table, {**rows.columns, **dict.fromkeys(_UNJUDGED_COLUMNS, np.full(len(rows), np.nan))})
