"""Whether limits apply to a channel at the level that it measures, and its values in the limits' terms."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harmonix.arrays import Bools, Floats, Ints
from harmonix.compliance.inputs import Exclusion, Measurand, Metered, Values
from harmonix.compliance.logged import logged_total
from harmonix.compliance.reasons import Explanation, Reason, ReasonCode, because
from harmonix.compliance.settings import CheckSettings
from harmonix.standards.bands import BAND_CENTRES_HZ
from harmonix.standards.harmonics import TOP_ORDER, distortion_rms, ratio
from harmonix.standards.limits import Clause, Profile, Row

_ROOT_3 = math.sqrt(3)
_NOT_LIVE = int(Exclusion.DEAD | Exclusion.UNLOCKED)
# EN 50160 allows a supply 10 % above its nominal voltage.
MAX_OVERVOLTAGE = 1.1
# The rest are our choice, to catch a wrong unit or ratio. docs/check.md states them under "Units", and
# tests/compliance/test_units.py has the cases. Twice the supply's tolerance still tells V from √3 V.
_MAX_DEVIATION = 0.2
# Voltage transformers give 58 to 70 V to earth and 100 to 120 V between lines. No public supply is as low.
_MIN_PHASE_VOLTS, _MIN_LINE_VOLTS = 85.0, 170.0
_MAX_LOW_VOLTS = 1000.0
# A current transformer's 5 A, at 120 %.
_MAX_SECONDARY_AMPERES = 6.0
# As shares of the demand current: what a week's peak must reach, what it must if it may be a secondary value,
# and what its least load may not exceed.
_MIN_PEAK_LOAD, _MIN_SECONDARY_PEAK_LOAD, _MAX_BASE_LOAD = 0.05, 0.25, 3.0


def assumed_bus_volts(clause: Clause, settings: CheckSettings) -> float | None:
    """Without a bus voltage, currents are held against the rows of the lowest buses, which end here."""
    if settings.bus_voltage is None and clause.percent_of == "demand current" and clause.needs_bus_voltage:
        return (
            min(row.up_to_volts for row in clause.rows)
            if not any(x.above_volts for x in clause.rows)
            else None
        )
    return None


def base_amperes(clause: Clause, settings: CheckSettings) -> float | None:
    """What its limits are percentages of, or else what the level of a current is tested by."""
    if clause.percent_of == "demand current":
        return settings.demand_current
    return settings.rated_current or settings.demand_current


def assumptions(clause: Clause, settings: CheckSettings) -> Iterator[Reason]:
    """What its verdicts take for granted, where a rating was not given."""
    if volts := assumed_bus_volts(clause, settings):
        yield Reason.of(ReasonCode.ASSUMED_BUS_VOLTAGE, level=volts_text(volts))
    if clause.percent_of == "rated current" and settings.rated_current is None:
        yield Reason.of(ReasonCode.ASSUMED_RATED_CURRENT, level=f"{settings.demand_current:g} A")


def pick_row(clause: Clause, settings: CheckSettings) -> Row | Explanation:
    """The site's limits, or why there are none."""
    needs = {
        "bus_voltage": clause.needs_bus_voltage
        and settings.bus_voltage is None
        and not assumed_bus_volts(clause, settings),
        "demand_current": (clause.percent_of == "demand current" or clause.needs_ratio)
        and not settings.demand_current,
        "rated_current": clause.percent_of == "rated current" and not base_amperes(clause, settings),
        "short_circuit_current": clause.needs_short_circuit_current and not settings.short_circuit_current,
    }
    if lacking := [setting for setting, lacks in needs.items() if lacks]:
        return because(ReasonCode.SETTING_NEEDED, settings=" ".join(lacking))
    short_circuit_ratio = (settings.short_circuit_current or 0) / (settings.demand_current or 1)
    row = clause.row(settings.bus_voltage or 0, short_circuit_ratio)
    if row and row.base_mva:
        site_mva = _ROOT_3 * (settings.bus_voltage or 0) * (settings.short_circuit_current or 0) / 1e6
        return row.scaled(site_mva / row.base_mva)
    return row or because(ReasonCode.NO_ROW)


