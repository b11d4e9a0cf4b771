"""The test points of IEC 61000-4-15 ed. 2 as synthetic signals, for the tests and the benchmark.

The figures are as secondary sources give them, chiefly the Q-Wave toolbox (QWTB) and a calibrator's manual.
A change is peak to peak, in %. The keys are the lamp and the grid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd

from harmonix.standards.flicker import QUANTILE_COLUMNS, joined_severity
from tests.analyses.meter.signals import TURN, meter, record, times
from tests.analyses.meter.supplies import START, cut

# Tables 1 and 2: the changes that make the peak of Pinst 1. A 50 Hz row stops early.
SINES = {
    "hz": """
        0.5 1 1.5 2 2.5 3 3.5 4 4.5 5 5.5 6 6.5 7 7.5 8 8.8 9.5 10 10.5 11 11.5 12 13 14 15 16 17 18 19 20
        21 22 23 24 25 100/3 40
    """,
    (230, 50): """
        2.325 1.397 1.067 0.879 0.747 0.645 0.564 0.497 0.442 0.396 0.357 0.325 0.3 0.28 0.265 0.256 0.25
        0.254 0.261 0.271 0.283 0.298 0.314 0.351 0.393 0.438 0.486 0.537 0.59 0.646 0.704 0.764 0.828
        0.894 0.964 1.037 2.128
    """,
    (230, 60): """
        2.325 1.397 1.067 0.879 0.747 0.645 0.564 0.497 0.442 0.396 0.357 0.325 0.3 0.28 0.265 0.256 0.25
        0.254 0.261 0.271 0.283 0.298 0.314 0.351 0.393 0.438 0.486 0.537 0.59 0.645 0.703 0.764 0.826
        0.892 0.959 1.029 1.758 2.963
    """,
    (120, 50): """
        2.453 1.465 1.126 0.942 0.815 0.717 0.637 0.57 0.514 0.466 0.426 0.393 0.366 0.346 0.332 0.323
        0.321 0.329 0.341 0.355 0.373 0.394 0.417 0.469 0.528 0.592 0.66 0.734 0.811 0.892 0.978 1.068
        1.162 1.261 1.365 1.476 3.111
    """,
    (120, 60): """
        2.453 1.465 1.126 0.942 0.815 0.717 0.637 0.57 0.514 0.466 0.426 0.393 0.366 0.346 0.332 0.323
        0.321 0.329 0.341 0.355 0.373 0.394 0.417 0.469 0.528 0.592 0.66 0.734 0.811 0.892 0.977 1.067
        1.16 1.257 1.359 1.464 2.57 4.393
    """,
}
RECTANGLES = {
    "hz": """
        0.5 1 1.5 2 2.5 3 3.5 4 4.5 5 5.5 6 6.5 7 7.5 8 8.8 9.5 10 10.5 11 11.5 12 13 14 15 16 17 18 19 20
        21 21.5 22 23 24 25 25.5 28 30.5 100/3 37 40
    """,
    (230, 50): """
        0.509 0.467 0.429 0.398 0.37 0.352 0.342 0.332 0.312 0.291 0.268 0.248 0.231 0.216 0.207 0.199
        0.196 0.199 0.203 0.212 0.222 0.233 0.245 0.272 0.308 0.341 0.376 0.411 0.446 0.497 0.553 0.585
        0.592 0.612 0.68 0.743 0.764 0.806 0.915 0.847 1.671
    """,
    (230, 60): """
        0.51 0.468 0.429 0.399 0.371 0.351 0.342 0.331 0.313 0.291 0.269 0.249 0.231 0.217 0.206 0.2 0.196
        0.199 0.203 0.212 0.222 0.233 0.244 0.275 0.306 0.338 0.376 0.42 0.457 0.498 0.537 0.584 0.6 0.611
        0.678 0.753 0.778 0.768 0.962 1.105 1.258 0.975 2.327
    """,
    (120, 50): """
        0.597 0.547 0.503 0.468 0.438 0.42 0.408 0.394 0.372 0.348 0.323 0.302 0.283 0.269 0.259 0.253
        0.252 0.258 0.265 0.278 0.293 0.308 0.325 0.363 0.413 0.46 0.511 0.562 0.611 0.683 0.768 0.811
        0.82 0.852 0.957 1.052 1.087 1.148 1.303 1.144 2.443
    """,
    (120, 60): """
        0.598 0.548 0.503 0.469 0.439 0.419 0.408 0.394 0.373 0.348 0.324 0.302 0.283 0.269 0.258 0.253
        0.252 0.258 0.266 0.278 0.292 0.308 0.324 0.367 0.411 0.457 0.509 0.575 0.626 0.688 0.746 0.815
        0.837 0.851 0.946 1.067 1.088 1.072 1.383 1.602 1.823 1.304 3.451
    """,
}
# Table 5: the changes that make Pst 1.
CHANGES_A_MINUTE = {50: (1, 2, 7, 39, 110, 1620, 4000), 60: (1, 2, 7, 39, 110, 1620, 4800)}
PST_CHANGES = {
    (230, 50): (2.715, 2.191, 1.450, 0.894, 0.722, 0.407, 2.343),
    (230, 60): (2.719, 2.194, 1.450, 0.895, 0.723, 0.409, 3.263),
    (120, 50): (3.178, 2.561, 1.694, 1.045, 0.844, 0.545, 3.426),
    (120, 60): (3.181, 2.564, 1.694, 1.040, 0.844, 0.548, 4.837),
}
SWAPPED_VOLTS = {(230, 50): 228.812, (230, 60): 228.805, (120, 50): 119.270, (120, 60): 119.266}
SIDE_BAND_PCT = {230: 3.611, 120: 4.126}
JUMP_PST = {
    (230, 50): {30: 0.913, 45: 1.060},
    (230, 60): {30: 0.760, 45: 0.882},
    (120, 50): {30: 0.706, 45: 0.819},
    (120, 60): {30: 0.587, 45: 0.681},
}
CROSSING_ORDERS = (3, 5, 7, 9, 11, 13, 17, 19, 23, 25, 29, 31)
CROSSING_PCT = (5, 6, 5, 1.5, 3.5, 3, 2, 1.76, 1.41, 1.27, 1.06, 0.97)

# A signal for Pinst holds whole periods of every modulation. One for Pst starts before its interval.
PINST_S, LEAD_S = 30, 10


@dataclass(frozen=True)
class FlickerPoint:
    kind: str
    name: str
    lamp: int
    grid_hz: int
    wave: Callable
    """From the sample rate, per unit of the lamp's voltage. None if the rate does not carry it."""
    pst: float | None = None
    """None where the peak of Pinst is to be 1."""

    def __str__(self):
        return f"{self.kind} {self.name}, {self.lamp} V, {self.grid_hz} Hz"

    def error_pct(self, rate_hz):
        """Of `meter`; NaN if the rate does not carry the signal."""
        if (wave := self.wave(rate_hz)) is None:
            return np.nan
        start = START - timedelta(seconds=LEAD_S if self.pst else 0)
        recording = record(self.lamp * wave, rate_hz, nominal_hz=self.grid_hz, start_time=start)
        row = meter(recording, interval="2h", lamp=self.lamp).flicker.query("interval == '10min'").iloc[-1]
        return 100 * ((row.pst / self.pst if self.pst else row.pinst_max) - 1)


