"""Is there a mains waveform in a recording, and at which nominal frequency?

Steady spans decide, however short, because most of a fault record may be an open line that rings at a
frequency of its own. Only a record that has none is left to a vote among its tones.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from harmonix.arrays import Floats
from harmonix.dsp.fundamental import dominant_tone
from harmonix.dsp.steady import steady_spans
from harmonix.dsp.tones import (
    ENOUGH_EXCERPTS,
    EXCERPT_SAMPLES,
    MIN_SAMPLES_PER_CYCLE,
    Tone,
    excerpts,
    find_tones,
    leading_tone,
    likely_channels,
    weight,
)
from harmonix.errors import UnsuitedError
from harmonix.recording import Recording, Segment, require_samples
from harmonix.settings import NAME_OF

__all__ = [
    "FASTEST_TREND_HZ",
    "GRID_HZ",
    "MIN_SAMPLES_PER_CYCLE",
    "find_nominal_hz",
    "is_grid_frequency",
    "nominal_text",
    "settle_nominal_hz",
    "waveform_segments",
    "with_grid_hz",
    "with_nominal_hz",
]

GRID_HZ = (50.0, 60.0)
# Phasor and RMS recorders report at up to about this rate; so do relays that keep four samples a cycle.
FASTEST_TREND_HZ = 250.0

# Railways' and aircraft's. A fundamental within the share is given the system's rated frequency.
_OTHER_SYSTEMS_HZ, _SYSTEM_OFFSET = (16.7, 25.0, 400.0), 0.02
# From a drive that crawls to a high-speed spindle's.
_OTHER_RANGE_HZ = (4.9, 2000.0)
# Below the first, a tone is measured again in excerpts of the second's length.
_SLOW_TONE_HZ, _LONG_EXCERPT_S = 20.0, 2.0

# The thresholds below are empirical. tests/dsp/test_mains.py exercises them.
# How far off a steady span may be to agree with a nominal frequency, and its tone's least share of the power.
_AGREEING_OFFSET, _AGREEING_SHARE = 0.05, 0.8
# Of a channel's highest steady level: a span below it lies in a fault, or on an open line.
_HEALTHY_LEVEL = 0.6
# To overrule 50 or 60 Hz, a tone must be this close to the other, as a share.
_OVERRULING_OFFSET = 0.065
# The cycles needed to overrule 50 or 60 Hz, and those that do for a tone with the pure share of the power.
_OVERRULING_CYCLES, _OVERRULING_PURE_CYCLES, _PURE_SHARE = 3.5, 1.8, 0.95
# Of a channel's power, in a tone that shows a waveform.
_WAVEFORM_SHARE = 0.3
# A tone outside the mains band counts if it has this share, and so many cycles.
_STRONG_SHARE, _STRONG_CYCLES = 0.5, 2.4
# Means, in standard deviations. A wave that fills a unipolar converter has 1.41, and a rectified one 2.07.
# A trend has the second at least, and at a trend's rate even a mains tone is only a ripple on the third.
_MAX_WAVE_OFFSET, _TREND_LEVEL, _RIPPLE_LEVEL = 1.8, 5, 20
# A neutral's third harmonic is this near 150 or 180 Hz, and has this much of order 9. A drive has none.
_TRIPLEN_OFFSET, _MIN_NINTH = 0.01, 0.02
# A segment of levels is so many times slower than the waveform, and reaches this share of its RMS.
_SLOWER, _MIN_LEVEL_SHARE = 1.5, 0.1

Warn = Callable[[str], None]


@dataclass(frozen=True)
class _Agreement:
    """A steady span that agrees with a nominal frequency."""

    channel: str
    start_s: float
    rms: float
    nominal_hz: float


def is_grid_frequency(nominal_hz: float | None) -> bool:
    """Whether the standards for 50 and 60 Hz supplies may apply: they do unless another is known."""
    return nominal_hz is None or any(abs(nominal_hz / each - 1) <= _AGREEING_OFFSET for each in GRID_HZ)


def nominal_text(nominal_hz: float) -> str:
    return f"{nominal_hz:g} Hz {'grid' if is_grid_frequency(nominal_hz) else 'fundamental'}"


def find_nominal_hz(recording: Recording, warn: Warn | None = None) -> float | None:
    """Return 50, 60 or another fundamental as the signal shows it, or None. The last is announced."""
    notes: list[str] = []
    found = settle_nominal_hz(replace(recording, nominal_hz=None), notes.append)
    if found and notes and warn:
        warn(notes[0])
    return found


def with_nominal_hz(recording: Recording, warn: Warn | None = None) -> Recording:
    """The recording, with the signal's nominal frequency if it has none of its own."""
    if recording.nominal_hz is not None:
        return recording
    return replace(recording, nominal_hz=find_nominal_hz(recording, warn), nominal_from_signal=True)


