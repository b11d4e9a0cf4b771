import numpy as np

from harmonix.dsp.orders import harmonic_order


def test_the_tolerance_decides_what_is_a_harmonic():
    frequency_hz = np.array([0.1, 50, 183, 250.5, np.nan])
    assert harmonic_order(frequency_hz, 50, tolerance=0.3).tolist() == [0, 1, 0, 0, 0]
    assert harmonic_order(frequency_hz, 50, tolerance=0.6).tolist() == [0, 1, 0, 5, 0]
    assert harmonic_order(np.array([50.5, 250.5]), 50, tolerance_per_order=0.11).tolist() == [0, 5]


def test_any_order_is_found_within_its_tolerance_and_not_beyond():
    rng = np.random.default_rng(1)
    order, fundamental, tolerance = (
        rng.integers(1, 200, 500),
        rng.uniform(16, 400, 500),
        rng.uniform(1, 3, 500),
    )
    error = rng.uniform(-2, 2, 500)
    found = harmonic_order(order * fundamental + error * tolerance, fundamental, tolerance=tolerance)
    assert found.tolist() == np.where(np.abs(error) < 1, order, 0).tolist()
