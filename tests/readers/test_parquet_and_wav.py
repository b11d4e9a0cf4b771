import struct
import wave
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harmonix import InputError, ReadSettings, read
from tests.readers.forms import RATE_HZ, samples, signal, times

VALUES = signal(times())
NANOSECONDS = np.arange(1280) * 156250
START = datetime(2024, 3, 14, tzinfo=UTC)
STAMPS = np.datetime64("2024-03-14", "ns") + NANOSECONDS


def write_parquet(folder, columns, **options):
    pq.write_table(pa.table(columns), folder / "table.parquet", **{"row_group_size": 300, **options})
    return folder / "table.parquet"


@pytest.mark.parametrize(
    ("name", "column", "start"),
    [
        ("time", times(), None),
        ("t", times().astype("f4"), None),
        ("time_ms", times() * 1e3, None),
        ("time_ns", NANOSECONDS, None),
        ("elapsed", NANOSECONDS.astype("m8[ns]"), None),
        ("timestamp", STAMPS.astype("i8"), START),
        ("__index_level_0__", STAMPS, START),
        ("when", pa.array(STAMPS.astype("M8[us]"), pa.timestamp("us", "Asia/Tokyo")), START),
        ("when", STAMPS.astype(str), START),
    ],
)
def test_parquet_time_columns(tmp_path, name, column, start):
    recording = read(write_parquet(tmp_path, {"Va (V)": VALUES[0], "Ia": VALUES[1], name: column}))
    assert [each.sample_rate_hz for each in recording.segments] == [RATE_HZ]
    assert np.array_equal(samples(recording), VALUES)
    assert (recording.start_time, recording.channels[0].unit, recording.warnings) == (start, "V", ())


@pytest.mark.parametrize("most_values", [100, 1 << 22])
def test_parquet_types_nulls_and_small_reads(tmp_path, monkeypatch, most_values):
    monkeypatch.setattr("harmonix.readers.parquet.reader._GROUP_VALUES", most_values)
    whole = np.round(VALUES[0])
    columns = {
        "nested": [{"a": 1, "b": [2.0]}] * 1280,
        "note": ["ok"] * 1280,
        "i16": pa.array(whole.astype("i2"), mask=np.arange(1280) == 700),
        "u16": (whole + 400).astype("u2"),
        "f32": whole.astype("f4"),
        "decimal": [Decimal(int(each)) for each in whole],
    }
    recording = read(write_parquet(tmp_path, columns), ReadSettings(rate=RATE_HZ))
    expected = np.array([np.where(np.arange(1280) == 700, np.nan, whole), whole + 400, whole, whole])
    np.testing.assert_array_equal(
        np.hstack(list(recording.segments[0].blocks([3, 0, 1], 77))), expected[[3, 0, 1]]
    )
    assert "'nested' and 'note'" in recording.warnings[0]


def test_parquet_refusals(tmp_path):
    with pytest.raises(InputError, match="`rate`"):
        read(write_parquet(tmp_path, {"Va": VALUES[0]}))
    with pytest.raises(InputError, match="no analog channel"):
        read(write_parquet(tmp_path, {"time": times()}))
    path = write_parquet(tmp_path, {"time": times(), "Va": VALUES[0]})
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="not a whole Parquet file"):
        read(path)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_pcm_as_the_standard_library_writes_it(tmp_path, size):
    counts = np.round(VALUES / 400 * 2 ** (8 * size - 1)).astype("<i4")
    stored = np.ascontiguousarray(counts.T + 128 * (size == 1), "<i4").view("u1").reshape(-1, 4)[:, :size]
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, size, int(RATE_HZ), 0, "NONE", ""))
        file.writeframes(stored.tobytes())
    recording = read(tmp_path / "a.wav")
    assert np.array_equal(samples(recording), counts)
    assert (recording.segments[0].sample_rate_hz, recording.nominal_hz, recording.warnings) == (
        RATE_HZ,
        50,
        (),
    )


def wav_bytes(values, code=3, declared=None, extensible=False, tail=b""):
    size = values.itemsize
    form = struct.pack("<HHIIHH", 0xFFFE if extensible else code, 2, 6400, 12800 * size, 2 * size, 8 * size)
    form += struct.pack("<HHII12x", 22, 8 * size, 3, code) if extensible else b""
    data = values.T.tobytes()
    chunks = b"fmt " + struct.pack("<I", len(form)) + form + b"LIST\3\0\0\0abc\0"
    return (
        b"RIFF\0\0\0\0WAVE"
        + chunks
        + b"data"
        + struct.pack("<I", len(data) if declared is None else declared)
        + data
        + tail
    )


@pytest.mark.parametrize("kind", ["<f4", "<f8"])
@pytest.mark.parametrize(
    "options",
    [{}, {"extensible": True}, {"declared": 0}, {"declared": 2**32 - 1}, {"tail": b"id3 \4\0\0\0abcd"}],
)
def test_float_wav(tmp_path, kind, options):
    (tmp_path / "a.wav").write_bytes(wav_bytes(VALUES.astype(kind), **options))
    recording = read(tmp_path / "a.wav")
    assert np.array_equal(samples(recording), VALUES.astype(kind))
    assert bool(recording.warnings) == ("declared" in options)


def test_compressed_wav_is_refused(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav_bytes(VALUES.astype("i1"), code=7))
    with pytest.raises(InputError, match="compressed"):
        read(tmp_path / "a.wav")
