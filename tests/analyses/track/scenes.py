"""Synthetic signals for the trackers and for `track`, shared by the benchmarks and the tests."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.estimators import Fapi, Surv
from harmonix.estimators.subspace_tracker import follow

RATE_HZ = 10240.0
# Every order up to the 25th, as peak values against a fundamental of 100.
HARMONICS = {order: (12 if order % 2 else 2) / order for order in range(2, 26)}

FAPI_SIZE, FAPI_WINDOW, FAPI_JUMPS = 80, 120, (900, 1800, 2700)


def complex_noise(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def _tone_cycles():
    cycles = np.tile([0.05, 0.17, 0.29, 0.41], (3600, 1))
    for tone, jump in enumerate(FAPI_JUMPS):
        cycles[jump:, tone] += 0.06
    return cycles


def jumping_tones(rng):
    """Snapshots of the FAPI paper's set-up: four complex tones at 5.7 dB, which jump at `FAPI_JUMPS`."""
    signal = np.exp(2j * np.pi * (np.cumsum(_tone_cycles(), axis=0) + rng.random(4))).sum(axis=1)
    signal += np.sqrt(4 / 10**0.57) * complex_noise(rng, len(signal))
    return sliding_window_view(signal, FAPI_SIZE)


def switching_sources(rng, steps, snr_db, size=16, window=20, ranks=(2, 4)):
    """The SURV paper's set-up: snapshots whose rank switches every 150 steps, and its threshold."""
    sd = 10 ** (-snr_db / 20)
    snapshots = sd * complex_noise(rng, (steps, size))
    for turn, first in enumerate(range(0, steps, 150)):
        part = snapshots[first : first + 150]
        mixing = np.linalg.qr(complex_noise(rng, (size, ranks[turn % 2])))[0]
        part += complex_noise(rng, (len(part), mixing.shape[1])) @ mixing.T
    return snapshots, 1.24 * sd * (np.sqrt(size) + np.sqrt(window))


def largest_angle_deg(basis, other):
    """The largest principal angle from the span of `other` to that of `basis`."""
    return np.degrees(np.arcsin(min(np.linalg.norm(other - basis @ (basis.conj().T @ other), 2), 1)))


def orthonormality_db(basis):
    return 20 * np.log10(np.linalg.norm(basis.conj().T @ basis - np.eye(basis.shape[1])) + 1e-300)


def times(duration_s, rate_hz=RATE_HZ):
    return np.arange(round(duration_s * rate_hz)) / rate_hz


def mains(rng, time_s, frequency_hz=49.97, harmonics=HARMONICS):
    """A fundamental of 100 (peak), whose frequency may be an array, and its harmonics below Nyquist."""
    step_s = time_s[1] - time_s[0]
    angle = 2 * np.pi * step_s * np.cumsum(frequency_hz + 0 * time_s)
    return sum(
        peak * np.cos(order * angle + rng.uniform(0, 2 * np.pi))
        for order, peak in {1: 100.0, **harmonics}.items()
        if order * np.max(frequency_hz) * step_s < 0.48
    )


def glide(time_s, first_hz, hz_per_s=2.0, on_s=2.0, off_s=6.0, peak=1.0):
    """A line that starts at `on_s` and `first_hz`, glides, and stops at `off_s`."""
    since_s = time_s - on_s
    wave = peak * np.cos(2 * np.pi * (first_hz + hz_per_s * since_s / 2) * since_s)
    return wave * ((time_s >= on_s) & (time_s < off_s))


def noise(rng, time_s, snr_db=60.0):
    return 100 / np.sqrt(2) * 10 ** (-snr_db / 20) * rng.standard_normal(len(time_s))


@dataclass(frozen=True)
class FapiRun:
    settled_deg: float
    """The median angle to the exact decomposition, over the 300 steps before each jump."""
    recovery_steps: float
    """From a jump until the angle to the new tones' subspace stays under 15°; the jumps' mean."""
    orthonormality_db: float
    """The worst of all steps."""


def fapi_on_paper_scene(snapshots, truncated, every=1):
    beta = 1 - 1 / FAPI_WINDOW
    options = {"window": FAPI_WINDOW} if truncated else {"forgetting": beta}
    bases = follow(Fapi(FAPI_SIZE, 4, **options), snapshots, np.arange(len(snapshots))).bases

    def exact(step):
        ages = np.arange(FAPI_WINDOW if truncated else step + 1)
        held = snapshots[step - ages] * (1.0 if truncated else beta ** (ages[:, None] / 2))
        return np.linalg.eigh(held.T @ held.conj())[1][:, -4:]

    settled, recoveries = [], []
    for jump in FAPI_JUMPS:
        first = jump - FAPI_SIZE + 1
        settled += [largest_angle_deg(bases[k].T, exact(k)) for k in range(first - 300, first, 3 * every)]
        tones = np.linalg.qr(np.exp(2j * np.pi * np.outer(np.arange(FAPI_SIZE), _tone_cycles()[jump])))[0]
        far = [k for k in range(0, 800, every) if largest_angle_deg(bases[first + k].T, tones) > 15]
        recoveries.append(far[-1])
    worst_db = max(orthonormality_db(basis.T) for basis in bases)
    return FapiRun(float(np.median(settled)), float(np.mean(recoveries)), worst_db)


@dataclass(frozen=True)
class SurvRun:
    wrong_ranks: int
    """Steps at which the rank is not the SVD's."""
    ranks: set
    factorisation_error: float
    """The worst of every hundredth step, against the largest norm of X Xᴴ."""


def surv_on_paper_scene(rng, steps, snr_db, window=20, ranks=(2, 4)):
    snapshots, threshold = switching_sources(rng, steps + window, snr_db, window=window, ranks=ranks)
    tracker = Surv(16, threshold, window=window)
    tracker.update(snapshots[:window])
    held = sliding_window_view(snapshots, window, axis=0)[1:]
    wrong, seen, error, norm = 0, set(), 0.0, 0.0
    for first in range(0, steps, 100):
        found = follow(tracker, snapshots[window + first :][:100], np.arange(100)).ranks
        values = np.linalg.svd(held[first : first + 100], compute_uv=False)
        wrong += np.count_nonzero(found != np.count_nonzero(values > threshold, axis=1))
        seen.update(found.tolist())
        unitary, lower, signature = tracker.factors
        last, factor = held[first + 99], unitary @ lower
        misfit = factor * signature @ factor.conj().T - threshold**2 * np.eye(16) + last @ last.conj().T
        error, norm = np.maximum(error, np.linalg.norm(misfit, 2)), max(norm, values.max() ** 2)
    return SurvRun(int(wrong), seen, float(error / norm))
