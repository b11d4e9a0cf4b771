"""Whether a mode matters, and is below a damping limit. It needs only rows, even stored ones."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

MAINS_BAND = "mains"
RINGDOWN, SUSTAINED, AMBIENT = "ringdown", "sustained", "ambient"
UNFITTED_SWING = "unfitted_swing"

EXCLUDING_FLAGS = ("multiple", "faint", "weak", "few_cycles", "imprecise", "uncertain")
"""A mode with one of these raises no alarm, and makes no headline."""

COVERAGE_FACTOR = 2
"""Two standard deviations hold 95 % of a normal distribution."""

POOR_DAMPING_PCT = 5.0
"""A common rule of thumb for power systems. It words a finding, and never raises an alarm."""

STEADY_DAMPING_PCT = 0.5
"""A tenth of that: the amplitude changes by about 3 % a cycle at most."""

# A damping is known well enough within so many points, or this share of itself: a 95 % interval of
# ±4 points still tells a mode at the usual limit of 3 % from a well damped one.
_MAX_SD_PCT, _MAX_RELATIVE_SD = 2.0, 0.15


def has_flag(row: Mapping[str, Any], *flags: str) -> bool:
    return not set(flags).isdisjoint(row["quality"].split(";"))


def is_imprecise(mode: Mapping[str, Any]) -> bool:
    return bool(mode["damping_sd_pct"] > max(_MAX_SD_PCT, _MAX_RELATIVE_SD * abs(mode["damping_pct"])))


def counts_as_oscillation(mode: Mapping[str, Any]) -> bool:
    """False for the mains wave itself, which is always steady, and for modes too slight to act on."""
    return mode["band"] != MAINS_BAND and not has_flag(mode, *EXCLUDING_FLAGS) and not is_imprecise(mode)


def is_below_limit(mode: Mapping[str, Any], min_damping_pct: float | None) -> bool:
    """Judge a row of `modes` by its estimate. A poor fit still counts: its oscillation is there."""
    return (
        min_damping_pct is not None
        and counts_as_oscillation(mode)
        and bool(mode["damping_pct"] < min_damping_pct)
    )


def straddles(mode: Mapping[str, Any], limit_pct: float) -> bool:
    """Whether the limit lies within the damping's 95 % interval."""
    return bool(abs(mode["damping_pct"] - limit_pct) < COVERAGE_FACTOR * mode["damping_sd_pct"])
