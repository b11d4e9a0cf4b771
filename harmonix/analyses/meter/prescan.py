"""A look at excerpts from all over a recording, to learn which channels are live and at what level."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.windowing import Span
from harmonix.arrays import Bools, Complexes, Floats
from harmonix.standards.harmonics import ratio

OPENING_S = 60.0
_EXCERPTS = 24
# The project's own choices, with their cases in tests/analyses/meter/test_events.py and
# test_real_recordings.py.
# The fundamental's share of the alternating power: in a distorted load, a supply, and beyond any noise.
_LOAD_SHARE, _SUPPLY_SHARE, _SURE_SHARE = 0.3, 0.6, 0.95
# Below this share of the whole RMS, a fundamental is a ripple on an offset.
_RIPPLE = 0.1


@dataclass(frozen=True)
class Prescan:
    """Arrays of (excerpts, channels), in order of time. NaN where samples are missing."""

    times_s: Floats
    rms: Floats
    phasors: Complexes
    shares: Floats
    """The fundamental's part of the alternating power; 0 where it is a mere ripple on an offset."""
    duration_s: float

    @classmethod
    def of(cls, spans: list[Span], channels: int, nominal_hz: float) -> Prescan:
        duration_s = sum(span.duration_s for span in spans)
        times_s, measures = [], []
        for span, first, stop in _excerpts(spans, duration_s, nominal_hz):
            times_s.append(span.time_s(first))
            samples = span.segment.read(first, stop, range(channels))
            measures.append(_measure(samples, span.segment.sample_rate_hz / nominal_hz))
        rms, phasors, shares = map(np.array, zip(*measures, strict=True))
        return cls(np.array(times_s), rms, phasors, shares, duration_s)

    def clean(self, channel: int) -> Bools:
        """The excerpts in which a channel looks like a supply voltage."""
        shares = self.shares[:, channel]
        plausible = shares > _SUPPLY_SHARE
        # Noise at a low sample rate passes the easier test now and then.
        often = plausible.sum() >= max(min(3, len(shares)), len(shares) / 4)
        return plausible if often else shares > _SURE_SHARE

    def level(self, channel: int) -> float:
        """A channel's highest RMS as a supply voltage; 0 if it never is one."""
        return float(self.rms[self.clean(channel), channel].max(initial=0.0))

    def usual_rms(self, channel: int) -> float:
        return float(np.median(np.nan_to_num(self.rms[:, channel])))

    def usual_share(self, channel: int) -> float:
        return float(np.median(np.nan_to_num(self.shares[:, channel])))

    def has_fundamental(self, channel: int) -> bool:
        return bool((self.shares[:, channel] > _LOAD_SHARE).mean() >= 0.5 or self.clean(channel).any())

    def typical_phasors(self, channels: tuple[int, ...]) -> Complexes:
        """Some channels' phasors in the excerpts where all of them have a fundamental."""
        which = list(channels)
        return np.asarray(self.phasors[(self.shares[:, which] > _LOAD_SHARE).all(axis=1)][:, which])


def _excerpts(spans: list[Span], duration_s: float, nominal_hz: float) -> Iterator[tuple[Span, int, int]]:
    """Excerpts of two cycles, spread over the opening minute and over the whole."""
    count = int(min(_EXCERPTS, duration_s * nominal_hz / 2 + 1))
    ends_s = {min(duration_s, OPENING_S), duration_s}
    places_s = np.unique([np.linspace(0, end_s, count) for end_s in ends_s])
    starts_s = np.cumsum([0, *(span.duration_s for span in spans[:-1])])
    for place_s in places_s:
        which = int(np.searchsorted(starts_s, place_s, side="right")) - 1
        span = spans[which]
        rate_hz = span.segment.sample_rate_hz
        length = min(round(2 * rate_hz / nominal_hz), span.samples)
        first = span.first + min(int((place_s - starts_s[which]) * rate_hz), span.samples - length)
        yield span, first, first + length


def _measure(samples: Floats, period: float) -> tuple[Floats, Complexes, Floats]:
    if samples.shape[1] < 1.9 * period:
        samples = samples[:, : round(period)]
        weights = np.ones(samples.shape[1])
    else:
        weights = np.hanning(samples.shape[1] + 1)[:-1]
    weights /= weights.sum()
    offsets = samples @ weights
    wave = samples - offsets[:, None]
    power = wave**2 @ weights
    phasors = wave @ (np.sqrt(2) * weights * np.exp(-2j * np.pi * np.arange(len(weights)) / period))
    rms = np.sqrt(power + offsets**2)
    return rms, phasors, np.where(np.abs(phasors) > _RIPPLE * rms, ratio(np.abs(phasors) ** 2, power), 0.0)
