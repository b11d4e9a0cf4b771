"""What `check` is asked to judge."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

from harmonix.errors import SettingsError
from harmonix.settings import NAME_OF, TimeLike, check_positive, parse_period, set_field
from harmonix.standards.limit_files import load_profile
from harmonix.standards.limits import Profile


@dataclass(frozen=True, kw_only=True)
class CheckSettings:
    """What `check` judges against. The fields are the command's options.

    Parameters
    ----------
    limits : str or path
        The name of a shipped profile, such as ``"ieee519-2022"`` or ``"en50160-2010-lv"``, or the path of
        a TOML file. docs/check.md lists the profiles and describes the file.
    bus_voltage : float, optional
        The rated line-to-line voltage on the primary side. IEEE 519 picks its rows by it, and gives voltage
        limits as percentages of it. With any limits, a channel that is over 20 % from it is refused. EN 50160
        takes it as the nominal or declared voltage. [V]
    demand_current : float, optional
        IL of IEEE 519: the fundamental's maximum demand, on the primary side. Current limits are
        percentages of it. [A]
    short_circuit_current : float, optional
        Isc of IEEE 519, at the point of common coupling. Isc/IL picks the row of current limits. For
        GB/T 14549 give the least, which its current limits grow with. [A]
    rated_current : float, optional
        A generator's rated current, on the primary side. The limits of IEEE 1547 are percentages of it.
        By default `demand_current` stands in, and the verdict says so. [A]
    since : str, date or datetime, optional
        The first instant that is judged, such as ``"2025-01-06"`` or ``"2025-01-06T08:00+01:00"``. A time
        with no zone is UTC. Weeks then count from here, and inputs with no clock are left out.
    until : str, date or datetime, optional
        The first instant that is left out, given like `since`.

    Raises
    ------
    SettingsError
        If a value is wrong, or the limits cannot be read or are not meant for `bus_voltage`.
    """

    limits: str | os.PathLike[str]
    bus_voltage: float | None = None
    demand_current: float | None = None
    short_circuit_current: float | None = None
    rated_current: float | None = None
    since: TimeLike | None = None
    until: TimeLike | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.limits, str | os.PathLike):
            raise SettingsError(f"{NAME_OF.limits} is {self.limits!r}: give a profile's name or a path")
        set_field(self, "limits", os.fspath(self.limits))
        check_positive("bus_voltage", self.bus_voltage, "volts")
        check_positive("demand_current", self.demand_current, "amperes")
        check_positive("short_circuit_current", self.short_circuit_current, "amperes")
        check_positive("rated_current", self.rated_current, "amperes")
        if (self.short_circuit_current or math.inf) < (self.demand_current or 0):
            raise SettingsError(
                f"{NAME_OF.short_circuit_current} {self.short_circuit_current:g} is below "
                f"{NAME_OF.demand_current} {self.demand_current:g}: give both in primary amperes, not kA"
            )
        self.range_s()
        self.profile()

    def profile(self) -> Profile:
        """Read the limits."""
        profile = load_profile(os.fspath(self.limits))
        above, up_to = profile.system_volts or (0, math.inf)
        if self.bus_voltage is not None and not above < self.bus_voltage <= up_to:
            raise SettingsError(
                f"{NAME_OF.bus_voltage} {self.bus_voltage:g} is outside {profile.name}, which is for "
                f"{above:g} to {up_to:g} V: give line-to-line volts, or other {NAME_OF.limits}"
            )
        return profile

    @property
    def is_narrowed(self) -> bool:
        """Whether `since` or `until` is given."""
        return self.since is not None or self.until is not None

    def range_s(self) -> tuple[float, float]:
        """`since` and `until` in seconds from 1970."""
        return parse_period(self.since, self.until)
