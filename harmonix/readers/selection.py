"""Apply `--channel`, `--scale` and `--primary`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from harmonix.errors import InputError
from harmonix.readers.settings import ReadSettings
from harmonix.readers.stored import Picked, Warn, shown
from harmonix.recording import Recording, Segment


def select_channels(
    recording: Recording, headings: Sequence[str], settings: ReadSettings, warn: Warn
) -> Recording:
    """Return the recording with the chosen channels, in the order asked for, scaled as asked."""
    if not (settings.channel or settings.scale or settings.primary):
        return recording
    channels = list(recording.channels)
    matches = [index for pattern in settings.channel for index in _match(pattern, recording, headings)]
    kept = list(dict.fromkeys(matches)) or list(range(len(channels)))
    factors = np.ones(len(channels))
    for pattern, factor in settings.scale.items():
        factors[_match(pattern, recording, headings)] = factor
    if settings.primary:
        for index in kept:
            if ratio := channels[index].primary_factor:
                factors[index] *= ratio
                channels[index] = replace(channels[index], primary_factor=1.0)
        if unknown := [channels[index].name for index in kept if channels[index].primary_factor is None]:
            warn(f"--primary leaves {_listed(unknown)} unchanged: the file gives no ratio; use --scale")
    applied = factors[kept] if (factors[kept] != 1).any() else None

    def narrowed(segment: Segment) -> Segment:
        return replace(segment, source=Picked(segment.source, kept, applied))

    return replace(
        recording,
        channels=tuple(channels[index] for index in kept),
        segments=tuple(map(narrowed, recording.segments)),
        stored=recording.stored and narrowed(recording.stored),
    )


def _match(pattern: str, recording: Recording, headings: Sequence[str]) -> list[int]:
    """Try the exact name, the heading as written, `@3`, a glob, and last of all another letter case."""
    names = [each.name for each in recording.channels]
    for spelled in (names, headings):
        if pattern in spelled:
            return [list(spelled).index(pattern)]
    if re.fullmatch(r"@[0-9]{1,9}", pattern) and 1 <= int(pattern[1:]) <= len(names):
        return [int(pattern[1:]) - 1]
    found = [index for index, name in enumerate(names) if fnmatchcase(name, pattern)]
    found = found or [i for i, name in enumerate(names) if fnmatchcase(name.casefold(), pattern.casefold())]
    if found:
        return found
    cause = "is a status channel" if pattern in recording.status_channels else "matches no channel"
    raise InputError(
        f"{recording.source}: {shown(pattern)} {cause}; choose from {_listed(names)}, or @1 to @{len(names)}"
    )


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return ", ".join(map(shown, names[:12])) + more
