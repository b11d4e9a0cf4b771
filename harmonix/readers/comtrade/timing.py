"""When a COMTRADE record's rows were sampled: by its table of rates, split where its timestamps show gaps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from harmonix.arrays import Bools, Floats, Ints
from harmonix.errors import ErrorCode, InputError
from harmonix.readers.comtrade.config import ComtradeConfig
from harmonix.readers.comtrade.data import Data
from harmonix.readers.limits import RATE_RANGE_HZ
from harmonix.readers.storage import SpooledSeries
from harmonix.readers.stored import Warn, uniform_segment
from harmonix.readers.timeaxis.breaks import check_segment_count
from harmonix.readers.timeaxis.repair import TimedRows
from harmonix.readers.timeaxis.resampling import resample_smooth
from harmonix.readers.timeaxis.segments import place_in_order, segments_from_timestamps, tell_drift
from harmonix.recording import Segment
from harmonix.settings import NAME_OF

# Counters wrap at the end of a word, or of a second, a minute or an hour.
_WRAPS = np.array(
    sorted({2.0**15, 2.0**16, 2.0**24, 2.0**31, 2.0**32, 6e7, 3.6e9, *(10.0 ** np.arange(6, 11))})
)
# The limits are the project's own choices, with their cases in tests/readers/test_comtrade.py.
# Neighbouring rates this close are one rate that tracks the grid.
_TRACKING = 1.12
# A step that is off by this share of the due one is a gap or a reset.
_JUMP_SHARE = 0.6
# The share of steps that must be as due before the timestamps, or the sample numbers, can show gaps.
_MIN_REGULAR_TIMESTAMPS, _MIN_REGULAR_NUMBERS = 0.7, 0.8
# Timestamps whose rate is off the header's by this share are told.
_OTHER_RATE = 5e-4
_BLOCK = 1 << 15


@dataclass(frozen=True)
class _RateTable:
    """The header's rates, fitted to the rows that are there."""

    firsts: Ints
    steps_s: Floats

    def step_after(self, rows: Ints) -> Floats:
        return self.steps_s[np.maximum(np.searchsorted(self.firsts, rows, side="right") - 1, 0)]


def find_segments(data: Data, config: ComtradeConfig, name: str, warn: Warn) -> list[Segment]:
    if not config.rates or any(rate_hz == 0 for rate_hz, _ in config.rates):
        if not 1e-18 < config.timestamp_unit_s < 1e9:
            raise InputError(
                f"{name}: the time multiplier is impossible and there is no rate; give {NAME_OF.rate}",
                code=ErrorCode.BAD_TIME_AXIS,
            )
        timestamps = SpooledSeries(name, (block * config.timestamp_unit_s for block in _unwrapped(data)))
        return segments_from_timestamps(TimedRows(data.rows, len(config.analogs), timestamps), warn)[0]
    table = _rate_table(config, data.count, name, warn)
    with np.errstate(all="ignore"):
        jumps_s, shifts_s = _find_jumps(data, table, config.timestamp_unit_s, name, warn)
    check_segment_count(len(table.firsts) + len(jumps_s), name)
    firsts = np.union1d(table.firsts, np.array(list(jumps_s), dtype=np.int64))
    steps_s = table.step_after(firsts)
    edges = np.r_[firsts, data.count]
    starts_s = np.r_[0, np.cumsum(np.diff(edges) * steps_s)]
    segments = []
    shift_s = drift_hz = 0.0
    for low, high in _groups(firsts, steps_s, jumps_s):
        first, stop = int(edges[low]), int(edges[high])
        shift_s += jumps_s.get(first, 0.0) + shifts_s.get(first, 0.0)
        if high - low == 1:
            segment = uniform_segment(
                data.rows, first, stop, float(f"{1 / steps_s[low]:.15g}"), starts_s[low]
            )
        else:
            knots = (edges[low : high + 1] - first).astype(np.float64), starts_s[low : high + 1]
            segment = resample_smooth(data.rows, first, stop, knots)
            drift_hz = drift_hz or segment.sample_rate_hz
        segments.append(replace(segment, start_s=segment.start_s + shift_s))
    if drift_hz:
        tell_drift(drift_hz, warn)
    return place_in_order(segments, warn)


