"""A whole window of `analyze`, order and fit included, against dense ESPRIT that is given the order."""

import statistics

import common
import numpy as np
import scenes

import harmonix

ROUNDS, WINDOWS = 7, 100


def main():
    rng = np.random.default_rng(1)
    signals = [scenes.grid_scene(rng).noisy(rng) for _ in range(WINDOWS)]
    recording = harmonix.Recording.from_arrays(np.concatenate(signals), scenes.GRID_RATE_HZ, nominal_hz=50)
    harmonix.analyze(recording)
    # Alternating, so that a busy machine slows both alike.
    pairs = [
        (
            common.median_cpu_s(lambda: harmonix.analyze(recording), 1, warm_up=False) / WINDOWS,
            common.median_cpu_s(lambda: scenes.dense_esprit_hz(signals[0], scenes.GRID_RATE_HZ, 34), 1),
        )
        for _ in range(ROUNDS)
    ]
    ours_s, dense_s = map(statistics.median, zip(*pairs, strict=True))
    common.print_table(
        ["analyze, ms", "Dense ESPRIT, ms", "Ratio"], [[1e3 * ours_s, 1e3 * dense_s, dense_s / ours_s]]
    )


if __name__ == "__main__":
    main()
