"""The signals are those of IEC 61000-4-7 annex C; the values were computed apart from harmonix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonix.standards import harmonics
from tests.analyses.meter.signals import TURN, level, meter, record, times

T = times(0.2, 10240)


def tone(frequency_hz, rms):
    return np.sqrt(2) * rms * np.sin(TURN * frequency_hz * T)


def power(signal, cycles=10):
    return np.abs(harmonics.bin_phasors(signal, cycles)) ** 2


HARMONIC_VECTORS = [
    (tone(250, np.where(T < 0.085, 3.536, 0.7071)), 5, (2.3669, 1.9097, 2.2761, 2.3323)),
    (tone(250, np.where(T < 0.085, 13.225, 9.775)), 5, (11.3702, 11.2416, 11.3426, 11.3596)),
    (tone(150, T < 0.1), 3, (0.7071, 0.5000, 0.6729, 0.6926)),
    (tone(250, 10 * (1 + 0.2 * np.sin(TURN * 5 * T))), 5, (10.0995, 10.0, 10.0995, 10.0995)),
]
INTERHARMONIC_VECTORS = [
    (tone(178, 23) + tone(150, 11.5) + tone(250, 11.5), 3, (22.5057, 22.3620)),
    (tone(287, 9.8) + tone(250, 13.2) + tone(300, 10), 5, (9.5341, 9.3431)),
]


@pytest.mark.parametrize(("signal", "order", "expected"), HARMONIC_VECTORS)
def test_fluctuating_harmonics(signal, order, expected):
    bins = power(signal)
    grouped = [
        group(bins, 10)[order - 1] for group in (harmonics.harmonic_subgroups, harmonics.harmonic_groups)
    ]
    assert np.sqrt([np.mean(signal**2), bins[10 * order], *grouped]) == pytest.approx(expected, rel=1e-3)
    result = meter(record(signal, 10240))
    metered = [
        result.intervals.rms[0],
        *level(result, order, "subgroup_rms"),
        *level(result, order, "group_rms"),
    ]
    assert metered == pytest.approx([expected[0], *expected[2:]], rel=1e-3)


@pytest.mark.parametrize(("signal", "order", "expected"), INTERHARMONIC_VECTORS)
def test_interharmonics(signal, order, expected):
    centred = harmonics.interharmonic_subgroups(power(signal), 10)[order]
    group = power(signal)[10 * order + 1 : 10 * order + 10].sum()
    assert np.sqrt([group, centred]) == pytest.approx(expected, rel=1e-3)
    assert level(meter(record(signal, 10240)), order, "interharmonic_rms") == pytest.approx(
        expected[1], rel=1e-3
    )


@pytest.mark.parametrize(
    ("offset", "subgroup", "group", "between"),
    [(1, 1, 1, 0), (2, 0, 1, 1), (5, 0, 1, 1), (6, 0, 0.5, 1), (10, 0, 0, 1), (11, 0, 0, 0)],
)
def test_where_each_bin_goes_at_60_hz(offset, subgroup, group, between):
    bins = power(tone(300 + 5 * offset, 1), 12)
    found = [
        harmonics.harmonic_subgroups(bins, 12)[4],
        harmonics.harmonic_groups(bins, 12)[4],
        harmonics.interharmonic_subgroups(bins, 12)[5],
    ]
    assert found == pytest.approx([subgroup, group, between], abs=1e-12)


@given(st.integers(0, 2**32 - 1), st.sampled_from([1, 2, 3, 4, 9, 10, 12]))
def test_groups_neither_lose_nor_double_any_bin(seed, cycles):
    bins = np.zeros(51 * cycles + 1)
    bins[cycles : 50 * cycles] = np.random.default_rng(seed).random(49 * cycles)
    assert harmonics.harmonic_groups(bins, cycles).sum() == pytest.approx(bins.sum())
    if cycles >= 4:
        parts = harmonics.harmonic_subgroups(bins, cycles), harmonics.interharmonic_subgroups(bins, cycles)
        assert sum(map(np.sum, parts)) == pytest.approx(bins.sum())
