"""Is there a mains waveform in a recording, and at which nominal frequency?"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from harmonix.arrays import Floats
from harmonix.errors import UnsuitedError
from harmonix.recording import Recording, Segment

MAINS_BAND_HZ = (42.0, 69.0)
MIN_SAMPLES_PER_CYCLE = 2.4
# Phasor and RMS recorders report at up to about this rate; so do relays that keep four samples a cycle.
FASTEST_TREND_HZ = 250.0

_EXCERPT_S = 0.5
_EXCERPT_SAMPLES = 1 << 13
_MAX_EXCERPTS = 64
_ENOUGH_EXCERPTS = 3
_MAX_CHANNELS = 48
# A fundamental may be a twentieth of its channel's RMS, as in a neutral conductor.
_MIN_SHARE = 0.0025
_CLEAR_SHARE = 0.15
_ABOVE_NOISE = 30.0
_FEW_CYCLES_S = 0.09


@dataclass(frozen=True)
class Tone:
    """The fundamental of one channel in one excerpt, or failing that its strongest line."""

    frequency_hz: float
    share: float
    """Of the channel's alternating power."""
    cycles: float
    is_voltage: bool

    @property
    def is_mains(self) -> bool:
        return MAINS_BAND_HZ[0] <= self.frequency_hz <= MAINS_BAND_HZ[1]


def find_nominal_hz(recording: Recording) -> float | None:
    """Return 50 or 60 as the signal shows it, or None where it holds no mains waveform."""
    return _nominal_of(_leading_tone(_survey(recording)))


def with_nominal_hz(recording: Recording) -> Recording:
    """The recording, with the signal's nominal frequency if it has none of its own."""
    if recording.nominal_hz is not None:
        return recording
    return replace(recording, nominal_hz=find_nominal_hz(recording))


def settle_nominal_hz(recording: Recording, warn: Callable[[str], None]) -> float | None:
    """Check the nominal frequency that a header gave against the signal, and return the one to use."""
    declared = recording.nominal_hz
    tones = _survey(recording)
    tone = _leading_tone(tones)
    if tone is None:
        return declared
    if declared is not None and abs(tone.frequency_hz / declared - 1) <= 0.08:
        return declared
    found = _nominal_of(tone)
    if found is None:
        _doubt_time_axis(recording, tone, tones, warn)
        return declared
    if declared is None or declared == found:
        return found
    brief = tone.cycles < (1.8 if tone.share > 0.95 else 3.5)
    if declared in (50, 60) and (brief or abs(tone.frequency_hz / found - 1) > 0.065):
        return declared
    if declared not in (50, 60) and _weight(tones, declared) >= _weight(tones, tone.frequency_hz) / 2:
        return declared
    warn(
        f"the header gives a nominal frequency of {declared:g} Hz, but the signal is at "
        f"{tone.frequency_hz:.1f} Hz: {found:g} Hz is used; --nominal-frequency overrules this"
    )
    return found