def with_grid_hz(recording: Recording) -> Recording:
    """As `with_nominal_hz`, but without a fundamental that only the signal suggests and that is no grid's."""
    found = with_nominal_hz(recording)
    is_guess = found.nominal_from_signal and not is_grid_frequency(found.nominal_hz)
    return replace(found, nominal_hz=None) if is_guess else found


def settle_nominal_hz(recording: Recording, warn: Warn) -> float | None:
    """Check the nominal frequency that a header gave against the signal, and return the one to use."""
    declared = recording.nominal_hz
    if declared is not None and any(_agreements(recording, (declared,))):
        return declared
    healthy_hz = _healthy_grid_hz(recording)
    if healthy_hz is not None and declared in (None, healthy_hz):
        return healthy_hz
    tones = [each for each in find_tones(recording) if not _is_ripple(each)]
    tone = leading_tone(tones)
    if declared is None:
        return _grid_of(tone) or _other_fundamental(recording, tones, warn)
    found = healthy_hz or _grid_of(tone)
    if found is None:
        if tone is not None and not tone.is_near(declared):
            _question_header(recording, declared, tone, tones, warn)
        return declared
    if found == declared or not _refutes(tones, declared, found, is_steady=healthy_hz is not None):
        return declared
    warn(
        f"the header gives a nominal frequency of {declared:g} Hz, but the signal is that of a {found:g} Hz "
        f"grid: {found:g} Hz is used; {NAME_OF.nominal_frequency} overrules this"
    )
    return found


def _agreements(recording: Recording, trials_hz: tuple[float, ...]) -> Iterator[_Agreement | None]:
    """Of the voltages, or of any channel if there are none. None ends each excerpt that had one."""
    channels = likely_channels(recording)
    channels = [index for index in channels if recording.channels[index].quantity == "voltage"] or channels
    for excerpt in excerpts(recording, channels):
        rate_hz, agreed = excerpt.rate_hz, False
        for (channel, row), trial_hz in product(
            zip(excerpt.channels, excerpt.values, strict=True), trials_hz
        ):
            for first, stop, rms in steady_spans(row, rate_hz / trial_hz):
                if _agrees(row[first:stop], rate_hz, trial_hz):
                    agreed = True
                    yield _Agreement(channel.name, excerpt.start_s + first / rate_hz, rms, trial_hz)
        if agreed:
            yield None


def _agrees(wave: Floats, rate_hz: float, nominal_hz: float) -> bool:
    if rate_hz <= FASTEST_TREND_HZ and abs(wave.mean()) > _RIPPLE_LEVEL * wave.std():
        return False
    hertz, share = dominant_tone(wave, rate_hz) or (0.0, 0.0)
    return share > _AGREEING_SHARE and abs(hertz / nominal_hz - 1) <= _AGREEING_OFFSET


def _healthy_grid_hz(recording: Recording) -> float | None:
    """50 or 60, as each channel's first steady span at its full level has it."""
    by_channel: dict[str, list[_Agreement]] = {}
    telling = 0
    for span in _agreements(recording, GRID_HZ):
        if span is not None:
            by_channel.setdefault(span.channel, []).append(span)
        elif (telling := telling + 1) >= ENOUGH_EXCERPTS:
            break
    votes: Counter[float] = Counter()
    for spans in by_channel.values():
        floor = _HEALTHY_LEVEL * max(each.rms for each in spans)
        first = min((each for each in spans if each.rms >= floor), key=lambda each: each.start_s)
        votes[first.nominal_hz] += 1
    return votes.most_common(1)[0][0] if votes else None


