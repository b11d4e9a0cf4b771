"""What a channel is comes from the healthy part of a record, however little of it that is."""

from dataclasses import replace

import numpy as np
import pytest

import harmonix
from harmonix import Channel
from harmonix.analyses.base import Run
from harmonix.analyses.meter import stream
from harmonix.analyses.meter.summary import MeterSummary
from harmonix.dsp.mains import settle_nominal_hz
from tests.analyses.meter.fault_records import REAL, before_the_fault, random_fault_record
from tests.analyses.meter.signals import (
    current,
    currents,
    meter,
    record,
    three_phase,
    times,
    voltage,
    voltages,
    wave,
)

RATE_HZ = 1600
T = times(1, RATE_HZ)
V = three_phase(T)
I = three_phase(T, -30, rms=10)  # noqa: E741
BALANCED_W = 6900 * np.sqrt(0.75)


def summarised(recording):
    summary = MeterSummary()
    for rows in stream(recording, harmonix.MeterSettings(), Run()):
        summary.add(rows)
    return summary


def total_w(result):
    return result.power.query("phase == 'total'").active_w.iloc[0]


@pytest.mark.parametrize("seed", range(30))
def test_random_fault_records_keep_their_frequency_and_their_values_before_the_fault(seed):
    truth, notes = random_fault_record(seed), []
    assert (settle_nominal_hz(truth.recording, notes.append), notes) == (truth.nominal_hz, [])
    _, intervals, power = before_the_fault(truth.recording, truth.fault_s)
    first = intervals.iloc[0]
    assert first.frequency_hz == pytest.approx(truth.frequency_hz, abs=0.005)
    assert (first.fundamental_rms, first.flagged) == (pytest.approx(69, rel=1e-3), False)
    assert first.thd_pct == pytest.approx(truth.thd_pct, abs=0.03)
    assert power.voltage_unbalance_pct.iloc[0] == pytest.approx(truth.unbalance_pct, abs=0.02)
    assert power.active_w.iloc[0] == pytest.approx(truth.active_w, rel=1e-3)
    whole = " ".join(harmonix.meter(truth.recording).warnings)
    assert ("rotate A, C, B" in whole) == truth.backwards
    assert not any(word in whole for word in ("clamp", "no mains", "120°", "offset"))


@pytest.mark.parametrize("name", REAL)
def test_real_fault_records_before_the_fault(recordings, name):
    channel, hertz, rms, thd_pct, unbalance_pct = REAL[name]
    recording = harmonix.read(recordings.parent / "field/faults" / name)
    assert recording.nominal_hz == 60
    _, intervals, power = before_the_fault(recording, harmonix.meter(recording).events.start_s.min() - 0.015)
    row = intervals.set_index("channel").loc[channel]
    assert (row.frequency_hz, row.rms) == (pytest.approx(hertz, abs=0.01), pytest.approx(rms, rel=3e-3))
    measured = (row.thd_pct, power.voltage_unbalance_pct.dropna().iloc[0])
    if name == "relay_line_trip.cfg":
        # Its noise of 3 % is in the subgroups, and moves the unbalance from one span to another. The relay
        # keeps 64 samples a cycle, so a plain FFT of the same 12 cycles gives both.
        phasors = np.fft.rfft(recording.stored.read(0, 768, [4, 5, 6]))
        subgroups = np.array([np.linalg.norm(phasors[0, 12 * h - 1 : 12 * h + 2]) for h in range(1, 29)])
        turns = np.exp(2j * np.pi / 3 * np.arange(3))
        unbalance_pct = 100 * abs(phasors[:, 12] @ turns) / abs(phasors[:, 12] @ turns.conj())
        thd_pct = [100 * np.linalg.norm(subgroups[1:]) / subgroups[0]]
    assert measured == (pytest.approx(thd_pct[0], abs=0.1), pytest.approx(unbalance_pct, abs=0.03))


def test_a_real_motor_whose_currents_are_named_by_side_draws_power(recordings):
    recording = harmonix.read(recordings.parent / "field/faults/motor_start.cfg")
    uab, ubc, ia, ic = recording.segments[0].read(1440, 1920, [0, 1, 2, 4])
    two_wattmeters_w = np.mean(uab * ia - ubc * ic)
    power = harmonix.meter(recording).power.query("0.5 < start_s < 0.7")
    assert power.active_w.tolist() == pytest.approx([two_wattmeters_w] * 2, rel=0.01)


def test_a_current_that_ends_with_a_fault_is_not_dead():
    fault = (T >= 0.19) & (T < 0.25)
    amperes = wave(T, rms=350) * np.where(fault, 20, T < 0.19)
    noise = np.random.default_rng(0).normal(0, 1, (2, len(T)))
    samples = [wave(T) * np.where(fault, 0.5, 1), amperes + noise[0], noise[1]]
    _, faulted, spare = summarised(record(samples, RATE_HZ, [voltage(), *currents()[:2]])).channels()
    assert (faulted.idle, faulted.unsteady, spare.idle) == (False, True, True)
    assert faulted.figures["rms"] == pytest.approx(np.sqrt(0.19 * 350**2 + 0.06 * 7000**2), rel=0.01)


