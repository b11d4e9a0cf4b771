"""The grouping of IEC 61000-4-7:2002, and the figures that are made from harmonic orders.

Everything here is squared RMS ("power"), which is what adds up across bins and across windows.
A window holds `cycles` cycles, so order h lies at bin `cycles * h`. NaN is a bin that is not known.
"""

import numpy as np

from harmonix.arrays import Complexes, Floats

TOP_ORDER = 50
# With fewer cycles, the bins beside an order are too near the next order to belong to it.
_MIN_CYCLES_FOR_SUBGROUPS = 4
_VALUES_IN_CACHE = 1 << 15


def window_cycles(nominal_hz: float) -> int:
    """10 at 50 Hz and 12 at 60 Hz: 200 ms, but no fewer than ten cycles of a railway's 16.7 Hz."""
    return max(round(0.2 * nominal_hz), 10)


def bin_phasors(windows: Floats, cycles: int) -> Complexes:
    """RMS phasors of each rectangular window along the last axis, as far as grouping needs them."""
    points = windows.shape[-1]
    flat = windows.reshape(-1, points)
    phasors = np.empty((len(flat), (TOP_ORDER + 1) * cycles + 1), np.complex128)
    known = min(phasors.shape[1], (points + 1) // 2)
    step = max(_VALUES_IN_CACHE // points, 1)
    for first in range(0, len(flat), step):
        some = slice(first, first + step)
        np.multiply(np.fft.rfft(flat[some])[:, :known], np.sqrt(2) / points, out=phasors[some, :known])
    phasors[:, 0] /= np.sqrt(2)
    phasors[:, known:] = np.nan
    return phasors.reshape(*windows.shape[:-1], -1)


def harmonic_subgroups(power: Floats, cycles: int) -> Floats:
    """Orders 1 to 50: each one's bin and the two beside it."""
    reach = int(cycles >= _MIN_CYCLES_FOR_SUBGROUPS)
    return _sum_bins(power, cycles, range(-reach, reach + 1))


def harmonic_groups(power: Floats, cycles: int) -> Floats:
    """Orders 1 to 50: every bin up to half way to the next order. A bin just half way is shared."""
    reach = (cycles - 1) // 2
    inner = _sum_bins(power, cycles, range(-reach, reach + 1))
    if cycles % 2:
        return inner
    return inner + _sum_bins(power, cycles, range(-cycles // 2, cycles, cycles)) / 2


def interharmonic_groups(power: Floats, cycles: int) -> Floats:
    """Above orders 0 to 50: every bin between the order and the next."""
    return _sum_bins(power, cycles, range(1, cycles), lowest_order=0)


def interharmonic_subgroups(power: Floats, cycles: int) -> Floats:
    """Above orders 0 to 50: the bins between the order's subgroup and the next one's."""
    return _sum_bins(power, cycles, range(2, cycles - 1), lowest_order=0)


def _sum_bins(power: Floats, cycles: int, offsets: range, lowest_order: int = 1) -> Floats:
    total = np.full((*power.shape[:-1], TOP_ORDER + 1 - lowest_order), 0.0 if offsets else np.nan)
    for offset in offsets:
        total += power[..., lowest_order * cycles + offset : TOP_ORDER * cycles + offset + 1 : cycles]
    return total


def distortion_rms(orders: Floats, top_order: int = TOP_ORDER) -> Floats:
    """√ΣY² over the known orders from 2 to `top_order`: the numerator of THD and of TDD.

    `orders` holds orders 1 to 50 on its last axis. NaN where no harmonic is known.
    """
    harmonics = orders[..., 1:top_order]
    return np.where(np.isnan(harmonics).all(axis=-1), np.nan, np.sqrt(np.nansum(harmonics, axis=-1)))


def k_factor(orders: Floats) -> Floats:
    """Σh²I²/ΣI² over the known orders: K on the measured current, which is F_HL of IEEE C57.110."""
    weighted = np.nansum(orders * np.arange(1, orders.shape[-1] + 1) ** 2, axis=-1)
    return ratio(weighted, np.nansum(orders, axis=-1))


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient, or NaN where the denominator is not positive."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))
