"""Turn a column of stamps into uniformly sampled segments."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from harmonix.errors import InputError
from harmonix.readers.stored import Warn, uniform_segment
from harmonix.readers.timeaxis.breaks import find_breaks
from harmonix.readers.timeaxis.fit import Line, fit_line, plain_rate_hz, signal_follows_stamps, smooth_knots
from harmonix.readers.timeaxis.rates import split_by_rate
from harmonix.readers.timeaxis.repair import Stamped, repair
from harmonix.readers.timeaxis.resampling import (
    SMOOTH_BAND,
    UNEVEN_BAND,
    WILD_BAND,
    resample_smooth,
    resample_uneven,
)
from harmonix.recording import Segment

# Steps that differ by less than this share are even, whatever the signal says.
_EVEN = 0.002


@dataclass
class _Notes:
    """What was done to the pieces, to be told once."""

    drifting_hz: list[float] = field(default_factory=list)
    uneven: list[tuple[float, float]] = field(default_factory=list)
    """The new rate, and the frequency up to which levels hold."""
    jitter_steps: float = 0.0


def segments_from_stamps(table: Stamped, warn: Warn) -> tuple[list[Segment], float]:
    """Return the segments, and the stamp of the first one's first sample."""
    table = repair(table, warn)
    lines = _pieces(table)
    if not table.simulated:
        lines = [line for piece in lines for line in split_by_rate(table.stamps, piece)]
    known = [each for each in lines if not math.isnan(each.step_s)]
    if not known:
        raise InputError(
            f"{table.name}: the time stamps are too coarse or too erratic to give a rate; give --rate"
        )
    main = max(known, key=lambda each: each.stop - each.first)
    notes = _Notes()
    segments = [_segment(table, line, main, notes) for line in lines]
    _tell(notes, main, warn)
    origin_s = segments[0].start_s
    placed = place_in_order([replace(each, start_s=each.start_s - origin_s) for each in segments], warn)
    # Clocks cut their stamps rather than round them, which puts the line half a tick early.
    return placed, origin_s + lines[0].longest_s / 2 if lines[0].coarse else table.stamps[0]


def overruled(whole: Segment, by_file: Callable[[Warn], Sequence[Segment]], warn: Warn) -> list[Segment]:
    """Return `whole`, which has the user's rate, and tell what of the file's own time that ignores."""
    try:
        own = by_file(lambda _: None)
    except InputError:
        return [whole]
    if len(own) > 1:
        warn(f"--rate joins the {len(own)} segments of the file's own time; leave it out to keep them apart")
    elif abs(own[0].sample_rate_hz / whole.sample_rate_hz - 1) > 1e-3:
        warn(f"--rate {whole.sample_rate_hz:g} is used, not the file's own {own[0].sample_rate_hz:.6g}")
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
        rate_changes = abs(last.sample_rate_hz / segment.sample_rate_hz - 1) > 0.1
        if gap_s < -(1.0 if rate_changes else 0.5) * step_s:
            resets.append((end_s, -gap_s))
            shift_s -= gap_s
        elif gap_s > 1.01 * step_s or not rate_changes:
            gaps.append((end_s, max(gap_s, 0.0)))
        placed.append(replace(segment, start_s=max(segment.start_s + shift_s, last.start_s)))
    if gaps:
        warn(
            f"the time has {len(gaps)} gap{'s' * (len(gaps) > 1)} ({sum(each[1] for each in gaps):.4g} s in "
            f"all, the first at {gaps[0][0]:.6g} s): a new segment starts there{_clock_change(gaps)}"
            + "; if the rows are in fact evenly spaced, give --rate"
            * (len(gaps) > 20)
        )
    if resets:
        warn(
            f"the time steps back {len(resets)} time{'s' * (len(resets) > 1)}, first by "
            f"{resets[0][1]:.4g} s at {resets[0][0]:.6g} s: the record is split there and counted on, so "
            f"later clock times are not the file's{_clock_change(resets)}"
        )
    return placed


def _clock_change(jumps: list[tuple[float, float]]) -> str:
    hour = any(abs(size_s - 3600) < 1 for _, size_s in jumps)
    return "; if this is daylight saving, give --timezone" if hour else ""


