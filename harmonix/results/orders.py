"""Joining stored `harmonics` to `intervals`, in whatever order their rows lie."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from harmonix.arrays import Floats, Ints
from harmonix.results.batches import Codes, RowBatch
from harmonix.results.manifest import Entry
from harmonix.results.parts import PartReader
from harmonix.standards.harmonics import TOP_ORDER

KEYS = ["channel", "interval", "start_s"]
# With 50 orders each, so many intervals stay in the processor's cache.
INTERVALS_IN_BATCH = 2048


def first_codes(entry: Entry) -> Codes:
    """Channels in the order of the recording, and intervals from the shortest."""
    from harmonix.analyses.meter.settings import INTERVAL_S

    names = {
        "channel": [each["name"] for each in entry["channels"]],
        "interval": sorted(INTERVAL_S, key=INTERVAL_S.__getitem__),
    }
    return {column: {name: code for code, name in enumerate(own)} for column, own in names.items()}


def whole_instants(batch: RowBatch) -> Iterator[RowBatch]:
    """Sorted, and in pieces that part no instant."""
    batch = batch.sorted_by("start_s", "channel")
    while len(batch) >= 2 * INTERVALS_IN_BATCH:
        stop = batch["start_s"].searchsorted(batch["start_s"][INTERVALS_IN_BATCH], side="right")
        yield batch.take(slice(stop))
        batch = batch.take(slice(stop, None))
    if len(batch):
        yield batch


def orders_of(intervals: RowBatch, harmonics: PartReader, figure: str) -> tuple[Floats, int]:
    """Join by channel, interval and `start_s`. Return the (intervals, 50) values, and how many were found."""
    starts_s, count = intervals["start_s"], len(intervals)

    def keys_of(batch: RowBatch, rows: Ints | slice) -> Ints:
        channel, interval, start_s = (batch.stored[name][rows] for name in KEYS)
        place = np.minimum(starts_s.searchsorted(start_s), count - 1)
        return np.where(starts_s[place] == start_s, place << 40 | channel.astype(int) << 8 | interval, -1)

    keys = keys_of(intervals, slice(None))
    ranked = keys.argsort()
    keys = keys[ranked]
    # The spare last row takes the orders of intervals that are not in this batch.
    values, found = np.full((count + 1, TOP_ORDER), np.nan), 0
    for batch in harmonics.take(starts_s[0], math.nextafter(starts_s[-1], math.inf)):
        # Rows of one interval mostly lie together, so each run of them is looked up once.
        is_edge = np.zeros(len(batch) + 1, np.bool_)
        for name in KEYS:
            is_edge[1:-1] |= batch.stored[name][1:] != batch.stored[name][:-1]
        is_edge[0] = is_edge[-1] = True
        edges = np.flatnonzero(is_edge)
        sought, lengths = keys_of(batch, edges[:-1]), edges[1:] - edges[:-1]
        places = np.minimum(keys.searchsorted(sought), count - 1)
        rows = np.where(keys[places] == sought, ranked[places], count)
        cells = np.repeat(rows * TOP_ORDER - 1, lengths)
        cells += batch.stored["order"].astype(int, copy=False)
        values.ravel()[cells] = batch[figure]
        found += int(lengths[rows < count].sum())
    return values[:count], found
