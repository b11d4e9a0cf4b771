"""Which members of an archive are recordings, by the rules that hold for the files of a folder."""

from __future__ import annotations

import re
from collections.abc import Callable

from harmonix.errors import InputError
from harmonix.readers.archive import Archive
from harmonix.readers.files import (
    HOUSEKEEPING,
    NOTES_BYTES,
    NOTES_SUFFIXES,
    RESULTS_MARKS,
    plain_suffix,
    reads_like_recording,
)
from harmonix.readers.formats import FORMAT_BY_SUFFIX

_WORKBOOK_MEMBERS = ("xl/workbook.xml", "xl/workbook.bin")
_OPEN_DOCUMENT_MEMBERS = ("mimetype", "content.xml")


def is_workbook(archive: Archive) -> bool:
    return any(map(archive.find, _WORKBOOK_MEMBERS)) or all(map(archive.find, _OPEN_DOCUMENT_MEMBERS))


def main_member(archive: Archive, member: str) -> str:
    """Return the .cfg for the .dat of a COMTRADE pair, and any other member as it is."""
    return (_other_half(archive, member, ".cfg") if plain_suffix(member) == ".dat" else None) or member


def recordings_in(archive: Archive, has_format: Callable[[str], bool] = lambda _: False) -> list[str]:
    """Return the members that are worth opening. `has_format` tells those that are, whatever their suffix."""
    # A results folder that was archived is no input, and nor is the inside of an office document.
    if archive.find("[Content_Types].xml"):
        return []
    results = tuple(
        {
            member[: found.start(1)]
            for member in archive.members
            for mark in RESULTS_MARKS
            if mark in member and (found := re.search(rf"(?:^|/)({re.escape(mark)})(?:/|$)", member))
        }
    )
    return sorted(
        member
        for member in archive.members
        if not (member.startswith(results) or _is_hidden(member) or main_member(archive, member) != member)
        and (has_format(f"{archive.name}/{member}") or _is_worth_opening(archive, member))
    )


def _is_hidden(member: str) -> bool:
    return any(part.startswith((".", "~$")) or part in HOUSEKEEPING for part in member.split("/"))


def _is_worth_opening(archive: Archive, member: str) -> bool:
    suffix = plain_suffix(member)
    if suffix not in NOTES_SUFFIXES or member.lower().endswith(".gz"):
        return suffix in FORMAT_BY_SUFFIX
    if suffix == ".cfg" and _other_half(archive, member, ".dat"):
        return True
    try:
        with archive.unpacking(member) as stream:
            return reads_like_recording(suffix, stream.read(NOTES_BYTES))
    except InputError:
        return True


def _other_half(archive: Archive, member: str, suffix: str) -> str | None:
    stem = (member[:-3] if member.lower().endswith(".gz") else member)[:-4]
    return archive.find(stem + suffix) or archive.find(f"{stem}{suffix}.gz")
