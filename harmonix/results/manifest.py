"""The manifest's entries: one for each recording and analysis, saying where its rows came from."""

from __future__ import annotations

import json
import math
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import numpy as np

from harmonix.analyses.base import Analysis
from harmonix.logs import merged_spans
from harmonix.readers.files import FileIdentity
from harmonix.recording import Recording, has_waveform, metered_channels
from harmonix.results import layout
from harmonix.results.damage import DamagedError, naming_damage
from harmonix.version import VERSION


class Entry(TypedDict):
    """As stored, in JSON. docs/results.md describes each key."""

    source: str
    recording: str
    analysis: str
    revision: int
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
    content: NotRequired[dict[str, Any]]
    recipe: NotRequired[str]
    kept: NotRequired[dict[str, Any]]
    amended: NotRequired[int]
    thinned_until_s: NotRequired[float]
    lost: NotRequired[list[str]]
    rows_written: NotRequired[dict[str, int]]
    log: NotRequired[dict[str, Any]]
    day: NotRequired[str]
    """The merged day that it was read from. This is not stored."""


_NEEDED = frozenset(
    [
        *("source", "analysis", "written", "files", "station", "start_time", "segments", "rows"),
        *("settings", "channels", "nominal_hz", "warnings", "format", "harmonix_version", "timezone_assumed"),
    ]
)


@dataclass(frozen=True)
class Provenance:
    """Where an input's rows come from: one run of one analysis."""

    analysis: Analysis
    recording: Recording
    files: list[FileIdentity]
    read_settings: Any
    settings: Any
    notes: dict[str, None] = field(default_factory=dict)
    kept: dict[str, Any] = field(default_factory=dict)
    """Plain values that the analysis leaves for those who read its rows."""

    def warn(self, note: str) -> None:
        """Keep a note of the analysis, once. This is what `Run.warn` should be."""
        self.notes[note] = None

    def entry(self) -> Entry:
        entry = make_entry(
            self.analysis, self.recording, self.files, self.read_settings, self.settings, self.notes
        )
        if self.kept:
            entry["kept"] = self.kept
        return entry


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
    """Describe one run of an analysis. `recording` and `rows` are settled when its tables are finished."""
    log = recording.log if analysis.name == "meter" else None
    channels = metered_channels(recording) if log else recording.channels
    segments = recording.segments if not log or has_waveform(recording) else ()
    entry = Entry(
        source=recording.source,
        recording=layout.input_key(recording.source),
        analysis=analysis.name,
        revision=analysis.revision,
        harmonix_version=VERSION,
        written=datetime.now(UTC).isoformat(timespec="seconds"),
        files=files,
        settings=plain_settings(read_settings, settings),
        format=recording.format,
        station=recording.station,
        start_time=recording.start_time.isoformat() if recording.start_time else None,
        timezone_assumed=recording.timezone_assumed,
        nominal_hz=recording.nominal_hz,
        channels=[asdict(channel) for channel in channels],
        segments=[
            {"start_s": each.start_s, "samples": each.samples, "sample_rate_hz": each.sample_rate_hz}
            for each in segments
        ],
        warnings=[*recording.warnings, *notes],
        rows={},
    )
    if log and recording.start_time:
        zero_s = recording.start_time.timestamp()
        entry["log"] = {
            "spans_s": [[round(each - zero_s, 6) for each in span_s] for span_s in log.spans_s],
            "intervals": log.intervals,
            "stamps_at": log.stamps_at,
            "has_flags": log.has_flags,
        }
    return entry


def load_entry(path: Path) -> Entry | None:
    """The entry in a file of its own; None if there is no such file."""
    try:
        with naming_damage(path, passing=FileNotFoundError):
            entry = parse_entry(path.read_bytes(), path)
    except FileNotFoundError:
        return None
    # Format 1 has neither key.
    entry["recording"] = path.name.partition(".")[0]
    entry.setdefault("revision", 1)
    return entry


def parse_entry(text: bytes, path: Path) -> Entry:
    try:
        entry: Entry = json.loads(text)
    except ValueError as error:
        raise DamagedError(path, error) from error
    if not isinstance(entry, dict) or not entry.keys() >= _NEEDED:
        raise DamagedError(path, "it is no entry")
    return entry


def with_fewer_rows(entry: Entry, rows: dict[str, int]) -> Entry:
    """The entry after some tables were thinned or lost. Findings go by what was written, so they stand."""
    return {**entry, "rows_written": entry.get("rows_written", entry["rows"]), "rows": entry["rows"] | rows}


def origin_s(entry: Entry) -> float | None:
    """An input's first sample in seconds from 1970, or None if it has no clock."""
    return datetime.fromisoformat(entry["start_time"]).timestamp() if entry["start_time"] else None


def clock_span_s(entry: Entry) -> tuple[float, float] | None:
    """From an input's first sample to its end, in seconds from 1970; None if it has no clock."""
    if (first_s := origin_s(entry)) is None:
        return None
    ends_s = [each["start_s"] + each["samples"] / each["sample_rate_hz"] for each in entry["segments"]]
    # A log may begin before the first waveform beside it.
    ends_s += [0.0, *(end_s for span_s in entry.get("log", {}).get("spans_s", ()) for end_s in span_s)]
    return first_s + min(ends_s), first_s + max(ends_s)


def analysed_spans_s(entry: Entry, min_rate_hz: float = 0.0) -> list[tuple[float, float]]:
    """What was analysed of each segment, in seconds from the first sample."""
    start, end = entry["settings"].get("start"), entry["settings"].get("end")
    low_s, high_s = start if isinstance(start, int | float) else 0.0, float(end or math.inf)
    spans = [
        (max(each["start_s"], low_s), min(each["start_s"] + each["samples"] / each["sample_rate_hz"], high_s))
        for each in entry["segments"]
        if each["sample_rate_hz"] >= min_rate_hz
    ]
    spans = sorted(each for each in spans if each[1] > each[0])
    if "log" not in entry:
        return spans
    low_s = -math.inf if start is None else low_s
    logged = ((max(first_s, low_s), min(last_s, high_s)) for first_s, last_s in entry["log"]["spans_s"])
    spans += [each for each in logged if each[1] > each[0]]
    return merged_spans(*np.array(spans).T) if spans else []
