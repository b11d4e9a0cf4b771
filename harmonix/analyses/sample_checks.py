"""What the raw samples of a window show before any estimate: holes and clipping."""

import numpy as np

from harmonix.arrays import Floats

# The project's own choices, with their cases in tests/analyses/analyze/test_windows.py and
# meter/test_accuracy.py.
# A flat top has this many samples, and one in so many of the window.
_MIN_FLAT_SAMPLES, _ONE_FLAT_IN = 4, 100
# Of the swing: a top lower than this is the zero at which a rectified wave rests by nature.
_MIN_TOP = 0.1
# With fewer distinct values, the wave is a square one or a switch's state.
_MIN_LEVELS = 5
# The shoulder below the top is so many steps of the converter deep, and within these shares of the swing.
_SHOULDER_STEPS, _MIN_SHOULDER, _MAX_SHOULDER = 8, 0.001, 0.1


def longest_complete_run(samples: Floats) -> tuple[int, int]:
    """The first sample and the end of the longest run that has none missing."""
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
    if (
        count < max(_MIN_FLAT_SAMPLES, len(signal) // _ONE_FLAT_IN)
        or top < _MIN_TOP * swing
        or not (on_top[2:] & on_top[1:-1] & on_top[:-2]).any()
    ):
        return False
    levels = np.unique(signal)
    if len(levels) < _MIN_LEVELS:
        return False
    shoulder = max(_SHOULDER_STEPS * float(np.diff(levels).min()), _MIN_SHOULDER * swing)
    return shoulder < _MAX_SHOULDER * swing and 2 * count > int(np.count_nonzero(signal >= top - shoulder))
