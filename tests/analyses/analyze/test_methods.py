"""One set of scenes for all methods, and what is special to MUSIC in measured noise."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import subspace_angles
from scipy.signal import lfilter

from harmonix import estimators
from harmonix.estimators.music import MeasuredNoise, unitary_basis
from harmonix.estimators.table import ANALYZE_METHODS
from tests.analyses.analyze import scenes
from tests.analyses.analyze.scoring import analyze_windows, score

each_method = pytest.mark.parametrize("method", ANALYZE_METHODS)
each_function = pytest.mark.parametrize("name", ["mswf_esprit", "esprit", "esprit_qz", "music"])


def small_scene(rng, snr_db=60):
    """A 200 ms window at 3.2 kHz, which the dense methods get through quickly."""
    order = np.array([1, 3, 5, 7, 0, 0])
    frequency_hz = order * rng.uniform(49.8, 50.2) + [0, 0, 0, 0, 43.1, 183]
    amplitude, noise_sd = np.array([100, 1.5, 4, 2.5, 0.4, 0.5]), 70.7 * 10 ** (-snr_db / 20)
    return scenes.Scene(frequency_hz, amplitude, rng.uniform(-3, 3, 6), order, noise_sd, 3200.0, 640)


@each_method
@pytest.mark.parametrize("lines", [scenes.EXPERIMENT_1, scenes.EXPERIMENT_3], ids=["1", "3"])
def test_the_papers_experiments(method, lines):
    truth = scenes.paper_scene(lines)
    found = analyze_windows([truth.clean()], truth.rate_hz, method=method)[1][0]
    assert found.frequency_hz.to_numpy() == pytest.approx(truth.frequency_hz, abs=0.01)


@each_method
@pytest.mark.parametrize("coloured", [False, True])
def test_lines_in_noise(method, coloured):
    rng = np.random.default_rng(3)
    truths = [small_scene(rng) for _ in range(8)]
    result = score(truths, [truth.noisy(rng, coloured) for truth in truths], method=method)
    assert (result.found(), result.false_interharmonics, result.flagged) == (1, 0, 0)
    assert np.abs(result.z["frequency"]).max() < 4.5


@each_method
def test_the_grid_scene(method):
    rng = np.random.default_rng(4)
    truth = scenes.grid_scene(rng)
    result = score([truth], [truth.noisy(rng)], within_hz=0.15, method=method)
    assert (result.found(), result.false_interharmonics) == (1, 0)


@each_method
def test_a_ramp_a_dip_and_noise_alone(method):
    rng, time_s = np.random.default_rng(5), np.arange(640) / 3200
    ramp = 100 * np.cos(2 * np.pi * (49.9 * time_s + time_s**2 / 2))
    signals = np.array([ramp, ramp * np.where(time_s > 0.08, 0.7, 1), 0 * ramp]) + 0.07 * rng.standard_normal(
        (3, 640)
    )
    windows, lines = analyze_windows(signals, 3200, method=method)
    assert windows.quality.tolist() == ["", "nonstationary", "no_fundamental"]
    assert (lines[0].kind.tolist(), len(lines[2])) == (["fundamental"], 0)


@each_function
def test_the_bare_methods_on_real_samples(name):
    rng = np.random.default_rng(6)
    truth = small_scene(rng, 70)
    found = getattr(estimators, name)(truth.noisy(rng) + 3, truth.rate_hz)
    rising = np.argsort(truth.frequency_hz)
    assert found.frequency_hz == pytest.approx([0, *truth.frequency_hz[rising]], abs=0.1)
    assert found.amplitude == pytest.approx([3, *truth.amplitude[rising]], abs=0.02)


@each_function
def test_the_bare_methods_on_complex_samples(name):
    frequency_hz, phasors = np.array([-120.0, 49.0, 51.0]), np.array([1j, 2, -0.5 + 0.5j])
    found = getattr(estimators, name)(
        np.exp(2j * np.pi * np.outer(np.arange(300) / 1000, frequency_hz)) @ phasors, 1000
    )
    assert found.frequency_hz == pytest.approx(frequency_hz)
    assert found.amplitude * np.exp(1j * found.phase_rad) == pytest.approx(phasors)


@each_function
def test_silence_has_no_lines(name):
    assert len(getattr(estimators, name)(np.zeros(50), 1000).frequency_hz) == 0


def narrow_noise(rng, samples):
    """Three strong tones over a floor 200 dB down: the snapshots have rank six, to ten digits."""
    tones = np.cos(np.outer(np.arange(samples), [0.4, 0.9, 2.2]) + rng.uniform(0, 6, 3)).sum(axis=1)
    return tones + 1e-10 * rng.standard_normal(samples)


def cholesky_basis(signal, noise, rows, order):
    """Van Loan's method 1."""
    own, other = (
        each.T @ each for each in (sliding_window_view(signal, rows), sliding_window_view(noise, rows))
    )
    lower = np.linalg.cholesky(other)
    whitened = np.linalg.solve(lower, np.linalg.solve(lower, own).T)
    return lower @ np.linalg.eigh(whitened)[1][:, -order:]


