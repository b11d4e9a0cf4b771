"""What the second look finds, and the waveform that it stands for."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from harmonix.arrays import Complexes, Floats

Time = TypeVar("Time", float, Floats)

# A line's growth and glide are held still over a block of samples this long.
_BLOCK_S = 0.004


@dataclass(frozen=True, kw_only=True)
class SpanLine:
    """√2 Re(phasor · exp((growth + 2πj frequency) τ + πj glide τ²)), with τ from the middle of its time."""

    start_s: float
    end_s: float
    frequency_hz: float
    frequency_sd_hz: float
    phasor: complex
    rms_sd: float
    """Of the phasor, along it and across it alike."""
    growth_per_s: float = 0.0
    glide_hz_per_s: float = 0.0
    wander: tuple[Floats, Floats] | None = None
    """Times τ and a further phase at each [rad], for a side band that wanders with its order."""
    is_burst: bool = False
    """It was seen to switch on or off. Any other line fills the span that was looked at."""

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2

    def is_same_as(self, other: SpanLine) -> bool:
        """Whether both are on together, and too close to be told apart in that time."""
        shared_s = min(self.end_s, other.end_s) - max(self.start_s, other.start_s)
        return shared_s > 0 and abs(self.frequency_hz - other.frequency_hz) * shared_s < 1

    def later(self, by_s: float) -> SpanLine:
        return replace(self, start_s=self.start_s + by_s, end_s=self.end_s + by_s)

    def lasting(self, start_s: float, end_s: float) -> SpanLine:
        """The same wave, on for another time."""
        by_s = (start_s + end_s) / 2 - self.middle_s
        turns = (self.frequency_hz + self.glide_hz_per_s * by_s / 2) * by_s
        return replace(
            self,
            start_s=start_s,
            end_s=end_s,
            frequency_hz=self.frequency_hz + self.glide_hz_per_s * by_s,
            phasor=self.phasor * cmath.exp(self.growth_per_s * by_s + 2j * math.pi * turns),
            wander=self.wander and (self.wander[0] - by_s, self.wander[1]),
        )

    def phase_at(self, time_s: Time) -> Time:
        """Not wrapped, and whether or not the line is on."""
        since_s = time_s - self.middle_s
        turns = (self.frequency_hz + self.glide_hz_per_s * since_s / 2) * since_s
        wander_rad: Any = 0.0 if self.wander is None else np.interp(since_s, *self.wander)
        return cmath.phase(self.phasor) + 2 * math.pi * turns + wander_rad  # type: ignore[no-any-return]

    def phasor_at(self, time_s: Floats) -> Complexes:
        exponent = self.growth_per_s * (time_s - self.middle_s) + 1j * self.phase_at(time_s)
        return np.asarray(abs(self.phasor) * np.exp(exponent))


@dataclass(frozen=True, kw_only=True)
class Look:
    """One unbroken span, with no large step in it."""

    start_s: float
    end_s: float
    lines: list[SpanLine]
    order_rms: Floats
    """The mean level of each order, from 0."""
    unresolved_rms: dict[int, float]
    """For each order that is modulated in a way that no line explains, the size of that modulation."""
    hidden_rms: float = 0.0
    """The largest steady line that could have been missed, but for those beside an unresolved order."""
    faint_rms: float = 0.0
    """Up to this size, lines between the orders are listed here too. Larger ones are left to the windows."""
    is_periodic: bool = False
    """The lines explain how the fundamental changes."""

    def later(self, by_s: float) -> Look:
        lines = [each.later(by_s) for each in self.lines]
        return replace(self, start_s=self.start_s + by_s, end_s=self.end_s + by_s, lines=lines)

    def covering(self, start_s: float, end_s: float) -> Look:
        """With its lines on throughout these windows, which may reach a little past its ends."""
        lines = [each if each.is_burst else each.lasting(start_s, end_s) for each in self.lines]
        return replace(self, lines=lines)

    def placed(self, late_s: float, duration_s: float, scale: float) -> Look:
        """For the samples that were scaled and decimated, which cost them `late_s` at each end."""
        lines = []
        for each in self.later(late_s).lines:
            start_s, end_s = (each.start_s, each.end_s) if each.is_burst else (0.0, duration_s)
            line = each.lasting(max(start_s, 0.0), min(end_s, duration_s))
            lines.append(replace(line, phasor=scale * line.phasor, rms_sd=scale * line.rms_sd))
        return Look(
            start_s=0.0,
            end_s=duration_s,
            lines=lines,
            order_rms=scale * self.order_rms,
            unresolved_rms={order: scale * rms for order, rms in self.unresolved_rms.items()},
            hidden_rms=scale * self.hidden_rms,
            faint_rms=scale * self.faint_rms,
            is_periodic=self.is_periodic,
        )


def waveform(lines: Sequence[SpanLine], samples: int, sample_rate_hz: float) -> Floats:
    """The sum of the lines. Those that share their time take one matrix product."""
    total = np.zeros(samples)
    block = max(round(_BLOCK_S * sample_rate_hz), 1)
    within_s = (np.arange(block) - (block - 1) / 2) / sample_rate_hz
    for times in dict.fromkeys((each.start_s, each.end_s) for each in lines):
        group = [each for each in lines if (each.start_s, each.end_s) == times]
        first, stop = (min(max(math.ceil(each * sample_rate_hz - 1e-6), 0), samples) for each in times)
        middles_s = (np.arange(first, stop, block) + (block - 1) / 2) / sample_rate_hz
        phasors = math.sqrt(2) * np.column_stack([each.phasor_at(middles_s) for each in group])
        turns = np.exp(2j * np.pi * np.outer([each.frequency_hz for each in group], within_s))
        total[first:stop] += (phasors.real @ turns.real - phasors.imag @ turns.imag).ravel()[: stop - first]
    return total
