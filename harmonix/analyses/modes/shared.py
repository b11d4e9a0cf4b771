"""Rows of several channels that are one mode of the system."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from harmonix.analyses.modes.result import Mode

SAME_FREQUENCY = 0.03
"""Channels fitted apart share a mode within this share of its frequency. It only words a summary."""


@dataclass
class SharedMode:
    rows: list[Mode]
    """One for each channel, the best known first."""

    @property
    def best(self) -> Mode:
        """Of those that alarm, if any does."""
        return next((each for each in self.rows if each["below_limit"]), self.rows[0])

    @property
    def largest(self) -> Mode:
        """Among the channels of the best one's unit."""
        alike = (each for each in self.rows if each["unit"] == self.best["unit"])
        return max(alike, key=lambda each: each["amplitude"])

    def distance(self, mode: Mode) -> float:
        """Between the poles, as a share of the frequency; infinite if the row cannot join."""
        first = self.rows[0]
        overlap_s = min(first["end_s"], mode["end_s"]) - max(first["start_s"], mode["start_s"])
        shorter_s = min(each["end_s"] - each["start_s"] for each in (first, mode))
        is_apart = first["joint"] and (first["start_s"], first["mode"]) != (mode["start_s"], mode["mode"])
        if (
            is_apart
            or 2 * overlap_s <= shorter_s
            or any(each["channel"] == mode["channel"] for each in self.rows)
        ):
            return math.inf
        apart_pct = abs(mode["damping_pct"] - first["damping_pct"]) - 2 * mode["damping_sd_pct"]
        distance = max(abs(mode["frequency_hz"] / first["frequency_hz"] - 1), apart_pct / 100)
        return float(distance) if mode["kind"] == first["kind"] else math.inf


def shared_modes(modes: Iterable[Mode]) -> list[SharedMode]:
    found: list[SharedMode] = []
    for mode in sorted(modes, key=lambda each: each["damping_sd_pct"]):
        distance, place = min(
            ((each.distance(mode), at) for at, each in enumerate(found)), default=(math.inf, 0)
        )
        if distance < SAME_FREQUENCY + 2 * mode["frequency_sd_hz"] / mode["frequency_hz"]:
            found[place].rows.append(mode)
        else:
            found.append(SharedMode([mode]))
    return found
