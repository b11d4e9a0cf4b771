"""Running `meter`, whose consecutive files are one supply."""

from __future__ import annotations

import os
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast

from harmonix.analyses.meter.joining import Outcome, reflagged, rejoin
from harmonix.analyses.meter.pieces import KEPT, SupplyPiece, Timeline
from harmonix.analyses.meter.timed_flags import TIMED_TABLES
from harmonix.cli.fault_summary import FlagWatch, may_be_fault_record
from harmonix.cli.runner import Alarms, AnalysisRunner, MakeView, View
from harmonix.compliance.supply import Changes
from harmonix.formatting import printable
from harmonix.readers.files import FileIdentity
from harmonix.readers.logged.recordings import LogJoiner
from harmonix.recording import Recording
from harmonix.results.manifest import Provenance
from harmonix.tables import Rows, joined

if TYPE_CHECKING:
    from rich.console import RenderableType


class MeterRunner(AnalysisRunner):
    """Of several files nothing is printed until all are metered, since any may bear on the others."""

    def __init__(
        self, name: str, options: Mapping[str, Any], make_view: MakeView, alarms: Alarms | None
    ) -> None:
        super().__init__(name, options, make_view, alarms)
        self._holds_back = len(self._files) > 1 and (self._make_view or self._printer) is not None
        table = options["table"] or self._analysis.tables[0]
        self._tables = self._analysis.tables if self._make_view else (table, "intervals", "levels")
        self._spool: IO[bytes] | None = None
        self._held: list[_HeldInput] = []
        self._changes = Changes()
        self._logs = LogJoiner(self._reading)

    def _do_files(self) -> None:
        printer = self._printer
        with ExitStack() as stack:
            if self._holds_back:
                self._spool = stack.enter_context(tempfile.TemporaryFile(prefix="harmonix-"))
                self._printer = None
            try:
                super()._do_files()
                for recording, identity in self._logs.release():
                    with self._reporting(recording.source):
                        super()._do_recording(len(self._files) - 1, recording.source, recording, identity)
            finally:
                # Also when the run is interrupted, for the files that it has stored.
                if self._results is not None:
                    self._changes.join(self._results)
            if self._holds_back:
                self._printer = printer
                self._print_held()

    def _do_recording(
        self, index: int, path: str, recording: Recording, identity: list[FileIdentity]
    ) -> None:
        if len(self._files) == 1 or not self._logs.holds(recording, identity):
            super()._do_recording(index, path, recording, identity)

    def _store(self, provenance: Provenance, rows: Iterable[Rows]) -> None:
        if self._results is None:
            super()._store(provenance, rows)
        else:
            self._changes.store(self._results, provenance, rows)

    def _view_of(self, provenance: Provenance) -> View | None:
        spool = self._spool
        view = super()._view_of(provenance) if spool is None else _HeldInput(provenance, spool, self._tables)
        if view is not None and self._make_view is not None and may_be_fault_record(provenance):
            return FlagWatch(view, provenance, self._make_view)
        return view

    def _show(self, summary: View) -> None:
        if isinstance(summary, FlagWatch) and isinstance(held := summary.view, _HeldInput):
            view = summary.by_windows()
            held.alone = None if view is None else list(view.render())
            summary = held
        if isinstance(summary, _HeldInput):
            self._held.append(summary)
        else:
            super()._show(summary)

    def _print_held(self) -> None:
        outcomes = _outcomes(self._held)
        for held in self._held:
            outcome = outcomes.get(held.recording.source)
            if outcome is None and held.alone is not None:
                super()._show(held)
                continue
            summary = self._make_view(held.recording, self._settings) if self._make_view else None
            for _ in self._shown(held.corrected(outcome), summary, []):
                pass
            if summary is not None:
                self._show(_WithOrigins(summary, outcome))


class _HeldInput:
    """One file's rows, on disk until they are printed."""

    def __init__(self, provenance: Provenance, spool: IO[bytes], tables: Collection[str]) -> None:
        self.recording = _without_samples(provenance.recording)
        self._settings, self._kept = provenance.settings, provenance.kept
        self._spool, self._tables = spool, tables
        self._places: list[tuple[str, int]] = []
        self.alone: list[RenderableType] | None = None
        """A fault record's summary from single windows, which stands unless the file has a neighbour."""

    def add(self, rows: Rows) -> None:
        if rows.table in self._tables:
            self._places.append((rows.table, self._spool.seek(0, os.SEEK_END)))
            pickle.dump(rows, self._spool, pickle.HIGHEST_PROTOCOL)

    def render(self) -> Iterable[RenderableType]:
        return self.alone or ()

    def piece(self) -> SupplyPiece | None:
        if self.recording.start_time is None or KEPT not in self._kept:
            return None
        return SupplyPiece(
            key=self.recording.source,
            recording=self.recording,
            declared_volts=(self._settings.nominal_voltage, self._settings.bus_voltage),
            kept=self._kept[KEPT],
            levels=lambda: joined(list(self._rows(["levels"]))),
        )

    def corrected(self, outcome: Outcome | None) -> Iterator[Rows]:
        if outcome is None:
            yield from self._rows(self._tables)
            return
        changes = outcome.flag_changes(self._rows(["intervals"]))
        for rows in self._rows(set(self._tables) - {"events", *TIMED_TABLES}):
            yield reflagged(rows, changes)
        for table in (each for each in TIMED_TABLES if each in self._tables):
            yield from outcome.timed_rows(table, list(self._rows([table])))
        yield outcome.events()

    def _rows(self, tables: Collection[str]) -> Iterator[Rows]:
        for table, place in self._places:
            if table in tables:
                self._spool.seek(place)
                yield pickle.load(self._spool)


class _WithOrigins:
    """A summary, and where the events began that run into its file."""

    def __init__(self, summary: View, outcome: Outcome | None) -> None:
        self.add = summary.add
        self._summary = summary
        self._events = [each for each in outcome.earlier_events if each.is_listed] if outcome else []

    def render(self) -> Iterator[RenderableType]:
        from harmonix.cli.views.layout import note

        yield from self._summary.render()
        origins = {each.owner: None for each in self._events}
        for origin in origins:
            yield note(
                printable(f"An event that began in {Path(origin).name} goes on here; it is listed there.")
            )


def _without_samples(recording: Recording) -> Recording:
    """Its description alone, so that thousands of files need not stay open."""
    segments = tuple(replace(each, source=cast("Any", None)) for each in recording.segments)
    return replace(recording, segments=segments, stored=None)


def _outcomes(held: Iterable[_HeldInput]) -> dict[str, Outcome]:
    stations: defaultdict[str, list[SupplyPiece]] = defaultdict(list)
    for piece in filter(None, (each.piece() for each in held)):
        stations[piece.recording.station].append(piece)
    return {
        outcome.piece.key: outcome
        for pieces in stations.values()
        for outcome in rejoin(
            Timeline.of(pieces), [(min(x.first_s for x in pieces), max(x.last_s for x in pieces))]
        )
    }
