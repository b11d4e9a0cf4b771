"""Synthetic signals with known truth, and the Cramér-Rao bound, for the benchmarks and the tests."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

GRID_RATE_HZ = 10240.0
GRID_SAMPLES = 2048
GRID_HARMONICS = {
    **{1: 100.0, 2: 0.2, 3: 1.5, 5: 4.0, 7: 2.5, 9: 0.4, 11: 1.2},
    **{13: 0.8, 15: 0.15, 17: 0.5, 19: 0.4, 21: 0.1, 23: 0.3, 25: 0.2},
}
GRID_INTERHARMONICS = {43.1: 0.4, 183.0: 0.5, 287.3: 0.3}

# Sun, Cao and Tian, "Harmonic Frequency Estimation Algorithm based on ESPRIT and MSWF in Power System":
# (Hz, peak, degrees), 30 samples at 1 kHz.
EXPERIMENT_1 = [(50, 37.66, 45), (100, 0.933, 5), (150, 1.813, 10), (200, 0.885, 15), (250, 1.943, 20)]
EXPERIMENT_1 += [(300, 0.97, 22.5)]
EXPERIMENT_3 = [(37, 0.3, 70), (50, 0.7, 80), (87, 1.0, 30), (88.66, 0.5, 90), (150, 0.4, 40)]


@dataclass(frozen=True)
class Scene:
    """Steady cosines. `order` is zero for an interharmonic."""

    frequency_hz: np.ndarray
    amplitude: np.ndarray
    phase_rad: np.ndarray
    order: np.ndarray
    noise_sd: float
    rate_hz: float = GRID_RATE_HZ
    samples: int = GRID_SAMPLES

    def angles(self):
        return (
            2 * np.pi * np.outer(np.arange(self.samples) / self.rate_hz, self.frequency_hz) + self.phase_rad
        )

    def clean(self):
        return np.cos(self.angles()) @ self.amplitude

    def noisy(self, rng, coloured=False):
        """With white noise; `coloured` adds AR(1) noise with its pole at 0.9, driven at half that sd."""
        signal = self.clean() + self.noise_sd * rng.standard_normal(self.samples)
        if coloured:
            drive = 0.5 * self.noise_sd * rng.standard_normal(self.samples + 200)
            signal += lfilter([1], [1, -0.9], drive)[200:]
        return signal

    def bound_hz(self, locked=False):
        """The Cramér-Rao bound on each frequency's sd; `locked` ties the harmonics to the fundamental."""
        angles, time_s = self.angles(), np.arange(self.samples)[:, None] / self.rate_hz
        ties = np.eye(len(self.order))
        if locked:
            ties = np.column_stack([self.order, ties[:, self.order == 0]])
        by_frequency = (2 * np.pi * time_s * self.amplitude * np.sin(angles)) @ ties
        spread = (
            ties @ np.linalg.pinv(np.hstack([by_frequency, np.cos(angles), np.sin(angles)]))[: ties.shape[1]]
        )
        return self.noise_sd * np.linalg.norm(spread, axis=1)


def grid_scene(rng, snr_db=60.0, interharmonics=None, vary_hz=0.0, samples=GRID_SAMPLES):
    """A fundamental between 49.8 and 50.2 Hz, 13 harmonics and three interharmonics, at random phases."""
    interharmonics = GRID_INTERHARMONICS if interharmonics is None else interharmonics
    order = np.array([*GRID_HARMONICS, *[0] * len(interharmonics)])
    frequency_hz = order * rng.uniform(49.8, 50.2)
    frequency_hz[order == 0] = np.array([*interharmonics]) + rng.uniform(
        -vary_hz, vary_hz, len(interharmonics)
    )
    amplitude = np.array([*GRID_HARMONICS.values(), *interharmonics.values()])
    noise_sd = 100 / np.sqrt(2) * 10 ** (-snr_db / 20)
    phase_rad = rng.uniform(-np.pi, np.pi, len(order))
    return Scene(frequency_hz, amplitude, phase_rad, order, noise_sd, samples=samples)


def paper_scene(lines, snr_db=np.inf):
    frequency_hz, amplitude, phase_deg = np.array(lines, float).T
    order = np.where(frequency_hz % 50 == 0, frequency_hz // 50, 0).astype(int)
    noise_sd = np.sqrt(np.sum(amplitude**2) / 2) * 10 ** (-snr_db / 20)
    return Scene(frequency_hz, amplitude, np.radians(phase_deg), order, noise_sd, 1000.0, 30)


def drifting_grid(rng, ramp_hz_per_s, samples=GRID_SAMPLES, snr_db=60.0, harmonics=GRID_HARMONICS):
    """The grid scene's harmonics on a fundamental that passes 50 Hz in the middle of the record."""
    time_s = (np.arange(samples) - (samples - 1) / 2) / GRID_RATE_HZ
    angle = 2 * np.pi * (50 * time_s + ramp_hz_per_s * time_s**2 / 2)
    signal = sum(
        peak * np.cos(order * angle + rng.uniform(0, 2 * np.pi)) for order, peak in harmonics.items()
    )
    return signal + 100 / np.sqrt(2) * 10 ** (-snr_db / 20) * rng.standard_normal(samples)


def dense_esprit_hz(signal, rate_hz, order):
    """The baseline: a full SVD of the Hankel matrix with N/3 rows, given the true order, then ESPRIT."""
    hankel = np.lib.stride_tricks.sliding_window_view(signal, len(signal) - len(signal) // 3 + 1)
    basis = np.linalg.svd(hankel, full_matrices=False)[0][:, :order]
    poles = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0])
    return np.sort(np.angle(poles[poles.imag > 0])) * rate_hz / (2 * np.pi)
