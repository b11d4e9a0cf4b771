import io
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harmonix
from harmonix.analyses.base import Run
from harmonix.analyses.meter import TABLES, pipeline, stream
from harmonix.dsp import resampler
from harmonix.tables import to_frames
from tests.analyses.meter.signals import (
    TURN,
    current,
    level,
    meter,
    record,
    three_phase,
    times,
    voltage,
    wave,
)

FUNDAMENTALS = [(50, 47.5), (50, 49.9), (50, 52.5), (60, 57.0), (60, 60.07), (60, 63.0)]


def orders_below(frequency_hz, rate_hz, share=0.8):
    top = min(int(share * rate_hz / 2 / frequency_hz), 50)
    return {order: 3.0 if order in (3, 5) else 0.3 for order in range(2, top + 1)}


@pytest.fixture
def through_cli(cli, tmp_path):
    def run(samples, rate_hz, table):
        pd.DataFrame({"Va (V)": samples}).to_parquet(tmp_path / "wave.parquet")
        done = cli("meter", tmp_path / "wave.parquet", "--rate", rate_hz, "--format", "csv", "--table", table)
        assert done.exit_code == 0, done.stderr
        return pd.read_csv(io.StringIO(done.stdout))

    return run


@pytest.mark.parametrize("rate_hz", [1601.33248, 5760, 10240])
@pytest.mark.parametrize(("nominal_hz", "frequency_hz"), FUNDAMENTALS)
def test_every_order_below_80_percent_of_nyquist(through_cli, nominal_hz, frequency_hz, rate_hz):
    orders = orders_below(frequency_hz, rate_hz)
    rows = through_cli(wave(times(1.1, rate_hz), frequency_hz, orders=orders), rate_hz, "harmonics")
    rows = rows[rows.order <= max(orders)]
    expected = 2.3 * rows.order.map(orders | {1: 100}).to_numpy()
    assert len(rows) == 5 * max(orders)
    assert rows.subgroup_rms.to_numpy() == pytest.approx(expected, rel=2e-3)
    assert rows.group_rms.to_numpy() == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(("nominal_hz", "frequency_hz"), FUNDAMENTALS)
def test_interharmonics_match_an_ideal_synchronised_dft(through_cli, nominal_hz, frequency_hz):
    lines_hz, cycles = (183.0, 287.3, 24.43 * frequency_hz), nominal_hz // 5

    def signal(t):
        return wave(t, frequency_hz, orders={5: 4}) + sum(wave(t, line_hz, 1.2) for line_hz in lines_hz)

    rows = through_cli(signal(times(1.1, 10240)), 10240, "harmonics")
    for number, (_, window) in enumerate(rows.groupby("start_s")):
        ideal = signal((number + np.arange(4096) / 4096) * cycles / frequency_hz)
        power = 2 * np.abs(np.fft.rfft(ideal) / 4096) ** 2
        for order in (int(line_hz / frequency_hz) for line_hz in lines_hz):
            expected = np.sqrt(power[order * cycles + 2 : (order + 1) * cycles - 1].sum())
            assert window.interharmonic_rms.iloc[order - 1] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("nominal_hz", "frequency_hz"), FUNDAMENTALS)
def test_frequency_within_a_millihertz_at_60_db(through_cli, nominal_hz, frequency_hz):
    t = times(2.9, 6400)
    noisy = wave(t, frequency_hz, orders={3: 2, 5: 5}) + np.random.default_rng(1).normal(0, 0.23, len(t))
    rows = through_cli(noisy, 6400, "intervals")
    assert rows.frequency_hz.to_numpy() == pytest.approx(frequency_hz, abs=1e-3)
    assert rows.data_start_s[1:].to_numpy() == pytest.approx(rows.data_end_s[:-1].to_numpy(), abs=1e-12)


@given(st.floats(43, 57), st.floats(400, 30_000), st.floats(0.05, 0.7), st.floats(0, 360))
def test_any_rate_length_and_phase(frequency_hz, rate_hz, duration_s, degrees):
    orders = orders_below(frequency_hz, rate_hz)
    samples = wave(times(duration_s, rate_hz), frequency_hz, orders=orders, degrees=degrees)
    result = meter(record(samples + 5, rate_hz))
    tolerance = 2e-3 if duration_s > 0.25 else 0.05
    assert result.intervals.dc.to_numpy() == pytest.approx(5, abs=10 * tolerance)
    assert level(result, 3 if 3 in orders else 2) == pytest.approx(orders.get(3, 0.3), rel=tolerance)
    assert level(result, max(orders)) == pytest.approx(orders[max(orders)], rel=tolerance)
    assert result.events.empty


