"""Which of a fit's poles are modes worth listing, how far each is trusted, and whether the fit is poor."""

from __future__ import annotations

import math

import numpy as np

from harmonix.analyses.modes.bandwidth import leftover_oscillation
from harmonix.analyses.modes.fitter.confirm import has_shape_of
from harmonix.analyses.modes.fitter.model import TREND_TERMS
from harmonix.analyses.modes.fitting import FittedTrace
from harmonix.analyses.modes.levels import ambient_levels
from harmonix.analyses.modes.repair import resolution
from harmonix.analyses.modes.settings import ModesSettings
from harmonix.arrays import Bools, Floats, Ints
from harmonix.dsp.fundamental import strongest_near
from harmonix.dsp.orders import harmonic_order
from harmonix.estimators.exponentials import without_trend

# All of these thresholds are empirical, and docs/modes.md quotes those that a user meets.
# Cycles in the window.
_MIN_CYCLES, _DRIFTING_CYCLES, _FEW_CYCLES = 1.0, 4.0, 6.0
_MAX_DAMPING_RATIO = 0.7
# With a wider deviation of its damping ratio, a mode must top all that came before the disturbance.
_STEADY_SD = 0.006
# A mode matters with so many cycles, counted from where it has a hundredth of its last amplitude.
_ENOUGH_CYCLES, _SEEN_NEPERS = 3.0, math.log(100)
# Noise that would hold a mode at its peak against more damping may be all that there is to it.
# Few cycles show little of that noise, and are held to less.
_MAX_HIDDEN_DAMPING, _MAX_BRIEF_HIDDEN_DAMPING, _MANY_CYCLES = 0.01, 0.005, 15.0
# Shares of the energy of all modes. Smaller ones in coloured noise are a nonlinear system's leftovers.
_FAINT_SHARE, _MIN_SHARE = 1e-3, 1e-5
# A share of the channels' variance.
_MIN_SIZE = 1e-9
# The spectrum of coloured noise is itself uncertain, most of all at a few cycles a window.
_MIN_SIGNIFICANCE, _SURE_SIGNIFICANCE, _SURE_SLOW_SIGNIFICANCE = 0.9, 1.6, 2.4
# A mode's power over the residual's.
_PLAIN_OVER_RESIDUAL = 3.0
# Nepers a window, and how many modes may grow so fast before they are taken for an onset.
_SUDDEN_GROWTH, _MAX_SUDDEN_MODES = 10.0, 2
# A share of the fundamental's frequency, and the degree of the polynomial that modulates it.
_MAINS_REACH, _MAINS_DRIFT_TERMS = 0.04, 12
_POOR_RESIDUAL_PCT, _NOISY_RESIDUAL_PCT = 15.0, 50.0
# A residual that could hold a mode which is not faint.
_FULL_RESIDUAL_PCT = 100 * math.sqrt(_FAINT_SHARE)
# The share of a harmonic's energy that one pole must hold to stand for it.
_SOLE_POLE_SHARE = 0.999
# Noise below this many quantisation steps does not dither. Rounding alone gives 1 / sqrt(12), or 0.29.
_MIN_DITHER_STEPS = 0.45
_CLOSE_BINS, _CROWDED_BINS = 1.0, 2.0
# More crowded modes make a poor fit. In coloured noise any do, unless the fit is next to exact.
_MAX_CROWDED_MODES, _EXACT_RESIDUAL_PCT = 3, 0.1
# A burst in the whitened residual: a block's power over the median block's, or a sample's over the mean.
_BURST_BLOCK_RATIO, _BURST_SAMPLE_RATIO = 8, 64


