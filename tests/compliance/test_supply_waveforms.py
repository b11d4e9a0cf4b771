"""EN 50160's clauses, and limits of one's own, from synthetic waveforms."""

import os
from datetime import timedelta

import numpy as np
import pytest

import harmonix
from tests.analyses.meter.signals import TURN, current, record, three_phase, times, wave
from tests.compliance.supply_values import START, of, verdicts

RATE_HZ = 3200
CLAUSES = ("frequency", "voltage_variations", "flicker")


def check(recordings, limits="en50160-2010-lv", metering=None, **site):
    settings = harmonix.CheckSettings(limits=limits, **site)
    return harmonix.check(recordings, settings, harmonix.MeterSettings(**metering or {}))


def outcomes(result):
    """Of each clause."""
    return [
        dict(x.partition(" (")[0].split(": ") for x in result.summary)[y.replace("_", " ")] for y in CLAUSES
    ]


def as_files(samples, length_s, offset_s=0):
    count = length_s * RATE_HZ
    return [
        record(
            samples[..., first : first + count],
            RATE_HZ,
            start_time=START + timedelta(0, offset_s + first / RATE_HZ),
        )
        for first in range(0, samples.shape[-1], count)
    ]


@pytest.mark.parametrize("given", [{}, {"bus_voltage": 400}, {"metering": {"nominal_voltage": 230}}])
@pytest.mark.parametrize("length_s", [60, 20])
def test_a_steady_87_percent_fails_voltage_variations(given, length_s):
    result = check(as_files(three_phase(times(60, RATE_HZ), rms=0.87 * 230), length_s), **given)
    assert (result.verdict, outcomes(result)) == ("fail", ["pass", "fail", "pass"])
    assert of(result, "voltage_variations").value.tolist() == pytest.approx([87] * 6, abs=0.4)


@pytest.mark.parametrize(
    ("hertz", "verdict"), [(49.3, "fail"), (49.49, "fail"), (49.51, "pass"), (50, "pass")]
)
def test_frequency_and_a_clean_supply(hertz, verdict):
    result = check(as_files(three_phase(times(60, RATE_HZ), frequency_hz=hertz), 60, 3))
    assert (result.verdict, outcomes(result)) == (verdict, [verdict, "pass", "pass"])
    assert of(result, "frequency").value.tolist() == pytest.approx([hertz] * 2, abs=1e-3)


@pytest.mark.parametrize(("factor", "verdict"), [(0.96, "pass"), (1.04, "fail")])
def test_one_minute_files_give_the_plt_of_the_standard_s_test_point(factor, verdict):
    """39 changes a minute of 0.894 % have a Pst of 1."""
    t = times(300, RATE_HZ)
    samples = wave(t) * (1 + factor * 0.894 / 200 * np.tanh(300 * np.sin(TURN * 39 / 120 * t)))
    (finding,) = of(check(as_files(samples, 60, 420)), "flicker").itertuples()
    assert (finding.verdict, finding.basis) == (verdict, "indicative")
    assert finding.value == pytest.approx(factor, rel=0.02)


@pytest.mark.parametrize(
    ("length_s", "dip_s", "expected"),
    [
        (9.5, (0, 0), ["not assessed"] * 3),
        (10, (0, 0), ["pass", "pass", "not assessed"]),
        (59, (0, 0), ["pass", "pass", "not assessed"]),
        (20, (0.1, 20), ["not assessed"] * 3),
        (20, (5, 16), ["not assessed"] * 3),
        (30, (1, 9), ["pass", "pass", "not assessed"]),
        (30, (0, 9), ["pass", "pass", "not assessed"]),
        (150, (5, 150), ["pass", "fail", "not assessed"]),
    ],
)
def test_the_least_data(length_s, dip_s, expected):
    t = times(length_s, RATE_HZ)
    samples = wave(t) * np.where((t >= dip_s[0]) & (t < dip_s[1]), 0.5, 1)
    assert outcomes(check(record(samples, RATE_HZ), metering={"nominal_voltage": 230})) == expected


