"""Reading a file of limits. docs/limits.md describes the form."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harmonix.errors import SettingsError
from harmonix.settings import NAME_OF, parse_toml
from harmonix.standards import PROFILES, shipped_profiles
from harmonix.standards.harmonics import TOP_ORDER
from harmonix.standards.limits import Clause, Profile, Row, Rule
from harmonix.standards.quantities import FLICKER, QUANTITIES, RAPID_CHANGES, JudgedQuantity

_ORDERS = re.compile(r"(\d{1,3})(?:\s*-\s*(\d{1,3}))?(?:\s+(odd|even))?")
# In place of a limit that the standard has, and no source confirms.
_UNCONFIRMED = "unconfirmed"
_TOP_BAND_HZ, _FIRST_BAND_END_HZ = 9000.0, 2200.0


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

    def switch(self, key: str) -> bool:
        if not isinstance(value := self.content.get(key, False), bool):
            raise self.wrong(key, "true or false")
        return value

    def count(self, key: str) -> int:
        value = self.content.get(key, 0)
        if isinstance(value, bool) or not isinstance(value, int) or value < 0:
            raise self.wrong(key, "a whole number, 0 or more")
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
            limit = math.nan if self.content[key] == _UNCONFIRMED else self.number(key)
            values |= {order: limit for order in range(first, last + 1) if order % 2 != left_out}
        return dict(sorted(values.items()))


def _profile(table: _ProfileTable, name: str) -> Profile:
    table.only(
        *("title", "note", "above_volts", "up_to_volts", "passes_when", "indicative", "count_events"),
        *("not_measured", *(each.name for each in QUANTITIES)),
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
        note=" ".join(str(table.content.get("note", "")).split()),
        is_indicative=table.switch("indicative"),
        counts_events=table.switch("count_events"),
    )


def _clause(table: _ProfileTable, quantity: JudgedQuantity) -> Clause:
    is_range = quantity.form == "range"
    own_keys = ["percent_of", "unit", "rules", *([] if is_range else ["rows"])]
    row_keys = ["above_volts", "up_to_volts", "total"]
    if quantity.has_orders:
        own_keys += ["total_to_order", "factors"]
        row_keys.append("orders")
    if quantity.by_short_circuit_ratio:
        own_keys.append("up_to_amperes")
        row_keys += ["ratio_below", *(["base_mva"] if table.content.get("unit") == "A" else [])]
    if quantity.form == "bands":
        own_keys.append("up_to_hz")
    table.only(*own_keys)
    percent_of, factors = _percent_of(table, quantity), table.table("factors").by_order()
    if (up_to_hz := table.number("up_to_hz", _TOP_BAND_HZ, _TOP_BAND_HZ)) < _FIRST_BAND_END_HZ:
        raise table.wrong("up_to_hz", f"a frequency from {_FIRST_BAND_END_HZ:g} to {_TOP_BAND_HZ:g}")
    rules = table.tables("rules")
    return Clause(
        quantity=quantity,
        percent_of=percent_of,
        total_to_order=max(int(table.number("total_to_order", TOP_ORDER, maximum=TOP_ORDER)), 2),
        rules=tuple(_range(x, quantity, percent_of) if is_range else _rule(x, quantity) for x in rules),
        rows=() if is_range else tuple(_row(each, row_keys, factors) for each in table.tables("rows")),
        up_to_amperes=table.number("up_to_amperes", math.inf),
        up_to_hz=up_to_hz,
    )


def _percent_of(table: _ProfileTable, quantity: JudgedQuantity) -> str | None:
    units = (*(["%"] if quantity.percent_of else []), *([quantity.unit] if quantity.unit else []))
    if table.choice("unit", units or ("",)) == "%":
        return str(table.choice("percent_of", quantity.percent_of))
    if "percent_of" in table.content:
        raise SettingsError(f"{table.place}: its limits are no percentages, so leave out percent_of")
    return None


def _rule(table: _ProfileTable, quantity: JudgedQuantity) -> Rule:
    # Single windows only stand in: a week of them is too many to rank.
    intervals = tuple(each for each in reversed(quantity.intervals) if each != "200ms")
    is_mean = table.switch("mean")
    table.only("period", "interval", "mean", *([] if is_mean else ["percentile"]), "multiplier")
    return Rule(
        period=table.choice("period", ("week", "day", "record"), required=True),
        interval=table.choice("interval", intervals, required=True),
        percentile=None if is_mean else table.number("percentile", maximum=100),
        multiplier=table.number("multiplier", 1.0),
    )


def _range(table: _ProfileTable, quantity: JudgedQuantity, percent_of: str | None) -> Rule:
    """A rule that holds its own limits."""
    periods = ("week", "day", "year", "record")
    if quantity is RAPID_CHANGES:
        table.only("period", "max", "allowed")
        return Rule(
            period=table.choice("period", periods, required=True),
            interval=quantity.intervals[0],
            percentile=100,
            highest=table.number("max"),
            allowed=table.count("allowed"),
        )
    table.only("period", "interval", "percentile", *([] if quantity is FLICKER else ["min"]), "max")
    lowest = table.number("min", -math.inf)
    highest = table.number("max", math.inf if "min" in table.content else None)
    if percent_of and not (lowest < 100 < highest):
        raise table.wrong(
            "min" if lowest >= 100 else "max",
            f"percentages of the {percent_of} on either side of 100, such as min = 90 and max = 110",
        )
    if lowest >= highest:
        raise table.wrong("min", "less than max")
    return Rule(
        period=table.choice("period", periods, required=True),
        interval=table.choice("interval", quantity.intervals, required=True),
        percentile=table.number("percentile", maximum=100),
        lowest=lowest,
        highest=highest,
    )


def _row(table: _ProfileTable, keys: list[str], factors: Mapping[int, float]) -> Row:
    table.only(*keys)
    orders = table.table("orders").by_order()
    if not orders and "total" not in table.content:
        raise table.wrong("total", "a limit, or limits for some orders")
    return Row(
        above_volts=table.number("above_volts", 0.0),
        up_to_volts=table.number("up_to_volts", math.inf),
        ratio_below=table.number("ratio_below", math.inf),
        total=table.number("total", 0.0) or None,
        orders={order: limit * factors.get(order, 1.0) for order, limit in orders.items()},
        base_mva=table.number("base_mva", 0.0) or None,
    )
