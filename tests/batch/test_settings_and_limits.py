import pickle
from itertools import count
from pathlib import Path

import pytest

from harmonix.batch import verdicts
from harmonix.batch.ledger import Ledger, open_ledger
from harmonix.batch.settings import Override, Site
from harmonix.standards import PROFILES
from tests.batch.site import assert_same_tables, tables, write_csv, write_pair, write_ringdown

SILENT = (0, "")
LIMITS = ("--limits", "en50160-2010-lv")


def test_later_layers_overrule_earlier_ones(site):
    for name in ("a.csv", "north/b.csv", "north/c.csv"):
        write_csv(site.incoming / name, 100)
    text = """
        scale = { Va = 9 }
        [batch]
        scale = { Va = 2 }
        [analyze]
        scale = { Va = 3 }
        [[override]]
        files = "north/"
        scale = { Va = 4 }
        [[override]]
        files = ["c.*"]
        meter.scale = { Va = 5 }
    """
    assert site.said(*site.config(text), analyses="analyze,meter") == SILENT
    assert site.volts() == {"a.csv": 200, "north/b.csv": 400, "north/c.csv": 500}
    by_analyze = site.table("windows").groupby("name").fundamental_rms.mean().round()
    assert dict(by_analyze) == {"a.csv": 300, "north/b.csv": 400, "north/c.csv": 400}
    site.run(*site.config(text.replace("Va = 5", "Va = 6")), analyses="analyze,meter")
    assert site.worked() == {"c.csv": ["meter"]}
    site.run(*site.config(text), "--scale", "Va=7")
    assert set(site.volts().values()) == {700}


def test_settings_hash_as_in_the_ledgers_of_format_1(site):
    (site.incoming / "north").mkdir()
    for name in ("a.csv", "north/b.csv"):
        (site.incoming / name).touch()
    text = """
        timezone = "Europe/Berlin"
        limits = "en50160-2010-lv"
        scale = { Va = 2 }
        jobs = 1
        primary = false
        [batch]
        min-damping = 3
        [meter]
        nominal-voltage = 230
        [[override]]
        files = "north/"
        run = "modes,track"
        channel = ["V*"]
        track.band = "100:400"
    """
    site.run(*site.config(text), "--window", "20c", "--interval", "3s", analyses=None)
    with open_ledger(site.out) as ledger:
        records = [ledger.get(str(site.incoming / name)) for name in ("a.csv", "north/b.csv")]
    assert [{name: each.settings for name, each in record.outcomes.items()} for record in records] == [
        {"analyze": "a135e86c3ae4646ea2ff", "meter": "6d11d45eca498b7172fb"},
        {"meter": "bc38ffb9e01fda6eb318", "modes": "b0058dee6a06cd32dae8", "track": "71bdf384f176452ace3b"},
    ]


def test_settings_are_resolved_without_a_command_line():
    north = Override(["north/"], lambda _: {"rate": 2.0, "station": "North"}, "here")
    site = Site([], defaults=lambda _: {"rate": 1.0}, overrides=[north], given=lambda _: {"station": "S"})
    readings = [site.recipes(path)[0].build()[0] for path in ("/in/a.csv", "/in/north/b.csv")]
    assert [(each.rate, each.station) for each in readings] == [(1, "S"), (2, "S")]


