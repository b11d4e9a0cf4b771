"""What `meter` and `analyze` give for the time before the fault, on random and on real fault records.

Give the folder of the real fault records as the argument; without it, that table is left out.
"""

import sys
from pathlib import Path

import common
import numpy as np

import harmonix
from harmonix.dsp.mains import settle_nominal_hz
from tests.analyses.meter.fault_records import REAL, before_the_fault, random_fault_record

# The tests use the first thirty.
SEEDS = range(1000, 1300)


def random_records():
    right, errors = np.zeros(3, int), []
    for seed in SEEDS:
        truth = random_fault_record(seed)
        notes = " ".join(harmonix.meter(truth.recording).warnings)
        right += [
            settle_nominal_hz(truth.recording, print) == truth.nominal_hz,
            ("rotate A, C, B" in notes) == truth.backwards,
            not any(word in notes for word in ("clamp", "no mains", "120°", "offset")),
        ]
        _, intervals, power = before_the_fault(truth.recording, truth.fault_s)
        row, total = intervals.iloc[0], power.iloc[0]
        errors.append(
            [
                1000 * (row.frequency_hz - truth.frequency_hz),
                100 * (row.fundamental_rms / 69 - 1),
                row.thd_pct - truth.thd_pct,
                total.voltage_unbalance_pct - truth.unbalance_pct,
            ]
        )
    return [len(SEEDS), *right.tolist(), *(f"{each:.2g}" for each in np.abs(errors).max(axis=0))]


def real_record(path):
    channel, hertz, rms, thd_pct, unbalance_pct = REAL[path.name]
    recording = harmonix.read(path)
    _, intervals, power = before_the_fault(recording, harmonix.meter(recording).events.start_s.min() - 0.015)
    metered = intervals.set_index("channel").loc[channel]
    windows = harmonix.analyze(harmonix.read(path, harmonix.ReadSettings(channel=(channel,)))).windows
    analysed = windows[~windows.quality.str.contains("nonstationary|no_fundamental")].iloc[0]
    listed_thd = " to ".join(f"{each:g}" for each in dict.fromkeys(thd_pct))
    return [
        f"`{path.stem}`",
        f"{hertz}; {metered.frequency_hz:.2f}; {analysed.fundamental_hz:.2f}",
        f"{rms}; {metered.fundamental_rms:.1f}; {analysed.fundamental_rms:.1f}",
        f"{listed_thd}; {metered.thd_pct:.2f}; {analysed.thd_pct:.2f}",
        f"{unbalance_pct}; {power.voltage_unbalance_pct.dropna().iloc[0]:.2f}",
    ]


def main():
    headings = ["Records", "Nominal right", "Rotation right", "No false warning"]
    headings += ["Frequency, mHz", "Voltage, %", "THD, points", "Unbalance, points"]
    common.print_table(headings, [random_records()])
    if len(sys.argv) > 1:
        rows = [real_record(Path(sys.argv[1]) / name) for name in REAL]
        common.print_table(["Record", "Frequency, Hz", "Voltage", "THD, %", "Unbalance, %"], rows)


if __name__ == "__main__":
    main()
