"""Random synthetic grids: modes that load noise stirs, and that a disturbance or a forced line may join."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, cheby1, lfilter

import harmonix
from tests.analyses.modes.scenes import Mode, coloured


def stirred(rng, mode, count, rate_hz):
    """The speed or the angle of an oscillator under a white force, of RMS `mode.amplitude`."""
    pole = np.exp((mode.sigma + 2j * np.pi * mode.hertz) / rate_hz)
    settling = round(8 * rate_hz / -mode.sigma)
    turn = rng.choice([1, 1j])
    impulse = (turn * pole ** np.arange(settling)).real
    response = (turn * lfilter([1], [1, -pole], rng.standard_normal(count + settling))).real
    return mode.amplitude * response[settling:] / np.linalg.norm(impulse)


@dataclass(frozen=True)
class Grid:
    modes: tuple
    """With the RMS of each as its amplitude. Their powers add up to 1."""
    rate_hz: float
    sensor_sd: float
    drift_sd: float

    @classmethod
    def drawn(cls, rng, damping_pct=(5, 14)):
        hertz = rng.uniform(0.25, 0.6) * np.cumprod([1, *rng.uniform(1.5, 2.0, rng.integers(0, 3))])
        sizes = np.array([1.0, *rng.uniform(0.3, 0.8, len(hertz) - 1)])
        sizes /= np.linalg.norm(sizes)
        modes = tuple(Mode(f, rng.uniform(*damping_pct), a) for f, a in zip(hertz, sizes, strict=True))
        return cls(modes, rng.choice([10, 25, 30, 50]), 10 ** rng.uniform(-1.7, -0.5), rng.choice([0, 1, 3]))

    def times(self, seconds):
        return np.arange(round(seconds * self.rate_hz)) / self.rate_hz

    def ambient(self, rng, seconds):
        count, keep = len(self.times(seconds)), np.exp(-1 / (60 * self.rate_hz))
        drift = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(count))
        swings = sum(stirred(rng, mode, count, self.rate_hz) for mode in self.modes)
        return 100 + swings + self.drift_sd * drift + self.sensor_sd * rng.standard_normal(count)

    def ringdown(self, rng):
        """After 5 to 40 quiet seconds, a kick of 15 to 150 times the ambient RMS."""
        quiet_s, kick = rng.uniform(5, 40), 15 * 10 ** rng.uniform(0, 1)
        seconds = quiet_s + rng.uniform(20, 45)
        times, phase = self.times(seconds), rng.choice([0, -np.pi / 2])
        rung = [Mode(each.hertz, each.damping_pct, kick * each.amplitude, quiet_s) for each in self.modes]
        return self.ambient(rng, seconds) + sum(each.wave(times, phase) for each in rung), quiet_s

    def sustained(self, rng):
        """Of amplitude 5, for 30 to 150 cycles. Returns the samples, its frequency, start and end."""
        hertz = self.modes[0].hertz * rng.choice([1, rng.uniform(0.6, 3)])
        before, after = rng.choice([0, 1], 2) * rng.uniform(20, 60, 2)
        lasts = min(rng.uniform(30, 150) / hertz, 175)
        times = self.times(before + lasts + after)
        jitter = rng.uniform(0, 0.03) * np.sqrt(hertz / self.rate_hz)
        cycles = hertz * times + jitter * rng.standard_normal(len(times)).cumsum() + rng.uniform()
        size = 5 + rng.uniform(0, 1.25) * np.sin(
            2 * np.pi * (hertz * times / rng.uniform(30, 80) + rng.uniform())
        )
        swing = size * np.cos(2 * np.pi * cycles) * ((times >= before) & (times <= before + lasts))
        return self.ambient(rng, before + lasts + after) + swing, hertz, before, before + lasts

    def modes_in(self, samples, **options):
        recording = harmonix.Recording.from_arrays(samples, self.rate_hz)
        return harmonix.find_modes(recording, harmonix.ModesSettings(**options))


def _filtered(design):
    return lambda rng, times: lfilter(*design(rng), rng.standard_normal(len(times) + 3000))[3000:]


def _with_sensor(noise):
    def make(rng, times):
        samples = noise(rng, times)
        return samples / samples.std() + 10 ** rng.uniform(-3, -1) * rng.standard_normal(len(times))

    return make


NOISES_WITH_NO_MODE = {
    "white": coloured(0),
    "pink": coloured(1),
    "red, with sensor noise": _with_sensor(coloured(2)),
    "low-passed": _with_sensor(_filtered(lambda rng: butter(rng.integers(2, 7), rng.uniform(0.03, 0.2)))),
    "sharply low-passed": _with_sensor(_filtered(lambda rng: cheby1(4, 0.1, rng.uniform(0.03, 0.2)))),
    "load steps": _with_sensor(
        lambda rng, t: np.cumsum(rng.standard_normal(len(t)) * (rng.random(len(t)) < 0.01))
    ),
}
