"""Turn a column of timestamps into uniformly sampled segments."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import counted
from harmonix.readers.stored import Warn, uniform_segment
from harmonix.readers.timeaxis.breaks import find_breaks
from harmonix.readers.timeaxis.events import without_event_steps
from harmonix.readers.timeaxis.fit import (
    TimeFit,
    fit_line,
    plain_rate_hz,
    signal_follows_timestamps,
    smooth_knots,
)
from harmonix.readers.timeaxis.rates import split_by_rate
from harmonix.readers.timeaxis.repair import TimedRows, repair
from harmonix.readers.timeaxis.resampling import (
    SMOOTH_BAND,
    UNEVEN_BAND,
    WILD_BAND,
    resample_smooth,
    resample_uneven,
)
from harmonix.recording import Segment
from harmonix.settings import NAME_OF

# The limits are the project's own choices, with their cases in tests/readers/test_time_axis.py.
# Steps that differ by less than this share are even, whatever the signal says.
_EVEN = 0.002
# Rates that differ by more than these shares: contradict a given one, are a change, or keep two runs apart.
_OTHER_RATE, _RATE_CHANGE, _SAME_RATE = 1e-3, 0.1, 0.005
# In steps: a run that starts this near its due time continues the last, and jitter this large hides a lost
# row.
_MAX_JOIN_STEPS, _HIDING_JITTER_STEPS = 0.3, 0.6
# Long steps of this many mean ones are a simulator's, and are resampled with a narrower band.
_WILD_STEPS = 2.2
# More gaps than this suggest a faulty time column.
_MANY_GAPS = 20


@dataclass
class _Repairs:
    """What was done to the pieces, to be told once."""

    drifting_hz: list[float] = field(default_factory=list)
    uneven: list[tuple[float, float]] = field(default_factory=list)
    """The new rate, and the frequency up to which levels hold."""
    jitter_steps: float = 0.0


def segments_from_timestamps(table: TimedRows, warn: Warn) -> tuple[list[Segment], float]:
    """Return the segments, and the timestamp of the first one's first sample."""
    table = repair(table, warn)
    if not table.simulated:
        table = without_event_steps(table, warn)
    fits = _pieces(table)
    if not table.simulated:
        fits = [fit for piece in fits for fit in split_by_rate(table.timestamps, piece)]
    known = [each for each in fits if not math.isnan(each.step_s)]
    if not known:
        raise InputError(
            f"{table.name}: the timestamps are too coarse or too erratic to give a rate; give {NAME_OF.rate}",
            code=ErrorCode.BAD_TIME_AXIS,
        )
    main = max(known, key=lambda each: each.stop - each.first)
    notes = _Repairs()
    segments = [_segment(table, fit, main, notes) for fit in fits]
    _tell(notes, main, warn)
    origin_s = segments[0].start_s
    placed = place_in_order([replace(each, start_s=each.start_s - origin_s) for each in segments], warn)
    # Clocks cut their timestamps rather than round them, which puts the line half a tick early.
    return placed, origin_s + fits[0].longest_s / 2 if fits[0].coarse else table.timestamps[0]


def overruled(whole: Segment, by_file: Callable[[Warn], Sequence[Segment]], warn: Warn) -> list[Segment]:
    """Return `whole`, which has the user's rate, and tell what of the file's own time that ignores."""
    try:
        own = by_file(lambda _: None)
    except InputError:
        return [whole]
    if len(own) > 1:
        warn(
            f"{NAME_OF.rate} joins the {len(own)} segments of the file's own time; leave it out to keep "
            "them apart"
        )
    elif abs(own[0].sample_rate_hz / whole.sample_rate_hz - 1) > _OTHER_RATE:
        warn(
            f"{NAME_OF.rate} {whole.sample_rate_hz:g} is used, not the file's own {own[0].sample_rate_hz:.6g}"
        )
    return [whole]


def place_in_order(segments: Sequence[Segment], warn: Warn) -> list[Segment]:
    """Tell of gaps, and put what follows a step back in time after what came before."""
    placed = [segments[0]]
    gaps: list[tuple[float, float]] = []
    resets: list[tuple[float, float]] = []
    shift_s = 0.0
    for segment in segments[1:]:
        last = placed[-1]
        end_s = last.start_s + last.duration_s
        gap_s = segment.start_s + shift_s - end_s
        step_s = 1 / min(last.sample_rate_hz, segment.sample_rate_hz)
        rate_changes = abs(last.sample_rate_hz / segment.sample_rate_hz - 1) > _RATE_CHANGE
        if gap_s < -(1.0 if rate_changes else 0.5) * step_s:
            resets.append((end_s, -gap_s))
            shift_s -= gap_s
        elif gap_s > 1.01 * step_s or not rate_changes:
            gaps.append((end_s, max(gap_s, 0.0)))
        placed.append(replace(segment, start_s=max(segment.start_s + shift_s, last.start_s)))
    if gaps:
        hint = (
            f"; if the rows are in fact evenly spaced, give {NAME_OF.rate}" if len(gaps) > _MANY_GAPS else ""
        )
        warn(
            f"the time has {counted(len(gaps), 'gap')} ({sum(each[1] for each in gaps):.4g} s in all, the "
            f"first at {gaps[0][0]:.6g} s): a new segment starts there{_clock_change(gaps)}{hint}"
        )
    if resets:
        warn(
            f"the time steps back {counted(len(resets), 'time')}, first by {resets[0][1]:.4g} s at "
            f"{resets[0][0]:.6g} s: the record is split there and counted on, so later clock times are not "
            f"the file's{_clock_change(resets)}"
        )
    return placed