def _refutes(tones: list[Tone], declared: float, found: float, *, is_steady: bool) -> bool:
    """Whether a signal of the grid `found` overrules a header that no steady span agrees with."""
    if declared not in GRID_HZ:
        return weight(tones, declared) < weight(tones, found) / 2
    tone = leading_tone(tones)
    if is_steady or tone is None:
        return is_steady
    if tone.is_near(declared) or abs(tone.frequency_hz / found - 1) > _OVERRULING_OFFSET:
        return False
    if tone.cycles < _OVERRULING_CYCLES:
        return tone.share > _PURE_SHARE and tone.cycles >= _OVERRULING_PURE_CYCLES
    # A load may change all the time, but a voltage that does is a line's ringing.
    return not tone.is_voltage or any(each.holds_level() for each in tones if each.is_near(found))


def _grid_of(tone: Tone | None) -> float | None:
    if tone is None or not tone.is_mains:
        return None
    return 50.0 if tone.frequency_hz < 55 else 60.0


def _is_ripple(tone: Tone) -> bool:
    return tone.rate_hz <= FASTEST_TREND_HZ and tone.offset > _RIPPLE_LEVEL


def _other_fundamental(recording: Recording, tones: list[Tone], warn: Warn) -> float | None:
    """That of a railway, an aircraft or a drive, in a record with no header and no mains tone."""
    if _fastest_hz(recording) <= FASTEST_TREND_HZ:
        return None
    tone = leading_tone(tones)
    if tone is not None and tone.frequency_hz < _SLOW_TONE_HZ:
        tones = find_tones(recording, _LONG_EXCERPT_S)
        tone = leading_tone(tones)
    if tone is None or not _is_strong(tone, tones):
        return None
    waves = [each for each in tones if each.is_near(tone.frequency_hz) and _is_supply_wave(each)]
    if not waves:
        warn(_time_axis_warning(recording, tone))
        return None
    tone = max(waves, key=lambda each: each.share)
    if grid_hz := _grid_of_triplen(tone):
        warn(
            f"no fundamental, but order 3 of {grid_hz:g} Hz, as in the neutral of a balanced load: "
            f"{grid_hz:g} Hz is used; {NAME_OF.nominal_frequency} overrules this"
        )
        return grid_hz
    rated = [each for each in _OTHER_SYSTEMS_HZ if abs(tone.frequency_hz / each - 1) <= _SYSTEM_OFFSET]
    nominal_hz = rated[0] if rated else float(f"{tone.frequency_hz:.3g}")
    # A wrong time axis looks just like a drive, and would hardly land on a system's frequency.
    advice = f". If this is a 50 or 60 Hz supply and no drive's output, {_check_time_axis(recording)}"
    warn(
        f"the fundamental is at {tone.frequency_hz:.4g} Hz, not 50 or 60: {nominal_hz:g} Hz is used; "
        f"{NAME_OF.nominal_frequency} overrules this{'' if rated else advice}"
    )
    return nominal_hz


def _is_strong(tone: Tone, tones: list[Tone]) -> bool:
    shares = [each.share for each in tones if each.is_near(tone.frequency_hz)]
    return bool(np.median(shares) > _STRONG_SHARE and tone.cycles >= _STRONG_CYCLES)


def _is_supply_wave(tone: Tone) -> bool:
    """A voltage or current that swings about zero and lasts: no trend's oscillation, and no ringdown."""
    return (
        (tone.channel.quantity != "other" or not tone.channel.unit)
        and _OTHER_RANGE_HZ[0] <= tone.frequency_hz <= _OTHER_RANGE_HZ[1]
        and tone.rate_hz >= MIN_SAMPLES_PER_CYCLE * tone.frequency_hz
        and tone.share > _STRONG_SHARE
        and tone.offset < _MAX_WAVE_OFFSET
        and tone.holds_level()
    )


def _grid_of_triplen(tone: Tone) -> float | None:
    grids = [each for each in GRID_HZ if abs(tone.frequency_hz / (3 * each) - 1) <= _TRIPLEN_OFFSET]
    return grids[0] if grids and (tone.channel.phase == "N" or tone.level_of(3) > _MIN_NINTH) else None


def _question_header(
    recording: Recording, declared: float, tone: Tone, tones: list[Tone], warn: Warn
) -> None:
    # Less than a cycle, as of a travelling wave, cannot show the mains.
    shows_mains = max(each.duration_s for each in recording.segments) * declared >= 1
    is_waveform = _fastest_hz(recording) > FASTEST_TREND_HZ
    if shows_mains and is_waveform and _is_strong(tone, tones) and _grid_of_triplen(tone) != declared:
        warn(_time_axis_warning(recording, tone))


