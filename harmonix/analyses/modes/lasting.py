"""The rows of sustained oscillations, which take the place of the modes that only mimic them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from harmonix.analyses.modes.fitting import sought_hz
from harmonix.analyses.modes.levels import ambient_levels
from harmonix.analyses.modes.onsets import Onset
from harmonix.analyses.modes.repair import resolution
from harmonix.analyses.modes.result import (
    MAX_CURVE_POINTS,
    Mode,
    ModesWindowResult,
    add_flag,
    mode_row,
    sum_of_modes,
)
from harmonix.analyses.modes.sustained import REACH, SustainedRun, sustained_runs
from harmonix.analyses.modes.trace import ModesTask, Trace
from harmonix.analyses.modes.verdict import MAINS_BAND, SUSTAINED, counts_as_oscillation, has_flag
from harmonix.arrays import Floats
from harmonix.dsp.gaps import bridged_by_line
from harmonix.standards.oscillation import band_name

# These thresholds are empirical.
# The share of a run's energy that the fitted modes may miss and still stand for it: if no more than one
# of them lasts, and if several do.
_MAX_MISSED, _MAX_MISSED_BY_SEVERAL = 0.15, 0.002
# Damping in percent, below which a fitted mode lasts; and below which it may be a part of the run.
_LASTING_PCT, _MIMICKING_PCT = 1.0, 3.0
_MAX_MISSING_SHARE = 0.3
# An amplitude over the range of a disturbance, from which the oscillation is no mere background to it.
_LIKE_SIZE = 0.1
# Rows of two windows are one oscillation within this share of its frequency, and so many cycles.
_SAME_FREQUENCY, _MAX_GAP_CYCLES = 0.05, 4.0
# In a waveform, a run keeps this share of the nominal frequency away from the mains wave's orders.
_MAINS_CLEARANCE = 0.2


def find_runs(trace: Trace, task: ModesTask) -> list[tuple[int, SustainedRun]]:
    """Each sustained oscillation once, with the row that shows it most clearly."""
    low_hz, top_hz = task.settings.band_hz[0], sought_hz(trace, task.settings)
    found = []
    for row, signal in enumerate(np.nan_to_num(bridged_by_line(trace.values))):
        step = resolution(trace.values[row])
        for run in sustained_runs(signal, low_hz / trace.rate_hz, top_hz / trace.rate_hz) if step else ():
            least = max([step, *trace.ripples[row : row + 1]])
            missing = np.isnan(trace.values[row, run.first : run.stop]).mean()
            if run.amplitude > least and missing < _MAX_MISSING_SHARE and not _is_mains(run, trace):
                found.append((row, run))
    kept: list[tuple[int, SustainedRun]] = []
    for row, run in sorted(found, key=lambda pair: pair[1].change / (pair[1].stop - pair[1].first)):
        if not any(run.is_like(other) for _, other in kept):
            kept.append((row, run))
    return kept


def sustained_lead_s(trace: Trace, task: ModesTask, onset: Onset) -> float:
    """How long before an onset a sustained oscillation of a like size began, with a margin; or 0.

    Its end, its crest or an edge of its square wave is easily taken for the record's disturbance.
    """
    leads = [0.0]
    for row, run in find_runs(trace, task):
        margin = _MAX_GAP_CYCLES * 2 * math.pi / run.pole.imag
        around = trace.values[row, max(onset.before - 1, 0) : onset.after + round(margin)]
        swing = np.ptp(np.nan_to_num(bridged_by_line(around[None])))
        if run.first + margin < onset.before and run.amplitude > _LIKE_SIZE * swing:
            leads.append(onset.after - max(run.first - margin, 0))
    return max(leads) / trace.rate_hz


def _is_mains(run: SustainedRun, trace: Trace) -> bool:
    if trace.mains_hz is None:
        return False
    order = run.pole.imag * trace.rate_hz / (2 * math.pi * trace.mains_hz)
    return order > 0.5 and abs(order - round(order)) < _MAINS_CLEARANCE


def with_sustained(
    reports: list[ModesWindowResult], trace: Trace, task: ModesTask
) -> list[ModesWindowResult]:
    """Add the oscillations that last, unless the fitted modes already describe them."""
    added: list[ModesWindowResult] = []
    for row, run in find_runs(trace, task):
        own = describe_run(run, row, trace, task)
        touched = [each for each in reports if each.start_s < own[0].end_s and own[0].start_s < each.end_s]
        if _is_described(run, trace, [each for each in touched if each.channel == task.channels[row].name]):
            continue
        for report in touched:
            _give_way(report, own[0].modes[0])
        added += own
    return reports + added


def _is_described(run: SustainedRun, trace: Trace, reports: list[ModesWindowResult]) -> bool:
    times_s = trace.first_s + run.positions / trace.rate_hz
    measured = run.envelope * run.demodulator.carrier(run.positions)
    hertz = run.pole.imag * trace.rate_hz / (2 * math.pi)
    fitted, lasting, counts = np.zeros_like(measured), 0, False
    for report in reports:
        near = [each for each in report.modes if abs(each["frequency_hz"] / hertz - 1) < REACH]
        inside = (times_s >= report.start_s) & (times_s < report.end_s)
        if "poor_fit" not in report.flags and inside.any():
            fitted[inside] = sum_of_modes(near, times_s[inside] - report.start_s)
            lasting += sum(
                each["damping_pct"] < _LASTING_PCT and not has_flag(each, "faint") for each in near
            )
            counts |= any(counts_as_oscillation(each) or has_flag(each, "faint") for each in near)
    missed = np.square(np.abs(measured - fitted)).mean() / run.amplitude**2
    return counts and bool(missed < (_MAX_MISSED if lasting <= 1 else _MAX_MISSED_BY_SEVERAL))


def _give_way(report: ModesWindowResult, sustained: Mode) -> None:
    is_poor = "poor_fit" in report.flags
    kept = [
        each
        for each in report.modes
        if abs(each["frequency_hz"] / sustained["frequency_hz"] - 1) > REACH
        or (each["damping_pct"] > _MIMICKING_PCT and not is_poor)
    ]
    if len(kept) < len(report.modes):
        report.modes, report.curve = kept, {}
    if counts_as_oscillation(sustained) and SUSTAINED not in report.flags:
        report.flags.append(SUSTAINED)
        for mode in kept if is_poor else ():
            add_flag(mode, "uncertain")


def describe_run(run: SustainedRun, lead: int, trace: Trace, task: ModesTask) -> list[ModesWindowResult]:
    """A result for each channel that has samples there. Their shape is taken against the row `lead`."""
    part, pole = trace.cut(run.first, run.stop), run.pole * trace.rate_hz
    hertz = pole.imag / (2 * math.pi)
    covariance = np.diag(np.square([run.pole_sd.real, run.pole_sd.imag])) * trace.rate_hz**2
    at_start = run.envelope[0] * run.demodulator.carrier(np.array(float(run.first)))
    steady = np.array([1j * run.pole.imag])
    unit_phasor = at_start / abs(at_start) / part.gain(steady)[0]
    phasors, waves, is_weak = {}, {}, True
    for row, signal in enumerate(np.nan_to_num(bridged_by_line(trace.values))):
        if row == lead or (np.isnan(part.values[row]).mean() < _MAX_MISSING_SHARE and np.ptp(signal)):
            envelope = run.demodulator.envelope(signal)[run.points]
            shape = complex(np.vdot(run.envelope, envelope)) / len(envelope) / run.amplitude
            phasors[row] = shape * unit_phasor * np.exp(-1j * pole.imag * task.channels[row].skew_s)
            waves[row] = run.wave(envelope)
            is_weak &= abs(shape) < _ambient_level(
                signal[run.first : run.stop] - waves[row], row, hertz, part
            )
    results = []
    for row, phasor in phasors.items():
        flags = ["missing"] if np.isnan(part.values[row]).any() else []
        mode = mode_row(
            pole,
            covariance,
            phasor,
            [*flags, "weak"] if is_weak else flags,
            energy_pct=100.0,
            band=band_name(hertz, task.nominal_hz),
            kind=SUSTAINED,
            end_s=part.end_s,
        )
        results.append(
            ModesWindowResult(
                task.channels[row].name,
                part.start_s,
                part.end_s - part.start_s,
                flags,
                modes=[mode],
                curve=_curve(part, row, waves[row], hertz),
                strength=abs(phasor) / math.sqrt(2),
                is_window=False,
            )
        )
    return results


def _ambient_level(rest: Floats, row: int, hertz: float, trace: Trace) -> float:
    if trace.mains_hz is not None:
        # The mains wave is no ambient noise, and a run is steady only where it tops the noise near it.
        return 0.0
    level = float(ambient_levels(rest[None], trace.rate_hz, hertz, is_steady=True)[0])
    return max(level, trace.dwarfed(row))


def _curve(part: Trace, row: int, wave: Floats, hertz: float) -> dict[str, Floats]:
    """As much of the run as can be drawn at six points a cycle, around its largest swing."""
    stride = max(min(math.ceil(part.samples / MAX_CURVE_POINTS), int(part.rate_hz / hertz / 6)), 1)
    length = min(stride * MAX_CURVE_POINTS, part.samples)
    first = min(max(int(np.abs(wave).argmax()) - length // 2, 0), part.samples - length)
    index = np.arange(first, first + length, stride)
    rest = np.nan_to_num(bridged_by_line(part.values[row : row + 1]))[0, index] - wave[index]
    trend = np.polynomial.Polynomial.fit(index, rest, 2)(index)
    return {
        "start_s": part.first_s + index / part.rate_hz,
        "measured": part.values[row, index],
        "fitted": wave[index] + trend,
    }


class SustainedJoiner:
    """Makes one row of an oscillation that lasts through several parts of a long record."""

    def __init__(self) -> None:
        self._open: list[ModesWindowResult] = []

    def passed(self, reports: Iterable[ModesWindowResult], *, goes_on: bool) -> Iterator[ModesWindowResult]:
        """The reports of one part, less the rows that are held back for the next part if there is one."""
        reports = list(reports)
        channels, end_s = {each.channel for each in reports}, max(each.end_s for each in reports)
        earlier = [each for each in self._open if each.channel in channels]
        self._open = [each for each in self._open if each.channel not in channels]
        closed: list[ModesWindowResult] = []
        for report in reports:
            for mode in [
                each for each in report.modes if each["kind"] == SUSTAINED and each["band"] != MAINS_BAND
            ]:
                alone = replace(report, modes=[mode], is_window=False)
                before = next((each for each in earlier if _continues(each, alone)), None)
                is_open = goes_on and (end_s - alone.end_s) * mode["frequency_hz"] < _MAX_GAP_CYCLES
                if before is not None:
                    earlier = [each for each in earlier if each is not before]
                    alone = _joined(before, alone)
                if is_open or before is not None:
                    report.modes = [each for each in report.modes if each is not mode]
                    (self._open if is_open else closed).append(alone)
        yield from earlier
        yield from reports
        yield from closed


def _continues(earlier: ModesWindowResult, later: ModesWindowResult) -> bool:
    one, other = earlier.modes[0], later.modes[0]
    return (
        earlier.channel == later.channel
        and abs(one["frequency_hz"] / other["frequency_hz"] - 1) < _SAME_FREQUENCY
        and abs(later.start_s - earlier.end_s) * one["frequency_hz"] < _MAX_GAP_CYCLES
        and counts_as_oscillation(one) == counts_as_oscillation(other)
    )


def _joined(earlier: ModesWindowResult, later: ModesWindowResult) -> ModesWindowResult:
    """Means over time. The phase stays that at the start."""
    parts = (earlier.modes[0], later.modes[0])
    shares = np.array([earlier.duration_s, later.duration_s]) / (earlier.duration_s + later.duration_s)
    mode = {**parts[0], "end_s": later.end_s}
    for name in ("frequency_hz", "sigma_per_s", "damping_pct", "energy_pct"):
        mode[name] = float(shares @ [each[name] for each in parts])
    for name in ("frequency_sd_hz", "sigma_sd_per_s", "damping_sd_pct"):
        mode[name] = float(np.linalg.norm(shares * [each[name] for each in parts]))
    mode["amplitude"] = math.sqrt(shares @ [each["amplitude"] ** 2 for each in parts])
    strongest = max(earlier, later, key=lambda each: each.strength)
    return replace(strongest, start_s=earlier.start_s, duration_s=later.end_s - earlier.start_s, modes=[mode])
