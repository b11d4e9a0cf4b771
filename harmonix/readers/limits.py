"""Sizes beyond which a file is refused. They are far above real use, and keep a damaged file cheap."""

from harmonix.errors import ErrorCode, InputError

MAX_CHANNELS = 20_000
"""Analog channels or columns; COMTRADE may have as many status channels again."""
MAX_HEADER_BYTES = 16 << 20
MAX_HEADER_LINES = 10_000
"""Before the data of a text file."""
MAX_LINE_BYTES = 4 << 20
MAX_SEGMENTS = 100_000
RATE_RANGE_HZ = (1e-9, 1e13)
MAX_SAMPLE = 1e38
"""A larger value counts as missing: its powers would overflow, and instruments write 9.9E37 for overload."""
MAX_NAME_LENGTH = 500
"""Longer headings are cut."""
MAX_LONG_FORM_VALUES = 20_000_000
"""In a table with one row for each channel and time, which is sorted in memory."""
MAX_MEMBERS, MAX_NESTED_ARCHIVES = 100_000, 2
MAX_RECORDS, MAX_RECORD_BYTES, MAX_RECORD_VALUES = 1_000_000, 128 << 20, 50_000_000
"""Of PQDIF. One record at a time is inflated and decoded in memory."""
MAX_VARIABLES = 100_000
"""Of a MATLAB file, with their fields and cells."""
MAX_WORKBOOK_BYTES, MAX_WORKBOOK_S = 4 << 30, 600
"""The memory and the time for reading a workbook, which is held whole."""
FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO = 256 << 20, 200
"""Past this size, data may unpack to at most so many times their packed size."""


def check_unpacked(unpacked_bytes: int, packed_bytes: int, name: str) -> None:
    if unpacked_bytes > max(FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes):
        raise InputError(
            f"{name}: it unpacks to more than {FREELY_UNPACKED_BYTES >> 20} MB and {MAX_PACKING_RATIO} times "
            "its size, which is the limit; if it is a recording, unpack it first",
            code=ErrorCode.TOO_LARGE,
        )


def line_too_long(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: longer than the limit of {MAX_LINE_BYTES >> 20} MB; "
        "write one sample of each channel to a line",
        code=ErrorCode.TOO_LARGE,
    )
