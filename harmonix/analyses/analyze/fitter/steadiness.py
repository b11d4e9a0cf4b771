"""Whether a fitted window really was a sum of steady lines."""

import numpy as np
from scipy.linalg import solve_toeplitz

from harmonix.analyses.analyze.fitter.basis import legendre_rows
from harmonix.analyses.analyze.fitter.evidence import LineFit
from harmonix.arrays import Floats

# The fundamental may swing by this share of its level, which is where a dip or a swell begins.
_SWING = 0.10
# A burst below this share of the window's RMS cannot move any figure that matters.
_MATERIAL = 0.005
_WHITENING_ORDER = 8
# Noise may add so many deviations to a swing. The median distance between two noisy phasors is 2 √(ln 2)
# deviations. A swing is sought from about two cycles.
_SWING_SD, _MEDIAN_CHANGE_SD, _MIN_SWING_CYCLES = 4, 1.7, 1.9
# A block with this many times the usual power is a burst if it stays so when whitened; with the second ratio,
# in any case (test_a_dip_flags_its_own_window_and_no_other). Both are doubled for a block of so few samples.
_BURST_RATIO, _CERTAIN_BURST_RATIO, _SHORT_BLOCK_SAMPLES = 2.5, 25, 12
_MAX_BLOCKS = 24
# The first cycle has none before it, and the transform rings for a little longer.
_COMB_EDGE_CYCLES = 1.5
# From so many cycles, this share of the power within this fraction of nominal is a drifting fundamental
# (test_a_fundamental_that_drifts_in_a_long_window_is_not_called_absent).
_MIN_SMEARED_CYCLES, _SMEARED_SHARE, _SMEARED_BAND = 50, 0.3, 0.03


def is_steady(fit: LineFit) -> bool:
    return not _fundamental_swings(fit) and not _residual_bursts(fit)


def fundamental_is_smeared(fit: LineFit) -> bool:
    """Whether much of the signal lies right around the nominal frequency, yet is no steady line."""
    window = fit.window
    if fit.model.locked.any() or window.cycles < _MIN_SMEARED_CYCLES:
        return False
    power, bins = window.spectrum**2, np.arange(len(window.spectrum))
    near = [power[np.abs(bins / nominal - 1) < _SMEARED_BAND].sum() for nominal in window.nominal_bins]
    return bool(max(near) > _SMEARED_SHARE * power.sum())


def _fundamental_swings(fit: LineFit) -> bool:
    """Follow the fundamental by half cycles: its fitted envelope, and what the residual adds to it."""
    model, residual, samples = fit.model, fit.solution.residual, fit.window.samples
    if not model.locked.any() or model.fundamental_bins < _MIN_SWING_CYCLES:
        return False
    envelope = model.envelope[model.order == 1][0]
    swing = _SWING * abs(envelope[0])
    if not envelope[1:].any() and 4 * np.abs(residual).max() < swing:
        return False
    shapes, span = legendre_rows(samples), max(round(samples / model.fundamental_bins / 2), 2)
    carrier = np.exp(-1j * (np.pi * model.fundamental_bins * shapes[1] + model.chirp_rad * shapes[2]))
    sums = np.concatenate([[0.0], np.cumsum(envelope @ shapes + 2 * residual * carrier)])
    phasors = (sums[span:] - sums[:-span]) / span
    # The usual change from one half cycle to the next is noise; a step or two do not move the median.
    chance = _SWING_SD * np.median(np.abs(phasors[span:] - phasors[:-span])) / _MEDIAN_CHANGE_SD
    departure = np.abs(phasors - envelope[0]).max()
    return bool(max(np.ptp(np.abs(phasors)), departure / 2) > swing + chance)


def _residual_bursts(fit: LineFit) -> bool:
    """Steady noise spreads evenly over the cycles; what a step leaves gathers in one or two."""
    window, residual = fit.window, fit.solution.residual
    cycles = fit.model.fundamental_bins or window.cycles
    # Whole cycles, so that noise that pulses with the mains counts the same in each.
    block = round(window.samples / cycles * np.ceil(cycles / _MAX_BLOCKS))
    if block < 4 or window.samples < 2 * block:
        return False
    # A smaller step still matters if it could have made a line beside the fundamental.
    beside = fit.model.free & (np.abs(fit.model.bins - cycles) < cycles)
    made = np.abs(fit.model.envelope[beside, 0]) ** 2
    if window.is_long and len(made):
        made = made.max(keepdims=True)  # it resolves the side bands of a modulation, down to very faint ones
    material = made.min(initial=_MATERIAL**2 * window.variance)
    if fit.energy < material * block:
        return False
    if window.is_long:
        residual = _change_over_a_cycle(fit, cycles)
    powers = _block_powers(residual, block)
    if powers[-1] - powers[0] < max(material, window.step**2):
        return False
    # Noise of a narrow band is uneven by chance, but not once it is whitened.
    allowance = 1 + _SHORT_BLOCK_SAMPLES / block
    unevenness = _unevenness(powers) / allowance
    if unevenness < _BURST_RATIO:
        return False
    return bool(
        unevenness > _CERTAIN_BURST_RATIO
        or _unevenness(_block_powers(_whitened(residual), block)) > _BURST_RATIO * allowance
    )


def _change_over_a_cycle(fit: LineFit, cycles: float) -> Floats:
    """Of the residual. A grid's slow wander, which is as uneven as a burst, cancels; a step does not."""
    spectrum, samples = fit.noise.spectrum, fit.window.samples
    comb = 1 - np.exp(-2j * np.pi * np.arange(len(spectrum)) / cycles)
    return np.fft.irfft(spectrum * comb, samples, norm="ortho")[round(_COMB_EDGE_CYCLES * samples / cycles) :]


def _block_powers(values: Floats, block: int) -> Floats:
    """Mean squares, rising, of blocks that overlap by half or more and reach both ends."""
    sums = np.concatenate([[0.0], np.cumsum(values**2)])
    block = min(block, len(values))
    count = 2 * len(values) // block
    starts = np.arange(count) * (len(values) - block) // (count - 1)
    powers: Floats = np.sort(sums[starts + block] - sums[starts]) / block
    return powers


def _unevenness(rising: Floats) -> float:
    return float(rising[-1] / max(rising[len(rising) // 3], 1e-300))


def _whitened(residual: Floats) -> Floats:
    order = min(_WHITENING_ORDER, len(residual) // 16)
    if order == 0:
        return residual
    lags = np.array([residual[lag:] @ residual[: len(residual) - lag] for lag in range(order + 1)])
    lags[0] *= 1 + 1e-9
    taps = solve_toeplitz(lags[:-1], lags[1:])
    return np.convolve(residual, np.concatenate([[1.0], -taps]), "valid")
