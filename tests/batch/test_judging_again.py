"""Judging in later runs: from a bookmark, after an upgrade, and under a name that is used again."""

import os
import pickle
import shutil
import zlib

import pandas as pd
import pytest

import harmonix
from harmonix.analyses import base
from harmonix.compliance import bookmarks, judging
from harmonix.compliance.metered import metered_inputs
from harmonix.compliance.periods import plan_weeks
from harmonix.results.reading import ResultsFolder
from harmonix.standards import shipped_profiles
from tests.batch.site import write_csv, write_pair

SILENT = (0, "")
LIMITS = ("--limits", "en50160-2010-lv")


@pytest.fixture
def read(monkeypatch):
    """The names of the inputs that the judge reads."""
    names, add = [], judging._Judge.add

    def noting(judge, metered):
        names.append(os.path.basename(metered.source))  # noqa: PTH119
        add(judge, metered)

    monkeypatch.setattr(bookmarks, "_MIN_STEP", 2)
    monkeypatch.setattr(judging._Judge, "add", noting)
    return names


def arrive(site, *days_and_minutes, **shape):
    for day, minute in days_and_minutes:
        shape = {"fifth_pct": 1 + day / 10 + minute / 100, "seconds": 12} | shape
        path = site.incoming / f"{day}-{minute}.cfg"
        write_pair(path, 220 + day + minute / 10, day=day, minute=minute, **shape)


def assert_as_judged_whole(site, **settings):
    settings = harmonix.CheckSettings(**{"limits": LIMITS[1]} | settings)
    # A reason names a setting as a flag in the one, and as an argument in the other.
    whole = harmonix.check(site.out, settings).findings.drop(columns="reason")
    stored = site.table("findings")[whole.columns]
    assert (whole.verdict == "pass").any()
    pd.testing.assert_frame_equal(stored, whole, check_exact=True, check_dtype=False)


@pytest.mark.parametrize("settings", [{"limits": LIMITS[1]}, {"limits": "ieee519-2022", "bus_voltage": 400}])
def test_a_new_file_costs_only_the_last_inputs_and_gives_the_same_findings(site, read, settings):
    options = [each for name, value in settings.items() for each in (f"--{name.replace('_', '-')}", value)]
    arrive(site, (1, 0), (1, 1), (1, 20), (1, 40))
    write_pair(site.incoming / "copy.cfg", 221, day=1, fifth_pct=1.1, seconds=6)
    site.run(*options)
    for new, expected in [((2, 0), ["1-40"]), ((3, 30), ["1-40", "2-0"]), ((3, 50), ["3-30"])]:
        arrive(site, new)
        read.clear()
        assert site.said(*options) == SILENT
        assert read == [f"{each}.cfg" for each in (*expected, "{}-{}".format(*new))]
        assert_as_judged_whole(site, **settings)


def test_all_shipped_limits_are_resumed_on_three_phases_with_currents_and_a_dip(site, read):
    scene = "--duration 4 --rate 5400 --phases 3 --current 50 --harmonic 5:7 --dip 1:0.2:60".split()  # noqa: SIM905
    for minute in (0, 20, 40):
        site.cli(
            "synth", site.incoming / f"{minute}.cfg", *scene, "--start-time", f"2025-01-06T08:{minute:02}"
        )
    site.run()
    inputs = metered_inputs(ResultsFolder(site.out))
    for name in shipped_profiles():
        volts = {"mv": 20e3, "hv": 110e3}.get(name[-2:], 400)
        settings = harmonix.CheckSettings(
            limits=name, bus_voltage=volts, demand_current=50, short_circuit_current=5000
        )
        (week,), profile, findings = plan_weeks(inputs, settings), settings.profile(), []
        for _ in range(2):
            read.clear()
            bookmark = bookmarks.Bookmark(site.root / "bookmark", week, profile, settings, may_move=True)
            findings.append(judging.judge_week(week, profile, settings, lambda: None, bookmark).findings)
        assert read == ["40.cfg"], name
        assert findings[0].to_arrow().equals(findings[1].to_arrow()), name


def test_a_bookmark_is_not_used_once_what_it_holds_has_changed(site, read):
    arrive(site, (1, 0), (1, 20), (1, 40))
    site.run(*LIMITS)
    (bookmark,) = site.out.glob(".harmonix-bookmarks/*")

    def name_a_function():
        content = pickle.dumps(shutil.which)
        bookmark.write_bytes(
            b" ".join(bookmark.read_bytes().split()[:2]) + b" %d\n" % zlib.crc32(content) + content
        )

    changes = [
        lambda: arrive(site, (1, 0), fifth_pct=5),
        lambda: arrive(site, (1, 10)),
        lambda: bookmark.write_bytes(bookmark.read_bytes()[:-9]),
        lambda: bookmark.write_bytes(b"\xff"),
        name_a_function,
    ]
    for day, change in enumerate(changes, 2):
        change()
        arrive(site, (day, 0), seconds=0.4)
        read.clear()
        assert (site.said(*LIMITS), read[0]) == (SILENT, "1-0.cfg")
    assert_as_judged_whole(site)


def test_judging_again_after_an_upgrade_keeps_to_the_budget_and_new_data_come_first(site, monkeypatch):
    def revisions():
        entries = sorted(ResultsFolder(site.out).entries("check"), key=lambda each: each["start_time"])
        return [each["revision"] - first for each in entries]

    first = base.revision_of("check")
    arrive(site, (1, 0), (9, 0), (17, 0), seconds=0.4)
    site.run(*LIMITS)
    monkeypatch.setitem(base.REVISIONS, "check", first + 1)
    arrive(site, (9, 0), seconds=0.4, fifth_pct=9)
    status, text = site.said(*LIMITS, "--redo-minutes", 0, quiet=False)
    assert (status, "2 periods outdated" in text, revisions()) == (3, True, [0, 1, 0])
    arrive(site, (25, 0), seconds=0.4)
    assert (site.said(*LIMITS, "--redo-minutes", 0), revisions()) == (SILENT, [0, 1, 0, 1])
    status, text = site.said(*LIMITS, quiet=False)
    assert (status, "outdated" in text, revisions()) == (0, False, [1] * 4)


def test_each_failing_recording_with_no_clock_raises_its_own_alarm(site):
    for volts, seconds, status in [(230, 0.4, 3), (231, 0.4, 3), (231, 0.6, 0)]:
        write_csv(site.incoming / "a.csv", volts, fifth_pct=9, seconds=seconds)
        assert site.said(*LIMITS)[0] == status
