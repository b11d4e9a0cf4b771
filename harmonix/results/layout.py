"""Where things are in a results folder, and how a folder is known to be one."""

from __future__ import annotations

import hashlib
import json
import os
import re
from contextlib import suppress
from pathlib import Path

from harmonix.errors import ErrorCode, ResultsError
from harmonix.readers.files import FileIdentity, input_files

FORMAT = "harmonix-results"
FORMAT_VERSION = 1

MANIFEST = "manifest.json"
ENTRIES = "manifest.d"
LOCK = ".harmonix-lock"
STAGING = ".harmonix-staging"
LEDGER = ".harmonix-ledger"
# It holds no rows and keeps an empty table readable. Its name sorts first, where readers seek the schema.
COLUMNS_PART = "0-columns.parquet"

# A folder with only these in it counts as empty.
_INCIDENTAL = {LOCK, STAGING, "lost+found", ".DS_Store", ".gitkeep", ".gitignore"}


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
    """The stem of an input's files here: a hint of its name, and a hash of its whole path."""
    hint = re.sub(r"[^A-Za-z0-9]+", "_", Path(source).stem)[:60].strip("_") or "input"
    return f"{hint}-{hashlib.sha256(os.fsencode(source)).hexdigest()[:20]}"


def part_name(source: str) -> str:
    return f"{input_key(source)}.parquet"


def part_paths(folder: Path, table: str) -> list[Path]:
    return sorted((folder / table).glob("[!._]*.parquet"))


def entry_name(source: str, analysis: str) -> str:
    return f"{input_key(source)}.{analysis}.json"


def is_results_folder(folder: Path) -> bool:
    """True for a folder of ours, False for an absent or empty one; any other is refused."""
    try:
        if not (folder / MANIFEST).exists() and {each.name for each in folder.iterdir()} <= _INCIDENTAL:
            return False
    except FileNotFoundError:
        return False
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (FileNotFoundError, IsADirectoryError, ValueError):
        manifest = None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if not isinstance(version, int) or manifest.get("format") != FORMAT:
        raise ResultsError(
            f"{folder} is not a harmonix results folder: it holds other files and no valid {MANIFEST}. "
            "Name a results folder, or for writing a new or empty one."
        )
    if version > FORMAT_VERSION:
        raise ResultsError(
            f"{folder} has results format {version}, and this harmonix knows only {FORMAT_VERSION}. "
            "Upgrade harmonix, or name another folder.",
            code=ErrorCode.NEWER_FORMAT,
        )
    return True
