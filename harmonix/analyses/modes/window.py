"""From a task's samples to its reports. This is the part that worker processes run."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from harmonix.analyses.modes.describe import Description, Report
from harmonix.analyses.modes.fitting import (
    MOST_FITTED_SAMPLES,
    decimation,
    fit_stretch,
    least_samples,
    unexplained_start,
)
from harmonix.analyses.modes.onsets import find_onsets, ringing_length
from harmonix.analyses.modes.repair import bridged, usable_stretch
from harmonix.analyses.modes.trace import Task, Trace

_START_MOVES = 3


def analyse_task(task: Task) -> list[Report]:
    trace = Trace.of(task)
    settings = task.settings
    if settings.slides:
        return _reports(task, trace, is_ringdown=False)
    if settings.window is not None or settings.start_s is not None:
        return _all_reports(task, trace, is_ringdown=False)
    found = settings.start == "auto"
    parts = list(_parts(trace, least_samples(settings), starts_ringing=found))
    if found:
        return _reports(task, *parts[0])
    return [report for part in parts for report in _all_reports(task, *part)]


def _all_reports(task: Task, trace: Trace, is_ringdown: bool) -> list[Report]:
    """Take a stretch in equal parts if it is too long to fit whole at its bandwidth."""
    count = 1
    if trace.samples > MOST_FITTED_SAMPLES:
        mains_hz = task.nominal_hz if any(trace.mains_rows(task.nominal_hz)) else None
        factor = decimation(np.nan_to_num(bridged(trace.values)), trace.rate_hz, task.settings, mains_hz)
        count = math.ceil(trace.samples / (factor * MOST_FITTED_SAMPLES))
    edges = [trace.samples * part // count for part in range(count + 1)]
    return [
        report
        for first, stop in pairwise(edges)
        for report in _reports(task, trace.cut(first, stop), is_ringdown and not first)
    ]


def _parts(trace: Trace, least: int, *, starts_ringing: bool) -> Iterator[tuple[Trace, bool]]:
    """Cut at each disturbance and after its ringdown, and say of each part whether it is a ringdown."""
    onsets = [each for each in find_onsets(trace.values) if not starts_ringing or each.before >= least]
    firsts = [0, *(each.after + trace.smear for each in onsets)]
    stops = [*(each.before - trace.smear for each in onsets), trace.samples]
    stretches = [(first, stop) for first, stop in zip(firsts, stops, strict=True) if stop - first >= least]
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
    trace = replace(trace, values=trace.values[rows])
    is_mains = any(trace.mains_rows(task.nominal_hz))
    nominal_hz = task.nominal_hz if is_mains or task.settings.envelope else None
    fitted = fit_stretch(trace, task.settings, nominal_hz)
    for _ in range(_START_MOVES * is_ringdown):
        skipped = unexplained_start(fitted)
        later = trace.cut(skipped, trace.samples)
        if not skipped or later.samples < least_samples(task.settings) or not _varies(later):
            break
        trace, fitted = later, fit_stretch(later, task.settings, nominal_hz)
    description = Description(fitted, task, rows, nominal_hz if is_mains else None)
    return {
        row: description.report(place, flags[row] + ["trimmed"] * fitted.trimmed)
        for place, row in enumerate(rows)
    }


def _varies(trace: Trace) -> bool:
    return all(len(np.unique(row[np.isfinite(row)])) > 1 for row in trace.values)
