"""The variables of a MATLAB 5 file (`save -v6` or `-v7`), left on disk.

`scipy.io.loadmat` inflates without a bound, and crashes the process on some damaged files.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from harmonix.arrays import Array, Floats
from harmonix.errors import ErrorCode, InputError
from harmonix.readers.limits import MAX_CHANNELS, MAX_NAME_LENGTH, MAX_VARIABLES, check_unpacked
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import drop_huge

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CHARACTER_TYPES = {1: "u1", 2: "u1", 4: "u2", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHARACTERS, _NUMBER_CLASSES, _OPAQUE = 1, 2, 4, range(6, 16), 17
_COMPLEX, _LOGICAL = 0x800, 0x200
_MAX_DEPTH, _MAX_DIMENSIONS = 8, 32
_READ_BYTES = 1 << 20


@dataclass(frozen=True)
class Matrix:
    """Real numbers, stored column by column."""

    name: str
    shape: tuple[int, int]
    kind: np.dtype[np.generic]
    file: ByteFile
    offset: int

    @property
    def samples(self) -> int:
        """Time runs along the longer side."""
        return max(self.shape)

    @property
    def signals(self) -> int:
        return min(self.shape)

    def read(self, start: int, stop: int, signal: int) -> Floats:
        if self.shape[0] == self.samples:
            stored = self._numbers(signal * self.samples + start, stop - start)
        else:
            stored = self._numbers(start * self.signals, (stop - start) * self.signals)[
                signal :: self.signals
            ]
        with np.errstate(invalid="ignore"):
            return drop_huge(stored.astype(np.float64))

    def _numbers(self, first: int, count: int) -> Array:
        size = self.kind.itemsize
        return np.frombuffer(_whole(self.file, self.offset + first * size, count * size), self.kind)


@dataclass
class Variables:
    """What a file holds. A field of a structure is named as in `data.time`."""

    matrices: list[Matrix] = field(default_factory=list)
    texts: dict[str, list[str]] = field(default_factory=dict)
    """The rows of a character array, or the strings of a cell array."""
    unread: list[str] = field(default_factory=list)
    """Complex, logical, sparse and higher arrays, and objects such as tables."""


@dataclass(frozen=True)
class _Element:
    kind: int
    file: ByteFile
    offset: int
    size: int

    def data(self, most: int) -> bytes:
        return _whole(self.file, self.offset, min(self.size, most))


def read_variables(file: ByteFile) -> Variables:
    order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES - 2, 2))
    if order is None:
        raise _damaged(file.name, "it has no header of version 5")
    return _Walk(file, order).run()


class _Walk:
    def __init__(self, file: ByteFile, order: str) -> None:
        self._file, self._order = file, order
        self._inflated = ByteFile.temporary(file.name)
        self._found = Variables()
        self._visited = 0

    def run(self) -> Variables:
        for element in self._parts(_Element(0, self._file, _HEADER_BYTES, self._file.size - _HEADER_BYTES)):
            self._count()
            if element.kind == _COMPRESSED:
                element = self._next(self._parts(self._inflate(element)))
            self._visit(element, "", 0)
        return self._found

    def _count(self) -> None:
        self._visited += 1
        if self._visited > MAX_VARIABLES:
            raise InputError(
                f"{self._file.name}: more than the limit of {MAX_VARIABLES:,} variables, fields and cells; "
                "save the samples as vectors or as one matrix",
                code=ErrorCode.TOO_LARGE,
            )

    def _parts(self, whole: _Element) -> Iterator[_Element]:
        at, end = whole.offset, whole.offset + whole.size
        while at + 8 <= end:
            kind, size = struct.unpack(f"{self._order}II", _whole(whole.file, at, 8))
            if kind >> 16:
                # Up to four bytes share the tag's eight.
                yield _Element(kind & 0xFFFF, whole.file, at + 4, min(kind >> 16, 4))
                at += 8
                continue
            if at + 8 + size > end:
                raise _damaged(self._file.name, "a variable is cut short")
            yield _Element(kind, whole.file, at + 8, size)
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _next(self, parts: Iterator[_Element]) -> _Element:
        if (part := next(parts, None)) is None:
            raise _damaged(self._file.name, "a variable lacks a part")
        return part

    def _inflate(self, element: _Element) -> _Element:
        stream, start = zlib.decompressobj(), self._inflated.size
        end = element.offset + element.size
        try:
            for at in range(element.offset, end, _READ_BYTES):
                packed = _whole(self._file, at, min(_READ_BYTES, end - at))
                used = at + len(packed)
                while not stream.eof and (data := stream.decompress(packed, _READ_BYTES)):
                    self._inflated.append(data)
                    packed = stream.unconsumed_tail
                    check_unpacked(self._inflated.size, used - len(packed), self._file.name)
        except zlib.error:
            raise _damaged(self._file.name, "its compressed data are damaged") from None
        if not stream.eof:
            raise _damaged(self._file.name, "its compressed data are cut short")
        return _Element(0, self._inflated, start, self._inflated.size - start)

    def _integers(self, element: _Element, most: int) -> list[int]:
        data = element.data(4 * most)
        return list(struct.unpack(f"{self._order}{len(data) // 4}I", data[: len(data) // 4 * 4]))

    def _visit(self, element: _Element, path: str, depth: int) -> None:
        """Note a variable, or under `path` a field or a cell."""
        if element.kind != _MATRIX or not element.size:
            return
        parts = self._parts(element)
        flags = (*self._integers(self._next(parts), 1), 0)[0]
        kind = flags & 0xFF
        shape = [] if kind == _OPAQUE else self._integers(self._next(parts), _MAX_DIMENSIONS)
        written = self._next(parts).data(MAX_NAME_LENGTH).decode("utf-8", "replace")
        name = (path or written)[:MAX_NAME_LENGTH]
        # A variable with no name holds the insides of objects.
        if not name or 0 in shape:
            return
        sides = [each for each in shape if each > 1]
        if kind in _NUMBER_CLASSES and not flags & (_COMPLEX | _LOGICAL) and len(sides) <= 2:
            self._add_matrix(name, (*sides, 1, 1)[:2], self._next(parts))
        elif kind == _CHARACTERS and len(shape) == 2:
            self._found.texts[name] = self._rows_of_text(self._next(parts), *shape)
        elif kind == _CELL and depth < _MAX_DEPTH:
            self._visit_cells(parts, name, depth)
        elif kind == _STRUCT and depth < _MAX_DEPTH:
            self._visit_fields(parts, name, math.prod(shape), depth)
        else:
            self._found.unread.append(name)

    def _add_matrix(self, name: str, shape: tuple[int, ...], data: _Element) -> None:
        kind = np.dtype(self._order + _NUMBER_TYPES.get(data.kind, "u1"))
        if data.kind not in _NUMBER_TYPES or data.size != math.prod(shape) * kind.itemsize:
            raise _damaged(self._file.name, "a variable's size and its data disagree")
        self._found.matrices.append(Matrix(name, (shape[0], shape[1]), kind, data.file, data.offset))

    def _rows_of_text(self, data: _Element, rows: int, length: int) -> list[str]:
        if rows > MAX_CHANNELS or data.size > 4 * _READ_BYTES:
            return []
        stored = data.data(data.size)
        if data.kind == _UTF8:
            text = stored.decode("utf-8", "replace")
        else:
            kind = np.dtype(self._order + _CHARACTER_TYPES.get(data.kind, "u1"))
            codes = np.frombuffer(stored, kind, len(stored) // kind.itemsize)
            text = codes.astype("<u4").tobytes().decode("utf-32-le", "replace")
        if len(text) != rows * length:
            return []
        return [text[row::rows].strip(" \0")[:MAX_NAME_LENGTH] for row in range(rows)]

    def _visit_cells(self, parts: Iterator[_Element], name: str, depth: int) -> None:
        strings = []
        for number, cell in enumerate(parts, 1):
            self._count()
            self._visit(cell, f"{name}{{{number}}}", depth + 1)
            strings.append("".join(self._found.texts.pop(f"{name}{{{number}}}", [])[:1]))
        if any(strings):
            self._found.texts[name] = strings

    def _visit_fields(self, parts: Iterator[_Element], name: str, structures: int, depth: int) -> None:
        width = (*self._integers(self._next(parts), 1), 0)[0]
        listing = self._next(parts).data(_READ_BYTES)
        starts = range(0, len(listing), width or 1)[:MAX_VARIABLES]
        fields = [listing[at : at + width].partition(b"\0")[0].decode("utf-8", "replace") for at in starts]
        for number, value in enumerate(parts if fields else ()):
            self._count()
            owner = name if structures == 1 else f"{name}({number // len(fields) + 1})"
            self._visit(value, f"{owner}.{fields[number % len(fields)]}", depth + 1)


def _whole(file: ByteFile, offset: int, count: int) -> bytes:
    data = file.read(offset, count)
    if len(data) < count:
        raise _damaged(file.name, "it is cut short")
    return data


def _damaged(name: str, cause: str) -> InputError:
    return InputError(f"{name}: not a whole MATLAB file: {cause}; copy it again, or save it with -v7")
