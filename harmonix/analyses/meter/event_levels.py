"""The level that each voltage's dips and swells are measured against."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.base import Warn
from harmonix.analyses.meter.circuits import Layout
from harmonix.analyses.meter.pieces import HORIZON_S
from harmonix.analyses.meter.prescan import Prescan
from harmonix.analyses.meter.settings import MeterSettings
from harmonix.arrays import Bools, Complexes, Floats
from harmonix.channels.phase_sets import LINES, PHASES, PhaseSet
from harmonix.channels.units import is_volts, primary_scale, unit_factor
from harmonix.recording import Channel
from harmonix.settings import NAME_OF
from harmonix.standards.three_phase import sequence_rms, zero_sequence_rms

# IEC 61000-4-30 leaves the thresholds to the user; these are the customary ones.
DIP_PCT, SWELL_PCT = 90.0, 110.0
# The rest are the project's own choices, with their cases in tests/analyses/meter/test_events.py.
# The time constant of the sliding reference, and so the time whose level it starts from.
_OPENING_S = 60.0
# Longer than a fault recorder's record, whose first cycles are the state before the fault.
_LONG_RECORD_S = 15.0
# A voltage that comes this near the nominal one, at any time, is the one meant.
_NEAR_NOMINAL = 0.2
# Of the nominal voltage: a lone supply within these may be a record of nothing but a dip or a swell.
_MIN_EVENT_LEVEL, _MAX_EVENT_LEVEL = 0.2, 1.5
# Of a voltage's highest level: below it, an excerpt lies in an interruption.
_LIVE_SHARE = 0.15
# First cycles below this share of the later ones hold a part of a dip.
_OPENING_DIP = 0.95
# No swell lifts every phase by this factor, so the lower level is the event.
_MAX_BALANCED_SWELL = 1.3
# An opening level that fills no more than this share of a long record is taken for a swell.
_BRIEF_SHARE = 0.1
# Low-voltage supplies and transformers' secondaries, to earth and between lines, on each grid.
_USUAL_VOLTS = {
    50: (57.7, 63.5, 100, 110, 127, 220, 230, 240, 380, 400, 415, 690),
    60: (57.7, 63.5, 66.4, 69.3, 100, 110, 115, 120, 127, 200, 208, 220, 230, 240, 277, 347, 380, 440, 480),
}
# A level within the first of such a voltage is that voltage, and one beyond the second is none.
_AT_USUAL, _OFF_USUAL = 0.03, 0.05
# Of the nominal frequency. No grid steps so far, and two noisy cycles tell a frequency to a third of this.
_RINGING_STEP = 0.012
# Of the positive sequence: the zero sequence is 1 in a full earth fault, and 0.5 with a phase lost.
_EARTH_FAULT_SHIFT = 0.6


@dataclass(frozen=True, kw_only=True)
class Supply:
    """The live channels of one voltage, and their reference levels in their own units."""

    members: PhaseSet
    levels: tuple[float, ...]
    sliding: bool
    reached: tuple[int, ...]
    """The channels that its events flag."""


def supplies(layout: Layout, settings: MeterSettings, prescan: Prescan, warn: Warn) -> list[Supply]:
    found = []
    for members in layout.supplies():
        levels = _declared(layout, members, settings, prescan, warn)
        sliding = levels is None
        if levels is None:
            highest = np.array([prescan.level(index) for index in members])
            usual = usual_levels(layout.channels[members[0]], prescan.nominal_hz)
            levels = healthy_levels(
                prescan.times_s, _without_ringing(prescan, members, highest), highest, usual
            )
            _warn_of_standing_fault(layout, members, prescan, warn)
        reached = _channels_reached(layout, members)
        found.append(Supply(members=members, levels=tuple(levels.tolist()), sliding=sliding, reached=reached))
    return found


def _without_ringing(prescan: Prescan, members: PhaseSet, highest: Floats) -> Floats:
    """The excerpts' RMS, with NaN where both level and frequency have left those of the first live one.

    An opened line may ring for longer than it was healthy, and at a higher level.
    """
    rms = prescan.rms[:, list(members)]
    live = np.flatnonzero((np.nan_to_num(rms) > _LIVE_SHARE * highest).all(axis=1))
    moved = [row for row in live[1:] if not _is_like(rms[row], rms[live[0]])]
    if moved:
        first, *offsets = (abs(prescan.frequency_offset(row, members)) for row in (live[0], *moved))
        rms[np.array(moved)[np.array(offsets) > first + _RINGING_STEP]] = np.nan
    return rms


def _is_like(rms: Floats, levels: Floats) -> Bools:
    percent = 100 * rms / levels
    return np.asarray(((percent >= DIP_PCT) & (percent <= SWELL_PCT)).all(axis=-1))


def usual_levels(channel: Channel, nominal_hz: float) -> Floats:
    """The usual voltages in a channel's own unit; none if that is not known."""
    volts = _USUAL_VOLTS.get(round(nominal_hz), ()) if is_volts(channel.unit) else ()
    return np.array([each / unit_factor(channel.unit) for each in volts])


