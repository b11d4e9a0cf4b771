"""What only all the rows of a task can tell: multiples of a mode, and swings that no mode accounts for."""

from __future__ import annotations

from collections import defaultdict
from itertools import permutations

import numpy as np

from harmonix.analyses.modes.repair import resolution
from harmonix.analyses.modes.result import Mode, ModesWindowResult, add_flag, sum_of_modes
from harmonix.analyses.modes.trace import ModesTask, Trace
from harmonix.analyses.modes.verdict import (
    AMBIENT,
    COVERAGE_FACTOR,
    MAINS_BAND,
    POOR_DAMPING_PCT,
    RINGDOWN,
    SUSTAINED,
    UNFITTED_SWING,
    counts_as_oscillation,
    has_flag,
    is_imprecise,
)
from harmonix.arrays import Floats
from harmonix.dsp.decimation import block_means
from harmonix.dsp.gaps import bridged_by_line
from harmonix.dsp.orders import nearest_order
from harmonix.estimators.exponentials import without_trend

# All of these thresholds are empirical, and tests/analyses/modes/test_alarms.py holds them.
# A multiple: its highest order, and its amplitude over that of a parent of each kind. Noise makes none.
_MAX_MULTIPLE, _MAX_MULTIPLE_SIZES = 7, {SUSTAINED: 0.6, RINGDOWN: 0.5, AMBIENT: 0.0}
# It may be off by this share of its frequency and so many points of damping, and by as much again
# where three deviations allow it.
_MULTIPLE_TOLERANCE, _MULTIPLE_DAMPING_PCT = 0.005, 1.0
# A swing is so many legs in a row, up and down, each over this share of the window's range, whose
# lengths differ by no more than this factor. A step has one leg, and a fault two.
_MIN_LEGS, _LEG_SHARE, _MAX_LEG_RATIO = 4, 0.25, 3.0
# It is large at this many times the RMS of the record's quiet cycles, and this share of its largest range.
_OVER_QUIET, _QUIET_QUANTILE, _MIN_RANGE_SHARE = 10.0, 0.2, 0.1
# With no quiet part to go by: so many legs whose sizes scatter so little, or a fit that leaves so little.
_REGULAR_LEGS, _REGULAR_SCATTER, _CLEAN_RESIDUAL_PCT = 16, 0.15, 10.0
_MAX_SAMPLES = 4096


def numbered(reports: list[ModesWindowResult]) -> list[ModesWindowResult]:
    """Number the modes that share a start, from 1 in order of frequency."""
    starts: defaultdict[float, list[Mode]] = defaultdict(list)
    for report in reports:
        starts[report.start_s] += report.modes
    for modes in starts.values():
        order = sorted({mode["frequency_hz"] for mode in modes})
        for mode in modes:
            mode["mode"] = order.index(mode["frequency_hz"]) + 1
    return reports


def mark_multiples(reports: list[ModesWindowResult]) -> None:
    """A nonlinear swing has harmonics, which die with it. They are no modes of their own."""
    rows: defaultdict[tuple[float, float], dict[str, Mode]] = defaultdict(dict)
    for report in reports:
        for mode in (each for each in report.modes if each["band"] != MAINS_BAND):
            rows[report.start_s, mode["frequency_hz"]][report.channel] = mode
    for ((start_s, _), own), ((parent_s, _), parents) in permutations(rows.items(), 2):
        mode, parent = next(iter(own.values())), next(iter(parents.values()))
        if start_s < parent["end_s"] and parent_s < mode["end_s"] and _is_multiple(mode, parent):
            sizes = [
                each["amplitude"] / (parents[name]["amplitude"] or 1e-300)
                for name, each in own.items()
                if name in parents
            ]
            if sizes and np.median(sizes) < _MAX_MULTIPLE_SIZES[parent["kind"]]:
                for each in own.values():
                    add_flag(each, "multiple")


def _is_multiple(mode: Mode, parent: Mode) -> bool:
    order, distance_hz = nearest_order(mode["frequency_hz"], parent["frequency_hz"])
    if not 2 <= order <= _MAX_MULTIPLE or not counts_as_oscillation(parent):
        return False
    sd_hz = np.hypot(mode["frequency_sd_hz"], order * parent["frequency_sd_hz"])
    sd_pct = np.hypot(mode["damping_sd_pct"], parent["damping_sd_pct"])
    apart_pct = abs(mode["damping_pct"] - parent["damping_pct"])
    tolerance_hz = _MULTIPLE_TOLERANCE * mode["frequency_hz"]
    return bool(
        distance_hz < tolerance_hz + min(3 * sd_hz, tolerance_hz)
        and apart_pct < _MULTIPLE_DAMPING_PCT + min(3 * sd_pct, _MULTIPLE_DAMPING_PCT)
    )


