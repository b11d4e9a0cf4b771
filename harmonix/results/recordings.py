"""Telling whether a file under a known name is a recording that is stored already, or another one."""

from __future__ import annotations

import hashlib
import json
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, TypedDict

from harmonix.readers.files import FileIdentity
from harmonix.recording import Recording
from harmonix.results import layout
from harmonix.results.manifest import Entry

# The fitted start of a table's time axis can move by a little when rows are mended.
_SAME_START_S = 1e-3
_READ_BYTES = 1 << 20
_OPENING_SAMPLES = 4096
_UNREAD = "-unread"
KEPT_BOTH = (
    "it has no clock, and does not begin with what came under this name before, so both recordings are kept. "
    "The column `recording` tells them apart."
)


class Marks(TypedDict):
    """What a recording is known by. An entry holds the same keys."""

    recording: str
    files: list[FileIdentity]
    start_time: str | None
    content: dict[str, Any]
    """`files`: each one's size and CRC-32. With no clock also `samples`: their count and CRC-32."""


@dataclass(frozen=True)
class Recognition:
    marks: Marks
    is_known: bool
    note: str | None = None
    replaces: tuple[str, ...] = ()
    """The other ids under which it is stored: from another path, or in part."""

    @property
    def is_later(self) -> bool:
        """Whether others had its name before it."""
        return self.marks["recording"].count("-") > 2


def marks_of(entry: Entry) -> Marks:
    return Marks(
        recording=entry["recording"],
        files=entry["files"],
        start_time=entry["start_time"],
        content=entry.get("content", {}),
    )


def file_checksums(source: str, files: list[FileIdentity]) -> list[list[int]]:
    """None for a member of an archive, whose `files` say nothing of it."""
    return [_bytes_checksum(each["path"], each["size"]) for each in files] if Path(source).is_file() else []


def recognise(
    source: str,
    files: list[FileIdentity],
    recording: Recording | None,
    known: Sequence[Marks],
    checksums: list[list[int]],
) -> Recognition:
    """Give a file its id. `recording` is None if it cannot be read, and `known` has the likeliest first."""
    start_time = recording.start_time.isoformat() if recording and recording.start_time else None
    content: dict[str, Any] = {"files": checksums}
    if recording is not None and start_time is None:
        content["samples"] = samples_checksum(recording)
    marks = Marks(recording="", files=files, start_time=start_time, content=content)
    same = [
        each["recording"]
        for each in known
        if is_unchanged(marks, each) or (recording is not None and _continues(marks, recording, each))
    ]
    replaces = tuple(each for each in same if not is_under(source, each))
    if own := [each for each in same if is_under(source, each)]:
        if recording is not None and start_time is None:
            # A file that was sent again, and seen when only its beginning was there, is stored twice.
            replaces += tuple(each for each in own if each != own[0])
        return Recognition({**marks, "recording": own[0]}, True, replaces=replaces)
    taken = [each for each in known if is_under(source, each["recording"])]
    if not taken:
        return Recognition({**marks, "recording": layout.input_key(source)}, False, replaces=replaces)
    if recording is None:
        return Recognition({**marks, "recording": unread_id(source)}, is_known=False)
    note = None if start_time and taken[0]["start_time"] else KEPT_BOTH
    return Recognition({**marks, "recording": later_id(source, marks)}, False, note, replaces)


def is_under(source: str, recording: str) -> bool:
    return recording.startswith(layout.input_key(source))


def unread_id(source: str) -> str:
    """For a file that cannot be read, under a name whose earlier recording must not be harmed."""
    return layout.input_key(source) + _UNREAD


def later_id(source: str, marks: Marks) -> str:
    """The start alone would not do: another time zone moves a recording's start, and its id stays."""
    digest = hashlib.sha256(json.dumps([marks["start_time"], marks["content"]]).encode()).hexdigest()[:10]
    start = marks["start_time"] and datetime.fromisoformat(marks["start_time"])
    return f"{layout.input_key(source)}-{f'{start:%Y%m%dT%H%M%S}' if start else 'undated'}-{digest}"


def lead_of(recording: str) -> str:
    """What a later recording's id shares with all that began in the same second under its source."""
    return recording.rpartition("-")[0]


def is_unchanged(marks: Marks, earlier: Marks) -> bool:
    if marks["content"].get("files") and earlier["content"].get("files"):
        return bool(marks["content"]["files"] == earlier["content"]["files"])
    return bool(marks["files"]) and marks["files"] == earlier["files"]


def has_same_start(start_time: str | None, other: str | None) -> bool:
    if start_time is None or other is None:
        return False
    apart = datetime.fromisoformat(start_time) - datetime.fromisoformat(other)
    return abs(apart.total_seconds()) <= _SAME_START_S


def samples_checksum(recording: Recording, count: int | None = None) -> list[int]:
    """How many of the first `count` instants there are, and their CRC-32."""
    checksum = done = 0
    for segment in recording.segments:
        for block in segment.blocks(range(len(recording.channels)), count if count and count < 1e5 else None):
            block = block[:, : None if count is None else count - done]
            checksum, done = zlib.crc32(block.T.tobytes(), checksum), done + block.shape[1]
            if done == count:
                return [done, checksum]
    for series in recording.log.own_series if recording.log and not recording.segments else ():
        checksum = zlib.crc32(series.values[:count].tobytes(), checksum)
    return [done, checksum]


def likeness(recording: Recording, marks: Marks) -> str:
    """Equal for copies of a recording that are read alike, such as a file and a member of an archive."""
    samples = marks["content"].get("samples") or samples_checksum(recording, _OPENING_SAMPLES)
    shape = [each.name for each in recording.channels], [int(each.samples) for each in recording.segments]
    return hashlib.sha256(json.dumps([marks["start_time"], shape, samples]).encode()).hexdigest()[:20]


def _continues(marks: Marks, recording: Recording, earlier: Marks) -> bool:
    """Whether it is a correction of an earlier recording, or has grown from it."""
    if has_same_start(marks["start_time"], earlier["start_time"]):
        return True
    # Bytes hold under any settings, and samples where a header changes as the file grows.
    if begins_with(marks["files"][: len(marks["content"]["files"])], earlier["content"].get("files", [])):
        return True
    samples = earlier["content"].get("samples")
    return bool(
        samples and marks["start_time"] is None and samples_checksum(recording, samples[0]) == samples
    )


def begins_with(files: Sequence[FileIdentity], earlier: Sequence[Iterable[int]]) -> bool:
    """Whether each file begins with the bytes of an earlier one, of which size and CRC-32 are given."""
    with suppress(FileNotFoundError):
        return len(files) == len(earlier) > 0 and all(
            0 < size <= file["size"] and _bytes_checksum(file["path"], size) == [size, checksum]
            for file, (size, checksum) in zip(files, earlier, strict=True)
        )
    return False


def _bytes_checksum(path: str, size: int) -> list[int]:
    checksum = done = 0
    with Path(path).open("rb") as file:
        while done < size and (block := file.read(min(_READ_BYTES, size - done))):
            checksum, done = zlib.crc32(block, checksum), done + len(block)
    return [done, checksum]
