"""Each channel's RMS over every row as stored, in one pass."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from harmonix.arrays import Floats, Ints
from harmonix.recording import Segment

_VALUES_AT_ONCE = 1 << 17


def rms_and_missing(rows: Segment, channels: int, progress: Callable[[float], None]) -> tuple[Floats, Ints]:
    """Return the RMS, NaN for a channel with no value at all, and the count of missing samples."""
    scale, squares, missing = np.zeros(channels), np.zeros(channels), np.zeros(channels, dtype=np.int64)
    done = 0
    for block in rows.blocks(range(channels), max(_VALUES_AT_ONCE // channels, 1)):
        absent = np.isnan(block)
        missing += absent.sum(axis=1)
        block[absent] = 0
        # Summed in units of the largest value so far, so that no square overflows.
        grown = np.maximum(np.maximum(scale, np.abs(block).max(axis=1)), np.finfo(float).tiny)
        block /= grown[:, None]
        squares = squares * (scale / grown) ** 2 + np.einsum("cn,cn->c", block, block)
        scale, done = grown, done + block.shape[1]
        progress(done / rows.samples)
    known = rows.samples - missing
    return scale * np.sqrt(squares / np.where(known > 0, known, np.nan)), missing