def _rate_table(config: ComtradeConfig, count: int, name: str, warn: Warn) -> _RateTable:
    lasts = [last for _, last in config.rates]
    if len(lasts) > 1 and lasts[-1] != count and abs(sum(lasts) - count) <= 1:
        warn("the header's rates give each section's length, not its last sample: read so")
        lasts = list(accumulate(lasts))
    if lasts != sorted(lasts):
        raise InputError(
            f"{name}: the last sample numbers of the header's rates do not rise; mend them or give "
            f"{NAME_OF.rate}",
            code=ErrorCode.BAD_TIME_AXIS,
        )
    firsts: list[int] = []
    rates_hz: list[float] = []
    for (rate_hz, _), first, last in zip(config.rates, [0, *lasts], [*lasts[:-1], count], strict=False):
        if not RATE_RANGE_HZ[0] <= rate_hz <= RATE_RANGE_HZ[1]:
            raise InputError(
                f"{name}: {rate_hz:g} samples a second is no possible rate; give {NAME_OF.rate}",
                code=ErrorCode.BAD_TIME_AXIS,
            )
        if first < min(last, count) and rates_hz[-1:] != [rate_hz]:
            firsts.append(first)
            rates_hz.append(rate_hz)
    return _RateTable(np.array(firsts), 1 / np.array(rates_hz))


def _groups(firsts: Ints, steps_s: Floats, jumps_s: dict[int, float]) -> Iterator[tuple[int, int]]:
    """Yield ranges of sections that make one segment each."""
    low = 0
    for at in range(1, len(firsts)):
        if int(firsts[at]) in jumps_s or not 1 / _TRACKING < steps_s[at] / steps_s[low] < _TRACKING:
            yield low, at
            low = at
    yield low, len(firsts)


def _is_wrap(excess: Floats, slack: Floats | float) -> Bools:
    """Whether a counter's surplus over its due step is a wrap, of a signed word too."""
    sizes = np.r_[-_WRAPS, 2.0**32 - 2.0**16, 2.0**32]
    wraps: Bools = (np.abs(excess[:, None] - sizes) <= np.reshape(slack, (-1, 1))).any(axis=1)
    return wraps


def _unwrapped(data: Data) -> Iterator[Floats]:
    added, last, step = 0.0, np.nan, 0.0
    for start in range(0, data.count, _BLOCK):
        timestamps = data.counters.read(start, min(start + _BLOCK, data.count), [1])[0]
        timestamps[np.abs(timestamps) > 1e19] = np.nan
        known = np.flatnonzero(~np.isnan(timestamps))
        steps = np.diff(timestamps[known], prepend=last)
        if (steps > 0).any():
            step = float(np.median(steps[steps > 0]))
        mends = np.zeros(len(steps))
        for at in np.flatnonzero(steps < 0):
            wrap = _WRAPS[np.abs(steps[at] + _WRAPS - step).argmin()]
            if 0 <= steps[at] + wrap <= 2.5 * step < wrap / 4:
                mends[at] = wrap
        if known.size:
            last = timestamps[known[-1]]
            timestamps[known] += added + np.cumsum(mends)
            added += mends.sum()
        yield timestamps


@dataclass(frozen=True)
class _Clock:
    """How to read a counter, the timestamps or failing them the sample numbers, against the rates."""

    column: int
    counts_per_s: float
    slack: float
    """In counts."""


