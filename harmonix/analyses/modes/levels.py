"""The ambient level of a record, which a mode must top to matter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from harmonix.analyses.modes.onsets import Onset
from harmonix.arrays import Floats
from harmonix.dsp.gaps import bridged_by_line
from harmonix.estimators.exponentials import without_trend

# The envelope of Gaussian noise tops three times its RMS for 1 % of the time.
_OVER_NOISE = 3.0
# Slower changes are the drift of load and frequency, unless the mode itself is that slow.
_DRIFT_HZ = 0.2
# What was there before an event is background only if the event dwarfs it. Empirical, as are the lengths.
_EVENT_SHARE = 0.03
_MIN_QUIET_SAMPLES, _MAX_QUIET_SAMPLES = 16, 16384
_SWING_S, _MIN_SWING_SAMPLES = 10.0, 48
_SD_OVER_MEDIAN = 1.4826


def ambient_levels(residuals: Floats, rate_hz: float, hertz: float, *, is_steady: bool = False) -> Floats:
    """For each channel, the peak amplitude up to which an oscillation is lost in the residual.

    That is three times the RMS within an octave to each side, and at least the RMS of all but the drift.
    An envelope that has proved steady already tops the noise near it, and the rest there is its own shape.
    """
    from scipy.fft import dct, idct

    # The cosine transform needs no taper, since it sees no jump from the last sample to the first.
    spectra = dct(without_trend(residuals.T, 2).T)
    bins_hz = np.arange(spectra.shape[1]) * rate_hz / (2 * spectra.shape[1])

    def rms(low_hz: float, high_hz: float) -> Floats:
        band = idct(spectra * ((bins_hz >= low_hz) & (bins_hz <= high_hz)))
        return np.asarray(_SD_OVER_MEDIAN * np.median(np.abs(band), axis=1))

    broad = rms(min(hertz / 2, _DRIFT_HZ), rate_hz)
    return broad if is_steady else np.maximum(_OVER_NOISE * rms(hertz / 2, 2 * hertz), broad)


@dataclass(frozen=True)
class Background:
    """What a record held before its first disturbance."""

    quiet: Floats
    """(channels, samples): the last of it."""
    dwarfed: Floats
    """For each channel, the amplitude of what is both within that and tiny beside the disturbance."""

    def select(self, rows: list[int]) -> Background:
        return Background(self.quiet[rows], self.dwarfed[rows])


def background_of(values: Floats, rate_hz: float, onsets: list[Onset]) -> Background | None:
    events = [each for each in onsets if each.after < values.shape[1] and each.before > 0]
    if not events or events[0].before < _MIN_QUIET_SAMPLES:
        return None
    values = np.nan_to_num(bridged_by_line(values))
    quiet = values[:, : events[0].before][:, -_MAX_QUIET_SAMPLES:]
    length = max(round(_SWING_S * rate_hz), _MIN_SWING_SAMPLES)
    swings = [
        np.abs(values[:, each.after : each.after + length] - values[:, each.before - 1, None]).max(axis=1)
        for each in events
    ]
    level = _OVER_NOISE * without_trend(quiet.T, 2).std(axis=0)
    return Background(quiet.copy(), np.minimum(level, _EVENT_SHARE * np.max(swings, axis=0)))
