"""Power and unbalance of each phase pair and three-phase set, by IEEE 1459 and IEC 61000-4-30."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harmonix.analyses.base import Warn
from harmonix.analyses.meter.circuits import Circuit, Layout
from harmonix.analyses.meter.prescan import Prescan
from harmonix.analyses.meter.wiring_notes import clamp_note, reversal_remedy
from harmonix.arrays import Complexes, Floats
from harmonix.channels import rotation
from harmonix.channels.activity import stands_out
from harmonix.channels.clamps import find_reversed
from harmonix.channels.phase_sets import LINES, PHASES, PhaseSet
from harmonix.channels.units import unit_factor
from harmonix.settings import NAME_OF
from harmonix.standards import three_phase
from harmonix.standards.harmonics import ratio

# What a window adds to an interval. All but the count are means; the sequences, positive first, are squared.
COUNT, ACTIVE, ACTIVE_1, REACTIVE_1, VOLTS_SQUARED, AMPERES_SQUARED = range(6)
VOLTAGE_SEQUENCES, CURRENT_SEQUENCES = slice(6, 8), slice(8, 10)
ZERO_SEQUENCE = 10
_TERMS = 11

# Two currents this near to 120° apart are those of a three-phase load. The project's own choice.
_THREE_WIRE_TOLERANCE_DEG = 20.0

_STAR_FROM_LINES = np.array([[1, 0, -1], [-1, 1, 0], [0, -1, 1]]) / 3


@dataclass(frozen=True, kw_only=True)
class PowerPoint:
    """One series of rows in `power`. Each map turns its channels into volts or amperes of each phase."""

    voltages: PhaseSet
    currents: PhaseSet
    phase: str | None
    wiring: str | None = None
    """None where it cannot be told, and there is no power."""
    voltage_map: Floats | None = None
    current_map: Floats | None = None
    reversed_rotation: bool = False

    @property
    def channels(self) -> PhaseSet:
        return self.voltages + self.currents

    @cached_property
    def _has_zero_sequence(self) -> bool:
        """On three wires the map makes the phases sum to zero, whatever their voltage to earth is."""
        mapping = self.voltage_map
        return mapping is not None and len(mapping) == 3 and not np.allclose(mapping.sum(axis=0), 0)

    def measure(self, products: Floats, phasors: Complexes) -> Floats:
        """Each window's terms, from the mean products and the fundamentals of `channels`."""
        terms = np.full((len(products), _TERMS), np.nan)
        split = len(self.voltages)
        fundamentals = []
        for mapping, part, column in (
            (self.voltage_map, phasors[:, :split], VOLTAGE_SEQUENCES),
            (self.current_map, phasors[:, split:], CURRENT_SEQUENCES),
        ):
            if mapping is not None:
                fundamentals.append((part[:, None, :] * mapping).sum(axis=2))
                if len(mapping) == 3:
                    in_rotation = fundamentals[-1][:, :: -1 if self.reversed_rotation else 1]
                    terms[:, column] = np.column_stack(three_phase.sequence_rms(in_rotation)) ** 2
        if self._has_zero_sequence:
            terms[:, ZERO_SEQUENCE] = three_phase.zero_sequence_rms(fundamentals[0]) ** 2
        if self.wiring is not None:
            self._add_power(terms, products, (fundamentals[0] * fundamentals[1].conj()).sum(axis=1))
        terms[:, COUNT] = 1
        terms[np.isnan(products).any(axis=(1, 2))] = 0
        return terms

    def _add_power(self, terms: Floats, products: Floats, fundamental: Complexes) -> None:
        assert self.voltage_map is not None
        assert self.current_map is not None
        phases, split = len(self.voltage_map), len(self.voltages)
        mapping = np.zeros((2 * phases, len(self.channels)))
        mapping[:phases, :split], mapping[phases:, split:] = self.voltage_map, self.current_map
        mapped = mapping @ products @ mapping.T
        volts, amperes = mapped[:, :phases, :phases], mapped[:, phases:, phases:]
        terms[:, ACTIVE] = np.trace(mapped[:, :phases, phases:], axis1=1, axis2=2)
        terms[:, ACTIVE_1], terms[:, REACTIVE_1] = fundamental.real, fundamental.imag
        if phases == 1:
            terms[:, VOLTS_SQUARED], terms[:, AMPERES_SQUARED] = volts[:, 0, 0], amperes[:, 0, 0]
            return
        four_wire = self.wiring == "3p4w"
        terms[:, VOLTS_SQUARED] = 3 * three_phase.effective_voltage_squared(volts, four_wire=four_wire)
        terms[:, AMPERES_SQUARED] = 3 * three_phase.effective_current_squared(amperes, four_wire=four_wire)


