"""A writer of synthetic PQDIF files. Identifiers that no real file confirms are written out here."""

import struct
import zlib
from datetime import datetime
from uuid import UUID

import numpy as np

from harmonix.readers.pqdif import ids
from harmonix.readers.pqdif.ids import Tag

START = datetime(2024, 3, 30, 12, 0, 0, 250000)
SYSTEM_SIDE = UUID("62f2818a-f9c4-11cf-9d89-0080c72e70a3").bytes_le
MONITOR_SIDE = UUID("62f2818b-f9c4-11cf-9d89-0080c72e70a3").bytes_le
UTC_TO_LOCAL = UUID("6acec12e-43b1-4336-af8f-1dd289e4e168").bytes_le
TIMESTAMP = np.dtype([("day", "<u4"), ("second", "<f8")])
_PHYSICAL = {"<i2": 21, "<i4": 22, "<u4": 32, "<f4": 40, "<f8": 41, "|V12": 50, "|V16": 60, "|S1": 10}


def stamps(start, seconds):
    since = start - datetime(1899, 12, 30)
    days, second = np.divmod(since.seconds + since.microseconds / 1e6 + np.asarray(seconds), 86400)
    return np.array(list(zip(since.days + days.astype(int), second, strict=True)), TIMESTAMP)


def _guid(table, name):
    return next(guid for guid, each in table.items() if each == name)


def _stored(value):
    """Return a value's array, and whether it is a scalar."""
    if isinstance(value, np.ndarray):
        return value, False
    if isinstance(value, str):
        return np.frombuffer(value.encode() + b"\0", "S1"), False
    if isinstance(value, bytes):
        return np.frombuffer(value, "V16"), True
    if isinstance(value, datetime):
        return stamps(value, [0]), True
    return np.array([value], "<u4" if isinstance(value, int) else None), True


def body(elements, out=None):
    """Lay out a collection, given as a list of tags and values; a list among them is a collection."""
    out = bytearray() if out is None else out
    elements = [(tag, value) for tag, value in elements if value is not None]
    at = len(out) + 4
    out += struct.pack("<i", len(elements)) + bytes(28 * len(elements))
    for tag, value in elements:
        link = len(out)
        if isinstance(value, list):
            body(value, out)
            entry = struct.pack("<BBBxii", 1, 0, 0, link, len(out) - link)
        else:
            array, scalar = _stored(value)
            physical, data = _PHYSICAL[array.dtype.str], array.tobytes()
            if scalar and len(data) <= 8:
                entry = struct.pack("<BBBx8s", 2, physical, 1, data)
            else:
                out += (b"" if scalar else struct.pack("<i", len(array))) + data + bytes(-len(data) % 4)
                entry = struct.pack("<BBBxii", 2 if scalar else 3, physical, 0, link, len(out) - link)
        out[at : at + 28] = bytes(tag[:]) + entry
        at += 28
    return bytes(out)


def pqdif_bytes(records, *, compressed=True, style=2):
    """Chain the records, each a kind and its elements or its finished body, behind a container."""
    container = [(Tag.COMPRESSION_STYLE, style), (Tag.COMPRESSION_ALGORITHM, 1)] if compressed else []
    out = b""
    for number, (kind, elements) in enumerate([(Tag.CONTAINER, container), *records]):
        data = elements if isinstance(elements, bytes) else body(elements)
        data = zlib.compress(data) if compressed and number else data
        following = 0 if number == len(records) else len(out) + 64 + len(data)
        out += ids.SIGNATURE + kind.value + struct.pack("<iiiI16x", 64, len(data), following, 0) + data
    return out


def definition(
    name, *, phase=1, measured=1, unit=6, time=(2, 4), method=1, kind="WAVEFORM", of="INSTANTANEOUS"
):
    """A channel with a time and a value. `time` is its unit and its storage method."""

    def series(value_type, unit, method):
        return Tag.SERIES_DEFINITION, [
            (Tag.VALUE_TYPE, _guid(ids.VALUE_TYPES, value_type)),
            (Tag.CHARACTERISTIC, _guid(ids.CHARACTERISTICS, of)),
            (Tag.UNITS, unit),
            (Tag.STORAGE_METHOD, method),
        ]

    return Tag.CHANNEL_DEFINITION, [
        (Tag.CHANNEL_NAME, name),
        (Tag.PHASE, phase),
        (Tag.QUANTITY_MEASURED, measured),
        (Tag.QUANTITY_TYPE, _guid(ids.QUANTITY_TYPES, kind)),
        (Tag.SERIES_DEFINITIONS, [series("TIME", *time), series("VAL", unit, method)]),
    ]


def source(*definitions, name="Alder", extra=()):
    return Tag.DATA_SOURCE, [(Tag.SOURCE_NAME, name), (Tag.CHANNEL_DEFINITIONS, list(definitions)), *extra]


def monitor(ratios=(), *, use=1, nominal_hz=50.0):
    channels = [
        (Tag.CHANNEL_SETTING, [(Tag.DEFINITION_INDEX, index), (SYSTEM_SIDE, system), (MONITOR_SIDE, side)])
        for index, system, side in ratios
    ]
    return Tag.MONITOR_SETTINGS, [
        (Tag.NOMINAL_FREQUENCY, nominal_hz),
        (Tag.USE_TRANSDUCER, use),
        (Tag.CHANNEL_SETTINGS, channels),
    ]


def instance(index, time, values, extra=()):
    """Each series is its stored numbers, or its elements."""
    series = [each if isinstance(each, list) else [(Tag.VALUES, each)] for each in (time, values)]
    return Tag.CHANNEL_INSTANCE, [
        (Tag.DEFINITION_INDEX, index),
        (Tag.SERIES_INSTANCES, [(Tag.SERIES_INSTANCE, each) for each in series]),
        *extra,
    ]


def shared(channel, series):
    return [(Tag.SHARED_CHANNEL, channel), (Tag.SHARED_SERIES, series)]


def increments(*runs, kind="<f8"):
    return np.array([len(runs), *(number for run in runs for number in run)], kind)


def observation(*instances, start=START):
    return Tag.OBSERVATION, [(Tag.TIME_START, start), (Tag.CHANNEL_INSTANCES, list(instances))]


VOLTS_AND_AMPERES = source(definition("Va"), definition("Ia", measured=2, unit=7))


def event(values, rate_hz=6400.0, start=START):
    """An observation of the two channels, which share their time."""
    time = increments((values.shape[1], 1 / rate_hz))
    return observation(instance(0, time, values[0]), instance(1, shared(0, 0), values[1]), start=start)
