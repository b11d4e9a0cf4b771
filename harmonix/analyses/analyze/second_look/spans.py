"""Which parts of a channel's samples get a second look: those with a fundamental, between its large steps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from harmonix.analyses.analyze.second_look.lines import Look
from harmonix.analyses.analyze.second_look.orders import Orders, demodulator_for
from harmonix.arrays import Complexes, Floats
from harmonix.dsp.decimation import SHARP_PASSBAND, decimate
from harmonix.dsp.fundamental import FUNDAMENTAL_RANGE

# Faster signals are decimated to between this many samples a cycle and twice that, which carries order 100.
_CYCLE_SAMPLES = 256
# The fundamental's peak stands this far over the median power beside it, and has this share of the RMS.
_MIN_PEAK_RATIO, _MIN_SHARE = 100.0, 0.02
# A span is cut where the fundamental's phasor jumps by this share of itself, which is where a dip or a swell
# begins, and by so many times its change in calm times. A jump is measured over so many blurs.
_LARGE_STEP, _STEP_RATIO, _STEP_BLURS = 0.1, 8.0, 5.0
# Steps are a modulation if they repeat with this correlation, and so many times in the span.
_MIN_CORRELATION, _MIN_REPEATS = 0.8, 2.5


@dataclass(frozen=True)
class LookPlan:
    sample_rate_hz: float
    nominal_hz: tuple[float, float]
    """The lowest and the highest nominal frequency; the same where it is known."""
    window_s: float
    min_span_s: float


def second_look(samples: Floats, plan: LookPlan) -> list[Look]:
    """In order of time, which is counted from the first sample."""
    edges = np.flatnonzero(np.diff(np.isfinite(samples), prepend=False, append=False)).tolist()
    return [
        look.later(first / plan.sample_rate_hz)
        for first, stop in zip(edges[::2], edges[1::2], strict=True)
        for look in _looks(samples[first:stop], plan)
    ]


def _looks(signal: Floats, plan: LookPlan, may_cut: bool = True) -> Iterator[Look]:
    duration_s = len(signal) / plan.sample_rate_hz
    if duration_s < plan.min_span_s or not np.ptp(signal):
        return
    factor = max(int(plan.sample_rate_hz / (_CYCLE_SAMPLES * max(plan.nominal_hz[1], 50.0))), 1)
    scale = float(np.abs(signal).max())
    slow = decimate((signal - signal.mean()) / scale, factor)
    rate_hz = plan.sample_rate_hz / factor
    fundamental_hz = _fundamental_hz(slow.signal, rate_hz, plan.nominal_hz)
    if fundamental_hz is None:
        return
    demodulator = demodulator_for(slow.signal, rate_hz, fundamental_hz)
    late_s = slow.first_sample / plan.sample_rate_hz
    phasors = demodulator.at(np.array([fundamental_hz]))[0]
    reach = math.ceil(_STEP_BLURS * demodulator.blur_s * demodulator.rate_hz)
    calm = _between_large_steps(phasors, reach)
    if calm is None:
        top_hz = rate_hz * (SHARP_PASSBAND if factor > 1 else 0.5)
        orders = Orders(slow.signal, rate_hz, demodulator, fundamental_hz, top_hz, plan.window_s)
        if look := orders.look():
            yield look.placed(late_s, duration_s, scale)
    elif may_cut:
        ends_s = np.concatenate([[0.0], late_s + demodulator.time_s[1:-1], [duration_s]])
        for first, last in calm:
            start, stop = (round(ends_s[each] * plan.sample_rate_hz) for each in (first, last))
            for look in _looks(signal[start:stop], plan, may_cut=False):
                yield look.later(start / plan.sample_rate_hz)


def _fundamental_hz(signal: Floats, rate_hz: float, nominal_hz: tuple[float, float]) -> float | None:
    size = fft.next_fast_len(len(signal), real=True)
    power = np.abs(fft.rfft(signal, size)) ** 2
    low = math.ceil(nominal_hz[0] * (1 - FUNDAMENTAL_RANGE) * size / rate_hz)
    band = power[low : math.floor(nominal_hz[1] * (1 + FUNDAMENTAL_RANGE) * size / rate_hz) + 1]
    if len(band) < 3:
        return None
    # Half-way between two bins a line has 40 % of its power in each, and a side band on a bin could top it.
    peak = int(np.convolve(band, [0.75, 1, 0.75], "same").argmax())
    wide = power[low // 2 : 2 * low]
    if band[peak] < max(_MIN_PEAK_RATIO * float(np.quantile(wide, 0.25)), _MIN_SHARE**2 * power.sum()):
        return None
    return float((low + peak) * rate_hz / size)


def _between_large_steps(phasors: Complexes, reach: int) -> list[tuple[int, int]] | None:
    """The first and last phasor of each calm run; None if the whole is calm, or its steps are periodic."""
    before, after = phasors[:-reach], phasors[reach:]
    jumps = np.abs(after - before * np.exp(1j * np.angle(np.vdot(before, after))))
    is_step = jumps > np.maximum(
        _LARGE_STEP * np.maximum(np.abs(before), np.abs(after)), _STEP_RATIO * np.quantile(jumps, 0.25)
    )
    if not is_step.any() or _repeats(phasors):
        return None
    disturbed = np.convolve(is_step, np.ones(reach + 1)) > 0
    edges = np.flatnonzero(np.diff(~disturbed, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))


def _repeats(phasors: Complexes) -> bool:
    """Whether the level comes round again, and the phase with it."""
    swing, count = np.abs(phasors) - np.abs(phasors).mean(), len(phasors)
    lags = fft.irfft(np.abs(fft.rfft(swing, 2 * count)) ** 2)[: int(count / _MIN_REPEATS)]
    lags /= count - np.arange(len(lags))
    lag = int((lags * np.maximum.accumulate(lags < 0)).argmax())
    if not lag or lags[lag] < _MIN_CORRELATION * lags[0]:
        return False
    before, after = phasors[:-lag], phasors[lag:]
    return bool(
        abs(np.vdot(before, after)) > _MIN_CORRELATION * np.linalg.norm(before) * np.linalg.norm(after)
    )
