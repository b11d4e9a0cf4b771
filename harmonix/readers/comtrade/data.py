"""The data of a COMTRADE record, and their scaling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Bools, Floats
from harmonix.readers.comtrade.config import ComtradeConfig
from harmonix.readers.limits import MAX_SAMPLE
from harmonix.readers.storage import ByteFile
from harmonix.recording import SampleSource


@dataclass(frozen=True)
class DataSection:
    """Where the data lie: a whole .dat, or a section of a .cff."""

    file: ByteFile
    start: int
    stop: int
    first_line: int = 1


@dataclass(frozen=True)
class Data:
    rows: SampleSource
    """Scaled values."""
    counters: SampleSource
    """Each row's sample number and its timestamp, NaN where blank."""
    count: int
    data_type: str


@dataclass(frozen=True)
class _Scaled:
    raw: SampleSource
    gains: Floats
    offsets: Floats
    missing: Floats
    """Each channel's marker for a missing value."""
    in_range: Bools
    """The header's range includes the marker, so a peak may really reach it."""
    count: int
    may_overflow: bool

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        values = self.raw.read(start, stop, channels)
        which = list(channels)
        absent = values == self.missing[which, None]
        for row in np.flatnonzero(self.in_range[which] & absent.any(axis=1)):
            absent[row] &= ~self._peaks(start, stop, which[row])
        with np.errstate(all="ignore"):
            values *= self.gains[which, None]
            values += self.offsets[which, None]
        if self.may_overflow:
            absent |= np.abs(values) > MAX_SAMPLE
        if absent.any():
            values[absent] = np.nan
        return values

    def _peaks(self, start: int, stop: int, channel: int) -> Bools:
        """Mark where the four neighbours of a sample lead up to the marker's value, within 1 %."""
        low, high = max(start - 2, 0), min(stop + 2, self.count)
        level = self.raw.read(low, high, [channel])[0] / self.missing[channel]
        level = np.pad(level, (2 - start + low, stop + 2 - high), "reflect")
        around = np.array([level[:-4], level[1:-3], level[3:-1], level[4:]])
        with np.errstate(all="ignore"):
            due = np.array([-1, 4, 4, -1]) / 6 @ around
        peaks: Bools = (np.abs(due - 1) < 0.01) & (around > 0.5).all(axis=0) & (around != 1).any(axis=0)
        return peaks


def scale_rows(
    raw: SampleSource, count: int, config: ComtradeConfig, missing: Sequence[float], whole_numbers: bool
) -> SampleSource:
    gains = np.array([each.gain for each in config.analogs])
    offsets = np.array([each.offset for each in config.analogs])
    bounded = whole_numbers and max(np.abs(gains).max(), np.abs(offsets).max()) < MAX_SAMPLE / 2**33
    lows, highs = np.array([each.raw_range for each in config.analogs]).T
    markers = np.array(missing)
    return _Scaled(raw, gains, offsets, markers, (lows <= markers) & (markers <= highs), count, not bounded)
