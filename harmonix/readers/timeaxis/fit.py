"""Judge an unbroken run of timestamps: does one rate explain it?"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Floats
from harmonix.dsp.interpolation import lagrange_weights
from harmonix.readers.storage import SpooledSeries
from harmonix.readers.timeaxis.repair import TimedRows

_MAX_KNOTS = 1 << 16
# The limits are the project's own choices, with their cases in tests/readers/test_time_axis.py.
# Timestamps are coarse if more than this share of the rows repeat the one before.
_COARSE_SHARE = 0.3
# One rate explains a run whose largest residual is within so many times the steps' spread, or so many steps.
_MAX_RESIDUAL_SPREADS, _NEGLIGIBLE_STEPS = 1.4, 0.01
# The same for coarse timestamps: so many steps, or so many ticks of their clock.
_MAX_COARSE_STEPS, _MAX_COARSE_TICKS = 1.5, 0.6
# A rate is moved to a round one by at most this share, and on the word of its largest residual by the second.
_MAX_ROUNDING, _MAX_SLANT = 1e-4, 2e-5
# A rate that varies by more than this ratio is no drift.
_MAX_DRIFT = 1.3
# A channel has a vote on the timestamps if one prediction's squared error is this many times the other's.
_DECISIVE_RATIO = 1.5


@dataclass(frozen=True, kw_only=True)
class TimeFit:
    """The straight line through the timestamps of rows `first` to `stop`."""

    first: int
    stop: int
    start_s: float
    step_s: float
    """NaN where the timestamps are too few to tell."""
    step_sd: float = math.inf
    """Relative."""
    residual_s: float = 0.0
    """The farthest that a timestamp lies from the line."""
    spread_s: float = 0.0
    """The longest step less the shortest."""
    longest_s: float = 0.0
    coarse: bool = False
    """Several rows share each timestamp."""

    @property
    def is_straight(self) -> bool:
        """Rounding and jitter deviate no farther than their steps spread; a rate that drifts adds up."""
        if self.coarse:
            return self.residual_s <= max(_MAX_COARSE_STEPS * self.step_s, _MAX_COARSE_TICKS * self.longest_s)
        return not self.residual_s > max(
            _MAX_RESIDUAL_SPREADS * self.spread_s, _NEGLIGIBLE_STEPS * self.step_s
        )


def _points(
    timestamps: SpooledSeries, first: int, stop: int, coarse: bool
) -> Iterator[tuple[Floats, Floats]]:
    """Yield rows and times from the run's first. Coarse timestamps are exact only where they change."""
    origin_s = timestamps[first]
    for at, block in timestamps.blocks(first, stop, overlap=int(coarse)):
        if coarse:
            before = np.flatnonzero(np.diff(block))
            yield (
                before.astype(np.float64) + (at - first + 0.5),
                (block[before] - origin_s + block[before + 1] - origin_s) / 2,
            )
        else:
            yield at - first + np.arange(len(block), dtype=np.float64), block - origin_s


def fit_line(timestamps: SpooledSeries, first: int, stop: int) -> TimeFit:
    count = stop - first
    shortest, longest, repeats = math.inf, -math.inf, 0
    for _, block in timestamps.blocks(first, stop, overlap=1) if count > 1 else ():
        steps = np.diff(block)
        shortest, longest = min(shortest, float(steps.min())), max(longest, float(steps.max()))
        repeats += int((steps == 0).sum())
    coarse = repeats > _COARSE_SHARE * count
    rough_s = (timestamps[stop - 1] - timestamps[first]) / max(count - 1, 1)
    if not rough_s > 0 or (coarse and count - 1 - repeats < 2):
        return TimeFit(first=first, stop=stop, start_s=timestamps[first], step_s=math.nan, coarse=coarse)
    sums = np.zeros(5)
    for rows, times_s in _points(timestamps, first, stop, coarse):
        x, y = rows - count / 2, times_s - rough_s * rows
        sums += len(x), x.sum(), y.sum(), (x * x).sum(), (x * y).sum()
    points, (mean_x, mean_y, mean_xx, mean_xy) = sums[0], sums[1:] / sums[0]
    variance = mean_xx - mean_x**2
    tilt_s = (mean_xy - mean_x * mean_y) / variance
    step_s, offset_s = float(rough_s + tilt_s), float(mean_y - tilt_s * (mean_x + count / 2))
    residual_s = squares = 0.0
    for rows, times_s in _points(timestamps, first, stop, coarse):
        off = np.abs(times_s - offset_s - step_s * rows)
        residual_s, squares = max(residual_s, float(off.max(initial=0))), squares + float((off * off).sum())
    noise_s = math.sqrt(squares / max(points - 2, 1))
    if coarse:
        noise_s = max(noise_s, 0.29 * step_s)  # Of rounding to one step: 1 / sqrt(12).
    return TimeFit(
        first=first,
        stop=stop,
        start_s=timestamps[first] + offset_s,
        step_s=step_s if step_s > 0 else rough_s,
        step_sd=noise_s / math.sqrt(points * variance) / rough_s,
        residual_s=residual_s,
        spread_s=longest - shortest,
        longest_s=longest,
        coarse=coarse,
    )


