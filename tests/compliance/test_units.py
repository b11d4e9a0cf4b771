"""No unit, ratio or idle channel may cause a false pass, or a failure of its own."""

import numpy as np
import pytest

import harmonix
from tests.analyses.meter.signals import current, record, three_phase, times, voltage, voltages, wave
from tests.compliance.aggregates import judge, pick

RATE_HZ = 6400
T = times(0.5, RATE_HZ)
SITE = {"limits": "ieee519-2022", "bus_voltage": 400, "demand_current": 1000, "short_circuit_current": 15_000}


def one(channel, rms, pct=4.5):
    return record(wave(T, rms=rms, orders={5: pct}), RATE_HZ, [channel])


@pytest.mark.parametrize(
    ("channel", "rms"),
    [
        (current(), 1000),
        (current(unit=""), 1000),
        (current(unit="kA"), 1),
        (current(primary_factor=1000), 1),
        (current(unit="mA", primary_factor=200), 5000),
    ],
)
def test_currents_are_judged_in_primary_amperes(channel, rms):
    (finding,) = pick(judge(one(channel, rms), **SITE)).itertuples()
    assert (finding.verdict, finding.value) == ("fail", pytest.approx(4.5, rel=1e-4))


@pytest.mark.parametrize(
    ("channel", "rms", "settings", "reason"),
    [
        (current(), 1, SITE, "`demand_current` 1000 is far"),
        (current(unit=""), 5, SITE | {"demand_current": 40}, "`demand_current` 40 is far"),
        (current(), 1000, SITE | {"demand_current": 1}, "`demand_current` 1 is far"),
        (current(), 1000, SITE | {"short_circuit_current": None}, "give `short_circuit_current`"),
        (current(phase="N"), 1000, SITE, "not for a neutral"),
        (voltage(), 230, {"limits": "ieee519-2022"}, "give `bus_voltage`"),
        (voltage(), 57.7, {}, "give its ratio with `scale`"),
        (voltage(phase="AB"), 110, {}, "give its ratio with `scale`"),
        (voltage(unit="pu"), 0.707, {}, "give its ratio with `scale`"),
        (voltage(primary_factor=2200), 57.7, {}, "is outside en50160-2010-lv"),
        (voltage(primary_factor=2.2), 57.7, {}, "check its ratio"),
        (current(primary_factor=1), 5, SITE | {"demand_current": 40}, "`demand_current` 40 is far"),
        (voltage(primary_factor=2200), 0.1, {}, "dead"),
        (voltage(unit="kV"), 127, {}, "is outside en50160-2010-lv"),
        (voltage(unit="kV"), 63.5, {"limits": "en50160-2010-mv"}, "is outside en50160-2010-mv"),
        (voltage(), 230, {"limits": "en50160-2010-mv"}, "is outside en50160-2010-mv"),
        (voltage(primary_factor=2200), 57.7, SITE | {"bus_voltage": 100}, "`bus_voltage` 100 is far"),
        (voltage(unit="kV"), 127, SITE | {"bus_voltage": 220}, "`bus_voltage` 220 is far"),
        (voltage(unit="kV"), 63.5, SITE | {"bus_voltage": 63_500}, "`bus_voltage` 63500 is far"),
    ],
)
def test_what_does_not_fit_is_not_assessed(channel, rms, settings, reason):
    result = judge(one(channel, rms, 0.1), **settings)
    assert result.verdict == "not_assessed"
    assert reason in result.findings.query("channel == @channel.name").reason.iloc[0]


@pytest.mark.parametrize(
    ("channel", "rms"),
    [
        (voltage(primary_factor=2200), 57.7),
        (voltage(unit="kV"), 127),
        (voltage(unit="kV", phase="AB"), 220),
        (voltage(unit="kV", phase=None), 220),
    ],
)
def test_220_kilovolts_however_it_is_stored(channel, rms):
    (finding,) = pick(judge(one(channel, rms, 1.05), "ieee519-2022", bus_voltage=220e3)).itertuples()
    assert (finding.verdict, finding.limit, finding.value) == ("fail", 1, pytest.approx(1.05, rel=1e-3))


