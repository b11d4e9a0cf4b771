"""Filters, decimation, interpolation, peaks, gaps and the fundamental, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.signal import firwin

from harmonix.dsp import fundamental, gaps
from harmonix.dsp.decimation import SHARP_PASSBAND, ShortFilter, block_means, decimate
from harmonix.dsp.filters import low_pass
from harmonix.dsp.interpolation import SINC_REACH, interpolate_polynomial, interpolate_sinc
from harmonix.dsp.peaks import Peak, local_maxima


@pytest.mark.parametrize(("length", "cutoff", "beta"), [(71, 0.25, 11.0), (48, 0.125, 9.0), (257, 0.01, 7.5)])
def test_the_low_pass_is_scipys(length, cutoff, beta):
    expected = firwin(length, cutoff, window=("kaiser", beta), fs=1)
    assert low_pass(length, cutoff=cutoff, beta=beta) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("factor", [2, 5])
def test_decimation_keeps_its_passband_and_removes_what_would_alias_into_it(factor):
    angle, steps = 2 * np.pi * 0.98 * SHARP_PASSBAND / factor, np.arange(2000)
    slow = decimate(np.cos(angle * steps) + np.cos((2 * np.pi / factor - angle) * steps), factor)
    places = slow.first_sample + factor * np.arange(len(slow.signal))
    assert slow.signal == pytest.approx(np.cos(angle * places), abs=2e-5)


def test_a_short_filter_changes_only_an_exponentials_residue():
    pole, short = np.array([-0.01 + 0.1j]), ShortFilter.decimating(4)
    slow = short.apply(np.exp(np.outer(pole, np.arange(200))))[0]
    assert slow == pytest.approx(short.gain(pole) * np.exp(4 * pole * np.arange(len(slow))))


def test_block_means_drop_the_remainder():
    assert block_means(np.arange(14.0).reshape(2, 7), 3).tolist() == [[1, 4], [8, 11]]


def test_interpolation_between_even_and_uneven_samples():
    rng = np.random.default_rng(1)
    places = np.sort(rng.uniform(0, 20, 50))
    rows = np.cos(2.0 * np.arange(int(places[0]) + 1 - SINC_REACH, 21 + SINC_REACH))[None]
    assert interpolate_sinc(rows, places)[0] == pytest.approx(np.cos(2.0 * places), abs=1e-4)
    times = np.arange(-5, 25) + rng.uniform(-0.1, 0.1, 30)
    assert interpolate_polynomial(times[None] ** 3, times, places, 1.0, 8)[0] == pytest.approx(places**3)


def test_a_peak_is_measured_against_its_louder_side():
    power = np.array([4.0, 4, 4, 42, 42, 2, 2])
    peak = Peak.of(power, power[3:5], [power[:3], power[5:]])
    assert (local_maxima(power).tolist(), peak) == ([3], Peak(share=0.84, mean=42, floor=4))
    assert [peak.stands_out(min_share=0.8, min_height=height) for height in (10, 11)] == [True, False]


def test_each_way_of_bridging_restores_what_it_models():
    ramp, wave = np.arange(400.0)[None], np.cos(2 * np.pi * np.arange(400) / 20)[None]
    lost = np.where(np.isin(np.arange(400), [50, 200, 201, 202]), np.nan, 0.0)
    assert gaps.bridged_by_line(ramp + lost) == pytest.approx(ramp)
    assert gaps.bridged_by_cycle(wave + lost, 1 / 20) == pytest.approx(wave)
    assert gaps.bridged_by_prediction(wave + lost) == pytest.approx(wave, abs=1e-6)
    assert gaps.bridged_by_model(wave + 3 + lost, wave) == pytest.approx(wave + 3)
    samples = ramp[0] + lost
    assert gaps.bridge_short_gaps(samples, reach=5, max_missing=2)
    assert (samples[50], np.isnan(samples).sum()) == (50, 3)


@pytest.mark.parametrize("frequency_hz", np.random.default_rng(2).uniform(47, 53, 4))
def test_the_fundamental_is_found_under_a_stronger_harmonic(frequency_hz):
    angles = 2 * np.pi * frequency_hz * np.arange(2000) / 2000
    wave = np.cos(angles) + 3 * np.cos(3 * angles)
    spectrum = np.abs(np.fft.rfft(wave * np.hanning(2000)))
    assert fundamental.dominant_tone(wave, 2000) == pytest.approx((frequency_hz, 0.1), abs=0.01)
    assert fundamental.fundamental_peak((50, 60), spectrum) == pytest.approx(frequency_hz, abs=0.01)
    assert fundamental.strongest_near(50, wave[None], 2000, within=0.08) == pytest.approx(
        frequency_hz, abs=0.07
    )
    assert [fundamental.carries_mains(wave + offset, 50 / 2000) for offset in (0, 1000)] == [True, False]