def healthy_levels(times_s: Floats, rms: Floats, highest: Floats, usual: Floats) -> Floats:
    """Where a sliding reference starts, from RMS values of (times, members) and each one's highest level.

    It is the level of the first cycles, unless what follows shows that those are themselves an event.
    """
    alive = np.nan_to_num(rms) > _LIVE_SHARE * highest
    rows = np.flatnonzero(alive.all(axis=1))
    if not len(rows):
        if len(highest) == 1:
            return highest
        return np.concatenate(
            [healthy_levels(times_s, rms[:, [k]], highest[[k]], usual) for k in range(len(highest))]
        )
    is_long = times_s[-1] - times_s[0] > _LONG_RECORD_S
    weights = np.gradient(times_s) if len(times_s) > 1 else np.ones(1)
    rows = rows[: np.searchsorted(times_s[rows], times_s[rows[0]] + HORIZON_S) + 1]
    times_s, rms = times_s[rows], rms[rows]
    healthy = _healthy_rows(rms, weights[rows], usual, is_long=is_long)
    times_s, rms = times_s[healthy], rms[healthy]
    median = np.median(rms[times_s <= times_s[0] + _OPENING_S], axis=0)
    return np.asarray(median if is_long or rms[0].min() < _OPENING_DIP * median.min() else rms[0])


