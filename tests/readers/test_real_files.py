"""The real recordings, against figures that were read from them independently."""

import json
import re

import pytest

from harmonix import AnalyzeSettings, InputError, ReadSettings, analyze, read


def test_info_agrees_with_the_published_facts(recordings, cli):
    for facts in json.loads((recordings / "facts.json").read_text("utf-8")):
        result = cli("info", recordings / facts["file"], "--format", "json")
        if facts["file"].endswith(".pqd"):
            assert (result.exit_code, "not valid PQDIF" in result.stderr) == (1, True)
            continue
        info = json.loads(result.stdout)
        channel = info["channels"][facts["channel_index"]]
        found = (facts["file"], info["samples"], len(info["channels"]), channel["name"], channel["rms"])
        rms = pytest.approx(facts["rms"], rel=1e-5)
        assert found == (facts["file"], facts["samples"], facts["analog_channels"], facts["channel"], rms)
        if facts["sample_rate_hz"]:
            assert info["sample_rate_hz"] == pytest.approx(facts["sample_rate_hz"], rel=2e-5), facts["file"]
        if facts["fundamental_hz"] and 45 < facts["fundamental_hz"] < 65:
            assert info["nominal_hz"] == round(facts["fundamental_hz"], -1), facts["file"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("comtrade/d51_1991_ascii_gbk.dat", ["2015-09-17", "6 segments", "Ua对侧", "纵联差动保护", "5 gaps"]),
        ("comtrade/terminal_cp1251_83rates.cfg", ["ЗМН-1 пуск", "resampled", "--primary"]),
        ("comtrade/sample_2013_latin1_bin.cfg", ["Estação de Medição", "11:25:30"]),
        ("waveforms/wrong_time_axis.csv", ["9.59", "check the time axis"]),
    ],
)
def test_the_summary(recordings, cli, name, words):
    result = cli("info", recordings / name)
    assert [word for word in words if word not in result.stdout + result.stderr] == []


def test_analyze_gives_the_listed_fundamental_or_says_why_not(recordings):
    for facts in json.loads((recordings / "facts.json").read_text("utf-8")):
        name, listed_hz = facts["file"], facts["fundamental_hz"]
        if name.endswith(".pqd"):
            continue
        recording = read(recordings / name, ReadSettings(channel=(f"@{facts['channel_index'] + 1}",)))
        if name.startswith("pmu/") or "float32_single" in name:
            with pytest.raises(InputError, match="harmonix modes"):
                analyze(recording)
        elif listed_hz and not 45 < listed_hz < 65:
            assert recording.nominal_hz == pytest.approx(listed_hz, rel=2e-3), name
            assert "check the time axis" in recording.warnings[-1], name
        elif listed_hz:
            # The listed figures are good to 0.05 Hz, and to 0.2 Hz on five cycles or fewer.
            part = re.search(r"from the first (\d+) samples", facts["notes"])
            end_s = (int(part[1]) if part else facts["samples"]) / recording.segments[0].sample_rate_hz
            brief = end_s < 0.11
            found_hz = (
                analyze(recording, AnalyzeSettings(end=min(end_s, 20))).windows["fundamental_hz"].median()
            )
            assert found_hz == pytest.approx(listed_hz, abs=0.2 if brief else 0.05), name
