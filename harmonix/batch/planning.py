"""Deciding what an input needs, from the ledger and a few `stat` calls."""

from __future__ import annotations

import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from harmonix import readers
from harmonix.batch.records import TRANSIENT_FAILURES, Record
from harmonix.batch.settings import Recipe
from harmonix.batch.state import FolderState
from harmonix.readers.discovery import Found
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


def is_worth_opening(found: Found) -> bool:
    """For what the ledger does not know yet."""
    return found.insisted or found.obstacle is not None or readers.looks_like_recording(found.source)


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
    return " ".join([VERSION, *files, *[each.analysis + each.settings_hash for each in recipes]])


def due_recipes(
    found: Found, record: Record | None, recipes: Sequence[Recipe], state: FolderState
) -> Sequence[Recipe]:
    if record is None or not record.settled or record.pending or record.files != found.files:
        return recipes
    intact = state.intact_analyses(record)
    resting = (
        record.crashes >= _MAX_PROMPT_RETRIES and 0 <= time.time() - record.crashed_at_s < _CRASH_PAUSE_S
    )
    due = []
    for recipe in recipes:
        known = record.outcomes.get(recipe.analysis)
        if known is None or (known.settings, known.version) != (recipe.settings_hash, VERSION):
            due.append(recipe)
        elif known.state == "done":
            if recipe.analysis not in intact:
                due.append(recipe)
        elif known.state in TRANSIENT_FAILURES and not (known.state == "crashed" and resting):
            due.append(recipe)
    return recipes if len(due) == len(recipes) else due


def _is_fresh(path: str) -> bool:
    with suppress(OSError):
        status = os.stat(path)  # noqa: PTH116
        # An uploader's clock may be years ahead; the time of the last change is our own.
        return time.time() - min(status.st_mtime, status.st_ctime) < UPLOAD_GRACE_S
    return True


def _has_heading(path: str) -> bool:
    """Whether a .dat is a table of text in its own right: COMTRADE data hold no words."""
    with suppress(OSError), Path(path).open("rb") as file:
        head = file.read(256)
        return b"\0" not in head and not head.startswith(b"\x1f\x8b") and _has_letters(head)
    return False


def _has_letters(head: bytes) -> bool:
    return any(chr(byte).isalpha() and byte not in b"eE" for byte in head if byte < 128)
