"""Which channels share a panel, and which panels are worth drawing."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from harmonix.channels.activity import carrying_mains
from harmonix.channels.phase_sets import like_sets
from harmonix.recording import Channel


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
    described = list(map(_channel, channels))
    return [
        Group(names, described[members[0]].quantity, described[members[0]].unit)
        for members in like_sets(described)
        if (names := tuple(described[at].name for at in members if described[at].name in kept))
    ]


def telling(channels: Mapping[str, Mapping[str, Any]], levels: Mapping[str, tuple[float, float]]) -> set[str]:
    """Of the live channels, with their RMS and fundamental, those whose percentages mean something."""
    known = {_channel(channels[name]): level for name, level in levels.items() if name in channels}
    return {each.name for each in carrying_mains(known)}


def _channel(entry: Mapping[str, Any]) -> Channel:
    return Channel(
        name=entry["name"],
        unit=entry["unit"] or "",
        quantity=entry["quantity"],
        phase=entry["phase"],
        circuit=entry.get("circuit"),
    )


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
