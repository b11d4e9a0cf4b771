"""Whether a fitted window really was a sum of steady lines."""

import numpy as np
from scipy.linalg import solve_toeplitz

from harmonix.analyses.analyze.fitter.basis import legendre_rows
from harmonix.analyses.analyze.fitter.evidence import Fit
from harmonix.arrays import Floats

# The fundamental may swing by this share of its level, which is where a dip or a swell begins.
_SWING = 0.10
# A burst below this share of the window's RMS cannot move any figure that matters.
_MATERIAL = 0.005
_WHITENING_ORDER = 8


def is_steady(fit: Fit) -> bool:
    return not _fundamental_swings(fit) and not _residual_bursts(fit)


def fundamental_is_smeared(fit: Fit) -> bool:
    """Whether most of the signal lies right around the nominal frequency, yet is no steady line."""
    window = fit.window
    if fit.model.locked.any() or window.cycles < 50:
        return False
    power, bins = window.spectrum**2, np.arange(len(window.spectrum))
    near = [power[np.abs(bins / nominal - 1) < 0.03].sum() for nominal in window.nominal_bins]
    return bool(max(near) > 0.3 * power.sum())


def _fundamental_swings(fit: Fit) -> bool:
    """Follow the fundamental by half cycles: its fitted envelope, and what the residual adds to it."""
    model, residual, samples = fit.model, fit.solution.residual, fit.window.samples
    if not model.locked.any() or model.fundamental_bins < 1.9:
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
    chance = 4 * np.median(np.abs(phasors[span:] - phasors[:-span])) / 1.7
    wander = np.abs(phasors - envelope[0]).max()
    return bool(max(np.ptp(np.abs(phasors)), wander / 2) > swing + chance)


def _residual_bursts(fit: Fit) -> bool:
    """Steady noise spreads evenly over the cycles; what a step leaves gathers in one or two."""
    window, residual = fit.window, fit.solution.residual
    cycles = fit.model.fundamental_bins or window.cycles
    # Whole cycles, so that noise that pulses with the mains counts the same in each.
    block = round(window.samples / cycles * np.ceil(cycles / 24))
    if block < 4 or window.samples < 2 * block:
        return False
    # A smaller step still matters if it could have made a line beside the fundamental.
    beside = fit.model.free & (np.abs(fit.model.bins - cycles) < cycles)
    material = (np.abs(fit.model.envelope[beside, 0]) ** 2).min(initial=_MATERIAL**2 * window.variance)
    powers = _block_powers(residual, block)
    if powers[-1] - powers[0] < max(material, window.step**2):
        return False
    # Noise of a narrow band is uneven by chance, but not once it is whitened.
    allowance = 1 + 12 / block
    unevenness = _unevenness(powers) / allowance
    if unevenness < 2.5:
        return False
    return bool(unevenness > 25 or _unevenness(_block_powers(_whitened(residual), block)) > 2.5 * allowance)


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
