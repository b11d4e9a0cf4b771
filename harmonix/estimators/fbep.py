"""The forward and backward extended Prony method (Zhao and Loparo, 2019), sections 2 and 3."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from harmonix.arrays import Array, Bools, Complexes
from harmonix.errors import SettingsError
from harmonix.estimators.exponentials import (
    Exponentials,
    describe_poles,
    polish_in_white_noise,
    waves,
    without_trend,
)
from harmonix.estimators.mdl import mdl_order
from harmonix.estimators.sinusoids import checked_signal
from harmonix.estimators.table import SOLVERS, Solver

MAX_PREDICTION_ORDER = 1000

_USUAL_MAX_PREDICTION_ORDER = 300
_ROWS_AT_ONCE = 4096
# Extraneous zeros mirror each other across the circle, several times 1/L apart; true ones coincide.
_SAME_ZERO = 1.5
# Singular values this far below the largest are rounding error.
_ROUNDING = 1e-12


def fbep(
    samples: ArrayLike,
    sample_rate_hz: float,
    *,
    model_order: int | None = None,
    prediction_order: int | None = None,
    solver: Solver = "tls",
    polish: bool = True,
) -> Exponentials:
    """Find decaying, steady and growing sinusoids by the forward and backward extended Prony method.

    Parameters
    ----------
    samples : array_like
        One row of at least 4 evenly spaced samples, real or complex, with none missing. Any unit.
    sample_rate_hz : float
        Samples a second. [Hz]
    model_order : int, optional
        How many complex exponentials to fit. A cosine takes two, and an offset one. By default it is
        chosen by minimum description length (MDL), which assumes white noise.
        In heavy noise the result may hold more or fewer.
    prediction_order : int, optional
        The order of the two prediction polynomials, P_e in [1]_: from `model_order` to the number of samples
        less `model_order`, and at most 1000. By default a third of the samples, up to 300.
    solver : {'tls', 'pseudoinverse'}, default 'tls'
        How the polynomials are found: by total least squares, or by the pseudoinverse.
    polish : bool, default True
        Refine the poles by nonlinear least squares. If False, the estimate and its covariance are the
        paper's.

    Returns
    -------
    Exponentials
        Each mode's frequency [Hz], growth rate [1/s], peak amplitude [unit of `samples`] and phase [rad],
        with the covariance of the frequencies and growth rates.

    Raises
    ------
    SettingsError
        If a sample is not finite, the solver is unknown, or an order is more than the samples can carry.

    See Also
    --------
    harmonix.find_modes : Adds trends, coloured noise and tests of significance to this bare method.

    Notes
    -----
    Both polynomials come from the data matrix, equation (16) of [1]_. The poles are the forward polynomial's
    zeros outside the unit circle and the backward one's inside it. Residues follow from (17), the modes'
    parameters from (18), and the unpolished covariance from (21).

    References
    ----------
    .. [1] S. Zhao and K. A. Loparo, "Forward and backward extended Prony method for complex exponential
       signals with/without additive noise", Digital Signal Processing, 2019.
    """
    signal = checked_signal(samples, sample_rate_hz, None)
    order = _checked_prediction_order(len(signal), model_order, prediction_order, solver)
    scale = float(np.abs(signal).max()) or 1.0
    signal = signal / scale
    prediction = Prediction(signal[None], order)
    rank = model_order or prediction.effective_rank(min(order, (len(signal) - 1) // 2))
    zeros = prediction.zeros(rank, solver) if rank and signal.any() else None
    if zeros is None or not len(zeros.poles):
        nothing = np.empty(0)
        return Exponentials(nothing, nothing, nothing, nothing, np.empty((0, 0)), 0)
    if polish:
        poles, sensitivities = polish_in_white_noise(signal, zeros.poles)
    else:
        poles, sensitivities = zeros.poles, prediction.sensitivities(zeros)[:, 0]
    return describe_poles(signal, scale, sample_rate_hz, poles, sensitivities)


def _checked_prediction_order(samples: int, model_order: int | None, order: int | None, solver: str) -> int:
    if solver not in SOLVERS:
        raise SettingsError(f"solver is {solver!r}: give {' or '.join(SOLVERS)}")
    most = min(samples // 2, MAX_PREDICTION_ORDER // 2)
    if model_order is not None and not 0 < model_order <= most:
        raise SettingsError(f"model_order is {model_order}: with {samples} samples, give 1 to {most}")
    if order is None:
        return default_prediction_order(samples, model_order or 0)
    least = model_order or 1
    most = min(samples - least, MAX_PREDICTION_ORDER)
    if not least <= order <= most:
        raise SettingsError(f"prediction_order is {order}: with {samples} samples, give {least} to {most}")
    return order


def default_prediction_order(samples: int, model_order: int = 0) -> int:
    """A third of the samples, as in the paper, but never enough to make the SVD or the roots slow."""
    return max(min(samples // 3, _USUAL_MAX_PREDICTION_ORDER), min(2 * model_order, samples // 2), 1)


@dataclass(frozen=True)
class Zeros:
    """The true zeros, and the polynomials that they came from, in rising powers of z."""

    poles: Complexes
    from_forward: Bools
    forward: Array
    backward: Array


class Prediction:
    """The data matrix (16) of some channels that share their poles, and its one SVD.

    A trend is taken out of each column, not out of the signal. That leaves every row a sum of the
    same exponentials, so it cannot bias a pole.
    """

    def __init__(self, signals: Array, prediction_order: int, trend_terms: int = 0) -> None:
        self._signals = signals
        self._order = prediction_order
        self._trend_terms = trend_terms
        self._rows = len(signals) * (signals.shape[1] - prediction_order - trend_terms)
        # The triangular factor has the matrix's singular values and right vectors, and stays small.
        self._factor = np.empty((0, prediction_order + 1), signals.dtype)
        for signal in signals:
            matrix = without_trend(sliding_window_view(signal, prediction_order + 1), trend_terms)
            for first in range(0, len(matrix), _ROWS_AT_ONCE):
                block = np.vstack([self._factor, matrix[first : first + _ROWS_AT_ONCE]])
                self._factor = np.asarray(np.linalg.qr(block, mode="r"))
        _, self._singular, self._right = np.linalg.svd(self._factor, full_matrices=False)

    def effective_rank(self, max_order: int) -> int:
        relative = self._singular[: self._rows] / (self._singular[0] or 1.0)
        return mdl_order(relative, self._rows, rounding=_ROUNDING, max_order=max_order)

    def zeros(self, model_order: int, solver: Solver = "tls") -> Zeros:
        forward, backward = (self._polynomial(model_order, unit, solver) for unit in (self._order, 0))
        forward_zeros, backward_zeros = (_roots(each) for each in (forward, backward))
        outer, inner = _true_zeros(forward_zeros, backward_zeros, model_order, _SAME_ZERO / self._order)
        poles = np.log(np.concatenate([forward_zeros[outer], backward_zeros[inner]]))
        return Zeros(poles, np.arange(len(poles)) < outer.sum(), forward, backward)

    def _polynomial(self, rank: int, unit: int, solver: Solver) -> Array:
        """The shortest vector in the null space of the rank-reduced matrix that is 1 at index `unit`."""
        if solver == "tls":
            signal_space = self._right[:rank]
            vector = -signal_space.conj().T @ signal_space[:, unit]
            vector[unit] += 1
            return np.asarray(vector / (vector[unit] or 1.0))
        left, singular, right = np.linalg.svd(np.delete(self._factor, unit, axis=1), full_matrices=False)
        rank = min(rank, int(np.count_nonzero(singular > 1e-14 * singular[0])))
        weights = left[:, :rank].conj().T @ self._factor[:, unit] / singular[:rank]
        return np.insert(-right[:rank].conj().T @ weights, unit, 1.0)

    def sensitivities(self, zeros: Zeros) -> Complexes:
        """How each pole moves with each sample, to first order, as (poles, channels, samples).

        These are the rows of the paper's Q (40) and S (50), from which its covariance (21) follows.
        """
        channels, samples = self._signals.shape
        rows = samples - self._order
        basis = waves(zeros.poles, samples).T
        residues = np.linalg.lstsq(without_trend(basis, self._trend_terms), self._signals.T)[0]
        columns = without_trend(waves(zeros.poles, rows).T, self._trend_terms)
        residues[residues == 0] = 1e-150
        sizes = np.linalg.norm(residues, axis=1)
        inverse = np.linalg.pinv(np.vstack([columns * (each / sizes) for each in residues.T]))
        powers = waves(zeros.poles, self._order + 1)
        result = np.empty((len(zeros.poles), channels, samples), np.complex128)
        for index, is_forward in enumerate(zeros.from_forward):
            polynomial = zeros.forward if is_forward else zeros.backward
            slope = (np.arange(self._order + 1) * polynomial) @ powers[index]
            for channel, weights in enumerate(inverse[index].reshape(channels, rows)):
                result[index, channel] = np.convolve(weights, polynomial) / (slope * sizes[index] or 1e-150)
        return result


def _roots(polynomial: Array) -> Complexes:
    roots = np.roots(polynomial[::-1]).astype(np.complex128)
    return np.asarray(roots[roots != 0])


def _true_zeros(forward: Complexes, backward: Complexes, count: int, reach: float) -> tuple[Bools, Bools]:
    """The forward zeros outside the unit circle and the backward ones inside, with each mode once.

    Noise can put an undamped mode's two zeros on opposite sides, where the bare rule takes both or neither.
    """
    outer, inner = np.abs(forward) > 1, np.abs(backward) <= 1
    if not len(forward) or not len(backward):
        return outer, inner
    distances = np.abs(forward[:, None] - backward)
    partner, gap = distances.argmin(axis=1), distances.min(axis=1)
    matched = (distances.argmin(axis=0)[partner] == np.arange(len(forward))) & (gap < reach)
    outer &= ~(matched & inner[partner])
    lost = matched & ~outer & ~inner[partner]
    missing = min(count - int(outer.sum() + inner.sum()), int(lost.sum()))
    if missing > 0:
        # A conjugate has the same gap, and so comes along.
        inner[partner[lost & (gap <= np.sort(gap[lost])[missing - 1])]] = True
    return outer, inner
