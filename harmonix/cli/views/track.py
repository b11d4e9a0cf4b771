"""What `harmonix track` prints for people."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from harmonix.analyses.track import TrackSettings
from harmonix.analyses.track.summary import TrackRecord, TrackSummary
from harmonix.cli.terminal import make_console, printable
from harmonix.cli.views import layout
from harmonix.cli.views.base import SummaryView
from harmonix.formatting import rounded
from harmonix.recording import Recording

_MAX_CHANNELS = 24
_MAX_LINES = 14
_MAX_CHANGES = 10
# Changes of one kind and channel that follow each other so closely are listed as one.
_TOGETHER_S = 0.3
_UNKNOWN = "–"


class TrackView(SummaryView[TrackSettings, TrackSummary]):
    def __init__(self, recording: Recording, settings: TrackSettings) -> None:
        super().__init__(recording, settings, TrackSummary(recording.nominal_hz))

    def render(self) -> Iterator[RenderableType]:
        channels = {each.name: self._summary.tracks(each.name) for each in self._recording.channels}
        labels = layout.short_names(channels, max(make_console().width - 66, 12))
        live = {name: tracks for name, tracks in channels.items() if tracks}
        yield from layout.title(self._recording, *self._scope())
        yield ""
        if live:
            yield from _overview(live, labels)
        if quiet := [labels[name] for name in channels if name not in live]:
            yield layout.note(f"No lasting line in {layout.listed(quiet, 6)}.")
        if live:
            yield from _other_lines(live, labels)
            yield from _changes(live, labels)

    def _scope(self) -> Iterator[str]:
        settings = self._settings
        yield settings.method.upper()
        if settings.band:
            yield f"band {settings.band} Hz"
        for word, time_s in (("from", settings.start), ("to", settings.end)):
            if time_s is not None:
                yield f"{word} {time_s:g} s"


def _fundamental(tracks: list[TrackRecord]) -> TrackRecord | None:
    return max((each for each in tracks if each.order == 1), key=lambda each: each.rows, default=None)


def _rms(track: TrackRecord) -> str:
    return printable(f"{rounded(track.rms, digits=3)} {track.unit}".strip())


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys([f"{low:.2f}", f"{high:.2f}"]))


def _add_row(table: Table, *cells: str) -> None:
    table.add_row(*map(Text, cells))


def _overview(live: dict[str, list[TrackRecord]], labels: dict[str, str]) -> Iterator[RenderableType]:
    table = layout.plain_table("Channel", ">Fundamental, Hz", ">RMS", ">Harmonics", ">Other", ">Changes")
    for name, tracks in list(live.items())[:_MAX_CHANNELS]:
        main = _fundamental(tracks)
        _add_row(
            table,
            labels[name],
            _span(main.lowest_hz, main.highest_hz) if main else _UNKNOWN,
            _rms(main) if main else _UNKNOWN,
            str(len({each.order for each in tracks} - {None, 1})),
            str(sum(each.order is None for each in tracks)),
            str(sum(len(each.changes) for each in tracks)),
        )
    yield table
    yield from _rest(len(live) - _MAX_CHANNELS, "channel", "--format csv")


def _other_lines(live: dict[str, list[TrackRecord]], labels: dict[str, str]) -> Iterator[RenderableType]:
    """The tracks that are no harmonics: those with most energy against their channel's strongest."""
    ranked = []
    for tracks in live.values():
        main, strongest = _fundamental(tracks), max(each.rms for each in tracks)
        ranked += [
            (each.rows * (each.rms / strongest) ** 2, each, main) for each in tracks if each.order is None
        ]
    if not ranked:
        yield layout.heading("Other lines", "none: every track is the fundamental or a harmonic")
        return
    ranked.sort(key=lambda each: -each[0])
    places = {name: place for place, name in enumerate(live)}
    shown = sorted(ranked[:_MAX_LINES], key=lambda each: (places[each[1].channel], each[1].track))
    yield layout.heading("Other lines", "not harmonics; % is of the fundamental")
    table = layout.plain_table("Channel", ">Track", ">Seen, s", ">Frequency, Hz", ">RMS", ">%")
    for _, track, main in shown:
        level = rounded(100 * track.rms / main.rms, digits=2) if main else _UNKNOWN
        seen = _span(track.first_s, track.last_s)
        _add_row(table, labels[track.channel], str(track.track), seen, _course(track), _rms(track), level)
    yield table
    yield from _rest(len(ranked) - _MAX_LINES, "weaker track", "--format csv")


def _course(track: TrackRecord) -> str:
    """A steady line's frequency, a glide's two ends, or the range of one that wanders."""
    swing_hz = track.highest_hz - track.lowest_hz
    if swing_hz < 1:
        return f"{track.mean_hz:.1f}"
    if abs(track.last_hz - track.first_hz) > 0.75 * swing_hz:
        return f"{track.first_hz:.1f} → {track.last_hz:.1f}"
    return f"{track.lowest_hz:.1f} to {track.highest_hz:.1f}"


class _Group(NamedTuple):
    """Changes of one kind and channel that came together, told by the strongest."""

    share: float
    """Its RMS against that of the channel's strongest track."""
    change: str
    main: TrackRecord
    size: int


def _changes(live: dict[str, list[TrackRecord]], labels: dict[str, str]) -> Iterator[RenderableType]:
    groups = [group for tracks in live.values() for group in _grouped_changes(tracks)]
    if not groups:
        yield layout.heading("Changes", "none: no line appeared or vanished")
        return
    groups.sort(key=lambda group: -group.share)
    yield layout.heading("Changes")
    table = layout.plain_table(">Time, s", "Channel", "Change", ">Track", "Frequency")
    for _, change, main, size in sorted(
        groups[:_MAX_CHANGES], key=lambda each: each.main.changes[each.change]
    ):
        time_s, frequency_hz = main.changes[change]
        others = f", with {layout.counted(size - 1, 'weaker line')}" * (size > 1)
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
    yield from _rest(left_out, "weaker change", "--format csv --table changes")


def _grouped_changes(tracks: list[TrackRecord]) -> Iterator[_Group]:
    strongest = max(each.rms for each in tracks)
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
            yield _Group(main.rms / strongest, change, main, len(group))


def _rest(count: int, noun: str, option: str) -> Iterator[Text]:
    if count > 0:
        yield layout.note(f"{layout.counted(count, noun)} left out; {option} lists all.")
