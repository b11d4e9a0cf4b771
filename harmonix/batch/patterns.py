"""The patterns that pick inputs for an override, or leave them out."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase

from harmonix.errors import SettingsError


def matcher(patterns: Iterable[str]) -> Callable[[str], bool]:
    """A test of absolute paths, in any letter case. A folder's path ends in a slash.

    A pattern with no slash is for a file's name. One with a slash may begin at any folder, unless it is
    absolute, and takes in all that lies under a folder that it matches. `**` stands for any folders. On
    Windows a backslash is a slash, and a pattern is absolute if it begins with a drive or a share.
    """
    split = [_parts(pattern) for pattern in patterns]

    def matches(path: str) -> bool:
        names = _slashed(path).split("/")
        return any(
            fnmatchcase(names[-1], parts[0]) and names[-1] != "" if len(parts) == 1 else _lead(parts, names)
            for parts in split
        )

    return matches if split else lambda _: False


def _parts(pattern: str) -> list[str]:
    if not pattern:
        raise SettingsError("a file pattern is empty: give one such as '*.wav' or 'north/'")
    pattern = _slashed(pattern)
    if "/" not in pattern:
        return [pattern]
    parts = [part for part in pattern.split("/") if part not in ("", ".")]
    if os.sep == "/":
        lead = ["" if pattern.startswith("/") else "**"]
    elif pattern.startswith("//"):
        lead = ["", ""]
    else:
        lead = ["?:"] if pattern.startswith("/") else [] if pattern[1] == ":" else ["**"]
    return [*lead, *parts, "*" if pattern.endswith("/") else "**"]


def _slashed(text: str) -> str:
    return text.casefold().replace(os.sep, "/")


def _lead(parts: Sequence[str], names: Sequence[str]) -> bool:
    """Whether `parts` match the first of `names`."""
    if not parts:
        return True
    if parts[0] == "**":
        return any(_lead(parts[1:], names[skipped:]) for skipped in range(len(names) + 1))
    return bool(names) and fnmatchcase(names[0], parts[0]) and _lead(parts[1:], names[1:])
