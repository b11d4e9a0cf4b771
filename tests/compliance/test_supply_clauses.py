"""Frequency, voltage variations and flicker on stored values. Limits are written apart from the profiles."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harmonix
from harmonix.compliance.characteristics.parts import touched
from harmonix.compliance.percentiles import ranked_at
from harmonix.standards import voltage_events
from tests.analyses.meter.signals import voltage, voltages
from tests.compliance.aggregates import WEEK, judge, over_in
from tests.compliance.supply_values import of, store, verdicts

LV, MV = {"limits": "en50160-2010-lv"}, {"limits": "en50160-2010-mv", "bus_voltage": 20_000}
DAY_S = 86_400


def steady(count=WEEK, volts=230.0):
    return np.full(count, volts)


@pytest.mark.parametrize(
    ("site", "nominal", "allowed", "always"),
    [
        (LV, 230, 50, (85, 110)),
        ({"limits": "en50160-2022-lv"}, 230, 50, (85, 110)),
        (MV, 20_000 / 3**0.5, 10, (85, 115)),
    ],
)
def test_each_edge_of_voltage_variations(tmp_path, site, nominal, allowed, always):
    low, high = always
    both_sides = np.r_[[89.9] * (allowed // 2 + 1), [110.1] * (allowed // 2), [100] * (WEEK - allowed - 1)]
    cases = {
        "on the low edge": (steady(WEEK, 90), "pass pass"),
        "on the high edge": (steady(WEEK, 110), "pass pass"),
        "low as often as allowed": (over_in(allowed, WEEK, low, 100), "pass pass"),
        "low once more": (over_in(allowed + 1, WEEK, 89.99, 100), "fail pass"),
        "once too low": (over_in(1, WEEK, low - 0.01, 100), "pass fail"),
        "once too high": (over_in(1, WEEK, high + 0.01, 100), "pass fail"),
        "once at the top": (over_in(1, WEEK, high, 100), "pass pass"),
        "both sides together": (both_sides, "fail fail" if high == 110 else "fail pass"),
    }
    channels = [voltage(name, None if site is MV else "A") for name in cases]
    store(tmp_path, [pct * nominal / 100 for pct, _ in cases.values()], channels=channels)
    findings = of(judge(tmp_path, **site), "voltage_variations")
    assert findings.groupby("channel").verdict.agg(" ".join).to_dict() == {
        k: v for k, (_, v) in cases.items()
    }
    assert set(findings.basis) == {"full"}
    assert ((findings.margin_pct < -1e-6) == (findings.verdict == "fail")).all()


@pytest.mark.parametrize(
    ("count", "hertz", "expected"),
    [
        (302, 47.0, "pass pass"),
        (303, 49.499, "fail pass"),
        (303, 50.501, "fail pass"),
        (303, 49.5, "pass pass"),
        (303, 50.5, "pass pass"),
        (1, 46.999, "pass fail"),
        (1, 52.0, "pass pass"),
        (1, 52.001, "pass fail"),
    ],
)
def test_each_edge_of_frequency(tmp_path, count, hertz, expected):
    """0.5 % of a week's 60,480 values are 302.4."""
    findings = of(judge(store(tmp_path, steady(), hertz=over_in(count, 60_480, hertz, 50.01))), "frequency")
    assert " ".join(findings.verdict) == expected
    assert findings.basis.tolist() == ["indicative", "full"]
    assert "not a year" in findings.reason.iloc[0]
    assert (findings.value.iloc[1], findings.limit.iloc[1]) == (hertz, 47 if hertz < 50 else 52)


@pytest.mark.parametrize(("count", "plt", "verdict"), [(4, 9, "pass"), (5, 1.001, "fail"), (5, 1, "pass")])
def test_the_edge_of_flicker(tmp_path, count, plt, verdict):
    """5 % of 84 values are 4.2. One Pst of twelve makes a Plt by the cube law."""
    pst = np.zeros((84, 12))
    pst[:, 3] = over_in(count, 84, plt) * 12 ** (1 / 3)
    (finding,) = of(judge(store(tmp_path, steady(), pst=pst.ravel())), "flicker").itertuples()
    assert (finding.verdict, finding.basis, finding.intervals) == (verdict, "full", 84)
    assert finding.value == pytest.approx(plt if count == 5 else 0.1)


