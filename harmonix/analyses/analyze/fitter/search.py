"""The search for the simplest model that leaves only noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harmonix.analyses.analyze.fitter.evidence import (
    LineFit,
    has_varying_harmonics,
    simplified,
    wanted_degrees,
    wants_chirp,
)
from harmonix.analyses.analyze.fitter.finders import Finder
from harmonix.analyses.analyze.fitter.leftovers import (
    has_peaks,
    leaves_a_crowd,
    leaves_many_peaks,
    padded_peaks,
    peaks_above_floor,
)
from harmonix.analyses.analyze.fitter.model import Model, gap_to_nearest
from harmonix.analyses.analyze.fitter.residual import subtract
from harmonix.analyses.analyze.fitter.seeds import (
    Candidates,
    close_bins,
    literal_model,
    plain_model,
    with_apart,
    with_fundamental,
)
from harmonix.analyses.analyze.fitter.steadiness import is_steady
from harmonix.analyses.analyze.fitter.window import (
    MIN_AMPLITUDE,
    MIN_HARMONIC_SPACING_BINS,
    RESOLVED_CYCLES,
    Window,
)
from harmonix.arrays import Bools, Complexes, Floats, Ints
from harmonix.dsp.fundamental import pick_fundamental
from harmonix.dsp.orders import harmonic_order

# Exponentials asked of the subspace method at a time; weaker lines are found in what the fit leaves.
_BUDGET, _LARGE_BUDGET = 56, 200
# No line is added to a model of this size, which bounds the cost. A window with more is crowded.
_MAX_LINES = 280
_MAX_ROUNDS, _MAX_SEARCHES = 6, 3
# In units of chi-squared: the penalty for one more unknown, and for a line within one bin of another.
_UNKNOWN_PENALTY = 8.0
_CLOSE_LINE_PENALTY = 4.0
# An unrelated line so many times stronger disowns the fundamental; less will do where that lies off nominal
# (test_a_sideband_of_another_wave_is_no_fundamental).
_MASKING_RATIO, _MASKING_RATIO_OFF_NOMINAL, _NOMINAL_TOLERANCE = 100, 4, 0.015
# The residual is searched once a round adds fewer terms than this. A floor that falls by 1 % is progress.
_MAX_GROWTH_FOR_SEARCH, _MIN_FLOOR_FALL = 8, 0.01
# No harmonic is tried this near a line of the model.
_MIN_HARMONIC_GAP_BINS = 0.3
# A crowd enters in so many rounds at most, each with the peaks that reach this share of the tallest's power,
# while a round leaves less than this share of the residual's energy.
_CROWD_ROUNDS, _CROWD_PEAK_SHARE, _MAX_LEFT_BY_ROUND = 8, 0.15, 0.8
# A crowd is real if it leaves the first share (test_noise_is_no_crowd), and beyond doubt at the second: the
# peaks of noise leave a tenth or more. So many free lines, each of which passed its test, are one already.
_MAX_LEFT_BY_CROWD, _SURE_LEFT_BY_CROWD, _CROWD_LINES = 0.4, 0.02, 40
# Up to so many modulated lines are tried as steady ones with neighbours, from a share of `close_bins` to so
# many bins away, whose poles grow or decay by less than this (test_clean_close_lines_are_resolved).
_MAX_SPLIT_LINES, _MIN_SPLIT, _SPLIT_BINS = 8, 0.04, 1.2
_BEAT_NEPERS, _BEAT_NEPERS_PER_BIN = 0.3, 0.5


def best_fits(windows: Sequence[Window], finder: Finder) -> list[LineFit]:
    """Each step is taken for all windows in turn, which keeps its code in the processor's cache."""
    proposals = [finder.poles(window.signal, _BUDGET) for window in windows]
    seeds = [_seed(window, *proposal) for window, proposal in zip(windows, proposals, strict=True)]
    firsts = [_start(window, model) for window, (model, _, _) in zip(windows, seeds, strict=True)]
    fits = [_best_of_rivals(first, *seed[1:], finder) for first, seed in zip(firsts, seeds, strict=True)]
    return [
        LineFit.of(fit.window, fit.model.unlocked()) if _is_false_fundamental(fit.model, fit.window) else fit
        for fit in fits
    ]


