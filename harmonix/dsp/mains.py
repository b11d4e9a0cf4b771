"""Is there a mains waveform in a recording, and at which nominal frequency?"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from harmonix.arrays import Floats
from harmonix.dsp.decimation import block_means
from harmonix.dsp.fundamental import FEW_CYCLES_S, MAINS_BAND_HZ, dominant_tone
from harmonix.dsp.orders import harmonic_order
from harmonix.errors import UnsuitedError
from harmonix.recording import Recording, Segment
from harmonix.settings import NAME_OF

MIN_SAMPLES_PER_CYCLE = 2.4
# Phasor and RMS recorders report at up to about this rate; so do relays that keep four samples a cycle.
FASTEST_TREND_HZ = 250.0

_EXCERPT_S = 0.5
_EXCERPT_SAMPLES = 1 << 13
_MAX_EXCERPTS = 64
_ENOUGH_EXCERPTS = 3
_MAX_CHANNELS = 48

# The thresholds below are empirical. tests/dsp/test_mains.py exercises them.
# Two frequencies this close, as a share, are one tone. To overrule 50 or 60 Hz, a tone must be closer still.
_SAME_TONE, _OVERRULING_OFFSET = 0.08, 0.065
# The cycles needed to overrule 50 or 60 Hz, and those that do for a tone with the pure share of the power.
_OVERRULING_CYCLES, _OVERRULING_PURE_CYCLES, _PURE_SHARE = 3.5, 1.8, 0.95
# Shares of a channel's power: of a clean tone, of one that shows a waveform, and of one that may vote.
_CLEAN_SHARE, _WAVEFORM_SHARE, _VOTING_SHARE, _VOTING_WEIGHT = 0.8, 0.3, 0.015, 0.005
# A tone outside the mains band casts doubt on the time axis if it has this share, and so many cycles.
_SUSPECT_SHARE, _SUSPECT_CYCLES = 0.5, 2.5
# A trend's mean is at least so many of its standard deviations.
_TREND_LEVEL = 5
# As a share of the fundamental.
_ORDER_TOLERANCE = 0.1


@dataclass(frozen=True)
class Tone:
    """The fundamental of one channel in one excerpt, or failing that its strongest component."""

    frequency_hz: float
    share: float
    """Of the channel's alternating power."""
    cycles: float
    is_voltage: bool

    def is_near(self, frequency_hz: float) -> bool:
        return abs(self.frequency_hz / frequency_hz - 1) <= _SAME_TONE

    @property
    def is_mains(self) -> bool:
        return MAINS_BAND_HZ[0] <= self.frequency_hz <= MAINS_BAND_HZ[1]


def find_nominal_hz(recording: Recording) -> float | None:
    """Return 50 or 60 as the signal shows it, or None where it holds no mains waveform."""
    return _nominal_of(_leading_tone(_prescan(recording)))


def with_nominal_hz(recording: Recording) -> Recording:
    """The recording, with the signal's nominal frequency if it has none of its own."""
    if recording.nominal_hz is not None:
        return recording
    return replace(recording, nominal_hz=find_nominal_hz(recording))


def settle_nominal_hz(recording: Recording, warn: Callable[[str], None]) -> float | None:
    """Check the nominal frequency that a header gave against the signal, and return the one to use."""
    declared = recording.nominal_hz
    tones = _prescan(recording)
    tone = _leading_tone(tones)
    if tone is None:
        return declared
    if declared is not None and tone.is_near(declared):
        return declared
    found = _nominal_of(tone)
    if found is None:
        _warn_of_time_axis(recording, tone, tones, warn)
        return declared
    if declared is None or declared == found:
        return found
    brief = tone.cycles < (_OVERRULING_PURE_CYCLES if tone.share > _PURE_SHARE else _OVERRULING_CYCLES)
    if declared in (50, 60) and (brief or abs(tone.frequency_hz / found - 1) > _OVERRULING_OFFSET):
        return declared
    if declared not in (50, 60) and _weight(tones, declared) >= _weight(tones, tone.frequency_hz) / 2:
        return declared
    warn(
        f"the header gives a nominal frequency of {declared:g} Hz, but the signal is at "
        f"{tone.frequency_hz:.1f} Hz: {found:g} Hz is used; {NAME_OF.nominal_frequency} overrules this"
    )
    return found


def waveform_segments(recording: Recording, warn: Callable[[str], None]) -> Recording:
    """Return the recording without the segments that are too slow to hold a mains waveform."""
    min_rate_hz = MIN_SAMPLES_PER_CYCLE * (recording.nominal_hz or 50.0)
    kept = tuple(each for each in recording.segments if each.sample_rate_hz >= min_rate_hz)
    slow = [each for each in recording.segments if each.sample_rate_hz < min_rate_hz]
    if not kept or _is_fast_trend(replace(recording, segments=kept)):
        rate_hz = max(each.sample_rate_hz for each in recording.segments)
        raise UnsuitedError(
            f"{recording.source or 'the recording'}: at {rate_hz:.6g} samples a second this is a table of "
            "RMS trends or phasors, not the waveforms that this analysis needs; export the waveform, or use "
            "`harmonix modes` for oscillations. If the time axis is in another unit than seconds, "
            f"give {NAME_OF.rate}"
        )
    if slow:
        warn(
            f"skipped {len(slow)} of {len(recording.segments)} segments "
            f"({sum(each.duration_s for each in slow):.4g} s, the first at {slow[0].start_s:.4g} s): "
            f"{max(each.sample_rate_hz for each in slow):.4g} samples a second is too slow to hold a waveform"
        )
    return replace(recording, segments=kept)