def test_under_two_hours_give_one_plt_wherever_the_even_hour_lies(tmp_path):
    store(tmp_path, steady(3), pst=[1.3, 0.2, 0.2], after_s=6600)
    (finding,) = of(judge(tmp_path), "flicker").itertuples()
    assert finding.value == pytest.approx(((1.3**3 + 2 * 0.2**3) / 3) ** (1 / 3))
    assert (finding.verdict, finding.basis) == ("pass", "indicative")
    assert "short_plt" in finding.reason_code


@pytest.mark.parametrize("start_s", [0, 2 * DAY_S + 100])
def test_a_supply_that_stays_low_does_not_hide_behind_its_flag(tmp_path, start_s):
    volts = np.where(np.arange(WEEK) * 600 >= start_s, 0.87 * 230, 230)
    pst = np.where(np.arange(WEEK) == start_s // 600, 20 if start_s else 0.3, 0.3)
    dip = ("dip", start_s, 7 * DAY_S - start_s, 87)
    result = judge(store(tmp_path, volts, hertz=np.full(60_480, 49.3), pst=pst, events=[dip]))
    assert of(result, "voltage_variations").value.tolist() == pytest.approx([87, 87])
    assert verdicts(result, "voltage_variations") == verdicts(result, "frequency") == ["fail", "pass"]
    # Only the step itself is left out.
    assert of(result, "flicker").flagged_intervals.tolist() == [1 if start_s else 0]
    assert of(result, "flicker").value.tolist() == pytest.approx([0.3])


@pytest.mark.parametrize(
    ("kind", "duration_s", "verdict"),
    [("dip", 60, "pass"), ("dip", 61, "fail"), ("interruption", 300, "pass")],
)
def test_a_dip_of_up_to_a_minute_and_any_interruption_are_left_out(tmp_path, kind, duration_s, verdict):
    volts, pst = steady(48), np.full(48, 0.2)
    volts[5], pst[5] = 190, 30
    hertz = np.where(np.arange(2880) == 310, 45, 50)
    result = judge(store(tmp_path, volts, pst=pst, hertz=hertz, events=[(kind, 3100, duration_s, 4)]))
    assert verdicts(result, "voltage_variations") == ["pass", verdict]
    assert verdicts(result, "flicker") + verdicts(result, "frequency") == ["pass"] * 3


def test_an_interruption_from_the_week_before_is_no_low_voltage(tmp_path):
    volts = np.r_[0, 0, 120, steady(20)]
    result = judge(store(tmp_path, volts, flagged=[(0, 1700)]))
    assert of(result, "voltage_variations").value.tolist() == [100, 100]


def test_one_phase_that_is_lost_for_an_hour_fails(tmp_path):
    volts = np.full((3, 30), 230.0)
    volts[1, 10:16] = 2
    store(tmp_path, volts, channels=voltages(), events=[("dip", 6000, 3600, 1)])
    assert " ".join(verdicts(judge(tmp_path), "voltage_variations")) == "pass pass fail fail pass pass"


def test_a_dip_in_every_two_hours_does_not_hide_flicker(tmp_path):
    dips = [("dip", 7200 * number + 900, 0.1, 50) for number in range(3)]
    pst = np.tile([1.2, 15, *[1.2] * 10], 3)
    (finding,) = of(judge(store(tmp_path, steady(36), pst=pst, events=dips)), "flicker").itertuples()
    assert (finding.verdict, finding.value) == ("fail", pytest.approx(1.2))
    assert "part_intervals" in finding.reason_code


@pytest.mark.parametrize(("count", "verdict"), [(2, "pass"), (3, "fail")])
def test_the_flag_of_a_log_is_overruled_where_the_level_stays_low(tmp_path, count, verdict):
    volts = np.r_[steady(50), steady(count, 190), steady(50)]
    store(tmp_path, volts, flagged=[(30_000, 30_000 + 600 * count)], origin="logged")
    result = judge(tmp_path)
    assert verdicts(result, "voltage_variations") == ["pass", verdict]
    assert result.event_counts is None


@pytest.mark.parametrize(("count", "verdict"), [(1, "pass"), (3, "fail")])
def test_a_log_with_no_flags_fails_if_it_stays_at_half_its_voltage(tmp_path, count, verdict):
    store(tmp_path, np.r_[steady(50), steady(count, 115), steady(50)], origin="logged")
    assert verdicts(judge(tmp_path), "voltage_variations") == ["pass", verdict]


def test_a_file_in_another_scale_is_left_out(tmp_path):
    store(tmp_path, steady(20))
    store(tmp_path, steady(5, 57.7), name="secondary", after_s=12_000)
    findings = of(judge(tmp_path), "voltage_variations")
    assert findings.verdict.tolist() == ["pass", "pass"]
    assert "5 left out: far from the nominal voltage" in findings.reason.iloc[0]


def test_a_log_is_judged_on_its_own_plt_and_its_own_step(tmp_path):
    more = {"origin": "logged", "step": "10min"}
    result = judge(
        store(tmp_path, steady(), pst=steady(WEEK, 0.2), plt=steady(84, 1.1), hertz=steady(WEEK, 50), **more)
    )
    assert of(result, "flicker")[["value", "basis"]].values.tolist() == [[1.1, "full"]]
    assert of(result, "frequency").basis.tolist() == ["indicative"] * 2
    assert of(result, "frequency").reason_code.iloc[1] == "longer_interval"


@pytest.mark.parametrize(
    ("channel", "volts", "site", "expected"),
    [
        (voltage(), 200.1, LV, (87, "if the nominal voltage is 230 V")),
        (voltage("Vab", "AB"), 348, LV, (87, "if the nominal voltage is 400 V")),
        (voltage("Vab", "AB"), 230, LV, (100, "if the nominal voltage is 230 V")),
        (voltage(), 240, LV | {"bus_voltage": 240 * 3**0.5}, (100, "")),
        (voltage(), 0.7 * 400 / 3**0.5, LV | {"bus_voltage": 400}, (70, "")),
        (voltage(), 127, LV, "setting_needed"),
        (voltage(), 400, LV, "setting_needed"),
        (voltage(), 11_547, {"limits": MV["limits"]}, "setting_needed"),
        (voltage(), 11_547, LV, "outside_voltage_range"),
        (voltage(), 230, MV, "far_from_bus_voltage"),
        (voltage(), 63.5, LV, "secondary_voltage"),
    ],
)
def test_the_nominal_voltage(tmp_path, channel, volts, site, expected):
    result = judge(store(tmp_path, steady(2, volts), channels=[channel]), **site)
    finding = of(result, "voltage_variations").iloc[0]
    if isinstance(expected, str):
        assert (finding.verdict, finding.reason_code) == ("not_assessed", expected)
        return
    (scope,) = (each for each in result.summary if each.startswith("voltage variations"))
    assert (finding.value, scope.partition("; ")[2].rstrip(")")) == (pytest.approx(expected[0]), expected[1])


def test_a_copy_counts_once_and_a_period_leaves_the_rest_out(tmp_path):
    volts = np.r_[steady(12, 190), steady(12)]
    for name in ("log", "copy"):
        store(
            tmp_path,
            volts,
            pst=steady(24, 0.5),
            hertz=steady(1440, 50),
            name=name,
            events=[("dip", 9000, 1, 85)],
        )
    counts = judge(tmp_path).findings.groupby("quantity").intervals.max()
    assert counts[["voltage_variations", "frequency", "flicker"]].tolist() == [23, 1439, 1]
    assert judge(tmp_path).event_counts["count"].tolist() == [1]
    assert verdicts(judge(tmp_path, since="2025-01-08T12:00"), "voltage_variations") == ["pass", "pass"]


def test_dips_and_swells_are_counted_in_the_cells_of_en_50160(tmp_path, cli):
    events = [
        ("dip", 100, 0.2, 80),
        ("dip", 200, 0.21, 79.9),
        ("dip", 250, 0.5, 70),
        ("dip", 300, 60, 5),
        ("interruption", 400, 2, 1),
        ("dip", 500, 0.9, 1),
        ("interruption", 500.3, 0.3, 1),
        ("swell", 600, 0.5, 120),
        ("swell", 700, 61, 111),
    ]
    counts = judge(store(tmp_path, steady(6), events=events)).event_counts
    assert counts[["kind", "level", "duration", "count"]].values.tolist() == [
        ["dip", "90 > u ≥ 80", "≤ 0.2 s", 1],
        ["dip", "80 > u ≥ 70", "≤ 0.5 s", 2],
        ["dip", "40 > u ≥ 5", "≤ 60 s", 1],
        ["dip", "5 > u", "≤ 1 s", 1],
        ["dip", "5 > u", "≤ 5 s", 1],
        ["swell", "u ≥ 120", "≤ 0.5 s", 1],
        ["swell", "120 > u > 110", "longer", 1],
    ]
    words = " ".join(cli("check", tmp_path, "--limits", LV["limits"]).stdout.split())
    assert "80 > u ≥ 70 0 2 0 0 0" in words
    assert "2 short (up to 3 min), 0 long" in words


@pytest.mark.parametrize(
    ("duration_s", "inside", "outside"),
    [
        (0.021, 70, 69),
        (0.5, 70, 69),
        (0.51, 80, 79),
        (10, 80, 79),
        (11, 90, 89),
        (0.5, 120, 121),
        (1, 110, 111),
    ],
)
def test_the_itic_curve(duration_s, inside, outside):
    levels, durations_s = np.array([inside, outside, 0.0]), np.array([duration_s, duration_s, 0.02])
    assert voltage_events.outside_itic(levels, durations_s).tolist() == [False, True, False]


OWN = """
[voltage_variations]
unit = "V"
rules = [{ period = "day", interval = "10min", percentile = 100, min = 216.2, max = 253 }]
[frequency]
unit = "Hz"
rules = [{ period = "record", interval = "10s", percentile = 100, min = 49.8 }]
[flicker]
rules = [{ period = "day", interval = "10min", percentile = 100, max = 0.9 }]
[rapid_voltage_changes]
rules = [{ period = "day", max = 6, allowed = 1 }, { period = "day", max = 4, allowed = 2 }]
"""


@pytest.mark.parametrize(("excess", "verdict"), [(0, "pass"), (0.001, "fail")])
def test_own_limits_on_the_supply(tmp_path, excess, verdict):
    (tmp_path / "own.toml").write_text(OWN)
    values = {
        "hertz": over_in(1, 8640, 49.8 - excess, 50.5),
        "pst": over_in(1, 144, 0.9 + excess),
        "changes": [(100, 9), (900, 6 + excess)],
    }
    store(tmp_path / "r", over_in(1, 144, 216.2 - excess, 250), **values)
    findings = judge(tmp_path / "r", tmp_path / "own.toml").findings
    assert findings[["limit", "verdict", "basis"]][:4].values.tolist() == [
        [limit, verdict, "full"] for limit in (49.8, 216.2, 0.9, 6)
    ]
    assert findings.reason_code[4:].tolist() == ["below_threshold"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('unit = "V"', "", "on either side of 100"),
        ('unit = "V"', 'unit = "kV"', "give '%' or 'V'"),
        ('unit = "V"', 'unit = "V"\npercent_of = "nominal voltage"', "leave out percent_of"),
        ("min = 216.2", "min = 260", "less than max"),
        (", min = 49.8", "", "max is missing"),
        ("max = 0.9", "min = 0.9", "unknown key 'min'"),
        ("allowed = 1", "allowed = 1.5", "a whole number"),
    ],
)
def test_a_mistake_in_a_range_is_refused(tmp_path, old, new, message):
    (tmp_path / "own.toml").write_text(OWN.replace(old, new))
    with pytest.raises(harmonix.SettingsError, match=message):
        harmonix.CheckSettings(limits=tmp_path / "own.toml")


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 30), min_size=1, max_size=40), st.sampled_from([50, 95, 99.5, 100]))
def test_the_ranked_value_is_the_percentile_without_interpolation(values, percent):
    values = np.array(values, float)
    expected = np.percentile(values, percent, method="inverted_cdf")
    assert values[ranked_at(values, np.ones(len(values)), percent)] == expected


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 9)), max_size=6))
def test_a_time_is_touched_if_any_span_overlaps_it(drawn):
    spans_s, first_s = [(first, first + length) for first, length in drawn], np.arange(40.0)
    expected = [any(a < each + 2 and b > each for a, b in spans_s) for each in first_s]
    assert touched(spans_s, first_s, first_s + 2).tolist() == expected
