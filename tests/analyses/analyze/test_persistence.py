"""Which interharmonics persist, on frequencies that are given by hand."""

import numpy as np
import pytest

from harmonix.analyses.analyze.persistence import Detection, Persistence


def persistent(frequencies_by_window, hop_s=0.2, sd_hz=0.1, rms_sd=0.1):
    persistence = Persistence()
    for index, frequencies in enumerate(frequencies_by_window):
        start_s = index * hop_s
        found = [Detection(hz, sd_hz, 1, rms_sd, 1, start_s, start_s + 0.2) for hz in frequencies]
        persistence.add_window(start_s, 0.2, found)
    return persistence.persistent()


def test_a_minute_in_an_hour_persists_and_chance_components_do_not():
    rng = np.random.default_rng(1)
    hour = [list(rng.uniform(5, 300, rng.poisson(0.2))) for _ in range(18_000)]
    assert persistent(hour, sd_hz=0.4) == []
    for components in hour[9000:9300]:
        components.append(rng.normal(462, 0.4))
    (component,) = persistent(hour, sd_hz=0.4)
    assert component.frequency_hz == pytest.approx(462, abs=0.1)
    assert (component.start_s, component.end_s) == pytest.approx((1800, 1860))


def test_a_gliding_component_is_one_and_close_components_are_two():
    (component,) = persistent([[180 + 0.4 * index] for index in range(51)])
    assert (component.behaviour, component.lowest_hz, component.highest_hz) == ("gliding", 180, 200)
    pair = persistent([[87, 87.8]] * 20)
    assert sorted((each.frequency_hz, each.behaviour) for each in pair) == [(87, "steady"), (87.8, "steady")]


def test_only_a_strong_component_may_glide_fast():
    windows = [[180 + 6 * index] for index in range(20)]
    (component,) = persistent(windows, rms_sd=0.01)
    assert (component.behaviour, component.lowest_hz, component.highest_hz) == ("gliding", 180, 294)
    assert persistent(windows, rms_sd=0.2) == []


@pytest.mark.parametrize(("rms_sd", "behaviour"), [(0.01, "bursts"), (0.2, "steady")])
def test_a_component_that_is_too_strong_to_be_missed_comes_in_bursts(rms_sd, behaviour):
    (component,) = persistent([[183] if index % 10 < 4 else [] for index in range(60)], rms_sd=rms_sd)
    assert component.behaviour == behaviour


def test_a_component_that_jumps_with_a_machines_speed_is_one():
    speeds = [1, 1.0015, 0.999, 0.9975, 1.001, 1.002, 1, 1.004, 1.0045, 1.002] * 2
    components = persistent([[462 * speed, 924 * speed] for speed in speeds], sd_hz=0.05)
    assert [(each.start_s, each.end_s, each.behaviour) for each in components] == [(0, 4, "gliding")] * 2


def test_an_outlier_does_not_split_a_component():
    rng = np.random.default_rng(2)
    windows = [[rng.normal(183, 0.3)] for _ in range(200)]
    windows[20].append(183.6)
    assert [(each.start_s, round(each.end_s)) for each in persistent(windows, sd_hz=0.3)] == [(0, 40)]


@pytest.mark.parametrize(("every", "found"), [(3, 1), (6, 0)])
def test_a_faint_component_needs_a_good_share(every, found):
    assert len(persistent([[] if index % every else [183] for index in range(60)])) == found


def test_overlapping_windows_are_no_further_evidence():
    windows = [[183] if 30 <= index < 42 else [] for index in range(100)]
    assert (len(persistent(windows, hop_s=0.02)), len(persistent(windows))) == (0, 1)
