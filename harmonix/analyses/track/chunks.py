"""Reading a span in chunks, which overlap enough for each to be tracked by itself, in any process."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.base import Warn
from harmonix.analyses.track.brief import BriefLine, ChunkSamples, brief_lines
from harmonix.analyses.track.fitter.bank import FILTER_FRAMES, WINDOW_FRAMES, split_bands
from harmonix.analyses.track.fitter.detections import Detections, detect_lines
from harmonix.analyses.track.plan import TrackPlan
from harmonix.arrays import Complexes, Floats, Ints
from harmonix.dsp.gaps import bridge_short_gaps

# Frames of all sub-bands in a chunk, within limits on its length.
_CHUNK_VALUES, _MIN_FRAMES, _MAX_FRAMES = 1 << 17, 4 * WINDOW_FRAMES, 20 * WINDOW_FRAMES
# On either side, for the trackers to settle and the noise to be measured.
_MARGIN_FRAMES = WINDOW_FRAMES
# Fixed, whatever a run asks for, because the last digit of a transform depends on its batch.
_BLOCK_SAMPLES = 1 << 18
_GAP_REACH_FRAMES = 1
# A chunk of more samples is not searched for brief lines. This bounds the memory.
_MAX_EXCERPT_SAMPLES = 1 << 21
# Missing samples are bridged if they are at most one in so many of a frame, to the nearest sample.
# The project's own choice, held by "one sample in 1,000 missing" in tests/analyses/track/cases.py.
_ONE_MISSING_IN = 8


@dataclass(frozen=True, kw_only=True)
class SubBandChunk:
    """Some steps of one channel, with the frames that they need."""

    method: str
    frames: Complexes
    power: Floats
    scale: float
    bands: range
    factor: int
    firsts: Ints
    excerpt: ChunkSamples | None


def detect_in_chunk(chunk: SubBandChunk) -> tuple[Detections, list[BriefLine]]:
    """This is the part that worker processes run."""
    detections = detect_lines(
        chunk.method,
        chunk.frames,
        chunk.power,
        chunk.bands,
        chunk.factor,
        chunk.firsts,
        chunk.scale,
    )
    return detections, brief_lines(chunk.excerpt) if chunk.excerpt else []


def cut_steps(plan: TrackPlan) -> Iterator[range]:
    """The steps of each chunk."""
    frames = min(max(_CHUNK_VALUES // len(plan.bands), _MIN_FRAMES), _MAX_FRAMES)
    count = round(frames * plan.frame_s / plan.step_s)
    steps = plan.steps
    return (steps[first : first + count] for first in range(0, len(steps), count))


def read_chunk(plan: TrackPlan, steps: range, channel: int, method: str, warn: Warn) -> SubBandChunk:
    firsts = plan.first_frames(steps)
    begin = max(int(firsts[0]) - _MARGIN_FRAMES, 0)
    end = min(int(firsts[-1]) + WINDOW_FRAMES + _MARGIN_FRAMES, plan.frames)
    at_once = max(_BLOCK_SAMPLES // plan.factor, FILTER_FRAMES)
    parts, kept = [], []
    keeps_samples = (end - begin) * plan.factor <= _MAX_EXCERPT_SAMPLES
    for first in range(begin, end, at_once):
        samples = _read(plan, channel, first, min(first + at_once, end), warn)
        parts.append(_split(plan, samples))
        if keeps_samples:
            kept.append(samples[: at_once * plan.factor] if first + at_once < end else samples)
    scale = max(part_scale for _, _, part_scale in parts) or 1.0
    return SubBandChunk(
        method=method,
        frames=np.hstack([frames * (part_scale / scale) for frames, _, part_scale in parts]),
        power=np.hstack([power * (part_scale / scale) ** 2 for _, power, part_scale in parts]),
        scale=scale,
        bands=plan.bands,
        factor=plan.factor,
        firsts=firsts - begin,
        excerpt=_excerpt(plan, steps, begin, kept),
    )


def _excerpt(plan: TrackPlan, steps: range, first_frame: int, pieces: list[Floats]) -> ChunkSamples | None:
    if not pieces or plan.nominal_hz is None:
        return None
    span = plan.span
    return ChunkSamples(
        samples=np.concatenate(pieces),
        start_s=span.time_s(span.first + first_frame * plan.factor),
        sample_rate_hz=span.segment.sample_rate_hz,
        nominal_hz=plan.nominal_hz,
        window_s=plan.window_s,
        own_s=(
            steps.start * plan.step_s if steps.start > plan.steps.start else -np.inf,
            steps.stop * plan.step_s if steps.stop < plan.steps.stop else np.inf,
        ),
    )


def _split(plan: TrackPlan, samples: Floats) -> tuple[Complexes, Floats, float]:
    """Frames and their power, in units of a power of two, so that no square overflows."""
    peak = float(np.fmax.reduce(np.abs(samples), initial=0.0))
    scale = float(np.ldexp(0.5, np.frexp(peak)[1])) if peak else 0.0
    return *split_bands(samples / (scale or 1.0), plan.factor, plan.bands), scale


def _read(plan: TrackPlan, channel: int, first: int, stop: int, warn: Warn) -> Floats:
    """The samples behind the frames `first` to `stop`."""
    span, factor = plan.span, plan.factor
    begin, end = span.first + first * factor, span.first + (stop + FILTER_FRAMES - 1) * factor
    reach = _GAP_REACH_FRAMES * factor
    origin = max(begin - reach, span.first)
    samples: Floats = span.segment.read(origin, min(end + reach, span.stop), [channel])[0]
    # A single missing sample would cost a whole window.
    if bridge_short_gaps(samples, reach, max_missing=(factor + _ONE_MISSING_IN // 2) // _ONE_MISSING_IN):
        warn("single missing samples, and runs of a few, are bridged by straight lines")
    return samples[begin - origin : end - origin]