def _seed(window: Window, poles: Complexes, complete: bool) -> tuple[Model, Candidates, bool]:
    found = Candidates.of(window, poles)
    return plain_model(window, found, complete), found, complete


def _is_false_fundamental(model: Model, window: Window) -> bool:
    """Whether the fundamental is only some far stronger wave's sideband or alias that fell near nominal."""
    amplitude = np.abs(model.envelope[:, 0])
    off_nominal = (
        min(abs(model.fundamental_bins / bins - 1) for bins in window.nominal_bins) > _NOMINAL_TOLERANCE
    )
    unrelated, own = amplitude[model.free].max(initial=0.0), amplitude[model.locked].max(initial=0.0)
    return bool(own and unrelated > (_MASKING_RATIO_OFF_NOMINAL if off_nominal else _MASKING_RATIO) * own)


def _best_of_rivals(first: LineFit, found: Candidates, complete: bool, finder: Finder) -> LineFit:
    window = first.window
    if not complete and leaves_many_peaks(first):
        # Lines that are left out raise the floor and hide the rest, so all must enter together.
        model, found, complete = _seed(window, *finder.poles(window.signal, _LARGE_BUDGET))
        first = _start(window, model)
    fit = _refine(first, finder)
    may_be_dense = leaves_a_crowd(fit) or (fit.model.free.sum() >= _CROWD_LINES and has_peaks(fit))
    if may_be_dense and is_steady(fit) and (crowd := _with_crowd(fit, finder)):
        return crowd
    rival_model = _with_close_lines(fit, found if complete else None, finder)
    if rival_model is None:
        return fit
    rival = _refine(_start(window, rival_model), finder)
    return rival if beats(rival, fit) else fit


