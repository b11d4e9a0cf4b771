"""PQDIF's physical layer: a chain of records, each a tree of tagged elements.

A collection is parsed only when the model asks for it, so the depth is the model's, whatever the links say.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from harmonix.arrays import Array
from harmonix.errors import ErrorCode, InputError
from harmonix.readers.limits import MAX_RECORD_BYTES, MAX_RECORD_VALUES, MAX_RECORDS, check_unpacked
from harmonix.readers.pqdif.ids import SIGNATURE, Tag
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import Warn

# The format's headers say 1900-01-01, but writers count days as spreadsheets do.
DAY_ZERO = datetime(1899, 12, 30)
TIMESTAMP = np.dtype([("day", "<u4"), ("second", "<f8")])

_HEADER = struct.Struct("<16s16siii")
_HEADER_BYTES = 64
_ENTRY = struct.Struct("<16sBBBxii")
_COLLECTION, _SCALAR, _VECTOR = 1, 2, 3
_TYPES: dict[int, np.dtype[np.generic]] = {
    code: np.dtype(kind)
    for code, kind in {
        **{1: "u1", 2: "<u2", 3: "<u4", 10: "S1", 11: "V2", 20: "i1", 21: "<i2", 22: "<i4"},
        **{30: "u1", 31: "<u2", 32: "<u4", 40: "<f4", 41: "<f8", 42: "<c8", 43: "<c16", 60: "V16"},
    }.items()
} | {50: TIMESTAMP}
_UNCOMPRESSED, _BY_RECORD, _ZLIB = 0, 2, 1
# Links may lead to one element again and again. A sound record holds each entry once, and stores a byte or
# more for each value and its time; these allow twice that, and a little for tiny records.
_ENTRY_VISITS, _VALUES_PER_BYTE, _SPARE_VALUES = 2, 4, 1 << 14
_MAX_TEXT = 1000


class PqdifRecord:
    """One record's inflated body, and how much more may be decoded from it."""

    def __init__(self, kind: bytes, body: bytes, place: str) -> None:
        self.kind, self.body, self.place = kind, body, place
        self._entries_left = _ENTRY_VISITS * len(body) // _ENTRY.size
        self._values_left = min(_VALUES_PER_BYTE * len(body) + _SPARE_VALUES, MAX_RECORD_VALUES)

    def root(self) -> Collection:
        return Collection(self, 0)

    def error(self, cause: str) -> InputError:
        return _invalid(self.place, cause)

    def spend(self, *, entries: int = 0, values: float = 0) -> None:
        self._entries_left -= entries
        self._values_left -= int(values)
        if self._entries_left < 0 or self._values_left < 0:
            raise InputError(
                f"{self.place}: it declares more than its {len(self.body):,} bytes can hold, or than the "
                f"limit of {MAX_RECORD_VALUES:,} values; export it again, in shorter parts",
                code=ErrorCode.TOO_LARGE,
            )

    def counted(self, offset: int, item_bytes: int) -> int:
        """Return the count that stands at `offset`, once it is sure that so many items follow."""
        if 0 <= offset <= len(self.body) - 4:
            count = int.from_bytes(self.body[offset : offset + 4], "little")
            if offset + 4 + count * item_bytes <= len(self.body):
                return count
        raise self.error("an element lies outside its record")


class Collection:
    """Elements by their tags. Each getter returns None for an absent one, and refuses one of a wrong type."""

    def __init__(self, record: PqdifRecord, offset: int) -> None:
        self.record = record
        count = record.counted(offset, _ENTRY.size)
        record.spend(entries=count)
        self._entries: dict[bytes, list[tuple[int, int, int]]] = {}
        for at in range(offset + 4, offset + 4 + count * _ENTRY.size, _ENTRY.size):
            tag, structure, physical, embedded, link, _ = _ENTRY.unpack_from(record.body, at)
            place = at + _ENTRY.size - 8 if embedded and structure == _SCALAR else link
            self._entries.setdefault(tag, []).append((structure, physical, place))

    def members(self, tag: Tag, member: Tag) -> list[Collection]:
        """Return the collections in the list `tag`."""
        lists = self._collections(tag)
        return lists[0]._collections(member) if lists else []

    def _collections(self, tag: Tag) -> list[Collection]:
        entries = self._entries.get(tag, [])
        if any(structure != _COLLECTION for structure, _, _ in entries):
            raise self._wrong(tag)
        return [Collection(self.record, place) for _, _, place in entries]

    def array(self, tag: Tag, which: int = 0) -> Array | None:
        """Return a vector, or a scalar as one value, in the stored type and without a copy."""
        if tag not in self._entries:
            return None
        structure, physical, place = self._entries[tag][which]
        if structure not in (_SCALAR, _VECTOR) or physical not in _TYPES:
            raise self._wrong(tag)
        kind, count = _TYPES[physical], 1
        if structure == _VECTOR:
            count, place = self.record.counted(place, kind.itemsize), place + 4
        elif not 0 <= place <= len(self.record.body) - kind.itemsize:
            raise self.record.error("an element lies outside its record")
        return np.frombuffer(self.record.body, kind, count, place)

    def number(self, tag: Tag) -> float | None:
        stored = self.array(tag)
        if stored is None or not stored.size:
            return None
        if stored.dtype.kind not in "iuf" or not np.isfinite(stored[0]):
            raise self._wrong(tag)
        return as_meant(stored[0])

    def integer(self, tag: Tag) -> int | None:
        number = self.number(tag)
        return None if number is None else int(number)

    def guid(self, tag: Tag) -> bytes:
        stored = self.array(tag)
        if stored is not None and stored.dtype != _TYPES[60]:
            raise self._wrong(tag)
        return b"" if stored is None else stored[:1].tobytes()

    def text(self, tag: Tag, which: int = 0) -> bytes:
        """Return text in the writer's unnamed code page, or in UTF-8 where it was UTF-16."""
        stored = self.array(tag, which)
        if stored is None:
            return b""
        data = stored[:_MAX_TEXT].tobytes()
        if stored.dtype == _TYPES[11]:
            data = data.decode("utf-16-le", "replace").encode()
        elif stored.dtype.itemsize != 1:
            raise self._wrong(tag)
        return data.partition(b"\0")[0].strip()

    def time(self, tag: Tag) -> datetime | None:
        stored = self.array(tag)
        if stored is None or not stored.size:
            return None
        if stored.dtype != TIMESTAMP:
            raise self._wrong(tag)
        day, second = stored[0].tolist()
        # The years that the tables' times can hold.
        if not (day < 130_000 and abs(second) < 1e7):
            raise self.record.error(f"day {day} and second {second:g} are no time")
        return DAY_ZERO + timedelta(days=day, seconds=second)

    def _wrong(self, tag: Tag) -> InputError:
        return self.record.error(f"its {tag.name.lower().replace('_', ' ')} is not of the format's type")


