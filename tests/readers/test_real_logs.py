"""Real logs through the command line, against figures that were read from them independently."""

import io
import json

import numpy as np
import pandas as pd
import pytest

EN = ("--limits", "en50160-2010-lv")
SONEL = ("sonel_pqm711.csv", "sonel_pqm711_harmonics.csv")
EBERLE = ("aeberle_winpq.csv", "aeberle_winpq_harmonics.csv")
TABULAR = ("tabular_thd.xls", *(f"tabular_{each}_harmonics.xls" for each in ("v1", "v2", "i1")))
# By a fact's quantity, its table and its column.
PLACES = {
    **dict.fromkeys(["voltage_rms", "current_rms", "RMS"], ("intervals", "rms")),
    **dict.fromkeys(["voltage_thd", "current_thd", "TOTAL_THD"], ("intervals", "thd_pct")),
    **dict.fromkeys(["frequency", "FREQUENCY"], ("intervals", "frequency_hz")),
    **dict.fromkeys(["voltage_unbalance", "S2S1"], ("power", "voltage_unbalance_pct")),
    **dict.fromkeys(["active_power", "P"], ("power", "active_w")),
    **dict.fromkeys(["pst", "FLKR_PST"], ("flicker", "pst")),
    **dict.fromkeys(["plt", "FLKR_PLT"], ("flicker", "plt")),
    "apparent_power": ("power", "apparent_va"),
    "TDD": ("intervals", "tdd_pct"),
}


@pytest.fixture(scope="module")
def field(recordings):
    if not (recordings.parent / "field" / "trends").is_dir():
        pytest.skip("the real logs are not beside this checkout")
    return recordings.parent / "field"


def p95(values):
    return np.quantile(values.dropna(), 0.95, method="inverted_cdf")


def assert_fact(out, fact, quantity, side, phase, step_s):
    spectrum = ("harmonics", "level_pct" if fact["unit"] == "%" else "subgroup_rms")
    table, column = PLACES.get(quantity, spectrum)
    rows = pd.read_parquet(out / table).dropna(subset=column)
    if table == "power":
        rows = rows[rows.phase == (phase or "total")]
    else:
        rows = rows[rows.channel == ("I" if side == "current" else "V") + (phase or "a").lower()]
    rows = rows[rows.order == fact["order"]] if fact["order"] else rows
    rows = rows[rows.interval.isin(["30s"] if step_s == 30 else ["10min", "1h", "2h"])]
    found = {"count": len(rows), "mean": rows[column].mean(), "p95": p95(rows[column])}
    if "mean_unflagged" in fact:
        clear = rows[column][~rows.flagged]
        found |= {"mean_unflagged": clear.mean(), "p95_unflagged": p95(clear)}
    assert found == pytest.approx({name: fact[name] for name in found}, rel=1e-5), fact


@pytest.mark.parametrize(
    "names",
    [
        SONEL,
        EBERLE[:1],
        EBERLE[1:],
        TABULAR,
        ["sonel_pqm711_resaved.csv"],
        ["et5061c_week.csv"],
        ["fluke_style_30s.csv"],
    ],
    ids=lambda names: names[0],
)
def test_the_facts_of_trend_tables(field, cli, tmp_path, names):
    every = json.loads((field / "trends" / "facts.json").read_text("utf-8"))
    result = cli("meter", *(field / "trends" / each for each in names), "--out", tmp_path, "-q")
    assert result.exit_code == 0
    for facts in (every[name] for name in names):
        for fact in facts["columns"]:
            if fact["unit"] == "unknown":
                assert "harmonics of Ia are left out, since their unit is unknown" in " ".join(
                    result.stderr.split()
                )
            else:
                side = fact["quantity"].partition("_")[0]
                assert_fact(tmp_path, fact, fact["quantity"], side, fact["phase"], facts["step_s"])
    facts = every[names[0]]
    log = json.loads(cli("info", field / "trends" / names[0], "--format", "json").stdout)["log"]
    assert (log["rows"], log["flagged_rows"]) == (facts["rows"], facts["flagged_rows"])
    first = pd.Timestamp(facts["first_time"], tz="UTC") - pd.Timedelta(hours=facts["utc_offset_hours"] or 0)
    assert pd.Timestamp(log["first_stamp"]) == first.floor("s")