def _with_crowd(plain: LineFit, finder: Finder) -> LineFit | None:
    """Let the residual's peaks in untested, the tallest first, until the true floor shows."""
    window, most = replace(plain.window, is_dense=True), min(_MAX_LINES, plain.window.samples // 5)
    fit = _start(
        window, replace(plain.model.with_degrees(0 * plain.model.degree), chirp_rad=0.0, chirped=False)
    )
    for _ in range(_CROWD_ROUNDS):
        before, fit = fit, _start(window, _with_tallest_peaks(fit, most))
        crowded = leaves_a_crowd(fit)
        gains = fit.energy < _MAX_LEFT_BY_ROUND * before.energy and has_peaks(fit)
        if not (crowded or gains) or len(fit.model.order) >= most:
            break
    if crowded and len(fit.model.order) >= most:
        # The lines that have no room would pass for noise, and against that none of the others could stand.
        return replace(fit, crowded=True) if fit.energy < _MAX_LEFT_BY_CROWD * plain.energy else None
    tested = _refine(fit, finder)
    if tested.energy < _MAX_LEFT_BY_CROWD * plain.energy or plain.model.free.sum() >= _CROWD_LINES:
        return tested if beats(tested, plain) else None
    # With hardly a bin free of lines, the floor cannot be measured, and the tests fail them all.
    is_sure = fit.energy < _SURE_LEFT_BY_CROWD * plain.energy and fit.model.free.sum() >= _CROWD_LINES
    return replace(fit, crowded=True) if is_sure else None


def _with_tallest_peaks(fit: LineFit, most: int) -> Model:
    model, (bins, power) = fit.model, padded_peaks(fit)
    power *= gap_to_nearest(bins, model.bins) > close_bins(fit.window)
    tallest = np.argsort(-power, kind="stable")[: max(most - len(model.order), 0)]
    bins = bins[tallest[power[tallest] > _CROWD_PEAK_SHARE * power.max(initial=0.0)]]
    if not model.fundamental_bins:
        return model.with_free(bins)
    orders = harmonic_order(bins, model.fundamental_bins, tolerance=_MIN_HARMONIC_GAP_BINS)
    return model.with_harmonics(orders[orders > 0]).with_free(bins[orders == 0])


def _start(window: Window, model: Model) -> LineFit:
    return LineFit.of(window, _within_sample_count(window, model))


def _refine(fit: LineFit, finder: Finder) -> LineFit:
    """Take turns at adding what the residual still shows and dropping what the data does not support."""
    fit, window = _prune(fit), fit.window
    searches = _MAX_SEARCHES
    for _ in range(_MAX_ROUNDS):
        before, model = fit, fit.model
        missing = _missing_harmonics(fit)
        degrees = wanted_degrees(fit, fit.harmonic_power[missing].max() if len(missing) else 0.0)
        grown = model.with_degrees(degrees).with_harmonics(missing)
        grown = with_fundamental(window, replace(grown, chirped=grown.chirped or wants_chirp(fit)))
        # While much is still being added, what the residual shows is mostly that.
        search = (
            searches > 0 and _size(grown) - _size(model) < _MAX_GROWTH_FOR_SEARCH and _is_worth_a_search(fit)
        )
        if search:
            searches -= 1
            grown = with_apart(window, grown, _search_residual(fit, finder))
        if _size(grown) == _size(model):
            break
        fit = _prune(_start(window, grown))
        if search and fit.model.free.sum() <= model.free.sum():
            searches = 0
        quieter = np.log(fit.noise.broad_floor / before.noise.broad_floor).mean() < -_MIN_FLOOR_FALL
        if (
            _size(fit.model) <= _size(model)
            and not quieter
            and (search or not searches or not _is_worth_a_search(fit))
        ):
            break
    return fit


def _size(model: Model) -> int:
    return len(model.order) + int(model.degree.sum()) + model.chirped + bool(model.fundamental_bins)


def _within_sample_count(window: Window, model: Model) -> Model:
    """Leave the noise a share of the samples, by giving up the last free lines that are still untried."""
    cost = 2 * (model.degree + 1) + model.free
    over = int(cost.sum()) - (window.samples - max(window.samples // 8, 3))
    if over <= 0:
        return model
    untried = np.flatnonzero(model.free & (model.envelope[:, 0] == 0))[::-1]
    keep = np.ones(len(cost), bool)
    keep[untried[: -(-over // 3)]] = False
    return model.only(keep)


def _prune(fit: LineFit) -> LineFit:
    while (model := simplified(fit)) is not None:
        fit = LineFit.of(fit.window, model)
    return fit


def _missing_harmonics(fit: LineFit) -> Ints:
    """Orders outside the model at which the residual stands above the floor, as many as there is room for."""
    model, noise, window = fit.model, fit.noise, fit.window
    room = min(_MAX_LINES, window.samples * 2 // 5) - len(model.order)
    if model.fundamental_bins < MIN_HARMONIC_SPACING_BINS or room <= 0:
        return np.zeros(0, np.int64)
    orders = np.arange(1, window.top_order(model) + 1)
    orders = orders[gap_to_nearest(model.harmonic_bins(orders), model.bins) > _MIN_HARMONIC_GAP_BINS]
    power = fit.harmonic_power[orders]
    index = noise.index(model.harmonic_bins(orders))
    margin = power / (noise.broad_floor[index] * noise.threshold(index, window.harmonic_chance))
    margin[4 * power / window.samples < MIN_AMPLITUDE**2] = 0.0
    strongest = np.argsort(-power * (margin > 1))[:room]
    return orders[strongest[margin[strongest] > 1]]


def _is_worth_a_search(fit: LineFit) -> bool:
    return len(fit.model.order) < _MAX_LINES and has_peaks(fit)


def _search_residual(fit: LineFit, finder: Finder) -> Candidates:
    """The spectrum's peaks. But one beside an order may be a changing load's hump, whose pole is damped."""
    if finder.knows_noise or not fit.window.has_fine_spectrum:
        return _residual_poles(fit, finder)
    peaks = peaks_above_floor(fit)
    beside = _is_beside_an_order(fit, peaks.bins)
    if not beside.any():
        return peaks
    poles = _residual_poles(fit, finder)
    return peaks.only(~beside).joined(poles.only(gap_to_nearest(poles.bins, peaks.bins[~beside]) > 1))


def _is_beside_an_order(fit: LineFit, bins: Floats) -> Bools:
    if not fit.model.fundamental_bins:
        return np.zeros(len(bins), bool)
    return harmonic_order(bins, fit.model.fundamental_bins, tolerance=close_bins(fit.window)) > 0


def _residual_poles(fit: LineFit, finder: Finder) -> Candidates:
    """Whitening first keeps MDL from spending its order on coloured noise."""
    noise, window = fit.noise, fit.window
    rest = fit.solution.residual
    if not finder.knows_noise:
        rest = np.fft.irfft(noise.spectrum / np.sqrt(noise.broad_floor), window.samples)
    return Candidates.of(window, finder.poles(rest, _BUDGET)[0])


def _with_close_lines(fit: LineFit, found: Candidates | None, finder: Finder) -> Model | None:
    """A rival in which modulated lines are steady ones with close neighbours, if the poles suggest that."""
    model, window = fit.model, fit.window
    suspect = (model.degree > 0) | ((model.order == 1) & model.chirped)
    if found is None and (has_varying_harmonics(model) or suspect.sum() > _MAX_SPLIT_LINES):
        suspect &= model.order == 1
    if window.cycles < RESOLVED_CYCLES and found is not None:
        suspect[:] = True
    if not suspect.any():
        return None
    reach = _SPLIT_BINS if window.cycles >= RESOLVED_CYCLES else np.inf
    settled = gap_to_nearest(model.bins, model.bins[suspect]) > 2 * reach
    if found is None:
        rest = subtract(window.signal, model.only(settled))[0]
        found = Candidates.of(window, finder.poles(rest, _BUDGET)[0])
    found = found.only(gap_to_nearest(found.bins, model.bins[suspect]) < 2 * reach)
    # Two steady tones beat; a line that swells or fades splits into poles that grow and decay.
    distance = gap_to_nearest(found.bins, model.bins[suspect])
    found = found.only(found.nepers < _BEAT_NEPERS + _BEAT_NEPERS_PER_BIN * distance)
    distance = gap_to_nearest(found.bins, model.bins)
    if not ((distance > _MIN_SPLIT * close_bins(window)) & (distance < reach)).any():
        return None
    fundamental = model.fundamental_bins
    if fundamental == 0 or not settled[model.order == 1].any():
        fundamental = _rival_fundamental(window, found.bins) or fundamental
    bins = np.concatenate([found.bins, model.bins[settled & model.free]])
    rival = literal_model(window, np.sort(bins), fundamental)
    if fundamental:
        rival = rival.with_harmonics(np.append(model.order[settled & model.locked], 1))
    return replace(rival, chirped=model.chirped)


def _rival_fundamental(window: Window, bins: Floats) -> float:
    """Close lines blur together in a spectrum, so it takes a fit to tell which is the stronger."""
    trial = _start(window, Model.offset_only().with_free(bins)).model
    return (
        pick_fundamental(window.nominal_bins, trial.bins[1:], np.abs(trial.envelope[1:, 0]))
        if len(bins)
        else 0.0
    )


def _close_lines(model: Model) -> int:
    """Those beside the fundamental count thrice: on a real grid it is always slightly modulated."""
    return int((np.diff(model.bins) < 1).sum() + 2 * model.beside_fundamental.sum())


def beats(rival: LineFit, fit: LineFit, extra_unknowns: int = 0) -> bool:
    """Whether the rival gains more than its unknowns cost, with those that are not in its model."""
    power = [np.abs(each.noise.spectrum) ** 2 for each in (fit, rival)]
    floor = np.minimum(fit.noise.floor, rival.noise.floor)
    gain = 2 * float(((power[0] - power[1]) / floor).sum())
    close = [_close_lines(each.model) for each in (fit, rival)]
    unknowns = extra_unknowns + rival.solution.columns.size - fit.solution.columns.size
    return gain > _UNKNOWN_PENALTY * unknowns + _CLOSE_LINE_PENALTY * (close[1] - close[0])
