"""A few cycles, and for `analyze` the FFT of one window, so that a report needs none of the inputs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from harmonix.analyses.sample_checks import longest_complete_run
from harmonix.analyses.windowing import Span, Windows
from harmonix.arrays import Floats, Ints
from harmonix.recording import Recording
from harmonix.tables import Rows, channel_rows

MAX_CHANNELS = 24
MAX_WAVEFORM_POINTS = 384
# Every bin of a standard window up to order 50, and a sketch of what lies above.
MAX_LOW_BINS, MAX_BINS = 620, 720

_CYCLES = 3
_LOW_ORDERS = 51
_TOP_HZ = 40_000.0
_MIN_FFT_SAMPLES = 8
_MAX_FFT_SAMPLES = 1 << 21


class Picker:
    """Finds the window that is steady on most channels, and of those the most distorted.

    It takes the rows of `windows` as `analyze` makes them: some windows of each channel in turn.
    """

    def __init__(self) -> None:
        self._start_s: Floats = np.empty(0)
        self._marks: dict[int, tuple[Floats, Floats]] = {}
        self._best = (0.0, 0.0)
        self._chosen: tuple[float, list[int]] | None = None
        self._placed: dict[int, tuple[float, float]] = {}

    def add_placed(self, channel: int, rows: Rows) -> None:
        """Take a window on a steady span of a channel that has no other. The first stands for the channel."""
        self._placed.setdefault(channel, (float(rows["start_s"][0]), float(rows["duration_s"][0])))

    def add(self, channel: int, rows: Rows) -> None:
        if channel in self._marks:
            self._close_group()
        self._start_s = rows["start_s"]
        steadiness = np.array([_steadiness(quality) for quality in rows["quality"]])
        distortion_pct = np.hypot(np.nan_to_num(rows["thd_pct"]), np.nan_to_num(rows["interharmonic_pct"]))
        # By logarithms, so that an idle channel's hundreds of percent do not decide alone.
        self._marks[channel] = steadiness * np.isfinite(rows["fundamental_rms"]), np.log1p(distortion_pct)

    def _close_group(self) -> None:
        marks, self._marks = self._marks, {}
        if not marks:
            return
        totals, distortions = (sum(each) for each in zip(*marks.values(), strict=True))
        index = int(np.lexsort((-np.asarray(distortions), -np.asarray(totals)))[0])
        score = float(np.asarray(totals)[index]), float(np.asarray(distortions)[index])
        if score[0] and score > self._best:
            live = [channel for channel, (steadiness, _) in marks.items() if steadiness[index]]
            steadiest = sorted(live, key=lambda channel: -marks[channel][0][index])[:MAX_CHANNELS]
            self._best, self._chosen = score, (float(self._start_s[index]), sorted(steadiest))

    def rows(self, recording: Recording, layouts: Sequence[Windows]) -> Iterator[Rows]:
        """The rows of `excerpts`; none if no window has a fundamental."""
        self._close_group()
        start_s, shared = self._chosen or (0.0, [])
        groups: dict[tuple[float, float | None], list[int]] = {}
        for index in sorted({*shared, *self._placed})[:MAX_CHANNELS]:
            groups.setdefault(self._placed.get(index, (start_s, None)), []).append(index)
        for place, channels in groups.items():
            yield from _window_rows(recording, layouts, channels, *place)


def _window_rows(
    recording: Recording,
    layouts: Sequence[Windows],
    channels: list[int],
    start_s: float,
    duration_s: float | None,
) -> Iterator[Rows]:
    """With no duration, of a regular window."""
    windows = next(each for each in reversed(layouts) if each.span.time_s(each.span.first) <= start_s)
    segment = windows.span.segment
    first = round((start_s - segment.start_s) * segment.sample_rate_hz)
    count = windows.samples if duration_s is None else round(duration_s * segment.sample_rate_hz)
    stop = first + min(count, _MAX_FFT_SAMPLES)
    at_once = max(_MAX_FFT_SAMPLES // (stop - first), 1)
    for place in range(0, len(channels), at_once):
        some = channels[place : place + at_once]
        for index, samples in zip(some, segment.read(first, stop, some), strict=True):
            yield _channel_rows(recording, index, start_s, samples, segment.sample_rate_hz)


def opening_cycles(recording: Recording, span: Span, channels: Sequence[int]) -> Iterator[Rows]:
    """The rows of `waveforms`."""
    rate_hz = span.segment.sample_rate_hz
    stop = min(span.first + math.ceil(_CYCLES * rate_hz / (recording.nominal_hz or 50.0)), span.stop)
    some = channels[:MAX_CHANNELS]
    for index, samples in zip(some, span.segment.read(span.first, stop, some) if some else (), strict=True):
        first, last = longest_complete_run(samples)
        kept = first + _extremes(samples[first:last], MAX_WAVEFORM_POINTS)
        if len(kept):
            columns = {"start_s": span.time_s(span.first), "offset_s": kept / rate_hz, "value": samples[kept]}
            yield channel_rows("waveforms", recording, recording.channels[index], **columns)


def _steadiness(quality: str) -> float:
    return 4.0 if not quality else 1.0 if "nonstationary" in quality else 3.0


def _channel_rows(recording: Recording, index: int, start_s: float, samples: Floats, rate_hz: float) -> Rows:
    nominal_hz = recording.nominal_hz or 50.0
    first, stop = longest_complete_run(samples)
    signal = samples[first:stop]
    cycles = signal[: math.ceil(_CYCLES * rate_hz / nominal_hz)]
    kept = _extremes(cycles, MAX_WAVEFORM_POINTS)
    frequency_hz, rms = _spectrum(signal, rate_hz, _LOW_ORDERS * nominal_hz)
    return channel_rows(
        "excerpts",
        recording,
        recording.channels[index],
        start_s=start_s,
        kind=np.repeat(np.array(["waveform", "spectrum"], object), [len(kept), len(rms)]),
        offset_s=np.concatenate([(first + kept) / rate_hz, np.full(len(rms), np.nan)]),
        frequency_hz=np.concatenate([np.full(len(kept), np.nan), frequency_hz]),
        value=np.concatenate([cycles[kept], rms]),
    )


def _spectrum(signal: Floats, rate_hz: float, low_hz: float) -> tuple[Floats, Floats]:
    """Under a Hann window, scaled so that a component on a bin reads its RMS."""
    count = len(signal)
    if count < _MIN_FFT_SAMPLES:
        return np.empty(0), np.empty(0)
    taper = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(count) / count)
    rms = np.abs(np.fft.rfft((signal - signal.mean()) * taper)) * math.sqrt(2) / taper.sum()
    split, stop = (min(int(hertz * count / rate_hz) + 1, len(rms)) for hertz in (low_hz, _TOP_HZ))
    low = 1 + _peaks(rms[1:split], MAX_LOW_BINS)
    kept = np.concatenate([low, split + _peaks(rms[split:stop], MAX_BINS - len(low))])
    return kept * rate_hz / count, rms[kept]


def _peaks(values: Floats, most: int) -> Ints:
    """Where the highest value of each of up to `most` equal spans is."""
    size = max(math.ceil(len(values) / most), 1)
    padded = np.concatenate([values, np.full(-len(values) % size, -np.inf)])
    return np.asarray(padded.reshape(-1, size).argmax(axis=1) + np.arange(0, len(padded), size))


def _extremes(values: Floats, most: int) -> Ints:
    if len(values) <= most:
        return np.arange(len(values))
    return np.union1d(_peaks(values, most // 2), _peaks(-values, most // 2))
