"""What a PQDIF file says of its instrument: the channels that it defines, and how it was set up."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from harmonix.readers.encodings import choose_encoding, decode
from harmonix.readers.pqdif import ids
from harmonix.readers.pqdif.container import Collection
from harmonix.readers.pqdif.ids import Tag
from harmonix.readers.stored import Warn


@dataclass(frozen=True, kw_only=True)
class SeriesDefinition:
    """Each word is one of `ids`, or empty where the file's code is not among them."""

    value_type: str
    """Such as TIME, VAL, AVG, MIN or MAX."""
    characteristic: str
    """Such as RMS, TOTAL_THD or FLKR_PST. That of a TIME series means nothing."""
    unit: str
    """Never with a prefix: a channel named `kW` holds watts."""
    storage_method: int
    percentile: float | None
    """Present on a statistic, which covers `percentile_interval_s`."""
    percentile_interval_s: float | None


@dataclass(frozen=True, kw_only=True)
class ChannelDefinition:
    index: int
    name: str
    """May be empty or repeated. Some writers give twins, such as THD and TDD, the same codes."""
    quantity_type: str
    """WAVEFORM, VALUELOG for a trend, PHASOR for RMS through an event, and so on."""
    measured: str
    """Such as `voltage`, which frequency, flicker and the voltage's THD count as."""
    phase: str
    group: str
    """The bus or feeder."""
    series: tuple[SeriesDefinition, ...]


@dataclass(frozen=True, kw_only=True)
class DataSource:
    name: str
    location: str
    serial_number: str
    vendor: str
    is_utc: bool
    """The file says that its times are UTC. Most writers say nothing, and store the meter's clock."""
    channels: tuple[ChannelDefinition, ...]
    encoding: str


@dataclass(frozen=True, kw_only=True)
class MonitorSettings:
    nominal_hz: float | None = None
    connection: int | None = None
    """1 single phase, 2 and 5 delta, 3 and 4 wye, 6 split phase, 7 two-phase."""
    corrections: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """By channel definition, the factor and the offset that stored volts, amperes and powers still need."""


def read_data_source(root: Collection, encoding: str | None, warn: Warn) -> DataSource:
    channels = root.members(Tag.CHANNEL_DEFINITIONS, Tag.CHANNEL_DEFINITION)
    texts = [root.text(Tag.SOURCE_NAME), root.text(Tag.LOCATION)]
    texts += [each.text(tag) for each in channels for tag in (Tag.CHANNEL_NAME, Tag.GROUP_NAME)]
    chosen = choose_encoding(b"\n".join(texts), encoding, root.record.place, warn)

    def words(text: bytes) -> str:
        return decode(text, chosen)

    return DataSource(
        name=words(texts[0]),
        location=words(texts[1]),
        serial_number=words(root.text(Tag.SERIAL_NUMBER)),
        vendor=ids.VENDORS.get(root.guid(Tag.VENDOR), ""),
        is_utc=root.text(Tag.TIME_ZONE).upper() == b"UTC"
        or root.array(Tag.UTC_TO_LOCAL_STANDARD) is not None,
        channels=tuple(_channel(index, each, words) for index, each in enumerate(channels)),
        encoding=chosen,
    )


def _channel(index: int, channel: Collection, words: Callable[[bytes], str]) -> ChannelDefinition:
    return ChannelDefinition(
        index=index,
        name=words(channel.text(Tag.CHANNEL_NAME)),
        quantity_type=ids.QUANTITY_TYPES.get(channel.guid(Tag.QUANTITY_TYPE), ""),
        measured=ids.MEASURED.get(channel.integer(Tag.QUANTITY_MEASURED) or 0, ""),
        phase=ids.PHASES.get(channel.integer(Tag.PHASE) or 0, ""),
        # The groups run from the bus down to the feeder.
        group=words(channel.text(Tag.GROUP_NAME, -1)),
        series=tuple(map(_series, channel.members(Tag.SERIES_DEFINITIONS, Tag.SERIES_DEFINITION))),
    )


def _series(series: Collection) -> SeriesDefinition:
    return SeriesDefinition(
        value_type=ids.VALUE_TYPES.get(series.guid(Tag.VALUE_TYPE), ""),
        characteristic=ids.CHARACTERISTICS.get(series.guid(Tag.CHARACTERISTIC), ""),
        unit=ids.UNITS.get(series.integer(Tag.UNITS) or 0, ""),
        storage_method=series.integer(Tag.STORAGE_METHOD) or 0,
        percentile=series.number(Tag.PERCENTILE),
        percentile_interval_s=series.number(Tag.PERCENTILE_INTERVAL),
    )


def read_monitor_settings(root: Collection) -> MonitorSettings:
    transduced, calibrated = root.integer(Tag.USE_TRANSDUCER), root.integer(Tag.USE_CALIBRATION)
    corrections = {}
    for each in root.members(Tag.CHANNEL_SETTINGS, Tag.CHANNEL_SETTING) if transduced or calibrated else ():
        sides = (each.number(Tag.SYSTEM_SIDE), each.number(Tag.MONITOR_SIDE)) if transduced else (1.0, 1.0)
        ratio = sides[0] / sides[1] if sides[0] and sides[1] else 1.0
        gain = (each.number(Tag.CALIBRATION_RATIO) if calibrated else None) or 1.0
        offset = (each.number(Tag.CALIBRATION_OFFSET) if calibrated else None) or 0.0
        if (index := each.integer(Tag.DEFINITION_INDEX)) is not None:
            corrections[index] = ratio * gain, ratio * offset
    nominal_hz = root.number(Tag.NOMINAL_FREQUENCY)
    return MonitorSettings(
        nominal_hz=nominal_hz if nominal_hz and 1 <= nominal_hz <= 1e4 else None,
        connection=root.integer(Tag.CONNECTION),
        corrections=corrections,
    )
