"""Rows on disk, read at random without holding them in memory."""

from __future__ import annotations

import gzip
import os
import stat
import sys
import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from harmonix.arrays import Array, Floats
from harmonix.errors import ErrorCode, InputError
from harmonix.readers.archive import Archive
from harmonix.readers.files import input_files, named_like, plain_suffix
from harmonix.readers.formats import HEAD_BYTES, detect_format
from harmonix.readers.limits import MAX_LINE_BYTES, check_unpacked, line_too_long

_READ_BYTES = 1 << 20


class ByteFile:
    """An open file that several threads or forked workers may read; closed with its last user."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.file = file
        self.name = name
        self.part = ""
        """The sheet or variable that was asked for, as `FILE/PART`."""
        self.folder_name = Path(name).parent.name
        """Of a member, the folder that it would lie in if it were unpacked beside its archive."""
        self._archive: Archive | None = None
        self._lock = threading.Lock()
        weakref.finalize(self, file.close)

    @classmethod
    def temporary(cls, name: str) -> ByteFile:
        with _scratch_space(name):
            return cls(tempfile.TemporaryFile(), name)

    @classmethod
    def open(cls, path: str | Path) -> ByteFile:
        """Open a file or `-`. Pipes and gzip are unpacked into a temporary file."""
        name = "standard input" if path == "-" else str(path)
        if path == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError(
                    "standard input holds no data: pipe a file in, or give its name",
                    code=ErrorCode.NO_SAMPLES,
                )
            opened = cls._copy(sys.stdin.buffer, name)
        else:
            opened = cls(Path(path).open("rb"), name)  # noqa: SIM115
            if not stat.S_ISREG(os.fstat(opened.file.fileno()).st_mode):
                opened = cls._copy(opened.file, name)
        return opened._without_gzip()

    def beside(self, name: str) -> ByteFile | None:
        """Open the file of this name in the same folder or archive, in any letter case, packed or not."""
        for each in (name, f"{name}.gz"):
            if self._archive is not None:
                folder = self.name[len(self._archive.name) + 1 :].rpartition("/")[0]
                if member := self._archive.find(f"{folder}/{each}".lstrip("/")):
                    return ByteFile.member(self._archive, member)
            elif path := named_like(Path(self.name).with_name(each)):
                return ByteFile.open(path)
        return None

    def leave_archive(self) -> None:
        """Let a member's archive close, once no other member is needed."""
        self._archive = None

    def other_half(self) -> ByteFile | None:
        """Open the .dat of this COMTRADE .cfg."""
        if self._archive is not None:
            name = self.name.rpartition("/")[2]
            return self.beside(f"{Path(name[:-3] if name.lower().endswith('.gz') else name).stem}.dat")
        pair = input_files(self.name).files
        return ByteFile.open(pair[1]) if len(pair) == 2 else None

    @classmethod
    def member(cls, archive: Archive, member: str) -> ByteFile:
        """Unpack one member into a temporary file that has no name."""
        with archive.unpacking(member) as stream:
            opened = cls._copy(stream, f"{archive.name}/{member}")._without_gzip()
        opened._archive = archive
        opened.folder_name = member.rpartition("/")[0].rpartition("/")[2] or Path(archive.name).parent.name
        return opened

    def _without_gzip(self) -> ByteFile:
        if self.read(0, 3) != b"\x1f\x8b\x08":
            return self
        self.file.seek(0)
        try:
            with gzip.open(self.file) as packed:
                return self._copy(packed, self.name, self.file.tell)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{self.name}: the gzip file is cut short or damaged ({error}); copy it again"
            ) from None

    @classmethod
    def _copy(
        cls, source: IO[bytes] | gzip.GzipFile, name: str, packed_bytes: Callable[[], int] | None = None
    ) -> ByteFile:
        """Copy a stream, and stop as soon as it is past a limit. `packed_bytes` are those used so far."""
        copy = cls.temporary(name)
        data = source.read(MAX_LINE_BYTES + 1)
        # A .dat may be binary COMTRADE, which has no lines.
        is_text = (
            plain_suffix(name) != ".dat"
            and detect_format(data[:HEAD_BYTES], plain_suffix(name)).name == "csv"
        )
        if is_text and len(data) > MAX_LINE_BYTES and b"\n" not in data and b"\r" not in data:
            raise line_too_long(name, 1)
        while data:
            copy.append(data)
            if packed_bytes is not None:
                check_unpacked(copy.size, packed_bytes(), name)
            data = source.read(_READ_BYTES)
        return copy

    @property
    def size(self) -> int:
        return os.fstat(self.file.fileno()).st_size

    def read(self, offset: int, count: int) -> bytes:
        """Return up to `count` bytes."""
        try:
            if hasattr(os, "pread"):
                return os.pread(self.file.fileno(), count, offset)
            with self._lock:
                self.file.seek(offset)
                return self.file.read(count)
        except OSError as error:
            raise InputError(
                f"{self.name}: cannot be read: {error.strerror}", code=ErrorCode.CANNOT_OPEN
            ) from None

    def append(self, data: bytes) -> None:
        with _scratch_space(self.name), self._lock:
            self.file.seek(0, os.SEEK_END)
            self.file.write(data)
            self.file.flush()


