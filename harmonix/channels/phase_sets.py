"""Which channels are the phases of one voltage or one current, and which voltage a current belongs to."""

from __future__ import annotations

import re
from collections.abc import Sequence

from harmonix.channels.naming import computed_word
from harmonix.recording import Channel

PHASES = ("A", "B", "C")
LINES = ("AB", "BC", "CA")
# A column's number, as in `6-Ia`.
_ORDINAL = re.compile(r"^\d+[-.:] ?(?=\D)")

PhaseSet = tuple[int, ...]
"""Channels' indices, in phase order."""


def phase_sets(channels: Sequence[Channel], among: Sequence[int]) -> list[PhaseSet]:
    """Group channels of one quantity. One with no phase stands alone, and neutrals are left out."""
    sets: list[PhaseSet] = [(index,) for index in among if channels[index].phase is None]
    for labels in (PHASES, LINES):
        named: list[list[int]] = []
        for index in (each for each in among if channels[each].phase in labels):
            # The latest first: sets usually follow one another in a file.
            home = next((each for each in reversed(named) if _belongs(channels, index, each)), None)
            named.append([index]) if home is None else home.append(index)
        groups = [each for each in named if len(each) > 1]
        groups += _by_circuit(channels, [each[0] for each in named if len(each) == 1])
        sets += [tuple(sorted(each, key=lambda index: channels[index].phase or "")) for each in groups]
    return sorted(sets, key=min)


def like_sets(channels: Sequence[Channel]) -> list[PhaseSet]:
    """Every channel, in sets of one quantity and unit: the phase sets, and what has no phase by threes."""
    kinds: dict[tuple[str, str, str | None], list[int]] = {}
    for index, each in enumerate(channels):
        role = "phase" if each.phase in PHASES + LINES else each.phase
        kinds.setdefault((each.quantity, each.unit, role), []).append(index)
    sets: list[PhaseSet] = []
    for (_, _, role), members in kinds.items():
        threes = (tuple(members[first : first + 3]) for first in range(0, len(members), 3))
        sets += phase_sets(channels, members) if role == "phase" else threes
    return sorted(sets, key=min)


def _belongs(channels: Sequence[Channel], index: int, members: list[int]) -> bool:
    """Whether a channel's name differs from every member's in just its phase."""
    new = channels[index]
    for member in (channels[each] for each in members):
        one, other = (_ORDINAL.sub("", each.name) for each in (member, new))
        if member.phase == new.phase or len(one) != len(other):
            return False
        places = [at for at, pair in enumerate(zip(one, other, strict=True)) if len(set(pair)) > 1]
        kinds = {other[at].isdigit() for at in places}
        if len(places) > len(new.phase or "") or len(kinds) > 1:
            return False
    return True


def _by_circuit(channels: Sequence[Channel], loose: list[int]) -> list[list[int]]:
    """Join what the names left apart, where the file's circuits hold each phase only once."""
    circuits: dict[tuple[str | None, str | None], list[int]] = {}
    for index in loose:
        # A magnitude or an angle never makes up a set with waves.
        circuits.setdefault((channels[index].circuit, computed_word(channels[index])), []).append(index)
    groups = []
    for members in circuits.values():
        distinct = len({channels[index].phase for index in members}) == len(members)
        groups += [members] if distinct else [[index] for index in members]
    return groups


def voltage_for(
    channels: Sequence[Channel], current: PhaseSet, voltages: list[PhaseSet], currents: list[PhaseSet]
) -> PhaseSet | None:
    """The one voltage that the file's circuits, the names or the lack of any other tie to a current."""
    circuit, tags = channels[current[0]].circuit, _tags(channels, current)
    # Some recorders write the same circuit on every channel.
    telling = circuit and len({each.circuit for each in channels}) > 1
    same_circuit = [each for each in voltages if telling and channels[each[0]].circuit == circuit]
    same_tags = [each for each in same_circuit or voltages if _tags(channels, each) == tags]
    for found in (same_circuit, same_tags):
        if len(found) == 1:
            return found[0]
    if len(voltages) == 1:
        shared = tags & _tags(channels, voltages[0])
        if currents == [current] or any(not tag.isdigit() for tag in shared):
            return voltages[0]
    # A circuit's voltages may be recorded both to earth and between the lines.
    to_earth = [each for each in same_tags if channels[each[0]].phase in PHASES]
    return to_earth[0] if len(to_earth) == 1 else None


def _tags(channels: Sequence[Channel], members: PhaseSet) -> frozenset[str]:
    """What a set's names share apart from quantity and phase: `gc1` of `VA_GC1`, and `2` of `Ia2`."""
    shared = frozenset.intersection(*(_words(_ORDINAL.sub("", channels[index].name)) for index in members))
    return frozenset(each for each in shared if not re.fullmatch(r"[uvi]|volt\w*|curr\w*|amps?|phase", each))


def _words(name: str) -> frozenset[str]:
    spaced = re.sub(r"(?<![a-z0-9])([uvi])l?[abc]{0,2}n?(\d*)(?![a-z0-9])", r"\1 \2", name.lower())
    return frozenset(re.findall(r"[^\W_]+", spaced))
