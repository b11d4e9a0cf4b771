"""The logged channels of a PQDIF file, as the columns of a log."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import UTC

import numpy as np

from harmonix.arrays import Floats
from harmonix.logs import (
    FLICKER,
    POWER_FACTORS,
    POWERS,
    SPECTRA,
    UNBALANCES,
    LogFile,
    LoggedColumn,
    Meaning,
    Measure,
)
from harmonix.readers.logged.headings import Understanding
from harmonix.readers.logged.mapping import stated_stamp_place, with_statements
from harmonix.readers.logged.stamps import rounded_stamps
from harmonix.readers.logged.words import words_of
from harmonix.readers.pqdif.model import ChannelInstance, DecodedSeries, Observation
from harmonix.readers.settings import ReadSettings, parse_timezone
from harmonix.readers.timeaxis.timestamps import EPOCH, in_zone

_MEASURES = {
    **{"RMS": Measure.RMS, "FREQUENCY": Measure.FREQUENCY, "CREST_FACTOR": Measure.CREST_FACTOR},
    **{
        "SPECTRA_HGROUP": Measure.HARMONIC,
        "SPECTRA": Measure.HARMONIC,
        "SPECTRA_IGROUP": Measure.INTERHARMONIC,
    },
    **{"TOTAL_THD": Measure.THD, "TOTAL_THD_RMS": Measure.THD_OF_RMS, "TDD": Measure.TDD},
    **{"FLKR_PST": Measure.PST, "FLKR_PLT": Measure.PLT, "FLKR_PLTSLIDE": Measure.PLT},
    **{"S2S1": Measure.UNBALANCE, "S0S1": Measure.ZERO_SEQUENCE, "K_FACTOR": Measure.K_FACTOR},
    **{"P": Measure.ACTIVE_POWER, "Q": Measure.REACTIVE_POWER, "Q_FUND": Measure.REACTIVE_POWER},
    **{"S": Measure.APPARENT_POWER, "PF": Measure.POWER_FACTOR, "DF": Measure.DISPLACEMENT_FACTOR},
    **{"FLAGGING_IEC_61000_4_30": Measure.FLAG, "FLAGGING": Measure.FLAG},
}
_CONDUCTORS = ("A", "B", "C", "N", "AB", "BC", "CA")
_SIDELESS = (*POWERS, *POWER_FACTORS, Measure.FREQUENCY, Measure.FLAG)
# Writers that know more than their format's version does log these alike, and they may well be equal.
_RELATED = (
    {Measure.RMS, Measure.HARMONIC},
    {*POWERS},
    {*POWER_FACTORS},
    {*FLICKER},
    {Measure.THD, Measure.TDD},
)
# Of a stamp: the years 1970 to 2242.
_LATEST_S = 2.0**33
# Some writers give each value twice: at its interval's start, and this close before the next one's.
_HAIR_S = 1e-3
_MIN_COPIED = 3


@dataclass
class _Parts:
    """One channel's stretches, from all observations."""

    heading: str
    found: Understanding
    stamps_s: list[Floats] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)