def power_columns(sums: Floats) -> dict[str, Floats]:
    """The figures of intervals, from the sums of their windows' terms."""
    means = np.moveaxis(ratio(sums, sums[..., COUNT, None]), -1, 0)
    apparent = np.sqrt(np.abs(means[VOLTS_SQUARED] * means[AMPERES_SQUARED]))
    return {
        "windows": sums[..., COUNT],
        "active_w": means[ACTIVE],
        "reactive_var": means[REACTIVE_1],
        "apparent_va": apparent,
        "power_factor": np.clip(ratio(means[ACTIVE], apparent), -1, 1),
        "displacement_factor": ratio(means[ACTIVE_1], np.hypot(means[ACTIVE_1], means[REACTIVE_1])),
        "voltage_unbalance_pct": three_phase.unbalance_pct(*np.sqrt(means[VOLTAGE_SEQUENCES])),
        "current_unbalance_pct": three_phase.unbalance_pct(*np.sqrt(means[CURRENT_SEQUENCES])),
        "zero_sequence_pct": three_phase.unbalance_pct(
            *np.sqrt(means[[VOLTAGE_SEQUENCES.start, ZERO_SEQUENCE]])
        ),
    }


def power_points(layout: Layout, wiring: str | None, prescan: Prescan, warn: Warn) -> list[PowerPoint]:
    """Everything that gets rows in `power`. What cannot be told gets null rows and a note."""
    points = [point for each in layout.circuits for point in _points(layout, each, wiring, prescan, warn)]
    unpaired = [layout.names(each.currents) for each in layout.circuits if not each.voltages]
    if unpaired and layout.supplies():
        more = f" and {len(unpaired) - 1} more like them" if len(unpaired) > 1 else ""
        warn(
            f"no power for {unpaired[0]}{more}: the file does not tell which voltage goes with "
            f"which current; give {NAME_OF.circuit} VOLTAGES:CURRENTS"
        )
    unknown = [each.name for each in layout.channels if each.quantity == "other"]
    if wiring and unknown and not any(each.currents for each in layout.circuits):
        warn(
            f"no power: nothing tells that {unknown[0]} is a current; give {NAME_OF.circuit} "
            "VOLTAGES:CURRENTS"
        )
    return points


def _points(
    layout: Layout, circuit: Circuit, wiring: str | None, prescan: Prescan, warn: Warn
) -> Iterator[PowerPoint]:
    voltages, currents = circuit.voltages, circuit.currents
    between_lines = any(phase in LINES for phase in layout.phases(voltages))
    pairs = list(_phase_pairs(layout, circuit, wiring))
    yield from pairs
    if wiring == "1p" and (pairs or not currents):
        return
    voltage_map = _voltage_map(layout, circuit, prescan, warn)
    current_map = _three_phases(layout, currents, PHASES, complete=wiring == "3p3w")
    told = wiring or ("3p3w" if between_lines else "3p4w")
    if current_map is not None and told == "3p3w" and len(currents) == 3:
        current_map = _without_unused_input(layout, currents, current_map, prescan, warn)
    unsure = not circuit.stated and any(
        rotation.has_unsure_sign(layout.channels[each].name) for each in voltages
    )
    conflict = told == "1p" or (between_lines and (told == "3p4w" or unsure))
    whole = voltage_map is not None and current_map is not None and not conflict
    if voltages and currents and not whole and (not pairs or wiring):
        warn(
            f"no {'total ' if pairs else ''}power for {layout.names(voltages)} with "
            f"{layout.names(currents)}: "
            + (f"they do not make up a {wiring} circuit" if wiring else "their wiring cannot be told")
            + f"; give {NAME_OF.wiring} and {NAME_OF.circuit}"
        )
    if voltage_map is None and current_map is None and (pairs or not currents or not layout.supplies()):
        return
    if voltage_map is not None and told == "3p3w":
        # With no neutral, the star point is wherever the three voltages balance.
        voltage_map = voltage_map - voltage_map.mean(axis=0)
    if current_map is not None:
        angles_from = None if unsure else voltage_map
        if note := clamp_note(layout, circuit, angles_from, current_map, prescan):
            warn(note)
    leading = (voltages, voltage_map) if voltage_map is not None else (currents, current_map)
    yield PowerPoint(
        voltages=voltages,
        currents=currents,
        phase="total",
        wiring=told if whole else None,
        voltage_map=voltage_map,
        current_map=current_map,
        reversed_rotation=_turns_backwards(layout, *leading, prescan, warn),
    )


