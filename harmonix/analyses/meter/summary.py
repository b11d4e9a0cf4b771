"""The figures of a whole recording, gathered from the rows of `meter` as they pass."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harmonix.arrays import Array, Bools, Floats
from harmonix.formatting import duration_text, prefixed, tabular
from harmonix.standards.harmonics import TOP_ORDER, ratio
from harmonix.tables import Rows, each_row

Event = dict[str, Any]

# As many as fit a screen.
_MAX_EVENTS = 8
_CHANNEL_FIGURES = ("rms", "fundamental_rms", "thd_pct", "tdd_pct", "crest_factor", "k_factor")
_UNBALANCES = ("voltage_unbalance_pct", "current_unbalance_pct")
_POWER_FIGURES = ("active_w", "reactive_var", "apparent_va", "displacement_factor", *_UNBALANCES)


def depth_pct(event: Event) -> float:
    return float(abs(event["extreme_pct"] - 100))


def event_duration(event: Event) -> str:
    """An event that the record cuts off lasted longer than was seen."""
    duration = duration_text(round(event["duration_s"], 3)).replace(" ", "\xa0")
    return f"over {duration}" if event["quality"] else duration


@dataclass
class EventSummary:
    max_kept: int
    counts: Counter[str] = field(default_factory=Counter)
    """Of each kind."""
    worst: list[Event] = field(default_factory=list)
    """The deepest few, the deepest first."""

    def add(self, events: list[Event]) -> None:
        self.counts.update(each["kind"] for each in events)
        self.worst = heapq.nlargest(self.max_kept, self.worst + events, key=depth_pct)


class _Means:
    """Means of (rows, series, figures), weighted by windows. Flagged rows count only if all are flagged."""

    def __init__(self) -> None:
        self._sums: Any = 0.0
        self._weights: Any = 0.0
        self._unflagged: Any = False

    def add(self, values: Floats, windows: Floats, flagged: Bools) -> None:
        weights = np.stack([windows * ~flagged, windows])[..., None] * np.isfinite(values)
        self._sums = self._sums + (weights * np.nan_to_num(values)).sum(axis=1)
        self._weights = self._weights + weights.sum(axis=1)
        self._unflagged = self._unflagged | (~flagged & (windows > 0)).any(axis=0)

    def means(self) -> Floats:
        clean, every = ratio(self._sums, self._weights)
        return np.asarray(np.where(self._unflagged[:, None], clean, every))


@dataclass(frozen=True, kw_only=True)
class ChannelFigures:
    """RMS values over a channel's intervals."""

    name: str
    unit: str
    quantity: str
    figures: dict[str, float]
    levels_pct: Floats
    """Of orders 1 to 50."""
    flagged: int
    idle: bool
    """It is dead, or never has a fundamental."""


class MeterSummary:
    """Follows the shortest interval that is stored."""

    def __init__(self) -> None:
        self.interval: str | None = None
        self.intervals = 0
        self.windows = 0
        self.frequency_range_hz = (np.inf, -np.inf)
        self.events = EventSummary(_MAX_EVENTS)
        self.marked: dict[str, dict[str, None]] = {"missing": {}, "clipped": {}, "off_frequency": {}}
        """The channels that have had each of these words in their `quality`."""
        self._first: dict[str, Rows] = {}
        self._channels, self._levels, self._power = _Means(), _Means(), _Means()
        self._flagged: Any = 0
        self._live: Any = False
        self._latest_windows = np.empty(0)

    def add(self, rows: Rows) -> None:
        """Take rows of any of `meter`'s tables; those that are not summarised are passed over."""
        if rows.table == "events":
            self.events.add(list(each_row(rows)))
        if rows.table not in ("intervals", "harmonics", "power") or not len(rows):
            return
        self.interval = self.interval or rows["interval"][0]
        rows = rows.take(rows["interval"] == self.interval)
        if not len(rows):
            return
        series = len(self._first.setdefault(rows.table, rows.take(rows["start_s"] == rows["start_s"][0])))
        if rows.table == "harmonics":
            shape = (-1, series // TOP_ORDER, TOP_ORDER)
            flagged = rows["flagged"].reshape(shape)[..., 0]
            self._levels.add(rows["level_pct"].reshape(shape) ** 2, self._latest_windows, flagged)
            return
        grid = {name: values.reshape(-1, series) for name, values in rows.columns.items()}
        if rows.table == "power":
            values = np.stack(
                [grid[name] ** 2 if name in _UNBALANCES else grid[name] for name in _POWER_FIGURES], axis=2
            )
            self._power.add(values, grid["windows"], grid["flagged"])
        else:
            self._add_intervals(grid)

    def _add_intervals(self, grid: dict[str, Array]) -> None:
        self._latest_windows = grid["windows"]
        self.intervals += len(grid["windows"])
        self.windows += int(grid["windows"].max(axis=1).sum())
        values = np.stack([grid[name] ** 2 for name in _CHANNEL_FIGURES], axis=2)
        self._channels.add(values, grid["windows"], grid["flagged"])
        self._flagged = self._flagged + grid["flagged"].sum(axis=0)
        quality = grid["quality"].astype(str)
        alive = np.char.find(quality, "dead") < 0
        self._live = self._live | (alive & np.isfinite(grid["fundamental_rms"])).any(axis=0)
        for word, channels in self.marked.items():
            channels.update(dict.fromkeys(grid["channel"][alive & (np.char.find(quality, word) >= 0)]))
        known_hz = grid["frequency_hz"][np.isfinite(grid["frequency_hz"])]
        lowest, highest = self.frequency_range_hz
        self.frequency_range_hz = (known_hz.min(initial=lowest), known_hz.max(initial=highest))

    def channels(self) -> list[ChannelFigures]:
        if "intervals" not in self._first:
            return []
        first = self._first["intervals"]
        figures, levels = np.sqrt(self._channels.means()), np.sqrt(self._levels.means())
        return [
            ChannelFigures(
                name=first["channel"][index],
                unit=first["unit"][index] or "",
                quantity=first["quantity"][index],
                figures=dict(zip(_CHANNEL_FIGURES, figures[index].tolist(), strict=True)),
                levels_pct=levels[index],
                flagged=int(self._flagged[index]),
                idle=not self._live[index] or math.isnan(levels[index, 0]),
            )
            for index in range(len(first))
        ]

    def power(self, max_rows: int) -> list[dict[str, Any]]:
        """Each power point that has figures, with their means; of over `max_rows`, only the totals."""
        if "power" not in self._first:
            return []
        first, points = self._first["power"], []
        for index, means in enumerate(self._power.means().tolist()):
            point = {name: first[name][index] for name in ("channel", "phase", "wiring")}
            for name, mean in zip(_POWER_FIGURES, means, strict=True):
                point[name] = mean**0.5 if name in _UNBALANCES else mean
            point["power_factor"] = point["active_w"] / (point["apparent_va"] or math.nan)
            if any(math.isfinite(point[name]) for name in ("active_w", *_UNBALANCES)):
                points.append(point)
        totals = [each for each in points if each["phase"] == "total"]
        return totals if totals and len(points) > max_rows else points


def power_texts(point: dict[str, Any]) -> list[str]:
    """Active, reactive and apparent power, under one prefix."""
    units = {"active_w": "W", "reactive_var": "var", "apparent_va": "VA"}
    return [prefixed(point[name], point["apparent_va"], unit) for name, unit in units.items()]


def unbalance_texts(point: dict[str, Any]) -> list[str]:
    """Of the voltages and of the currents. A single phase has none."""
    return [tabular(point[name]) if point["phase"] == "total" else "" for name in _UNBALANCES]
