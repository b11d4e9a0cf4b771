"""From the name of an input to its bytes and its format, through any archives."""

from __future__ import annotations

import os
from pathlib import Path

from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import counted, listed, quoted
from harmonix.readers.archive import Archive
from harmonix.readers.files import input_files, on_disk, plain_suffix
from harmonix.readers.formats import HEAD_BYTES, READABLE, ZIP_SIGNATURES, InputFormat, detect_format
from harmonix.readers.limits import MAX_NESTED_ARCHIVES
from harmonix.readers.members import is_workbook, main_member, recordings_in
from harmonix.readers.settings import ReadSettings
from harmonix.readers.storage import ByteFile


def open_input(path: str, settings: ReadSettings) -> tuple[ByteFile, InputFormat]:
    """Open a file, `-`, `ARCHIVE/MEMBER`, an archive's only recording, or `FILE/PART` such as a sheet."""
    whole = path if path == "-" else _main_file(path, settings)
    holder = whole if path == "-" else on_disk(whole)
    rest = whole[len(holder) + 1 :].replace(os.sep, "/")
    file = ByteFile.open(holder)
    forced = READABLE.get(settings.input_format or "")
    for depth in range(MAX_NESTED_ARCHIVES + 1):
        if not file.read(0, 4).startswith(ZIP_SIGNATURES):
            break
        archive = Archive(file.file, file.name, file)
        if is_workbook(archive):
            forced = READABLE["workbook"]
            break
        if depth == MAX_NESTED_ARCHIVES:
            raise InputError(
                f"{file.name}: archives lie more than {MAX_NESTED_ARCHIVES} deep in one another; unpack it",
                code=ErrorCode.TOO_LARGE,
            )
        member, rest = _named_member(archive, rest) if rest else (_only_recording(archive), "")
        file = ByteFile.member(archive, main_member(archive, member))
    found = _format_of(file, forced)
    if rest and not found.has_parts:
        raise _absent(path)
    file.part = rest
    return file, found


def _main_file(path: str, settings: ReadSettings) -> str:
    if "\0" in path or not path:
        raise InputError(f"{path!r} is not a file's name", code=ErrorCode.CANNOT_OPEN)
    # Unlike pathlib's, these take a name that the system forbids for one that is absent.
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(
            f"{path}: this is a folder; give a file in it, or use `harmonix batch`",
            code=ErrorCode.CANNOT_OPEN,
        )
    holder = on_disk(path)
    if not os.path.exists(holder):  # noqa: PTH110
        raise _absent(path)
    if settings.input_format in (None, "comtrade"):
        return str(input_files(path).main)
    return str(Path(path).absolute())


def _absent(path: str) -> InputError:
    return InputError(f"{path}: there is no such file; check the name", code=ErrorCode.CANNOT_OPEN)


def _named_member(archive: Archive, path: str) -> tuple[str, str]:
    """Return the member that `path` begins with, and the rest of the path."""
    parts = path.split("/")
    for length in range(len(parts), 0, -1):
        if member := archive.find("/".join(parts[:length])):
            return member, "/".join(parts[length:])
    raise InputError(
        f"{archive.name}: there is no member {quoted(path, 200)}; it holds {_names(list(archive.members))}",
        code=ErrorCode.CANNOT_OPEN,
    )


def _only_recording(archive: Archive) -> str:
    members = recordings_in(archive) or list(archive.members)
    if len(members) == 1 and plain_suffix(members[0]) != ".npy":
        return members[0]
    if recordings_in(archive):
        raise InputError(
            f"{archive.name}: this archive holds {counted(len(members), 'recording')} ({_names(members)}); "
            "give one as ARCHIVE/MEMBER, or use `harmonix batch` for all",
            code=ErrorCode.AMBIGUOUS,
        )
    raise InputError(
        f"{archive.name}: this zip archive holds {_names(members)}, and no recording that harmonix knows by "
        "its suffix; unpack it, or export COMTRADE, PQDIF or CSV",
        code=ErrorCode.UNKNOWN_FORMAT,
    )


def _names(members: list[str]) -> str:
    return listed(quoted(each, 80) for each in members) or "no file"


def _format_of(file: ByteFile, forced: InputFormat | None) -> InputFormat:
    head = file.read(0, HEAD_BYTES)
    if not head:
        raise InputError(f"{file.name}: the file is empty", code=ErrorCode.NO_SAMPLES)
    found = forced or detect_format(head, plain_suffix(file.name))
    if not found.reader:
        raise found.refusal(file.name)
    return found
