"""Settle each column's unit by the other columns, since meters leave it out or state it wrongly."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from harmonix.arrays import Floats
from harmonix.formatting import listed
from harmonix.logs import (
    OF_NOMINAL,
    POWER_FACTORS,
    POWERS,
    SPECTRA,
    UNBALANCES,
    LoggedColumn,
    Meaning,
    Measure,
)
from harmonix.readers.stored import Warn
from harmonix.settings import NAME_OF

_PREFIXES = {"k": 1e3, "M": 1e6, "m": 1e-3}
_POWER_UNITS = dict(zip(POWERS, ("W", "var", "VA"), strict=True))
_PERCENTAGES = (Measure.THD, Measure.THD_OF_RMS, Measure.TDD, *UNBALANCES)
# The project's own choices, with their cases in tests/readers/test_trend_tables.py.
# In the right unit, the orders give this share of the logged THD in most rows: some may not be logged.
_FITTING_SHARE, _MAJORITY_OF_ROWS = (0.7, 1.1), 0.8
# Where two units fit, as percent and volts do at 120 V, one must be this close and the other twice as far.
_EXACT = 0.05
# No supply's THD or unbalance is usually under this many percent, so such a value with no unit may be a
# fraction.
_MIN_PERCENT = {"voltage_thd": 0.2, "current_thd": 1.0, "voltage_unbalance": 0.04, "current_unbalance": 0.02}
_MAY_BE_FRACTION = "unit unknown: none is stated, and it may be a fraction or a percentage"
_SMALL_FOR_PERCENT = "unit unknown: too small for percent, so it may be a fraction"
_ZERO_BESIDE_THD = "always 0, though the other orders do not make up the THD"
# Power is off by a prefix if it is this far from voltage times current.
_OFF_BY_PREFIX = 30.0
_ROWS_TESTED = 2000
# The largest numbers of 16 bits and of a display, at the usual scales.
_MARKERS = (327.67, 327.68, 655.35, 999.9, 999.99, 3276.7, 3276.8, 6553.5, 9999, 32767, 32768, 65535, 99999)


def base_unit(meaning: Meaning) -> str:
    return "A" if meaning.side == "current" else "V"


def prefix_factor(unit: str) -> float:
    return _PREFIXES.get(unit[:1], 1.0)


def values_at(column: LoggedColumn | None, stamps_s: Floats) -> Floats:
    """NaN where it has no such stamp."""
    if column is None:
        return np.full(len(stamps_s), np.nan)
    rows = np.minimum(column.stamps_s.searchsorted(stamps_s), len(column.stamps_s) - 1)
    return np.where(column.stamps_s[rows] == stamps_s, column.values[rows], np.nan)


def median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


class Units:
    """`settled` gives each of the columns in volts, amperes, watts or percent, or unused."""

    def __init__(self, columns: Iterable[LoggedColumn], warn: Warn) -> None:
        self._warn = warn
        self._given = {each: each.meaning for each in columns if each.meaning}
        self.settled = {each: _without_prefix(each, meaning) for each, meaning in self._given.items()}
        if unsure := [
            repr(each.heading) for each in self.settled.values() if each.unused == _MAY_BE_FRACTION
        ]:
            warn(
                f"{listed(unsure, 3)}: left out, since the values may be fractions or percent. "
                f'State "pu" or "%" in {NAME_OF.columns}'
            )
        self._by_meaning = {
            (meaning.channel, meaning.measure, meaning.order): each
            for each, meaning in reversed(self._given.items())
            if meaning.side
        }
        spectra: defaultdict[tuple[str, Measure], list[LoggedColumn]] = defaultdict(list)
        for each, meaning in self._given.items():
            if meaning.measure in SPECTRA and meaning.unit != OF_NOMINAL:
                spectra[meaning.channel, meaning.measure].append(each)
        self._settle_fractions(spectra)
        self._short: dict[str, float] = {}
        self._units: dict[str, str] = {}
        for (channel, measure), members in sorted(spectra.items()):
            if members:
                self._settle_spectrum(channel, measure, members)
        if self._short:
            warn(
                f"the orders of {listed(self._short)} make up only {100 * min(self._short.values()):.0f} "
                f"% of the "
                "logged THD: some are not logged, or are logged too low"
            )
        self._settle_powers()

    def _find(self, channel: str, measure: Measure, order: int | None = None) -> LoggedColumn | None:
        given = self._by_meaning.get((channel, measure, order))
        return self.settled[given] if given and not self.settled[given].unused else None

    def _set(self, given: LoggedColumn, unit: str, factor: float = 1.0) -> None:
        self.settled[given] = _in_unit(self.settled[given], unit, factor)

    def _unit(self, given: LoggedColumn) -> str:
        return (self.settled[given].meaning or self._given[given]).unit

    def _settle_fractions(self, spectra: dict[tuple[str, Measure], list[LoggedColumn]]) -> None:
        """Cells that a spreadsheet shows as percent hold fractions, whatever their heading says."""
        headed = [x for x, meaning in self._given.items() if meaning.unit == "%" and x.doubt >= 0]
        unsure = [each for each in headed if _is_too_small(each, self._given[each])]
        # Where a voltage's THD is a fraction, the file's other ratios may be too.
        sources = {each.source for each in unsure if self._given[each].quantity == "voltage_thd"}
        unsure += [
            x
            for x in headed
            if x.source in sources and self._given[x].measure in _PERCENTAGES and x not in unsure
            if median(x.values) < 1
        ]
        fractions: list[LoggedColumn] = []
        for (channel, measure), members in spectra.items():
            orders = [each for each in members if self._given[each].order != 1]
            if measure != Measure.HARMONIC or not orders:
                continue
            meaning, thd = self._given[orders[0]], self._by_meaning.get((channel, Measure.THD, None))
            shares = self._shares(channel, orders, base_unit(meaning)).get(self._unit(orders[0]))
            share = np.nan if shares is None else median(shares)
            doubted = [each for each in orders if each in headed]
            if thd is not None and thd in unsure:
                if _fits(share / 100):
                    fractions.append(thd)
                elif _fits(share) and not doubted:
                    unsure.remove(thd)
                elif not share > 2 * _FITTING_SHARE[1]:
                    unsure += doubted
            elif _fits(100 * share):
                fractions += doubted
            elif 100 * share < _FITTING_SHARE[0] or (np.isnan(share) and _are_too_small(doubted, meaning)):
                unsure += doubted
        for each in fractions:
            self._set(each, "%", 100.0)
        if fractions:
            self._warn(
                f"{listed((repr(each.heading) for each in fractions), 3)}: taken as fractions, though headed "
                "%, since only then do the orders give the logged THD"
            )
        if unsure := [each for each in unsure if each not in fractions]:
            self._warn(
                f"{listed((repr(each.heading) for each in unsure), 3)}: left out, as too small for percent. "
                f'Cells that a spreadsheet shows as percent hold fractions: state "pu" in {NAME_OF.columns} '
                'if these do, or else "%"'
            )
        for each in unsure:
            self.settled[each] = replace(self.settled[each], unused=_SMALL_FOR_PERCENT)
        for members in spectra.values():
            members[:] = [each for each in members if each not in unsure]

    def _settle_spectrum(self, channel: str, measure: Measure, members: list[LoggedColumn]) -> None:
        own = base_unit(self._given[members[0]])
        first = self._by_meaning.get((channel, measure, 1)) if measure == Measure.HARMONIC else None
        unit = self._settle_fundamental(first, own) if first else None
        orders = [each for each in members if each is not first]
        unstated = [each for each in orders if not self._unit(each)]
        if measure == Measure.INTERHARMONIC:
            unit = self._units.get(channel)
        elif orders:
            shares = self._shares(channel, orders, own)
            unit = unit or (_fitting_unit(shares) if unstated else self._unit(orders[0]))
            self._units[channel] = unit or ""
            share = median(shares[unit]) if unit in shares else np.nan
            if share < _FITTING_SHARE[0]:
                self._short[channel] = share
                for each in (each for each in orders if not np.nan_to_num(each.values).any()):
                    self.settled[each] = replace(self.settled[each], unused=_ZERO_BESIDE_THD)
            elif share > 2 * _FITTING_SHARE[1]:
                self._refuse(channel, orders, f"in {unit} they would be {share:.3g} times the logged THD")
                return
            if unstated and not unit:
                self._refuse(channel, unstated, _why_no_unit(shares, own))
                return
        if unstated and not unit:
            self._refuse(channel, unstated, "no unit is stated")
        for each in unstated if unit else ():
            self._set(each, *(("%", 100.0) if unit == "pu" else (unit or "", 1.0)))

    def _settle_fundamental(self, first: LoggedColumn, own: str) -> str | None:
        """Return the unit that it shows the other orders to have, if it does."""
        values = self.settled[first].values
        for unit, whole in (("%", 100.0), ("pu", 1.0)):
            if self._unit(first) != own and np.mean(values[values > 0] == whole) > _MAJORITY_OF_ROWS:
                # Also in an outage, where the meter writes something else.
                hundreds = np.where(np.isnan(values), np.nan, 100.0)
                self.settled[first] = _in_unit(replace(self.settled[first], values=hundreds), "%")
                return unit
        # Among percentages, many meters give order 1 in volts or amperes under the same unit.
        rms = values_at(self._find(self._given[first].channel, Measure.RMS), first.stamps_s)
        is_absolute = abs(median(values / rms) - 1) < abs(median(values) / 100 - 1) or median(values) > 150
        if not self._unit(first) or is_absolute:
            self._set(first, own)
        return None

    def _shares(self, channel: str, orders: list[LoggedColumn], own: str) -> dict[str, Floats]:
        """By the unit that orders with none might have, the share of the logged THD that all give."""
        stamps_s = orders[0].stamps_s[:: len(orders[0].stamps_s) // _ROWS_TESTED + 1]
        thd, first = self._find(channel, Measure.THD), self._find(channel, Measure.HARMONIC, 1)
        if thd is None or thd.meaning is None or thd.meaning.unit != "%":
            return {}
        is_absolute = first is not None and first.meaning is not None and first.meaning.unit == own
        base = values_at(first if is_absolute else self._find(channel, Measure.RMS), stamps_s)
        to_percent: dict[str, float | Floats] = {"%": 1.0, "pu": 100.0, own: 100 / base}
        levels = [(self._unit(each), values_at(self.settled[each], stamps_s)) for each in orders]
        shares = {}
        for unit in to_percent:
            squares = [(values * to_percent[stated or unit]) ** 2 for stated, values in levels]
            total = np.where(np.isnan(squares).all(axis=0), np.nan, np.sqrt(np.nansum(squares, axis=0)))
            shares[unit] = total / values_at(thd, stamps_s)
        return {unit: each[np.isfinite(each)] for unit, each in shares.items() if np.isfinite(each).any()}

    def _refuse(self, channel: str, columns: list[LoggedColumn], why: str) -> None:
        for each in columns:
            self.settled[each] = replace(self.settled[each], unused=f"unit unknown: {why}")
        self._warn(
            f"the {self._given[columns[0]].label} of {channel} are left out, since their unit is "
            f"unknown: {why}. "
            f"State it in {NAME_OF.columns}"
        )

    def _settle_powers(self) -> None:
        """Voltage times current bounds the active power, and is the apparent one."""
        powers = [each for each, meaning in self._given.items() if meaning.measure in POWERS]
        tested = max(
            powers, key=lambda each: self._given[each].measure == Measure.APPARENT_POWER, default=None
        )
        if tested is None:
            return
        meaning = self._given[tested]
        voltage, current = (
            values_at(
                self._find(replace(meaning, side=side, phase=meaning.phase or "A").channel, Measure.RMS),
                tested.stamps_s,
            )
            for side in ("voltage", "current")
        )
        share = median(
            np.abs(self.settled[tested].values) / (voltage * current * (1 if meaning.phase else 3))
        )
        prefix = meaning.unit[:1] if meaning.unit[:1] in _PREFIXES else ""
        alike = [each for each in powers if self._given[each].unit.startswith(prefix)]
        if prefix and share > _OFF_BY_PREFIX:
            self._warn(
                f"powers headed {prefix}W or {prefix}VA are taken as W and VA, as voltage times current shows"
            )
            factor = 1 / _PREFIXES[prefix]
        elif not meaning.unit and 0.1 < 1e3 * share < 2:
            self._warn("powers have no unit, and are taken as kW and kVA, as voltage times current shows")
            factor, alike = 1e3, [each for each in powers if not self._given[each].unit]
        else:
            return
        for each in alike:
            self._set(each, self._unit(each), factor)


def _is_too_small(column: LoggedColumn, meaning: Meaning) -> bool:
    quantity = meaning.quantity.replace(Measure.THD_OF_RMS, Measure.THD)
    return meaning.phase != "N" and 0 < median(column.values) < _MIN_PERCENT.get(quantity, 0)


def _are_too_small(orders: list[LoggedColumn], meaning: Meaning) -> bool:
    total = np.sqrt(np.nansum([median(each.values) ** 2 for each in orders]))
    return meaning.phase != "N" and bool(0 < total < _MIN_PERCENT[f"{meaning.side}_thd"])


def _fits(share: float) -> bool:
    return _FITTING_SHARE[0] < share < _FITTING_SHARE[1]


def _fitting_unit(shares: dict[str, Floats]) -> str | None:
    low, high = _FITTING_SHARE
    fitting = [
        unit for unit, each in shares.items() if np.mean((each > low) & (each < high)) >= _MAJORITY_OF_ROWS
    ]
    errors = sorted((abs(median(shares[unit]) - 1), unit) for unit in fitting)
    if len(errors) == 1 or (errors and errors[0][0] < _EXACT and errors[1][0] > 2 * _EXACT):
        return errors[0][1]
    return None


def _why_no_unit(shares: dict[str, Floats], own: str) -> str:
    if not shares:
        return "none is stated, and there is no THD to test them against (its file may be given too)"
    tried = [f"{100 * median(shares[unit]):.0f} % of it as {unit}" for unit in ("%", own) if unit in shares]
    return f"none is stated, and the logged THD does not tell: they give {' and '.join(tried)}"


def _in_unit(column: LoggedColumn, unit: str, factor: float = 1.0) -> LoggedColumn:
    meaning = column.meaning and replace(column.meaning, unit=unit)
    return replace(column, meaning=meaning, values=column.values if factor == 1 else column.values * factor)


def _without_markers(column: LoggedColumn, meaning: Meaning) -> LoggedColumn:
    """A meter may write its largest number, or a negative one, where it has no value."""
    values, measure = column.values, meaning.measure
    if measure in (*POWERS, Measure.DC, Measure.FLAG):
        return column
    absent = np.zeros(len(values), np.bool_) if measure in POWER_FACTORS else values < 0
    if measure != Measure.RMS and meaning.unit[-1:] not in ("V", "A") and meaning.order != 1:
        absent |= np.isin(np.abs(values), _MARKERS)
    return replace(column, values=np.where(absent, np.nan, values)) if absent.any() else column


def _without_prefix(column: LoggedColumn, meaning: Meaning) -> LoggedColumn:
    """What a column tells of its unit by itself."""
    measure, unit = meaning.measure, meaning.unit
    factor = prefix_factor(unit)
    if measure in SPECTRA and (column.values < 0).any():
        column = replace(column, values=np.abs(column.values))
    column = _without_markers(column, meaning)
    if unit == OF_NOMINAL:
        return column
    if measure in POWERS:
        return _in_unit(column, _POWER_UNITS[measure], factor)
    if measure in (Measure.RMS, Measure.DC) or unit[-1:] in ("V", "A"):
        return _in_unit(column, base_unit(meaning), factor)
    if unit == "pu" and measure in (*SPECTRA, *_PERCENTAGES):
        return _in_unit(column, "%", 100.0)
    if measure in _PERCENTAGES:
        if not unit and median(column.values) < _MIN_PERCENT.get(meaning.quantity, 0):
            return replace(column, unused=_MAY_BE_FRACTION)
        return _in_unit(column, "%")
    if measure in POWER_FACTORS:
        return _in_unit(column, "", 0.01 if unit == "%" or median(np.abs(column.values)) > 2 else 1.0)
    return column if measure in SPECTRA else _in_unit(column, "Hz" if measure == Measure.FREQUENCY else "")