def waveform_segments(recording: Recording, warn: Callable[[str], None]) -> Recording:
    """Return the recording without the segments that are too slow to hold a mains waveform."""
    least_hz = MIN_SAMPLES_PER_CYCLE * (recording.nominal_hz or 50.0)
    kept = tuple(each for each in recording.segments if each.sample_rate_hz >= least_hz)
    slow = [each for each in recording.segments if each.sample_rate_hz < least_hz]
    if not kept or _is_fast_trend(replace(recording, segments=kept)):
        rate_hz = max(each.sample_rate_hz for each in recording.segments)
        raise UnsuitedError(
            f"{recording.source or 'the recording'}: at {rate_hz:.6g} samples a second this is a table of "
            "RMS trends or phasors, not the waveforms that this analysis needs; export the waveform, or use "
            "`harmonix modes` for oscillations. If the time axis is in another unit than seconds, give --rate"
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
    tones = [each for each in _survey(recording) if each.share > 0.3]
    if any(each.is_mains or abs(each.frequency_hz / nominal_hz - 1) <= 0.08 for each in tones):
        return False
    values = longest.read(0, min(longest.samples, _EXCERPT_SAMPLES), _likely_channels(recording))
    rows = [row[np.isfinite(row)] for row in values]
    return any(0 < 5 * row.std() < abs(row.mean()) for row in rows if row.size and np.ptp(row) > 0)


def _doubt_time_axis(
    recording: Recording, tone: Tone, tones: list[Tone], warn: Callable[[str], None]
) -> None:
    fastest_hz = max(each.sample_rate_hz for each in recording.segments)
    shares = [each.share for each in tones if abs(each.frequency_hz / tone.frequency_hz - 1) <= 0.08]
    if np.median(shares) > 0.5 and tone.cycles >= 2.5 and fastest_hz > FASTEST_TREND_HZ:
        warn(
            f"the strongest tone is at {tone.frequency_hz:.4g} Hz, far from any mains frequency: check the "
            f"time axis (it gives {fastest_hz:.6g} samples a second; --rate overrules it), or give "
            "--nominal-frequency if the tone is right"
        )


def _nominal_of(tone: Tone | None) -> float | None:
    if tone is None or not tone.is_mains:
        return None
    return 50.0 if tone.frequency_hz < 55 else 60.0


def _weight(tones: list[Tone], frequency_hz: float) -> float:
    return sum(each.share for each in tones if abs(each.frequency_hz / frequency_hz - 1) <= 0.08)


def _leading_tone(tones: list[Tone]) -> Tone | None:
    """Let clean voltages decide; else any mains tone, since others may be its harmonics; else the rest."""
    tones = [each for each in tones if each.share > 0.015 or _weight(tones, each.frequency_hz) > 0.005]
    clean = [each for each in tones if each.is_voltage and each.share > 0.8]
    mains = [each for each in tones if each.is_mains]
    voters = [each for each in clean if each.is_mains]
    if not voters and mains and all(each.frequency_hz > MAINS_BAND_HZ[1] for each in clean):
        # A neutral's voltage may be all harmonic, but a clean tone that is no multiple is the supply.
        base_hz = max(mains, key=lambda each: each.share).frequency_hz
        ratios = [each.frequency_hz / base_hz for each in clean]
        voters = mains if all(abs(ratio - round(ratio)) < 0.1 for ratio in ratios) else []
    voters = voters or clean or tones
    strongest = sorted(voters, key=lambda each: -each.share)[:100]
    return max(strongest, key=lambda each: _weight(voters, each.frequency_hz), default=None)


def _likely_channels(recording: Recording) -> list[int]:
    rank = {"voltage": 0, "current": 1, "other": 2}
    groups: list[list[int]] = [[], [], []]
    for index, channel in enumerate(recording.channels):
        groups[rank[channel.quantity]].append(index)
    most = _MAX_CHANNELS // sum(map(bool, groups))
    return [index for group in groups for index in group[:: math.ceil(len(group) / most) or 1]]


def _survey(recording: Recording) -> list[Tone]:
    """Collect tones from excerpts spread over the recording, until a few have shown a strong one."""
    channels = _likely_channels(recording)
    tones: list[Tone] = []
    telling = 0
    for segment, start, stop in _excerpts(recording):
        values, rate_hz = _read_thinned(segment, start, stop, channels)
        found = [
            Tone(*line, line[0] * len(row) / rate_hz, recording.channels[index].quantity == "voltage")
            for index, row in zip(channels, values, strict=True)
            if (line := _find_line(row, rate_hz))
        ]
        tones += found
        telling += any(each.is_mains or each.share > 0.8 for each in found)
        if telling >= _ENOUGH_EXCERPTS:
            break
    return tones


def _excerpts(recording: Recording) -> Iterator[tuple[Segment, int, int]]:
    """Yield stretches in an order that covers the whole recording early."""
    segments = [each for each in recording.segments if each.sample_rate_hz >= MIN_SAMPLES_PER_CYCLE * 50]
    longest_s = max((each.duration_s for each in segments), default=0)
    segments = [each for each in segments if each.duration_s >= min(longest_s, _FEW_CYCLES_S)]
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
        means = [block.reshape(len(channels), -1, factor).mean(axis=2) for block in blocks]
    return np.concatenate(means, axis=1), segment.sample_rate_hz / factor


def _find_line(row: Floats, rate_hz: float) -> tuple[float, float] | None:
    """Return the frequency and power share of a channel's mains tone, or else of its strongest line."""
    known = np.isfinite(row)
    if known.sum() < max(8, len(row) // 2) or row[known].min() == row[known].max():
        return None
    row = row / np.abs(row[known]).max()
    row = np.where(known, row - row[known].mean(), 0.0)
    if len(row) / rate_hz < _FEW_CYCLES_S and (fitted := _fit_few_cycles(row, rate_hz)):
        return fitted
    ramp = np.linspace(-1, 1, len(row))
    row = row - ramp * (row @ ramp) / (ramp @ ramp)
    size = 1 << math.ceil(math.log2(2 * len(row)))
    power = np.abs(np.fft.rfft(row * np.hanning(len(row)), size)) ** 2
    per_bin = size / len(row)
    hertz = np.arange(len(power)) * rate_hz / size
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    peaks = peaks[peaks >= 2 * per_bin]
    # A brief swell of drift looks like a slow tone, so the band's low edge needs more cycles.
    peaks = peaks[(hertz[peaks] > 45) | (hertz[peaks] < MAINS_BAND_HZ[0]) | (peaks > 8 * per_bin)]
    in_band = peaks[(hertz[peaks] >= MAINS_BAND_HZ[0]) & (hertz[peaks] <= MAINS_BAND_HZ[1])]
    if not peaks.size:
        return None
    strongest = _measure(power, int(peaks[power[peaks].argmax()]), per_bin)
    mains = _measure(power, int(in_band[power[in_band].argmax()]), per_bin) if in_band.size else None
    if mains and strongest and strongest != mains:
        order = max(mains[0] / strongest[0], strongest[0] / mains[0])
        slack = min(0.01 * order + order / (mains[0] / per_bin) ** 2, 0.25)
        related = abs(order - round(order)) < slack and (round(order) % 2 == 1 or order < 5)
        # A faint tone counts only under its own harmonic; none counts as the harmonic of a 16.7 Hz supply.
        if (related and strongest[0] < mains[0]) or (not related and mains[1] < _CLEAR_SHARE):
            mains = None
    line = mains or strongest
    return (line[0] * rate_hz / size, line[1]) if line else None


def _measure(power: Floats, peak: int, per_bin: float) -> tuple[float, float] | None:
    """Return a peak's place and its share of the power, if it stands clear of the noise about it."""
    lobe = max(round(2 * per_bin), round(0.03 * peak))
    share = float(power[max(peak - lobe, 0) : peak + lobe + 1].sum() / power.sum())
    reach = round(max(20 * per_bin, 0.3 * peak))
    sides = [power[max(peak - reach, 0) : max(peak - lobe, 0)], power[peak + lobe : peak + reach]]
    # The louder side counts, so that the flank of a drift's spectrum is no line.
    floor = max((np.median(side) for side in sides if len(side) >= 4 * per_bin), default=0.0)
    if 0 < len(sides[0]) < 4 * per_bin:
        floor = max(floor, np.mean(sides[0]) / 4) if floor else floor
    if share < _MIN_SHARE or power[peak] < _ABOVE_NOISE * floor or (floor == 0 and share < 0.9):
        return None
    left, middle, right = np.log(power[peak - 1 : peak + 2] + 1e-30 * power[peak])
    return float(peak + (left - right) / (2 * (left - 2 * middle + right))), share


def _fit_few_cycles(row: Floats, rate_hz: float) -> tuple[float, float] | None:
    """Fit harmonic series across the mains band, where the record is too short for a spectrum."""
    duration_s = len(row) / rate_hz
    if duration_s < 0.016:
        return None
    factor = max(int(rate_hz // 3000), 1)
    row = row[: len(row) // factor * factor].reshape(-1, factor).mean(axis=1)
    times_s = np.arange(len(row)) * factor / rate_hz
    # With little more than a cycle, a series of harmonics fits anything.
    top_order = min(9, int(rate_hz / factor / 140), len(row) // 8) if duration_s > 0.03 else 1
    orders = np.arange(1, max(top_order, 1) + 1)
    trials_hz = np.arange(MAINS_BAND_HZ[0] - 1, MAINS_BAND_HZ[1] + 1.1, 0.5)
    angles = 2 * np.pi * trials_hz[:, None, None] * orders[:, None] * times_s
    basis = np.concatenate([np.cos(angles), np.sin(angles), np.ones((len(angles), 1, len(row)))], axis=1)
    gram = basis @ basis.transpose(0, 2, 1) + 1e-9 * np.eye(basis.shape[1])
    weights = np.linalg.solve(gram, (basis @ row)[..., None])[..., 0]
    total = float(row @ row) + 1e-300
    left = np.maximum(total - (weights * (basis @ row)).sum(axis=1), 1e-6 * total)
    fundamental = (weights[:, 0] ** 2 + weights[:, len(orders)] ** 2) * len(row) / 2
    # A lone harmonic fits several fundamentals; only one that is really there counts.
    present = fundamental > np.maximum(_MIN_SHARE * total, 2 * _ABOVE_NOISE * left / len(row))
    best = int(np.where(present, left, np.inf).argmin())
    if not present[best] or not 0 < best < len(left) - 1 or left[best] > 1.5 * left.min():
        return None
    # Noise and switching may be left over, but a slow remainder means that the series fitted a drift.
    span = max(round(0.003 * rate_hz / factor), 1)
    slow = np.convolve(row - weights[best] @ basis[best], np.full(span, 1 / span), "same")
    if left[best] > (0.5 if len(orders) > 1 else 0.05) * total or slow @ slow > 0.01 * total:
        return None
    return float(trials_hz[best]), min(float(fundamental[best]) / total, 1.0)
