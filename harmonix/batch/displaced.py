"""A new .dat beside the old .cfg: a correction, or half of the next recording. Only the next .cfg can tell.

So it is taken as a correction, and the rows that it displaces are kept until then.
"""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from harmonix.results import disk, layout, recordings
from harmonix.results.damage import DamagedError, naming_damage
from harmonix.results.manifest import Entry, parse_entry
from harmonix.results.merging import stage_copy
from harmonix.results.recordings import Marks
from harmonix.results.staging import delete_first, new_stage, stage_entry, staged
from harmonix.results.writing import ResultsWriter
from harmonix.tables import SCHEMAS

_BY = "displaced-by.json"


@dataclass(frozen=True)
class Restored:
    stage: str
    entries: list[Entry]


def has_only_new_data(marks: Marks, earlier: Marks) -> bool:
    """Whether a pair's .dat has changed, and its .cfg has not been touched."""
    files, before = marks["files"], earlier["files"]
    return len(files) == len(before) == 2 and files[0] == before[0] and files[1] != before[1]


def has_data_of(marks: Marks, earlier: Marks) -> bool:
    """Whether a pair's .dat is an earlier one, or has grown from it."""
    if not len(marks["files"]) == len(earlier["files"]) == 2:
        return False
    now, before = marks["content"].get("files", [])[1:], earlier["content"].get("files", [])[1:]
    if marks["files"][1] == earlier["files"][1] or (now and now == before):
        return True
    return recordings.begins_with(marks["files"][1:], before)


class Displaced:
    """What is kept for one source."""

    def __init__(self, writer: ResultsWriter, source: str) -> None:
        self._writer = writer
        self.path = writer.path / layout.DISPLACED / layout.input_key(source)

    def keep(self, files: Iterable[Path], by: Marks) -> None:
        """Copy a recording's files, unless those from before an earlier .dat are kept already."""
        with disk.explaining(self._writer.path):
            if self.path.is_dir():
                self.follow(by)
                return
            self._writer.release([by["recording"]])
            copy = new_stage(self._writer.path / layout.STAGING)
            for file in filter(Path.exists, files):
                disk.copy(file, staged(copy, file))
            disk.write_json(copy / _BY, by)
            disk.sync_folder(copy)
            self.path.parent.mkdir(exist_ok=True)
            disk.rename(copy, self.path)
            disk.sync_folder(self.path.parent)

    def follow(self, by: Marks) -> None:
        """The .dat has changed again."""
        if self.path.is_dir():
            with disk.explaining(self._writer.path):
                disk.write_json(new := self.path / f".{_BY}", by)
                disk.replace(new, self.path / _BY)

    def displaced_by(self) -> Marks | None:
        """The mixed pair, with the id of the recording that it was taken for."""
        if not self.path.is_dir():
            return None
        with naming_damage(self.path / _BY):
            text = (self.path / _BY).read_bytes()
        try:
            by = json.loads(text)
            return Marks(recording=by["recording"], files=by["files"], start_time=None, content=by["content"])
        except (ValueError, TypeError, KeyError) as error:
            raise DamagedError(self.path / _BY, error) from error

    def restored(self, recording: str, instead_of: Iterable[Path]) -> Restored:
        """Stage the kept files in place of those that the recording has now."""
        folder, entries = self._writer.path, []
        with disk.explaining(folder):
            stage = new_stage(folder / layout.STAGING)
            for path in instead_of:
                if not staged(self.path, path).exists():
                    delete_first(stage, path)
            for path in self.path.glob(f"{layout.ENTRIES}@*"):
                entries.append(parse_entry(path.read_bytes(), path))
                entries[-1].setdefault("revision", 1)
                entries[-1]["recording"] = recording
                stage_entry(stage, entries[-1])
            for table in SCHEMAS:
                if (path := staged(self.path, layout.part_path(folder, table, recording))).exists():
                    stage_copy(folder, stage, path, table, recording)
        return Restored(stage.name, entries)

    def drop(self) -> None:
        if self.path.is_dir():
            with disk.explaining(self._writer.path):
                # At once, so that a kill leaves no part of it. The writer clears its staging folder.
                disk.rename(self.path, new_stage(self._writer.path / layout.STAGING) / self.path.name)