def _phase_pairs(layout: Layout, circuit: Circuit, wiring: str | None) -> Iterator[PowerPoint]:
    if wiring == "3p3w":
        return
    lone = len(circuit.voltages) == len(circuit.currents) == 1
    for voltage in circuit.voltages:
        for current in circuit.currents:
            own, other = layout.phases((voltage, current))
            unopposed = own not in LINES and None in (own, other)
            sign = _sense(layout, voltage, current) if own in LINES and own == other else 1
            # A lone Iba may as well be phase A of a side B, and there is no angle to tell by.
            alike = own and own == other and (sign > 0 or len(circuit.currents) > 1)
            if alike or (lone and (unopposed or circuit.stated or wiring == "1p")):
                yield PowerPoint(
                    voltages=(voltage,),
                    currents=(current,),
                    phase=own or other,
                    wiring="1p",
                    voltage_map=_scales(layout, (voltage,))[None],
                    current_map=(sign if alike else 1) * _scales(layout, (current,))[None],
                )


def _sense(layout: Layout, voltage: int, current: int) -> int:
    """-1 where two values between lines are named in opposite senses, as Uab and Iba are."""
    one, other = (layout.channels[index].name for index in (voltage, current))
    opposed = rotation.is_named_backwards(one) != rotation.is_named_backwards(other)
    return -1 if opposed and not rotation.has_unsure_sign(one) else 1


def _scales(layout: Layout, members: PhaseSet) -> Floats:
    return np.array([unit_factor(layout.channels[index].unit) for index in members])


def _three_phases(
    layout: Layout, members: PhaseSet, labels: tuple[str, ...], *, complete: bool
) -> Floats | None:
    """The map from channels to three values. With `complete`, the three sum to zero, so two will do."""
    phases = layout.phases(members)
    mapping = np.array([[float(phase == label) for phase in phases] for label in labels])
    absent = [row for row, label in enumerate(labels) if label not in phases]
    if len(absent) > complete:
        return None
    mapping[absent] = -1
    return np.asarray(mapping * _scales(layout, members))


def _without_unused_input(
    layout: Layout, currents: PhaseSet, mapping: Floats, prescan: Prescan, warn: Warn
) -> Floats | None:
    """Three wires' currents sum to zero. A relay with two transformers records the third as nothing."""
    for place, unused in enumerate(currents):
        others = [index for index in currents if index != unused]
        phasors = prescan.phasors[prescan.healthy(others)][:, list(currents)] @ mapping.T
        sizes = np.abs(phasors)
        smaller = np.delete(sizes, place, axis=1).min(axis=1)
        unexplained = stands_out(smaller, sizes[:, place]) & (np.abs(phasors.sum(axis=1)) > smaller / 2)
        if not len(phasors) or not unexplained.all():
            continue
        name, pair = layout.channels[unused].name, np.delete(phasors, place, axis=1)
        if not abs(rotation.degrees_apart(pair) - 120) < _THREE_WIRE_TOLERANCE_DEG:
            warn(
                f"{name} is empty, but {layout.names(others)} do not sum to zero as on three wires they must"
            )
            return None
        warn(f"{name} is empty, so on three wires it is taken as minus the sum of {layout.names(others)}")
        mended = mapping.copy()
        mended[place] = -np.delete(mapping, place, axis=0).sum(axis=0)
        return mended
    return mapping


def _voltage_map(layout: Layout, circuit: Circuit, prescan: Prescan, warn: Warn) -> Floats | None:
    members = circuit.voltages
    if layout.dead.intersection(members):
        return None
    lines = _three_phases(layout, members, LINES, complete=True)
    if lines is not None:
        lines *= [-1 if rotation.is_named_backwards(layout.channels[index].name) else 1 for index in members]
    mapping = _three_phases(layout, members, PHASES, complete=False) if lines is None else lines
    if mapping is None:
        return None
    phasors = prescan.healthy_phasors(members) @ mapping.T
    if rotation.is_miswired(phasors, between_lines=lines is not None):
        place = find_reversed(phasors) if len(members) == 3 else None
        name = "NAME" if place is None else layout.channels[members[place]].name
        warn(
            f"no unbalance or total power for {layout.names(members)}: they are not 120° apart; if "
            f"{'one' if place is None else name} is reversed, give {reversal_remedy([name])}"
        )
        return None
    return mapping if lines is None else np.asarray(_STAR_FROM_LINES @ lines)


def _turns_backwards(
    layout: Layout, members: PhaseSet, mapping: Floats | None, prescan: Prescan, warn: Warn
) -> bool:
    if mapping is None:
        return False
    used = [members[place] for place in np.flatnonzero(mapping.any(axis=0))]
    phasors = prescan.phasors[prescan.healthy(used)][:, list(members)] @ mapping.T
    # With one phase reversed the negative sequence is twice the positive, whichever way they turn.
    if (place := find_reversed(phasors)) is not None:
        phasors[:, place] *= -1
    backwards = rotation.rotates_backwards(phasors)
    if backwards:
        warn(f"{layout.names(members)} rotate A, C, B: unbalance takes that as the positive sequence")
    return backwards
