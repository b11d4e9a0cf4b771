"""Verdicts and their scope, periods, many files, and the command itself."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonix import Recording
from harmonix.report import summaries
from harmonix.report.charts import gallery
from harmonix.report.store import Store
from harmonix.report.thinning import TIME_BINS, Envelopes
from harmonix.report.trends import Trends
from harmonix.results import parts
from harmonix.results.reading import ResultsFolder
from harmonix.results.writing import ResultsWriter
from tests.report.conftest import SAMPLES, START, mains, store
from tests.report.pages import Page, shows

LIMITS = ("--limits", "en50160-2010-lv")


@pytest.fixture
def undrawn(monkeypatch):
    """Most of a report's time goes to its charts, which these tests do not look at."""
    monkeypatch.setattr(
        gallery.Gallery, "chart", lambda _, name, caption, draw: gallery.Chart(name, "", caption)
    )


def test_no_pass_is_claimed_for_what_was_not_assessed(cli, report, tmp_path, undrawn):
    store(tmp_path, "a.cfg", mains(3.2), meter={})
    assert report(tmp_path).verdict.startswith("No limits were checked")
    assert "The first cycles" in (tmp_path / "report.html").read_text("utf-8")
    cli("check", tmp_path, "--limits", "ieee519-2022", "--out", tmp_path)
    assert report(tmp_path).verdict.startswith("Nothing could be assessed")
    cli("check", tmp_path, *LIMITS, "--out", tmp_path)
    store(tmp_path, "later.cfg", mains(3.2, 9.0, start=START + timedelta(hours=1)), meter={})
    verdict = report(tmp_path).verdict
    assert verdict.startswith("Within limits, as far as assessed")
    assert "does not cover later.cfg" in verdict


def test_a_period_is_judged_and_shown_by_itself(cli, report, tmp_path, undrawn):
    store(tmp_path, "a.cfg", mains(12.1, lambda time_s: np.where(time_s < 6, 2.0, 7.0)), meter={})
    store(tmp_path, "no clock.csv", mains(1, start=None), meter={})
    cli("check", tmp_path, *LIMITS, "--out", tmp_path)
    before = report(tmp_path, "--until", "2025-01-06T09:00:06+01:00")
    assert before.verdict.startswith("Within limits")
    assert "Left out for want of a clock: no clock.csv" in before.verdict
    assert shows(before.table("channels")[0]["THD, %"], 2.0)
    after = report(tmp_path, "--since", "2025-01-06T08:00:06")
    assert "7.00 % of the fundamental against 6.00 %" in after.findings
    assert shows(after.table("channels")[0]["THD, %"], 7.0)
    assert report(tmp_path, "--since", "2026-01-01").verdict.startswith("No results in this period")


def test_many_files_are_ranked_and_each_station_has_trends(cli, report, tmp_path):
    levels = {"north/0": 2.0, "north/1": 4.0, "north/2": 1.0, "south/0": 7.0, "south/1": 6.5}
    for hour, (name, level) in enumerate(levels.items()):
        recording = mains(0.5, level, start=START + timedelta(hours=hour), station=name[:5])
        store(tmp_path, name, recording, meter={})
    cli("check", tmp_path, *LIMITS, "--out", tmp_path)
    page = report(tmp_path)
    assert "At 1 of 2 stations" in page.verdict
    rows = page.table("ranking")
    assert [row["Recording"] for row in rows] == ["south/0", "south/1", "north/1", "north/0", "2"]
    assert [row["Limits"] for row in rows] == ["fail", "fail", "pass", "pass", "pass"]
    highest = pd.read_parquet(tmp_path / "intervals").groupby("source").thd_pct.max().sort_values()
    assert all(shows(row["Voltage THD, %"], thd) for row, thd in zip(rows, highest[::-1], strict=True))
    assert [row["Station"] for row in page.table("stations")] == ["south", "north"]
    assert {"south trends", "north trends", "north/1 harmonics"} <= page.charts.keys()
    assert "north/0 harmonics" not in page.charts


def test_namesakes_in_other_units_are_not_one_trend(tmp_path):
    volts, later = mains(0.5), mains(0.5, start=START + timedelta(hours=1))
    store(tmp_path, "a.cfg", volts, meter={})
    store(tmp_path, "b.cfg", replace(later, channels=(replace(later.channels[0], unit="kV"),)), meter={})
    results = Store(ResultsFolder(tmp_path))
    trends = Trends(results, results.inputs, by_clock=True)
    assert [list(trends.add(each).highest_thd_pct) for each in results.inputs] == [["Va"], ["Va"]]
    assert [(each.names, each.unit) for each in trends.leading_groups((), 2)] == [
        (("Va",), "V"),
        (("Va (kV)",), "kV"),
    ]


def test_dead_channels_are_listed_and_not_drawn(report, tmp_path):
    dead = Recording.from_arrays(np.zeros((2, 2000)), 2000, channels=["a", "b"], nominal_hz=50)
    store(tmp_path, "dead.csv", dead, analyze={})
    page = report(tmp_path)
    assert "None of the 2 channels carries a mains waveform" in page.findings
    assert "no mains waveform (2): a and b" in page.root.text
    assert page.charts == {}


