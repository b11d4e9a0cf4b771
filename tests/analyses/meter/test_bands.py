"""The 200 Hz bands, and mains signalling."""

import pytest

from tests.analyses.meter.signals import meter, record, times, wave


def with_tones(rate_hz, tones, frequency_hz=50.0, grid_hz=50):
    t = times(0.8, rate_hz)
    samples = wave(t, frequency_hz, orders={5: 5}) + sum(wave(t, hertz, rms) for hertz, rms in tones.items())
    return record(samples, rate_hz, nominal_hz=grid_hz)


def bands_of(recording):
    return meter(recording, interval="3s").bands.set_index("centre_hz").rms


def test_a_band_reaches_from_95_hz_below_its_centre_to_100_above():
    bands = bands_of(with_tones(25_600, {2000: 1, 2005: 0.3, 2200: 0.4, 2205: 2, 9000: 0.7, 9005: 1}))
    assert bands.index.tolist() == list(range(2100, 9000, 200))
    assert bands[[2100, 2300, 8900]].tolist() == pytest.approx([0.5, 2, 0.7], rel=1e-3)
    assert bands.drop([2100, 2300, 8900]).max() < 2e-3


@pytest.mark.parametrize(("grid_hz", "frequency_hz"), [(50, 47.2), (50, 52), (60, 59.3)])
@pytest.mark.parametrize(
    ("rate_hz", "top_hz"), [(6400, 2900), (10_240, 4700), (20_000, 8900), (50_000, 8900)]
)
def test_bands_keep_their_frequencies_up_to_the_last_that_the_rate_carries(
    rate_hz, top_hz, grid_hz, frequency_hz
):
    bands = bands_of(with_tones(rate_hz, {2333: 1, top_hz + 11: 0.5}, frequency_hz, grid_hz))
    assert bands.index[-1] == top_hz
    # A tone between two bins leaks up to 1 % out of its band.
    assert bands[[2300, top_hz]].tolist() == pytest.approx([1, 0.5], rel=0.02)


def test_the_fundamental_leaks_into_no_band():
    assert bands_of(with_tones(10_240, {}, 49.87)).max() < 230e-5


def test_a_low_rate_has_no_bands():
    assert bands_of(with_tones(3200, {})).empty


@pytest.mark.parametrize(
    ("carrier_hz", "share"), [(175, 1), (176.25, 0.975), (950 / 3, 0.963), (182.5, 0.949), (2975, 1)]
)
def test_signalling_is_the_four_nearest_bins_or_the_carriers_own(carrier_hz, share):
    rows = meter(with_tones(6400, {carrier_hz: 9}), signalling_frequency=carrier_hz).intervals
    assert rows.signalling_rms.tolist() == pytest.approx([9 * share] * 4, rel=0.006)


def test_a_harmonic_beside_the_carrier_is_no_signalling():
    assert meter(with_tones(6400, {}), signalling_frequency=258).intervals.signalling_rms.max() < 0.01


def test_signalling_is_null_unless_it_is_asked_for_and_carried():
    recording = with_tones(1600, {175: 9})
    assert meter(recording).intervals.signalling_rms.isna().all()
    result = meter(recording, signalling_frequency=1050)
    assert result.intervals.signalling_rms.isna().all()
    assert any("signalling is null" in each for each in result.warnings)
