"""Stored tables fed to the summaries that the terminal shows, so that page and screen agree."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.analyze.summary import AnalyzeSummary, ChannelSummary
from harmonix.analyses.meter.logged.summary import LOG_TABLES, LogSummary
from harmonix.analyses.meter.settings import INTERVAL_S
from harmonix.analyses.meter.summary import MeterSummary
from harmonix.analyses.track.summary import TrackSummary
from harmonix.arrays import Bools
from harmonix.report.store import Input, Store, middles_s
from harmonix.results.batches import RowBatch
from harmonix.results.manifest import Entry
from harmonix.standards.harmonics import TOP_ORDER
from harmonix.tables import SCHEMAS, Rows

# With no table of interharmonics to go by, components are followed from window to window. That is slow, so a
# longer record is followed in evenly spread spans.
MAX_FOLLOWED_WINDOWS = 200_000
_SPAN_S = 10.0
_WHOLE = 0.9999
_MIN_WINDOWS_IN_SPAN = 20
_UNUSED = {"source", "station", "time", "phase_deg", "phase_sd_deg"}


@dataclass(frozen=True)
class AnalysedInput:
    """What `analyze` found in one input."""

    channels: list[ChannelSummary]
    stride: int
    """One span in so many was searched for interharmonics."""


def analysed(store: Store, of: Input) -> AnalysedInput:
    entry = of.entries["analyze"]
    whole_s = sum(each["samples"] / each["sample_rate_hz"] for each in entry["segments"])
    share = min(of.held_s / whole_s, 1.0) if store.is_narrowed else 1.0
    follow = _must_follow(entry, share)
    stride = (
        max(math.ceil(share * entry["rows"].get("windows", 0) / MAX_FOLLOWED_WINDOWS), 1) if follow else 1
    )
    summary = AnalyzeSummary(follow=follow)
    span_s = _SPAN_S

    def is_followed(batch: RowBatch) -> Bools:
        return np.asarray((batch["start_s"] - of.span_s[0] + 1e-6) // span_s % stride == 0)

    for number, batch in enumerate(store.read("windows", of, _columns("windows"), in_time_order=True)):
        if not number:
            span_s = max(span_s, _MIN_WINDOWS_IN_SPAN * batch["duration_s"][0])
        summary.add(batch.sorted_by("channel", "start_s").rows())
    for batch in store.read("components", of, _columns("components"), in_time_order=True):
        if stride > 1:
            batch = batch.only(batch.mapped("kind", "harmonic".__eq__) | is_followed(batch))
        summary.add(batch.sorted_by("channel", "start_s").rows())
    for batch in store.read("interharmonics", of, _columns("interharmonics"), in_time_order=True):
        summary.add(batch.sorted_by("channel", "start_s").rows())
    return AnalysedInput([each for each in summary.channels() if each.windows], stride)


def _must_follow(entry: Entry, share: float) -> bool:
    """Format 1 has no table of interharmonics. Nor can a row of it be cut to a share of the record."""
    return share < _WHOLE or "interharmonics" not in entry["rows"]


def _logged(store: Store, of: Input) -> LogSummary:
    summary = LogSummary()
    for table in LOG_TABLES:
        for batch in store.read(table, of, _columns(table)):
            for rows, _ in batch.groups("interval", "channel"):
                summary.add_series(batch.take(rows).rows())
    return summary


def metered(store: Store, of: Input) -> MeterSummary:
    if of.log:
        return _logged(store, of)
    summary, shortest = MeterSummary(), ""
    first_s, last_s = math.inf, -math.inf
    for batch, level_pct in store.folder.intervals_with_orders(
        of.entries["meter"],
        _columns("intervals"),
        "level_pct",
        lambda each: bool(of.wants(middles_s(each)).any()),
    ):
        shortest = shortest or min(set(batch["interval"]), key=INTERVAL_S.__getitem__)
        kept = of.wants(middles_s(batch)) & batch.mapped("interval", shortest.__eq__)
        if kept.any():
            rows = batch.only(kept).rows()
            summary.add(rows)
            shared = {name: np.repeat(rows[name], TOP_ORDER) for name in ("start_s", "flagged")}
            shared["interval"] = np.full(TOP_ORDER * len(rows), shortest)
            summary.add(Rows("harmonics", shared | {"level_pct": level_pct[kept].ravel()}))
            first_s, last_s = min(first_s, rows["start_s"][0]), rows["start_s"][-1]
    for batch in store.folder.time_slices("power", of.entries["meter"], ["start_s", *_columns("power")]):
        if (kept := (batch["start_s"] >= first_s) & (batch["start_s"] <= last_s)).any():
            summary.add(batch.only(kept).sorted_by("start_s", "channel").rows())
    return summary


def tracked(store: Store, of: Input) -> TrackSummary:
    summary = TrackSummary(of.entries["track"]["nominal_hz"])
    for table in ("tracks", "changes"):
        for batch in store.read(table, of, _columns(table), in_time_order=True):
            summary.add(batch.sorted_by("channel", "start_s").rows())
    return summary


def _columns(table: str) -> list[str]:
    return [name for name in SCHEMAS[table] if name not in _UNUSED and name != "start_s"]
