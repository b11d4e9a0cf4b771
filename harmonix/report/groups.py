"""Which channels share a panel, and which panels are worth drawing."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

_MAX_IN_GROUP = 3
# Beside others of its kind and unit, a channel this small is a spare input's pickup.
_IDLE_SHARE = 0.02


@dataclass(frozen=True)
class Group:
    """The phases of one circuit, or up to three channels that are alike."""

    names: tuple[str, ...]
    quantity: str
    unit: str

    @property
    def noun(self) -> str:
        return {"voltage": "Voltage", "current": "Current"}.get(self.quantity, "Signal")


def grouped(channels: Iterable[Mapping[str, Any]], kept: Collection[str]) -> list[Group]:
    """The `kept` channels of a manifest entry, in the file's order."""
    runs: list[list[Mapping[str, Any]]] = []
    latest: dict[tuple[Any, ...], list[Mapping[str, Any]]] = {}
    for channel in channels:
        kind = channel["quantity"], channel["unit"], channel["phase"] == "N"
        run = latest.get(kind)
        repeats = channel["phase"] not in (None, "N") and any(
            each["phase"] == channel["phase"] for each in run or ()
        )
        if run is None or repeats or len(run) == _MAX_IN_GROUP:
            run = latest[kind] = []
            runs.append(run)
        run.append(channel)
    return [
        Group(names, run[0]["quantity"], run[0]["unit"] or "")
        for run in runs
        if (names := tuple(each["name"] for each in run if each["name"] in kept))
    ]


def telling(channels: Mapping[str, Mapping[str, Any]], levels: Mapping[str, tuple[float, float]]) -> set[str]:
    """Of the live channels, with their RMS and fundamental, those whose percentages mean something."""
    largest: dict[tuple[str, str], float] = {}
    kinds = {
        name: (channels[name]["quantity"], channels[name]["unit"]) for name in levels if name in channels
    }
    for name, kind in kinds.items():
        largest[kind] = max(largest.get(kind, 0.0), levels[name][0])
    return {
        name
        for name, kind in kinds.items()
        if channels[name]["phase"] != "N"
        and levels[name][0] >= _IDLE_SHARE * largest[kind]
        and levels[name][1] >= levels[name][0] * (0.7 if kind[0] == "voltage" else 0.2)
    }


def leading(groups: list[Group], strong: Collection[str], urgent: Collection[str], most: int) -> list[Group]:
    """Voltages and currents by turns: first those with an `urgent` channel, and never only weak ones."""
    worthy = [each for each in groups if any(name in strong for name in each.names)] or groups
    worthy = sorted(
        worthy,
        key=lambda each: (
            not any(name in urgent for name in each.names),
            -sum(name in strong for name in each.names),
        ),
    )
    turns: dict[str, int] = {}
    places = []
    for group in worthy:
        turns[group.quantity] = turns.get(group.quantity, 0) + 1
        rank = ("voltage", "current", "other").index(group.quantity)
        places.append((group.quantity == "other", turns[group.quantity], rank))
    return [group for _, group in sorted(zip(places, worthy, strict=True), key=lambda pair: pair[0])][:most]
