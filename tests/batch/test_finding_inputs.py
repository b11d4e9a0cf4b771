import gzip
import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonix.batch.patterns import matcher
from harmonix.readers import discovery
from harmonix.results.layout import identify
from tests.batch.site import age, write_csv, write_pair

SILENT = (0, "")


def test_only_recordings_are_taken_and_equal_names_do_not_collide(site):
    write_csv(site.incoming / "north" / "a.csv", 100)
    write_csv(site.incoming / "south" / "deep" / "a.csv", 200)
    write_pair(site.incoming / "b.cfg", 300)
    (site.incoming / "b.dat").rename(site.incoming / "B.DAT")
    for name in ["README.md", "notes.txt", "b.hdr", "b.inf", "uploader.cfg", "c.csv.part", ".c.csv.Xy12"]:
        (site.incoming / name).write_text("Nothing to see\n")
    for name in ["c.tmp.csv", "~$c.csv", ".hidden/c.csv", "lost+found/c.csv"]:
        write_csv(site.incoming / name)
    os.mkfifo(site.incoming / "pipe.csv")
    assert site.said() == SILENT
    assert site.volts() == {"north/a.csv": 100, "south/deep/a.csv": 200, "b.cfg": 300}
    assert site.statuses() == dict.fromkeys(site.volts(), "done")
    as_a_shell_would = sorted(site.incoming.glob("[!.]*"))
    assert (site.said(paths=as_a_shell_would), site.worked()) == (SILENT, {})
    assert "README.md and 7 more: " in site.said(paths=as_a_shell_would, quiet=False)[1]


@pytest.mark.parametrize("paths", [["."], ["**/*.parquet", "**/*.csv"], ["*", "out/*", "out/*/*"]])
def test_results_and_the_log_are_no_inputs(paths, site):
    write_csv(site.incoming / "a.csv")
    site.out = site.incoming / "out"
    for _ in range(2):
        paths = [site.incoming / each for each in paths]
        result = site.run(
            "--log", site.incoming / "log.csv", paths=paths[: 1 if not site.out.exists() else 3]
        )
        assert result.exit_code == 0
    assert site.statuses() == {"a.csv": "done"}


def test_links_neither_loop_nor_double(site):
    write_csv(site.incoming / "real" / "a.csv")
    write_csv(site.root / "elsewhere" / "b.csv")
    links = {"alias": "real", "real/up": "..", "0.csv": "real/a.csv", "far": "../elsewhere"}
    for name, target in (links | {"loop.csv": "loop.csv", "broken.csv": "gone"}).items():
        (site.incoming / name).symlink_to(target)
    assert site.said() == SILENT
    assert site.statuses() == {"real/a.csv": "done", "far/b.csv": "done"}
    assert site.said(paths=[site.incoming / "**" / "a.csv", site.incoming]) == SILENT
    assert site.worked() == {}


def test_a_glob_may_match_nothing_but_a_missing_folder_needs_a_person(site):
    assert site.said(paths=[site.incoming / "*.cfg"]) == SILENT
    write_csv(site.incoming / "a[1].csv")
    for missing in ("mount", "mount/*.csv"):
        status, said = site.said(paths=[site.root / missing, site.incoming / "a[1].csv"])
        assert (status, said.count("\n")) == (1, 1)
        assert "mount: No such file" in said
    assert site.statuses() == {"a[1].csv": "done"}


def test_an_unreadable_folder_is_reported_once_and_listed_while_it_lasts(site, monkeypatch):
    write_csv(site.incoming / "locked" / "a.csv")
    write_csv(site.incoming / "b.csv")
    scandir = os.scandir

    def refusing(path):
        if str(path).endswith("locked"):
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", refusing)
        assert site.said() == (
            1,
            f"error: {site.incoming}/locked: this folder cannot be listed: Permission denied\n",
        )
        assert site.said() == SILENT
    assert site.statuses() == {"locked": "failed", "b.csv": "done"}
    assert site.said() == SILENT
    assert site.statuses() == {"locked/a.csv": "done", "b.csv": "done"}


def test_any_name_is_stored_and_none_acts_on_the_terminal(site):
    write_csv(site.incoming / os.fsdecode(b"caf\xe9.csv"))
    (site.incoming / os.fsdecode(b"\x1b[2J\n\xff.csv")).write_text("")
    status, said = site.said("--log", site.root / "log")
    assert (status, said.count("\n")) == (1, 1)
    assert "\\x1b[2J\\n" in said
    assert "\x1b" not in said + (site.root / "log").read_text()
    assert sorted(site.statuses().values()) == ["done", "failed"]
    assert site.said() == SILENT


