"""How sure a fit is of each of its parts, given the noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harmonix.analyses.analyze.fitter.model import FREE, MAX_DEGREE, Model, gap_to_nearest
from harmonix.analyses.analyze.fitter.noise import NoiseFloor, measure_noise
from harmonix.analyses.analyze.fitter.residual import harmonic_power
from harmonix.analyses.analyze.fitter.solver import Solution, solve
from harmonix.analyses.analyze.fitter.window import MIN_AMPLITUDE, Window
from harmonix.arrays import Bools, Floats, Ints
from harmonix.dsp.orders import nearest_order

FALSE_LINE_CHANCE = 2e-4
"""That noise alone makes a free line somewhere in a window."""
_ENVELOPE_CHANCE = 3e-4
_CHIRP_SD = 3.7
_TOWERING = 400.0
MIN_CHIRP_CYCLES = 3.5
# A free line this many deviations from an order, or fewer, is that harmonic.
_LOCK_SD = 4.5
# So is a lone one this close, however precisely it is known: real harmonics wander that much.
LOCK_BINS = 0.06
# Lines packed closer than this, as densely as the window can resolve, may be a continuum.
_CROWD_BINS = 3.2


@dataclass(frozen=True)
class Fit:
    """A solution with the noise that it leaves."""

    window: Window
    solution: Solution
    noise: NoiseFloor

    @classmethod
    def of(cls, window: Window, model: Model) -> "Fit":
        solution = solve(window.signal, model)
        return cls(window, solution, measure_noise(solution, window.least_variance))

    @property
    def model(self) -> Model:
        return self.solution.model

    @cached_property
    def harmonic_power(self) -> Floats:
        """What the residual holds at each order that the band carries."""
        top_order = int(self.window.top_bins / self.model.fundamental_bins)
        return harmonic_power(self.solution.residual, self.model, top_order)

    @cached_property
    def line_floor(self) -> Floats:
        return self.noise.floor[self.noise.index(self.model.bins)]

    @cached_property
    def frequency_floor(self) -> Floats:
        """The noise behind each line's frequency. Locked lines pool theirs, by what each contributes."""
        model, floor = self.model, self.line_floor
        steers = (model.order == 1) | (model.locked & (model.degree == 0))
        weight = np.abs(model.envelope[:, 0] * model.order * steers) ** 2
        total = weight.sum()
        return np.where(model.locked, weight @ floor / total, floor) if total else floor

    @property
    def skirts(self) -> float:
        """The floor at the fundamental, over that between the low harmonics."""
        floor = self.noise.floor[self.noise.index(self.model.fundamental_bins * np.array([1, 2.5, 3.5, 4.5]))]
        return float(floor[0] / sorted(floor[1:])[1])

    def bins_sd(self) -> Floats:
        rows = self.solution.spread[self.solution.columns.frequency_column]
        deviations: Floats = np.sqrt(np.einsum("ij,ij->i", rows, rows) * self.frequency_floor)
        return deviations * np.abs(self.model.order)

    def term_power(self, degree: Ints) -> Floats:
        """Half the Wald statistic of one envelope term of each line: about one where there is only noise."""
        columns, line = self.solution.columns, np.arange(len(degree))
        value = self.model.envelope[line, degree] * columns.direction.conj()
        rows = self.solution.spread[columns.envelope_column[line, degree]]
        covariance = rows @ rows.transpose(0, 2, 1)
        along, across, both = covariance[:, 0, 0], covariance[:, 1, 1], covariance[:, 0, 1]
        left = np.where(across > 0, np.maximum(across - both**2 / along, 1e-12 * across), np.inf)
        wald = value.real**2 / along + (value.imag - value.real * both / along) ** 2 / left
        power: Floats = wald / (2 * self.line_floor)
        return power


