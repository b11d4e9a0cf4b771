"""From the samples of `analyze`'s windows to their rows. This is the part that worker processes run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from harmonix.analyses.sample_checks import is_clipped, longest_complete_run
from harmonix.analyses.windowing import Windows
from harmonix.arrays import Floats, Ints
from harmonix.dsp.decimation import SHARP_PASSBAND, decimate
from harmonix.tables import SCHEMAS

if TYPE_CHECKING:
    from harmonix.analyses.analyze.fitter.estimate import WindowLines
    from harmonix.analyses.analyze.fitter.finders import Finder

MAX_SAMPLES = 1 << 21
THD_LAST_ORDER = 50

# Faster captures are decimated to between this rate and twice it, which still carries 20 kHz.
MIN_DECIMATED_HZ = 50_000.0
_WINDOWS_AT_ONCE = 16
_UNKNOWN_NOMINAL_HZ = (50.0, 60.0)
# With less of a cycle than this, harmonics cannot be told from each other.
_MIN_THD_CYCLES = 0.9
# A window with missing samples is fitted if this share of it is unbroken. Our own choice.
_MIN_COMPLETE_SHARE = 0.25

_LINE_COLUMNS = list(SCHEMAS["components"])[list(SCHEMAS["components"]).index("kind") : -1]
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


def analyze_task(task: WindowTask) -> tuple[int, dict[str, Any], dict[str, Any]]:
    """Return the channel's index, and the columns of `windows` and of `components`."""
    from harmonix.analyses.analyze.fitter.finders import finder_named, music_in_noise

    plan = task.plan
    finder = finder_named(task.method) if task.noise is None else music_in_noise(task.noise)
    results = []
    for at in range(0, len(task.firsts), _WINDOWS_AT_ONCE):
        group = [
            task.samples[first : first + plan.samples] for first in task.firsts[at : at + _WINDOWS_AT_ONCE]
        ]
        spans = [slice(*longest_complete_run(samples)) for samples in group]
        found = _estimate(group, spans, plan, task.skew_s, finder)
        results += [_describe(group[index], span, found.get(index), plan) for index, span in enumerate(spans)]
    windows: dict[str, Any] = {
        name: [row.get(name, np.nan) for row, _ in results] for name in _WINDOW_COLUMNS
    }
    components = {
        name: np.concatenate([lines.get(name, []) for _, lines in results]) for name in _LINE_COLUMNS
    }
    counts = [len(lines.get("kind", [])) for _, lines in results]
    components["quality"] = np.repeat(np.array(windows["quality"], object), counts)
    components["start_s"] = np.repeat(task.start_s, counts)
    return task.channel_index, {**windows, "start_s": task.start_s}, components


def _is_long_enough(span: slice, samples: Floats) -> bool:
    """Whether a complete span is long enough to stand for its window."""
    return bool(span.stop - span.start >= _MIN_COMPLETE_SHARE * len(samples))


def _describe(
    samples: Floats, span: slice, found: WindowLines | None, plan: WindowPlan
) -> tuple[dict[str, Any], dict[str, Any]]:
    row: dict[str, Any] = {"duration_s": plan.samples / plan.sample_rate_hz}
    flags = {"short": plan.short}
    signal = samples[span]
    flags["missing"] = len(signal) < len(samples)
    present = samples[np.isfinite(samples)] if flags["missing"] else samples
    if len(present):
        row.update(rms=_rms(present), dc=present.mean())
    lines: dict[str, Any] = {}
    if _is_long_enough(span, samples):
        flags["clipped"] = is_clipped(signal)
        flags["no_fundamental"] = found is None or not (found.top_order or found.smeared)
        if found is not None:
            flags["nonstationary"] = found.smeared or not found.steady
            flags["crowded"] = found.crowded
            lines = _line_columns(found)
            row.update(_window_figures(found, len(signal) / plan.sample_rate_hz))
    order = ("nonstationary", "no_fundamental", "missing", "clipped", "short", "crowded")
    row["quality"] = ";".join(flag for flag in order if flags.get(flag))
    return row, lines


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
        (plan.nominal_hz, plan.nominal_hz) if plan.nominal_hz else _UNKNOWN_NOMINAL_HZ,
        last_order=THD_LAST_ORDER,
        top_hz=plan.top_hz,
        finder=finder,
    )
    return {
        index: replace(lines, residual_rms=math.hypot(lines.residual_rms, each.removed_rms))
        for (index, each), lines in zip(slow.items(), found, strict=True)
    }


def _line_columns(found: WindowLines) -> dict[str, Any]:
    order = found.order
    kinds = np.array(["interharmonic", "fundamental", "harmonic"], object)
    return {
        "kind": kinds[np.clip(order, 0, 2)],
        "order": np.where(order > 0, order, np.nan),
        "frequency_hz": found.frequency_hz,
        "frequency_sd_hz": found.frequency_sd_hz,
        "rms": found.rms,
        "rms_sd": found.rms_sd,
        "level_pct": 100 * found.rms / (found.rms[order == 1][0] if found.top_order else np.nan),
        "phase_deg": np.degrees(found.phase_rad),
        "phase_sd_deg": np.degrees(found.phase_sd_rad),
    }


def _window_figures(found: WindowLines, duration_s: float) -> dict[str, float]:
    figures = {"dc": found.offset}
    if not found.top_order:
        return figures
    fundamental = found.order == 1
    frequency_hz, rms = float(found.frequency_hz[fundamental][0]), float(found.rms[fundamental][0])
    figures.update(
        fundamental_hz=frequency_hz, fundamental_rms=rms, residual_pct=100 * found.residual_rms / rms
    )
    levels_pct = 100 * found.rms / rms
    figures["interharmonic_pct"] = float(np.linalg.norm(levels_pct[found.order < 0]))
    if found.top_order >= 2 and frequency_hz * duration_s >= _MIN_THD_CYCLES:
        harmonics_pct = np.linalg.norm(levels_pct[(found.order >= 2) & (found.order <= found.top_order)])
        figures["thd_pct"] = math.hypot(harmonics_pct, 100 * found.faint_harmonics_rms / rms)
        figures["max_order"] = found.top_order
    return figures
