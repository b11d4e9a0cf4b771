"""From a recording to the tables of `modes`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from harmonix.analyses.base import Analysis, Run
from harmonix.analyses.modes.dropouts import join_across_dropouts
from harmonix.analyses.modes.settings import ModesSettings
from harmonix.analyses.modes.verdict import (
    MAINS_BAND,
    SUSTAINED,
    UNFITTED_SWING,
    counts_as_oscillation,
    is_below_limit,
)
from harmonix.dsp.mains import waveform_segments, with_grid_hz, with_nominal_hz
from harmonix.errors import UnsuitedError
from harmonix.formatting import duration_text
from harmonix.parallel import ordered_map
from harmonix.recording import Channel, Recording, require_samples
from harmonix.settings import NAME_OF
from harmonix.tables import Rows, channel_rows, to_frames

if TYPE_CHECKING:
    import pandas as pd

    from harmonix.analyses.modes.result import ModesWindowResult

TABLES = ("modes", "fits", "ringdowns")

# Demodulation puts an image at twice the mains frequency, whose alias must not fall below the mains.
_MIN_ENVELOPE_SAMPLES_A_CYCLE = 3
# From about this length on, an ambient estimate is good to two points of damping.
_LONG_RECORD_S = 300.0


@dataclass(frozen=True)
class ModesResult:
    """The tables of `find_modes`. docs/results.md describes every column.

    Attributes
    ----------
    modes : pandas.DataFrame
        One row for each mode, channel and window: frequency [Hz], sigma [1/s] and damping [%], each with
        its standard deviation, and peak amplitude [the channel's unit] and phase [degrees] at ``start_s``.
        ``kind`` is ``ringdown``, ``sustained`` or ``ambient``.
    fits : pandas.DataFrame
        One row for each channel and window, also where no mode was found: the model order, the
        residual [%], the highest frequency sought [Hz] and the quality flags.
    ringdowns : pandas.DataFrame
        Measured and fitted values [the channel's unit] for plotting, from each channel's windows with the
        strongest mode and the least damped one.
    warnings : tuple of str
        The notes that the command would print beside the tables.
    """

    modes: pd.DataFrame
    fits: pd.DataFrame
    ringdowns: pd.DataFrame
    warnings: tuple[str, ...]


def find_modes(recording: Recording, settings: ModesSettings | None = None) -> ModesResult:
    """Find what oscillates in every channel, with each mode's frequency and damping.

    Each window is modelled as an offset, a trend and modes ``A exp(sigma t) cos(2 pi f t + phi)`` in
    autoregressive noise. The forward and backward extended Prony method (FBEP) [1]_ proposes the poles,
    and weighted least squares refines them. Sustained oscillations are found from their envelope. With
    ``ambient``, FBEP works on the correlation function of the noise instead.

    Parameters
    ----------
    recording : Recording
        Phasors, RMS trends or waveforms, from `read` or `Recording.from_arrays`.
    settings : ModesSettings, optional
        By default the whole record is analysed, cut at each disturbance.

    Returns
    -------
    ModesResult
        The tables ``modes``, ``fits`` and ``ringdowns``, and any warnings.

    Raises
    ------
    InputError
        If no window can be fitted, or the recording cannot give the band, window or envelope asked for.

    Notes
    -----
    Damping [%] is ``-100 sigma / sqrt(sigma**2 + (2 pi f)**2)``, so a growing mode's is negative.
    docs/modes.md says where the method departs from the paper, and when it misleads.

    References
    ----------
    .. [1] Zhao and Loparo, "Forward and backward extended Prony method for complex exponential signals
       with/without additive noise", 2019.
    """
    notes = list(recording.warnings)
    frames = to_frames(stream(recording, settings or ModesSettings(), Run(warn=notes.append)), TABLES)
    return ModesResult(**frames, warnings=tuple(dict.fromkeys(notes)))


def stream(recording: Recording, settings: ModesSettings, run: Run) -> Iterator[Rows]:
    from harmonix.analyses.modes.ambient.window import analyse_ambient_task
    from harmonix.analyses.modes.lasting import SustainedJoiner
    from harmonix.analyses.modes.plan import ModesPlan
    from harmonix.analyses.modes.window import analyse_task

    require_samples(recording)
    recording = _with_nominal(recording, settings, run)
    plan = ModesPlan(join_across_dropouts(recording, run.warn), settings, run.warn)
    channels = {channel.name: channel for channel in recording.channels}
    plotted, notes, joiner = _PlottedWindows(), _Notes(settings), SustainedJoiner()
    results = ordered_map(analyse_ambient_task if settings.ambient else analyse_task, plan.tasks(), run.jobs)
    for done, (reports, goes_on) in enumerate(zip(results, plan.continuations(), strict=True), 1):
        for report in joiner.passed(reports, goes_on=goes_on and not settings.ambient):
            yield from _rows(recording, channels[report.channel], report, settings)
            plotted.add(report)
            notes.add(report)
        run.progress(done / plan.count)
    if not notes.any_fitted:
        raise UnsuitedError(f"{recording.source or 'the recording'}: {_why_nothing(notes.flags, settings)}")
    for note in notes.lines():
        run.warn(note)
    for report in plotted.reports():
        channel = channels[report.channel]
        yield channel_rows("ringdowns", recording, channel, window_start_s=report.start_s, **report.curve)


class _Notes:
    """What the user should know of all the windows together."""

    def __init__(self, settings: ModesSettings) -> None:
        self._settings = settings
        self.flags: set[str] = set()
        self.any_fitted = False
        self._top_hz, self._longest_s = math.inf, 0.0
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._has_event = False

    def add(self, report: ModesWindowResult) -> None:
        # A sustained oscillation is no sum of modes, and has its own row.
        self.flags.update(set(report.flags) - ({"poor_fit"} if SUSTAINED in report.flags else set()))
        self.any_fitted |= (
            bool(report.modes) or not math.isnan(report.model_order) or "constant" in report.flags
        )
        self._has_event |= any(
            counts_as_oscillation(each) or each["band"] == MAINS_BAND for each in report.modes
        )
        if not math.isnan(report.top_hz):
            self._top_hz = min(self._top_hz, report.top_hz)
            self._longest_s = max(self._longest_s, report.duration_s)
            self._seconds[report.channel] += report.duration_s

    def lines(self) -> Iterator[str]:
        settings = self._settings
        if "poor_fit" in self.flags:
            yield (
                "some windows are not a sum of modes (poor_fit): "
                f"try {NAME_OF.start} auto, or a shorter {NAME_OF.window}"
            )
        if "trimmed" in self.flags:
            yield (
                "some windows were too long to fit whole (trimmed): "
                f"give a shorter {NAME_OF.window}, or a {NAME_OF.band}"
            )
        if self._seconds:
            yield from self._band_notes()
        is_long = max(self._seconds.values(), default=0.0) >= _LONG_RECORD_S
        if is_long and not (settings.ambient or self._has_event or UNFITTED_SWING in self.flags):
            yield (
                "no ringdown or sustained oscillation stands out of the noise: "
                f"{NAME_OF.ambient} estimates the system's modes from that noise"
            )

    def _band_notes(self) -> Iterator[str]:
        from harmonix.analyses.modes.ambient.window import MIN_CYCLES

        low_hz, high_hz = self._settings.band_hz
        if self._top_hz * (1 + 1e-9) < high_hz < math.inf:
            yield (
                f"{NAME_OF.band} reaches higher than the sample rate allows: "
                f"modes were sought up to {self._top_hz:.3g} Hz"
            )
        lowest_hz = (MIN_CYCLES if self._settings.ambient else 1) / self._longest_s
        if 0 < low_hz < lowest_hz:
            yield (
                f"{NAME_OF.band} reaches lower than windows of {duration_text(self._longest_s)} allow: "
                f"modes were sought down to {lowest_hz:.3g} Hz"
            )


def _why_nothing(flags: set[str], settings: ModesSettings) -> str:
    from harmonix.analyses.modes.fitting import min_samples

    if "no_fundamental" in flags:
        return f"no channel holds a mains waveform to take the envelope of. Leave out {NAME_OF.envelope}."
    if "waveform" in flags:
        return f"{NAME_OF.ambient} takes phasors and RMS trends. For a waveform, add {NAME_OF.envelope}."
    if "missing" in flags:
        return "too many samples are missing in every window. Choose another channel or span."
    if settings.ambient:
        return f"no window is long enough for {NAME_OF.ambient}. Give a longer {NAME_OF.window} or span."
    spent = f", after the 12 cycles that {NAME_OF.envelope} spends" if settings.envelope else ""
    remedy = f"a longer {NAME_OF.window} or span"
    if settings.model_order or settings.prediction_order:
        remedy += ", or lower orders"
    return f"no window has the {min_samples(settings)} usable samples that a fit needs{spent}. Give {remedy}."


def _with_nominal(recording: Recording, settings: ModesSettings, run: Run) -> Recording:
    if not settings.envelope:
        return with_grid_hz(recording)
    recording = with_nominal_hz(recording, run.warn)
    fastest_hz = max(segment.sample_rate_hz for segment in recording.segments)
    if recording.nominal_hz is None or fastest_hz < _MIN_ENVELOPE_SAMPLES_A_CYCLE * recording.nominal_hz:
        raise UnsuitedError(
            f"{recording.source or 'the recording'}: {NAME_OF.envelope} needs a mains waveform, "
            "and this holds none. Leave it out for phasors and RMS trends, "
            f"or give {NAME_OF.nominal_frequency} for an unusual grid."
        )
    return waveform_segments(recording, run.warn)


def _rows(
    recording: Recording, channel: Channel, report: ModesWindowResult, settings: ModesSettings
) -> Iterator[Rows]:
    if report.is_window:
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
        columns["below_limit"] = [is_below_limit(mode, settings.min_damping) for mode in report.modes]
        yield channel_rows(
            "modes", recording, channel, start_s=report.start_s, joint=settings.joint, **columns
        )


class _PlottedWindows:
    """For each channel, the windows worth drawing: with the strongest mode, and with the least damped."""

    def __init__(self) -> None:
        self._strongest: dict[str, ModesWindowResult] = {}
        self._least_damped: dict[str, tuple[float, ModesWindowResult]] = {}

    def add(self, report: ModesWindowResult) -> None:
        if not report.curve or not report.modes:
            return
        name = report.channel
        if report.strength > self._strongest.setdefault(name, report).strength:
            self._strongest[name] = report
        damping = min(
            (each["damping_pct"] for each in report.modes if counts_as_oscillation(each)), default=100.0
        )
        if damping < self._least_damped.setdefault(name, (damping, report))[0]:
            self._least_damped[name] = damping, report

    def reports(self) -> Iterator[ModesWindowResult]:
        for name, strongest in self._strongest.items():
            chosen = {each.start_s: each for each in (strongest, self._least_damped[name][1])}
            yield from (chosen[start_s] for start_s in sorted(chosen))


ANALYSIS = Analysis(name="modes", tables=TABLES, settings_type=ModesSettings, stream=stream)
