"""A look at excerpts from all over a recording, to learn which channels are live and at what level.

What a channel is comes from its healthy excerpts, however few: most of a fault record may be an open line.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from harmonix.analyses.windowing import Span
from harmonix.arrays import Bools, Complexes, Floats
from harmonix.channels.activity import is_wave, may_be_dead, stands_out
from harmonix.dsp.steady import MIN_CYCLES, steady_spans
from harmonix.recording import BLOCK_VALUES, Channel
from harmonix.standards.harmonics import ratio

OPENING_S = 60.0
_EXCERPTS = 24
_HEALTHY_EXCERPTS = 3
# The project's own choices, with their cases in tests/analyses/meter/test_events.py, test_fault_records.py
# and test_real_recordings.py.
# The fundamental's share of the alternating power: in a distorted load, a supply, and beyond any noise.
_LOAD_SHARE, _SUPPLY_SHARE, _SURE_SHARE = 0.3, 0.6, 0.95
# Of a channel's highest level: below it, an excerpt lies in a fault or on an open line.
_FULL_LEVEL = 0.7
# Of the wave's RMS. A smaller offset raises the RMS by under 0.13 %.
_MIN_BIAS = 0.05

Place = tuple[int, int]
"""A span's number, and an excerpt's first sample in its segment."""


@dataclass(frozen=True)
class Prescan:
    """Arrays of (excerpts, channels), in order of time. NaN where samples are missing."""

    times_s: Floats
    rms: Floats
    """Without the channel's bias."""
    phasors: Complexes
    shares: Floats
    """The fundamental's part of the alternating power; 0 where it is a mere ripple on an offset."""
    duration_s: float
    biases: Floats
    """The lasting offset on which each channel's wave rides, as from a unipolar converter; mostly 0."""
    spans: list[Span]
    places: list[Place]
    nominal_hz: float
    _steady: dict[tuple[int, int], bool] = field(default_factory=dict)

    @classmethod
    def of(cls, spans: list[Span], channels: Sequence[Channel], nominal_hz: float) -> Prescan:
        """Voltages that look dead are searched from end to end, since they may be alive between excerpts."""
        found = cls._at(spans, sorted(set(_places(spans, nominal_hz))), len(channels), nominal_hz)
        quiet = may_be_dead(channels, [found.level(index) for index in range(len(channels))])
        if quiet and found.duration_s * nominal_hz > 2 * _EXCERPTS:
            seen = np.nan_to_num(np.abs(found.phasors[:, quiet])).max(axis=0)
            if more := _loudest_places(spans, quiet, seen, nominal_hz):
                return cls._at(spans, sorted({*found.places, *more}), len(channels), nominal_hz)
        return found

    @classmethod
    def _at(cls, spans: list[Span], places: list[Place], channels: int, nominal_hz: float) -> Prescan:
        measures = []
        for which, first in places:
            span = spans[which]
            period = span.segment.sample_rate_hz / nominal_hz
            stop = min(first + round(2 * period), span.stop)
            measures.append(_measure(span.segment.read(first, stop, range(channels)), period))
        offsets, power, phasors = map(np.array, zip(*measures, strict=True))
        shares = ratio(np.abs(phasors) ** 2, power)
        shares = np.where(is_wave(np.abs(phasors), offsets, shares), shares, 0.0)
        biases = np.array([_bias(*each) for each in zip(offsets.T, power.T, shares.T, strict=True)])
        return cls(
            times_s=np.array([spans[which].time_s(first) for which, first in places]),
            rms=np.sqrt(power + (offsets - biases) ** 2),
            phasors=phasors,
            shares=shares,
            duration_s=sum(span.duration_s for span in spans),
            biases=biases,
            spans=spans,
            places=places,
            nominal_hz=nominal_hz,
        )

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

    def healthy_rms(self, channel: int, when: Sequence[int] = ()) -> float:
        """While it is healthy, or while the channels `when` are; 0 if that is never."""
        chosen = self.healthy(when or (channel,))
        return float(np.median(np.nan_to_num(self.rms[chosen, channel]))) if chosen else 0.0

    def healthy_share(self, channel: int) -> float:
        """The fundamental's usual share while the channel is a supply at its full level; 0 if it never is."""
        full = self.clean(channel) & (self.rms[:, channel] >= _FULL_LEVEL * self.level(channel))
        return float(np.median(self.shares[full, channel])) if full.any() else 0.0

    def has_fundamental(self, channel: int) -> bool:
        """Most of the time, or purely, or for a while in which it stands far above its own noise."""
        loaded, rms = self.shares[:, channel] > _LOAD_SHARE, np.nan_to_num(self.rms[:, channel])
        loud = stands_out(rms, rms.min())
        for_a_while = (loaded & loud).sum() > max(1, loud.sum() / 2)
        return bool(loaded.mean() >= 0.5 or self.clean(channel).any() or for_a_while)

    def carrying(self, channels: Sequence[int]) -> Bools:
        """The excerpts in which all of some channels have a fundamental."""
        return np.asarray((self.shares[:, list(channels)] > _LOAD_SHARE).all(axis=1))

    def healthy(self, channels: Sequence[int]) -> list[int]:
        """The first few excerpts in which some channels are all steady, at the highest level where they are.

        Failing that, as in a very short record, all those at their full level.
        """
        levels = np.where(self.carrying(channels), np.abs(self.phasors[:, list(channels)]).min(axis=1), 0.0)
        fallback: list[int] = []
        while levels.any():
            full = np.flatnonzero(levels >= _FULL_LEVEL * levels.max()).tolist()
            steady = (each for each in full if all(self._is_steady(each, index) for index in channels))
            if chosen := list(islice(steady, _HEALTHY_EXCERPTS)):
                return chosen
            fallback = fallback or full
            levels[full] = 0.0
            # What is steady only at a fraction of the level is a fault, or pickup.
            levels[stands_out(np.abs(self.phasors[fallback[0], list(channels)]).min(), levels)] = 0.0
        return fallback

    def healthy_phasors(self, channels: Sequence[int]) -> Complexes:
        return np.asarray(self.phasors[self.healthy(channels)][:, list(channels)])

    def frequency_offset(self, excerpt: int, channels: Sequence[int]) -> float:
        """From the nominal frequency, as a share of it, by the turn from one cycle to the next."""
        which, first = self.places[excerpt]
        span = self.spans[which]
        period = span.segment.sample_rate_hz / self.nominal_hz
        length = round(period)
        if span.samples < 2 * length:
            return 0.0
        first = min(first, span.stop - 2 * length)
        waves = span.segment.read(first, first + 2 * length, list(channels))
        turns = 2 * np.pi * np.arange(waves.shape[1]) / period
        basis = np.column_stack([np.cos(turns), -np.sin(turns), np.ones(len(turns))])
        one, other = (
            waves[:, part] @ np.linalg.pinv(basis[part]).T @ [1, 1j, 0]
            for part in (slice(length), slice(length, None))
        )
        return float(np.angle(np.vdot(one, other)) / (2 * np.pi) * period / length)

    def _is_steady(self, excerpt: int, channel: int) -> bool:
        if (excerpt, channel) not in self._steady:
            which, first = self.places[excerpt]
            span = self.spans[which]
            period = span.segment.sample_rate_hz / self.nominal_hz
            length = min(math.ceil(MIN_CYCLES * period) + 1, span.samples)
            first = min(first, span.stop - length)
            wave = span.segment.read(first, first + length, [channel])[0]
            self._steady[excerpt, channel] = bool(steady_spans(wave, period))
        return self._steady[excerpt, channel]


