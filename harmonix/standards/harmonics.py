"""The grouping of IEC 61000-4-7:2002, and the figures that are made from harmonic orders.

Everything here is squared RMS ("power"), which is what adds up across bins and across windows.
A window holds `cycles` cycles, so order h lies at bin k = `cycles` · h. NaN is a bin that is not known.
The formulas come from secondary sources, so they name an edition and no clause.
"""

import numpy as np

from harmonix.arrays import Complexes, Floats

TOP_ORDER = 50
# With fewer cycles, the bins beside an order are too near the next order to belong to it.
_MIN_CYCLES_FOR_SUBGROUPS = 4
_VALUES_IN_CACHE = 1 << 15


def window_cycles(nominal_hz: float) -> int:
    """The length of the measuring window of IEC 61000-4-7:2002.

    Parameters
    ----------
    nominal_hz : float
        The nominal frequency. [Hz]

    Returns
    -------
    int
        Cycles: 10 at 50 Hz and 12 at 60 Hz. That is 200 ms, but no fewer than ten of a railway's 16.7 Hz.
    """
    return max(round(0.2 * nominal_hz), 10)


def bin_phasors(windows: Floats, cycles: int, min_bins: int = 0) -> Complexes:
    """The RMS phasors of rectangular windows, as far up as grouping needs them.

    C[k] = √2 · X[k] / M, and C[0] = X[0] / M, where X is the DFT of a window's M samples.

    Parameters
    ----------
    windows : array, shape (..., M)
        Samples that span exactly `cycles` cycles. [V or A]
    cycles : int
        Cycles of the fundamental in a window.
    min_bins : int, optional
        How many bins are wanted, if that is more than the 51 · cycles + 1 that grouping needs.

    Returns
    -------
    array, shape (..., bins)
        Complex RMS values; NaN from the Nyquist frequency on. [V or A]
    """
    points = windows.shape[-1]
    flat = windows.reshape(-1, points)
    phasors = np.empty((len(flat), max((TOP_ORDER + 1) * cycles + 1, min_bins)), np.complex128)
    known = min(phasors.shape[1], (points + 1) // 2)
    step = max(_VALUES_IN_CACHE // points, 1)
    for first in range(0, len(flat), step):
        # As pairs of real numbers, which are scaled several times faster.
        some, parts = slice(first, first + step), slice(2 * known)
        spectra = np.fft.rfft(flat[some]).view(np.float64)
        np.multiply(spectra[:, parts], np.sqrt(2) / points, out=phasors.view(np.float64)[some, parts])
    phasors[:, 0] /= np.sqrt(2)
    phasors[:, known:] = np.nan
    return phasors.reshape(*windows.shape[:-1], -1)


def harmonic_subgroups(power: Floats, cycles: int) -> Floats:
    """The harmonic subgroups of IEC 61000-4-7:2002: each order's bin and the two beside it.

    Ysg² = P[k - 1] + P[k] + P[k + 1]. A window of under four cycles gives P[k] alone.

    Parameters
    ----------
    power : array, shape (..., bins)
        P, the squared magnitudes of `bin_phasors`. [V² or A²]
    cycles : int
        Cycles of the fundamental in a window.

    Returns
    -------
    array, shape (..., 50)
        The squared subgroups of orders 1 to 50. [V² or A²]
    """
    reach = int(cycles >= _MIN_CYCLES_FOR_SUBGROUPS)
    return _sum_bins(power, cycles, range(-reach, reach + 1))


def harmonic_groups(power: Floats, cycles: int) -> Floats:
    """The harmonic groups of IEC 61000-4-7:2002: every bin up to half way to the next order.

    With 10 cycles, Yg² = P[k - 5] / 2 + P[k - 4] + ... + P[k + 4] + P[k + 5] / 2.

    Parameters
    ----------
    power : array, shape (..., bins)
        P, the squared magnitudes of `bin_phasors`. [V² or A²]
    cycles : int
        Cycles of the fundamental in a window.

    Returns
    -------
    array, shape (..., 50)
        The squared groups of orders 1 to 50. [V² or A²]
    """
    reach = (cycles - 1) // 2
    inner = _sum_bins(power, cycles, range(-reach, reach + 1))
    if cycles % 2:
        return inner
    return inner + _sum_bins(power, cycles, range(-cycles // 2, cycles, cycles)) / 2


def interharmonic_subgroups(power: Floats, cycles: int) -> Floats:
    """The centred interharmonic subgroups of IEC 61000-4-7:2002: the bins between two harmonic subgroups.

    Yisg² = P[k + 2] + ... + P[k + cycles - 2].

    Parameters
    ----------
    power : array, shape (..., bins)
        P, the squared magnitudes of `bin_phasors`. [V² or A²]
    cycles : int
        Cycles of the fundamental in a window.

    Returns
    -------
    array, shape (..., 51)
        The squared subgroups above orders 0 to 50; NaN for a window of under four cycles. [V² or A²]
    """
    return _sum_bins(power, cycles, range(2, cycles - 1), lowest_order=0)


def _sum_bins(power: Floats, cycles: int, offsets: range, lowest_order: int = 1) -> Floats:
    total = np.full((*power.shape[:-1], TOP_ORDER + 1 - lowest_order), 0.0 if offsets else np.nan)
    for offset in offsets:
        total += power[..., lowest_order * cycles + offset : TOP_ORDER * cycles + offset + 1 : cycles]
    return total


def distortion_rms(orders: Floats, top_order: int = TOP_ORDER) -> Floats:
    """√(Y₂² + ... + Y_H²) over the known orders: the numerator of THD and of TDD.

    Parameters
    ----------
    orders : array, shape (..., 50)
        The squared RMS of orders 1 to 50; NaN where it is not known. [V² or A²]
    top_order : int, default 50
        H, which is 40 in EN 50160:2010 and 50 in IEEE 519-2014 and -2022.

    Returns
    -------
    array, shape (...)
        The RMS of the harmonics together; NaN where none is known. [V or A]
    """
    harmonics = orders[..., 1:top_order]
    return np.where(np.isnan(harmonics).all(axis=-1), np.nan, np.sqrt(np.nansum(harmonics, axis=-1)))


def k_factor(orders: Floats) -> Floats:
    """Σh²I²/ΣI² over the known orders: K on the measured current, which is F_HL of IEEE C57.110.

    Parameters
    ----------
    orders : array, shape (..., 50)
        The squared RMS current of orders 1 to 50; NaN where it is not known. [A²]

    Returns
    -------
    array, shape (...)
        1 for a sine, and NaN where there is no current. [unitless]
    """
    weighted = np.nansum(orders * np.arange(1, orders.shape[-1] + 1) ** 2, axis=-1)
    return ratio(weighted, np.nansum(orders, axis=-1))


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, without a warning where there is nothing to divide by.

    Parameters
    ----------
    numerator, denominator : array
        Of shapes that broadcast, in any units.

    Returns
    -------
    array
        The quotient, or NaN where the denominator is not positive.
    """
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))