@pytest.mark.parametrize(("duration_s", "intervals"), [(0.2, {"200ms": 1}), (3, {"3s": 15, "10min": 15})])
@pytest.mark.parametrize(("nominal_hz", "rate_hz"), [(50, 10240), (60, 960), (50, 1_000_000 / 7)])
def test_a_record_that_ends_with_its_last_window(duration_s, intervals, nominal_hz, rate_hz):
    samples = wave(times(duration_s, rate_hz), nominal_hz, orders={5: 6})
    result = meter(record(samples, rate_hz, nominal_hz=nominal_hz), ())
    assert dict(zip(result.intervals.interval, result.intervals.windows, strict=True)) == intervals
    assert set(result.intervals.quality) == {""}
    assert level(result, 5) == pytest.approx(6, rel=1e-4)


def test_a_record_shorter_than_a_window_is_marked():
    result = meter(record(wave(times(0.07, 50_000), 59.9, orders={5: 6}), 50_000, nominal_hz=60))
    assert result.intervals.quality.tolist() == ["short"]
    assert result.intervals.duration_s[0] == pytest.approx(4 / 59.9, rel=1e-5)
    assert level(result, 5) == pytest.approx(6, rel=1e-3)
    assert "too short for a window" in result.warnings[0]
    with pytest.raises(harmonix.InputError, match="of a cycle is too short"):
        meter(record(wave(times(0.015, 50_000)), 50_000))


def test_orders_that_the_rate_cannot_carry_are_null():
    result = meter(record(wave(times(1, 1000), 49.9, orders={5: 3, 9: 4}), 1000))
    assert level(result, 9) == pytest.approx(4, rel=5e-3)
    assert (
        result.harmonics.query("order > 9")[["subgroup_rms", "group_rms", "level_pct"]].isna().all(axis=None)
    )
    assert set(result.intervals.max_order) == {9}
    assert result.intervals.thd_pct.to_numpy() == pytest.approx(5, rel=5e-3)


def test_derived_figures():
    samples = np.sqrt(2) * 0.002 * np.cos(TURN * 50 * np.outer([1, 5], times(0.4, 6400))) * [[1], [0.3]]
    recording = record(samples.sum(axis=0), 6400, [current(unit="kA", primary_factor=40)])
    row = meter(recording, demand_current=120).intervals.iloc[0]
    assert row.thd_pct == pytest.approx(30, rel=1e-4)
    assert row.tdd_pct == pytest.approx(100 * 0.3 * 80 / 120, rel=1e-4)
    assert row.k_factor == pytest.approx((1 + 25 * 0.09) / 1.09, rel=1e-4)
    assert row.crest_factor == pytest.approx(1.3 * np.sqrt(2 / 1.09), rel=1e-4)


@pytest.mark.parametrize("line_hz", [38, 43.1, 57, 62, 90])
def test_a_line_near_the_fundamental_does_not_pull_the_frequency(line_hz):
    t = times(2.9, 6400)
    noisy = wave(t, 49.9) + wave(t, line_hz, 1.15) + np.random.default_rng(1).normal(0, 0.23, len(t))
    assert meter(record(noisy, 6400)).intervals.frequency_hz.to_numpy() == pytest.approx(49.9, abs=1e-3)


def test_a_ramp_is_followed():
    t = times(4, 6400)
    result = meter(record(wave(t + 0.005 * t**2, 49, orders={25: 1}), 6400))
    middle_s = (result.intervals.data_start_s + result.intervals.data_end_s) / 2
    assert result.intervals.frequency_hz.to_numpy() == pytest.approx(49 + 0.49 * middle_s, abs=1e-3)
    assert level(result, 25) == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize("at_s", [0.41, 0.5, 0.59])
def test_a_phase_jump_on_the_reference_is_no_change_of_frequency(at_s):
    t = times(1, 6400)
    samples = [wave(t, 49.8, degrees=25.0 * (t > at_s)), wave(t, 49.8, 10, orders={23: 5})]
    result = meter(record(samples, 6400, [voltage(), current()]))
    assert result.intervals.frequency_hz.to_numpy() == pytest.approx(49.8, abs=5e-3)
    assert level(result, 23, channel="Ia") == pytest.approx(5, rel=2e-3)


def test_another_channel_takes_over_from_a_reference_that_fails():
    t = times(2, 3200)
    samples = np.vstack([three_phase(t, frequency_hz=48), wave(t, 48, 10, orders={13: 5})])
    samples[0, t > 0.5] = 0
    samples[1:3, t > 1.1] = 0
    result = meter(record(samples, 3200))
    assert level(result, 13, channel="Ia") == pytest.approx(5, rel=1e-3)
    forced = meter(record(samples, 3200), reference="Va")
    assert forced.intervals.frequency_hz.isna().any()


@pytest.mark.parametrize("rate_hz", [400, 1200, 6400])
def test_noise_has_nominal_windows_and_no_levels(rate_hz):
    result = meter(record(np.random.default_rng(2).normal(size=(3, 6 * rate_hz)), rate_hz), "3s")
    assert result.intervals.windows.tolist() == [15] * 6
    assert result.intervals.frequency_hz.isna().all()
    assert result.harmonics.level_pct.isna().all()
    assert set(result.intervals.quality) == {"unlocked;no_fundamental;dead"}
    assert result.events.empty
    assert any("nominal windows" in note for note in result.warnings)


