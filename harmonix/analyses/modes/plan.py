"""Cutting a recording into tasks, none of which grows with the file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from harmonix.analyses.base import Warn
from harmonix.analyses.modes.fitting import MAINS_TOP, min_samples
from harmonix.analyses.modes.lasting import sustained_lead_s
from harmonix.analyses.modes.levels import Background
from harmonix.analyses.modes.onsets import crest
from harmonix.analyses.modes.settings import ModesSettings
from harmonix.analyses.modes.trace import ModesTask, Trace
from harmonix.analyses.windowing import Span, Windows, length_s, spans_between
from harmonix.dsp.decimation import SHORT_PASSBAND
from harmonix.dsp.mains import FASTEST_TREND_HZ
from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import duration_text
from harmonix.recording import Recording
from harmonix.settings import NAME_OF

# 32 MiB of samples a task.
_MAX_VALUES = 1 << 22
# Empirical. A grid's modes stay the same for minutes at most, and its frequency for seconds.
_PIECE_S, _WAVEFORM_PIECE_S, _ENVELOPE_PIECE_S = 300.0, 10.0, 60.0
_MIN_PIECE_SAMPLES = 8192
_PIECE_CYCLES = 10
# Twenty minutes give a damping to about one point. A remainder of this share gets no window of its own.
_AMBIENT_S, _AMBIENT_SLACK = 1200.0, 0.01


class ModesPlan:
    def __init__(self, recording: Recording, settings: ModesSettings, warn: Warn) -> None:
        self._recording, self._settings, self._warn = recording, settings, warn
        indices = tuple(range(len(recording.channels)))
        groups: list[tuple[int, ...]] = [indices] if settings.joint else [(index,) for index in indices]
        self._max_samples = _MAX_VALUES // len(groups[0])
        spans = spans_between(recording, settings.start_s, settings.end)
        self._check(spans)
        self._backgrounds: dict[tuple[int, ...], Background | None] = {}
        self._leads: dict[tuple[int, ...], int] = {}
        if settings.start == "auto":
            self._layouts = [
                (self._windows(self._ringdown(spans, group), once=True), [group]) for group in groups
            ]
        else:
            self._layouts = [(self._windows(span, once=False), groups) for span in spans]
        self.count = sum(windows.count * len(groups) for windows, groups in self._layouts)

    def continuations(self) -> Iterator[bool]:
        """For each task, whether a later one takes the record on from where it ends."""
        for windows, groups in self._layouts:
            for number in range(1, windows.count + 1):
                yield from [number < windows.count and not self._settings.slides] * len(groups)

    def tasks(self) -> Iterator[ModesTask]:
        for windows, groups in self._layouts:
            for starts in windows.groups(1):
                first = int(starts[0])
                span = Span(windows.span.segment, first, min(first + windows.samples, windows.span.stop))
                for group in groups:
                    lead = self._leads.get(group, 0)
                    yield replace(
                        self._task(Span(span.segment, first - lead, span.stop), group),
                        short=windows.short,
                        background=self._backgrounds.get(group),
                        ringdown_s=span.time_s(first) if lead else None,
                    )

    def _task(self, span: Span, group: tuple[int, ...]) -> ModesTask:
        return ModesTask(
            self._settings,
            tuple(self._recording.channels[index] for index in group),
            span.segment.read(span.first, span.stop, group),
            span.segment.sample_rate_hz,
            span.time_s(span.first),
            self._recording.nominal_hz,
        )

    def _refuse(self, problem: str, code: ErrorCode) -> InputError:
        return InputError(f"{self._recording.source or 'the recording'}: {problem}", code=code)

    def _check(self, spans: list[Span]) -> None:
        nyquist_hz = max(span.segment.sample_rate_hz for span in spans) / 2
        if self._settings.band_hz[0] >= nyquist_hz:
            raise self._refuse(
                f"{NAME_OF.band} starts above {nyquist_hz:.6g} Hz, half the sample rate. Give a lower band.",
                ErrorCode.UNSUITED,
            )

    def _piece_samples(self, span: Span) -> int:
        rate_hz, nominal_hz = span.segment.sample_rate_hz, self._recording.nominal_hz
        low_hz, high_hz = self._settings.band_hz
        seconds = _PIECE_S
        if self._settings.envelope:
            seconds = _ENVELOPE_PIECE_S
        elif nominal_hz is not None and rate_hz > FASTEST_TREND_HZ and high_hz > nominal_hz / MAINS_TOP:
            seconds = _WAVEFORM_PIECE_S
        if low_hz:
            seconds = max(seconds, _PIECE_CYCLES / low_hz)
        decimation = max(SHORT_PASSBAND * rate_hz / high_hz, 1.0)
        return int(min(max(seconds * rate_hz, _MIN_PIECE_SAMPLES * decimation), self._max_samples))

    def _windows(self, span: Span, *, once: bool) -> Windows:
        """`once` asks for only the first piece, unless the windows slide."""
        settings = self._settings
        if settings.ambient and not settings.slides:
            return self._ambient_windows(span)
        window_s = length_s(settings.window or "all", "window", self._recording)
        if math.isinf(window_s):
            return self._pieces(span, once=once)
        hop_s = window_s if settings.hop is None else length_s(settings.hop, "hop", self._recording)
        windows = Windows.over(span, window_s, hop_s)
        if windows.samples > self._max_samples:
            raise self._refuse(
                f"a window of {windows.samples:,} samples is over the limit of {self._max_samples:,}. "
                f"Give a shorter {NAME_OF.window}, or fewer channels with {NAME_OF.joint}.",
                ErrorCode.TOO_LARGE,
            )
        return windows

    def _ambient_windows(self, span: Span) -> Windows:
        """They overlap as little as lets them reach the end of the span."""
        length = span.samples if self._settings.window else round(_AMBIENT_S * span.segment.sample_rate_hz)
        samples = max(min(length, span.samples, self._max_samples), 1)
        if span.samples <= min((1 + _AMBIENT_SLACK) * samples, self._max_samples):
            return Windows(span, span.samples, span.samples, 1, short=False)
        count = math.ceil(span.samples / samples - _AMBIENT_SLACK)
        hop = min((span.samples - samples) / max(count - 1, 1), samples)
        return Windows(span, samples, hop, count, short=False)

    def _pieces(self, span: Span, *, once: bool) -> Windows:
        most = self._piece_samples(span)
        if once or span.samples <= most:
            return Windows(span, min(span.samples, most), most, 1, short=False)
        count = math.ceil(span.samples / most)
        samples = math.ceil(span.samples / count)
        length = duration_text(samples / span.segment.sample_rate_hz)
        self._warn(
            f"a long record is taken in windows of up to {length}; {NAME_OF.window} sets another length"
        )
        return Windows(span, samples, samples, math.ceil(span.samples / samples), short=False)

    def _ringdown(self, spans: list[Span], group: tuple[int, ...]) -> Span:
        """From the largest disturbance on; failing that, from an oscillation's crest, or from the start."""
        best, best_size = max(spans, key=lambda span: span.samples), -1.0
        least, chosen = min_samples(self._settings), None
        for span, part in self._overlapping_parts(spans):
            task = self._task(part, group)
            trace = Trace.of(task)
            onsets = trace.onsets()
            for onset in onsets or filter(None, [crest(trace.values)]):
                if onset.size > best_size and trace.samples - onset.after >= least:
                    offset_s = onset.after / trace.rate_hz + trace.first_s - trace.start_s
                    first = part.first + round(offset_s * span.segment.sample_rate_hz)
                    best, best_size = Span(span.segment, first, span.stop), onset.size
                    self._backgrounds[group] = trace.background_before(onsets)
                    chosen = trace, task, onset
        if chosen is not None and self._settings.window is None and not self._settings.slides:
            lead = round(sustained_lead_s(*chosen) * best.segment.sample_rate_hz)
            self._leads[group] = min(lead, best.first)
        if chosen is None:
            self._warn(
                f"{NAME_OF.start} auto found no disturbance in some channels, and took them from the start"
            )
        return best

    def _overlapping_parts(self, spans: list[Span]) -> Iterator[tuple[Span, Span]]:
        for span in spans:
            length = self._piece_samples(span)
            overlap = length // 4
            for first in range(span.first, max(span.stop - overlap, span.first + 1), length - overlap):
                yield span, Span(span.segment, first, min(first + length, span.stop))
