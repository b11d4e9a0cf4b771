"""Flicker, rapid changes, frequency, bands and signalling through the commands."""

import io
import os
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from tests.analyses.meter.signals import three_phase, times, wave
from tests.analyses.meter.supplies import START, Change, supply

FILE_S = 10
LABELS = ("Flicker", "Rapid changes", "10 s frequency", "Zero sequence", "2 to 9 kHz", "Signalling")
FIGURES = ["start_s", "duration_s", "max_change_pct", "steady_change_pct"]


def write(path, samples, rate_hz, start_s=0):
    offsets = pd.to_timedelta(np.arange(samples.shape[1]) * 1_000_000_000 // rate_hz, "ns")
    columns = dict(zip(["Va (V)", "Vb (V)", "Vc (V)"], samples, strict=True))
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame({"time": pd.Timestamp(START + timedelta(seconds=start_s)) + offsets, **columns}).to_parquet(
        path
    )
    # Old enough for batch to take it as finished.
    os.utime(path, (1e9, 1e9))
    return path


def files_of(tmp_path, changes, rate_hz=1000, count=3):
    parts = np.split(supply(changes, count * FILE_S, rate_hz), count, axis=1)
    return [
        write(tmp_path / "in" / f"m{k}.parquet", each, rate_hz, k * FILE_S) for k, each in enumerate(parts)
    ]


def printed(cli, files, table, *more):
    return pd.read_csv(io.StringIO(cli("meter", *files, "--format", "csv", "--table", table, *more).stdout))


def test_the_summary_of_a_clean_supply_has_none_of_them(cli, tmp_path):
    summary = cli("meter", write(tmp_path / "a.parquet", supply([], 12, 6400), 6400)).stdout
    assert "Events" in summary
    assert [each for each in LABELS if each in summary] == []


def test_the_summary_of_a_bad_supply_has_them_all_on_one_screen(cli, tmp_path):
    t = times(40, 6400)
    levels = np.where((t > 3) & (t < 3.5), 0.93, 1) * (1 + 0.0025 * np.sin(2 * np.pi * 8.8 * t))
    levels[(t > 21) & (t % 1 < 0.1)] = 0.7
    common = wave(t, 49.5, 4.6) + wave(t, 2500, 2.3) + wave(t, 173.25, 6.9)
    path = write(tmp_path / "a.parquet", three_phase(t, frequency_hz=49.5) * levels + common, 6400, -20)
    summary = cli("meter", path, "--signalling-frequency", 173.25).stdout
    lines = {label: line for line in summary.splitlines() for label in LABELS if line.startswith(label)}
    assert lines.keys() == set(LABELS)
    assert "over 20 s; 230 V lamp" in lines["Flicker"]
    assert "49.500 Hz in 2 values" in lines["10 s frequency"]
    assert "1.01 % at 2.5 kHz" in lines["2 to 9 kHz"]
    assert "19 dips; the worst 2" in summary
    assert len(summary.splitlines()) <= 30


@pytest.mark.parametrize(
    ("change", "file", "expected"),
    [
        (Change(10.3, 0.4, 0.93), 1, [0.3, 0.4, 7, 0]),
        (Change(10, 99, 0.94), 1, [0, 0, 6, 6]),
        (Change(9.7, 0.8, 0.93), 0, [9.7, 0.8, 7, 0]),
        (Change(9.2, 0.3, 1.07), 0, [9.2, 0.3, 7, 0]),
        (Change(11.1, 0.3, 0.93), 1, [1.1, 0.3, 7, 0]),
    ],
)
def test_a_rapid_change_at_a_seam_is_listed_once_and_whole(cli, tmp_path, change, file, expected):
    files = files_of(tmp_path, [change], 400)
    for path in (*reversed(files), files[2]):
        cli("meter", path, "--out", tmp_path / "out", "--quiet")
    for rows in (printed(cli, files, "rvc"), pd.read_parquet(tmp_path / "out" / "rvc")):
        assert rows.source.tolist() == [str(files[file])]
        assert rows[FIGURES[:2]].iloc[0].tolist() == pytest.approx(expected[:2], abs=0.03)
        assert rows[FIGURES[2:]].iloc[0].tolist() == pytest.approx(expected[2:], abs=0.15)


@pytest.mark.parametrize("start_s", [6.3, 8, 9.8, 10.2])
def test_a_rapid_change_where_files_overlap_counts_once(cli, tmp_path, start_s):
    samples = supply([Change(start_s, 0.4, 0.93)], 16, 400)
    files = [write(tmp_path / f"m{k}.parquet", samples[:, 400 * k : 400 * (k + 10)], 400, k) for k in (0, 6)]
    (row,) = printed(cli, files, "rvc").query("not flagged").itertuples()
    assert (pd.Timestamp(row.time) - START).total_seconds() == pytest.approx(start_s, abs=0.02)
    assert row.duration_s == pytest.approx(0.4, abs=0.03)


def test_the_summary_counts_each_window_once_across_a_tick(cli, tmp_path):
    assert " 35 windows" in cli("meter", write(tmp_path / "a.parquet", supply([], 7, 400), 400, -1)).stdout


def test_a_change_that_turns_into_a_dip_in_the_next_file_is_none(cli, tmp_path):
    assert printed(cli, files_of(tmp_path, [Change(9.7, 0.6, 0.93), Change(10.2, 0.1, 0.5)]), "rvc").empty


def test_a_dip_that_fills_a_file_flags_all_of_its_tables(cli, tmp_path):
    files = files_of(tmp_path, [Change(9, 12, 0.7), Change(15, 0.5, 0.93)], 5000, count=4)
    assert not printed(cli, files[1:2], "flicker").flagged.any()
    cli("batch", tmp_path / "in", "--out", tmp_path / "out", "--run", "meter", "--jobs", 1)
    for table in ("flicker", "frequency", "bands", "rvc"):
        for rows in (printed(cli, files, table), pd.read_parquet(tmp_path / "out" / table)):
            assert set(rows[rows.source == str(files[1])].flagged) == {True}, table
            assert not rows[rows.source == str(files[3])].flagged.any()


def test_check_and_batch_hand_the_options_to_meter(cli, tmp_path):
    (path,) = files_of(tmp_path, [Change(5, 0.5, 0.97)], count=1)
    options = ("--lamp", 120, "--rvc-threshold", 2, "--signalling-frequency", 175)
    cli("check", path, "--limits", "en50160-2010-lv", "--out", tmp_path / "check", *options)
    cli("batch", path.parent, "--run", "meter", "--jobs", 1, "--out", tmp_path / "batch", *options)
    for folder in (tmp_path / "check", tmp_path / "batch"):
        assert set(pd.read_parquet(folder / "flicker").lamp) == {120}
        assert len(pd.read_parquet(folder / "rvc")) == 1
        assert pd.read_parquet(folder / "intervals").signalling_rms.notna().all()


def test_the_flicker_around_a_dip_is_given(cli, tmp_path):
    """1,620 changes a minute of 0.407 % have a Pst of 1. The dip takes its 0.2 s, and 5 s after it."""
    t = times(30, 1600)
    level = (1 + 0.407 / 200 * np.sign(np.sin(27 * np.pi * t))) * np.where(abs(t - 10) < 0.1, 0.5, 1)
    path = write(tmp_path / "dip.parquet", three_phase(t) * level, 1600)
    row = printed(cli, [path], "flicker").iloc[0]
    assert (row.flagged, row.pst > 10) == (True, True)
    assert (row.unflagged_s, row.unflagged_pst) == pytest.approx((24.8, 1), rel=0.02)
    assert "over 25 s outside events" in cli("meter", path).stdout
