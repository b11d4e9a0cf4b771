"""A PQDIF file as one recording: its waveforms, each observation with its own start, and its log."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from harmonix.arrays import Floats
from harmonix.channels.naming import classify
from harmonix.errors import ErrorCode, InputError, UnsuitedError
from harmonix.formatting import counted, listed, quoted
from harmonix.logs import Meaning, Measure
from harmonix.readers.limits import MAX_CHANNELS, RATE_RANGE_HZ
from harmonix.readers.pqdif.model import ChannelInstance, DecodedSeries, Observation, read_observations
from harmonix.readers.pqdif.traces import ChannelTrace, EndToEnd, join_traces
from harmonix.readers.pqdif.trends import LoggedChannels
from harmonix.readers.settings import ReadSettings, parse_timezone
from harmonix.readers.storage import ByteFile, SpooledSeries
from harmonix.readers.stored import Stored, Warn, uniform_segment
from harmonix.readers.timeaxis.breaks import check_segment_count
from harmonix.readers.timeaxis.repair import TimedRows
from harmonix.readers.timeaxis.segments import overruled, segments_from_timestamps
from harmonix.recording import ArraySource, Channel, Segment

_CONDUCTORS = ("A", "B", "C", "N", "AB", "BC", "CA")
_SYMBOLS = {"voltage": ("V", "V"), "current": ("I", "A")}
# A waveform that lies farther from its observation's start has a damaged time series.
_MAX_OFFSET_S = 366 * 86400.0


def read_file(file: ByteFile, settings: ReadSettings, warn: Warn) -> Stored:
    waveforms = _Waveforms(file.name, settings, warn)
    trends = LoggedChannels(file.name, settings)
    others: Counter[str] = Counter()
    notes: list[str] = []
    for observation in read_observations(file, settings, notes.append):
        waveforms.add(observation)
        trends.add(observation)
        others.update(
            each.definition.name or each.definition.measured
            for each in observation.channels
            if each.definition.quantity_type != "WAVEFORM"
            and any(series.values.size for series in each.series)
        )
    for note in notes:
        warn(note)
    log = trends.log_file()
    if waveforms.traces:
        stored = waveforms.stored()
        # So that the log's name for a phase picks its waveform too.
        aliases = [
            Meaning(measure=Measure.RMS, side=each.quantity, phase=each.phase).channel
            if each.phase
            else each.name
            for each in (stored.channels if log else ())
        ]
        return replace(stored, log=log, headings=aliases)
    if log is not None:
        return Stored.of_log("PQDIF", log)
    if not others:
        raise InputError(
            "; ".join([f"{file.name}: this PQDIF file holds no values", *notes, "copy or export it again"]),
            code=ErrorCode.NO_SAMPLES,
        )
    raise UnsuitedError(
        f"{file.name}: this PQDIF file holds no waveform and no trend, only "
        f"{counted(len(others), 'other channel')} "
        f"({listed(map(quoted, others))}); export the events' waveforms"
    )


class _Waveforms:
    """Collects the observations' waveforms in a temporary file."""

    def __init__(self, name: str, settings: ReadSettings, warn: Warn) -> None:
        self._name, self._settings, self._warn = name, settings, warn
        self._column = SpooledSeries(name)
        self._channels: dict[tuple[str, Channel, int], int] = {}
        """By station, description, and the count of like channels before it in an observation."""
        self._first: Observation | None = None
        self._earliest: tuple[float, datetime] | None = None
        self._pieces = 0
        self.traces: list[ChannelTrace] = []

    def add(self, observation: Observation) -> None:
        by_time: dict[bytes, tuple[Floats, list[tuple[int, Floats]]]] = {}
        seen: Counter[Channel] = Counter()
        for instance in observation.channels:
            series = instance.find("VAL") if instance.definition.quantity_type == "WAVEFORM" else None
            if series is None:
                continue
            channel = _describe(instance, series)
            times_s = self._times_s(observation, instance, len(series.values), channel.name)
            key = observation.source.name, channel, seen[channel]
            seen[channel] += 1
            number = self._channels.setdefault(key, len(self._channels))
            by_time.setdefault(times_s.tobytes(), (times_s, []))[1].append(
                (number, series.values[: len(times_s)])
            )
        if len(self._channels) > MAX_CHANNELS:
            raise InputError(
                f"{self._name}: more than the limit of {MAX_CHANNELS} waveform channels; export fewer",
                code=ErrorCode.TOO_LARGE,
            )
        for times_s, channels in by_time.values():
            if len(times_s) > 1:
                self._first = self._first or observation
                self._add_traces(observation, times_s, channels)

    def _times_s(self, observation: Observation, instance: ChannelInstance, count: int, name: str) -> Floats:
        times_s = instance.times_s
        if times_s is None or not times_s.size or not (np.abs(times_s[:count]) < _MAX_OFFSET_S).all():
            raise InputError(
                f"{self._name}: {quoted(name)} has no usable times in observation {observation.index + 1}; "
                "export the file again",
                code=ErrorCode.BAD_TIME_AXIS,
            )
        if len(times_s) < count:
            self._warn(f"{quoted(name)} has more samples than times: the last ones are left out")
        # Anything finer than this is damage too, and would overflow a rate.
        return np.where(np.abs(times_s[:count]) < 1e-30, 0, times_s[:count])

    def _add_traces(
        self, observation: Observation, times_s: Floats, channels: list[tuple[int, Floats]]
    ) -> None:
        assert self._first is not None
        since_s = (self._in_utc(observation.start) - self._in_utc(self._first.start)).total_seconds()
        rows = ArraySource(np.array([values for _, values in channels]))
        for segment in self._segments(observation, rows, times_s):
            self._pieces += 1
            check_segment_count(self._pieces, self._name)
            start_s = since_s + segment.start_s
            if self._earliest is None or start_s < self._earliest[0]:
                self._earliest = start_s, observation.start + timedelta(seconds=segment.start_s)
            for row, (channel, _) in enumerate(channels):
                trace = ChannelTrace(
                    channel=channel,
                    start_s=start_s,
                    rate_hz=segment.sample_rate_hz,
                    samples=segment.samples,
                    offset=self._column.count,
                )
                self.traces.append(trace)
                for block in segment.blocks([row]):
                    self._column.append(block)

    def _segments(self, observation: Observation, rows: ArraySource, times_s: Floats) -> Iterator[Segment]:
        """Split and even out the rows as any table's. Their times count from the observation's start."""
        place = f"{self._name}, observation {observation.index + 1}"
        table = TimedRows(rows, len(rows.values), SpooledSeries(place, [times_s]))
        segments, first_s = segments_from_timestamps(table, self._warn)
        for segment in segments:
            if not RATE_RANGE_HZ[0] <= segment.sample_rate_hz <= RATE_RANGE_HZ[1]:
                raise InputError(
                    f"{place}: {segment.sample_rate_hz:g} samples a second is no possible rate; export "
                    "it again",
                    code=ErrorCode.BAD_TIME_AXIS,
                )
            yield replace(segment, start_s=first_s + segment.start_s)

    def _in_utc(self, time: datetime) -> datetime:
        """Each observation on its own, since the clocks may change between two."""
        zone = time.tzinfo or parse_timezone(self._settings.timezone or "UTC")
        return time.replace(tzinfo=zone).astimezone(UTC)

    def stored(self) -> Stored:
        assert self._first is not None
        assert self._earliest is not None
        stations = list(dict.fromkeys(station for station, _, _ in self._channels))
        channels = [
            replace(
                each, name=f"{station} {each.name}".strip(), circuit=f"{station} {each.circuit or ''}".strip()
            )
            if len(stations) > 1
            else each
            for station, each, _ in self._channels
        ]
        traces = [replace(each, start_s=each.start_s - self._earliest[0]) for each in self.traces]
        segments = join_traces(traces, self._column, [each.name for each in channels], self._warn)
        rows = EndToEnd(segments)
        if self._settings.rate:
            own = segments
            segments = overruled(
                uniform_segment(rows, 0, rows.count, self._settings.rate), lambda _: own, self._warn
            )
        return Stored(
            format="PQDIF",
            channels=channels,
            rows=rows,
            row_count=rows.count,
            segments=segments,
            start=self._earliest[1],
            station=stations[0] if len(stations) == 1 else "",
            nominal_hz=self._first.settings.nominal_hz,
        )


def _describe(instance: ChannelInstance, series: DecodedSeries) -> Channel:
    """Go by the codes, and by the name only where they say nothing."""
    definition = instance.definition
    symbol, unit = _SYMBOLS.get(definition.measured, ("", ""))
    phase = definition.phase if definition.phase in _CONDUCTORS else None
    name = definition.name or (
        f"{symbol}{phase.lower()}" if symbol and phase else f"ch{definition.index + 1}"
    )
    (channel,) = classify([Channel(name=name, unit=series.definition.unit or unit, phase=phase)])
    if definition.phase and channel.quantity != "other":
        channel = replace(channel, phase=phase)
    return replace(channel, circuit=definition.group or None, primary_factor=1.0)
