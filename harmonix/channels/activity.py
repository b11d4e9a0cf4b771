"""Whether a channel is dead: one question, asked of a pre-scan, of stored levels, or of windows' flags."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from harmonix.channels.phase_sets import PhaseSet
from harmonix.channels.units import unit_factor
from harmonix.recording import Channel

# These limits are the project's own choice. tests/channels/test_activity.py holds each from both sides.
# Beside the largest channel of its kind, one this small is a spare input's pickup.
_PICKUP_SHARE = 0.02
# An open phase picks up to this much from the other phases of its set.
_OPEN_PHASE_SHARE = 0.1
# A pure wave above this is a supply however small beside others, as 230 V is beside a 220 kV bus.
_MIN_SUPPLY_V, _PURE_SHARE = 30.0, 0.98
# Below these a voltage is hum: on a transformer's secondary, and on any other input.
_SECONDARY_HUM_V, _HUM_V = 1.0, 0.05
# The fundamental's RMS over the whole RMS, below which percentages of it mean little.
_MIN_VOLTAGE_FUNDAMENTAL, _MIN_OTHER_FUNDAMENTAL = 0.7, 0.2


def dead_voltages(
    channels: Sequence[Channel], sets: Sequence[PhaseSet], levels: Mapping[int, tuple[float, float]]
) -> frozenset[int]:
    """The members of `sets` that hold noise, or only what they pick up from their neighbours.

    `levels` gives each one's highest RMS as a supply, and its fundamental's usual share of the power.
    """
    volts = {index: rms * unit_factor(channels[index].unit) for index, (rms, _) in levels.items()}
    highest = max(volts.values(), default=0.0)
    dead = set()
    for members in sets:
        for index in members:
            supply = levels[index][1] > _PURE_SHARE and volts[index] > _MIN_SUPPLY_V
            pickup = volts[index] < _PICKUP_SHARE * highest and not supply
            hum = volts[index] < (_SECONDARY_HUM_V if (channels[index].primary_factor or 1) > 1 else _HUM_V)
            if pickup or hum or volts[index] <= _OPEN_PHASE_SHARE * max(volts[each] for each in members):
                dead.add(index)
    return frozenset(dead)


def carrying_mains(levels: Mapping[Channel, tuple[float, float]]) -> list[Channel]:
    """Of channels with their RMS and their fundamental's, those whose percentages mean something."""
    largest: dict[tuple[str, str], float] = {}
    for each, (rms, _) in levels.items():
        largest[each.quantity, each.unit] = max(largest.get((each.quantity, each.unit), 0.0), rms)
    return [
        each
        for each, (rms, fundamental) in levels.items()
        if each.phase != "N"
        and rms >= _PICKUP_SHARE * largest[each.quantity, each.unit]
        and fundamental
        >= rms * (_MIN_VOLTAGE_FUNDAMENTAL if each.quantity == "voltage" else _MIN_OTHER_FUNDAMENTAL)
    ]


def is_dead_throughout(flag_counts: Mapping[str, int], windows: int) -> bool:
    """Whether no window had a fundamental, from the count of windows that bear each word of `quality`."""
    return flag_counts.get("no_fundamental", 0) == windows
