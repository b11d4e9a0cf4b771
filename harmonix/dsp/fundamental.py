"""Finding the fundamental in an array. The ways differ in what is known beforehand.

Nothing: `dominant_tone`. The nominal frequency: `carries_mains`, `strongest_near`, `fundamental_peak` and
`pick_fundamental`. Whole cycles, very nearly: `detuning`. To follow it cycle by cycle, see `period`.
"""

import math

import numpy as np

from harmonix.arrays import Complexes, Floats
from harmonix.dsp.decimation import block_means
from harmonix.dsp.orders import nearest_order
from harmonix.dsp.peaks import Peak, local_maxima, power_spectrum

MAINS_BAND_HZ = (42.0, 69.0)
FUNDAMENTAL_RANGE = 0.155
"""How far from nominal a fundamental may lie: a little over the 15 % of IEC 61000-4-30."""
FEW_CYCLES_S = 0.09
"""A record shorter than this is too short for a spectrum."""

# The thresholds below are empirical. tests/dsp/test_mains.py exercises those of `dominant_tone`.
# A fundamental may be a twentieth of its channel's RMS, as in a neutral conductor.
_MIN_SHARE = 0.0025
# With less of the power than this, a tone in the mains band gives way to an unrelated stronger one.
_CLEAR_SHARE = 0.15
# A peak's power over the noise floor; and its share of the power where no floor can be measured.
_ABOVE_NOISE, _MIN_SHARE_WITHOUT_FLOOR = 30.0, 0.9
# A brief swell of drift looks like a slow tone, so up to this frequency the band needs so many cycles.
_LOW_EDGE_HZ, _LOW_EDGE_CYCLES = 45.0, 8
_ONE_CYCLE_S = 0.016
# Where the first side lobe of a Hann window ends.
_SIDE_LOBE_BINS = 3
# Of a fit to few cycles: its misfit over the least of any trial, and the shares of power that it may leave.
_MAX_MISFIT_RATIO, _MAX_LEFT_BY_SERIES, _MAX_LEFT_BY_SINE, _MAX_SLOW_SHARE = 1.5, 0.5, 0.05, 0.01
# For `carries_mains`: how far off the carrier may be, and the shares of power that may and must count.
_CARRIER_TOLERANCE, _MIN_CARRIER_SHARE, _SURE_CARRIER_SHARE = 0.06, 0.05, 0.8
# A ripple on a measured level is no waveform, though a converter's offset may be several times the swing.
_MIN_SWING = 0.05
# A candidate this far off nominal counts half, and none in range counts less than the second figure.
_HALF_WEIGHT_OFFSET, _MIN_WEIGHT = 0.04, 0.1


