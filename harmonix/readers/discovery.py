"""Finding the inputs under some paths, with one listing of each folder and one `stat` of each file."""

# pathlib would take most of the time of a rerun over a large folder.
# ruff: noqa: PTH100,PTH110,PTH112,PTH114,PTH116,PTH118,PTH119,PTH120,PTH123,PTH206,PTH207

from __future__ import annotations

import errno
import glob
import os
import re
import stat
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from harmonix.errors import InputError
from harmonix.readers.archive import Archive
from harmonix.readers.files import (
    HOUSEKEEPING,
    RESULTS_MARKS,
    FileIdentity,
    input_files,
    looks_like_recording,
    on_disk,
    plain_suffix,
)
from harmonix.readers.formats import ARCHIVE, FORMAT_BY_SUFFIX, ZIP_SIGNATURES
from harmonix.readers.members import is_workbook, recordings_in

_UNFINISHED = re.compile(r"^~|\.(tmp|temp|part|partial|filepart|uploading)\.\w+(\.gz)?$", re.IGNORECASE)
_WILDCARD = re.compile(r"[*?[]")
_HALVES = (".cfg", ".dat")
# Not worth a look for an archive's signature: what lies beside a COMTRADE record, and unfinished copies.
_NO_ARCHIVES = {
    ".hdr",
    ".inf",
    ".tmp",
    ".temp",
    ".part",
    ".partial",
    ".filepart",
    ".uploading",
    ".crdownload",
}


@dataclass(frozen=True, slots=True)
class Found:
    """An input, or a folder that cannot be listed."""

    source: str
    files: list[FileIdentity]
    missing: str | None = None
    """`.cfg` or `.dat` where that half of a COMTRADE pair is absent."""
    obstacle: str | None = None
    """Why it cannot even be looked at."""
    insisted: bool = False
    """The user's own words make it a recording, whatever it looks like."""
    optional: bool = False
    """Its format holds all kinds of things, so it is passed over if it holds no recording."""
    is_member: bool = False
    """`source` is `ARCHIVE/MEMBER`, and `files` the archive. It may have been unpacked and stored before."""

    @property
    def size(self) -> int:
        return sum(each["size"] for each in self.files)

    def is_worth_opening(self) -> bool:
        """False for notes and settings with a recording's suffix. It may read the file's beginning."""
        return self.insisted or self.obstacle is not None or looks_like_recording(self.source)


def find_inputs(folder: str | os.PathLike[str]) -> list[Found]:
    """The recordings in a folder or an archive, and whatever there cannot be looked at.

    They are in order of their paths, with members after loose files.
    """
    search, top = Search(), os.path.abspath(folder)
    found = [each for each in search.run([top]) if each.is_worth_opening()]
    found += [Found(top, [], obstacle=error) for error in search.errors]
    return sorted(found, key=lambda each: (each.is_member, each.source.split(os.sep)))