@pytest.mark.parametrize(
    "name", ["ion_lv_day_with_dips.pqd", *(f"ion_mv_202209{n}.pqd" for n in range(21, 28))]
)
def test_the_facts_of_pqdif_trends(field, cli, tmp_path, name):
    assert cli("meter", field / "pqdif" / name, "--out", tmp_path, "-q").exit_code == 0
    for fact in json.loads((field / "pqdif" / "facts.json").read_text("utf-8"))[name]["trends"]:
        quantity = "TDD" if "TDD" in fact["channel"] else fact["characteristic"]
        side = "current" if fact["channel"][0] == "I" else "voltage"
        assert_fact(tmp_path, fact, quantity, side, "A" if fact["phase"] == 1 else None, fact["step_s"])
    harmonics = pd.read_parquet(tmp_path / "harmonics")
    logged = harmonics[harmonics.interval == "10min"]
    # Its interharmonics are copies, as are all orders at 11 kV.
    assert (logged.interharmonic_rms.count(), logged.empty) == (0, "mv" in name)


def test_waveforms_beside_a_log_take_its_names(field, cli, tmp_path):
    cli("meter", field / "pqdif" / "ion_lv_day_with_dips.pqd", "--channel", "Va", "--out", tmp_path, "-q")
    rows = pd.read_parquet(tmp_path / "intervals")
    found = set(zip(rows.channel, rows.interval, rows.origin, strict=True))
    assert found == {("Va", "10min", "logged"), ("Va", "3s", "measured")}
    assert pd.read_parquet(tmp_path / "events").channel.tolist() == ["Va", "Va"]


def findings_of(cli, *arguments):
    return pd.read_csv(io.StringIO(cli("check", *arguments, "--format", "csv").stdout))


def test_seven_days_are_one_week(field, cli, tmp_path):
    days = sorted((field / "pqdif").glob("ion_mv_*.pqd"))
    site = "--limits", "ieee519-2022", "--demand-current", 7, "--short-circuit-current", 9000
    findings = findings_of(cli, *days, *site, "--out", tmp_path)
    weekly = findings.query("quantity == 'current_tdd' and statistic == 'weekly p95 of 10min'")
    assert weekly[["channel", "basis"]].to_numpy().tolist() == [[f"I{each}", "full"] for each in "abc"]
    assert set(findings[findings.interval == "3s"].reason_code) == {"interval_not_logged"}
    rows = pd.read_parquet(tmp_path / "intervals").query("channel == 'Ia' and interval == '10min'")
    assert sorted(rows.time) == list(pd.date_range("2022-09-20 23:50", periods=1008, freq="10min", tz="UTC"))


def test_a_log_with_nothing_to_assess_is_said_once_and_fails_no_batch(field, cli, tmp_path):
    said = []
    for day in (21, 22):
        result = cli(
            "batch", field / "pqdif" / f"ion_mv_202209{day}.pqd", *EN, "--out", tmp_path, "--jobs", 1
        )
        assert result.exit_code == 0
        said.append("warning: CPDIS_11KV" in result.stderr)
    assert said == [True, False]


def _sonel(folder):
    main, orders = (
        pd.read_csv(folder / x, sep=";", decimal=",", skiprows=11, skipinitialspace=True) for x in SONEL
    )
    table = pd.concat([main, orders], axis=1).rename(columns=str.strip)

    def column(quantity, n, order):
        if quantity == "harmonic_voltage":
            return 100 * table[f"U H {order} L{n} avg [V]"] / table[f"U H 1 L{n} avg [V]"]
        names = {"voltage_thd": f"THD U L{n} avg [%]", "flicker": f"Plt L{n} inst [---]"}
        return table[names.get(quantity, "U2/U1 Σ avg [%]")]

    ends = pd.to_datetime(main.iloc[:, 7].str.strip() + " " + main.iloc[:, 8].str.strip() + "+02:00")
    return ends.dt.round("10min") - pd.Timedelta("10min"), column


