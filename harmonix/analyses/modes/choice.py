"""Which of a fit's poles are modes worth listing, how far each is trusted, and whether the fit is poor."""

from __future__ import annotations

import math

import numpy as np

from harmonix.analyses.modes.bandwidth import leftover_oscillation
from harmonix.analyses.modes.fitter.model import TREND_TERMS
from harmonix.analyses.modes.fitting import Fitted
from harmonix.analyses.modes.repair import resolution
from harmonix.analyses.modes.settings import ModesSettings
from harmonix.arrays import Bools, Floats, Ints
from harmonix.dsp.fundamental import strongest_near
from harmonix.dsp.orders import harmonic_order
from harmonix.estimators.exponentials import without_trend

_MIN_CYCLES, _WANDERING_CYCLES, _FEW_CYCLES = 1.0, 4.0, 6.0
_MAX_DAMPING = 0.7
# Shares of the energy of all modes. Smaller ones in coloured noise are a nonlinear system's leftovers.
_FAINT_SHARE, _MIN_SHARE = 1e-3, 1e-5
_MIN_SIZE = 1e-9
# The spectrum of coloured noise is itself uncertain, most of all at a few cycles a window.
_MIN_MERIT, _SURE_MERIT, _SURE_SLOW_MERIT = 0.9, 1.6, 2.4
_PLAIN_OVER_RESIDUAL = 3.0
_SUDDEN_GROWTH = 10.0
_MAINS_REACH, _MAINS_WANDER_TERMS = 0.04, 12
_POOR_RESIDUAL_PCT, _NOISY_RESIDUAL_PCT = 15.0, 50.0


