from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

import harmonix
from harmonix.analyses.base import Run
from harmonix.analyses.meter import TABLES, stream
from harmonix.standards import flicker
from harmonix.tables import to_frames
from tests.analyses.meter.flicker_points import (
    CHANGES_A_MINUTE,
    POINTS,
    PST_CHANGES,
    pst_of_files,
    repeated_changes,
    sinusoidal,
)
from tests.analyses.meter.signals import meter, record, three_phase, times, voltage, voltages, wave
from tests.analyses.meter.supplies import START, Change, supply

# The smoothed Pinst of the reference modulation swings between 0.941 and 1, which by the formula makes this.
REFERENCE_PST = 0.712


def sample_of_points():
    random = np.random.default_rng(15)
    for kind in dict.fromkeys(each.kind for each in POINTS):
        own = [each for each in POINTS if each.kind == kind and each.name != "order 40"]
        for place in random.choice(len(own), min(len(own) // 16 + 1, 10), replace=False):
            yield own[place], 3200 if own[place].pst else int(random.choice([3200, 5760, 10_240]))


def short(result):
    return result.flicker.query("interval == '10min'")


@pytest.mark.parametrize(("point", "rate_hz"), list(sample_of_points()), ids=str)
def test_points_of_the_standard(point, rate_hz):
    assert abs(point.error_pct(rate_hz)) < 2


@pytest.mark.parametrize("name", ["0.5 Hz", "40 Hz"])
def test_the_ends_of_the_range_at_the_lowest_rate(name):
    point = next(each for each in POINTS if (each.name, each.grid_hz) == (name, 60))
    assert abs(point.error_pct(960)) < 2


@pytest.mark.parametrize("degrees", [0, 50, 90])
def test_the_start_of_a_record_leaves_no_trace(degrees):
    """Nor do harmonics that would alias if the squares were merely thinned. A clean sine reads 0.009."""
    samples = wave(times(5, 6400), 50.2, orders={7: 5, 11: 3.5, 15: 1, 31: 1, 33: 1}, degrees=degrees)
    assert short(meter(record(samples, 6400))).pst.item() < 0.012


@pytest.mark.parametrize("factor", [0.2, 20])
def test_pst_is_proportional_to_the_change(factor):
    samples = 230 * sinusoidal(8.8, 0.25 * factor, 50, 3200)
    assert short(meter(record(samples, 3200))).pst.item() == pytest.approx(REFERENCE_PST * factor, rel=0.01)


def test_one_minute_files_give_the_pst_of_one():
    """Every file starts on a change here, which is the worst case."""
    count, change_pct = CHANGES_A_MINUTE[50][2], PST_CHANGES[230, 50][2]
    samples = 230 * repeated_changes(count, change_pct, 50, 1000, duration_s=600, first_s=0)
    assert pst_of_files(samples, 1000, 60) == pytest.approx([1], rel=0.05)


def test_intervals_follow_the_clock_and_give_their_length():
    rate_hz, start = 1000, START + timedelta(hours=2, seconds=-630)
    t = times(660, rate_hz)
    depths_pct = np.select([t < 30, t < 630], [0.5, 0.25], 0.75)
    samples = wave(t) * (1 + depths_pct / 200 * np.sin(2 * np.pi * 8.8 * t))
    result = meter(record(samples, rate_hz, start_time=start), interval="3s")
    rows, long = short(result), result.flicker.query("interval == '2h'")
    assert rows.start_s.tolist() == [-570, 30, 630]
    assert rows.duration_s.tolist() == [30, 600, 30]
    assert rows.pst.tolist() == pytest.approx(REFERENCE_PST * np.array([2, 1, 3]), rel=0.04)
    assert long.time.tolist() == [START, START + timedelta(hours=2)]
    assert long.duration_s.tolist() == [630, 30]
    first, second, third = rows.pst
    assert long.plt.tolist() == pytest.approx([((first**3 + 20 * second**3) / 21) ** (1 / 3), third])
    assert long.pinst_max.tolist() == pytest.approx([4, 9], rel=0.02)
    assert rows.plt.isna().all()
    assert long.pst.isna().all()
    assert flicker.short_term_severity(rows[list(flicker.QUANTILE_COLUMNS)].to_numpy()) == pytest.approx(
        rows.pst
    )


@pytest.mark.parametrize(
    ("volts", "channel", "grid_hz", "lamp"),
    [
        (230, voltage(), 60, 230),
        (120, voltage(), 50, 120),
        (400, voltage("Vab", "AB"), 60, 230),
        (230, voltage("Vab", "AB"), 50, 230),
        (208, voltage("Vab", "AB"), 60, 120),
        (277, voltage(), 60, 120),
        (6.35, voltage(unit="kV"), 50, 230),
        (115, voltage(primary_factor=1000), 50, 230),
    ],
)
def test_the_lamp_follows_the_voltage_or_else_the_grid(volts, channel, grid_hz, lamp):
    recording = record(wave(times(3, 1200), grid_hz, volts), 1200, [channel], grid_hz)
    assert set(meter(recording).flicker.lamp) == {lamp}


@pytest.mark.parametrize(
    ("rate_hz", "grid_hz", "why"), [(400, 50, "sample rate of 400 Hz"), (4000, 400, "50 and 60")]
)
def test_flicker_that_cannot_be_measured_is_null_with_a_note(rate_hz, grid_hz, why):
    result = meter(record(wave(times(4, rate_hz), grid_hz), rate_hz, nominal_hz=grid_hz))
    assert result.flicker.duration_s.tolist() == [4, 4]
    assert result.flicker[["pst", "plt", "pinst_max"]].isna().all(axis=None)
    assert any("flicker is null" in each and why in each for each in result.warnings)


def test_a_record_too_short_to_settle_has_no_flicker():
    result = meter(record(wave(times(2.5, 400)), 400))
    assert result.flicker.empty
    assert not any("flicker" in each for each in result.warnings)


def test_missing_samples_and_gaps_add_no_flicker():
    samples = np.tile(230 * sinusoidal(8.8, 0.25, 50, 1600), (2, 1))
    samples[0, 8000:9600] = np.nan
    recording = record(samples, 1600, [voltage("U1", None), voltage("U2", None)])
    (first,) = recording.segments
    rows = short(meter(replace(recording, segments=(first, replace(first, start_s=40.003)))))
    assert rows.duration_s.tolist() == pytest.approx([58, 60], abs=0.03)
    assert rows.pinst_max.tolist() == pytest.approx([1, 1], abs=0.01)


@pytest.mark.parametrize(("dip_s", "flagged"), [(4, [True, False]), (11, [True, True]), (13, [False, True])])
def test_an_event_flags_the_intervals_that_its_flicker_reaches(dip_s, flagged):
    samples = supply([Change(dip_s, 0.5, 0.02)], 18, 1000)
    result = meter(record(samples, 1000, start_time=START - timedelta(seconds=12)))
    rows = short(result).query("channel == 'Va'")
    assert rows.flagged.tolist() == flagged
    assert (rows.pst > 0.2).tolist() == flagged


def test_no_table_depends_on_the_size_of_the_blocks():
    t = times(24, 5000)
    samples = three_phase(t, frequency_hz=50.07, orders={45: 1}) * np.where((t > 3) & (t < 12.1), 0.93, 1)
    recording = record(samples, 5000, voltages(), start_time=START - timedelta(seconds=12))
    settings = harmonix.MeterSettings(signalling_frequency=183)
    one, other = (to_frames(stream(recording, settings, Run(block_samples=x)), TABLES) for x in (None, 1777))
    for table in set(TABLES) - {"events"}:
        assert len(one[table])
        assert one[table].equals(other[table]), table


@pytest.mark.parametrize(
    "given",
    [
        {"lamp": 110},
        {"lamp": True},
        {"rvc_threshold": 0},
        {"rvc_threshold": 10},
        {"signalling_frequency": 50},
        {"signalling_frequency": np.nan},
    ],
)
def test_settings_that_cannot_be_right_are_refused(given):
    with pytest.raises(harmonix.SettingsError, match=next(iter(given))):
        harmonix.MeterSettings(**given)
