"""PQDIF's logical layer: observations, with every series decoded into its unit and given its times."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from harmonix.arrays import Floats
from harmonix.errors import ErrorCode, InputError
from harmonix.readers.encodings import decode
from harmonix.readers.pqdif.container import Collection, read_records
from harmonix.readers.pqdif.definitions import (
    ChannelDefinition,
    DataSource,
    MonitorSettings,
    SeriesDefinition,
    read_data_source,
    read_monitor_settings,
)
from harmonix.readers.pqdif.ids import Tag
from harmonix.readers.pqdif.series import StoredSeries, decode_series
from harmonix.readers.settings import ReadSettings
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import Warn, drop_huge
from harmonix.settings import NAME_OF

_TRANSDUCED_UNITS = ("V", "A", "W", "var", "VA", "Wh", "varh", "VAh")
_BY_ORDER = ("SPECTRA_HGROUP", "SPECTRA_IGROUP", "SPECTRA")
_ORDER_IN_NAME = re.compile(
    r"(?i)(?<![a-z])(?:i?h|(?:inter)?harm(?:onic)?|order|group)[ _#.]{0,3}(\d{1,3})(?!\d)"
)


@dataclass(frozen=True)
class DecodedSeries:
    definition: SeriesDefinition
    values: Floats
    """In the definition's unit, on the system's side of any transducer. Empty if nothing was logged."""


@dataclass(frozen=True, kw_only=True)
class ChannelInstance:
    """One channel's part of an observation. A spectrum has one for each order, all of one definition."""

    definition: ChannelDefinition
    order: float | None
    """Of a harmonic or an interharmonic group."""
    times_s: Floats | None
    """From the observation's start, as stamped: whether at an interval's start or its end is not stored."""
    series: tuple[DecodedSeries, ...]
    """All but the time."""

    def find(self, *value_types: str) -> DecodedSeries | None:
        """Return the series with values that has the first of these types, such as AVG or else VAL."""
        filled = {each.definition.value_type: each for each in reversed(self.series) if each.values.size}
        return next((filled[each] for each in value_types if each in filled), None)


@dataclass(frozen=True, kw_only=True)
class Observation:
    """An event, or a stretch of a log."""

    index: int
    """From 0, in the order of the file, which need not be that of time."""
    name: str
    start: datetime
    """Naive unless the source says that it is UTC."""
    trigger_method: int | None
    """0 none, 1 by a channel, 2 periodic, 3 external, 4 periodic statistics."""
    source: DataSource
    settings: MonitorSettings
    channels: tuple[ChannelInstance, ...]


def read_observations(file: ByteFile, reading: ReadSettings, warn: Warn) -> Iterator[Observation]:
    """Yield one observation at a time, each with the last source and settings that stand before it."""
    source: DataSource | None = None
    settings = MonitorSettings()
    index = 0
    for record in read_records(file, warn):
        if record.kind == Tag.DATA_SOURCE:
            earlier, source = source, read_data_source(record.root(), reading.encoding, warn)
            # Settings name channels by their place, so they do not pass to another instrument.
            settings = settings if earlier in (None, source) else MonitorSettings()
        elif record.kind == Tag.MONITOR_SETTINGS:
            settings = read_monitor_settings(record.root())
        elif record.kind == Tag.OBSERVATION:
            if source is None:
                raise record.error("an observation comes before any data source")
            yield _observation(record.root(), index, source, settings, reading)
            index += 1


def _observation(
    root: Collection, index: int, source: DataSource, settings: MonitorSettings, reading: ReadSettings
) -> Observation:
    start = root.time(Tag.TIME_START)
    if start is None:
        raise root.record.error("the observation has no start time")
    instances = root.members(Tag.CHANNEL_INSTANCES, Tag.CHANNEL_INSTANCE)
    definitions = [_definition(each, source) for each in instances]
    # Some writers leave out the last series of a definition.
    stored = [
        [
            (each, defined.storage_method)
            for each, defined in zip(
                instance.members(Tag.SERIES_INSTANCES, Tag.SERIES_INSTANCE), definition.series, strict=False
            )
        ]
        for instance, definition in zip(instances, definitions, strict=True)
    ]
    decoder = _Decoder(stored, start, settings, reading.nominal_frequency or settings.nominal_hz)
    return Observation(
        index=index,
        name=decode(root.text(Tag.OBSERVATION_NAME), source.encoding),
        start=start.replace(tzinfo=UTC) if source.is_utc else start,
        trigger_method=root.integer(Tag.TRIGGER_METHOD),
        source=source,
        settings=settings,
        channels=tuple(map(decoder.channel, instances, definitions, stored)),
    )


def _definition(instance: Collection, source: DataSource) -> ChannelDefinition:
    index = instance.integer(Tag.DEFINITION_INDEX)
    if index is None or not 0 <= index < len(source.channels):
        raise instance.record.error(f"a channel has the definition {index}, of {len(source.channels)}")
    return source.channels[index]


@dataclass(frozen=True)
class _Decoder:
    """What the channels of one observation share."""

    stored: Sequence[Sequence[StoredSeries]]
    start: datetime
    settings: MonitorSettings
    nominal_hz: float | None

    def channel(
        self, instance: Collection, definition: ChannelDefinition, stored: Sequence[StoredSeries]
    ) -> ChannelInstance:
        times_s, series = None, []
        factor, offset = self.settings.corrections.get(definition.index, (1.0, 0.0))
        for each, defined in zip(stored, definition.series, strict=False):
            values, were_timestamps = decode_series(each, self.stored, self.start)
            if defined.value_type == "TIME" and times_s is None:
                times_s = values if were_timestamps else self._seconds(values, defined.unit, instance)
                continue
            if defined.unit in _TRANSDUCED_UNITS and (factor, offset) != (1.0, 0.0):
                with np.errstate(all="ignore"):
                    values = drop_huge(values * factor + offset)
            series.append(DecodedSeries(defined, values))
        order = self._order(instance, definition)
        return ChannelInstance(definition=definition, order=order, times_s=times_s, series=tuple(series))

    def _seconds(self, values: Floats, unit: str, instance: Collection) -> Floats:
        if unit == "timestamp" and values.size:
            raise instance.record.error("a series of timestamps holds plain numbers")
        if unit != "cycles" or not values.size:
            return values
        if self.nominal_hz is None:
            raise InputError(
                f"{instance.record.place}: the time is in cycles, but the file has no nominal frequency; "
                f"give {NAME_OF.nominal_frequency}",
                code=ErrorCode.BAD_TIME_AXIS,
            )
        return values / self.nominal_hz

    def _order(self, instance: Collection, definition: ChannelDefinition) -> float | None:
        kinds = {each.characteristic for each in definition.series if each.value_type != "TIME"}
        if definition.quantity_type == "WAVEFORM" or kinds.isdisjoint(_BY_ORDER):
            return None
        if (group := instance.number(Tag.GROUP_ID)) is not None:
            return group
        frequency_hz = instance.number(Tag.CHANNEL_FREQUENCY) if "SPECTRA" in kinds else None
        if frequency_hz is not None and self.nominal_hz:
            return frequency_hz / self.nominal_hz
        named = _ORDER_IN_NAME.search(definition.name)
        return float(named[1]) if named else None
