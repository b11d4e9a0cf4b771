"""From a fit to what is reported: which poles are modes, how large they are, and whether the fit is poor."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harmonix.analyses.modes.bandwidth import leftover_oscillation
from harmonix.analyses.modes.fitting import Fitted
from harmonix.analyses.modes.repair import resolution
from harmonix.analyses.modes.trace import Task
from harmonix.analyses.modes.verdict import MAINS_BAND, is_below_limit
from harmonix.arrays import Bools, Floats, Ints
from harmonix.estimators.damped.prediction import without_trend
from harmonix.standards.oscillation import band_name, damping_pct

MOST_CURVE_POINTS = 400

_LEAST_CYCLES = 1.0
_MOST_DAMPING = 0.7
# Shares of the energy of all modes. Smaller ones in coloured noise are a nonlinear system's leftovers.
_FAINT_SHARE, _LEAST_SHARE = 1e-3, 1e-5
_LEAST_SIZE = 1e-9
# The spectrum of coloured noise is itself uncertain, so chance reaches further there.
_LEAST_MERIT, _SURE_MERIT = 0.9, 1.8
_MAINS_REACH = 0.04
_POOR_RESIDUAL_PCT, _NOISY_RESIDUAL_PCT = 10.0, 50.0


@dataclass
class Report:
    """One channel in one window: its row of `fits`, its rows of `modes`, and the columns of its curve."""

    channel: str
    start_s: float
    duration_s: float
    flags: list[str]
    model_order: float = math.nan
    residual_pct: float = math.nan
    top_hz: float = math.nan
    modes: list[dict[str, Any]] = field(default_factory=list)
    curve: dict[str, Floats] = field(default_factory=dict)
    strength: float = 0.0
    """The mean square of its strongest mode, in the channel's unit."""