def _is_fast_trend(recording: Recording) -> bool:
    """Whether these are levels that drift, though sampled fast enough for a waveform."""
    longest = max(recording.segments, key=lambda each: each.samples)
    if any(each.sample_rate_hz > FASTEST_TREND_HZ for each in recording.segments) or longest.duration_s < 1:
        return False
    nominal_hz = recording.nominal_hz or 50.0
    tones = [each for each in _prescan(recording) if each.share > _WAVEFORM_SHARE]
    if any(each.is_mains or each.is_near(nominal_hz) for each in tones):
        return False
    values = longest.read(0, min(longest.samples, _EXCERPT_SAMPLES), _likely_channels(recording))
    rows = [row[np.isfinite(row)] for row in values]
    return any(0 < _TREND_LEVEL * row.std() < abs(row.mean()) for row in rows if row.size and np.ptp(row) > 0)


def _warn_of_time_axis(
    recording: Recording, tone: Tone, tones: list[Tone], warn: Callable[[str], None]
) -> None:
    fastest_hz = max(each.sample_rate_hz for each in recording.segments)
    shares = [each.share for each in tones if each.is_near(tone.frequency_hz)]
    if (
        np.median(shares) > _SUSPECT_SHARE
        and tone.cycles >= _SUSPECT_CYCLES
        and fastest_hz > FASTEST_TREND_HZ
    ):
        warn(
            f"the strongest tone is at {tone.frequency_hz:.4g} Hz, far from any mains frequency: check the "
            f"time axis (it gives {fastest_hz:.6g} samples a second; {NAME_OF.rate} overrules it), or give "
            f"{NAME_OF.nominal_frequency} if the tone is right"
        )


def _nominal_of(tone: Tone | None) -> float | None:
    if tone is None or not tone.is_mains:
        return None
    return 50.0 if tone.frequency_hz < 55 else 60.0


def _weight(tones: list[Tone], frequency_hz: float) -> float:
    return sum(each.share for each in tones if each.is_near(frequency_hz))


def _leading_tone(tones: list[Tone]) -> Tone | None:
    """Let clean voltages decide; else any mains tone, since others may be its harmonics; else the rest."""
    tones = [
        each
        for each in tones
        if each.share > _VOTING_SHARE or _weight(tones, each.frequency_hz) > _VOTING_WEIGHT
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
    return max(strongest, key=lambda each: _weight(voters, each.frequency_hz), default=None)


def _likely_channels(recording: Recording) -> list[int]:
    rank = {"voltage": 0, "current": 1, "other": 2}
    groups: list[list[int]] = [[], [], []]
    for index, channel in enumerate(recording.channels):
        groups[rank[channel.quantity]].append(index)
    per_group = _MAX_CHANNELS // sum(map(bool, groups))
    return [index for group in groups for index in group[:: math.ceil(len(group) / per_group) or 1]]


def _prescan(recording: Recording) -> list[Tone]:
    """Collect tones from excerpts spread over the recording, until a few have shown a strong one."""
    channels = _likely_channels(recording)
    tones: list[Tone] = []
    telling = 0
    for segment, start, stop in _excerpts(recording):
        values, rate_hz = _read_thinned(segment, start, stop, channels)
        found = [
            Tone(*tone, tone[0] * len(row) / rate_hz, recording.channels[index].quantity == "voltage")
            for index, row in zip(channels, values, strict=True)
            if (tone := dominant_tone(row, rate_hz))
        ]
        tones += found
        telling += any(each.is_mains or each.share > _CLEAN_SHARE for each in found)
        if telling >= _ENOUGH_EXCERPTS:
            break
    return tones


def _excerpts(recording: Recording) -> Iterator[tuple[Segment, int, int]]:
    """Yield spans in an order that covers the whole recording early."""
    segments = [each for each in recording.segments if each.sample_rate_hz >= MIN_SAMPLES_PER_CYCLE * 50]
    longest_s = max((each.duration_s for each in segments), default=0)
    segments = [each for each in segments if each.duration_s >= min(longest_s, FEW_CYCLES_S)]
    counts = [math.ceil(each.duration_s / _EXCERPT_S) for each in segments]
    ends = np.cumsum(counts)
    places = [int(f"{number:06b}"[::-1], 2) * sum(counts) // _MAX_EXCERPTS for number in range(64)]
    for place in dict.fromkeys(places if segments else []):
        which = int(np.searchsorted(ends, place, side="right"))
        segment = segments[which]
        length = min(math.ceil(_EXCERPT_S * segment.sample_rate_hz), segment.samples)
        start = min((place - int(ends[which]) + counts[which]) * length, segment.samples - length)
        yield segment, start, start + length


def _read_thinned(segment: Segment, start: int, stop: int, channels: list[int]) -> tuple[Floats, float]:
    """Read means of consecutive samples, so that an oscilloscope's rate costs no memory."""
    factor = math.ceil((stop - start) / _EXCERPT_SAMPLES)
    stop -= (stop - start) % factor
    step = factor * max((1 << 18) // (factor * len(channels)), 1)
    blocks = (segment.read(at, min(at + step, stop), channels) for at in range(start, stop, step))
    with np.errstate(all="ignore"):
        means = [block_means(block, factor) for block in blocks]
    return np.concatenate(means, axis=1), segment.sample_rate_hz / factor
