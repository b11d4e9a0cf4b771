"""Pick the reader for a file, and turn what it finds into a `Recording`."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path

from harmonix.dsp.mains import settle_nominal_hz
from harmonix.errors import InputError
from harmonix.readers.files import FORMAT_BY_SUFFIX, input_files, plain_suffix
from harmonix.readers.limits import MAX_CHANNELS, RATE_RANGE_HZ
from harmonix.readers.selection import select_channels
from harmonix.readers.settings import ReadSettings, parse_timezone
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import Stored, Warn, uniform_segment
from harmonix.recording import Recording, unique_names

_MODULES = {"comtrade": "comtrade.reader", "csv": "delimited.reader", "parquet": "parquet", "wav": "wav"}

_PQDIF = "a PQDIF file (IEEE 1159.3), which harmonix does not read; export the waveforms as COMTRADE"
_REFUSED = {
    bytes.fromhex("4014114a9fe4cf11"): _PQDIF,
    b"PK\x03\x04": "a zip archive or an Excel workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook or another Office file; save the sheet as CSV",
    b"MATLAB ": "a MATLAB file; export it as CSV or Parquet",
    b"\x89HDF": "an HDF5 file; export it as CSV or Parquet",
    b"TDSm": "a LabVIEW TDMS file; export it as .lvm or CSV",
    b"%PDF": "a PDF document, not a recording",
    b"\x93NUMPY": "a NumPy file; load it in Python and use Recording.from_arrays",
    b"\xfd7zXZ": "packed with xz; unpack it, or pack it with gzip",
    b"BZh9": "packed with bzip2; unpack it, or pack it with gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or pack it with gzip",
}
_CFF_START = re.compile(rb"\W*file\s*type\W*cfg", re.IGNORECASE)


def read_recording(path: str, settings: ReadSettings) -> Recording:
    warnings: list[str] = []
    source = path
    try:
        if path != "-":
            source = _main_file(path, settings)
        file = ByteFile.open(source)
        reader = import_module(f"harmonix.readers.{_MODULES[_detect(file, settings)]}")
        stored: Stored = reader.read_file(file, settings, warnings.append)
    except OSError as error:
        raise InputError(f"{error.filename or source}: cannot be opened: {error.strerror or error}") from None
    _check(stored, file.name)
    names = unique_names([each.name for each in stored.channels])
    start_time, zone_assumed = _start_in_utc(stored.start, settings, warnings.append)
    folder = "stdin" if source == "-" else Path(source).parent.name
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
        cut_short=stored.cut_short,
        stored=uniform_segment(stored.rows, 0, stored.row_count, stored.segments[0].sample_rate_hz),
    )
    # From all channels, so that the choice of channels changes no result.
    nominal_hz = settings.nominal_frequency or settle_nominal_hz(recording, warnings.append)
    recording = select_channels(recording, stored.headings, settings, warnings.append)
    return replace(recording, nominal_hz=nominal_hz, warnings=tuple(dict.fromkeys(warnings)))


def _main_file(path: str, settings: ReadSettings) -> str:
    if "\0" in path or not path:
        raise InputError(f"{path!r} is not a file's name")
    if Path(path).is_dir():
        raise InputError(f"{path}: this is a folder; give a file in it, or use `harmonix batch`")
    if not Path(path).exists():
        raise InputError(f"{path}: there is no such file; check the name")
    if settings.input_format in (None, "comtrade"):
        return str(input_files(path).main)
    return str(Path(path).absolute())


def _detect(file: ByteFile, settings: ReadSettings) -> str:
    """Go by content where a format marks itself, else by suffix; anything else may be text."""
    head = file.read(0, 256)
    if not head:
        raise InputError(f"{file.name}: the file is empty")
    if settings.input_format:
        return settings.input_format
    if head.startswith(b"PAR1"):
        return "parquet"
    if head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64"):
        return "wav"
    if _CFF_START.match(head.replace(b"\0", b"")):
        return "comtrade"
    by_suffix = FORMAT_BY_SUFFIX.get(plain_suffix(Path(file.name)), "csv")
    for magic, what in _REFUSED.items():
        if head.startswith(magic) or (what is _PQDIF and by_suffix == "pqdif"):
            raise InputError(f"{file.name}: this is {what}")
    return by_suffix


def _check(stored: Stored, name: str) -> None:
    if len(stored.channels) > MAX_CHANNELS:
        raise InputError(
            f"{name}: {len(stored.channels)} channels, but the limit is {MAX_CHANNELS}; split it"
        )
    for segment in stored.segments:
        if not RATE_RANGE_HZ[0] <= segment.sample_rate_hz <= RATE_RANGE_HZ[1]:
            raise InputError(
                f"{name}: {segment.sample_rate_hz:g} samples a second is no possible rate; give --rate"
            )


def _start_in_utc(start: datetime | None, settings: ReadSettings, warn: Warn) -> tuple[datetime | None, bool]:
    if start is None:
        return None, False
    if not 1678 <= start.year <= 2261:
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
            f"change ({local:%z}) is used; give --timezone as an offset to overrule"
        )
    return local.astimezone(UTC), False
