"""Oscillations that last, though their amplitude and phase wander, and so are no sum of exponentials.

Noise that stirs a damped mode looks alike for a few cycles, but its envelope keeps fading away.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Bools, Complexes, Floats
from harmonix.dsp.decimation import ShortFilter
from harmonix.dsp.peaks import local_maxima, power_spectrum

REACH = 0.2
"""The envelope holds what lies within this share of its frequency."""

# These thresholds are empirical, and benchmarks/modes_alarms.py holds them.
# In cycles: the envelope's filter, the shortest run of envelope, and the lag of its changes.
_FILTER_CYCLES, _MIN_CYCLES, _LAG_CYCLES = 4, 8, 3
# Cycles a sample. Nearer to half the rate, the image of the oscillation passes the filter too.
_HIGHEST = 0.4
# A candidate's band: its half width over its frequency, and its power over that of the bands beside it.
_BAND_WIDTH, _MIN_PROMINENCE, _MAX_CANDIDATES = 0.05, 3.0, 5
# The relative change of envelope over the lag that a stirred mode of 3 % damping makes: over a whole
# record, and within its loudest stretches. A run must be steadier than chance would let those be.
_STIRRED_CHANGE, _LOUD_STIRRED_CHANGE, _CHANCE = 0.5, 0.3, 1e-3
_CYCLES_A_FREEDOM = 2.2
# Or it stands this far over the RMS of the rest of the record for so many cycles, and changes by less.
# A shorter run must stand higher.
_MIN_CONTRAST, _CONTRAST_CYCLES, _MAX_CHANGE = 4.0, 14, 0.3
# A run holds the envelope above a share of its highest level; over the ambient RMS, where that shows.
_USUAL_SHARE, _LEAST_SHARE, _MOST_SHARE, _OVER_AMBIENT = 0.25, 0.1, 0.5, 2.5
_RAYLEIGH_MEDIAN = math.sqrt(2 * math.log(2))
# What dies faster is a ringdown.
_MAX_DAMPING_RATIO = 0.015


@dataclass(frozen=True)
class EnvelopeFilter:
    cycles_a_sample: float
    low_pass: ShortFilter

    @classmethod
    def at(cls, cycles_a_sample: float) -> EnvelopeFilter:
        taps = np.hanning(round(_FILTER_CYCLES / cycles_a_sample) + 1)
        return cls(cycles_a_sample, ShortFilter(taps / taps.sum(), max(int(0.5 / cycles_a_sample), 1)))

    @property
    def points_a_cycle(self) -> float:
        return 1 / (self.cycles_a_sample * self.low_pass.factor)

    def positions(self, count: int) -> Floats:
        """Where each point of an envelope lies among the samples."""
        return np.arange(count) * float(self.low_pass.factor) + self.low_pass.delay

    def carrier(self, positions: Floats) -> Complexes:
        return np.asarray(np.exp(2j * math.pi * self.cycles_a_sample * positions))

    def envelope(self, signal: Floats) -> Complexes:
        """Taken from the changes, so that no level or ramp leaks in."""
        changes = np.diff(signal, prepend=signal[0])[None]
        gain = 1 - np.exp(-2j * math.pi * self.cycles_a_sample)
        return np.asarray(self.low_pass.phasors(changes, self.cycles_a_sample)[0] / gain)


@dataclass(frozen=True)
class SustainedRun:
    """One stretch of one signal. Poles and positions are in samples."""

    demodulator: EnvelopeFilter
    points: slice
    envelope: Complexes
    """At the run's points."""
    first: int
    stop: int
    pole: complex
    """From the slopes of the envelope's logarithm and phase."""
    pole_sd: complex
    change: float
    """The envelope's relative change over a few cycles. The less, the clearer the oscillation."""

    @property
    def positions(self) -> Floats:
        return self.demodulator.positions(self.points.stop)[self.points]

    @property
    def amplitude(self) -> float:
        return math.sqrt(float(np.square(np.abs(self.envelope)).mean()))

    def is_like(self, other: SustainedRun) -> bool:
        overlaps = self.first < other.stop and other.first < self.stop
        return overlaps and abs(self.pole.imag / other.pole.imag - 1) < REACH

    def wave(self, envelope: Complexes) -> Floats:
        """The oscillation that has this envelope, from `first` to `stop`."""
        index = np.arange(float(self.first), self.stop)
        return np.asarray((np.interp(index, self.positions, envelope) * self.demodulator.carrier(index)).real)


