"""A phase that is lost throughout. It has no harmonics to judge, and must not pass for that."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harmonix.channels.phase_sets import phase_sets
from harmonix.compliance.findings import Finding
from harmonix.compliance.inputs import Chunk, Exclusion, Measurand
from harmonix.compliance.periods import Week
from harmonix.compliance.reasons import ReasonCode, because
from harmonix.recording import Channel

LOST_PHASE = "lost_phase"
# Of the highest phase beside it: the customary threshold of an interruption.
_MIN_LEVEL_PCT = 10.0


@dataclass
class _Highest:
    interval: str
    count: int = 0
    volts: float = 0.0
    is_ever_live: bool = False


class PhaseWatch:
    """Takes the harmonics of a week's voltages, flagged or not."""

    def __init__(self, week: Week) -> None:
        self._week = week
        self._phases: dict[Measurand, _Highest] = {}
        self._is_any_live = False

    def add(self, chunk: Chunk) -> None:
        values = chunk.values
        if chunk.measurand.phase != "N":
            self._is_any_live |= bool((values.exclusions & int(Exclusion.DEAD) == 0).any())
        if chunk.measurand.phase in (None, "N"):
            return
        inside = (values.last_s > self._week.first_s) & (values.first_s < self._week.last_s)
        inside &= np.isfinite(values.squares[:, 0])
        if inside.any():
            highest = self._phases.setdefault(chunk.measurand, _Highest(chunk.interval))
            highest.count += int(inside.sum()) if chunk.interval == highest.interval else 0
            highest.volts = max(highest.volts, float(np.sqrt(values.squares[inside, 0].max())))
            highest.is_ever_live |= bool((values.exclusions[inside] & int(Exclusion.DEAD) == 0).any())

    def findings(self, nominal_volts: float | None) -> Iterator[Finding]:
        """With a stated voltage to neutral, all phases are lost if no voltage at all is ever live."""
        channels = [Channel(name=each.name, quantity="voltage", phase=each.phase) for each in self._phases]
        seen = list(self._phases.values())
        if nominal_volts and not self._is_any_live:
            for channel, highest in zip(channels, seen, strict=True):
                if 100 * highest.volts < _MIN_LEVEL_PCT * nominal_volts:
                    yield _finding(channel.name, highest, nominal_volts) | {"unit": "% of nominal voltage"}
        for members in phase_sets(channels, range(len(channels))):
            top_volts = max((seen[index].volts for index in members if seen[index].is_ever_live), default=0)
            for index in members:
                if 100 * seen[index].volts < _MIN_LEVEL_PCT * top_volts:
                    yield _finding(channels[index].name, seen[index], top_volts)


def _finding(channel: str, highest: _Highest, top_volts: float) -> Finding:
    level_pct = 100 * highest.volts / top_volts
    return {
        "channel": channel,
        "quantity": LOST_PHASE,
        "unit": "% of the highest phase",
        "statistic": f"highest of {highest.interval}",
        "interval": highest.interval,
        "intervals": highest.count,
        "flagged_intervals": 0,
        "value": level_pct,
        "limit": _MIN_LEVEL_PCT,
        "margin_pct": 100 * (level_pct / _MIN_LEVEL_PCT - 1),
        "verdict": "fail",
        "basis": "full",
        "why": because(ReasonCode.PHASE_LOST),
    }
