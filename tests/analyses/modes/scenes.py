"""Synthetic scenes for `modes`, with their true modes. The tests use them too."""

from dataclasses import dataclass, field

import numpy as np
from scipy.signal import butter, lfilter

import harmonix
from harmonix.estimators import fbep


@dataclass(frozen=True)
class Mode:
    hertz: float
    damping_pct: float
    amplitude: float = 1.0
    start_s: float = 0.0

    @property
    def sigma(self):
        ratio = self.damping_pct / 100
        return -2 * np.pi * self.hertz * ratio / np.sqrt(1 - ratio**2)

    def wave(self, times, phase=0.0):
        since = np.maximum(times - self.start_s, 0)
        swing = np.exp(self.sigma * since) * np.cos(2 * np.pi * self.hertz * since + phase)
        return self.amplitude * swing * (times >= self.start_s)


def white(rng, times):
    return rng.standard_normal(len(times))


def coloured(exponent):
    """Noise of RMS 1 whose power falls as f ** -exponent, cut from a longer record to be aperiodic."""

    def make(rng, times):
        spectrum = np.fft.rfft(rng.standard_normal(4 * len(times)))
        noise = np.fft.irfft(spectrum / np.arange(1, len(spectrum) + 1) ** (exponent / 2))[: len(times)]
        return noise / noise.std()

    return make


def filtered(numerator, denominator):
    def make(rng, times):
        noise = lfilter(numerator, denominator, rng.standard_normal(len(times) + 3000))[3000:]
        return noise / noise.std()

    return make


def resonant(hertz, damping_pct, rate_hz):
    """A mode that random load changes keep ringing: no ringdown, and no sum of exponentials."""
    pole = np.exp((Mode(hertz, damping_pct).sigma + 2j * np.pi * hertz) / rate_hz)
    swing = filtered([1], [1, -2 * pole.real, abs(pole) ** 2])
    return lambda rng, times: swing(rng, times) + 0.05 * white(rng, times)


pink, red = coloured(1), coloured(2)
smooth = filtered(*butter(4, 0.1))


@dataclass(frozen=True)
class Scene:
    modes: tuple = ()
    seconds: float = 20.0
    rate_hz: float = 30.0
    noise_sd: float = 0.05
    noise: object = white
    spoil: object = None
    """Takes the times and the samples, and returns other samples."""
    options: dict = field(default_factory=dict)
    phase: float | None = None

    def samples(self, rng):
        times = np.arange(round(self.seconds * self.rate_hz)) / self.rate_hz
        values = self.noise_sd * self.noise(rng, times)
        for mode in self.modes:
            values = values + mode.wave(
                times, rng.uniform(-np.pi, np.pi) if self.phase is None else self.phase
            )
        return self.spoil(times, values) if self.spoil else values + 5

    def run(self, rng, **options):
        recording = harmonix.Recording.from_arrays(self.samples(rng), self.rate_hz)
        return harmonix.find_modes(recording, harmonix.ModesSettings(**self.options, **options))


def _dropouts(times, values):
    return np.where(((times > 3) & (times < 3.6)) | (np.arange(len(times)) % 47 == 20), np.nan, values)


def _mains(times, drift_hz_per_s=0.0):
    angle = 2 * np.pi * (50.03 * times + drift_hz_per_s * times**2 / 2)
    return 100 * np.cos(angle) + 2 * np.cos(3 * angle) + 4 * np.cos(5 * angle + 1) + np.cos(7 * angle)


def _modulated(times, values):
    return _mains(times, 0.005) * (1 + values / 100) + 0.1 * np.random.default_rng(1).standard_normal(
        len(times)
    )


THREE = (Mode(0.7, 0.0), Mode(1.2, 2.65, 0.8), Mode(0.3, -2.65, 0.3))
TWO = (Mode(0.4, 5.0), Mode(1.3, 8.0, 0.7))


def late(start_s):
    return tuple(Mode(each.hertz, each.damping_pct, each.amplitude, start_s) for each in TWO)


