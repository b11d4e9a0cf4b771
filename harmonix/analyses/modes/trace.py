"""A window's samples as the fit sees them, and the tasks that carry windows to the workers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from harmonix.analyses.modes.bandwidth import carries_mains
from harmonix.analyses.modes.repair import bridged, repaired
from harmonix.analyses.modes.settings import ModesSettings
from harmonix.arrays import Complexes, Floats
from harmonix.estimators.damped.filtering import Filter
from harmonix.recording import Channel


@dataclass(frozen=True)
class Task:
    """One window of the channels that share their modes."""

    settings: ModesSettings
    channels: tuple[Channel, ...]
    samples: Floats
    sample_rate_hz: float
    start_s: float
    nominal_hz: float | None
    short: bool = False
    """The span is shorter than the window asked for."""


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
    demodulator: Filter | None = None

    @classmethod
    def of(cls, task: Task) -> Trace:
        rate_hz = task.sample_rate_hz
        values = np.array(
            [repaired(row, each.unit) for row, each in zip(task.samples, task.channels, strict=True)]
        )
        trace = cls(values, rate_hz, task.start_s, task.start_s, task.start_s + values.shape[1] / rate_hz)
        if not task.settings.envelope or task.nominal_hz is None:
            return trace
        carrier = task.nominal_hz / rate_hz
        demodulator = Filter.demodulating(carrier)
        envelopes = demodulator.envelope(_bridged_by_cycle(values, carrier), carrier)
        envelopes[[not each for each in trace.mains_rows(task.nominal_hz)]] = 0.0
        return replace(
            trace,
            values=envelopes,
            rate_hz=rate_hz / demodulator.factor,
            first_s=task.start_s + demodulator.delay / rate_hz,
            demodulator=demodulator,
        )

    @property
    def samples(self) -> int:
        return int(self.values.shape[1])

    @property
    def smear(self) -> int:
        """How many values to each side a sudden change reaches."""
        return 0 if self.demodulator is None else round(self.demodulator.delay / self.demodulator.factor)

    def mains_rows(self, nominal_hz: float | None) -> list[bool]:
        if nominal_hz is None or self.demodulator is not None:
            return [False] * len(self.values)
        return [carries_mains(row, nominal_hz / self.rate_hz) for row in np.nan_to_num(bridged(self.values))]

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


def _bridged_by_cycle(values: Floats, carrier: float) -> Floats:
    """Fill a waveform's lone missing samples from the cycles beside them, since each would cost twelve."""
    filled = values.copy()
    for row in filled:
        missing = np.flatnonzero(np.isnan(row))
        if len(missing):
            sides = [
                np.interp(missing + way / carrier, np.arange(len(row)), row, np.nan, np.nan)
                for way in (-1, 1)
            ]
            row[missing] = (sides[0] + sides[1]) / 2
    return filled
