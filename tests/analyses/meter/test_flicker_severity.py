import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonix.standards import flicker
from harmonix.tables import SCHEMAS


def severity(pinst):
    return flicker.short_term_severity(flicker.pinst_quantiles(pinst))


def joined(parts):
    quantiles = np.array([flicker.pinst_quantiles(each) for each in parts])
    lengths = np.array([len(each) for each in parts], float)
    return flicker.joined_severity(flicker.short_term_severity(quantiles), quantiles, lengths)


def test_every_quantile_has_its_column():
    assert set(flicker.QUANTILE_COLUMNS) <= SCHEMAS["flicker"].keys()


def test_pst_of_evenly_spread_pinst():
    """Here the level that is exceeded for x % of the time is 100 - x."""
    terms = 0.0314 * 99.9 + 0.0525 * (100 - 3.2 / 3) + 0.0657 * (100 - 9.2 / 3) + 0.28 * (100 - 54 / 5)
    assert severity(np.linspace(0, 100, 777)) == pytest.approx(np.sqrt(terms + 0.08 * (100 - 160 / 3)))


def test_plt_is_a_mean_of_cubes_by_length():
    pst, lengths_s = np.array([1.0, 2.0, np.nan]), np.array([600.0, 200.0, 600.0])
    assert flicker.long_term_severity(pst, lengths_s) == pytest.approx((3 / 4 + 8 / 4) ** (1 / 3))
    assert np.isnan(flicker.long_term_severity(pst[2:], lengths_s[2:]))


@given(st.integers(0, 2**32 - 1))
def test_parts_join_to_the_pst_of_the_whole(seed):
    random = np.random.default_rng(seed)
    # Each is half a minute to a minute of Pinst.
    parts = [
        random.lognormal(random.normal(0, 2), random.uniform(0.01, 2), random.integers(6000, 12000))
        for _ in range(random.integers(1, 11))
    ]
    assert joined(parts) == pytest.approx(severity(np.concatenate(parts)), rel=0.025)


def test_a_minute_of_steady_flicker_in_ten_sets_the_levels_to_a_tenth_of_the_time():
    weight = 0.0314 + 0.0525 + 0.0657 + 0.28 * 2 / 5
    assert joined([np.full(900, 4.0), np.zeros(9100)]) == pytest.approx(np.sqrt(4 * weight), rel=1e-6)


def test_parts_with_no_quantiles_are_joined_by_the_cube_law():
    unknown = np.full((2, len(flicker.EXCEEDED_PCT)), np.nan)
    assert flicker.joined_severity(np.array([1.0, 2.0]), unknown, np.ones(2)) == pytest.approx(4.5 ** (1 / 3))
    assert np.isnan(flicker.joined_severity(np.full(2, np.nan), unknown, np.ones(2)))
