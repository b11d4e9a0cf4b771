"""A simulator's extra rows at an event: a few short steps, or a repeated time, among even ones."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from harmonix.arrays import Floats, Ints
from harmonix.dsp.interpolation import interpolate_polynomial
from harmonix.readers.storage import Spool, SpooledSeries
from harmonix.readers.stored import Warn
from harmonix.readers.timeaxis.breaks import recur_evenly
from harmonix.readers.timeaxis.repair import TimedRows
from harmonix.readers.timeaxis.resampling import WILD_BAND

# The limits are the project's own choices, with their cases in tests/readers/test_time_repairs.py.
# Steps within this share of the usual one are even.
_EVEN = 0.02
# Short steps that last longer than this many usual ones are a rate of their own.
_MAX_EVENT_STEPS = 16
# Events take at most this share of the time, and are at most so many.
_MAX_EVENT_SHARE, _MAX_EVENTS = 0.1, 1000
# A kink is this many times rougher than the signal on either side, over so many rows.
_KINK_RATIO, _SIDE_ROWS = 5.0, 24
# Rounding leaves one or two sizes of short step; a simulator's search for its step leaves more.
_SIMULATOR_SIZES = 3
# In steps: rows this near the even times are taken as they are.
_ON_GRID = 0.002
_POINTS = 8
_VALUES_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class _Events:
    firsts: Ints
    """The row at which each stretch of short steps begins."""
    lasts: Ints
    """The row at which even steps go on."""
    step_s: float
    sizes: int
    """How many different short steps there are."""


def without_event_steps(table: TimedRows, warn: Warn) -> TimedRows:
    """Put such a table on its usual step. Any other is returned as it is."""
    events = _find_events(table.timestamps)
    if events is None or recur_evenly(events.firsts).any():
        return table
    # A recorder's clock that slips leaves short steps too, but its signal goes on from row to row.
    kinks = [
        _has_kink(table, first, last) for first, last in zip(events.firsts[:32], events.lasts, strict=False)
    ]
    if events.sizes < _SIMULATOR_SIZES and 2 * sum(kinks) < len(kinks):
        return table
    begin_s = table.timestamps[0]
    places = [(table.timestamps[int(row)] - begin_s) / events.step_s for row in events.lasts]
    moved = any(abs(each - round(each)) > _ON_GRID for each in places)
    band_hz = float(f"{WILD_BAND / events.step_s:.2g}")
    warn(
        f"the time takes short steps or repeats, as a simulator's does at an event, first at "
        f"{table.timestamps[int(events.firsts[0])] - begin_s:.6g} s: the rows are put on the usual step of "
        f"{events.step_s:.6g} s"
        + (f"; levels above about {band_hz:g} Hz may be off by more than 1 %" if moved else "")
    )
    return _on_even_steps(table, events)


def _find_events(timestamps: SpooledSeries) -> _Events | None:
    head = np.diff(timestamps.values(0, SpooledSeries.BLOCK))
    usual_s = float(np.quantile(head, 0.75)) if len(head) > _SIDE_ROWS else 0.0
    if not usual_s > 0:
        return None
    short: list[Ints] = []
    sizes: set[float] = set()
    short_s = 0.0
    for first, block in timestamps.blocks(overlap=1):
        steps = np.diff(block) / usual_s
        if steps.min() < 0 or steps.max() > 1 + _EVEN:
            return None
        found = np.flatnonzero(steps < 1 - _EVEN)
        short.append(first + found)
        sizes.update(np.unique(np.round(steps[found] / _EVEN)).tolist())
        short_s += float(steps[found].sum()) * usual_s
        if sum(map(len, short)) > SpooledSeries.BLOCK:
            return None
    rows = np.concatenate(short)
    apart = np.diff(rows) > 1
    span_s = timestamps[len(timestamps) - 1] - timestamps[0]
    if not rows.size or apart.sum() >= _MAX_EVENTS or short_s > _MAX_EVENT_SHARE * span_s:
        return None
    firsts, lasts = rows[np.r_[True, apart]], rows[np.r_[apart, True]] + 1
    lengths_s = [timestamps[int(b)] - timestamps[int(a)] for a, b in zip(firsts, lasts, strict=True)]
    even_steps = len(timestamps) - 1 - len(rows)
    if max(lengths_s) > _MAX_EVENT_STEPS * usual_s or len(firsts) > _MAX_EVENT_SHARE * even_steps:
        return None
    return _Events(firsts, lasts, (span_s - short_s) / even_steps, len(sizes))


def _has_kink(table: TimedRows, first: int, last: int) -> bool:
    """Whether some channel, read row by row, is much rougher across these rows than beside them."""
    last = min(last, first + _VALUES_AT_ONCE // table.width + 1)
    low, high = max(first - _SIDE_ROWS, 0), min(last + _SIDE_ROWS, len(table.timestamps))
    with np.errstate(all="ignore"):
        rough = np.nan_to_num(np.abs(np.diff(table.rows.read(low, high, range(table.width)), 3)))
    across = np.zeros(rough.shape[1], dtype=bool)
    across[max(first - low - 2, 0) : last - low + 1] = True
    if across.all() or not rough.any():
        return True
    # The upper quartile, so that the next event, or the first steep rows after this one, do not count.
    beside = np.quantile(rough[:, ~across], 0.75, axis=1)
    return bool((rough[:, across].max(axis=1, initial=0) > _KINK_RATIO * beside).any())


def _on_even_steps(table: TimedRows, events: _Events) -> TimedRows:
    """Interpolate each run of even steps from its own rows, so that no jump rings into its neighbours."""
    timestamps, step_s = table.timestamps, events.step_s
    begin_s, last_row = timestamps[0], len(timestamps) - 1
    edges = [0, *np.column_stack([events.firsts, events.lasts]).ravel().tolist(), last_row]
    rows = Spool(table.width, table.name)
    for at, (first, last) in enumerate(pairwise(edges)):
        from_place, to_place = ((timestamps[row] - begin_s) / step_s for row in (first, last))
        # At a repeated time the later row holds, which has the values after the event.
        stop = math.floor(to_place + _ON_GRID) + 1 if at == len(edges) - 2 else math.ceil(to_place - _ON_GRID)
        while rows.count < stop:
            wanted = np.arange(rows.count, min(rows.count + _VALUES_AT_ONCE // table.width + 1, stop), 1.0)
            if at % 2:
                rows.append(_within_event(table, first, last, begin_s + wanted * step_s))
            else:
                pace = (last - first) / (to_place - from_place) if last > first else 1.0
                rows.append(_within_run(table, first, last, (wanted - from_place) * pace))
    starts = range(0, rows.count, SpooledSeries.BLOCK)
    times_s = (begin_s + step_s * np.arange(at, min(at + SpooledSeries.BLOCK, rows.count)) for at in starts)
    return replace(table, rows=rows, timestamps=SpooledSeries(table.name, times_s))


def _within_event(table: TimedRows, first: int, last: int, wanted_s: Floats) -> Floats:
    times_s = table.timestamps.values(first, last + 1)
    channels = (table.rows.read(first, last + 1, [each])[0] for each in range(table.width))
    return np.array([np.interp(wanted_s, times_s, each) for each in channels])


def _within_run(table: TimedRows, first: int, last: int, places: Floats) -> Floats:
    """Values at `places`, which count rows from `first`."""
    low, high = max(int(places[0]) - _POINTS, 0), min(int(places[-1]) + _POINTS, last - first) + 1
    values = table.rows.read(first + low, first + high, range(table.width))
    nearest = np.round(places)
    if high - low < 2 or np.abs(places - nearest).max() <= _ON_GRID:
        return values[:, np.clip(nearest.astype(np.int64) - low, 0, high - low - 1)]
    with np.errstate(all="ignore"):
        return interpolate_polynomial(values, np.arange(low, high, 1.0), places, 1.0, _POINTS)