def sustained_runs(signal: Floats, lowest: float = 0.0, highest: float = 0.5) -> list[SustainedRun]:
    """Those between two frequencies, in cycles a sample. No sample may be missing."""
    found: list[SustainedRun] = []
    for cycles_a_sample in _candidates(signal, lowest, min(highest, _HIGHEST)):
        for run in _runs(signal, EnvelopeFilter.at(cycles_a_sample)):
            if lowest <= run.pole.imag / (2 * math.pi) <= highest and not any(map(run.is_like, found)):
                found.append(run)
    return found


def _candidates(signal: Floats, lowest: float, highest: float) -> Iterator[float]:
    """The centres of the bands that stand furthest above their sides."""
    from scipy.fft import next_fast_len
    from scipy.signal.windows import tukey

    count = len(signal) - 1
    lowest = max(lowest * (1 - _BAND_WIDTH), (_MIN_CYCLES + _FILTER_CYCLES) / max(count, 1))
    if lowest >= highest:
        return
    changes = np.diff(signal)
    size = 2 * next_fast_len(count)
    power = power_spectrum(changes - changes.mean(), size, tukey(count, 0.1))
    total = np.append(0.0, np.cumsum(power))
    steps = np.arange(-1, math.log(highest / lowest) / (_BAND_WIDTH / 2) + 2)
    centres = size * lowest * np.exp(steps * _BAND_WIDTH / 2)

    def mean_power(low: float, high: float) -> Floats:
        ends = (np.interp(centres * each + 0.5, np.arange(len(total)), total) for each in (high, low))
        return np.asarray(np.subtract(*ends) / (centres * (high - low)))

    inside = mean_power(1 - _BAND_WIDTH, 1 + _BAND_WIDTH)
    prominence = inside / (np.sqrt(mean_power(0.6, 0.85) * mean_power(1.15, 1.4)) + 1e-300)
    taken: list[float] = []
    for peak in sorted(local_maxima(inside), key=lambda each: -prominence[each]):
        if prominence[peak] < _MIN_PROMINENCE or len(taken) == _MAX_CANDIDATES:
            return
        if all(abs(centres[peak] / each - 1) > 2 * _BAND_WIDTH for each in taken):
            taken.append(centres[peak])
            bins = np.flatnonzero(np.abs(np.arange(len(power)) / centres[peak] - 1) <= _BAND_WIDTH)
            yield float(np.average(bins, weights=power[bins] + 1e-300)) / size


def _runs(signal: Floats, demodulator: EnvelopeFilter) -> Iterator[SustainedRun]:
    envelope = demodulator.envelope(signal)
    sizes, least = np.abs(envelope), round(_MIN_CYCLES * demodulator.points_a_cycle)
    if len(sizes) < least:
        return
    reach = least // 2
    smooth = np.median(sliding_window_view(np.pad(sizes, reach, "reflect"), 2 * reach + 1), axis=1)
    level = float(sliding_window_view(smooth, least).min(axis=1).max() + smooth.max()) / 2
    threshold = _USUAL_SHARE * level
    if np.count_nonzero(smooth < threshold) >= least:
        ambient = float(np.median(sizes[smooth < _MOST_SHARE * level])) / _RAYLEIGH_MEDIAN
        threshold = min(max(_OVER_AMBIENT * ambient, _LEAST_SHARE * level), _MOST_SHARE * level)
    rest = _rest(sizes, smooth > threshold, least)
    taken = np.zeros(len(sizes), bool)
    # Where a weak and ragged build-up spoils a run, its louder part may still be one.
    for floor in (
        threshold,
        *(share * level for share in (_USUAL_SHARE, _MOST_SHARE) if share * level > threshold),
    ):
        for points in _stretches((smooth > floor) & ~taken, least):
            run = _measured(len(signal), demodulator, envelope, points)
            if run is None:
                continue
            is_part = rest < math.inf or floor > threshold
            if _stands_out(run, rest) or _is_steady(
                run, _LOUD_STIRRED_CHANGE if is_part else _STIRRED_CHANGE
            ):
                taken[points] = True
                yield run


