"""From the samples of `analyze`'s windows to their rows. This is the part that worker processes run."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from harmonix.analyses.analyze.flags import FLAGS
from harmonix.analyses.analyze.merging import Merged, alone, with_look
from harmonix.analyses.analyze.resolution import min_span_s
from harmonix.analyses.sample_checks import is_clipped, longest_complete_run
from harmonix.analyses.windowing import Windows
from harmonix.arrays import Floats, Ints
from harmonix.dsp.decimation import SHARP_PASSBAND, decimate
from harmonix.dsp.peaks import band_rms
from harmonix.tables import SCHEMAS

if TYPE_CHECKING:
    from harmonix.analyses.analyze.fitter.estimate import WindowLines
    from harmonix.analyses.analyze.fitter.finders import Finder
    from harmonix.analyses.analyze.second_look.lines import Look

MAX_SAMPLES = 1 << 21
THD_LAST_ORDER = 50
HIGH_BAND_HZ = (2000.0, 9000.0)
"""Above the harmonics, as in IEC 61000-4-7, annex B."""

# Faster captures are decimated to between this rate and twice it, which still carries 20 kHz.
MIN_DECIMATED_HZ = 50_000.0
_WINDOWS_AT_ONCE = 16
_UNKNOWN_NOMINAL_HZ = (50.0, 60.0)
# With less of a cycle than this, harmonics cannot be told from each other.
_MIN_THD_CYCLES = 0.9
# A window with missing samples is fitted if this share of it is unbroken. Our own choice.
_MIN_COMPLETE_SHARE = 0.25
# So many lines, this near the window's bins, are a comb. Residuals within this factor are alike.
_MIN_COMB_LINES, _COMB_BINS, _SAME_RESIDUAL = 4, 0.02, 1.05

_LINE_COLUMNS = list(SCHEMAS["components"])[list(SCHEMAS["components"]).index("kind") :]
_LINE_COLUMNS.remove("quality")
BURST_COLUMNS = ("on_s", "off_s", "present_rms")
"""For the table `interharmonics`: when a burst starts and ends, and each line's RMS while it is on."""
_WINDOW_COLUMNS = list(SCHEMAS["windows"])[list(SCHEMAS["windows"]).index("duration_s") :]


