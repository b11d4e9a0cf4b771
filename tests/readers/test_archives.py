"""Recordings in zip archives: read as their files would be, and found in folders."""

import gzip
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import harmonix
from harmonix.readers import limits
from harmonix.readers.discovery import find_inputs
from tests.readers.forms import (
    comtrade_bytes,
    matlab_bytes,
    samples,
    signal,
    times,
    workbook_bytes,
    zip_bytes,
)

RAW = np.round(signal(times()))
CONFIG, DATA = comtrade_bytes(RAW)
TABLE = "time,Va,Ia\n" + "".join(f"{t},{v},{i}\n" for t, v, i in zip(times(), *RAW, strict=True))


@pytest.fixture
def save(tmp_path):
    def write(members, name="a.zip", **options):
        (tmp_path / name).write_bytes(zip_bytes(members, **options))
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", ["a.zip", "a.ZIC", "a.xyz", "a"])
@pytest.mark.parametrize(
    ("members", "main"),
    [
        ({"r.CFG": CONFIG, "R.dat": DATA, "r.hdr": "", "readme.txt": "Dear reader"}, "r.CFG"),
        ({"x\\r.cfg": CONFIG, "x\\r.dat.gz": gzip.compress(DATA), "__MACOSX/x/._r.cfg": "?"}, "x/r.cfg"),
        ({"in.zip": zip_bytes({"r.csv": TABLE})}, "in.zip/r.csv"),
        ({"export": TABLE}, "export"),
    ],
    ids=["pair", "folder", "nested", "nameless"],
)
def test_the_only_recording_is_read_under_any_suffix(save, name, members, main):
    path = save(members, name)
    recording = harmonix.read(path)
    assert np.array_equal(samples(recording), RAW)
    assert recording.source == f"{path}/{main}"
    assert np.array_equal(samples(harmonix.read(recording.source)), RAW)


def test_of_several_recordings_one_must_be_named(save):
    path = save({"r.cfg": CONFIG, "r.dat": DATA, "t.csv": TABLE})
    with pytest.raises(harmonix.InputError, match=r"2 recordings.*ARCHIVE/MEMBER.*batch"):
        harmonix.read(path)
    assert harmonix.read(path / "r.dat").source == str(path / "r.cfg")
    assert harmonix.read(path / "t.csv").station == path.parent.name
    with pytest.raises(harmonix.InputError, match=r"no member 'u\.csv'"):
        harmonix.read(path / "u.csv")


def test_a_member_cannot_leave_its_archive(tmp_path, monkeypatch):
    (folder := tmp_path / "in" / "box").mkdir(parents=True)
    (folder / "a.zip").write_bytes(zip_bytes({"../../up.csv": TABLE, f"{tmp_path}/rooted.csv": TABLE}))
    monkeypatch.chdir(folder)
    sources = [each.source for each in find_inputs(folder)]
    assert [each.startswith(str(folder / "a.zip")) for each in sources] == [True, True]
    assert all(np.array_equal(samples(harmonix.read(each)), RAW) for each in sources)
    assert [each.name for each in tmp_path.rglob("*") if each.is_file()] == ["a.zip"]


def test_an_archive_that_unpacks_too_far_is_refused_unopened(save, monkeypatch):
    monkeypatch.setattr(limits, "FREELY_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(harmonix.InputError, match="200 times its size"):
        harmonix.read(save({f"{n}.csv": bytes(1 << 19) for n in range(4)}))


def test_what_cannot_be_unpacked_safely_is_named(save):
    with pytest.raises(harmonix.InputError, match="another method"):
        harmonix.read(save({"r.csv": TABLE}, method=zipfile.ZIP_BZIP2))
    with pytest.raises(harmonix.InputError, match="deep in one another"):
        harmonix.read(save({"b.zip": zip_bytes({"c.zip": zip_bytes({"r.csv": TABLE})})}))
    with pytest.raises(harmonix.InputError, match=r"\.dat file is missing"):
        harmonix.read(save({"r.cfg": CONFIG}))


def test_a_folder_yields_members_and_marks_what_may_hold_no_recording(save, tmp_path):
    save({"r.cfg": CONFIG, "r.dat": DATA, "deep/t.csv": TABLE, "notes.txt": "Dear reader"}, "a.pack")
    save({"out/manifest.d/x.json": "", "out/windows/part.parquet": "", "photo.jpg": ""}, "backup.zip")
    save({"t.csv": TABLE}, "b.zip.part")
    (tmp_path / "cut.zip").write_bytes(b"PK\x03\x04")
    (tmp_path / "m.mat").write_bytes(matlab_bytes({"x": 1}))
    (tmp_path / "w.xlsx").write_bytes(workbook_bytes({"S": [["a"]]}))
    (tmp_path / "t.csv").write_text(TABLE)
    found = {each.source[len(str(tmp_path)) + 1 :]: each for each in find_inputs(tmp_path)}
    assert {name: (each.optional, each.is_member) for name, each in found.items()} == {
        "a.pack/deep/t.csv": (True, True),
        "a.pack/r.cfg": (True, True),
        "cut.zip": (True, False),
        "m.mat": (True, False),
        "t.csv": (False, False),
        "w.xlsx": (True, False),
    }
    assert [each["path"] for each in found["a.pack/r.cfg"].files] == [str(tmp_path / "a.pack")]


@pytest.mark.parametrize("command", [("batch", "--run", "meter"), ("check",)], ids=lambda each: each[0])
def test_a_folder_gives_each_recording_once_and_no_failure(tmp_path, cli, command):
    (folder := tmp_path / "in").mkdir()
    raw = np.round(signal(times(6400)))
    config, data = comtrade_bytes(raw)
    later = comtrade_bytes(raw, start="25/06/2007,19:20:00.000000")[0]
    prices = [["day", "price"], *([datetime(2024, 1, day), day % 5] for day in range(1, 29))]
    files = {
        "a.zip": zip_bytes({"r.cfg": config, "r.dat": data, "s.cfg": later, "s.dat": data, "x.csv": "a,b"}),
        "r.cfg": config,
        "r.dat": data,
        "settings.mat": matlab_bytes({"gain": 2}),
        "prices.xlsx": workbook_bytes({"S": prices}),
    }
    for name, content in files.items():
        (folder / name).write_bytes(content)
    profile = ["--limits", "en50160-2010-lv"] if command == ("check",) else []
    for _ in range(2):
        result = cli(*command, folder, *profile, "--out", tmp_path / "out", "--jobs", 1)
        assert result.exit_code == 0, result.stderr
        sources = set(pd.read_parquet(tmp_path / "out" / "intervals")["source"])
        assert sources == {str(folder / "r.cfg"), str(folder / "a.zip" / "s.cfg")}