class Search:
    """The inputs that files, folders and globs stand for, each once."""

    def __init__(
        self,
        is_excluded: Callable[[str], bool] = lambda _: False,
        has_format: Callable[[str], bool] = lambda _: False,
    ) -> None:
        """`has_format` tells the paths that are recordings whatever their suffix."""
        self.errors: list[str] = []
        """Of the paths that were given: those that are not there, or cannot be listed."""
        self.sources: set[str] = set()
        self._is_excluded, self._has_format = is_excluded, has_format
        self._folders_seen: set[tuple[int, int] | str] = set()
        self._members: list[Found] = []
        self._linked_folders: deque[str] = deque()
        self._linked_inputs: list[Found] = []
        self._real_paths: set[str] = set()

    def run(self, paths: Sequence[str]) -> Iterator[Found]:
        for given in paths:
            # Several names may come from a shell's `*`, which takes in notes and headers too.
            yield from self._given(given, insisted=len(paths) == 1)
        # Links come last, so that `latest` never takes the place of what it points to.
        while self._linked_folders:
            yield from self._walk(self._linked_folders.popleft())
        for found in self._linked_inputs:
            if os.path.realpath(found.source) not in self._real_paths and found.source not in self.sources:
                yield from self._or_its_members(found)
        # And members after all, so that none takes the place of its unpacked copy.
        for found in self._members:
            if found.source not in self.sources:
                self.sources.add(found.source)
                yield found

    def _given(self, given: str, *, insisted: bool) -> Iterator[Found]:
        path = os.path.abspath(given)
        if (holder := on_disk(path)) != path:
            self._add_member(path, holder)
            return
        wildcard = None if os.path.lexists(path) else _WILDCARD.search(given)
        # A glob may match nothing between two uploads, but its folder must be there.
        fixed = os.path.abspath(os.path.dirname(given[: wildcard.start()])) if wildcard else path
        try:
            if stat.S_ISDIR(os.stat(fixed).st_mode):
                os.scandir(fixed).close()
        except OSError as error:
            self.errors.append(f"{fixed}: {error.strerror}. Check the name, its permissions and the mount.")
            return
        if not wildcard:
            yield from self._named(path, insisted=insisted)
            return
        for match in sorted(_expand(fixed, os.path.relpath(path, fixed).split(os.sep))):
            yield from self._named(match, insisted=False)

    def _named(self, path: str, *, insisted: bool) -> Iterator[Found]:
        folder = os.path.dirname(path)
        if os.path.isdir(path):
            if os.path.islink(path):
                self._linked_folders.append(path)
            elif insisted or os.path.basename(path) not in HOUSEKEEPING:
                yield from self._walk(path)
        elif (insisted or self._is_candidate(path)) and not _is_results(folder):
            files = input_files(path)
            paths = list(map(str, files.files))
            yield from self._input(paths, files.missing, os.path.realpath(folder), insisted=insisted)

    def _walk(self, top: str) -> Iterator[Found]:
        waiting = [top]
        while waiting:
            folder = waiting.pop()
            if self._is_excluded(os.path.join(folder, "")):
                continue
            try:
                names, subfolders = self._list(folder)
            except FileNotFoundError:
                continue
            except OSError as error:
                self.sources.add(folder)
                yield Found(folder, [], obstacle=f"{folder}: this folder cannot be listed: {error.strerror}")
                continue
            real_folder = os.path.realpath(folder)
            for paths, missing in _paired(names):
                yield from self._input(paths, missing, real_folder)
            waiting += sorted(subfolders, reverse=True)

    def _list(self, folder: str) -> tuple[list[str], list[str]]:
        """The files worth a look, and the real subfolders."""
        status = os.stat(folder)
        # Some network drives number every folder 0.
        key = (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(folder)
        if key in self._folders_seen or _is_results(folder):
            return [], []
        self._folders_seen.add(key)
        files, subfolders = [], []
        with os.scandir(folder) as entries:
            for entry in entries:
                if entry.name.startswith(".") or entry.name in HOUSEKEEPING:
                    continue
                if entry.is_dir(follow_symlinks=False):
                    subfolders.append(entry.path)
                elif entry.is_symlink() and os.path.isdir(entry.path):
                    self._linked_folders.append(entry.path)
                elif self._is_candidate(entry.path):
                    files.append(entry.path)
        return sorted(files), subfolders

    def _is_candidate(self, path: str) -> bool:
        if _UNFINISHED.search(path.rpartition(os.sep)[2]):
            return False
        suffix = plain_suffix(path)
        if suffix in FORMAT_BY_SUFFIX or self._has_format(path):
            return True
        return suffix not in _NO_ARCHIVES and begins_as_zip(path)

    def _add_member(self, path: str, holder: str) -> None:
        """Take an `ARCHIVE/MEMBER` that the user has named."""
        status = os.stat(holder)
        files = [FileIdentity(path=holder, size=status.st_size, mtime_ns=status.st_mtime_ns)]
        self._members.append(Found(path, files, insisted=True))

    def _or_its_members(self, found: Found) -> Iterator[Found]:
        """Yield an input, unless it is an archive whose members can be listed. Those are kept for the end."""
        named = FORMAT_BY_SUFFIX.get(plain_suffix(found.source), ARCHIVE)
        members = self._members_of(found.source) if named is ARCHIVE else None
        optional = named.is_general and not found.insisted
        if members is None or (found.insisted and not members):
            self.sources.add(found.source)
            yield replace(found, optional=True) if optional else found
            return
        for source in (os.path.join(found.source, *each.split("/")) for each in members):
            if not self._is_excluded(source):
                self._members.append(Found(source, found.files, optional=optional, is_member=True))

    def _members_of(self, path: str) -> list[str] | None:
        """None for what is no archive, or a damaged one: reading it says why."""
        try:
            with open(path, "rb") as file:
                archive = Archive(file, path) if file.read(4).startswith(ZIP_SIGNATURES) else None
                return (
                    None
                    if archive is None or is_workbook(archive)
                    else recordings_in(archive, self._has_format)
                )
        except (OSError, InputError):
            return None

    def _input(
        self, paths: list[str], missing: str | None, real_folder: str, *, insisted: bool = False
    ) -> Iterator[Found]:
        source = paths[0]
        real_path = real_folder.rstrip(os.sep) + source[source.rindex(os.sep) :]
        if real_path in self._real_paths or any(map(self._is_excluded, paths)):
            return
        insisted = insisted or self._has_format(source)
        try:
            links = [os.lstat(path) for path in paths]
            statuses = [
                os.stat(path) if stat.S_ISLNK(each.st_mode) else each
                for path, each in zip(paths, links, strict=True)
            ]
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ELOOP, errno.ENOTDIR):
                self.sources.add(source)
                yield Found(source, [], obstacle=f"{source}: cannot be opened: {error.strerror}")
            return
        # A pipe or a device would never end.
        if not all(stat.S_ISREG(each.st_mode) for each in statuses):
            return
        files = [
            FileIdentity(path=path, size=each.st_size, mtime_ns=each.st_mtime_ns)
            for path, each in zip(paths, statuses, strict=True)
        ]
        found = Found(source, files, missing, insisted=insisted)
        if stat.S_ISLNK(links[0].st_mode):
            self._linked_inputs.append(found)
            return
        self._real_paths.add(real_path)
        yield from self._or_its_members(found)


