"""COMTRADE in its revisions, types and oddities."""

import gzip
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonix import InputError, ReadSettings, read
from harmonix.readers import input_files, looks_like_recording
from tests.readers.forms import (
    RATE_HZ,
    comtrade_bytes,
    samples,
    save_comtrade,
    signal,
    times,
    worst_error,
    write_comtrade,
)

VALUES = signal(times())
STAMPS = np.round(1e6 * times())
DATA_TYPES = ["ASCII", "BINARY", "BINARY32", "FLOAT32"]
# Half a step of the stored voltage.
STEP = 0.0101


def assert_same(recording, warning=None):
    assert [(each.samples, each.sample_rate_hz) for each in recording.segments] == [(1280, RATE_HZ)]
    assert worst_error(recording) < STEP
    assert warning in recording.warnings[0] if warning else not recording.warnings


@pytest.mark.parametrize("single", [False, True])
def test_the_user_may_overrule_the_revisions_order_of_day_and_month(tmp_path, single):
    path = write_comtrade(tmp_path, VALUES, single=single, start="01/02/2024,00:00:00.000000")
    assert read(path).start_time == datetime(2024, 2, 1, tzinfo=UTC)
    assert read(path, ReadSettings(date_order="mdy")).start_time == datetime(2024, 1, 2, tzinfo=UTC)


def edit(path, suffix, change):
    file = path.with_suffix(suffix)
    file.write_bytes(change(file.read_bytes()))
    return path


