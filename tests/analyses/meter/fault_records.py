"""Synthetic fault records of known pre-fault values, and the real ones with their independent figures."""

from dataclasses import dataclass

import numpy as np

import harmonix
from tests.analyses.meter.signals import TURN, currents, record, three_phase, times, voltages

# By a least-squares fit of the first 0.15 s: the first voltage, hertz, its RMS, THD and unbalance in percent.
REAL = {
    "relay_line_trip.cfg": ("F5-VA", 59.98, 68.9, (0.6, 0.9), 0.22),
    "relay_rotation_acb.cfg": ("F5-VA", 59.98, 69.1, (0.49, 0.49), 0.22),
    "sel_two_phase_fault.CFG": ("VAY", 59.95, 309.4, (0.38, 0.38), 0.18),
    "recorder_fault.cfg": ("VA V_LT_SE_B_SE_A", 59.99, 307.9, (0.44, 0.44), 0.26),
}


@dataclass(frozen=True)
class FaultRecord:
    recording: harmonix.Recording
    """Its header gives the right frequency, or none."""
    nominal_hz: float
    frequency_hz: float
    fault_s: float
    thd_pct: float
    unbalance_pct: float
    backwards: bool
    active_w: float


def random_fault_record(seed):
    """69 V and 1 A; a fault of three to five cycles; then an open line that rings, in any sequence."""
    rng = np.random.default_rng(seed)
    nominal_hz, rate_hz = float(rng.choice([50, 60])), float(rng.choice([1920, 2400, 4000]))
    hertz, duration_s = nominal_hz + rng.uniform(-0.1, 0.1), rng.uniform(0.8, 2.5)
    t, fault_s = times(duration_s, rate_hz), rng.uniform(0.1, 0.9) * duration_s
    thd_pct, unbalance_pct, start_deg = rng.uniform(0.5, 4), rng.uniform(0.1, 1.5), rng.uniform(0, 360)
    volts = three_phase(t, start_deg, frequency_hz=hertz, rms=69, orders={5: thd_pct})
    volts += three_phase(t, start_deg + 90, frequency_hz=hertz, rms=0.69 * unbalance_pct)[[0, 2, 1]]
    amperes = three_phase(t, start_deg - 30, frequency_hz=hertz, rms=1)
    since_s = t - fault_s - rng.uniform(3, 5) / hertz
    faulted = rng.permutation(3)[: rng.integers(1, 4), None], np.flatnonzero(t >= fault_s)
    volts[faulted] *= rng.uniform(0.05, 0.7)
    amperes[faulted] *= rng.uniform(3, 30)
    angles = rng.choice([-1, 0, 1]) * TURN / 3 * np.arange(3)[:, None] + rng.uniform(0, TURN)
    ringing = np.cos(TURN * rng.uniform(40, 55) * since_s + angles) * np.exp(-since_s / rng.uniform(0.2, 2))
    volts = np.where(since_s < 0, volts, 97.6 * rng.uniform(0.4, 1.3) * ringing)
    backwards = bool(rng.integers(2))
    order = [0, 2, 1] if backwards else [0, 1, 2]
    samples = np.vstack([volts[order], (amperes * (since_s < 0))[order]])
    samples += rng.normal(size=samples.shape) * np.repeat([0.02, 0.001], 3)[:, None]
    header_hz = nominal_hz if rng.integers(2) else None
    recording = record(samples, rate_hz, voltages() + currents(), header_hz)
    active_w = 207 * np.cos(np.radians(30))
    return FaultRecord(recording, nominal_hz, hertz, fault_s, thd_pct, unbalance_pct, backwards, active_w)


def before_the_fault(recording, fault_s):
    """`meter` with no option, or with `end` where the fault falls in the first window, and its calm rows."""
    end_s = None if fault_s > 0.23 else fault_s - 0.005
    result = harmonix.meter(recording, harmonix.MeterSettings(end=end_s))
    return (
        result,
        result.intervals.query("start_s == 0"),
        result.power.query("start_s == 0 and phase == 'total'"),
    )
