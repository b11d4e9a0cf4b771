"""Cut a text file into chunks of whole lines, and chunks into columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from harmonix.arrays import Array, Floats
from harmonix.readers.limits import MAX_LINE_BYTES, line_too_long
from harmonix.readers.storage import ByteFile

CHUNK_BYTES = 1 << 20
PADDING = b"\0\x1a"


def chunks(
    file: ByteFile, offset: int, line: int, stop: int | None = None, width: int = 1
) -> Iterator[tuple[int, bytes]]:
    """Yield whole lines with the first one's number. A last line with no line feed comes alone."""
    rest = b""
    # Each column costs a call for each chunk, so wide tables take longer ones.
    size = CHUNK_BYTES * min(1 + width // 1000, 8)
    stop = file.size if stop is None else stop
    while offset < stop and (data := file.read(offset, min(size, stop - offset))):
        offset += len(data)
        data = rest + data
        if b"\n" not in data.rstrip(b"\r\n"):
            data = data[:-1].replace(b"\r\n", b"\n").replace(b"\r", b"\n") + data[-1:]
        end = data.rfind(b"\n") + 1
        whole, rest = data[:end], data[end:]
        if offset < stop and not rest.strip(PADDING):
            rest = rest[:1]
        if len(rest) > MAX_LINE_BYTES or whole.find(b"\n") > MAX_LINE_BYTES:
            raise line_too_long(file.name, line)
        if whole:
            yield line, whole
            line += whole.count(b"\n")
    if rest := rest.rstrip(PADDING):
        yield line, rest + b"\n" if rest.endswith(b"\r") else rest


def parse_regular(
    chunk: bytes,
    width: int,
    types: Mapping[int, str],
    separator: str = ",",
    decimal: str = ".",
    blanks: Sequence[str] = (),
) -> dict[int, Any] | None:
    """Parse the columns of the given Arrow types at speed; None if any line needs a closer look."""
    import pyarrow as pa
    from pyarrow import csv

    try:
        table = csv.read_csv(
            pa.BufferReader(chunk),
            csv.ReadOptions(
                column_names=[str(at) for at in range(width)], use_threads=False, block_size=len(chunk) + 1
            ),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(
                column_types={str(at): kind for at, kind in types.items()},
                include_columns=[str(at) for at in types],
                null_values=["", "N/A", "n/a", "#N/A", "NA", "null", "NULL", "None", *blanks],
                decimal_point=decimal,
            ),
            memory_pool=pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return None
    return {at: column.combine_chunks() for at, column in zip(types, table.columns, strict=True)}


def arrow_values(array: Any, dtype: str = "f8", origin: int = 0) -> Floats:
    """Copy a flat Arrow array of `dtype`, NaN where null. Arrow's own way would import pandas."""
    if not len(array):
        return np.empty(0)
    validity, data = array.buffers()
    span = slice(array.offset, array.offset + len(array))
    stored = np.frombuffer(data, dtype, span.stop)[span]
    with np.errstate(invalid="ignore"):
        values = (stored - origin if origin else stored).astype(np.float64)
    values[np.isinf(values)] = np.nan
    if array.null_count:
        values[np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[span] == 0] = np.nan
    return values


def arrow_strings(array: Any) -> Array:
    """Copy Arrow's strings or bytes into byte strings of one width, cut at 96 bytes."""
    _, offsets, data = array.buffers()
    edges = np.frombuffer(offsets, np.int32, array.offset + len(array) + 1)[array.offset :]
    letters = np.frombuffer(data or b"", np.uint8)
    lengths = np.diff(edges)
    width = int(np.clip(lengths.max(initial=1), 1, 96))
    if (lengths == width).all():
        return letters[edges[0] : edges[-1]].copy().view(f"S{width}")
    out = np.zeros((len(array), width), np.uint8)
    for at in range(width):
        longer = lengths > at
        out[longer, at] = letters[edges[:-1][longer] + at]
    return out.view(f"S{width}")[:, 0]
