"""`analyze` against signals whose truth is known in closed form."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from tests.analyses.analyze import scenes
from tests.analyses.analyze.scoring import analyze_windows, score

RATE_HZ = scenes.GRID_RATE_HZ
TIME_S = np.arange(scenes.GRID_SAMPLES) / RATE_HZ


def tone(rng, frequency_hz, peak):
    return peak * np.cos(2 * np.pi * frequency_hz * TIME_S + rng.uniform(0, 2 * np.pi))


def interharmonics(lines):
    return lines[lines.kind == "interharmonic"].frequency_hz.to_numpy()


@pytest.mark.parametrize("lines", [scenes.EXPERIMENT_1, scenes.EXPERIMENT_3], ids=["1", "3"])
def test_the_papers_experiments_through_the_command_line(cli, tmp_path, lines):
    truth = scenes.paper_scene(lines)
    pd.DataFrame({"time": np.arange(30) / 1000, "v": truth.clean()}).to_csv(tmp_path / "x.csv", index=False)
    options = ["--nominal-frequency", 50, "--window", "all", "--format", "csv"]
    found = pd.read_csv(io.StringIO(cli("analyze", tmp_path / "x.csv", *options).stdout))
    assert found.frequency_hz.to_numpy() == pytest.approx(truth.frequency_hz, abs=0.01)
    assert found.rms.to_numpy() == pytest.approx(truth.amplitude / np.sqrt(2), rel=1e-3)
    assert found.phase_deg.to_numpy() == pytest.approx(np.degrees(truth.phase_rad), abs=0.1)
    assert found.order.fillna(0).tolist() == truth.order.tolist()


def test_thirty_noisy_samples_reach_the_bound(rng):
    truth = scenes.paper_scene(scenes.EXPERIMENT_1, snr_db=60)
    result = score([truth] * 60, [truth.noisy(rng) for _ in range(60)])
    assert result.found() == 1
    assert result.over_bound() < 1.15


def test_grid_scene_in_white_noise(rng):
    truths = [scenes.grid_scene(rng, vary_hz=2.0) for _ in range(250)]
    result = score(truths, [truth.noisy(rng) for truth in truths])
    between = result.is_interharmonic
    assert result.found(between) >= 0.99
    assert result.found(~between) >= 0.99
    assert result.over_bound(between) <= 1.15
    assert result.over_bound(~between) <= 1.15
    for quantity in ("frequency", "rms", "phase"):
        assert 0.92 <= result.coverage(quantity, between) <= 0.98
        assert 0.92 <= result.coverage(quantity, ~between) <= 0.98
    assert result.false_interharmonics <= 0.02
    assert result.flagged == 0


def test_grid_scene_in_coloured_noise(rng):
    truths = [scenes.grid_scene(rng, vary_hz=2.0) for _ in range(200)]
    result = score(truths, [truth.noisy(rng, coloured=True) for truth in truths])
    assert result.found(result.is_interharmonic) >= 0.95
    assert result.coverage("frequency", result.is_interharmonic) >= 0.88
    assert result.false_interharmonics + result.false_harmonics <= 0.2


@pytest.mark.parametrize("snr_db", [40, 60, 300])
@pytest.mark.parametrize("ramp_hz_per_s", [0.02, 0.1, -1.0])
def test_a_ramping_fundamental_is_one_line(rng, ramp_hz_per_s, snr_db):
    signals = [scenes.drifting_grid(rng, ramp_hz_per_s, snr_db=snr_db) for _ in range(4)]
    windows, lines = analyze_windows(signals, RATE_HZ)
    assert windows.fundamental_rms.to_numpy() == pytest.approx(100 / np.sqrt(2), rel=1e-3)
    assert windows.fundamental_hz.to_numpy() == pytest.approx(50, abs=0.005)
    assert set(windows.quality) == {""}
    assert not any(len(interharmonics(each)) for each in lines)


def test_a_long_window_with_drift_keeps_its_fundamental(rng):
    windows, lines = analyze_windows([scenes.drifting_grid(rng, 0.01, samples=51200)], RATE_HZ)
    assert lines[0].order.tolist() == list(scenes.GRID_HARMONICS)
    assert windows.fundamental_rms[0] == pytest.approx(100 / np.sqrt(2), rel=1e-4)


@settings(max_examples=25)
@example(1350, 346, 30, 0)
@example(233, 306, 30, 1)
@given(st.integers(40, 1800), st.integers(110, 2000), st.sampled_from([30, 60, 300]), st.integers(0, 99))
def test_a_dip_flags_its_own_window_and_no_other(first, length, snr_db, seed):
    signal = scenes.drifting_grid(np.random.default_rng(seed), 0, samples=3 * 2048, snr_db=snr_db)
    signal[2048 + first : min(2048 + first + length, 4096)] *= 0.7
    windows, _ = analyze_windows(np.split(signal, 3), RATE_HZ)
    assert windows.quality.tolist() == ["", "nonstationary", ""]


def test_a_small_step_makes_no_unflagged_lines(rng):
    signals = [
        scenes.drifting_grid(rng, 0) * np.where(step_s < TIME_S, 0.98, 1) for step_s in (0.03, 0.1, 0.155)
    ]
    assert not any(
        len(interharmonics(each.query("quality == ''"))) for each in analyze_windows(signals, RATE_HZ)[1]
    )


@pytest.mark.parametrize("fundamental", [10.0, 1.0])
def test_a_far_stronger_third_harmonic_is_not_the_fundamental(rng, fundamental):
    signal = scenes.drifting_grid(rng, 0, harmonics={1: fundamental, 3: 70, 9: 20})
    windows, lines = analyze_windows([signal], RATE_HZ)
    assert lines[0].order.tolist() == [1, 3, 9]
    assert windows.thd_pct[0] == pytest.approx(100 * np.hypot(70, 20) / fundamental, rel=0.01)


@pytest.mark.parametrize("snr_db", [80, 300])
@pytest.mark.parametrize(
    "extra",
    [{251: 0.5}, {252.5: 0.5}, {301: 0.5}, {51: 1}, {47: 10}, {55: 50}, {8: 1}, {180: 0.5, 182: 0.5}],
    ids=str,
)
def test_clean_close_lines_are_resolved(rng, extra, snr_db):
    def signal():
        return scenes.drifting_grid(rng, 0, snr_db=snr_db) + sum(tone(rng, *each) for each in extra.items())

    windows, lines = analyze_windows([signal(), signal()], RATE_HZ)
    assert windows.fundamental_hz.to_numpy() == pytest.approx(50, abs=1e-3)
    for each in lines:
        assert interharmonics(each) == pytest.approx(list(extra), abs=0.2)


def test_twenty_sidebands_are_all_found(rng):
    sidebands = [order * 50 + offset for order in (1, 5, 7, 11, 13) for offset in (-19, -9.5, 9.5, 19)]
    signals = [scenes.drifting_grid(rng, 0) + sum(tone(rng, hz, 0.3) for hz in sidebands) for _ in range(3)]
    for each in analyze_windows(signals, RATE_HZ)[1]:
        assert interharmonics(each) == pytest.approx(sidebands, abs=0.2)


def test_an_interharmonic_in_every_twenty_bins_is_found(rng):
    orders = np.arange(1, RATE_HZ / 2 / 50 - 5, 2)
    expected_hz = 50 * orders + rng.uniform(15, 35, len(orders))
    signal = tone(rng, 50, 1) + sum(tone(rng, hz, 0.01) for hz in expected_hz)
    (lines,) = analyze_windows([signal + rng.normal(0, 1e-3, len(TIME_S))], RATE_HZ)[1]
    assert interharmonics(lines) == pytest.approx(expected_hz, abs=0.2)


def test_a_hundred_orders_are_harmonics_and_thd_stops_at_fifty(rng):
    orders = np.arange(1, 102, 2)
    signal = sum(tone(rng, 49.93 * order, 100 / order) for order in orders) + 0.07 * rng.standard_normal(2048)
    windows, lines = analyze_windows([signal], RATE_HZ)
    assert lines[0].order.tolist() == orders.tolist()
    assert windows.thd_pct[0] == pytest.approx(100 * np.linalg.norm(1 / orders[1:25]), rel=1e-3)
    assert windows.max_order[0] == 50


@pytest.mark.parametrize(
    "rounded",
    [
        lambda x: np.round(x * 250) / 250,
        lambda x: np.round(x * 15) / 15,
        lambda x: np.array([float(f"{value:.4g}") for value in x]),
        lambda x: x.astype(np.float32),
    ],
    ids=["16 bits", "12 bits", "4 digits", "float32"],
)
def test_rounding_makes_no_interharmonics(rng, rounded):
    signals = [rounded(scenes.drifting_grid(rng, 0, snr_db=400)) for _ in range(3)]
    assert not any(len(interharmonics(each)) for each in analyze_windows(signals, RATE_HZ)[1])


def test_a_decaying_offset_makes_no_interharmonics(rng):
    signals = [scenes.drifting_grid(rng, 0) + 20 * np.exp(-TIME_S / tau_s) for tau_s in (0.05, 0.1, 0.5)]
    windows, lines = analyze_windows(signals, RATE_HZ)
    assert not any(len(interharmonics(each)) for each in lines)
    assert windows.fundamental_rms.to_numpy() == pytest.approx(100 / np.sqrt(2), rel=1e-3)


@pytest.mark.parametrize("pole", [0, 0.95, 1], ids=["white", "red", "brown"])
def test_noise_alone_gives_no_line(rng, pole):
    windows, lines = analyze_windows(lfilter([1], [1, -pole], rng.standard_normal((80, 2048))), RATE_HZ)
    assert windows.quality.str.contains("no_fundamental").all()
    assert windows.thd_pct.isna().all()
    assert sum(map(len, lines)) == 0


@pytest.mark.parametrize(("weak_hz", "peak"), [(52, 10), (50, 0.3)])
def test_a_sideband_of_another_wave_is_no_fundamental(rng, weak_hz, peak):
    signal = tone(rng, 80, 100) + tone(rng, weak_hz, peak) + 0.07 * rng.standard_normal(2048)
    windows, lines = analyze_windows([signal], RATE_HZ)
    assert windows.quality[0] == "no_fundamental"
    assert interharmonics(lines[0]) == pytest.approx([weak_hz, 80], abs=0.1)


@settings(max_examples=25)
@given(
    st.floats(0.87, 1.13),
    st.sampled_from([50, 60]),
    st.sampled_from([1200, 3200, 12800]),
    st.floats(1.5, 14),
    st.sampled_from([1e-9, 1, 1e9]),
    st.floats(-3, 3),
)
def test_any_rate_length_scale_and_offset(detuning, nominal_hz, rate_hz, cycles, scale, offset):
    order = np.array([1, 3, 5])
    samples = int(cycles * rate_hz / nominal_hz)
    truth = scenes.Scene(
        order * nominal_hz * detuning, 1 / order**2, order * 0.7, order, 1e-4, rate_hz, samples
    )
    signal = scale * (truth.noisy(np.random.default_rng(0)) + offset)
    windows, lines = analyze_windows([signal], rate_hz, nominal_hz)
    assert lines[0].order.tolist() == [1, 3, 5]
    assert windows.fundamental_hz[0] == pytest.approx(nominal_hz * detuning, abs=0.01)
    assert windows.thd_pct[0] == pytest.approx(100 * np.hypot(1 / 9, 1 / 25), abs=0.05)
    assert windows.dc[0] / scale == pytest.approx(offset, abs=1e-3)
