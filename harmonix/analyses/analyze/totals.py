"""Running sums over some of a channel's windows, and the figures that they give.

Levels are aggregated as IEC 61000-4-30 does, by the root of the mean square, so a window with next to no
load cannot dominate a percentage.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Array, Floats
from harmonix.dsp.orders import nearest_order
from harmonix.formatting import percent
from harmonix.tables import Rows

# These are percentages of each window's own fundamental.
_LEVELS = ("thd_pct", "residual_pct", "detection_pct", "high_band_pct")


@dataclass(frozen=True, kw_only=True)
class HarmonicFigures:
    """One order over all the windows; where it was too weak to find, it counts as zero."""

    order: int
    frequency_hz: float
    rms: float
    rms_sd: float
    level_pct: float
    """NaN with no fundamental."""
    windows: int
    unresolved_windows: int


@dataclass(frozen=True, kw_only=True)
class Figures:
    """What some of a channel's windows say. Each `sd` is that of one window's value."""

    windows: int
    start_s: float
    end_s: float
    frequency_hz: float
    frequency_sd_hz: float
    """The fit's, or the scatter between windows if that is larger."""
    rms: float
    fundamental_rms: float
    fundamental_rms_sd: float
    thd_pct: float | None
    highest_thd_pct: float | None
    max_orders: tuple[int, int] | None
    """The least and the greatest order up to which a window's THD counts."""
    harmonics: list[HarmonicFigures]
    """The strongest first."""
    residual_pct: float | None
    high_band_pct: float | None
    detection_pct: float | None
    resolution_hz: float | None
    """That of most windows. Results of format 1 have none, nor a detection level."""
    unresolved: list[int]
    """The orders that are unresolved in any window, the most often first."""

    def sd_pct(self, rms_sd: float) -> float:
        return 100 * rms_sd / self.fundamental_rms

    @property
    def thd_sd_pct(self) -> float:
        """From the errors of the harmonics, each by its share of the THD."""
        size = math.hypot(*(each.rms for each in self.harmonics)) or 1.0
        spread = math.hypot(*(each.rms / size * each.rms_sd for each in self.harmonics))
        return self.sd_pct(spread or self.fundamental_rms_sd)

    def level_text(self, harmonic: HarmonicFigures) -> str:
        """In % of the fundamental."""
        return percent(harmonic.level_pct, self.sd_pct(harmonic.rms_sd))


@dataclass
class Mean:
    """A running mean, scatter and range of the values that are not null."""

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    lowest: float = math.inf
    highest: float = -math.inf

    def add(self, values: Array) -> None:
        values = values[np.isfinite(values)]
        if len(values):
            mean = float(values.mean())
            squares = float(((values - mean) ** 2).sum())
            self.merge(Mean(len(values), mean, squares, float(values.min()), float(values.max())))

    def merge(self, other: Mean) -> None:
        count, step = self.count + other.count, other.mean - self.mean
        if other.count:
            self.squares += other.squares + step * self.count / count * step * other.count
            self.count, self.mean = count, self.mean + step * other.count / count
            self.lowest, self.highest = min(self.lowest, other.lowest), max(self.highest, other.highest)

    @property
    def sd(self) -> float:
        return math.sqrt(self.squares / max(self.count - 1, 1))

    @property
    def rms(self) -> float:
        return math.hypot(self.mean, math.sqrt(self.squares / max(self.count, 1)))


