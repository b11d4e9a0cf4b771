"""Fitting one span: decimating it, bridging its dropouts, and judging its start."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from harmonix.analyses.modes.bandwidth import highest_feature
from harmonix.analyses.modes.fitter.confirm import unsettled_start
from harmonix.analyses.modes.fitter.estimate import MIN_SAMPLES, FitMethod, ModalEstimate, estimate_modes
from harmonix.analyses.modes.fitter.model import TREND_TERMS
from harmonix.analyses.modes.settings import ModesSettings
from harmonix.analyses.modes.trace import Trace
from harmonix.arrays import Complexes, Floats
from harmonix.dsp.decimation import ENVELOPE_TOP, SHORT_PASSBAND, ShortFilter
from harmonix.dsp.gaps import bridged_by_model, bridged_by_prediction

MAX_FITTED_SAMPLES = 16384
MAINS_TOP = 2.0
"""In a mains waveform, modes are sought up to this many times the nominal frequency."""

# Decimation costs twelve new samples, so it always leaves many: fewer where the band is known.
_MIN_LEFT_OF_MAINS, _MIN_LEFT_IN_BAND, _MIN_LEFT = 100, 300, 1000
_BRIDGING_PASSES = 2
# Cycles a sample, just short of Nyquist: after decimation, and with none.
_USABLE_GAIN_TO, _UNDECIMATED_TOP = 0.45, 0.49
# Empirical. In standard deviations, taken as 1.5 median absolute values (1.48 for Gaussian noise).
_OUTLIER_SDS = 6
# A disturbance shows in more of the channels. One that misfits alone must not cost the others their start.
_OUTLIER_SHARE = 0.25


@dataclass(frozen=True)
class FittedTrace:
    trace: Trace
    decimator: ShortFilter
    estimate: ModalEstimate
    top_hz: float
    """Above this, a pole is unwanted or may be an alias."""
    trimmed: bool = False

    @property
    def rate_hz(self) -> float:
        return self.trace.rate_hz / self.decimator.factor

    def first_residues(self) -> Complexes:
        """(channels, poles), in the channels' units, at the trace's first value and before decimation."""
        fit = self.estimate.fit
        gain = self.decimator.gain(fit.poles / self.decimator.factor)
        return np.asarray(self.estimate.scales[:, None] * fit.residues * fit.waves[:, 0] / gain)

    def model(self) -> Floats:
        """The fit at each of the trace's values, but for its offset."""
        fit, factor = self.estimate.fit, self.decimator.factor
        index = np.arange(float(self.trace.samples))
        slopes = self.estimate.scales * fit.weights[:, 1] * 2 / (fit.samples - 1) / factor
        model: Floats = slopes[:, None] * index
        for pole, residues in zip(fit.poles, self.first_residues().T, strict=True):
            if (factor == 1 or pole.imag < 2 * math.pi * _USABLE_GAIN_TO) and pole.real * fit.samples < 100:
                model += np.outer(residues, np.exp(pole / factor * index)).real
        return model


def fit_trace(trace: Trace, settings: ModesSettings) -> FittedTrace:
    filled = bridged_by_prediction(trace.values)
    decimator = ShortFilter.decimating(decimation(filled, trace, settings))
    clear_hz = trace.rate_hz * (
        _UNDECIMATED_TOP if decimator.factor == 1 else SHORT_PASSBAND / decimator.factor
    )
    top_hz = min(clear_hz, sought_hz(trace, settings))
    most = MAX_FITTED_SAMPLES * decimator.factor
    trimmed, trace, filled = trace.samples > most, trace.cut(0, most), filled[:, :most]
    method = FitMethod(
        model_order=settings.model_order,
        prediction_order=settings.prediction_order,
        solver=settings.solver,
        polish=not settings.no_polish,
        carrier=trace.mains_hz and trace.mains_hz * decimator.factor / trace.rate_hz,
    )
    slow = decimator.apply(filled)
    fitted = FittedTrace(trace, decimator, estimate_modes(slow, method), top_hz, trimmed)
    for _ in range(_BRIDGING_PASSES if np.isnan(trace.values).any() else 0):
        slow = decimator.apply(bridged_by_model(trace.values, fitted.model()))
        fitted = replace(fitted, estimate=estimate_modes(slow, method))
    return fitted


def min_samples(settings: ModesSettings) -> int:
    """What a fit needs, with the orders that the user gave."""
    order = settings.model_order or 2
    return max(max(2 * order, (settings.prediction_order or 0) + order) + TREND_TERMS + 2, MIN_SAMPLES)


def sought_hz(trace: Trace, settings: ModesSettings) -> float:
    """The highest frequency at which modes are wanted."""
    high_hz = settings.band_hz[1]
    if trace.demodulator is not None and trace.nominal_hz is not None:
        return min(high_hz, ENVELOPE_TOP * trace.nominal_hz)
    return MAINS_TOP * trace.mains_hz if trace.mains_hz is not None and settings.band is None else high_hz


def decimation(signals: Floats, trace: Trace, settings: ModesSettings) -> int:
    """The factor by which the trace, whose bridged values are `signals`, can be decimated."""
    samples, rate_hz, top_hz = trace.samples, trace.rate_hz, sought_hz(trace, settings)
    least_left = _MIN_LEFT_IN_BAND if trace.mains_hz is None else _MIN_LEFT_OF_MAINS
    by_band = min(SHORT_PASSBAND * rate_hz / top_hz, samples / least_left)
    # A band that was asked for is searched whole, whatever the spectrum seems to hold.
    by_signal = samples / _MIN_LEFT if settings.band is None else 1.0
    if by_signal >= max(by_band, 2):
        highest = min(max(highest_feature(row) for row in signals), top_hz / rate_hz)
        by_signal = min(by_signal, SHORT_PASSBAND / max(highest, 1e-12))
    return max(int(min(max(by_band, by_signal), samples / (min_samples(settings) + 13))), 1)


def unexplained_start(fitted: FittedTrace) -> int:
    """How many values at the start are still the disturbance itself, such as a fault before it clears."""
    innovations = np.abs(fitted.estimate.fit.innovations)
    head = innovations.shape[1] // 6
    usual = 1.5 * np.median(innovations[:, : 3 * head], axis=1, keepdims=True)
    outliers = np.flatnonzero((innovations[:, :head] > _OUTLIER_SDS * usual).mean(axis=0) > _OUTLIER_SHARE)
    if not len(outliers):
        return unsettled_start(fitted.estimate.fit) * fitted.decimator.factor
    return int(outliers[-1] + 1) * fitted.decimator.factor + int(fitted.decimator.delay)
