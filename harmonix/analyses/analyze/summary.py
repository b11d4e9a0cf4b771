"""What the terminal and the report say of the tables of `analyze`, in memory that does not grow.

Levels are aggregated as IEC 61000-4-30 does, by the root of the mean square, so a window with next to no
load cannot dominate a percentage.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from harmonix.analyses.analyze.persistence import Detection, InterharmonicFigures, Persistence
from harmonix.arrays import Array, Bools
from harmonix.channels.activity import is_dead_throughout
from harmonix.formatting import percent
from harmonix.tables import Rows

LEFT_OUT = ("nonstationary", "no_fundamental")
"""A window with one of these flags is counted, and stays out of the figures."""


@dataclass(frozen=True, kw_only=True)
class HarmonicFigures:
    """One order over all usable windows; where it was too weak to find, it counts as zero."""

    order: int
    rms: float
    rms_sd: float
    level_pct: float
    windows: int


@dataclass(frozen=True, kw_only=True)
class Figures:
    """What a channel's usable windows say. Each `sd` is that of one window's value."""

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
    interharmonics: list[InterharmonicFigures]
    """Both lists have the strongest first."""

    def sd_pct(self, rms_sd: float) -> float:
        return 100 * rms_sd / self.fundamental_rms

    def level_text(self, component: HarmonicFigures | InterharmonicFigures) -> str:
        """In % of the fundamental. A faint interharmonic gets a third decimal."""
        is_faint = isinstance(component, InterharmonicFigures) and component.level_pct < 0.1
        return percent(component.level_pct, self.sd_pct(component.rms_sd), 3 if is_faint else 2)


@dataclass(frozen=True, kw_only=True)
class ChannelSummary:
    channel: str
    unit: str
    windows: int
    usable_windows: int
    window_s: float
    """The longest window."""
    span_s: float
    """From the start of the first window to the end of the last."""
    flags: dict[str, int]
    """How many windows have each flag."""
    plain_rms: float | None
    """Over all windows, flagged or not."""
    figures: Figures | None
    """None if no window is usable."""

    @property
    def is_dead(self) -> bool:
        return is_dead_throughout(self.flags, self.windows)


class AnalyzeSummary:
    """Takes the rows of one recording. A window's `windows` row must come before its `components` rows."""

    def __init__(self) -> None:
        self._channels: defaultdict[str, _Totals] = defaultdict(_Totals)

    def add(self, rows: Rows) -> None:
        """Take a batch of any size, of one channel or several, each channel's rows in order of time."""
        if not len(rows):
            return
        names = rows["channel"]
        edges = [0, *(np.flatnonzero(names[1:] != names[:-1]) + 1).tolist(), len(rows)]
        for first, stop in pairwise(edges):
            totals = self._channels[names[first]]
            add = totals.add_windows if rows.table == "windows" else totals.add_components
            add(rows.take(slice(first, stop)))

    def channels(self) -> list[ChannelSummary]:
        """The result, once all rows are in."""
        return [totals.summary(name) for name, totals in self._channels.items()]


class _Mean:
    """A running mean, scatter and range of the values that are not null."""

    def __init__(self) -> None:
        self.count = 0
        self.lowest, self.highest = math.inf, -math.inf
        self._origin = self._sum = self._squares = 0.0

    def add(self, values: Array) -> None:
        values = values[np.isfinite(values)]
        if len(values):
            if not self.count:
                self._origin = float(values[0])
            offsets = values - self._origin
            self.count += len(values)
            self._sum += float(offsets.sum())
            self._squares += float(offsets @ offsets)
            self.lowest = min(self.lowest, float(values.min()))
            self.highest = max(self.highest, float(values.max()))

    @property
    def mean(self) -> float:
        return self._origin + self._sum / max(self.count, 1)

    @property
    def sd(self) -> float:
        spread = self._squares - self._sum**2 / max(self.count, 1)
        return math.sqrt(max(spread, 0.0) / max(self.count - 1, 1))

    @property
    def rms(self) -> float:
        return math.hypot(self.mean, self.sd * math.sqrt(1 - 1 / max(self.count, 1)))


