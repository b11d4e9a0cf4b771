"""Synthetic sources of interharmonics, and loads that make none, for the benchmarks and the tests.

Each source gives its samples and its true lines as {Hz: RMS}, worked out from its own formula. The
fundamental's RMS is 100, so an RMS is also a level in %.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

import harmonix

RATE_HZ = 6400.0
SUPPLY = {1: 100.0, 3: 0.7, 5: 3.0, 7: 1.7, 11: 0.9, 13: 0.4}
RECTIFIER = {h: 100 / h * (1 if h % 6 == 1 else -1) for h in (1, 5, 7, 11, 13, 17, 19, 23, 25)}


@dataclass(frozen=True)
class Source:
    samples: np.ndarray
    fundamental_hz: float
    lines: dict

    def analysed(self, **settings):
        return analysed(self.samples, **settings)

    def due(self, min_pct=0.3, min_offset_hz=0.5):
        """The lines that must be found."""
        return {
            hertz: rms
            for hertz, rms in self.lines.items()
            if rms >= min_pct
            and abs(hertz - self.fundamental_hz * round(hertz / self.fundamental_hz)) >= min_offset_hz
        }


def analysed(samples, rate_hz=RATE_HZ, nominal_hz=50, **settings):
    recording = harmonix.Recording.from_arrays(samples, rate_hz, nominal_hz=nominal_hz)
    return harmonix.analyze(recording, harmonix.AnalyzeSettings(**settings))


def matching(table, hertz, rms, within_hz=0.25, within=0.2):
    """The rows of `interharmonics` that give this line."""
    return table[((table.frequency_hz - hertz).abs() < within_hz) & ((table.rms / rms - 1).abs() <= within)]


def times(duration_s=4.0):
    return np.arange(round(duration_s * RATE_HZ)) / RATE_HZ


def tone(time_s, hertz, rms, phase_rad=0.0):
    return np.sqrt(2) * rms * np.cos(2 * np.pi * hertz * time_s + phase_rad)


def wave(rng, time_s, fundamental_hz=50.0, orders=SUPPLY):
    return sum(tone(time_s, order * fundamental_hz, rms, rng.uniform(0, 7)) for order, rms in orders.items())


def noise(rng, time_s):
    """60 dB below the fundamental."""
    return 0.1 * rng.standard_normal(len(time_s))


def _of_phasors(rng, fundamental_hz, parts):
    """Parts are (Hz, RMS phasor). One at a negative frequency folds over."""
    time_s, lines = times(), {}
    for hertz, phasor in parts:
        key = round(abs(hertz), 9)
        lines[key] = lines.get(key, 0) + (phasor if hertz > 0 else np.conj(phasor))
    samples = sum(tone(time_s, hertz, abs(each), np.angle(each)) for hertz, each in lines.items())
    return Source(samples + noise(rng, time_s), fundamental_hz, {hz: abs(each) for hz, each in lines.items()})


def _side_bands(rng, fundamental_hz, orders, depths):
    """Each order times 1 + Σ depth cos(2π Hz t + a random phase), for `depths` as {Hz: depth}."""
    factors = [(0.0, 1.0)]
    for hertz, depth in depths.items():
        turn = np.exp(1j * rng.uniform(0, 7))
        factors += [(hertz, depth / 2 * turn), (-hertz, depth / 2 / turn)]
    return [(h * fundamental_hz + hertz, rms * each) for h, rms in orders.items() for hertz, each in factors]


def six_pulse_drive(rng, output_hz=None):
    """The DC link's ripple, at 6 and 12 times the output frequency, modulates the rectifier's current."""
    output_hz = output_hz or rng.choice(
        [rng.uniform(5, 60), rng.uniform(49, 51), rng.uniform(24.5, 25.5)], p=[0.6, 0.3, 0.1]
    )
    fundamental_hz, depth = rng.uniform(49.9, 50.1), rng.uniform(0.03, 0.1)
    depths = {6 * output_hz: depth, 12 * output_hz: depth / 3}
    return _of_phasors(rng, fundamental_hz, _side_bands(rng, fundamental_hz, RECTIFIER, depths))


def cycloconverter(rng):
    """With a three-phase output, each order has side bands at multiples of six times the output frequency."""
    fundamental_hz, output_hz = rng.uniform(49.9, 50.1), rng.uniform(1, 17)
    depths = {6 * n * output_hz: rng.uniform(0.08, 0.2) / n**2 for n in (1, 2, 3)}
    orders = {order: rms for order, rms in RECTIFIER.items() if order <= 13}
    return _of_phasors(rng, fundamental_hz, _side_bands(rng, fundamental_hz, orders, depths))


def broken_bars(rng):
    """Lines at (1 ± 2 k slip) times the fundamental."""
    fundamental_hz, slip, rms = rng.uniform(49.9, 50.1), rng.uniform(0.01, 0.05), rng.uniform(0.5, 3)
    parts = [(order * fundamental_hz, each) for order, each in SUPPLY.items()]
    for k, share in ((-1, 1.0), (1, rng.uniform(0.2, 1)), (-2, 0.15), (2, 0.1)):
        parts.append((fundamental_hz * (1 + 2 * k * slip), share * rms * np.exp(1j * rng.uniform(0, 7))))
    return _of_phasors(rng, fundamental_hz, parts)


def flicker(rng):
    """Sinusoidal or square. A square wave's odd multiples n have 4 / (π n) of its height."""
    fundamental_hz, hertz, depth = (
        rng.uniform(49.9, 50.1),
        np.exp(rng.uniform(0, np.log(25))),
        rng.uniform(0.007, 0.03),
    )
    time_s, start_rad, is_square = times(), rng.uniform(0, 7), rng.random() < 0.5
    swing = np.sin(2 * np.pi * hertz * time_s + start_rad)
    samples = wave(rng, time_s, fundamental_hz) * (1 + depth * (np.sign(swing) if is_square else swing))
    heights = {n: 4 / (np.pi * n) for n in range(1, 200, 2)} if is_square else {1: 1.0}
    lines = {
        abs(fundamental_hz + side * n * hertz): 50 * depth * each
        for n, each in heights.items()
        for side in (-1, 1)
    }
    return Source(samples + noise(rng, time_s), fundamental_hz, lines)