def rectangle(hz, period_s, rate_hz, grid_hz):
    """The sign of a sine, without the terms whose side bands the rate cannot carry."""
    count, step = round(period_s * rate_hz), round(hz * period_s)
    orders = np.arange(1, (rate_hz / 2 - grid_hz - 1) / hz, 2).astype(int)
    spectrum = np.zeros(count // 2 + 1, complex)
    spectrum[orders * step] = -2j * count / np.pi / orders
    return np.fft.irfft(spectrum, count)


def modulated(modulation, change_pct, grid_hz, rate_hz):
    carrier = np.sin(TURN * grid_hz * np.arange(len(modulation)) / rate_hz)
    return np.sqrt(2) * carrier * (1 + change_pct / 200 * modulation)


def sinusoidal(hz, change_pct, grid_hz, rate_hz):
    return modulated(np.sin(TURN * hz * times(PINST_S, rate_hz)), change_pct, grid_hz, rate_hz)


def rectangular(hz, change_pct, grid_hz, rate_hz):
    return modulated(rectangle(hz, PINST_S, rate_hz, grid_hz), change_pct, grid_hz, rate_hz)


def repeated_changes(per_minute, change_pct, grid_hz, rate_hz, duration_s=LEAD_S + 600, first_s=LEAD_S + 5):
    """There is a change at `first_s`."""
    period = rectangle(per_minute / 120, 120, rate_hz, grid_hz)
    places = np.arange(round(duration_s * rate_hz)) - round(first_s * rate_hz)
    return modulated(period[places % len(period)], change_pct, grid_hz, rate_hz)


def swapped_frequency(level, grid_hz, rate_hz):
    """Four seconds hold whole cycles of either frequency."""
    t = times(PINST_S, rate_hz)
    is_high = t // 4 % 2 == 1
    return (
        np.sqrt(2)
        * np.where(is_high, level, 1)
        * np.sin(TURN * (grid_hz + np.where(is_high, 0.25, -0.25)) * (t % 4))
    )


def side_band(order, level_pct, grid_hz, rate_hz):
    if order * grid_hz >= rate_hz / 2:
        return None
    tones = np.sin(TURN * np.outer([grid_hz, order * grid_hz, order * grid_hz - 10], times(PINST_S, rate_hz)))
    return np.sqrt(2) * (tones[0] + level_pct / 100 * (tones[1] + tones[2]))


def phase_jumps(degrees, grid_hz, rate_hz):
    """At minutes 1, 3, 5, 7 and 9. A hair of frequency keeps each on a zero crossing, between two samples."""
    t = times(LEAD_S + 600, rate_hz) + 0.5 / rate_hz - LEAD_S - 60
    return np.sqrt(2) * np.sin(
        TURN * (grid_hz - degrees / 360 / 120) * t + np.radians(degrees) * (t // 120 + 1)
    )


def many_crossings(change_pct, grid_hz, rate_hz):
    t = times(PINST_S, rate_hz)
    pairs = [(1, -100), *zip(CROSSING_ORDERS, CROSSING_PCT, strict=True)]
    wave = -sum(
        pct / 100 * np.sin(TURN * k * grid_hz * t) for k, pct in pairs if k * grid_hz + 9 < rate_hz / 2
    )
    return np.sqrt(2) * wave * (1 + change_pct / 200 * np.sin(TURN * 8.8 * t))


def _rows(table, key):
    hertz, changes = ([float(Fraction(each)) for each in table[name].split()] for name in ("hz", key))
    return dict(zip(hertz, changes, strict=False))


def _points(lamp, grid_hz):
    def point(kind, name, wave, *arguments, pst=None):
        return FlickerPoint(kind, name, lamp, grid_hz, partial(wave, *arguments, grid_hz), pst)

    key = lamp, grid_hz
    for kind, table, wave in (("Sinusoidal", SINES, sinusoidal), ("Rectangular", RECTANGLES, rectangular)):
        yield from (point(kind, f"{hz:.3g} Hz", wave, hz, pct) for hz, pct in _rows(table, key).items())
    for count, pct in zip(CHANGES_A_MINUTE[grid_hz], PST_CHANGES[key], strict=True):
        yield point("Pst", f"{count} a minute", repeated_changes, count, pct, pst=1.0)
    yield point("Frequency changes", "0.5 Hz", swapped_frequency, SWAPPED_VOLTS[key] / lamp)
    for order in (3, 9, 25, 40):
        yield point("Harmonic with side band", f"order {order}", side_band, order, SIDE_BAND_PCT[lamp])
    for degrees in (30, -30, 45, -45):
        yield point("Phase jumps", f"{degrees}°", phase_jumps, degrees, pst=JUMP_PST[key][abs(degrees)])
    yield point("Many zero crossings", "8.8 Hz", many_crossings, _rows(SINES, key)[8.8])


POINTS = [each for key in PST_CHANGES for each in _points(*key)]


def pst_of_files(samples, rate_hz, file_s):
    """Of each 10 minutes, joined from files of this length."""
    files = cut(samples[None], rate_hz, range(file_s * rate_hz, len(samples), file_s * rate_hz))
    rows = pd.concat(meter(each, interval="2h").flicker for each in files).query("interval == '10min'")
    columns = ("pst", list(QUANTILE_COLUMNS), "duration_s")
    return [joined_severity(*(own[each].to_numpy() for each in columns)) for _, own in rows.groupby("time")]
