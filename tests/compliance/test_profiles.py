"""Limits in amperes and volts, and the tables of the profiles, written out apart from their files."""

import numpy as np
import pytest

from tests.analyses.meter.signals import current, voltage
from tests.compliance.aggregates import judge, levels, store
from tests.compliance.test_limits import EN_50160, assert_flips

PLANNING_MV = {h: 1.9 * 17 / h - 0.2 if h % 3 else 0.2 for h in range(17, 50, 2)}
PLANNING_MV |= {h: 2.5 / h + 0.22 for h in range(10, 51, 2)}
PLANNING_MV |= {2: 1.8, 3: 4, 4: 1, 5: 5, 6: 0.5, 7: 4, 9: 1.2, 11: 3, 13: 2.5, 15: 0.3}
PLANNING_HV = {h: 1.2 * 17 / h if h % 3 else 0.2 for h in range(17, 50, 2)}
PLANNING_HV |= {h: 1.9 / h + 0.16 for h in range(10, 51, 2)}
PLANNING_HV |= {2: 1.4, 3: 2, 4: 0.8, 5: 2, 6: 0.4, 7: 2, 8: 0.4, 9: 1, 11: 1.5, 13: 1.5, 15: 0.3}
CLASS_A = {h: 0.15 * 15 / h for h in range(15, 40, 2)} | {h: 0.23 * 8 / h for h in range(8, 41, 2)}
CLASS_A |= {2: 1.08, 3: 2.3, 4: 0.43, 5: 1.14, 6: 0.3, 7: 0.77, 9: 0.4, 11: 0.33, 13: 0.21}
GENERATOR = {h: (4, 2, 1.5, 0.6, 0.3)[sum(h >= edge for edge in (11, 17, 23, 35))] for h in range(2, 50)}
GENERATOR |= {2: 1, 4: 2, 6: 3}
# The bus in kV, the base in MVA, and the amperes of orders 2 to 25.
GB_CURRENTS = """
0.38 10 78 62 39 62 26 44 19 21 16 28 13 24 11 12 9.7 18 8.6 16 7.8 8.9 7.1 14 6.5 12
6 100 43 34 21 34 14 24 11 11 8.5 16 7.1 13 6.1 6.8 5.3 10 4.7 9 4.3 4.9 3.9 7.4 3.6 6.8
10 100 26 20 13 20 8.5 15 6.4 6.8 5.1 9.3 4.3 7.9 3.7 4.1 3.2 6 2.8 5.4 2.6 2.9 2.3 4.5 2.1 4.1
35 250 15 12 7.7 12 5.1 8.8 3.8 4.1 3.1 5.6 2.6 4.7 2.2 2.5 1.9 3.6 1.7 3.2 1.5 1.8 1.4 2.7 1.3 2.5
66 500 16 13 8.1 13 5.4 9.3 4.1 4.3 3.3 5.9 2.7 5 2.3 2.6 2 3.8 1.8 3.4 1.6 1.9 1.5 2.8 1.4 2.6
110 750 12 9.6 6 9.6 4 6.8 3 3.2 2.4 4.3 2 3.7 1.7 1.9 1.5 2.8 1.3 2.5 1.2 1.4 1.1 2.1 1 1.9
220 2000 12 9.6 6 9.6 4 6.8 3 3.2 2.4 4.3 2 3.7 1.7 1.9 1.5 2.8 1.3 2.5 1.2 1.4 1.1 2.1 1 1.9
"""


def assert_orders_flip(folder, make, rms, limits, interval="10min", **settings):
    """`limits` are in the channel's unit. Returns the result."""
    values = [
        levels(4, {order: 100 * factor * limit / rms for order, limit in limits.items()})
        for factor in (0.999, 1.001)
    ]
    store(folder, {interval: values}, channels=[make("under"), make("over")], rms=rms)
    result = judge(folder, settings.pop("profile"), **settings)
    judged = result.findings[result.findings.order.notna() & (result.findings.verdict != "not_assessed")]
    for name, verdict in (("under", "pass"), ("over", "fail")):
        own = judged[judged.channel == name]
        assert dict(zip(own.order, own.verdict, strict=True)) == dict.fromkeys(limits, verdict)
    return result


@pytest.mark.parametrize(
    ("site", "rms", "table", "total"),
    [
        ({"limits": "en50160-2022-lv"}, 230, EN_50160 | {15: 1, 21: 0.75}, 8),
        ({"limits": "iec61000-3-6-hv"}, 63_500, PLANNING_HV, 3),
        *(
            (
                {"limits": "gbt14549", "bus_voltage": bus},
                bus / 3**0.5,
                {order: odd if order % 2 else odd / 2 for order in range(2, 51)},
                1.25 * odd,
            )
            for bus, odd in ((380, 4), (6e3, 3.2), (10e3, 3.2), (35e3, 2.4), (66e3, 2.4), (110e3, 1.6))
        ),
    ],
)
def test_voltage_tables(tmp_path, site, rms, table, total):
    assert_flips(tmp_path, voltage, rms, table, total, [site], 6)