def _places(spans: list[Span], nominal_hz: float) -> Iterator[Place]:
    """Excerpts of two cycles, spread over the opening minute and over the whole."""
    duration_s = sum(span.duration_s for span in spans)
    count = int(min(_EXCERPTS, duration_s * nominal_hz / 2 + 1))
    ends_s = {min(duration_s, OPENING_S), duration_s}
    places_s = np.unique([np.linspace(0, end_s, count) for end_s in ends_s])
    starts_s = np.cumsum([0, *(span.duration_s for span in spans[:-1])])
    for place_s in places_s:
        which = int(np.searchsorted(starts_s, place_s, side="right")) - 1
        span = spans[which]
        rate_hz = span.segment.sample_rate_hz
        length = min(round(2 * rate_hz / nominal_hz), span.samples)
        yield which, span.first + min(int((place_s - starts_s[which]) * rate_hz), span.samples - length)


def _loudest_places(spans: list[Span], channels: list[int], seen: Floats, nominal_hz: float) -> list[Place]:
    """For each channel, the three cycles with the most fundamental, if that is far more than was `seen`."""
    loudest, places = np.zeros(len(channels)), {}
    for which, span in enumerate(spans):
        period = round(span.segment.sample_rate_hz / nominal_hz)
        turns = 2 * np.pi * np.arange(period) / period
        basis = np.column_stack([np.cos(turns), np.sin(turns)]) * np.sqrt(2) / period
        step = max(BLOCK_VALUES // (period * len(channels)), 3)
        # Blocks overlap by two cycles.
        for first in range(span.first, span.stop - 3 * period + 1, (step - 2) * period):
            cycles = min(step, (span.stop - first) // period)
            values = span.segment.read(first, first + cycles * period, channels)
            sizes = np.nan_to_num(np.linalg.norm(values.reshape(len(channels), cycles, -1) @ basis, axis=2))
            lasting = np.minimum(np.minimum(sizes[:, :-2], sizes[:, 1:-1]), sizes[:, 2:])
            for row in np.flatnonzero(lasting.max(axis=1) > loudest):
                loudest[row], places[row] = (
                    lasting[row].max(),
                    (which, first + int(lasting[row].argmax()) * period),
                )
    return [place for row, place in places.items() if stands_out(loudest[row], seen[row])]


def _measure(samples: Floats, period: float) -> tuple[Floats, Floats, Complexes]:
    """Each channel's offset, alternating power and fundamental."""
    if samples.shape[1] < 1.9 * period:
        samples = samples[:, : round(period)]
        weights = np.ones(samples.shape[1])
    else:
        weights = np.hanning(samples.shape[1] + 1)[:-1]
    weights /= weights.sum()
    offsets = samples @ weights
    wave = samples - offsets[:, None]
    phasors = wave @ (np.sqrt(2) * weights * np.exp(-2j * np.pi * np.arange(len(weights)) / period))
    return offsets, wave**2 @ weights, phasors


def _bias(offsets: Floats, power: Floats, shares: Floats) -> float:
    """The offset of a sine, if it stays where it is. That of a fault or a ringing line does not."""
    pure = shares > _SURE_SHARE
    if not pure.any():
        return 0.0
    bias = float(np.median(offsets[pure]))
    lasts = np.median(np.abs(offsets[pure] - bias)) < abs(bias) / 4
    return bias if lasts and abs(bias) > _MIN_BIAS * math.sqrt(power[pure].max()) else 0.0