def _clock_change(jumps: list[tuple[float, float]]) -> str:
    hour = any(abs(size_s - 3600) < 1 for _, size_s in jumps)
    return f"; if this is daylight saving, give {NAME_OF.timezone}" if hour else ""


def _pieces(table: TimedRows) -> list[TimeFit]:
    """Fit the runs between breaks, and join again those that turn out to lie on one line."""
    count = len(table.timestamps)
    fits = [fit_line(table.timestamps, *span) for span in pairwise([0, *find_breaks(table), count])]
    edges = [0, *(after.first for before, after in pairwise(fits) if not _meet(before, after)), count]
    return fits if len(edges) > len(fits) else [fit_line(table.timestamps, *span) for span in pairwise(edges)]


def _meet(before: TimeFit, after: TimeFit) -> bool:
    if not (before.is_straight and after.is_straight and abs(after.step_s / before.step_s - 1) < _SAME_RATE):
        return False
    due_s = before.start_s + (before.stop - before.first) * before.step_s
    return abs(after.start_s - due_s) < _MAX_JOIN_STEPS * before.step_s


def _segment(table: TimedRows, fit: TimeFit, main: TimeFit, notes: _Repairs) -> Segment:
    first, stop = fit.first, fit.stop
    if math.isnan(fit.step_s):
        return uniform_segment(table.rows, first, stop, plain_rate_hz(main), fit.start_s)
    unevenness = fit.spread_s / fit.step_s
    follows = False if unevenness < _EVEN or fit.coarse else signal_follows_timestamps(table, first, stop)
    if fit.is_straight and not follows:
        if not fit.coarse and fit.residual_s > _HIDING_JITTER_STEPS * fit.step_s:
            notes.jitter_steps = max(notes.jitter_steps, fit.residual_s / fit.step_s)
        # A short piece cannot tell its own rate as well as the longest one does.
        rounding_s = max(fit.spread_s, main.spread_s) if stop - first < 64 else fit.spread_s
        tolerance = max(4 * fit.step_sd, rounding_s / (fit.step_s * (stop - first - 1)))
        shared = main.is_straight and abs(fit.step_s / main.step_s - 1) <= tolerance + 1e-9
        return uniform_segment(table.rows, first, stop, plain_rate_hz(main if shared else fit), fit.start_s)
    if (
        not follows
        and (follows is False or unevenness < 1)
        and (knots := smooth_knots(table.timestamps, fit))
    ):
        segment = resample_smooth(table.rows, first, stop, knots)
        notes.drifting_hz.append(segment.sample_rate_hz)
        return segment
    if fit.coarse:
        raise InputError(
            f"{table.name}: from data row {first + 1} on, rows share timestamps in uneven numbers, so their "
            f"times are unknown; export finer timestamps, or give {NAME_OF.rate} if the rows are evenly "
            "spaced",
            code=ErrorCode.BAD_TIME_AXIS,
        )
    long_s = _long_step_s(table, fit)
    wild = long_s > _WILD_STEPS * fit.step_s or not _mostly_even(table, fit)
    segment = resample_uneven(table.rows, table.timestamps, first, stop, wild=wild)
    notes.uneven.append((segment.sample_rate_hz, (WILD_BAND if wild else UNEVEN_BAND) / long_s))
    return segment


def _long_step_s(table: TimedRows, fit: TimeFit) -> float:
    """Return the step that nine tenths of the time is sampled more finely than."""
    edges = np.geomspace(fit.longest_s * 1e-4, fit.longest_s * 1.001, 400)
    spent = np.zeros(len(edges) - 1)
    for _, block in table.timestamps.blocks(fit.first, fit.stop, overlap=1):
        steps = np.diff(block)
        spent += np.histogram(steps, edges, weights=steps)[0]
    return float(edges[1 + np.searchsorted(np.cumsum(spent), 0.9 * spent.sum())])


def _mostly_even(table: TimedRows, fit: TimeFit) -> bool:
    blocks = table.timestamps.blocks(fit.first, fit.stop, overlap=1)
    short = sum(int((np.diff(block) < 0.3 * fit.step_s).sum()) for _, block in blocks)
    return short < 0.05 * (fit.stop - fit.first)


def tell_drift(rate_hz: float, warn: Warn) -> None:
    warn(
        f"the sample rate drifts, as where it tracks the grid: resampled to {rate_hz:.6g} samples a second, "
        f"which keeps levels up to {SMOOTH_BAND * rate_hz:.4g} Hz"
    )


def _tell(notes: _Repairs, main: TimeFit, warn: Warn) -> None:
    if notes.drifting_hz:
        tell_drift(notes.drifting_hz[0], warn)
    if notes.uneven:
        rate_hz, band_hz = min(notes.uneven, key=lambda each: each[1])
        warn(
            f"the time step varies: resampled to {rate_hz:.6g} samples a second; levels above about "
            f"{float(f'{band_hz:.2g}'):g} Hz may be off by more than 1 %"
        )
    if notes.jitter_steps:
        warn(
            f"the timestamps deviate up to {notes.jitter_steps:.2g} steps from an even rate, which is used; "
            "a lost row would not show"
        )
    if main.coarse and main.is_straight:
        uncertainty_hz = max(2 * main.step_sd, 1 / (main.stop - main.first)) / main.step_s
        warn(
            f"up to {main.longest_s / main.step_s:.0f} rows share a timestamp: they are taken as evenly "
            f"spaced, at {plain_rate_hz(main):.6g} samples a second give or take {uncertainty_hz:.1g}; "
            f"{NAME_OF.rate} overrules it"
        )
