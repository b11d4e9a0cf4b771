import os
import shutil
import time

import pytest

from harmonix import readers
from harmonix.batch import planning, task
from harmonix.errors import WorkerDiedError
from harmonix.results import writing
from harmonix.results.reading import ResultsFolder
from tests.batch.site import age, write_csv, write_pair, write_ringdown

SILENT = (0, "")


@pytest.fixture
def reading(monkeypatch):
    """Run a test's own code before each read; returns the names that were read."""
    read = readers.read

    def install(before):
        names = []

        def wrapped(path, settings):
            names.append(os.path.basename(path))  # noqa: PTH119
            before(names[-1])
            return read(path, settings)

        monkeypatch.setattr(readers, "read", wrapped)
        return names

    return install


def test_only_what_changed_is_redone_and_its_rows_are_replaced(site):
    write_csv(site.incoming / "a.csv", 100)
    write_pair(site.incoming / "b.cfg", 200)
    assert site.run(quiet=False).stdout.startswith("2 done")
    assert site.run(quiet=False).stdout.startswith("0 done, 2 skipped, 0 failed")
    shutil.copy(write_pair(site.root / "x.cfg", 210).with_suffix(".dat"), site.incoming / "b.dat")
    assert site.said() == SILENT
    assert (site.worked(), site.volts()) == ({"b.cfg": ["meter"]}, {"a.csv": 100, "b.cfg": 210})


def test_a_file_is_read_once_and_only_the_analysis_whose_settings_changed_is_redone(site, reading):
    write_csv(site.incoming / "a.csv")
    names = reading(lambda _: None)
    site.run(analyses=None)
    assert (site.worked(), names) == ({"a.csv": ["analyze", "meter"]}, ["a.csv"])
    site.run("--nominal-voltage", 230, analyses=None)
    assert site.worked() == {"a.csv": ["meter"]}
    site.run("--jobs", 3, *site.config("nominal_voltage = 230.0\n[modes]\njoint = true"), analyses=None)
    assert site.worked() == {}
    assert len(site.table("windows")) == 2
    site.run("--nominal-voltage", 230, "--window", "20c", analyses=None)
    assert (site.worked(), len(site.table("windows"))) == ({"a.csv": ["analyze"]}, 1)


def test_a_new_version_retries_only_what_failed_and_repeats_no_complaint(site, monkeypatch):
    write_csv(site.incoming / "a.csv")
    (site.incoming / "bad.csv").write_text("no\n")
    assert site.said()[0] == 1
    monkeypatch.setattr(planning, "VERSION", "99")
    assert site.said() == SILENT
    assert set(site.worked()) == {"bad.csv"}


@pytest.mark.parametrize("archived", [["a.cfg", "a.dat"], ["a.cfg"], ["a.dat"]])
def test_results_stay_when_an_input_is_archived(archived, site):
    age(write_pair(site.incoming / "a.cfg"), site.incoming / "a.dat")
    site.run()
    for name in archived:
        (site.incoming / name).unlink()
    assert site.said() == SILENT
    assert (site.statuses(), site.volts()) == ({"a.cfg": "done"}, {"a.cfg": 230})


def test_results_that_were_deleted_or_overwritten_are_restored_and_a_copy_is_as_good(site):
    for name in "abc":
        write_csv(site.incoming / f"{name}.csv")
    site.run()
    next((site.out / "events").glob("c-*")).unlink()
    site.run()
    assert list(site.worked()) == ["c.csv"]
    next((site.out / "harmonics").glob("a-*")).unlink()
    site.cli("meter", site.incoming / "b.csv", "--scale", "Va=2", "--out", site.out, "--quiet")
    site.out = shutil.copytree(site.out, site.root / "copy", copy_function=shutil.copy)
    site.run()
    assert (set(site.worked()), set(site.volts().values())) == ({"a.csv", "b.csv"}, {230})


