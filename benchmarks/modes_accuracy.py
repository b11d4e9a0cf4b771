"""How accurate `modes` is: FBEP on the paper's signals, then the whole analysis on synthetic scenes.

Give `paper`, `three` or `scenes` to run one part.
"""

import sys
from collections import Counter

from common import print_table

# isort: split
import numpy as np

from tests.analyses.modes.scenes import (
    PAPER_FOUR,
    PAPER_TWO,
    SCENES,
    paper_bound,
    paper_errors,
    paper_trials,
    score,
)

PAPER_TRIALS, THREE_TRIALS, SCENE_TRIALS = 2000, 300, 10


def span(values):
    return f"{np.min(values):.2f} to {np.max(values):.2f}"


def against_bound(poles, snr_db):
    results = paper_trials(poles, snr_db, PAPER_TRIALS)
    errors = paper_errors(poles, results)
    squares = np.square(errors).mean(axis=0)
    predicted = np.mean([each.covariance.diagonal() for each in results if each.model_order == len(poles)], 0)
    excess_db = 10 * np.log10(squares / paper_bound(poles, snr_db))
    return [len(poles), snr_db, 100 * len(errors) / len(results), span(excess_db), span(predicted / squares)]


def paper():
    print_table(
        ["Modes", "SNR, dB", "All found, %", "MSE over the bound, dB", "Predicted variance / MSE"],
        [against_bound(PAPER_TWO, snr_db) for snr_db in (40, 30, 20, 15, 10, 8)]
        + [against_bound(PAPER_FOUR, snr_db) for snr_db in (40, 20)],
    )
    rows = []
    for snr_db in (6, 5, 4):
        rows.append([snr_db])
        for solver in ("tls", "pseudoinverse"):
            results = paper_trials(PAPER_TWO, snr_db, PAPER_TRIALS, solver=solver)
            counts = Counter(np.sign(each.model_order - 2) for each in results)
            rows[-1].append(" / ".join(str(counts[sign]) for sign in (-1, 0, 1)))
    print_table(["SNR, dB", "TLS: fewer / both / more", "Pseudoinverse"], rows)


def scored(names, trials):
    rows = []
    for name in names:
        scene = SCENES[name]
        total = score(scene, trials)
        figures = ["-"] * 3
        if total.errors:
            covered = 100 * (np.abs(total.errors) < 1.96).mean(axis=0)
            figures = [100 * len(total.errors) / (trials * len(scene.modes)), *covered.tolist()]
        rows.append([name, 100 * total.exact / trials, *figures, total.false])
    print_table(["Scene", "Exact, %", "Found, %", "Covered, %: frequency", "sigma", "False modes"], rows)


def three():
    scored(list(SCENES)[:2], THREE_TRIALS)


def scenes():
    scored(list(SCENES)[3:], SCENE_TRIALS)


if __name__ == "__main__":
    for part in (paper, three, scenes):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