def as_meant(stored: np.generic) -> float:
    """Return the plainest number that is stored so: in four bytes, 6.510417e-05 is 1 / 15360."""
    value = float(stored.item())
    if stored.dtype != np.float32 or not 1e-30 < abs(value) < 1e30:
        return value
    for digits in range(5):
        for plain in (float(f"{value:.{digits}e}"), 1 / float(f"{1 / value:.{digits}e}")):
            if np.float32(plain) == stored:
                return plain
    return value


def read_records(file: ByteFile, warn: Warn) -> Iterator[PqdifRecord]:
    """Yield the records of the kinds that are read, in the order of their chain."""
    compressed: bool | None = None
    inflated = 0
    for number, kind, offset, size in _chain(file, warn):
        place = f"{file.name}, record {number}"
        if compressed is None and kind != Tag.CONTAINER:
            raise _invalid(place, "the file does not begin with a container")
        if kind not in (Tag.CONTAINER, Tag.DATA_SOURCE, Tag.MONITOR_SETTINGS, Tag.OBSERVATION):
            continue
        body = file.read(offset, min(size, MAX_RECORD_BYTES + 1))
        if compressed and kind != Tag.CONTAINER:
            body = _inflate(body, place) if len(body) == size else body
        if len(body) > MAX_RECORD_BYTES:
            raise InputError(
                f"{place}: larger than the limit of {MAX_RECORD_BYTES >> 20} MB; export shorter periods",
                code=ErrorCode.TOO_LARGE,
            )
        inflated += max(len(body), size)
        check_unpacked(inflated, file.size, file.name)
        record = PqdifRecord(kind, body, place)
        if compressed is None:
            compressed = _is_compressed(record.root(), file.name)
        yield record


def _chain(file: ByteFile, warn: Warn) -> Iterator[tuple[int, bytes, int, int]]:
    """Yield each record's number from 1, its kind, and its body's offset and size."""
    seen: set[int] = set()
    offset, end = 0, file.size
    while offset != end and (offset or not seen):
        place = f"{file.name}, record {len(seen) + 1}"
        if offset < 0 or offset in seen:
            raise _invalid(place, "the chain of records runs in a circle")
        if len(seen) == MAX_RECORDS:
            raise InputError(
                f"{file.name}: more than the limit of {MAX_RECORDS:,} records; export shorter periods",
                code=ErrorCode.TOO_LARGE,
            )
        seen.add(offset)
        header = file.read(offset, _HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")
        signature, kind, header_bytes, size, following = _HEADER.unpack_from(header)
        whole = offset + _HEADER_BYTES <= end
        if whole and (signature != SIGNATURE or header_bytes < _HEADER.size or size < 0):
            raise _invalid(place, "its header is damaged")
        if not whole or offset + header_bytes + size > end:
            warn(f"the file is cut short in record {len(seen)}: only those before it are read")
            return
        yield len(seen), kind, offset + header_bytes, size
        offset = following


def _is_compressed(container: Collection, name: str) -> bool:
    style = container.integer(Tag.COMPRESSION_STYLE) or _UNCOMPRESSED
    algorithm = container.integer(Tag.COMPRESSION_ALGORITHM)
    if style == _UNCOMPRESSED or algorithm == _UNCOMPRESSED:
        return False
    if style != _BY_RECORD or algorithm not in (_ZLIB, None):
        raise InputError(
            f"{name}: this PQDIF file is compressed in an obsolete way, which harmonix does not read; "
            "export it with record-level zlib compression, or with none",
            code=ErrorCode.UNKNOWN_FORMAT,
        )
    return True


def _inflate(data: bytes, place: str) -> bytes:
    stream = zlib.decompressobj()
    try:
        body = stream.decompress(data, MAX_RECORD_BYTES + 1)
    except zlib.error:
        body = b""
    if not stream.eof and len(body) <= MAX_RECORD_BYTES:
        raise _invalid(place, "its compressed data are damaged")
    return body


def _invalid(place: str, cause: str) -> InputError:
    return InputError(f"{place}: not valid PQDIF: {cause}; copy or export the file again")
