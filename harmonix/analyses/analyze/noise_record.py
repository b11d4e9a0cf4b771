"""The noise-only recording that `analyze --method music` can be given."""

from dataclasses import replace

from harmonix.analyses.analyze.window_rows import MIN_DECIMATED_HZ
from harmonix.analyses.sample_checks import longest_complete_run
from harmonix.arrays import Floats
from harmonix.dsp.decimation import decimate
from harmonix.errors import ErrorCode, InputError
from harmonix.recording import ArraySource, Recording

_MIN_SAMPLES = 128
_MAX_SAMPLES = 1 << 15
# Rates that are read from rounded timestamps differ a little.
_RATE_TOLERANCE = 0.002


def noise_excerpt(noise: Recording) -> Recording:
    """The part that is used, held in memory so that it can be sent to other processes."""
    segment = max(noise.segments, key=lambda each: each.samples)
    count = min(segment.samples, _MAX_SAMPLES * max(int(segment.sample_rate_hz // MIN_DECIMATED_HZ), 1))
    values = segment.read(0, count, range(len(noise.channels)))
    return replace(noise, segments=(replace(segment, samples=count, source=ArraySource(values)),))


def noise_for(noise: Recording, channel: str, sample_rate_hz: float, decimation: int) -> Floats:
    """A channel's noise: that of the same name, or the only one. `noise` is an excerpt."""
    (segment,) = noise.segments
    names = [each.name for each in noise.channels]
    where = noise.source or "the noise recording"
    if abs(segment.sample_rate_hz / sample_rate_hz - 1) > _RATE_TOLERANCE:
        raise InputError(
            f"{where}: the noise is sampled at {segment.sample_rate_hz:g} Hz and the signal at "
            f"{sample_rate_hz:g} Hz. Record both at one rate."
        )
    if channel not in names and len(names) > 1:
        raise InputError(
            f"{where}: no channel is named {channel!r}. Give a noise recording with the signal's channel "
            "names, or with one channel for all.",
            code=ErrorCode.NO_SUCH_CHANNEL,
        )
    samples = segment.read(0, segment.samples, [names.index(channel) if channel in names else 0])[0]
    samples = samples[slice(*longest_complete_run(samples))]
    if len(samples) < _MIN_SAMPLES * decimation or samples.min() == samples.max():
        raise InputError(
            f"{where}: the noise for {channel!r} is constant, or shorter than {_MIN_SAMPLES * decimation} "
            "samples. Record a few windows of noise.",
            code=ErrorCode.NO_SAMPLES,
        )
    return decimate(samples - samples.mean(), decimation).signal
