"""The figures of a whole recording, gathered from the rows of `meter` as they pass."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harmonix.arrays import Array, Bools, Floats
from harmonix.channels.activity import alive_for_a_while
from harmonix.formatting import duration_text, prefixed, tabular
from harmonix.standards.harmonics import TOP_ORDER, ratio
from harmonix.tables import Rows, each_row

Event = dict[str, Any]

# As many as fit a screen.
_MAX_EVENTS = 8
_CHANNEL_FIGURES = ("rms", "fundamental_rms", "thd_pct", "tdd_pct", "crest_factor", "k_factor")
_FREQUENCIES = ("frequency_hz", "min_frequency_hz", "max_frequency_hz")
_UNBALANCES = ("voltage_unbalance_pct", "current_unbalance_pct")
_POWER_FIGURES = ("active_w", "reactive_var", "apparent_va", "displacement_factor", *_UNBALANCES)

# A load on one phase has an unbalance of 100 %. Clearly more means that the phases turn the other way.
_MAX_UNBALANCE_PCT = 105.0
_MIN_EXPORT_FACTOR = 0.1

MARK = "*"
NOT_STEADY = "Not steady, so the figures are of the whole record, events included"
NOT_PHYSICAL = (
    "No supply or load has an unbalance over 100 %: a clamp or a probe is reversed or on the wrong phase, "
    "or a fault is included. The power is in doubt too."
)
EXPORTED = "Negative P flows back to the supply. If nothing generates there, the clamps point the wrong way."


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
    first_s: float = math.inf
    """When the earliest starts."""

    def add(self, events: list[Event]) -> None:
        self.counts.update(each["kind"] for each in events)
        self.first_s = min([self.first_s, *(each["start_s"] for each in events)])
        self.worst = heapq.nlargest(self.max_kept, self.worst + events, key=depth_pct)


class _Means:
    """Means of (rows, series, figures), weighted by windows.

    Flagged rows count only in a series that is alive in no other, as a current is that ends with a fault.
    """

    def __init__(self) -> None:
        self._sums: Any = 0.0
        self._weights: Any = 0.0
        self._seen: Any = False

    def add(self, values: Floats, windows: Floats, flagged: Bools, alive: Bools) -> None:
        weights = np.stack([windows * ~flagged, windows])[..., None] * np.isfinite(values)
        self._sums = self._sums + (weights * np.nan_to_num(values)).sum(axis=1)
        self._weights = self._weights + weights.sum(axis=1)
        self._seen = self._seen | (np.stack([alive & ~flagged, alive]) & (windows > 0)).any(axis=1)

    def means(self) -> Floats:
        clean, every = ratio(self._sums, self._weights)
        return np.asarray(np.where(self.is_calm()[:, None], clean, every))

    def is_calm(self) -> Bools:
        """Whether each series is alive in an unflagged row."""
        return np.asarray(self._seen[0])

    def is_alive(self) -> Bools:
        return np.asarray(self._seen[1])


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
    """It is dead, or has no fundamental and never rises above its own noise."""
    unsteady: bool
    """It is alive only during events or for a few cycles, so its figures are those of the whole record."""


class MeterSummary:
    """Follows the shortest interval that is stored."""

    def __init__(self) -> None:
        self.interval: str | None = None
        self.intervals = 0
        self._windows: Counter[str] = Counter()
        self.events = EventSummary(_MAX_EVENTS)
        self.marked: dict[str, dict[str, None]] = {"missing": {}, "clipped": {}, "off_frequency": {}}
        """The channels that have had each of these words in their `quality`."""
        self._first: dict[str, Rows] = {}
        self._channels, self._levels, self._power = _Means(), _Means(), _Means()
        self._flagged: Any = 0
        self._dead: Any = True
        self._lowest: Any = np.inf
        self._highest: Any = 0.0
        self._ranges_hz = dict.fromkeys((False, True), (math.inf, -math.inf))
        self._latest_windows = np.empty(0)

    @property
    def windows(self) -> int:
        """By the 10-minute values if there are any, since 3 s values share windows after a tick."""
        return self._windows["10min"] or self._windows["shortest"]

    @property
    def frequency_range_hz(self) -> tuple[float, float]:
        """Of single windows; of those in flagged intervals only if there are no others."""
        lowest, highest = self._ranges_hz[False]
        return (lowest, highest) if lowest <= highest else self._ranges_hz[True]

    def add(self, rows: Rows) -> None:
        """Take rows of any of `meter`'s tables; those that are not summarised are passed over."""
        if rows.table == "events":
            self.events.add(list(each_row(rows)))
        if rows.table not in ("intervals", "harmonics", "power") or not len(rows):
            return
        self.interval = self.interval or rows["interval"][0]
        if rows.table == "intervals" and len(long := rows.take(rows["interval"] == "10min")):
            for start_s in np.unique(long["start_s"]):
                self._windows["10min"] += int(
                    np.nan_to_num(long["windows"][long["start_s"] == start_s]).max()
                )
        rows = rows.take(rows["interval"] == self.interval)
        if not len(rows):
            return
        series = len(self._first.setdefault(rows.table, rows.take(rows["start_s"] == rows["start_s"][0])))
        if rows.table == "harmonics":
            shape = (-1, series // TOP_ORDER, TOP_ORDER)
            flagged = rows["flagged"].reshape(shape)[..., 0]
            levels = rows["level_pct"].reshape(shape)
            self._levels.add(levels**2, self._latest_windows, flagged, np.isfinite(levels[..., 0]))
            return
        grid = {name: values.reshape(-1, series) for name, values in rows.columns.items()}
        if rows.table == "power":
            values = np.stack(
                [grid[name] ** 2 if name in _UNBALANCES else grid[name] for name in _POWER_FIGURES], axis=2
            )
            self._power.add(values, grid["windows"], grid["flagged"], _carries_power(grid))
        else:
            self._add_intervals(grid)

    def _add_intervals(self, grid: dict[str, Array]) -> None:
        self._latest_windows = grid["windows"]
        self.intervals += len(grid["windows"])
        self._windows["shortest"] += int(grid["windows"].max(axis=1).sum())
        values = np.stack([grid[name] ** 2 for name in _CHANNEL_FIGURES], axis=2)
        self._flagged = self._flagged + grid["flagged"].sum(axis=0)
        quality = grid["quality"].astype(str)
        alive = np.char.find(quality, "dead") < 0
        self._dead = self._dead & ~alive.any(axis=0)
        self._channels.add(
            values, grid["windows"], grid["flagged"], alive & np.isfinite(grid["fundamental_rms"])
        )
        for word, channels in self.marked.items():
            channels.update(dict.fromkeys(grid["channel"][alive & (np.char.find(quality, word) >= 0)]))
        swings = np.sqrt(np.abs(grid["rms"] ** 2 - np.nan_to_num(grid["dc"]) ** 2))
        self._lowest = np.fmin(self._lowest, np.fmin.reduce(swings))
        self._highest = np.fmax(self._highest, np.fmax.reduce(swings))
        for flagged, (lowest, highest) in self._ranges_hz.items():
            # Older results have only each interval's mean.
            hertz = np.concatenate([grid[name][grid["flagged"] == flagged] for name in _FREQUENCIES])
            self._ranges_hz[flagged] = (np.nanmin(np.r_[hertz, lowest]), np.nanmax(np.r_[hertz, highest]))

    def channels(self) -> list[ChannelFigures]:
        if "intervals" not in self._first:
            return []
        first = self._first["intervals"]
        figures, levels = np.sqrt(self._channels.means()), np.sqrt(self._levels.means())
        kinds = [
            (quantity, unit or "") for quantity, unit in zip(first["quantity"], first["unit"], strict=True)
        ]
        alive = self._channels.is_alive() | (
            alive_for_a_while(kinds, self._lowest, self._highest) & ~self._dead
        )
        return [
            ChannelFigures(
                name=first["channel"][index],
                unit=first["unit"][index] or "",
                quantity=first["quantity"][index],
                figures=dict(zip(_CHANNEL_FIGURES, figures[index].tolist(), strict=True)),
                levels_pct=levels[index],
                flagged=int(self._flagged[index]),
                idle=not alive[index],
                unsteady=bool(alive[index] and not self._channels.is_calm()[index]),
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
        wrong = [
            each["channel"] for each in totals if any(each[name] > _MAX_UNBALANCE_PCT for name in _UNBALANCES)
        ]
        for point in points:
            names = set(point["channel"].split(", "))
            point["in_doubt"] = any(names <= set(each.split(", ")) for each in wrong)
        return totals if totals and len(points) > max_rows else points


def _carries_power(grid: dict[str, Array]) -> Bools:
    """Where both sides have a fundamental; for a set with no power, where it has one itself."""
    has_unbalance = np.isfinite(grid[_UNBALANCES[0]]) | np.isfinite(grid[_UNBALANCES[1]])
    return np.where(np.isfinite(grid["active_w"]), np.isfinite(grid["displacement_factor"]), has_unbalance)


def power_notes(points: list[dict[str, Any]]) -> list[str]:
    """What a table of these points needs said. The first explains the mark on those in doubt."""
    sound = [each for each in points if not each["in_doubt"]]
    notes = [f"{MARK} {NOT_PHYSICAL}"] if len(sound) < len(points) else []
    # A reactor's or a capacitor's active power is too small for its sign to mean anything.
    if any(each["power_factor"] < -_MIN_EXPORT_FACTOR for each in sound):
        notes.append(EXPORTED)
    return notes


def marked_name(name: str, *, is_marked: bool) -> str:
    return f"{name} {MARK}" if is_marked else name


def power_texts(point: dict[str, Any]) -> list[str]:
    """Active, reactive and apparent power, under one prefix."""
    units = {"active_w": "W", "reactive_var": "var", "apparent_va": "VA"}
    return [prefixed(point[name], point["apparent_va"], unit) for name, unit in units.items()]


def unbalance_texts(point: dict[str, Any]) -> list[str]:
    """Of the voltages and of the currents. A single phase has none."""
    if point["phase"] != "total":
        return ["", ""]
    return [
        f">100{MARK}" if point[name] > _MAX_UNBALANCE_PCT else tabular(point[name]) for name in _UNBALANCES
    ]
