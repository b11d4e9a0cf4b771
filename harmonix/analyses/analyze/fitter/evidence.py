"""How sure a fit is of each of its parts, given the noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harmonix.analyses.analyze.fitter.model import FREE, MAX_DEGREE, Model, gap_to_nearest
from harmonix.analyses.analyze.fitter.noise import NoiseFloor, measure_noise
from harmonix.analyses.analyze.fitter.residual import harmonic_power
from harmonix.analyses.analyze.fitter.solver import Solution, solve
from harmonix.analyses.analyze.fitter.window import MIN_AMPLITUDE, MIN_LINE_BINS, RESOLVED_CYCLES, Window
from harmonix.arrays import Bools, Floats, Ints
from harmonix.dsp.orders import is_harmonic, nearest_order

# False-alarm rates, by choice (test_noise_alone_gives_no_line).
FALSE_LINE_CHANCE = 2e-4
"""That noise alone makes a free line somewhere in a window."""
_ENVELOPE_CHANCE = 3e-4

# Lines packed closer than this, as densely as the window can resolve, may be a continuum. A line's threshold
# rises for its first neighbour, and more for each further one (test_twenty_sidebands_are_all_found).
_CROWD_BINS = 3.2
_FIRST_NEIGHBOUR_RISE, _FURTHER_NEIGHBOUR_RISE = 0.5, 3
# At the low end the floor is known from one side only, and real noise rises towards the other. The threshold
# is doubled at this frequency (test_noise_alone_gives_no_line, in coloured noise).
_LOW_END_BINS = 6
# Every harmonic is locked to the fundamental, so it needs this many times a free line's evidence.
_FUNDAMENTAL_FACTOR = 1.5
# A fundamental is beyond question if it outweighs the residual, and its energy is this many noise variances.
_DOMINANT_ENERGY = 400.0
# A line within a bin of the fundamental can stand in for most of a small step, but not for its leakage. Over
# this leakage ratio it needs so many times the evidence (test_a_small_step_makes_no_unflagged_lines).
_STEP_LEAKAGE_RATIO, _STEP_FACTOR = 2.5, 50
# The offset's trend is never reported, so keeping it costs less than letting it leak into the lines
# (test_a_decaying_offset_makes_no_interharmonics).
_OFFSET_TREND_FACTOR = 2

# A chirp stays if it is this many deviations from zero (test_a_ramping_fundamental_is_one_line). Close lines
# take up part of one, so it is tried at a share of that, and stays while one this near is being dropped.
_CHIRP_SD, _CHIRP_TRIAL_SHARE, _CHIRP_COUPLING_BINS = 3.7, 0.8, 3
MIN_CHIRP_CYCLES = 3.5

# A load varies if more harmonics than this are modulated, and more than a quarter of them
# (test_the_high_orders_of_a_laptop_are_harmonics).
_MAX_MODULATED_HARMONICS = 4

# Noise gives each envelope term a power of one. Terms are added if their excess over the first figure sums to
# the second. A line that is still to be added counts as noise with this share of its power.
_TERM_POWER, _MIN_ENVELOPE_GAIN, _MISSING_LINE_LEAKAGE = 4.0, 8.0, 0.003

# The detection level holds over this share of the band up to this order, with so many deviations to spare.
_DETECTION_SHARE, _DETECTION_ORDERS, _DETECTION_SD = 0.9, 50, 1.645
# It also holds over this share of the band from so many bins to order 2.
_DETECTION_LOW_SHARE, _DETECTION_LOW_BINS = 0.7, 2


@dataclass(frozen=True)
class LineFit:
    """A solution with the noise that it leaves."""

    window: Window
    solution: Solution
    noise: NoiseFloor
    crowded: bool = False
    """The residual still holds lines, for which the model has no room."""

    @classmethod
    def of(cls, window: Window, model: Model) -> "LineFit":
        solution = solve(window.signal, model)
        return cls(window, solution, measure_noise(solution, window.min_variance))

    @property
    def model(self) -> Model:
        return self.solution.model

    @cached_property
    def energy(self) -> float:
        """Of the residual."""
        return float(self.solution.residual @ self.solution.residual)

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
    def leakage_ratio(self) -> float:
        """The floor at the fundamental, over that between the low harmonics."""
        floor = self.noise.floor[self.noise.index(self.model.fundamental_bins * np.array([1, 2.5, 3.5, 4.5]))]
        return float(floor[0] / sorted(floor[1:])[1])

    def bins_sd(self) -> Floats:
        rows = self.solution.covariance_root[self.solution.columns.frequency_column]
        deviations: Floats = np.sqrt(np.einsum("ij,ij->i", rows, rows) * self.frequency_floor)
        return deviations * np.abs(self.model.order)

    def term_power(self, degree: Ints) -> Floats:
        """Half the Wald statistic of one envelope term of each line: about one where there is only noise."""
        columns, line = self.solution.columns, np.arange(len(degree))
        value = self.model.envelope[line, degree] * columns.direction.conj()
        rows = self.solution.covariance_root[columns.envelope_column[line, degree]]
        covariance = rows @ rows.transpose(0, 2, 1)
        along, across, both = covariance[:, 0, 0], covariance[:, 1, 1], covariance[:, 0, 1]
        left = np.where(across > 0, np.maximum(across - both**2 / along, 1e-12 * across), np.inf)
        wald = value.real**2 / along + (value.imag - value.real * both / along) ** 2 / left
        power: Floats = wald / (2 * self.line_floor)
        return power


def simplified(fit: LineFit) -> Model | None:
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
    no_chirp = (
        _chirp_is_insignificant(fit)
        and not weakest[np.abs(model.bins - model.fundamental_bins) < _CHIRP_COUPLING_BINS].any()
    )
    orders = _orders_to_lock(fit, ~weakest)
    if not (weakest.any() or no_chirp or orders.any()):
        return None
    if no_chirp:
        model = replace(model, chirp_rad=0.0, chirped=False)
    if lower.any():
        model = model.with_degrees(np.where(lower, _supported_degrees(fit), model.degree))
    if (drop & (model.order == 1)).any():
        return model.only(~drop).unlocked()
    return model.only(~drop & (orders == 0)).with_harmonics(orders[orders > 0]).in_order()


def _margins(fit: LineFit) -> tuple[Floats, Floats]:
    """Each line's evidence, and that of its envelope's last term, over its threshold. Below one, it goes."""
    model = fit.model
    index = fit.noise.index(model.bins)
    mean_power = fit.term_power(np.zeros_like(model.degree))
    last_power = fit.term_power(model.degree) if model.degree.any() else mean_power
    # Two lines that beat can leave an envelope whose mean is zero.
    line_margin = np.maximum(mean_power, last_power) / _line_thresholds(fit, index)
    line_margin[_is_dominant_fundamental(fit)] = np.inf
    line_margin[_is_out_of_range(fit, index)] = 0.0
    if _may_hide_a_step(fit):
        line_margin[model.beside_fundamental] /= _STEP_FACTOR
    line_margin[0] = np.inf  # the offset always stays
    return line_margin, _envelope_margins(fit, index, last_power)


def _line_thresholds(fit: LineFit, index: Ints) -> Floats:
    """The power over the noise floor that each line needs."""
    model, window, free = fit.model, fit.window, fit.model.free
    # The fundamental and free lines are searched for; a harmonic is tested at one known frequency.
    searched = np.abs(model.order) == 1
    chance = np.where(searched, window.search_chance(FALSE_LINE_CHANCE), window.harmonic_chance)
    threshold = fit.noise.threshold(index, chance)
    bins = model.bins[free]
    neighbours = bins.searchsorted(bins + _CROWD_BINS) - bins.searchsorted(bins - _CROWD_BINS) - 1
    if window.is_dense:
        neighbours = np.minimum(neighbours, 1)
    threshold[free] *= (
        1 + _FURTHER_NEIGHBOUR_RISE * np.maximum(neighbours - 1, 0) + _FIRST_NEIGHBOUR_RISE * (neighbours > 0)
    )
    threshold[free] *= 1 + _LOW_END_BINS / np.maximum(bins, 1.0)
    threshold[model.order == 1] *= _FUNDAMENTAL_FACTOR
    return threshold


def detection_amplitude(fit: LineFit) -> float:
    """The amplitude from which a lone free line is found 19 times in 20, over most of the band."""
    window, noise = fit.window, fit.noise
    top = max(int(min(window.top_bins, _DETECTION_ORDERS * window.cycles)), 2)
    floor = noise.floor[1:top]
    threshold = noise.threshold(slice(1, top), window.search_chance(FALSE_LINE_CHANCE))
    threshold *= 1 + _LOW_END_BINS / np.arange(1, top)
    # A line of amplitude A has a power of A² N / 4. The noise adds a deviation of 1 / √2 to its root.
    amplitude = (np.sqrt(threshold) + _DETECTION_SD * 0.5**0.5) * np.sqrt(floor * (4 / window.samples))
    amplitude = np.maximum(amplitude, window.min_free_amplitude(fit.model, floor))
    # Real noise is far higher around the fundamental, where flicker and subsynchronous lines are sought.
    low = amplitude[_DETECTION_LOW_BINS : int(2 * window.cycles)]
    return max(_at_share(amplitude, _DETECTION_SHARE), _at_share(low, _DETECTION_LOW_SHARE))


def _at_share(values: Floats, share: float) -> float:
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank]) if len(values) else 0.0


def _is_dominant_fundamental(fit: LineFit) -> Bools:
    """A fundamental stronger than the whole residual is there, however much its own modulation leaves."""
    model, window = fit.model, fit.window
    if window.cycles < RESOLVED_CYCLES:
        return np.zeros(len(model.order), bool)
    min_power = max(1, _DOMINANT_ENERGY / window.samples) * fit.energy / window.samples
    dominant: Bools = (np.abs(model.envelope[:, 0]) ** 2 / 2 > min_power) & (model.order == 1)
    return dominant


def _is_out_of_range(fit: LineFit, index: Ints) -> Bools:
    """The lines that are too faint to list, or outside the band, whatever their evidence."""
    model, window = fit.model, fit.window
    minimum = np.where(model.free, window.min_free_amplitude(model, fit.noise.floor[index]), MIN_AMPLITUDE)
    too_faint: Bools = np.abs(model.envelope).max(axis=1) < minimum
    out_of_band = model.free & ((model.bins < MIN_LINE_BINS) | (model.bins > window.top_bins))
    return too_faint | out_of_band | (model.order > max(window.top_order(model), 1))


def _may_hide_a_step(fit: LineFit) -> bool:
    if fit.window.cycles < RESOLVED_CYCLES or not fit.model.beside_fundamental.any():
        return False
    return fit.leakage_ratio > _STEP_LEAKAGE_RATIO


def _envelope_margins(fit: LineFit, index: Ints, last_power: Floats) -> Floats:
    degree, noise = fit.model.degree, fit.noise
    if not degree.any():
        return np.full(len(degree), np.inf)
    margin = np.where(degree > 0, last_power / noise.threshold(index, _ENVELOPE_CHANCE), np.inf)
    margin[0] *= _OFFSET_TREND_FACTOR * noise.floor[0] / noise.broad_floor[0]
    return margin


def _supported_degrees(fit: LineFit) -> Ints:
    """For each line, the highest term below its last that stands out."""
    model = fit.model
    threshold = fit.noise.threshold(fit.noise.index(model.bins), _ENVELOPE_CHANCE)
    supported = np.zeros_like(model.degree)
    for degree in range(1, int(model.degree.max())):
        supported[
            (degree < model.degree) & (fit.term_power(np.minimum(model.degree, degree)) > threshold)
        ] = degree
    return supported


def _first_of_neighbours(bins: Floats, fails: Bools, turn: Floats, reach_bins: float) -> Bools:
    failing = np.flatnonzero(fails)
    failing = failing[np.argsort(turn[failing])]
    weakest = np.zeros(len(bins), bool)
    near = np.abs(bins[failing, None] - bins[failing]) < reach_bins
    weakest[failing] = ~np.tril(near, -1).any(axis=1)
    return weakest


def _chirp_is_insignificant(fit: LineFit) -> bool:
    model = fit.model
    fundamental = model.order == 1
    if not model.chirped or not fundamental.any() or model.degree[fundamental][0] >= 2:
        return False
    row = fit.solution.covariance_root[fit.solution.columns.chirp_column]
    return bool(model.chirp_rad**2 < _CHIRP_SD**2 * (row @ row) * fit.frequency_floor[fundamental][0])


def _orders_to_lock(fit: LineFit, eligible: Bools) -> Ints:
    """For each free line that cannot be told from a harmonic, its order; else zero."""
    model = fit.model
    if not model.locked.any():
        return np.zeros_like(model.order)
    orders, miss = nearest_order(model.bins, model.fundamental_bins)
    # In a dense window the lines that a chirped order sweeps over are no splinters of it.
    sweep = np.zeros(len(orders)) if fit.window.is_dense else model.sweep_bins(orders)
    near = eligible & (model.order == FREE) & (orders > 0) & (miss < 0.5 + sweep)
    if not near.any():
        return np.zeros_like(orders)
    deviations = fit.bins_sd()
    first = model.locked.argmax()
    miss_sd = np.hypot(deviations, orders * deviations[first] / model.order[first])
    lone = gap_to_nearest(model.bins, model.bins[model.locked]) > 0.5
    if (model.modulated & model.locked).sum() > 1 and has_varying_harmonics(model, int((near & lone).sum())):
        return np.where(near, orders, 0)
    # Beside a harmonic that is there already, only its error can make a line part of it.
    return np.where(near & (is_harmonic(miss, miss_sd, np.where(lone, 1.0, 0.0)) | (sweep > 0.5)), orders, 0)


def has_varying_harmonics(model: Model, unlocked: int = 0) -> bool:
    """Whether so many harmonics are modulated that a line beside one of them is more likely part of it."""
    return int((model.modulated & model.locked).sum()) + unlocked > max(
        _MAX_MODULATED_HARMONICS, model.locked.sum() // 4
    )


def wants_chirp(fit: LineFit) -> bool:
    """Whether the residual shows a drift of the fundamental that the model does not yet have."""
    model = fit.model
    if model.chirped or not model.fundamental_bins or fit.window.cycles < MIN_CHIRP_CYCLES:
        return False
    pull = np.maximum(model.order, 0) * model.envelope[:, 0]
    score = (pull * fit.solution.projections[:, 2]).imag.sum()
    # Σ P₂² is a fifth of the samples, and half of the noise lies across each phasor.
    variance = np.abs(pull) ** 2 @ fit.line_floor * fit.window.samples / 10
    return bool(score**2 > (_CHIRP_TRIAL_SHARE * _CHIRP_SD) ** 2 * variance)


def wanted_degrees(fit: LineFit, missing_power: float) -> Ints:
    """The degree that each line's envelope needs, judged by what the residual still holds around it.

    `missing_power` is that of the strongest line still to be added, whose leakage is no envelope.
    """
    model, window = fit.model, fit.window
    degrees = np.arange(MAX_DEGREE + 1)
    projections = fit.solution.projections
    power = (projections.real**2 + projections.imag**2) * (2 * degrees + 1)
    # The narrow floor would count the unfitted envelope itself as noise.
    floor = fit.noise.broad_floor[fit.noise.index(model.bins)] + _MISSING_LINE_LEAKAGE * missing_power
    power /= (window.samples * floor)[:, None]
    allowed = (degrees > model.degree[:, None]) & (degrees <= window.max_degree(model)[:, None])
    gain = np.cumsum((power - _TERM_POWER) * allowed, axis=1)
    return np.where(gain.max(axis=1) > _MIN_ENVELOPE_GAIN, gain.argmax(axis=1), model.degree)
