"""Rectifiers, from the pattern of the harmonics."""

from __future__ import annotations

import math

from harmonix.analyses.diagnose.emissions import Emission
from harmonix.analyses.diagnose.families import Family, total_pct
from harmonix.analyses.diagnose.sides import outruns_voltage, power_flow

# The limits here are the project's own choices, held by benchmarks/diagnose_accuracy.py and by
# tests/analyses/diagnose/. Harmonics that add up to less than this need no cause.
MIN_HARMONICS_PCT = {"voltage": 1.0, "current": 3.0}
# A linear load's current is about as distorted as its voltage. A rectifier's is this many times more.
_MIN_ADMITTANCE_PU = 1.3
# An ideal bridge's currents fall as 1/order, so order times level is flat, and so are the voltages that they
# make. Each of a pattern's first four orders has this share of the largest; saturated iron falls off faster.
_MIN_SHARE, _MIN_PAIR_SHARE = 0.04, 0.3
_MIN_SINGLE_PHASE_SHARE = 0.2
# A small motor's iron and a current probe's own distortion give odd orders of up to about this.
_MIN_SINGLE_PHASE_PCT = 10.0
# The orders that a higher pulse number cancels are below this share of its own first pair.
_CANCELLED = 0.4
_PULSES = (24, 18, 12, 6, 2)


def find_rectifiers(harmonics: list[Emission], *, may_tell_side: bool) -> list[Family]:
    """The one whose current flows through the meter, and the one that only the voltage shows."""
    found = []
    has_voltage = any(math.isfinite(each.voltage_pct) for each in harmonics)
    drawn = [
        each
        for each in harmonics
        if not has_voltage or each.side == "load" or each.current_pct > _MIN_ADMITTANCE_PU * each.voltage_pct
    ]
    # A resonance can raise the voltage at some of its orders until the current looks like a linear load's.
    seen = [each for each in harmonics if each in drawn or each.side != "supply"]
    own = _rectifier(seen, drawn, in_current=True)
    if own and may_tell_side:
        first = own.members[:6]
        # Proof of a source, in a current that is more distorted than the voltage, at two orders or more.
        if sum(each.side == "load" or power_flow(each) < 0 for each in first) >= 2 or (
            sum(map(outruns_voltage, first)) >= 3
        ):
            own.side = "load"
        elif all(each.power_va.real > 0 for each in first):
            # Capacitors draw the supply's harmonics, and take power at every order.
            own = None
    if own:
        own.members += [
            each
            for each in harmonics
            if each not in own.members and _is_characteristic(each, own.pulses) and each.side != "supply"
        ]
        found.append(own)
    rest = [each for each in harmonics if not own or each not in own.members]
    if has_voltage and (other := _rectifier(harmonics, rest, in_current=False)):
        other.members = [each for each in other.members if each in rest]
        first = other.members[:4]
        if may_tell_side and all(each.power_va.real > 0 or not power_flow(each) for each in first):
            is_passive = sum(each.side == "supply" for each in other.members) >= 2
            other.side = (
                "supply" if is_passive and all(each.side != "load" for each in first) else "undecided"
            )
        found.append(other)
    return found


def _is_characteristic(emission: Emission, pulses: int | None) -> bool:
    return bool(pulses and emission.order and emission.order % pulses in (1, pulses - 1))


def _rectifier(harmonics: list[Emission], own: list[Emission], *, in_current: bool) -> Family | None:
    """The pattern is sought in `harmonics`, and must start with one of `own`."""
    own_orders = {each.order for each in own}
    flat = {
        each.order or 0: each.multiple * each.current_pct if in_current else each.voltage_pct
        for each in harmonics
    }
    for pulses in _PULSES:
        orders = [3, 5, 7, 9] if pulses == 2 else [pulses - 1, pulses + 1, 2 * pulses - 1, 2 * pulses + 1]
        levels = [flat.get(order, 0.0) for order in orders]
        # The second pair of a high pulse number is often beyond what was recorded.
        needed = levels if pulses <= 6 else levels[:2]
        if not min(needed) > (_MIN_SINGLE_PHASE_SHARE if pulses == 2 else _MIN_SHARE) * max(levels):
            continue
        # Two orders alone make a pattern only if they are alike. One that towers is a resonance.
        if pulses > 6 and min(needed) < _MIN_PAIR_SHARE * max(needed):
            continue
        if own_orders.isdisjoint(orders[:2]):
            continue
        lower = [level for order, level in flat.items() if order < orders[0] and order in own_orders]
        # A linear load draws some of the supply's lower orders, but not more than the bridge's own.
        if pulses > 6 and max(flat.get(5, 0.0), flat.get(7, 0.0)) > max(levels[:2]):
            continue
        # A supply's third harmonic is no sign against the bridges that make its fifth.
        allowed = _CANCELLED if in_current or pulses > 6 else 1.0
        if max(lower, default=0.0) > allowed * max(levels[:2]):
            continue
        members = [each for each in harmonics if _is_characteristic(each, pulses)]
        least_pct = MIN_HARMONICS_PCT["current" if in_current else "voltage"]
        if in_current and pulses == 2:
            least_pct = _MIN_SINGLE_PHASE_PCT
        if total_pct((each for each in members if each in own), in_current=in_current) >= least_pct:
            return Family(
                cause="rectifier", members=members, leading=members[:4], pulses=pulses, in_current=in_current
            )
    return None