class LoggedChannels:
    """Collects the observations' logged channels."""

    def __init__(self, name: str, settings: ReadSettings) -> None:
        self._name, self._settings = name, settings
        self._parts: dict[tuple[object, ...], _Parts] = {}
        self._first: Observation | None = None
        self._is_doubled = False

    def add(self, observation: Observation) -> None:
        start_s = observation.start.replace(tzinfo=UTC).timestamp()
        for instance in observation.channels:
            definition, series = instance.definition, instance.find("AVG", "VAL")
            if definition.quantity_type != "VALUELOG" or series is None or instance.times_s is None:
                continue
            self._first = self._first or observation
            key = observation.source.name, definition, instance.order, series.definition
            if key not in self._parts:
                name = definition.name or f"channel {definition.index + 1}"
                heading = name if instance.order is None else f"{name} {instance.order:g}"
                self._parts[key] = _Parts(heading, _understand(instance, series, observation.source.name))
            count = min(len(instance.times_s), len(series.values))
            self._parts[key].stamps_s.append(start_s + instance.times_s[:count])
            self._parts[key].values.append(series.values[:count])

    def log_file(self) -> LogFile | None:
        if (first := self._first) is None:
            return None
        parts, notes = list(self._parts.values()), list[str]()
        found = with_statements([x.heading for x in parts], _with_circuits(parts), self._settings.columns)
        stamps: dict[bytes, Floats] = {}
        columns = []
        for each, (understanding, is_ignored) in zip(parts, found, strict=True):
            stamps_s, values = self._in_order(each, notes, is_utc=first.source.is_utc)
            column = LoggedColumn(
                heading=each.heading,
                source=self._name,
                meaning=understanding.meaning,
                unused="ignored, as asked"
                if is_ignored
                else ""
                if understanding.meaning
                else "no table holds it",
                doubt=understanding.doubt,
                stamps_s=stamps.setdefault(stamps_s.tobytes(), stamps_s),
                values=values,
            )
            columns.append(column)
        by_writer = "start" if self._is_doubled else "end" if first.source.vendor == "PML" else None
        return LogFile(
            source=self._name,
            columns=tuple(_without_copies(columns)),
            stamps_at=stated_stamp_place(self._settings.columns) or by_writer,  # type: ignore[arg-type]
            is_zoned=first.source.is_utc or self._settings.timezone is not None,
            station=first.source.name,
            nominal_hz=first.settings.nominal_hz,
            notes=tuple(notes),
        )

    def _in_order(self, parts: _Parts, notes: list[str], *, is_utc: bool) -> tuple[Floats, Floats]:
        order = np.argsort([each[0] if len(each) else 0 for each in parts.stamps_s], kind="stable")
        stamps_s, values = (
            np.concatenate([own[at] for at in order]) for own in (parts.stamps_s, parts.values)
        )
        kept = (stamps_s > 0) & (stamps_s < _LATEST_S)
        is_closing = (
            np.r_[np.abs(np.diff(stamps_s)) < _HAIR_S, True]
            & np.r_[False, np.diff(values) == 0][: len(kept) or 1]
        )
        if len(kept) > 3 and is_closing[1::2].mean() > 0.9:
            kept, self._is_doubled = kept & ~is_closing, True
        stamps_s, values = stamps_s[kept], values[kept]
        if self._settings.timezone and not is_utc and len(stamps_s):
            zone = parse_timezone(self._settings.timezone)
            since_s, origin = in_zone(iter([stamps_s]), EPOCH, zone, self._name, notes.append)
            stamps_s = origin.timestamp() + since_s.values(0, len(since_s))
        stamps_s, rows = rounded_stamps(stamps_s)
        return stamps_s, values[rows]