@pytest.mark.parametrize("data_type", DATA_TYPES)
@settings(max_examples=20)
@given(
    st.integers(0, 2**32 - 1),
    st.integers(1, 5),
    st.integers(1, 60),
    st.integers(0, 40),
    st.sampled_from([1991, 1997, 1999, 2001, 2013]),
    st.booleans(),
    st.floats(200, 1e6),
)
def test_what_is_written_is_read(
    tmp_path_factory, data_type, seed, width, count, status, revision, single, rate_hz
):
    rng = np.random.default_rng(seed)
    reach = {"ASCII": 99998, "BINARY": 2**15 - 1, "BINARY32": 2**31 - 1, "FLOAT32": 2**23}[data_type]
    raw = rng.integers(-reach, reach + 1, (width, count)) / (8 if data_type == "FLOAT32" else 1)
    gains, offsets = rng.normal(size=(2, width))
    expected = raw * gains[:, None] + offsets[:, None]
    absent = rng.random(raw.shape) < 0.05
    markers = {"BINARY": -(2**15), "BINARY32": -(2**31), "FLOAT32": np.finfo("f4").min}
    raw[absent] = markers.get(data_type, rng.choice([np.nan, 999999 if revision == 1991 else 99999]))
    expected[absent] = np.nan
    files = comtrade_bytes(
        raw, data_type, revision=revision, gains=gains.tolist(), offsets=offsets.tolist(), status=status,
        rates=((rate_hz, None),),
    )  # fmt: skip
    recording = read(save_comtrade(tmp_path_factory.getbasetemp(), *files, single=single))
    np.testing.assert_allclose(samples(recording), expected, rtol=1e-12)
    assert recording.segments[0].sample_rate_hz == pytest.approx(rate_hz, rel=1e-12)
    assert recording.status_channels == tuple(f"Trip {at + 1}" for at in range(status))


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize(
    "options",
    [
        {"stamps": np.full(1280, np.nan)},
        {"stamps": np.zeros(1280)},
        {"stamps": STAMPS % 65536},
        {"stamps": (STAMPS + 32768) % 65536 - 32768},
        {"stamps": STAMPS - 70000},
        {"stamps": (STAMPS + 900_000) % 1e6},
        {"stamps": STAMPS // 1000 * 1000},
        {"stamps": np.arange(1280) * 156},
        {"stamps": np.where(np.arange(1280) == 77, 5, STAMPS)},
        {"numbers": np.zeros(1280)},
        {"numbers": np.arange(1280)},
        {"rates": ((0, None),)},
        {"rates": ((0, None),), "stamps": STAMPS % 65536},
        {"rates": ((0, None),), "stamps": STAMPS - 70000},
        {"rates": ((0, None),), "stamps": np.arange(1280), "tail": ("156.25",)},
        {"rates": ((0, None),), "stamps": np.arange(1280) * 156250, "start": "01/02/2020,00:00:00.000000000"},
        {"rates": ((RATE_HZ, 300), (RATE_HZ, None))},
        {"nominal": ""},
        {"nominal": "0"},
        {"tail": ()},
    ],
)
def test_odd_stamps_and_headers_change_nothing(tmp_path, data_type, options):
    recording = read(write_comtrade(tmp_path, VALUES, data_type, **options))
    assert_same(recording)
    assert recording.nominal_hz == 50


@pytest.mark.parametrize(
    ("data_type", "suffix", "change", "warning"),
    [
        ("ASCII", ".dat", lambda b: b.replace(b"\n", b"\n\r\n") + b"\x1a", None),
        ("ASCII", ".dat", lambda b: b.replace(b",", b" , ").replace(b"\r", b",\r"), None),
        ("ASCII", ".dat", lambda b: b.decode().encode("utf-16"), None),
        ("ASCII", ".dat", lambda b: b.replace(b"\n", b""), None),
        ("ASCII", ".dat", lambda b: b.replace(b",", b";"), None),
        ("BINARY", ".dat", lambda b: b + b"written by some recorder, version 1.0", "bytes"),
        ("ASCII", ".dat", lambda b: b + b"1281,200000,1", "cut short"),
        ("ASCII", ".cfg", lambda b: b.replace(b"ASCII", b"binary"), "the data are text"),
        ("ASCII", ".cfg", lambda b: b.replace(b"\r\n", b",,\r\n"), None),
        ("BINARY", ".cfg", lambda b: b.replace(b"\r\n", b"\n\n"), None),
        ("BINARY", ".cfg", lambda b: b.replace(b",Va,", b",Va, bus 1,"), None),
        ("BINARY", ".cfg", lambda b: b.replace(b"BINARY", b"ASCII"), "read as BINARY"),
        ("BINARY", ".cfg", lambda b: b.replace(b",1280", b",999999999999999"), "hold 1280"),
        ("BINARY", ".cfg", lambda b: b.replace(b",1280", b",1000"), "hold 1280"),
        ("BINARY", ".cfg", lambda b: b.replace(b"\n50\r", b"\n60\r"), "50 Hz is used"),
        ("BINARY", ".cfg", lambda b: b.replace(b"25/06", b"44/09"), "impossible"),
        ("BINARY", ".cfg", lambda b: b.replace(b"25/06", b"06/25"), "2007-06-25"),
        ("BINARY", ".dat", lambda b: b + b"\x1a" * 500, "500 bytes"),
        ("BINARY", ".dat", lambda b: b + b"\0" * 1200, "1200 bytes"),
        ("BINARY", ".dat", lambda b: b + b[:7], "7 bytes"),
    ],
)
def test_blemishes_are_read_past(tmp_path, data_type, suffix, change, warning):
    assert_same(read(edit(write_comtrade(tmp_path, VALUES, data_type), suffix, change)), warning)


@pytest.mark.parametrize(
    ("data_type", "suffix", "change", "message"),
    [
        ("BINARY", ".cfg", lambda b: b.replace(b"2,2A,0D", b"2,0A,2D"), "line 2.*no analog channel"),
        ("BINARY", ".cfg", lambda b: b.replace(b"2,2A", b"999999999,999999999A"), "line 2.*limit"),
        ("BINARY", ".cfg", lambda b: b.replace(b"2,2A", b"3,3A"), "line 5.*analog channel 3"),
        ("BINARY", ".cfg", lambda b: b.replace(b"2,2A", b"1,1A"), "line 4"),
        ("BINARY", ".cfg", lambda b: b.replace(b"0.02", b"0,02"), "line 3.*both separator and decimal"),
        ("BINARY", ".cfg", lambda b: b.replace(b"6400.0", b"6400,0"), "line 7.*decimal points"),
        ("BINARY", ".cfg", lambda b: b.replace(b"0.02", b"x"), "line 3.*multiplier"),
        ("BINARY", ".cfg", lambda b: b[:150], "cut short"),
        ("BINARY32", ".cfg", lambda b: b.replace(b"BINARY32", b"BINARY"), "do not fit the header"),
        ("BINARY", ".dat", lambda b: b[:6000] + b[6001:], "sample 500.*lost or added"),
        ("BINARY", ".dat", lambda b: b"", "no whole sample"),
        ("ASCII", ".dat", lambda b: b.replace(b"\r", b",5\r"), "line 1: 5 fields"),
        ("ASCII", ".dat", lambda b: b.replace(b"\n9,", b"\n9,?"), "line 9.*not a number"),
        ("ASCII", ".dat", lambda b: b.replace(b"\n9,1250,", b"\n9,"), "line 9: 3 fields"),
    ],
)
def test_damage_is_named(tmp_path, data_type, suffix, change, message):
    with pytest.raises(InputError, match=message):
        read(edit(write_comtrade(tmp_path, VALUES, data_type), suffix, change))


@pytest.mark.parametrize("shown_by", ["stamps", "numbers", "stamps alone", "wrapping stamps"])
def test_a_gap_splits_the_record(tmp_path, shown_by):
    numbers = np.r_[:600, 700:1380]
    stamps = np.round(numbers * 1e6 / RATE_HZ)
    options = {
        "stamps": {"stamps": stamps},
        "numbers": {"numbers": numbers + 1, "stamps": np.zeros(1280)},
        "stamps alone": {"stamps": stamps, "rates": ((0, None),)},
        "wrapping stamps": {"stamps": stamps % 65536},
    }[shown_by]
    recording = read(write_comtrade(tmp_path, signal(numbers / RATE_HZ), **options))
    assert [each.samples for each in recording.segments] == [600, 680]
    assert worst_error(recording) < 0.2


@pytest.mark.parametrize(("data_type", "marker"), [("BINARY", -32768), ("ASCII", 99999)])
def test_a_peak_at_full_scale_is_no_missing_marker(tmp_path, data_type, marker):
    raw = np.round(marker * np.cos(2 * np.pi * np.arange(200) / 32))[None]
    raw[raw == 32768] = 32767
    expected = raw.copy()
    raw[0, [40, 66, 100, 101, 102, 103, 104, 105]] = marker
    expected[raw != expected] = np.nan
    config, data = comtrade_bytes(raw, data_type)
    config = config.replace(b"-32767,32767", b"-%d,%d" % (abs(marker), abs(marker)))
    (segment,) = read(save_comtrade(tmp_path, config, data)).segments
    expected[0, 64] = np.nan  # A marker among its neighbours leaves this peak unproven.
    np.testing.assert_array_equal(np.hstack(list(segment.blocks([0], 32))), expected)


def test_big_endian_data(tmp_path):
    layout = np.dtype("<u4,<u4,<i2,<i2")
    path = edit(
        write_comtrade(tmp_path, VALUES), ".dat", lambda b: np.frombuffer(b, layout).byteswap().tobytes()
    )
    assert_same(read(path), "big-endian")


@pytest.mark.parametrize("offset", [0, 32768])
def test_a_range_of_0_to_65535_is_checked_against_the_data(tmp_path, offset):
    raw = np.round(VALUES[:1] / 0.02).astype(int) + offset
    config, data = comtrade_bytes(raw.astype("i2"), gains=[0.02], offsets=[-0.02 * offset])
    path = save_comtrade(tmp_path, config.replace(b"-32767,32767", b"0,65535"), data)
    assert_same(read(path), "unsigned" if offset else None)


def test_rows_without_a_stamp_are_not_shifted_into_the_channels(tmp_path):
    path = write_comtrade(tmp_path, VALUES, "ASCII", status=3, stamps=np.full(1280, np.nan))
    with pytest.raises(InputError, match="no timestamp"):
        read(edit(path, ".dat", lambda b: b.replace(b",,", b",")))


@pytest.mark.parametrize("late", [0, 1])
def test_several_rates(tmp_path, late):
    steps_s = np.repeat([1 / 6400, 1 / 50, 1 / 3200], [640 - late, 20, 640 + late])
    true_s = np.r_[0, np.cumsum(steps_s)][:-1]
    rates = ((6400, 640), (50, 660), (3200, None))
    recording = read(write_comtrade(tmp_path, signal(true_s), rates=rates, stamps=np.round(true_s * 1e6)))
    assert [(each.samples, each.sample_rate_hz) for each in recording.segments] == [
        (640, 6400),
        (20, 50),
        (640, 3200),
    ]
    assert worst_error(recording) < 0.2
    assert not recording.warnings


def test_a_rate_that_tracks_the_grid_becomes_one_segment(tmp_path):
    rates_hz = RATE_HZ * (1 + 0.002 * np.sin(np.arange(20)))
    true_s = np.r_[0, np.cumsum(np.repeat(1 / rates_hz, 128))][:-1]
    rates = [(rate_hz, 128 * (at + 1)) for at, rate_hz in enumerate(rates_hz.tolist())]
    recording = read(write_comtrade(tmp_path, signal(true_s), rates=rates, stamps=np.round(true_s * 1e6)))
    assert len(recording.segments) == 1
    assert worst_error(recording) < 0.03
    assert "resampled" in recording.warnings[0]


@pytest.mark.parametrize(
    ("station", "encoding"),
    [
        ("Estação de Medição", "latin-1"),
        ("Umspannwerk Süd", "latin-1"),
        ("Poste électrique", "latin-1"),
        ("Överby", "latin-1"),
        ("ПС Северная", "cp1251"),
        ("Ввод", "cp1251"),
        ("ТОК ФАЗЫ А", "cp1251"),
        ("ПС Северная", "cp866"),
        ("подстанция", "cp866"),
        ("南瑞继保", "gbk"),
        ("220kV母线", "gbk"),
        ("张家港", "gbk"),
        ("变电站 Süd", "utf-8"),
        ("变电站 Süd", "utf-8-sig"),
        ("变电站 Süd", "utf-16"),
    ],
)
def test_names_come_out_right(tmp_path, station, encoding):
    assert read(write_comtrade(tmp_path, VALUES, station=station, encoding=encoding)).station == station


def test_the_encoding_can_be_overruled(tmp_path):
    path = write_comtrade(tmp_path, VALUES, station="Αθήνα", encoding="cp1253")
    assert read(path, ReadSettings(encoding="cp1253")).station == "Αθήνα"
    with pytest.raises(InputError, match=r"line 1.*`encoding`"):
        read(path, ReadSettings(encoding="utf-8"))


def test_clock_and_zone(tmp_path):
    def start(settings=None, **options):
        recording = read(write_comtrade(tmp_path, VALUES, **options), settings)
        return recording.start_time, recording.timezone_assumed

    local = {"start": "02/03/2021,12:00:00.5"}
    assert start(**local) == (datetime(2021, 3, 2, 12, 0, 0, 500000, UTC), True)
    assert start(ReadSettings(timezone="Asia/Tokyo"), **local) == (
        datetime(2021, 3, 2, 3, 0, 0, 500000, UTC),
        False,
    )
    zoned = start(revision=2013, tail=("1", "-5h30,-5h30", "0,0"), **local)
    assert zoned == (datetime(2021, 3, 2, 17, 30, 0, 500000, UTC), False)
    assert start(revision=1991, start="02/03/98,12:00:00")[0] == datetime(1998, 2, 3, 12, tzinfo=UTC)


def test_primary_scale_skew_and_choice_of_channels(tmp_path):
    path = write_comtrade(tmp_path, VALUES, ratio="20000,100,S", skew="12.5")
    assert [(each.primary_factor, each.skew_s) for each in read(path).channels] == [
        (200, pytest.approx(12.5e-6))
    ] * 2
    recording = read(path, ReadSettings(primary=True, scale={"I*": -2}, channel=("@2", "va")))
    assert [each.name for each in recording.channels] == ["Ia", "Va"]
    np.testing.assert_allclose(samples(recording), samples(read(path))[::-1] * [[-400], [200]])
    with pytest.raises(InputError, match=r"'Vb' matches no channel.*'Va' and 'Ia'"):
        read(path, ReadSettings(channel=("Vb",)))
    assert (
        "no ratio"
        in read(write_comtrade(tmp_path, VALUES, revision=1991), ReadSettings(primary=True)).warnings[-1]
    )


def test_either_file_in_any_case_names_the_pair(tmp_path):
    config = write_comtrade(tmp_path, VALUES).rename(tmp_path / "Record.Cfg")
    data = tmp_path / "RECORD.DAT.gz"
    data.write_bytes(gzip.compress((tmp_path / "record.dat").read_bytes()))
    (tmp_path / "record.dat").unlink()
    for given_path in (config, data):
        assert read(given_path).source == str(config)
        assert input_files(given_path).files == (config, data)
        assert looks_like_recording(given_path)


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
@pytest.mark.parametrize(("present", "absent"), [(".cfg", ".dat"), (".dat", ".cfg")])
def test_half_a_pair(tmp_path, data_type, present, absent):
    path = write_comtrade(tmp_path, VALUES, data_type)
    path.with_suffix(absent).unlink()
    assert input_files(path.with_suffix(present)).missing == absent
    with pytest.raises(InputError, match=f"its {absent}"):
        read(path.with_suffix(present))


def test_ten_thousand_channels(tmp_path):
    raw = np.arange(10_000)[:, None] + np.arange(4.0)
    recording = read(save_comtrade(tmp_path, *comtrade_bytes(raw, status=10_000)))
    assert np.array_equal(samples(recording), raw)


@pytest.mark.parametrize("data_type", ["ASCII", "BINARY"])
def test_no_heavy_library_is_loaded(tmp_path, data_type):
    code = "import sys, harmonix; harmonix.read(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", code, write_comtrade(tmp_path, VALUES, data_type)]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {"pandas", "scipy", "numba", *(["pyarrow"] if data_type == "BINARY" else [])} & set(loaded)
