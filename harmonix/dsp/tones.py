"""The tones in excerpts from all over a recording, from which `mains` tells its nominal frequency."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Floats
from harmonix.dsp.decimation import block_means
from harmonix.dsp.fundamental import FEW_CYCLES_S, MAINS_BAND_HZ, dominant_tone
from harmonix.dsp.orders import harmonic_order
from harmonix.recording import Channel, Recording, Segment

MIN_SAMPLES_PER_CYCLE = 2.4
EXCERPT_S = 0.5
EXCERPT_SAMPLES = 1 << 13
ENOUGH_EXCERPTS = 3
_MAX_EXCERPTS = 64
_MAX_CHANNELS = 48

# The thresholds below are empirical. tests/dsp/test_mains.py exercises them.
# Two frequencies this close, as a share, are one tone.
_SAME_TONE = 0.08
# Shares of a channel's power: of a clean tone, and of one that may vote.
_CLEAN_SHARE, _VOTING_SHARE, _VOTING_WEIGHT = 0.8, 0.015, 0.005
# As a share of the fundamental.
_ORDER_TOLERANCE = 0.1
# A supply's level is the same in both halves of an excerpt within this share, and a ringing's is not.
_HELD_LEVEL = 0.05


@dataclass(frozen=True)
class Excerpt:
    """Means of consecutive samples, so that an oscilloscope's rate costs no memory."""

    start_s: float
    rate_hz: float
    channels: list[Channel]
    values: Floats


@dataclass(frozen=True, kw_only=True)
class Tone:
    """The fundamental of one channel in one excerpt, or failing that its strongest component."""

    frequency_hz: float
    share: float
    """Of the channel's alternating power."""
    channel: Channel
    wave: Floats
    rate_hz: float

    def is_near(self, frequency_hz: float) -> bool:
        return abs(self.frequency_hz / frequency_hz - 1) <= _SAME_TONE

    @property
    def cycles(self) -> float:
        return self.frequency_hz * len(self.wave) / self.rate_hz

    @property
    def is_voltage(self) -> bool:
        return self.channel.quantity == "voltage"

    @property
    def is_mains(self) -> bool:
        return MAINS_BAND_HZ[0] <= self.frequency_hz <= MAINS_BAND_HZ[1]

    @property
    def offset(self) -> float:
        """The size of the channel's mean, in standard deviations."""
        scaled = self.wave / np.nanmax(np.abs(self.wave))
        return float(abs(np.nanmean(scaled)) / np.nanstd(scaled))

    def holds_level(self) -> bool:
        early, late = (self._size(half, 1) for half in np.array_split(self.wave, 2))
        return abs(early - late) <= _HELD_LEVEL * max(early, late)

    def level_of(self, order: int) -> float:
        """Of one of its harmonics, as a share of its own; 0 if the rate does not carry it."""
        if 2 * order * self.frequency_hz >= self.rate_hz:
            return 0.0
        return self._size(self.wave, order) / (self._size(self.wave, 1) or math.inf)

    def _size(self, part: Floats, order: int) -> float:
        turns = order * self.frequency_hz / self.rate_hz * np.arange(len(part))
        centred = np.nan_to_num(part - np.nanmean(self.wave))
        return float(abs((centred * np.hanning(len(part))) @ np.exp(-2j * np.pi * turns)) / len(part))


def find_tones(recording: Recording, excerpt_s: float = EXCERPT_S) -> list[Tone]:
    """Collect tones from excerpts spread over the recording, until a few have shown a strong one."""
    tones: list[Tone] = []
    telling = 0
    for excerpt in excerpts(recording, likely_channels(recording), excerpt_s):
        found = [
            Tone(frequency_hz=tone[0], share=tone[1], channel=channel, wave=row, rate_hz=excerpt.rate_hz)
            for channel, row in zip(excerpt.channels, excerpt.values, strict=True)
            if (tone := dominant_tone(row, excerpt.rate_hz))
        ]
        tones += found
        telling += any(each.is_mains or each.share > _CLEAN_SHARE for each in found)
        if telling >= ENOUGH_EXCERPTS:
            break
    return tones


