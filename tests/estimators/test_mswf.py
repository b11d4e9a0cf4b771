"""The estimator's parts against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import subspace_angles

from harmonix import SettingsError
from harmonix.analyses.analyze.fitter.columns import gradient, lay_out
from harmonix.analyses.analyze.fitter.gram import gram_matrix
from harmonix.analyses.analyze.fitter.model import Model
from harmonix.analyses.analyze.fitter.residual import subtract
from harmonix.analyses.analyze.fitter.solver import jacobian
from harmonix.estimators import mswf_esprit
from harmonix.estimators.hankel import default_rows, hankel_energy
from harmonix.estimators.mswf import mswf_subspace
from harmonix.estimators.mswf_stages import run_stages
from tests.analyses.analyze import scenes


@given(st.integers(4, 1100), st.booleans())
def test_the_recurrence_bidiagonalises_the_hankel_matrix(samples, is_complex):
    real, imag = np.random.default_rng(samples).standard_normal((2, samples))
    signal, rows = real + 1j * imag if is_complex else real, default_rows(samples)
    hankel = sliding_window_view(signal, samples - rows + 1)
    assert hankel_energy(signal, rows) == pytest.approx(np.linalg.norm(hankel) ** 2)
    filters, bidiagonal, _ = run_stages(signal, rows, hankel_energy(signal, rows), 12, min(rows, 20))
    outputs = filters.conj() @ hankel
    assert filters @ filters.conj().T == pytest.approx(np.eye(len(filters)), abs=1e-12)
    assert outputs @ outputs.conj().T == pytest.approx(bidiagonal @ bidiagonal.T, abs=1e-8)


@pytest.mark.parametrize("snr_db", [50, 80, 400])
def test_mdl_finds_the_order_and_the_subspace_is_the_svds(snr_db):
    rng = np.random.default_rng(snr_db)
    signal = scenes.grid_scene(rng, snr_db).noisy(rng)
    basis = mswf_subspace(signal).basis
    assert basis.shape == (682, 34)
    exact = np.linalg.svd(sliding_window_view(signal, 1367), full_matrices=False)[0][:, :34]
    assert subspace_angles(basis, exact).max() < 1e-3


def test_the_papers_close_pair():
    truth = scenes.paper_scene(scenes.EXPERIMENT_3)
    found = mswf_esprit(truth.clean(), 1000)
    assert found.frequency_hz == pytest.approx(truth.frequency_hz, abs=0.01)
    assert found.amplitude == pytest.approx(truth.amplitude, abs=0.001)
    assert found.model_order == 10


def test_lines_of_exactly_equal_power():
    # Whole cycles along both sides make the singular values equal, which stalls a Krylov space.
    time_s = np.arange(59) / 30
    found = mswf_esprit(sum(np.cos(2 * np.pi * hz * time_s) for hz in (2, 5, 9)), 30)
    assert found.frequency_hz == pytest.approx([2, 5, 9])


@pytest.mark.parametrize(("samples", "order"), [([1, 2], None), ([1, 2, np.nan, 4], None), (np.ones(30), 15)])
def test_bad_arguments_are_refused(samples, order):
    with pytest.raises(SettingsError, match="give"):
        mswf_esprit(samples, 1000, model_order=order)


@given(st.integers(200, 520), st.floats(0.3, 99.7), st.integers(0, 999))
def test_the_closed_forms_equal_the_dense_jacobians(samples, free_bins, seed):
    rng = np.random.default_rng(seed)
    model = Model.offset_only(10.1, chirped=True).with_harmonics(np.array([1, 2, 9]))
    model = model.with_free(np.array([free_bins, samples / 2 - 0.4]))
    model.envelope[:] = rng.standard_normal((6, 5)) + 1j * rng.standard_normal((6, 5))
    model = model.with_degrees(rng.integers(0, 5, 6))
    columns = lay_out(model, move_frequencies=True)
    dense = jacobian(model, columns, samples)
    assert gram_matrix(model.bins, columns, samples) == pytest.approx(dense.T @ dense, abs=1e-7)
    residual, projections = subtract(rng.standard_normal(samples), model)
    assert gradient(columns, projections) == pytest.approx(dense.T @ residual, abs=1e-7)