SCENES = {
    "undamped, decaying and growing": Scene(THREE),
    "the same, unpolished": Scene(THREE, options={"no_polish": True}),
    "the same, no noise": Scene(THREE, noise_sd=0),
    "two modes, 10 samples/s for 8 s": Scene(TWO, 8, 10, 0.02),
    "two modes, 240 samples/s": Scene(TWO, 30, 240),
    "pink noise": Scene(TWO, noise=pink),
    "red noise": Scene(TWO, noise=red, noise_sd=0.1),
    "low-passed noise": Scene(TWO, noise=smooth, noise_sd=0.02),
    "ramp and settling": Scene(TWO, spoil=lambda t, x: x + 0.3 * t + 3 * np.exp(-t / 4)),
    "rounded to 0.1": Scene(TWO, noise_sd=0.005, spoil=lambda t, x: np.round(x, 1)),
    "dropouts": Scene(TWO, noise_sd=0.02, spoil=_dropouts),
    "0.05 Hz apart": Scene((Mode(0.6, 3.0), Mode(0.65, 4.0, 0.8)), noise_sd=0.02),
    "0.05 Hz apart, pink noise": Scene((Mode(0.6, 3.0), Mode(0.65, 4.0, 0.8)), noise_sd=0.02, noise=pink),
    "35 % damping": Scene((Mode(1.0, 35.0),), noise_sd=0.01),
    "steady, as weak as the noise": Scene((Mode(0.9, 0.0, 0.05),)),
    "six modes": Scene(tuple(Mode(0.25 + 0.35 * k, 3 + k, 1 - 0.1 * k) for k in range(6)), noise_sd=0.01),
    "step, then ringdown": Scene(late(17), 60, noise_sd=0.02, spoil=lambda t, x: x + 2 * (t >= 17)),
    "gentle onset, 120 samples/s": Scene(late(17), 60, 120, phase=-np.pi / 2),
    "onset in pink noise, --start auto": Scene(late(70), 200, noise=pink, options={"start": "auto"}),
    "fault, then ringdown": Scene(late(9.2), 40, 60, 0.01, spoil=lambda t, x: x - 8 * ((t > 9) & (t < 9.2))),
    "ringdown in 20 minutes": Scene(late(700), 1200, noise=pink, noise_sd=0.02),
    "growing from the noise": Scene((Mode(1.1, -2.0, 0.01),), 40),
    "23 Hz on a drifting mains wave": Scene(
        (Mode(23.0, -0.3, 2.0),), 4, 6400, 0.1, spoil=lambda t, x: x + _mains(t, 0.01)
    ),
    "--envelope": Scene(
        (Mode(1.2, 4.0, 5.0), Mode(27.0, 0.3, 2.0)), 6, 3200, 0, spoil=_modulated, options={"envelope": True}
    ),
    "slow and fast, 120 samples/s": Scene((Mode(0.15, 6.0), Mode(24.0, 1.0, 0.5)), 60, 120),
    "three cycles in red noise": Scene((Mode(0.25, 4.0),), 12, noise=red, noise_sd=0.05),
    "on a wandering angle": Scene(TWO, noise=lambda rng, t: np.cumsum(red(rng, t)) + 0.2 * white(rng, t)),
    "only white noise": Scene(),
    "only white noise, 40 samples": Scene(seconds=4, rate_hz=10),
    "only pink noise": Scene(noise=pink),
    "only red noise": Scene(noise=red),
    "only red noise, 240 samples/s": Scene(seconds=60, rate_hz=240, noise=red),
    "only red and white noise": Scene(seconds=120, noise=lambda rng, t: red(rng, t) + 0.3 * white(rng, t)),
    "only a wandering angle": Scene(noise=lambda rng, t: np.cumsum(red(rng, t))),
    "only low-passed noise": Scene(noise=smooth),
    "only rounded drift": Scene(noise=red, spoil=lambda t, x: np.round(x + 0.03 * t, 1)),
    "only a step": Scene(spoil=lambda t, x: x + 3 * (t > 7)),
    "only a mode stirred by noise": Scene(seconds=60, noise=resonant(0.5, 8.0, 30)),
    "only a lightly damped mode stirred by noise": Scene(seconds=60, noise=resonant(0.5, 4.0, 30)),
    "only a mains wave": Scene((), 4, 6400, 0.1, spoil=lambda t, x: x + _mains(t, 0.01)),
}

# The paper's signals (52) and (53), as sigma + j omega for each sample. Every residue is 1.
PAPER_TWO = np.array([0.1 + 2j * np.pi * 0.32, -0.1 + 2j * np.pi * 0.42])
PAPER_FOUR = np.array([-0.25 + 2j * np.pi * 0.22, PAPER_TWO[0], 0.25 + 2j * np.pi * 0.35, PAPER_TWO[1]])


def paper_waves(poles):
    return np.exp(np.outer(np.arange(25), poles))


def paper_trials(poles, snr_db, trials, seed=0, **options):
    """Unpolished FBEP as in the paper's section 4.3."""
    noise = np.random.default_rng(seed).standard_normal((trials, 25, 2)) @ [1, 1j]
    signals = paper_waves(poles).sum(axis=1) + noise * np.sqrt(10 ** (-snr_db / 10) / 2)
    options = {"model_order": len(poles), "prediction_order": 10, "polish": False, **options}
    return [fbep(signal, 1.0, **options) for signal in signals]


def paper_bound(poles, snr_db):
    """The Cramér-Rao bound on the variance of each frequency, then of each sigma."""
    waves = paper_waves(poles)
    slopes = np.hstack([waves * np.arange(25)[:, None], waves])
    bound = np.linalg.inv(slopes.conj().T @ slopes).diagonal().real[: len(poles)] * 10 ** (-snr_db / 10) / 2
    return np.concatenate([bound / (2 * np.pi) ** 2, bound])


def paper_errors(poles, results):
    """(trials, parameters) in the order of `paper_bound`, from the trials that found every mode."""
    truth = np.concatenate([poles.imag / (2 * np.pi), poles.real])
    whole = [each for each in results if each.model_order == len(poles)]
    return np.array([np.concatenate([each.frequency_hz, each.sigma_per_s]) for each in whole]) - truth


@dataclass
class Score:
    trials: int = 0
    exact: int = 0
    """Trials with every true mode and no other row but the mains wave's."""
    false: int = 0
    """Rows that are no true mode, and that no flag keeps from raising an alarm."""
    poor: int = 0
    errors: list = field(default_factory=list)
    """Of frequency and of sigma, in standard deviations, for each true mode found."""


def score(scene, trials, seed=0):
    rng, total = np.random.default_rng(seed), Score(trials)
    for _ in range(trials):
        result = scene.run(rng, min_damping=99)
        rows = result.modes[result.modes.band != "mains"]
        left = rows
        for mode in scene.modes:
            near = left[(left.frequency_hz - mode.hertz).abs() < 0.02 * mode.hertz + 0.3 * abs(mode.sigma)]
            if len(near):
                row = near.loc[(near.frequency_hz - mode.hertz).abs().idxmin()]
                left = left.drop(row.name)
                errors = (row.frequency_hz - mode.hertz, row.sigma_per_s - mode.sigma)
                total.errors.append((errors[0] / row.frequency_sd_hz, errors[1] / row.sigma_sd_per_s))
        total.exact += len(rows) == len(scene.modes) and not len(left)
        total.false += int(left.below_limit.sum())
        total.poor += result.fits.quality.str.contains("poor_fit").any()
    return total
