"""Each table's schema, defined once, and the batches of rows that analyses yield."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from operator import mul
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from harmonix.arrays import Array
from harmonix.recording import Channel, Recording

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

ColumnType = Literal["text", "float", "int", "bool", "time"]
Schema = dict[str, ColumnType]


def _floats(names: str) -> Schema:
    return dict.fromkeys(names.split(), "float")


def _texts(names: str) -> Schema:
    return dict.fromkeys(names.split(), "text")


_CHANNEL: Schema = {"source": "text", "station": "text", "channel": "text", "unit": "text"}
_WHEN: Schema = {"start_s": "float", "time": "time"}
_CIRCUIT: Schema = {**_texts("source station channel voltages"), **_WHEN, "end_s": "float"}

SCHEMAS: dict[str, Schema] = {
    "components": {
        **_CHANNEL,
        **_WHEN,
        "kind": "text",
        "order": "int",
        **_floats("frequency_hz frequency_sd_hz rms rms_sd level_pct phase_deg phase_sd_deg"),
        "quality": "text",
        **_floats("span_s unresolved_pct"),
    },
    "windows": {
        **_CHANNEL,
        **_WHEN,
        **_floats("duration_s fundamental_hz fundamental_rms rms dc thd_pct"),
        "max_order": "int",
        **_floats("interharmonic_pct residual_pct"),
        "quality": "text",
        **_floats("detection_pct resolution_hz high_band_pct"),
    },
    "interharmonics": {
        **_CHANNEL,
        **_WHEN,
        **_floats("end_s frequency_hz frequency_sd_hz lowest_hz highest_hz rms level_pct max_level_pct"),
        "behaviour": "text",
    },
    "excerpts": {**_CHANNEL, **_WHEN, "kind": "text", **_floats("offset_s frequency_hz value")},
    "waveforms": {**_CHANNEL, **_WHEN, **_floats("offset_s value")},
    "tracks": {**_CHANNEL, **_WHEN, "track": "int", **_floats("frequency_hz rms")},
    "changes": {**_CHANNEL, **_WHEN, "track": "int", "change": "text", **_floats("frequency_hz rms")},
    "modes": {
        **_CHANNEL,
        **_WHEN,
        **_floats("frequency_hz frequency_sd_hz sigma_per_s sigma_sd_per_s damping_pct damping_sd_pct"),
        **_floats("amplitude phase_deg energy_pct"),
        "band": "text",
        "mode": "int",
        "joint": "bool",
        "below_limit": "bool",
        "quality": "text",
        "end_s": "float",
        "kind": "text",
    },
    "fits": {
        **_CHANNEL,
        **_WHEN,
        "duration_s": "float",
        "model_order": "int",
        **_floats("residual_pct max_frequency_hz"),
        "quality": "text",
    },
    "ringdowns": {**_CHANNEL, **_WHEN, **_floats("window_start_s measured fitted")},
    "harmonics": {
        **_CHANNEL,
        "interval": "text",
        **_WHEN,
        "order": "int",
        **_floats("subgroup_rms group_rms interharmonic_rms level_pct"),
        "flagged": "bool",
    },
    "intervals": {
        **_CHANNEL,
        **_texts("quantity phase interval"),
        **_WHEN,
        **_floats("data_start_s data_end_s duration_s"),
        "windows": "int",
        **_floats("frequency_hz rms dc fundamental_rms subharmonic_rms thd_pct tdd_pct"),
        "max_order": "int",
        **_floats("crest_factor k_factor min_frequency_hz max_frequency_hz signalling_rms"),
        "flagged": "bool",
        **_texts("quality origin"),
    },
    "events": {
        **_CHANNEL,
        **_WHEN,
        "kind": "text",
        **_floats("duration_s extreme_pct"),
        **_texts("affected reference quality"),
    },
    "levels": {**_CHANNEL, **_WHEN, "end_s": "float", "half_cycles": "int", **_floats("rms min_rms max_rms")},
    "power": {
        **_texts("source station channel voltages phase wiring interval"),
        **_WHEN,
        "windows": "int",
        **_floats("active_w reactive_var apparent_va power_factor displacement_factor"),
        **_floats("voltage_unbalance_pct current_unbalance_pct zero_sequence_pct"),
        "flagged": "bool",
    },
    "flicker": {
        **_CHANNEL,
        "interval": "text",
        **_WHEN,
        **_floats("duration_s pst plt pinst_max"),
        "flagged": "bool",
        "lamp": "int",
        **_floats("p0_1 p0_2 p0_3 p0_5 p0_7 p1 p1_5 p2_2 p3 p4 p6 p8 p10 p13 p17"),
        **_floats("p22 p30 p40 p50 p60 p70 p80 p90 p100"),
        **_floats("unflagged_s unflagged_pst"),
    },
    "rvc": {**_CHANNEL, **_WHEN, **_floats("duration_s max_change_pct steady_change_pct"), "flagged": "bool"},
    "frequency": {
        **_CHANNEL,
        "interval": "text",
        **_WHEN,
        **_floats("duration_s frequency_hz"),
        "flagged": "bool",
    },
    "bands": {**_CHANNEL, "interval": "text", **_WHEN, **_floats("centre_hz rms"), "flagged": "bool"},
    "causes": {
        **_CIRCUIT,
        "group": "int",
        "cause": "text",
        "pulses": "int",
        **_floats("frequency_hz modulation_hz level_pct"),
        **_texts("level_of side evidence"),
    },
    "emissions": {
        **_CIRCUIT,
        "frequency_hz": "float",
        "order": "int",
        **_floats("voltage_rms current_rms"),
        "sequence": "text",
        **_floats("active_w active_sd_w"),
        "side": "text",
        "load_share_pct": "float",
        "group": "int",
    },
    "impedance": {
        **_CIRCUIT,
        **_floats("frequency_hz resistance_ohm reactance_ohm impedance_sd_ohm"),
        "method": "text",
        "resonance": "bool",
    },
    "findings": {
        **_CHANNEL,
        "period_start": "time",
        "period_end": "time",
        **_texts("limits quantity"),
        "order": "int",
        **_texts("statistic interval"),
        **_floats("value limit margin_pct"),
        **_texts("verdict basis"),
        "intervals": "int",
        "flagged_intervals": "int",
        **_texts("reason reason_code"),
    },
    "files": _texts("source station status analyses error warnings"),
}

# Integers travel as floats, so that NaN can stand for null.
_NUMPY_TYPES = {"text": "O", "float": "f8", "int": "f8", "bool": "?", "time": "M8[us]"}


@dataclass(frozen=True)
class Rows:
    """Some rows of one table, as equally long arrays. NaN, NaT and None are null."""

    table: str
    columns: Mapping[str, Array]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, column: str) -> Array:
        return self.columns[column]

    def take(self, which: Array | slice) -> Rows:
        """The rows that a mask, indices or a slice pick."""
        return Rows(self.table, {name: values[which] for name, values in self.columns.items()})

    def to_arrow(self) -> pa.RecordBatch:
        import pyarrow as pa

        # Built from buffers, because `pyarrow.array` imports pandas, which takes longer than a short run.
        schema = arrow_schema(self.table)
        count = len(self)
        arrays = [
            pa.Array.from_buffers(arrow_type, count, _arrow_buffers(self[name], kind, pa.py_buffer))
            for (name, kind), arrow_type in zip(SCHEMAS[self.table].items(), schema.types, strict=True)
        ]
        return pa.RecordBatch.from_arrays(arrays, schema=schema)


def each_row(rows: Rows) -> Iterator[dict[str, Any]]:
    """Each row by the names of its columns, as Python's own values."""
    columns = {name: values.tolist() for name, values in rows.columns.items()}
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))


