"""Trend tables of made-up values, through `meter`: stamps, steps, flags, units and joins."""

import io
import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import harmonix
from harmonix import InputError, ReadSettings, SettingsError
from tests.readers import pqdif_files as pq
from tests.readers import trend_layouts as layouts
from tests.readers.trend_layouts import START, STEP, Site, by_order, by_phase, save, table_text, written

SITE = Site.random(60)
FIRST = pd.Timestamp(START, tz="UTC")


def timed(stamps, heading="Time"):
    return {heading: written(stamps, "%Y-%m-%d %H:%M:%S")}


ENDS = timed(SITE.stamps("end"))
RMS = by_phase("U L{} avg [V]", SITE.rms.__getitem__)
THD = by_phase("THD U L{} [%]", SITE.thd.__getitem__)


@pytest.fixture
def metered(tmp_path):
    def run(columns, *arguments, settings=None, **options):
        path = save(tmp_path / "log.csv", columns, *arguments, **options)
        return harmonix.meter(harmonix.read(path, settings))

    return run


def of(table, channel="Va", interval="10min"):
    return table[(table.channel == channel) & (table.interval == interval)].sort_values("time")


def fifth(result, channel="Va"):
    return of(result.harmonics, channel).query("order == 5")


def test_values_enter_meters_tables(metered):
    result = metered(ENDS | RMS | THD | by_order("U H{h} L{p} [%]", SITE.percent, [5]))
    rows = of(result.intervals, "Vb")
    assert rows.time.tolist() == [FIRST + STEP * row for row in range(60)]
    assert set(zip(rows.origin, rows.quantity, rows.phase, rows.unit, strict=True)) == {
        ("logged", "voltage", "B", "V")
    }
    assert rows.flagged.isna().all()
    assert rows.rms.tolist() == pytest.approx(SITE.rms[1], rel=1e-6)
    assert fifth(result, "Vb").subgroup_rms.tolist() == pytest.approx(SITE.subgroups[1, :, 4], rel=1e-5)
    assert set(result.harmonics.order) == {1, 5}


@pytest.mark.parametrize(("at", "rows_late"), [("end", 0), ("start", 0), ("start", 1), ("start", -11)])
def test_plt_tells_start_from_end(metered, at, rows_late):
    plt = SITE.plt(0, rows_late)
    result = metered(timed(SITE.stamps(at)) | RMS | {"Pst L1": SITE.pst[0], "Plt L1": plt})
    assert any(f"the {at} of each interval, since Plt" in each for each in result.warnings)
    assert result.intervals.time.min() == FIRST
    long = of(result.flicker, interval="2h")
    assert (long.time.iloc[1], long.plt.iloc[1]) == (FIRST + 12 * STEP, pytest.approx(SITE.plt(0)[23]))


@pytest.mark.parametrize(("heading", "columns"), [("Start time", {}), ("Time", {"Time": "start"})])
def test_a_heading_or_the_user_says_start(metered, heading, columns):
    result = metered(timed(SITE.stamps("start"), heading) | RMS, settings=ReadSettings(columns=columns))
    assert result.intervals.time.min() == FIRST


def test_a_sliding_plt_is_taken_every_two_hours_and_a_lacking_one_is_derived(metered):
    sliding = np.cbrt(pd.Series(SITE.pst[0] ** 3).rolling(12).mean()).to_numpy()
    result = metered(ENDS | {"Pst L1": SITE.pst[0], "Plt L1": sliding, "Pst L2": SITE.pst[1]})
    for phase, name in enumerate(["Va", "Vb"]):
        assert of(result.flicker, name, "2h").plt.tolist() == pytest.approx(SITE.plt(phase)[11::12])


def test_shorter_steps_are_also_aggregated(metered):
    stamps = [START + timedelta(seconds=30 * row) for row in range(1, 61)]
    amperes, watts = np.tile([10.0, 30.0], 30), np.tile([2000.0, -6000.0], 30)
    result = metered(
        timed(stamps) | {"I1 avg": amperes, "I1 H1 [A]": amperes, "I1 H5 [%]": 300 / amperes, "P1": watts}
    )
    assert len(of(result.intervals, "Ia", "30s")) == 60
    assert of(result.intervals, "Ia").rms.tolist() == pytest.approx([500**0.5] * 3)
    assert fifth(result, "Ia").level_pct.tolist() == pytest.approx([300 / 500**0.5] * 3)
    assert result.power.query("interval == '10min'").active_w.tolist() == [-2000] * 3


