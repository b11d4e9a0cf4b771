"""A window's samples as the fit sees them, and the tasks that carry windows to the workers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from harmonix.analyses.modes.levels import Background, background_of
from harmonix.analyses.modes.onsets import Onset, find_onsets
from harmonix.analyses.modes.repair import repaired
from harmonix.analyses.modes.settings import ModesSettings
from harmonix.arrays import Complexes, Floats
from harmonix.dsp.decimation import ENVELOPE_LEAK, ShortFilter
from harmonix.dsp.fundamental import carries_mains
from harmonix.dsp.gaps import bridged_by_cycle, bridged_by_line
from harmonix.recording import Channel

# Empirical. Onsets in a mains waveform are sought at this rate.
_ONSET_SAMPLES_A_CYCLE = 8
# Empirical. A swing takes up to this long to spread over a large grid.
_SPREAD_S = 2.0


@dataclass(frozen=True)
class ModesTask:
    """One window of the channels that share their modes."""

    settings: ModesSettings
    channels: tuple[Channel, ...]
    samples: Floats
    sample_rate_hz: float
    start_s: float
    nominal_hz: float | None
    short: bool = False
    """The span is shorter than the window asked for."""
    background: Background | None = None
    """Where the samples start after the disturbance."""
    ringdown_s: float | None = None
    """When the ringdown starts, if the samples reach back before it for a sustained oscillation."""


@dataclass(frozen=True)
class Trace:
    """Repaired samples or their envelope, as (channels, samples), with NaN where one is missing."""

    values: Floats
    rate_hz: float
    first_s: float
    """When the first value was true."""
    start_s: float
    """What the rows are to give as their start; earlier than `first_s` by a filter's delay."""
    end_s: float
    nominal_hz: float | None
    mains_rows: tuple[bool, ...]
    """Which channels were recorded as mains waveforms."""
    demodulator: ShortFilter | None = None
    is_disturbed: bool = False
    """A disturbance is known to lie within, and the window may not be cut there."""
    ripples: tuple[float, ...] = ()
    """For envelopes, the amplitude of what each channel's steady waveform may leak through the filter."""
    background: Background | None = None

    @classmethod
    def of(cls, task: ModesTask) -> Trace:
        rate_hz = task.sample_rate_hz
        values = np.array(
            [repaired(row, each.unit) for row, each in zip(task.samples, task.channels, strict=True)]
        )
        mains_rows = tuple(
            task.nominal_hz is not None and carries_mains(row, task.nominal_hz / rate_hz)
            for row in np.nan_to_num(bridged_by_line(values))
        )
        end_s = task.start_s + values.shape[1] / rate_hz
        trace = cls(values, rate_hz, task.start_s, task.start_s, end_s, task.nominal_hz, mains_rows)
        trace = replace(trace, background=task.background)
        if not task.settings.envelope or task.nominal_hz is None:
            return trace
        carrier = task.nominal_hz / rate_hz
        demodulator = ShortFilter.demodulating(carrier)
        envelopes = demodulator.envelope(bridged_by_cycle(values, carrier), carrier)
        envelopes[[not each for each in mains_rows]] = 0.0
        return replace(
            trace,
            values=envelopes,
            rate_hz=rate_hz / demodulator.factor,
            first_s=task.start_s + demodulator.delay / rate_hz,
            demodulator=demodulator,
            ripples=tuple(ENVELOPE_LEAK * math.sqrt(2) * np.nan_to_num(bridged_by_line(values)).std(axis=1)),
        )

    @property
    def samples(self) -> int:
        return int(self.values.shape[1])

    def select(self, rows: list[int]) -> Trace:
        return replace(
            self,
            values=self.values[rows],
            mains_rows=tuple(self.mains_rows[row] for row in rows),
            ripples=self.ripples and tuple(self.ripples[row] for row in rows),
            background=self.background and self.background.select(rows),
        )

    def background_before(self, onsets: list[Onset]) -> Background | None:
        return background_of(self.values, self.rate_hz, onsets) if self.mains_hz is None else None

    def dwarfed(self, row: int) -> float:
        """The amplitude up to which an oscillation is only the background of the record's disturbance."""
        return 0.0 if self.background is None else float(self.background.dwarfed[row])

    @property
    def mains_hz(self) -> float | None:
        """The nominal frequency, if the values are a mains waveform."""
        return self.nominal_hz if self.demodulator is None and any(self.mains_rows) else None

    def onsets(self) -> list[Onset]:
        """The disturbances, each with all the values that it reaches."""
        if self.mains_hz is None:
            reach = 0 if self.demodulator is None else round(self.demodulator.delay / self.demodulator.factor)
            onsets = find_onsets(self.values, round(_SPREAD_S * self.rate_hz))
            return [Onset(each.before - reach, each.after + reach, each.size) for each in onsets]
        # A converter's notches are sudden too, but come every cycle and lie in the high harmonics.
        smoother = ShortFilter.decimating(
            max(int(self.rate_hz / (_ONSET_SAMPLES_A_CYCLE * self.mains_hz)), 1)
        )
        factor, delay = smoother.factor, int(smoother.delay)
        return [
            Onset(each.before * factor + delay, each.after * factor + delay, each.size)
            for each in find_onsets(smoother.apply(self.values))
        ]

    def cut(self, first: int, stop: int) -> Trace:
        first_s = self.first_s + first / self.rate_hz
        return replace(
            self,
            values=self.values[:, first:stop],
            first_s=first_s,
            start_s=first_s if first else self.start_s,
            end_s=self.first_s + stop / self.rate_hz if stop < self.samples else self.end_s,
        )

    def gain(self, poles: Complexes) -> Complexes:
        """From a mode's residue at `start_s` to that in the first value. Poles are for one value."""
        gain = np.exp(poles * (self.first_s - self.start_s) * self.rate_hz)
        if self.demodulator is not None:
            raw = poles / self.demodulator.factor
            gain *= self.demodulator.gain(raw) * np.exp(-raw * self.demodulator.delay)
        return np.asarray(gain)
