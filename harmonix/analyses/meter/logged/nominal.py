"""Orders and THD that are logged in percent of the nominal voltage."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from harmonix.analyses.meter.settings import MeterSettings
from harmonix.channels.phase_sets import LINES
from harmonix.formatting import listed
from harmonix.logs import OF_NOMINAL, Log, LoggedSeries, Meaning, Measure
from harmonix.settings import NAME_OF

# As far as `check` lets a channel be from the stated voltage.
_NEAR_NOMINAL = 0.2


def in_volts(log: Log, settings: MeterSettings) -> tuple[Log, str | None]:
    """Return the log with such series in volts, and what to give for those that had to be left out."""
    if all(each.meaning.unit != OF_NOMINAL for each in log.series):
        return log, None
    usual_volts = {
        each.meaning.channel: float(np.median(each.values))
        for each in log.series
        if each.meaning.unit == "V" and (each.meaning.measure == Measure.RMS or each.meaning.order == 1)
    }
    series: list[LoggedSeries] = []
    lacking: dict[str, None] = {}
    for each in log.series:
        meaning = each.meaning
        if meaning.unit != OF_NOMINAL:
            series.append(each)
        elif volts := _nominal_volts(meaning, settings, usual_volts.get(meaning.channel, math.nan)):
            series.append(replace(each, meaning=replace(meaning, unit="V"), values=each.values * volts / 100))
        else:
            lacking[meaning.channel] = None
    note = (
        f"the values of {listed(lacking)} in % of the nominal voltage are left out: "
        f"give {NAME_OF.bus_voltage} "
        f"or {NAME_OF.nominal_voltage} as the meter was set, and a log with the RMS voltage that is near it"
    )
    return replace(log, series=tuple(series)), note if lacking else None


def _nominal_volts(meaning: Meaning, settings: MeterSettings, usual_volts: float) -> float | None:
    """The logged level tells whether a stated voltage is a phase's or between lines."""
    stated = meaning.nominal_volts or settings.nominal_voltage or settings.bus_voltage or math.nan
    other = stated * math.sqrt(3) if meaning.phase in LINES else stated / math.sqrt(3)
    return next((each for each in (stated, other) if abs(usual_volts / each - 1) < _NEAR_NOMINAL), None)
