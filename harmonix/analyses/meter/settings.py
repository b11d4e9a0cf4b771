"""What `meter` is asked to compute."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from harmonix.arrays import Floats, Ints
from harmonix.channels.matching import as_pattern, as_patterns, several
from harmonix.errors import SettingsError
from harmonix.settings import (
    NAME_OF,
    as_seconds,
    check_choice,
    check_positive,
    is_number,
    set_field,
    settle_range,
)
from harmonix.standards.bands import TOP_BAND_HZ
from harmonix.standards.flicker import LAMPS

INTERVAL_S = {"200ms": 0.2, "3s": 3.0, "10min": 600.0, "2h": 7200.0}
FREQUENCY_INTERVAL_S = 10.0
WIRINGS = ("1p", "3p4w", "3p3w")
# A window that starts on a tick may be measured as starting a hair before it.
TICK_SLACK_S = 1e-3
# From here on a change is a dip or a swell.
_MAX_RVC_PCT = 10.0
# Ripple control starts at 110 Hz, and below this a carrier's bins would meet the fundamental's.
_MIN_SIGNALLING_HZ = 80.0


@dataclass(frozen=True, kw_only=True)
class MeterSettings:
    """What `meter` computes. The fields are the command's options.

    Parameters
    ----------
    interval : str, float, timedelta or a sequence of them, optional
        The aggregation intervals of IEC 61000-4-30 to store: any of ``"200ms"``, ``"3s"``, ``"10min"`` and
        ``"2h"``, or the same lengths [s]. By default 3 s and 10 min, or 200 ms for a record under 3 s.
    nominal_voltage : float, optional
        A voltage channel's own nominal RMS [V], which dips and swells are measured against: 230 for a
        phase of a 400 V grid. Without it the reference slides, and misses a dip that fills the file.
    bus_voltage : float, optional
        The rated line-to-line voltage on the primary side [V], as `check` and `batch` are given it. It sets
        the reference where `nominal_voltage` is not given.
    demand_current : float, optional
        The maximum demand current of IEEE 519 [A, primary]. Without it ``tdd_pct`` is null.
    wiring : {"1p", "3p4w", "3p3w"}, optional
        One phase, or three on four wires or on three. By default what the channels show.
    circuit : str, pair of name lists, or a sequence of them, optional
        Which voltages go with which currents, each in phase order: ``"Va,Vb,Vc:Ia,Ib,Ic"`` or
        ``(["Va", "Vb", "Vc"], ["Ia", "Ib", "Ic"])``. By default the names and the file's circuits tell.
    reference : str or int, optional
        The channel that the windows are locked to, by name or by index from 0. By default the first
        steady voltage.
    start, end : float or timedelta, optional
        The part to measure, counted from the first sample [s]. By default the whole.
    lamp : {230, 120}, optional
        The lamp of IEC 61000-4-15 that flicker is measured for [V]. By default that of a low-voltage
        supply's own level, and otherwise 230 at 50 Hz and 120 at 60 Hz.
    rvc_threshold : float, default 5
        The least rapid voltage change [% of the nominal or healthy voltage]. IEC 61000-4-30 names 1 to 6.
    signalling_frequency : float, optional
        The carrier of mains signalling, such as ripple control [Hz]. Without it ``signalling_rms`` is null.

    Raises
    ------
    SettingsError
        If a value could not be right for any recording.
    """

    interval: tuple[str, ...] = ()
    nominal_voltage: float | None = None
    bus_voltage: float | None = None
    demand_current: float | None = None
    wiring: str | None = None
    circuit: tuple[str, ...] = ()
    reference: str | None = None
    start: float | None = None
    end: float | None = None
    lamp: int | None = None
    rvc_threshold: float = 5.0
    signalling_frequency: float | None = None

    def __post_init__(self) -> None:
        set_field(self, "interval", tuple(map(_interval_name, several(self.interval))))
        set_field(self, "circuit", _circuit_texts(self.circuit))
        if self.reference is not None:
            set_field(self, "reference", as_pattern(self.reference, "reference"))
        if self.wiring is not None:
            check_choice("wiring", self.wiring, WIRINGS)
        check_positive("nominal_voltage", self.nominal_voltage, "volts")
        check_positive("bus_voltage", self.bus_voltage, "volts")
        check_positive("demand_current", self.demand_current, "amperes")
        for circuit in self.circuit:
            parse_circuit(circuit)
        settle_range(self)
        if self.lamp is not None:
            lamp = f"{self.lamp:g}" if is_number(self.lamp) else self.lamp
            check_choice("lamp", lamp, list(map(str, LAMPS)))
            set_field(self, "lamp", int(lamp))
        if not (is_number(self.rvc_threshold) and 0 < self.rvc_threshold < _MAX_RVC_PCT):
            raise SettingsError(
                f"{NAME_OF.rvc_threshold} is {self.rvc_threshold!r}: give a percentage above 0 and below "
                f"{_MAX_RVC_PCT:g}, where dips and swells begin"
            )
        carrier_hz = self.signalling_frequency
        if carrier_hz is not None and not (
            is_number(carrier_hz) and _MIN_SIGNALLING_HZ <= carrier_hz <= TOP_BAND_HZ
        ):
            raise SettingsError(
                f"{NAME_OF.signalling_frequency} is {carrier_hz!r}: give the carrier in hertz, from "
                f"{_MIN_SIGNALLING_HZ:g} to {TOP_BAND_HZ:g}"
            )

    def intervals_for(self, duration_s: float) -> tuple[str, ...]:
        """The intervals to store for a record of this length, shortest first."""
        if self.interval:
            return tuple(each for each in INTERVAL_S if each in self.interval)
        return ("3s", "10min") if duration_s >= 3 - TICK_SLACK_S / 2 else ("200ms",)


def time_of_day_s(start: datetime | None) -> float:
    """Where a first sample stands among the clock's ticks. With no clock, they count from it."""
    return (
        (start - start.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds() if start else 0.0
    )


def ticks(start_s: Floats, length_s: float) -> Ints:
    """The clock-aligned interval that a window belongs to: the one in which it starts."""
    return ((start_s + TICK_SLACK_S) // length_s).astype(np.int64)


def _interval_name(given: object) -> object:
    name = next((name for name, length_s in INTERVAL_S.items() if length_s == as_seconds(given)), given)
    check_choice("interval", name, INTERVAL_S)
    return name


def _circuit_texts(given: object) -> tuple[str, ...]:
    """Each circuit as `VOLTAGES:CURRENTS`."""
    circuits = several(given)
    # Two items that hold no colon and no further lists are the two sides of one circuit.
    names = [name for side in circuits for name in several(side)]
    if len(circuits) == 2 and all(several(name) == (name,) and ":" not in str(name) for name in names):
        circuits = (circuits,)
    return tuple(
        each if isinstance(each, str) else ":".join(map(_side_text, several(each))) for each in circuits
    )


def _side_text(given: object) -> str:
    names = as_patterns(given, "circuit")
    if any("," in name for name in names):
        raise SettingsError(
            f"{NAME_OF.circuit} {given!r}: give a channel with a comma in its name by its index"
        )
    return ",".join(names)


def parse_circuit(text: str) -> tuple[list[str], list[str]]:
    """The names of the voltages and of the currents in a circuit's stored form."""
    sides = [[name.strip() for name in side.split(",")] if side.strip() else [] for side in text.split(":")]
    names = [name for side in sides for name in side]
    if len(sides) != 2 or not names or not all(names) or max(map(len, sides)) > 3:
        raise SettingsError(
            f"{NAME_OF.circuit} {text!r}: give up to three voltages, a colon and up to three currents, such "
            "as Va,Vb,Vc:Ia,Ib,Ic or CH1:CH2. Write @3 for the third channel if its name has a comma or a "
            "colon"
        )
    if len(set(names)) < len(names):
        raise SettingsError(f"{NAME_OF.circuit} {text!r} names a channel twice: give each once")
    return sides[0], sides[1]