def simplified(fit: Fit) -> Model | None:
    """The model without the parts that the data does not support; None if it supports them all."""
    model, window = fit.model, fit.window
    if model.fundamental_bins and not window.holds(model.fundamental_bins):
        return model.unlocked()
    line_margin, envelope_margin = _margins(fit)
    margin = np.minimum(line_margin, envelope_margin)
    weakest = margin < 1
    if weakest.sum() > 1:
        # Where a harmonic and a free line hide each other, the free line goes first.
        turn = margin + (model.locked & (model.degree == 0)) + (model.order == 1) * (line_margin < 1)
        weakest = _first_of_neighbours(model.bins, weakest, turn, window.coupled_bins(model))
    lower = weakest & (model.degree > 0) & (line_margin > 0)
    drop = weakest & ~lower
    still = _chirp_is_idle(fit) and not weakest[np.abs(model.bins - model.fundamental_bins) < 3].any()
    orders = _orders_to_lock(fit, ~weakest)
    if not (weakest.any() or still or orders.any()):
        return None
    if still:
        model = replace(model, chirp_rad=0.0, chirped=False)
    if lower.any():
        model = model.with_degrees(np.where(lower, _supported_degrees(fit), model.degree))
    if (drop & (model.order == 1)).any():
        return model.only(~drop).unlocked()
    return model.only(~drop & (orders == 0)).with_harmonics(orders[orders > 0]).in_order()


def _margins(fit: Fit) -> tuple[Floats, Floats]:
    """Each line's evidence, and that of its envelope's last term, over what is asked of it."""
    model, noise, window = fit.model, fit.noise, fit.window
    index, free = noise.index(model.bins), model.free
    chance = np.where(
        np.abs(model.order) == 1, window.search_chance(FALSE_LINE_CHANCE), window.harmonic_chance
    )
    free_bins = model.bins[free]
    crowd = free_bins.searchsorted(free_bins + _CROWD_BINS) - free_bins.searchsorted(free_bins - _CROWD_BINS)
    asked = noise.threshold(index, chance)
    asked[free] *= 1 + 3 * np.maximum(crowd - 2, 0) + 0.5 * (crowd > 1)
    # At the low end the floor is known from one side only, and real noise rises towards the other.
    asked[free] *= 1 + 6 / np.maximum(free_bins, 1.0)
    asked[model.order == 1] *= 1.5
    mean_power = fit.term_power(0 * model.degree)
    last_power = fit.term_power(model.degree) if model.degree.any() else mean_power
    # Two lines that beat can leave an envelope whose mean is zero.
    line_margin = np.maximum(mean_power, last_power) / asked
    amplitude = np.abs(model.envelope[:, 0])
    if window.cycles >= 4:
        # A fundamental stronger than the whole residual is there, however much its own wavering leaves.
        residual = fit.solution.residual
        towers = (
            amplitude**2 / 2 > max(1, _TOWERING / window.samples) * (residual @ residual) / window.samples
        )
        line_margin[towers & (model.order == 1)] = np.inf
    least = np.where(free, window.least_free_amplitude(model, noise.floor[index]), MIN_AMPLITUDE)
    line_margin[np.abs(model.envelope).max(axis=1) < least] = 0.0
    line_margin[free & ((model.bins < 0.25) | (model.bins > window.top_bins))] = 0.0
    line_margin[model.order > max(window.top_order(model), 1)] = 0.0
    if window.cycles >= 4 and model.hugs_fundamental.any() and fit.skirts > 2.5:
        # Such a line can stand in for most of a small step, but not for its skirts.
        line_margin[model.hugs_fundamental] /= 50
    line_margin[0] = np.inf
    envelope_margin = np.full(len(index), np.inf)
    if model.degree.any():
        power = last_power / noise.threshold(index, _ENVELOPE_CHANCE)
        envelope_margin = np.where(model.degree > 0, power, np.inf)
        # The offset's trend is never reported, so it is cheaper to keep than to leak into the lines.
        envelope_margin[0] *= 2 * noise.floor[0] / noise.broad_floor[0]
    return line_margin, envelope_margin


