"""Each channel's role, and the circuits that power, unbalance and events are measured on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from harmonix.analyses.base import Warn
from harmonix.analyses.meter.ambiguous import computed_channels, unnamed_sets, with_tested_phases
from harmonix.analyses.meter.prescan import Prescan
from harmonix.analyses.meter.settings import MeterSettings, parse_circuit
from harmonix.analyses.meter.unlabelled import with_quantities
from harmonix.channels.activity import dead_voltages
from harmonix.channels.matching import find_channel
from harmonix.channels.phase_sets import LINES, PHASES, PhaseSet, phase_sets, voltage_for
from harmonix.channels.units import first_of_pair
from harmonix.errors import ErrorCode, InputError
from harmonix.recording import Channel, Recording
from harmonix.settings import NAME_OF

# A lone voltage below this share of the phases beside it is a residual one, whose changes are no events.
# The project's own choice; tests/analyses/meter/test_events.py holds it from both sides.
_RESIDUAL_SHARE = 0.3


@dataclass(frozen=True)
class Circuit:
    """Either side may be empty."""

    voltages: PhaseSet
    currents: PhaseSet
    stated: bool = False
    """The user named it, so its channels are taken as given."""


@dataclass(frozen=True)
class Layout:
    """What is connected where."""

    channels: tuple[Channel, ...]
    """The recording's, with the quantities and phases that the settings give them."""
    circuits: tuple[Circuit, ...]
    dead: frozenset[int]
    """The voltages that never carry a supply."""
    computed: frozenset[int] = frozenset()
    """Magnitudes, angles and the like, which are no waves. Their quantity is `other`."""
    unnamed_sets: tuple[PhaseSet, ...] = ()
    """Voltages that only their angles show to be three phases. They share events, and nothing else."""

    def names(self, indices: Iterable[int]) -> str:
        return ", ".join(self.channels[index].name for index in indices)

    def phases(self, indices: Iterable[int]) -> tuple[str | None, ...]:
        return tuple(self.channels[index].phase for index in indices)

    def supplies(self) -> list[PhaseSet]:
        """The live channels of each voltage, once."""
        live = (tuple(index for index in each.voltages if index not in self.dead) for each in self.circuits)
        homes: dict[PhaseSet, PhaseSet] = {
            (index,): members for members in self.unnamed_sets for index in members
        }
        return [each for each in dict.fromkeys(homes.get(each, each) for each in live) if each]


def lay_out(
    recording: Recording, settings: MeterSettings, prescan: Prescan, warn: Warn, bus_volts: float | None
) -> Layout:
    stated = [_stated_circuit(recording, text) for text in settings.circuit]
    computed = computed_channels(recording.channels, prescan)
    computed -= {index for each in stated for index in each.voltages + each.currents}
    channels = [
        replace(each, quantity="other", phase=None) if index in computed else each
        for index, each in enumerate(recording.channels)
    ]
    channels = with_quantities(channels, settings, prescan, bus_volts, warn)
    _warn_of_unit_pairs(channels, warn)
    stated = stated or _circuit_in_file_order(channels, settings.wiring, warn)
    for circuit in stated:
        _assign_roles(channels, circuit, settings.wiring)
    taken = {index for each in stated for index in each.voltages + each.currents}
    free = [index for index in range(len(channels)) if index not in taken]
    channels = with_tested_phases(channels, free, prescan, warn)
    voltages, currents = (
        phase_sets(channels, [index for index in free if channels[index].quantity == quantity])
        for quantity in ("voltage", "current")
    )
    sets = [*voltages, *(each.voltages for each in stated)]
    levels = {index: (prescan.level(index), prescan.healthy_share(index)) for each in sets for index in each}
    dead = dead_voltages(channels, sets, levels)
    live = [each for each in voltages if not dead.issuperset(each)]
    circuits = stated + _pair(channels, live, currents, prescan, guess=not stated)
    lone = sorted({each.voltages[0] for each in circuits if len(each.voltages) == 1 and not each.stated})
    unnamed = tuple(unnamed_sets(channels, lone, prescan, warn))
    return Layout(tuple(channels), tuple(circuits), dead, computed, unnamed)