def test_the_bus_voltage_is_the_reference_of_events():
    result = judge(one(voltage(unit="kV"), 110, 1.05), "ieee519-2022", bus_voltage=220e3)
    assert set(result.findings.query("channel == 'Va'").reason_code) == {"all_left_out"}


def test_a_refused_bus_voltage_picks_no_row_for_the_currents():
    recording = record([wave(T, rms=127e3), wave(T, rms=900)], RATE_HZ, [voltage(), current()])
    assert judge(recording, **SITE).verdict == "not_assessed"


def test_a_nominal_voltage_far_from_the_measured_is_refused():
    settings = harmonix.CheckSettings(limits="en50160-2010-lv")
    for nominal in (120, 400):
        result = harmonix.check(
            one(voltage(), 230), settings, harmonix.MeterSettings(nominal_voltage=nominal)
        )
        assert result.verdict == "not_assessed"
        assert f"Va: `nominal_voltage` {nominal} is far from the measured 230 V" in result.warnings[-1]


def test_idle_channels_narrow_the_scope_and_only_a_lost_phase_fails():
    noise = np.random.default_rng(0).normal(0, 0.1, len(T))
    hum = wave(T, rms=2, orders={3: 40})
    samples = [hum, *three_phase(T)[1:], hum, noise, wave(T, rms=800), 300 * hum, noise]
    channels = [
        *voltages(),
        voltage("Vn", "N"),
        voltage("Aux", None),
        current(),
        current("I4", None),
        current("Ib", "B"),
    ]
    assert judge(record(samples, RATE_HZ, channels), **SITE).summary == (
        "lost phase: fail",
        "harmonic voltage: pass (indicative; not assessed: Va and Aux)",
        "harmonic current: pass (indicative; not assessed: I4 and Ib)",
    )
    assert judge(record(samples, RATE_HZ, channels)).summary[2] == "voltage unbalance: not assessed"


@pytest.mark.parametrize(("orders", "thd"), [({5: 3}, "not_assessed"), ({3: 4.9, 5: 5.9, 7: 4.9}, "fail")])
def test_a_low_rate_can_fail_thd_but_never_pass_it(orders, thd):
    result = judge(record(wave(times(1, 1000), orders=orders), 1000))
    assert result.findings.query("quantity == 'voltage_thd'").verdict.tolist() == [thd]
    assert [pick(result, order).verdict.iloc[0] for order in (9, 10)] == ["pass", "not_assessed"]
    assert "orders below 10 only" in result.summary[0]


def test_a_wave_that_cannot_be_locked_to_is_not_assessed():
    assert judge(record(wave(T, 61), RATE_HZ)).verdict == "not_assessed"


@pytest.mark.parametrize(("pct", "verdict"), [(1.98, "pass"), (2.02, "fail")])
def test_unbalance(pct, verdict):
    samples = three_phase(T) + three_phase(T, rms=2.3 * pct)[[0, 2, 1]]
    findings = judge(record(samples, RATE_HZ)).findings.query("quantity == 'voltage_unbalance'")
    assert findings[["channel", "verdict"]].values.tolist() == [["Va, Vb, Vc", verdict]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"limits": "en50160"}, "one of en50160-2010-lv"),
        ({"limits": "en50160-2010-lv", "bus_voltage": 11_000}, "outside en50160-2010-lv"),
        (SITE | {"short_circuit_current": 15}, "not kA"),
        (SITE | {"bus_voltage": float("nan")}, "positive number"),
        (SITE | {"since": "Monday"}, "give a time such as"),
        (SITE | {"since": "2025-02-01", "until": "2025-01-01"}, "after `since`"),
    ],
)
def test_wrong_settings(settings, message):
    with pytest.raises(harmonix.SettingsError, match=message):
        harmonix.CheckSettings(**settings)
