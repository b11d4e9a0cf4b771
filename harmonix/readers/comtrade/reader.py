"""COMTRADE: a .cfg with its .dat, or both in one .cff."""

from __future__ import annotations

import re
from functools import partial

from harmonix.channels.naming import classify
from harmonix.errors import ErrorCode, InputError
from harmonix.readers.comtrade.ascii import read_text
from harmonix.readers.comtrade.binary import read_binary
from harmonix.readers.comtrade.config import ComtradeConfig, parse_config
from harmonix.readers.comtrade.data import Data, DataSection
from harmonix.readers.comtrade.timing import find_segments
from harmonix.readers.encodings import choose_encoding, decode, to_ascii_compatible
from harmonix.readers.files import plain_suffix
from harmonix.readers.limits import MAX_HEADER_BYTES
from harmonix.readers.lines import PADDING
from harmonix.readers.settings import ReadSettings
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import Stored, Warn, uniform_segment
from harmonix.readers.timeaxis.segments import overruled

_SECTION = re.compile(
    rb"-+ {0,9}file {0,9}type[ :]{0,9}(cfg|inf|hdr|dat)\b([^\r\n]{0,80})(?:\r\n|\n|\r)", re.IGNORECASE
)


def read_file(file: ByteFile, settings: ReadSettings, warn: Warn) -> Stored:
    if plain_suffix(file.name) == ".dat":
        raise InputError(
            f"{file.name}: COMTRADE data need their .cfg; put it beside this file", code=ErrorCode.CANNOT_OPEN
        )
    given = file
    file, encoding = to_ascii_compatible(file, settings.encoding)
    if _SECTION.search(file.read(0, 256)):
        config, span = _split_single_file(file, encoding, settings.date_order, warn)
    else:
        if file.size > MAX_HEADER_BYTES:
            raise _too_long(file)
        config = _parse(file.read(0, file.size), file.name, encoding, settings.date_order, warn, 1)
        span = _open_data(given, config)
    data = _read_data(span, config, warn)
    declared = config.rates[-1][1] if config.rates else 0
    if declared != data.count:
        warn(f"the header declares {declared} samples, but the data hold {data.count}: all of those are used")
    if settings.rate:
        whole = uniform_segment(data.rows, 0, data.count, settings.rate)
        segments = overruled(whole, partial(find_segments, data, config, file.name), warn)
    else:
        segments = find_segments(data, config, file.name, warn)
    return Stored(
        format=f"COMTRADE {config.revision} {data.data_type}",
        channels=classify([each.channel for each in config.analogs]),
        rows=data.rows,
        row_count=data.count,
        segments=segments,
        start=config.start,
        station=config.station,
        nominal_hz=config.nominal_hz,
        status_channels=config.status_names,
        cut_short=data.count < declared,
    )


def _parse(
    header: bytes, name: str, encoding: str | None, date_order: str | None, warn: Warn, first_line: int
) -> ComtradeConfig:
    text = decode(header, choose_encoding(header, encoding, name, warn))
    return parse_config(text, name, warn, first_line, date_order)


def _too_long(file: ByteFile) -> InputError:
    return InputError(
        f"{file.name}: the header is longer than the limit of {MAX_HEADER_BYTES >> 20} MB; is it COMTRADE?",
        code=ErrorCode.TOO_LARGE,
    )


def _open_data(header: ByteFile, config: ComtradeConfig) -> DataSection:
    file = header.other_half()
    if file is None:
        raise InputError(
            f"{header.name}: its .dat file is missing; put it beside the .cfg, under the same name",
            code=ErrorCode.CANNOT_OPEN,
        )
    if config.data_type == "ASCII":
        file, _ = to_ascii_compatible(file, None)
    return DataSection(file, 0, file.size)


def _split_single_file(
    file: ByteFile, encoding: str | None, date_order: str | None, warn: Warn
) -> tuple[ComtradeConfig, DataSection]:
    for size in (1 << 16, 1 << 20, MAX_HEADER_BYTES):
        head = file.read(0, size)
        marks = list(_SECTION.finditer(head))
        data = next((each for each in marks if each[1].lower() == b"dat"), None)
        if data is not None and data.end() < size:
            break
    if data is None and file.size > MAX_HEADER_BYTES:
        raise _too_long(file)
    opening = next((at for at, each in enumerate(marks[:-1]) if each[1].lower() == b"cfg"), None)
    if data is None or opening is None:
        raise InputError(f"{file.name}: the CFG or the DAT section is missing; copy the file again")
    begin, end = marks[opening].end(), marks[opening + 1].start()
    config = _parse(head[begin:end], file.name, encoding, date_order, warn, head.count(b"\n", 0, begin) + 1)
    stop = file.size
    length = re.search(rb":\s*(\d{1,18})", data[2])
    # Only another section after the stated length is reason to trust it over the file's own.
    if length and (stated := data.end() + int(length[1])) < stop and _SECTION.search(file.read(stated, 256)):
        stop = stated
    return config, DataSection(file, data.end(), stop, head.count(b"\n", 0, data.end()) + 1)


def _read_data(span: DataSection, config: ComtradeConfig, warn: Warn) -> Data:
    head = span.file.read(span.start, min(4096, span.stop - span.start)).rstrip(PADDING)
    is_text = b"," in head and len(head.translate(None, b"0123456789+-.,eE \t\r\n")) < 0.1 * len(head)
    if config.data_type == "ASCII" and (is_text or b"\0" not in head):
        data = read_text(span, config, warn)
    elif is_text and b"\0" not in head:
        warn(f"the header says {config.data_type}, but the data are text: read as ASCII")
        data = read_text(span, config, warn)
    else:
        data = read_binary(span, config, warn)
    if data.count == 0:
        raise InputError(
            f"{span.file.name}: the record holds no whole sample; copy it again", code=ErrorCode.NO_SAMPLES
        )
    return data
