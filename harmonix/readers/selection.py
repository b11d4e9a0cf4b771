"""Apply the settings `channel`, `scale` and `primary`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harmonix.channels.matching import find_channels, quoted_names
from harmonix.readers.settings import ReadSettings
from harmonix.readers.stored import Picked, Warn
from harmonix.recording import Recording, Segment
from harmonix.settings import NAME_OF


def select_channels(
    recording: Recording, headings: Sequence[str], settings: ReadSettings, warn: Warn
) -> Recording:
    """Return the recording with the chosen channels, in the order asked for, scaled as asked."""
    if not (settings.channel or settings.scale or settings.primary):
        return recording
    channels = list(recording.channels)
    matches = [
        at for pattern in settings.channel for at in find_channels(recording, pattern, "channel", headings)
    ]
    kept = list(dict.fromkeys(matches)) or list(range(len(channels)))
    factors = np.ones(len(channels))
    for pattern, factor in settings.scale.items():
        factors[find_channels(recording, pattern, "scale", headings)] = factor
    if settings.primary:
        for index in kept:
            if ratio := channels[index].primary_factor:
                factors[index] *= ratio
                channels[index] = replace(channels[index], primary_factor=1.0)
        if unknown := [channels[index].name for index in kept if channels[index].primary_factor is None]:
            warn(
                f"{NAME_OF.primary} leaves {quoted_names(unknown)} unchanged: "
                f"the file gives no ratio; use {NAME_OF.scale}"
            )
    applied = factors[kept] if (factors[kept] != 1).any() else None

    def narrowed(segment: Segment) -> Segment:
        return replace(segment, source=Picked(segment.source, kept, applied))

    return replace(
        recording,
        channels=tuple(channels[index] for index in kept),
        segments=tuple(map(narrowed, recording.segments)),
        stored=recording.stored and narrowed(recording.stored),
    )
