"""Tones that switch on and off, such as ripple control. A burst may be shorter than a window."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft
from scipy.special import ndtr

from harmonix.analyses.analyze.second_look.lines import SpanLine
from harmonix.arrays import Bools, Complexes, Floats
from harmonix.dsp.orders import nearest_order

# A tone is off below this share of its level, and must be so for this share of the span.
_OFF_LEVEL, _MIN_OFF_SHARE = 0.25, 0.05
# In blurs of the demodulator. A click comes out 2.4 wide.
_MIN_BURST_BLURS = 4.0
# A burst beats with the nearest order this often at least, or it could be a change of that order.
_MIN_BEATS = 1.0
# Gated steady tones leave this share of their power at most. A ringing, fading or beating wave leaves more.
_MAX_UNEXPLAINED = 0.05
# A burst has this many times the power that noise gives it, and this many times the least level of a line.
_MIN_RATIO, _MIN_LEVEL = 100.0, 2.5
_PADDING = 4


def may_hold_bursts(residuals: Complexes, min_rms: float) -> Bools:
    """For each band, whether its power is at some times far above what it is at others."""
    size = np.sort(np.abs(residuals), axis=1)
    quiet, loud = size[:, int(2 * _MIN_OFF_SHARE * size.shape[1])], size[:, -4]
    # Noise alone has a ratio of 6.6 between these two.
    return np.asarray((loud > 10 * quiet) & (loud > min_rms))


def find_bursts(
    phasors: Complexes,
    time_s: Floats,
    orders: Complexes,
    *,
    frequency_hz: float,
    fundamental_hz: float,
    blur_s: float,
    min_rms: float,
) -> list[SpanLine]:
    """The bursts among the phasors at `frequency_hz`. `orders` has columns for the harmonics beside it."""
    rest = phasors - orders @ np.linalg.lstsq(orders, phasors)[0]
    bursts: list[SpanLine] = []
    # The bursts bias the harmonics' fit, which is therefore made again without them.
    for _ in range(2):
        bursts = [
            _burst(rest, time_s, *each, blur_s)
            for each in _runs(np.abs(rest), time_s)
            if each[1] - each[0] >= _MIN_BURST_BLURS * blur_s
        ]
        if not bursts:
            return []
        gates = [_gate(each.start_s, each.end_s, time_s, blur_s) for each in bursts]
        model = sum(gate * each.phasor_at(time_s) for gate, each in zip(gates, bursts, strict=True))
        rest = phasors - orders @ np.linalg.lstsq(orders, phasors - model)[0]
    left = np.abs(rest - model) ** 2
    off = np.sum(gates, axis=0) < 0.02
    level = max(abs(each.phasor) for each in bursts)
    if off.mean() < _MIN_OFF_SHARE or level < _MIN_LEVEL * min_rms:
        return []
    # Of complex noise, a quarter has under 0.29 of the mean power. The tail of a fading tone is no noise.
    noise = float(np.quantile(left[off], 0.25)) / 0.29
    unexplained = (left - noise).sum() / np.vdot(model, model).real
    if noise > (_OFF_LEVEL * level) ** 2 or unexplained > _MAX_UNEXPLAINED:
        return []
    found = [
        _with_errors(each, frequency_hz, max(noise, float(left @ gate / gate.sum())), blur_s)
        for gate, each in zip(gates, bursts, strict=True)
    ]
    beats = [
        nearest_order(each.frequency_hz, fundamental_hz)[1] * (each.end_s - each.start_s) for each in found
    ]
    clear = [abs(each.phasor) ** 2 > _MIN_RATIO * 2 * each.rms_sd**2 for each in found]
    return found if np.median(beats) >= _MIN_BEATS and np.median(clear) > 0.5 else []


def _runs(size: Floats, time_s: Floats) -> list[tuple[float, float]]:
    """Where the level is over half of what it is when on. A run that reaches an end has no edge there."""
    half = float(np.median(size[size > np.sort(size)[-4] / 2])) / 2
    on = size > half
    (edges,) = np.nonzero(on[1:] != on[:-1])
    crossing = (half - size[edges]) / (size[edges + 1] - size[edges])
    times_s = (time_s[edges] + crossing * (time_s[1] - time_s[0])).tolist()
    edge_s = float(time_s[0])
    times_s = ([-edge_s] if on[0] else []) + times_s + ([float(time_s[-1]) + 2 * edge_s] if on[-1] else [])
    return list(zip(times_s[::2], times_s[1::2], strict=True))


def _gate(start_s: float, end_s: float, time_s: Floats, blur_s: float) -> Floats:
    return np.asarray(ndtr((time_s - start_s) / blur_s) - ndtr((time_s - end_s) / blur_s))


def _burst(rest: Complexes, time_s: Floats, start_s: float, end_s: float, blur_s: float) -> SpanLine:
    """The steady tone that fits a run best, with its frequency as an offset and no error bars yet."""
    gate = _gate(start_s, end_s, time_s, blur_s)
    near = gate > 0.01
    weighted, since_s = (rest * gate)[near], time_s[near] - (start_s + end_s) / 2
    size = _PADDING * fft.next_fast_len(len(weighted))
    offset_hz = float(fft.fftfreq(size, time_s[1] - time_s[0])[np.abs(fft.fft(weighted, size)).argmax()])
    weights = gate[near] ** 2
    centred_s = since_s - weights @ since_s / weights.sum()
    for _ in range(2):
        turned = weighted * np.exp(-2j * np.pi * offset_hz * since_s)
        pull = (turned @ centred_s / (turned.sum() or 1.0)).imag
        offset_hz += pull * weights.sum() / (weights @ centred_s**2) / (2 * np.pi)
    phasor = complex(weighted @ np.exp(-2j * np.pi * offset_hz * since_s) / weights.sum())
    return SpanLine(
        start_s=start_s, end_s=end_s, frequency_hz=offset_hz, frequency_sd_hz=0.0, phasor=phasor, rms_sd=0.0
    )


def _with_errors(burst: SpanLine, at_hz: float, noise: float, blur_s: float) -> SpanLine:
    """The burst at its own frequency."""
    start_s, end_s = burst.start_s, burst.end_s
    middle_s = np.array([(start_s + end_s) / 2])
    # A Gaussian blur leaves one independent value in 2 √π of its deviations.
    rms_sd = math.sqrt(noise / 2 * 2 * math.sqrt(math.pi) * blur_s / (end_s - start_s))
    return SpanLine(
        start_s=start_s,
        end_s=end_s,
        frequency_hz=at_hz + burst.frequency_hz,
        frequency_sd_hz=math.sqrt(3) / math.pi * rms_sd / abs(burst.phasor) / (end_s - start_s),
        phasor=complex((burst.phasor_at(middle_s) * np.exp(2j * np.pi * at_hz * middle_s))[0]),
        rms_sd=rms_sd,
        is_burst=True,
    )
