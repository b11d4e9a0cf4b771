"""Consecutive files as one supply, through the commands and in results folders."""

import io
import os
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import harmonix
from harmonix.batch import verdicts
from tests.analyses.meter.supplies import START, Change, supply
from tests.compliance.aggregates import judge, pick

RATE_HZ, FILE_S = 800, 6
LV = ("--limits", "en50160-2010-lv")
OUTAGE = Change(10, 10, 0)


def write(folder, number, changes, after_s=0):
    """One of five consecutive files."""
    first = number * FILE_S * RATE_HZ
    samples = supply(changes, 5 * FILE_S, RATE_HZ)[:, first : first + FILE_S * RATE_HZ]
    start = pd.Timestamp(START + timedelta(seconds=after_s + number * FILE_S))
    time = start + pd.to_timedelta(np.arange(samples.shape[1]) * 1_000_000 // RATE_HZ, "us")
    folder.mkdir(exist_ok=True)
    path = folder / f"m{number}_{after_s}.parquet"
    pd.DataFrame(
        {"time": time, **dict(zip(["Va (V)", "Vb (V)", "Vc (V)"], samples, strict=True))}
    ).to_parquet(path)
    # Old enough for batch to take it as finished.
    os.utime(path, (1e9 + len(changes), 1e9 + len(changes)))
    return path


@pytest.fixture
def files(tmp_path):
    return [write(tmp_path / "in", number, [OUTAGE]) for number in range(5)]


def assert_one_outage(events):
    (event,) = events.itertuples()
    assert (event.kind, event.source.rpartition(os.sep)[2]) == ("interruption", "m1_0.parquet")
    assert (event.start_s, event.duration_s) == pytest.approx((4, 10), abs=0.02)
    assert not isinstance(event.quality, str) or not event.quality


def flagged_s(rows):
    rows = rows[(rows.interval == "3s") & rows.flagged]
    return sorted(set((pd.to_datetime(rows.time, format="ISO8601") - START).dt.total_seconds().round()))


def assert_joined(folder):
    assert_one_outage(pd.read_parquet(folder / "events"))
    for table in ("intervals", "harmonics", "power"):
        # The file that is dead throughout has no circuit, and so no rows of power.
        expected = [9, 18] if table == "power" else [9, 12, 15, 18]
        assert flagged_s(pd.read_parquet(folder / table)) == expected


def test_meter_prints_one_event_in_every_format(cli, files):
    shuffled = [files[k] for k in (3, 0, 4, 2, 1)]

    def printed(table, kind="csv"):
        text = io.StringIO(cli("meter", *shuffled, "--format", kind, "--table", table).stdout)
        return pd.read_csv(text) if kind == "csv" else pd.read_json(text)

    assert_one_outage(printed("events"))
    assert_one_outage(printed("events", "json"))
    assert flagged_s(printed("harmonics")) == [9, 12, 15, 18]
    summary = cli("meter", *shuffled).stdout
    assert (summary.count("1 interruption"), summary.count("began in m1_0.parquet")) == (1, 2)


def test_meter_joins_what_separate_runs_store_and_the_report_shows_it(cli, files, tmp_path):
    for number in (1, 3, 4, 0, 2):
        assert cli("meter", files[number], "--out", tmp_path / "out", "--quiet").exit_code == 0
        files[number].unlink()
    assert_joined(tmp_path / "out")
    assert cli("report", tmp_path / "out").exit_code == 0
    assert (tmp_path / "out" / "report.html").read_text().count("was interrupted") == 1


def test_a_dip_that_fills_a_file_is_flagged_there_for_check(tmp_path):
    for number in range(5):
        write(tmp_path / "in", number, [Change(10, 10, 0.6, (1,))])
    result = judge(tmp_path / "in")
    assert (result.verdict, pick(result).flagged_intervals.tolist()) == ("pass", [4, 4, 4])


def batch(cli, tmp_path, *more):
    return cli("batch", tmp_path / "in", "--out", tmp_path / "out", "--run", "meter", "--jobs", 1, *more)


def test_batch_rebuilds_an_event_from_archived_and_merged_neighbours(cli, tmp_path):
    for numbers in ((3, 0), (1, 4), (2,)):
        paths = [write(tmp_path / "in", number, [OUTAGE]) for number in numbers]
        batch(cli, tmp_path, *LV)
        assert cli("compact", tmp_path / "out").exit_code == 0
        for path in paths:
            path.unlink()
    assert_joined(tmp_path / "out")
    findings = pd.read_parquet(tmp_path / "out" / "findings").query("order == 5")
    assert set(findings.flagged_intervals) == {4}
    # The last file of the outage is corrected: the supply came back at its first sample.
    write(tmp_path / "in", 3, [])
    batch(cli, tmp_path, *LV)
    assert pd.read_parquet(tmp_path / "out" / "events").duration_s.tolist() == pytest.approx([8], abs=0.02)


def test_the_bus_voltage_is_the_reference_in_batch(cli, tmp_path):
    write(tmp_path / "in", 0, [Change(0, 99, 0.85)])
    batch(cli, tmp_path, *LV, "--bus-voltage", 400)
    (event,) = pd.read_parquet(tmp_path / "out" / "events").itertuples()
    assert (event.reference, event.extreme_pct) == ("nominal", pytest.approx(85 * 230 / 230.94, abs=0.05))


def test_a_new_file_is_judged_without_looking_at_earlier_weeks(cli, tmp_path, monkeypatch):
    day_s = 86_400
    for day in (0, 3, 8, 16):
        write(tmp_path / "in", 0, [], day * day_s)
    batch(cli, tmp_path, *LV)
    seen, describe = [], verdicts.metered_input
    monkeypatch.setattr(verdicts, "metered_input", lambda *both: seen.append(both) or describe(*both))
    write(tmp_path / "in", 1, [], 16 * day_s)
    batch(cli, tmp_path, *LV)
    assert len(seen) == 2
    # A late file moves the weeks after it.
    write(tmp_path / "in", 0, [], 7 * day_s + 3600)
    batch(cli, tmp_path, *LV)
    key = ["period_start", "period_end", "intervals"]
    stored = pd.read_parquet(tmp_path / "out" / "findings").query("order == 5 and channel == 'Va'")
    fresh = harmonix.check(tmp_path / "out", harmonix.CheckSettings(limits=LV[1])).findings
    assert (
        sorted(stored[key].to_numpy().tolist())
        == fresh.query("order == 5 and channel == 'Va'")[key].to_numpy().tolist()
    )
