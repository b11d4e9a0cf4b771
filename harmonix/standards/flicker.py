"""Flicker severity by IEC 61000-4-15 ed. 2 (2010): the lamps, Pst from the levels of Pinst, and Plt.

The figures come from secondary sources, so they name an edition and no clause.
"""

import math
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Floats

# Each term of Pst: its weight, and the shares of the time [%] whose levels it is the mean of.
_TERMS = (
    (0.0314, (0.1,)),
    (0.0525, (0.7, 1, 1.5)),
    (0.0657, (2.2, 3, 4)),
    (0.28, (6, 8, 10, 13, 17)),
    (0.08, (30, 50, 80)),
)
# Stored besides, so that parts can be joined: what is rare in ten minutes may fill one of them.
_BETWEEN_PCT = (0, 0.2, 0.3, 0.5, 22, 40, 60, 70, 90, 100)

EXCEEDED_PCT = tuple(sorted({*_BETWEEN_PCT, *(each for _, shares in _TERMS for each in shares)}))
"""The quantiles of Pinst are the levels that it exceeds for these shares of the time."""
QUANTILE_COLUMNS = tuple(f"p{each:g}".replace(".", "_") if each else "pinst_max" for each in EXCEEDED_PCT)
"""Their columns in the table `flicker`, the highest level first."""

_WEIGHTS = np.array(
    [sum(weight / len(shares) for weight, shares in _TERMS if each in shares) for each in EXCEEDED_PCT]
)
# Pinst below this is as good as none: it makes a Pst under 0.0001.
_NO_PINST = 1e-8

LEVEL_S = 27.3
"""The time constant of the level that block 1 divides the voltage by."""
MIN_AFTERGLOW_S = 5.0
"""Pinst dies away with a time constant of 0.3 s, from some 100,000 after an interruption."""
# Pst goes with the inverse square of that level, so this error in it takes up a flickermeter's 5 %.
_LEVEL_ERROR = 0.025


@dataclass(frozen=True, kw_only=True)
class Lamp:
    """The response of an incandescent lamp and the eye.

    F(s) = K ω1 s / (s² + 2λs + ω1²) · (1 + s/ω2) / ((1 + s/ω3) (1 + s/ω4)), where each ω, and λ, is 2π times
    its field.

    Attributes
    ----------
    gain : float
        K.
    damping_hz, resonance_hz, zero_hz : float
        λ, ω1 and ω2.
    poles_hz : tuple of float
        ω3 and ω4.
    threshold_pct : float
        The peak-to-peak sinusoidal change at 8.8 Hz that makes the peak of Pinst 1.
    """

    gain: float
    damping_hz: float
    resonance_hz: float
    zero_hz: float
    poles_hz: tuple[float, float]
    threshold_pct: float


LAMPS = {
    230: Lamp(
        gain=1.74802,
        damping_hz=4.05981,
        resonance_hz=9.15494,
        zero_hz=2.27979,
        poles_hz=(1.22535, 21.9),
        threshold_pct=0.25,
    ),
    120: Lamp(
        gain=1.6357,
        damping_hz=4.167375,
        resonance_hz=9.077169,
        zero_hz=2.939902,
        poles_hz=(1.394468, 17.31512),
        threshold_pct=0.321,
    ),
}
"""By their voltage."""

# The primary volts of the supplies that light each lamp: to neutral, and between lines. Any other voltage
# gets the lamp of most grids of its frequency.
_LAMP_VOLTS = {120: (85, 150), 230: (190, 260)}
_LAMP_LINE_VOLTS = {230: (330, 450)}
GRID_LAMPS = {50: 230, 60: 120}


def afterglow_s(extreme_pct: float, duration_s: float) -> float:
    """How long a flickermeter reads wrong after a dip, a swell or an interruption.

    A long one has drawn the level of block 1 after it, and that takes time to return.

    Parameters
    ----------
    extreme_pct : float
        The event's lowest or highest voltage. [% of its reference]
    duration_s : float
        Its length. [s]

    Returns
    -------
    float
        From 5 s after a brief event to 106 s after a long interruption. [s]
    """
    drawn = abs(extreme_pct / 100 - 1) * min(1.0, duration_s / LEVEL_S)
    return MIN_AFTERGLOW_S + LEVEL_S * math.log(max(1.0, drawn / _LEVEL_ERROR))


def pinst_quantiles(pinst: Floats) -> Floats:
    """The levels that the instantaneous flicker exceeds for each share of the time in `EXCEEDED_PCT`.

    Parameters
    ----------
    pinst : array, shape (values,)
        Pinst at even steps, 100 a second or more. [unitless]

    Returns
    -------
    array, shape (len(EXCEEDED_PCT),)
        The highest level first; NaN if there are no values. [unitless]
    """
    if not len(pinst):
        return np.full(len(EXCEEDED_PCT), np.nan)
    rising = np.sort(pinst)
    places = (1 - np.array(EXCEEDED_PCT) / 100) * (len(rising) - 1)
    below, above = rising[np.floor(places).astype(int)], rising[np.ceil(places).astype(int)]
    return np.asarray(below + (above - below) * (places % 1))


