"""Lines close to an order, bursts, and what was not seen. Truths are the signals' formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harmonix
from harmonix.analyses.analyze import interharmonics
from harmonix.analyses.analyze.pipeline import TABLES, stream
from harmonix.analyses.analyze.second_look.spans import LookPlan, second_look
from harmonix.analyses.analyze.summary import AnalyzeSummary
from harmonix.analyses.analyze.wording import limits_text
from harmonix.analyses.base import Run
from harmonix.dsp.demodulation import Demodulator
from harmonix.tables import to_frames
from tests.analyses.analyze import sources
from tests.analyses.analyze.sources import RATE_HZ, analysed, matching, tone

T = sources.times()
PLAN = LookPlan(RATE_HZ, (50, 50), window_s=0.2, min_span_s=1.0)


def supply(time_s=T, seed=0, fundamental_hz=49.98):
    """Orders 5 and 13 are 3 and 0.4 %."""
    rng = np.random.default_rng(seed)
    return sources.wave(rng, time_s, fundamental_hz) + sources.noise(rng, time_s)


def lines_in(samples):
    return [line for look in second_look(samples, PLAN) for line in look.lines]


def summary_of(recording):
    summary = AnalyzeSummary()
    for rows in stream(recording, harmonix.AnalyzeSettings(), Run()):
        summary.add(rows)
    return summary.channels()[0]


def test_the_demodulator_gives_rms_phasors_free_of_the_next_order():
    demodulator = Demodulator(tone(T, 257, 2, 0.3) + tone(T, 200, 100), RATE_HZ, 50)
    expected = 2 * demodulator.gain(np.array(7.0)) * np.exp(1j * (2 * np.pi * 7 * demodulator.time_s + 0.3))
    assert demodulator.at(np.array([250.0]))[0] == pytest.approx(expected, abs=0.005)


def test_a_line_beside_a_harmonic_is_listed_in_each_window_and_the_harmonic_without_it():
    result = analysed(supply() + tone(T, 650.64, 1.2, 0.5))
    line, harmonic = (result.components.query(each) for each in ("kind == 'interharmonic'", "order == 13"))
    assert line.frequency_hz.tolist() == pytest.approx([650.64] * 20, abs=0.002)
    assert line.level_pct.tolist() == pytest.approx([1.2] * 20, abs=0.005)
    turn_deg = line.phase_deg - np.degrees(0.5) - 360 * 650.64 * line.start_s
    assert np.abs((turn_deg + 180) % 360 - 180).max() < 0.5
    assert (set(line.span_s), set(harmonic.span_s)) == ({4}, {0.2})
    assert harmonic.level_pct.tolist() == pytest.approx([0.4] * 20, abs=0.012)
    thd_pct = np.linalg.norm(list(sources.SUPPLY.values())[1:])
    assert result.windows.thd_pct.tolist() == pytest.approx([thd_pct] * 20, abs=0.015)
    assert set(result.windows.quality) == {""}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([1, 2, 5, 13]),
    st.floats(0.5, 12),
    st.sampled_from([-1, 1]),
    st.floats(0.3, 5),
    st.floats(0, 7),
)
def test_any_line_from_half_a_hertz_is_found_on_its_own_side(order, offset_hz, side, rms, phase_rad):
    hertz = order * 49.98 + side * offset_hz
    (line,) = lines_in(supply() + tone(T, hertz, rms, phase_rad))
    assert (line.frequency_hz, abs(line.phasor)) == pytest.approx((hertz, rms), abs=0.02)


@pytest.mark.parametrize("wanders_too", [False, True])
def test_lines_are_found_while_the_frequency_steps(wanders_too):
    angle = 2 * np.pi * np.cumsum(50 + 0.06 * (-1) ** np.searchsorted([0.3, 1.4, 1.6, 2.1, 3.5], T)) / RATE_HZ
    mains = sum(np.sqrt(2) * rms * np.cos(order * angle) for order, rms in sources.SUPPLY.items())
    carrier = angle if wanders_too else 2 * np.pi * 50 * T
    added = sum(np.sqrt(2) * 0.5 * np.cos(h * carrier + 2 * np.pi * hz * T) for h, hz in ((1, -3), (5, 2)))
    lines = lines_in(mains + added + sources.noise(np.random.default_rng(0), T))
    assert [each.frequency_hz for each in lines] == pytest.approx([47, 252], abs=0.06)
    assert [abs(each.phasor) for each in lines] == pytest.approx([0.5, 0.5], abs=0.03)


@pytest.mark.parametrize("step", [0.02, 0.5])
def test_a_step_neither_makes_a_line_nor_hides_one(step):
    samples = supply() * (1 + step * (T > 1.7))
    assert lines_in(samples) == []
    lines = lines_in(samples + tone(T, 47, 0.5))
    assert lines
    assert all((each.frequency_hz, abs(each.phasor)) == pytest.approx((47, 0.5), abs=0.02) for each in lines)


@pytest.mark.parametrize("load", [sources.stepping_load, sources.wandering_load])
def test_a_changing_load_makes_no_line(load):
    rng = np.random.default_rng(7)
    assert [lines_in(load(rng)) for _ in range(8)] == [[]] * 8


@pytest.mark.parametrize("make", sources.SOURCES)
def test_every_line_of_a_source_is_found(make):
    source = make(np.random.default_rng(3))
    table = source.analysed().interharmonics
    assert source.due()
    assert all(len(matching(table, *each, within=0.03)) == 1 for each in source.due().items())


def test_integral_cycle_control_is_its_side_bands():
    time_s = T[: round(2.8 * RATE_HZ)]
    samples = tone(time_s, 50, 10, -np.pi / 2) * (np.arange(len(time_s)) // 128 % 7 < 3)
    result = analysed(samples + 0.1 * sources.noise(np.random.default_rng(0), time_s))
    assert set(result.windows.quality) == {""}
    assert result.windows.fundamental_rms.to_numpy() == pytest.approx(30 / 7, abs=0.005)
    for k in (6, 8):  # the Fourier series of three cycles of a sine in seven
        rms = 10 * 14 / np.pi * abs(np.sin(3 * np.pi * k / 7) / (49 - k**2))
        assert len(matching(result.interharmonics, 50 * k / 7, rms, within=0.005)) == 1


def test_bursts_shorter_than_a_window_are_timed():
    gate = ((T - 1.03) % 0.577 < 0.15) & (T > 1.03) & (T < 3.7)
    result = analysed(supply() + gate * tone(T, 175, 2))
    (row,) = result.interharmonics.itertuples()
    assert row.behaviour == "bursts"
    assert (row.start_s, row.end_s) == pytest.approx((1.03, 1.03 + 4 * 0.577 + 0.15), abs=0.003)
    assert (row.frequency_hz, row.level_pct) == pytest.approx((175, 2), abs=0.02)
    assert set(result.windows.quality) == {""}
    first = result.windows.iloc[5]
    assert first.interharmonic_pct == pytest.approx(2 * np.sqrt(0.15 / 0.2), abs=0.02)


def test_bursts_on_a_bin_of_the_window_are_kept_wherever_the_pauses_fall():
    gate = (T % 0.8 > 0.1) & (T % 0.8 < 0.25)
    (row,) = analysed(supply() + gate * tone(T, 175, 2)).interharmonics.itertuples()
    assert (row.start_s, row.end_s, row.level_pct) == pytest.approx((0.1, 3.45, 2), abs=0.01)


def test_a_close_line_that_starts_late_is_listed_only_from_then():
    result = analysed(supply() + (T > 1.6) * tone(T, 252.5, 1))
    (row,) = result.interharmonics.itertuples()
    assert (row.behaviour, row.start_s, row.level_pct) == (
        "steady",
        pytest.approx(1.6, abs=0.03),
        pytest.approx(1, abs=0.03),
    )


@pytest.mark.parametrize("hertz", [23, 47])
@pytest.mark.parametrize(("rate_per_s", "behaviour"), [(0.7, "growing"), (-0.7, "decaying")])
def test_growth_and_decay_are_named(hertz, rate_per_s, behaviour):
    (row,) = analysed(supply() + np.exp(rate_per_s * (T - 2)) * tone(T, hertz, 1)).interharmonics.itertuples()
    assert (row.behaviour, row.frequency_hz) == (behaviour, pytest.approx(hertz, abs=0.02))
    assert row.max_level_pct == pytest.approx(np.exp(0.7 * 1.9), rel=0.02)


def test_a_glide_is_one_row():
    (row,) = analysed(
        supply() + np.sqrt(2) * np.cos(2 * np.pi * (165 + 2.5 * T) * T)
    ).interharmonics.itertuples()
    assert row.behaviour == "gliding"
    assert (row.lowest_hz, row.highest_hz) == pytest.approx((165.5, 184.5), abs=0.1)


@pytest.mark.parametrize(("duration_s", "offset_hz"), [(4, 0.15), (0.4, 0.9)])
def test_a_line_too_close_to_resolve_is_named_and_widens_the_error_bars(duration_s, offset_hz):
    time_s = sources.times(duration_s)
    loud = 2 * sources.noise(np.random.default_rng(1), time_s)
    result = analysed(supply(time_s) + tone(time_s, 5 * 49.98 + offset_hz, 1.2) + loud)
    named = result.components.dropna(subset="unresolved_pct")
    assert (set(named.order), set(result.windows.quality), len(result.interharmonics)) == (
        {5},
        {"unresolved"},
        0,
    )
    assert (np.abs(named.rms - 3) < 3 * named.rms_sd).all()


@pytest.mark.parametrize("hertz", [49, 183, 251])
def test_a_line_at_the_stated_detection_level_is_found(hertz):
    samples = supply() + 10 * sources.noise(np.random.default_rng(1), T)
    quiet = analysed(samples)
    level_pct = quiet.windows.detection_pct.mean()
    assert (len(quiet.interharmonics), set(quiet.windows.resolution_hz)) == (0, {0.5})
    assert level_pct < 0.3
    assert (
        len(
            matching(
                analysed(samples + tone(T, hertz, level_pct)).interharmonics, hertz, level_pct, within=0.4
            )
        )
        == 1
    )


@pytest.mark.parametrize(("rate_hz", "expected"), [(25600, 0.5), (12800, np.nan)])
def test_the_high_band_is_given_where_the_rate_carries_it(rate_hz, expected):
    time_s = np.arange(rate_hz // 5) / rate_hz
    samples = (
        tone(time_s, 50.1, 100) + tone(time_s, 1950, 2) + tone(time_s, 2503, 0.3) + tone(time_s, 6000, 0.4)
    )
    assert analysed(samples, rate_hz).windows.high_band_pct[0] == pytest.approx(
        expected, abs=0.002, nan_ok=True
    )


def test_a_hole_in_the_samples_parts_two_looks():
    samples = supply() + tone(T, 252, 1)
    samples[12000:12010] = np.nan
    (row,) = analysed(samples).interharmonics.itertuples()
    assert (row.start_s, row.end_s, row.frequency_hz, row.rms) == pytest.approx((0, 4, 252, 1), abs=0.02)


def test_a_fast_capture_keeps_its_phases():
    time_s = np.arange(150_000) / 100_000
    result = analysed(
        tone(time_s, 50, 100) + tone(time_s, 52, 1, 0.5) + sources.noise(np.random.default_rng(0), time_s),
        100_000,
    )
    line = result.components.query("kind == 'interharmonic'").iloc[0]
    assert (line.frequency_hz, line.rms, np.radians(line.phase_deg)) == pytest.approx((52, 1, 0.5), abs=0.01)


def test_a_long_record_has_a_row_for_each_period_and_the_summary_joins_them(monkeypatch):
    monkeypatch.setattr(interharmonics, "PERIOD_S", 2.0)
    recording = harmonix.Recording.from_arrays(supply() + tone(T, 252, 1), RATE_HZ, nominal_hz=50)
    table = harmonix.analyze(recording).interharmonics
    assert table[["start_s", "end_s"]].to_numpy() == pytest.approx(np.array([[0, 2], [2, 4]]))
    (line,) = summary_of(recording).interharmonics
    assert (line.start_s, line.end_s, line.rms) == pytest.approx((0, 4, 1), abs=0.01)


def test_a_channel_with_no_fundamental_keeps_its_lines():
    samples = (tone(T, 149.9, 30) + tone(T, 183, 2) + sources.noise(np.random.default_rng(0), T))[:6400]
    channel = summary_of(harmonix.Recording.from_arrays(samples, RATE_HZ, nominal_hz=50))
    assert [(each.order, round(each.rms)) for each in channel.bare_harmonics] == [(3, 30)]
    assert [(round(each.frequency_hz), round(each.rms)) for each in channel.interharmonics] == [(183, 2)]


def test_spans_do_not_depend_on_the_block_size_or_the_workers():
    time_s = np.arange(9000) / 1000
    samples = tone(time_s, 50, 100) + tone(time_s, 51, 1) + sources.noise(np.random.default_rng(0), time_s)
    recording = harmonix.Recording.from_arrays(samples, 1000, nominal_hz=50)
    whole, split = (
        to_frames(stream(recording, harmonix.AnalyzeSettings(), run), TABLES)
        for run in (Run(), Run(block_samples=700, jobs=2))
    )
    assert whole["interharmonics"].frequency_hz.tolist() == pytest.approx([51], abs=0.01)
    for table in TABLES:
        pd.testing.assert_frame_equal(whole[table], split[table], check_exact=True)


def test_a_fundamental_whose_phase_keeps_jumping_gets_no_second_look():
    rng = np.random.default_rng(0)
    turns_rad = np.cumsum(rng.choice([-1, 1], 6) * rng.uniform(0.25, 0.45, 6))
    pieces = [tone(T[:1280], rng.uniform(49.8, 50.2), 100, each) for each in turns_rad]
    assert second_look(np.concatenate(pieces) + sources.noise(rng, T[:7680]), PLAN) == []


@pytest.mark.parametrize(("duration_s", "hertz", "duty"), [(4, 0.55, 0.5), (4, 0.62, 0.3), (2, 1.3, 0.5)])
def test_slow_square_flicker_is_its_side_bands(duration_s, hertz, duty):
    time_s = sources.times(duration_s)
    result = analysed(supply(time_s) * (1 + 0.04 * (((hertz * time_s + 0.2) % 1 < duty) - duty)))
    for tooth in (-3, -1, 1, 3):
        level_pct = 4 * abs(np.sin(np.pi * tooth * duty) / (np.pi * tooth))
        found = matching(result.interharmonics, 49.98 + tooth * hertz, level_pct, within_hz=0.03, within=0.1)
        assert len(found) == 1
    assert set(result.windows.quality) == {""}


@pytest.mark.parametrize("sizes", [(1, 1, 1, 1), (1, -1, 0, 0), (1, -1, 0.4, -1)])
def test_steps_that_do_not_repeat_are_no_comb(sizes):
    steps = sum(size * (time_s < T) for size, time_s in zip(sizes, (0.5, 1.4, 2.3, 3.2), strict=True))
    assert lines_in(supply() * (1 + 0.03 * steps)) == []


def test_side_bands_at_the_resolution_do_not_bend_the_harmonics():
    time_s, rng = sources.times(2.4), np.random.default_rng(3)
    lines = {order * 50 + side * 0.8: rms for order, rms in ((1, 2), (5, 1.5), (7, 1)) for side in (-1, 1)}
    samples = sources.wave(rng, time_s, 50, sources.RECTIFIER) + sources.noise(rng, time_s)
    samples += sum(
        tone(time_s, hertz, rms, hertz > 50) * (-1) ** (hertz > 50) for hertz, rms in lines.items()
    )
    table = analysed(samples).interharmonics
    assert table.frequency_hz.tolist() == pytest.approx(list(lines), abs=0.015)
    assert table.level_pct.tolist() == pytest.approx(list(lines.values()), rel=0.04)


def test_a_burst_that_shows_in_two_bands_is_listed_once():
    time_s = sources.times(8)
    gate = (time_s > 2.5) & (time_s < 5.5)
    (row,) = analysed(supply(time_s) + gate * tone(time_s, 252, 2)).interharmonics.itertuples()
    assert (row.start_s, row.end_s, row.level_pct) == pytest.approx((2.5, 5.5, 2), abs=0.02)


@pytest.mark.parametrize("phase_rad", np.arange(6.0))
def test_a_line_that_may_hold_a_harmonic_says_so_in_one_window(phase_rad):
    time_s = sources.times(0.2)
    loud = sources.noise(np.random.default_rng(1), time_s)
    samples = supply(time_s) + tone(time_s, 13 * 49.98 + 1.5, 1.2, phase_rad) + loud
    recording = harmonix.Recording.from_arrays(samples, RATE_HZ, nominal_hz=50)
    for line in harmonix.analyze(recording).components.query("kind == 'interharmonic'").itertuples():
        assert abs(line.frequency_hz - (13 * 49.98 + 1.5)) < 3 * line.frequency_sd_hz
        assert abs(line.rms - 1.2) < 3 * line.rms_sd
    summary = summary_of(recording)
    assert summary.figures.unresolved == [13] or 13 in [each.order for each in summary.figures.harmonics]


def test_none_is_said_only_of_the_steady_windows():
    ringing = (T > 2.33) * np.exp(-15 * np.abs(T - 2.33)) * tone(T, 455, 10)
    summary = summary_of(harmonix.Recording.from_arrays(supply() + ringing, RATE_HZ, nominal_hz=50))
    assert limits_text([summary]).endswith("in the steady windows")


@pytest.mark.parametrize("lines", [{370.0: 2.8, 370.7: 1.0}, {24.4: 0.21, 25.2: 0.64}])
def test_two_close_lines_far_from_any_order_are_parted(lines):
    table = analysed(supply() + sum(tone(T, *each) for each in lines.items())).interharmonics
    assert table.frequency_hz.tolist() == pytest.approx(list(lines), abs=0.02)
    assert table.level_pct.tolist() == pytest.approx(list(lines.values()), rel=0.05)


def test_a_span_of_many_windows_may_be_shared_out(monkeypatch):
    time_s = np.arange(6400) / 3200
    noise = 1e-4 * np.random.default_rng(0).standard_normal(len(time_s))
    samples = np.cos(2 * np.pi * 50 * time_s) + 0.01 * np.cos(2 * np.pi * 52 * time_s) + noise
    recording = harmonix.Recording.from_arrays(samples, 3200)
    whole = harmonix.analyze(recording, harmonix.AnalyzeSettings(hop=0.1))
    monkeypatch.setattr("harmonix.analyses.analyze.pipeline._TASK_WINDOWS", 7)
    shared = harmonix.analyze(recording, harmonix.AnalyzeSettings(hop=0.1))
    assert shared.interharmonics.frequency_hz.tolist() == pytest.approx([52], abs=0.01)
    assert shared.components.equals(whole.components)
