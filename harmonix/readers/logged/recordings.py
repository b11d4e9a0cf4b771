"""A log within a recording: the user's choice of channels, and files that share their stamps."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, timedelta
from pathlib import Path

import numpy as np

from harmonix.channels.matching import find_channels, match_names
from harmonix.formatting import listed
from harmonix.logs import POWER_FACTORS, POWERS, UNBALANCES, Log, LogFile, LoggedSeries, Measure
from harmonix.readers.files import FileIdentity
from harmonix.readers.logged.series import settle_log
from harmonix.readers.logged.units import median
from harmonix.readers.settings import ReadSettings
from harmonix.readers.timeaxis.timestamps import EPOCH
from harmonix.recording import Recording, logged_channels, logged_names

# A grid's frequency stays within this share of its nominal one.
_NEAR_NOMINAL = 0.05


def with_log(
    recording: Recording, files: Sequence[LogFile], settings: ReadSettings, lenders: Sequence[LogFile] = ()
) -> Recording:
    """The recording with these files' values. If it has no samples, they give its channels and start."""
    log = _selected(recording, settle_log(files, lenders), settings)
    if recording.segments:
        return replace(recording, log=log if log.own_series and recording.start_time else None)
    return replace(
        recording,
        log=log,
        channels=logged_channels(log),
        start_time=EPOCH.replace(tzinfo=UTC) + timedelta(seconds=log.spans_s[0][0])
        if log.own_series
        else None,
        timezone_assumed=not all(each.is_zoned for each in files),
        nominal_hz=settings.nominal_frequency or files[0].nominal_hz or _nominal_hz(log),
    )


def _nominal_hz(log: Log) -> float | None:
    logged = (median(each.values) for each in log.series if each.meaning.measure == Measure.FREQUENCY)
    if (usual_hz := next(logged, None)) is None or not 1 < usual_hz < 1e4:
        return None
    return next(
        (each for each in (50.0, 60.0) if abs(usual_hz / each - 1) < _NEAR_NOMINAL), round(usual_hz, 1)
    )


def _selected(recording: Recording, log: Log, settings: ReadSettings) -> Log:
    if not (settings.channel or settings.scale) or not log.own_series:
        return log
    logged = replace(recording, channels=logged_channels(log))
    names = [each.name for each in logged.channels]
    twins = {name: own for own, name in logged_names(replace(recording, log=log)).items()}
    aliases = [twins.get(name, name) for name in names]

    def matching(pattern: str, setting: str) -> list[str]:
        # Beside samples, a pattern may be meant for those alone.
        if recording.segments:
            return [names[at] for at in match_names(pattern, aliases, names)]
        return [names[at] for at in find_channels(logged, pattern, setting)]

    kept = (
        {name for each in settings.channel for name in matching(each, "channel")}
        if settings.channel
        else set(names)
    )
    factors = {
        name: abs(factor) for each, factor in settings.scale.items() for name in matching(each, "scale")
    }

    def channels_of(series: LoggedSeries) -> list[list[str]]:
        """For each side, the channels that it rests on."""
        meaning = series.meaning
        if meaning.side and meaning.measure not in UNBALANCES:
            return [[meaning.channel]]
        sides = ("voltage", "current") if meaning.measure in (*POWERS, *POWER_FACTORS) else [meaning.side]
        phases = [meaning.phase] if meaning.phase else ["A", "B", "C"]
        every = (
            [replace(meaning, side=x, phase=phase).channel for phase in phases] for x in filter(None, sides)
        )
        return [[name for name in own if name in names] for own in every]

    def scaled(series: LoggedSeries) -> LoggedSeries:
        if series.meaning.unit not in ("V", "A", "W", "var", "VA"):
            return series
        factor = np.prod([factors.get(side[0], 1.0) for side in channels_of(series) if side])
        with np.errstate(over="ignore"):
            return series if factor == 1 else replace(series, values=series.values * factor)

    chosen = (each for each in log.series if all(kept.issuperset(side) for side in channels_of(each)))
    return replace(log, series=tuple(map(scaled, chosen)))


def are_one_log(one: Iterable[LogFile], other: Iterable[LogFile]) -> bool:
    """Whether files have mostly the same stamps, and no quantity with other values."""
    sides = [
        [x for file in files for x in file.columns if x.meaning and not x.unused] for files in (one, other)
    ]
    if not all(sides):
        return False
    stamps = [max((each.stamps_s for each in side), key=len) for side in sides]
    if 2 * len(np.intersect1d(stamps[0], stamps[1], assume_unique=True)) <= min(map(len, stamps)):
        return False
    held = {
        (x.meaning.identity, x.meaning.unit): x
        for x in sides[0]
        if x.meaning and x.meaning.measure != Measure.FLAG
    }
    pairs = [
        (held.get((x.meaning.identity, x.meaning.unit)), x)
        for x in sides[1]
        if x.meaning and x.meaning.measure != Measure.FLAG
    ]
    # A file that adds nothing is a copy, or a part, which `check` counts once by itself.
    adds = any(known is None for known, _ in pairs) and len({id(x) for x, _ in pairs if x}) < len(held)
    return adds and all(
        known is None or np.array_equal(known.values, each.values, equal_nan=True) for known, each in pairs
    )


class LogJoiner:
    """Holds back a command's logs, and joins those of one station that share their stamps."""

    def __init__(self, settings: ReadSettings) -> None:
        self._settings = settings
        self._groups: list[list[Recording]] = []
        self._identities: dict[str, list[FileIdentity]] = {}

    def holds(self, recording: Recording, identity: list[FileIdentity]) -> bool:
        """Take a recording if it is a log and nothing else."""
        if recording.log is None or recording.segments:
            return False
        self._identities[recording.source] = identity
        for group in self._groups:
            if group[0].station == recording.station and are_one_log(_files(group), recording.log.files):
                group.append(recording)
                return True
        self._groups.append([recording])
        return True

    def release(self) -> Iterable[tuple[Recording, list[FileIdentity]]]:
        """Each joined log, under its first source, with all of its files."""
        while self._groups:
            first, *others = group = self._groups.pop(0)
            if others:
                note = f"joined with {listed(Path(each.source).name for each in others)}, for the same times"
                first = with_log(
                    replace(first, warnings=(*first.warnings, note)), _files(group), self._settings
                )
            files = {x["path"]: x for each in group for x in self._identities[each.source]}
            yield first, list(files.values())


def _files(recordings: Iterable[Recording]) -> list[LogFile]:
    return [file for each in recordings if each.log for file in each.log.files]