def short_term_severity(quantiles: Floats) -> Floats:
    """Pst = √(0.0314 P0.1 + 0.0525 P1s + 0.0657 P3s + 0.28 P10s + 0.08 P50s).

    Parameters
    ----------
    quantiles : array, shape (..., len(EXCEEDED_PCT))
        As from `pinst_quantiles` or `joined_quantiles`. [unitless]

    Returns
    -------
    array, shape (...)
        Pst. [unitless]
    """
    return np.asarray(np.sqrt((quantiles * _WEIGHTS).sum(axis=-1)))


def long_term_severity(pst: Floats, durations_s: Floats) -> float:
    """Plt: the cube root of the mean of Pst³. A part-filled interval counts by its length.

    Parameters
    ----------
    pst : array, shape (intervals,)
        Twelve make the standard's Plt. NaN is left out. [unitless]
    durations_s : array, shape (intervals,)
        The length of data behind each. [s]

    Returns
    -------
    float
        Plt; NaN if no Pst is known. [unitless]
    """
    known = np.isfinite(pst) & (durations_s > 0)
    return float(np.cbrt(np.average(pst[known] ** 3, weights=durations_s[known]))) if known.any() else np.nan


def joined_quantiles(quantiles: Floats, durations_s: Floats) -> Floats:
    """The quantiles of Pinst over several parts of an interval together.

    Between two of a part's quantiles, the logarithm of Pinst is taken as evenly spread, as it is while Pinst
    dies away after a change.

    Parameters
    ----------
    quantiles : array, shape (parts, len(EXCEEDED_PCT))
        Each part's, as in `QUANTILE_COLUMNS`. A part with NaN is left out. [unitless]
    durations_s : array, shape (parts,)
        Their lengths. [s]

    Returns
    -------
    array, shape (len(EXCEEDED_PCT),)
        NaN if no part is known. [unitless]
    """
    known = np.isfinite(quantiles).all(axis=1) & (durations_s > 0)
    if known.sum() < 2:
        return np.asarray(quantiles[known][0]) if known.any() else np.full(len(EXCEEDED_PCT), np.nan)
    # Negated, to rise with the share; the slight slope keeps equal levels apart.
    depths = -np.log(np.maximum(quantiles[known], _NO_PINST)) + 1e-12 * np.arange(len(EXCEEDED_PCT))
    knots = np.unique(depths)
    shares_pct = [np.interp(knots, each, EXCEEDED_PCT) for each in depths]
    exceeded_pct = np.average(shares_pct, axis=0, weights=durations_s[known])
    return np.asarray(np.exp(-np.interp(EXCEEDED_PCT, exceeded_pct, knots)))


def joined_severity(pst: Floats, quantiles: Floats, durations_s: Floats) -> float:
    """The Pst of one interval from its parts, such as the rows that ten one-minute files give it.

    Parameters
    ----------
    pst : array, shape (parts,)
        Each part's own. A part with NaN is left out. [unitless]
    quantiles : array, shape (parts, len(EXCEEDED_PCT))
        As in `QUANTILE_COLUMNS`. If a part has none, as when a meter logged its Pst, the parts are joined by
        the cube law of Plt, which is rougher. [unitless]
    durations_s : array, shape (parts,)
        Their lengths. [s]

    Returns
    -------
    float
        Pst; NaN if no part is known. [unitless]
    """
    known = np.isfinite(pst)
    if not np.isfinite(quantiles[known]).all():
        return long_term_severity(pst, durations_s)
    return float(short_term_severity(joined_quantiles(quantiles[known], durations_s[known])))


def usual_lamp(volts: float, grid_hz: int, *, between_lines: bool = False) -> int:
    """The lamp that a supply lights, or else that of most grids of its frequency.

    Parameters
    ----------
    volts : float
        The supply's primary voltage. [V]
    grid_hz : {50, 60}
        Its nominal frequency. [Hz]
    between_lines : bool
        Whether the voltage is between lines, and not to neutral.

    Returns
    -------
    int
        A key of `LAMPS`. [V]
    """
    ranges = _LAMP_LINE_VOLTS if between_lines else _LAMP_VOLTS
    return next((lamp for lamp, (low, high) in ranges.items() if low <= volts <= high), GRID_LAMPS[grid_hz])


def sinusoidal_severity(frequency_hz: float, change_pct: float, lamp: int, grid_hz: int) -> float:
    """The Pst of a lasting sinusoidal fluctuation, with Pinst taken as steady at its peak.

    Parameters
    ----------
    frequency_hz : float
        Of the fluctuation. [Hz]
    change_pct : float
        ΔV/V, from peak to peak. [%]
    lamp : {230, 120}
        A key of `LAMPS`. [V]
    grid_hz : {50, 60}
        The nominal frequency, which sets the flickermeter's low-pass filter at 35 or 42 Hz. [Hz]

    Returns
    -------
    float
        Pst. Below 2 Hz, where Pinst ripples, a flickermeter reads somewhat more. [unitless]
    """
    eye, hertz = LAMPS[lamp], np.array([frequency_hz, 8.8])
    s = 1j * hertz
    gains = np.abs(s / (s**2 + 2 * eye.damping_hz * s + eye.resonance_hz**2) * (1 + s / eye.zero_hz))
    gains /= np.abs((1 + s / eye.poles_hz[0]) * (1 + s / eye.poles_hz[1]))
    gains /= np.sqrt(1 + (hertz / (0.7 * grid_hz)) ** 12)
    return float(np.sqrt(_WEIGHTS.sum()) * change_pct / eye.threshold_pct * gains[0] / gains[1])