def _warn_of_unit_pairs(channels: Sequence[Channel], warn: Warn) -> None:
    for unit in dict.fromkeys(each.unit for each in channels):
        if first := first_of_pair(unit):
            warn(
                f"{unit} names two units, and the values are taken to be in {first}; if they are not, power "
                f"is out by a factor of 1000 until you give {NAME_OF.scale}"
            )


def _stated_circuit(recording: Recording, text: str) -> Circuit:
    voltages, currents = (
        tuple(find_channel(recording, name, "circuit") for name in side) for side in parse_circuit(text)
    )
    if len({*voltages, *currents}) < len(voltages + currents):
        raise InputError(
            f"{recording.source or 'the recording'}: {NAME_OF.circuit} {text!r} names a channel twice; "
            "give each once",
            code=ErrorCode.AMBIGUOUS,
        )
    return Circuit(voltages, currents, stated=True)


def _circuit_in_file_order(channels: Sequence[Channel], wiring: str | None, warn: Warn) -> list[Circuit]:
    """With a stated wiring and no phase on any channel, the order of the channels is all that there is."""
    voltages, currents = (
        tuple(index for index, each in enumerate(channels) if each.quantity == quantity)
        for quantity in ("voltage", "current")
    )
    counts = {"3p4w": {0, 3}, "3p3w": {0, 2, 3}}.get(wiring or "", set())
    if any(each.phase for each in channels) or not {len(voltages), len(currents)} <= counts:
        return []
    if voltages or currents:
        warn(
            f"no channel names its phase, so the file's order is taken as phase order; {NAME_OF.circuit} "
            "overrules it"
        )
    return [Circuit(voltages, currents, stated=True)]


def _assign_roles(channels: list[Channel], circuit: Circuit, wiring: str | None) -> None:
    """Give a stated circuit's channels their quantity, and their phase by their place."""
    known = [channels[index].phase for index in circuit.voltages]
    between_lines = any(each in LINES for each in known) or (wiring == "3p3w" and not any(known))
    # The two currents of a three-wire circuit are those of the two-wattmeter connection.
    two_currents = wiring == "3p3w" and len(circuit.currents) == 2
    for members, quantity, labels in (
        (circuit.voltages, "voltage", LINES if between_lines else PHASES),
        (circuit.currents, "current", ("A", "C") if two_currents else PHASES),
    ):
        own = [channels[index].phase for index in members]
        # Fewer than three need not be the first phases, so labels that are in order are kept.
        keep = len(members) < 3 and own == [each for each in PHASES + LINES if each in own]
        for index, label in zip(members, labels, strict=False):
            phase = channels[index].phase if keep else label if len(members) > 1 else None
            channels[index] = replace(channels[index], quantity=quantity, phase=phase)  # type: ignore[arg-type]


def _pair(
    channels: Sequence[Channel],
    voltages: list[PhaseSet],
    currents: list[PhaseSet],
    prescan: Prescan,
    *,
    guess: bool,
) -> list[Circuit]:
    def main(sets: list[PhaseSet]) -> list[PhaseSet]:
        """Beside phases, a channel with none is a spare input, and beside live sets so is an idle one."""
        sets = [each for each in sets if channels[each[0]].phase] or sets
        return [each for each in sets if any(map(prescan.has_fundamental, each))] or sets

    main_voltages, main_currents = main(voltages), main(currents)
    circuits = [
        Circuit((guess and voltage_for(channels, each, main_voltages, main_currents)) or (), each)
        for each in main_currents
    ]
    paired = {each.voltages for each in circuits}
    floor = _RESIDUAL_SHARE * min((max(map(prescan.level, each)) for each in main_voltages), default=0.0)

    def is_supply(index: int) -> bool:
        """A residual voltage is small while the phases are healthy, and for most of the time."""
        return prescan.usual_rms(index) > floor or prescan.healthy_rms(index, when=main_voltages[0]) > floor

    rest = [each for each in voltages if each in main_voltages or is_supply(each[0])]
    return circuits + [Circuit(each, ()) for each in rest if each not in paired]
