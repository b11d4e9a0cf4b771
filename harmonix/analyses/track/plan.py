"""How `track` lays its sub-bands, windows and steps over a recording."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.base import Warn
from harmonix.analyses.track.fitter.bank import FILTER_FRAMES, WINDOW_FRAMES, band_of
from harmonix.analyses.track.settings import TrackSettings
from harmonix.analyses.windowing import Span, length_s, spans_between
from harmonix.arrays import Floats, Ints
from harmonix.errors import ErrorCode, InputError, UnsuitedError
from harmonix.formatting import duration_text
from harmonix.recording import Recording
from harmonix.settings import NAME_OF, LengthLike

# The project's own choices, held by tests/analyses/track/cases.py and benchmarks/track_accuracy.py.
_WINDOW_CYCLES = 12.0
# With fewer, a sub-band holds more harmonics than its subspace has room for.
_MIN_WINDOW_CYCLES = 6.0
# Where the band ends unless one is given. The work grows with the band.
_TOP_HZ = 20_000.0
# However long the hop, lines are looked at so often, to keep hold of them.
_STEPS_A_WINDOW = 10
# The filter, one window, and room for a few steps.
_MIN_FRAMES = FILTER_FRAMES + WINDOW_FRAMES + 8
# Lines are followed this far outside the band, so that gliding across its edge is not a change.
_BAND_MARGIN_BINS = 3.0
# This bounds a chunk's memory.
_MAX_BANDS = 4096
# A hop under this share of a frame is raised, as successive steps would repeat one window.
_MIN_HOP_FRAMES = 0.75


@dataclass(frozen=True, kw_only=True)
class TrackPlan:
    """The tracking of one span."""

    span: Span
    factor: int
    """Samples to a frame."""
    low_hz: float
    high_hz: float
    step_s: float
    steps_a_hop: int
    nominal_hz: float | None

    @property
    def frame_s(self) -> float:
        return self.factor / self.span.segment.sample_rate_hz

    @property
    def window_s(self) -> float:
        return WINDOW_FRAMES * self.frame_s

    @property
    def frames(self) -> int:
        return self.span.samples // self.factor - FILTER_FRAMES + 1

    @property
    def bands(self) -> range:
        first = band_of(self.low_hz * self.window_s - _BAND_MARGIN_BINS)
        last = band_of(self.high_hz * self.window_s + _BAND_MARGIN_BINS)
        return range(max(first, 0), min(last, self.factor) + 1)

    @property
    def steps(self) -> range:
        """Step k describes the instant k × `step_s`."""
        last_s = self._first_middle_s + (self.frames - WINDOW_FRAMES) * self.frame_s
        return range(math.ceil(self._first_middle_s / self.step_s), math.floor(last_s / self.step_s) + 1)

    def times_s(self, steps: range) -> Floats:
        return np.asarray(np.round(np.array(steps) * self.step_s, 9))

    def output_times_s(self, start_s: float, end_s: float) -> Floats:
        """The instants of the rows between two times, also beyond the steps at a span's two ends."""
        first = math.ceil(start_s / self.step_s)
        first += (self.steps.start - first) % self.steps_a_hop
        return self.times_s(range(first, math.floor(end_s / self.step_s) + 1, self.steps_a_hop))

    def first_frames(self, steps: range) -> Ints:
        """Where the window begins whose middle is nearest to each step."""
        return np.rint((self.times_s(steps) - self._first_middle_s) / self.frame_s).astype(np.int64)

    @property
    def _first_middle_s(self) -> float:
        return self.span.time_s(self.span.first + ((FILTER_FRAMES + WINDOW_FRAMES - 1) * self.factor - 1) / 2)


