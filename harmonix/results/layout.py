"""Where things are in a results folder, and how a folder is known to be one."""

from __future__ import annotations

import hashlib
import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from harmonix.errors import ErrorCode, ResultsError
from harmonix.readers.files import FileIdentity, input_files

FORMAT = "harmonix-results"
FORMAT_VERSION = 2

MANIFEST = "manifest.json"
ENTRIES = "manifest.d"
LOCK = ".harmonix-lock"
STAGING = ".harmonix-staging"
LEDGER = ".harmonix-ledger"
INDEX = ".harmonix-index"
DAMAGED = ".harmonix-damaged"
DISPLACED = ".harmonix-displaced"
BOOKMARKS = ".harmonix-bookmarks"
# It holds no rows and keeps an empty table readable. Its name sorts first, where readers seek the schema.
COLUMNS_PART = "0-columns.parquet"
DAY_SUFFIX = ".jsonl.gz"

# `check` stores its rows by station and week, not by recording. They are never merged.
FINDINGS, CHECK = "findings", "check"
# `batch` gives each recording a row here, which no entry lists.
FILES = "files"

# A folder with only these in it, in any letter case, counts as empty.
_INCIDENTAL = {
    *(LOCK, STAGING, "lost+found", ".ds_store", ".gitkeep", ".gitignore"),
    *("desktop.ini", "thumbs.db", "$recycle.bin", "system volume information"),
}


def identify(path: str | Path) -> list[FileIdentity]:
    """What tells that an input has changed. Take it before reading, so that no later change is missed."""
    if str(path) == "-":
        return []
    identity = []
    for file in input_files(path).files:
        # The reader says what is wrong with a file that is not there.
        with suppress(OSError):
            status = file.stat()
            identity.append(FileIdentity(path=str(file), size=status.st_size, mtime_ns=status.st_mtime_ns))
    return identity


def input_key(source: str) -> str:
    """The id of the first recording under a source: a hint of its name, and a hash of its whole path.

    The ids of later ones begin with it. An id is the stem of its recording's files, until they are merged.
    """
    hint = re.sub(r"[^A-Za-z0-9]+", "_", Path(source).stem)[:60].strip("_") or "input"
    return f"{hint}-{hashlib.sha256(os.fsencode(source)).hexdigest()[:20]}"


def part_name(source: str) -> str:
    return f"{input_key(source)}.parquet"


def day_name(station: str, date: str) -> str:
    """The stem of the merged files of a station's day. No recording's id has a dot."""
    return f"{input_key(station)}.{date}"


def is_day(stem: str) -> bool:
    return "." in stem


def names_in(folder: Path) -> list[str]:
    """Those that pandas would not pass over; none if the folder is absent."""
    try:
        return sorted(name for name in os.listdir(folder) if name[0] not in "._")  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []


def stems_in(folder: Path, suffix: str) -> list[str]:
    names = (name for name in names_in(folder) if name != COLUMNS_PART)
    return [name.removesuffix(suffix) for name in names if name.endswith(suffix)]


def part_paths(folder: Path, table: str) -> list[Path]:
    return [folder / table / name for name in names_in(folder / table) if name.endswith(".parquet")]


def part_path(folder: Path, table: str, stem: str) -> Path:
    return folder.joinpath(table, f"{stem}.parquet")


def entry_name(source: str, analysis: str) -> str:
    return f"{input_key(source)}.{analysis}.json"


def entry_path(folder: Path, recording: str, analysis: str) -> Path:
    return folder.joinpath(ENTRIES, f"{recording}.{analysis}.json")


def day_path(folder: Path, day: str) -> Path:
    return folder.joinpath(ENTRIES, day + DAY_SUFFIX)


def has_our_marks(folder: Path) -> bool:
    """Whether a folder is meant as a results folder, sound or not."""
    if (folder / ENTRIES).is_dir() and ((folder / MANIFEST).exists() or (folder / LOCK).exists()):
        return True
    return any((folder / name / COLUMNS_PART).exists() for name in (FILES, "intervals", "windows"))


def read_header(folder: Path) -> dict[str, Any] | None:
    """What `manifest.json` holds; None if it is absent or damaged."""
    try:
        header = json.loads((folder / MANIFEST).read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    except OSError:
        if (folder / MANIFEST).is_dir():
            return None
        raise
    is_ours = isinstance(header, dict) and header.get("format") == FORMAT
    return header if is_ours and isinstance(header.get("format_version"), int) else None


def is_results_folder(folder: Path) -> bool:
    """True for a folder of ours, False for an absent or empty one; any other is refused."""
    try:
        if not (folder / MANIFEST).exists() and {x.name.lower() for x in folder.iterdir()} <= _INCIDENTAL:
            return False
    except FileNotFoundError:
        return False
    header = read_header(folder)
    if header is None and not has_our_marks(folder):
        raise ResultsError(
            f"{folder} is not a harmonix results folder: it holds other files and no valid {MANIFEST}. "
            "Name a results folder, or for writing a new or empty one."
        )
    if header is not None and (version := header["format_version"]) > FORMAT_VERSION:
        raise ResultsError(
            f"{folder} has results format {version}, and this harmonix knows only {FORMAT_VERSION}. "
            "Upgrade harmonix, or name another folder.",
            code=ErrorCode.NEWER_FORMAT,
        )
    return True
