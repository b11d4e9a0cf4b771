"""Files that a run catches on their way: half uploaded, sent again, or moved."""

import shutil

import pytest

from harmonix.batch.state import FolderState
from tests.batch.site import age, tables, write_csv, write_pair

SILENT = (0, "")
LIMITS = ("--limits", "en50160-2010-lv")


def upload(site, suffixes, volts, day, **shape):
    sent = write_pair(site.root / "sent/a.cfg", volts, day=day, **shape)
    for suffix in suffixes.split():
        shutil.copyfile(sent.with_suffix(suffix), site.incoming / f"a{suffix}")


def volts_by_day(site):
    rows = site.table("intervals").query("start_s < 0.1")
    assert sorted(rows.recording) == sorted(site.table("files").recording)
    return sorted(zip(rows.time.dt.day, rows.fundamental_rms.round(), strict=True))


@pytest.mark.parametrize("is_merged", [False, True])
def test_a_dat_that_comes_before_its_cfg_costs_the_archived_recording_nothing(site, is_merged):
    upload(site, ".cfg .dat", 221, 1, fifth_pct=9)
    write_pair(site.incoming / "b.cfg", 225, day=1, minute=5)
    assert site.said(*LIMITS)[0] == 3
    first = site.table("harmonics").query("name == 'a.cfg'")
    for step in (".dat", ".cfg"):
        if is_merged:
            site.cli("compact", site.out)
        upload(site, step, 222, 20)
        assert site.said(*LIMITS) == SILENT
    assert volts_by_day(site) == [(1, 221), (1, 225), (20, 222)]
    kept = site.table("harmonics").query("recording == @first.recording.iloc[0]")
    assert sorted(kept.subgroup_rms.dropna()) == sorted(first.subgroup_rms.dropna())
    assert 5 in set(site.table("findings").query("verdict == 'fail'").order)
    assert not list(site.out.glob(".harmonix-displaced/*"))


@pytest.mark.parametrize("halves", [(".dat", ".cfg"), (".cfg", ".dat"), (".dat", ".cfg .dat")])
def test_every_upload_may_be_caught_half_way(site, halves):
    upload(site, ".cfg .dat", 221, 1)
    site.run()
    for day in (2, 3, 4):
        for half in halves:
            upload(site, half, 220 + day, day)
            assert site.said() == SILENT
    assert volts_by_day(site) == [(1, 221), (2, 222), (3, 223), (4, 224)]


def test_a_dat_that_is_corrected_alone_stays_corrected(site):
    for suffixes, volts, day in [(".cfg .dat", 221, 1), (".dat", 231, 1), (".cfg .dat", 222, 2)]:
        upload(site, suffixes, volts, day)
        assert site.said() == SILENT
        assert (day, volts) in volts_by_day(site)
    assert volts_by_day(site) == [(1, 231), (2, 222)]
    assert not list(site.out.glob(".harmonix-displaced/*"))


@pytest.mark.parametrize("killed", [".dat", ".cfg"])
@pytest.mark.parametrize("has_committed", [False, True])
def test_a_kill_between_the_halves_loses_nothing(site, monkeypatch, killed, has_committed):
    def die(*arguments):
        if has_committed:
            commit(*arguments)
        raise KeyboardInterrupt

    commit = FolderState._commit
    upload(site, ".cfg .dat", 221, 1)
    site.run()
    for half in (".dat", ".cfg"):
        upload(site, half, 222, 2)
        if half == killed:
            with monkeypatch.context() as patch:
                patch.setattr(FolderState, "_commit", die)
                assert site.said()[0] != 0
        assert site.said() == SILENT
    assert volts_by_day(site) == [(1, 221), (2, 222)]


@pytest.mark.parametrize("damaged", ["displaced-by.json", "intervals@*", "manifest.d@*"])
def test_damage_to_displaced_rows_is_named_once(site, damaged):
    for suffixes, volts, day in [(".cfg .dat", 221, 1), (".dat", 222, 2)]:
        upload(site, suffixes, volts, day)
        site.run()
    next(site.out.glob(f".harmonix-displaced/*/{damaged}")).write_text("{")
    upload(site, ".cfg", 222, 2)
    status, text = site.said()
    assert (status, "has lost its own rows" in text, site.said()) == (1, True, SILENT)
    assert (2, 222) in volts_by_day(site)


@pytest.mark.parametrize("earlier", [[], [190]])
def test_a_file_with_no_clock_that_is_sent_again_is_stored_once(site, earlier):
    for volts, seconds in [
        *((each, 0.4) for each in earlier),
        (200, 0.6),
        (200, 0.8),
        (200, 0.4),
        (200, 0.8),
    ]:
        write_csv(site.incoming / "a.csv", volts, seconds=seconds)
        assert site.said() == SILENT
    assert site.recordings() == {"a.csv": [*earlier, 200]}
    assert len(site.table("files")) == len(earlier) + 1


def test_files_that_are_rotated_by_renaming_are_stored_once(site):
    for day in (1, 2, 3):
        for number in range(day - 2, -1, -1):
            for suffix in (".cfg", ".dat"):
                (site.incoming / f"r{number}{suffix}").rename(site.incoming / f"r{number + 1}{suffix}")
        write_pair(site.incoming / "r0.cfg", 220 + day, day=day)
        assert site.said() == SILENT
    assert volts_by_day(site) == [(1, 221), (2, 222), (3, 223)]


def test_another_recording_with_an_archived_files_number_size_time_and_start_is_not_that_file(site):
    for name, station in [("a", "North"), ("b", "South")]:
        for old in list(site.incoming.iterdir()):
            old.rename(old.with_stem(name))
        write_pair(site.incoming / f"{name}.cfg", 221, station=station)
        age(*site.incoming.iterdir())
        assert site.said() == SILENT
    assert site.recordings() == {"a.cfg": [221], "b.cfg": [221]}


def test_a_move_costs_no_rows_of_an_analysis_that_is_not_run_now(site):
    path = write_csv(site.incoming / "a.csv")
    age(path)
    site.run(analyses="analyze,meter")
    counts = {name: len(rows) for name, rows in tables(site.out).items()}
    path.rename(path.with_name("b.csv"))
    assert (site.said(), site.said(), site.worked()) == (SILENT, SILENT, {})
    assert {name: len(rows) for name, rows in tables(site.out).items()} == counts


def test_an_entry_that_has_lost_a_key_is_damaged(site):
    write_pair(site.incoming / "a.cfg")
    site.run()
    (entry,) = site.out.glob("manifest.d/*.meter.json")
    entry.write_text(entry.read_text().replace('"channels"', '"chanoels"'))
    assert (site.said(*LIMITS), site.worked()) == (SILENT, {"a.cfg": ["meter"]})
