"""Limit profiles: a standard's tables and statistics, read from TOML. docs/check.md describes the form."""

from __future__ import annotations

import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harmonix.errors import SettingsError
from harmonix.standards.harmonics import TOP_ORDER

_SHIPPED = Path(__file__).with_name("profiles")
_ORDERS = re.compile(r"(\d{1,3})(?:\s*-\s*(\d{1,3}))?(?:\s+(odd|even))?")
_BASES = {
    "harmonic_voltage": ("fundamental", "rated voltage"),
    "harmonic_current": ("demand current",),
    "voltage_unbalance": ("positive sequence",),
}


@dataclass(frozen=True, kw_only=True)
class Rule:
    """In each period, this percentile of the interval's values is held against a multiple of the limit."""

    period: str
    interval: str
    percentile: float
    multiplier: float

    @property
    def statistic(self) -> str:
        return f"{'daily' if self.period == 'day' else 'weekly'} p{self.percentile:g} of {self.interval}"


@dataclass(frozen=True, kw_only=True)
class Row:
    """The limits, in percent, for buses up to a voltage and short-circuit ratios below a bound."""

    up_to_volts: float
    ratio_below: float
    total: float | None
    orders: Mapping[int, float]


@dataclass(frozen=True, kw_only=True)
class Clause:
    percent_of: str
    total_to_order: int
    rules: tuple[Rule, ...]
    rows: tuple[Row, ...]

    @property
    def needs_bus_voltage(self) -> bool:
        return self.percent_of == "rated voltage" or any(math.isfinite(row.up_to_volts) for row in self.rows)

    @property
    def needs_ratio(self) -> bool:
        return any(math.isfinite(row.ratio_below) for row in self.rows)

    def row(self, bus_volts: float, ratio: float = 0.0) -> Row | None:
        """The first that fits. A ratio on a boundary takes the higher row, whatever its rounding."""
        fitting = (row for row in self.rows if bus_volts <= row.up_to_volts)
        return next((row for row in fitting if round(ratio, 9) < row.ratio_below), None)


@dataclass(frozen=True, kw_only=True)
class Profile:
    name: str
    title: str
    system_volts: tuple[float, float] | None
    """The line-to-line voltages that it is meant for."""
    strict: bool
    """A value that equals its limit fails."""
    clauses: Mapping[str, Clause]
    not_measured: tuple[str, ...]


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_profile(limits: str) -> Profile:
    """A shipped profile by its name, or the user's by its path."""
    shipped = limits.lower() in shipped_profiles()
    path = _SHIPPED / f"{limits.lower()}.toml" if shipped else Path(limits)
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(
            f"--limits {limits}: {error.strerror}. Give a TOML file or one of {', '.join(shipped_profiles())}"
        ) from None
    except ValueError as error:
        raise SettingsError(f"--limits {limits} is not valid TOML in UTF-8: {error}") from None
    # The user's file keeps its suffix, so that its findings never pass for a shipped profile's.
    return _profile(_Table(content, str(path)), path.stem if shipped else path.name)


class _Table:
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

    def number(self, key: str, default: float | None = None, most: float = math.inf) -> float:
        if key not in self.content and default is not None:
            return default
        value = self.content.get(key)
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= min(most, 1e300):
            raise self.wrong(key, "a positive number" + f" up to {most:g}" * math.isfinite(most))
        return float(value)

    def choice(self, key: str, choices: tuple[Any, ...], *, required: bool = False) -> Any:
        value = self.content.get(key, None if required else choices[0])
        if value not in choices:
            raise self.wrong(key, " or ".join(map(repr, choices)))
        return value

    def table(self, key: str) -> _Table:
        return _Table(self.content.get(key, {}), f"{self.place}: {key}")

    def tables(self, key: str) -> list[_Table]:
        found = self.content.get(key)
        if not isinstance(found, list) or not found:
            raise self.wrong(key, "a list of one or more tables")
        return [_Table(each, f"{self.place}: {key} {number}") for number, each in enumerate(found, 1)]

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


def _profile(table: _Table, name: str) -> Profile:
    table.only("title", "above_volts", "up_to_volts", "passes_when", "not_measured", *_BASES)
    clauses = {key: _clause(table.table(key), key) for key in _BASES if key in table.content}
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


def _clause(table: _Table, name: str) -> Clause:
    has_orders = name != "voltage_unbalance"
    table.only("percent_of", "rules", "rows", *["total_to_order", "factors"] * has_orders)
    factors = table.table("factors").by_order()
    keys = ["up_to_volts", "total", *["orders"] * has_orders, *["ratio_below"] * (name == "harmonic_current")]
    return Clause(
        percent_of=table.choice("percent_of", _BASES[name]),
        total_to_order=max(int(table.number("total_to_order", TOP_ORDER, most=TOP_ORDER)), 2),
        rules=tuple(map(_rule, table.tables("rules"))),
        rows=tuple(_row(each, keys, factors) for each in table.tables("rows")),
    )


def _rule(table: _Table) -> Rule:
    table.only("period", "interval", "percentile", "multiplier")
    return Rule(
        period=table.choice("period", ("week", "day"), required=True),
        interval=table.choice("interval", ("10min", "3s"), required=True),
        percentile=table.number("percentile", most=100),
        multiplier=table.number("multiplier", 1.0),
    )


def _row(table: _Table, keys: list[str], factors: Mapping[int, float]) -> Row:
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
