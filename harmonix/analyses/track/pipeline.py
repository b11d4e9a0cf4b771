"""From a recording to the tables of `track`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from harmonix.analyses.base import Analysis, Run
from harmonix.analyses.track.channel import ChannelTracks
from harmonix.analyses.track.chunks import cut_steps, read_stretch, sight_stretch
from harmonix.analyses.track.plan import Plan, make_plans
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
    """The tables of `track`, and the notes that the command would print beside them."""

    tracks: pd.DataFrame
    changes: pd.DataFrame
    warnings: tuple[str, ...]


def track(recording: Recording, settings: TrackSettings | None = None) -> TrackResult:
    """Follow the lines of every channel through time."""
    notes = dict.fromkeys(recording.warnings)
    frames = to_frames(stream(recording, settings or TrackSettings(), Run(warn=notes.setdefault)), TABLES)
    return TrackResult(**frames, warnings=tuple(notes))


def stream(recording: Recording, settings: TrackSettings, run: Run) -> Iterator[Rows]:
    recording = waveform_segments(recording, run.warn)
    recording = with_nominal_hz(recording)
    plans = make_plans(recording, settings, run.warn)
    band_hz = settings.band_hz
    channels = [ChannelTracks(recording, channel, band_hz) for channel in recording.channels]
    total = len(channels) * sum(len(plan.steps) for plan in plans)
    stretches = (read_stretch(*each, settings.method, run.warn) for each in _work(plans, len(channels)))
    done = 0
    for sightings, (plan, steps, index) in zip(
        ordered_map(sight_stretch, stretches, run.jobs), _work(plans, len(channels)), strict=True
    ):
        yield from channels[index].add(plan, steps, sightings)
        done += len(steps)
        run.progress(done / total)
    for channel, tracks in zip(recording.channels, channels, strict=True):
        yield from tracks.finish()
        if tracks.blind_steps:
            share_pct = 100 * tracks.blind_steps / tracks.steps
            run.warn(f"{channel.name}: missing samples leave {share_pct:.3g} % of the time untracked")


def _work(plans: list[Plan], channels: int) -> Iterator[tuple[Plan, range, int]]:
    """In the order of time, so that the file is read once."""
    return ((plan, steps, index) for plan in plans for steps in cut_steps(plan) for index in range(channels))


ANALYSIS = Analysis(name="track", tables=TABLES, settings_type=TrackSettings, stream=stream)