def test_a_long_record_is_sampled_only_for_its_interharmonics(report, tmp_path, monkeypatch, undrawn):
    recording = mains(
        21, lambda t: np.where(t < 10, 3.0, 4.0), extra=lambda t: 0.01 * np.cos(2 * np.pi * 183 * t)
    )
    store(tmp_path, "a.cfg", recording, analyze={"hop": "1s"})
    monkeypatch.setattr(summaries, "MAX_FOLLOWED_WINDOWS", 11)
    whole = report(tmp_path)
    monkeypatch.setattr(summaries, "_must_follow", lambda *_: True)
    sampled = report(tmp_path)
    for column in ("THD, %", "RMS", "Largest orders, %"):
        assert sampled.table("channels")[0][column] == whole.table("channels")[0][column]
    for page, is_sampled in ((whole, False), (sampled, True)):
        assert ("in every 2 was searched" in page.root.text) == is_sampled
        assert page.table("interharmonics")[0]["Frequency, Hz"].startswith("183.0")


@given(st.integers(1, 5000), st.integers(1, 7), st.integers(0, 2**32))
def test_thinning_keeps_every_bins_peaks(count, pieces, seed):
    values, time_s = np.random.default_rng(seed).standard_cauchy(count), np.arange(count, dtype=float)
    envelopes = Envelopes(1, (0.0, count))
    for part in np.array_split(np.arange(count), pieces):
        envelopes.add(0 * part, time_s[part], time_s[part] + 1, values[part], part >= 0)
    curve = envelopes.curve(0)
    assert len(curve.time_s) == min(count, TIME_BINS)
    assert (curve.low.min(), curve.high.max()) == (values.min(), values.max())
    assert abs(curve.time_s[curve.high.argmax()] - values.argmax()) <= count / TIME_BINS + 1


def test_batch_reports_failed_files_and_redraws_only_after_a_change(cli, tmp_path, undrawn):
    inputs, out = tmp_path / "in", tmp_path / "out"
    inputs.mkdir()
    (inputs / "trend.csv").write_bytes((SAMPLES / "ringdown.csv").read_bytes())
    (tmp_path / "site.toml").write_text("[batch]\nreport = true\nrun = 'meter'\njobs = 1")
    batch = ("batch", inputs, "--out", out, "--config", tmp_path / "site.toml", "--quiet")
    assert cli(*batch).exit_code == 1
    assert "1 file could not be analysed: trend.csv" in Page(out).findings
    assert str(inputs) not in Page(out).root.text
    drawn = (out / "report.html").stat().st_mtime_ns
    assert (cli(*batch).output, (out / "report.html").stat().st_mtime_ns) == ("", drawn)
    (inputs / "socket.csv").write_bytes((SAMPLES / "socket.csv").read_bytes())
    cli(*batch)
    assert [row["Recording"] for row in Page(out).table("inputs")] == ["socket.csv"]


def test_the_flag_keeps_the_status_and_the_data_clean(cli, tmp_path, undrawn):
    ringdown = SAMPLES / "ringdown.csv"
    result = cli("modes", ringdown, "--min-damping", 5, "--format", "csv", "--out", tmp_path, "--report")
    assert result.exit_code == 3
    assert "report" not in result.stdout.replace(str(SAMPLES), "")
    assert Page(tmp_path).verdict.startswith("Limits exceeded")
    refused = cli("modes", ringdown, "--report")
    assert (refused.exit_code, "--out" in refused.stderr) == (2, True)


def test_a_folder_in_use_is_drawn_and_others_are_refused(cli, report, tmp_path):
    assert "holds no harmonix results" in cli("report", tmp_path).stderr
    with ResultsWriter(tmp_path, ["windows"]):
        assert report(tmp_path).verdict.startswith("No results")
    assert cli("report", tmp_path, "--since", "yesterday").exit_code == 2
    (tmp_path / "report.html").unlink()
    (tmp_path / "report.html").mkdir()
    blocked = cli("report", tmp_path)
    assert (blocked.exit_code, "cannot write" in blocked.stderr) == (1, True)
    assert not list(tmp_path.glob("*.draft"))


def test_png_files_warn_of_letters_that_no_font_has(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(gallery, "_CJK_FONTS", ())
    store(tmp_path / "out", "../a.cfg", mains(0.4, names=["母Ф"]), meter={})
    result = cli("report", tmp_path / "out", "--figures", tmp_path / "png", "--figure-format", "png")
    assert "the characters 母, so" in result.stderr
    assert [each.read_bytes()[:4] for each in (tmp_path / "png").iterdir()] == [b"\x89PNG"] * 2


def test_trends_take_the_shortest_interval_in_any_order_of_rows(tmp_path, monkeypatch):
    store(tmp_path, "a.csv", mains(4), meter={"interval": ("200ms", "3s")})
    for path in (tmp_path / "intervals").glob("*.parquet"):
        pq.write_table(pq.read_table(path).sort_by([("windows", "descending")]), path)
    monkeypatch.setattr(parts, "ROWS_IN_BATCH", 1)
    results = Store(ResultsFolder(tmp_path))
    trends = Trends(results, results.inputs, by_clock=False)
    trends.add(results.inputs[0])
    assert trends.steps == {"200ms"}