def begins_as_zip(path: str) -> bool:
    try:
        # Opening a pipe would never end.
        if not stat.S_ISREG(os.stat(path).st_mode):
            return False
        with open(path, "rb", buffering=0) as file:
            return file.read(4).startswith(ZIP_SIGNATURES)
    except OSError:
        return False


def _expand(folder: str, parts: list[str]) -> Iterator[str]:
    """Like `glob`, whose own `**` would follow a loop of links until the path is too long."""
    if not parts:
        yield folder
    elif parts[0] == "**":
        for below, subfolders, _ in os.walk(folder):
            subfolders[:] = [name for name in subfolders if not name.startswith(".")]
            yield from _expand(below, parts[1:])
    else:
        for name in glob.glob(parts[0], root_dir=folder):
            yield from _expand(os.path.join(folder, name), parts[1:])


def _paired(paths: Iterable[str]) -> Iterator[tuple[list[str], str | None]]:
    """Group a folder's files into inputs, as `input_files` would one by one."""
    records: defaultdict[str, list[str]] = defaultdict(list)
    for path in paths:
        if plain_suffix(path) in _HALVES:
            records[path.casefold().removesuffix(".gz")[:-4]].append(path)
        else:
            yield [path], None
    for halves in records.values():
        halves.sort(key=plain_suffix)
        suffixes = tuple(map(plain_suffix, halves))
        if suffixes == _HALVES:
            yield halves, None
        elif len(halves) == 1:
            yield halves, ".dat" if suffixes[0] == ".cfg" else ".cfg"
        else:
            for files in map(input_files, halves):
                yield list(map(str, files.files)), files.missing


def _is_results(folder: str) -> bool:
    """Whether this is a results folder, or one of its tables."""
    return any(os.path.exists(os.path.join(folder, name)) for name in RESULTS_MARKS)
