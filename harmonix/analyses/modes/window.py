"""From a task's samples to its reports. This is the part that worker processes run."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from harmonix.analyses.modes.describe import Description, Report
from harmonix.analyses.modes.fitting import (
    MAX_FITTED_SAMPLES,
    decimation,
    fit_stretch,
    least_samples,
    unexplained_start,
)
from harmonix.analyses.modes.onsets import ringing_length
from harmonix.analyses.modes.repair import usable_stretch
from harmonix.analyses.modes.trace import Task, Trace
from harmonix.dsp.gaps import bridged_by_line

_START_MOVES = 3
_MIN_MAINS_CYCLES = 4
_MIN_BETWEEN_ONSETS = 64


def analyse_task(task: Task) -> list[Report]:
    trace = Trace.of(task)
    settings = task.settings
    if settings.window is not None or settings.start_s is not None:
        trace = replace(trace, is_disturbed=len(trace.onsets()) > 0)
        return (_reports if settings.slides else _all_reports)(task, trace, is_ringdown=False)
    found = settings.start == "auto"
    parts = list(_parts(trace, least_samples(settings), starts_ringing=found))
    if found:
        return _reports(task, *parts[0])
    return [report for part in parts for report in _all_reports(task, *part)]


def _all_reports(task: Task, trace: Trace, is_ringdown: bool) -> list[Report]:
    """Take a stretch in equal parts if it is too long to fit whole at its bandwidth."""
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


def _parts(trace: Trace, least: int, *, starts_ringing: bool) -> Iterator[tuple[Trace, bool]]:
    """Cut at each disturbance and after its ringdown, and say of each part whether it is a ringdown."""
    onsets = trace.onsets()
    if trace.mains_hz is not None:
        least = max(least, round(_MIN_MAINS_CYCLES * trace.rate_hz / trace.mains_hz))
    firsts = [0, *(each.after for each in onsets)]
    stops = [*(each.before for each in onsets), trace.samples]
    stretches = [
        (first, stop)
        for first, stop in zip(firsts, stops, strict=True)
        # What a second onset soon cuts short is still the disturbance, and no ringdown.
        if stop - first >= (least if stop == trace.samples else max(least, _MIN_BETWEEN_ONSETS))
    ]
    if not starts_ringing and 3 * sum(stop - first for first, stop in stretches) < 2 * trace.samples:
        # So many edges are the signal's own shape, as in a limit cycle.
        stretches = []
    for first, stop in stretches or [(0, trace.samples)]:
        is_ringdown = starts_ringing or first > 0
        length = max(ringing_length(trace.values[:, first:stop]), least) if is_ringdown else stop - first
        if 2 * length > stop - first:
            yield trace.cut(first, stop), is_ringdown
        else:
            yield trace.cut(first, first + length), is_ringdown
            yield trace.cut(first + length, stop), False


def _reports(task: Task, trace: Trace, is_ringdown: bool) -> list[Report]:
    missing = np.isnan(trace.values)
    flags = [["missing"] * bool(row.any()) + ["short"] * task.short for row in missing]
    least = least_samples(task.settings)
    stretches = [usable_stretch(row) for row in missing]
    longest = max(stop - first for first, stop in stretches)
    # In a joint fit, one channel's outage must not shorten the others' window.
    rows = [row for row, (first, stop) in enumerate(stretches) if stop - first >= max(0.9 * longest, least)]
    first, stop = (
        (max(stretches[row][0] for row in rows), min(stretches[row][1] for row in rows)) if rows else (0, 0)
    )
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
        reports.get(row) or Report(channel.name, start_s, duration_s, flags[row] or ["short"])
        for row, channel in enumerate(task.channels)
    ]


def _fitted_reports(
    task: Task, trace: Trace, rows: list[int], flags: list[list[str]], is_ringdown: bool
) -> dict[int, Report]:
    trace = trace.select(rows)
    fitted = fit_stretch(trace, task.settings)
    for _ in range(_START_MOVES * is_ringdown):
        skipped = unexplained_start(fitted)
        later = trace.cut(skipped, trace.samples)
        if not skipped or later.samples < least_samples(task.settings) or not _varies(later):
            break
        trace, fitted = later, fit_stretch(later, task.settings)
    description = Description(fitted, task)
    return {row: description.report(place, task.channels[row], flags[row]) for place, row in enumerate(rows)}


def _varies(trace: Trace) -> bool:
    return all(len(np.unique(row[np.isfinite(row)])) > 1 for row in trace.values)
