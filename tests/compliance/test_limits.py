"""The tables here are written out apart from the profiles, so that a slip in either shows."""

import numpy as np
import pytest

import harmonix
from harmonix.standards import shipped_profiles
from tests.analyses.meter.signals import current, voltage
from tests.compliance.aggregates import WEEK, judge, levels, over_in, pick, store

EN_50160 = {2: 2, 3: 5, 4: 1, 5: 6, 7: 5, 9: 1.5, 11: 3.5, 13: 3, 15: 0.5, 17: 2, 21: 0.5}
EN_50160 |= dict.fromkeys([19, 23, 25], 1.5) | dict.fromkeys(range(6, 25, 2), 0.5)
COMPATIBILITY = {h: 2.27 * 17 / h - 0.27 if h % 3 else 0.2 for h in range(17, 50, 2)}
COMPATIBILITY |= {h: 0.25 * 10 / h + 0.25 for h in range(10, 51, 2)}
COMPATIBILITY |= {2: 2, 3: 5, 4: 1, 5: 6, 6: 0.5, 7: 5, 8: 0.5, 9: 1.5, 11: 3.5, 13: 3, 15: 0.4, 21: 0.3}
# A bus at each end of its class, the lowest Isc/IL of the row and one just under its highest, bands, TDD.
IEEE_CURRENTS = [
    ((120, 69e3), (1, 19.99), (4, 2, 1.5, 0.6, 0.3), 5),
    ((120, 69e3), (20, 49.99), (7, 3.5, 2.5, 1, 0.5), 8),
    ((120, 69e3), (50, 99.99), (10, 4.5, 4, 1.5, 0.7), 12),
    ((120, 69e3), (100, 999.9), (12, 5.5, 5, 2, 1), 15),
    ((120, 69e3), (1000, 1e5), (15, 7, 6, 2.5, 1.4), 20),
    ((69_001, 161e3), (1, 19.99), (2, 1, 0.75, 0.3, 0.15), 2.5),
    ((69_001, 161e3), (20, 49.99), (3.5, 1.75, 1.25, 0.5, 0.25), 4),
    ((69_001, 161e3), (50, 99.99), (5, 2.25, 2, 0.75, 0.35), 6),
    ((69_001, 161e3), (100, 999.9), (6, 2.75, 2.5, 1, 0.5), 7.5),
    ((69_001, 161e3), (1000, 1e5), (7.5, 3.5, 3, 1.25, 0.7), 10),
    ((161_001, 765e3), (1, 24.99), (1, 0.5, 0.38, 0.15, 0.1), 1.5),
    ((161_001, 765e3), (25, 49.99), (2, 1, 0.75, 0.3, 0.15), 2.5),
    ((161_001, 765e3), (50, 1e5), (3, 1.5, 1.15, 0.45, 0.22), 3.75),
]


def assert_flips(folder, make, rms, limits, total, runs, count=WEEK):
    """Four channels: every order just under its limit and just over, then the total just under and over."""
    total_name = "voltage_thd" if make is voltage else "current_tdd"
    cases = {
        "under": {order: 0.999 * limit for order, limit in limits.items()},
        "over": {order: 1.001 * limit for order, limit in limits.items()},
        "total under": {5: 0.6 * 0.999 * total, 40: 0.8 * 0.999 * total},
        "total over": {5: 0.6 * 1.001 * total, 40: 0.8 * 1.001 * total},
    }
    values = [levels(count, orders) for orders in cases.values()]
    store(folder, {"10min": values}, channels=list(map(make, cases)), rms=rms)
    for settings in runs:
        findings = judge(folder, **settings).findings.query("statistic == 'weekly p95 of 10min'")
        assert set(findings.basis) == {"full" if count == WEEK else "indicative"}
        for name, verdict in (("under", "pass"), ("over", "fail")):
            orders = findings[(findings.channel == name) & findings.order.notna()]
            assert dict(zip(orders.order, orders.verdict, strict=True)) == dict.fromkeys(limits, verdict)
            totals = findings[(findings.channel == f"total {name}") & (findings.quantity == total_name)]
            assert totals.verdict.tolist() == [verdict]


@pytest.mark.parametrize(
    ("limits", "rms", "table"),
    [
        ("en50160-2010-lv", 230, EN_50160),
        ("en50160-2010-mv", 11_547, EN_50160),
        ("iec61000-2-2", 120, COMPATIBILITY),
    ],
)
def test_european_tables(tmp_path, limits, rms, table):
    assert_flips(tmp_path, voltage, rms, table, 8, [{"limits": limits}])


@pytest.mark.parametrize(
    ("bus", "single", "total"),
    [(1000, 5, 8), (1001, 3, 5), (69e3, 3, 5), (69_001, 1.5, 2.5), (161e3, 1.5, 2.5), (161_001, 1, 1.5)],
)
def test_ieee_voltage_table(tmp_path, bus, single, total):
    runs = [{"limits": f"ieee519-{year}", "bus_voltage": bus} for year in (2014, 2022)]
    assert_flips(tmp_path, voltage, bus / np.sqrt(3), dict.fromkeys(range(2, 51), single), total, runs)


