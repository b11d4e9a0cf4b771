"""The period of a wave's fundamental, in samples, from how its phase advances from cycle to cycle.

Phases are taken through Hann windows of two cycles, which are blind to an offset and to every harmonic.
"""

import math

import numpy as np

from harmonix.arrays import Complexes, Floats
from harmonix.compiled import kernel

_MIN_CYCLES = 5
_MAX_ROUNDS = 8
# The thresholds are empirical. tests/analyses/meter/test_accuracy.py exercises them.
# An advance that is off by more than this, plus so many median deviations, is a phase jump.
_JUMP_RAD, _JUMP_SPREADS = 3e-3, 8
# What is left in an interruption, as a share of the strongest cycle, tells no phase.
_INTERRUPTION_LEVEL = 0.05
_MIN_ADVANCES_FOR_BEAT, _BEAT_SHARE = 7, 0.95
# A fundamental is either most of the wave, or a small part of it that keeps time well.
_CLEAR_SHARE, _CLEAR_SPREAD_RAD = 0.5, 0.1
_MIN_SHARE, _FAINT_SPREAD_RAD = 0.02, 0.02
# In a record of few cycles, the orders that help: their level, and their change, as shares.
_MAX_VOTING_ORDERS, _VOTING_LEVEL, _VOTING_CHANGE = 25, 0.05, 0.2


def find_period(
    samples: Floats, start: float, guess: float, cycles: int, bounds: tuple[float, float]
) -> tuple[float, float]:
    """Measure up to `cycles` cycles from `start`, a fraction of a sample.

    Return the period and the RMS scatter of the advances in radians, or NaN and infinity if there is no
    fundamental whose period lies within `bounds`.
    """
    if len(samples) < (_MIN_CYCLES + 0.1) * bounds[1]:
        return _period_of_few_cycles(samples, guess, bounds)
    return _period_of_many_cycles(samples, start, guess, cycles, *bounds)


@kernel
def _period_of_many_cycles(
    samples: Floats, start: float, period: float, max_cycles: int, shortest: float, longest: float
) -> tuple[float, float]:
    for _ in range(_MAX_ROUNDS):
        cycles = min(max_cycles, int((len(samples) - start) / period))
        phasors = np.empty(cycles - 1, np.complex128)
        share = _demodulate(samples, start, period, phasors)
        if not share > 0.1 * _MIN_SHARE:
            break
        advance, spread, scatter = _mean_advance(phasors)
        period /= 1 + advance / (2 * math.pi)
        if not shortest <= period <= longest:
            break
        if abs(advance) < 1e-3 + 0.1 * spread:
            clear = share > _CLEAR_SHARE and spread < _CLEAR_SPREAD_RAD
            if clear or (share > _MIN_SHARE and spread < _FAINT_SPREAD_RAD):
                return period, scatter
            break
    return math.nan, math.inf


@kernel
def _demodulate(samples: Floats, start: float, period: float, phasors: Complexes) -> float:
    """Fill in a phasor for each two cycles, a cycle apart. Return their share of the alternating power."""
    step = complex(math.cos(math.pi / period), -math.sin(math.pi / period))
    rising = 0j
    total = squares = tone = 0.0
    first = begin = math.ceil(start)
    for cycle in range(len(phasors) + 1):
        stop = min(math.ceil(start + (cycle + 1) * period), len(samples))
        angle = math.pi * ((first - start) / period - cycle)
        rotor = complex(math.cos(angle), -math.sin(angle))
        plain = tapered = 0j
        for index in range(first, stop):
            value = samples[index] - samples[begin]
            turned = value * (rotor * rotor)
            plain += turned
            tapered += turned * rotor.real
            rotor *= step
            total += value
            squares += value * value
        if cycle:
            phasors[cycle - 1] = (rising + plain + tapered) / (2 * period)
            tone += 2 * abs(phasors[cycle - 1]) ** 2 / len(phasors)
        rising = plain - tapered
        first = stop
    count = first - begin
    return tone / (squares / count - (total / count) ** 2 + 1e-300)


@kernel
def _mean_advance(phasors: Complexes) -> tuple[float, float, float]:
    """The phase gained in a cycle, and the median and RMS of how far single advances deviate from it."""
    count = len(phasors) - 1
    strongest = 0.0
    for phasor in phasors:
        strongest = max(strongest, abs(phasor))
    advances, weights, deviations = np.empty(count), np.empty(count), np.empty(count)
    kept = 0
    for index in range(count):
        if min(abs(phasors[index]), abs(phasors[index + 1])) > _INTERRUPTION_LEVEL * strongest:
            turn = phasors[index + 1] * phasors[index].conjugate()
            advances[kept] = math.atan2(turn.imag, turn.real)
            # These weights make the mean the least-squares slope of the phases.
            weights[kept] = (index + 1) * (count - index)
            kept += 1
    if kept < 3:
        return math.nan, math.inf, math.inf
    middle = _median(advances, kept)
    for index in range(kept):
        deviations[index] = abs(advances[index] - middle)
    spread = _median(deviations, kept)
    total = weight = squares = 0.0
    trimmed = count - kept
    for index in range(kept):
        squares += deviations[index] ** 2
        if deviations[index] <= _JUMP_RAD + _JUMP_SPREADS * spread:
            total += weights[index] * advances[index]
            weight += weights[index]
        else:
            trimmed += 1
    advance = total / weight
    if not trimmed and count >= _MIN_ADVANCES_FOR_BEAT:
        advance -= _pull_of_beat(phasors, advances, advance)
    return advance, spread, math.sqrt(squares / kept) + (count - kept)