def test_exclusions_and_odd_suffixes(site):
    for name in ("a.csv", "archive/b.csv", "skip.CSV", "c.log", "d.raw"):
        write_csv(site.incoming / name)
    config = site.config(
        'exclude = ["archive/", "skip.csv"]\n[[override]]\nfiles = "*.log"\ninput-format = "csv"'
    )
    assert site.said(*config) == SILENT
    assert set(site.volts()) == {"a.csv", "c.log"}
    assert site.said(paths=[site.incoming / "d.raw"]) == SILENT
    assert "d.raw" in site.volts()


def test_a_half_pair_waits_for_the_other_and_leaves_one_row(site):
    for name, late in (("a", ".dat"), ("b", ".cfg")):
        write_pair(site.incoming / f"{name}.cfg")
        (site.incoming / (name + late)).unlink()
    write_pair(site.incoming / "c.cfg").with_suffix(".dat").write_text("")
    write_csv(site.incoming / "table.dat")
    assert site.said() == site.said() == SILENT
    assert site.statuses() == {
        "a.cfg": "pending",
        "b.dat": "pending",
        "c.cfg": "pending",
        "table.dat": "done",
    }
    for name in "abc":
        write_pair(site.incoming / f"{name}.cfg")
    assert site.said() == SILENT
    assert site.statuses() == dict.fromkeys(["a.cfg", "b.cfg", "c.cfg", "table.dat"], "done")


@pytest.mark.parametrize(("lost", "kept"), [(".dat", "a.cfg"), (".cfg", "a.dat")])
def test_a_half_pair_fails_once_it_is_old(lost, kept, site):
    write_pair(site.incoming / "a.cfg").with_suffix(lost).unlink()
    assert site.said() == SILENT
    age(site.incoming / kept)
    status, said = site.said()
    assert (status, site.statuses()) == (1, {kept: "failed"})
    assert lost in said.partition(kept)[2]
    assert site.said() == SILENT


def test_a_pair_with_half_of_its_samples_waits_until_it_is_old(site):
    data = write_pair(site.incoming / "a.cfg").with_suffix(".dat")
    data.write_bytes(data.read_bytes()[: data.stat().st_size * 3 // 4])
    assert (site.said(), site.statuses()) == (SILENT, {"a.cfg": "pending"})
    age(data)
    age(data.with_suffix(".cfg"))
    assert (site.said(), site.statuses()) == (SILENT, {"a.cfg": "done"})


def test_a_clock_in_the_future_does_not_keep_a_half_pair_waiting(site, monkeypatch):
    write_pair(site.incoming / "a.cfg").with_suffix(".dat").unlink()
    os.utime(site.incoming / "a.cfg", (4e9, 4e9))
    assert site.said() == SILENT
    monkeypatch.setattr("harmonix.batch.planning.UPLOAD_GRACE_S", 0)
    assert site.said()[0] == 1


def test_an_abandoned_upload_leaves_no_row(site):
    write_pair(site.incoming / "a.cfg").with_suffix(".dat").unlink()
    site.run()
    (site.incoming / "a.cfg").unlink()
    assert (site.said(), site.statuses()) == (SILENT, {})


def test_packed_halves_pair_up(site):
    data = write_pair(site.incoming / "a.cfg").with_suffix(".dat")
    Path(f"{data}.gz").write_bytes(gzip.compress(data.read_bytes()))
    data.unlink()
    assert (site.said(), site.volts()) == (SILENT, {"a.cfg": 230})


NAMES = [
    stem + end for stem in ("a", "A", "a.b") for end in (".cfg", ".CFG", ".dat", ".DAT", ".dat.gz", ".csv")
]


@given(st.sets(st.sampled_from(NAMES), max_size=6))
def test_the_search_pairs_files_as_the_readers_do(tmp_path_factory, names):
    """Where they differed, a worker would take the input for changed, and leave it pending for ever."""
    folder = tmp_path_factory.mktemp("names")
    for name in names:
        (folder / name).touch()
    found = list(discovery.Search(lambda _: False, lambda _: False).run([str(folder)]))
    assert [each.files for each in found] == [identify(each.source) for each in found]
    assert len({each.source for each in found}) == len(found)


@pytest.mark.parametrize(
    ("pattern", "matches"),
    [
        *(
            (each, True)
            for each in ["*.cfg", "A.*", "north/", "north/*", "2025/*.cfg", "north/**/a.cfg", "/data/"]
        ),
        *((each, False) for each in ["data*", "north", "north/*.cfg", "orth/", "/north/", "a.cfg/", "*.csv"]),
    ],
)
def test_patterns(pattern, matches):
    assert matcher([pattern])("/data/north/2025/a.CFG") is matches
