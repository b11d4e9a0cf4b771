"""Which recording a file is: under a name that is used again, by another path, and after an upgrade."""

import os
import shutil
import zipfile
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from scipy.io import savemat, wavfile

from harmonix.analyses import base
from harmonix.batch import dispatch, patterns
from harmonix.results.writing import ResultsWriter
from tests.batch.site import RATE_HZ, age, wave, write_csv, write_pair

SILENT = (0, "")
LIMITS = ("--limits", "en50160-2010-lv")


def test_a_reused_name_keeps_the_archived_recording_and_its_failures(site, recordings):
    def run(case):
        for each in (recordings.parent / "cases/batch" / case).iterdir():
            shutil.copyfile(each, site.incoming / each.name)
        site.run(*LIMITS)
        return site.table("findings").query("verdict == 'fail'")

    failing = run("first")
    first = site.table("harmonics")
    assert (len(failing), len(run("second"))) == (6, 6)
    files = site.table("files")
    assert (list(files.status), files.source.nunique(), files.recording.nunique()) == (["done"] * 2, 1, 2)
    kept = site.table("harmonics").query("recording == @first.recording[0]")
    assert sorted(kept.subgroup_rms.dropna()) == sorted(first.subgroup_rms.dropna())


def test_the_same_start_replaces_whichever_recording_had_it(site):
    path = site.incoming / "a.cfg"
    for day, volts in [(1, 201), (2, 202), (3, 203), (2, 212), (1, 211), (3, 213), (3, 223)]:
        write_pair(path, volts, day=day)
        assert site.said() == SILENT
    assert site.recordings() == {"a.cfg": [211, 212, 223]}
    assert sorted(site.table("files").recording) == sorted(set(site.table("intervals").recording))


def test_another_time_zone_makes_no_new_recording_and_harms_no_later_one(site):
    for volts, minute, zone in [(200, 0, "UTC"), (210, 20, "UTC"), (210, 20, "+00:10"), (220, 30, "+00:10")]:
        write_pair(site.incoming / "a.cfg", volts, minute=minute)
        assert site.said("--timezone", zone) == SILENT
    assert site.recordings() == {"a.cfg": [200, 210, 220]}


def test_with_no_clock_both_are_kept_unless_the_file_has_grown(site):
    def write(volts, seconds):
        write_csv(site.incoming / "a.csv", volts, seconds=seconds)
        # Its header changes as it grows.
        wavfile.write(site.incoming / "b.wav", RATE_HZ, wave(volts, seconds=seconds).astype("f4"))

    write(200, 0.4)
    site.run()
    write(200, 0.6)
    assert "kept" not in site.said(quiet=False)[1]
    assert site.recordings() == {"a.csv": [200], "b.wav": [200]}
    write(210, 0.8)
    assert site.said(*LIMITS, quiet=False)[1].count("both recordings are kept") == 2
    assert site.recordings() == {"a.csv": [200, 210], "b.wav": [200, 210]}
    assert site.table("files").warnings.str.contains("both recordings").sum() == 2
    assert set(site.table("findings").recording) == set(site.table("files").recording)
    assert site.cli("report", site.out).exit_code == 0
    assert all(f"a.csv ({number})" in (site.out / "report.html").read_text() for number in (1, 2))


def test_what_cannot_be_read_never_takes_a_stored_recordings_place(site):
    path = write_pair(site.incoming / "a.cfg", 200)
    site.run()
    path.with_suffix(".dat").write_text("")
    assert (site.said(), site.statuses()) == (SILENT, {"a.cfg": "pending"})
    path.write_text("ruined,\n")
    age(path, path.with_suffix(".dat"))
    assert site.said()[0] == 1
    assert (sorted(site.table("files").status), site.recordings()) == (["done", "failed"], {"a.cfg": [200]})
    write_pair(path, 210, day=7)
    assert site.said() == SILENT
    assert (list(site.table("files").status), site.recordings()) == (["done"] * 2, {"a.cfg": [200, 210]})


def test_a_command_in_a_batchs_folder_replaces_only_the_same_recording(site):
    for day in (1, 2):
        path = write_pair(site.incoming / "a.cfg", 100 + day, day=day)
        site.run()
    site.cli("meter", path, "--scale", "Va=2", "--out", site.out, "--quiet")
    assert site.recordings() == {"a.cfg": [101, 204]}


@pytest.mark.parametrize("forgets", [False, True])
def test_a_file_is_one_input_by_whatever_path_a_later_run_reaches_it(site, forgets):
    write_pair(site.incoming / "a.cfg", 200)
    site.run()
    (site.root / "link").symlink_to(site.incoming)
    shutil.copytree(site.incoming, site.root / "hard", copy_function=os.link)
    if forgets:
        (site.out / ".harmonix-ledger").unlink()
    for other in ("link", "hard"):
        assert (site.said(paths=[site.root / other]), site.volts()) == (SILENT, {"a.cfg": 200})
    write_pair(site.incoming / "a.cfg", 210)
    site.run(paths=[site.root / "link", site.root / "hard"])
    assert (len(site.tasks), site.volts()) == (1, {"a.cfg": 210})