class ModeChoice:
    def __init__(self, fitted: FittedTrace, settings: ModesSettings) -> None:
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
            self.residuals.std(axis=1) * math.sqrt(fitted.decimator.factor) < _MIN_DITHER_STEPS * self._steps
        )
        self.mains_orders = self._mains_orders(mains_hz)
        candidates = self._oscillating() & self._above_artefacts()
        self._shares = self._shares_among(candidates & (self.mains_orders == 0))
        self.listed = self._choose(candidates)
        self.is_disturbed = fitted.trace.is_disturbed or self._mimics_an_onset()
        self.own = [pole for pole in self.listed if not self.mains_orders[pole]]
        """The listed poles but for the mains wave's."""

    def _shares_among(self, modes: Bools) -> Floats:
        """A swing of few cycles may be an angle drifting, and must not make faster modes look faint."""
        slow = self._cycles < _DRIFTING_CYCLES
        totals = [self._sizes[among].sum() or math.inf for among in (modes, modes & ~slow)]
        # In a joint fit, a mode that only a few channels show is judged where it shows.
        local = (self.powers / self._variances[:, None]).max(axis=0) if len(self.powers) > 1 else 0.0
        return np.asarray(np.maximum(self._sizes / np.where(slow, *totals), np.minimum(local, 1.0)))

    def _plain_residuals(self, mains_hz: float | None) -> Floats:
        """Less a trend and a drifting mains wave, which a weighted fit is free to leave in."""
        fit = self._fit
        residuals = without_trend(fit.residuals.T, TREND_TERMS)
        if mains_hz is not None and fit.samples * mains_hz > 4 * _MAINS_DRIFT_TERMS * self._fitted.rate_hz:
            angles = 2 * math.pi * self._carrier_hz(mains_hz) / self._fitted.rate_hz * np.arange(fit.samples)
            shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, fit.samples), _MAINS_DRIFT_TERMS)
            basis = np.hstack([shapes * np.cos(angles)[:, None], shapes * np.sin(angles)[:, None]])
            residuals = residuals - basis @ np.linalg.lstsq(basis, residuals)[0]
        return np.asarray(residuals.T)

    def _carrier_hz(self, mains_hz: float) -> float:
        return strongest_near(mains_hz, self._fit.signals, self._fitted.rate_hz, within=2 * _MAINS_REACH)

    def _mains_orders(self, mains_hz: float | None) -> Ints:
        """The harmonic that each pole belongs to, or 0. A drifting harmonic takes several poles."""
        if mains_hz is None:
            return np.zeros(len(self.hertz), np.int64)
        carrier_hz = self._carrier_hz(mains_hz)
        return harmonic_order(self.hertz, carrier_hz, tolerance=_MAINS_REACH * carrier_hz)

    def _oscillating(self) -> Bools:
        poles = self._fit.poles
        # What lasts for a sample or two is a glitch, whatever its pole.
        lasting = np.abs(poles.real) < np.minimum(_MAX_DAMPING_RATIO * np.abs(poles), 1.0)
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
        orders, significances = self.mains_orders, self._fitted.estimate.significances
        kept = ((self._shares >= _MIN_SHARE) & (self._sizes > _MIN_SIZE)) | (self._white and not orders.any())
        kept &= significances >= np.where(
            (self._cycles < _FEW_CYCLES) & (not self._white), _SURE_SIGNIFICANCE, _MIN_SIGNIFICANCE
        )
        kept |= self._settings.model_order is not None
        for order in set(orders[candidates]) - {0}:
            members = candidates & (orders == order)
            # No one of the poles that share a drifting harmonic describes it.
            kept[members] = (self._sizes[members] > _SOLE_POLE_SHARE * self._sizes[members].sum()) & (
                significances[members] > 1
            )
        chosen = candidates & kept & (self.hertz >= self._settings.band_hz[0])
        return sorted(np.flatnonzero(chosen).tolist(), key=lambda pole: self.hertz[pole])

    def _mimics_an_onset(self) -> bool:
        """Several modes that all spring up in the last samples are an event there."""
        growth = self._fit.poles[self.listed].real * self._fit.samples
        return bool(
            np.sum((growth > _SUDDEN_GROWTH) & (self._shares[self.listed] >= _FAINT_SHARE))
            > _MAX_SUDDEN_MODES
        )

    def mode_flags(self, pole: int) -> list[str]:
        holds = {
            "close": len(self._neighbours(pole, _CLOSE_BINS)) > 0,
            "faint": not self.mains_orders[pole] and self._shares[pole] < _FAINT_SHARE,
            "weak": not self.mains_orders[pole] and self._is_weak(pole),
            "few_cycles": self._cycles_seen(pole) < _ENOUGH_CYCLES,
            "uncertain": self._fitted.estimate.significances[pole] <= self._sure_significance(pole),
        }
        return [word for word in holds if holds[word]]

    def _is_weak(self, pole: int) -> bool:
        """Whether it stays within the ambient level in every channel."""
        fitted, estimate = self._fitted, self._fitted.estimate
        is_brief = self._cycles[pole] < _MANY_CYCLES
        if estimate.hidden_dampings[pole] > (_MAX_BRIEF_HIDDEN_DAMPING if is_brief else _MAX_HIDDEN_DAMPING):
            return True
        levels = ambient_levels(self.residuals, fitted.rate_hz, self.hertz[pole])
        if (background := fitted.trace.background) is not None:
            before = background.dwarfed
            # A few poles can mimic a short stretch of noise, and leave little. They are never well known.
            if estimate.covariances[pole, 0, 0] > (_STEADY_SD * abs(self._fit.poles[pole])) ** 2:
                before = np.maximum(
                    before, ambient_levels(background.quiet, fitted.trace.rate_hz, self.hertz[pole])
                )
            levels = np.maximum(levels, before / estimate.scales)
        return bool((np.abs(self._fit.residues[:, pole]) < levels).all())

    def _cycles_seen(self, pole: int) -> float:
        """A growing mode is seen only in the last part of the window."""
        nepers = self._fit.poles[pole].real * self._fit.samples
        return float(self._cycles[pole] / max(nepers / _SEEN_NEPERS, 1.0))

    def _sure_significance(self, pole: int) -> float:
        lasting_cycles = self._cycles[pole] / max(abs(self._fit.poles[pole].real) * self._fit.samples / 3, 1)
        if self.is_disturbed and self._settings.slides:
            # The windows to come will see the ringdown whole.
            return math.inf
        if self._white:
            return 1.0
        if lasting_cycles < _FEW_CYCLES:
            return _SURE_SLOW_SIGNIFICANCE
        is_plain = (self.powers[:, pole] > _PLAIN_OVER_RESIDUAL * self.residuals.var(axis=1)).any()
        return 1.0 if is_plain else _SURE_SIGNIFICANCE

    def _neighbours(self, pole: int, bins: float) -> list[int]:
        """The other modes that lie within so many bins, and half of their own line's width."""
        poles = self._fit.poles
        reach = 2 * math.pi * bins / self._fit.samples + 0.5 * abs(poles[pole].real)
        others = [other for other in self.own if other != pole and self._shares[other] >= _FAINT_SHARE]
        return [other for other in others if abs(poles[other] - poles[pole]) < reach]

    def residual_pct(self, row: int) -> float:
        return 100 * math.sqrt(float(self.residuals[row].var() / self._variances[row]))

    def fit_flags(self, row: int) -> list[str]:
        is_full = self._fitted.estimate.is_full and self.residual_pct(row) > _FULL_RESIDUAL_PCT
        flags = ["full"] if is_full else []
        if self._is_poor(row):
            return ["poor_fit", *flags]
        return flags or (["noisy"] if self.residual_pct(row) > _NOISY_RESIDUAL_PCT and self.own else [])

    def _is_poor(self, row: int) -> bool:
        if self._fitted.estimate.is_rough or self.is_disturbed:
            return True
        # A row of modes side by side is how exponentials mimic a sweep or a burst.
        clear = [pole for pole in self.own if self._shares[pole] >= _FAINT_SHARE]
        crowded = [
            pole
            for pole in clear
            if has_shape_of(self._fit, pole)[self._neighbours(pole, _CROWDED_BINS)].sum() > 1
        ]
        if crowded and (
            len(crowded) > _MAX_CROWDED_MODES
            or (not self._white and self.residual_pct(row) > _EXACT_RESIDUAL_PCT)
        ):
            return True
        if self.residual_pct(row) < _POOR_RESIDUAL_PCT or self._undithered[row]:
            return False
        power = np.square(self._fit.innovations[row])
        blocks = [part.mean() for part in np.array_split(power, min(max(len(power) // 24, 1), 8))]
        bursts = (
            max(blocks) > _BURST_BLOCK_RATIO * np.median(blocks)
            or power.max() > _BURST_SAMPLE_RATIO * power.mean()
        )
        return bool(bursts) or leftover_oscillation(self.residuals[row])
