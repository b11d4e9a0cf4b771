import numpy as np
import pytest

import harmonix
from harmonix import Channel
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

RATE_HZ = 3200
T = times(0.45, RATE_HZ)
V = three_phase(T, frequency_hz=49.7)
I = three_phase(T, -30, frequency_hz=49.7, rms=10)  # noqa: E741
LINES = V - np.roll(V, -1, axis=0)
LINE_CHANNELS = [voltage(f"V{name.lower()}", name) for name in ("AB", "BC", "CA")]
BALANCED = {"active_w": 6900 * np.sqrt(0.75), "reactive_var": 3450, "apparent_va": 6900}


def total(samples, channels=None, **settings):
    result = meter(record(np.vstack(samples), RATE_HZ, channels), **settings)
    return result.power.query("phase == 'total'").iloc[0], " ".join(result.warnings)


def assert_balanced(row, wiring):
    assert row[list(BALANCED)].to_dict() == pytest.approx(BALANCED, rel=1e-5)
    assert (row.wiring, row.voltage_unbalance_pct) == (wiring, pytest.approx(0, abs=1e-3))


def test_one_phase_with_harmonics():
    samples = [wave(T, orders={5: 5}), wave(T, rms=10, degrees=-72, orders={5: 40, 7: 30})]
    row = meter(record(samples, RATE_HZ, [voltage("u", None), current("i", None)])).power.iloc[0]
    active = 2300 * (np.cos(np.radians(72)) + 0.05 * 0.4)
    apparent = 2300 * np.sqrt(1.0025 * 1.25)
    assert (row.active_w, row.reactive_var) == pytest.approx(
        (active, 2300 * np.sin(np.radians(72))), rel=1e-4
    )
    assert (row.apparent_va, row.power_factor) == pytest.approx((apparent, active / apparent), rel=1e-4)
    assert row.displacement_factor == pytest.approx(np.cos(np.radians(72)), rel=1e-4)


def test_four_wires_in_kilovolts():
    row, _ = total([V / 1000, I], voltages(unit="kV") + currents())
    assert_balanced(row, "3p4w")


def test_a_load_on_one_phase_has_the_effective_apparent_power_of_ieee_1459():
    row, _ = total([V, I * [[1], [0], [0]]])
    assert row.apparent_va == pytest.approx(3 * 230 * np.sqrt(200 / 3), rel=1e-5)
    assert row.current_unbalance_pct == pytest.approx(100, rel=1e-5)


@pytest.mark.parametrize(
    ("samples", "channels", "wiring"),
    [
        ([LINES, I], LINE_CHANNELS + currents(), None),
        ([LINES[:2], I], LINE_CHANNELS[:2] + currents(), None),
        ([LINES[0], -LINES[1], I[::2]], [LINE_CHANNELS[0], voltage("Vcb", "BC"), *currents()[::2]], "3p3w"),
        ([V + wave(T, 149.1, 30), I], voltages() + currents(), "3p3w"),
        ([LINES, I], [voltage(n, None) for n in "uvw"] + [current(n, None) for n in "xyz"], "3p3w"),
    ],
)
def test_three_wires(samples, channels, wiring):
    assert_balanced(total(samples, channels, wiring=wiring)[0], "3p3w")


@pytest.mark.parametrize(
    ("samples", "channels", "note"),
    [
        ([LINES[0], I[0]], [LINE_CHANNELS[0], current()], "wiring cannot be told"),
        ([LINES[:2], I[::2]], LINE_CHANNELS[:2] + currents()[::2], "wiring cannot be told"),
        ([LINES * [[1], [-1], [1]], I], LINE_CHANNELS + currents(), "not 120° apart"),
        ([-LINES[:2], I], [voltage("U21", "AB"), voltage("U32", "BC"), *currents()], "wiring cannot be told"),
        ([V, I, I], voltages() + currents("East I") + currents("West I"), "which voltage goes with"),
    ],
)
def test_what_cannot_be_told_is_null_with_a_note(samples, channels, note):
    result = meter(record(np.vstack(samples), RATE_HZ, channels))
    assert len(result.power)
    assert result.power[["active_w", "reactive_var", "apparent_va", "power_factor"]].isna().all(axis=None)
    assert note in " ".join(result.warnings)


