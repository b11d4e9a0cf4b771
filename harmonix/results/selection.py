"""Picking a stored table's rows by channel, station and time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from harmonix.arrays import Array, Bools
from harmonix.channels.matching import fits, quoted_names
from harmonix.errors import SettingsError
from harmonix.results.reading import ResultsFolder
from harmonix.settings import NAME_OF
from harmonix.tables import SCHEMAS, Rows


def known_table(folder: ResultsFolder, name: str | None) -> str:
    held = folder.tables()
    if name in held:
        return str(name)
    close = get_close_matches(name or "", held, n=1)
    cause = f"give {NAME_OF.table}" if name is None else f"it has no table {name!r}"
    hint = f"Did you mean {close[0]}?" if close else f"Its tables: {', '.join(held) or 'none'}."
    raise SettingsError(f"{folder.path}: {cause}. {hint}")


class Selection:
    """Lower bounds are included and upper ones are not, so that consecutive spans share no row."""

    def __init__(
        self,
        folder: ResultsFolder,
        table: str,
        *,
        channel: Sequence[str] = (),
        station: Sequence[str] = (),
        since: datetime | None = None,
        until: datetime | None = None,
        start: float | None = None,
        end: float | None = None,
    ) -> None:
        self._names = [
            _NameFilter(*each, folder) for each in (("channel", channel), ("station", station)) if each[1]
        ]
        self._since, self._until = (
            None if time is None else np.datetime64(time.replace(tzinfo=None), "us")
            for time in (since, until)
        )
        self._start, self._end = start, end
        self._clockless = 0
        # A finding is of a period, which counts if any of it lies in the span.
        self._first, self._last = ("period_start", "period_end") if table == "findings" else ("time", "time")
        for option, given, column in (
            (NAME_OF.channel, bool(channel), "channel"),
            (f"{NAME_OF.since} and {NAME_OF.until}", (since, until) != (None, None), self._first),
            (f"{NAME_OF.start} and {NAME_OF.end}", (start, end) != (None, None), "start_s"),
        ):
            if given and column not in SCHEMAS[table]:
                raise SettingsError(f"{table} has no column {column}: leave out {option}")
        if since is not None and until is not None and until <= since:
            raise SettingsError(f"{NAME_OF.until} must come after {NAME_OF.since}")
        if not (-np.inf if start is None else start) < (np.inf if end is None else end):
            raise SettingsError(f"{NAME_OF.start} and {NAME_OF.end}: give seconds, the lower first")

    def mask(self, rows: Rows) -> Bools:
        kept = np.ones(len(rows), np.bool_)
        for names in self._names:
            kept &= names.mask(rows[names.column])
        if self._since is not None or self._until is not None:
            self._clockless += int((kept & np.isnat(rows[self._first])).sum())
        if self._since is not None:
            kept &= (rows[self._first] >= self._since) | (rows[self._last] > self._since)
        if self._until is not None:
            kept &= rows[self._first] < self._until
        if self._start is not None:
            kept &= rows["start_s"] >= self._start
        if self._end is not None:
            kept &= rows["start_s"] < self._end
        return kept

    def notes(self) -> Iterator[str]:
        """Why rows may be missing, once all have been seen."""
        for names in self._names:
            yield from names.notes()
        if self._clockless:
            yield (
                f"{self._clockless:,} rows are left out: their files have no clock. "
                f"See {NAME_OF.start} and {NAME_OF.end}."
            )


class _NameFilter:
    """A pattern takes letter case into account, unless it then matches no name in the folder."""

    def __init__(self, column: str, patterns: Sequence[str], folder: ResultsFolder) -> None:
        self.column = column
        self._patterns = patterns
        self._folder = folder
        self._verdicts: dict[str | None, bool] = {None: False}

    def mask(self, values: Array) -> Bools:
        names = values.tolist()
        for name in set(names) - self._verdicts.keys():
            self._verdicts[name] = any(self._matches(name, pattern) for pattern in self._patterns)
        return np.fromiter(map(self._verdicts.__getitem__, names), np.bool_, len(names))

    def notes(self) -> Iterator[str]:
        seen = sorted(name for name in self._verdicts if name is not None)
        for pattern in self._patterns:
            if seen and not any(self._matches(name, pattern) for name in seen):
                yield f"{NAME_OF[self.column]} {pattern!r} matches none of {quoted_names(seen)}"

    def _matches(self, name: str, pattern: str) -> bool:
        return fits(name, pattern) or (
            fits(name, pattern, any_case=True) and not any(fits(each, pattern) for each in self._stored_names)
        )

    @cached_property
    def _stored_names(self) -> set[str]:
        if self.column == "station":
            return {entry["station"] for entry in self._folder.entries()}
        return {each["name"] for entry in self._folder.entries() for each in entry["channels"]}
