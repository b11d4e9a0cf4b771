"""The errors of `meter` on synthetic signals, and how closely it agrees with `analyze` on real recordings.

Give the folder of the real recordings as the argument; without it, that table is left out.
"""

import sys
from pathlib import Path

import common
import numpy as np

from tests.analyses.meter.agreement import STEADY, differences_pct
from tests.analyses.meter.signals import meter, record, times, wave

RATES_HZ = (1000, 1601.33248, 3200, 5760, 10_240, 30_707.2441)
FUNDAMENTALS = [(nominal, nominal * share) for nominal in (50, 60) for share in np.linspace(0.95, 1.05, 21)]
DURATION_S = 2.1


def harmonic_errors(rate_hz, nominal_hz, frequency_hz):
    """The worst in percent, below 80 % of the Nyquist frequency and then up to the last order carried."""
    worst = []
    for share in (0.8, 0.94):
        top = min(int(share * rate_hz / 2 / frequency_hz), 50)
        orders = {order: 3.0 if order in (3, 5) else 0.3 for order in range(2, top + 1)}
        samples = wave(times(DURATION_S, rate_hz), frequency_hz, orders=orders)
        rows = meter(record(samples, rate_hz, nominal_hz=nominal_hz)).harmonics
        worst.append(100 * (rows.subgroup_rms / (2.3 * rows.order.map(orders | {1: 100})) - 1).abs().max())
    return worst


def interharmonic_error(rate_hz, nominal_hz, frequency_hz):
    cycles, orders = nominal_hz // 5, (1.66, 3.43, 5.25)

    def signal(t):
        return wave(t, frequency_hz, orders={5: 4}) + sum(
            wave(t, each * frequency_hz, 1.2) for each in orders
        )

    rows = meter(record(signal(times(DURATION_S, rate_hz)), rate_hz, nominal_hz=nominal_hz)).harmonics
    errors = []
    for number, found in enumerate(rows.interharmonic_rms.to_numpy().reshape(-1, 50)):
        ideal = signal((number + np.arange(4096) / 4096) * cycles / frequency_hz)
        power = 2 * np.abs(np.fft.rfft(ideal) / 4096) ** 2
        errors += [
            found[h - 1] / np.sqrt(power[h * cycles + 2 : (h + 1) * cycles - 1].sum()) - 1
            for h in map(int, orders)
        ]
    return 100 * np.abs(errors).max()


def frequency_error(rate_hz, nominal_hz, frequency_hz, rng):
    t = times(DURATION_S, rate_hz)
    noisy = wave(t, frequency_hz, orders={3: 2, 5: 5}) + rng.normal(0, 0.23, len(t))
    found_hz = meter(record(noisy, rate_hz, nominal_hz=nominal_hz)).intervals.frequency_hz
    return 1e3 * (found_hz - frequency_hz).abs().max()


def main():
    rng = np.random.default_rng(1)
    rows = []
    for rate_hz in RATES_HZ:
        errors = [
            [
                *harmonic_errors(rate_hz, *each),
                interharmonic_error(rate_hz, *each),
                frequency_error(rate_hz, *each, rng),
            ]
            for each in FUNDAMENTALS
        ]
        rows.append([float(rate_hz), *np.max(errors, axis=0)])
    headings = ["Harmonics to 80 % of Nyquist, %", "to 94 %", "Interharmonics, %", "Frequency at 60 dB, mHz"]
    common.print_table(["Rate, Hz", *headings], rows)
    for folder in map(Path, sys.argv[1:]):
        found = {Path(name).stem: differences_pct(folder, name).abs() for name in STEADY}
        common.print_table(
            ["Recording", "Harmonics", "Median difference, %", "Largest, %"],
            [[f"`{name}`", len(each), each.median(), each.max()] for name, each in found.items()],
        )


if __name__ == "__main__":
    main()