def test_an_override_picks_the_analyses(site):
    write_csv(site.incoming / "a.csv")
    write_ringdown(site.incoming / "pmu" / "b.csv")
    config = site.config('run = ["meter"]\n[[override]]\nfiles = "pmu/"\nrun = "modes"')
    assert (site.said(*config, analyses=None), site.worked()) == (
        SILENT,
        {"a.csv": ["meter"], "b.csv": ["modes"]},
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[batch]\nschedular = 'x'", "under [batch]. Did you mean scheduler?"),
        ("[[overide]]\nfiles = 'a'", "Did you mean override?"),
        ("[override]\nfiles = 'a'", "double brackets"),
        ("[[override]]\nfile = 'a'", 'give files = "PATTERN" in override 1'),
        ("[[override]]\nfiles = 'a'\nnominal_volts = 1", "in override 1. Did you mean nominal-voltage?"),
        (
            "[[override]]\nfiles = 'a'\nmeter.intervall = '3s'",
            "under [meter] in override 1. Did you mean interval?",
        ),
        ("[[override]]\nfiles = 'a'\njobs = 1", "jobs in override 1 is for the whole run"),
        ("[[override]]\nfiles = 'a'\nrate = -1", "in override 1: --rate"),
        ("run = 'analyse'", "Did you mean analyze?"),
        ("limits = 'en50160'", "en50160-2010-lv"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(text, cause, site):
    write_csv(site.incoming / "b.csv")
    status, said = site.said(*site.config(text))
    assert (status, site.out.exists()) == (2, False)
    assert cause in said


def test_other_commands_say_that_they_apply_no_override(site):
    config = site.config("[[override]]\nfiles = 'a.csv'\nscale = { Va = 2 }")
    result = site.cli("meter", write_csv(site.incoming / "a.csv"), *config, "--quiet")
    assert (result.exit_code, "only batch applies" in result.stderr) == (0, True)


def test_a_noise_recording_is_a_setting(site):
    write_csv(site.incoming / "a.csv", seconds=0.2)
    config = site.config("[analyze]\nmethod = 'music'\nnoise = 'noise.csv'")
    for volts, redone in ((1, True), (1, False), (2, True)):
        write_csv(site.root / "noise.csv", volts)
        site.run(*config, analyses="analyze")
        assert bool(site.worked()) is redone
    assert pickle.loads(pickle.dumps(site.tasks[0])).steps[0].settings.noise.source.endswith("noise.csv")


@pytest.fixture
def judged(monkeypatch):
    """The days of January 2025 on which the weeks that get judged begin."""
    days = []
    judge_week = verdicts.judge_week

    def noting(week, *more):
        days.append(int(week.first_s - 1735689600) // 86400 + 1)
        return judge_week(week, *more)

    monkeypatch.setattr(verdicts, "judge_week", noting)
    return days


def test_a_bad_week_alarms_once_and_only_weeks_with_new_data_are_judged(site, judged):
    # EN 50160 allows a fifth harmonic of 6 %.
    write_pair(site.incoming / "bad.cfg", day=6, fifth_pct=7)
    status, said = site.said(*LIMITS)
    assert (status, said.count("\n"), judged) == (3, 1, [6])
    assert said.startswith("alarm: North: ")
    assert site.said(*LIMITS) == SILENT
    write_pair(site.incoming / "good.cfg", day=20, fifth_pct=5)
    assert (site.said(*LIMITS), judged) == (SILENT, [6, 20])
    write_pair(site.incoming / "same_week.cfg", day=7, fifth_pct=7)
    assert (site.said(*LIMITS), judged) == (SILENT, [6, 20, 6])
    write_pair(site.incoming / "good.cfg", day=20, fifth_pct=6.5)
    (site.incoming / "broken.csv").write_text("")
    assert site.said(*LIMITS)[0] == 3
    assert list(site.table("findings").query("verdict == 'fail'").value.round(1)) == [7, 6.5]


def test_values_stored_without_limits_are_judged_later_and_findings_go_with_their_data(site):
    write_pair(site.incoming / "a.cfg", fifth_pct=1)
    assert site.said(*LIMITS, analyses="analyze") == SILENT
    write_pair(site.incoming / "a.cfg", fifth_pct=7)
    assert site.said() == SILENT
    assert site.said(*LIMITS)[0] == 3
    assert (site.said(*LIMITS, "--channel", "Vb")[0], len(site.table("findings"))) == (1, 0)


def test_each_station_may_have_its_own_limits_and_a_misfit_is_told_once(site):
    write_pair(site.incoming / "lv.cfg", 230, station="Low")
    write_pair(site.incoming / "mv.cfg", 11_000 / 3**0.5, station="Medium")
    status, said = site.said(*LIMITS)
    assert (status, said.startswith("error: Medium: ")) == (1, True)
    write_pair(site.incoming / "mv2.cfg", 11_100 / 3**0.5, station="Medium", day=7)
    assert site.said(*LIMITS) == SILENT
    config = site.config(
        "limits = 'en50160-2010-lv'\n[[override]]\nfiles = 'mv*'\nlimits = 'en50160-2010-mv'"
    )
    assert (site.said(*config), site.worked()) == (SILENT, {})
    passed = site.table("findings").query("verdict == 'pass'")
    assert set(zip(passed.station, passed.limits, strict=True)) == {
        ("Low", "en50160-2010-lv"),
        ("Medium", "en50160-2010-mv"),
    }


def test_a_limits_file_lies_beside_the_config_and_its_content_counts(site):
    text = (PROFILES / "en50160-2010-lv.toml").read_text()
    (site.root / "own.toml").write_text(text)
    write_pair(site.incoming / "a.cfg", fifth_pct=5)
    config = site.config("limits = 'own.toml'")
    assert site.said(*config) == SILENT
    (site.root / "own.toml").write_text(text.replace("5 = 6.0", "5 = 4.0"))
    assert site.said(*config)[0] == 3


def test_whichever_write_a_run_dies_at_the_next_finishes_and_tells_everything(site, monkeypatch):
    write_pair(site.incoming / "a.cfg", fifth_pct=7, seconds=0.2)
    (site.incoming / "b.csv").write_text("")
    clean_status, clean_said = site.said(*LIMITS)
    expected = tables(site.out)
    assert (clean_status, clean_said.count("\n")) == (3, 2)
    writes = [
        (Path, "replace"),
        (Path, "rename"),
        *((Ledger, name) for name in ("put", "tell", "set_judged")),
    ]
    for fatal in count():
        site.out = site.root / f"out{fatal}"
        turns = count()

        def mortal(write, turns=turns, fatal=fatal):
            def call(*arguments, **options):
                if next(turns) == fatal:
                    raise KeyboardInterrupt
                return write(*arguments, **options)

            return call

        with monkeypatch.context() as patch:
            for owner, name in [*writes, (Ledger, "clear_notices")]:
                patch.setattr(owner, name, mortal(getattr(owner, name)))
            if site.run(*LIMITS).exit_code != 130:
                break
        status, said = site.said(*LIMITS)
        assert (status, sorted(said.splitlines())) == (3, sorted(clean_said.splitlines())), fatal
        assert site.said(*LIMITS) == SILENT
        assert_same_tables(site.out, expected)
    assert fatal > 20
