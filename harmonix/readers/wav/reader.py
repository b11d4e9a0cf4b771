"""WAV and RF64, PCM and float. PCM is given in counts, since the file knows no volts."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from harmonix.arrays import Floats
from harmonix.errors import ErrorCode, InputError
from harmonix.readers.settings import ReadSettings
from harmonix.readers.storage import ByteFile, Records
from harmonix.readers.stored import Stored, Warn, drop_huge, uniform_segment
from harmonix.readers.timeaxis.segments import overruled
from harmonix.recording import Channel
from harmonix.settings import NAME_OF

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_MAX_CHUNKS = 1000


@dataclass(frozen=True)
class _Samples:
    records: Records
    sample_bytes: int
    big_endian: bool

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        if self.sample_bytes != 3:
            values = self.records.read(start, stop, channels)
            drop_huge(values)
            return values - 128 if self.sample_bytes == 1 else values
        places = [3 * channel + at for channel in channels for at in range(3)]
        parts = self.records.read(start, stop, places).reshape(len(channels), 3, stop - start)
        low, middle, high = parts.transpose(1, 0, 2)[:: -1 if self.big_endian else 1]
        joined: Floats = low + 256 * middle + 65536 * np.where(high < 128, high, high - 256)
        return joined


def _chunks(file: ByteFile, order: str) -> Iterator[tuple[bytes, int, int]]:
    """Yield each chunk's tag, and the offset and stated size of its body."""
    offset = 12
    for _ in range(_MAX_CHUNKS):
        if len(head := file.read(offset, 8)) < 8:
            return
        tag, size = struct.unpack(f"{order}4sI", head)
        yield tag, offset + 8, size
        offset += 8 + size + size % 2


def _find_data(file: ByteFile, order: str, warn: Warn) -> tuple[bytes, int, int]:
    """Return the format chunk, and the offset and size of the samples."""
    bodies: dict[bytes, bytes] = {}
    for tag, offset, size in _chunks(file, order):
        if tag != b"data":
            bodies[tag] = file.read(offset, min(size, 40))
            continue
        if len(bodies.get(b"fmt ", b"")) < 16:
            break
        if size == 0xFFFFFFFF and len(bodies.get(b"ds64", b"")) >= 16:
            size = struct.unpack_from("<Q", bodies[b"ds64"], 8)[0]
        there = file.size - offset
        following = file.read(offset + size + size % 2, 4) if size < there else b""
        if size > there or (there - size > 8 and not following.replace(b" ", b"").isalnum()):
            warn(f"the header declares {size} bytes of samples, but the file holds {there}: those are used")
            size = there
        return bodies[b"fmt "], offset, size
    raise InputError(f"{file.name}: the WAV file lacks its format or its samples; copy it again")


def read_file(file: ByteFile, settings: ReadSettings, warn: Warn) -> Stored:
    head = file.read(0, 12)
    if head[8:] != b"WAVE":
        raise InputError(
            f"{file.name}: this is not a WAV file; if it is another format, give {NAME_OF.input_format}",
            code=ErrorCode.UNKNOWN_FORMAT,
        )
    order = ">" if head.startswith(b"RIFX") else "<"
    form, offset, size = _find_data(file, order, warn)
    code, width, rate_hz, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", form)
    if code == _EXTENSIBLE and len(form) >= 28:
        code = struct.unpack_from(f"{order}I", form, 24)[0]
    if code not in (_PCM, _FLOAT):
        raise InputError(
            f"{file.name}: the samples are compressed (format {code}); convert them to PCM or float",
            code=ErrorCode.UNKNOWN_FORMAT,
        )
    sample_bytes = frame_bytes // width if width else 0
    sizes = (1, 2, 3, 4, 8) if code == _PCM else (4, 8)
    if sample_bytes not in sizes or sample_bytes * width != frame_bytes or not 0 < bits <= 8 * sample_bytes:
        raise InputError(
            f"{file.name}: {width} channels of {bits} bits do not make frames of {frame_bytes} bytes; "
            "the header is damaged, so copy the file again"
        )
    if size < frame_bytes:
        raise InputError(
            f"{file.name}: the WAV file holds no samples; record it again", code=ErrorCode.NO_SAMPLES
        )
    kind = "u1" if sample_bytes in (1, 3) else f"{order}{'i' if code == _PCM else 'f'}{sample_bytes}"
    layout = np.dtype([("values", kind, (frame_bytes // np.dtype(kind).itemsize,))])
    count = size // frame_bytes
    rows = _Samples(Records(file, offset, layout, count), sample_bytes, order == ">")
    at_rate = partial(uniform_segment, rows, 0, count)
    segments = [at_rate(settings.rate or rate_hz)]
    if settings.rate:
        segments = overruled(segments[0], lambda _: [at_rate(rate_hz)], warn)
    names = ["mono"] if width == 1 else [f"ch{number}" for number in range(1, width + 1)]
    return Stored(
        format=f"WAV {bits}-bit {'PCM' if code == _PCM else 'float'}",
        channels=[Channel(name=name, unit="counts" if code == _PCM else "") for name in names],
        rows=rows,
        row_count=count,
        segments=segments,
    )
