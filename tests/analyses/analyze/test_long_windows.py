"""Windows of many cycles or many seconds: a drifting grid, and fundamentals far from 50 Hz."""

import numpy as np
import pytest

from harmonix.dsp.orders import standard_window_s
from tests.analyses.analyze.test_leftovers import fit, is_listed, tones

RATE_HZ = 1600
ORDERS = {1: 100, 3: 1, 5: 4, 7: 2, 11: 1}


def harmonics(rng, angle, noise=0.03):
    wave = sum(np.sqrt(2) * rms * np.cos(order * angle + 0.1 * order) for order, rms in ORDERS.items())
    return wave + rng.normal(0, noise, len(angle))


def wandering_angle(rng, seconds):
    """The frequency is a random walk of 10 mHz in a second, as on a small grid."""
    return 2 * np.pi * np.cumsum(50 + np.cumsum(rng.normal(0, 0.01 / 40, seconds * RATE_HZ))) / RATE_HZ


def test_a_long_window_follows_the_grid_and_leaves_an_interharmonic_sharp(rng):
    angle = wandering_angle(rng, 8)
    lines = fit(harmonics(rng, angle) + tones(rng, RATE_HZ, [(183, 0.3)], 8), RATE_HZ)
    locked = lines.order > 0
    assert lines.steady
    assert dict(zip(lines.order[locked], lines.rms[locked], strict=True)) == pytest.approx(ORDERS, abs=0.005)
    assert is_listed(lines, 183, 0.3, within_hz=0.002)
    assert np.sort(lines.rms[~locked])[:-1].max(initial=0) < 0.05
    mean_hz = (angle[-1] - angle[0]) / (len(angle) - 1) * RATE_HZ / (2 * np.pi)
    assert lines.frequency_hz[locked][0] == pytest.approx(mean_hz, abs=3 * lines.frequency_sd_hz[locked][0])
    turn_rad = np.angle(np.exp(1j * (lines.phase_rad[locked][0] - angle[0] - 0.1)))
    assert abs(turn_rad) < 3 * lines.phase_sd_rad[locked][0] < 0.02


def test_a_line_close_to_a_steady_fundamental_is_not_taken_for_drift(rng):
    angle = 2 * np.pi * 50 * np.arange(8 * RATE_HZ) / RATE_HZ
    lines = fit(harmonics(rng, angle) + tones(rng, RATE_HZ, [(50.3, 1)], 8), RATE_HZ)
    assert is_listed(lines, 50.3, 1, within_hz=0.01)
    assert (lines.order < 0).sum() == 1


def test_a_step_still_flags_a_long_window(rng):
    signal = harmonics(rng, wandering_angle(rng, 3))
    signal[2000:] *= 0.95
    assert not fit(signal, RATE_HZ).steady


def test_square_modulation_is_steady_side_bands(rng):
    time_s = np.arange(RATE_HZ) / RATE_HZ
    depth = sum(0.04 / np.pi / k * np.sin(2 * np.pi * 8.8 * k * time_s) for k in range(1, 60, 2))
    signal = 100 * np.sqrt(2) * (1 + depth) * np.cos(2 * np.pi * 50 * time_s)
    lines = fit(signal + rng.normal(0, 0.02, RATE_HZ), RATE_HZ)
    assert lines.steady
    assert all(is_listed(lines, 50 + 8.8 * k, 2 / np.pi / abs(k)) for k in (-3, -1, 1, 3))


@pytest.mark.parametrize(("nominal_hz", "rate_hz"), [(5, 500), (16.7, 2000), (400, 12800), (1000, 25000)])
def test_any_fundamental_is_fitted_in_its_default_window(rng, nominal_hz, rate_hz):
    seconds = standard_window_s(nominal_hz)
    angle = 2 * np.pi * 1.003 * nominal_hz * np.arange(round(seconds * rate_hz)) / rate_hz
    signal = harmonics(rng, angle) + tones(rng, rate_hz, [(4.31 * nominal_hz, 0.35)], seconds)
    lines = fit(signal, rate_hz, (nominal_hz, nominal_hz))
    assert lines.steady
    assert lines.order.tolist() == [1, 3, -1, 5, 7, 11]
    assert lines.rms == pytest.approx([100, 1, 0.35, 4, 2, 1], abs=0.005)