def _time_axis_warning(recording: Recording, tone: Tone) -> str:
    return (
        f"the strongest tone is at {tone.frequency_hz:.4g} Hz, far from any mains frequency: "
        f"{_check_time_axis(recording)}, or give {NAME_OF.nominal_frequency} if the tone is right"
    )


def _check_time_axis(recording: Recording) -> str:
    return (
        f"check the time axis (it gives {_fastest_hz(recording):.6g} samples a second; {NAME_OF.rate} "
        "overrules it)"
    )


def _fastest_hz(recording: Recording) -> float:
    return max(each.sample_rate_hz for each in recording.segments)


def waveform_segments(recording: Recording, warn: Warn) -> Recording:
    """Return the recording without the segments that are too slow for a waveform, or that hold levels."""
    require_samples(recording)
    min_rate_hz = MIN_SAMPLES_PER_CYCLE * (recording.nominal_hz or 50.0)
    kept = tuple(each for each in recording.segments if each.sample_rate_hz >= min_rate_hz)
    slow = [each for each in recording.segments if each.sample_rate_hz < min_rate_hz]
    if not kept or _is_fast_trend(replace(recording, segments=kept)):
        raise UnsuitedError(
            f"{recording.source or 'the recording'}: at {_fastest_hz(recording):.6g} samples a second this "
            "is a table of RMS trends or phasors, not the waveforms that this analysis needs; export the "
            "waveform, or use `harmonix modes` for oscillations. If the time axis is in another unit than "
            f"seconds, give {NAME_OF.rate}{_log_remedy(recording)}"
        )
    levels = _level_segments(kept, likely_channels(recording))
    for skipped, cause in ((slow, "is too slow to hold"), (levels, "holds peak or RMS values there, not")):
        if skipped:
            warn(
                f"skipped {len(skipped)} of {len(recording.segments)} segments "
                f"({sum(each.duration_s for each in skipped):.4g} s, the first at {skipped[0].start_s:.4g} "
                f"s): {max(each.sample_rate_hz for each in skipped):.4g} samples a second {cause} a waveform"
            )
    return replace(recording, segments=tuple(each for each in kept if each not in levels))


def _log_remedy(recording: Recording) -> str:
    if recording.log is not None:
        return f". `harmonix meter` takes its {recording.log.contents}"
    if recording.start_time is not None and _fastest_hz(recording) <= 1:
        return f". If it is a meter's log, say what its columns hold in {NAME_OF.columns}"
    return ""


def _level_segments(segments: tuple[Segment, ...], channels: list[int]) -> list[Segment]:
    """The slower ones in which the channels that alternate elsewhere keep one sign."""
    fastest = max(segments, key=lambda each: each.sample_rate_hz)
    slower = [each for each in segments if _SLOWER * each.sample_rate_hz < fastest.sample_rate_hz]
    if not slower:
        return []
    waves = np.nan_to_num(fastest.read(0, min(fastest.samples, EXCERPT_SAMPLES), channels))
    swings = waves.std(axis=1)
    alternating = np.abs(waves.mean(axis=1)) < swings / 2

    def holds_levels(segment: Segment) -> bool:
        # A recorder may change over a sample late.
        values = segment.read(min(1, segment.samples - 1), min(segment.samples, EXCERPT_SAMPLES), channels)
        values = np.nan_to_num(values[:, :-1] if values.shape[1] > 1 else values)
        live = alternating & (np.abs(values).max(axis=1) > _MIN_LEVEL_SHARE * swings)
        return bool(2 * (live & (values.min(axis=1) >= 0)).sum() > live.sum())

    return list(filter(holds_levels, slower))


def _is_fast_trend(recording: Recording) -> bool:
    """Whether these are levels that drift, though sampled fast enough for a waveform."""
    longest = max(recording.segments, key=lambda each: each.samples)
    if any(each.sample_rate_hz > FASTEST_TREND_HZ for each in recording.segments) or longest.duration_s < 1:
        return False
    nominal_hz = recording.nominal_hz or 50.0
    tones = [each for each in find_tones(recording) if each.share > _WAVEFORM_SHARE and not _is_ripple(each)]
    if any(each.is_mains or each.is_near(nominal_hz) for each in tones):
        return False
    values = longest.read(0, min(longest.samples, EXCERPT_SAMPLES), likely_channels(recording))
    rows = [row[np.isfinite(row)] for row in values]
    return any(0 < _TREND_LEVEL * row.std() < abs(row.mean()) for row in rows if row.size and np.ptp(row) > 0)