def _rest(sizes: Floats, is_loud: Bools, least: int) -> float:
    """The RMS of the noise outside the loud stretches; infinite if too little is left to tell."""
    outside = np.ones(len(sizes), bool)
    for each in _stretches(is_loud, least):
        outside[each] = False
    has_rest = np.count_nonzero(outside) >= least
    return float(np.median(sizes[outside])) / _RAYLEIGH_MEDIAN if has_rest else math.inf


def _stands_out(run: SustainedRun, rest: float) -> bool:
    cycles = len(run.envelope) / run.demodulator.points_a_cycle
    contrast = _MIN_CONTRAST * max(_CONTRAST_CYCLES / cycles, 1.0) ** 2
    return cycles >= _MIN_CYCLES and run.amplitude > contrast * rest and run.change < _MAX_CHANGE


def _stretches(inside: Bools, least: int) -> list[slice]:
    edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).tolist()
    return [
        slice(first, stop)
        for first, stop in zip(edges[::2], edges[1::2], strict=True)
        if stop - first >= least
    ]


def _measured(
    samples: int, demodulator: EnvelopeFilter, whole: Complexes, points: slice
) -> SustainedRun | None:
    """None if it dies as a ringdown does, or only leaks in from another frequency."""
    points, first, stop = _edges(samples, demodulator, np.abs(whole), points)
    envelope, positions = whole[points], demodulator.positions(points.stop)[points]
    lag = round(_LAG_CYCLES * demodulator.points_a_cycle)
    if len(envelope) < 2 * lag or not np.abs(envelope).min():
        return None
    logs = np.log(np.abs(envelope)) + 1j * np.unwrap(np.angle(envelope))
    slope = complex(np.polyfit(positions, logs, 1, w=np.abs(envelope))[0])
    omega = 2 * math.pi * demodulator.cycles_a_sample
    if abs(slope.imag) > REACH / 2 * omega or -slope.real > _MAX_DAMPING_RATIO * omega:
        return None
    changes = logs[lag:] - logs[:-lag]
    # The slope of a random walk that takes such steps.
    spread = math.sqrt(lag * demodulator.low_pass.factor * (positions[-1] - positions[0]) / 1.6)
    pole_sd = complex(changes.real.std(), changes.imag.std()) / spread
    return SustainedRun(
        demodulator, points, envelope, first, stop, slope + 1j * omega, pole_sd, float(changes.real.std())
    )


def _edges(samples: int, demodulator: EnvelopeFilter, sizes: Floats, points: slice) -> tuple[slice, int, int]:
    """The points clear of the filter's rise and fall, and the samples where these are half way."""
    half = round(_FILTER_CYCLES / 2 * demodulator.points_a_cycle)
    positions, own = demodulator.positions(len(sizes)), sizes[points]
    ends = []
    for inward in (own, own[::-1]):
        ends.append(int(np.argmax(inward >= np.median(inward[half : 3 * half]) / 2)))
    first, last = points.start + ends[0], points.stop - 1 - ends[1]
    begins, finishes = first > 0, last < len(sizes) - 1
    clear = slice(first + (half // 2 if begins else 0), last + 1 - (half // 2 if finishes else 0))
    return clear, round(positions[first]) if begins else 0, round(positions[last]) if finishes else samples


def _is_steady(run: SustainedRun, stirred_change: float) -> bool:
    """In amplitude, or in amplitude and phase together, which is twice the evidence."""
    from scipy.special import chdtri

    freedom = len(run.envelope) / run.demodulator.points_a_cycle / _CYCLES_A_FREEDOM - 1
    if freedom < 1:
        return False
    both = abs(run.pole_sd) / (run.pole_sd.real or 1e-300) * run.change / math.sqrt(2)
    return any(
        change**2 < stirred_change**2 * chdtri(count, 1 - _CHANCE) / count
        for change, count in ((run.change, freedom), (both, 2 * freedom))
    )
