"""The level that each voltage's dips and swells are measured against."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from harmonix.analyses.base import Warn
from harmonix.analyses.meter.circuits import Layout
from harmonix.analyses.meter.prescan import OPENING_S, Prescan
from harmonix.arrays import Floats
from harmonix.channels.phase_sets import PhaseSet
from harmonix.channels.units import primary_scale, unit_factor
from harmonix.settings import NAME_OF

# These limits are the project's own choices, with their cases in tests/analyses/meter/test_events.py.
# Longer than a fault recorder's record, whose first cycles are the state before the fault.
_LONG_RECORD_S = 15.0
# A voltage that comes this near the nominal one, at any time, is the one meant.
_NEAR_NOMINAL = 0.2
# Of the nominal voltage: a lone supply within these may be a record of nothing but a dip or a swell.
_MIN_EVENT_LEVEL, _MAX_EVENT_LEVEL = 0.2, 1.5
# Of a voltage's highest level: below it, an excerpt lies in an interruption.
_LIVE_SHARE = 0.15
# A record whose first cycles are below this share of the later ones starts in a dip.
_OPENING_DIP = 0.95
# A long record that falls below this share of its first cycles has lost its supply since.
_COLLAPSE = 0.5


@dataclass(frozen=True)
class Supply:
    """The live channels of one voltage, and their reference levels in their own units."""

    members: PhaseSet
    levels: Floats
    sliding: bool


def supplies(layout: Layout, nominal_volts: float | None, prescan: Prescan, warn: Warn) -> list[Supply]:
    found = []
    for members in layout.supplies():
        levels = None if nominal_volts is None else _declared(layout, members, nominal_volts, prescan, warn)
        found.append(
            Supply(members, _opening(members, prescan) if levels is None else levels, levels is None)
        )
    return found


def _declared(layout: Layout, members: PhaseSet, volts: float, prescan: Prescan, warn: Warn) -> Floats | None:
    channels = [layout.channels[index] for index in members]
    own = np.array([volts / unit_factor(each.unit) for each in channels])
    primary = np.array([volts / primary_scale(each.unit, each.primary_factor) for each in channels])
    rms = np.nan_to_num(prescan.rms[:, list(members)])
    for levels in (own, primary):
        if (np.abs(rms / levels - 1) < _NEAR_NOMINAL).any():
            return levels
    measured = f"{layout.names(members)}, at up to {(rms / own).max() * volts:.4g} V"
    if len(layout.supplies()) == 1 and _MIN_EVENT_LEVEL < (rms / own).max() < _MAX_EVENT_LEVEL:
        warn(
            f"{NAME_OF.nominal_voltage} {volts:g} is far from {measured}: if it is right, all of this is "
            "one event"
        )
        return own
    warn(
        f"{NAME_OF.nominal_voltage} {volts:g} is far from {measured}: a sliding reference is used there "
        "instead"
    )
    return None


def _opening(members: PhaseSet, prescan: Prescan) -> Floats:
    """Where a sliding reference starts: at the first cycles' level, unless those are themselves an event."""
    early = prescan.times_s <= prescan.times_s[0] + OPENING_S
    firsts, usual = np.empty(len(members)), np.empty(len(members))
    for place, index in enumerate(members):
        rms = prescan.rms[:, index]
        live = prescan.clean(index) & (rms > _LIVE_SHARE * prescan.level(index))
        if not live.any():
            firsts[place] = usual[place] = prescan.level(index)
            continue
        usual[place] = np.median(rms[live & early if (live & early).any() else live])
        firsts[place] = rms[0] if live[0] else 0.0
    start, later = firsts.min(), usual.min()
    if start < _OPENING_DIP * later or (prescan.duration_s > _LONG_RECORD_S and later > _COLLAPSE * start):
        return usual
    return firsts
