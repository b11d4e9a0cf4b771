"""The bare method, against Zhao and Loparo's section 4 and against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonix import SettingsError
from harmonix.estimators import fbep
from tests.analyses.modes.scenes import (
    PAPER_FOUR,
    PAPER_TWO,
    paper_bound,
    paper_errors,
    paper_trials,
    paper_waves,
)


@pytest.mark.parametrize("solver", ["tls", "pseudoinverse"])
@pytest.mark.parametrize("poles", [PAPER_TWO, PAPER_FOUR], ids=["table 1", "four modes"])
def test_noise_free_signals_to_four_decimals(poles, solver):
    found = fbep(paper_waves(poles).sum(axis=1), 1.0, prediction_order=10, solver=solver, polish=False)
    assert found.frequency_hz == pytest.approx(poles.imag / (2 * np.pi), abs=5e-5)
    assert found.sigma_per_s == pytest.approx(poles.real, abs=5e-5)
    assert found.amplitude == pytest.approx(1, abs=5e-5)
    assert found.phase_rad == pytest.approx(0, abs=5e-5)


# Amplitude, frequency, damping factor and phase; the growing mode first.
TABLE_2 = {
    40: [[1.0001, 0.9999], [0.32, 0.42], [0.1, -0.1], [0.0, 0.0002]],
    20: [[1.0008, 1.0026], [0.32, 0.42], [0.1, -0.1006], [0.0002, 0.0001]],
    10: [[0.9981, 1.0197], [0.32, 0.42], [0.1001, -0.1019], [-0.0008, 0.0013]],
}


@pytest.mark.parametrize("snr_db", TABLE_2)
def test_table_2(snr_db):
    results = paper_trials(PAPER_TWO, snr_db, 500)
    values = np.array(
        [[each.amplitude, each.frequency_hz, each.sigma_per_s, each.phase_rad] for each in results]
    )
    # Both are means of 500 trials, and the paper's are rounded.
    allowed = 3 * np.sqrt(2 / 500) * values.std(axis=0) + 5e-5
    assert (np.abs(values.mean(axis=0) - TABLE_2[snr_db]) < allowed).all()


@pytest.mark.parametrize("snr_db", [40, 20, 8])
def test_error_is_within_2_db_of_the_bound(snr_db):
    errors = paper_errors(PAPER_TWO, paper_trials(PAPER_TWO, snr_db, 800))
    assert len(errors) >= 795
    assert (np.square(errors).mean(axis=0) < 10**0.2 * paper_bound(PAPER_TWO, snr_db)).all()


@pytest.mark.parametrize("polish", [False, True])
def test_covariance_matches_monte_carlo(polish):
    results = paper_trials(PAPER_FOUR, 40, 400, polish=polish)
    observed = np.cov(paper_errors(PAPER_FOUR, results).T)
    predicted = np.mean([each.covariance for each in results], axis=0)
    deviations = np.sqrt(observed.diagonal())
    assert np.abs((predicted - observed) / np.outer(deviations, deviations)).max() < 0.25


@pytest.mark.parametrize("snr_db", [6, 5, 4])
def test_tls_keeps_both_modes_more_often_than_the_pseudoinverse(snr_db):
    tls, pseudoinverse = (
        len(paper_errors(PAPER_TWO, paper_trials(PAPER_TWO, snr_db, 250, solver=solver)))
        for solver in ("tls", "pseudoinverse")
    )
    assert tls > pseudoinverse


def test_an_undamped_mode_is_neither_lost_nor_doubled_and_its_error_bar_holds():
    rng, n = np.random.default_rng(0), np.arange(60)
    signals = np.cos(0.9 * n) + 0.2 * rng.standard_normal((300, 60))
    results = [fbep(signal, 1.0, model_order=2, polish=False) for signal in signals]
    assert {len(each.amplitude) for each in results} == {1}
    assert np.std([each.sigma_per_s / each.sigma_sd_per_s for each in results]) == pytest.approx(1, abs=0.15)


def test_growth_beyond_the_range_of_floats_does_not_overflow():
    n = np.arange(900)
    found = fbep(np.exp((0.9 + 1j) * n - 600), 1.0, model_order=1, prediction_order=10)
    assert found.sigma_per_s == pytest.approx([0.9])


@given(st.floats(1, 40), st.floats(-6, 6), st.floats(-3, 3), st.floats(-9, 9), st.booleans())
def test_any_damped_cosine_on_an_offset(hertz, sigma, phase, decades, polish):
    t = np.arange(90) / 100
    signal = 10**decades * (np.exp(sigma * t) * np.cos(2 * np.pi * hertz * t + phase) - 2)
    found = fbep(signal, 100.0, polish=polish)
    assert found.frequency_hz == pytest.approx([0, hertz], abs=1e-6)
    assert found.sigma_per_s == pytest.approx([0, sigma], abs=1e-5)
    phasors = found.amplitude * np.exp(1j * found.phase_rad) / 10**decades
    assert phasors == pytest.approx([-2, np.exp(1j * phase)], abs=1e-5)


@pytest.mark.parametrize("signal", [np.zeros(50), np.random.default_rng(0).standard_normal(200)])
def test_silence_and_white_noise_have_no_modes(signal):
    assert fbep(signal, 1.0).model_order == 0


@pytest.mark.parametrize(
    "options",
    [{"model_order": 0}, {"model_order": 13}, {"model_order": 4, "prediction_order": 3}, {"solver": "qr"}],
)
def test_impossible_options_are_refused(options):
    with pytest.raises(SettingsError, match="give"):
        fbep(np.ones(25), 1.0, **options)
