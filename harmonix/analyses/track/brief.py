"""Lines too brief for the trackers: bursts, and a fundamental that a fault cuts short."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Floats
from harmonix.dsp.fundamental import FUNDAMENTAL_RANGE
from harmonix.dsp.steady import MIN_CYCLES, SteadySpan, cycle_phasors, steady_spans

# The project's own choices, held by tests/analyses/track/test_brief.py.
# What lasts longer than so many windows is the trackers'.
_MAX_WINDOWS = 3.0
# Bursts are sought in no fewer cycles than this.
_MIN_LOOK_CYCLES = 30
# The fundamental has this share of a steady span's RMS, as in a rectifier's current.
_MIN_FUNDAMENTAL = 0.3
# Two one-cycle means in a row leave a cycle of a span of three, over which the phase gives the frequency.
_MEANS = 2


@dataclass(frozen=True, kw_only=True)
class ChunkSamples:
    """The samples behind a chunk, of which it owns the part from `own_s[0]` up to `own_s[1]`."""

    samples: Floats
    start_s: float
    sample_rate_hz: float
    nominal_hz: float
    window_s: float
    own_s: tuple[float, float]


@dataclass(frozen=True)
class Piece:
    """A time for which a line was steady."""

    start_s: float
    end_s: float
    frequency_hz: float
    rms: float


@dataclass(frozen=True, kw_only=True)
class BriefLine:
    pieces: list[Piece]
    appeared_s: float | None
    vanished_s: float | None
    """None where the samples do not show it."""
    is_burst: bool
    """A burst's figures are better than a tracker's. Any other line only stands in where they have none."""

    @property
    def start_s(self) -> float:
        return self.pieces[0].start_s

    @property
    def end_s(self) -> float:
        return self.pieces[-1].end_s


def brief_lines(excerpt: ChunkSamples) -> list[BriefLine]:
    """Those that start in the excerpt's own part."""
    spans = steady_spans(excerpt.samples, excerpt.sample_rate_hz / excerpt.nominal_hz)
    bursts = _bursts(excerpt) if _may_hold_bursts(excerpt, spans) else ()
    return [
        each
        for each in (*bursts, *_fundamentals(excerpt, spans))
        if excerpt.own_s[0] <= each.start_s < excerpt.own_s[1]
        and each.end_s - each.start_s <= _MAX_WINDOWS * excerpt.window_s
    ]


def _may_hold_bursts(excerpt: ChunkSamples, spans: list[SteadySpan]) -> bool:
    """A burst is a short steady span, or a gap between two. A single step leaves neither."""
    cycle = excerpt.sample_rate_hz / excerpt.nominal_hz
    lengths = np.diff([0, *(edge for each in spans for edge in each[:2]), len(excerpt.samples)])
    gaps, inner = lengths[::2], lengths[1::2][1:-1]
    longest = _MAX_WINDOWS * excerpt.window_s * excerpt.sample_rate_hz
    return bool((gaps > MIN_CYCLES * cycle).any() or (inner <= longest).any())


def _bursts(excerpt: ChunkSamples) -> Iterator[BriefLine]:
    """As `analyze` finds them, so that the two agree."""
    from harmonix.analyses.analyze.second_look.spans import LookPlan, second_look

    nominal_hz = excerpt.nominal_hz
    plan = LookPlan(
        excerpt.sample_rate_hz, (nominal_hz, nominal_hz), excerpt.window_s, _MIN_LOOK_CYCLES / nominal_hz
    )
    for look in second_look(excerpt.samples, plan):
        for line in look.lines:
            if line.is_burst and look.start_s < line.start_s and line.end_s < look.end_s:
                start_s, end_s = excerpt.start_s + line.start_s, excerpt.start_s + line.end_s
                piece = Piece(start_s, end_s, line.frequency_hz, abs(line.phasor))
                yield BriefLine(pieces=[piece], appeared_s=start_s, vanished_s=end_s, is_burst=True)


def _fundamentals(excerpt: ChunkSamples, spans: list[SteadySpan]) -> Iterator[BriefLine]:
    """Steady spans that follow each other within a window are one line, as before and during a fault."""
    longest = _MAX_WINDOWS * excerpt.window_s * excerpt.sample_rate_hz
    groups: list[list[Piece]] = []
    for span in spans:
        if span.stop - span.first <= longest and (piece := _piece(excerpt, span)):
            if not groups or piece.start_s - groups[-1][-1].end_s > excerpt.window_s:
                groups.append([])
            groups[-1].append(piece)
    if not groups:
        return
    places, phasors = cycle_phasors(excerpt.samples, excerpt.sample_rate_hz / excerpt.nominal_hz, _MEANS)
    time_s, level = excerpt.start_s + places / excerpt.sample_rate_hz, np.abs(phasors)
    for pieces in groups:
        first, last, half = pieces[0], pieces[-1], min(each.rms for each in pieces) / 2
        before_s = _gone_after(first.start_s - time_s[::-1], level[::-1], half, excerpt.window_s)
        after_s = _gone_after(time_s - last.end_s, level, half, excerpt.window_s)
        yield BriefLine(
            pieces=pieces,
            appeared_s=None if before_s is None else first.start_s - before_s,
            vanished_s=None if after_s is None else last.end_s + after_s,
            is_burst=False,
        )


def _piece(excerpt: ChunkSamples, span: SteadySpan) -> Piece | None:
    rate_hz, frequency_hz = excerpt.sample_rate_hz, excerpt.nominal_hz
    # The second pass has the true period, whose means pass the fundamental whole.
    for _ in range(2):
        places, phasors = cycle_phasors(
            excerpt.samples[span.first : span.stop], rate_hz / frequency_hz, _MEANS
        )
        if len(places) < 2:
            return None
        frequency_hz += float(np.polyfit(places, np.unwrap(np.angle(phasors)), 1)[0]) * rate_hz / math.tau
        if abs(frequency_hz / excerpt.nominal_hz - 1) > FUNDAMENTAL_RANGE:
            return None
    rms = float(np.abs(phasors).mean())
    start_s, end_s = (excerpt.start_s + each / rate_hz for each in (span.first, span.stop))
    return Piece(start_s, end_s, frequency_hz, rms) if rms > _MIN_FUNDAMENTAL * span.rms else None


def _gone_after(since_s: Floats, level: Floats, half: float, window_s: float) -> float | None:
    """When, within a window of its last steady sample, the level falls under `half` and stays so for one."""
    near = (since_s > -window_s / 4) & (since_s < 2 * window_s)
    (present,) = np.nonzero(near & ~(level < half))
    if not len(present) or not since_s[present[-1]] < min(window_s, since_s[-1] - window_s):
        return None
    return float(since_s[present[-1] : present[-1] + 2].mean())
