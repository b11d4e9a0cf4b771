"""From a series instance's stored numbers to its values: sharing, increments, scale and timestamps."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from harmonix.arrays import Array, Floats
from harmonix.readers.pqdif.container import DAY_ZERO, TIMESTAMP, Collection, PqdifRecord, as_meant
from harmonix.readers.pqdif.ids import Tag
from harmonix.readers.stored import drop_huge
from harmonix.readers.timeaxis.timestamps import DAY_S

_VALUES, _SCALED, _INCREMENTS = 1, 2, 4
_MAX_SHARING_DEPTH = 8

StoredSeries = tuple[Collection, int]
"""A series instance, and the storage method of its definition."""


def decode_series(
    series: StoredSeries, observation: Sequence[Sequence[StoredSeries]], start: datetime
) -> tuple[Floats, bool]:
    """Return the values, and whether they were timestamps, which become seconds from `start`."""
    record = series[0].record
    chain = _sharing_chain(series, observation)
    holder, method = chain[-1]
    stored = holder.array(Tag.VALUES)
    if stored is None or not stored.size:
        return np.empty(0), False
    if not method & (_VALUES | _SCALED | _INCREMENTS):
        raise record.error(f"a series has the storage method {method}")
    record.spend(values=len(stored))
    with np.errstate(all="ignore"):
        if stored.dtype == TIMESTAMP:
            since = start - DAY_ZERO
            days = stored["day"].astype(np.float64) - since.days
            return drop_huge(
                days * DAY_S + (stored["second"] - since.seconds - since.microseconds / 1e6)
            ), True
        if stored.dtype.kind not in "iuf":
            # Text or complex numbers, as no quantity that is read has them.
            return np.empty(0), False
        values = _from_increments(stored, record) if method & _INCREMENTS else stored.astype(np.float64)
        scaled = any(each & _SCALED for _, each in chain)
        if scaled and (scale := _nearest(chain, Tag.SCALE)) is not None:
            values *= scale
        # An increment series begins at its offset, scaled or not.
        if scaled or method & _INCREMENTS:
            values += _nearest(chain, Tag.OFFSET) or 0.0
        return drop_huge(values), False


def _sharing_chain(series: StoredSeries, observation: Sequence[Sequence[StoredSeries]]) -> list[StoredSeries]:
    """Return the series, and those that it borrows from in turn. The last one holds the numbers."""
    chain = [series]
    while (channel := chain[-1][0].integer(Tag.SHARED_CHANNEL)) is not None:
        index = chain[-1][0].integer(Tag.SHARED_SERIES)
        if index is None or not (0 <= channel < len(observation) and 0 <= index < len(observation[channel])):
            raise series[0].record.error("a series shares the values of one that is not there")
        if len(chain) == _MAX_SHARING_DEPTH:
            raise series[0].record.error("series share each other's values in a circle")
        chain.append(observation[channel][index])
    return chain


def _nearest(chain: Sequence[StoredSeries], tag: Tag) -> float | None:
    return next((number for each, _ in chain if (number := each.number(tag)) is not None), None)


def _from_increments(stored: Array, record: PqdifRecord) -> Floats:
    """Expand the number of runs, then each run's count and step. Each point is followed by its run's step."""
    runs = float(stored[0])
    if not (0 <= 2 * runs < len(stored) and runs.is_integer()):
        raise record.error("a series of increments has fewer runs than it declares")
    counts = stored[1 : 1 + 2 * int(runs) : 2].astype(np.float64)
    if not ((counts >= 0) & (counts % 1 == 0)).all():
        raise record.error("a series of increments has a count that is no whole number")
    record.spend(values=min(counts.sum(), 1e18))
    lengths = counts.astype(np.int64)
    distinct, which = np.unique(stored[2 : 2 + 2 * int(runs) : 2], return_inverse=True)
    steps = np.array([as_meant(each) for each in distinct], dtype=np.float64)[which]
    # Multiplied, not summed point by point, so that rounding does not add up.
    within = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    starts = np.cumsum(np.r_[0.0, counts * steps])[:-1]
    values: Floats = np.repeat(starts, lengths) + within * np.repeat(steps, lengths)
    return values