@dataclass(frozen=True)
class WindowPlan:
    """What the windows of one span have in common."""

    samples: int
    sample_rate_hz: float
    nominal_hz: float | None
    short: bool
    decimation: int

    @classmethod
    def of(cls, windows: Windows, nominal_hz: float | None) -> WindowPlan:
        rate_hz = windows.span.segment.sample_rate_hz
        min_hz = MIN_DECIMATED_HZ * max((nominal_hz or 0.0) / 160, 1.0)
        factor = max(min(int(rate_hz / min_hz * 1.001), windows.samples // 1000), 1)
        return cls(windows.samples, rate_hz, nominal_hz, windows.short, factor)

    @property
    def top_hz(self) -> float:
        return SHARP_PASSBAND * self.sample_rate_hz / self.decimation if self.decimation > 1 else math.inf

    @property
    def nominal_range_hz(self) -> tuple[float, float]:
        return (self.nominal_hz, self.nominal_hz) if self.nominal_hz else _UNKNOWN_NOMINAL_HZ

    @property
    def note(self) -> str | None:
        if self.decimation == 1:
            return None
        return f"components are sought up to {self.top_hz / 1e3:.3g} kHz; what lies above counts as residual"


@dataclass(frozen=True)
class WindowTask:
    """Some windows of one channel."""

    plan: WindowPlan
    channel_index: int
    skew_s: float
    samples: Floats
    firsts: Ints
    start_s: Floats
    method: str
    noise: Floats | None
    """A noise-only record at the decimated rate."""
    part: slice
    """The windows that this task fits. The others share its second look, and have tasks of their own."""


def analyze_task(task: WindowTask) -> tuple[int, dict[str, Any], dict[str, Any]]:
    """Return the channel's index, and the columns of `windows` and of `components`.

    The latter come with `BURST_COLUMNS` as well.
    """
    from harmonix.analyses.analyze.fitter.finders import finder_named, music_in_noise

    plan = task.plan
    finder = finder_named(task.method) if task.noise is None else music_in_noise(task.noise)
    results = []
    for firsts, look, cleaned in _by_look(task, finder):
        for at in range(0, len(firsts), _WINDOWS_AT_ONCE):
            group = [slice(first, first + plan.samples) for first in firsts[at : at + _WINDOWS_AT_ONCE]]
            spans = [slice(*longest_complete_run(task.samples[each])) for each in group]
            found = _estimate([cleaned[each] for each in group], spans, plan, task.skew_s, finder)
            for index, (window, span) in enumerate(zip(group, spans, strict=True)):
                merged = _merged(found[index], look, window, span, task) if index in found else None
                results.append(_describe(task.samples[window], span, merged, plan))
    windows: dict[str, Any] = {
        name: [row.get(name, np.nan) for row, _ in results] for name in _WINDOW_COLUMNS
    }
    components = {
        name: np.concatenate([lines.get(name, []) for _, lines in results])
        for name in (*_LINE_COLUMNS, *BURST_COLUMNS)
    }
    counts = [len(lines.get("kind", [])) for _, lines in results]
    components["quality"] = np.repeat(np.array(windows["quality"], object), counts)
    start_s = task.start_s[task.part]
    components["start_s"] = np.repeat(start_s, counts)
    for name in ("on_s", "off_s"):
        components[name] += task.start_s[0]
    return task.channel_index, {**windows, "start_s": start_s}, components


def _by_look(task: WindowTask, finder: Finder) -> Iterator[tuple[Ints, Look | None, Floats]]:
    """Runs of windows, each with the look that holds most of them, and the samples without its lines."""
    plan, rate_hz = task.plan, task.plan.sample_rate_hz
    window_s = plan.samples / rate_hz
    if len(task.samples) / rate_hz < min_span_s(window_s):
        yield task.firsts[task.part], None, task.samples
        return
    from harmonix.analyses.analyze.second_look.lines import waveform
    from harmonix.analyses.analyze.second_look.spans import LookPlan, second_look

    looks = second_look(
        task.samples, LookPlan(rate_hz, plan.nominal_range_hz, window_s, min_span_s(window_s))
    )
    middles_s = task.firsts / rate_hz + window_s / 2
    owners = np.full(len(middles_s), -1)
    for index, each in enumerate(looks):
        owners[(middles_s > each.start_s) & (middles_s < each.end_s)] = index
    for run in np.split(np.arange(len(owners)), np.flatnonzero(np.diff(owners)) + 1):
        firsts, own = task.firsts[run], task.firsts[run[(run >= task.part.start) & (run < task.part.stop)]]
        if not len(own):
            continue
        if owners[run[0]] < 0:
            yield own, None, task.samples
            continue
        look = looks[owners[run[0]]].covering(firsts[0] / rate_hz, firsts[-1] / rate_hz + window_s)
        cleaned = task.samples - waveform(look.lines, len(task.samples), rate_hz)
        if _is_stitched(task, look, int(firsts[len(firsts) // 2]), cleaned, finder):
            yield own, None, task.samples
        else:
            yield own, look, cleaned


def _is_stitched(task: WindowTask, look: Look, first: int, cleaned: Floats, finder: Finder) -> bool:
    """Whether the record is one window played in a loop, whose seams make the look's lines.

    They then lie at multiples of the window's rate, yet a window holds only steady lines of its own.
    """
    if any(each.is_burst for each in look.lines):
        return False
    plan, window = task.plan, slice(first, first + task.plan.samples)
    bins = np.array([each.frequency_hz for each in look.lines]) * plan.samples / plan.sample_rate_hz
    on_comb = np.abs(bins - np.rint(bins)) < _COMB_BINS
    pair = [task.samples[window], cleaned[window]]
    if on_comb.sum() < max(_MIN_COMB_LINES, len(bins) / 2) or not np.isfinite(pair[0]).all():
        return False
    found = _estimate(pair, [slice(0, plan.samples)] * 2, plan, task.skew_s, finder)
    if len(found) < 2 or not found[0].steady:
        return False
    is_plain = np.linalg.norm(found[0].modulation_rms) < found[0].detection_rms
    return bool(is_plain and found[0].residual_rms < _SAME_RESIDUAL * found[1].residual_rms)


def _merged(found: WindowLines, look: Look | None, window: slice, span: slice, task: WindowTask) -> Merged:
    rate_hz = task.plan.sample_rate_hz
    if look is None:
        return alone(found, (span.stop - span.start) / rate_hz)
    return with_look(found, look, window.start / rate_hz, task.plan.samples / rate_hz, task.skew_s)


def _is_long_enough(span: slice, samples: Floats) -> bool:
    """Whether a complete span is long enough to stand for its window."""
    return bool(span.stop - span.start >= _MIN_COMPLETE_SHARE * len(samples))


def _describe(
    samples: Floats, span: slice, merged: Merged | None, plan: WindowPlan
) -> tuple[dict[str, Any], dict[str, Any]]:
    row: dict[str, Any] = {"duration_s": plan.samples / plan.sample_rate_hz}
    flags = {"short": plan.short}
    signal = samples[span]
    flags["missing"] = len(signal) < len(samples)
    present = samples[np.isfinite(samples)] if flags["missing"] else samples
    if len(present):
        row.update(rms=_rms(present), dc=present.mean())
    if _is_long_enough(span, samples):
        flags["clipped"] = is_clipped(signal)
        flags["no_fundamental"] = merged is None or not (merged.lines.top_order or merged.lines.smeared)
    if merged is None:
        return {**row, "quality": _quality(flags)}, {}
    found = merged.lines
    flags.update(nonstationary=found.smeared or not found.steady, crowded=found.crowded)
    row.update(_window_figures(merged, signal, plan.sample_rate_hz))
    row["quality"] = _quality({**flags, "unresolved": bool(merged.unresolved_rms.any())})
    return row, _line_columns(merged)


def _quality(flags: dict[str, bool]) -> str:
    return ";".join(flag for flag in FLAGS if flags.get(flag))


def _rms(values: Floats) -> float:
    peak = float(np.abs(values).max()) or 1.0
    return peak * float(np.linalg.norm(values / peak)) / math.sqrt(len(values))


def _estimate(
    group: list[Floats], spans: list[slice], plan: WindowPlan, skew_s: float, finder: Finder
) -> dict[int, WindowLines]:
    """The lines of the windows that have something to fit, by their place in the group."""
    from harmonix.analyses.analyze.fitter.estimate import MIN_SAMPLES, estimate_lines

    slow, origins = {}, []
    for index, (samples, span) in enumerate(zip(group, spans, strict=True)):
        signal = samples[span]
        if _is_long_enough(span, samples) and len(signal) >= MIN_SAMPLES and signal.min() < signal.max():
            slow[index] = decimate(signal, plan.decimation)
            late = span.start + skew_s * plan.sample_rate_hz + slow[index].first_sample
            origins.append(-late / plan.decimation)
    found = estimate_lines(
        [each.signal for each in slow.values()],
        origins,
        plan.sample_rate_hz / plan.decimation,
        plan.nominal_range_hz,
        last_order=THD_LAST_ORDER,
        top_hz=plan.top_hz,
        finder=finder,
    )
    return {
        index: replace(lines, residual_rms=math.hypot(lines.residual_rms, each.removed_rms))
        for (index, each), lines in zip(slow.items(), found, strict=True)
    }


def _line_columns(merged: Merged) -> dict[str, Any]:
    found, order = merged.lines, merged.lines.order
    fundamental_rms = found.rms[order == 1][0] if found.top_order else np.nan
    kinds = np.array(["interharmonic", "fundamental", "harmonic"], object)
    return {
        "kind": kinds[np.clip(order, 0, 2)],
        "order": np.where(order > 0, order, np.nan),
        "frequency_hz": found.frequency_hz,
        "frequency_sd_hz": found.frequency_sd_hz,
        "rms": found.rms,
        "rms_sd": found.rms_sd,
        "level_pct": 100 * found.rms / fundamental_rms,
        "phase_deg": np.degrees(found.phase_rad),
        "phase_sd_deg": np.degrees(found.phase_sd_rad),
        "span_s": merged.span_s,
        "unresolved_pct": np.where(
            merged.unresolved_rms > 0, 100 * merged.unresolved_rms / fundamental_rms, np.nan
        ),
        **dict(zip(BURST_COLUMNS, (*merged.on_s.T, merged.present_rms), strict=True)),
    }


def _window_figures(merged: Merged, signal: Floats, sample_rate_hz: float) -> dict[str, float]:
    found, duration_s = merged.lines, len(signal) / sample_rate_hz
    figures = {"dc": found.offset}
    if not found.top_order:
        return figures
    fundamental = found.order == 1
    frequency_hz, rms = float(found.frequency_hz[fundamental][0]), float(found.rms[fundamental][0])
    figures.update(
        fundamental_hz=frequency_hz, fundamental_rms=rms, residual_pct=100 * found.residual_rms / rms
    )
    figures.update(detection_pct=100 * found.detection_rms / rms, resolution_hz=merged.resolution_hz)
    if sample_rate_hz >= 2 * HIGH_BAND_HZ[1]:
        figures["high_band_pct"] = 100 * band_rms(signal, sample_rate_hz, *HIGH_BAND_HZ) / rms
    levels_pct = 100 * found.rms / rms
    figures["interharmonic_pct"] = float(np.linalg.norm(levels_pct[found.order < 0]))
    if found.top_order >= 2 and frequency_hz * duration_s >= _MIN_THD_CYCLES:
        harmonics_pct = np.linalg.norm(levels_pct[(found.order >= 2) & (found.order <= found.top_order)])
        figures["thd_pct"] = math.hypot(harmonics_pct, 100 * found.faint_harmonics_rms / rms)
        figures["max_order"] = found.top_order
    return figures
