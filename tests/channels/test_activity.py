"""The limits between a live channel and a dead one, each from both sides."""

import numpy as np
import pytest

from harmonix.channels.activity import carrying_mains, dead_voltages, rms_of_wave
from harmonix.recording import Channel


@pytest.mark.parametrize(
    ("beside_v", "one_set", "share", "ratio", "dead_v", "live_v"),
    [
        (230, True, 1.0, None, 22, 24),
        (230, False, 1.0, None, 4.5, 4.7),
        (127_000, False, 0.99, None, 29, 31),
        (127_000, False, 0.97, None, 2500, 2600),
        (0, False, 1.0, 100.0, 0.9, 1.1),
        (0, False, 1.0, None, 0.04, 0.06),
    ],
)
def test_dead_voltages(beside_v, one_set, share, ratio, dead_v, live_v):
    channels = [Channel(name="one", unit="kV"), Channel(name="other", unit="V", primary_factor=ratio)]
    sets = [(0, 1)] if one_set else [(0,), (1,)]
    for volts in (dead_v, live_v):
        dead = dead_voltages(channels, sets, {0: (beside_v / 1000, 1.0), 1: (volts, share)})
        assert (1 in dead) == (volts == dead_v)


@pytest.mark.parametrize(
    ("quantity", "idle", "carrying"),
    [("current", (1.9, 1.9), (2.1, 2.1)), ("current", (50, 9), (50, 11)), ("voltage", (50, 34), (50, 36))],
)
def test_carrying_mains(quantity, idle, carrying):
    first, second, third = (Channel(name=name, quantity=quantity) for name in "123")
    assert carrying_mains({first: (100, 100), second: idle, third: carrying}) == [first, third]


@pytest.mark.parametrize(("rest", "ripple", "wave"), [(0.0, 0.9, 1.1), (0.5, 9.0, 11.0)])
def test_a_wave_rides_on_an_offset_and_a_ripple_does_not(rest, ripple, wave):
    fundamental = np.array([ripple, wave])
    swing = fundamental * np.hypot(1, rest)
    rms = np.hypot(100, swing)
    assert rms_of_wave(rms, np.full(2, 100.0), fundamental) == pytest.approx([rms[0], swing[1]])