def test_a_bad_file_alarms_once_stays_listed_and_is_retried_when_it_changes(site):
    write_csv(site.incoming / "good.csv")
    (site.incoming / "bad.csv").write_text("")
    assert site.said() == (1, f"error: {site.incoming}/bad.csv: the file is empty\n")
    assert (site.said(), site.worked()) == (SILENT, {})
    assert "2 skipped (1 known bad)" in site.run(quiet=False).stdout
    assert site.statuses() == {"good.csv": "done", "bad.csv": "failed"}
    assert "the file is empty" in site.table("files").error.max()
    assert site.said(analyses="meter,analyze") == SILENT
    write_csv(site.incoming / "bad.csv")
    assert (site.said(), set(site.statuses().values())) == (SILENT, {"done"})


def test_no_row_outlives_the_data_that_it_came_from(site):
    write_pair(site.incoming / "b.cfg")
    site.run(analyses="analyze,meter")
    write_pair(site.incoming / "b.cfg", 110)
    assert site.said(analyses="meter") == SILENT
    assert (site.volts(), len(site.table("windows"))) == ({"b.cfg": 110}, 0)
    assert [each["analysis"] for each in ResultsFolder(site.out).entries()] == ["meter"]


def test_warnings_go_to_the_table_and_the_log_and_not_to_mail(site):
    data = write_pair(site.incoming / "a.cfg").with_suffix(".dat")
    data.write_text("".join(data.read_text().splitlines(keepends=True)[:-10]))
    age(data)
    age(data.with_suffix(".cfg"))
    assert site.said("--log", site.out / "batch.log") == SILENT
    for text in (site.table("files").warnings[0], (site.out / "batch.log").read_text()):
        assert "declares 800 samples" in text


def test_an_analysis_that_does_not_apply_fails_a_file_only_if_none_does(site):
    write_ringdown(site.incoming / "pmu.csv")
    status, said = site.said(analyses="analyze,meter")
    assert (status, said.count("\n"), site.statuses()) == (1, 1, {"pmu.csv": "failed"})
    assert site.said(analyses="analyze,meter,modes") == SILENT
    (row,) = site.table("files").itertuples()
    assert (site.worked(), row.status, row.analyses, row.error) == (
        {"pmu.csv": ["modes"]},
        "done",
        "modes",
        "",
    )
    assert "not run: analyze, meter:" in row.warnings


def test_a_record_too_short_for_one_analysis_is_done_by_the_others(site):
    write_csv(site.incoming / "a.csv", seconds=0.05)
    assert site.said(analyses="meter,track") == SILENT
    assert list(site.table("files").analyses) == ["meter"]


def test_a_wrong_setting_for_one_analysis_is_a_failure_that_keeps_the_others(site):
    write_csv(site.incoming / "a.csv")
    status, said = site.said("--reference", "Vb", analyses="analyze,meter")
    assert (status, site.statuses(), len(site.table("windows"))) == (1, {"a.csv": "failed"}, 2)
    assert said.startswith("error: meter: ")


def test_weak_damping_alarms_once(site):
    write_ringdown(site.incoming / "weak.csv", damping_pct=1)
    write_ringdown(site.incoming / "sound.csv", damping_pct=8)
    status, said = site.said("--min-damping", 3, analyses="modes")
    assert (status, said.count("\n")) == (3, 1)
    assert "weak.csv: P: the 0.7 Hz mode" in said
    assert site.said("--min-damping", 3, analyses="modes") == SILENT


@pytest.mark.parametrize("volts_before", [None, 100])
def test_a_file_that_changes_while_it_is_read_is_pending(volts_before, site, reading):
    if volts_before:
        write_csv(site.incoming / "a.csv", volts_before)
        site.run()
    write_csv(site.incoming / "a.csv", 200)
    reading(lambda _: (site.incoming / "a.csv").write_text("time,Va (V)\n0,"))
    assert (site.said(), site.statuses()) == (SILENT, {"a.csv": "pending"})
    assert site.volts() == ({"a.csv": 100} if volts_before else {})


def test_a_pending_file_is_picked_up(site, reading):
    write_csv(site.incoming / "a.csv", 200)
    names = reading(lambda _: len(names) == 1 and write_csv(site.incoming / "a.csv", 300, seconds=0.6))
    assert (site.said(), site.volts()) == (SILENT, {})
    assert (site.said(), site.volts(), site.statuses()) == (SILENT, {"a.csv": 300}, {"a.csv": "done"})