def test_a_voltage_that_is_alive_only_between_the_excerpts_is_not_dead():
    t = times(48, 400)
    samples = three_phase(t) * np.where((t > 10.8) & (t < 11.8), 1, [[1], [1], [0.001]])
    result = meter(record(samples, 400))
    assert not result.intervals.quality.str.contains("dead").any()
    assert result.events.kind.tolist() == ["dip", "dip"]


def test_a_wave_on_an_offset_has_events_and_a_batterys_ripple_has_none():
    dipping = wave(T, rms=100) * np.where((T >= 0.5) & (T < 0.6), 0.5, 1)
    result = meter(record([2048 + dipping], RATE_HZ, [voltage("V", None)]))
    assert result.events.extreme_pct.tolist() == pytest.approx([50], abs=0.5)
    assert result.intervals.dc.to_numpy() == pytest.approx(2048, abs=0.1)
    assert any("offset of 2048" in note for note in result.warnings)
    assert meter(record([125 + dipping / 200], RATE_HZ, [voltage("V", None)])).events.empty


@pytest.mark.parametrize("name", ["L3 V_1 Mag", "Vc rms", "VC Magnitude"])
def test_a_computed_channel_joins_no_phase_set(name):
    named = [voltage(f"F{5 + k}-V{phase}", phase) for k, phase in enumerate("ABC")]
    result = meter(record(np.vstack([V, I, 230 + 0 * T]), RATE_HZ, [*named, *currents(), voltage(name, "C")]))
    assert total_w(result) == pytest.approx(BALANCED_W, rel=1e-5)
    assert set(result.intervals[result.intervals.channel == name].quantity) == {"other"}


def test_waves_that_are_named_rms_are_waves():
    named = [replace(each, name=f"{each.name} rms") for each in voltages()]
    assert total_w(meter(record(np.vstack([V, I]), RATE_HZ, named + currents()))) == pytest.approx(
        BALANCED_W, rel=1e-5
    )


@pytest.mark.parametrize(
    ("pair", "phases", "active_w", "note"),
    [
        ([I[0], I[2]], ["A", "C"], [], "120° apart"),
        ([I[1] - I[0], I[1] - I[2]], ["AB", "BC"], [BALANCED_W] * 2, None),
        ([I[0], 0.3 * I[2]], [], [], "neither the names nor the angles"),
    ],
)
def test_two_letters_are_a_side_and_a_phase_or_two_lines_as_the_angles_say(pair, phases, active_w, note):
    channels = [voltage("Uab", "AB"), voltage("Ubc", "BC"), current("Iba", "AB"), current("Ibc", "BC")]
    result = meter(record(np.vstack([V[:2] - V[1:], pair]), RATE_HZ, channels))
    assert result.intervals.phase[2:4].dropna().tolist() == phases
    assert result.power.query("start_s == 0").active_w.dropna().tolist() == pytest.approx(active_w, rel=1e-5)
    assert note is None or note in " ".join(result.warnings)


def test_numbered_inputs_on_one_phase_are_no_three_phases():
    channels = [
        make(f"{letter}{k + 1}", "ABC"[k])
        for make, letter in ((voltage, "U"), (current, "I"))
        for k in range(3)
    ]
    result = meter(record([V[0], V[0], -V[0], I[0], 2 * I[0], -3 * I[0]], RATE_HZ, channels))
    assert result.power.active_w[:3].tolist() == pytest.approx(BALANCED_W / 3 * np.arange(1, 4), rel=1e-5)
    assert total_w(meter(record(np.vstack([V, I]), RATE_HZ, channels))) == pytest.approx(BALANCED_W, rel=1e-5)


@pytest.mark.parametrize(("third", "active_w"), [(1, BALANCED_W), (0.4, np.nan)])
def test_an_unused_input_on_three_wires_is_no_current_of_zero(third, active_w):
    channels = [voltage("Uab", "AB"), voltage("Ubc", "BC"), *currents()]
    result = meter(record(np.vstack([V[:2] - V[1:], I * [[1], [0], [third]]]), RATE_HZ, channels))
    assert total_w(result) == pytest.approx(active_w, rel=1e-5, nan_ok=True)
    assert any("Ib is empty" in note for note in result.warnings)


def test_a_nameless_supply_is_known_by_its_healthy_level():
    result = meter(record(wave(T) * (T < 0.25), RATE_HZ, [Channel(name="CH1")]))
    assert "interruption" in result.events.kind.tolist()


@pytest.mark.parametrize("hertz", [16.7, 35, 400])
def test_meter_uses_another_fundamental(hertz):
    samples = wave(times(30 / min(hertz, 60), 40 * hertz), hertz, orders={3: 4, 5: 3})
    result = meter(record(samples, 40 * hertz, nominal_hz=None))
    assert result.intervals.frequency_hz.to_numpy() == pytest.approx(hertz, rel=1e-5)
    assert result.intervals.thd_pct.to_numpy() == pytest.approx(5, rel=1e-3)
    assert any(f"{hertz:g} Hz is used" in note for note in result.warnings)


def test_the_summarys_frequency_range_is_that_of_single_windows():
    turns = np.cumsum(np.where(times(4, RATE_HZ) < 1, 50, 47.5)) / RATE_HZ
    summary = summarised(record(325 * np.cos(2 * np.pi * turns), RATE_HZ))
    assert summary.frequency_range_hz == pytest.approx((47.5, 50), abs=0.002)
