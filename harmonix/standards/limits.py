"""Limit profiles: a standard's tables and statistics, read from TOML. docs/check.md describes the form."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harmonix.errors import SettingsError
from harmonix.settings import NAME_OF, parse_toml
from harmonix.standards import PROFILES, shipped_profiles
from harmonix.standards.harmonics import TOP_ORDER
from harmonix.standards.quantities import QUANTITIES, JudgedQuantity

_ORDERS = re.compile(r"(\d{1,3})(?:\s*-\s*(\d{1,3}))?(?:\s+(odd|even))?")


@dataclass(frozen=True, kw_only=True)
class Rule:
    """In each period, this percentile of the interval's values is held against a multiple of the limit.

    Attributes
    ----------
    period : str
        ``"day"`` or ``"week"``.
    interval : str
        The aggregation interval of IEC 61000-4-30 whose values are ranked, such as ``"10min"``.
    percentile : float
        The share of the values that must keep the limit: 95 in EN 50160:2010. [%]
    multiplier : float
        What the limit is multiplied by: 1.5 for the daily voltage rule of IEEE 519. [unitless]
    """

    period: str
    interval: str
    percentile: float
    multiplier: float

    @property
    def statistic(self) -> str:
        """The rule as `findings` gives it, such as ``"weekly p95 of 10min"``."""
        return f"{'daily' if self.period == 'day' else 'weekly'} p{self.percentile:g} of {self.interval}"


@dataclass(frozen=True, kw_only=True)
class Row:
    """One row of a standard's table of limits.

    Attributes
    ----------
    up_to_volts : float
        It is for buses up to this line-to-line voltage. [V]
    ratio_below : float
        It is for short-circuit ratios Isc/IL below this. [unitless]
    total : float or None
        The limit of THD, TDD, or a quantity that has no orders. [%, or the quantity's unit]
    orders : mapping of int to float
        The limit of each harmonic order. [%]
    """

    up_to_volts: float
    ratio_below: float
    total: float | None
    orders: Mapping[int, float]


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
        The table of limits.
    """

    quantity: JudgedQuantity
    percent_of: str | None
    total_to_order: int
    rules: tuple[Rule, ...]
    rows: tuple[Row, ...]

    @property
    def unit(self) -> str:
        """That of its values and limits, such as ``"% of fundamental"``."""
        return f"% of {self.percent_of}" if self.percent_of else self.quantity.unit

    @property
    def needs_bus_voltage(self) -> bool:
        """Whether the base of its percentages, or the choice of a row, depends on the bus voltage."""
        return self.percent_of == "rated voltage" or any(math.isfinite(row.up_to_volts) for row in self.rows)

    @property
    def needs_ratio(self) -> bool:
        """Whether the choice of a row depends on Isc/IL."""
        return any(math.isfinite(row.ratio_below) for row in self.rows)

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
    """

    name: str
    title: str
    system_volts: tuple[float, float] | None
    strict: bool
    clauses: Mapping[str, Clause]
    not_measured: tuple[str, ...]


def load_profile(limits: str) -> Profile:
    """Read and check a profile.

    Parameters
    ----------
    limits : str
        One of `shipped_profiles`, in any letter case, or the path of a TOML file.

    Returns
    -------
    Profile

    Raises
    ------
    SettingsError
        If the file cannot be read, or holds an unknown key or a wrong value.
    """
    shipped = limits.lower() in shipped_profiles()
    path = PROFILES / f"{limits.lower()}.toml" if shipped else Path(limits)
    try:
        content = parse_toml(path.read_bytes())
    except OSError as error:
        raise SettingsError(
            f"{NAME_OF.limits} {limits}: {error.strerror}. "
            f"Give a TOML file or one of {', '.join(shipped_profiles())}"
        ) from None
    except ValueError as error:
        raise SettingsError(
            f"{NAME_OF.limits} {limits} is not valid TOML in UTF-8 or UTF-16: {error}"
        ) from None
    # The user's file keeps its suffix, so that its findings never pass for a shipped profile's.
    return _profile(_ProfileTable(content, str(path)), path.stem if shipped else path.name)


class _ProfileTable:
    """One table of a profile. A mistake in it must never pass as an absent limit."""

    def __init__(self, content: Any, place: str) -> None:
        self.place = place
        if not isinstance(content, dict):
            raise SettingsError(f"{place} is {content!r}: give a table")
        self.content: dict[str, Any] = content

    def only(self, *keys: str) -> None:
        for key in self.content.keys() - keys:
            raise SettingsError(f"{self.place}: unknown key {key!r}. The keys are {', '.join(keys)}")

    def wrong(self, key: str, wanted: str) -> SettingsError:
        found = f"is {self.content[key]!r}" if key in self.content else "is missing"
        return SettingsError(f"{self.place}: {key} {found}; give {wanted}")

    def number(self, key: str, default: float | None = None, maximum: float = math.inf) -> float:
        if key not in self.content and default is not None:
            return default
        value = self.content.get(key)
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or not 0 < value <= min(maximum, 1e300)
        ):
            raise self.wrong(
                key, f"a positive number up to {maximum:g}" if maximum < math.inf else "a positive number"
            )
        return float(value)

    def choice(self, key: str, choices: tuple[Any, ...], *, required: bool = False) -> Any:
        value = self.content.get(key, None if required else choices[0])
        if value not in choices:
            raise self.wrong(key, " or ".join(map(repr, choices)))
        return value

    def table(self, key: str) -> _ProfileTable:
        return _ProfileTable(self.content.get(key, {}), f"{self.place}: {key}")

    def tables(self, key: str) -> list[_ProfileTable]:
        found = self.content.get(key)
        if not isinstance(found, list) or not found:
            raise self.wrong(key, "a list of one or more tables")
        return [_ProfileTable(each, f"{self.place}: {key} {number}") for number, each in enumerate(found, 1)]

    def by_order(self) -> dict[int, float]:
        """Keys such as `5`, `3-10` and `6-24 even`. A later one overrules an earlier."""
        values: dict[int, float] = {}
        for key in self.content:
            found = _ORDERS.fullmatch(key.strip())
            first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
            if not found or not 2 <= first <= last <= TOP_ORDER:
                raise SettingsError(f'{self.place}: {key!r}: give orders from 2 to 50, as 5 or "6-24 even"')
            left_out = {"odd": 0, "even": 1}.get(found[3])
            values |= {order: self.number(key) for order in range(first, last + 1) if order % 2 != left_out}
        return dict(sorted(values.items()))


def _profile(table: _ProfileTable, name: str) -> Profile:
    table.only(
        "title", "above_volts", "up_to_volts", "passes_when", "not_measured", *(x.name for x in QUANTITIES)
    )
    clauses = {
        each.name: _clause(table.table(each.name), each) for each in QUANTITIES if each.name in table.content
    }
    if not clauses:
        raise SettingsError(f"{table.place} sets no limit: give a table such as [harmonic_voltage]")
    not_measured = table.content.get("not_measured", [])
    if not isinstance(not_measured, list) or not all(isinstance(each, str) for each in not_measured):
        raise table.wrong("not_measured", "a list of names")
    volts = (table.number("above_volts", 0.0), table.number("up_to_volts", math.inf))
    return Profile(
        name=name,
        title=str(table.content.get("title", name)),
        system_volts=None if volts == (0, math.inf) else volts,
        strict=table.choice("passes_when", ("<=", "<")) == "<",
        clauses=clauses,
        not_measured=tuple(not_measured),
    )


def _clause(table: _ProfileTable, quantity: JudgedQuantity) -> Clause:
    own_keys, row_keys = ["percent_of", "rules", "rows"], ["up_to_volts", "total"]
    if quantity.has_orders:
        own_keys += ["total_to_order", "factors"]
        row_keys.append("orders")
    if quantity.by_short_circuit_ratio:
        row_keys.append("ratio_below")
    table.only(*own_keys)
    factors = table.table("factors").by_order()
    return Clause(
        quantity=quantity,
        percent_of=table.choice("percent_of", quantity.percent_of or (None,)),
        total_to_order=max(int(table.number("total_to_order", TOP_ORDER, maximum=TOP_ORDER)), 2),
        rules=tuple(_rule(each, quantity) for each in table.tables("rules")),
        rows=tuple(_row(each, row_keys, factors) for each in table.tables("rows")),
    )


def _rule(table: _ProfileTable, quantity: JudgedQuantity) -> Rule:
    # Single windows only stand in: a week of them is too many to rank.
    intervals = tuple(each for each in reversed(quantity.intervals) if each != "200ms")
    table.only("period", "interval", "percentile", "multiplier")
    return Rule(
        period=table.choice("period", ("week", "day"), required=True),
        interval=table.choice("interval", intervals, required=True),
        percentile=table.number("percentile", maximum=100),
        multiplier=table.number("multiplier", 1.0),
    )


def _row(table: _ProfileTable, keys: list[str], factors: Mapping[int, float]) -> Row:
    table.only(*keys)
    orders = table.table("orders").by_order()
    if not orders and "total" not in table.content:
        raise table.wrong("total", "a limit in percent, or limits for some orders")
    return Row(
        up_to_volts=table.number("up_to_volts", math.inf),
        ratio_below=table.number("ratio_below", math.inf),
        total=table.number("total", 0.0) or None,
        orders={order: limit * factors.get(order, 1.0) for order, limit in orders.items()},
    )
