import json
from pathlib import Path

import pandas as pd
import pytest

FEEDER = Path(__file__).resolve().parents[2] / "sample_data" / "feeder.cfg"
EN = ("--limits", "en50160-2010-lv")


@pytest.mark.parametrize(("pct", "status", "verdict"), [(5.8, 0, "pass"), (6.2, 3, "fail")])
@pytest.mark.parametrize("name", ["fifth.csv", "fifth.cfg"])
def test_a_fifth_harmonic_on_either_side_of_6_percent(cli, tmp_path, name, pct, status, verdict):
    cli("synth", tmp_path / name, "--harmonic", f"5:{pct}", "--frequency", 49.8, "--noise", 0.1)
    done = cli("check", tmp_path / name, *EN)
    assert done.exit_code == status
    assert done.stdout.splitlines()[0] == f"harmonic voltage: {verdict} (indicative)"
    assert "flicker" in done.stdout


def test_the_sample_shows_its_dip_and_fails_on_the_fifth(cli):
    (event,) = json.loads(cli("meter", FEEDER, "--format", "json", "--table", "events").stdout)
    assert (event["kind"], event["extreme_pct"]) == ("dip", pytest.approx(70, abs=0.2))
    assert "1 dip" in cli("meter", FEEDER).stdout
    done = cli("check", FEEDER, *EN, "--format", "json")
    failures = [each for each in json.loads(done.stdout) if each["verdict"] == "fail"]
    assert [(each["order"], each["flagged_intervals"]) for each in failures] == [(5, 1)] * 3
    assert failures[0]["value"] == pytest.approx(6.8, abs=0.01)
    assert done.exit_code == 3


def test_a_results_folder_gives_the_findings_of_its_recordings(cli, tmp_path):
    direct = cli("check", FEEDER, *EN, "--format", "csv").stdout
    cli("meter", FEEDER, "--out", tmp_path)
    assert cli("check", tmp_path, *EN, "--format", "csv").stdout == direct
    assert not (tmp_path / "findings").exists()
    for given in (tmp_path, FEEDER):
        cli("check", given, *EN, "--out", tmp_path)
        assert len(pd.read_parquet(tmp_path / "findings")) == len(direct.splitlines()) - 1


def test_quiet_speaks_only_of_a_failure(cli):
    passed = cli("check", FEEDER, "--limits", "ieee519-2022", "--bus-voltage", 400, "--channel", "I*", "-q")
    assert (passed.exit_code, passed.stdout) == (1, "")
    assert "nothing could be assessed" in passed.stderr
    failed = cli("check", FEEDER, *EN, "--quiet")
    assert (failed.exit_code, failed.stdout) == (3, "")
    assert "is 6.80 % of fundamental, over the limit of 6.00 %" in failed.stderr


def test_a_bad_file_stops_no_other_and_spoils_a_pass(cli, tmp_path):
    cli("synth", tmp_path / "good.csv")
    (tmp_path / "bad.csv").write_text("nothing")
    done = cli("check", tmp_path, *EN)
    assert (done.exit_code, "bad.csv" in done.stderr, "pass" in done.stdout) == (1, True, True)
    assert cli("check", tmp_path, FEEDER, *EN).exit_code == 3


def test_folders_that_cannot_be_judged(cli, tmp_path):
    assert "neither recordings nor" in cli("check", tmp_path, *EN).stderr
    cli("meter", FEEDER, "--out", tmp_path, "--interval", "2h")
    done = cli("check", tmp_path, *EN)
    assert (done.exit_code, "no 10min or shorter values" in done.stderr) == (1, True)
    next((tmp_path / "harmonics").glob("feeder*")).write_bytes(b"PAR1")
    done = cli("check", tmp_path, *EN)
    assert (done.exit_code, "Run its input again" in done.stderr) == (1, True)


@pytest.mark.parametrize("limits", [EN, ("--limits", "ieee519-2022", "--bus-voltage", 100)])
def test_the_220_kv_record_is_not_judged_as_low_voltage(cli, recordings, limits):
    done = cli("check", recordings / "comtrade/xtz_1999_bin_multirate_gbk.cfg", *limits, "--format", "json")
    assert done.exit_code == 1
    assert {each["verdict"] for each in json.loads(done.stdout)} == {"not_assessed"}
    assert "kV primary" in done.stderr


def test_the_220_kv_record_takes_the_highest_row(cli, recordings):
    path = recordings / "comtrade/xtz_1999_bin_multirate_gbk.cfg"
    done = cli("check", path, "--limits", "ieee519-2022", "--bus-voltage", 220e3, "--format", "json")
    fifths = [each for each in json.loads(done.stdout) if each["order"] == 5 and "p95" in each["statistic"]]
    assert [(each["limit"], each["verdict"]) for each in fifths] == [(1, "pass")] * 6


def test_check_and_batch_both_skip_an_unfinished_upload(cli, tmp_path):
    incoming = tmp_path / "incoming"
    incoming.mkdir()
    cli("synth", incoming / "good.csv")
    cli("synth", incoming / "up.tmp.csv", "--harmonic", "5:9")
    assert cli("check", incoming / "up.tmp.csv", *EN).exit_code == 3
    assert cli("check", incoming, *EN, "--out", tmp_path / "checked").exit_code == 0
    assert cli("batch", incoming, "--run", "meter", *EN, "--out", tmp_path / "batched").exit_code == 0
    checked, batched = (pd.read_parquet(tmp_path / each / "findings") for each in ("checked", "batched"))
    pd.testing.assert_frame_equal(checked, batched)