@contextmanager
def _scratch_space(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{name}: cannot write a temporary copy ({error.strerror}); set TMPDIR to a folder with room",
            code=ErrorCode.CANNOT_WRITE,
        ) from None


@dataclass
class Records:
    """Records of one size in a file. A sample source over their field `values`."""

    file: ByteFile
    offset: int
    layout: np.dtype[np.void]
    count: int

    def pieces(self, start: int, stop: int) -> Iterator[tuple[slice, Array]]:
        """Yield the records a megabyte at a time, each lot with its place among those asked for."""
        size = self.layout.itemsize
        step = max(_READ_BYTES // size, 1)
        for first in range(start, stop, step):
            count = min(step, stop - first)
            data = self.file.read(self.offset + first * size, count * size)
            if len(data) < count * size:
                raise InputError(
                    f"{self.file.name}: the file shrank while it was being read; run again",
                    code=ErrorCode.CANNOT_OPEN,
                )
            yield slice(first - start, first - start + count), np.frombuffer(data, self.layout)

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        out = np.empty((len(channels), stop - start))
        # Damaged floats may be signalling NaNs, which warn when widened.
        with np.errstate(invalid="ignore"):
            for place, records in self.pieces(start, stop):
                values = records["values"]
                if len(channels) > 64:
                    out[:, place] = values.T[list(channels)]
                    continue
                for row, channel in enumerate(channels):
                    out[row, place] = values[:, channel]
        return out


class Spool(Records):
    """Parsed rows in an anonymous temporary file."""

    def __init__(self, width: int, name: str) -> None:
        super().__init__(ByteFile.temporary(name), 0, np.dtype([("values", "<f8", (width,))]), 0)

    def append(self, columns: Floats) -> None:
        """Add rows, given as (columns, rows)."""
        self.file.append(columns.T.tobytes())
        self.count += columns.shape[1]


class SpooledSeries(Spool):
    """One number for each row, such as its time."""

    BLOCK = 1 << 16

    def __init__(self, name: str, blocks: Iterable[Floats] = ()) -> None:
        super().__init__(1, name)
        for block in blocks:
            self.append(block[None])

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, row: int) -> float:
        return float(self.values(row, row + 1)[0])

    def values(self, start: int, stop: int) -> Floats:
        return np.frombuffer(self.file.read(8 * start, 8 * (min(stop, self.count) - start)), "<f8")

    def blocks(
        self, start: int = 0, stop: int | None = None, overlap: int = 0
    ) -> Iterator[tuple[int, Floats]]:
        """Yield each block with its first row; blocks share `overlap` rows."""
        stop = self.count if stop is None else stop
        for first in range(start, max(stop - overlap, start + 1), self.BLOCK):
            yield first, self.values(first, min(first + self.BLOCK + overlap, stop))