class Description:
    """The modes of one fit. `rows` says which of the task's channels the fit's rows are."""

    def __init__(self, fitted: Fitted, task: Task, rows: list[int], mains_hz: float | None) -> None:
        self._fitted, self._task, self._rows = fitted, task, rows
        fit = self._fit = fitted.estimate.fit
        self._white = not any(noise.order for noise in fit.noises)
        self._poles = fit.poles * fitted.rate_hz
        self._hertz = self._poles.imag / (2 * math.pi)
        self._powers = np.array([np.square(self._waves(row)).mean(axis=1) for row in range(len(rows))])
        self._variances = without_trend(fit.signals.T, 2).var(axis=0) + 1e-300
        self._sizes = (self._powers / self._variances[:, None]).sum(axis=0)
        self._orders = self._mains_orders(mains_hz)
        candidates = self._oscillating() & self._above_rounding()
        self._shares = self._sizes / (self._sizes[candidates & (self._orders == 0)].sum() or math.inf)
        self._listed = self._choose(candidates)

    def _waves(self, row: int) -> Floats:
        return np.asarray((self._fit.residues[row, :, None] * self._fit.waves).real)

    def _mains_orders(self, mains_hz: float | None) -> Ints:
        """The harmonic that each pole belongs to, or 0. A wandering line takes several poles."""
        if mains_hz is None or not len(self._hertz):
            return np.zeros(len(self._hertz), np.int64)
        near = np.abs(self._hertz / mains_hz - 1) < 2 * _MAINS_REACH
        actual_hz = self._hertz[(self._sizes * near).argmax()] if near.any() else mains_hz
        orders = np.rint(self._hertz / actual_hz).astype(np.int64)
        return np.where(np.abs(self._hertz / actual_hz - orders) < _MAINS_REACH, orders, 0)

    def _oscillating(self) -> Bools:
        poles = self._fit.poles
        cycles = poles.imag * self._fit.samples / (2 * math.pi)
        # What lasts for a sample or two is a glitch, whatever its pole.
        lasting = np.abs(poles.real) < np.minimum(_MOST_DAMPING * np.abs(poles), 1.0)
        return np.asarray((cycles >= _LEAST_CYCLES) & lasting & (self._hertz < self._fitted.top_hz))

    def _above_rounding(self) -> Bools:
        """With too little noise to dither it, rounding makes ripples of its own, smaller than its step."""
        scales = self._fitted.estimate.scales
        steps = np.array([resolution(row) for row in self._fitted.trace.values]) / scales
        undithered = self._fit.residuals.std(axis=1) < 0.45 * steps
        return np.asarray((np.abs(self._fit.residues) > (0.5 * steps * undithered)[:, None]).any(axis=0))

    def _choose(self, candidates: Bools) -> list[int]:
        low_hz, high_hz = self._task.settings.band_hz
        given = self._task.settings.model_order is not None
        large = (self._shares >= _LEAST_SHARE) & (self._sizes > _LEAST_SIZE)
        large |= self._white and not self._orders.any()
        large = (large & (self._fitted.estimate.merits >= _LEAST_MERIT)) | given
        for order in set(self._orders[candidates]) - {0}:
            members = candidates & (self._orders == order)
            # No one of the poles that share a wandering line describes it.
            large[members] = self._sizes[members] > 0.999 * self._sizes[members].sum()
        chosen = candidates & large & (self._hertz >= low_hz) & (self._hertz <= high_hz)
        return sorted(np.flatnonzero(chosen), key=lambda pole: self._hertz[pole])

    def report(self, row: int, flags: list[str]) -> Report:
        trace, fit = self._fitted.trace, self._fit
        residual_pct = 100 * math.sqrt(
            float(np.square(without_trend(fit.residuals[row], 2)).mean()) / self._variances[row]
        )
        if self._is_poor(row, residual_pct):
            flags = ["poor_fit", *flags]
        elif residual_pct > _NOISY_RESIDUAL_PCT and self._own_modes():
            flags = ["noisy", *flags]
        report = Report(
            self._task.channels[self._rows[row]].name,
            trace.start_s,
            trace.end_s - trace.start_s,
            flags,
            model_order=len(fit.owners),
            residual_pct=residual_pct,
            top_hz=min(self._fitted.top_hz, self._task.settings.band_hz[1]),
        )
        report.modes = [self._mode(row, pole, flags) for pole in self._listed]
        if own := self._own_modes():
            strongest = max(own, key=lambda pole: self._powers[row, pole])
            report.strength = float(self._powers[row, strongest] * self._fitted.estimate.scales[row] ** 2)
            report.curve = self._curve(row, strongest)
        return report

    def _own_modes(self) -> list[int]:
        return [pole for pole in self._listed if not self._orders[pole]]

    def _mode(self, row: int, pole: int, flags: list[str]) -> dict[str, Any]:
        fitted, settings = self._fitted, self._task.settings
        s, hertz = complex(self._poles[pole]), float(self._hertz[pole])
        # Bridged samples tell nothing, and carry no noise either.
        known = 1 - float(np.isnan(fitted.trace.values).mean())
        covariance = fitted.estimate.covariances[pole] * (fitted.rate_hz / known) ** 2
        if "poor_fit" in flags and not self._orders[pole]:
            # Where the model does not hold, no pole is known better than the window resolves.
            covariance = covariance + np.eye(2) * (math.pi * fitted.rate_hz / self._fit.samples) ** 2
        slope = 100 * np.array([-(s.imag**2), s.real * s.imag]) / abs(s) ** 3
        gain = fitted.trace.gain(np.array([s / fitted.trace.rate_hz]))[0]
        phasor = (
            fitted.first_residues()[row, pole]
            / gain
            * np.exp(-s * self._task.channels[self._rows[row]].skew_s)
        )
        is_mains = bool(self._orders[pole])
        own = {
            "uncertain": fitted.estimate.merits[pole] < (1.0 if self._white else _SURE_MERIT),
            "faint": not is_mains and self._shares[pole] < _FAINT_SHARE,
            "close": len(self._neighbours(pole)) > 0,
        }
        total = self._powers[row, self._own_modes()].sum()
        mode = {
            "mode": self._listed.index(pole) + 1,
            "frequency_hz": hertz,
            "frequency_sd_hz": math.sqrt(covariance[1, 1]) / (2 * math.pi),
            "sigma_per_s": s.real,
            "sigma_sd_per_s": math.sqrt(covariance[0, 0]),
            "damping_pct": damping_pct(s.real, hertz),
            "damping_sd_pct": math.sqrt(max(slope @ covariance @ slope, 0.0)),
            "amplitude": abs(phasor),
            "phase_deg": math.degrees(np.angle(phasor)),
            "energy_pct": math.nan if is_mains or not total else 100 * self._powers[row, pole] / total,
            "band": MAINS_BAND if is_mains else band_name(hertz, self._task.nominal_hz),
            "quality": ";".join([*flags, *(word for word, holds in own.items() if holds)]),
        }
        return {**mode, "below_limit": is_below_limit(mode, settings.min_damping)}

    def _neighbours(self, pole: int, bins: float = 1.0) -> list[int]:
        """The other modes that lie within so many bins, or within half of their own line's width."""
        poles = self._fit.poles
        reach = 2 * math.pi * bins / self._fit.samples + 0.5 * abs(poles[pole].real)
        others = [
            other for other in self._own_modes() if other != pole and self._shares[other] >= _FAINT_SHARE
        ]
        return [other for other in others if abs(poles[other] - poles[pole]) < reach]

    def _is_poor(self, row: int, residual_pct: float) -> bool:
        # A row of modes side by side is how exponentials mimic a sweep or a burst.
        if self._fit.noises[row].order and any(
            len(self._neighbours(pole, 2.5)) > 1 for pole in self._own_modes()
        ):
            return True
        if residual_pct < _POOR_RESIDUAL_PCT:
            return False
        power = np.square(self._fit.innovations[row])
        blocks = [part.mean() for part in np.array_split(power, min(max(len(power) // 24, 1), 8))]
        bursts = max(blocks) > 8 * np.median(blocks) or power.max() > 64 * power.mean()
        return bool(bursts) or leftover_oscillation(self._fit.residuals[row])

    def _curve(self, row: int, strongest: int) -> dict[str, Floats]:
        """The samples as they were fitted, thinned, but never so far that the strongest mode aliases."""
        fitted, fit = self._fitted, self._fit
        stride = min(math.ceil(fit.samples / MOST_CURVE_POINTS), int(math.pi / 3 / fit.poles[strongest].imag))
        index = np.arange(0, fit.samples, max(stride, 1))
        index = (
            index[-MOST_CURVE_POINTS:]
            if fit.poles[strongest].real * fit.samples > 1
            else index[:MOST_CURVE_POINTS]
        )
        position = index * fitted.decimator.factor + fitted.decimator.delay
        scale, offset = fitted.estimate.scales[row], fitted.estimate.offsets[row]
        measured = offset + scale * fit.signals[row, index]
        return {
            "start_s": fitted.trace.first_s + position / fitted.trace.rate_hz,
            "measured": np.where(np.isnan(fitted.trace.values[row, position.astype(int)]), np.nan, measured),
            "fitted": measured - scale * fit.residuals[row, index],
        }