def _pieces(table: Stamped) -> list[Line]:
    """Fit the runs between breaks, and join again those that turn out to lie on one line."""
    count = len(table.stamps)
    lines = [fit_line(table.stamps, *span) for span in pairwise([0, *find_breaks(table), count])]
    edges = [0, *(after.first for before, after in pairwise(lines) if not _meet(before, after)), count]
    return lines if len(edges) > len(lines) else [fit_line(table.stamps, *span) for span in pairwise(edges)]


def _meet(before: Line, after: Line) -> bool:
    if not (before.is_straight and after.is_straight and abs(after.step_s / before.step_s - 1) < 0.005):
        return False
    due_s = before.start_s + (before.stop - before.first) * before.step_s
    return abs(after.start_s - due_s) < 0.3 * before.step_s


def _segment(table: Stamped, line: Line, main: Line, notes: _Notes) -> Segment:
    first, stop = line.first, line.stop
    if math.isnan(line.step_s):
        return uniform_segment(table.rows, first, stop, plain_rate_hz(main), line.start_s)
    unevenness = line.spread_s / line.step_s
    follows = False if unevenness < _EVEN or line.coarse else signal_follows_stamps(table, first, stop)
    if line.is_straight and not follows:
        if not line.coarse and line.stray_s > 0.6 * line.step_s:
            notes.jitter_steps = max(notes.jitter_steps, line.stray_s / line.step_s)
        # A short piece cannot tell its own rate as well as the longest one does.
        rounding_s = max(line.spread_s, main.spread_s) if stop - first < 64 else line.spread_s
        doubt = max(4 * line.step_sd, rounding_s / (line.step_s * (stop - first - 1)))
        shared = main.is_straight and abs(line.step_s / main.step_s - 1) <= doubt + 1e-9
        return uniform_segment(table.rows, first, stop, plain_rate_hz(main if shared else line), line.start_s)
    if not follows and (follows is False or unevenness < 1) and (knots := smooth_knots(table.stamps, line)):
        segment = resample_smooth(table.rows, first, stop, knots)
        notes.drifting_hz.append(segment.sample_rate_hz)
        return segment
    if line.coarse:
        raise InputError(
            f"{table.name}: from data row {first + 1} on, rows share time stamps in uneven numbers, so their "
            "times are unknown; export finer stamps, or give --rate if the rows are evenly spaced"
        )
    long_s = _long_step_s(table, line)
    wild = long_s > 2.2 * line.step_s or not _mostly_even(table, line)
    segment = resample_uneven(table.rows, table.stamps, first, stop, wild=wild)
    notes.uneven.append((segment.sample_rate_hz, (WILD_BAND if wild else UNEVEN_BAND) / long_s))
    return segment


def _long_step_s(table: Stamped, line: Line) -> float:
    """Return the step that nine tenths of the time is sampled more finely than."""
    edges = np.geomspace(line.longest_s * 1e-4, line.longest_s * 1.001, 400)
    spent = np.zeros(len(edges) - 1)
    for _, block in table.stamps.blocks(line.first, line.stop, overlap=1):
        steps = np.diff(block)
        spent += np.histogram(steps, edges, weights=steps)[0]
    return float(edges[1 + np.searchsorted(np.cumsum(spent), 0.9 * spent.sum())])


def _mostly_even(table: Stamped, line: Line) -> bool:
    blocks = table.stamps.blocks(line.first, line.stop, overlap=1)
    short = sum(int((np.diff(block) < 0.3 * line.step_s).sum()) for _, block in blocks)
    return short < 0.05 * (line.stop - line.first)


def tell_drift(rate_hz: float, warn: Warn) -> None:
    warn(
        f"the sample rate drifts, as where it tracks the grid: resampled to {rate_hz:.6g} samples a second, "
        f"which keeps levels up to {SMOOTH_BAND * rate_hz:.4g} Hz"
    )


def _tell(notes: _Notes, main: Line, warn: Warn) -> None:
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
            f"the time stamps stray up to {notes.jitter_steps:.2g} steps from an even rate, which is used; "
            "a lost row would not show"
        )
    if main.coarse and main.is_straight:
        doubt_hz = max(2 * main.step_sd, 1 / (main.stop - main.first)) / main.step_s
        warn(
            f"up to {main.longest_s / main.step_s:.0f} rows share a time stamp: they are taken as evenly "
            f"spaced, at {plain_rate_hz(main):.6g} samples a second give or take {doubt_hz:.1g}; "
            "--rate overrules it"
        )
