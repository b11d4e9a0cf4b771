"""What `meter` is asked to compute."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Floats, Ints
from harmonix.errors import SettingsError
from harmonix.settings import (
    check_positive,
    check_range,
)

INTERVAL_S = {"200ms": 0.2, "3s": 3.0, "10min": 600.0, "2h": 7200.0}
WIRINGS = ("1p", "3p4w", "3p3w")
# A window that starts on a tick may be measured as starting a hair before it.
TICK_SLACK_S = 1e-3


@dataclass(frozen=True, kw_only=True)
class MeterSettings:
    """What `meter` computes. The fields are the command's options."""

    interval: tuple[str, ...] = ()
    """Any of `200ms`, `3s`, `10min` and `2h`. By default `3s` and `10min`, or `200ms` under 3 s."""
    nominal_voltage: float | None = None
    """A voltage channel's own nominal RMS, in volts. Without it, events use a sliding reference."""
    demand_current: float | None = None
    """The maximum demand current, in primary amperes, for TDD."""
    wiring: str | None = None
    """`1p`, `3p4w` or `3p3w`. By default what the channels show."""
    circuit: tuple[str, ...] = ()
    """Each is `VOLTAGES:CURRENTS` in phase order, such as `Va,Vb,Vc:Ia,Ib,Ic`."""
    reference: str | None = None
    """The channel that the windows are locked to. By default the first steady voltage."""
    start: float | None = None
    """Seconds from the first sample."""
    end: float | None = None

    def __post_init__(self) -> None:
        for name in ("interval", "circuit"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        for interval in self.interval:
            if interval not in INTERVAL_S:
                raise SettingsError(f"--interval {interval!r}: choose among {', '.join(INTERVAL_S)}")
        if self.wiring is not None and self.wiring not in WIRINGS:
            raise SettingsError(f"--wiring {self.wiring!r}: choose one of {', '.join(WIRINGS)}")
        check_positive("nominal_voltage", self.nominal_voltage, "volts")
        check_positive("demand_current", self.demand_current, "amperes")
        for circuit in self.circuit:
            parse_circuit(circuit)
        check_range(self.start, self.end)

    def intervals_for(self, duration_s: float) -> tuple[str, ...]:
        """The intervals to store for a record of this length, shortest first."""
        if self.interval:
            return tuple(each for each in INTERVAL_S if each in self.interval)
        return ("3s", "10min") if duration_s >= 2.9995 else ("200ms",)


def ticks(start_s: Floats, length_s: float) -> Ints:
    """The clock-aligned interval that a window belongs to: the one in which it starts."""
    return ((start_s + TICK_SLACK_S) // length_s).astype(np.int64)


def parse_circuit(text: str) -> tuple[list[str], list[str]]:
    """The names of the voltages and of the currents in a --circuit."""
    sides = [[name.strip() for name in side.split(",")] if side.strip() else [] for side in text.split(":")]
    names = [name for side in sides for name in side]
    if len(sides) != 2 or not names or not all(names) or max(map(len, sides)) > 3:
        raise SettingsError(
            f"--circuit {text!r}: give up to three voltages, a colon and up to three currents, such as "
            "Va,Vb,Vc:Ia,Ib,Ic or CH1:CH2. Write @3 for the third channel if its name has a comma or a colon"
        )
    if len(set(names)) < len(names):
        raise SettingsError(f"--circuit {text!r} names a channel twice: give each once")
    return sides[0], sides[1]
