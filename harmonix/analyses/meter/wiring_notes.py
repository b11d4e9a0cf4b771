"""The warnings for clamps that are reversed or on the wrong phases, each with its remedy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from harmonix.analyses.meter.circuits import Circuit, Layout
from harmonix.analyses.meter.prescan import Prescan
from harmonix.arrays import Floats
from harmonix.channels.clamps import Mending, find_mending, find_reversed
from harmonix.channels.phase_sets import PhaseSet
from harmonix.channels.rotation import rotates_backwards
from harmonix.formatting import listed
from harmonix.settings import NAME_OF

# Of the healthy voltage. Below it, as in a dip, the currents are a fault's.
_HEALTHY_VOLTAGE = 0.9


def clamp_note(
    layout: Layout, circuit: Circuit, voltage_map: Floats | None, current_map: Floats, prescan: Prescan
) -> str | None:
    """The maps turn the circuit's channels into three phases. With no voltage, only a reversal shows."""
    used = np.flatnonzero(current_map.any(axis=0))
    members = tuple(circuit.currents[place] for place in used)
    if voltage_map is None:
        phasors = prescan.phasors[prescan.carrying(members)][:, list(circuit.currents)] @ current_map.T
        place = find_reversed(phasors) if len(members) == 3 else None
        mending = None if place is None else Mending((0, 1, 2), (place,))
    else:
        voltages = prescan.phasors[:, list(circuit.voltages)] @ voltage_map.T
        lowest, healthy = np.abs(voltages).min(axis=1), prescan.healthy(circuit.voltages)
        if not healthy:
            return None
        chosen = prescan.carrying(members) & (lowest > _HEALTHY_VOLTAGE * np.median(lowest[healthy]))
        currents = prescan.phasors[chosen][:, list(members)]
        mending = find_mending(voltages[chosen], currents, current_map[:, used])
        if mending and mending.order != tuple(sorted(mending.order)) and rotates_backwards(voltages[healthy]):
            return (
                f"{_worded(layout, circuit, members, mending)}. As the voltages turn A, C, B, it may be two "
                "of their leads that are swapped"
            )
    return _worded(layout, circuit, members, mending) if mending else None


def reversal_remedy(names: Sequence[str]) -> str:
    return " and ".join(f"{NAME_OF.scale} {_as_argument(f'{name}=-1')}" for name in names)


def _worded(layout: Layout, circuit: Circuit, members: PhaseSet, mending: Mending) -> str:
    names = [layout.channels[index].name for index in members]
    faults, remedies, other = [], [], ""
    if moved := [names[place] for place, each in enumerate(mending.order) if place != each]:
        faults.append(f"the clamps of {listed(moved)} look swapped")
        placed = dict(zip(members, (members[each] for each in mending.order), strict=True))
        sides = (circuit.voltages, [placed.get(index, index) for index in circuit.currents])
        text = ":".join(",".join(layout.channels[index].name for index in side) for side in sides)
        remedies.append(f"{NAME_OF.circuit} {_as_argument(text)}")
        other = ". The angles fit another pair as well if this is no ordinary load"
    if flipped := [names[place] for place in mending.reversed]:
        faults.append(f"the clamp of {listed(flipped)} looks reversed")
        remedies.append(reversal_remedy(flipped))
        if mending.exports and not moved:
            rest = [name for name in names if name not in flipped]
            other = f". If this is a load, and no generator, give {reversal_remedy(rest)} instead"
    return (
        f"{' and '.join(faults)}, which makes power and current unbalance wrong; mend the wiring, or give "
        f"{' with '.join(remedies)}{other}"
    )


def _as_argument(text: str) -> str:
    return f'"{text}"' if " " in text else text