class _Totals:
    """One channel's running sums."""

    def __init__(self) -> None:
        self._unit = ""
        self._windows = self._usable = 0
        self._window_s = 0.0
        self._flags: Counter[str] = Counter()
        self._means: defaultdict[str, _Mean] = defaultdict(_Mean)
        # For each order: the sums of rms² and of rms_sd², and the number of windows.
        self._orders = np.zeros((3, 0))
        self._persistence = Persistence()
        self._open_start_s: float | None = None
        self._open_detections: list[Detection] = []

    def add_windows(self, rows: Rows) -> None:
        self._unit = rows["unit"][0] or ""
        self._windows += len(rows)
        self._window_s = max(self._window_s, float(rows["duration_s"].max()))
        self._flags.update(flag for quality in rows["quality"] if quality for flag in quality.split(";"))
        self._means["plain_rms"].add(rows["rms"])
        self._means["start_s"].add(rows["start_s"])
        usable = rows.take(_is_usable(rows) & np.isfinite(rows["fundamental_rms"]))
        self._usable += len(usable)
        for name in ("fundamental_hz", "fundamental_rms", "rms", "thd_pct", "max_order"):
            self._means[name].add(usable[name])
        self._means["distortion"].add(usable["thd_pct"] * usable["fundamental_rms"])
        self._means["thd_base"].add(usable["fundamental_rms"][np.isfinite(usable["thd_pct"])])

    def add_components(self, rows: Rows) -> None:
        usable, kind = _is_usable(rows), rows["kind"]
        fundamental = usable & (kind == "fundamental")
        for name in ("frequency_sd_hz", "rms_sd"):
            self._means[name].add(rows[name][fundamental])
        harmonic = usable & (kind == "harmonic")
        self._add_harmonics(rows["order"][harmonic], rows["rms"][harmonic], rows["rms_sd"][harmonic])
        # A fundamental's row stands for its window, so that windows with no interharmonic are counted.
        is_interharmonic = usable & (kind == "interharmonic") & (rows["level_pct"] > 0)
        wanted = fundamental | is_interharmonic
        columns = [np.nan_to_num(rows[name][wanted]).tolist() for name in ("start_s", *Detection._fields)]
        for is_detection, start_s, *values in zip(is_interharmonic[wanted].tolist(), *columns, strict=True):
            if start_s != self._open_start_s:
                self._close_window()
                self._open_start_s = start_s
            if is_detection:
                self._open_detections.append(Detection(*values))

    def _add_harmonics(self, orders: Array, rms: Array, rms_sd: Array) -> None:
        index = orders.astype(np.intp)
        size = max(self._orders.shape[1], index.max(initial=0) + 1)
        sums = np.array(
            [np.bincount(index, weights, size) for weights in (rms**2, np.nan_to_num(rms_sd) ** 2, None)],
            dtype=np.float64,
        )
        sums[:, : self._orders.shape[1]] += self._orders
        self._orders = sums

    def _close_window(self) -> None:
        if self._open_start_s is not None:
            self._persistence.add_window(self._open_start_s, self._window_s, self._open_detections)
        self._open_start_s, self._open_detections = None, []

    def summary(self, name: str) -> ChannelSummary:
        self._close_window()
        plain, starts = self._means["plain_rms"], self._means["start_s"]
        return ChannelSummary(
            channel=name,
            unit=self._unit,
            windows=self._windows,
            usable_windows=self._usable,
            window_s=self._window_s,
            span_s=starts.highest + self._window_s - starts.lowest,
            flags=dict(self._flags.most_common()),
            plain_rms=plain.rms if plain.count else None,
            figures=self._figures() if self._means["fundamental_rms"].rms > 0 else None,
        )

    def _figures(self) -> Figures:
        means = self._means
        thd, orders = means["thd_pct"], means["max_order"]
        return Figures(
            frequency_hz=means["fundamental_hz"].mean,
            frequency_sd_hz=max(means["frequency_sd_hz"].rms, means["fundamental_hz"].sd),
            rms=means["rms"].rms,
            fundamental_rms=means["fundamental_rms"].rms,
            fundamental_rms_sd=means["rms_sd"].rms,
            thd_pct=means["distortion"].rms / means["thd_base"].rms if thd.count else None,
            highest_thd_pct=thd.highest if thd.count else None,
            max_orders=(int(orders.lowest), int(orders.highest)) if orders.count and thd.count else None,
            harmonics=self._harmonics(),
            interharmonics=self._persistence.persistent(),
        )

    def _harmonics(self) -> list[HarmonicFigures]:
        harmonics = [
            HarmonicFigures(
                order=order,
                rms=math.sqrt(power / self._usable),
                rms_sd=math.sqrt(variance / count),
                level_pct=100 * math.sqrt(power / self._usable) / self._means["fundamental_rms"].rms,
                windows=int(count),
            )
            for order, (power, variance, count) in enumerate(self._orders.T.tolist())
            if count
        ]
        return sorted(harmonics, key=lambda each: -each.rms)


def _is_usable(rows: Rows) -> Bools:
    qualities = rows["quality"].tolist()
    verdicts = {each: set((each or "").split(";")).isdisjoint(LEFT_OUT) for each in set(qualities)}
    return np.fromiter(map(verdicts.__getitem__, qualities), np.bool_, len(qualities))
