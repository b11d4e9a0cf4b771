"""The figures of a whole log, gathered from its rows as they pass. Any of them may be lacking."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from harmonix.analyses.meter.summary import ChannelFigures, MeterSummary
from harmonix.arrays import Bools, Floats
from harmonix.logs import PST_S, interval_s
from harmonix.standards.harmonics import TOP_ORDER, ratio
from harmonix.tables import Rows, each_row

_SQUARED = {
    "intervals": ("rms", "fundamental_rms", "thd_pct", "tdd_pct", "crest_factor", "k_factor"),
    "harmonics": ("level_pct",),
    "power": ("voltage_unbalance_pct", "current_unbalance_pct"),
}
_PLAIN = ("active_w", "reactive_var", "apparent_va", "power_factor", "displacement_factor")
LOG_TABLES = (*_SQUARED, "flicker")


class LogSummary(MeterSummary):
    """Follows the 10-minute values, or longer ones where a meter logs those. Flagged ones are left out."""

    def __init__(self) -> None:
        super().__init__()
        self._sums: defaultdict[tuple[str, str, str], Floats] = defaultdict(lambda: np.zeros((2, TOP_ORDER)))
        """By table, channel and figure: the weighted sums and the weights, of each order."""
        self._described: dict[tuple[str, str], dict[str, Any]] = {}
        self._counts: Counter[str] = Counter()
        self._flagged_counts: Counter[str] = Counter()
        self._hertz = (math.inf, -math.inf)
        self.highest: defaultdict[tuple[str, str], float] = defaultdict(lambda: math.nan)
        """Of `pst` and `plt`, by channel and figure."""

    @property
    def frequency_range_hz(self) -> tuple[float, float]:
        return self._hertz

    def add(self, rows: Rows) -> None:
        if rows.table == "events":
            self.events.add(list(each_row(rows)))
        for each in _groups(rows) if rows.table in LOG_TABLES else ():
            self.add_series(each)

    def add_series(self, rows: Rows) -> None:
        """Take rows of one channel and one interval."""
        channel, interval = rows["channel"][0], rows["interval"][0]
        is_repeated = interval == "2h" and rows.table != "flicker" and self.interval not in (None, "2h")
        if interval_s(interval) < PST_S or is_repeated:
            return
        kept: Bools = ~rows["flagged"].astype(np.bool_)
        if rows.table == "flicker":
            for name in ("pst", "plt"):
                self.highest[channel, name] = np.fmax.reduce(
                    rows[name][kept], initial=self.highest[channel, name]
                )
            return
        self._described.setdefault((rows.table, channel), next(each_row(rows.take(slice(1)))))
        if rows.table == "intervals":
            self.interval = min(self.interval or interval, interval, key=interval_s)
            self._counts[channel] += len(rows)
            self._flagged_counts[channel] += int((~kept).sum())
            self.intervals = max(self._counts.values())
            kept &= rows["quality"] != "dead"
            hertz = rows["frequency_hz"][kept & (rows["frequency_hz"] > 0)]
            self._hertz = (hertz.min(initial=self._hertz[0]), hertz.max(initial=self._hertz[1]))
        places = (rows["order"].astype(int) - 1 if rows.table == "harmonics" else np.zeros(len(rows), int))[
            kept
        ]
        for name in (*_SQUARED[rows.table], *(_PLAIN if rows.table == "power" else ())):
            values = rows[name][kept] ** (1 if name in _PLAIN else 2)
            # Many meters sign it by lead and lag, and those must not cancel.
            values = np.abs(values) if name == "displacement_factor" else values
            sums = [
                np.bincount(places, each, TOP_ORDER) for each in (np.nan_to_num(values), np.isfinite(values))
            ]
            self._sums[rows.table, channel, name] += interval_s(interval) * np.array(sums)

    def _means(self, table: str, channel: str, name: str) -> Floats:
        means = ratio(*self._sums[table, channel, name])
        return means if name in _PLAIN else np.sqrt(means)

    def channels(self) -> list[ChannelFigures]:
        rows = [row for (table, _), row in self._described.items() if table == "intervals"]
        rows.sort(key=lambda row: (row["quantity"] != "voltage", len(row["channel"]), row["channel"]))
        return [self._figures(row["channel"], row) for row in rows]

    def _figures(self, channel: str, row: dict[str, Any]) -> ChannelFigures:
        figures = {name: float(self._means("intervals", channel, name)[0]) for name in _SQUARED["intervals"]}
        levels_pct = self._means("harmonics", channel, "level_pct")
        return ChannelFigures(
            name=channel,
            unit=row["unit"],
            quantity=row["quantity"],
            figures=figures,
            levels_pct=levels_pct,
            flagged=self._flagged_counts[channel],
            idle=row["quality"] == "dead" and not np.isfinite([*figures.values(), *levels_pct]).any(),
            unsteady=False,
        )

    def power(self, max_rows: int) -> list[dict[str, Any]]:
        points = [
            {name: row[name] for name in ("channel", "phase", "wiring")}
            | {name: float(self._means(table, channel, name)[0]) for name in (*_PLAIN, *_SQUARED[table])}
            | {"in_doubt": False}
            for (table, channel), row in self._described.items()
            if table == "power"
        ]
        for point in (each for each in points if each["apparent_va"] > 0 and math.isfinite(each["active_w"])):
            point["power_factor"] = point["active_w"] / point["apparent_va"]
        points.sort(key=lambda each: each["phase"])
        return [each for each in points if each["phase"] == "total"] if len(points) > max_rows else points


def _groups(rows: Rows) -> Iterator[Rows]:
    for interval in dict.fromkeys(rows["interval"].tolist()):
        own = rows.take(rows["interval"] == interval)
        for channel in dict.fromkeys(own["channel"].tolist()):
            yield own.take(own["channel"] == channel)
