import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonix.dsp.steady import steady_spans


def wave(cycles, cycle_samples, detuning=0.0, level=1.0, noise=1e-3, seed=0):
    turns = np.arange(round(cycles * cycle_samples)) / cycle_samples
    phase = 2 * np.pi * (1 + detuning) * turns + seed
    clean = np.sqrt(2) * (np.cos(phase) + 0.03 * np.cos(5 * phase))
    scale = level(turns) if callable(level) else level
    return scale * clean + noise * np.random.default_rng(seed).standard_normal(len(turns))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    cycle_samples=st.floats(16, 256),
    detuning=st.floats(-0.01, 0.01),
    depth=st.sampled_from([0.3, 0.9, 1.1, 8.0]),
    start=st.floats(3.6, 6),
    seed=st.integers(0, 99),
)
def test_a_fault_cuts_a_record_into_three_spans(cycle_samples, detuning, depth, start, seed):
    def level(turns):
        return np.where((turns > start) & (turns < start + 4), depth, 1.0)

    spans = steady_spans(wave(start + 9, cycle_samples, detuning, level, seed=seed), cycle_samples)
    assert [each.rms for each in spans] == pytest.approx([1, depth, 1], rel=0.02)
    edges = np.array([each[:2] for each in spans]).ravel() / cycle_samples
    assert edges == pytest.approx([0, start, start, start + 4, start + 4, start + 9], abs=0.4)


@pytest.mark.parametrize("detuning", [0, -0.05, 0.12])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_steady_wave_is_one_span(detuning, noise):
    signal = wave(50, 64, detuning, noise=noise)
    assert [each[:2] for each in steady_spans(signal, 64)] == [(0, len(signal))]


@pytest.mark.parametrize(
    "signal",
    [
        wave(20, 64, level=0.0),
        np.full(1000, 5.0),
        np.full(1000, np.nan),
        wave(2.9, 64),
        wave(30, 64, level=lambda turns: np.exp(-turns / 50)),
    ],
    ids=["noise", "constant", "missing", "too short", "decay"],
)
def test_these_are_nowhere_steady(signal):
    assert steady_spans(signal, 64) == []


def test_no_span_holds_a_missing_sample():
    signal = wave(10, 64)
    signal[300] = np.nan
    before, after = steady_spans(signal, 64)
    assert 290 <= before.stop <= 300 < after.first <= 310
