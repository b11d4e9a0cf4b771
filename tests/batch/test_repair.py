import errno
import json
import os
import shutil

import pytest

from harmonix.results import disk
from tests.batch.site import write_csv, write_pair

SILENT = (0, "")
LIMITS = ("--limits", "en50160-2010-lv")
VOLTS = {"a.cfg": 228, "b.cfg": 232}


def empty(path):
    path.write_bytes(b"")


def halve(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def rot(path):
    """In place, as a disk does it: the size and the time stay."""
    status, content = path.stat(), bytearray(path.read_bytes())
    stop = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    content[40:stop] = bytes(stop - 40)
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def fill(site, *, merged):
    write_pair(site.incoming / "a.cfg", 228, fifth_pct=7, seconds=0.2)
    write_pair(site.incoming / "b.cfg", 232, minute=1, seconds=0.2)
    assert site.said(*LIMITS)[0] == 3
    if merged:
        site.cli("compact", site.out)
        assert site.said(*LIMITS) == SILENT


def failing(site):
    return list(site.table("findings").query("verdict == 'fail'").value.round())


@pytest.mark.parametrize(
    ("pattern", "damage", "merged"),
    [
        ("harmonics/a-*", empty, False),
        ("intervals/a-*", os.unlink, False),
        ("intervals/0-columns.parquet", halve, False),
        ("files/a-*", halve, False),
        ("findings/North*", empty, False),
        ("manifest.d/a-*", empty, False),
        ("manifest.d/a-*", os.unlink, False),
        ("manifest.d/*.check.json", halve, False),
        ("manifest.json", empty, False),
        ("manifest.json", os.unlink, False),
        ("harmonics/North*", halve, True),
        ("intervals/North*", os.unlink, True),
        ("files/North*", empty, True),
        ("manifest.d/*.gz", halve, True),
        ("manifest.d/*.gz", os.unlink, True),
        (".harmonix-index", lambda path: path.write_text("x" * 5000), True),
    ],
)
def test_damage_is_made_good_where_the_input_is_still_there(site, pattern, damage, merged):
    fill(site, merged=merged)
    (path,) = site.out.glob(pattern)
    damage(path)
    write_pair(site.incoming / "c.cfg", day=20, seconds=0.2)
    assert site.said(*LIMITS) == SILENT
    assert (site.volts(), len(site.table("harmonics")), failing(site)) == (VOLTS | {"c.cfg": 230}, 150, [7])
    assert site.statuses() == dict.fromkeys(site.volts(), "done")
    assert json.loads((site.out / "manifest.json").read_text())["format_version"] == 2
    assert (site.said(*LIMITS), site.worked()) == (SILENT, {})


@pytest.mark.parametrize("merged", [False, True])
def test_damage_that_shows_only_in_reading_is_made_good_in_the_same_run(site, merged):
    fill(site, merged=merged)
    rot(next(site.out.glob("harmonics/North*" if merged else "harmonics/a-*")))
    write_pair(site.incoming / "c.cfg", minute=2, seconds=0.2)
    assert site.said(*LIMITS) == SILENT
    assert (len(site.table("harmonics")), failing(site)) == (150, [7])
    assert len(list(site.out.glob(".harmonix-damaged/*harmonics*"))) == 1


@pytest.mark.parametrize(
    ("pattern", "merged", "words"),
    [
        ("harmonics/a-*", False, "The rows in harmonics of"),
        ("harmonics/North*", True, "The rows in harmonics of"),
        ("manifest.d/a-*", False, "now leave out"),
        ("manifest.d/*.gz", True, "now leave out"),
    ],
)
def test_what_is_lost_for_good_is_named_once_and_comes_back_with_its_input(site, pattern, merged, words):
    fill(site, merged=merged)
    archive = shutil.move(site.incoming, site.root / "archive")
    site.incoming.mkdir()
    empty(next(site.out.glob(pattern)))
    status, said = site.said(*LIMITS)
    assert (status, said.count("\n"), words in said, "a.cfg" in said) == (1, 1, True, True), said
    assert site.volts() == VOLTS
    if pattern.startswith("harmonics"):
        assert failing(site) == [7]
    os.utime(next(site.out.glob("files/0-*")))
    assert site.said(*LIMITS) == SILENT
    assert site.cli("export", site.out, "--table", "harmonics").exit_code == 0
    shutil.copytree(archive, site.incoming, dirs_exist_ok=True)
    assert (site.said(*LIMITS), site.volts(), len(site.table("harmonics"))) == (SILENT, VOLTS, 100)


@pytest.mark.parametrize("damage", [empty, halve, lambda path: path.write_text("x" * 5000)])
def test_without_its_ledger_a_batch_redoes_its_inputs_and_keeps_the_archived(site, damage):
    for day in (1, 2):
        write_pair(site.incoming / "a.cfg", 200 + day, day=day)
        write_csv(site.incoming / "b.csv", 200 + day)
        site.run()
    damage(site.out / ".harmonix-ledger")
    assert (site.said(), set(site.worked())) == (SILENT, {"a.cfg", "b.csv"})
    assert site.recordings() == {"a.cfg": [201, 202], "b.csv": [201, 202]}


def test_a_file_that_may_not_be_read_is_not_taken_for_damaged(site, monkeypatch):
    fill(site, merged=False)
    os.utime(next(site.out.glob("harmonics/a-*")))

    def refuse(_):
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr("pyarrow.OSFile", refuse)
        status, said = site.said()
    assert (status, "Permission denied" in said) == (1, True)
    assert (site.said(), site.worked(), (site.out / ".harmonix-damaged").exists()) == (SILENT, {}, False)


def test_compact_mends_a_folder_that_no_batch_keeps(site):
    paths = [write_pair(site.incoming / f"{name}.cfg", minute=ord(name) - 97) for name in "ab"]
    site.cli("meter", *paths, "--out", site.out, "--quiet")
    halve(next(site.out.glob("harmonics/a-*")))
    first, second = (site.cli("compact", site.out) for _ in range(2))
    assert (first.exit_code, "a.cfg are lost" in first.stderr, second.exit_code) == (1, True, 0)
    assert set(site.table("harmonics").name) == {"b.cfg"}


def test_a_lock_that_fails_is_not_taken_for_another_run(site, monkeypatch):
    fcntl, filelock = pytest.importorskip("fcntl"), pytest.importorskip("filelock")

    def fail(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def as_in_filelock_3_13(lock):
        open(lock.lock_file, "a").close()  # noqa: PTH123
        raise filelock.Timeout(lock.lock_file)

    monkeypatch.setattr(fcntl, "flock", fail)
    for _ in range(2):
        status, said = site.said()
        assert (status, "cannot lock" in said, "No locks available" in said) == (1, True, True)
        monkeypatch.setattr(filelock.FileLock, "acquire", as_in_filelock_3_13)


def test_a_folder_that_holds_only_desktop_ini_is_used(site):
    site.out.mkdir()
    (site.out / "Desktop.ini").write_text("[.ShellClassInfo]\n")
    write_csv(site.incoming / "a.csv")
    assert (site.said(), site.volts()) == (SILENT, {"a.csv": 230})


@pytest.mark.parametrize("refusals", [3, 10**9])
def test_on_windows_a_run_waits_for_a_reader_and_loses_nothing_if_it_stays(site, monkeypatch, refusals):
    for name in "ab":
        write_pair(site.incoming / f"{name}.cfg", 200, minute=ord(name) - 97)
    site.run()
    for name in "ab":
        write_pair(site.incoming / f"{name}.cfg", 210, minute=ord(name) - 97)
    held, replace, left = next(site.out.glob("intervals/a-*")), os.replace, iter(range(refusals))

    def as_on_windows(source, target):
        if str(target) == str(held) and next(left, None) is not None:
            error = PermissionError(errno.EACCES, "Access is denied", source, None, target)
            error.winerror = 5
            raise error
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", as_on_windows)
        patch.setattr(disk, "PATIENCE_S", 10.0 if refusals == 3 else 0.0)
        status, said = site.said()
    assert (status, f"{held} is open in another program" in said) == (
        (0, False) if refusals == 3 else (1, True)
    )
    assert (site.said(), site.volts()) == (SILENT, {"a.cfg": 210, "b.cfg": 210})


def test_every_folder_is_synced_after_its_last_rename(site, monkeypatch):
    unsynced, sync = set(), disk.sync_folder
    for name in ("replace", "rename"):
        move = getattr(os, name)
        monkeypatch.setattr(os, name, lambda a, b, move=move: (move(a, b), unsynced.add(os.path.dirname(b))))  # noqa: PTH120
    monkeypatch.setattr(disk, "sync_folder", lambda path: (sync(path), unsynced.discard(str(path))))
    fill(site, merged=True)
    assert [each for each in unsynced if os.path.exists(each)] == []  # noqa: PTH110
