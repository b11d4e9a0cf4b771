"""Which channels a user's pattern means. Every option that names a channel comes here."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from numbers import Integral
from typing import TYPE_CHECKING

from harmonix.errors import ErrorCode, InputError, SettingsError
from harmonix.formatting import listed, quoted
from harmonix.settings import NAME_OF

if TYPE_CHECKING:
    from harmonix.recording import Recording

_MAX_NAMES_SHOWN = 12


def as_pattern(given: object, setting: str) -> str:
    """The stored form of a name, a glob, a `Channel`, or an index from 0."""
    if isinstance(given, Integral) and not isinstance(given, bool) and int(given) >= 0:
        return f"@{int(given) + 1}"
    pattern = getattr(given, "name", given)
    if not isinstance(pattern, str) or not pattern:
        raise SettingsError(f"{NAME_OF[setting]} {given!r}: give a channel's name or a glob such as 'V*'")
    return pattern


def as_patterns(given: object, setting: str) -> tuple[str, ...]:
    """As `as_pattern`, for none, one or several."""
    return tuple(as_pattern(each, setting) for each in several(given))


def several(given: object) -> tuple[object, ...]:
    """A setting that takes a sequence may also be given one value, or None."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(given)
    return () if given is None else (given,)


def fits(name: str, pattern: str, *, any_case: bool = False) -> bool:
    """Whether a pattern is this name, or a glob that covers it."""
    if any_case:
        name, pattern = name.casefold(), pattern.casefold()
    return name == pattern or fnmatchcase(name, pattern)


def match_names(pattern: str, names: Sequence[str], headings: Sequence[str] = ()) -> list[int]:
    """Try the exact name, the heading as written, `@3`, a glob, and last of all another letter case."""
    for spelled in (names, headings):
        if pattern in spelled:
            return [spelled.index(pattern)]
    if re.fullmatch(r"@[0-9]{1,9}", pattern) and 1 <= int(pattern[1:]) <= len(names):
        return [int(pattern[1:]) - 1]
    found = [index for index, name in enumerate(names) if fits(name, pattern)]
    return found or [index for index, name in enumerate(names) if fits(name, pattern, any_case=True)]


def find_channels(
    recording: Recording, pattern: str, setting: str, headings: Sequence[str] = ()
) -> list[int]:
    """The indices of the channels that a pattern of this setting means: one at least."""
    names = [each.name for each in recording.channels]
    if found := match_names(pattern, names, headings):
        return found
    cause = "is a status channel" if pattern in recording.status_channels else "matches no channel"
    raise InputError(
        f"{recording.source or 'the recording'}: {NAME_OF[setting]} {pattern!r} {cause}; "
        f"choose from {quoted_names(names)}, or @1 to @{len(names)}",
        code=ErrorCode.NO_SUCH_CHANNEL,
    )


def find_channel(recording: Recording, pattern: str, setting: str) -> int:
    """As `find_channels`, where the pattern must mean exactly one."""
    found = find_channels(recording, pattern, setting)
    if len(found) > 1:
        names = quoted_names([recording.channels[index].name for index in found])
        raise InputError(
            f"{recording.source or 'the recording'}: {NAME_OF[setting]} {pattern!r} matches {names}; "
            "give the exact name of one",
            code=ErrorCode.AMBIGUOUS,
        )
    return found[0]


def quoted_names(names: Sequence[str]) -> str:
    """The first names, to choose from in a message."""
    return listed(map(quoted, names), _MAX_NAMES_SHOWN)