class WindowTotals:
    def __init__(self) -> None:
        self.windows = 0
        self.means: defaultdict[str, Mean] = defaultdict(Mean)
        self._resolutions: Counter[float] = Counter()
        # For each order: the sums of rms², rms_sd² and the frequency, and the windows in all and unresolved.
        self._orders: Floats = np.zeros((5, 0))

    def add_windows(self, rows: Rows) -> None:
        self.windows += len(rows)
        for name in ("fundamental_hz", "fundamental_rms", "rms", "dc", "thd_pct", "max_order", "start_s"):
            self.means[name].add(rows[name])
        self.means["end_s"].add(rows["start_s"] + rows["duration_s"])
        for name in _LEVELS:
            self.means[f"{name} part"].add(rows[name] * rows["fundamental_rms"])
            self.means[f"{name} base"].add(rows["fundamental_rms"][np.isfinite(rows[name])])
        known = rows["resolution_hz"][np.isfinite(rows["resolution_hz"])]
        self._resolutions.update(float(f"{each:.2g}") for each in known.tolist())

    def add_orders(self, rows: Rows) -> None:
        """The fundamental's and the harmonics' rows of `components`."""
        index = rows["order"].astype(np.intp)
        for name in ("frequency_sd_hz", "rms_sd"):
            self.means[name].add(rows[name][index == 1])
        unresolved = np.isfinite(rows["unresolved_pct"])
        parts = rows["rms"] ** 2, np.nan_to_num(rows["rms_sd"]) ** 2, rows["frequency_hz"], None, unresolved
        self._add_sums(np.array([np.bincount(index, each) for each in parts], np.float64))

    def add_blends(self, rows: Rows) -> None:
        """The interharmonics' rows that may hide a harmonic, whose order is then unresolved."""
        if fundamental_hz := self.means["fundamental_hz"].mean:
            counts = np.bincount(nearest_order(rows["frequency_hz"], fundamental_hz)[0])
            self._add_sums(np.vstack([np.zeros((4, len(counts))), counts]))

    def merge(self, other: WindowTotals) -> None:
        self.windows += other.windows
        for name, mean in other.means.items():
            self.means[name].merge(mean)
        self._resolutions += other._resolutions
        self._add_sums(other._orders.copy())

    def _add_sums(self, sums: Floats) -> None:
        shorter, self._orders = sorted((sums, self._orders), key=lambda each: each.shape[1])
        self._orders[:, : shorter.shape[1]] += shorter

    def figures(self) -> Figures | None:
        """None if no window has a fundamental."""
        means = self.means
        if not means["fundamental_rms"].rms > 0:
            return None
        thd, orders, unresolved = means["thd_pct"], means["max_order"], self._orders[4]
        return Figures(
            windows=self.windows,
            start_s=means["start_s"].lowest,
            end_s=means["end_s"].highest,
            frequency_hz=means["fundamental_hz"].mean,
            frequency_sd_hz=max(means["frequency_sd_hz"].rms, means["fundamental_hz"].sd),
            rms=means["rms"].rms,
            fundamental_rms=means["fundamental_rms"].rms,
            fundamental_rms_sd=means["rms_sd"].rms,
            highest_thd_pct=thd.highest if thd.count else None,
            max_orders=(int(orders.lowest), int(orders.highest)) if orders.count and thd.count else None,
            harmonics=self.harmonics(),
            resolution_hz=self._usual_resolution_hz(),
            unresolved=np.argsort(-unresolved, kind="stable")[: np.count_nonzero(unresolved)].tolist(),
            **{name: self._level_pct(name) for name in _LEVELS},
        )

    def harmonics(self) -> list[HarmonicFigures]:
        """The strongest first."""
        harmonics = [
            HarmonicFigures(
                order=order,
                frequency_hz=hertz / count,
                rms=math.sqrt(power / self.windows),
                rms_sd=math.sqrt(variance / count),
                level_pct=100
                * math.sqrt(power / self.windows)
                / (self.means["fundamental_rms"].rms or math.nan),
                windows=int(count),
                unresolved_windows=int(unresolved),
            )
            for order, (power, variance, hertz, count, unresolved) in enumerate(self._orders.T.tolist())
            if count and order > 1 and self.windows
        ]
        return sorted(harmonics, key=lambda each: -each.rms)

    def _level_pct(self, name: str) -> float | None:
        base = self.means[f"{name} base"].rms
        return self.means[f"{name} part"].rms / base if base else None

    def _usual_resolution_hz(self) -> float | None:
        count = 0
        for resolution_hz, windows in sorted(self._resolutions.items()):
            count += windows
            if 2 * count > self._resolutions.total():
                return resolution_hz
        return None