def test_a_gap_is_no_longer_interval_but_a_run_is(metered):
    minutes = [*range(60, 660, 60), *range(610, 800, 10), *range(900, 1100, 10)]
    result = metered(
        timed([START + timedelta(minutes=x) for x in minutes]) | {"U1 avg": np.linspace(229, 231, 49)}
    )
    assert result.intervals.interval.value_counts().to_dict() == {"10min": 39, "1h": 10}


def test_the_hour_that_a_clock_repeats(metered):
    true = pd.date_range("2024-10-26 22:00", periods=60, freq="10min", tz="UTC")
    columns = timed(true.tz_convert("Europe/Berlin")) | RMS
    for rows in (slice(None), slice(None, None, -1)):
        own = {name: values[rows] for name, values in columns.items()}
        result = metered(own, settings=ReadSettings(timezone="Europe/Berlin"))
        assert of(result.intervals).time.tolist() == (true - STEP).tolist()
        assert of(result.intervals).rms.tolist() == pytest.approx(SITE.rms[0], rel=1e-6)
    assert any("6 rows left out" in each and "timezone" in each for each in metered(columns).warnings)


@pytest.mark.parametrize("marks", [("X", " "), ("1", "0"), ("Yes", "No"), ("TRUE", "FALSE"), ("Dip", "")])
def test_flags_are_the_meters(metered, marks):
    flags = [marks[row not in (3, 40)] for row in range(60)]
    assert np.flatnonzero(of(metered(ENDS | RMS | {"Flagged": flags}).intervals).flagged).tolist() == [3, 40]


def test_a_mark_in_every_row_flags_nothing(metered):
    result = metered({"'E'": ["x"] + [""] * 59, "'G'": ["x"] * 60} | ENDS | RMS)
    assert of(result.intervals).flagged.sum() == 1


@pytest.mark.parametrize("factor", [1, 0.01, None], ids=["percent", "fraction", "volts"])
def test_an_unstated_unit_is_tested_against_thd(metered, factor):
    values = layouts.volts(SITE) if factor is None else lambda p, h: factor * SITE.percent(p, h)
    result = metered(ENDS | RMS | THD | by_order("U{p} H{h}", values, [3, 5, 7]))
    assert fifth(result).level_pct.tolist() == pytest.approx(SITE.percent(0, 5), rel=1e-5)


@pytest.mark.parametrize("others", [RMS, RMS | {name: 9 * each for name, each in THD.items()}])
def test_an_unstated_unit_is_never_guessed(metered, others):
    columns = ENDS | others | by_order("U{p} H{h}", SITE.percent, [3, 5, 7])
    result = metered(columns)
    assert result.harmonics.empty
    assert any("unit is unknown" in each for each in result.warnings)
    stated = metered(columns, settings=ReadSettings(columns={"U? H*": "%"}))
    assert fifth(stated).level_pct.tolist() == pytest.approx(SITE.percent(0, 5), rel=1e-5)


def test_percentages_of_the_rms_become_those_of_the_fundamental(metered):
    columns = {"V1 THDr [% r]": [60.0] * 60, "V1 H1 [% r]": [80.0] * 60, "V1 H5 [% r]": [60.0] * 60}
    result = metered(ENDS | columns)
    assert [*of(result.intervals).thd_pct, *fifth(result).level_pct] == pytest.approx([75] * 120)


@pytest.mark.parametrize(
    ("heading", "value"), [("S L1 [kVA]", 2300), ("S L1 [kVA]", 2.3), ("S L1", 2.3), ("S L1", 2300)]
)
def test_power_is_held_against_voltage_times_current(metered, heading, value):
    result = metered(ENDS | {"U L1 avg [kV]": [0.23] * 60, "I L1 [A]": [10.0] * 60, heading: [value] * 60})
    assert result.power.apparent_va.tolist() == pytest.approx([2300] * 60)


def test_placeholders_and_markers_are_no_measurements(metered):
    thd = np.where(np.arange(60) == 7, 327.67, SITE.thd[0])
    zeros = dict.fromkeys(["I L1 [A]", "Pst L1", "U L1 H5 [%]", "U2/U1 [%]", "U L3 avg [V]"], np.zeros(60))
    result = metered(ENDS | RMS | {"THD U L1 [%]": thd} | zeros)
    assert (len(result.flicker), len(result.harmonics), len(result.power)) == (0, 0, 0)
    assert set(result.intervals.channel) == {"Va", "Vb", "Vc"}
    assert of(result.intervals).thd_pct.count() == 59
    assert set(of(result.intervals, "Vc").quality) == {"dead"}


