"""Which columns hold measurements, and which of several with one meaning is used."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from harmonix.logs import POWER_FACTORS, POWERS, SPECTRA, UNBALANCES, LoggedColumn, Meaning, Measure
from harmonix.readers.logged.stamps import usual_step_s
from harmonix.readers.logged.units import median
from harmonix.standards.harmonics import TOP_ORDER

AMBIGUOUS = "another column has the same meaning and other values"
_PLACEHOLDER = "always 0, so not measured"
# An unbalance above this is a phase's voltage in percent, under a name such as U2.
_MAX_UNBALANCE_PCT = 50.0
_OF_A_CIRCUIT = (*POWERS, *POWER_FACTORS, *UNBALANCES, Measure.FREQUENCY, Measure.FLAG)

Reasons = dict[LoggedColumn, str]


def screened(columns: Sequence[LoggedColumn]) -> list[LoggedColumn]:
    """The same columns, with a reason on each further one that is not to be used."""
    reasons: Reasons = {}
    for rule in (_unstored, _placeholders, _means_of_phases, _repeats):
        reasons |= rule({x: x.meaning for x in columns if x.meaning and not x.unused and x not in reasons})
    return [replace(each, unused=reasons[each]) if each in reasons else each for each in columns]


def _unstored(columns: dict[LoggedColumn, Meaning]) -> Reasons:
    def why(column: LoggedColumn, meaning: Meaning) -> str:
        if np.isnan(column.values).all():
            return "empty"
        if not 0 < (1 if meaning.order is None else meaning.order) <= TOP_ORDER:
            return f"orders 1 to {TOP_ORDER} are stored"
        if meaning.quantity == "current_zero_sequence" or (
            meaning.measure in POWERS and meaning.phase == "N"
        ):
            return "no table holds it"
        if meaning.quantity == "voltage_unbalance" and median(column.values) > _MAX_UNBALANCE_PCT:
            return "too high for an unbalance"
        if meaning.measure == Measure.RMS and np.mean(column.values < 0) > 0.1:
            return "often negative, so no RMS"
        return ""

    return {column: reason for column, meaning in columns.items() if (reason := why(column, meaning))}


def _placeholders(columns: dict[LoggedColumn, Meaning]) -> Reasons:
    """A meter writes zeros where it measures nothing. Single orders may be 0, and a phase may be lost."""
    live = {column: meaning for column, meaning in columns.items() if np.nan_to_num(column.values).any()}
    spectra = {
        (x.channel, x.measure) for x in live.values() if x.order and (x.order > 1 or x.measure != SPECTRA[0])
    }
    supplies = {
        (x.circuit, len(x.phase))
        for x in live.values()
        if x.quantity == "voltage_rms" and x.phase and x.phase != "N"
    }
    channels = {each.channel for each in live.values() if each.side}
    has_no_power = {each.measure in POWERS for each in columns.values()} - {
        each.measure in POWERS for each in live.values()
    }

    def is_measured(column: LoggedColumn, meaning: Meaning) -> bool:
        if meaning.measure in POWER_FACTORS and True in has_no_power:
            return False
        if meaning.quantity == "voltage_rms" and meaning.phase and meaning.phase != "N":
            return (meaning.circuit, len(meaning.phase)) in supplies
        is_of_live = (meaning.channel, meaning.measure) in spectra or (
            meaning.measure == Measure.DC and meaning.channel in channels
        )
        return column in live or is_of_live or meaning.measure == Measure.FLAG

    return {
        column: _PLACEHOLDER if column not in live else "the powers are always 0, so not measured"
        for column, meaning in columns.items()
        if not is_measured(column, meaning)
    }


def _means_of_phases(columns: dict[LoggedColumn, Meaning]) -> Reasons:
    """Beside phases, a column with none is their mean or their worst."""
    phased = {(each.circuit, each.side) for each in columns.values() if each.phase not in (None, "N")}
    return {
        column: "of no single phase"
        for column, meaning in columns.items()
        if meaning.phase is None
        and meaning.measure not in _OF_A_CIRCUIT
        and (meaning.circuit, meaning.side) in phased
    }


def _repeats(columns: dict[LoggedColumn, Meaning]) -> Reasons:
    """Columns of one meaning may follow each other in time, or differ in step. Else the surest is used."""
    alike: defaultdict[tuple[object, ...], list[LoggedColumn]] = defaultdict(list)
    for column, meaning in columns.items():
        if meaning.measure != Measure.FLAG:
            alike[meaning.identity].append(column)
    reasons: Reasons = {}
    for members in alike.values():
        # Volts and amperes come before percent, which can be had from them.
        members.sort(key=lambda each: (each.doubt, columns[each].unit in ("%", "")))
        for one, other in combinations(members, 2):
            if reasons.get(one, AMBIGUOUS) != AMBIGUOUS or other in reasons or not _compete(one, other):
                continue
            is_surer = (one.doubt, columns[one].unit) != (other.doubt, columns[other].unit)
            if is_surer or np.array_equal(one.values, other.values, equal_nan=True):
                reasons[other] = reasons.get(one) or f"{one.heading!r} is used for the same"
            else:
                reasons[one] = reasons[other] = AMBIGUOUS
    return reasons


def _compete(one: LoggedColumn, other: LoggedColumn) -> bool:
    if one.stamps_s is other.stamps_s:
        return True
    shared = len(np.intersect1d(one.stamps_s, other.stamps_s, assume_unique=True))
    is_most = 2 * shared > min(len(one.stamps_s), len(other.stamps_s))
    return is_most and usual_step_s(one.stamps_s) == usual_step_s(other.stamps_s)
