import numpy as np
import pytest

import harmonix
from tests.analyses.meter.signals import currents, meter, record, three_phase, times, voltage, voltages, wave

RATE_HZ = 1600
T = times(2, RATE_HZ)


def scaled(*changes, t=T):
    """Three phases; each change is a start, an end, a factor and the phases that it is on."""
    samples = three_phase(t)
    for start_s, end_s, factor, phases in changes:
        samples[np.ix_(phases, (t >= start_s) & (t < end_s))] *= factor
    return samples


def flagged(result, channel="Va"):
    return np.flatnonzero(result.intervals.query("channel == @channel").flagged).tolist()


@pytest.mark.parametrize("nominal", [230, None])
@pytest.mark.parametrize(
    ("factor", "phases", "kind"),
    [(0.89, [1], "dip"), (0.0, [1], "dip"), (1.11, [1], "swell"), (0.04, [0, 1, 2], "interruption")],
)
def test_each_kind(nominal, factor, phases, kind):
    result = meter(record(scaled((0.65, 0.95, factor, phases)), RATE_HZ), nominal_voltage=nominal)
    (event,) = result.events.itertuples()
    assert (event.kind, event.quality) == (kind, "")
    assert event.affected == ", ".join(f"V{'abc'[each]}" for each in phases)
    assert event.extreme_pct == pytest.approx(100 * factor, abs=0.2)
    assert (event.start_s, event.duration_s) == pytest.approx((0.65, 0.3), abs=0.021)
    assert flagged(result) == [3, 4]


@pytest.mark.parametrize("factor", [0.905, 1.095])
def test_inside_the_thresholds_is_no_event(factor):
    result = meter(record(scaled((0.65, 0.95, factor, [0, 1, 2])), RATE_HZ), nominal_voltage=230)
    assert result.events.empty
    assert flagged(result) == []


def test_a_dip_ends_when_every_phase_is_past_the_hysteresis():
    changes = [(0.3, 0.5, 0.5, [0]), (0.45, 0.7, 0.6, [2]), (0.7, 1.1, 0.91, [2])]
    (event,) = meter(record(scaled(*changes), RATE_HZ), nominal_voltage=230).events.itertuples()
    assert (event.channel, event.affected) == ("Va", "Va, Vc")
    assert event.duration_s == pytest.approx(0.8, abs=0.021)


@pytest.mark.parametrize(
    ("start_s", "end_s", "windows"), [(0.4, 0.6, [2]), (0.394, 0.5, [1, 2]), (0.5, 0.606, [2, 3])]
)
def test_a_window_is_flagged_just_if_the_event_reaches_into_it(start_s, end_s, windows):
    assert flagged(meter(record(scaled((start_s, end_s, 0.85, [0, 1, 2])), RATE_HZ))) == windows


def test_a_flag_spreads_to_every_interval_that_holds_it():
    t = times(9, RATE_HZ)
    result = meter(record(scaled((4, 4.1, 0.5, [0]), t=t), RATE_HZ), ())
    assert result.intervals.query("channel == 'Vb'").flagged.tolist() == [False, True, False, True]
    assert result.power.flagged.tolist() == [False, True, False, True]
    assert result.harmonics.flagged.sum() == 2 * 3 * 50


@pytest.mark.parametrize(
    ("change", "start_s"),
    [((0, 0.3, 0.6, [0, 1, 2]), 0), ((0.1, 9, 0.6, [0]), 0.1), ((2.03, 9, 0.6, [0]), 2.03)],
)
def test_an_event_at_either_end_is_truncated(change, start_s):
    (event,) = meter(record(scaled(change, t=times(2.1, RATE_HZ)), RATE_HZ)).events.itertuples()
    assert (event.kind, event.quality) == ("dip", "truncated")
    assert (event.start_s, event.extreme_pct) == pytest.approx((start_s, 60), rel=0.01, abs=0.015)