def mark_unfitted_swings(reports: list[ModesWindowResult], trace: Trace, task: ModesTask) -> None:
    """Flag the windows that hold a large oscillation, whose damping no row gives well enough to judge."""
    if trace.mains_hz is not None or (task.settings.slides and trace.is_disturbed):
        return
    width = -(-trace.samples // _MAX_SAMPLES)
    times_s = trace.first_s + block_means(np.arange(float(trace.samples)), width) / trace.rate_hz
    signals = block_means(np.nan_to_num(bridged_by_line(trace.values)), width)
    limit_pct = max(POOR_DAMPING_PCT, task.settings.min_damping or 0.0)
    for row, channel in enumerate(task.channels):
        windows = [
            (each, inside)
            for each in reports
            if each.is_window and each.channel == channel.name
            if (inside := (times_s >= each.start_s) & (times_s < each.end_s)).sum() > 2 * _MIN_LEGS
        ]
        ranges = [float(np.ptp(without_trend(signals[row, inside], 2))) for _, inside in windows]
        floor = max([resolution(trace.values[row]), trace.dwarfed(row), *trace.ripples[row : row + 1]])
        for (report, inside), size in zip(windows, ranges, strict=True):
            if SUSTAINED in report.flags or size <= max(_MIN_RANGE_SHARE * max(ranges), 4 * floor):
                continue
            if size == max(ranges) and any(map(_grows_too_briefly, report.modes)):
                report.flags.append(UNFITTED_SWING)
                continue
            judged = [each for each in report.modes if _is_judged(each, limit_pct)]
            left = signals[row, inside] - sum_of_modes(judged, times_s[inside] - report.start_s).real
            sizes, lengths = _swing(without_trend(left, 2), _LEG_SHARE * size)
            if len(sizes) < _MIN_LEGS:
                continue
            hertz = trace.rate_hz / width / (2 * float(np.median(lengths)))
            is_clean = len(judged) < len(report.modes) and report.residual_pct < _CLEAN_RESIDUAL_PCT
            if task.settings.band_hz[0] <= hertz <= task.settings.band_hz[1] and (
                (is_clean and size == max(ranges)) or _is_large(sizes, lengths, signals[row])
            ):
                report.flags.append(UNFITTED_SWING)


def _grows_too_briefly(mode: Mode) -> bool:
    """Its first legs are too small to count as a swing, but it leads its window and is surely no step."""
    is_growing = mode["damping_pct"] + COVERAGE_FACTOR * mode["damping_sd_pct"] < 0
    is_plain = mode["energy_pct"] > 50 and not has_flag(mode, "weak", "uncertain", "poor_fit")
    return bool(is_growing and is_plain and has_flag(mode, "few_cycles") and not is_imprecise(mode))


def _is_judged(mode: Mode, limit_pct: float) -> bool:
    is_damped = mode["damping_pct"] - COVERAGE_FACTOR * mode["damping_sd_pct"] > limit_pct
    return is_damped or counts_as_oscillation(mode) or has_flag(mode, "faint", "multiple")


def _swing(signal: Floats, least: float) -> tuple[Floats, Floats]:
    """The sizes and lengths of the longest row of like legs between turns of over `least`."""
    values, turns, best, rising = signal.tolist(), [], 0, None
    low = high = 0
    for at, value in enumerate(values):
        if rising is None:
            low, high = (at if value < values[low] else low), (at if value > values[high] else high)
            if values[high] - values[low] > least:
                turns, best, rising = [min(low, high)], at, high > low
        elif (value > values[best]) == rising:
            best = at
        elif abs(value - values[best]) > least:
            turns.append(best)
            best, rising = at, not rising
    places = np.array([*turns, best])
    sizes, lengths = np.abs(np.diff(signal[places])), np.diff(places).astype(float)
    breaks = 1 + np.flatnonzero(np.abs(np.diff(np.log(lengths))) > np.log(_MAX_LEG_RATIO))
    longest = max(np.split(np.arange(len(sizes)), breaks), key=len)
    return sizes[longest], lengths[longest]


def _is_large(sizes: Floats, lengths: Floats, record: Floats) -> bool:
    if len(sizes) >= _REGULAR_LEGS and sizes.std() < _REGULAR_SCATTER * sizes.mean():
        return True
    cycle = min(max(round(2 * float(np.median(lengths))), 8), len(record))
    cycles = record[: len(record) // cycle * cycle].reshape(-1, cycle)
    quiet = np.quantile(without_trend(cycles.T, 2).std(axis=0), _QUIET_QUANTILE)
    return bool(np.median(sizes) / 2 > _OVER_QUIET * quiet)