def _supported_degrees(fit: Fit) -> Ints:
    """For each line, the highest term below its last that stands out."""
    model = fit.model
    asked = fit.noise.threshold(fit.noise.index(model.bins), _ENVELOPE_CHANCE)
    supported = 0 * model.degree
    for degree in range(1, int(model.degree.max())):
        supported[(degree < model.degree) & (fit.term_power(np.minimum(model.degree, degree)) > asked)] = (
            degree
        )
    return supported


def _first_of_neighbours(bins: Floats, fails: Bools, turn: Floats, reach_bins: float) -> Bools:
    failing = np.flatnonzero(fails)
    failing = failing[np.argsort(turn[failing])]
    weakest = np.zeros(len(bins), bool)
    near = np.abs(bins[failing, None] - bins[failing]) < reach_bins
    weakest[failing] = ~np.tril(near, -1).any(axis=1)
    return weakest


def _chirp_is_idle(fit: Fit) -> bool:
    model = fit.model
    fundamental = model.order == 1
    if not model.chirped or not fundamental.any() or model.degree[fundamental][0] >= 2:
        return False
    row = fit.solution.spread[fit.solution.columns.chirp_column]
    return bool(model.chirp_rad**2 < _CHIRP_SD**2 * (row @ row) * fit.frequency_floor[fundamental][0])


def _orders_to_lock(fit: Fit, eligible: Bools) -> Ints:
    """For each free line that cannot be told from a harmonic, its order; else zero."""
    model = fit.model
    if not model.locked.any():
        return np.zeros_like(model.order)
    orders, miss = nearest_order(model.bins, model.fundamental_bins)
    sweep = model.sweep_bins(orders)
    near = eligible & (model.order == FREE) & (orders > 0) & (miss < 0.5 + sweep)
    if not near.any():
        return np.zeros_like(orders)
    deviations = fit.bins_sd()
    first = model.locked.argmax()
    tolerance = _LOCK_SD * np.hypot(deviations, orders * deviations[first] / model.order[first])
    lone = gap_to_nearest(model.bins, model.bins[model.locked]) > 0.5
    if (model.modulated & model.locked).sum() > 1 and is_restless(model, int((near & lone).sum())):
        return np.where(near, orders, 0)
    return np.where(near & ((miss < tolerance) | (sweep > 0.5) | (lone & (miss < LOCK_BINS))), orders, 0)


def is_restless(model: Model, strays: int = 0) -> bool:
    """Whether so many harmonics waver that a line beside one of them is more likely part of it."""
    return int((model.modulated & model.locked).sum()) + strays > max(4, model.locked.sum() // 4)


def wants_chirp(fit: Fit) -> bool:
    """Whether the residual shows a drift of the fundamental that the model does not yet have."""
    model = fit.model
    if model.chirped or not model.fundamental_bins or fit.window.cycles < MIN_CHIRP_CYCLES:
        return False
    pull = np.maximum(model.order, 0) * model.envelope[:, 0]
    score = (pull * fit.solution.projections[:, 2]).imag.sum()
    variance = np.abs(pull) ** 2 @ fit.line_floor * fit.window.samples / 10
    # Close lines take up part of a chirp, so the bar is lower than for keeping one.
    return bool(score**2 > (0.8 * _CHIRP_SD) ** 2 * variance)


def wanted_degrees(fit: Fit, missing_power: float) -> Ints:
    """The degree that each line's envelope needs, judged by what the residual still holds around it.

    `missing_power` is that of the strongest line still to be added, whose leakage is no envelope.
    """
    model, window = fit.model, fit.window
    degrees = np.arange(MAX_DEGREE + 1)
    projections = fit.solution.projections
    power = (projections.real**2 + projections.imag**2) * (2 * degrees + 1)
    # The narrow floor would count the unfitted envelope itself as noise.
    floor = fit.noise.broad_floor[fit.noise.index(model.bins)] + 0.003 * missing_power
    power /= (window.samples * floor)[:, None]
    allowed = (degrees > model.degree[:, None]) & (degrees <= window.max_degree(model)[:, None])
    gain = np.cumsum((power - 4.0) * allowed, axis=1)
    return np.where(gain.max(axis=1) > 8.0, gain.argmax(axis=1), model.degree)
