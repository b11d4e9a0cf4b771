"""From a recording to the tables of `modes`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from harmonix.analyses.base import Analysis, Run
from harmonix.analyses.modes.dropouts import join_across_dropouts
from harmonix.analyses.modes.settings import ModesSettings
from harmonix.analyses.modes.verdict import counts_as_oscillation
from harmonix.dsp.mains import waveform_segments, with_nominal_hz
from harmonix.errors import UnsuitedError
from harmonix.parallel import ordered_map
from harmonix.recording import Channel, Recording
from harmonix.tables import Rows, channel_rows, to_frames

if TYPE_CHECKING:
    import pandas as pd

    from harmonix.analyses.modes.describe import Report

TABLES = ("modes", "fits", "ringdowns")


@dataclass(frozen=True)
class ModesResult:
    """The tables of `find_modes`, and the notes that the command would print beside them."""

    modes: pd.DataFrame
    fits: pd.DataFrame
    ringdowns: pd.DataFrame
    warnings: tuple[str, ...]


def find_modes(recording: Recording, settings: ModesSettings | None = None) -> ModesResult:
    """Find what oscillates in every channel, with each mode's frequency and damping."""
    notes = list(recording.warnings)
    frames = to_frames(stream(recording, settings or ModesSettings(), Run(warn=notes.append)), TABLES)
    return ModesResult(**frames, warnings=tuple(dict.fromkeys(notes)))


def stream(recording: Recording, settings: ModesSettings, run: Run) -> Iterator[Rows]:
    from harmonix.analyses.modes.plan import Plan
    from harmonix.analyses.modes.window import analyse_task

    recording = _with_nominal(recording, settings, run)
    plan = Plan(join_across_dropouts(recording, run.warn), settings, run.warn)
    channels = {channel.name: channel for channel in recording.channels}
    showcase = _Showcase()
    flags: set[str] = set()
    any_fitted = False
    for done, reports in enumerate(ordered_map(analyse_task, plan.tasks(), run.jobs), 1):
        for report in reports:
            yield from _rows(recording, channels[report.channel], report, settings)
            showcase.add(report)
            flags.update(report.flags)
            any_fitted |= not math.isnan(report.model_order) or "constant" in report.flags
        run.progress(done / plan.count)
    if not any_fitted:
        raise UnsuitedError(f"{recording.source or 'the recording'}: {_why_nothing(flags, settings)}")
    for flag, note in _NOTES.items():
        if flag in flags:
            run.warn(note)
    for report in showcase.reports():
        channel = channels[report.channel]
        yield channel_rows("ringdowns", recording, channel, window_start_s=report.start_s, **report.curve)


_NOTES = {
    "poor_fit": "some windows are not a sum of modes (poor_fit): try --start auto, or a shorter --window",
    "trimmed": "some windows were too long to fit whole (trimmed): give a shorter --window, or a --band",
}


def _why_nothing(flags: set[str], settings: ModesSettings) -> str:
    from harmonix.analyses.modes.fitting import least_samples

    if "no_fundamental" in flags:
        return "no channel holds a mains waveform to take the envelope of. Leave out --envelope."
    if "missing" in flags:
        return "too many samples are missing in every window. Choose another channel or span."
    spent = ", after the 12 cycles that --envelope spends" * settings.envelope
    remedy = "a longer --window or span" + ", or lower orders" * bool(
        settings.model_order or settings.prediction_order
    )
    return (
        f"no window has the {least_samples(settings)} usable samples that a fit needs{spent}. Give {remedy}."
    )


def _with_nominal(recording: Recording, settings: ModesSettings, run: Run) -> Recording:
    recording = with_nominal_hz(recording)
    if not settings.envelope:
        return recording
    fastest_hz = max(segment.sample_rate_hz for segment in recording.segments)
    if recording.nominal_hz is None or fastest_hz < 3 * recording.nominal_hz:
        raise UnsuitedError(
            f"{recording.source or 'the recording'}: --envelope needs a mains waveform, and this holds none. "
            "Leave it out for phasors and RMS trends, or give --nominal-frequency for an unusual grid."
        )
    return waveform_segments(recording, run.warn)


def _rows(recording: Recording, channel: Channel, report: Report, settings: ModesSettings) -> Iterator[Rows]:
    yield channel_rows(
        "fits",
        recording,
        channel,
        start_s=report.start_s,
        duration_s=report.duration_s,
        model_order=report.model_order,
        residual_pct=report.residual_pct,
        max_frequency_hz=report.top_hz,
        quality=";".join(report.flags),
    )
    if report.modes:
        columns = {name: [mode[name] for mode in report.modes] for name in report.modes[0]}
        yield channel_rows(
            "modes", recording, channel, start_s=report.start_s, joint=settings.joint, **columns
        )


class _Showcase:
    """For each channel, the windows worth drawing: with the strongest mode, and with the least damped."""

    def __init__(self) -> None:
        self._strongest: dict[str, Report] = {}
        self._least_damped: dict[str, tuple[float, Report]] = {}

    def add(self, report: Report) -> None:
        if not report.curve:
            return
        name = report.channel
        if report.strength > self._strongest.setdefault(name, report).strength:
            self._strongest[name] = report
        damping = min(
            (each["damping_pct"] for each in report.modes if counts_as_oscillation(each)), default=100.0
        )
        if damping < self._least_damped.setdefault(name, (damping, report))[0]:
            self._least_damped[name] = damping, report

    def reports(self) -> Iterator[Report]:
        for name, strongest in self._strongest.items():
            chosen = {each.start_s: each for each in (strongest, self._least_damped[name][1])}
            yield from (chosen[start_s] for start_s in sorted(chosen))


ANALYSIS = Analysis(name="modes", tables=TABLES, settings_type=ModesSettings, stream=stream)
