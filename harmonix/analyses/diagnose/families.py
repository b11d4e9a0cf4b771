"""A family of components with one likely origin."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from harmonix.analyses.diagnose.emissions import Emission

CURRENT_WEIGHT = 0.1
"""In ranking, a level in the current counts for this much of one in the voltage. The project's own choice:
about what a usual supply makes of it at the low orders."""


@dataclass(kw_only=True, eq=False)
class Family:
    cause: str
    side: str = "undecided"
    members: list[Emission]
    leading: list[Emission] = field(default_factory=list)
    """The members that the cause makes itself. The rest are products of mixing."""
    offset_hz: float = math.nan
    """Its members lie this far from odd orders, or a multiple of it."""
    pulses: int | None = None
    in_current: bool = False
    """Its pattern was seen in the current."""

    @property
    def leading_hz(self) -> float:
        """Of the strongest component that the cause makes itself."""
        return max(self.leading or self.members, key=strength).frequency_hz

    @property
    def level_of(self) -> str:
        is_current = self.side == "load" or (self.side == "undecided" and self.in_current)
        return "current" if is_current or math.isnan(self.members[0].voltage_rms) else "voltage"

    @property
    def level_pct(self) -> float:
        return total_pct(self.members, in_current=self.level_of == "current")


def total_pct(emissions: Iterable[Emission], *, in_current: bool) -> float:
    return math.hypot(*(each.current_pct if in_current else each.voltage_pct for each in emissions))


def severity(level_pct: float, level_of: str) -> float:
    return level_pct * (CURRENT_WEIGHT if level_of == "current" else 1.0)


def strength(emission: Emission) -> float:
    levels = (emission.voltage_pct, CURRENT_WEIGHT * emission.current_pct)
    return math.hypot(*(each for each in levels if math.isfinite(each)))