def _healthy_rows(rms: Floats, weights: Floats, usual: Floats, *, is_long: bool) -> Bools:
    def off_usual(level: Floats) -> float:
        return float(np.abs(np.median(level) / usual - 1).min(initial=np.inf))

    def like_usual(rows: Bools) -> Bools:
        return _is_like(rms, rms[rows][np.argsort(lowest[rows])[rows.sum() // 2]])

    # An earth fault lifts the sound phases, so only the lowest phase tells a dip from a swell.
    lowest, opening = rms.min(axis=1), _is_like(rms, rms[0])
    returns = np.count_nonzero(np.diff(opening, prepend=False)) > 2
    opening_s = weights[opening].sum()
    if (higher := 100 * lowest[0] < DIP_PCT * lowest).any():
        later = like_usual(higher)
        spreads = [np.ptp(each) / each.max() for each in (rms[0], np.median(rms[later], axis=0))]
        is_lopsided = spreads[0] - spreads[1] > 1 - DIP_PCT / 100
        is_deep = np.median(lowest[later]) > _MAX_BALANCED_SWELL * lowest[0]
        # By their shape, a dip that ends and a swell that stays are the same.
        is_swell = off_usual(rms[0]) < _AT_USUAL and off_usual(rms[later]) > _OFF_USUAL
        is_swell &= bool(np.median(lowest[later]) < _MAX_EVENT_LEVEL * lowest[0])
        if is_lopsided or (not (returns or is_swell) and (is_deep or weights[later].sum() > opening_s)):
            return later
    if not returns and (~opening).any():
        later = like_usual(~opening)
        levels = np.median(rms[later], axis=0)
        rise = rms[0] / levels
        is_brief = is_long and opening_s < _BRIEF_SHARE * weights[later].sum()
        is_balanced = np.ptp(levels) / levels.max() <= np.ptp(rms[0]) / rms[0].max() + 1 - _OPENING_DIP
        if is_brief and is_balanced and rise.max() > 1 and rise.min() < _MAX_BALANCED_SWELL:
            return later
    return opening


def _declared(
    layout: Layout, members: PhaseSet, settings: MeterSettings, prescan: Prescan, warn: Warn
) -> Floats | None:
    channels = [layout.channels[index] for index in members]
    own = np.array([1 / unit_factor(each.unit) for each in channels])
    primary = np.array([1 / primary_scale(each.unit, each.primary_factor) for each in channels])
    if volts := settings.nominal_voltage:
        setting, candidates = NAME_OF.nominal_voltage, [volts * own, volts * primary]
    elif volts := settings.bus_voltage:
        setting, candidates = NAME_OF.bus_voltage, [volts * primary]
        if channels[0].phase not in LINES:
            candidates = [volts / math.sqrt(3) * primary, *candidates]
    else:
        return None
    rms = np.nan_to_num(prescan.rms[:, list(members)])
    # An earth fault on an isolated network moves every phase, and leaves the positive sequence as it was.
    positive = _positive_rms(_in_earth_fault(layout, members, prescan))
    for levels in candidates:
        if (np.abs(np.r_[(rms / levels).ravel(), positive / levels[0]] - 1) < _NEAR_NOMINAL).any():
            return np.asarray(levels)
    far = f"{setting} {volts:g} is far from {layout.names(members)}, at up to {(rms / own).max():.4g} V"
    is_event_level = _MIN_EVENT_LEVEL < (rms / candidates[0]).max() < _MAX_EVENT_LEVEL
    if settings.nominal_voltage and len(layout.supplies()) == 1 and is_event_level:
        warn(f"{far}: if it is right, all of this is one event")
        return np.asarray(candidates[0])
    warn(f"{far}: a sliding reference is used there instead")
    return None


def _in_earth_fault(layout: Layout, members: PhaseSet, prescan: Prescan) -> Complexes:
    """Phasors of (excerpts, 3), dead phases included, where a voltage's star point is far from earth."""
    whole = next(each.voltages for each in layout.circuits if members[0] in each.voltages)
    if layout.phases(whole) != PHASES:
        return np.empty((0, 3), complex)
    phasors = np.nan_to_num(prescan.phasors[:, list(whole)])
    positive, sizes = _positive_rms(phasors), np.abs(phasors)
    # One phase sinks, and the others rise by up to the root of three.
    lopsided = (sizes.min(axis=1) < _EARTH_FAULT_SHIFT * positive) & (sizes.max(axis=1) < 2 * positive)
    return np.asarray(phasors[lopsided & (zero_sequence_rms(phasors) > _EARTH_FAULT_SHIFT * positive)])


def _positive_rms(phasors: Complexes) -> Floats:
    """Whichever way they turn."""
    return np.asarray(np.maximum(*sequence_rms(phasors)))


def _warn_of_standing_fault(layout: Layout, members: PhaseSet, prescan: Prescan, warn: Warn) -> None:
    if len(_in_earth_fault(layout, members, prescan)) == len(prescan.times_s):
        warn(
            f"the star point of {layout.names(members)} is far from earth throughout, as in an earth fault "
            f"on an isolated network. A sliding reference cannot see that event; give "
            f"{NAME_OF.nominal_voltage}"
        )


def _channels_reached(layout: Layout, members: PhaseSet) -> tuple[int, ...]:
    """An event flags its own circuits, and every channel that is not known to be on another voltage."""
    own: set[int] = set()
    others: set[int] = set()
    for circuit in layout.circuits:
        if set(members) & set(circuit.voltages):
            own.update(circuit.voltages + circuit.currents)
        elif not layout.dead.issuperset(circuit.voltages):
            others.update(circuit.voltages + circuit.currents)
    return tuple(index for index in range(len(layout.channels)) if index in own or index not in others)
