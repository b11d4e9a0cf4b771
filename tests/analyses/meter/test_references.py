"""Events in records whose healthy level, or whose phases, only the signals can tell."""

import numpy as np
import pytest

import harmonix
from harmonix import Channel
from harmonix.analyses import meter
from harmonix.analyses.base import Run
from harmonix.channels.naming import classify
from harmonix.channels.units import split_unit
from harmonix.tables import to_frames
from tests.analyses.meter.signals import record, three_phase, times
from tests.analyses.meter.supplies import Change, supply

RATE_HZ = 1600


def events_and_notes(recording, **settings):
    notes = []
    rows = meter.stream(recording, harmonix.MeterSettings(**settings), Run(warn=notes.append))
    return to_frames(rows, meter.TABLES)["events"], " ".join(notes)


@pytest.mark.parametrize("volts", [57.7, 63.5, 230])
@pytest.mark.parametrize("change", [Change(0.15, 9, 1.2), Change(0.15, 9, 1.35), Change(0, 0.15, 1 / 1.2)])
def test_a_usual_voltage_tells_a_lasting_swell_from_the_end_of_a_dip(volts, change):
    events, _ = events_and_notes(record(supply([change], 1.5, RATE_HZ, rms=volts), RATE_HZ))
    (event,) = events.itertuples()
    assert event.kind == change.kind
    assert event.start_s == pytest.approx(change.start_s, abs=0.02)
    assert event.extreme_pct == pytest.approx(100 * change.factor, abs=0.2)


@pytest.mark.parametrize("shift", [0.7, 1])
def test_an_earth_fault_that_fills_the_record(shift):
    samples = three_phase(times(1, RATE_HZ))
    recording = record(samples - shift * samples[0], RATE_HZ)
    for stated in ({"nominal_voltage": 230}, {"bus_voltage": 230 * np.sqrt(3)}):
        events, _ = events_and_notes(recording, **stated)
        (swell,) = events.query("kind == 'swell'").itertuples()
        assert swell.extreme_pct == pytest.approx(100 * np.sqrt(1 + shift + shift**2), abs=0.2)
    assert "earth fault" in events_and_notes(recording)[1]


@pytest.mark.parametrize("factors", [(1, 0, 1), (1, 0, 0), (1, -1, 1)])
def test_a_lost_or_reversed_phase_is_no_earth_fault(factors):
    samples = three_phase(times(1, RATE_HZ)) * np.array(factors)[:, None]
    assert "earth fault" not in events_and_notes(record(samples, RATE_HZ))[1]


@pytest.mark.parametrize(("order", "kind"), [([0, 1, 2], "dip"), ([0, 1, 1], "interruption")])
def test_voltages_with_no_phase_share_events_if_they_are_120_degrees_apart(order, kind):
    samples = supply([Change(0.4, 0.2, 0.03, (0,))], 1, RATE_HZ)[order]
    channels = [Channel(name=f"TVTR{k}.Vol", unit="V", quantity="voltage") for k in (1, 2, 3)]
    events, _ = events_and_notes(record(samples, RATE_HZ, channels=channels))
    assert events[["kind", "affected"]].to_numpy().tolist() == [[kind, "TVTR1.Vol"]]


@pytest.mark.parametrize(
    "names",
    [
        "Red Volts,Yellow Volts,Blue Volts",
        "V RED,V WHITE,V BLUE",
        "VR,VW,VB",
        "V_RN,V_WN,V_BN",
        "Tensão Fase A,Tensão Fase B,Tensão Fase V",
        "Tension V0,Tension V4,Tension V8",
    ],
)
def test_phases_by_colour_or_by_the_hour(names):
    channels = classify([Channel(name=name, unit="V") for name in names.split(",")])
    assert [each.phase for each in channels] == ["A", "B", "C"]


def test_a_series_of_inputs_has_no_hours():
    channels = classify([Channel(name=f"V{k}", unit="V") for k in range(10)])
    assert (channels[4].phase, channels[8].phase) == (None, None)


@pytest.mark.parametrize(("length_s", "factor"), [(2, 1.25), (2, 1.5), (20, 0.8)])
@pytest.mark.parametrize("ringing_hz", [42, 49, 54])
def test_a_line_that_rings_on_does_not_set_the_reference(length_s, factor, ringing_hz):
    t = times(length_s, RATE_HZ)
    ringing = three_phase(t, rms=76_000 * factor, frequency_hz=ringing_hz)
    events, _ = events_and_notes(record(np.where(t < 0.3, three_phase(t, rms=76_000), ringing), RATE_HZ))
    assert events.start_s.min() == pytest.approx(0.3, abs=0.02)
    assert set(events.kind) == {"swell" if factor > 1 else "dip"}


@pytest.mark.parametrize("unit", ["V/kV", "kV/V", "В/кВ", "В / kV", "伏/千伏"])
def test_a_voltage_whose_unit_is_a_pair_has_events(unit):
    channels = classify([Channel(name=name, unit=unit) for name in ("Ua", "Ub", "Uc")])
    events, notes = events_and_notes(record(supply([Change(0.5, 9, 0)], 1, RATE_HZ), RATE_HZ, channels))
    assert events.kind.tolist() == ["interruption"]
    assert "two units" in notes


def test_what_is_no_pair_of_units():
    assert {each.quantity for each in classify([Channel(name="X", unit=x) for x in ("mV/V", "V/kA")])} == {
        "other"
    }
    assert split_unit("V/kV") == ("V", "kV")
    assert split_unit("Ia (A/kA)") == ("Ia", "A/kA")
