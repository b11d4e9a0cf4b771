"""Limit profiles: a standard's tables and statistics."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from harmonix.standards.quantities import JudgedQuantity

_ADJECTIVES = {"day": "daily ", "week": "weekly ", "year": "yearly ", "record": ""}


@dataclass(frozen=True, kw_only=True)
class Rule:
    """In each period, this percentile of the interval's values is held against a multiple of the limit.

    Attributes
    ----------
    period : str
        ``"day"``, ``"week"``, ``"year"``, or ``"record"`` for whatever there is of a week.
    interval : str
        The aggregation interval of IEC 61000-4-30 whose values are ranked, such as ``"10min"``.
    percentile : float or None
        The share of the values that must keep the limit: 95 in EN 50160:2010. None is their mean. [%]
    multiplier : float
        What the limit is multiplied by: 1.5 for the daily voltage rule of IEEE 519. [unitless]
    lowest, highest : float
        The range that is allowed, of a quantity whose limits are in its rules. [the clause's unit]
    allowed : int or None
        In place of a percentile: so many rapid changes may be larger than `highest`.
    """

    period: str
    interval: str
    percentile: float | None
    multiplier: float = 1.0
    lowest: float = -math.inf
    highest: float = math.inf
    allowed: int | None = None

    @property
    def statistic(self) -> str:
        """The rule as `findings` gives it, such as ``"weekly p95 of 10min"``."""
        rank = "mean" if self.percentile is None else f"p{self.percentile:g}"
        if self.allowed is not None:
            rank = f"rank {self.allowed + 1}"
        return f"{_ADJECTIVES[self.period]}{rank} of {self.interval}"


@dataclass(frozen=True, kw_only=True)
class Row:
    """One row of a standard's table of limits.

    Attributes
    ----------
    above_volts, up_to_volts : float
        It is for buses between these line-to-line voltages. [V]
    ratio_below : float
        It is for short-circuit ratios Isc/IL below this. [unitless]
    total : float or None
        The limit of THD, TDD, or a quantity that has no orders. [the clause's unit]
    orders : mapping of int to float
        The limit of each harmonic order; NaN where the standard has one that is not confirmed.
    base_mva : float or None
        The limits are for this short-circuit power, and grow in proportion to the site's. [MVA]
    """

    above_volts: float
    up_to_volts: float
    ratio_below: float
    total: float | None
    orders: Mapping[int, float]
    base_mva: float | None

    def scaled(self, factor: float) -> Row:
        """With every limit multiplied."""
        orders = {order: factor * limit for order, limit in self.orders.items()}
        return replace(self, total=self.total and factor * self.total, orders=orders)


@dataclass(frozen=True, kw_only=True)
class Clause:
    """What a standard asks of one quantity.

    Attributes
    ----------
    quantity : JudgedQuantity
        What is limited.
    percent_of : str or None
        What the limits are percentages of; None if they are in the quantity's own unit.
    total_to_order : int
        The last order in THD or TDD.
    rules : tuple of Rule
        The statistics, all of which must keep their limits.
    rows : tuple of Row
        The table of limits; empty where they are in the rules.
    up_to_amperes : float
        It is for equipment whose current is at most this. [A]
    up_to_hz : float
        The 200 Hz bands that it limits end here. [Hz]
    """

    quantity: JudgedQuantity
    percent_of: str | None
    total_to_order: int
    rules: tuple[Rule, ...]
    rows: tuple[Row, ...]
    up_to_amperes: float
    up_to_hz: float

    @property
    def unit(self) -> str:
        """That of its values and limits, such as ``"% of fundamental"``."""
        return f"% of {self.percent_of}" if self.percent_of else self.quantity.unit

    @property
    def needs_bus_voltage(self) -> bool:
        """Whether the base of its percentages, or the choice of a row, depends on the bus voltage."""
        return self.percent_of == "rated voltage" or any(
            row.above_volts or math.isfinite(row.up_to_volts) or row.base_mva for row in self.rows
        )

    @property
    def needs_ratio(self) -> bool:
        """Whether the choice of a row depends on Isc/IL."""
        return any(math.isfinite(row.ratio_below) for row in self.rows)

    @property
    def needs_short_circuit_current(self) -> bool:
        """Whether a row is chosen by it, or its limits grow with it."""
        return self.needs_ratio or any(row.base_mva for row in self.rows)

    def row(self, bus_volts: float, ratio: float = 0.0) -> Row | None:
        """Pick the limits of a site.

        Parameters
        ----------
        bus_volts : float
            The rated line-to-line voltage. [V]
        ratio : float, default 0
            Isc/IL. One on a boundary takes the higher row, whatever its rounding. [unitless]

        Returns
        -------
        Row or None
            The first row that fits, if any does.
        """
        fitting = (row for row in self.rows if bus_volts <= row.up_to_volts)
        fitting = (row for row in fitting if bus_volts > row.above_volts or not row.above_volts)
        return next((row for row in fitting if round(ratio, 9) < row.ratio_below), None)


@dataclass(frozen=True, kw_only=True)
class Profile:
    """A standard's limits, or a user's.

    Attributes
    ----------
    name : str
        What `findings` calls it: a shipped profile's name, or the name of the user's file.
    title : str
        The standard and its edition, for people.
    system_volts : tuple of float, or None
        It is for line-to-line voltages above the first and up to the second; None is any. [V]
    strict : bool
        Whether a value that equals its limit fails, as in IEEE 519.
    clauses : mapping of str to Clause
        By the name of their quantity.
    not_measured : tuple of str
        The standard's other clauses, which are listed as not assessed.
    note : str
        What a reader of the verdict must know, such as which figures rest on one source.
    is_indicative : bool
        Whether the standard asks for a test that no recording gives, so that no verdict is a full one.
    counts_events : bool
        Whether dips and swells are counted in the table of EN 50160.
    """

    name: str
    title: str
    system_volts: tuple[float, float] | None
    strict: bool
    clauses: Mapping[str, Clause]
    not_measured: tuple[str, ...]
    note: str
    is_indicative: bool
    counts_events: bool