def _eberle(folder):
    main, orders = (
        pd.read_csv(folder / x, sep=";", decimal=",", na_values=" ").dropna(subset="Time") for x in EBERLE
    )
    table = pd.concat([main, orders.iloc[:, 3:]], axis=1)
    flags = pd.concat([orders, main[len(orders) :]])

    def column(quantity, n, order):
        own = f"L{n}" if len(n) == 1 else n
        names = {
            "harmonic_voltage": f"'H{order}_U{own}_[%]'",
            "voltage_thd": f"'THD{own}_[%]'",
            "flicker": f"'Plt_U{own}'",
        }
        values = table.get(names.get(quantity, "'Unbalance_-_Voltage_(_Neg./Pos.)_[%]'"))
        return (
            values
            if values is None
            else values.where((main if quantity == "flicker" else flags).Flagging.isna())
        )

    return pd.to_datetime(main.Date + " " + main.Time, utc=True), column


def _et(folder):
    table = pd.read_csv(folder / "et5061c_week.csv", sep=";")

    def column(_, n, order):
        first = table[f"har01V{n}_Avg [V]"]
        return (
            100 * (table[f"har{order:02}V{n}_Avg [V]"] / first).abs() if order else table[f"thdV{n}_Avg [%]"]
        )

    return pd.to_datetime(table.Time, utc=True) - pd.Timedelta("10min"), column


@pytest.mark.parametrize(
    ("names", "by_pandas"), [(SONEL, _sonel), (EBERLE, _eberle), (["et5061c_week.csv"], _et)]
)
def test_findings_are_percentiles_of_the_files_columns(field, cli, names, by_pandas):
    findings = findings_of(cli, *(field / "trends" / each for each in names), *EN)
    starts, column = by_pandas(field / "trends")
    quantities = ["harmonic_voltage", "voltage_thd", "voltage_unbalance", "flicker"]
    judged = findings[(findings.verdict != "not_assessed") & findings.quantity.isin(quantities)].fillna(
        {"order": 0}
    )
    compared = 0
    for each in judged.itertuples():
        values = column(
            each.quantity, each.channel[1:3].translate(str.maketrans("abc", "123")), int(each.order)
        )
        # A Plt across the edge of a week has no row to be counted by.
        if values is not None and (each.quantity != "flicker" or each.basis == "full"):
            inside = (starts >= pd.Timestamp(each.period_start)) & (starts < pd.Timestamp(each.period_end))
            assert each.value == pytest.approx(p95(values[inside]), rel=1e-6), each
            compared += 1
    assert compared >= 60
    first_week = judged[judged.period_start == judged.period_start.min()]
    assert set(first_week.basis) == {"full"}
    assert set(first_week.reason_code.fillna("").str.contains("flags_unknown")) == {by_pandas is _et}


def test_voltage_variations_are_those_of_the_sonels_columns(field, cli):
    path = field / "trends" / SONEL[0]
    findings = findings_of(cli, path, *EN).query("quantity == 'voltage_variations' and basis == 'full'")
    table = pd.read_csv(path, sep=";", decimal=",", skiprows=11, skipinitialspace=True, nrows=1008)
    assert len(findings) == 12
    for each in findings.itertuples():
        phase = each.channel[1:].translate(str.maketrans("abc", "123"))
        volts = table.rename(columns=str.strip)[f"U L{phase} avg [V]"]
        deviation_pct = (100 * volts / (230 if len(phase) == 1 else 400) - 100).abs()
        expected = p95(deviation_pct) if "p95" in each.statistic else deviation_pct.max()
        assert abs(each.value - 100) == pytest.approx(expected, rel=1e-6), each
