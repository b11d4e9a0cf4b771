"""From a recording to the tables of `analyze`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from harmonix.analyses.analyze.interharmonics import InterharmonicTable
from harmonix.analyses.analyze.noise_record import noise_excerpt, noise_for
from harmonix.analyses.analyze.persistence import COLUMNS, InterharmonicFigures
from harmonix.analyses.analyze.placement import Columns, Placement, regular_windows
from harmonix.analyses.analyze.resolution import SPAN_S, min_span_s
from harmonix.analyses.analyze.settings import AnalyzeSettings
from harmonix.analyses.analyze.window_rows import (
    BURST_COLUMNS,
    MAX_SAMPLES,
    WindowPlan,
    WindowTask,
    analyze_task,
)
from harmonix.analyses.base import Analysis, Run
from harmonix.analyses.excerpts import Picker
from harmonix.analyses.windowing import Windows
from harmonix.arrays import Floats, Ints
from harmonix.dsp.mains import waveform_segments, with_nominal_hz
from harmonix.errors import ErrorCode, InputError
from harmonix.parallel import ordered_map
from harmonix.recording import Recording
from harmonix.settings import NAME_OF
from harmonix.tables import Rows, channel_rows, to_frames

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("components", "windows", "interharmonics")

# Small enough to share out evenly and to keep a progress bar moving, large enough to hide the overhead.
_TASK_SAMPLES = 1 << 16
# With a short hop, one span holds thousands of windows.
_TASK_WINDOWS = 64
_BLOCK_VALUES = 1 << 21
# The spans of a very fast capture are cut short at about this, which bounds the memory.
_SPAN_SAMPLES = 1 << 22


@dataclass(frozen=True)
class AnalyzeResult:
    """The tables of `analyze`, and the notes that the command would print beside them.

    Attributes
    ----------
    components : pandas.DataFrame
        A row for each fundamental, harmonic and interharmonic of each window and channel: its frequency
        [Hz], RMS [the channel's unit] and phase [degrees], each with its standard deviation, and its level
        [% of the fundamental].
    windows : pandas.DataFrame
        A row for each window and channel: the fundamental, RMS, DC, THD [%], residual [%] and quality
        flags, and the level [%] and resolution [Hz] down to which a line would have been found.
    interharmonics : pandas.DataFrame
        A row for each interharmonic that lasts or recurs in a channel, in each 10 minutes: when, at what
        frequency and level, and how it behaves. docs/results.md lists the columns of all three tables.
    warnings : tuple of str
        The notes from reading the recording and from analysing it.
    """

    components: pd.DataFrame
    windows: pd.DataFrame
    warnings: tuple[str, ...]
    interharmonics: pd.DataFrame = field(default_factory=lambda: to_frames([], TABLES)["interharmonics"])


def analyze(recording: Recording, settings: AnalyzeSettings | None = None) -> AnalyzeResult:
    """Find the harmonics and interharmonics of every channel, in each window.

    A subspace method proposes frequencies, and least squares fits them jointly, with the harmonics locked
    to the fundamental. A component is reported if it stands clearly above the noise near it. A second
    look over a few seconds finds the lines that lie too close to an order for one window.

    Parameters
    ----------
    recording : Recording
        The sampled waveforms.
    settings : AnalyzeSettings, optional
        The windows, the span and the method. By default, the whole recording in windows of 200 ms.

    Returns
    -------
    AnalyzeResult
        The tables ``components``, ``windows`` and ``interharmonics``, and any warnings.

    Raises
    ------
    InputError
        If the recording holds no waveform, a window has too many samples, or the noise record does not fit.

    Notes
    -----
    docs/analyze.md gives the method, where it departs from [1]_, and when it misleads.

    References
    ----------
    .. [1] Sun, Cao and Tian, "Harmonic Frequency Estimation Algorithm based on ESPRIT and MSWF in Power
       System".
    """
    notes = list(recording.warnings)
    frames = to_frames(stream(recording, settings or AnalyzeSettings(), Run(warn=notes.append)), TABLES)
    return AnalyzeResult(**frames, warnings=tuple(notes))


def stream(
    recording: Recording, settings: AnalyzeSettings, run: Run, *, with_excerpts: bool = False
) -> Iterator[Rows]:
    recording = waveform_segments(recording, run.warn)
    recording = with_nominal_hz(recording, run.warn)
    layouts = regular_windows(recording, settings)
    plans = [WindowPlan.of(windows, recording.nominal_hz) for windows in layouts]
    for plan in plans:
        _check_size(recording, plan)
    for note in dict.fromkeys(plan.note for plan in plans if plan.note):
        run.warn(note)
    total = sum(windows.count for windows in layouts) * len(recording.channels)
    done = 0
    tasks = (
        task for each in zip(layouts, plans, strict=True) for task in _tasks(recording, settings, run, *each)
    )
    picker, placement = Picker(), Placement(recording, settings, layouts)
    tables = [InterharmonicTable(each.unit) for each in recording.channels]

    def line_rows(index: int, windows: Columns, components: Columns) -> Iterator[Rows]:
        stored = {name: values for name, values in components.items() if name not in BURST_COLUMNS}
        yield _rows("components", recording, index, stored)
        tables[index].add(components, windows["duration_s"][0])
        yield from _interharmonic_rows(recording, index, tables[index].take())

    for index, windows, components in ordered_map(analyze_task, tasks, run.jobs):
        rows = _rows("windows", recording, index, windows)
        picker.add(index, rows)
        placement.add(index, windows)
        yield rows
        yield from line_rows(index, windows, components)
        done += len(windows["start_s"])
        run.progress(done / total)
    for index, windows, components in placement.results(partial(_tasks, recording, settings, run)):
        rows = _rows("windows", recording, index, windows)
        picker.add_placed(index, rows)
        yield rows
        yield from line_rows(index, windows, components)
    for index, table in enumerate(tables):
        yield from _interharmonic_rows(recording, index, table.take(is_last=True))
    if with_excerpts:
        yield from picker.rows(recording, layouts)


def _rows(table: str, recording: Recording, index: int, columns: Columns) -> Rows:
    return channel_rows(table, recording, recording.channels[index], **columns)


def _interharmonic_rows(
    recording: Recording, index: int, found: list[InterharmonicFigures]
) -> Iterator[Rows]:
    if found:
        columns = {name: [getattr(each, name) for each in found] for name in COLUMNS}
        yield _rows("interharmonics", recording, index, columns)


def _check_size(recording: Recording, plan: WindowPlan) -> None:
    most = MAX_SAMPLES * min(plan.decimation, 16)
    if plan.samples > most:
        raise InputError(
            f"{recording.source}: a window of {plan.samples:,} samples is over the limit of {most:,}. "
            f"Give a shorter {NAME_OF.window}, or narrow the span with {NAME_OF.start} and {NAME_OF.end}.",
            code=ErrorCode.TOO_LARGE,
        )


def _groups(windows: Windows, run: Run) -> Iterator[Ints]:
    """The first samples of each task's windows. Where there is a second look, a task is one of its spans."""
    rate_hz = windows.span.segment.sample_rate_hz
    window_s = windows.samples / rate_hz
    span_s = min(max(SPAN_S, min_span_s(window_s) + window_s), _SPAN_SAMPLES / rate_hz)
    if span_s < min_span_s(window_s):
        return windows.groups(run.block_samples or _TASK_SAMPLES)
    return windows.even_groups(span_s * rate_hz)


def _tasks(
    recording: Recording,
    settings: AnalyzeSettings,
    run: Run,
    windows: Windows,
    plan: WindowPlan,
    only: int | None = None,
) -> Iterator[WindowTask]:
    """Read a span once, in order, and cut it into a task for each group of windows of each channel."""
    segment, channels = windows.span.segment, recording.channels
    wanted = range(len(channels)) if only is None else range(only, only + 1)
    noises: list[Floats | None] = [None] * len(channels)
    if settings.noise is not None:
        excerpt = noise_excerpt(settings.noise)
        noises = [noise_for(excerpt, each.name, plan.sample_rate_hz, plan.decimation) for each in channels]
    for starts in _groups(windows, run):
        first, stop = int(starts[0]), int(starts[-1]) + windows.samples
        start_s = segment.start_s + starts / segment.sample_rate_hz
        firsts = starts - first
        at_once = max(_BLOCK_VALUES // (stop - first), 1)
        for place in range(0, len(wanted), at_once):
            indices = wanted[place : place + at_once]
            for index, samples in zip(indices, segment.read(first, stop, indices), strict=True):
                skew_s = channels[index].skew_s
                for at in range(0, len(starts), _TASK_WINDOWS):
                    part = slice(at, at + _TASK_WINDOWS)
                    yield WindowTask(
                        plan, index, skew_s, samples, firsts, start_s, settings.method, noises[index], part
                    )


ANALYSIS = Analysis(
    name="analyze",
    tables=(*TABLES, "excerpts"),
    settings_type=AnalyzeSettings,
    stream=partial(stream, with_excerpts=True),
)
