"""Whether `modes --min-damping 3` alarms when it should, on random synthetic grids and two simulated ones.

Usage: modes_alarms.py PART [TRIALS [SEED]], with PART `stable`, `unstable` or `systems`. Seeds under 2000
were used in tuning. `systems` needs the extra `bench` on its first run.
"""

import sys

from common import print_table

# isort: split
from dataclasses import replace

import numpy as np

from harmonix.analyses.modes.verdict import counts_as_oscillation
from tests.analyses.modes.grids import Grid

LIMIT_PCT = 3
# When the simulated faults clear.
CLEARED_S = 5.1


def outcome(result):
    """The command's exit status."""
    return (
        3 if result.modes.below_limit.any() else int(result.fits.quality.str.contains("unfitted_swing").any())
    )


def shares(statuses):
    return [len(statuses), *(100 * np.mean(np.equal(statuses, each)) for each in (3, 1))]


def stable(rng, trials):
    statuses, quiet, errors, found = [], [], [], 0
    for _ in range(trials):
        grid = Grid.drawn(rng)
        samples, quiet_s = grid.ringdown(rng)
        result = grid.modes_in(samples, min_damping=LIMIT_PCT)
        statuses.append(outcome(result))
        rows = result.modes[(result.modes.start_s - quiet_s).abs() < 5]
        for mode in grid.modes:
            near = rows[(rows.frequency_hz / mode.hertz - 1).abs() < 0.1]
            if len(near):
                row = near.loc[near.energy_pct.idxmax()]
                found += mode is grid.modes[0]
                off = (row.damping_pct - mode.damping_pct, row.frequency_hz - mode.hertz)
                errors.append(np.divide(off, (row.damping_sd_pct, row.frequency_sd_hz)))
    for _ in range(trials // 3):
        grid = Grid.drawn(rng)
        quiet.append(outcome(grid.modes_in(grid.ambient(rng, rng.uniform(20, 120)), min_damping=LIMIT_PCT)))
    covered = 100 * (np.abs(errors) < 1.96).mean(axis=0)
    print_table(
        [
            "Scene",
            "Trials",
            "Alarm, %",
            "Exit 1, %",
            "Main mode found, %",
            "Covered, %: damping",
            "frequency",
        ],
        [
            ["Ringdown", *shares(statuses), 100 * found / trials, *covered],
            ["No event", *shares(quiet), *"---"],
        ],
    )


def unstable(rng, trials):
    ringing, lasting, errors = [], [], []
    for _ in range(trials):
        grid = Grid.drawn(rng)
        poor = replace(grid, modes=(replace(grid.modes[0], damping_pct=1), *grid.modes[1:]))
        ringing.append(outcome(poor.modes_in(poor.ringdown(rng)[0], min_damping=LIMIT_PCT)))
        samples, hertz, start_s, end_s = grid.sustained(rng)
        result = grid.modes_in(samples, min_damping=LIMIT_PCT)
        lasting.append(outcome(result))
        rows = result.modes[result.modes.below_limit & (result.modes.kind == "sustained")]
        if len(rows):
            edges = np.abs([rows.start_s.min() - start_s, rows.end_s.max() - end_s]) * hertz
            errors.append([*edges, 100 * abs(rows.amplitude.max() / 5 - 1)])
    rows = [["Ringdown at 1 %", *shares(ringing)], ["Sustained", *shares(lasting)]]
    print_table(["Scene", "Trials", "Alarm, %", "Exit 1, %"], rows)
    print_table(
        ["Error", "Start, cycles", "End, cycles", "Amplitude, %"],
        [
            [name, *np.quantile(errors, share, axis=0)]
            for name, share in (("Median", 0.5), ("90th percentile", 0.9))
        ],
    )


def system_ambient(rng, run, count, rate_hz):
    """The speeds' response to a white torque on every machine, by the system's own state matrix."""
    from scipy.linalg import expm

    step, rows = expm(run["state_matrix"] / rate_hz), run["speed_rows"]
    state, speeds = np.zeros(len(step)), []
    for torques in rng.standard_normal((2 * count, len(rows))):
        state = step @ state
        state[rows] += torques
        speeds.append(state[rows])
    return np.array(speeds[count:]).T


def least_sd_pct(run, pole, rate_hz, torque_sd, sensor_sd):
    """Cramér-Rao's bound on a damping, if only the rotors' modes and their shapes are unknown."""
    from scipy.linalg import expm

    step, rows = expm(run["state_matrix"] / rate_hz), run["speed_rows"]
    speeds = (run["speeds_hz"] - run["speeds_hz"][:, :1])[:, round(CLEARED_S * rate_hz) :]
    times = np.arange(speeds.shape[1]) / rate_hz
    poles = np.linalg.eigvals(run["state_matrix"])
    poles = poles[(poles.imag > 0.6 * np.pi) & (-poles.real < 0.3 * abs(poles))]
    waves = np.exp(np.outer(times, poles))
    slow = np.polynomial.legendre.legvander(2 * np.exp(-times / 4) - 1, 8)
    parts = np.linalg.lstsq(np.hstack([waves.real, -waves.imag, slow]), speeds.T)[0]
    residues = (parts[: len(poles)] + 1j * parts[len(poles) : 2 * len(poles)]).T
    # A Kalman filter whitens the slopes by each pole and each residue.
    state, spread, information = np.zeros((len(step), 2 * len(poles) * (len(rows) + 1))), 0 * step, 0
    for time_s, wave in zip(times, waves, strict=True):
        slopes = np.hstack([time_s * residues * wave, np.kron(np.eye(len(rows)), wave)])
        misses = np.hstack([slopes.real, -slopes.imag]) - state[rows]
        weights = np.linalg.inv(spread[np.ix_(rows, rows)] + sensor_sd**2 * np.eye(len(rows)))
        information = information + misses.T @ weights @ misses
        gain = spread[:, rows] @ weights
        state, spread = step @ (state + gain @ misses), step @ (spread - gain @ spread[rows]) @ step.T
        spread = (spread + spread.T) / 2
        spread[rows, rows] += torque_sd**2
    own = np.abs(poles - pole).argmin() + np.array([0, len(information) // 2])
    slope = 100 * pole.imag * np.array([-pole.imag, pole.real]) / abs(pole) ** 3
    return np.sqrt(slope @ np.linalg.inv(information)[np.ix_(own, own)] @ slope)


def systems(rng, trials):
    from andes_grids import RATE_HZ, RUNS, stored

    exact, noisy = [], []
    for name in RUNS:
        run, grid = dict(stored(name)), Grid((), RATE_HZ, 0, 0)
        poles = np.linalg.eigvals(run["state_matrix"])
        pole = min(poles[poles.imag > 0.2 * np.pi], key=lambda each: -each.real / abs(each))
        hertz, damping_pct = pole.imag / (2 * np.pi), -100 * pole.real / abs(pole)
        speeds = run["speeds_hz"]
        swing = np.abs(speeds - speeds[:, :1]).max()
        results = []
        for trial in range(trials + 1):
            ambient = system_ambient(rng, run, speeds.shape[1], RATE_HZ)
            torque_sd, sensor_sd = 0.005 * swing / ambient.std(), 0.001 * swing
            noise = torque_sd * ambient + sensor_sd * rng.standard_normal(speeds.shape)
            modes = grid.modes_in(speeds + (noise if trial else 0), joint=True, start="auto").modes
            rows = list(filter(counts_as_oscillation, modes.to_dict("records")))
            own = min(rows, key=lambda each: abs(each["frequency_hz"] - hertz))
            is_found = abs(own["frequency_hz"] / hertz - 1) < 0.03
            headline = min(rows, key=lambda each: each["damping_pct"])
            results.append(
                [
                    (own["damping_pct"] - damping_pct, own["damping_sd_pct"])
                    if is_found
                    else (np.nan, np.nan),
                    (headline["damping_pct"] - damping_pct, headline["damping_sd_pct"]),
                ]
            )
        first = [f"{error:+.2f} ± {sd:.2f}" for error, sd in results[0]]
        exact.append([name, f"{hertz:.4f} Hz, {damping_pct:.2f} %", *first])
        errors, sds = np.abs(results[1:]).T
        counts = (np.isfinite(errors[0]), errors[0] < 0.5, errors[0] < 2 * sds[0], errors[1] < 0.5)
        noisy.append(
            [
                name,
                least_sd_pct(run, pole, RATE_HZ, torque_sd, sensor_sd),
                np.nanmedian(sds[0]) if counts[0].any() else "-",
                *(f"{each.sum()} of {trials}" for each in counts),
            ]
        )
    print_table(["No noise", "Least damped eigenvalue", "Error, points: that mode", "headline"], exact)
    within = ["Within half a point", "Within 2 sd", "Headline within half a point"]
    print_table(["In noise", "Least possible sd, points", "Stated sd", "Found", *within], noisy)


if __name__ == "__main__":
    part, usual_trials = {"stable": (stable, 300), "unstable": (unstable, 150), "systems": (systems, 3)}[
        sys.argv[1]
    ]
    trials, seed = [*map(int, sys.argv[2:]), *(usual_trials, 2000)[len(sys.argv) - 2 :]]
    part(np.random.default_rng(seed), trials)
