"""What the raw samples of a window show before any estimate: holes and clipping."""

import numpy as np

from harmonix.arrays import Floats


def longest_complete_run(samples: Floats) -> tuple[int, int]:
    """The first sample and the end of the longest stretch that has none missing."""
    missing = ~np.isfinite(samples)
    if not missing.any():
        return 0, len(samples)
    edges = np.concatenate([[-1], np.flatnonzero(missing), [len(samples)]])
    longest = int(np.diff(edges).argmax())
    return int(edges[longest]) + 1, int(edges[longest + 1])


def is_clipped(signal: Floats) -> bool:
    """Whether the wave sits flat on its top or bottom value, as no smooth peak does however it is rounded."""
    swing = float(np.ptp(signal))
    return swing > 0 and any(_has_flat_top(side, swing) for side in (signal, -signal))


def _has_flat_top(signal: Floats, swing: float) -> bool:
    top = signal.max()
    on_top = signal == top
    count = int(np.count_nonzero(on_top))
    # A rectified wave rests at zero by nature.
    if (
        count < max(4, len(signal) // 100)
        or top < 0.1 * swing
        or not (on_top[2:] & on_top[1:-1] & on_top[:-2]).any()
    ):
        return False
    levels = np.unique(signal)
    if len(levels) < 5:
        return False
    shoulder = max(8 * float(np.diff(levels).min()), 0.001 * swing)
    return shoulder < 0.1 * swing and 2 * count > int(np.count_nonzero(signal >= top - shoulder))
