"""What `check` is asked to judge."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from datetime import UTC, datetime

from harmonix.analyses.meter.settings import check_positive
from harmonix.errors import SettingsError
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
    since: str | datetime | None = None
    """Such as `2025-01-06` or `2025-01-06T08:00+01:00`; UTC if it has no zone."""
    until: str | datetime | None = None
    """The first instant that is left out."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "limits", os.fspath(self.limits))
        check_positive("--bus-voltage", self.bus_voltage, "volts")
        check_positive("--demand-current", self.demand_current, "amperes")
        check_positive("--short-circuit-current", self.short_circuit_current, "amperes")
        if (self.short_circuit_current or math.inf) < (self.demand_current or 0):
            raise SettingsError(
                f"--short-circuit-current {self.short_circuit_current:g} is below --demand-current "
                f"{self.demand_current:g}: give both in primary amperes, not kA"
            )
        first_s, stop_s = self.range_s()
        if stop_s <= first_s:
            raise SettingsError(f"--until {self.until}: give a time after --since {self.since}")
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
        return _seconds("--since", self.since, -math.inf), _seconds("--until", self.until, math.inf)


def _seconds(option: str, given: str | datetime | None, default: float) -> float:
    if given is None:
        return default
    try:
        time = datetime.fromisoformat(str(given))
    except ValueError:
        raise SettingsError(
            f"{option} {given!r}: give a time such as 2025-01-06 or 2025-01-06T08:00Z"
        ) from None
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
