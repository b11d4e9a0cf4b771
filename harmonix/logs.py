"""What a meter has logged: series of values over intervals, and what each of them means."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum, auto
from functools import cached_property
from typing import Literal

import numpy as np

from harmonix.arrays import Bools, Floats
from harmonix.formatting import counted, listed

StampPlace = Literal["start", "end"]
NOT_UNDERSTOOD = "not understood"
OF_NOMINAL = "%Un"
PST_S, PLT_S = 600.0, 7200.0
_SECONDS_IN = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3}


class Measure(StrEnum):
    """The words of `info --format json`, which never change."""

    RMS = auto()
    DC = auto()
    HARMONIC = auto()
    INTERHARMONIC = auto()
    THD = auto()
    THD_OF_RMS = auto()
    TDD = auto()
    CREST_FACTOR = auto()
    K_FACTOR = auto()
    UNBALANCE = auto()
    ZERO_SEQUENCE = auto()
    PST = auto()
    PLT = auto()
    FREQUENCY = auto()
    ACTIVE_POWER = auto()
    REACTIVE_POWER = auto()
    APPARENT_POWER = auto()
    POWER_FACTOR = auto()
    DISPLACEMENT_FACTOR = auto()
    FLAG = auto()


POWERS = (Measure.ACTIVE_POWER, Measure.REACTIVE_POWER, Measure.APPARENT_POWER)
POWER_FACTORS = (Measure.POWER_FACTOR, Measure.DISPLACEMENT_FACTOR)
UNBALANCES = (Measure.UNBALANCE, Measure.ZERO_SEQUENCE)
FLICKER = (Measure.PST, Measure.PLT)
SPECTRA = (Measure.HARMONIC, Measure.INTERHARMONIC)
_LABELS = {
    **{each: each.upper() for each in (Measure.RMS, Measure.DC, Measure.THD, Measure.TDD)},
    **{Measure.PST: "Pst", Measure.PLT: "Plt", Measure.THD_OF_RMS: "THD of the RMS"},
    **{Measure.K_FACTOR: "K factor", Measure.HARMONIC: "harmonics", Measure.INTERHARMONIC: "interharmonics"},
}


@dataclass(frozen=True, kw_only=True)
class Meaning:
    """What a column of a log holds."""

    measure: Measure
    side: str = ""
    """`voltage` or `current`. Empty for power, frequency and flags."""
    phase: str | None = None
    """As `Channel.phase`. None for a whole circuit, and for a single phase that has no name."""
    order: int | None = None
    statistic: str = "avg"
    """`avg`, `min` or `max`."""
    unit: str = ""
    circuit: str = ""
    nominal_volts: float | None = None
    """What the file states as the base of values in percent of the nominal voltage."""

    @property
    def quantity(self) -> str:
        """Such as `voltage_thd` or `active_power`."""
        return f"{self.side}_{self.measure}" if self.side and self.measure not in FLICKER else self.measure

    @property
    def label(self) -> str:
        """Such as `voltage THD`."""
        name = _LABELS.get(self.measure, self.measure.replace("_", " "))
        return f"{self.side} {name}" if self.side and self.measure not in FLICKER else name

    @property
    def channel(self) -> str:
        """The name of its phase in all tables, whatever the meter calls it: `Va`, `Vab` or `Ia`."""
        name = ("I" if self.side == "current" else "V") + (self.phase or "").lower()
        return f"{self.circuit} {name}".strip()

    @property
    def identity(self) -> tuple[object, ...]:
        """Equal for two columns of one quantity, in whatever unit."""
        return self.measure, self.side, self.phase, self.order, self.statistic, self.circuit


@dataclass(frozen=True, kw_only=True, eq=False)
class LoggedColumn:
    """A column of a table, or a channel of a PQDIF file. Times are seconds from 1970."""

    heading: str
    source: str
    meaning: Meaning | None
    unused: str = ""
    """Why it gives no values; empty if it does."""
    doubt: int = 0
    """How much of its heading was passed over or assumed. Of two with one meaning, the surer is used."""
    stamps_s: Floats
    """In rising order, each once."""
    values: Floats
    """NaN where nothing was logged."""


@dataclass(frozen=True, kw_only=True, eq=False)
class LoggedSeries:
    """A column's values over intervals of one length, in volts, amperes, watts or percent."""

    meaning: Meaning
    source: str
    step_s: float
    starts_s: Floats
    values: Floats
    flagged: Bools | None
    """None where the meter tells nothing of flags."""
    is_lent: bool = False
    """It is another input's, and serves only to give this one's values their base."""