def ripple_control(rng):
    """A telegram of pulses, each with a phase of its own. The level is that of a pulse."""
    fundamental_hz, rms, time_s = rng.uniform(49.9, 50.1), rng.uniform(0.5, 4), times(8.0)
    hertz = rng.choice([110, 167, 175, 183.3, 190, 210, 216.7, 283.3, 316.7, 383.3, 425, 485, 1042])
    samples, start_s, pulse_s = (
        wave(rng, time_s, fundamental_hz),
        rng.uniform(0.2, 1.5),
        rng.uniform(0.1, 0.6),
    )
    pause_s = rng.uniform(0.1, 0.5)
    while start_s < 6.5:
        samples += tone(time_s, hertz, rms, rng.uniform(0, 7)) * (
            (time_s >= start_s) & (time_s < start_s + pulse_s)
        )
        start_s += (pulse_s + pause_s) * rng.integers(1, 4)
    return Source(samples + noise(rng, time_s), fundamental_hz, {float(hertz): rms})


def _load(rng, time_s, level, turn_rad):
    """A distorted current on a grid that wanders by some 10 mHz. Each order moves in its own way."""
    drift_hz = np.cumsum(rng.standard_normal(len(time_s))) * 0.01 / np.sqrt(len(time_s))
    angle = 2 * np.pi * np.cumsum(rng.uniform(49.9, 50.1) + drift_hz) / RATE_HZ
    samples = noise(rng, time_s)
    for order, rms in {1: 100, 3: 12, 5: 8, 7: 4, 11: 1.5}.items():
        own = np.maximum(level, 0.01) ** (1 if order == 1 else rng.uniform(0, 1.5))
        samples += (
            np.sqrt(2) * rms * own * np.cos(order * angle + rng.uniform(0, 2) * turn_rad + rng.uniform(0, 7))
        )
    return samples


def stepping_load(rng):
    """One to eight steps of 0.3 to 40 %, sudden or settling within 0.3 s."""
    time_s, size = times(), np.exp(rng.uniform(np.log(0.003), np.log(0.4)))
    change = sum(size * rng.uniform(-1, 1) * (time_s > rng.uniform(0, 4)) for _ in range(rng.integers(1, 9)))
    if rng.random() < 0.5:
        pole = np.exp(-1 / (rng.uniform(0.01, 0.3) * RATE_HZ))
        change = lfilter([1 - pole], [1, -pole], change)
    return _load(rng, time_s, np.exp(change), change * rng.uniform(-0.5, 0.5))


def wandering_load(rng):
    """By 0.3 to 10 %: a random walk, or noise that falls off gently or steeply from 0.2 to 3 Hz."""
    time_s, size = times(), np.exp(rng.uniform(np.log(0.003), np.log(0.1)))
    drive, poles = rng.standard_normal((2, 4 * len(time_s))), rng.choice([0, 1, 2, 4])
    corner_hz = np.exp(rng.uniform(np.log(0.2), np.log(3)))
    paths = (
        sosfilt(butter(poles, corner_hz, fs=RATE_HZ, output="sos"), drive) if poles else drive.cumsum(axis=1)
    )
    level, turn = (size * (each - each.mean()) / each.std() for each in paths[:, -len(time_s) :])
    return _load(rng, time_s, 1 + level, turn * rng.uniform(0, 1))


SOURCES = (six_pulse_drive, cycloconverter, broken_bars, flicker, ripple_control)
