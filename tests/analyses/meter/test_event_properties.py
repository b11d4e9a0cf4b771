import numpy as np
import pytest

import harmonix
from tests.analyses.meter.signals import meter, record, times, voltage, wave
from tests.analyses.meter.supplies import Change, random_change, supply


def random_grid(rng):
    nominal_hz = rng.choice([50, 60])
    options = {"frequency_hz": nominal_hz * rng.uniform(0.99, 1.01), "degrees": rng.uniform(0, 360)}
    return nominal_hz, rng.choice([3200, 4800, 6400, 10240]), options


def errors_of(changes, nominal_hz, rate_hz, options, nominal_voltage):
    """Of each event: its depth in points, and its start and duration in cycles."""
    recording = record(
        supply(changes, changes[-1].start_s + 0.5, rate_hz, **options), rate_hz, nominal_hz=nominal_hz
    )
    events = meter(recording, nominal_voltage=nominal_voltage).events
    assert events.kind.tolist() == [each.kind for each in changes]
    true = np.array([(100 * each.factor, each.start_s, each.duration_s) for each in changes])
    hz = options["frequency_hz"]
    return np.abs(events[["extreme_pct", "start_s", "duration_s"]].to_numpy() - true) * [1, hz, hz]


def random_events(seed):
    rng = np.random.default_rng(seed)
    nominal_hz, rate_hz, options = random_grid(rng)
    cycles = [1.5, 1.5, 2, *rng.uniform(1.5, 12, 7)]
    changes = [
        random_change(rng, 0.5 * number + rng.uniform(0.2, 0.4), each / options["frequency_hz"])
        for number, each in enumerate(cycles)
    ]
    return errors_of(changes, nominal_hz, rate_hz, options, [230, None][seed % 2])


def one_cycle_dips(seed):
    rng = np.random.default_rng(seed)
    nominal_hz, rate_hz, options = random_grid(rng)
    hz, changes = options["frequency_hz"], []
    for number in range(10):
        phase = rng.integers(3)
        turns = (90 - options["degrees"] + 120 * phase) / 360 + (50 * number + rng.integers(20, 40)) / 2
        changes.append(Change(turns / hz, 1 / hz, rng.uniform(0.05, 0.88), (phase,)))
    return errors_of(changes, nominal_hz, rate_hz, options, [230, None][seed % 2])


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("trial", [random_events, one_cycle_dips])
def test_depth_and_duration_wherever_the_record_starts(trial, seed):
    assert (trial(seed).max(axis=0) < [0.2, 1, 1]).all()


@pytest.mark.parametrize(("duration_s", "factor"), [(40, 0.7), (55, 0.87)])
def test_the_sliding_reference_stands_still_during_an_event(duration_s, factor):
    samples = supply([Change(70, duration_s, factor)], 180, 800)
    (event,) = meter(record(samples, 800), "10min").events.itertuples()
    assert (event.kind, event.reference) == ("dip", "sliding")
    assert (event.duration_s, event.extreme_pct) == pytest.approx((duration_s, 100 * factor), abs=0.03)


@pytest.mark.parametrize(
    "change",
    [
        Change(5, 55, 0.7),
        Change(10, 45, 0.85),
        Change(0, 50, 0.6),
        Change(0, 50, 0.85, (1,)),
        Change(0, 2, 1.2),
        Change(4, 50, 1.2),
        Change(5, 55, 1.5, (0, 2)),
    ],
)
def test_the_reference_is_the_healthy_level_though_an_event_fills_most_of_the_record(change):
    (event,) = meter(record(supply([change], 60, 800), 800), "10min").events.itertuples()
    assert event.kind == change.kind
    expected = (change.start_s, change.duration_s, 100 * change.factor)
    assert (event.start_s, event.duration_s, event.extreme_pct) == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize(("phase", "rms"), [("A", 230.94), ("AB", 400), (None, 230.94), (None, 400)])
def test_the_bus_voltage_sets_the_reference_unless_the_nominal_one_is_given(phase, rms):
    recording = record(
        wave(times(1, 1600), rms=0.85 * rms / 100), 1600, [voltage("U", phase, primary_factor=100)]
    )
    (event,) = meter(recording, bus_voltage=400).events.itertuples()
    assert (event.reference, event.extreme_pct) == ("nominal", pytest.approx(85, abs=0.05))
    assert meter(recording, bus_voltage=400, nominal_voltage=0.85 * rms).events.empty


@pytest.mark.parametrize(
    "name", ["relay_line_trip.cfg", "relay_rotation_acb.cfg", "recorder_fault.cfg", "motor_start.cfg"]
)
def test_a_real_fault_starts_where_a_plain_moving_rms_falls(recordings, name):
    recording = harmonix.read(recordings.parent / "field/faults" / name)
    (dip,) = harmonix.meter(recording).events.query("kind == 'dip'").itertuples()
    (segment,) = recording.segments
    phases = [k for k, each in enumerate(recording.channels) if each.name in dip.affected.split(", ")]
    cycle = round(segment.sample_rate_hz / recording.nominal_hz)
    squares = segment.read(0, segment.samples, phases) ** 2
    rms = np.sqrt([np.convolve(each, np.ones(cycle), "valid") for each in squares])
    lowest_pct = (100 * rms / rms[:, :1]).min(axis=0)
    start_s = (np.argmax(lowest_pct < 90) + cycle / 2) / segment.sample_rate_hz
    assert dip.start_s == pytest.approx(start_s, abs=1 / recording.nominal_hz)
    assert (dip.extreme_pct, dip.quality) == (pytest.approx(lowest_pct.min(), abs=1.5), "truncated")
