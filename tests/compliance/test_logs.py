"""A synthetic week that `meter` measured, exported in each layout and read back, gets the same findings.

A week of waveforms takes too long, so each measured 200 ms value stands for 10 minutes. Pst is random.
"""

import io
from dataclasses import replace
from datetime import UTC

import numpy as np
import pandas as pd
import pytest

import harmonix
from harmonix.analyses import meter
from harmonix.results.manifest import make_entry
from harmonix.results.writing import ResultsWriter, StagedInput
from harmonix.tables import SCHEMAS, clock_times, make_rows
from tests.readers import trend_layouts as layouts
from tests.readers.trend_layouts import Site, by_order, by_phase, save, written

WEEK, WINDOWS, RATE_HZ = 1008, 144, 6400
KEYS = ["quantity", "channel", "order", "statistic"]
NAMES = ["Va", "Vb", "Vc"]
EN = harmonix.CheckSettings(limits="en50160-2010-lv")
# By layout: the clauses besides harmonics that it carries, its orders, and whether it has flags.
LAYOUTS = {
    layouts.sonel: ("voltage_variations voltage_unbalance flicker", range(26), True),
    layouts.eberle: ("voltage_variations voltage_unbalance flicker", range(26), True),
    layouts.et5061c: ("voltage_variations", range(21), False),
    layouts.tabular: ("", range(1, 26, 2), False),
    layouts.fluke: ("voltage_variations voltage_unbalance flicker", range(26), False),
    layouts.chauvin_arnoux: ("voltage_variations voltage_unbalance flicker", range(26), False),
    layouts.pqdif: ("voltage_variations voltage_unbalance flicker", range(26), False),
}