def test_rivals_are_left_out_until_the_user_decides(metered):
    columns = ENDS | RMS | {"North THD U L1": SITE.thd[0], "South THD U L1": SITE.thd[1], "Ch 7": SITE.pst[0]}
    assert metered(columns).intervals.thd_pct.isna().all()
    result = metered(columns, settings=ReadSettings(columns={"North*": "ignore", "Ch 7": "Pst L3"}))
    assert of(result.intervals).thd_pct.tolist() == pytest.approx(SITE.thd[1], rel=1e-6)
    assert of(result.flicker, "Vc").pst.tolist() == pytest.approx(SITE.pst[0], rel=1e-6)
    with pytest.raises(SettingsError, match="'Ch 7' is 'flickr'"):
        ReadSettings(columns={"Ch 7": "flickr"})


def test_the_config_file_maps_columns_and_info_shows_them(tmp_path, cli):
    path = save(tmp_path / "log.csv", ENDS | {"K=1": SITE.rms[0], "K2": SITE.thd[0], "K3": SITE.pst[0]})
    (tmp_path / "site.toml").write_text('[columns]\n"K=1" = "voltage L1 [V]"\nK2 = "voltage THD L1"\n')
    log = json.loads(cli("info", path, "--config", tmp_path / "site.toml", "--format", "json").stdout)["log"]
    found = [(each["quantity"], each["unit"], each["unused"]) for each in log["columns"]]
    assert found == [("voltage_rms", "V", None), ("voltage_thd", "%", None), (None, None, "not understood")]
    assert "1 not understood" in cli("info", path, "--config", tmp_path / "site.toml").stdout


def test_channel_and_scale_apply(metered):
    columns = ENDS | RMS | THD | {"I L1 [A]": [1.0] * 60, "P L1 [W]": [200.0] * 60}
    result = metered(columns, settings=ReadSettings(channel=["Va", "Ia"], scale={"V*": 100, "Ia": 2}))
    assert set(result.intervals.channel) == {"Va", "Ia"}
    assert of(result.intervals).rms.tolist() == pytest.approx(100 * SITE.rms[0], rel=1e-6)
    assert of(result.intervals).thd_pct.tolist() == pytest.approx(SITE.thd[0], rel=1e-6)
    assert set(result.power.active_w) == {40_000}


def test_headings_over_several_rows(metered):
    above = ["Site;Mill", ";Voltage;;;THD voltage;;", ";[V];[V];[V];[%];[%];[%]"]
    columns = {f"L{n % 3 + 1}{' ' * (n // 3)}": each for n, each in enumerate([*SITE.rms, *SITE.thd])}
    rows = of(metered(ENDS | columns, above=above).intervals, "Vc")
    assert [*rows.rms, *rows.thd_pct] == pytest.approx([*SITE.rms[2], *SITE.thd[2]], rel=1e-6)


def test_tables_below_each_other_and_a_footer(tmp_path):
    seconds = timed([START + timedelta(seconds=10 * row) for row in range(1, 121)])
    text = (
        table_text(ENDS | RMS) + "Mean;230;230;230\n\n" + table_text(seconds | {"f [Hz]": [49.9, 50.1] * 60})
    )
    (tmp_path / "log.csv").write_text(text + "Printed on 2025-02-01\n")
    result = harmonix.meter(harmonix.read(tmp_path / "log.csv"))
    assert (len(result.frequency), of(result.intervals).rms.count()) == (120, 60)
    assert of(result.intervals, "Vb").frequency_hz.dropna().tolist() == pytest.approx([50, 50])


@pytest.mark.parametrize(
    "form", [lambda x: f"{x.timestamp():.0f}", lambda x: f"{x.timestamp() / 86400 + 25569:.7f}"]
)
def test_time_as_a_number(metered, form):
    result = metered({"Timestamp": [form(FIRST + STEP * row) for row in range(1, 61)]} | RMS)
    assert of(result.intervals).time.tolist() == [FIRST + STEP * row for row in range(60)]


