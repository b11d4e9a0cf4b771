"""Telling by its level what a channel is, where neither its name nor a unit does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from harmonix.analyses.base import Warn
from harmonix.analyses.meter.prescan import Prescan
from harmonix.analyses.meter.settings import MeterSettings
from harmonix.recording import Channel
from harmonix.settings import NAME_OF

# The usual low-voltage supplies. The margins are the project's own choices, listed in docs/meter.md.
_SUPPLY_VOLTS = (110.0, 120.0, 127.0, 230.0, 277.0, 400.0, 480.0)
_NEAR_STATED, _NEAR_SUPPLY = 0.2, 0.1
# A THD of 25 %, which loads reach and supplies do not.
_MIN_SUPPLY_SHARE = 0.94
# Of the demand current.
_MIN_LOAD, _MAX_LOAD = 0.05, 1.5


def with_quantities(
    channels: Sequence[Channel],
    settings: MeterSettings,
    prescan: Prescan,
    bus_volts: float | None,
    warn: Warn,
) -> list[Channel]:
    """A quantity is sought only if no channel has it, and a level that fits both is left alone."""
    known = {each.quantity for each in channels}
    found = list(channels)
    for index, channel in enumerate(channels):
        if channel.quantity != "other":
            continue
        level, nominal = prescan.level(index), settings.nominal_voltage
        if nominal and "voltage" not in known and abs(level / nominal - 1) < _NEAR_STATED:
            found[index] = replace(channel, quantity="voltage")
            warn(f"{channel.name} is near {NAME_OF.nominal_voltage}, and is taken as a voltage")
        elif not channel.unit and not settings.circuit:
            supply = not nominal and "voltage" not in known and _is_supply(prescan, index, bus_volts)
            load = "current" not in known and _is_load(prescan, index, settings.demand_current)
            if supply != load:
                found[index] = replace(channel, quantity="voltage" if supply else "current")
                guess = "supply volts" if supply else "load amperes"
                warn(
                    f"{channel.name} has no unit; its level is taken as {guess}; {NAME_OF.circuit} "
                    "overrules it"
                )
    return found


def _is_supply(prescan: Prescan, index: int, bus_volts: float | None) -> bool:
    if prescan.healthy_share(index) <= _MIN_SUPPLY_SHARE:
        return False
    rated, near = (
        ((bus_volts, bus_volts / 3**0.5), _NEAR_STATED) if bus_volts else (_SUPPLY_VOLTS, _NEAR_SUPPLY)
    )
    level = prescan.healthy_rms(index)
    return any(abs(level / volts - 1) <= near for volts in rated)


def _is_load(prescan: Prescan, index: int, demand_amperes: float | None) -> bool:
    if not demand_amperes or not prescan.has_fundamental(index):
        return False
    levels = (prescan.usual_rms(index), prescan.healthy_rms(index))
    return any(_MIN_LOAD <= level / demand_amperes <= _MAX_LOAD for level in levels)
