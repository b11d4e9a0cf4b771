"""From a fit to what is reported of each channel."""

from __future__ import annotations

import math

import numpy as np

from harmonix.analyses.modes.choice import ModeChoice
from harmonix.analyses.modes.fitting import FittedTrace
from harmonix.analyses.modes.result import MAX_CURVE_POINTS, Mode, ModesWindowResult, mode_row
from harmonix.analyses.modes.trace import ModesTask
from harmonix.analyses.modes.verdict import MAINS_BAND, RINGDOWN, STEADY_DAMPING_PCT, SUSTAINED
from harmonix.arrays import Floats
from harmonix.recording import Channel
from harmonix.standards.oscillation import band_name, damping_pct

# Empirical. A poor fit's error bars allow for at least this share of the signal being unmodelled.
_MIN_MISSED_SHARE = 0.1
# A steady mode is sustained if its amplitude changes by less than this over the window.
_MAX_SUSTAINED_NEPERS = 0.5


class FitDescription:
    def __init__(self, fitted: FittedTrace, task: ModesTask) -> None:
        self._fitted, self._task = fitted, task
        self._fit = fitted.estimate.fit
        self._choice = ModeChoice(fitted, task.settings)
        self._fit_flags = [self._choice.fit_flags(row) for row in range(len(self._fit.signals))]
        self._mode_flags = {pole: self._choice.mode_flags(pole) for pole in self._choice.listed}
        self._residues = fitted.first_residues()

    def report(self, row: int, channel: Channel, flags: list[str]) -> ModesWindowResult:
        """Of one row of the fit, whose samples have these flags."""
        fitted, choice = self._fitted, self._choice
        flags = [*self._fit_flags[row], *flags, *(["trimmed"] if fitted.trimmed else [])]
        report = ModesWindowResult(
            channel.name,
            fitted.trace.start_s,
            fitted.trace.end_s - fitted.trace.start_s,
            flags,
            model_order=len(self._fit.owners),
            residual_pct=choice.residual_pct(row),
            top_hz=fitted.top_hz,
            modes=[self._mode(row, channel, pole, flags) for pole in choice.listed],
        )
        if choice.own:
            strongest = max(choice.own, key=lambda pole: choice.powers[row, pole])
            report.strength = math.sqrt(choice.powers[row, strongest]) * fitted.estimate.scales[row]
            report.curve = self._curve(row, strongest)
        return report

    def _covariance(self, pole: int) -> Floats:
        """Of sigma and omega, per second."""
        fitted = self._fitted
        # Bridged samples tell nothing, and carry no noise either.
        covariance = fitted.estimate.covariances[pole] / (1 - np.isnan(fitted.trace.values).mean()) ** 2
        mostly_poor = 2 * sum("poor_fit" in flags for flags in self._fit_flags) > len(self._fit_flags)
        if mostly_poor and not self._choice.mains_orders[pole]:
            # What the model misses is no noise, and could move a pole by a like share of the resolution.
            missed = max(
                min(self._choice.residual_pct(row) for row in range(len(self._fit_flags))) / 100,
                _MIN_MISSED_SHARE,
            )
            covariance += np.eye(2) * (missed * math.pi / self._fit.samples) ** 2
        return np.asarray(covariance * fitted.rate_hz**2)

    def _mode(self, row: int, channel: Channel, pole: int, flags: list[str]) -> Mode:
        trace, choice = self._fitted.trace, self._choice
        s, hertz = complex(self._fit.poles[pole]) * self._fitted.rate_hz, float(choice.hertz[pole])
        gain = trace.gain(np.array([s / trace.rate_hz]))[0] * np.exp(s * channel.skew_s)
        phasor = self._residues[row, pole] / gain
        is_mains = bool(choice.mains_orders[pole])
        total = choice.powers[row, choice.own].sum()
        is_steady = (
            abs(damping_pct(s.real, hertz)) < STEADY_DAMPING_PCT
            and abs(s.real) * (trace.end_s - trace.start_s) < _MAX_SUSTAINED_NEPERS
        )
        return mode_row(
            s,
            self._covariance(pole),
            phasor,
            [*flags, *self._mode_flags[pole]],
            energy_pct=math.nan if is_mains or not total else 100 * choice.powers[row, pole] / total,
            band=MAINS_BAND if is_mains else band_name(hertz, self._task.nominal_hz),
            kind=SUSTAINED if is_steady else RINGDOWN,
            end_s=trace.end_s,
        )

    def _curve(self, row: int, strongest: int) -> dict[str, Floats]:
        """The samples as they were fitted, thinned, but never so far that the strongest mode aliases."""
        fitted, fit = self._fitted, self._fit
        stride = min(math.ceil(fit.samples / MAX_CURVE_POINTS), int(math.pi / 3 / fit.poles[strongest].imag))
        index = np.arange(0, fit.samples, max(stride, 1))
        index = (
            index[-MAX_CURVE_POINTS:]
            if fit.poles[strongest].real * fit.samples > 1
            else index[:MAX_CURVE_POINTS]
        )
        position = index * fitted.decimator.factor + fitted.decimator.delay
        scale, offset = fitted.estimate.scales[row], fitted.estimate.offsets[row]
        measured = offset + scale * fit.signals[row, index]
        return {
            "start_s": fitted.trace.first_s + position / fitted.trace.rate_hz,
            "measured": np.where(np.isnan(fitted.trace.values[row, position.astype(int)]), np.nan, measured),
            "fitted": measured - scale * self._choice.residuals[row, index],
        }