def test_a_file_that_is_archived_once_it_is_open_keeps_its_results(site, monkeypatch):
    write_pair(site.incoming / "a.cfg")
    read = readers.read

    def read_and_archive(*arguments):
        recording = read(*arguments)
        site.incoming.rename(site.root / "archive")
        return recording

    monkeypatch.setattr(readers, "read", read_and_archive)
    assert (site.said(), site.volts()) == (SILENT, {"a.cfg": 230})


def test_a_file_that_is_archived_during_the_run_needs_nobody(site, reading):
    write_csv(site.incoming / "a.csv", seconds=0.6)
    write_csv(site.incoming / "b.csv")
    reading(lambda _: [each.unlink() for each in site.incoming.iterdir()])
    assert site.said() == site.said() == SILENT
    assert site.statuses() == {}


@pytest.mark.parametrize(
    "error", [PermissionError(13, "Permission denied"), OSError(116, "Stale file handle")]
)
def test_the_machines_faults_alarm_once_and_are_never_remembered_as_bad(error, site, monkeypatch):
    write_csv(site.incoming / "a.csv")

    def refuse(*_):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr("harmonix.readers.storage.ByteFile.open", refuse)
        status, said = site.said()
        assert (status, error.strerror in said) == (1, True)
        for _ in range(4):
            assert (site.said(), list(site.worked())) == (SILENT, ["a.csv"])
    assert (site.said(), site.volts()) == (SILENT, {"a.csv": 230})


def test_a_file_that_always_crashes_its_worker_comes_last_and_then_seldom(site, reading, monkeypatch):
    write_csv(site.incoming / "fatal.csv", seconds=1)

    def crash(name):
        if name == "fatal.csv":
            raise WorkerDiedError("a worker process was killed by signal 11.")

    monkeypatch.setattr(task, "_read", lambda *each: readers.read(*each))
    names = reading(crash)
    assert site.said() == (
        1,
        f"error: {site.incoming}/fatal.csv: a worker process was killed by signal 11.\n",
    )
    write_csv(site.incoming / "a.csv")
    assert site.said() == site.said() == site.said() == SILENT
    assert names == ["fatal.csv"] * 2 + ["a.csv"] + ["fatal.csv"] * 4
    assert site.statuses() == {"a.csv": "done", "fatal.csv": "failed"}
    tomorrow = time.time() + 86400
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    assert (site.said(), list(site.worked())) == (SILENT, ["fatal.csv"])


def test_a_full_disk_stops_the_run_alarms_while_it_lasts_and_loses_nothing(site, monkeypatch):
    for index in range(12):
        write_pair(site.incoming / f"{index}.cfg", 100)
    site.run()
    for index in range(12):
        write_pair(site.incoming / f"{index}.cfg", 200)

    def full(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(writing.os, "fsync", full)
        for _ in range(2):
            status, said = site.said("--jobs", 1)
            assert (status, "No space left" in said, len(site.tasks) < 12) == (1, True, True)
    assert list(site.volts().values()) == [100] * 12
    assert (site.said(), list(site.volts().values())) == (SILENT, [200] * 12)


def test_a_newer_format_is_refused_untouched(site):
    write_csv(site.incoming / "a.csv")
    site.out.mkdir()
    (site.out / "manifest.json").write_text('{"format": "harmonix-results", "format_version": 3}')
    status, said = site.said("--log", site.out / "log")
    assert (status, "Upgrade" in said, os.listdir(site.out)) == (1, True, ["manifest.json"])  # noqa: PTH208


def test_an_overlap_is_silent_unless_the_other_run_is_stuck(site):
    with writing.ResultsWriter(site.out, []):
        assert site.said() == (4, "")
        assert "in use" in site.said(quiet=False)[1]
        os.utime(site.out / ".harmonix-staging", (time.time() - 7200,) * 2)
        assert "no progress for 2 h" in site.said()[1]


def test_a_long_file_gets_every_core_and_equal_files_one_each(site):
    write_csv(site.incoming / "long.csv", seconds=20)
    write_csv(site.incoming / "short.csv")
    site.run("--jobs", 4)
    assert [each.cores for each in site.tasks] == [4, 1]
    for name in "abcd":
        write_csv(site.incoming / f"{name}.csv")
    site.run("--jobs", 4)
    assert [each.cores for each in site.tasks] == [1] * 4
