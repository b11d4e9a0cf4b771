"""Whether a mode is below a damping limit. It needs only rows of `modes`, so stored results can be judged."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

MAINS_BAND = "mains"
_EXCLUDING_FLAGS = {"faint", "uncertain"}


def counts_as_oscillation(mode: Mapping[str, Any]) -> bool:
    """False for the mains wave itself, which is always steady, and for modes too slight to act on."""
    return mode["band"] != MAINS_BAND and not _EXCLUDING_FLAGS & set(mode["quality"].split(";"))


def is_below_limit(mode: Mapping[str, Any], min_damping_pct: float | None) -> bool:
    """Judge a row of `modes` by its estimate. A poor fit still counts: its oscillation is there."""
    return (
        min_damping_pct is not None
        and counts_as_oscillation(mode)
        and bool(mode["damping_pct"] < min_damping_pct)
    )