@pytest.mark.parametrize("order", [[0, 1, 2], [0, 2, 1]])
@pytest.mark.parametrize("between_lines", [False, True])
def test_unbalance(order, between_lines):
    phases = (V + three_phase(T, 40, frequency_hz=49.7, rms=4.6)[[0, 2, 1]])[order]
    samples = phases - np.roll(phases, -1, axis=0) if between_lines else phases
    row, notes = total([samples], LINE_CHANNELS if between_lines else voltages())
    assert row.voltage_unbalance_pct == pytest.approx(2, rel=1e-4)
    assert ("rotate A, C, B" in notes) == (order[1] == 2)


def test_a_reversed_phase_is_no_unbalance():
    row, notes = total([V * [[1], [-1], [1]], I])
    assert row[["voltage_unbalance_pct", "active_w"]].isna().all()
    assert "not 120° apart" in notes


def test_the_noise_of_an_idle_load_adds_no_unbalance():
    t = times(3, RATE_HZ)
    load = three_phase(t, rms=10) * (t < 1) + np.random.default_rng(0).normal(0, 0.01, (3, len(t)))
    assert (
        meter(record(np.vstack([three_phase(t), load]), RATE_HZ), "3s").power.current_unbalance_pct.max()
        < 0.1
    )


def test_skew_is_taken_out():
    late = three_phase(T + 2e-4, -30, frequency_hz=49.7, rms=10)
    assert_balanced(total([V, late], voltages() + currents(skew_s=2e-4))[0], "3p4w")


@pytest.mark.parametrize("by_name", [False, True])
def test_two_circuits_whose_phases_are_interleaved(by_name):
    def named(make, letter):
        return [
            make(
                f"{letter}{p}{n if by_name else n + 2 * (letter == 'I')}",
                p,
                circuit=None if by_name else f"bay {n}",
            )
            for p in "ABC"
            for n in (1, 2)
        ]

    samples = [np.repeat(V, 2, axis=0) * ([[1], [2]] * 3), np.repeat(I, 2, axis=0) * ([[1], [3]] * 3)]
    power = meter(record(np.vstack(samples), RATE_HZ, named(voltage, "V") + named(current, "I"))).power
    assert power.query("phase == 'total' and start_s == 0").apparent_va.tolist() == pytest.approx(
        [6900, 41400], rel=1e-4
    )


def test_circuit_overrules_names_and_gives_quantities():
    channels = [Channel(name=f"CH{number}") for number in range(1, 7)]
    row, _ = total([I, V[[1, 0, 2]]], channels, circuit="CH5,CH4,@6:CH1,CH2,CH3")
    assert_balanced(row, "3p4w")
    with pytest.raises(harmonix.InputError, match="'CH9' matches no channel"):
        total([I, V], channels, circuit="CH9:CH1")


@pytest.mark.parametrize(
    "wrong",
    [
        {"circuit": "Va"},
        {"circuit": "a,b,c,d:e"},
        {"wiring": "2p"},
        {"interval": "1h"},
        {"nominal_voltage": 0},
    ],
)
def test_wrong_settings(wrong):
    with pytest.raises(harmonix.SettingsError, match=next(iter(wrong))):
        harmonix.MeterSettings(**wrong)


@pytest.mark.parametrize(("wiring", "expected_pct"), [("3p4w", 2.0), ("3p3w", np.nan)])
def test_zero_sequence_is_given_where_there_is_a_neutral(wiring, expected_pct):
    t = times(0.6, 3200)
    samples = three_phase(t, frequency_hz=50.2) + wave(t, 50.2, rms=4.6, degrees=40)
    power = meter(record(samples, 3200), wiring=wiring).power
    assert power.zero_sequence_pct.tolist() == pytest.approx([expected_pct] * 3, abs=1e-3, nan_ok=True)
    assert power.voltage_unbalance_pct.max() < 1e-3
