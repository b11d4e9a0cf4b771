"""The directory of a zip archive. A member is named `ARCHIVE/MEMBER`, and never unpacked under its name."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import quoted
from harmonix.readers.limits import MAX_MEMBERS, check_unpacked

_ENCRYPTED = 1
_STORED, _DEFLATED = 0, 8


class Archive:
    """The members of an open zip file, by their names with `/` between folders."""

    def __init__(self, file: IO[bytes], name: str, owner: object = None) -> None:
        """`owner` is kept alive, where its end would close the file."""
        import zipfile

        self.name, self._owner = name, owner
        size = file.seek(0, 2)
        with self.errors():
            self._zip = zipfile.ZipFile(file)
        entries = [each for each in self._zip.infolist() if not each.filename.endswith(("/", "\\"))]
        if len(entries) > MAX_MEMBERS:
            raise InputError(
                f"{name}: {len(entries):,} members, but the limit is {MAX_MEMBERS:,}; unpack it",
                code=ErrorCode.TOO_LARGE,
            )
        # No member is unpacked past its declared size, so this bounds all the work.
        check_unpacked(sum(each.file_size for each in entries), size, name)
        # A later entry replaces an earlier one of its name, as it would on unpacking.
        self.members = {plain: each for each in entries if (plain := _plain_name(each.filename))}
        self._by_folded_name = {member.casefold(): member for member in self.members}

    def find(self, member: str) -> str | None:
        """Return a member's name as the archive writes it, whatever its letter case."""
        return member if member in self.members else self._by_folded_name.get(member.casefold())

    @contextmanager
    def unpacking(self, member: str) -> Iterator[IO[bytes]]:
        entry = self.members[member]
        if entry.flag_bits & _ENCRYPTED:
            raise InputError(
                f"{self.name}/{member}: it needs a password; unpack it", code=ErrorCode.CANNOT_OPEN
            )
        # Python unpacks the other methods without a bound on memory.
        if entry.compress_type not in (_STORED, _DEFLATED):
            raise InputError(
                f"{self.name}/{member}: it is packed by another method than deflate; unpack it",
                code=ErrorCode.UNKNOWN_FORMAT,
            )
        with self.errors(), self._zip.open(entry) as stream:
            yield stream

    @contextmanager
    def errors(self) -> Iterator[None]:
        import errno
        import struct
        import zipfile

        damage = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, ValueError, OverflowError)
        try:
            yield
        except (*damage, NotImplementedError, OSError) as error:
            # A damaged offset makes the system refuse to seek.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            cause = quoted(str(error), 80)
        else:
            return
        # Outside the handler, so that nobody takes the damage for a passing fault of the system.
        raise InputError(f"{self.name}: the zip archive is cut short or damaged ({cause}); copy it again")


def _plain_name(written: str) -> str:
    """A name that stays below the archive when it is joined to its path."""
    return "/".join(part for part in re.split(r"[/\\]", written) if part not in ("", ".", ".."))