def test_a_file_that_was_stored_through_a_link_that_has_gone_is_not_doubled(site):
    write_csv(site.incoming / "a.csv")
    (site.root / "link").symlink_to(site.incoming)
    site.run(paths=[site.root / "link"])
    (site.root / "link").unlink()
    assert (site.said(), site.volts(), site.statuses()) == (SILENT, {"a.csv": 230}, {"a.csv": "done"})


def test_a_run_that_dies_before_one_recording_replaces_another_leaves_no_double(site, monkeypatch):
    (site.root / "link").symlink_to(site.incoming)
    write_csv(site.incoming / "moved.csv")
    site.run(paths=[site.root / "link"])
    (site.root / "link").unlink()
    for day in (1, 2, 3):
        write_pair(site.incoming / "a.cfg", 200 + day, day=day)
        site.run("--exclude", "moved.csv")
    write_pair(site.incoming / "a.cfg", 212, day=2)
    with monkeypatch.context() as patch:
        patch.setattr(ResultsWriter, "commit", Mock(side_effect=KeyboardInterrupt))
        for name in ("a.cfg", "moved.csv"):
            assert site.run(paths=[site.incoming / name]).exit_code == 130
    assert (site.said(), site.recordings()) == (SILENT, {"a.cfg": [201, 203, 212], "moved.csv": [230]})


def test_an_archive_adds_only_what_is_not_stored_and_other_workbooks_are_no_failure(site):
    write_pair(site.incoming / "a.cfg", 200)
    site.run()
    write_pair(site.root / "b.cfg", 210, day=7)
    with zipfile.ZipFile(site.incoming / "all.zip", "w") as archive:
        for path in [*site.incoming.glob("a.*"), *site.root.glob("b.*")]:
            archive.write(path, path.name)
    savemat(site.incoming / "notes.mat", {"note": "no samples"})
    assert site.said() == SILENT
    assert (site.said(), site.worked()) == (SILENT, {})
    assert (site.volts(), len(site.statuses())) == ({"a.cfg": 200, "all.zip/b.cfg": 210}, 2)


def test_an_upgrade_redoes_only_what_it_changed_after_new_inputs_and_within_its_time(site, monkeypatch):
    for number in range(5):
        os.utime(write_csv(site.incoming / f"{number}.csv", seconds=0.2), (1e9 + number,) * 2)
    both = {"analyses": "analyze,meter"}
    site.run(**both)
    monkeypatch.setitem(base.REVISIONS, "meter", base.REVISIONS["meter"] + 1)
    assert "5 outdated" in site.said("--redo-minutes", 0, quiet=False, **both)[1]
    assert site.worked() == {}
    write_csv(site.incoming / "new.csv", seconds=0.2)
    # Each input takes a minute.
    monkeypatch.setattr(dispatch, "time", SimpleNamespace(monotonic=lambda: 60.0 * len(site.tasks)))
    site.run("--redo-minutes", 1.5, **both)
    worked = [("new.csv", ["analyze", "meter"]), ("4.csv", ["meter"]), ("3.csv", ["meter"])]
    assert list(site.worked().items()) == worked
    assert (site.said(**both), list(site.worked())) == (SILENT, ["2.csv", "1.csv", "0.csv"])
    assert (site.said(**both), site.worked(), len(site.volts())) == (SILENT, {}, 6)


def test_new_settings_are_not_rationed_but_wait_for_new_inputs(site):
    write_csv(site.incoming / "old.csv", seconds=2)
    site.run()
    write_csv(site.incoming / "new.csv")
    site.run("--nominal-voltage", 230, "--redo-minutes", 0)
    assert list(site.worked()) == ["new.csv", "old.csv"]


@pytest.mark.parametrize(
    ("pattern", "on_drive", "on_share"),
    [
        *((x, True, True) for x in ["*.cfg", "north\\", "north/", r"north\**\a.cfg", r".\2025\*.cfg"]),
        *((x, True, False) for x in ["C:\\Data\\", "c:/data/north/", "\\data\\", r"C:\**\a.cfg"]),
        ("\\\\nas\\data\\", False, True),
        *((x, False, False) for x in ["D:\\data\\", r"north\*.cfg", "\\north\\", "south\\"]),
    ],
)
def test_patterns_on_windows(pattern, on_drive, on_share, monkeypatch):
    monkeypatch.setattr(patterns, "os", SimpleNamespace(sep="\\"))
    matches = patterns.matcher([pattern])
    assert matches(r"C:\data\north\2025\a.CFG") is on_drive
    assert matches(r"\\nas\data\north\2025\a.CFG") is on_share