def make_plans(recording: Recording, settings: TrackSettings, warn: Warn) -> list[TrackPlan]:
    """A plan for each span that is long enough to track."""
    cycle_s = 1 / (recording.nominal_hz or 50.0)
    window_s = _seconds(recording, settings.window, "window") or _WINDOW_CYCLES * cycle_s
    hop_s = _seconds(recording, settings.hop, "hop") or cycle_s
    if window_s < 0.999 * _MIN_WINDOW_CYCLES * cycle_s and recording.nominal_hz:
        warn(f"a window under {_MIN_WINDOW_CYCLES:g} cycles cannot hold every harmonic: lines may be missed")
    min_window_s = window_s if settings.window else _MIN_WINDOW_CYCLES * cycle_s
    spans = spans_between(recording, settings.start, settings.end)
    plans = []
    for span in spans:
        rate_hz = span.segment.sample_rate_hz
        wanted, smallest = (
            max(round(each * rate_hz / WINDOW_FRAMES), 1) for each in (window_s, min_window_s)
        )
        factor = min(wanted, span.samples // _MIN_FRAMES)
        if factor >= smallest:
            plans.append(_plan(recording, settings, span, factor, hop_s, warn))
            if factor < wanted:
                warn(f"the window is cut to {duration_text(plans[-1].window_s)} where the data is short")
    needed = duration_text(min_window_s * _MIN_FRAMES / WINDOW_FRAMES)
    if not plans:
        longest = duration_text(max(span.samples / span.segment.sample_rate_hz for span in spans))
        raise UnsuitedError(
            f"{recording.source or 'the recording'}: {longest} without a gap is too short to track, "
            f"which takes about {needed} and {_MIN_FRAMES} samples. "
            + (f"Give a shorter {NAME_OF.window}." if settings.window else "Use `harmonix analyze`.")
        )
    if len(plans) < len(spans):
        warn(f"skipped {len(spans) - len(plans)} of {len(spans)} segments, shorter than about {needed}")
    return _within_band(recording, settings, plans)


def _seconds(recording: Recording, given: LengthLike | None, setting: str) -> float | None:
    return None if given is None else length_s(given, setting, recording)


def _plan(
    recording: Recording,
    settings: TrackSettings,
    span: Span,
    factor: int,
    hop_s: float,
    warn: Warn,
) -> TrackPlan:
    rate_hz = span.segment.sample_rate_hz
    frame_s = factor / rate_hz
    low_hz, high_hz = settings.band_hz
    if math.isinf(high_hz) and low_hz < _TOP_HZ < rate_hz / 2:
        high_hz = _TOP_HZ
        warn(f"lines are followed up to {_TOP_HZ / 1e3:g} kHz; give {NAME_OF.band} for higher ones")
    if hop_s < _MIN_HOP_FRAMES * frame_s:
        hop_s *= math.ceil(frame_s / hop_s)
        if settings.hop:
            warn(f"{NAME_OF.hop} is raised to {duration_text(hop_s)}, as the trackers take no finer steps")
    steps_a_hop = math.ceil(hop_s * _STEPS_A_WINDOW / (WINDOW_FRAMES * frame_s))
    plan = TrackPlan(
        span=span,
        factor=factor,
        low_hz=low_hz,
        high_hz=min(high_hz, rate_hz / 2),
        step_s=hop_s / steps_a_hop,
        steps_a_hop=steps_a_hop,
        nominal_hz=recording.nominal_hz,
    )
    if len(plan.bands) > _MAX_BANDS:
        raise InputError(
            f"{recording.source or 'the recording'}: this window cuts the band into {len(plan.bands):,} "
            f"sub-bands, over the limit of {_MAX_BANDS:,}. "
            f"Give a narrower {NAME_OF.band} or a shorter {NAME_OF.window}.",
            code=ErrorCode.TOO_LARGE,
        )
    return plan


def _within_band(recording: Recording, settings: TrackSettings, plans: list[TrackPlan]) -> list[TrackPlan]:
    kept = [plan for plan in plans if plan.low_hz < plan.high_hz]
    if not kept:
        raise InputError(
            f"{recording.source or 'the recording'}: {NAME_OF.band} {settings.band} "
            "lies above half the sample rate. "
            f"Give a band below {max(plan.high_hz for plan in plans):.6g} Hz."
        )
    return kept
