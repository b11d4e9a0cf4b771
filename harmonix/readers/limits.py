"""Sizes beyond which a file is refused. They are far above real use, and keep a damaged file cheap."""

MAX_CHANNELS = 20_000
"""Analog channels or columns; COMTRADE may have as many status channels again."""
MAX_HEADER_BYTES = 16 << 20
MAX_HEADER_LINES = 10_000
"""Before the data of a text file."""
MAX_LINE_BYTES = 4 << 20
MAX_SEGMENTS = 100_000
RATE_RANGE_HZ = (1e-9, 1e13)
