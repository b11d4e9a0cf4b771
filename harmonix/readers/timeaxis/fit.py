"""Judge an unbroken run of stamps: does one rate explain it?"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Floats
from harmonix.readers.storage import Series
from harmonix.readers.timeaxis.repair import Stamped
from harmonix.readers.timeaxis.resampling import lagrange_weights

_MAX_KNOTS = 1 << 16


@dataclass(frozen=True, kw_only=True)
class Line:
    """The straight line through the stamps of rows `first` to `stop`."""

    first: int
    stop: int
    start_s: float
    step_s: float
    """NaN where the stamps are too few to tell."""
    step_sd: float = math.inf
    """Relative."""
    stray_s: float = 0.0
    """The farthest that a stamp lies from the line."""
    spread_s: float = 0.0
    """The longest step less the shortest."""
    longest_s: float = 0.0
    coarse: bool = False
    """Several rows share each stamp."""

    @property
    def is_straight(self) -> bool:
        """Rounding and jitter stray no farther than their steps spread; a rate that drifts adds up."""
        if self.coarse:
            return self.stray_s <= max(1.5 * self.step_s, 0.6 * self.longest_s)
        return not self.stray_s > max(1.4 * self.spread_s, 0.01 * self.step_s)


def _points(stamps: Series, first: int, stop: int, coarse: bool) -> Iterator[tuple[Floats, Floats]]:
    """Yield rows and times from the run's first. Coarse stamps are exact only where they change."""
    origin_s = stamps[first]
    for at, block in stamps.blocks(first, stop, overlap=int(coarse)):
        if coarse:
            before = np.flatnonzero(np.diff(block))
            yield (
                before.astype(np.float64) + (at - first + 0.5),
                (block[before] - origin_s + block[before + 1] - origin_s) / 2,
            )
        else:
            yield at - first + np.arange(len(block), dtype=np.float64), block - origin_s


def fit_line(stamps: Series, first: int, stop: int) -> Line:
    count = stop - first
    shortest, longest, repeats = math.inf, -math.inf, 0
    for _, block in stamps.blocks(first, stop, overlap=1) if count > 1 else ():
        steps = np.diff(block)
        shortest, longest = min(shortest, float(steps.min())), max(longest, float(steps.max()))
        repeats += int((steps == 0).sum())
    coarse = repeats > 0.3 * count
    rough_s = (stamps[stop - 1] - stamps[first]) / max(count - 1, 1)
    if not rough_s > 0 or (coarse and count - 1 - repeats < 2):
        return Line(first=first, stop=stop, start_s=stamps[first], step_s=math.nan, coarse=coarse)
    sums = np.zeros(5)
    for rows, times_s in _points(stamps, first, stop, coarse):
        x, y = rows - count / 2, times_s - rough_s * rows
        sums += len(x), x.sum(), y.sum(), (x * x).sum(), (x * y).sum()
    points, (mean_x, mean_y, mean_xx, mean_xy) = sums[0], sums[1:] / sums[0]
    variance = mean_xx - mean_x**2
    tilt_s = (mean_xy - mean_x * mean_y) / variance
    step_s, offset_s = float(rough_s + tilt_s), float(mean_y - tilt_s * (mean_x + count / 2))
    stray_s = squares = 0.0
    for rows, times_s in _points(stamps, first, stop, coarse):
        off = np.abs(times_s - offset_s - step_s * rows)
        stray_s, squares = max(stray_s, float(off.max(initial=0))), squares + float((off * off).sum())
    noise_s = math.sqrt(squares / max(points - 2, 1))
    if coarse:
        noise_s = max(noise_s, 0.29 * step_s)
    return Line(
        first=first,
        stop=stop,
        start_s=stamps[first] + offset_s,
        step_s=step_s if step_s > 0 else rough_s,
        step_sd=noise_s / math.sqrt(points * variance) / rough_s,
        stray_s=stray_s,
        spread_s=longest - shortest,
        longest_s=longest,
        coarse=coarse,
    )


