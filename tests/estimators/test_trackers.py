"""The trackers against exact decompositions, on their papers' set-ups."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from harmonix import SettingsError
from harmonix.estimators import Fapi, Surv
from harmonix.estimators.subspace_tracker import follow
from tests.analyses.track import scenes
from tests.analyses.track.scenes import largest_angle_deg, orthonormality_db

FAPI_KINDS = pytest.mark.parametrize(
    "options", [{"forgetting": 0.98}, {"window": 50}], ids=["fapi", "tw-fapi"]
)


@pytest.fixture(scope="module")
def paper_runs():
    snapshots = scenes.jumping_tones(np.random.default_rng(0))
    return {
        truncated: scenes.fapi_on_paper_scene(snapshots, truncated, every=20) for truncated in (False, True)
    }


@pytest.mark.parametrize("truncated", [False, True])
def test_fapi_follows_the_exact_subspace_and_stays_orthonormal(paper_runs, truncated):
    assert paper_runs[truncated].settled_deg < 0.5
    assert paper_runs[truncated].orthonormality_db < -250


def test_truncated_window_recovers_faster_from_a_jump(paper_runs):
    assert paper_runs[True].recovery_steps <= scenes.FAPI_SIZE + scenes.FAPI_WINDOW + 20
    assert paper_runs[True].recovery_steps < 0.7 * paper_runs[False].recovery_steps


def literal_api(snapshots, basis, inverse, beta, window=None):
    """Tables I and II of the paper: the slow recursions, of which FAPI is a fast form."""
    held = [] if window is None else list(window)
    compressed = [basis.conj().T @ each for each in held]
    signs = np.diag([1.0] if window is None else [1.0, -(beta ** len(held))])
    for snapshot in snapshots:
        x = np.column_stack([snapshot, *held[:1]])
        y = basis.conj().T @ x
        h = inverse @ np.column_stack([y[:, 0], *compressed[:1]])
        g = h @ np.linalg.inv(beta * np.linalg.inv(signs) + y.conj().T @ h)
        error = x - basis @ y
        values, vectors = np.linalg.eigh(np.eye(len(g)) + g @ error.conj().T @ error @ g.conj().T)
        theta = vectors / np.sqrt(values) @ vectors.conj().T
        inverse = theta @ (inverse - g @ y.conj().T @ inverse) @ np.linalg.inv(theta) / beta
        basis = (basis + error @ g.conj().T) @ theta
        if held:
            held, compressed = [*held[1:], snapshot], [theta @ each for each in [*compressed[1:], y[:, 0]]]
    return basis


@pytest.mark.parametrize("window", [None, 12])
def test_fapi_is_the_papers_api(window):
    snapshots = scenes.complex_noise(np.random.default_rng(1), (42, 6)) * [5, 4, 3, 1, 1, 1]
    tracker = Fapi(6, 3, forgetting=0.95, window=window)
    tracker.update(snapshots[:12])
    start = tracker.basis, tracker._inverse.copy()
    tracker.update(snapshots[12:])
    expected = literal_api(snapshots[12:], *start, 0.95, snapshots[:12] if window else None)
    np.testing.assert_allclose(tracker.basis, expected, atol=1e-9)


@FAPI_KINDS
@pytest.mark.parametrize("between", [0.0, 1e-9, 1e9], ids=["silence", "a deep dip", "a surge"])
def test_fapi_outlives_clean_data_silence_and_surges(options, between):
    """The rank has room to spare, and no noise fills it."""
    steps = np.arange(3000)
    parts = np.cos(0.3 * steps), between * np.cos(0.8 * np.arange(45_000)), np.cos(1.4 * steps)
    tracker = Fapi(16, 5, **options)
    tracker.update(sliding_window_view(np.concatenate(parts), 16))
    truth = np.linalg.qr(np.column_stack([np.cos(1.4 * steps[:16]), np.sin(1.4 * steps[:16])]))[0]
    assert tracker.basis.dtype == np.float64
    assert largest_angle_deg(tracker.basis, truth) < 0.01
    assert orthonormality_db(tracker.basis) < -250


@FAPI_KINDS
def test_fapi_stays_orthonormal_when_spare_dimensions_hold_faint_noise(options):
    steps = np.arange(3000)
    signal = 100 * np.cos(0.1 * steps) + scenes.noise(np.random.default_rng(0), steps, snr_db=80)
    bases = follow(Fapi(32, 6, **options), sliding_window_view(signal, 32), steps[200:2900:50]).bases
    assert max(orthonormality_db(basis.T) for basis in bases) < -250


def test_surv_has_the_rank_of_the_svd_at_every_step():
    run = scenes.surv_on_paper_scene(np.random.default_rng(0), 10_000, snr_db=20)
    assert run.wrong_ranks == 0
    assert {2, 4} <= run.ranks
    assert run.factorisation_error < 1e-12


def test_surv_does_not_break_down_at_250_db():
    run = scenes.surv_on_paper_scene(np.random.default_rng(0), 5_000, snr_db=250, window=16, ranks=(8, 16))
    assert run.factorisation_error < 1e-12


@given(st.integers(1, 7), st.integers(0, 12), st.booleans(), st.integers(0, 999))
def test_surv_keeps_its_invariant_through_updates_and_downdates(size, count, is_complex, seed):
    rng = np.random.default_rng(seed)
    snapshots = scenes.complex_noise(rng, (count + 3, size))
    snapshots = snapshots if is_complex else snapshots.real
    tracker = Surv(size, 1.3)
    tracker.update(snapshots)
    tracker.downdate(snapshots[count:])
    unitary, lower, signature = tracker.factors
    kept = snapshots[:count].T
    product = unitary @ lower * signature @ (unitary @ lower).conj().T
    np.testing.assert_allclose(product, 1.69 * np.eye(size) - kept @ kept.conj().T, atol=1e-11)
    np.testing.assert_allclose(unitary.conj().T @ unitary, np.eye(size), atol=1e-12)
    assert not np.triu(lower, 1).any()
    assert tracker.rank == np.count_nonzero(np.linalg.eigvalsh(kept @ kept.conj().T) > 1.69)
    # The paper's guarantee: what the subspace leaves out is below the threshold.
    left_out = kept - tracker.basis @ (tracker.basis.conj().T @ kept)
    assert count == 0 or np.linalg.norm(left_out, 2) <= 1.3 + 1e-9


@pytest.mark.parametrize(
    "make",
    [lambda: Surv(8, 3.0, window=9), lambda: Fapi(8, 3, forgetting=0.9), lambda: Fapi(8, 3, window=9)],
    ids=["surv", "fapi", "tw-fapi"],
)
@given(cuts=st.lists(st.integers(1, 1099), max_size=4, unique=True))
def test_blocks_change_nothing(make, cuts):
    snapshots = scenes.complex_noise(np.random.default_rng(2), (1100, 8))
    whole, split = follow(make(), snapshots, np.arange(1100)), make()
    for first, stop in zip([0, *sorted(cuts)], [*sorted(cuts), 1100], strict=True):
        split.update(snapshots[first:stop])
        np.testing.assert_array_equal(split.basis.T, whole.bases[stop - 1, : whole.ranks[stop - 1]])


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: Fapi(4, 5, forgetting=0.9), "rank is 5"),
        (lambda: Fapi(4, 2), "forgetting is 1"),
        (lambda: Surv(4, 0.0), "threshold is 0"),
        (lambda: Surv(4, 1.0, window=0), "window is 0"),
        (lambda: Surv(4, 1.0).update(np.ones(5)), "rows of 4"),
        (lambda: Surv(2, 1.0).update([1.0, np.nan]), "NaN"),
    ],
)
def test_misuse_is_explained(misuse, message):
    with pytest.raises(SettingsError, match=message):
        misuse()


def test_a_real_tracker_refuses_complex_snapshots():
    tracker = Surv(2, 1.0)
    tracker.update([1.0, 2.0])
    with pytest.raises(SettingsError, match="began with real"):
        tracker.update([1j, 2.0])