def plain_rate_hz(fit: TimeFit) -> float:
    """Return the line's rate, or a round one that the timestamps cannot tell from it."""
    rate_hz = 1 / fit.step_s
    # Rounding errors are not independent, so the farthest one bounds the slope too.
    slant = fit.residual_s / (fit.step_s * (fit.stop - fit.first))
    tolerance = min(max(4 * fit.step_sd, min(slant, _MAX_SLANT), 1e-12), _MAX_ROUNDING)
    for digits in range(6):
        for plain_hz in (float(f"{rate_hz:.{digits}e}"), 1 / float(f"{fit.step_s:.{digits}e}")):
            if abs(plain_hz / rate_hz - 1) <= tolerance:
                return plain_hz
    return rate_hz


def smooth_knots(timestamps: SpooledSeries, fit: TimeFit) -> tuple[Floats, Floats] | None:
    """Return rows and times that follow the timestamps' drift but not their rounding; None if they fall."""
    count = fit.stop - fit.first
    # Long enough that the timestamps' noise moves a knot by a small part of the distance to the next.
    length = max(min(int(32 + 400 * fit.spread_s / fit.step_s), count // 8), 1, count // _MAX_KNOTS)
    sums = np.zeros((3, count // length))
    for rows, times_s in _points(timestamps, fit.first, fit.stop, fit.coarse):
        bins = np.minimum(rows // length, sums.shape[1] - 1).astype(np.int64)
        sums += [np.bincount(bins, weights, sums.shape[1]) for weights in (None, rows, times_s)]
    rows, times_s = sums[1:, sums[0] > 0] / sums[0, sums[0] > 0]
    slopes = np.diff(times_s) / np.diff(rows)
    if not len(slopes) or slopes.min() <= 0 or slopes.max() > _MAX_DRIFT * slopes.min():
        return None
    ends_s = times_s[0] - (rows[0] + 1) * slopes[0], times_s[-1] + (count - rows[-1]) * slopes[-1]
    return np.r_[-1, rows, count], timestamps[fit.first] + np.r_[ends_s[0], times_s, ends_s[1]]


def signal_follows_timestamps(table: TimedRows, first: int, stop: int) -> bool | None:
    """Whether the signal is smoother at its timestamps than evenly spaced; None if it cannot tell.

    Each sample is predicted from six neighbours both ways. Uneven timestamps that are true help the
    prediction, and timestamps that are rounded or late spoil it.
    """
    length = min(stop - first, 1024)
    channels = range(0, table.width, table.width // 16 + 1)
    others = [0, 1, 2, 4, 5, 6]
    even = lagrange_weights(np.array([others], dtype=np.float64) - 3)[0]
    errors = np.zeros((2, len(channels)))
    for start in np.unique(np.linspace(first, stop - length, 4).astype(int)).tolist() if length > 12 else ():
        times_s = sliding_window_view(table.timestamps.values(start, start + length), 7)
        values = sliding_window_view(table.rows.read(start, start + length, channels), 7, axis=1)
        with np.errstate(all="ignore"):
            timed = lagrange_weights(times_s[:, others] - times_s[:, 3:4])
            # Over the noise that each way lets through, so that noise alone favours neither.
            misses = np.array(
                [
                    ((values[..., others] * weights).sum(axis=2) - values[..., 3]) ** 2
                    / (1 + (weights**2).sum(axis=-1))
                    for weights in (timed, even)
                ]
            )
            # A wide gap would outvote all the rest.
            widest_s = np.abs(np.diff(times_s)).max(axis=1)
            usable = np.isfinite(misses).all(axis=0) & (widest_s <= 3 * np.quantile(widest_s, 0.8))
            errors += np.where(usable, misses, 0).sum(axis=2)
    with np.errstate(all="ignore"):
        votes = np.log(errors[0] / errors[1])
    votes = votes[np.isfinite(votes)]
    decisive = votes[np.abs(votes) > math.log(_DECISIVE_RATIO)]
    return bool(decisive.sum() < 0) if decisive.size else None
