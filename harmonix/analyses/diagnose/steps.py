"""Steps of the load: the steady run between them, and the supply's impedance across them."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from harmonix.analyses.diagnose.impedance import MAX_RELATIVE_SD, Impedance, least_sd_ohm
from harmonix.analyses.diagnose.points import Waves
from harmonix.arrays import Complexes, Floats, Ints
from harmonix.dsp.demodulation import Demodulator

# The limits here are the project's own choices, held by benchmarks/diagnose_accuracy.py and by
# tests/analyses/diagnose/. So many cycles are skipped on each side of a step, and so many are then averaged.
_GAP_CYCLES, _MEAN_CYCLES = 4, 8
# A step is this many times the usual change in as long a time, and this share of the highest level.
_STEP_RATIO, _MIN_STEP, _LARGE_STEP = 8.0, 0.02, 0.1
# The highest level leaves out an inrush.
_HIGH_QUANTILE = 0.9
# With more large steps than this, and no run of this share of the time, the steps are what the load does.
_MAX_STEPS, _MIN_RUN_SHARE = 4, 0.25
# The load has stepped, and not the supply, if the current changes by so many times the voltage's share.
_LOAD_STEP_RATIO = 3.0
# A larger change of the voltage is a fault's. The current may swing by this share of its step on each side.
_MAX_VOLTAGE_STEP, _MAX_SWING = 0.1, 0.2
_MAX_ORDER, _MAX_CALM_PLACES, _MIN_CALM_PLACES = 25, 100, 8


class Steps:
    """The fundamental's phasors, two a cycle, and where they jump."""

    def __init__(self, waves: Waves) -> None:
        self._waves = waves
        self._bands = [Demodulator(row - row.mean(), waves.rate_hz, waves.nominal_hz) for row in waves.values]
        self._time_s = self._bands[0].time_s
        self._phasors = self._at(waves.nominal_hz)
        each_cycle = self._bands[0].rate_hz / waves.nominal_hz
        self._reach = round(1.5 * each_cycle)
        self._gap, self._mean = round(_GAP_CYCLES * each_cycle), round(_MEAN_CYCLES * each_cycle)

    def steady_run(self) -> Waves:
        """Of the runs between large steps, the one with the most load for the longest time."""
        waves, sizes = self._waves, np.abs(self._phasors)
        parts = [part for part in np.split(sizes, [waves.voltages]) if len(part)]
        places = sorted({place for part in parts for place in self._jumps(part, _LARGE_STEP)})
        if not places:
            return waves
        edges_s = [-math.inf, *self._time_s[places], math.inf]
        margin_s = 2 / waves.nominal_hz
        runs = [(max(a + margin_s, 0.0), min(b - margin_s, waves.duration_s)) for a, b in pairwise(edges_s)]
        longest_s = max(last - first for first, last in runs)
        if longest_s <= 0 or (len(places) > _MAX_STEPS and longest_s < _MIN_RUN_SHARE * waves.duration_s):
            return waves

        def weight(run: tuple[float, float]) -> float:
            inside = (self._time_s >= run[0]) & (self._time_s <= run[1])
            if not inside.any() or run[1] - run[0] < longest_s / 10:
                return 0.0
            # The weakest phase counts, and the voltage most, so that a fault loses to what came before it.
            levels = [float(np.median(part[:, inside].min(axis=0)) / (part.max() or 1)) for part in parts]
            return (run[1] - run[0]) * levels[-1] * levels[0] ** (8 if waves.voltages else 1)

        return waves.between(*max(runs, key=weight))

    def impedances(self, fundamental_hz: float) -> list[Impedance]:
        """-ΔV/ΔI at each order. Its error is what the same sum gives at times when nothing steps."""
        split, half = self._waves.voltages, self._gap + self._mean
        if not self._waves.has_both or len(self._time_s) <= 2 * half:
            return []
        volts, amperes = np.split(self._phasors, [split])
        jumps = np.array(self._jumps(amperes * np.exp(-1j * np.angle(volts)), _MIN_STEP), dtype=np.int64)
        every = np.arange(half, len(self._time_s) - half)
        neighbours = (np.abs(every[:, None] - jumps) < half + self._reach).sum(axis=1)
        steps, calm = every[(neighbours == 1) & np.isin(every, jumps)], every[neighbours == 0]
        if not len(steps) or len(calm) < _MIN_CALM_PLACES:
            return []
        # Few independent calm times tell the error poorly.
        widening = math.sqrt(1 + 2 / (1 + len(calm) / half))
        calm = calm[:: math.ceil(len(calm) / _MAX_CALM_PLACES)]
        fundamentals = self._at(fundamental_hz)
        steps = steps[[self._is_load_step(fundamentals, place) for place in steps]]
        top = min(_MAX_ORDER, int(self._waves.rate_hz / 2 / fundamental_hz) - 1)
        found = []
        for order in range(1, top + 1 if len(steps) else 0):
            phasors = self._at(order * fundamental_hz)
            stepped, idle = (self._changes(phasors, fundamentals[0], order, each) for each in (steps, calm))
            if (fit := _ratio(stepped, idle, split)) and widening * fit[1] < MAX_RELATIVE_SD * abs(fit[0]):
                sd_ohm = math.hypot(widening * fit[1], least_sd_ohm(fit[0], order * fundamental_hz))
                found.append(Impedance(order * fundamental_hz, fit[0], sd_ohm, "step"))
        return found

    def _at(self, frequency_hz: float) -> Complexes:
        return np.array([each.at(np.array([frequency_hz]))[0] for each in self._bands])

    def _jumps(self, rows: Complexes | Floats, min_share: float) -> list[int]:
        reach = self._reach
        if rows.shape[1] <= 2 * reach:
            return []
        jumps = np.abs(rows[:, 2 * reach :] - rows[:, : -2 * reach]).max(axis=0)
        floor = max(
            min_share * np.quantile(np.abs(rows), _HIGH_QUANTILE), _STEP_RATIO * np.quantile(jumps, 0.25)
        )
        edges = np.flatnonzero(np.diff(jumps > floor, prepend=False, append=False)).reshape(-1, 2)
        return [
            reach + round(first + np.average(np.arange(stop - first), weights=jumps[first:stop]))
            for first, stop in edges
        ]

    def _sides(self, places: Ints) -> Ints:
        """Indices of (places, before and after, times)."""
        after = self._gap + np.arange(self._mean)
        return np.asarray(places[:, None, None] + np.array([-after[::-1], after]))

    def _is_load_step(self, fundamentals: Complexes, place: int) -> bool:
        volts, amperes = np.split(fundamentals[:, self._sides(np.array([place]))[0]], [self._waves.voltages])
        amperes = amperes * np.exp(-1j * np.angle(volts))
        levels, loads = np.abs(volts).mean(axis=2), amperes.mean(axis=2)
        step, swing = np.abs(np.diff(loads)).max(), np.abs(amperes - loads[..., None]).max()
        change = np.abs(np.diff(levels)).max() / (levels.max() or 1.0)
        is_the_loads = step > _LOAD_STEP_RATIO * change * np.abs(loads).max()
        return bool(is_the_loads and change < _MAX_VOLTAGE_STEP and swing < _MAX_SWING * step)

    def _changes(self, phasors: Complexes, voltage: Complexes, order: int, places: Ints) -> Complexes:
        """(rows, places), against the phase that the voltage would have had if nothing had stepped."""
        index = self._sides(places)
        phase_rad = np.unwrap(np.angle(voltage))[index]
        ramp = np.arange(self._mean) - (self._mean - 1) / 2
        slope = (phase_rad @ ramp).mean(axis=1) / (ramp @ ramp)
        since = index - index[:, :1].mean(axis=2, keepdims=True)
        reference = phase_rad[:, :1].mean(axis=2, keepdims=True) + slope[:, None, None] * since
        taper = np.hanning(self._mean + 2)[1:-1]
        means = (phasors[:, index] * np.exp(-1j * order * reference)) @ (taper / taper.sum())
        changes = np.asarray(means[..., 1] - means[..., 0])
        if self._waves.voltages == 3:
            # The zero sequence meets another impedance.
            for part in (changes[:3], changes[3:]):
                part -= part.mean(axis=0)
        return changes


def _ratio(stepped: Complexes, idle: Complexes, split: int) -> tuple[complex, float] | None:
    """The impedance and its deviation, from the changes at the steps and at calm times."""
    sizes = (np.abs(stepped[split:]) ** 2).sum(axis=0)
    clear = sizes > _STEP_RATIO**2 * np.mean((np.abs(idle[split:]) ** 2).sum(axis=0))
    if not clear.any():
        return None
    volts, amperes, sizes = stepped[:split, clear], stepped[split:, clear], sizes[clear]
    each_ohm = -(volts * amperes.conj()).sum(axis=0) / sizes
    weights = sizes / sizes.sum()
    ohm = complex(each_ohm @ weights)
    errors = (idle[:split] + ohm * idle[split:]).T @ amperes.conj() / sizes
    variance = np.mean(np.abs(errors) ** 2, axis=0) @ weights**2
    scatter = np.abs(each_ohm - ohm) ** 2 @ weights / max(len(sizes) - 1, 1)
    return ohm, math.sqrt(max(variance, scatter))
