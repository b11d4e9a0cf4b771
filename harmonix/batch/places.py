"""Knowing a file that an earlier run reached by another path."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace

from harmonix.batch.ledger import Ledger
from harmonix.readers.discovery import Found
from harmonix.readers.files import FileIdentity
from harmonix.results import layout
from harmonix.results.reading import ResultsFolder

_FILLED = "places"


class Places:
    """A file is known by its path with every link resolved, and by its number in the file system."""

    def __init__(self, ledger: Ledger, folder: ResultsFolder) -> None:
        self._ledger, self._folder = ledger, folder
        self._planned: dict[str, str] = {}

    def first_path(self, found: Found) -> Found | None:
        """The same input by the path that it was first stored or planned under, if that still leads to it."""
        for key in (keys := _keys(found.source, found.files)):
            stored = self._place(key)
            for source in filter(None, (self._planned.get(key), stored and stored[0])):
                files = [] if source == found.source else layout.identify(source)
                # Some file systems use a number twice.
                if key in _keys(source, files) and is_copy(files, found.files):
                    return replace(found, source=source, files=files)
        self._planned |= dict.fromkeys(keys, found.source)
        return None

    def moved(self, found: Found) -> str | None:
        """The recording that came from this very place, by a path that no longer leads there."""
        return self._from_elsewhere(found, [_real_path(found.source)])

    def renamed(self, found: Found) -> str | None:
        """The recording that came from a file of this number, size and time, under another name."""
        return self._from_elsewhere(found, _version_keys(found.source, found.files))

    def _from_elsewhere(self, found: Found, keys: list[str]) -> str | None:
        places = map(self._place, keys)
        return next((x[1] for x in places if x and x[0] != found.source), None)

    def twin(self, found: Found, likeness: str) -> tuple[str, str] | None:
        """The source and id of a stored copy, where either is a member of an archive."""
        keys = [f"member {likeness}", *([f"file {likeness}"] if found.is_member else [])]
        return next((x for x in map(self._ledger.place, keys) if x and x[0] != found.source), None)

    def note(self, found: Found, recording: str, likeness: str | None) -> None:
        keys = _keys(found.source, found.files) + _version_keys(found.source, found.files)
        if likeness:
            keys.append(f"{'member' if found.is_member else 'file'} {likeness}")
        self._ledger.note_places(keys, found.source, recording)

    def _place(self, key: str) -> tuple[str, str] | None:
        if self._ledger.fact(_FILLED) is None:
            # The ledger is new, or of format 1.
            for entry in self._folder.entries():
                if entry["analysis"] != layout.CHECK:
                    keys = _keys(entry["source"], entry["files"])
                    keys += _version_keys(entry["source"], entry["files"])
                    self._ledger.note_places(keys, entry["source"], entry["recording"])
            self._ledger.set_fact(_FILLED, "filled")
        return self._ledger.place(key)


def is_copy(files: list[FileIdentity], others: list[FileIdentity]) -> bool:
    """Whether sizes and times agree, whatever the paths."""
    return _states(files) == _states(others)


def _keys(source: str, files: list[FileIdentity]) -> list[str]:
    return [_real_path(source), *_numbers(source, files)] if files else []


def _version_keys(source: str, files: list[FileIdentity]) -> list[str]:
    """They hold when a file is renamed. Its number alone would not do: a deleted file's is used again."""
    return [f"{each} {_states(files)}" for each in _numbers(source, files)]


def _numbers(source: str, files: list[FileIdentity]) -> list[str]:
    # A member of an archive shares its file with others.
    if files and files[0]["path"] == source:
        with suppress(OSError):
            statuses = [os.stat(each["path"]) for each in files]  # noqa: PTH116
            # Some network drives number no file.
            if all(each.st_ino for each in statuses):
                return [repr([(x.st_dev, x.st_ino) for x in statuses])]
    return []


def _states(files: list[FileIdentity]) -> list[tuple[int, int]]:
    return [(each["size"], each["mtime_ns"]) for each in files]


def _real_path(source: str) -> str:
    return os.path.normcase(os.path.realpath(source))
