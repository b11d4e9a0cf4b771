"""How close `analyze` comes to the truth and to the Cramér-Rao bound, and whether its error bars hold."""

import common
import numpy as np

from tests.analyses.analyze import scenes
from tests.analyses.analyze.scoring import analyze_windows, score

TRIALS = 1000


def grid_table(rng):
    rows = []
    for noise, coloured in (("white", False), ("white and AR(1)", True)):
        truths = [scenes.grid_scene(rng, vary_hz=2.0) for _ in range(TRIALS)]
        result = score(truths, [truth.noisy(rng, coloured) for truth in truths])
        between = result.is_interharmonic
        for name, lines, false in (
            ("interharmonics", between, result.false_interharmonics),
            ("fundamental and harmonics", ~between, result.false_harmonics),
        ):
            ratio = "-" if coloured else result.over_bound(lines)
            covered = [100 * result.coverage(each, lines) for each in ("frequency", "rms", "phase")]
            rows.append([noise, name, 100 * result.found(lines), ratio, *covered, false])
    header = ["Noise", "Lines", "Found, %", "RMSE / bound", "Covered, %: frequency", "RMS", "phase"]
    common.print_table([*header, "False lines a window"], rows)


def paper_table(rng):
    rows = []
    for name, lines in (("1", scenes.EXPERIMENT_1), ("3", scenes.EXPERIMENT_3)):
        truth = scenes.paper_scene(lines)
        found = analyze_windows([truth.clean()], truth.rate_hz)[1][0].frequency_hz.to_numpy()
        rows.append([name, len(lines), len(found), float(np.abs(found - truth.frequency_hz).max())])
    common.print_table(["Experiment", "True lines", "Reported", "Largest error, Hz"], rows)


def experiment_2_table(rng):
    rows = []
    for snr_db in range(10, 90, 10):
        truth = scenes.paper_scene(scenes.EXPERIMENT_1, snr_db)
        result = score([truth] * 200, [truth.noisy(rng) for _ in range(200)], within_hz=25)
        bounds = truth.bound_hz(), truth.bound_hz(locked=True)
        cells = []
        for line in (0, 1):
            errors = result.error_hz[:, line][np.isfinite(result.error_hz[:, line])]
            rmse = float(np.sqrt(np.mean(errors**2))) if len(errors) >= 10 else "-"
            cells += [rmse, *(float(bound[line]) for bound in bounds)]
        rows.append([snr_db, 100 * result.found(slice(1, None)), *cells, result.false_interharmonics])
    columns = [f"{hz} Hz: {each}" for hz in (50, 100) for each in ("RMSE", "bound", "locked bound")]
    common.print_table(["SNR, dB", "Harmonics found, %", *columns, "False lines a window"], rows)


def ramp_table(rng):
    rows = []
    for ramp_hz_per_s in (0.01, 0.1, 0.3, 1.0):
        signals = [scenes.drifting_grid(rng, ramp_hz_per_s) for _ in range(200)]
        windows, lines = analyze_windows(signals, scenes.GRID_RATE_HZ)
        worst_pct = float((windows.fundamental_rms * np.sqrt(2) - 100).abs().max())
        false = sum(int((each.kind == "interharmonic").sum()) for each in lines)
        rows.append([ramp_hz_per_s, worst_pct, false, int((windows.quality != "").sum())])
    common.print_table(["Ramp, Hz/s", "Worst level error, %", "False lines in 200 windows", "Flagged"], rows)


def sensitivity_table(rng):
    rows = []
    for level_pct in (0.01, 0.015, 0.02, 0.03):
        truths = [scenes.grid_scene(rng, interharmonics={183.0: level_pct}, vary_hz=2.0) for _ in range(200)]
        result = score(truths, [truth.noisy(rng) for truth in truths], within_hz=2.5)
        rows.append([level_pct, 100 * result.found(result.is_interharmonic)])
    common.print_table(["Interharmonic, % of the fundamental", "Found, %"], rows)


if __name__ == "__main__":
    for table in (paper_table, experiment_2_table, grid_table, ramp_table, sensitivity_table):
        table(np.random.default_rng(1))
