"""The command, on the synthetic sample and on real recordings with published or independent figures."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from harmonix.standards.oscillation import band_name, damping_pct
from tests.analyses.modes.grids import Grid
from tests.analyses.modes.scenes import Mode

# Modes of 0.62 Hz at 3 % and 1.35 Hz at 9 %, from 5 s.
SAMPLE = Path(__file__).resolve().parents[2] / "sample_data" / "ringdown.csv"
CURRENT = ("--channel", "Sub:2:Ln:2 IM")


@pytest.fixture
def table(cli):
    def run(*arguments):
        result = cli("modes", *arguments, "--format", "csv", "--jobs", 1)
        assert result.exit_code == 0, result.stderr
        return pd.read_csv(io.StringIO(result.stdout), dtype={"quality": str}).fillna({"quality": ""})

    return run


def strongest(modes):
    return modes.loc[modes.groupby("start_s").energy_pct.idxmax()].set_index("start_s")


def test_conventions():
    assert damping_pct(-3, 4 / 6.283185307179586) == pytest.approx(60)
    names = [band_name(hertz, 50) for hertz in (0.05, 0.5, 1.2, 3, 23, 55)]
    assert names == ["governor", "inter-area", "local", "control", "sub-synchronous", "super-synchronous"]


def test_summary_needs_no_options(cli):
    lines = cli("modes", SAMPLE).stdout.splitlines()
    rows = [line.split() for line in lines if line.endswith(("inter-area", "local"))]
    assert [float(row[0]) for row in rows] == pytest.approx([0.62, 1.35], abs=0.01)
    assert [float(row[3]) for row in rows] == pytest.approx([3, 9], abs=0.5)


@pytest.mark.parametrize("output", [(), ("--quiet",), ("--format", "csv"), ("--out", "results", "--quiet")])
def test_min_damping_acts_with_any_output(cli, tmp_path, monkeypatch, output):
    monkeypatch.chdir(tmp_path)
    assert cli("modes", SAMPLE, "--min-damping", 2.5, *output).exit_code == 0
    result = cli("modes", SAMPLE, "--min-damping", 3.5, *output)
    assert result.exit_code == 3
    assert "0.62 Hz" in result.stderr
    assert "1.35 Hz" not in result.stderr


def test_the_folder_holds_what_a_report_draws(cli, tmp_path):
    cli("modes", SAMPLE, "--out", tmp_path / "out")
    modes, fits, curve = (pd.read_parquet(tmp_path / "out" / name) for name in ("modes", "fits", "ringdowns"))
    assert set(curve.window_start_s) == set(modes.start_s) <= set(fits.start_s)
    assert (curve.measured - curve.fitted).std() == pytest.approx(26.56, rel=0.15)


def test_absent_rows_are_bridged(table, tmp_path):
    lines = SAMPLE.read_text().splitlines(keepends=True)
    (tmp_path / "gap.csv").write_text("".join(lines[:300] + lines[315:]))
    modes = table(tmp_path / "gap.csv")
    assert list(modes.quality) == ["missing"] * 2
    assert list(modes.damping_pct) == pytest.approx([3, 9], abs=0.4)


def test_start_is_a_number_or_auto(cli):
    assert cli("modes", SAMPLE, "--start", "soon").exit_code == 2


def test_two_area_system(table, recordings):
    modes = table(recordings / "pmu/two_area_step_simulated.csv", "--channel", "lc1")
    (inter_area,) = modes[modes.band == "inter-area"].itertuples()
    assert inter_area.frequency_hz == pytest.approx(0.55, abs=0.001)
    assert inter_area.damping_pct == pytest.approx(3.4, abs=0.3)


def test_two_area_shapes_set_one_area_against_the_other(cli, recordings):
    shown = cli(
        "modes", recordings / "pmu/two_area_step_simulated.csv", "--channel", "lc[13]", "--joint"
    ).stdout
    phases = [int(line.split()[-1]) for line in shown.splitlines() if line.startswith("lc")]
    assert "0.5495" in shown
    assert abs(phases[0] - phases[1]) > 135


def test_new_england_oscillation_is_undamped_at_its_peak(table, recordings):
    mode = strongest(table(recordings / "pmu/isone_case3.csv", *CURRENT, "--start", 85, "--end", 95))
    assert mode.frequency_hz.item() == pytest.approx(1.13, abs=0.005)
    assert abs(mode.damping_pct.item()) < 1


def test_new_england_oscillation_grows_and_dies(table, recordings):
    modes = strongest(
        table(recordings / "pmu/isone_case3.csv", *CURRENT, "--window", "10s", "--start", 55, "--end", 125)
    )
    assert list(modes.frequency_hz) == pytest.approx([1.14] * 7, abs=0.03)
    assert (modes.damping_pct.iloc[:2] < -1).all()
    assert (modes.damping_pct.iloc[-2:] > 1).all()
    assert modes.amplitude.idxmax() == pytest.approx(85, abs=0.1)


def test_the_whole_burst_is_sustained_and_raises_the_alarm(cli, recordings):
    result = cli("modes", recordings / "pmu/isone_case3.csv", *CURRENT, "--min-damping", 3)
    assert result.exit_code == 3
    assert "Sustained: 1.13" in result.stdout


@pytest.mark.parametrize("span", [("--start", 118.2, "--end", 122), ("--start", "auto")])
def test_generator_step(table, recordings, span):
    mode = strongest(
        table(recordings / "pmu/generator_step_pss_off.csv", "--channel", "SFS_Meas_PRel", *span)
    )
    assert mode.frequency_hz.item() == pytest.approx(1.96, abs=0.02)
    assert mode.damping_pct.item() == pytest.approx(12.3, abs=1)


def test_a_converter_s_notches_and_harmonics_are_no_modes(table, recordings):
    assert set(table(recordings / "waveforms/mhkit_three_phase.csv", "--channel", "*_V").band) == {"mains"}


def test_the_summary_leads_to_ringing_above_the_default_band(cli, table, tmp_path):
    t = np.arange(1280) / 6400
    wave = 325 * np.cos(2 * np.pi * 50 * t) + 100 * np.exp(-60 * t) * np.cos(2 * np.pi * 620 * t)
    path = tmp_path / "switching.csv"
    wave += 0.3 * np.random.default_rng(0).standard_normal(len(t))
    np.savetxt(path, np.c_[t, wave], delimiter=",", header="time,V")
    assert "--band such as 100:2000" in cli("modes", path).stdout
    modes = table(path, "--band", "100:2000")
    assert [*modes.frequency_hz, *modes.sigma_per_s] == pytest.approx([620, -60], rel=0.01)


@pytest.fixture
def oscillations(recordings):
    return recordings.parent / "field" / "oscillations"


def test_the_solar_plants_oscillation_is_sustained(table, oscillations):
    modes = table(oscillations / "solar_0p1hz_scada.csv", "--channel", "QA")
    row = modes.loc[modes.amplitude.idxmax()]
    assert (row.kind, row.frequency_hz) == ("sustained", pytest.approx(0.113, abs=0.001))
    assert (row.start_s, row.end_s) == pytest.approx((5000, 6300), abs=60)


def test_damping_falls_before_the_solar_plants_oscillate(table, oscillations):
    modes = table(oscillations / "solar_0p1hz_scada.csv", "--channel", "QA", "--ambient", "--window", "600s")
    course = modes[(modes.kind == "ambient") & modes.frequency_hz.between(0.1, 0.13)].set_index("start_s")
    assert course.damping_pct[3600] > 4 > course.damping_pct[4800]


def test_a_joint_fit_keeps_the_least_damped_mode_of_the_brake_test(table, oscillations):
    modes = table(oscillations / "wecc_brake_mw.csv", "--joint", "--start", "auto")
    least = modes[(modes.frequency_hz - 0.747).abs() < 0.005]
    assert 1.4 <= least.damping_pct.iloc[0] <= 1.8
    assert least.set_index("channel").amplitude.nlargest(2).index.str.startswith("DEVERS").any()


def write(path, rate_hz, *channels):
    header = ",".join(["time", *(f"P{number}" for number in range(len(channels)))])
    np.savetxt(
        path,
        np.column_stack([np.arange(len(channels[0])) / rate_hz, *channels]),
        delimiter=",",
        header=header,
    )
    return path


def test_a_mode_that_channels_share_has_one_line(cli, tmp_path):
    t, rng = np.arange(600) / 30, np.random.default_rng(0)
    channels = [size * Mode(0.5, 4.0).wave(t) + 0.01 * rng.standard_normal(600) for size in (1, -3, 2)]
    shown = cli("modes", write(tmp_path / "three.csv", 30, *channels), "--jobs", 1).stdout
    assert [line.split()[-2:] for line in shown.splitlines() if "0 to 20" in line] == [["P1", "3"]]


def test_an_alarm_says_when_its_interval_straddles_the_limit(cli, table):
    mode = table(SAMPLE).iloc[0]
    near, far = (
        cli("modes", SAMPLE, "--min-damping", mode.damping_pct + sds * mode.damping_sd_pct) for sds in (1, 3)
    )
    assert (near.exit_code, far.exit_code) == (3, 3)
    assert "interval" in near.stderr
    assert "interval" not in far.stderr


@pytest.mark.parametrize("command", [("modes",), ("batch", "--run", "modes")])
def test_a_swing_that_could_not_be_fitted_fails_and_keeps_its_rows(cli, tmp_path, command):
    swing = Mode(0.3, 1.0).wave(np.arange(240) / 30) + 0.01 * np.random.default_rng(0).standard_normal(240)
    path, out = write(tmp_path / "short.csv", 30, swing), tmp_path / "out"
    result = cli(*command, path, "--min-damping", 3, "--out", out, "--jobs", 1)
    assert result.exit_code == 1
    assert "large swing" in result.stderr
    assert pd.read_parquet(out / "modes").frequency_hz.item() == pytest.approx(0.3, abs=0.01)
    # batch tells of a failure once, and with no limit there is none.
    again = ("--min-damping", 3) if "batch" in command else ()
    assert cli(*command, path, *again, "--out", out, "--jobs", 1).exit_code == 0


def test_batch_judges_ambient_modes_and_the_report_draws_them_in_time(cli, tmp_path):
    grid = Grid((Mode(0.4, 2.0),), 5, 0.1, 0)
    path, out = (
        write(tmp_path / "noise.csv", 5, grid.ambient(np.random.default_rng(0), 2400)),
        tmp_path / "out",
    )
    result = cli(
        "batch",
        path,
        "--run",
        "modes",
        "--ambient",
        "--min-damping",
        3.5,
        "--out",
        out,
        "--jobs",
        1,
        "--report",
    )
    assert result.exit_code == 3
    assert list(pd.read_parquet(out / "modes").kind) == ["ambient"] * 2
    assert "Damping against time" in (out / "report.html").read_text(encoding="utf-8")
