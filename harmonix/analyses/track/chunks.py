"""Reading a span in stretches, which overlap enough for each to be tracked by itself, in any process."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.track.fitter.bank import FILTER_FRAMES, WINDOW_FRAMES, split_bands
from harmonix.analyses.track.fitter.detections import Sightings, sight_lines
from harmonix.analyses.track.plan import Plan
from harmonix.arrays import Complexes, Floats, Ints
from harmonix.dsp.gaps import bridge_short_gaps

# Frames of all sub-bands in a stretch, within limits on its length.
_STRETCH_VALUES, _MIN_FRAMES, _MAX_FRAMES = 1 << 17, 4 * WINDOW_FRAMES, 20 * WINDOW_FRAMES
# On either side, for the trackers to settle and the noise to be measured.
_MARGIN_FRAMES = WINDOW_FRAMES
# Fixed, whatever a run asks for, because the last digit of a transform depends on its batch.
_BLOCK_SAMPLES = 1 << 18
_HOLE_REACH_FRAMES = 1


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Some steps of one channel, with the frames that they need."""

    method: str
    frames: Complexes
    power: Floats
    scale: float
    bands: range
    factor: int
    firsts: Ints


def sight_stretch(stretch: Stretch) -> Sightings:
    """This is the part that worker processes run."""
    return sight_lines(
        stretch.method,
        stretch.frames,
        stretch.power,
        stretch.bands,
        stretch.factor,
        stretch.firsts,
        stretch.scale,
    )


def cut_steps(plan: Plan) -> Iterator[range]:
    """The steps of each stretch."""
    frames = min(max(_STRETCH_VALUES // len(plan.bands), _MIN_FRAMES), _MAX_FRAMES)
    count = round(frames * plan.frame_s / plan.step_s)
    steps = plan.steps
    return (steps[first : first + count] for first in range(0, len(steps), count))


def read_stretch(plan: Plan, steps: range, channel: int, method: str, warn: Callable[[str], None]) -> Stretch:
    firsts = plan.first_frames(steps)
    begin = max(int(firsts[0]) - _MARGIN_FRAMES, 0)
    end = min(int(firsts[-1]) + WINDOW_FRAMES + _MARGIN_FRAMES, plan.frames)
    at_once = max(_BLOCK_SAMPLES // plan.factor, FILTER_FRAMES)
    parts = [
        _split(plan, _read(plan, channel, first, min(first + at_once, end), warn))
        for first in range(begin, end, at_once)
    ]
    scale = max(part_scale for _, _, part_scale in parts) or 1.0
    return Stretch(
        method=method,
        frames=np.hstack([frames * (part_scale / scale) for frames, _, part_scale in parts]),
        power=np.hstack([power * (part_scale / scale) ** 2 for _, power, part_scale in parts]),
        scale=scale,
        bands=plan.bands,
        factor=plan.factor,
        firsts=firsts - begin,
    )


def _split(plan: Plan, samples: Floats) -> tuple[Complexes, Floats, float]:
    """Frames and their power, in units of a power of two, so that no square overflows."""
    peak = float(np.fmax.reduce(np.abs(samples), initial=0.0))
    scale = float(np.ldexp(0.5, np.frexp(peak)[1])) if peak else 0.0
    return *split_bands(samples / (scale or 1.0), plan.factor, plan.bands), scale


def _read(plan: Plan, channel: int, first: int, stop: int, warn: Callable[[str], None]) -> Floats:
    """The samples behind the frames `first` to `stop`."""
    span, factor = plan.span, plan.factor
    begin, end = span.first + first * factor, span.first + (stop + FILTER_FRAMES - 1) * factor
    reach = _HOLE_REACH_FRAMES * factor
    origin = max(begin - reach, span.first)
    samples: Floats = span.segment.read(origin, min(end + reach, span.stop), [channel])[0]
    # A single missing sample would blind a whole window.
    if bridge_short_gaps(samples, reach, max_missing=(factor + 4) // 8):
        warn("single missing samples, and runs of a few, are bridged by straight lines")
    return samples[begin - origin : end - origin]
