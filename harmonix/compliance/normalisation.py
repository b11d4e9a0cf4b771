"""Whether limits apply to a channel at the level that it measures, and its values in the limits' terms."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Bools, Floats, Ints
from harmonix.compliance.inputs import Doubt, Metered, Point, Values
from harmonix.compliance.settings import CheckSettings
from harmonix.standards.harmonics import distortion_rms, ratio
from harmonix.standards.limits import Clause, Profile, Row

CLAUSE_OF = {"voltage": "harmonic_voltage", "current": "harmonic_current", "unbalance": "voltage_unbalance"}

_ROOT_3 = math.sqrt(3)
_NEAR = 0.2
# Voltage transformers give 58 to 70 V to earth and 100 to 120 V between lines. No public supply is as low.
_MIN_PHASE_VOLTS, _MIN_LINE_VOLTS = 85.0, 170.0
_MAX_LOW_VOLTS = 1000.0
_MAX_SECONDARY_AMPERES = 6.0


class NotAssessedError(Exception):
    """Its message is the reason."""


def assumed_bus_volts(clause: Clause, settings: CheckSettings) -> float | None:
    """Without --bus-voltage, currents are held against the rows of the lowest buses, which end here."""
    if settings.bus_voltage is None and clause.percent_of == "demand current" and clause.needs_bus_voltage:
        return min(row.up_to_volts for row in clause.rows)
    return None


def pick_row(clause: Clause, settings: CheckSettings) -> Row:
    needs = {
        "--bus-voltage": clause.needs_bus_voltage
        and settings.bus_voltage is None
        and not assumed_bus_volts(clause, settings),
        "--demand-current": clause.percent_of == "demand current" and settings.demand_current is None,
        "--short-circuit-current": clause.needs_ratio and settings.short_circuit_current is None,
    }
    if lacking := [option for option, lacks in needs.items() if lacks]:
        raise NotAssessedError(f"give {' and '.join(lacking)}")
    short_circuit_ratio = (settings.short_circuit_current or 0) / (settings.demand_current or 1)
    row = clause.row(settings.bus_voltage or 0, short_circuit_ratio)
    if row is None:
        raise NotAssessedError("the limits have no row for this --bus-voltage and these currents")
    return row


@dataclass
class Gauge:
    """For unbalance, which is a percentage as it comes."""

    point: Point
    profile: Profile
    clause: Clause
    settings: CheckSettings

    def screen(self, values: Values, metered: Metered) -> Ints:
        """The doubts of values as they come from one input."""
        return values.doubts

    def refusal(self) -> str | None:
        """Why the levels that were screened rule out the whole channel, if they do."""
        return None

    def percentages(self, squares: Floats) -> tuple[Floats, Bools]:
        """Column 0 is the total, and column h is order h. The mask marks mere lower bounds."""
        return np.sqrt(squares), np.zeros(squares.shape, np.bool_)

    def _of_base(self, squares: Floats, base: Floats) -> tuple[Floats, Bools]:
        top = self.clause.total_to_order
        levels = 100 * ratio(np.column_stack([distortion_rms(squares, top), np.sqrt(squares)]), base[:, None])
        unsure = np.isnan(levels)
        levels[unsure] = 0
        unsure[:, 0] = unsure[:, 1 : top + 1].any(axis=1)
        return levels, unsure


@dataclass
class VoltageGauge(Gauge):
    _misfit: str | None = None
    _any_fits: bool = False

    def screen(self, values: Values, metered: Metered) -> Ints:
        volts = np.sqrt(values.squares[:, 0])
        live = values.doubts & (Doubt.DEAD | Doubt.UNLOCKED) == 0
        fits = np.ones(len(volts), np.bool_)
        for passed, reason in self._tests(volts, metered):
            # A level in a dip says nothing, unless there is no other.
            failed = live & fits & ~passed & ((values.doubts == 0) | (self._misfit is None))
            if failed.any():
                self._misfit = f"{reason[0]} {volts_text(float(volts[failed].max()))}{reason[1]}"
            fits &= passed
        self._any_fits |= bool((live & fits).any())
        return np.where(live & ~fits, values.doubts | int(Doubt.OFF_LEVEL), values.doubts)

    def refusal(self) -> str | None:
        return None if self._any_fits else self._misfit

    def percentages(self, squares: Floats) -> tuple[Floats, Bools]:
        base = np.sqrt(squares[:, 0])
        if self.clause.percent_of == "rated voltage":
            # The lower of the two, so that a --bus-voltage which is too high hides no distortion.
            base = np.fmin(base, self._rated(base))
        return self._of_base(squares, base)

    def _tests(self, volts: Floats, metered: Metered) -> list[tuple[Bools, tuple[str, str]]]:
        """Each test's outcome, and what to say before and after the level that fails it."""
        tests = []
        transformer = abs(metered.ratios.get(self.point.name) or 1.0)
        between_lines = len(self.point.phase or "") == 2
        if bus := self.settings.bus_voltage:
            remedy = " primary: give line-to-line volts, and --scale for secondary values with no ratio"
            tests.append(
                (np.isfinite(self._rated(volts)), (f"--bus-voltage {bus:g} is far from the measured", remedy))
            )
        elif self.profile.system_volts:
            above, up_to = self.profile.system_volts
            least = _MIN_LINE_VOLTS if between_lines else _MIN_PHASE_VOLTS
            remedy = " is no supply voltage: if it is a secondary value, give its ratio with --scale"
            tests.append((volts >= least, ("the measured", remedy)))
            # A header that gives its primary in kV makes 220 kV look like 220 V.
            remedy = (
                " primary comes from a voltage transformer: check its ratio, and confirm with --bus-voltage"
            )
            tests.append(
                ((volts / transformer >= least) | (volts > _MAX_LOW_VOLTS), ("the measured", remedy))
            )
            line_volts = volts * (1 if between_lines else _ROOT_3)
            floor = volts_text(above) if above else "up"
            # A channel with no phase may be either, and has to fit as both.
            lowest = line_volts if self.point.phase else volts
            remedy = (
                f" primary is outside {self.profile.name}, which is for {floor} to "
                f"{volts_text(up_to)} between lines: give other --limits, --bus-voltage or --scale"
            )
            tests.append(((lowest > 1.1 * above) & (line_volts <= 1.1 * up_to), ("the measured", remedy)))
        if nominal := metered.nominal_volts:
            near = _near(volts / transformer, nominal) | _near(volts, nominal)
            remedy = " primary" * (transformer != 1) + ": give the channel's own nominal RMS"
            tests.append((near, (f"--nominal-voltage {nominal:g} is far from the measured", remedy)))
        return tests

    def _rated(self, volts: Floats) -> Floats:
        """The channel's rated voltage, to neutral or between lines as its level shows; NaN if neither."""
        bus = self.settings.bus_voltage or math.nan
        rated = np.full(len(volts), np.nan)
        if len(self.point.phase or "") != 2:
            rated[_near(volts, bus / _ROOT_3)] = bus / _ROOT_3
        # A phase voltage given as the bus voltage must not pick a laxer row.
        up_to = (self.profile.system_volts or (0, math.inf))[1]
        harmless = bus * _ROOT_3 <= up_to and all(
            each.row(bus) is each.row(bus * _ROOT_3) for each in self.profile.clauses.values()
        )
        if harmless or len(self.point.phase or "") != 1:
            rated[_near(volts, bus)] = bus
        return rated


