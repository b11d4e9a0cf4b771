"""Stored tables fed to the digests behind the terminal's summaries, so that page and screen agree."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.analyze import summary as analyze_digest
from harmonix.analyses.analyze.summary import LEFT_OUT, ChannelSummary
from harmonix.analyses.meter import summary as meter_digest
from harmonix.analyses.track import summary as track_digest
from harmonix.arrays import Bools, Floats
from harmonix.report.store import Batch, Input, Store, joined, middles_s
from harmonix.standards.harmonics import TOP_ORDER
from harmonix.tables import SCHEMAS, Rows

# Following lines from window to window is slow, so a longer record is followed in evenly spread stretches.
MAX_FOLLOWED_WINDOWS = 200_000
_STRETCH_S = 10.0
_MAX_INTERVAL_ROWS = 4096
_UNUSED = {"source", "station", "time", "phase_deg", "phase_sd_deg"}


@dataclass(frozen=True)
class Lines:
    """What `analyze` found in one input."""

    channels: list[ChannelSummary]
    followed: Counter[str]
    """How many of each channel's usable windows were searched for interharmonics that persist."""
    stride: int
    """One stretch in so many was searched."""


def lines(store: Store, of: Input) -> Lines:
    entry = of.entries["analyze"]
    whole_s = sum(each["samples"] / each["sample_rate_hz"] for each in entry["segments"])
    share = min(of.held_s / whole_s, 1.0) if store.is_narrowed else 1.0
    stride = max(math.ceil(share * entry["rows"].get("windows", 0) / MAX_FOLLOWED_WINDOWS), 1)
    digest, followed = analyze_digest.AnalyzeSummary(), Counter[str]()
    stretch_s = _STRETCH_S

    def is_followed(batch: Batch) -> Bools:
        return np.asarray((batch["start_s"] - of.span_s[0] + 1e-6) // stretch_s % stride == 0)

    for number, batch in enumerate(store.read("windows", of, _columns("windows"))):
        if not number:
            stretch_s = max(stretch_s, 20 * batch["duration_s"][0])
        digest.add(batch.by_channel().rows())
        usable = ~batch.says(*LEFT_OUT) & np.isfinite(batch["fundamental_rms"])
        followed.update(batch.only(usable & is_followed(batch))["channel"].tolist())
    for batch in store.read("components", of, _columns("components")):
        if stride > 1:
            batch = batch.only(batch.mapped("kind", "harmonic".__eq__) | is_followed(batch))
        digest.add(batch.by_channel().rows())
    return Lines([each for each in digest.channels() if each.windows], followed, stride)


def metered(store: Store, of: Input) -> meter_digest.MeterSummary:
    digest = meter_digest.MeterSummary()
    levels = _Stream(batch["level_pct"] for batch in store.read_all("harmonics", of, ["level_pct"]))
    first_s, last_s = math.inf, -math.inf
    for rows in _whole_intervals(store.read_all("intervals", of, ["start_s", *_columns("intervals")])):
        level_pct = levels.take(TOP_ORDER * len(rows)).reshape(-1, TOP_ORDER)
        kept = of.wants(middles_s(rows))
        if kept.any():
            rows = rows.take(kept)
            digest.add(rows)
            shared = {name: np.repeat(rows[name], TOP_ORDER) for name in ("interval", "start_s", "flagged")}
            digest.add(Rows("harmonics", shared | {"level_pct": level_pct[kept].ravel()}))
            starts_s = rows["start_s"][rows["interval"] == digest.interval]
            first_s, last_s = starts_s.min(initial=first_s), starts_s.max(initial=last_s)
    for rows in _whole_intervals(store.read_all("power", of, ["start_s", *_columns("power")])):
        if (kept := (rows["start_s"] >= first_s) & (rows["start_s"] <= last_s)).any():
            digest.add(rows.take(kept))
    return digest


def tracked(store: Store, of: Input) -> track_digest.TrackSummary:
    digest = track_digest.TrackSummary(of.entries["track"]["nominal_hz"])
    for table in ("tracks", "changes"):
        for batch in store.read(table, of, _columns(table)):
            digest.add(batch.rows())
    return digest


def _columns(table: str) -> list[str]:
    return [name for name in SCHEMAS[table] if name not in _UNUSED and name != "start_s"]


def _whole_intervals(batches: Iterable[Batch]) -> Iterator[Rows]:
    """Cut the rows anew, so that no interval's channels are parted."""
    held: Rows | None = None
    for batch in batches:
        every = batch.rows()
        for first in range(0, len(every), _MAX_INTERVAL_ROWS):
            rows = every.take(slice(first, first + _MAX_INTERVAL_ROWS))
            rows = rows if held is None else joined([held, rows])
            earlier = (rows["start_s"] != rows["start_s"][-1]) | (rows["interval"] != rows["interval"][-1])
            cut = int(np.flatnonzero(earlier).max(initial=-1)) + 1
            held = rows.take(slice(cut, None))
            if cut:
                yield rows.take(slice(cut))
    if held is not None:
        yield held


class _Stream:
    """A column, taken in pieces of any length. Past its end it is null."""

    def __init__(self, pieces: Iterator[Floats]) -> None:
        self._pieces, self._left = pieces, np.empty(0)

    def take(self, count: int) -> Floats:
        parts = [self._left]
        while (lacking := count - sum(map(len, parts))) > 0:
            piece = next(self._pieces, None)
            parts.append(np.full(lacking, np.nan) if piece is None else piece)
        values = np.concatenate(parts)
        self._left = values[count:]
        return values[:count]