@pytest.mark.parametrize(
    ("levels", "given"),
    [
        ((1.5, 0.5, 1.1), {"bus_voltage": 400}),
        ((1, 0.55, 1), {"metering": {"nominal_voltage": 230}}),
        ((1, 0.3, 1), {}),
    ],
)
def test_a_phase_far_from_its_neighbours_fails_and_is_no_wrong_setting(levels, given):
    result = check(record(three_phase(times(12, RATE_HZ)) * np.array(levels)[:, None], RATE_HZ), **given)
    assert "fail" in of(result, "voltage_variations").query("channel == 'Vb'").verdict.tolist()
    assert not result.findings.reason_code.str.contains("far_from|secondary").any()


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    ("given", "verdict"),
    [({"bus_voltage": 400}, "fail"), ({"metering": {"nominal_voltage": 230}}, "fail"), ({}, "not_assessed")],
)
def test_no_voltage_at_all_fails_if_one_is_stated(noise, given, verdict):
    result = check(record(np.random.default_rng(0).normal(0, noise, (3, 12 * RATE_HZ)), RATE_HZ), **given)
    assert result.verdict == verdict
    assert of(result, "lost_phase").channel.tolist() == (["Va", "Vb", "Vc"] if given else [])
    assert set(of(result, "harmonic_voltage").reason_code) == {"dead"}


def test_a_channel_that_is_no_known_voltage_gives_no_verdict():
    unknown = record(wave(times(12, RATE_HZ), rms=0.3), RATE_HZ, [harmonix.Channel(name="mono")])
    assert set(check(unknown).findings.query("quantity in @CLAUSES").reason_code) == {"no_channel"}


def test_a_batch_finds_a_low_supply_as_its_files_come(cli, tmp_path):
    def batch(second):
        signal = ["--duration", 6, "--rate", RATE_HZ, "--voltage", 200.1, "--quiet"]
        cli("synth", tmp_path / f"in/{second}.cfg", *signal, "--start-time", f"2025-01-06T08:00:{second:02}Z")
        for path in (tmp_path / "in").iterdir():
            os.utime(path, (1e9, 1e9))
        limits = ["--limits", "en50160-2010-lv", "--bus-voltage", 400]
        return cli("batch", tmp_path / "in", "--run", "meter", *limits, "--out", tmp_path / "out", "--quiet")

    (tmp_path / "in").mkdir()
    assert batch(0).exit_code != 3
    second = batch(6)
    assert (second.exit_code, "under the limit of 90.00 %" in second.stderr) == (3, True)


OWN = """
[current_trd]
rules = [RULE]
rows = [{ total = 5 }]
[zero_sequence_unbalance]
rules = [RULE]
rows = [{ total = 1 }]
[mains_signalling]
rules = [RULE]
rows = [{ total = 3 }]
[voltage_bands]
up_to_hz = 3000
rules = [RULE]
rows = [{ total = 2 }]
""".replace("RULE", '{ period = "day", interval = "3s", percentile = 99 }')


@pytest.mark.parametrize(("factor", "verdict"), [(0.99, "pass"), (1.01, "fail")])
def test_own_limits_on_the_other_quantities(tmp_path, factor, verdict):
    (tmp_path / "own.toml").write_text(OWN)
    t = times(3.2, 12_800)
    common = wave(t, rms=2.3) + wave(t, 175, 6.9) + wave(t, 2730, 2) + wave(t, 4030, 9)
    load = wave(t, rms=60) + factor * (wave(t, 250, 3) + wave(t, 135, 4))
    recording = record(np.vstack([three_phase(t) + factor * common, load]), 12_800)
    result = check(recording, tmp_path / "own.toml", {"signalling_frequency": 175}, rated_current=100)
    for quantity, limit in (("current_trd", 5), ("zero_sequence_unbalance", 1), ("voltage_bands", 2)):
        assert set(verdicts(result, quantity)) == {verdict}
        assert of(result, quantity).value.max() == pytest.approx(factor * limit, rel=2e-3)
    # The zero sequence lifts the fundamental of phase A by 1 %.
    assert of(result, "mains_signalling").value.iloc[0] == pytest.approx(3 * factor / 1.01, rel=2e-3)