@dataclass
class CurrentGauge(Gauge):
    """A light load is a valid value, so only the level of the whole week can show a wrong unit."""

    _highest: float = 0.0
    _lowest: float = math.inf
    _ratio_known: bool = True

    def screen(self, values: Values, metered: Metered) -> Ints:
        amperes = np.sqrt(values.squares[values.doubts == 0, 0])
        self._highest = float(amperes.max(initial=self._highest))
        self._lowest = float(amperes.min(initial=self._lowest))
        # A ratio of 1 is also what recorders write when nobody has told them one.
        self._ratio_known &= (metered.ratios.get(self.point.name) or 1) != 1
        return values.doubts & ~int(Doubt.DEAD)

    @property
    def is_idle(self) -> bool:
        return not self._highest

    def refusal(self) -> str | None:
        demand = self.settings.demand_current or math.nan
        maybe_secondary = not self._ratio_known and self._highest <= _MAX_SECONDARY_AMPERES
        too_low = self._highest < demand * (0.25 if maybe_secondary else 0.05)
        if self.is_idle or not (too_low or self._lowest > 3 * demand):
            return None
        return (
            f"--demand-current {demand:g} is far from the measured {self._highest:.4g} A primary: give "
            "primary amperes, and --scale for secondary values with no ratio"
        )

    def percentages(self, squares: Floats) -> tuple[Floats, Bools]:
        return self._of_base(squares, np.full(len(squares), self.settings.demand_current))


def make_gauge(point: Point, profile: Profile, settings: CheckSettings) -> Gauge:
    kinds: dict[str, type[Gauge]] = {"voltage": VoltageGauge, "current": CurrentGauge, "unbalance": Gauge}
    return kinds[point.quantity](point, profile, profile.clauses[CLAUSE_OF[point.quantity]], settings)


def _near(volts: Floats, nominal: float) -> Bools:
    return np.abs(volts / nominal - 1) <= _NEAR


def volts_text(volts: float) -> str:
    return f"{volts / 1000:.4g} kV" if volts >= 999.5 else f"{volts:.3g} V"