@pytest.fixture(scope="module")
def measured():
    """The recording, and its tables with the windows as a week of 10-minute values."""
    rng = np.random.default_rng(1)
    time_s = np.arange(WINDOWS * RATE_HZ // 5 + 64) / RATE_HZ
    samples = []
    for phase in range(3):
        angle = 2 * np.pi * (50 * time_s - phase / 3)
        levels = {1: 231, 2: 0.5, 3: 3, 5: 9 + 2 * phase, 7: 4, 15: 0.9, 21: 0.4, 24: 0.3}
        swings = {h: 1 + (0.01 if h == 1 else 0.3) * np.sin(time_s * rng.uniform(0.2, 1)) for h in levels}
        wave = sum(levels[h] * swings[h] * np.sin(h * angle) for h in levels)
        samples.append(2**0.5 * wave + rng.normal(0, 0.2, len(wave)))
    channels = [harmonix.Channel(name=x, unit="V", quantity="voltage", phase=x[1].upper()) for x in NAMES]
    start = layouts.START.replace(tzinfo=UTC)
    recording = harmonix.Recording.from_arrays(
        samples, RATE_HZ, channels=channels, start_time=start, station="A"
    )
    result = harmonix.meter(recording, harmonix.MeterSettings(interval="200ms"))

    def week(table):
        table = table.assign(row=(table.start_s / 0.2).round()).query(f"row < {WINDOWS}")
        table = pd.concat(table.assign(row=table.row + WINDOWS * day) for day in range(WEEK // WINDOWS))
        return table.assign(interval="10min", start_s=600 * table.row, duration_s=600.0, windows=3000)

    tables = {name: week(getattr(result, name)) for name in ("intervals", "harmonics", "power")}
    rows = tables["intervals"].assign(data_start_s=lambda x: x.start_s, data_end_s=lambda x: x.start_s + 600)
    tables |= {"intervals": rows, "flicker": rows.assign(pst=rng.uniform(0.2, 1.3, len(rows)))}
    segment = replace(recording.segments[0], samples=WEEK * 600 * RATE_HZ)
    return replace(recording, segments=(segment,), source="/synthetic/week.cfg"), tables


def site_of(tables, flagged):
    def by_channel(table, column):
        return np.array([tables[table].query(f"channel == '{name}'")[column] for name in NAMES], float)

    return Site(
        rms=by_channel("intervals", "rms"),
        subgroups=by_channel("harmonics", "subgroup_rms").reshape(3, WEEK, 50),
        thd=by_channel("intervals", "thd_pct"),
        pst=by_channel("flicker", "pst"),
        unbalance=tables["power"].voltage_unbalance_pct.to_numpy(),
        flagged=flagged,
    )


def stored_findings(folder, recording, tables, flagged):
    entry = make_entry(meter.ANALYSIS, recording, [], harmonix.ReadSettings(), harmonix.MeterSettings(), [])
    with (
        ResultsWriter(folder, meter.TABLES) as writer,
        StagedInput(folder, recording.source, meter.TABLES) as staged,
    ):
        for name, table in tables.items():
            columns = {x: table[x].to_numpy() if x in table else np.nan for x in SCHEMAS[name]}
            columns |= {
                x: table[x].fillna("").to_numpy() for x, kind in SCHEMAS[name].items() if kind == "text"
            }
            columns |= {
                "flagged": flagged[table.row.astype(int)],
                "time": clock_times(recording, table.start_s),
            }
            staged.add(make_rows(name, **columns))
        writer.commit(staged.finish(entry))
    return harmonix.check(folder, EN).findings


def judged(findings):
    rows = findings[findings.verdict != "not_assessed"].fillna({"order": 0})
    return rows.set_index(KEYS).sort_index()


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda each: each.__name__)
def test_round_trip(measured, tmp_path, layout):
    clauses, orders, has_flags = LAYOUTS[layout]
    # A whole Plt's time, which the layouts flag in different rows.
    flagged = np.isin(np.arange(WEEK), range(120, 132)) & has_flags
    expected = judged(stored_findings(tmp_path / "measured", *measured, flagged)).reset_index()
    is_carried = expected.quantity.isin([*clauses.split(), "voltage_thd"])
    expected = expected[
        is_carried | ((expected.quantity == "harmonic_voltage") & expected.order.isin(orders))
    ]
    findings = harmonix.check(layout(site_of(measured[1], flagged), tmp_path), EN).findings
    found, expected = judged(findings), judged(expected)
    assert set(expected.verdict) == {"pass", "fail"}
    pd.testing.assert_frame_equal(found[["verdict", "basis"]], expected[["verdict", "basis"]])
    values = found.value.drop("flicker", errors="ignore") if layout is layouts.eberle else found.value
    # The limits' THD ends at order 40, and the meter's takes in the noise up to 50.
    assert values.tolist() == pytest.approx(expected.value[values.index].tolist(), rel=1e-4)
    assert set(found.reason_code.str.contains("flags_unknown")) == {not has_flags}


def values_of(text):
    return judged(pd.read_csv(io.StringIO(text))).value


@pytest.mark.parametrize("layout", [layouts.eberle, layouts.tabular], ids=lambda each: each.__name__)
def test_batch_judges_a_folders_files_as_check_does_them_together(cli, tmp_path, layout):
    (tmp_path / "in").mkdir()
    files, limits = layout(Site.random(144), tmp_path / "in"), ("--limits", "en50160-2010-lv")
    together = values_of(cli("check", *files, *limits, "--format", "csv").stdout)
    for _ in range(2):
        assert (
            cli(
                "batch", tmp_path / "in", *limits, "--out", tmp_path / "out", "--jobs", 1, "--report"
            ).exit_code
            == 0
        )
    findings = pd.read_parquet(tmp_path / "out" / "findings")
    assert judged(findings).value.to_dict() == pytest.approx(together.to_dict(), rel=1e-4)
    assert pd.read_parquet(tmp_path / "out" / "intervals").thd_pct.count() == 3 * 144
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert ("No dip" in page, "none are counted" in page) == (False, True)


def test_harmonics_are_redone_when_the_rms_and_the_flags_arrive(cli, tmp_path):
    (tmp_path / "in").mkdir()
    stamps = {"Time": written(Site.random(12).stamps("end"), "%Y-%m-%d %H:%M")}
    run = "batch", tmp_path / "in", "--run", "meter", "--out", tmp_path / "out", "--jobs", 1
    save(tmp_path / "in" / "day_orders.csv", stamps | {"U1 H5 [V]": [12.0] * 12, "THD U1 [%]": [5.0] * 12})
    assert cli(*run).exit_code == 0
    save(tmp_path / "in" / "day.csv", stamps | {"U1 avg [V]": [240.3] * 12, "Flag": ["X"] + [""] * 11})
    assert cli(*run).exit_code == 0
    fifth = pd.read_parquet(tmp_path / "out" / "harmonics").query("order == 5").sort_values("time")
    assert fifth.level_pct.tolist() == pytest.approx([5] * 12, rel=1e-4)
    assert fifth.flagged.tolist() == [True] + [False] * 11
    assert pd.read_parquet(tmp_path / "out" / "files").status.tolist() == ["done"] * 2


def log_of(tmp_path, site, columns):
    return save(tmp_path / "log.csv", {"Time": written(site.stamps("end"), "%Y-%m-%d %H:%M")} | columns)


def test_a_thd_to_order_50_is_brought_to_the_limits_order_40(tmp_path):
    site = Site.random(12)
    site.subgroups[:] = 0
    site.subgroups[..., [0, 4, 46]] = [200, 14, 10]
    columns = by_order("U{p} H{h} [V]", layouts.volts(site)) | by_phase("THD U{}", lambda _: [74**0.5] * 12)
    findings = harmonix.check(log_of(tmp_path, site, columns), EN).findings
    assert findings.query("quantity == 'voltage_thd'").value.tolist() == pytest.approx([7] * 3)


def test_one_empty_cell_leaves_the_level_known(tmp_path):
    columns = {"U1 avg [V]": ["", *[230.0] * 11], "THD U1 [%]": [5.0] * 12}
    findings = harmonix.check(log_of(tmp_path, Site.random(12), columns), EN).findings
    assert findings.query("quantity == 'voltage_thd'").reason_code.tolist() == ["short_period;flags_unknown"]


def test_orders_alone_pass_no_thd_and_say_that_the_level_is_unknown(tmp_path):
    site = Site.random(12)
    result = harmonix.check(log_of(tmp_path, site, by_order("U{p} H{h} [%]", site.percent, [3, 5, 7])), EN)
    assert set(result.findings.query("quantity == 'voltage_thd'").reason_code) == {"not_logged"}
    assert judged(result.findings).reason_code.str.contains("level_unknown").tolist() == [True] * 9
    assert "orders not logged: 2, 4, 6" in result.summary[0]


def test_a_log_and_waveforms_of_other_days_are_one_series(measured, tmp_path):
    site = Site.random(144)
    site.subgroups[..., 4], site.thd[:] = 20, 9
    layouts.et5061c(site, tmp_path)
    log = harmonix.read(tmp_path / "a.csv", harmonix.ReadSettings(station="A"))
    recording = measured[0]
    waves = replace(
        recording,
        segments=(replace(recording.segments[0], samples=4 * RATE_HZ),),
        start_time=recording.start_time + 200 * layouts.STEP,
    )
    fifth = harmonix.check([log, waves], EN).findings.query("channel == 'Va' and order == 5")
    assert (fifth.intervals.tolist(), fifth.verdict.tolist()) == ([145], ["fail"])
