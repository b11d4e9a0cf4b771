"""Writing a results folder so that a reader never sees half a file, whenever the writer dies.

Any process may stage files. Only the one that holds the `ResultsWriter` commits them.
"""

from __future__ import annotations

import errno
import os
import shutil
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from harmonix.errors import ErrorCode, FolderInUseError, ResultsError
from harmonix.results import disk, layout, migration, recordings, staging
from harmonix.results.days import DayIndex
from harmonix.results.manifest import Entry, Provenance, load_entry
from harmonix.results.merging import stage_release
from harmonix.results.reading import ResultsFolder
from harmonix.results.staging import READY, StagedInput, new_stage, stage_rows
from harmonix.tables import Rows

__all__ = ["ResultsWriter", "StagedInput", "seconds_without_life", "stage_rows"]

# Taking one recording out of a merged day rewrites the day. After so many, all of them are taken out, which
# costs about as much as those rewrites did.
_MAX_SINGLE_RELEASES = 3


class ResultsWriter:
    """The sole right to change a results folder, held inside a `with` block."""

    def __init__(self, path: Path, tables: Iterable[str]) -> None:
        from filelock import FileLock

        self.path = path
        self.has_rebuilt_header = False
        self.commits = 0
        self._tables = tuple(tables)
        self._staging = path / layout.STAGING
        self._lock = FileLock(path / layout.LOCK, timeout=0)
        self._has_current_columns = False
        self._index = DayIndex(path)
        self._releases: Counter[str] = Counter()
        self._unfinished: Path | None = None
        """A committed stage whose swap failed. Nothing may overtake it."""

    def __enter__(self) -> Self:
        with disk.explaining(self.path):
            layout.is_results_folder(self.path)
            self.path.mkdir(parents=True, exist_ok=True)
            self._acquire()
            try:
                self._prepare()
            except BaseException:
                self._lock.release()
                raise
        return self

    def __exit__(self, *_: object) -> None:
        self._index.close()
        with suppress(OSError):
            for stage in list(self._staging.iterdir()):
                if stage.suffix != READY:
                    shutil.rmtree(stage, ignore_errors=True)
            self._staging.rmdir()
        self._lock.release()

    @cached_property
    def folder(self) -> ResultsFolder:
        return ResultsFolder(self.path)

    def show_life(self) -> None:
        """Let a run that finds the folder in use see that this one is getting on."""
        with suppress(OSError):
            os.utime(self._staging)

    def add_tables(self, tables: Iterable[str]) -> None:
        """Make these tables readable, though they have no rows yet."""
        with disk.explaining(self.path):
            for table in tables:
                if not (self.path / table / layout.COLUMNS_PART).exists():
                    migration.write_columns(self.path, table)

    def new_workplace(self) -> Path:
        """A folder for another process to stage in. Whatever is left there goes with this writer."""
        with disk.explaining(self.path):
            return new_stage(self._staging)

    def entries_of(self, recording: str) -> list[Entry]:
        """A recording's entries, merged or not."""
        if day := self._index.day_of(recording):
            return self.folder.day(day).recordings.get(recording, [])
        names = self._own_entries[recording[: _key_length(recording)]]
        paths = (
            self.path / layout.ENTRIES / name for name in sorted(names) if name.startswith(f"{recording}.")
        )
        return list(filter(None, map(load_entry, paths)))

    def recordings_like(self, lead: str) -> list[str]:
        """The stored recordings whose ids begin so. `lead` is at least the id of a source's first one."""
        own = (name.partition(".")[0] for name in self._own_entries[lead[: _key_length(lead)]])
        return sorted({*self._index.starting_with(lead), *(each for each in own if each.startswith(lead))})

    def store(self, provenance: Provenance, rows: Iterable[Rows]) -> Entry:
        """Replace an input's rows by these, only if all of them come. Return its entry."""
        recording, more = self._place_of(provenance)
        self.commit(stage_rows(self.path, provenance, rows, None, recording, more))
        return self._entry(recording, provenance.analysis.name)

    def amend(self, entry: Entry, tables: Mapping[str, Iterable[Rows]], kept: dict[str, Any]) -> Entry:
        """Replace some tables of a stored recording and its entry's `kept`, all or none. Return the entry.

        The rows may be read from the same recording as they are asked for.
        """
        recording, analysis = entry["recording"], entry["analysis"]
        now = next(each for each in self.entries_of(recording) if each["analysis"] == analysis)
        self.add_tables(tables)
        with StagedInput(self.path, entry["source"], tables, recording=recording) as staged:
            for rows in (each for own in tables.values() for each in own):
                staged.add(rows)
            stage = staged.finish({**now, "kept": kept, "amended": now.get("amended", 0) + bool(tables)})
        self.commit(stage)
        return self._entry(recording, analysis)

    def commit(self, stage: str, *more: str) -> None:
        """Replace recordings' rows and entries by those of finished stages, all or none."""
        first = self._staging / stage
        with disk.explaining(self.path):
            for other in more:
                for file in list((self._staging / other).iterdir()):
                    disk.replace(file, first / file.name)
                (self._staging / other).rmdir()
            self.release(staging.recordings_in(first))
            self._commit(first)

    @contextmanager
    def changing(self) -> Iterator[Path]:
        """A stage for any files of the folder, merged ones too. It is committed at the end of the block."""
        with disk.explaining(self.path):
            self._catch_up()
            stage = new_stage(self._staging)
            try:
                yield stage
            except BaseException:
                shutil.rmtree(stage, ignore_errors=True)
                raise
            self._index.outdate()
            self._commit(stage)

    def release(self, ids: Iterable[str]) -> None:
        """Give recordings files of their own again, if they are merged."""
        self._catch_up()
        leaving = defaultdict(set)
        for recording in ids:
            if day := self._index.day_of(recording):
                leaving[day].add(recording)
        for day, own in leaving.items():
            self._releases[day] += 1
            with self.changing() as stage:
                stage_release(
                    self.path, stage, day, None if self._releases[day] > _MAX_SINGLE_RELEASES else own
                )

    def remove(self, source: str, analysis: str, tables: Iterable[str]) -> None:
        """Delete an analysis's rows and entry of the first recording under a source, or of a judged week."""
        recording = layout.input_key(source)
        with StagedInput(self.path, source, []) as staged:
            staged.withdraw(analysis)
            staged.delete(layout.part_path(self.path, table, recording) for table in tables)
            self.commit(staged.finish())

    def _entry(self, recording: str, analysis: str) -> Entry:
        entry = load_entry(layout.entry_path(self.path, recording, analysis))
        assert entry is not None
        return entry

    def _place_of(self, provenance: Provenance) -> tuple[str, dict[str, Any]]:
        """A command replaces what a source had. Where `batch` keeps the folder, it goes by batch's rules."""
        source = provenance.recording.source
        if not (self.path / layout.LEDGER).exists() or not provenance.files:
            return layout.input_key(source), {}
        files, known = provenance.files, self.known_under(source)
        checksums = recordings.file_checksums(source, files)
        marks = recordings.recognise(source, files, provenance.recording, known, checksums).marks
        return marks["recording"], {"content": marks["content"]}

    def known_under(self, source: str) -> list[recordings.Marks]:
        """The recordings that are stored under a source, the last written first."""
        entries = []
        for recording in self.recordings_like(layout.input_key(source)):
            # A damaged entry is replaced with its rows, and must not stand in the way of that.
            with suppress(ResultsError):
                entries += sorted(self.entries_of(recording), key=lambda each: each["written"])[-1:]
        return [recordings.marks_of(x) for x in sorted(entries, key=lambda x: x["written"], reverse=True)]

    @cached_property
    def _own_entries(self) -> defaultdict[str, set[str]]:
        """The names of the unmerged entries that there are or have been, by their source's first id."""
        names: defaultdict[str, set[str]] = defaultdict(set)
        _note_entries(names, layout.names_in(self.path / layout.ENTRIES))
        return names

    def _commit(self, stage: Path) -> None:
        self._catch_up()
        if "_own_entries" in vars(self):
            _note_entries(self._own_entries, (name.partition("@")[2] for name in layout.names_in(stage)))
        ready = self._staging / (stage.name + READY)
        disk.sync_folder(stage)
        disk.rename(stage, ready)
        self.commits += 1
        self._unfinished = ready
        self._catch_up()

    def _catch_up(self) -> None:
        """Finish the last swap, and before the first one bring older files' columns up to date."""
        with disk.explaining(self.path):
            if self._unfinished is not None:
                disk.sync_folder(self._staging)
                staging.swap(self.path, self._unfinished)
                self._unfinished = None
            if not self._has_current_columns:
                migration.refresh_columns(self.path, self.show_life)
                self._has_current_columns = True

    def _acquire(self) -> None:
        from filelock import Timeout

        try:
            try:
                self._lock.acquire()
            except Timeout:
                _raise_unless_held(self.path / layout.LOCK)
                raise FolderInUseError(
                    f"{self.path} is in use by another harmonix run. Wait for it, or name another folder."
                ) from None
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP):
                raise
            raise ResultsError(
                f"cannot lock {self.path}: {getattr(error, 'strerror', None) or error}. "
                "Turn on locking for this mount, or name a folder on another disk.",
                code=ErrorCode.CANNOT_WRITE,
            ) from error

    def _prepare(self) -> None:
        # Asked again, because another run may have come and gone before the lock was ours.
        is_new = not layout.is_results_folder(self.path)
        self._staging.mkdir(exist_ok=True)
        for stage in sorted(self._staging.iterdir()):
            if stage.suffix == READY:
                staging.swap(self.path, stage)
            else:
                shutil.rmtree(stage, ignore_errors=True)
        if is_new:
            migration.write_header(self.path, None)
        self.has_rebuilt_header = layout.read_header(self.path) is None
        (self.path / layout.ENTRIES).mkdir(exist_ok=True)
        migration.migrate(self.path, self.show_life)
        self.add_tables(self._tables)


def seconds_without_life(folder: Path) -> float:
    """How long ago the run that holds a folder last showed that it is getting on."""
    with suppress(OSError):
        return time.time() - (folder / layout.STAGING).stat().st_mtime
    return 0.0


def _raise_unless_held(lock: Path) -> None:
    """Older versions of filelock take any failure to lock for another process's lock."""
    try:
        import fcntl
    except ImportError:
        return
    with suppress(FileNotFoundError, BlockingIOError, PermissionError), lock.open("r+b") as file:
        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)


def _key_length(recording: str) -> int:
    """Of the part of an id that stands for its source: the hint and the hash."""
    return len("-".join(recording.split("-")[:2]))


def _note_entries(known: defaultdict[str, set[str]], names: Iterable[str]) -> None:
    for name in names:
        if name.endswith(".json") and not name.endswith(f".{layout.CHECK}.json"):
            recording = name.partition(".")[0]
            known[recording[: _key_length(recording)]].add(name)