def joined(parts: Sequence[Rows]) -> Rows:
    columns = {name: np.concatenate([each[name] for each in parts]) for name in parts[0].columns}
    return Rows(parts[0].table, columns)


def null_column(kind: ColumnType, count: int) -> Array:
    """So many nulls. Truth values that may be null are held as objects."""
    return np.array([None], "O" if kind == "bool" else _NUMPY_TYPES[kind]).repeat(count)


def _arrow_buffers(values: Array, kind: ColumnType, wrap: Callable[[Any], Any]) -> list[Any]:
    """A column in Arrow's memory layout: a bitmap of the values that are not null, then the data."""
    data: list[Array | bytes]
    if kind == "text":
        texts, counts = _runs(values)
        encoded = {text: (text or "").encode(errors="backslashreplace") for text in set(texts)}
        cells = list(map(encoded.__getitem__, texts))
        null = values == None if None in encoded else None  # noqa: E711 - element by element
        offsets = np.zeros(len(values) + 1, np.int32)
        np.cumsum(np.fromiter(map(len, cells), np.int32).repeat(counts), out=offsets[1:])
        data = [offsets, b"".join(map(mul, cells, counts.tolist()))]
    elif kind == "bool":
        null = values == None if values.dtype == object else None  # noqa: E711
        data = [np.packbits(values.astype(np.bool_, copy=False), bitorder="little")]
    elif kind == "time":
        null, data = np.isnat(values), [values.astype("M8[us]").view(np.int64)]
    else:
        null = ~np.isfinite(values)
        data = [np.where(null, 0, values).astype(np.int64) if kind == "int" else values.astype(np.float64)]
    valid = None if null is None else wrap(np.packbits(~null, bitorder="little"))
    return [valid, *map(wrap, data)]


