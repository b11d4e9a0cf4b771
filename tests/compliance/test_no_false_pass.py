from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import harmonix
from tests.analyses.meter.signals import record, three_phase, times, wave
from tests.analyses.meter.supplies import Change, supply
from tests.compliance.aggregates import judge, pick

RATE_HZ = 1600
# 02:10 in Berlin, on the night that has it twice.
TWICE = datetime(2025, 10, 26, 0, 10, tzinfo=UTC)


@pytest.mark.parametrize("factor", [0, 0.05])
@pytest.mark.parametrize(
    ("settings", "metering"),
    [({}, {}), ({}, {"nominal_voltage": 230}), ({"limits": "ieee519-2022", "bus_voltage": 400}, {})],
)
def test_a_phase_that_is_lost_throughout_fails(factor, settings, metering):
    recording = record(supply([Change(0, 9, factor, (1,))], 4, RATE_HZ), RATE_HZ)
    limits = harmonix.CheckSettings(**{"limits": "en50160-2010-lv"} | settings)
    result = harmonix.check(recording, limits, harmonix.MeterSettings(**metering))
    (lost,) = result.findings.query("quantity == 'lost_phase'").itertuples()
    assert (result.verdict, lost.channel, lost.reason_code) == ("fail", "Vb", "phase_lost")
    assert lost.value == pytest.approx(100 * factor, abs=0.01)


def test_a_phase_that_is_lost_for_a_while_is_an_event_and_is_counted():
    result = judge(record(supply([Change(4, 1, 0, (1,))], 12, RATE_HZ), RATE_HZ))
    assert result.verdict == "pass"
    assert pick(result).flagged_intervals.tolist() == [1, 1, 1]


def passes(fifths, later_s, length_s=20):
    for number, fifth in enumerate(fifths):
        samples = wave(times(length_s, RATE_HZ), orders={5: fifth})
        for part in range(3):
            start = TWICE + timedelta(seconds=length_s * part + later_s * number)
            recording = record(samples, RATE_HZ, start_time=start, station="North")
            yield replace(recording, source=f"/synthetic/{number}_{part}.cfg")


@pytest.mark.parametrize("later_s", [0, 1, 11.3])
@pytest.mark.parametrize("fifths", [(2, 9), (9, 2)])
def test_time_that_comes_twice_with_other_values_is_judged_twice(fifths, later_s):
    result = judge(passes(fifths, later_s))
    (finding,) = pick(result).itertuples()
    assert (finding.verdict, finding.value, finding.intervals) == ("fail", pytest.approx(9, abs=0.01), 42)
    assert any("both are counted" in each for each in result.warnings)


def test_the_two_passes_of_ten_minutes_are_not_averaged():
    (finding,) = pick(judge(passes((1, 7), 1, length_s=200))).itertuples()
    assert (finding.interval, finding.value) == ("10min", pytest.approx(7, abs=0.01))


def test_the_hour_of_a_clock_change_counts_twice_however_alike_its_values(cli, tmp_path):
    t = times(12, RATE_HZ)
    for second, fifth in ((0, 5.98), (1, 6.02)):
        stamps = np.datetime64("2025-10-26T02:10") + np.rint((t + second) * 1e6).astype("m8[us]")
        lines = map("{},{:.3f}".format, stamps, wave(t, orders={5: fifth}))
        (tmp_path / f"{second}.csv").write_text("time,Va (V)\n" + "\n".join(lines))
    assert cli("check", tmp_path, "--limits", "en50160-2010-lv", "--timezone", "Europe/Berlin").exit_code == 3


def test_shared_time_and_missing_samples_are_counted():
    samples = wave(times(12, RATE_HZ))
    one, other = (record(samples, RATE_HZ, start_time=TWICE + timedelta(seconds=each)) for each in (0, 8))
    assert any("4 s left out, which other files" in each for each in judge([one, other]).warnings)
    samples[round(3.1 * RATE_HZ) : round(3.9 * RATE_HZ)] = np.nan
    assert "Va: up to 1 s left out, where samples are missing" in judge(record(samples, RATE_HZ)).warnings


def test_a_percentage_of_the_rated_voltage_is_of_the_rated_voltage():
    samples = three_phase(times(4, 7200), frequency_hz=60, rms=0.95 * 480 / 3**0.5, orders={5: 4.9 / 0.95})
    result = judge(record(samples, 7200, nominal_hz=60), "ieee519-2022", bus_voltage=480)
    assert (result.verdict, pick(result).value.tolist()) == ("pass", pytest.approx([4.9] * 3, abs=0.005))


@pytest.mark.parametrize("frequency_hz", [16.7, 35, 400])
def test_another_fundamental_is_not_judged_by_a_standard_for_grids(frequency_hz):
    samples = wave(times(4, 8000), frequency_hz, orders={5: 3})
    result = judge(record(samples, 8000, nominal_hz=None))
    assert result.verdict == "not_assessed"
    assert set(result.findings.reason_code) == {"other_frequency", "not_judged"}