def test_a_long_interruption_leaves_the_sliding_reference_where_it_was():
    t = times(300, 400)
    samples = wave(t) * ((t < 5) | (t > 280)) + np.random.default_rng(0).normal(0, 0.1, len(t))
    (event,) = meter(record(samples, 400), "10min").events.itertuples()
    assert (event.kind, event.duration_s) == ("interruption", pytest.approx(275, abs=0.05))


def test_the_sliding_reference_follows_a_slow_drift():
    t = times(400, 400)
    recording = record(wave(t) * (1 - 0.15 * t / 400), 400)
    assert meter(recording, "10min").events.empty
    assert meter(recording, "10min", nominal_voltage=230).events.start_s[0] == pytest.approx(266.7, abs=0.2)


@pytest.mark.parametrize(("unit", "scale", "nominal"), [("kV", 0.03, 6900), ("V", 0.25, 57.5)])
def test_the_nominal_voltage_is_in_the_channels_own_volts(unit, scale, nominal):
    channels = voltages(unit=unit, primary_factor=1 if unit == "kV" else 2200)
    recording = record(scale * scaled((0.5, 0.7, 0.7, [0])), RATE_HZ, channels)
    (event,) = meter(recording, nominal_voltage=nominal).events.itertuples()
    assert (event.reference, event.extreme_pct) == ("nominal", pytest.approx(70, abs=0.3))


def test_a_nominal_voltage_far_from_the_measured_is_said():
    result = meter(record(three_phase(T), RATE_HZ), nominal_voltage=11_000)
    assert result.events.empty
    assert any("`nominal_voltage` 11000 is far from Va, Vb, Vc" in note for note in result.warnings)


def test_dead_and_neutral_channels_have_no_events():
    noise = np.random.default_rng(0).normal(0, 0.05, (2, len(T)))
    hum = wave(T, rms=0.5) * (1 + (T > 1))
    samples = np.vstack([noise[0], three_phase(T, frequency_hz=49)[1:], 40 * hum, hum, noise[1]])
    channels = [*voltages(), voltage("Vn", "N"), voltage("Spare", None), voltage("Aux", None)]
    result = meter(record(samples, RATE_HZ, channels), nominal_voltage=230)
    assert result.events.empty
    assert result.intervals.frequency_hz.to_numpy() == pytest.approx(49, abs=1e-3)
    assert result.power.empty
    assert any("no mains voltage on Va" in note for note in result.warnings)


def test_an_event_flags_its_own_circuit_only():
    samples = np.vstack([scaled((0.65, 0.75, 0.5, [0])), *[three_phase(T)] * 3])
    channels = [*voltages("East V"), *currents("East I"), *voltages("West V"), *currents("West I")]
    result = meter(record(samples, RATE_HZ, channels))
    assert [flagged(result, name) for name in ("East Vb", "East Ic", "West Va", "West Ia")] == [
        [3],
        [3],
        [],
        [],
    ]


def test_a_nameless_channel_near_the_nominal_voltage_is_a_voltage():
    recording = record(scaled((0.5, 0.7, 0.7, [0]))[0] / 4, RATE_HZ, ["CH1"])
    assert meter(recording).events.empty
    assert meter(recording, nominal_voltage=57.5).events.kind.tolist() == ["dip"]


@pytest.mark.parametrize(("share", "has_events"), [(0.28, False), (0.32, True)])
def test_a_small_lone_voltage_beside_the_phases_is_a_residual_one(share, has_events):
    time = np.arange(6400) / 3200
    waves = 325 * np.cos(2 * np.pi * (50 * time - np.array([[0], [1], [2], [0]]) / 3))
    waves[3] *= share * np.where((time > 1) & (time < 1.2), 0.5, 1)
    channels = [
        harmonix.Channel(name=f"V{phase or 'x'}", unit="V", quantity="voltage", phase=phase)
        for phase in ("A", "B", "C", None)
    ]
    events = harmonix.meter(harmonix.Recording.from_arrays(waves, 3200, channels=channels)).events
    assert list(events.channel) == (["Vx"] if has_events else [])