def test_the_time_may_stand_last(metered):
    columns = by_order("U H{h} L{p} [V]", layouts.volts(SITE), range(1, 8)) | ENDS
    assert fifth(metered(columns)).level_pct.tolist() == pytest.approx(SITE.percent(0, 5), rel=1e-5)


def test_start_and_end_cut_a_log(tmp_path):
    log = harmonix.read(save(tmp_path / "log.csv", ENDS | RMS))
    part = harmonix.meter(log, harmonix.MeterSettings(start=1200, end=3000)).intervals
    assert of(part).start_s.tolist() == [1200, 1800, 2400]
    with pytest.raises(InputError, match="nothing is logged"):
        harmonix.meter(log, harmonix.MeterSettings(start=1e6))


def test_a_damaged_cell_is_named(metered):
    with pytest.raises(InputError, match=r"line 42: '23o\.1' in column 2"):
        metered(ENDS | {"U1 avg": ["230.5"] * 40 + ["23o.1"] + ["230.5"] * 19})


@pytest.mark.parametrize(
    ("step_s", "name", "is_log"),
    [(0.02, "Va avg", False), (1, "Va", False), (1, "Va avg", True), (60, "Va", True)],
)
def test_a_table_of_samples_is_still_read_as_one(tmp_path, step_s, name, is_log):
    stamps = written([START + timedelta(seconds=step_s * row) for row in range(60)], "%Y-%m-%d %H:%M:%S.%f")
    recording = harmonix.read(
        save(tmp_path / "scada.csv", {"Time": stamps, name: SITE.rms[0], "Tap": SITE.pst[0]})
    )
    (segment,) = recording.segments
    assert ([each.name for each in recording.channels], recording.start_time) == ([name, "Tap"], FIRST)
    assert (segment.sample_rate_hz, recording.log is not None) == (pytest.approx(1 / step_s), is_log)


@pytest.mark.parametrize("command", ["analyze", "track", "modes"])
def test_other_commands_say_what_a_log_holds(tmp_path, cli, command):
    result = cli(command, save(tmp_path / "log.csv", ENDS | RMS | THD))
    assert result.exit_code == 1
    assert "10min values of voltage RMS and voltage THD; use `harmonix meter`" in " ".join(
        result.stderr.split()
    )


def test_files_with_the_same_stamps_join_and_are_stored_once(tmp_path, cli):
    files, out = layouts.eberle(SITE, tmp_path), tmp_path / "out"
    for given in ([files[1]], files, files[::-1]):
        assert cli("meter", *given, "--out", out).exit_code == 0
    rows = of(pd.read_parquet(out / "intervals"))
    assert [*rows.rms, *rows.thd_pct] == pytest.approx([*SITE.rms[0], *SITE.thd[0]], rel=1e-6)


def test_two_meters_do_not_join(tmp_path, cli):
    other = by_phase("U L{} avg [V]", Site.random(60, 1).rms.__getitem__)
    files = save(tmp_path / "a.csv", ENDS | RMS), save(tmp_path / "b.csv", ENDS | other | THD)
    rows = pd.read_csv(io.StringIO(cli("meter", *files, "--format", "csv", "--table", "intervals").stdout))
    assert rows.groupby("source").rms.count().tolist() == [180, 180]


def test_a_job_that_wants_waveforms_passes_over_logs(tmp_path, cli):
    (tmp_path / "in").mkdir()
    layouts.pqdif(SITE, tmp_path / "in")
    layouts.tabular(SITE, tmp_path / "in")
    for _ in range(2):
        assert cli("batch", tmp_path / "in", "--run", "analyze", "--out", tmp_path / "out").exit_code == 0


def test_pqdif_values_written_at_both_ends_of_their_interval(tmp_path):
    times = (600.0 * np.arange(60)[:, None] + [0, 600 - 1e-6]).ravel()
    source = pq.source(pq.definition("Van", time=(2, 1), kind="VALUELOG", of="RMS"))
    halves = [pq.instance(0, times[x], SITE.rms[0].repeat(2)[x]) for x in (slice(60, None), slice(60))]
    (tmp_path / "a.pqd").write_bytes(
        pq.pqdif_bytes([source, *(pq.observation(x, start=START) for x in halves)])
    )
    rows = of(harmonix.meter(harmonix.read(tmp_path / "a.pqd")).intervals)
    assert (rows.time.iloc[0], rows.rms.tolist()) == (FIRST, SITE.rms[0].tolist())