def _choose_clock(data: Data, table: _RateTable, timestamp_unit_s: float, warn: Warn) -> _Clock | None:
    count = min(data.count, 8192)
    numbers, timestamps = np.diff(data.counters.read(0, count, [0, 1]))
    due_s = table.step_after(np.arange(count - 1))
    by_number = _Clock(0, 0.0, 0.5) if count > 2 and (numbers == 1).mean() > _MIN_REGULAR_NUMBERS else None
    rising = timestamps > 0
    if rising.sum() < 3:
        return by_number
    if (timestamps == 0).sum() > 0.2 * count:
        tick = float(np.median(timestamps[rising]))
        fits = abs(tick * rising.sum() * timestamp_unit_s / due_s.sum() - 1) < 0.3
        return _Clock(1, 1 / timestamp_unit_s, 1.5 * tick) if fits else by_number
    per_s = float(np.median(timestamps[rising] / due_s[rising]))
    near = np.abs(timestamps - per_s * due_s) <= np.maximum(0.5 * per_s * due_s, 1.01)
    if near.mean() < _MIN_REGULAR_TIMESTAMPS:
        if rising.mean() < 0.5:
            return by_number
        warn("the timestamps are too erratic to show gaps: the header's rate alone is used")
        return by_number
    per_s = float(timestamps[near].sum() / due_s[near].sum())
    scatter = float(np.quantile(np.abs(timestamps - per_s * due_s)[near], 0.95))
    # Many writers add a whole number of counts to each timestamp, so theirs drift by up to one a row.
    if (
        abs(per_s - 1 / timestamp_unit_s) * float(np.median(due_s)) > max(1.0, scatter)
        and abs(per_s * timestamp_unit_s - 1) > _OTHER_RATE
    ):
        warn(
            f"the timestamps give {1 / (per_s * timestamp_unit_s * due_s[0]):.6g} samples a second, but the "
            f"header says {1 / due_s[0]:.6g}, which is used; {NAME_OF.rate} overrules it"
        )
    return _Clock(1, per_s, max(3 * scatter, 1.01 if per_s * due_s.min() > 2 or scatter > 1e-6 else 0))


def _find_jumps(
    data: Data, table: _RateTable, timestamp_unit_s: float, name: str, warn: Warn
) -> tuple[dict[int, float], dict[int, float]]:
    """Return, by row, the time lost before it: at gaps, and where a rate begins a row late or early."""
    clock = _choose_clock(data, table, timestamp_unit_s, warn)
    jumps_s: dict[int, float] = {}
    shifts_s: dict[int, float] = {}
    if clock is None:
        return jumps_s, shifts_s
    for start in range(0, data.count - 1, _BLOCK):
        counter = data.counters.read(start, min(start + _BLOCK + 1, data.count), [clock.column])[0]
        steps = np.diff(counter)
        due_s = (
            table.step_after(np.arange(start, start + len(steps))) if len(table.firsts) > 1 else table.steps_s
        )
        due_s = np.broadcast_to(due_s, steps.shape)
        due = due_s * clock.counts_per_s if clock.column else np.ones(len(steps))
        odd = np.flatnonzero(np.abs(steps - due) > np.maximum(_JUMP_SHARE * due, clock.slack))
        slack = np.maximum(_JUMP_SHARE * due[odd], clock.slack)
        for at in odd[~_is_wrap(steps[odd] - due[odd], slack)].tolist():
            excess = steps[at] - due[at]
            if clock.column and excess < -(2.0**31):
                excess += 2.0**32
            # Sample numbers may start again at each section.
            if (clock.column or excess >= -1) and abs(excess) < 1e19:
                _note_jump(start + at + 1, float(excess * due_s[at] / due[at]), table, jumps_s, shifts_s)
        check_segment_count(len(jumps_s), name)
    return jumps_s, shifts_s


def _note_jump(
    row: int, lost_s: float, table: _RateTable, jumps_s: dict[int, float], shifts_s: dict[int, float]
) -> None:
    before_s, due_s, after_s = table.step_after(np.array([row - 2, row - 1, row]))
    # Writers differ by a row in where they take the new rate to begin.
    for other_s, first in ((after_s, row), (before_s, row - 1)):
        if abs(due_s + lost_s - other_s) < 0.5 * min(due_s, other_s):
            shifts_s[first] = lost_s
            return
    if abs(jumps_s.get(row - 1, np.inf) + lost_s) < _JUMP_SHARE * due_s:
        del jumps_s[row - 1]  # One outlier.
    else:
        jumps_s[row] = lost_s