def test_a_channel_at_another_frequency_is_marked():
    t = times(3.1, 3200)
    recording = record([wave(t, 50), wave(t, 49.6)], 3200, [voltage("Grid", None), voltage("Island", None)])
    assert meter(recording, "3s").intervals.quality.tolist() == ["", "off_frequency"]


def test_missing_samples_cost_only_their_own_windows():
    samples = three_phase(times(3.1, 3200), frequency_hz=50.3, orders={5: 4})
    samples[0, 900:905] = np.nan
    result = meter(record(samples, 3200), "3s")
    assert result.intervals.windows.tolist() == [14, 15, 15]
    assert result.intervals.quality.tolist() == ["missing", "", ""]
    assert level(result, 5) == pytest.approx(4, rel=1e-4)
    assert result.events.empty


def test_clipping_is_marked():
    clean = wave(times(0.4, 6400), 49.9)
    result = meter(record([clean, clean.clip(-300, 300)], 6400))
    assert result.intervals.quality.tolist() == ["", "clipped"]


def test_aggregates_are_root_mean_squares_on_the_clock():
    t = times(100, 400)
    samples = wave(t, orders={3: np.where(t < 10, 4.0, 1.0)})
    start = datetime(2025, 1, 6, 9, 59, 20, tzinfo=UTC)
    result = meter(record(samples, 400, start_time=start), ("10min", "2h"))
    stamps = result.intervals.time.dt.strftime("%H:%M:%S.%f").tolist()
    assert stamps == ["09:50:00.000000", "08:00:00.000000", "10:00:00.000000", "10:00:00.000000"]
    assert result.intervals.windows.tolist() == [200, 200, 300, 300]
    assert level(result, 3) == pytest.approx([np.sqrt((16 + 3) / 4)] * 2 + [1, 1], rel=1e-4)


def test_no_window_spans_a_gap(tmp_path):
    t = np.concatenate([times(1.1, 2000), 5 + times(0.7, 2000), 9 + times(0.1, 2000)])
    pd.DataFrame({"time": t, "Va (V)": wave(t, 49.7, orders={5: 4})}).to_csv(
        tmp_path / "gap.csv", index=False
    )
    result = meter(harmonix.read(tmp_path / "gap.csv"), ("3s", "10min"))
    assert result.intervals.windows.tolist() == [5, 3, 8]
    assert level(result, 5) == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize(
    "run", [Run(block_samples=1), Run(block_samples=1700), Run(jobs=2, block_samples=999)]
)
def test_results_do_not_depend_on_block_size_or_jobs(run, monkeypatch):
    t = times(7.3, 1601.3)
    samples = np.vstack([three_phase(t, frequency_hz=47.7), three_phase(t, -30, frequency_hz=47.7, rms=9)])
    samples[:3] *= np.where((t > 1.88) & (t < 2.5), 0.02, np.where(t > 7.2, 1.3, 1))
    samples += np.random.default_rng(3).normal(0, 0.2, samples.shape)
    samples[4, 7000] = np.nan
    recording = record(samples, 1601.3, start_time=datetime(2025, 1, 6, 7, 59, 56, tzinfo=UTC))
    settings = harmonix.MeterSettings(interval=("200ms", "3s", "10min", "2h"))
    whole = to_frames(stream(recording, settings, Run()), TABLES)
    monkeypatch.setattr(pipeline, "_BLOCK_VALUES", 1000)
    assert whole["events"].kind.tolist() == ["interruption", "swell"]
    for table, frame in to_frames(stream(recording, settings, run), TABLES).items():
        pd.testing.assert_frame_equal(frame, whole[table], check_exact=True)


@given(st.floats(0, 0.475), st.floats(0.7, 1.4))
def test_the_resampler_has_the_gain_that_it_states(frequency, step):
    out = np.empty((1, 2, 200))
    tone = np.exp(1j * TURN * frequency * np.arange(400))
    resampler.resample(
        np.array([tone.real, tone.imag]), np.arange(2), np.array([20]), np.array([0.3]), np.array([step]), out
    )
    gain = resampler.gain(np.array(frequency))
    ideal = gain * np.exp(1j * TURN * frequency * (20.3 + step * np.arange(200)))
    # What the kernel takes from a tone near the Nyquist frequency, it gives to the tone's image.
    assert np.abs(out[0, 0] + 1j * out[0, 1] - ideal).max() < 1e-4 + 1.01 * abs(1 - gain)


def test_three_cycles_of_a_rectifier_are_timed_by_their_pulses():
    t = times(0.05, 50_000)
    # The fundamental alone slips by 9 mrad in two cycles, as under a changing load.
    pulses = wave(t, 60, orders={5: 78, 7: 57, 11: 21}) - wave(t, 60)
    result = meter(record(wave(t, 59.957) + pulses, 50_000, nominal_hz=60))
    assert result.intervals.frequency_hz.item() == pytest.approx(60, abs=0.005)
    assert result.intervals.duration_s.item() == pytest.approx(0.05, rel=1e-3)
