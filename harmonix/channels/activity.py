"""Whether a channel is dead. It is alive if at any time it holds a wave of its own, whatever its offset.

A wave is not its own if it is hum, or small enough to be picked up from the channels beside it. The question
is asked of a pre-scan, of stored levels, or of windows' flags.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from harmonix.arrays import Bools, Floats
from harmonix.channels.phase_sets import PhaseSet
from harmonix.channels.units import unit_factor
from harmonix.recording import Channel
from harmonix.standards.harmonics import ratio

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

# Of an offset: a fundamental above the first rides on it, and so does one above the second that has the third
# as its share of the alternating power. Anything less is a ripple on a battery or on a computed level.
_SURE_SWING, _MIN_SWING, _SINE_SHARE = 0.1, 0.01, 0.95
# A channel that rises to so many times its own noise has come alive.
_RISE = 10.0


def is_wave(fundamental: Floats, offset: Floats, share: Floats) -> Bools:
    """Whether a fundamental, by its RMS and its share of the alternating power, is more than a ripple."""
    return np.asarray(fundamental > np.where(share > _SINE_SHARE, _MIN_SWING, _SURE_SWING) * np.abs(offset))


def rms_of_wave(rms: Floats, offset: Floats, fundamental: Floats) -> Floats:
    """The RMS without the offset where a wave rides on that, and with it where there is only a ripple."""
    power = np.maximum(rms**2 - offset**2, 0.0)
    return np.where(is_wave(fundamental, offset, ratio(fundamental**2, power)), np.sqrt(power), rms)


def stands_out(level: Floats | float, noise: Floats | float) -> Bools:
    return np.asarray(level > _RISE * noise)


def alive_for_a_while(kinds: Sequence[tuple[str, str]], lowest: Floats, highest: Floats) -> Bools:
    """Which voltages and currents rise far above their own noise, and above any pickup.

    Each has a kind, of quantity and unit, and its lowest and highest alternating RMS. A fault's few cycles
    show so, though they are too few for a fundamental to stand out in a window.
    """
    largest = np.array([highest[[each == kind for each in kinds]].max() for kind in kinds])
    electrical = np.array([quantity != "other" for quantity, _ in kinds])
    return np.asarray(electrical & stands_out(highest, lowest) & (highest >= _PICKUP_SHARE * largest))


def may_be_dead(channels: Sequence[Channel], levels: Sequence[float]) -> list[int]:
    """The voltages, neutrals apart, that `dead_voltages` could call dead at these RMS levels."""
    volts = {
        index: level * unit_factor(each.unit)
        for index, (each, level) in enumerate(zip(channels, levels, strict=True))
        if each.quantity == "voltage" and each.phase != "N"
    }
    floor = max(_SECONDARY_HUM_V, _OPEN_PHASE_SHARE * max(volts.values(), default=0.0))
    return [index for index, level in volts.items() if level <= floor]


def dead_voltages(
    channels: Sequence[Channel], sets: Sequence[PhaseSet], levels: Mapping[int, tuple[float, float]]
) -> frozenset[int]:
    """The members of `sets` that hold noise, or only what they pick up from their neighbours.

    `levels` gives each one's highest RMS as a supply,
    and its fundamental's share of the power while it is healthy.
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