@pytest.mark.parametrize("year", [2014, 2022])
@pytest.mark.parametrize(("buses", "ratios", "bands", "total"), IEEE_CURRENTS)
def test_ieee_current_table(tmp_path, year, buses, ratios, bands, total):
    def limit(order):
        even = 1 if order % 2 else 0.25 if year == 2014 else 0.5 if order <= 6 else 1
        return even * bands[sum(order >= edge for edge in (11, 17, 23, 35))]

    runs = [
        {
            "limits": f"ieee519-{year}",
            "bus_voltage": bus,
            "demand_current": 70.1,
            "short_circuit_current": 70.1 * ratio,
        }
        for bus, ratio in zip(buses, ratios, strict=True)
    ]
    assert_flips(tmp_path, current, 70.1, {order: limit(order) for order in range(2, 51)}, total, runs, 6)


def test_a_value_on_its_limit_passes_en_50160_and_fails_ieee_519(tmp_path):
    store(tmp_path, {"10min": levels(WEEK, {3: 5})})
    assert pick(judge(tmp_path), 3).verdict.tolist() == ["pass"]
    assert pick(judge(tmp_path, "ieee519-2022", bus_voltage=398), 3).value.tolist() == pytest.approx(
        [5.0047], 1e-4
    )
    assert pick(judge(tmp_path, "ieee519-2022", bus_voltage=230 * 3**0.5), 3).verdict.tolist() == ["fail"]


def test_thd_of_en_50160_stops_at_order_40(tmp_path):
    store(tmp_path, {"10min": levels(WEEK, {40: 3, 41: 9})})
    assert judge(tmp_path).findings.query("quantity == 'voltage_thd'").value.tolist() == pytest.approx([3])


@pytest.mark.parametrize(
    ("make", "interval", "statistic", "limit", "allowed"),
    [
        (voltage, "10min", "weekly p95 of 10min", 5, 50),
        (voltage, "3s", "daily p99 of 3s", 7.5, 288),
        (current, "10min", "weekly p95 of 10min", 4, 50),
        (current, "10min", "weekly p99 of 10min", 6, 10),
        (current, "3s", "daily p99 of 3s", 8, 288),
    ],
)
def test_each_percentile_rule_of_ieee_519(tmp_path, make, interval, statistic, limit, allowed):
    count = WEEK if interval == "10min" else 28_800
    orders = {
        5: over_in(allowed, count, 9 * limit, 0.999 * limit),
        7: over_in(allowed + 1, count, 1.001 * limit),
    }
    store(tmp_path, {interval: levels(count, orders)}, channels=[make()])
    site = {"bus_voltage": 230 * 3**0.5, "demand_current": 230, "short_circuit_current": 2300}
    result = judge(tmp_path, "ieee519-2022", **site)
    for order, verdict in ((5, "pass"), (7, "fail")):
        (finding,) = pick(result, order, statistic).itertuples()
        assert (finding.verdict, finding.basis, finding.limit, finding.intervals) == (
            verdict,
            "full",
            limit,
            count,
        )


@pytest.mark.parametrize(("count", "verdict"), [(50, "pass"), (51, "fail")])
def test_95_percent_of_a_week_by_en_50160(tmp_path, count, verdict):
    result = judge(store(tmp_path, {"10min": levels(WEEK, {5: over_in(count, WEEK, 6.2, 5.8)})}))
    assert result.summary[0] == f"harmonic voltage: {verdict}"
    assert pick(result).margin_pct.tolist() == pytest.approx([100 / 30 if verdict == "pass" else -100 / 30])


def test_what_is_not_measured_is_not_assessed(tmp_path):
    findings = judge(store(tmp_path, {"10min": levels()})).findings.set_index("quantity")
    assert set(findings.verdict[["flicker", "frequency", "mains_signalling", "voltage_unbalance"]]) == {
        "not_assessed"
    }


def test_the_help_names_every_profile(cli):
    text = "".join(cli("check", "--help").stdout.split())
    assert len(shipped_profiles()) == 11
    assert all(name in text for name in shipped_profiles())


OWN = """
[harmonic_voltage]
rules = [{ period = "day", interval = "10min", percentile = 100, multiplier = 2 }]
rows = [{ orders = { "3-7 odd" = 1.0, 5 = 2.0 } }]
"""


def test_own_limits(tmp_path):
    (tmp_path / "own.toml").write_text(OWN)
    store(tmp_path / "r", {"10min": levels(144, {3: over_in(1, 144, 2.1), 5: 3.9})})
    findings = judge(tmp_path / "r", tmp_path / "own.toml").findings
    assert findings[["order", "limit", "verdict"]].values.tolist() == [
        [3, 2, "fail"],
        [5, 4, "pass"],
        [7, 2, "pass"],
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("orders", "order", "unknown key 'order'"),
        ("harmonic_voltage", "harmonics", "unknown key 'harmonics'"),
        ("3-7 odd", "3-70", "give orders from 2 to 50"),
        ("2.0", "nan", "5 is nan; give a positive number"),
        ("100", "950", "up to 100"),
        ('period = "day", ', "", "period is missing"),
        ("[harmonic_voltage]", "[harmonic_voltage", "not valid TOML"),
        (OWN, "", "sets no limit"),
    ],
)
def test_a_mistake_in_own_limits_is_refused(tmp_path, old, new, message):
    (tmp_path / "own.toml").write_text(OWN.replace(old, new))
    with pytest.raises(harmonix.SettingsError, match=message):
        harmonix.CheckSettings(limits=tmp_path / "own.toml")