def plain_rate_hz(line: Line) -> float:
    """Return the line's rate, or a round one that the stamps cannot tell from it."""
    rate_hz = 1 / line.step_s
    # Rounding errors are not independent, so the farthest one bounds the slope too.
    slant = line.stray_s / (line.step_s * (line.stop - line.first))
    doubt = min(max(4 * line.step_sd, min(slant, 2e-5), 1e-12), 1e-4)
    for digits in range(6):
        for plain_hz in (float(f"{rate_hz:.{digits}e}"), 1 / float(f"{line.step_s:.{digits}e}")):
            if abs(plain_hz / rate_hz - 1) <= doubt:
                return plain_hz
    return rate_hz


def smooth_knots(stamps: Series, line: Line) -> tuple[Floats, Floats] | None:
    """Return rows and times that follow the stamps' drift but not their rounding; None if they fall."""
    count = line.stop - line.first
    # Long enough that the stamps' noise moves a knot by a small part of the distance to the next.
    length = max(min(int(32 + 400 * line.spread_s / line.step_s), count // 8), 1, count // _MAX_KNOTS)
    sums = np.zeros((3, count // length))
    for rows, times_s in _points(stamps, line.first, line.stop, line.coarse):
        bins = np.minimum(rows // length, sums.shape[1] - 1).astype(np.int64)
        sums += [np.bincount(bins, weights, sums.shape[1]) for weights in (None, rows, times_s)]
    rows, times_s = sums[1:, sums[0] > 0] / sums[0, sums[0] > 0]
    slopes = np.diff(times_s) / np.diff(rows)
    if not len(slopes) or slopes.min() <= 0 or slopes.max() > 1.3 * slopes.min():
        return None
    ends_s = times_s[0] - (rows[0] + 1) * slopes[0], times_s[-1] + (count - rows[-1]) * slopes[-1]
    return np.r_[-1, rows, count], stamps[line.first] + np.r_[ends_s[0], times_s, ends_s[1]]


def signal_follows_stamps(table: Stamped, first: int, stop: int) -> bool | None:
    """Whether the signal is smoother at its stamps than evenly spaced; None if it cannot tell.

    Each sample is predicted from six neighbours both ways. Uneven stamps that are true help the
    prediction, and stamps that are rounded or late spoil it.
    """
    length = min(stop - first, 1024)
    channels = range(0, table.width, table.width // 16 + 1)
    others = [0, 1, 2, 4, 5, 6]
    even = lagrange_weights(np.array([others], dtype=np.float64) - 3)[0]
    errors = np.zeros((2, len(channels)))
    for start in np.unique(np.linspace(first, stop - length, 4).astype(int)).tolist() if length > 12 else ():
        times_s = sliding_window_view(table.stamps.values(start, start + length), 7)
        values = sliding_window_view(table.rows.read(start, start + length, channels), 7, axis=1)
        with np.errstate(all="ignore"):
            stamped = lagrange_weights(times_s[:, others] - times_s[:, 3:4])
            # Over the noise that each way lets through, so that noise alone favours neither.
            misses = np.array(
                [
                    ((values[..., others] * weights).sum(axis=2) - values[..., 3]) ** 2
                    / (1 + (weights**2).sum(axis=-1))
                    for weights in (stamped, even)
                ]
            )
            # A wide gap would outvote all the rest.
            widest_s = np.abs(np.diff(times_s)).max(axis=1)
            usable = np.isfinite(misses).all(axis=0) & (widest_s <= 3 * np.quantile(widest_s, 0.8))
            errors += np.where(usable, misses, 0).sum(axis=2)
    with np.errstate(all="ignore"):
        votes = np.log(errors[0] / errors[1])
    votes = votes[np.isfinite(votes)]
    decisive = votes[np.abs(votes) > math.log(1.5)]
    return bool(decisive.sum() < 0) if decisive.size else None
