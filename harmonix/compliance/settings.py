"""What `check` is asked to judge."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

from harmonix.errors import SettingsError
from harmonix.settings import (
    TimeLike,
    check_positive,
    parse_period,
)
from harmonix.standards.limits import Profile, load_profile


@dataclass(frozen=True, kw_only=True)
class CheckSettings:
    """What `check` judges against. The fields are the command's options."""

    limits: str
    """A profile's name, such as `ieee519-2022`, or the path of a TOML file."""
    bus_voltage: float | None = None
    """Rated, in primary line-to-line volts."""
    demand_current: float | None = None
    """In primary amperes."""
    short_circuit_current: float | None = None
    """In primary amperes."""
    since: TimeLike | None = None
    """Such as `2025-01-06` or `2025-01-06T08:00+01:00`; UTC if it has no zone."""
    until: TimeLike | None = None
    """The first instant that is left out."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "limits", os.fspath(self.limits))
        check_positive("bus_voltage", self.bus_voltage, "volts")
        check_positive("demand_current", self.demand_current, "amperes")
        check_positive("short_circuit_current", self.short_circuit_current, "amperes")
        if (self.short_circuit_current or math.inf) < (self.demand_current or 0):
            raise SettingsError(
                f"--short-circuit-current {self.short_circuit_current:g} is below --demand-current "
                f"{self.demand_current:g}: give both in primary amperes, not kA"
            )
        self.range_s()
        self.profile()

    def profile(self) -> Profile:
        profile = load_profile(self.limits)
        above, up_to = profile.system_volts or (0, math.inf)
        if self.bus_voltage is not None and not above < self.bus_voltage <= up_to:
            raise SettingsError(
                f"--bus-voltage {self.bus_voltage:g} is outside {profile.name}, which is for {above:g} to "
                f"{up_to:g} V: give line-to-line volts, or other --limits"
            )
        return profile

    def range_s(self) -> tuple[float, float]:
        """`since` and `until` in seconds from 1970."""
        return parse_period(self.since, self.until)