@dataclass
class Normaliser:
    """For a quantity that is stored in the terms of its limits."""

    measurand: Measurand
    profile: Profile
    clause: Clause
    settings: CheckSettings

    def screen(self, values: Values, metered: Metered) -> Ints:
        """The exclusions of values as they come from one input."""
        return values.exclusions

    def refusal(self) -> Explanation | None:
        """Why the levels that were screened rule out the whole channel, if they do."""
        return None

    def percentages(self, squares: Floats) -> tuple[Floats, Bools]:
        """Column 0 is the total, and column h is order h. The mask marks mere lower bounds."""
        return np.sqrt(squares), np.zeros(squares.shape, np.bool_)

    def _of_base(self, squares: Floats, base: Floats) -> tuple[Floats, Bools]:
        top = self.clause.total_to_order
        orders = squares[:, :TOP_ORDER]
        logged = logged_total(squares, top) if squares.shape[1] > TOP_ORDER else np.full(len(squares), np.nan)
        total = np.where(np.isnan(logged), distortion_rms(orders, top), logged)
        levels = np.column_stack([total, np.sqrt(orders)])
        if self.clause.percent_of:
            levels = 100 * ratio(levels, base[:, None])
        else:
            # A log with no fundamental has its orders in percent.
            levels[np.isnan(squares[:, 0])] = np.nan
            logged[np.isnan(squares[:, 0])] = np.nan
        unsure = np.isnan(levels)
        levels[unsure] = 0
        unsure[:, 0] = unsure[:, 2 : top + 1].any(axis=1) & np.isnan(logged)
        return levels, unsure


@dataclass
class BandNormaliser(Normaliser):
    def percentages(self, squares: Floats) -> tuple[Floats, Bools]:
        """The highest of the bands that the clause limits."""
        own = squares[:, self.clause.up_to_hz > BAND_CENTRES_HZ]
        return np.sqrt(np.nan_to_num(own).max(axis=1))[:, None], np.asarray(np.isnan(own).any(axis=1))[
            :, None
        ]


@dataclass
class VoltageNormaliser(Normaliser):
    _misfit: Explanation | None = None
    _any_fits: bool = False
    _has_level: bool = False
    is_level_unknown: bool = False

    def screen(self, values: Values, metered: Metered) -> Ints:
        volts = np.sqrt(values.squares[:, 0])
        live = values.exclusions & _NOT_LIVE == 0
        fits = np.ones(len(volts), np.bool_)
        unknown = np.isnan(volts) & metered.is_logged
        self._has_level |= bool((live & ~unknown).any())
        self.is_level_unknown = not self._has_level and (
            self.is_level_unknown or bool((live & unknown).any())
        )
        for tested, code, figures in self._tests(volts, metered):
            passed = tested | unknown
            if passed.all():
                continue
            # A level in a dip says nothing, unless there is no other.
            failed = live & fits & ~passed & ((values.exclusions == 0) | (self._misfit is None))
            if failed.any():
                level = volts_text(float(volts[failed].max()))
                if code == ReasonCode.FAR_FROM_NOMINAL_VOLTAGE and self._ratio(metered) != 1:
                    level += " primary"
                self._misfit = because(code, level=level, **figures)
            fits &= passed
        self._any_fits |= bool((live & fits).any())
        return np.where(live & ~fits, values.exclusions | int(Exclusion.OFF_LEVEL), values.exclusions)

    def refusal(self) -> Explanation | None:
        return None if self._any_fits else self._misfit

    @property
    def fits(self) -> bool:
        return self._any_fits

    def misfit(self, volts: Floats, metered: Metered) -> Explanation | None:
        """Why the limits suit none of these levels, if they do not."""
        zeros = np.zeros(len(volts))
        self.screen(Values(zeros, zeros, zeros, volts[:, None] ** 2, zeros.astype(np.int64)), metered)
        return self.refusal()

    def percentages(self, squares: Floats) -> tuple[Floats, Bools]:
        base = np.sqrt(squares[:, 0])
        if self.clause.percent_of == "rated voltage":
            # A level that fits no rated voltage has been screened out.
            base = self._rated(base)
        return self._of_base(squares, np.where(np.isnan(squares[:, 0]), 100.0, base))

    def _ratio(self, metered: Metered) -> float:
        return abs(metered.ratios.get(self.measurand.name) or 1.0)

    def _tests(self, volts: Floats, metered: Metered) -> Iterator[tuple[Bools, ReasonCode, dict[str, str]]]:
        """Which levels pass each test, and the reason and its figures for those that do not."""
        transformer = self._ratio(metered)
        between_lines = self.measurand.is_between_lines
        if bus := self.settings.bus_voltage:
            yield np.isfinite(self._rated(volts)), ReasonCode.FAR_FROM_BUS_VOLTAGE, {"stated": f"{bus:g}"}
        elif self.profile.system_volts:
            above, up_to = self.profile.system_volts
            min_volts = _MIN_LINE_VOLTS if between_lines else _MIN_PHASE_VOLTS
            yield volts >= min_volts, ReasonCode.SECONDARY_VOLTAGE, {}
            # A header that gives its primary in kV makes 220 kV look like 220 V.
            yield (
                (volts / transformer >= min_volts) | (volts > _MAX_LOW_VOLTS),
                ReasonCode.RATIO_UNCONFIRMED,
                {},
            )
            line_volts = volts * (1 if between_lines else _ROOT_3)
            # A channel with no phase may be either, and has to fit as both.
            lowest = line_volts if self.measurand.phase else volts
            inside = (lowest > MAX_OVERVOLTAGE * above) & (line_volts <= MAX_OVERVOLTAGE * up_to)
            meant = f"{volts_text(above) if above else 'up'} to {volts_text(up_to)}"
            yield inside, ReasonCode.OUTSIDE_VOLTAGE_RANGE, {"limits": self.profile.name, "range": meant}
        if nominal := metered.nominal_volts:
            near = _near(volts / transformer, nominal) | _near(volts, nominal)
            yield near, ReasonCode.FAR_FROM_NOMINAL_VOLTAGE, {"stated": f"{nominal:g}"}

    def _rated(self, volts: Floats) -> Floats:
        """The channel's rated voltage, to neutral or between lines as its level shows; NaN if neither."""
        bus = self.settings.bus_voltage or math.nan
        rated = np.full(len(volts), np.nan)
        if not self.measurand.is_between_lines:
            rated[_near(volts, bus / _ROOT_3)] = bus / _ROOT_3
        if self._may_be_phase_volts or len(self.measurand.phase or "") != 1:
            rated[_near(volts, bus)] = bus
        return rated

    @cached_property
    def _may_be_phase_volts(self) -> bool:
        """A phase voltage given as the bus voltage must not pick a laxer row."""
        bus, up_to = self.settings.bus_voltage or math.nan, (self.profile.system_volts or (0, math.inf))[1]
        clauses = self.profile.clauses.values()
        return bus * _ROOT_3 <= up_to and all(each.row(bus) is each.row(bus * _ROOT_3) for each in clauses)


