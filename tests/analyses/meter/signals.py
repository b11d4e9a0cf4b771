"""Signals in closed form for the tests of meter and check."""

import numpy as np

import harmonix
from harmonix import Channel

TURN = 2 * np.pi


def times(duration_s, rate_hz):
    return np.arange(round(duration_s * rate_hz)) / rate_hz


def wave(t, frequency_hz=50.0, rms=230.0, orders=None, degrees=0.0):
    """`orders` gives percentages. A harmonic is shifted by its order times `degrees`, as in three phases."""
    angle = TURN * frequency_hz * t + np.radians(degrees)
    parts = [pct / 100 * np.cos(order * angle + 0.7 * order) for order, pct in (orders or {}).items()]
    return np.sqrt(2) * rms * (np.cos(angle) + sum(parts))


def three_phase(t, degrees=0.0, **options):
    return np.array([wave(t, degrees=degrees - 120 * phase, **options) for phase in range(3)])


def voltage(name="Va", phase="A", unit="V", **more):
    return Channel(name=name, unit=unit, quantity="voltage", phase=phase, **more)


def current(name="Ia", phase="A", unit="A", **more):
    return Channel(name=name, unit=unit, quantity="current", phase=phase, **more)


def voltages(prefix="V", **more):
    return [voltage(prefix + phase.lower(), phase, **more) for phase in "ABC"]


def currents(prefix="I", **more):
    return [current(prefix + phase.lower(), phase, **more) for phase in "ABC"]


def record(samples, rate_hz, channels=None, nominal_hz=50, **more):
    channels = channels or (voltages() + currents())[: len(np.atleast_2d(samples))]
    return harmonix.Recording.from_arrays(samples, rate_hz, channels=channels, nominal_hz=nominal_hz, **more)


def meter(recording, interval="200ms", **settings):
    return harmonix.meter(recording, harmonix.MeterSettings(interval=interval, **settings))


def level(result, order, column="level_pct", channel=None):
    rows = result.harmonics[result.harmonics.order == order]
    return rows[column].to_numpy() if channel is None else rows[rows.channel == channel][column].to_numpy()
