"""From a task's samples to its reports. This is the part that worker processes run."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from harmonix.analyses.modes.describe import FitDescription
from harmonix.analyses.modes.fitting import (
    MAX_FITTED_SAMPLES,
    decimation,
    fit_trace,
    min_samples,
    unexplained_start,
)
from harmonix.analyses.modes.lasting import with_sustained
from harmonix.analyses.modes.marks import mark_multiples, mark_unfitted_swings, numbered
from harmonix.analyses.modes.onsets import Onset, ringing_length
from harmonix.analyses.modes.repair import usable_span
from harmonix.analyses.modes.result import ModesWindowResult
from harmonix.analyses.modes.trace import ModesTask, Trace
from harmonix.analyses.modes.verdict import counts_as_oscillation
from harmonix.dsp.gaps import bridged_by_line

# All of these thresholds are empirical.
_START_MOVES = 3
_MIN_MAINS_CYCLES = 4
_MIN_BETWEEN_ONSETS = 64
# A channel stays in a joint fit if its usable span is this share of the longest.
_MIN_JOINT_SHARE = 0.9


def analyse_task(task: ModesTask) -> list[ModesWindowResult]:
    trace, settings = Trace.of(task), task.settings
    onsets = trace.onsets()
    trace = replace(trace, background=trace.background or trace.background_before(onsets))
    if settings.window is not None or settings.start_s is not None:
        trace = replace(trace, is_disturbed=len(onsets) > 0)
        reports = (_reports if settings.slides else _all_reports)(task, trace, is_ringdown=False)
    elif settings.start == "auto":
        ringdown = trace
        if task.ringdown_s is not None:
            ringdown = trace.cut(
                max(round((task.ringdown_s - trace.first_s) * trace.rate_hz), 0), trace.samples
            )
            onsets = ringdown.onsets()
        reports = _first_ringdown(task, ringdown, onsets)
    else:
        parts = _parts(trace, onsets, min_samples(settings), starts_ringing=False)
        reports = [report for part in parts for report in _all_reports(task, *part)]
    reports = with_sustained(reports, trace, task)
    mark_multiples(reports)
    mark_unfitted_swings(reports, trace, task)
    return numbered(reports)


def _first_ringdown(task: ModesTask, trace: Trace, onsets: list[Onset]) -> list[ModesWindowResult]:
    """The next too, if another disturbance cuts the first so short that it shows no mode."""
    reports: list[ModesWindowResult] = []
    for part, is_ringdown in islice(
        _parts(trace, onsets, min_samples(task.settings), starts_ringing=True), 2
    ):
        if is_ringdown and not any(counts_as_oscillation(mode) for each in reports for mode in each.modes):
            reports += _reports(task, part, is_ringdown)
    return reports


def _all_reports(task: ModesTask, trace: Trace, is_ringdown: bool) -> list[ModesWindowResult]:
    """Take a span in equal parts if it is too long to fit whole at its bandwidth."""
    count = 1
    if trace.samples > MAX_FITTED_SAMPLES:
        factor = decimation(np.nan_to_num(bridged_by_line(trace.values)), trace, task.settings)
        count = math.ceil(trace.samples / (factor * MAX_FITTED_SAMPLES))
    edges = [trace.samples * part // count for part in range(count + 1)]
    return [
        report
        for first, stop in pairwise(edges)
        for report in _reports(task, trace.cut(first, stop), is_ringdown and not first)
    ]


def _parts(
    trace: Trace, onsets: list[Onset], least: int, *, starts_ringing: bool
) -> Iterator[tuple[Trace, bool]]:
    """Cut at each disturbance and after its ringdown, and say of each part whether it is a ringdown."""
    if trace.mains_hz is not None:
        least = max(least, round(_MIN_MAINS_CYCLES * trace.rate_hz / trace.mains_hz))
    firsts = [0, *(each.after for each in onsets)]
    stops = [*(each.before for each in onsets), trace.samples]
    spans = [
        (first, stop)
        for first, stop in zip(firsts, stops, strict=True)
        # What a second onset soon cuts short is still the disturbance, and no ringdown.
        if stop - first >= (least if stop == trace.samples else max(least, _MIN_BETWEEN_ONSETS))
    ]
    if not starts_ringing and 3 * sum(stop - first for first, stop in spans) < 2 * trace.samples:
        # So many edges are the signal's own shape, as in a limit cycle.
        spans = []
    for first, stop in spans or [(0, trace.samples)]:
        is_ringdown = starts_ringing or first > 0
        length = max(ringing_length(trace.values[:, first:stop]), least) if is_ringdown else stop - first
        if 2 * length > stop - first:
            yield trace.cut(first, stop), is_ringdown
        else:
            yield trace.cut(first, first + length), is_ringdown
            yield trace.cut(first + length, stop), False


def _reports(task: ModesTask, trace: Trace, is_ringdown: bool) -> list[ModesWindowResult]:
    missing = np.isnan(trace.values)
    short = ["short"] if task.short else []
    flags = [["missing", *short] if row.any() else [*short] for row in missing]
    least = min_samples(task.settings)
    spans = [usable_span(row) for row in missing]
    longest = max(stop - first for first, stop in spans)
    # In a joint fit, one channel's outage must not shorten the others' window.
    rows = [
        row
        for row, (first, stop) in enumerate(spans)
        if stop - first >= max(_MIN_JOINT_SHARE * longest, least)
    ]
    first, stop = (max(spans[row][0] for row in rows), min(spans[row][1] for row in rows)) if rows else (0, 0)
    if stop - first < least:
        rows = []
    trace = trace.cut(first, stop) if rows else trace
    for row in [row for row in rows if np.nanmin(trace.values[row]) == np.nanmax(trace.values[row])]:
        flags[row].append(
            "no_fundamental" if task.settings.envelope and not trace.values[row, 0] else "constant"
        )
        rows.remove(row)
    reports = _fitted_reports(task, trace, rows, flags, is_ringdown) if rows else {}
    when = next(((each.start_s, each.duration_s) for each in reports.values()), None)
    start_s, duration_s = when or (trace.start_s, trace.end_s - trace.start_s)
    return [
        reports.get(row) or ModesWindowResult(channel.name, start_s, duration_s, flags[row] or ["short"])
        for row, channel in enumerate(task.channels)
    ]


def _fitted_reports(
    task: ModesTask, trace: Trace, rows: list[int], flags: list[list[str]], is_ringdown: bool
) -> dict[int, ModesWindowResult]:
    trace = trace.select(rows)
    fitted = fit_trace(trace, task.settings)
    for _ in range(_START_MOVES if is_ringdown else 0):
        skipped = unexplained_start(fitted)
        later = trace.cut(skipped, trace.samples)
        if not skipped or later.samples < min_samples(task.settings) or not _varies(later):
            break
        trace, fitted = later, fit_trace(later, task.settings)
    description = FitDescription(fitted, task)
    return {row: description.report(place, task.channels[row], flags[row]) for place, row in enumerate(rows)}


def _varies(trace: Trace) -> bool:
    return all(len(np.unique(row[np.isfinite(row)])) > 1 for row in trace.values)
