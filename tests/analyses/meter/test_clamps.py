"""Clamps that are reversed or swapped are named, the remedy works, and sound wiring is left alone."""

import re
from itertools import combinations

import numpy as np
import pytest

from harmonix.analyses.meter.summary import MeterSummary, power_notes, unbalance_texts
from harmonix.tables import Rows
from tests.analyses.meter.signals import currents, meter, record, three_phase, times, voltage, voltages, wave

RATE_HZ = 1600
T = times(0.45, RATE_HZ)
V = three_phase(T)
LINE_CHANNELS = [voltage(f"V{name.lower()}", name) for name in ("AB", "BC", "CA")]


def load(amperes, lags_deg):
    return np.array([wave(T, rms=amperes[k], degrees=-120 * k - lags_deg[k]) for k in range(3)])


def clamp_notes(result):
    return [each for each in result.warnings if "clamp" in each]


def test_any_reversal_or_swap_is_named_and_its_remedy_restores_the_power():
    rng = np.random.default_rng(1)
    for case in range(36):
        amperes, lags_deg = rng.uniform(6, 10, 3), rng.uniform(-10, 60) + rng.uniform(-10, 10, 3)
        rotation = [0, 2, 1] if case // 6 % 2 else [0, 1, 2]
        phases, wired = V[rotation], load(amperes, lags_deg)[rotation]
        if case % 6 < 3:
            wired[case % 6] *= -1
        else:
            pair = list(list(combinations(range(3), 2))[case % 6 - 3])
            wired[pair] = wired[pair[::-1]]
        between_lines = case >= 24
        volts = phases - np.roll(phases, -1, axis=0) if between_lines else phases
        channels = (LINE_CHANNELS if between_lines else voltages()) + currents()
        (note,) = clamp_notes(meter(record(np.vstack([volts, wired]), RATE_HZ, channels)))
        for name in re.findall(r"I(\w)=-1", note):
            wired["abc".index(name)] *= -1
        circuit = tuple(re.findall(r"`circuit` ([\w,:]+)", note))
        mended = meter(record(np.vstack([volts, wired]), RATE_HZ, channels), circuit=circuit)
        active_w = mended.power.query("phase == 'total'").active_w.iloc[0]
        assert active_w == pytest.approx(230 * amperes @ np.cos(np.radians(lags_deg)), rel=1e-4)
        assert clamp_notes(mended) == []


@pytest.mark.parametrize(
    "wired",
    [
        load([10, 10, 10], [180, 180, 180]),
        load([10, 10, 10], [-88, -90, -92]),
        load([10, 3, 6], [0, 60, -30]),
        load([10, 10, 0.3], [-30, 30, 170]),
        load([10, 17.3, 10], [-30, 0, 30]),
        load([10, 10, 10], [30, 30, 30]) * np.where(T > 0.25, [[1], [-1], [1]], 1),
    ],
    ids=["generator", "capacitor", "mixed", "between two lines", "open delta", "only for a while"],
)
def test_sound_wiring_gets_no_warning(wired):
    assert clamp_notes(meter(record(np.vstack([V, wired]), RATE_HZ))) == []


def test_two_reversed_clamps_are_offered_where_one_would_make_a_generator():
    (note,) = clamp_notes(meter(record(np.vstack([V, load([10] * 3, [210, 30, 210])]), RATE_HZ)))
    assert "`scale` Ib=-1. If this is a load, and no generator, give `scale` Ia=-1 and `scale` Ic=-1" in note


def test_a_reversed_clamp_with_no_voltage_or_with_two_wattmeters():
    wired = load([10] * 3, [30, 30, 210])
    alone = meter(record(wired, RATE_HZ, currents()))
    channels = LINE_CHANNELS[:2] + currents()[::2]
    aron = meter(record(np.vstack([V[:2] - V[1:], wired[::2]]), RATE_HZ, channels), wiring="3p3w")
    for result in (alone, aron):
        assert ["Ic looks reversed" in each for each in clamp_notes(result)] == [True]
        assert not any("rotate" in each for each in result.warnings)


def test_a_reversed_voltage_is_named():
    assert "`scale` Vb=-1" in " ".join(meter(record(V * [[1], [-1], [1]], RATE_HZ)).warnings)


@pytest.mark.parametrize(("lags_deg", "in_doubt"), [([30, 210, 30], True), ([30, 30, 30], False)])
def test_an_unbalance_that_cannot_be_is_never_printed_bare(lags_deg, in_doubt):
    power = meter(record(np.vstack([V, load([10] * 3, lags_deg)]), RATE_HZ)).power
    summary = MeterSummary()
    summary.add(Rows("power", {name: power[name].to_numpy() for name in power}))
    points = summary.power(8)
    assert [each["in_doubt"] for each in points] == [in_doubt] * 4
    assert unbalance_texts(points[-1])[1] == (">100*" if in_doubt else "0.00")
    assert len(power_notes(points)) == in_doubt