def test_method_4_holds_on_nearly_rank_deficient_noise_where_cholesky_does_not():
    rng, angles = np.random.default_rng(7), np.array([0.31, 1.5])
    signal = np.cos(np.outer(np.arange(120), angles)) @ [30, 3] + narrow_noise(rng, 120)
    noise = narrow_noise(rng, 2000)
    basis, order = unitary_basis(signal, MeasuredNoise.of(noise, 120), None)
    assert order == 4
    assert estimators.music(signal, 2 * np.pi, noise=noise).frequency_hz == pytest.approx(angles, abs=1e-3)
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        cholesky_basis(signal, noise, 60, 4)
    # The comparison is fair: with a floor that squaring leaves intact, the two agree.
    noise += 1e-4 * rng.standard_normal(2000)
    basis, _ = unitary_basis(signal, MeasuredNoise.of(noise, 120), 2)
    assert subspace_angles(basis[:, :2], cholesky_basis(signal, noise, 60, 2)).max() < 1e-4


@pytest.fixture
def files(tmp_path):
    """A signal and a noise record that share red noise and an instrument's spur at 777 Hz."""
    rng = np.random.default_rng(8)

    def write(name, clean, rate_hz=3200):
        time_s = np.arange(len(clean)) / rate_hz
        noise = lfilter([0.05], [1, -0.8], rng.standard_normal(len(clean))) + 0.3 * np.cos(
            2 * np.pi * 777 * time_s
        )
        pd.DataFrame({"time": time_s, "v": clean + noise}).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return (
        write("x.csv", small_scene(rng).clean()),
        write("n.csv", np.zeros(6400)),
        write("slow.csv", np.zeros(999), 1000),
    )


def test_what_the_noise_record_holds_is_not_reported(cli, files, tmp_path):
    def between(*options):
        table = pd.read_csv(
            io.StringIO(cli("analyze", files[0], "--method", "music", "--format", "csv", *options).stdout)
        )
        return table.query("kind == 'interharmonic'").frequency_hz.to_numpy()

    assert between() == pytest.approx([43.1, 183, 777], abs=0.7)
    assert between("--noise", files[1], "--out", tmp_path / "out") == pytest.approx([43.1, 183], abs=0.7)
    (entry,) = (tmp_path / "out").glob("manifest.d/**/*.json")
    assert json.loads(entry.read_text())["settings"]["noise"]["source"] == str(files[1])


def test_a_noise_record_that_does_not_fit_is_refused(cli, files):
    wrong_rate = cli("analyze", files[0], "--method", "music", "--noise", files[2])
    assert (wrong_rate.exit_code, "one rate" in wrong_rate.stderr) == (1, True)
    wrong_method = cli("analyze", files[0], "--noise", files[1])
    assert (wrong_method.exit_code, "--method music" in wrong_method.stderr) == (2, True)
    assert cli("analyze", files[0], "--method", "music", "--noise", "absent.csv").exit_code == 1
