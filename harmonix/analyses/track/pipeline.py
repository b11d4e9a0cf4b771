"""From a recording to the tables of `track`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from harmonix.analyses.base import Analysis, Run
from harmonix.analyses.track.channel import ChannelTracks
from harmonix.analyses.track.chunks import cut_steps, detect_in_chunk, read_chunk
from harmonix.analyses.track.plan import TrackPlan, make_plans
from harmonix.analyses.track.settings import TrackSettings
from harmonix.dsp.mains import waveform_segments, with_nominal_hz
from harmonix.parallel import ordered_map
from harmonix.recording import Recording
from harmonix.tables import Rows, to_frames

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("tracks", "changes")


@dataclass(frozen=True)
class TrackResult:
    """The tables of `track`, and the notes that the command would print beside them.

    Attributes
    ----------
    tracks : pandas.DataFrame
        One row for each component at each output step: its `channel`, its id `track`, the instant
        `start_s` [s], `frequency_hz` [Hz] and `rms` [the channel's unit]. Ids count from 1 in each channel.
    changes : pandas.DataFrame
        One row for each component that appears or vanishes, with the same columns and `change`, which is
        ``"appeared"`` or ``"vanished"``. The edges of the data and of gaps are no changes.
    warnings : tuple of str
        Notes on the reading and the tracking, such as a shortened window or missing samples.

    Notes
    -----
    docs/results.md describes every column.
    """

    tracks: pd.DataFrame
    changes: pd.DataFrame
    warnings: tuple[str, ...]


def track(recording: Recording, settings: TrackSettings | None = None) -> TrackResult:
    """Follow the harmonics and interharmonics of every channel through time.

    A filter bank cuts each channel into sub-bands. In each, a subspace tracker ([1]_ or [2]_) follows the
    signal, ESPRIT gives the frequencies, and a least-squares fit gives the RMS values. The detections of
    successive steps are joined into tracks.

    Parameters
    ----------
    recording : Recording
        The waveforms, from `read` or `Recording.from_arrays`.
    settings : TrackSettings, optional
        The method, band, window, hop and time range. By default ``TrackSettings()``.

    Returns
    -------
    TrackResult
        Each component's frequency [Hz] and RMS value [the channel's unit] at each step, and the times [s]
        at which components appear and vanish.

    Raises
    ------
    InputError
        If no segment is long enough, the band lies above half the sample rate, or the window cuts the
        band into too many sub-bands.

    Notes
    -----
    Components within about half a bin (a bin is one over the window) are tracked as one. Those under 0.01 %
    of the channel's RMS are not reported, nor most that are briefer than 1.5 windows. See docs/track.md.

    References
    ----------
    .. [1] M. Zhou and A.-J. van der Veen, "Stable Subspace Tracking Algorithm Based on a Signed URV
       Decomposition", 2012, doi:10.1109/TSP.2012.2190732, section IV.
    .. [2] R. Badeau, B. David and G. Richard, "Fast Approximated Power Iteration Subspace Tracking",
       tables III and IV.
    """
    notes = dict.fromkeys(recording.warnings)
    frames = to_frames(stream(recording, settings or TrackSettings(), Run(warn=notes.setdefault)), TABLES)
    return TrackResult(**frames, warnings=tuple(notes))


def stream(recording: Recording, settings: TrackSettings, run: Run) -> Iterator[Rows]:
    recording = waveform_segments(recording, run.warn)
    recording = with_nominal_hz(recording, run.warn)
    plans = make_plans(recording, settings, run.warn)
    band_hz = settings.band_hz
    channels = [ChannelTracks(recording, channel, band_hz) for channel in recording.channels]
    total = len(channels) * sum(len(plan.steps) for plan in plans)
    chunks = (read_chunk(*each, settings.method, run.warn) for each in _work(plans, len(channels)))
    done = 0
    for found, (plan, steps, index) in zip(
        ordered_map(detect_in_chunk, chunks, run.jobs), _work(plans, len(channels)), strict=True
    ):
        yield from channels[index].add(plan, steps, *found)
        done += len(steps)
        run.progress(done / total)
    for channel, tracks in zip(recording.channels, channels, strict=True):
        yield from tracks.finish()
        if tracks.untracked_steps:
            share_pct = 100 * tracks.untracked_steps / tracks.steps
            run.warn(f"{channel.name}: missing samples leave {share_pct:.3g} % of the time untracked")


def _work(plans: list[TrackPlan], channels: int) -> Iterator[tuple[TrackPlan, range, int]]:
    """In the order of time, so that the file is read once."""
    return ((plan, steps, index) for plan in plans for steps in cut_steps(plan) for index in range(channels))


ANALYSIS = Analysis(name="track", tables=TABLES, settings_type=TrackSettings, stream=stream)
