"""Pick the reader for a file, and turn what it finds into a `Recording`."""

from __future__ import annotations

from dataclasses import replace
from datetime import UTC, datetime
from importlib import import_module

from harmonix.dsp.mains import settle_nominal_hz
from harmonix.errors import ErrorCode, InputError
from harmonix.readers.limits import MAX_CHANNELS, RATE_RANGE_HZ
from harmonix.readers.logged.recordings import with_log
from harmonix.readers.opening import open_input
from harmonix.readers.selection import select_channels
from harmonix.readers.settings import ReadSettings, parse_timezone
from harmonix.readers.stored import Stored, Warn, uniform_segment
from harmonix.recording import Recording, unique_names
from harmonix.settings import NAME_OF

# The years that a timestamp in nanoseconds, as pandas keeps it, can hold.
_MIN_YEAR, _MAX_YEAR = 1678, 2261


def read_recording(path: str, settings: ReadSettings) -> Recording:
    warnings: list[str] = []
    try:
        file, found = open_input(path, settings)
        reader = import_module(f"harmonix.readers.{found.reader}")
        stored: Stored = reader.read_file(file, settings, warnings.append)
        file.leave_archive()
    except OSError as error:
        raise InputError(
            f"{error.filename or path}: cannot be opened: {error.strerror or error}",
            code=ErrorCode.CANNOT_OPEN,
        ) from None
    _check(stored, file.name)
    names = unique_names([each.name for each in stored.channels])
    start_time, zone_assumed = _start_in_utc(stored.start, settings, warnings.append)
    source = path if path == "-" else f"{file.name}/{file.part}" if file.part else file.name
    folder = "stdin" if source == "-" else file.folder_name
    recording = Recording(
        channels=tuple(replace(each, name=name) for each, name in zip(stored.channels, names, strict=True)),
        segments=tuple(stored.segments),
        source=source,
        station=settings.station or stored.station or folder,
        format=stored.format,
        start_time=start_time,
        timezone_assumed=zone_assumed,
        nominal_hz=stored.nominal_hz,
        status_channels=tuple(stored.status_channels),
        nominal_from_signal=not (stored.nominal_hz or settings.nominal_frequency),
        cut_short=stored.cut_short,
    )
    if stored.segments:
        recording = _with_samples(recording, stored, settings, warnings.append)
    recording = replace(recording, warnings=tuple(dict.fromkeys(warnings)))
    return with_log(recording, [stored.log], settings) if stored.log else recording


def _with_samples(recording: Recording, stored: Stored, settings: ReadSettings, warn: Warn) -> Recording:
    rows = uniform_segment(stored.rows, 0, stored.row_count, stored.segments[0].sample_rate_hz)
    recording = replace(recording, stored=rows)
    # From all channels, so that the choice of channels changes no result.
    nominal_hz = settings.nominal_frequency or settle_nominal_hz(recording, warn)
    return replace(select_channels(recording, stored.headings, settings, warn), nominal_hz=nominal_hz)


def _check(stored: Stored, name: str) -> None:
    if len(stored.channels) > MAX_CHANNELS:
        raise InputError(
            f"{name}: {len(stored.channels)} channels, but the limit is {MAX_CHANNELS}; split it",
            code=ErrorCode.TOO_LARGE,
        )
    for segment in stored.segments:
        if not RATE_RANGE_HZ[0] <= segment.sample_rate_hz <= RATE_RANGE_HZ[1]:
            raise InputError(
                f"{name}: {segment.sample_rate_hz:g} samples a second is no possible rate; give "
                f"{NAME_OF.rate}",
                code=ErrorCode.BAD_TIME_AXIS,
            )


def _start_in_utc(start: datetime | None, settings: ReadSettings, warn: Warn) -> tuple[datetime | None, bool]:
    if start is None:
        return None, False
    if not _MIN_YEAR <= start.year <= _MAX_YEAR:
        warn(f"the start time lies in the year {start.year}: results have no clock time")
        return None, False
    if start.tzinfo is not None:
        return start.astimezone(UTC), False
    if settings.timezone is None:
        return start.replace(tzinfo=UTC), True
    local = start.replace(tzinfo=parse_timezone(settings.timezone))
    if local.utcoffset() != local.replace(fold=1).utcoffset():
        warn(
            f"{start:%Y-%m-%d %H:%M} falls in a clock change of {settings.timezone}: the offset before the "
            f"change ({local:%z}) is used; give {NAME_OF.timezone} as an offset to overrule"
        )
    return local.astimezone(UTC), False