class Choice:
    def __init__(self, fitted: Fitted, settings: ModesSettings) -> None:
        mains_hz = fitted.trace.mains_hz
        self._fitted, self._settings = fitted, settings
        fit = self._fit = fitted.estimate.fit
        self._white = not any(noise.order for noise in fit.noises)
        self._cycles = fit.poles.imag * fit.samples / (2 * math.pi)
        self.hertz = fit.poles.imag * fitted.rate_hz / (2 * math.pi)
        self.powers = np.array(
            [np.square((row[:, None] * fit.waves).real).mean(axis=1) for row in fit.residues]
        )
        self._variances = without_trend(fit.signals.T, TREND_TERMS).var(axis=0) + 1e-300
        self._sizes = (self.powers / self._variances[:, None]).sum(axis=0)
        self.residuals = self._plain_residuals(mains_hz)
        self._steps = np.array([resolution(row) for row in fitted.trace.values]) / fitted.estimate.scales
        self._undithered = (
            self.residuals.std(axis=1) * math.sqrt(fitted.decimator.factor) < 0.45 * self._steps
        )
        self.mains_orders = self._mains_orders(mains_hz)
        candidates = self._oscillating() & self._above_artefacts()
        self._shares = self._shares_among(candidates & (self.mains_orders == 0))
        self.listed = self._choose(candidates)
        self.is_disturbed = fitted.trace.is_disturbed or self._mimics_an_onset()
        self.own = [pole for pole in self.listed if not self.mains_orders[pole]]
        """The listed poles but for the mains wave's."""

    def _shares_among(self, modes: Bools) -> Floats:
        """A swing of few cycles may be an angle wandering, and must not make faster modes look faint."""
        slow = self._cycles < _WANDERING_CYCLES
        totals = [self._sizes[among].sum() or math.inf for among in (modes, modes & ~slow)]
        return np.asarray(self._sizes / np.where(slow, *totals))

    def _plain_residuals(self, mains_hz: float | None) -> Floats:
        """Less a trend and a wandering mains wave, which a weighted fit is free to leave in."""
        fit = self._fit
        residuals = without_trend(fit.residuals.T, TREND_TERMS)
        if mains_hz is not None and fit.samples * mains_hz > 4 * _MAINS_WANDER_TERMS * self._fitted.rate_hz:
            angles = 2 * math.pi * self._carrier_hz(mains_hz) / self._fitted.rate_hz * np.arange(fit.samples)
            shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, fit.samples), _MAINS_WANDER_TERMS)
            basis = np.hstack([shapes * np.cos(angles)[:, None], shapes * np.sin(angles)[:, None]])
            residuals = residuals - basis @ np.linalg.lstsq(basis, residuals)[0]
        return np.asarray(residuals.T)

    def _carrier_hz(self, mains_hz: float) -> float:
        return strongest_near(mains_hz, self._fit.signals, self._fitted.rate_hz, within=2 * _MAINS_REACH)

    def _mains_orders(self, mains_hz: float | None) -> Ints:
        """The harmonic that each pole belongs to, or 0. A wandering line takes several poles."""
        if mains_hz is None:
            return np.zeros(len(self.hertz), np.int64)
        carrier_hz = self._carrier_hz(mains_hz)
        return harmonic_order(self.hertz, carrier_hz, tolerance=_MAINS_REACH * carrier_hz)

    def _oscillating(self) -> Bools:
        poles = self._fit.poles
        # What lasts for a sample or two is a glitch, whatever its pole.
        lasting = np.abs(poles.real) < np.minimum(_MAX_DAMPING * np.abs(poles), 1.0)
        return np.asarray((self._cycles >= _MIN_CYCLES) & lasting & (self.hertz < self._fitted.top_hz))

    def _above_artefacts(self) -> Bools:
        """With too little noise to dither it, rounding makes ripples of its own, smaller than its step.

        An envelope also holds what leaks through its filter: steady lines, aliased to any frequency.
        """
        least = 0.5 * self._steps * self._undithered
        if ripples := self._fitted.trace.ripples:
            least = np.maximum(least, np.array(ripples) / self._fitted.estimate.scales)
        return np.asarray((np.abs(self._fit.residues) > least[:, None]).any(axis=0))

    def _choose(self, candidates: Bools) -> list[int]:
        orders, merits = self.mains_orders, self._fitted.estimate.merits
        kept = ((self._shares >= _MIN_SHARE) & (self._sizes > _MIN_SIZE)) | (self._white and not orders.any())
        kept &= merits >= np.where((self._cycles < _FEW_CYCLES) & (not self._white), _SURE_MERIT, _MIN_MERIT)
        kept |= self._settings.model_order is not None
        for order in set(orders[candidates]) - {0}:
            members = candidates & (orders == order)
            # No one of the poles that share a wandering line describes it.
            kept[members] = (self._sizes[members] > 0.999 * self._sizes[members].sum()) & (
                merits[members] > 1
            )
        chosen = candidates & kept & (self.hertz >= self._settings.band_hz[0])
        return sorted(np.flatnonzero(chosen).tolist(), key=lambda pole: self.hertz[pole])

    def _mimics_an_onset(self) -> bool:
        """Several modes that all spring up in the last samples are an event there."""
        growth = self._fit.poles[self.listed].real * self._fit.samples
        return bool(np.sum((growth > _SUDDEN_GROWTH) & (self._shares[self.listed] >= _FAINT_SHARE)) > 2)

    def mode_flags(self, pole: int) -> list[str]:
        holds = {
            "close": len(self._neighbours(pole, 1.0)) > 0,
            "faint": not self.mains_orders[pole] and self._shares[pole] < _FAINT_SHARE,
            "uncertain": self._fitted.estimate.merits[pole] <= self._sure_merit(pole),
        }
        return [word for word in holds if holds[word]]

    def _sure_merit(self, pole: int) -> float:
        lasting_cycles = self._cycles[pole] / max(abs(self._fit.poles[pole].real) * self._fit.samples / 3, 1)
        if self.is_disturbed and self._settings.slides:
            # The windows to come will see the ringdown whole.
            return math.inf
        if self._white:
            return 1.0
        if lasting_cycles < _FEW_CYCLES:
            return _SURE_SLOW_MERIT
        is_plain = (self.powers[:, pole] > _PLAIN_OVER_RESIDUAL * self.residuals.var(axis=1)).any()
        return 1.0 if is_plain else _SURE_MERIT

    def _neighbours(self, pole: int, bins: float) -> list[int]:
        """The other modes that lie within so many bins, and half of their own line's width."""
        poles = self._fit.poles
        reach = 2 * math.pi * bins / self._fit.samples + 0.5 * abs(poles[pole].real)
        others = [other for other in self.own if other != pole and self._shares[other] >= _FAINT_SHARE]
        return [other for other in others if abs(poles[other] - poles[pole]) < reach]

    def residual_pct(self, row: int) -> float:
        return 100 * math.sqrt(float(self.residuals[row].var() / self._variances[row]))

    def fit_flags(self, row: int) -> list[str]:
        if self._is_poor(row):
            return ["poor_fit"]
        return ["noisy"] * (self.residual_pct(row) > _NOISY_RESIDUAL_PCT and len(self.own) > 0)

    def _is_poor(self, row: int) -> bool:
        if self._fitted.estimate.is_rough or self.is_disturbed:
            return True
        # A row of modes side by side is how exponentials mimic a sweep or a burst.
        clear = [pole for pole in self.own if self._shares[pole] >= _FAINT_SHARE]
        crowded = [pole for pole in clear if len(self._neighbours(pole, 2.0)) > 1]
        if crowded and (len(crowded) > 3 or (not self._white and self.residual_pct(row) > 0.1)):
            return True
        if self.residual_pct(row) < _POOR_RESIDUAL_PCT or self._undithered[row]:
            return False
        power = np.square(self._fit.innovations[row])
        blocks = [part.mean() for part in np.array_split(power, min(max(len(power) // 24, 1), 8))]
        bursts = max(blocks) > 8 * np.median(blocks) or power.max() > 64 * power.mean()
        return bool(bursts) or leftover_oscillation(self.residuals[row])
