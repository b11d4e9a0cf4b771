"""Deciding what an input needs, from the ledger and a few `stat` calls."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from harmonix.batch.records import TRANSIENT_FAILURES, Record
from harmonix.batch.settings import Recipe
from harmonix.batch.state import FolderState
from harmonix.readers.discovery import Found
from harmonix.results.recordings import Marks
from harmonix.version import VERSION

# Half a pair that is younger than this may be an upload in progress. docs/batch.md states these three.
UPLOAD_GRACE_S = 300.0
# After this many runs in a row have crashed on an input, it is tried only now and then.
_MAX_PROMPT_RETRIES = 3
_CRASH_PAUSE_S = 6 * 3600.0


@dataclass(frozen=True, slots=True)
class Job:
    found: Found
    recipes: Sequence[Recipe]
    has_crashed: bool = False
    is_stored: bool = False
    """The file is as it was when it last had results, so it can wait for those that are new."""
    known: Sequence[Marks] = ()
    """The stored recordings that it may turn out to be."""


def is_half_archived(found: Found, record: Record | None) -> bool:
    """Whether this is what remains of a pair that was dealt with whole."""
    return record is not None and len(record.files) > len(found.files) == 1 and found.files[0] in record.files


def awaited(found: Found) -> str | None:
    """What a fresh, incomplete pair is waiting for."""
    if found.missing is None and (len(found.files) < 2 or all(each["size"] for each in found.files)):
        return None
    if not any(map(_is_fresh, (each["path"] for each in found.files))):
        return None
    if found.missing == ".cfg" and (found.insisted or _has_heading(found.source)):
        return None
    return f"waiting for its {found.missing}" if found.missing else "waiting for an empty file to be filled"


def is_fresh_pair(found: Found) -> bool:
    return len(found.files) == 2 and any(_is_fresh(each["path"]) for each in found.files)


def signature(found: Found, recipes: Sequence[Recipe]) -> str:
    """All that an input's results depend on."""
    files = [f"{each['size']}@{each['mtime_ns']}" for each in found.files]
    return " ".join(
        [VERSION, *files, *[f"{each.analysis}{each.revision}:{each.settings_hash}" for each in recipes]]
    )


def due_recipes(
    found: Found, record: Record | None, recipes: Sequence[Recipe], state: FolderState
) -> Sequence[Recipe]:
    """Those that cannot wait."""
    if record is None or not record.settled or record.pending or record.files != found.files:
        return recipes
    intact = state.intact_analyses(record)
    resting = (
        record.crashes >= _MAX_PROMPT_RETRIES and 0 <= time.time() - record.crashed_at_s < _CRASH_PAUSE_S
    )
    due = []
    for recipe in recipes:
        known = record.outcomes.get(recipe.analysis)
        if known is None or known.settings != recipe.settings_hash:
            due.append(recipe)
        elif known.state == "done":
            if recipe.analysis not in intact:
                due.append(recipe)
        elif known.state in TRANSIENT_FAILURES and not (known.state == "crashed" and resting):
            due.append(recipe)
    return recipes if len(due) == len(recipes) else due


def outdated_recipes(record: Record, recipes: Sequence[Recipe]) -> list[Recipe]:
    """Those whose results an upgrade has changed. Any other version may be able to read what was refused."""
    return [
        recipe
        for recipe in recipes
        if (known := record.outcomes.get(recipe.analysis))
        and known.state not in TRANSIENT_FAILURES
        and (known.revision != recipe.revision or (known.state == "refused" and known.version != VERSION))
    ]


def _is_fresh(path: str) -> bool:
    with suppress(OSError):
        status = os.stat(path)  # noqa: PTH116
        # An uploader's clock may be years ahead. `st_ctime` is by our own, but on Windows it is of creation.
        is_trusted = sys.platform == "win32" and status.st_mtime <= time.time() + UPLOAD_GRACE_S
        changed_s = status.st_mtime if is_trusted else min(status.st_mtime, status.st_ctime)
        return time.time() - changed_s < UPLOAD_GRACE_S
    return True


def _has_heading(path: str) -> bool:
    """Whether a .dat is a table of text in its own right: COMTRADE data hold no words."""
    with suppress(OSError), Path(path).open("rb") as file:
        head = file.read(256)
        return b"\0" not in head and not head.startswith(b"\x1f\x8b") and _has_letters(head)
    return False


def _has_letters(head: bytes) -> bool:
    return any(chr(byte).isalpha() and byte not in b"eE" for byte in head if byte < 128)
