"""On which side of the meter a component is made."""

from __future__ import annotations

import cmath
import math
from statistics import median

from harmonix.analyses.diagnose.emissions import Emission
from harmonix.analyses.diagnose.impedance import Impedance, impedance_at

# The limits here are the project's own choices, held by benchmarks/diagnose_accuracy.py and by
# tests/analyses/diagnose/. A power has a sign if it is this many deviations from zero.
_SURE_SD = 4.0
# A capacitor on one side looks like an inductor on the other, so such a reading must be this far from 90°.
_CAPACITOR_MARGIN_DEG = 10.0
# A load that holds its power steady returns some of it to a fluctuating supply. Its current then changes by
# the same share as the voltage, so that of a source must change by this many times more.
_MIN_SOURCE_ADMITTANCE_PU = 2.0
# The weakest supply that is allowed for: its reactance over the load's impedance, at the fundamental.
_WEAKEST_SUPPLY_PU = 0.15
# One inductance explains the voltages if so many orders agree on it within this share.
_MIN_ORDERS, _AGREEMENT = 3, 0.2
MIN_LONE_VOLTAGE_PCT = 0.05
"""A fainter line of no family may be the recorder's own, picked up by both probes."""


def power_flow(emission: Emission) -> int:
    """1 into the load, -1 out of it, and 0 unless that is beyond doubt."""
    power = emission.power_va
    if not abs(power.real) > _SURE_SD * emission.active_sd_w:
        return 0
    if power.real * power.imag < 0 and abs(power.real) < math.sin(math.radians(_CAPACITOR_MARGIN_DEG)) * abs(
        power
    ):
        return 0
    return 1 if power.real > 0 else -1


def interharmonic_side(emission: Emission) -> str:
    """An interharmonic has one source, and the other side can only take power from it."""
    flow = power_flow(emission)
    if flow < 0 and (emission.multiple > 2 or emission.admittance_pu > _MIN_SOURCE_ADMITTANCE_PU):
        return "load"
    return "supply" if flow > 0 else "undecided"


def outruns_voltage(emission: Emission) -> bool:
    """Whether the current is more than the voltage could drive through a capacitor, or a motor at rest."""
    if not emission.voltage_rms >= 0 or not emission.current_rms > _SURE_SD * emission.current_sd:
        return False
    bound = emission.voltage_rms / (emission.voltage_rms + _SURE_SD * emission.voltage_sd or math.nan)
    return emission.admittance_pu * bound > max(2 * emission.multiple, 10.0)


def may_be_pickup(line: Emission) -> bool:
    """Whether a line of no family is too faint for the angle between its probes to show a side."""
    return line.voltage_pct < MIN_LONE_VOLTAGE_PCT and not outruns_voltage(line)


def faces_a_grid(lines: list[Emission]) -> bool:
    """Whether the probes point into a smaller coil than any load is, as from a generator into the grid.

    Only lines near the fundamental tell. Higher up, a filter or a conducting bridge is as stiff.
    """
    near = [each for each in lines if each.multiple < 2 and power_flow(each)]
    return bool(near) and all(
        power_flow(each) > 0 and each.power_va.imag > 0 and outruns_voltage(each) for each in near
    )


def settle_harmonics(harmonics: list[Emission], impedances: list[Impedance]) -> None:
    """Give each the side that makes most of its voltage. Both sides make harmonics, so power cannot tell."""
    explained = _explained_by_one_inductance(harmonics)
    for each in harmonics:
        if not each.voltage_rms > _SURE_SD * each.voltage_sd:
            continue
        known = None if each.sequence == "zero" else impedance_at(impedances, each.frequency_hz)
        volts_squared = each.phases * each.voltage_rms**2
        if known:
            # The load's part, -Z·I, projected on the voltage.
            share = -(known.ohm * each.power_va.conjugate()).real / volts_squared
            sd = (
                math.hypot(known.sd_ohm * abs(each.power_va), abs(known.ohm) * each.noise_sd_w)
                / volts_squared
            )
            if sd < 0.25:
                each.load_share_pct = 100 * share
            if abs(share - 0.5) > 3 * sd:
                each.side = "load" if share > 0.5 else "supply"
        elif each in explained:
            each.side = "load"
        elif power_flow(each) > 0:
            leading_pu = each.admittance_pu * math.sin(-cmath.phase(each.power_va))
            if _WEAKEST_SUPPLY_PU * each.multiple * leading_pu < 0.5:
                each.side = "supply"


def _explained_by_one_inductance(harmonics: list[Emission]) -> list[Emission]:
    """The orders at which -V/I is a reactance in proportion to the order, as no passive load's is."""
    inductive = [
        each
        for each in harmonics
        if each.current_rms > _SURE_SD * each.current_sd
        and each.voltage_rms > _SURE_SD * each.voltage_sd
        and each.supply_ohm.imag > abs(each.supply_ohm.real)
        and power_flow(each) <= 0
    ]
    if not inductive:
        return []
    usual = median(each.supply_ohm.imag / each.multiple for each in inductive)
    agreeing = [
        each for each in inductive if abs(each.supply_ohm.imag / each.multiple / usual - 1) < _AGREEMENT
    ]
    is_wide = len(agreeing) >= _MIN_ORDERS and agreeing[-1].multiple > 1.5 * agreeing[0].multiple
    return agreeing if is_wide and 2 * len(agreeing) > len(inductive) else []


def common_side(emissions: list[Emission]) -> str:
    """The side of those that have one, if they agree."""
    sides = {each.side for each in emissions} - {"undecided"}
    return sides.pop() if len(sides) == 1 else "undecided"