def weight(tones: list[Tone], frequency_hz: float) -> float:
    return sum(each.share for each in tones if each.is_near(frequency_hz))


def leading_tone(tones: list[Tone]) -> Tone | None:
    """Let clean voltages decide; else any mains tone, since others may be its harmonics; else the rest."""
    tones = [
        each
        for each in tones
        if each.share > _VOTING_SHARE or weight(tones, each.frequency_hz) > _VOTING_WEIGHT
    ]
    clean = [each for each in tones if each.is_voltage and each.share > _CLEAN_SHARE]
    mains = [each for each in tones if each.is_mains]
    voters = [each for each in clean if each.is_mains]
    if not voters and mains and all(each.frequency_hz > MAINS_BAND_HZ[1] for each in clean):
        # A neutral's voltage may be all harmonic, but a clean tone that is no multiple is the supply.
        base_hz = max(mains, key=lambda each: each.share).frequency_hz
        clean_hz = np.array([each.frequency_hz for each in clean])
        voters = (
            mains if harmonic_order(clean_hz, base_hz, tolerance=_ORDER_TOLERANCE * base_hz).all() else []
        )
    voters = voters or clean or tones
    strongest = sorted(voters, key=lambda each: -each.share)[:100]
    return max(strongest, key=lambda each: weight(voters, each.frequency_hz), default=None)


def likely_channels(recording: Recording) -> list[int]:
    rank = {"voltage": 0, "current": 1, "other": 2}
    groups: list[list[int]] = [[], [], []]
    for index, channel in enumerate(recording.channels):
        groups[rank[channel.quantity]].append(index)
    per_group = _MAX_CHANNELS // sum(map(bool, groups))
    return [index for group in groups for index in group[:: math.ceil(len(group) / per_group) or 1]]


def excerpts(recording: Recording, channels: list[int], excerpt_s: float = EXCERPT_S) -> Iterator[Excerpt]:
    """The opening first, and the rest in an order that covers the whole recording early."""
    segments = [each for each in recording.segments if each.sample_rate_hz >= MIN_SAMPLES_PER_CYCLE * 50]
    longest_s = max((each.duration_s for each in segments), default=0)
    segments = [each for each in segments if each.duration_s >= min(longest_s, FEW_CYCLES_S)]
    counts = [math.ceil(each.duration_s / excerpt_s) for each in segments]
    ends = np.cumsum(counts)
    places = [int(f"{number:06b}"[::-1], 2) * sum(counts) // _MAX_EXCERPTS for number in range(64)]
    described = [recording.channels[index] for index in channels]
    for place in dict.fromkeys(places if segments else []):
        which = int(np.searchsorted(ends, place, side="right"))
        segment = segments[which]
        length = min(math.ceil(excerpt_s * segment.sample_rate_hz), segment.samples)
        start = min((place - int(ends[which]) + counts[which]) * length, segment.samples - length)
        values, rate_hz = _read_thinned(segment, start, start + length, channels)
        yield Excerpt(segment.start_s + start / segment.sample_rate_hz, rate_hz, described, values)


def _read_thinned(segment: Segment, start: int, stop: int, channels: list[int]) -> tuple[Floats, float]:
    factor = math.ceil((stop - start) / EXCERPT_SAMPLES)
    stop -= (stop - start) % factor
    step = factor * max((1 << 18) // (factor * len(channels)), 1)
    blocks = (segment.read(at, min(at + step, stop), channels) for at in range(start, stop, step))
    with np.errstate(all="ignore"):
        means = [block_means(block, factor) for block in blocks]
    return np.concatenate(means, axis=1), segment.sample_rate_hz / factor
