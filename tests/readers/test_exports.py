"""Headings and damage as simulators, oscilloscopes and editors leave them."""

import gzip
import subprocess
import sys

import numpy as np
import pytest

import harmonix
from harmonix.readers import limits
from harmonix.settings import parse_toml
from tests.readers.forms import (
    comtrade_bytes,
    samples,
    save_comtrade,
    signal,
    times,
    write_comtrade,
    write_table,
)

VALUES = signal(times(400))


def rows(separator):
    return [separator.join(f"{each:.8f}" for each in row) for row in zip(times(400), *VALUES, strict=True)]


def read(path, lines):
    path.write_text("\n".join([*lines, ""]))
    recording = harmonix.read(path)
    assert samples(recording) == pytest.approx(VALUES, abs=1e-7)
    return [(each.name, each.unit) for each in recording.channels]


@pytest.mark.parametrize(
    ("variables", "second"),
    [
        ("Time in s\tm:u in kV\tm:u in kV", ("Bus 2 m:u", "kV")),
        ("b:tnow in s\tm:u in kV\tm:I in kA", ("Bus 2 m:I", "kA")),
    ],
)
def test_a_row_of_objects_goes_before_the_variables(tmp_path, variables, second):
    found = read(tmp_path / "a.txt", ["All calculations\tBus 1\tBus 2", variables, *rows("\t")])
    assert found == [("Bus 1 m:u", "kV"), second]


@pytest.mark.parametrize(
    ("headings", "units"),
    [
        (["Source,CH1,CH2"], ["V", "A"]),
        (["Second,CH1,CH2"], ["V", "A"]),
        (["Source,CH1,CH2", "Second,Volt,Ampere"], ["Volt", "Ampere"]),
    ],
)
def test_settings_may_stand_beside_the_headings(tmp_path, headings, units):
    side = [
        "Record Length,400",
        "Sample Interval,CH1:0.00015625 CH2:0.00015625",
        "Vertical Units,CH1:V CH2:A",
    ]
    side += ["Vertical Scale,CH1:2.00 CH2:2.00", "Horizontal Units,s", "Serial Number,0000"]
    lines = [f"{side[at] if at < len(side) else ','},,{row}" for at, row in enumerate(headings + rows(","))]
    assert read(tmp_path / "a.csv", lines) == list(zip(["CH1", "CH2"], units, strict=True))


def test_pscad_channels_are_named_by_the_inf_file(tmp_path):
    listing = [f'PGB({n})  Output  Desc="V{n}"  Group="Main"  Max=2.0  Units="kV"' for n in range(1, 13)]
    (tmp_path / "case.INF").write_text("\n".join(listing))
    found = read(tmp_path / "case_02.out", ["Three title words", *rows("   ")])
    assert found == [("V11", "kV"), ("V12", "kV")]


def test_a_title_over_blank_separated_columns_names_none(tmp_path):
    assert read(tmp_path / "case_01.out", ["Example run", *rows("   ")]) == [("ch1", ""), ("ch2", "")]


def test_an_endless_heading_is_cut(tmp_path):
    found = read(tmp_path / "a.csv", [f"t,{'v' * 200_000},Ia", *rows(",")])
    assert found[0][0] == "v" * limits.MAX_NAME_LENGTH


def test_a_value_that_would_overflow_is_missing(tmp_path):
    values = signal(times(2560))
    values[0, 1500] = 2e200
    path = write_table(tmp_path, times(2560), values)
    recording = harmonix.read(path)
    assert np.argwhere(np.isnan(samples(recording))).tolist() == [[0, 1500]]
    assert "1e+38" in recording.warnings[0]


def test_an_impossible_skew_is_ignored_with_a_warning(tmp_path):
    recording = harmonix.read(write_comtrade(tmp_path, VALUES, skew="1e200"))
    assert [each.skew_s for each in recording.channels] == [0, 0]
    assert "skew" in recording.warnings[0]


@pytest.mark.parametrize(
    ("name", "message"), [("a.csv.gz", "line 1: longer than the limit"), ("a.dat.gz", "200 times its size")]
)
def test_unpacking_stops_at_a_limit(tmp_path, monkeypatch, name, message):
    monkeypatch.setattr(limits, "FREELY_UNPACKED_BYTES", 8 << 20)
    # Ten gigabytes. The damage at the end shows if they are read.
    (tmp_path / name).write_bytes(gzip.compress(bytes(10 << 20)) * 1000 + b"damage")
    with pytest.raises(harmonix.InputError, match=message) as refusal:
        harmonix.read(tmp_path / name)
    assert refusal.value.code == "too_large"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_are_read_as_editors_save_them(encoding):
    assert parse_toml('station = "Süd"\r\n'.encode(encoding)) == {"station": "Süd"}


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 5000 + "]" * 5000, "a" + ".a" * 2000 + " = 1"], ids=["[", "."]
)
def test_settings_nested_without_end_are_a_usage_error(tmp_path, cli, text):
    (tmp_path / "site.toml").write_text(text)
    result = cli("info", "a.csv", "--config", tmp_path / "site.toml")
    assert (result.exit_code, "deep" in result.stderr) == (2, True)


@pytest.mark.parametrize("option", [("--window", "1e-9s"), ("--hop", "1e-12s"), ("--window", "1e-9c")])
def test_a_vanishing_length_is_a_usage_error(cli, option):
    result = cli("analyze", "a.csv", *option)
    assert (result.exit_code, "at least" in result.stderr) == (2, True)


def test_no_library_warning_reaches_the_terminal():
    program = (
        "import sys, numpy, harmonix.cli, harmonix.cli.app as app;"
        "app.app = lambda *_, **__: print(numpy.float64(1e200) ** 2); harmonix.cli.main()"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("inf\n", "")


@pytest.mark.parametrize("single", [True, False])
def test_comtrade_from_an_sel_relay_is_no_event_report(tmp_path, single):
    config, data = comtrade_bytes(np.round(VALUES))
    config = config.replace(b",device", b",FID=SEL-421-R117-V0")
    assert np.array_equal(
        samples(harmonix.read(save_comtrade(tmp_path, config, data, single=single))), np.round(VALUES)
    )