@kernel
def _pull_of_beat(phasors: Complexes, advances: Floats, slope: float) -> float:
    """What a nearby component adds to the phases' slope, if one sinusoid explains their ripple."""
    count = len(phasors)
    phases, sizes = np.empty(count), np.empty(count)
    phase_sum = size_sum = squares = 0.0
    for index in range(count):
        phases[index] = phases[index - 1] + advances[index - 1] - slope if index else 0.0
        sizes[index] = math.log(abs(phasors[index]))
        phase_sum, size_sum = phase_sum + phases[index], size_sum + sizes[index]
    for index in range(count):
        phases[index] -= phase_sum / count
        sizes[index] -= size_sum / count
        squares += phases[index] ** 2 + sizes[index] ** 2
    best, most, pull = 1.7, 0.0, 0.0
    # From 0.4 to 3 radians a cycle, then twice more about the best so far.
    for step, reach in ((0.1, 13), (0.0125, 5), (0.0016, 5)):
        centre = best
        for trial in range(-reach, reach + 1):
            explained, its_pull = _fit_beat(phases, sizes, centre + trial * step)
            if explained > most:
                best, most, pull = centre + trial * step, explained, its_pull
    # A beat that is not through one period in the window is the grid's own drift.
    return pull if most > _BEAT_SHARE * squares and best * (count + 1) > 2 * math.pi else 0.0


@kernel
def _fit_beat(phases: Floats, sizes: Floats, beat: float) -> tuple[float, float]:
    """Least squares, term by term: about the middle, even and odd terms are orthogonal."""
    middle = (len(phases) - 1) / 2
    cos_sum = cos_cos = sin_sin = sin_time = time_time = cos_phase = sin_phase = cos_size = sin_size = 0.0
    for index in range(len(phases)):
        time = index - middle
        cos, sin = math.cos(beat * time), math.sin(beat * time)
        cos_sum, cos_cos, sin_sin = cos_sum + cos, cos_cos + cos * cos, sin_sin + sin * sin
        sin_time, time_time = sin_time + sin * time, time_time + time * time
        cos_phase, sin_phase = cos_phase + cos * phases[index], sin_phase + sin * phases[index]
        cos_size, sin_size = cos_size + cos * sizes[index], sin_size + sin * sizes[index]
    swing = sin_phase / (sin_sin - sin_time**2 / time_time)
    even = (cos_phase**2 + cos_size**2) / (cos_cos - cos_sum**2 / len(phases))
    return even + sin_size**2 / sin_sin + swing * sin_phase, swing * sin_time / time_time


@kernel
def _median(values: Floats, count: int) -> float:
    """Of the first `count` values. numba's own takes seconds to compile."""
    lower, upper = -math.inf, math.inf
    for index in range(count):
        below = 0
        for other in range(count):
            below += values[other] < values[index] or (values[other] == values[index] and other < index)
        if below == (count - 1) // 2:
            lower = values[index]
        if below == count // 2:
            upper = values[index]
    return (lower + upper) / 2


def _period_of_few_cycles(samples: Floats, period: float, bounds: tuple[float, float]) -> tuple[float, float]:
    """Compare the phase at the start of the samples with that at their end."""
    if len(samples) < 1.4 * period or not np.ptp(samples) > 0:
        return math.nan, math.inf
    wave = samples - samples.mean()
    for _ in range(4 * _MAX_ROUNDS):
        ramp = min(period, (len(wave) + 1 - period) / 2)
        lag = len(wave) + 1 - period - ramp
        early, late = (complex(_phasors(wave, start, period, ramp, 1)[0]) for start in (-1.0, lag - 1))
        error = float(np.angle(late * early.conjugate())) / (2 * np.pi * lag)
        period = 1 / (1 / period + error)
        if not bounds[0] <= period <= bounds[1]:
            break
        if abs(error * period) < 1e-6:
            weaker, stronger = sorted([abs(early), abs(late)])
            share = 2 * weaker**2 / float(wave.var())
            # Among a few dozen samples, noise alone can look like a faint tone.
            if share > min(max(0.1, 20 / period), 0.7):
                return _refined_by_harmonics(wave, period, ramp, lag), stronger / weaker - 1 + abs(1 - share)
            break
    return math.nan, math.inf


def _refined_by_harmonics(wave: Floats, period: float, ramp: float, lag: float) -> float:
    """Let strong, steady harmonics vote: a rectifier's pulses keep time better than its fundamental does."""
    orders = np.arange(1, max(min(_MAX_VOTING_ORDERS, int(0.4 * period)), 1) + 1)
    early, late = (_phasors(wave, start, period, ramp, len(orders)) for start in (-1.0, lag - 1))
    votes = (np.abs(early) > _VOTING_LEVEL * abs(early[0])) & (
        np.abs(late - early) < _VOTING_CHANGE * np.abs(early)
    )
    votes[0] = True
    weights = votes * orders**2 * np.abs(early * late)
    advance = np.average(np.angle(late * early.conjugate()) / orders, weights=weights)
    return float(1 / (1 / period + advance / (2 * np.pi * lag)))


def _phasors(wave: Floats, start: float, period: float, ramp: float, orders: int) -> Complexes:
    """Through a window that falls one period after it rises, which makes each order blind to the others."""
    index = np.arange(len(wave))
    rise, fall = (
        np.sin(np.pi / 2 * np.clip((index - at) / ramp, 0, 1)) ** 2 for at in (start, start + period)
    )
    turned, rotor = wave * (rise - fall) / period, np.exp(-2j * np.pi * index / period)
    phasors = np.empty(orders, np.complex128)
    for order in range(orders):
        turned = turned * rotor
        phasors[order] = turned.sum()
    return phasors
