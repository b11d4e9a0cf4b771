"""`diagnose` on circuits that ngspice simulates: python benchmarks/diagnose_accuracy.py [FIRST_SEED COUNT].

It needs `ngspice` on the path. The limits in harmonix/analyses/diagnose/ were tuned on seeds under 1000.
"""

import common  # isort: skip

import sys
from collections import Counter

import numpy as np
from ngspice_circuits import KINDS, Circuit

import harmonix

SINGLES = [(kind, side) for side in ("load", "supply") for kind in KINDS]
PULSES = {"six-pulse": 6, "twelve-pulse": 12}


def circuit_of(seed):
    """Of every ten: one clean, one with a load step, two with a capacitor bank, two alone and four pairs."""
    rng, place = np.random.default_rng([seed, 2]), seed % 10
    if place < 2:
        return Circuit(seed, [], step=place == 1, bank=rng.uniform() < 0.3)
    if place < 4:
        return Circuit(seed, [("six-pulse", "load")], bank=True, step=place == 3)
    if place < 6:
        return Circuit(seed, [SINGLES[(seed // 10 * 2 + place) % 8]])
    while True:
        one, other = (SINGLES[each] for each in rng.choice(8, 2, replace=False))
        # Two bridges on one side have one set of harmonics between them.
        if one[1] != other[1] or not {one[0], other[0]} <= set(PULSES):
            return Circuit(seed, [one, other])


def matching(causes, truth):
    """The row that names this cause, with its frequency within 0.5 Hz."""
    hertz = causes["frequency_hz" if truth.kind == "signalling" else "modulation_hz"]
    name = "drive" if truth.kind in PULSES else truth.kind
    rows = causes[(causes["cause"] == name) & ((hertz - truth.hertz).abs() < 0.5)]
    return rows.iloc[0] if len(rows) else None


def judge_causes(circuit, causes, counts):
    rows = [matching(causes, each) for each in circuit.causes]
    for truth, row in zip(circuit.causes, rows, strict=True):
        counts["causes"] += 1
        counts["cause right"] += row is not None
        counts["side right"] += row is not None and row["side"] == truth.side
        counts["side wrong"] += row is not None and row["side"] not in (truth.side, "undecided")
        if truth.kind in PULSES:
            counts["drives"] += 1
            counts["pulse number right"] += row is not None and str(row["pulses"]) == str(PULSES[truth.kind])
    further = causes[~causes["group"].isin([row["group"] for row in rows if row is not None])]
    counts["further named causes"] += (further["cause"] != "unknown").sum()
    # Also under a wrong name, a side with no cause on it is wrong.
    counts["side wrong"] += (
        ~further["side"].isin(["undecided", *(each.side for each in circuit.causes)])
    ).sum()
    if not circuit.causes:
        counts["clean circuits"] += 1
        counts["clean circuits with a cause"] += len(causes) > 0


def judge_impedance(circuit, table, errors, peaks):
    for row in table[~table["resonance"]].itertuples():
        if true_ohm := circuit.supply_ohm(row.frequency_hz):
            miss_ohm = abs(complex(row.resistance_ohm, row.reactance_ohm) - true_ohm)
            errors[row.method].append(
                (100 * miss_ohm / abs(true_ohm), miss_ohm < 1.96 * row.impedance_sd_ohm)
            )
    found_hz = table["frequency_hz"][table["resonance"]].tolist()
    if circuit.farad and circuit.causes:
        grid_hz = np.arange(100.0, 1600.0)
        true_hz = grid_hz[np.abs(circuit.supply_ohm(grid_hz)).argmax()]
        peaks["errors"].append(100 * abs(found_hz.pop(0) / true_hz - 1) if found_hz else np.inf)
    peaks["false"] += found_hz


def main(first=1000, count=80):
    counts, errors, peaks = Counter(), {"interharmonic": [], "step": []}, {"errors": [], "false": []}
    for seed in range(first, first + count):
        circuit = circuit_of(seed)
        result = harmonix.diagnose(circuit.recording())
        judge_causes(circuit, result.causes, counts)
        judge_impedance(circuit, result.impedance, errors, peaks)
    common.print_table([f"Of {count} circuits", "Count"], counts.items())
    common.print_table(
        ["Impedance by", "Values", "Median error, %", "Within 1.96 sd, %"],
        [
            (method, len(each), float(np.median(each, axis=0)[0]), 100 * float(np.mean(each, axis=0)[1]))
            for method, each in errors.items()
            if each
        ],
    )
    found = [each for each in peaks["errors"] if each < np.inf]
    common.print_table(
        ["Capacitor banks", "Resonances found", "Largest error, %", "False resonances"],
        [(len(peaks["errors"]), len(found), float(max(found, default=np.nan)), len(peaks["false"]))],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
