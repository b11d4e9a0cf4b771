"""The manifest's entries: one for each input and analysis, saying where its rows came from."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, datetime
from typing import Any, TypedDict

from harmonix.analyses.base import Analysis
from harmonix.readers.files import FileIdentity
from harmonix.recording import Recording
from harmonix.version import VERSION


class Entry(TypedDict):
    """As stored, in JSON. docs/results.md describes each key."""

    source: str
    analysis: str
    harmonix_version: str
    written: str
    files: list[FileIdentity]
    settings: dict[str, Any]
    format: str
    station: str
    start_time: str | None
    timezone_assumed: bool
    nominal_hz: float | None
    channels: list[dict[str, Any]]
    segments: list[dict[str, float]]
    warnings: list[str]
    rows: dict[str, int]


@dataclass(frozen=True)
class Provenance:
    """Where an input's rows come from: one run of one analysis."""

    analysis: Analysis
    recording: Recording
    files: list[FileIdentity]
    read_settings: Any
    settings: Any
    notes: dict[str, None] = field(default_factory=dict)

    def warn(self, note: str) -> None:
        """Keep a note of the analysis, once. This is what `Run.warn` should be."""
        self.notes[note] = None

    def entry(self) -> Entry:
        return make_entry(
            self.analysis, self.recording, self.files, self.read_settings, self.settings, self.notes
        )


def plain_settings(*settings: Any) -> dict[str, Any]:
    """Settings as the manifest stores them. A recording among them stands as its path and a checksum."""
    values = {key.name: getattr(each, key.name) for each in settings for key in fields(each)}
    return {
        name: _described(value) if isinstance(value, Recording) else value for name, value in values.items()
    }


def _described(recording: Recording) -> dict[str, Any]:
    checksum = 0
    for segment in recording.segments:
        for block in segment.blocks(range(len(recording.channels))):
            checksum = zlib.crc32(block.tobytes(), checksum)
    return {"source": recording.source, "crc32": checksum}


def make_entry(
    analysis: Analysis,
    recording: Recording,
    files: list[FileIdentity],
    read_settings: Any,
    settings: Any,
    notes: Iterable[str],
) -> Entry:
    """Describe one run of an analysis. `rows` is filled in when its tables are finished."""
    return Entry(
        source=recording.source,
        analysis=analysis.name,
        harmonix_version=VERSION,
        written=datetime.now(UTC).isoformat(timespec="seconds"),
        files=files,
        settings=plain_settings(read_settings, settings),
        format=recording.format,
        station=recording.station,
        start_time=recording.start_time.isoformat() if recording.start_time else None,
        timezone_assumed=recording.timezone_assumed,
        nominal_hz=recording.nominal_hz,
        channels=[asdict(channel) for channel in recording.channels],
        segments=[
            {"start_s": each.start_s, "samples": each.samples, "sample_rate_hz": each.sample_rate_hz}
            for each in recording.segments
        ],
        warnings=[*recording.warnings, *notes],
        rows={},
    )
