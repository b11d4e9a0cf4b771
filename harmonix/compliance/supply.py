"""Keeping the events and flags in a results folder those of one supply, as its files come, change and go."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial

from harmonix.analyses.meter.pieces import KEPT, MAX_GAP_S, SupplyPiece, Timeline
from harmonix.errors import ResultsError
from harmonix.recording import Channel, Recording
from harmonix.results import layout
from harmonix.results.manifest import Entry, Provenance, clock_span_s
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter
from harmonix.tables import Rows, each_row, joined

# The key in an entry's `kept` for what its neighbours have made of it.
_JOINED = "joined"
# The first four tell a row from the others.
_COMPARED = (
    *("start_s", "channel", "kind", "interval", "duration_s", "flagged"),
    *("extreme_pct", "affected", "reference", "quality", "max_change_pct", "steady_change_pct"),
)

Change = tuple[str, float, float]
"""A station, and the span in seconds from 1970 in which its values have come or gone."""


class Changes:
    """What one command stores of `meter`, to be joined when it has stored all."""

    def __init__(self) -> None:
        self._changes: list[Change] = []

    def store(self, writer: ResultsWriter, provenance: Provenance, rows: Iterable[Rows]) -> Entry:
        before: list[Entry] = []
        # A damaged entry is replaced with its rows, and must not stand in the way of that.
        with suppress(ResultsError):
            for recording in writer.recordings_like(layout.input_key(provenance.recording.source)):
                before += writer.entries_of(recording)
        entry = writer.store(provenance, rows)
        log = provenance.recording.log
        # A file that is now part of a joined log may have been stored by itself.
        for part in log.files[1:] if log else ():
            if any(each["analysis"] == "meter" for each in writer.entries_of(layout.input_key(part.source))):
                writer.remove(part.source, "meter", provenance.analysis.tables)
        replaced = (x for x in before if (x["recording"], x["analysis"]) == (entry["recording"], "meter"))
        for each in (entry, *replaced):
            if (span_s := clock_span_s(each)) is not None:
                self._changes.append((each["station"], *span_s))
        return entry

    def join(self, writer: ResultsWriter) -> list[Entry]:
        changes, self._changes = self._changes, []
        return join_stored(writer, changes)


def join_stored(writer: ResultsWriter, changes: Iterable[Change]) -> list[Entry]:
    """Rebuild whatever these changes bear on. Return the entries that were amended."""
    stations: dict[str, list[tuple[float, float]]] = {}
    for station, first_s, last_s in sorted(changes):
        spans_s = stations.setdefault(station, [])
        if spans_s and first_s <= spans_s[-1][1] + MAX_GAP_S:
            spans_s[-1] = spans_s[-1][0], max(spans_s[-1][1], last_s)
        else:
            spans_s.append((first_s, last_s))
    return [each for station, spans_s in stations.items() for each in _Station(writer, station).join(spans_s)]


class _Station:
    def __init__(self, writer: ResultsWriter, name: str) -> None:
        self._writer, self._name = writer, name
        self._entries: dict[str, Entry] = {}

    def join(self, spans_s: list[tuple[float, float]]) -> Iterator[Entry]:
        timeline = Timeline(self._load)
        if all(timeline.is_alone(each) for span_s in spans_s for each in timeline.touching(*span_s)):
            return
        # Imported here, so that files with no neighbour do not wait for numba.
        from harmonix.analyses.meter.joining import FLAGGED_TABLES, reflagged, rejoin
        from harmonix.analyses.meter.replay import is_same
        from harmonix.analyses.meter.timed_flags import TIMED_TABLES

        folder = self._writer.folder
        for outcome in rejoin(timeline, spans_s):
            entry = self._entries[outcome.piece.key]
            tables: dict[str, Iterable[Rows]] = {}
            if not is_same(_plain([events := outcome.events()]), _plain(folder.rows_of("events", entry))):
                tables["events"] = [events]
            if changes := outcome.flag_changes(folder.rows_of("intervals", entry)):
                change = partial(reflagged, changes=changes)
                held = (table for table in FLAGGED_TABLES if entry["rows"].get(table))
                tables |= {table: map(change, folder.rows_of(table, entry)) for table in held}
            # With no event now or before, only a rapid change at its edges can differ.
            for table in TIMED_TABLES if tables or outcome.replayed.events else ("rvc",):
                stored = list(folder.rows_of(table, entry)) if entry["rows"].get(table) else []
                if not is_same(_plain(timed := outcome.timed_rows(table, stored)), _plain(stored)):
                    tables[table] = timed
            if tables or not is_same(outcome.joined, outcome.piece.joined):
                yield self._writer.amend(entry, tables, entry["kept"] | {_JOINED: outcome.joined})
                self._writer.show_life()

    def _load(self, first_s: float, last_s: float) -> Iterator[SupplyPiece]:
        for entry in self._writer.folder.entries_between(self._name, first_s, last_s):
            if KEPT in entry.get("kept", {}) and entry["rows"].get("levels") and not entry.get("lost"):
                yield _piece(self._writer.folder, self._entries.setdefault(entry["recording"], entry))


def _piece(folder: ResultsFolder, entry: Entry) -> SupplyPiece:
    channels = (
        Channel(name=x["name"], unit=x["unit"], primary_factor=x["primary_factor"]) for x in entry["channels"]
    )
    recording = Recording(
        channels=tuple(channels),
        segments=(),
        source=entry["source"],
        station=entry["station"],
        start_time=datetime.fromisoformat(entry["start_time"] or ""),
    )
    return SupplyPiece(
        key=entry["recording"],
        recording=recording,
        declared_volts=(entry["settings"].get("nominal_voltage"), entry["settings"].get("bus_voltage")),
        kept=entry["kept"][KEPT],
        joined=entry["kept"].get(_JOINED),
        levels=lambda: joined(list(folder.rows_of("levels", entry))),
    )


def _plain(table: Iterable[Rows]) -> list[dict[str, object]]:
    """What joining may change in a table, whatever the order in which its rows are stored."""
    cells = (
        {name: value for name, value in row.items() if name in _COMPARED}
        for rows in table
        for row in each_row(rows)
    )
    return sorted(cells, key=lambda row: [row.get(name) for name in _COMPARED[:4]])
