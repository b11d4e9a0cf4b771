"""Linear circuits in closed form: a supply behind an impedance, a load, and sources on either side."""

import numpy as np

from harmonix import Channel, Recording

RATE_HZ, MAINS_HZ, LOAD_OHM = 3200, 50.02, 4.6


def supply_ohm(hertz, farad=0.0):
    s = 2j * np.pi * abs(hertz)
    return 1 / (1 / (0.08 + s * 4e-4) + s * farad)


def bridge(pulses=6, amperes=30.0, ripple_hz=None, depth=0.1):
    """An ideal bridge's harmonics and side bands, by frequency, which is negative for that sequence."""
    lines = {}
    for order in (each for each in range(-25, 26) if each % pulses == 1):
        if order != 1:
            lines[order * MAINS_HZ] = amperes / order
        for sign in (-1, 1) if ripple_hz else ():
            lines[order * MAINS_HZ + sign * ripple_hz] = depth / 2 * amperes / order
    return lines


def recorded(drawn=None, background=None, *, farad=0.0, load=None, seconds=1.2, only="", gain=1.0, gate=None):
    """The load draws the currents `drawn`, and `background` is the supply's voltage with no load.

    `load` is its admittance by frequency, `gain` scales the currents, and `gate` switches what is
    drawn, or else the background.
    """
    time_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    values = np.zeros((6, len(time_s)))
    on = gate(time_s) if gate else 1
    sources = [(MAINS_HZ, 230.0, 0, 1)]
    sources += [(hertz, 0, amperes, on) for hertz, amperes in (drawn or {}).items()]
    sources += [(hertz, volts, 0, 1 if drawn else on) for hertz, volts in (background or {}).items()]
    for hertz, open_volts, amperes, envelope in sources:
        ohm, siemens = supply_ohm(hertz, farad), load(abs(hertz)) if load else 1 / LOAD_OHM
        volts = (open_volts - ohm * amperes) / (1 + ohm * siemens)
        turns = np.exp(2j * np.pi * (abs(hertz) * time_s - np.sign(hertz) * np.arange(3)[:, None] / 3))
        values += np.sqrt(2) * envelope * np.vstack([volts * turns, (volts * siemens + amperes) * turns]).real
    values += np.repeat([0.03, 0.01], 3)[:, None] * np.random.default_rng(1).standard_normal(values.shape)
    values[3:] *= np.reshape(gain, (-1, 1))
    names = ["Va", "Vb", "Vc", "Ia", "Ib", "Ic"]
    kept = only.split() or names
    channels = [
        Channel(name=name, phase=name[1].upper(), quantity="voltage" if name[0] == "V" else "current")
        for name in kept
    ]
    return Recording.from_arrays(
        values[[names.index(name) for name in kept]], RATE_HZ, channels=channels, nominal_hz=50
    )