def _understand(instance: ChannelInstance, series: DecodedSeries, source: str) -> Understanding:
    """Go by the codes, and by the name where twins share them."""
    definition, unit, words = instance.definition, series.definition.unit, words_of(instance.definition.name)
    measure, order = _MEASURES.get(series.definition.characteristic), instance.order
    is_fundamental = "FUNDAMENTAL" in words or " HARMONIC 1 " in f" {' '.join(words)} "
    if measure is None or series.definition.percentile is not None:
        return Understanding()
    if measure in (Measure.RMS, *POWERS, Measure.THD) and "OTHER" in words:
        return Understanding()
    if measure == Measure.THD and "TDD" in words:
        measure = Measure.TDD
    elif measure == Measure.HARMONIC and "INTERHARMONIC" in words:
        measure = Measure.INTERHARMONIC
    elif measure == Measure.RMS and is_fundamental:
        measure, order, unit = Measure.HARMONIC, 1, "A" if definition.measured == "current" else "V"
    elif measure in POWERS and is_fundamental and measure != Measure.REACTIVE_POWER:
        return Understanding()
    if measure == Measure.HARMONIC and order == 0:
        measure, order = Measure.DC, None
    side = "" if measure in _SIDELESS else definition.measured
    is_whole = measure in (*_SIDELESS, *UNBALANCES)
    has_place = definition.phase in (*_CONDUCTORS, "") or (
        is_whole and definition.phase in ("total", "mean", "net")
    )
    is_level = measure not in (Measure.RMS, Measure.DC) or unit in ("V", "A", "")
    is_order = measure not in SPECTRA or (
        order is not None and abs(order) < 1e4 and abs(order - round(order)) < 0.01
    )
    if not (has_place and is_level and is_order and (side in ("voltage", "current") or measure in _SIDELESS)):
        return Understanding()
    has_phase = definition.phase in _CONDUCTORS and measure not in (
        Measure.FREQUENCY,
        Measure.FLAG,
        *UNBALANCES,
    )
    meaning = Meaning(
        measure=measure,
        side=side,
        phase=definition.phase if has_phase else None,
        order=round(order) if order is not None and measure in SPECTRA else None,
        unit=unit if unit in ("V", "A", "%", "pu", "W", "var", "VA", "Hz") else "",
        circuit=f"{source}\n{definition.group}",
    )
    is_second = series.definition.characteristic in ("FLKR_PLTSLIDE", "Q_FUND") or (
        measure in POWERS and is_fundamental
    )
    return Understanding(meaning, doubt=2 * is_second + (series.definition.value_type != "AVG"))


def _with_circuits(parts: list[_Parts]) -> list[Understanding]:
    """A channel's name takes in its instrument or its feeder only where that tells it from another."""
    circuits: defaultdict[tuple[object, ...], set[str]] = defaultdict(set)
    for meaning in filter(None, (each.found.meaning for each in parts)):
        circuits[replace(meaning, circuit="").identity].add(meaning.circuit)
    several = {circuit for own in circuits.values() if len(own) > 1 for circuit in own}
    first_word = len({each.partition("\n")[0] for each in several}) < 2

    def named(meaning: Meaning) -> Meaning:
        words = meaning.circuit.split("\n")[first_word:] if meaning.circuit in several else []
        return replace(meaning, circuit=" ".join(filter(None, words)))

    return [replace(x.found, meaning=x.found.meaning and named(x.found.meaning)) for x in parts]


def _without_copies(columns: list[LoggedColumn]) -> list[LoggedColumn]:
    """A channel that was not logged may hold the values of the last one that was."""
    orders: defaultdict[tuple[str, Measure, str], list[LoggedColumn]] = defaultdict(list)
    for each in columns:
        if each.meaning and each.meaning.measure in SPECTRA:
            orders[each.meaning.channel, each.meaning.measure, each.meaning.unit].append(each)
    lone = {own[0] for own in orders.values() if len(own) == 1}
    originals: dict[bytes, LoggedColumn] = {}
    result = []
    for each in columns:
        original = originals.setdefault(each.values.tobytes(), each)
        varies = len(each.values) >= _MIN_COPIED and (each.values != each.values[0]).any()
        is_copy = (
            original is not each and varies and not _are_related(original.meaning, each.meaning, each in lone)
        )
        result.append(
            replace(each, unused=f"a copy of {original.heading!r}") if is_copy and not each.unused else each
        )
    return result


def _are_related(original: Meaning | None, other: Meaning | None, is_lone_order: bool) -> bool:
    """Whether two quantities may truly be equal, as the phases of a balanced supply may."""
    if original is None or other is None or original.side != other.side:
        return False
    if is_lone_order and original.order is None:
        return original.measure == Measure.RMS and original.phase == other.phase
    return original.measure == other.measure or any(
        {original.measure, other.measure} <= each for each in _RELATED
    )