def _runs(values: Array) -> tuple[list[Any], Array]:
    """The value and the length of each run of equal values. A long table's texts come in long runs."""
    if not len(values) or not values.strides[0]:
        return values[:1].tolist(), np.full(min(len(values), 1), len(values))
    edges = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1], [True]]))
    return values[edges[:-1]].tolist(), edges[1:] - edges[:-1]


def make_rows(table: str, **columns: Any) -> Rows:
    """Build rows from every column of `table`. A single value stands for all rows."""
    schema = SCHEMAS[table]
    if columns.keys() != schema.keys():
        raise KeyError(f"columns of {table} missing or unknown: {sorted(columns.keys() ^ schema.keys())}")
    typed = [np.atleast_1d(np.asarray(columns[name], _NUMPY_TYPES[kind])) for name, kind in schema.items()]
    return Rows(table, dict(zip(schema, np.broadcast_arrays(*typed), strict=True)))


def channel_rows(table: str, recording: Recording, channel: Channel, **columns: Any) -> Rows:
    """Build rows of one channel, filling in where they come from and the `time` of each `start_s`."""
    return make_rows(
        table,
        source=recording.source,
        station=recording.station,
        channel=channel.name,
        unit=channel.unit or None,
        time=clock_times(recording, columns["start_s"]),
        **columns,
    )


def clock_times(recording: Recording, start_s: Any) -> Array:
    """UTC times of offsets from the first sample; NaT where the recording has no clock."""
    origin = recording.start_time.replace(tzinfo=None) if recording.start_time else "NaT"
    offsets = np.rint(np.asarray(start_s, dtype=np.float64) * 1e6).astype("m8[us]")
    return np.asarray(np.datetime64(origin, "us") + offsets)


@cache
def arrow_schema(table: str) -> pa.Schema:
    import pyarrow as pa

    types = {
        "text": pa.string(),
        "float": pa.float64(),
        "int": pa.int64(),
        "bool": pa.bool_(),
        "time": pa.timestamp("us", tz="UTC"),
    }
    return pa.schema([(name, types[kind]) for name, kind in SCHEMAS[table].items()])


def to_frames(stream: Iterable[Rows], tables: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Gather the named tables of a stream into pandas frames; a table with no rows keeps its columns."""
    import pandas as pd
    import pyarrow as pa

    batches: dict[str, list[pa.RecordBatch]] = {table: [] for table in tables}
    for rows in stream:
        if rows.table in batches:
            batches[rows.table].append(rows.to_arrow())
    nullable = {pa.int64(): pd.Int64Dtype()}.get
    return {
        table: pa.Table.from_batches(parts, arrow_schema(table)).to_pandas(types_mapper=nullable)
        for table, parts in batches.items()
    }
