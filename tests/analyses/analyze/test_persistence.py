"""Which interharmonics persist, on frequencies that are given by hand."""

import numpy as np
import pytest

from harmonix.analyses.analyze.persistence import Detection, Persistence


def persistent(frequencies_by_window, hop_s=0.2, sd_hz=0.1):
    persistence = Persistence()
    for index, frequencies in enumerate(frequencies_by_window):
        persistence.add_window(index * hop_s, 0.2, [Detection(hz, sd_hz, 1, 0.1, 1) for hz in frequencies])
    return persistence.persistent()


def test_a_minute_in_an_hour_persists_and_chance_components_do_not():
    rng = np.random.default_rng(1)
    hour = [list(rng.uniform(5, 300, rng.poisson(0.2))) for _ in range(18_000)]
    assert persistent(hour, sd_hz=0.4) == []
    for components in hour[9000:9300]:
        components.append(rng.normal(462, 0.4))
    (component,) = persistent(hour, sd_hz=0.4)
    assert component.frequency_hz == pytest.approx(462, abs=0.1)
    assert (component.first_s, component.windows) == (1800, 300)


def test_a_gliding_component_is_one_and_close_components_are_two():
    (component,) = persistent([[180 + 0.4 * index] for index in range(51)])
    assert (component.moves, component.lowest_hz, component.highest_hz) == (True, 180, 200)
    pair = persistent([[87, 87.8]] * 20)
    assert sorted((each.frequency_hz, each.windows) for each in pair) == [(87, 20), (87.8, 20)]


def test_a_component_that_jumps_with_a_machines_speed_is_one():
    speeds = [1, 1.0015, 0.999, 0.9975, 1.001, 1.002, 1, 1.004, 1.0045, 1.002] * 2
    components = persistent([[462 * speed, 924 * speed] for speed in speeds], sd_hz=0.05)
    assert [(component.windows, component.moves) for component in components] == [(20, True)] * 2


def test_an_outlier_does_not_split_a_component():
    rng = np.random.default_rng(2)
    windows = [[rng.normal(183, 0.3)] for _ in range(200)]
    windows[20].append(183.6)
    assert [component.windows for component in persistent(windows, sd_hz=0.3)] == [200]


@pytest.mark.parametrize(("every", "found"), [(3, 1), (6, 0)])
def test_a_faint_component_needs_a_good_share(every, found):
    assert len(persistent([[] if index % every else [183] for index in range(60)])) == found


def test_overlapping_windows_are_no_further_evidence():
    windows = [[183] if 30 <= index < 42 else [] for index in range(100)]
    assert (len(persistent(windows, hop_s=0.02)), len(persistent(windows))) == (0, 1)
