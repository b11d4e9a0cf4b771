"""Blocks 1 to 4 of the IEC 61000-4-15 flickermeter: from voltage samples to the instantaneous flicker, Pinst.

The wave is squared and decimated first. It is divided by its level (block 1) only after block 3, whose
high-pass comes last. That is the same once all has settled, and it settles far sooner.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from harmonix.arrays import Floats, Ints
from harmonix.compiled import kernel
from harmonix.standards.flicker import LAMPS, LEVEL_S, Lamp

# Down to here the standard's test points stay within 3 %: benchmarks/flicker_accuracy.py.
MIN_RATE_HZ = 950.0
# The filters have forgotten their start by then. test_the_start_of_a_record_leaves_no_trace holds it.
SETTLING_S = 2.0
UNSETTLED = -1.0
"""What stands for Pinst until then."""

# From the standard: the time constants of blocks 1 and 4, the corners of block 3, the reference modulation.
_LEVEL_S, _SMOOTHING_S = LEVEL_S, 0.3
_HIGH_PASS_HZ, _LOW_PASS_HZ = 0.05, {50: 35.0, 60: 42.0}
_REFERENCE_HZ = 8.8
# The filters run at this rate or up to twice it, and Pinst is kept at the second. The benchmark holds both.
_FILTER_RATE_HZ, _PINST_RATE_HZ = 1600, 200
# The Butterworth filter rings until the first time. The lamp's starts from its output at the second.
_RINGING_S, _OPENING_S = 0.2, 0.25
# Until then the lamp's filter rings in turn, and Pinst is held at zero.
_LAMP_RINGING_S = 0.45
# The high-pass comes in over this time. Switched on at once, it would add up to 9 % at 0.5 Hz.
_FADE_IN_S = 6.0
_BUTTERWORTH_SECTIONS = 3
# It keeps the filters of a dead input from denormal numbers, which are slow.
_TINY = 1e-60
# A channel's state: two values for each second-order section, and then these.
_AGE, _LEVEL, _OPENING, _SLOW, _SMOOTHED, _RISING = range(10, 16)


class Flickermeter:
    """Follows some voltages through gapless samples. A missing sample starts its channel afresh.

    `lamps` are by their voltage, and `floors` the least level that each channel is divided by.
    """

    def __init__(self, rate_hz: float, grid_hz: int, lamps: Sequence[int], floors: Floats) -> None:
        self._factor = max(int(rate_hz // _FILTER_RATE_HZ), 1)
        self._rate_hz = rate_hz / self._factor
        self._stride = round(self._rate_hz / _PINST_RATE_HZ)
        self.step_s = self._stride / self._rate_hz
        """From one value of Pinst to the next."""
        self._sections = np.array([_sections(LAMPS[each], grid_hz, self._rate_hz) for each in lamps])
        self._floors = floors
        self._states = np.zeros((len(lamps), _RISING + 1))
        self._left_over = np.empty((len(lamps), 0))

    def add(self, samples: Floats, rows: Ints, biases: Floats, first: int, stop: int) -> Floats:
        """Take `samples[rows, first:stop]`, less `biases`. Return Pinst, which is NaN at a missing sample."""
        step, parts = self._factor * self._stride, []
        if self._left_over.shape[1]:
            taken = min(step - self._left_over.shape[1], stop - first)
            self._left_over = np.hstack([self._left_over, samples[rows, first : first + taken]])
            first += taken
            if self._left_over.shape[1] < step:
                return np.empty((len(rows), 0))
            parts.append(self._run(np.ascontiguousarray(self._left_over), np.arange(len(rows)), biases, 0, 1))
        steps = (stop - first) // step
        parts.append(self._run(samples, rows, biases, first, steps))
        self._left_over = samples[rows, first + steps * step : stop]
        return np.hstack(parts)

    def _run(self, samples: Floats, rows: Ints, biases: Floats, first: int, steps: int) -> Floats:
        pinst, squares = np.empty((len(rows), steps)), np.empty(steps * self._stride)
        for place, row in enumerate(rows):
            state = self._states[place]
            _mean_squares(samples[row, first:], biases[place], self._factor, state, squares)
            _sensation(
                squares, self._sections[place], self._rate_hz, self._floors[place], state, pinst[place]
            )
        return pinst


def _sections(lamp: Lamp, grid_hz: int, rate_hz: float) -> Floats:
    """Block 3 but for its high-pass, as rows of b0, b1, b2, a1, a2. A perceptible change comes out as 1."""
    corner = _LOW_PASS_HZ[grid_hz]
    angles = np.pi * (np.arange(_BUTTERWORTH_SECTIONS) + 0.5) / (2 * _BUTTERWORTH_SECTIONS)
    rows = [
        _bilinear((0, 0, corner**2), (1, 2 * math.sin(each) * corner, corner**2), rate_hz, corner)
        for each in angles
    ]
    slow, fast = lamp.poles_hz
    for top, bottom in (
        ((0, lamp.gain * lamp.resonance_hz, 0), (1, 2 * lamp.damping_hz, lamp.resonance_hz**2)),
        ((0, 1 / lamp.zero_hz, 1), (1 / (slow * fast), 1 / slow + 1 / fast, 1)),
    ):
        rows.append(_bilinear(top, bottom, rate_hz, _REFERENCE_HZ))
    sections = np.array(rows)
    delays = np.exp(-2j * np.pi * _REFERENCE_HZ / rate_hz * np.arange(3))
    gain = abs(np.prod(sections[:, :3] @ delays / (1 + sections[:, 3:] @ delays[1:])))
    # Squaring a sinusoid halves its mean, and adds a ripple that the smoothing leaves a little of.
    ripple = 1 / math.hypot(1, 4 * math.pi * _REFERENCE_HZ * _SMOOTHING_S)
    sections[-1, :3] /= gain * lamp.threshold_pct / 100 * math.sqrt((1 + ripple) / 2)
    return sections


def _bilinear(top: Sequence[float], bottom: Sequence[float], rate_hz: float, exact_hz: float) -> Floats:
    """From quadratics in s / 2π, the highest power first. scipy.signal would take a second to load."""
    scale = exact_hz / math.tan(math.pi * exact_hz / rate_hz)
    terms = np.array([[1, -2, 1], [1, 0, -1], [1, 2, 1]])
    above, below = (np.multiply(each, [scale**2, scale, 1]) @ terms for each in (top, bottom))
    return np.asarray(np.concatenate([above, below[1:]]) / below[0])


@kernel
def _mean_squares(wave: Floats, bias: float, factor: int, state: Floats, squares: Floats) -> None:
    """One for each `factor` samples, under a triangle of twice that: a plain mean lets harmonics alias."""
    rising, width = state[_RISING], np.uint64(factor)
    for index in range(len(squares)):
        first = np.uint64(index) * width
        plain = ramped = 0.0
        for offset in range(width):
            square = (wave[first + offset] - bias) ** 2
            plain += square
            ramped += square * offset
        squares[index] = (rising + (factor * plain - ramped)) / factor**2
        rising = ramped
    state[_RISING] = rising


@kernel
def _sensation(
    squares: Floats, sections: Floats, rate_hz: float, floor: float, state: Floats, pinst: Floats
) -> None:
    stride = len(squares) // max(len(pinst), 1)
    step_s, smoothing = stride / rate_hz, 1 - math.exp(-1 / (rate_hz * _SMOOTHING_S))
    ringing = round(_RINGING_S / step_s)
    for index in range(len(pinst)):
        age, slow, smoothed, square = state[_AGE], state[_SLOW], state[_SMOOTHED], 0.0
        slowing = 2 * math.pi * _HIGH_PASS_HZ / rate_hz * min(age * step_s / _FADE_IN_S, 1.0)
        is_opening = age * step_s < _OPENING_S
        scale = 1 / max(state[_LEVEL], floor) ** 2
        for place in range(index * stride, (index + 1) * stride):
            square = squares[place]
            for row in range(_BUTTERWORTH_SECTIONS):
                square = _section(square, sections, state, row)
            if not is_opening:
                seen = _section(_section(square - state[_OPENING], sections, state, 3), sections, state, 4)
                slow += slowing * (seen - slow)
                smoothed += smoothing * ((scale * (seen - slow)) ** 2 + _TINY - smoothed)
        # Not by `isfinite`, which the compiler takes for true of any sum that it may reorder.
        if not abs(square + smoothed) < math.inf:
            for each in range(_RISING):
                state[each] = 0.0
            pinst[index] = math.nan
            continue
        # Until it has a time constant's worth, the level is the mean so far.
        pace = max(1 / max(age + 1 - ringing, 1), step_s / _LEVEL_S)
        state[_LEVEL] += pace * (math.sqrt(max(square, 0.0)) - state[_LEVEL])
        state[_AGE], state[_SLOW] = age + 1, slow
        state[_SMOOTHED] = smoothed if age * step_s >= _LAMP_RINGING_S else 0.0
        if is_opening:
            state[_OPENING] = square
        pinst[index] = smoothed if age * step_s >= SETTLING_S else UNSETTLED


@kernel
def _section(value: float, sections: Floats, state: Floats, row: int) -> float:
    """One step in the transposed direct form II."""
    result = sections[row, 0] * value + state[2 * row]
    state[2 * row] = sections[row, 1] * value - sections[row, 3] * result + state[2 * row + 1]
    state[2 * row + 1] = sections[row, 2] * value - sections[row, 4] * result + _TINY
    return float(result)