def test_what_the_rate_hides_prevents_a_pass(tmp_path):
    (tmp_path / "own.toml").write_text(OWN.replace("3000", "9000"))
    t = times(3.2, 4800)
    result = check(record(wave(t, rms=60), 4800, [current()]), tmp_path / "own.toml", rated_current=100)
    assert of(result, "current_trd").reason_code.tolist() == ["total_beyond_rate"]
    result = check(record(wave(times(3.2, 12_800)), 12_800), tmp_path / "own.toml")
    assert of(result, "voltage_bands").reason_code.tolist() == ["total_beyond_rate"]


def flickering(t, pst):
    """39 changes a minute of 0.894 % have a Pst of 1."""
    return wave(t) * (1 + pst * 0.894 / 200 * np.tanh(300 * np.sin(TURN * 39 / 120 * t)))


@pytest.mark.parametrize(("pst", "verdict"), [(0.9, "pass"), (1.1, "fail")])
@pytest.mark.parametrize("length_s", [90, 45])
def test_a_dip_does_not_hide_the_flicker_around_it(pst, verdict, length_s):
    t = times(90, RATE_HZ)
    samples = flickering(t, pst) * np.where((t > 20) & (t < 20.2), 0.5, 1)
    (finding,) = of(check(as_files(samples, length_s)), "flicker").itertuples()
    assert (finding.verdict, finding.value) == (verdict, pytest.approx(pst, rel=0.02))
    assert "part_intervals" in finding.reason_code


def test_the_flickermeter_s_recovery_from_an_interruption_is_not_judged():
    """The supply returns 8 s before a tick, when the level that Pinst is relative to is far too low."""
    t = times(240, RATE_HZ)
    samples = flickering(t, 0.8) * np.where((t > 5) & (t < 52), 0, 1)
    (finding,) = of(check(as_files(samples, 240, 540)), "flicker").itertuples()
    assert (finding.verdict, finding.value) == ("pass", pytest.approx(0.8, rel=0.05))


def test_a_dip_in_a_supply_that_stays_low_is_no_flicker():
    t = times(70, RATE_HZ)
    samples = wave(t) * np.where((t > 30) & (t < 30.3), 0.5, 0.87)
    assert outcomes(check(as_files(samples, 70), bus_voltage=400)) == ["pass", "fail", "not assessed"]


def test_a_low_supply_does_not_hide_behind_a_moment_s_recovery():
    t = times(50, RATE_HZ)
    result = check(as_files(wave(t) * np.where((t > 25) & (t < 25.3), 0.95, 0.87), 50), bus_voltage=400)
    assert outcomes(result)[1] == "fail"
    assert of(result, "voltage_variations").value.tolist() == pytest.approx([87] * 2, abs=0.5)


@pytest.mark.parametrize(("hertz", "verdict"), [(49.3, "fail"), (49.9, "pass")])
def test_frequency_is_judged_where_one_dip_flags_every_10_s(hertz, verdict):
    t = times(15, RATE_HZ)
    result = check(as_files(wave(t, frequency_hz=hertz) * np.where(abs(t - 10) < 0.1, 0.5, 1), 15))
    assert outcomes(result)[0] == verdict
    assert of(result, "frequency").value.tolist() == pytest.approx([hertz] * 2, abs=1e-3)


def test_a_clean_record_across_a_tick_is_not_said_to_hold_events():
    found = of(check(as_files(wave(times(30, RATE_HZ), frequency_hz=50.3), 30, 586)), "voltage_variations")
    assert set(found.reason_code) == {"short_period;assumed_nominal_voltage"}
