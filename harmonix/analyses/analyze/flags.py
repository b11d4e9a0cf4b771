"""The words of `quality` in `analyze`, and which windows count for a channel's figures."""

from __future__ import annotations

import numpy as np

from harmonix.arrays import Array, Bools
from harmonix.channels.units import is_volts

FLAGS = ("nonstationary", "no_fundamental", "missing", "clipped", "short", "crowded", "unresolved")
"""In the order in which they are joined."""
LEFT_OUT = ("nonstationary", "no_fundamental")
"""A window with one of these flags is counted, and stays out of the figures."""

# Of a channel's highest fundamental. EN 50160 calls a voltage under 5 % interrupted. A load can be a
# hundredth of a fault's current and still be alive, so other channels get a share of our own choice.
_DEAD_VOLTAGE_SHARE, _DEAD_SHARE = 0.05, 0.003
CHANGING_WEIGHT = 0.4
"""A changing window may hold a surge, so this share of its fundamental counts towards the highest."""


def dead_share(unit: str | None) -> float:
    """Below this share of its highest fundamental, a channel holds only what it picks up."""
    return _DEAD_VOLTAGE_SHARE if is_volts(unit or "") else _DEAD_SHARE


def has_flag(qualities: Array, *flags: str) -> Bools:
    """Whether each value of `quality` holds any of these."""
    words = list(qualities)
    verdicts = {each: not set((each or "").split(";")).isdisjoint(flags) for each in set(words)}
    return np.fromiter(map(verdicts.__getitem__, words), np.bool_, len(words))
