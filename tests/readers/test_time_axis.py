"""Stamps that are rounded, jittered, broken or uneven."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonix import InputError, ReadSettings, read
from harmonix.readers.storage import SpooledSeries
from harmonix.readers.timeaxis.repair import TimedRows
from harmonix.readers.timeaxis.segments import segments_from_timestamps
from harmonix.recording import ArraySource, Recording
from tests.readers.forms import RATE_HZ, samples, signal, times, worst_error, write_table


def timed(true_s, stamps_s=None, values=None):
    """The recording that rows sampled at `true_s` give when stamped `stamps_s`."""
    values = signal(true_s) if values is None else values
    stamps = SpooledSeries("test", [np.asarray(true_s if stamps_s is None else stamps_s, dtype=float)])
    warnings = []
    segments, _ = segments_from_timestamps(
        TimedRows(ArraySource(values), len(values), stamps), warnings.append
    )
    channels = Recording.from_arrays(values, 1).channels
    return Recording(channels=channels, segments=tuple(segments), warnings=tuple(warnings))


def shape(recording):
    return [(each.samples, each.sample_rate_hz) for each in recording.segments]


def digits(count):
    return lambda times_s: np.array([float(f"{each:.{count}g}") for each in times_s])


ROUNDINGS = {
    "microseconds": lambda t: np.round(t, 6),
    "milliseconds": lambda t: np.round(t, 3),
    "cut to 10 ms": lambda t: np.floor(t * 100 + 1e-9) / 100,
    "float32": lambda t: (t + 20).astype(np.float32),
    "three digits": digits(3),
    "five digits": digits(5),
    "jitter": lambda t: t + np.random.default_rng(1).uniform(-0.3, 0.3, len(t)) * (t[1] - t[0]),
}


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("rate_hz", [960, 1024, 7680, 12800])
def test_rounded_and_jittering_stamps_are_one_rate_with_the_rows_untouched(rounding, rate_hz):
    true_s = times(6000, rate_hz)
    recording = timed(true_s, ROUNDINGS[rounding](true_s))
    assert shape(recording) == [(6000, pytest.approx(rate_hz, rel=5e-5))]
    assert np.array_equal(samples(recording), signal(true_s))


@settings(max_examples=30)
@given(
    st.sampled_from([1000, 3200, 6400, 7680, 10240]),
    st.dictionaries(st.integers(1, 39), st.sampled_from([1, 2, 7, 5000]), min_size=1, max_size=4),
    st.sampled_from([6, 9]),
)
def test_lost_rows_split_the_record_where_they_were_lost(rate_hz, lost, decimals):
    numbers = np.arange(800)
    for at, count in lost.items():
        numbers[20 * at :] += count
    recording = timed(numbers / rate_hz, np.round(numbers / rate_hz, decimals))
    firsts = [0, *sorted(20 * at for at in lost)]
    assert [each.samples for each in recording.segments] == np.diff([*firsts, 800]).tolist()
    assert [each.start_s for each in recording.segments] == pytest.approx(numbers[firsts] / rate_hz, abs=2e-6)
    assert "gap" in recording.warnings[0]


@pytest.mark.parametrize("rounding", ["jitter", "four digits"])
def test_a_lost_row_shows_through_noisy_stamps(rounding):
    true_s = np.delete(times(701, 4096), 478)
    recording = timed(true_s, ROUNDINGS.get(rounding, digits(4))(true_s))
    assert [each.samples for each in recording.segments] == [478, 222]


def test_rows_lost_at_even_intervals_are_not_taken_for_rounding():
    true_s = np.delete(times(2000, 10_000), slice(99, None, 100))
    assert shape(timed(true_s)) == [(99, 10_000)] * 20


def test_rows_lost_under_whole_second_stamps():
    true_s = np.delete(times(900, 30), range(400, 405))
    recording = timed(true_s, np.floor(true_s + 1e-9))
    assert shape(recording) == [(390, 30), (25, 30), (480, 30)]


def test_a_clock_that_starts_again():
    recording = timed(np.r_[times(500), times(300)])
    assert shape(recording) == [(500, RATE_HZ), (300, RATE_HZ)]
    assert recording.segments[1].start_s == pytest.approx(500 / RATE_HZ)
    assert "steps back" in recording.warnings[0]


def test_many_lost_rows_are_all_found():
    kept = np.flatnonzero(np.random.default_rng(0).random(1000) > 0.25)
    recording = timed(kept / RATE_HZ, np.round(kept / RATE_HZ, 6))
    assert len(recording.segments) == 1 + np.count_nonzero(np.diff(kept) > 1)


def test_short_bursts():
    true_s = np.concatenate([times(8) + second * 1.01**second for second in range(30)])
    assert shape(timed(true_s)) == [(8, pytest.approx(RATE_HZ))] * 30


def test_shuffled_rows_are_refused():
    with pytest.raises(InputError, match="sort them"):
        timed(np.random.default_rng(0).permutation(times()))


def test_a_simulators_long_steps_are_no_gaps(tmp_path):
    true_s = np.delete(times(), np.r_[100:160, 400:460])
    assert len(read(write_table(tmp_path, true_s, signal(true_s), "time,V(out),I(R1)")).segments) == 1
    assert len(read(write_table(tmp_path, true_s, signal(true_s), "time,V(V),I(A)")).segments) == 3


@pytest.mark.parametrize("second_hz", [3200, 50])
def test_a_change_of_rate_under_rounded_stamps(second_hz):
    true_s = np.r_[times(3000), 3000 / RATE_HZ + times(3000, second_hz)]
    assert shape(timed(true_s, np.round(true_s, 4))) == [
        (pytest.approx(3000, abs=1), each) for each in (RATE_HZ, second_hz)
    ]


def test_a_change_of_rate():
    true_s = np.r_[times(640), 0.1 + times(50, 50), 1.1 + times(640, 3200)]
    recording = timed(true_s, np.round(true_s, 6))
    assert shape(recording) == [(640, 6400), (50, 50), (640, 3200)]
    assert worst_error(recording) < 0.07  # Half a microsecond of the steepest slope.


@pytest.mark.parametrize("order", ["doubled once", "all doubled", "reversed", "swapped"])
def test_rows_doubled_or_out_of_order(order):
    rows = {
        "doubled once": np.r_[:300, 299:600],
        "all doubled": np.repeat(np.arange(600), 2),
        "reversed": np.arange(600)[::-1],
        "swapped": np.r_[:300, 301, 300, 302:600],
    }[order]
    recording = timed(times(600)[rows])
    assert shape(recording) == [(600, pytest.approx(RATE_HZ))]
    assert worst_error(recording) < 1e-6
    assert recording.warnings


@pytest.mark.parametrize("outlier", [np.nan, 0.0, 1e6])
def test_an_outlying_or_blank_timestamp_moves_nothing(outlier):
    stamps_s = times(600)
    stamps_s[300] = outlier
    recording = timed(times(600), stamps_s)
    assert shape(recording) == [(600, RATE_HZ)]
    assert "blank or outliers" in recording.warnings[0]


def test_one_stamp_for_each_packet():
    stamps_s = np.where(np.arange(640) % 64 == 5, times(640), np.nan)
    assert shape(timed(times(640), stamps_s)) == [(640, RATE_HZ)]


def level_error(recording, hertz):
    values = samples(recording)[0]
    angles = 2 * np.pi * hertz * times(len(values), recording.segments[0].sample_rate_hz)
    return np.hypot(*np.linalg.lstsq(np.c_[np.cos(angles), np.sin(angles)], values)[0]) - 1


def uneven_times(kind):
    rng = np.random.default_rng(2)
    steps = {
        "tracking": 1 + 0.003 * np.sin(np.arange(4000) / 400),
        "random": rng.uniform(0.6, 1.4, 4000),
        "late and early": np.diff(np.arange(4001) + rng.uniform(-0.25, 0.25, 4001)),
        "simulator": np.tile(np.r_[2.0 ** np.arange(-9, 0), rng.uniform(0.5, 3, 31)], 100),
    }[kind]
    return np.r_[0, np.cumsum(steps)] / RATE_HZ


@pytest.mark.parametrize("kind", ["tracking", "random", "late and early", "simulator"])
def test_resampling_keeps_levels_up_to_the_frequency_that_it_states(kind):
    true_s = uneven_times(kind)
    (warning,) = timed(true_s).warnings
    band_hz = float(warning.split(" Hz")[0].split()[-1])
    assert "resampled" in warning
    assert band_hz > {"tracking": 2800, "simulator": 100}.get(kind, 850)
    for hertz in (50, band_hz):
        values = np.array([np.cos(2 * np.pi * hertz * true_s + 1), signal(true_s)[1]])
        recording = timed(true_s, np.round(true_s, 9), values)
        assert abs(level_error(recording, hertz)) < (1e-4 if hertz == 50 else 0.01)


@pytest.mark.parametrize("kind", ["tracking", "random", "simulator"])
def test_resampled_values_do_not_depend_on_how_they_are_read(kind):
    (segment,) = timed(uneven_times(kind)[:900]).segments
    whole = segment.read(0, segment.samples, [0, 1])
    np.testing.assert_allclose(np.hstack(list(segment.blocks([1], 131))), whole[1:], rtol=0, atol=1e-12)


def test_breaks_at_the_edge_of_a_block(monkeypatch):
    monkeypatch.setattr(SpooledSeries, "BLOCK", 256)
    numbers = np.arange(1000) + 3 * np.searchsorted([255, 512, 769], np.arange(1000), side="right")
    assert [each.samples for each in timed(numbers / RATE_HZ).segments] == [255, 257, 257, 231]


def local_table(folder, first, count, step, form="%Y-%m-%d %H:%M:%S", zone=UTC):
    stamps = [(first + number * step).astimezone(zone).strftime(form) for number in range(count)]
    return write_table(folder, stamps, signal(times(count)))


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
def test_daylight_saving(tmp_path, day):
    first = datetime.fromisoformat(f"{day}T22:00Z")
    path = local_table(tmp_path, first, 360, timedelta(minutes=1), zone=ZoneInfo("Europe/Berlin"))
    recording = read(path, ReadSettings(timezone="Europe/Berlin"))
    assert shape(recording) == [(360, pytest.approx(1 / 60))]
    assert (recording.start_time, recording.timezone_assumed, recording.warnings) == (first, False, ())
    unaware = read(path)
    assert len(unaware.segments) == 2
    assert "`timezone`" in unaware.warnings[0]


def test_offsets_in_the_stamps_overrule_the_option(tmp_path):
    first = datetime(2024, 10, 26, 22, tzinfo=UTC)
    path = local_table(
        tmp_path, first, 360, timedelta(minutes=1), "%Y-%m-%dT%H:%M:%S%z", ZoneInfo("Europe/Berlin")
    )
    recording = read(path, ReadSettings(timezone="+09:00"))
    assert (recording.start_time, len(recording.segments)) == (first, 1)


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S"])
def test_midnight_settles_the_order_of_day_and_month(tmp_path, form):
    first = datetime(2024, 2, 1, 23, 59, tzinfo=UTC)
    recording = read(local_table(tmp_path, first, 120, timedelta(seconds=1), form))
    assert (recording.start_time, shape(recording), recording.warnings) == (first, [(120, 1)], ())


def test_a_date_that_stays_ambiguous_is_named(tmp_path):
    path = local_table(
        tmp_path, datetime(2024, 2, 1, tzinfo=UTC), 50, timedelta(seconds=1), "%d/%m/%Y %H:%M:%S"
    )
    assert "2024-02-01 or 2024-01-02" in read(path).warnings[0]


@pytest.mark.parametrize("mark", "/-.")
@pytest.mark.parametrize(("order", "date"), [("dmy", "%d/%m/%Y"), ("mdy", "%m/%d/%Y")])
def test_the_user_may_give_the_order_of_day_and_month(tmp_path, mark, order, date):
    first = datetime(2024, 2, 1, tzinfo=UTC)
    path = local_table(tmp_path, first, 50, timedelta(seconds=1), date.replace("/", mark) + " %H:%M:%S")
    recording = read(path, ReadSettings(date_order=order))
    assert (recording.start_time, recording.warnings) == (first, ())


def test_an_order_that_the_dates_rule_out_is_refused(tmp_path):
    first = datetime(2024, 2, 21, tzinfo=UTC)
    path = local_table(tmp_path, first, 50, timedelta(seconds=1), "%d/%m/%Y %H:%M:%S")
    with pytest.raises(InputError, match="`date_order` mdy"):
        read(path, ReadSettings(date_order="mdy"))


def test_a_wrong_unit_of_time_prompts_a_warning(tmp_path):
    path = write_table(tmp_path, times() * 4, signal(times()))
    assert "12.4" in read(path).warnings[0]
    assert "check the time axis" in read(path).warnings[0]
    assert "names no unit" in read(write_table(tmp_path, times() * 1e3, signal(times()))).warnings[0]


def test_a_given_rate_says_what_it_overrules(tmp_path):
    true_s = np.delete(times(), 100)
    recording = read(write_table(tmp_path, true_s, signal(true_s)), ReadSettings(rate=RATE_HZ))
    assert shape(recording) == [(1279, RATE_HZ)]
    assert "joins the 2 segments" in recording.warnings[0]


def test_stamps_shared_by_uneven_numbers_of_rows_are_refused():
    stamps_s = np.repeat(np.arange(40.0), np.random.default_rng(0).integers(3, 60, 40))
    with pytest.raises(InputError, match="uneven numbers"):
        timed(times(len(stamps_s)), stamps_s)
