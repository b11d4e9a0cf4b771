import json

import numpy as np
import pytest

import harmonix
from tests.analyses.meter.signals import current, meter, record, times, voltage, wave

T = times(0.45, 6400)
EN = ("--limits", "en50160-2010-lv")
IEEE = ("--limits", "ieee519-2022", "--demand-current", 150, "--short-circuit-current", 4500, "--bus-voltage")


def check(cli, tmp_path, columns, *options):
    path = tmp_path / "plain.csv"
    header = ",".join(["time", *"xy"[: len(columns)]])
    np.savetxt(path, np.column_stack([T, *columns]), "%.8f", ",", header=header, comments="")
    done = cli("check", path, *options, "--format", "json")
    fifths = [each for each in json.loads(done.stdout) if each["order"] == 5]
    return done, {(each["channel"], each["quantity"]): round(each["value"], 2) for each in fifths}


@pytest.mark.parametrize(("pct", "status"), [(5.8, 0), (6.2, 3)])
def test_a_bare_column_at_a_supply_level_is_a_voltage(cli, tmp_path, pct, status):
    done, fifths = check(cli, tmp_path, [wave(T, orders={5: pct}), wave(T, rms=12)], *EN)
    assert (done.exit_code, fifths) == (status, {("x", "harmonic_voltage"): pct})
    assert "x has no unit" in done.stderr


def test_the_ratings_tell_bare_columns_apart(cli, tmp_path):
    columns = [wave(T, rms=7960, orders={5: 2}), wave(T, rms=120, orders={5: 10})]
    done, fifths = check(cli, tmp_path, columns, *IEEE, 13_800)
    assert (done.exit_code, fifths) == (3, {("x", "harmonic_voltage"): 2, ("y", "harmonic_current"): 8})


@pytest.mark.parametrize(("rms", "pct", "options"), [(58, 1, EN), (230, 40, EN), (120, 1, (*IEEE, 208))])
def test_a_level_that_fits_neither_or_both_is_not_judged(cli, tmp_path, rms, pct, options):
    done, fifths = check(cli, tmp_path, [wave(T, rms=rms, orders={5: pct})], *options)
    assert (done.exit_code, fifths) == (1, {})


@pytest.mark.parametrize(
    ("volts", "pct", "summary"),
    [
        (277, 6.8, "pass (indicative; if the bus is at most 69 kV)"),
        (39_800, 7.2, "fail (indicative; if the bus is at most 69 kV)"),
        (66_400, 6.8, "not assessed"),
    ],
)
def test_currents_need_no_bus_voltage_up_to_69_kv(volts, pct, summary):
    samples = np.array([wave(T, rms=150, orders={5: pct}), wave(T, rms=volts)])
    settings = harmonix.CheckSettings(limits="ieee519-2022", demand_current=150, short_circuit_current=4500)
    assert (
        f"harmonic current: {summary}"
        in harmonix.check(record(samples, 6400, [current(), voltage()]), settings).summary
    )


def test_wiring_with_no_known_current_says_why_there_is_no_power():
    result = meter(record(np.array([wave(T), wave(T, rms=10)]), 6400, ["CH1", "CH2"]), wiring="1p")
    assert any("nothing tells that CH2 is a current" in each for each in result.warnings)
