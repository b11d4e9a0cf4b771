import json
import re
import sqlite3
import zipfile
from contextlib import closing
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harmonix
from harmonix.batch.settings import hash_of
from harmonix.compliance import reasons, uncoded
from harmonix.compliance.reasons import Explanation, ReasonCode
from harmonix.compliance.stored import stored_findings
from harmonix.compliance.verdict import Verdict
from harmonix.results.reading import ResultsFolder
from harmonix.settings import named_as_flags
from tests.compliance.aggregates import judge, levels, store

ROOT = Path(__file__).resolve().parents[2]
FEEDER = ROOT / "sample_data/feeder.cfg"
FAR = (
    "--bus-voltage 11000 is far from the measured 230 V primary: give line-to-line volts, and --scale for "
    "secondary values with no ratio"
)


@pytest.mark.parametrize(
    ("sentence", "codes", "cause"),
    [
        ("", "", ""),
        (
            "give --bus-voltage and --demand-current",
            "setting_needed",
            "the bus voltage and the demand current were not stated",
        ),
        (
            "no channel is known to be a voltage; --circuit names one",
            "no_channel",
            "no channel is known to be a voltage",
        ),
        (
            f"V: a; 1: {FAR}",
            "far_from_bus_voltage",
            "V: a; 1: the stated bus voltage of 11000 V is far from the measured 230 V primary",
        ),
        (
            "one --demand-current is applied to 6 currents; --channel picks one circuit",
            "several_circuits",
            "one demand current is applied to 6 currents",
        ),
        (
            "4 s of data, not a week, judged on 3s values; 2 left out: not locked to its fundamental (see "
            "--reference); 1,200 left out: dead, or no fundamental; if the bus is at most 69 kV",
            "short_period shorter_interval some_unlocked some_dead assumed_bus_voltage",
            "4 s of data, not a week; judged on 3s values; 2 left out: not locked to its fundamental; "
            "1,200 left out: dead, or no fundamental; if the bus is at most 69 kV",
        ),
        (
            "every value is not locked to its fundamental (see --reference) or dead, or no fundamental",
            "never_locked",
            "every value is not locked to its fundamental or dead, or no fundamental",
        ),
        ("written by {hand}", "other", "written by {hand}"),
    ],
)
def test_the_sentences_of_format_1_are_understood(sentence, codes, cause):
    why = uncoded.explain(sentence)
    assert ([each.code for each in why.reasons], why.cause) == (codes.split(), cause)
    assert Explanation.from_json(json.loads(json.dumps(why.to_json())), sentence) == why


@pytest.mark.parametrize("code", uncoded._SENTENCES)
def test_each_sentence_of_format_1_has_the_figures_that_its_code_quotes(code):
    why = uncoded.explain(re.sub(r"{\w+}", "x", uncoded._SENTENCES[code]))
    assert why.reasons[0].code == ("all_left_out" if code == "never_locked" else code)
    with named_as_flags():
        assert "--" not in why.cause


def test_every_code_is_worded_and_documented():
    page = (ROOT / "docs/check.md").read_text()
    assert set(reasons._WORDINGS) == set(ReasonCode)
    assert [code for code in ReasonCode if f"`{code}`" not in page] == [ReasonCode.OTHER]


def test_a_code_of_a_later_version_keeps_its_sentence():
    assert Explanation.from_json({"channel": None, "reasons": {"new": {}}}, "as told").cause == "as told"


def test_findings_carry_codes_and_name_the_setting_in_python(tmp_path):
    findings = judge(store(tmp_path, {"10min": levels(3)}), "ieee519-2022", bus_voltage=400).findings
    assert set(findings.reason_code) == {
        "short_period",
        "interval_not_stored",
        "setting_needed",
        "not_judged",
    }
    assert "give `demand_current` and `short_circuit_current`" in set(findings.reason)


def test_the_released_findings_come_to_the_verdict_of_fresh_ones(tmp_path):
    zipfile.ZipFile(ROOT / "tests/released/format_1.zip").extractall(tmp_path)
    folder = ResultsFolder(tmp_path / "results")
    (week,) = stored_findings(folder, folder.entries("check"))
    fresh = judge(folder.path, week.entry["settings"]["limits"])
    newer = ["frequency", "voltage_variations", "flicker"]
    unjudged = tuple(f"{name.replace('_', ' ')}: not assessed" for name in newer)
    assert (*map(str, Verdict([week.findings]).scopes()), *unjudged) == fresh.summary
    old = week.findings.take(~np.isin(week.findings["quantity"], newer))
    is_newer = fresh.findings.quantity.isin(newer)
    codes = [";".join(each.code for each in why.reasons) for why in old["why"]]
    assert codes == fresh.findings.reason_code[~is_newer].tolist()
    assert fresh.findings.reason_code[is_newer].tolist() == ["older_results"] * 3


@pytest.mark.parametrize(
    ("bus_voltage", "complaint"),
    [(11000.0, f"Va: {FAR}"), (None, "nothing could be assessed: give --bus-voltage")],
)
def test_a_batch_does_not_repeat_a_complaint_that_format_1_remembers(cli, tmp_path, bus_voltage, complaint):
    def batch(out):
        bus = ["--bus-voltage", bus_voltage] if bus_voltage else []
        return cli("batch", FEEDER, "--run", "meter", "--limits", "ieee519-2022", *bus, "--out", out, "-q")

    assert complaint in batch(tmp_path / "new").stderr
    cli("batch", FEEDER, "--run", "meter", "--out", tmp_path / "old", "-q")
    station = pd.read_parquet(tmp_path / "old/files").station[0]
    settings = (
        f"CheckSettings(limits='ieee519-2022', bus_voltage={bus_voltage}, demand_current=None, "
        "short_circuit_current=None, since=None, until=None)"
    )
    with closing(sqlite3.connect(tmp_path / "old/.harmonix-ledger")) as ledger, ledger:
        key = hash_of([station, settings, re.sub(r"[\d.,]+", "", complaint)])
        ledger.execute("INSERT INTO told VALUES (?)", (key,))
    again = batch(tmp_path / "old")
    assert (again.exit_code, again.stderr) == (0, "")


def test_settings_take_paths_dates_and_datetimes(tmp_path):
    path = tmp_path / "own.toml"
    path.write_text((ROOT / "harmonix/standards/profiles/en50160-2010-lv.toml").read_text())
    settings = harmonix.CheckSettings(limits=path, since=date(1970, 1, 2), until=datetime(1970, 1, 3, 1))
    assert (settings.profile().name, settings.range_s()) == ("own.toml", (86_400, 176_400))
    with pytest.raises(harmonix.SettingsError, match="`limits` is None"):
        harmonix.CheckSettings(limits=None)