def dominant_tone(row: Floats, rate_hz: float) -> tuple[float, float] | None:
    """Return the frequency and power share of a channel's mains tone, or else of its strongest one."""
    known = np.isfinite(row)
    if known.sum() < max(8, len(row) // 2) or row[known].min() == row[known].max():
        return None
    row = row / np.abs(row[known]).max()
    row = np.where(known, row - row[known].mean(), 0.0)
    if len(row) / rate_hz < FEW_CYCLES_S and (fitted := _fit_few_cycles(row, rate_hz)):
        return fitted
    ramp = np.linspace(-1, 1, len(row))
    size = 1 << math.ceil(math.log2(2 * len(row)))
    power = power_spectrum(row - ramp * (row @ ramp) / (ramp @ ramp), size)
    per_bin = size / len(row)
    hertz = np.arange(len(power)) * rate_hz / size
    peaks = local_maxima(power, math.ceil(2 * per_bin))
    at_low_edge = (hertz[peaks] >= MAINS_BAND_HZ[0]) & (hertz[peaks] <= _LOW_EDGE_HZ)
    peaks = peaks[~at_low_edge | (peaks > _LOW_EDGE_CYCLES * per_bin)]
    in_band = peaks[(hertz[peaks] >= MAINS_BAND_HZ[0]) & (hertz[peaks] <= MAINS_BAND_HZ[1])]
    if not peaks.size:
        return None
    top = int(peaks[power[peaks].argmax()])
    # The first side lobe of a tone just outside the band is no tone inside it.
    in_band = in_band[(in_band == top) | (np.abs(in_band - top) > _SIDE_LOBE_BINS * per_bin)]
    strongest = _measure(power, top, per_bin)
    mains = _measure(power, int(in_band[power[in_band].argmax()]), per_bin) if in_band.size else None
    if mains and strongest and strongest != mains:
        ratio = max(mains[0] / strongest[0], strongest[0] / mains[0])
        order, distance = nearest_order(ratio, 1.0)
        tolerance = min(0.01 * ratio + ratio / (mains[0] / per_bin) ** 2, 0.25)
        related = distance < tolerance and (order % 2 == 1 or ratio < 5)
        # A faint tone counts only under its own harmonic; none counts as the harmonic of a 16.7 Hz supply.
        if (related and strongest[0] < mains[0]) or (not related and mains[1] < _CLEAR_SHARE):
            mains = None
    tone = mains or strongest
    return (tone[0] * rate_hz / size, tone[1]) if tone else None


def _measure(power: Floats, top: int, per_bin: float) -> tuple[float, float] | None:
    """Return a peak's place and its share of the power, if it stands clear of the noise about it."""
    lobe, reach = max(round(2 * per_bin), round(0.03 * top)), round(max(20 * per_bin, 0.3 * top))
    first = max(top - lobe, 0)
    sides = [power[max(top - reach, 0) : first], power[top + lobe : top + reach]]
    peak = Peak.of(power, power[first : top + lobe + 1], (side for side in sides if len(side) >= 4 * per_bin))
    floor = peak.floor
    if floor and 0 < len(sides[0]) < 4 * per_bin:
        floor = max(floor, float(sides[0].mean()) / 4)
    if peak.share < (_MIN_SHARE if floor else _MIN_SHARE_WITHOUT_FLOOR) or power[top] < _ABOVE_NOISE * floor:
        return None
    left, middle, right = np.log(power[top - 1 : top + 2] + 1e-30 * power[top])
    return float(top + (left - right) / (2 * (left - 2 * middle + right))), peak.share


def _fit_few_cycles(row: Floats, rate_hz: float) -> tuple[float, float] | None:
    """Fit harmonic series across the mains band, where the record is too short for a spectrum."""
    duration_s = len(row) / rate_hz
    if duration_s < _ONE_CYCLE_S:
        return None
    factor = max(int(rate_hz // 3000), 1)
    row = block_means(row, factor)
    times_s = np.arange(len(row)) * factor / rate_hz
    # With little more than a cycle, a series of harmonics fits anything.
    top_order = min(9, int(rate_hz / factor / 140), len(row) // 8) if duration_s > 0.03 else 1
    orders = np.arange(1, max(top_order, 1) + 1)
    trials_hz = np.arange(MAINS_BAND_HZ[0] - 1, MAINS_BAND_HZ[1] + 1.1, 0.5)
    angles = 2 * np.pi * trials_hz[:, None, None] * orders[:, None] * times_s
    basis = np.concatenate([np.cos(angles), np.sin(angles), np.ones((len(angles), 1, len(row)))], axis=1)
    gram = basis @ basis.transpose(0, 2, 1) + 1e-9 * np.eye(basis.shape[1])
    weights = np.linalg.solve(gram, (basis @ row)[..., None])[..., 0]
    total = float(row @ row) + 1e-300
    left = np.maximum(total - (weights * (basis @ row)).sum(axis=1), 1e-6 * total)
    fundamental = (weights[:, 0] ** 2 + weights[:, len(orders)] ** 2) * len(row) / 2
    # A lone harmonic fits several fundamentals; only one that is really there counts.
    present = fundamental > np.maximum(_MIN_SHARE * total, 2 * _ABOVE_NOISE * left / len(row))
    best = int(np.where(present, left, np.inf).argmin())
    if not present[best] or not 0 < best < len(left) - 1 or left[best] > _MAX_MISFIT_RATIO * left.min():
        return None
    # Noise and switching may be left over, but a slow remainder means that the series fitted a drift.
    span = max(round(0.003 * rate_hz / factor), 1)
    slow = np.convolve(row - weights[best] @ basis[best], np.full(span, 1 / span), "same")
    max_left = _MAX_LEFT_BY_SERIES if len(orders) > 1 else _MAX_LEFT_BY_SINE
    if left[best] > max_left * total or slow @ slow > _MAX_SLOW_SHARE * total:
        return None
    return float(trials_hz[best]), min(float(fundamental[best]) / total, 1.0)


def carries_mains(signal: Floats, carrier: float) -> bool:
    """Whether this is a waveform that swings about zero at about `carrier` cycles a sample."""
    if carrier > 0.45 or carrier * len(signal) < 0.9:
        return False
    power, centre = power_spectrum(signal - signal.mean()), carrier * len(signal)
    near = power[np.abs(np.arange(len(power)) - centre) <= _CARRIER_TOLERANCE * centre + 1.5]
    peak = Peak.of(power, near, [power])
    stands_out = near.max() > _ABOVE_NOISE * peak.floor or peak.share > _SURE_CARRIER_SHARE
    return bool(
        signal.std() > _MIN_SWING * abs(signal.mean()) and stands_out and peak.share > _MIN_CARRIER_SHARE
    )


def strongest_near(nominal_hz: float, signals: Floats, rate_hz: float, *, within: float) -> float:
    """The frequency at which the rows together are strongest, `within` a share of the nominal one."""
    size = 8 * signals.shape[1]
    power = power_spectrum(signals - signals.mean(axis=1, keepdims=True), size).sum(axis=0)
    hertz = np.fft.rfftfreq(size, 1 / rate_hz)
    near = np.abs(hertz / nominal_hz - 1) < within
    return float(hertz[(power * near).argmax()]) if near.any() else nominal_hz


def pick_fundamental(nominal: tuple[float, float], frequencies: Floats, amplitudes: Floats) -> float:
    """The candidate near the lower or upper `nominal` frequency, whatever is stronger elsewhere; else 0."""
    low, high = nominal
    offset = np.minimum(np.abs(frequencies / low - 1), np.abs(frequencies / high - 1))
    inside = (frequencies >= low * (1 - FUNDAMENTAL_RANGE)) & (frequencies <= high * (1 + FUNDAMENTAL_RANGE))
    score = inside * amplitudes * np.maximum(1 / (1 + (offset / _HALF_WEIGHT_OFFSET) ** 2), _MIN_WEIGHT)
    return float(frequencies[score.argmax()]) if score.any() else 0.0


def fundamental_peak(nominal_bins: tuple[float, float], spectrum: Floats) -> float:
    """`pick_fundamental` among the peaks of a Hann amplitude spectrum, each placed between its bins."""
    tops = local_maxima(spectrum, max(int(nominal_bins[0] * 0.8), 1), int(nominal_bins[1] * 1.2) + 2)
    below, peak, above = spectrum[tops - 1], spectrum[tops], spectrum[tops + 1]
    return pick_fundamental(nominal_bins, tops + 2 * (above - below) / (below + 2 * peak + above), peak)


def likelier_nominal(nominal_bins: tuple[float, float], signal: Floats) -> float:
    """The one at which the signal is stronger, for a window too short to show a peak."""
    ramp, centred = -2j * np.pi * np.arange(len(signal)) / len(signal), signal - signal.mean()
    return max(nominal_bins, key=lambda bins: abs(centred @ np.exp(ramp * bins)))


def detuning(phasors: Complexes, cycles: int) -> tuple[Floats, Floats]:
    """How far the fundamental lies from bin `cycles`: Jacobsen's estimate, as numerator and denominator."""
    below, on, above = (phasors[..., cycles + offset] for offset in (-1, 0, 1))
    curve = 2 * on - below - above
    return ((below - above) * curve.conj()).real, np.abs(curve) ** 2
