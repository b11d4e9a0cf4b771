"""Which files are recordings, and which belong together. Judged by name, so that it is cheap."""

from __future__ import annotations

import os
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TypedDict

from harmonix.readers.formats import FORMAT_BY_SUFFIX

RESULTS_MARKS = ("manifest.d", "0-columns.parquet")
"""What a results folder holds, and what each of its tables does. Results are never inputs."""
HOUSEKEEPING = {"lost+found", "@eaDir", "#recycle", "__MACOSX", "$RECYCLE.BIN", "System Volume Information"}
NOTES_SUFFIXES, NOTES_BYTES = (".txt", ".asc", ".prn", ".cfg"), 1 << 16
"""Notes and programs' settings share these suffixes, so the first bytes decide."""


class FileIdentity(TypedDict):
    """What tells that a file has changed."""

    path: str
    size: int
    mtime_ns: int


@dataclass(frozen=True)
class InputFiles:
    """The files that make up one input."""

    main: Path
    """The absolute path that names the input: the .cfg of a COMTRADE pair."""
    files: tuple[Path, ...]
    """Those that exist, `main` first. For a member, its archive."""
    missing: str | None = None
    """`.cfg` or `.dat` where that half of a COMTRADE pair is absent."""


def plain_suffix(path: str | Path) -> str:
    """Return the suffix in lower case, looking through `.gz`. Without pathlib, as it serves large folders."""
    name = str(path).lower().removesuffix(".gz")
    suffix = name[name.rfind(".") :]
    return suffix if "." in suffix and os.sep not in suffix else ""


def on_disk(source: str) -> str:
    """Return the file that holds an input: the archive of `ARCHIVE/MEMBER`, else the path itself."""
    path = source
    while not os.path.lexists(path) and path != (parent := os.path.dirname(path)):  # noqa: PTH120
        path = parent
    return path if os.path.isfile(path) else source  # noqa: PTH113


def input_files(path: str | os.PathLike[str]) -> InputFiles:
    """Return the files of the input that `path` is part of, in whatever letter case they are named."""
    given = Path(os.path.abspath(path))  # noqa: PTH100 (a link keeps its own name and folder)
    if (holder := Path(on_disk(str(given)))) != given:
        return InputFiles(given, (holder,))
    suffix = plain_suffix(given)
    if suffix not in (".cfg", ".dat"):
        return InputFiles(given, (given,))
    wanted = ".dat" if suffix == ".cfg" else ".cfg"
    other = _sibling(given, wanted)
    if other is None:
        return InputFiles(given, (given,), wanted)
    pair = (given, other) if suffix == ".cfg" else (other, given)
    return InputFiles(pair[0], pair)


def looks_like_recording(path: str | os.PathLike[str]) -> bool:
    """Whether a file found in a folder is worth opening. Both halves of a pair are, and so is a member."""
    found = Path(path)
    suffix = plain_suffix(found)
    if not found.is_file():
        return on_disk(str(found)) != str(found)
    if found.name.startswith((".", "~$")) or suffix not in FORMAT_BY_SUFFIX:
        return False
    if suffix not in NOTES_SUFFIXES or found.suffix.lower() == ".gz":
        return True
    try:
        with found.open("rb") as file:
            head = file.read(NOTES_BYTES)
    except OSError:
        return True
    return reads_like_recording(suffix, head) or (suffix == ".cfg" and _sibling(found, ".dat") is not None)


def reads_like_recording(suffix: str, head: bytes) -> bool:
    """Whether a file with one of the `NOTES_SUFFIXES` begins as a recording does."""
    head = head.replace(b"\0", b"")
    if suffix == ".cfg":
        return b"," in head or not head
    lines = [line for line in head.splitlines()[-50:] if line.strip()]
    numeric = sum(2 * len(line.translate(None, b"0123456789+-.,;:eE \t")) < len(line) for line in lines)
    return numeric >= max(2, len(lines) // 2)


def _sibling(path: Path, suffix: str) -> Path | None:
    stem = Path(path.name[:-3] if path.suffix.lower() == ".gz" else path.name).stem
    spellings = ["." + "".join(letters) for letters in product(*((c, c.upper()) for c in suffix[1:]))]
    if path.name[len(stem) : len(stem) + 4].isupper():
        spellings.reverse()
    for ending, spelling in product(("", ".gz"), spellings):
        if (candidate := path.with_name(stem + spelling + ending)).is_file():
            return candidate
    return named_like(path.with_name(stem + suffix)) or named_like(path.with_name(f"{stem}{suffix}.gz"))


def named_like(path: Path) -> Path | None:
    """Return the file of this name, in whatever letter case."""
    if path.is_file():
        return path
    wanted = path.name.casefold()
    try:
        names = sorted(each.name for each in os.scandir(path.parent) if each.name.casefold() == wanted)
    except OSError:
        return None
    return path.with_name(names[0]) if names else None
