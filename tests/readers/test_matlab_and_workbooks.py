"""MATLAB files as scipy writes them, and workbooks."""

import struct
import zlib
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import harmonix
from harmonix import InputError, ReadSettings
from harmonix.readers import limits
from tests.readers.forms import matlab_bytes, samples, signal, times, workbook_bytes

TIMES = times(400)
VALUES = signal(TIMES)
TABLE = np.vstack([TIMES, VALUES])


@pytest.fixture
def read(tmp_path):
    def read_bytes(data, name="a.mat", part="", **settings):
        (tmp_path / name).write_bytes(data)
        return harmonix.read(tmp_path / name / part, ReadSettings(**settings))

    return read_bytes


@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize(
    ("variables", "names"),
    [
        ({"Va": VALUES[0], "Ia": VALUES[1][:, None], "t": TIMES, "gain": [1, 2, 3]}, ["Va", "Ia"]),
        ({"data": TABLE.T}, ["ch1", "ch2"]),
        ({"data": TABLE}, ["ch1", "ch2"]),
        ({"data": TABLE.T, "names": ["time", "Ua (V)", "Ia"]}, ["Ua", "Ia"]),
        ({"y": VALUES.T, "tout": TIMES, "labels": np.array(["Süd", "Ia"], object)}, ["Süd", "Ia"]),
        ({"run": {"Va": VALUES[0], "Ia": VALUES[1], "time": TIMES}}, ["Va", "Ia"]),
        ({"Va": VALUES[0], "Ia": VALUES[1], "Fs": 6400}, ["Va", "Ia"]),
        ({"A": VALUES[0], "B": VALUES[1], "Tinterval": 1 / 6400}, ["A", "B"]),
    ],
    ids=["vectors", "columns", "rows", "names", "cells", "structure", "rate", "step"],
)
def test_variables_of_one_length_are_a_table(read, variables, names, compressed):
    recording = read(matlab_bytes(variables, do_compression=compressed))
    assert [each.name for each in recording.channels] == names
    assert [each.sample_rate_hz for each in recording.segments] == [6400]
    assert np.array_equal(samples(recording), VALUES)


def test_a_matrix_with_no_time_needs_the_rate(read):
    data = matlab_bytes({"x": VALUES.T.astype(np.int16), "fs": 6400, "dt": 0.5})
    with pytest.raises(InputError, match="`rate`"):
        read(data)
    assert np.array_equal(samples(read(data, rate=6400)), np.trunc(VALUES))


def test_what_is_left_out_is_named_and_can_be_asked_for(read):
    data = matlab_bytes({"fast": TABLE.T, "slow": TABLE.T[::4], "phasors": VALUES[0] * 1j})
    assert [name in " ".join(read(data).warnings) for name in ("'slow'", "'phasors'")] == [True, True]
    assert read(data, part="slow").segments[0].sample_rate_hz == 1600


def test_a_big_endian_file_is_read(read):
    def element(kind, data):
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    parts = [
        (6, struct.pack(">II", 6, 0)),
        (5, struct.pack(">ii", 400, 3)),
        (1, b"x"),
        (9, TABLE.astype(">f8").tobytes()),
    ]
    data = b"MATLAB 5.0".ljust(124) + b"\x01\0MI" + element(14, b"".join(element(*each) for each in parts))
    assert np.array_equal(samples(read(data)), VALUES)


def test_inflating_stops_at_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "FREELY_UNPACKED_BYTES", 1 << 20)
    packed = zlib.compress(bytes(8 << 20))
    with pytest.raises(InputError, match="200 times its size"):
        read(matlab_bytes({}) + struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.parametrize(
    ("data", "name", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM", "a.mat", "7.3.*-v7"),
        (matlab_bytes({"x": np.zeros(400)}, format="4"), "a.mat", "MATLAB 4.*-v7"),
        (
            b'"FID","RID","03E2"\r\n"FID=SEL-000"\r\n1,2,3\r\n',
            "a.CEV",
            "SEL event report.*no harmonics.*COMTRADE",
        ),
        (bytes(range(256)), "a.PQZip", "meter's own file.*PQDIF"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "a.xls", "cannot be read as a workbook"),
        (workbook_bytes({"S": [["only", "words"]]}), "a.xlsx", "no sheet holds numbers"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_is_not_read_is_named_with_what_to_export(read, data, name, message):
    with pytest.raises(InputError, match=message):
        read(data, name)


def test_text_under_a_workbooks_suffix_is_still_text(read):
    text = "".join("\t".join(map(str, row)) + "\n" for row in TABLE.T)
    assert np.array_equal(samples(read(text.encode(), "a.xls")), VALUES)


def test_the_sheet_with_the_most_numbers_is_read_and_others_can_be_named(read):
    start = datetime(2024, 2, 3, 23, 59, 59)
    slow = [[start + timedelta(milliseconds=20 * n), 1.125 + n] for n in range(100)]
    sheets = {
        "Slow": [["Time", "P (MW)"], *slow],
        "Wave": [["Feeder 7"], ["t", "Va (V)", "Ia (A)"], *TABLE.T],
    }
    data = workbook_bytes({"Cover": [["Survey"]], **sheets, "Empty": []})
    recording = read(data, "a.xlsx")
    assert np.array_equal(samples(recording), VALUES)
    assert ([each.unit for each in recording.channels], "'Slow'" in recording.warnings[0]) == (
        ["V", "A"],
        True,
    )
    recording = read(data, "a.xlsx", "Slow")
    assert (recording.start_time, recording.segments[0].sample_rate_hz) == (start.replace(tzinfo=UTC), 50)
    assert samples(recording)[0].tolist() == [row[1] for row in slow]


def test_a_sheet_that_would_fill_all_memory_is_refused(read):
    corners = [
        '<row r="1"><c r="A1"><v>1</v></c></row>',
        '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>',
    ]
    with pytest.raises(InputError, match=r"limit.*save the sheet as CSV"):
        read(workbook_bytes({"S": corners}), "a.xlsx")


@pytest.mark.parametrize(
    ("name", "rate_hz", "count", "rms"),
    [
        ("appliances/kettle.mat", 15000, 150000, 227.912),
        ("appliances/fridge.mat", 20000, 380000, 235.977),
        ("appliances/halogen_half_power.mat", 15000, 120000, 2.30557),
    ],
)
def test_real_files_agree_with_their_facts(recordings, name, rate_hz, count, rms):
    recording = harmonix.read(recordings.parent / "field" / name, ReadSettings(channel="voltage"))
    assert [(each.sample_rate_hz, each.samples) for each in recording.segments] == [(rate_hz, count)]
    assert np.sqrt(np.mean(samples(recording) ** 2)) == pytest.approx(rms, rel=1e-5)