@dataclass(frozen=True, kw_only=True)
class LogFile:
    """One file's columns, as it states them."""

    source: str
    columns: tuple[LoggedColumn, ...]
    stamps_at: StampPlace | None = None
    """Where the file or the user says it."""
    is_zoned: bool = False
    station: str = ""
    nominal_hz: float | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Log:
    """The values of one file, or of several with the same stamps."""

    files: tuple[LogFile, ...]
    columns: tuple[LoggedColumn, ...]
    """Each with the unit that it proved to have, or the reason why it is not used."""
    series: tuple[LoggedSeries, ...]
    stamps_at: StampPlace
    stamps_evidence: str
    notes: tuple[str, ...]

    @cached_property
    def own_series(self) -> list[LoggedSeries]:
        return [each for each in self.series if not each.is_lent]

    @cached_property
    def carriers(self) -> list[Meaning]:
        """One series of each channel: voltages first. Frequency alone makes a voltage."""
        every = (each.meaning for each in self.own_series)
        own = {each.channel: each for each in every if each.side and each.measure not in UNBALANCES}
        has_frequency = any(each.meaning.measure == Measure.FREQUENCY for each in self.own_series)
        if has_frequency and not any(each.side == "voltage" and each.phase != "N" for each in own.values()):
            own["V"] = Meaning(measure=Measure.FREQUENCY, side="voltage")
        return sorted(
            own.values(), key=lambda x: (x.side != "voltage", x.phase == "N", len(x.phase or ""), x.channel)
        )

    @property
    def has_flags(self) -> bool:
        return all(each.flagged is not None for each in self.own_series)

    @property
    def intervals(self) -> list[str]:
        """The names of its steps, the shortest first. That of Plt counts only where there is no other."""
        return [interval_name(step_s) for step_s in sorted({each.step_s for each in self._timed})]

    @cached_property
    def _timed(self) -> list[LoggedSeries]:
        return [each for each in self.own_series if each.meaning.measure != Measure.PLT] or self.own_series

    @cached_property
    def spans_s(self) -> list[tuple[float, float]]:
        """The time that it covers, gaps left out."""
        whole, long = _spans_s(self._timed), _spans_s([each for each in self._timed if each.step_s >= PST_S])
        # A day's faster values reach into the 10 minutes that the next day's file holds.
        return long if long and np.diff(whole).sum() < np.diff(long).sum() + PST_S * len(long) else whole

    @property
    def contents(self) -> str:
        """Such as `10min values of voltage RMS, Pst and 2 more`."""
        labels = dict.fromkeys(each.meaning.label for each in self.own_series)
        return f"{listed(self.intervals)} values of {listed(labels, 6)}"

    @property
    def stamps_note(self) -> str:
        return f"timestamps are taken as the {self.stamps_at} of each interval, {self.stamps_evidence}"

    @property
    def unknown_note(self) -> str | None:
        if not (unknown := [each.heading for each in self.columns if each.unused == NOT_UNDERSTOOD]):
            return None
        return f"{counted(len(unknown), 'column')} not understood: {listed(map(repr, unknown), 3)}"


def _spans_s(series: list[LoggedSeries]) -> list[tuple[float, float]]:
    if not (grids := {(id(each.starts_s), each.step_s): each for each in series}.values()):
        return []
    starts_s = np.concatenate([each.starts_s for each in grids])
    return merged_spans(starts_s, np.concatenate([each.starts_s + each.step_s for each in grids]))


def merged_spans(starts_s: Floats, ends_s: Floats) -> list[tuple[float, float]]:
    order = np.argsort(starts_s, kind="stable")
    starts_s, ends_s = starts_s[order], np.maximum.accumulate(ends_s[order])
    gaps = np.flatnonzero(starts_s[1:] > ends_s[:-1] + 1e-3)
    return list(zip(starts_s[np.r_[0, gaps + 1]].tolist(), ends_s[np.r_[gaps, -1]].tolist(), strict=True))


def interval_name(length_s: float) -> str:
    """Such as `30s`, `10min` or `1h`."""
    unit = next((x for x, size in _SECONDS_IN.items() if length_s >= size and length_s % size == 0), "ms")
    return f"{round(length_s / _SECONDS_IN[unit])}{unit}"


def interval_s(name: str) -> float:
    """The length of the interval of this name."""
    count = name.rstrip("hmins")
    return round(int(count) * _SECONDS_IN[name[len(count) :]], 3)