def test_an_order_that_no_source_confirms_is_not_assessed(tmp_path):
    table = {order: 115 * pct for order, pct in PLANNING_MV.items()}
    findings = assert_orders_flip(tmp_path, voltage, 11_500, table, profile="iec61000-3-6-mv").findings
    assert findings.query("order == 8").reason_code.tolist() == ["limit_unconfirmed"] * 2
    assert findings.query("order == 8").limit.isna().all()
    assert set(findings.query("quantity == 'voltage_thd'").limit) == {6.5}


@pytest.mark.parametrize("line", GB_CURRENTS.strip().splitlines())
def test_gb_currents_grow_with_the_short_circuit_power(tmp_path, line):
    kilovolts, base_mva, *amperes = map(float, line.split())
    site = {"bus_voltage": 1000 * kilovolts, "short_circuit_current": 2000 * base_mva / kilovolts / 3**0.5}
    doubled = {order: 2 * each for order, each in enumerate(amperes, 2)}
    assert_orders_flip(tmp_path, current, 500, doubled, profile="gbt14549", **site)


@pytest.mark.parametrize(
    ("profile", "amperes", "site", "code"),
    [
        ("gbt14549", 500, {"bus_voltage": 10e3}, "setting_needed"),
        ("gbt14549", 500, {"short_circuit_current": 9e3}, "setting_needed"),
        ("gbt14549", 500, {"bus_voltage": 20e3, "short_circuit_current": 9e3}, "no_row"),
        ("gbt14549", 4, {"bus_voltage": 10e3, "short_circuit_current": 9e3}, "secondary_current"),
        ("ieee1547-2018", 500, {}, "setting_needed"),
        ("ieee1547-2018", 2, {"rated_current": 500}, "far_from_rated_current"),
        ("iec61000-3-2-a", 17, {}, "outside_current_range"),
    ],
)
def test_currents_that_the_site_data_does_not_settle(tmp_path, profile, amperes, site, code):
    findings = judge(
        store(tmp_path, {"3s": levels(4)}, channels=[current()], rms=amperes), profile, **site
    ).findings
    assert findings.query("quantity == 'harmonic_current'").reason_code.tolist() == [code]


@pytest.mark.parametrize(
    ("setting", "scope"), [("rated_current", ""), ("demand_current", "; if the rated current is 200 A")]
)
def test_a_generator_is_held_to_its_rated_current(tmp_path, setting, scope):
    table = {order: 2 * pct for order, pct in GENERATOR.items()}
    result = assert_orders_flip(tmp_path, current, 120, table, profile="ieee1547-2018", **{setting: 200})
    assert result.summary[0] == f"harmonic current: fail (indicative{scope})"


def test_class_a_is_always_indicative(tmp_path):
    findings = assert_orders_flip(tmp_path, current, 10, CLASS_A, "3s", profile="iec61000-3-2-a").findings
    judged = findings[findings.order.notna()][["unit", "statistic", "basis", "reason_code"]]
    assert judged.drop_duplicates().values.tolist() == [["A", "mean of 3s", "indicative", "pre_compliance"]]


def test_class_a_goes_by_the_mean(tmp_path):
    store(tmp_path, {"3s": levels(4, {3: np.array([40, 10, 10, 20])})}, channels=[current()], rms=10)
    finding = judge(tmp_path, "iec61000-3-2-a").findings.query("order == 3").iloc[0]
    assert (finding.value, finding.verdict) == (pytest.approx(2), "pass")


def test_own_limits_in_volts_are_primary_ones(tmp_path):
    (path := tmp_path / "own.toml").write_text(
        '[harmonic_voltage]\nunit = "V"\nrules = [{ period = "week", interval = "10min", percentile = 95 }]\n'
        "rows = [{ total = 510, orders = { 5 = 299, 7 = 401 } }]"
    )
    store(tmp_path / "r", {"10min": levels(4, {5: 3, 7: 4})}, channels=[voltage(unit="kV")], rms=10)
    findings = judge(tmp_path / "r", path).findings
    assert findings.value.tolist() == pytest.approx([300, 400, 500])
    assert (findings.verdict.tolist(), set(findings.unit)) == (["fail", "pass", "pass"], {"V"})
