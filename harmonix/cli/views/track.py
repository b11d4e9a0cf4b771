"""What `harmonix track` prints for people."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from harmonix.analyses.track import TrackSettings
from harmonix.analyses.track.summary import TrackRecord, TrackSummary, fundamental, ranked
from harmonix.cli.terminal import make_console
from harmonix.cli.views import layout
from harmonix.cli.views.base import SummaryView
from harmonix.formatting import UNKNOWN, amount, counted, listed, range_text, rounded, short_names
from harmonix.recording import Recording

# As many as fit a screen.
_MAX_CHANNELS, _MAX_TRACKS, _MAX_CHANGES = 24, 14, 10
# Changes of one kind and channel that follow each other so closely are listed as one.
_TOGETHER_S = 0.3


class TrackView(SummaryView[TrackSettings, TrackSummary]):
    def __init__(self, recording: Recording, settings: TrackSettings) -> None:
        super().__init__(recording, settings, TrackSummary(recording.nominal_hz))

    def render(self) -> Iterator[RenderableType]:
        channels = {each.name: self._summary.tracks(each.name) for each in self._recording.channels}
        labels = short_names(channels, max(make_console().width - 66, 12))
        live = {name: tracks for name, tracks in channels.items() if tracks}
        yield from layout.title(self._recording, *self._scope())
        yield ""
        if live:
            yield from _overview(live, labels)
        if quiet := [labels[name] for name in channels if name not in live]:
            yield layout.note(f"No lasting component in {listed(quiet, 6)}.")
        if live:
            yield from _other_components(live, labels)
            yield from _changes(live, labels)

    def _scope(self) -> Iterator[str]:
        settings = self._settings
        yield settings.method.upper()
        if settings.band:
            yield f"band {settings.band} Hz"
        for word, time_s in (("from", settings.start), ("to", settings.end)):
            if time_s is not None:
                yield f"{word} {time_s:g} s"


def _span(low: float, high: float) -> str:
    return range_text(f"{low:.2f}", f"{high:.2f}")


def _add_row(table: Table, *cells: str) -> None:
    table.add_row(*map(Text, cells))


def _overview(live: dict[str, list[TrackRecord]], labels: dict[str, str]) -> Iterator[RenderableType]:
    table = layout.plain_table("Channel", ">Fundamental, Hz", ">RMS", ">Harmonics", ">Other", ">Changes")
    for name, tracks in list(live.items())[:_MAX_CHANNELS]:
        main = fundamental(tracks)
        _add_row(
            table,
            labels[name],
            _span(main.lowest_hz, main.highest_hz) if main else UNKNOWN,
            amount(main.rms, main.unit, digits=3) if main else UNKNOWN,
            str(len({each.order for each in tracks} - {None, 1})),
            str(sum(each.order is None for each in tracks)),
            str(sum(len(each.changes) for each in tracks)),
        )
    yield table
    yield from _rest(len(live) - _MAX_CHANNELS, "channel", "--format csv")


def _other_components(live: dict[str, list[TrackRecord]], labels: dict[str, str]) -> Iterator[RenderableType]:
    """The tracks that are no harmonics: those with most energy against their channel's strongest."""
    others = [each for each in ranked(live) if each.order is None]
    if not others:
        yield layout.heading("Other components", "none: every track is the fundamental or a harmonic")
        yield layout.note("Lines a few hertz or less apart are one track. `harmonix analyze` parts them.")
        return
    places = {name: place for place, name in enumerate(live)}
    yield layout.heading("Other components", "not harmonics; % is of the fundamental")
    table = layout.plain_table("Channel", ">Track", ">Seen, s", ">Frequency, Hz", ">RMS", ">%")
    for track in sorted(others[:_MAX_TRACKS], key=lambda each: (places[each.channel], each.track)):
        _add_row(
            table,
            labels[track.channel],
            str(track.track),
            _span(track.first_s, track.last_s),
            track.frequency_text(with_direction=True),
            amount(track.rms, track.unit, digits=3),
            UNKNOWN if track.level_pct is None else rounded(track.level_pct, digits=2),
        )
    yield table
    yield from _rest(len(others) - _MAX_TRACKS, "weaker track", "--format csv")


class _ChangeGroup(NamedTuple):
    """Changes of one kind and channel that came together, told by the strongest."""

    change: str
    main: TrackRecord
    size: int


def _changes(live: dict[str, list[TrackRecord]], labels: dict[str, str]) -> Iterator[RenderableType]:
    groups = [group for tracks in live.values() for group in _grouped_changes(tracks)]
    if not groups:
        yield layout.heading("Changes", "none: no component appeared or vanished")
        return
    # Within a factor of two in strength, as bursts are, the earliest come first.
    top = max(each.main.relative_rms for each in groups)
    groups.sort(
        key=lambda each: (
            int(top / (each.main.relative_rms or top)).bit_length(),
            each.main.changes[each.change],
        )
    )
    yield layout.heading("Changes")
    table = layout.plain_table(">Time, s", "Channel", "Change", ">Track", "Frequency")
    for change, main, size in sorted(groups[:_MAX_CHANGES], key=lambda each: each.main.changes[each.change]):
        time_s, frequency_hz = main.changes[change]
        others = f", with {counted(size - 1, 'weaker track')}" if size > 1 else ""
        _add_row(
            table,
            f"{time_s:.2f}",
            labels[main.channel],
            change,
            str(main.track),
            f"{frequency_hz:.1f} Hz{others}",
        )
    yield table
    left_out = sum(group.size for group in groups[_MAX_CHANGES:])
    yield from _rest(left_out, "later or weaker change", "--format csv --table changes")


def _grouped_changes(tracks: list[TrackRecord]) -> Iterator[_ChangeGroup]:
    for change in ("appeared", "vanished"):
        timed = sorted(
            (each.changes[change], index) for index, each in enumerate(tracks) if change in each.changes
        )
        groups: list[list[TrackRecord]] = []
        for (time_s, _), index in timed:
            if not groups or time_s - groups[-1][0].changes[change][0] > _TOGETHER_S:
                groups.append([])
            groups[-1].append(tracks[index])
        for group in groups:
            main = max(group, key=lambda each: each.rms)
            yield _ChangeGroup(change, main, len(group))


def _rest(count: int, noun: str, option: str) -> Iterator[Text]:
    if count > 0:
        yield layout.note(f"{counted(count, noun)} left out; {option} lists all.")