@dataclass
class CurrentNormaliser(Normaliser):
    """A light load is a valid value, so only the level of the whole week can show a wrong unit."""

    _highest: float = 0.0
    _lowest: float = math.inf
    _ratio_known: bool = True

    def screen(self, values: Values, metered: Metered) -> Ints:
        amperes = np.sqrt(values.squares[values.exclusions == 0, 0])
        self._highest = float(amperes.max(initial=self._highest))
        self._lowest = float(amperes.min(initial=self._lowest))
        # A ratio of 1 is also what recorders write when nobody has told them one.
        self._ratio_known &= (metered.ratios.get(self.measurand.name) or 1) != 1
        return values.exclusions & ~int(Exclusion.DEAD)

    @property
    def is_idle(self) -> bool:
        return not self._highest

    def refusal(self) -> Explanation | None:
        demand = base_amperes(self.clause, self.settings) or math.nan
        maybe_secondary = not self._ratio_known and self._highest <= _MAX_SECONDARY_AMPERES
        level = f"{self._highest:.4g} A"
        if not self.is_idle and self._lowest > self.clause.up_to_amperes:
            top = f"{self.clause.up_to_amperes:g} A"
            return because(ReasonCode.OUTSIDE_CURRENT_RANGE, level=level, limits=self.profile.name, range=top)
        # Limits in amperes for a bus would pass any secondary current.
        if not self.is_idle and maybe_secondary and math.isnan(demand) and self.clause.needs_bus_voltage:
            return because(ReasonCode.SECONDARY_CURRENT, level=level)
        too_low = self._highest < demand * (_MIN_SECONDARY_PEAK_LOAD if maybe_secondary else _MIN_PEAK_LOAD)
        if self.is_idle or not (too_low or self._lowest > _MAX_BASE_LOAD * demand):
            return None
        is_rated = demand != self.settings.demand_current
        code = ReasonCode.FAR_FROM_RATED_CURRENT if is_rated else ReasonCode.FAR_FROM_DEMAND_CURRENT
        return because(code, stated=f"{demand:g}", level=level)

    def percentages(self, squares: Floats) -> tuple[Floats, Bools]:
        return self._of_base(squares, np.full(len(squares), base_amperes(self.clause, self.settings) or 1.0))


def make_normaliser(
    measurand: Measurand, profile: Profile, clause: Clause, settings: CheckSettings
) -> Normaliser:
    kind = BandNormaliser if clause.quantity.form == "bands" else Normaliser
    if clause.quantity.form == "distortion":
        kind = VoltageNormaliser if clause.quantity.measured_on == "voltage" else CurrentNormaliser
    return kind(measurand, profile, clause, settings)


def _near(volts: Floats, nominal: float) -> Bools:
    return np.abs(volts / nominal - 1) <= _MAX_DEVIATION


def volts_text(volts: float) -> str:
    return f"{volts / 1000:.4g} kV" if volts >= 999.5 else f"{volts:.3g} V"
