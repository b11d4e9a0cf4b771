"""The diagnosis of one circuit over one span."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from harmonix.analyses.base import Run
from harmonix.analyses.diagnose.causes import find_families
from harmonix.analyses.diagnose.emissions import CircuitSpectrum, Emission
from harmonix.analyses.diagnose.evidence import evidence
from harmonix.analyses.diagnose.families import Family
from harmonix.analyses.diagnose.impedance import Impedance, from_interharmonics, resonances
from harmonix.analyses.diagnose.lines import find_lines
from harmonix.analyses.diagnose.points import Point, Waves
from harmonix.analyses.diagnose.sides import (
    MIN_LONE_VOLTAGE_PCT,
    faces_a_grid,
    interharmonic_side,
    settle_harmonics,
)
from harmonix.analyses.diagnose.steps import Steps
from harmonix.analyses.meter.wiring_notes import reversal_remedy
from harmonix.dsp.decimation import SHARP_PASSBAND
from harmonix.formatting import duration_text

MIN_CYCLES = 2.5
# These are the project's own choices, with their cases in tests/analyses/diagnose/.
# Under this displacement factor, the sign of the fundamental's power does not show which way a probe points.
_MIN_POWER_FACTOR = 0.1
# A channel is idle unless its fundamental is this many times its noise, and has this share of its RMS.
_MIN_FUNDAMENTAL_RATIO, _MIN_FUNDAMENTAL_SHARE = 10.0, 0.1
# The second look of `analyze` needs this long.
_SHORT_S = 1.0


@dataclass(frozen=True)
class Diagnosis:
    run: Waves
    """The steady part that the emissions and causes are of."""
    emissions: list[Emission]
    """The fundamental first."""
    causes: list[tuple[Family, str]]
    """Worst first, each with its evidence."""
    impedances: list[Impedance]


def diagnose_circuit(point: Point, waves: Waves, run: Run) -> Diagnosis | None:
    """None if there is no steady fundamental."""
    if waves.duration_s * waves.nominal_hz < MIN_CYCLES:
        return None
    steps = Steps(waves)
    steady = steps.steady_run()
    if steady.duration_s * waves.nominal_hz < MIN_CYCLES or not (found := find_lines(steady, run.jobs)):
        return None
    spectrum = CircuitSpectrum(steady, found)
    fundamental, *emissions = spectrum.emissions()
    if (live := _live_part(waves, steady, fundamental)) is not waves:
        if live is None:
            return None
        run.warn(
            f"{point.name}: the {'current' if live.voltages else 'voltage'} has no steady fundamental, so "
            "no side can be told"
        )
        return diagnose_circuit(point, live, run)
    if steady.duration_s < _SHORT_S:
        run.warn(
            f"only {duration_text(steady.duration_s)} of {point.name} is steady, in which weak lines and "
            "those "
            "near an order are missed; record 4 s or more"
        )
    stepped = steps.impedances(spectrum.fundamental_hz)
    doubt = point.fault or (_polarity_doubt(point, spectrum, emissions, stepped) if waves.has_both else None)
    if doubt:
        run.warn(f"{doubt}. Until then no side or impedance is given")
    may_tell_side = waves.has_both and not doubt
    harmonics = [each for each in emissions if each.order]
    lines = [each for each in emissions if not each.order and may_tell_side]
    for each in lines:
        each.side = interharmonic_side(each)
    # An alias has the impedance of another frequency, with the reactance turned round.
    lines = [each for each in lines if each.frequency_hz < SHARP_PASSBAND * waves.rate_hz]
    stepped = stepped if may_tell_side else []
    if may_tell_side:
        settle_harmonics(harmonics, _curve(stepped, _made_by_load(lines, [])))
    families = find_families(
        emissions, spectrum.fundamental_hz, steady.duration_s, may_tell_side=may_tell_side
    )
    # The families vouch for more lines, and so for more of the curve.
    impedances = _curve(stepped, _made_by_load(lines, families))
    if may_tell_side:
        settle_harmonics(harmonics, impedances)
    impedances = sorted([*impedances, *resonances(impedances)], key=lambda each: each.frequency_hz)
    causes = [(each, evidence(each, spectrum, fundamental)) for each in families]
    return Diagnosis(steady, [fundamental, *emissions], causes, impedances)


def _made_by_load(lines: list[Emission], families: list[Family]) -> list[Emission]:
    """A line whose own power is too small to tell is the load's if the converter that makes it is."""
    named = {line: each for each in families if each.cause != "unknown" for line in each.members}

    def is_made(line: Emission) -> bool:
        family = named.get(line)
        if family and family.side == "load" and family.cause in ("drive", "switching"):
            return line.side != "supply"
        if family and family.side == "supply" and family.cause == "drive":
            # Its bridge makes the same products as the load's.
            return False
        is_plausible = line.voltage_pct > MIN_LONE_VOLTAGE_PCT and line.supply_ohm.imag > 0
        return line.side == "load" and (family is not None or is_plausible)

    return list(filter(is_made, lines))


def _curve(stepped: list[Impedance], made_by_load: list[Emission]) -> list[Impedance]:
    points = [each for each in (*stepped, *from_interharmonics(made_by_load)) if each.is_passive]
    return sorted(points, key=lambda each: each.frequency_hz)


def _live_part(waves: Waves, steady: Waves, fundamental: Emission) -> Waves | None:
    """Without the voltages or the currents, if they are idle. Percentages of noise mean nothing."""
    levels = (
        (fundamental.voltage_rms, fundamental.voltage_sd),
        (fundamental.current_rms, fundamental.current_sd),
    )
    has_voltage, has_current = (
        len(rows) > 0
        and rms > max(_MIN_FUNDAMENTAL_RATIO * sd, _MIN_FUNDAMENTAL_SHARE * rows.std(axis=1).mean())
        for (rms, sd), rows in zip(levels, np.split(steady.values, [waves.voltages]), strict=True)
    )
    if not has_voltage and not has_current:
        return None
    if not waves.has_both or (has_voltage and has_current):
        return waves
    if has_voltage:
        return replace(waves, values=waves.values[: waves.voltages])
    return replace(waves, values=waves.values[waves.voltages :], voltages=0)


def _polarity_doubt(
    point: Point, spectrum: CircuitSpectrum, emissions: list[Emission], stepped: list[Impedance]
) -> str | None:
    """A reversed probe swaps the sides. A load step shows its direction even at a generator."""
    remedy = reversal_remedy(point.current_names)
    at_fundamental = next((each for each in stepped if each.frequency_hz == spectrum.fundamental_hz), None)
    if at_fundamental:
        if at_fundamental.ohm.real + at_fundamental.ohm.imag > 0:
            return None
        return (
            f"the probe of {point.name} looks reversed: the voltage rises with the load; turn it round, "
            f"or give {remedy}"
        )
    powers = spectrum.phase_powers_va
    factor = powers.sum().real / np.abs(powers).sum()
    if factor < -_MIN_POWER_FACTOR:
        return (
            f"the probe of {point.name} looks reversed: power flows to the supply. If this is a load, "
            f"give {remedy}; "
            "if it is a generator, record a step of its output"
        )
    if factor < _MIN_POWER_FACTOR or powers.real.min() < -_MIN_POWER_FACTOR * np.abs(powers).max():
        return (
            f"the power of {point.name} does not show that each probe points to the load; record a step "
            "of the load"
        )
    if faces_a_grid(emissions):
        return (
            f"the probe of {point.name} looks reversed: it points into an impedance as low as a grid's. "
            f"If this is a generator, give {remedy}, and record a step of its output"
        )
    return None
