"""Settling by the signals what a name leaves open: computed channels, and marks that may be no phases."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from harmonix.analyses.base import Warn
from harmonix.analyses.meter.prescan import Prescan
from harmonix.channels.activity import may_be_dead
from harmonix.channels.naming import computed_word, is_numbered, side_and_phase
from harmonix.channels.phase_sets import LINES, PhaseSet, phase_sets
from harmonix.channels.rotation import are_in_line, degrees_apart
from harmonix.formatting import listed
from harmonix.recording import Channel
from harmonix.settings import NAME_OF

# Half way between the 60° of two line values about one phase and the 120° of two phases is no answer.
_ANGLE_TOLERANCE_DEG = 20.0


def computed_channels(channels: Sequence[Channel], prescan: Prescan) -> frozenset[int]:
    """Those named as a magnitude, an angle or the like, unless one so named holds a wave after all."""
    words = [computed_word(each) for each in channels]
    waves = {word for index, word in enumerate(words) if word and _is_mostly_wave(prescan, index)}
    return frozenset(index for index, word in enumerate(words) if word and word not in waves)


def _is_mostly_wave(prescan: Prescan, index: int) -> bool:
    """A magnitude or an angle may swing like a wave in a fault, but hardly with most of its largest value."""
    return prescan.level(index) > np.nan_to_num(prescan.rms[:, index]).max() / 2 and not prescan.biases[index]


def with_tested_phases(
    channels: Sequence[Channel], free: Sequence[int], prescan: Prescan, warn: Warn
) -> list[Channel]:
    """Correct or take away the phases of the `free` channels where the signals refute their names."""
    found = list(channels)
    voltages, currents = (
        phase_sets(channels, [index for index in free if channels[index].quantity == quantity])
        for quantity in ("voltage", "current")
    )
    for members in voltages + currents:
        for index, phase in zip(members, _side_or_lines(channels, members, prescan, warn), strict=True):
            found[index] = replace(found[index], phase=phase)
    numbered = [
        each
        for each in voltages + currents
        if len(each) == 3 and all(is_numbered(channels[i].name) for i in each)
    ]
    inputs = [each for each in numbered if each in voltages and are_in_line(prescan.healthy_phasors(each))]
    quiet = set(may_be_dead(channels, [prescan.level(index) for index in range(len(channels))]))
    # Idle inputs all pick up the same hum.
    inputs = [each for each in inputs if not quiet.issuperset(each)]
    for members in inputs:
        warn(
            f"{listed(channels[index].name for index in members)} are in phase with each other, so their "
            f"numbers are taken for inputs and not for phases; {NAME_OF.circuit} overrules it"
        )
    for members in inputs + [each for each in numbered if inputs and each in currents]:
        for index in members:
            found[index] = replace(found[index], phase=None)
    return found


def unnamed_sets(
    channels: Sequence[Channel], lone: Sequence[int], prescan: Prescan, warn: Warn
) -> Iterator[PhaseSet]:
    """Each three of the `lone` voltages that follow one another, are equal, and lie 120° apart."""
    left = list(lone)
    while len(members := left[:3]) == 3:
        phasors = prescan.healthy_phasors(members)
        apart_deg = np.array([degrees_apart(phasors[:, pair]) for pair in ([0, 1], [1, 2], [2, 0])])
        if not (np.abs(apart_deg - 120) < _ANGLE_TOLERANCE_DEG).all():
            del left[0]
            continue
        warn(
            f"{listed(channels[index].name for index in members)} are equal and 120° apart, so they share "
            f"their events as the phases of one voltage; give {NAME_OF.circuit} for their unbalance"
        )
        yield tuple(members)
        del left[:3]


def _side_or_lines(
    channels: Sequence[Channel], members: PhaseSet, prescan: Prescan, warn: Warn
) -> list[str | None]:
    """Iba and Ibc may be taken between lines, 60° apart, or be phases A and C of a side B, 120° apart."""
    phases = [channels[index].phase for index in members]
    marks = [mark for index in members if (mark := side_and_phase(channels[index].name))]
    if len(members) != 2 or len(marks) != 2 or phases[0] not in LINES or marks[0][0] != marks[1][0]:
        return phases
    if not all(map(prescan.has_fundamental, members)):
        return phases
    apart_deg = degrees_apart(prescan.healthy_phasors(members))
    names = listed(channels[index].name for index in members)
    if abs(apart_deg - 60) < _ANGLE_TOLERANCE_DEG:
        return phases
    if abs(apart_deg - 120) < _ANGLE_TOLERANCE_DEG:
        warn(
            f"{names} are 120° apart, so they are taken for phases {marks[0][1]} and {marks[1][1]} of one "
            f"side, and not for values between lines; {NAME_OF.circuit} overrules it"
        )
        return [phase for _, phase in marks]
    warn(
        f"neither the names nor the angles of {names} tell whether they are phases or lie between lines; "
        f"give {NAME_OF.circuit} VOLTAGES:CURRENTS for their power"
    )
    return [None, None]
