"""What the terminal and the report say of the tables of `analyze`, in memory that does not grow."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from harmonix.analyses.analyze.flags import CHANGING_WEIGHT, dead_share, has_flag
from harmonix.analyses.analyze.interharmonics import InterharmonicTable
from harmonix.analyses.analyze.persistence import COLUMNS, InterharmonicFigures, drift_hz
from harmonix.analyses.analyze.totals import Figures, HarmonicFigures, Mean, WindowTotals
from harmonix.arrays import Floats
from harmonix.channels.activity import is_dead_throughout
from harmonix.channels.units import is_volts
from harmonix.tables import Rows, each_row, joined

# Which windows are dead is known only at the end, so sums are kept for each step of so many to an octave.
_STEPS_AN_OCTAVE = 8
# A channel with no fundamental holds a wave if its lines have this share of its alternating power.
_MIN_LINE_SHARE = 0.5
# As many steady windows as a fault record has at most.
_FEW_WINDOWS = 5
_MAX_INTERHARMONICS = 1000


@dataclass(frozen=True, kw_only=True)
class ChannelSummary:
    channel: str
    unit: str
    windows: int
    dead_windows: int
    """Those with a fundamental that is only pickup, beside the channel's highest."""
    has_other_states: bool
    """It is a fault record with steady windows at several levels, and `figures` are of one of them."""
    window_s: float
    """The longest window."""
    first_s: float
    last_s: float
    """The start of the first window, and the end of the last."""
    flags: dict[str, int]
    """How many windows have each flag."""
    plain_rms: float | None
    """Over all windows, flagged or not."""
    figures: Figures | None
    """Of the steady windows in which the channel is alive; None if there are none."""
    changing: Figures | None
    """Of the windows flagged `nonstationary`, if there is no steady one."""
    bare_harmonics: list[HarmonicFigures]
    """Of a channel that holds a wave but no fundamental, such as a balanced neutral."""
    interharmonics: list[InterharmonicFigures]
    """The strongest first."""

    @property
    def usable_windows(self) -> int:
        return self.figures.windows if self.figures else 0

    @property
    def is_dead(self) -> bool:
        """It has no fundamental in any window."""
        return is_dead_throughout(self.flags, self.windows)


class AnalyzeSummary:
    """Takes the rows of one recording. A window's `windows` row must come before its `components` rows.

    Interharmonics are taken from their table. With `follow` they are worked out from `components` instead,
    for results that lack the table, or for a part of a recording.
    """

    def __init__(self, *, follow: bool = False) -> None:
        self._channels: defaultdict[str, _Channel] = defaultdict(lambda: _Channel(follow))

    def add(self, rows: Rows) -> None:
        """Take a batch of any size, of one channel or several, each channel's rows in order of time."""
        if not len(rows) or rows.table not in ("windows", "components", "interharmonics"):
            return
        names = rows["channel"]
        edges = [0, *(np.flatnonzero(names[1:] != names[:-1]) + 1).tolist(), len(rows)]
        for first, stop in pairwise(edges):
            self._channels[names[first]].add(rows.take(slice(first, stop)))

    def channels(self) -> list[ChannelSummary]:
        """The result, once all rows are in."""
        return [each.summary(name) for name, each in self._channels.items()]


class _Channel:
    def __init__(self, follow: bool) -> None:
        self._unit = ""
        self._windows = 0
        self._window_s = 0.0
        self._flags: Counter[str] = Counter()
        self._plain_rms, self._start_s, self._end_s = Mean(), Mean(), Mean()
        # By whether the windows are changing, and by the step of their fundamental; None with no fundamental.
        self._totals: defaultdict[tuple[bool, int | None], WindowTotals] = defaultdict(WindowTotals)
        self._interharmonics: list[InterharmonicFigures] = []
        self._follow = follow
        self._table: InterharmonicTable | None = None
        self._open: list[Rows] = []

    def add(self, rows: Rows) -> None:
        if rows.table == "windows":
            self._add_windows(rows)
        elif rows.table == "components":
            self._add_components(rows)
        elif not self._follow:
            columns = Rows(rows.table, {name: rows[name] for name in COLUMNS})
            self._add_interharmonics([InterharmonicFigures(**each) for each in each_row(columns)])

    def _add_windows(self, rows: Rows) -> None:
        self._unit = rows["unit"][0] or ""
        self._windows += len(rows)
        self._window_s = max(self._window_s, float(rows["duration_s"].max()))
        self._flags.update(flag for quality in rows["quality"] if quality for flag in quality.split(";"))
        self._plain_rms.add(rows["rms"])
        self._start_s.add(rows["start_s"])
        self._end_s.add(rows["start_s"] + rows["duration_s"])
        for totals, own in self._sorted(rows, rows["fundamental_rms"]):
            totals.add_windows(own)

    def _add_components(self, rows: Rows) -> None:
        orders = rows.take(np.isfinite(rows["order"]) & (rows["rms"] > 0))
        for totals, own in self._sorted(orders, 100 * orders["rms"] / orders["level_pct"]):
            totals.add_orders(own)
        blends = rows.take(np.isnan(rows["order"]) & np.isfinite(rows["unresolved_pct"]))
        for totals, own in self._sorted(blends, 100 * blends["rms"] / blends["level_pct"]):
            totals.add_blends(own)
        if self._follow:
            # The last window may go on in the next batch.
            rows = joined([*self._open, rows.take(rows["kind"] != "harmonic")])
            is_open = rows["start_s"] == (rows["start_s"][-1] if len(rows) else 0.0)
            self._open = [rows.take(is_open)]
            self._follow_windows(rows.take(~is_open))

    def _follow_windows(self, rows: Rows, *, is_last: bool = False) -> None:
        self._table = self._table or InterharmonicTable(self._unit)
        self._table.add(rows.columns, self._window_s)
        self._add_interharmonics(self._table.take(is_last=is_last))

    def _sorted(self, rows: Rows, fundamental_rms: Floats) -> Iterator[tuple[WindowTotals, Rows]]:
        is_known = (fundamental_rms > 0) & ~has_flag(rows["quality"], "no_fundamental")
        # The odd shift keeps a round level off the edge of a step, where rounding would part a window's rows.
        steps = np.floor(_STEPS_AN_OCTAVE * np.log2(np.where(is_known, fundamental_rms, 1.0)) + 0.37)
        keys = 4 * steps.astype(np.int64) + 2 * is_known + has_flag(rows["quality"], "nonstationary")
        for key in np.unique(keys).tolist():
            yield self._totals[bool(key & 1), key >> 2 if key & 2 else None], rows.take(keys == key)

    def _add_interharmonics(self, rows: list[InterharmonicFigures]) -> None:
        """A row carries on the nearest that ended before it, since a long record has one for each period."""
        known = self._interharmonics
        for row in rows:
            earlier = [
                (abs(each.frequency_hz - row.frequency_hz), place)
                for place, each in enumerate(known)
                if each.end_s <= row.start_s + self._window_s
                and each.start_s < row.start_s
                and _are_alike(each, row)
            ]
            if earlier:
                place = min(earlier)[1]
                known[place] = _carried_on(known[place], row)
            else:
                known.append(row)
        known.sort(key=lambda each: -each.rms)
        del known[_MAX_INTERHARMONICS:]

    def summary(self, name: str) -> ChannelSummary:
        if self._open:
            self._follow_windows(self._open.pop(), is_last=True)
        lower = {False: 0.0, True: _STEPS_AN_OCTAVE * math.log2(CHANGING_WEIGHT)}
        highest = max((step + lower[each] for each, step in self._totals if step is not None), default=0)
        min_step = highest + _STEPS_AN_OCTAVE * math.log2(dead_share(self._unit))
        changing, dead, by_step = WindowTotals(), WindowTotals(), {}
        for (is_changing, step), totals in self._totals.items():
            if step is not None and (is_changing or step < min_step):
                (dead if step < min_step else changing).merge(totals)
            elif step is not None:
                by_step[step] = totals
        steady, chosen = (
            WindowTotals(),
            self._one_state(by_step) if changing.windows and self._has_placed_windows() else list(by_step),
        )
        for step in chosen:
            steady.merge(by_step[step])
        figures = steady.figures()
        summary = ChannelSummary(
            channel=name,
            unit=self._unit,
            windows=self._windows,
            dead_windows=dead.windows,
            has_other_states=len(chosen) < len(by_step),
            window_s=self._window_s,
            first_s=self._start_s.lowest,
            last_s=self._end_s.highest,
            flags=dict(self._flags.most_common()),
            plain_rms=self._plain_rms.rms if self._plain_rms.count else None,
            figures=figures,
            changing=None if figures else changing.figures(),
            bare_harmonics=[],
            interharmonics=self._interharmonics,
        )
        return self._without_fundamental(summary) if summary.is_dead else summary

    def _has_placed_windows(self) -> bool:
        """Windows on the steady spans of a fault record are short, or at least overlap the regular ones."""
        held_s = self._windows * (self._end_s.mean - self._start_s.mean)
        return (
            "short" in self._flags or held_s > self._end_s.highest - self._start_s.lowest + self._window_s / 2
        )

    def _one_state(self, by_step: dict[int, WindowTotals]) -> list[int]:
        """A mean of the cycles before a fault and within it describes neither.

        A voltage is given at its highest, and any other channel as it was first.
        """
        if not 0 < sum(each.windows for each in by_step.values()) <= _FEW_WINDOWS:
            return list(by_step)
        first = min(by_step, key=lambda step: by_step[step].means["start_s"].lowest)
        chosen = max(by_step) if is_volts(self._unit) else first
        return [step for step in by_step if abs(step - chosen) <= 1]

    def _without_fundamental(self, summary: ChannelSummary) -> ChannelSummary:
        """With its lines if they are most of what it holds. Else they are a spare input's hum."""
        totals = self._totals[False, None]
        harmonics = totals.harmonics()
        power = sum(each.rms**2 for each in harmonics) + sum(each.rms**2 for each in summary.interharmonics)
        if power > _MIN_LINE_SHARE * (self._plain_rms.rms**2 - totals.means["dc"].mean ** 2):
            return replace(summary, bare_harmonics=harmonics)
        return replace(summary, interharmonics=[])


def _are_alike(first: InterharmonicFigures, second: InterharmonicFigures) -> bool:
    gap_hz = max(first.lowest_hz - second.highest_hz, second.lowest_hz - first.highest_hz)
    return gap_hz < drift_hz(first.frequency_hz) / 2


def _carried_on(first: InterharmonicFigures, later: InterharmonicFigures) -> InterharmonicFigures:
    """Each is weighed by its length. The behaviour is that of the one that is not steady, or is longer."""
    pair = first, later
    weights = np.array([each.end_s - each.start_s for each in pair])
    hertz, sds_hz, rms, levels_pct = (
        np.array([getattr(each, name) for each in pair])
        for name in ("frequency_hz", "frequency_sd_hz", "rms", "level_pct")
    )

    def root_mean(squares: Floats) -> float:
        return math.sqrt(np.average(squares, weights=weights))

    mean_hz = float(np.average(hertz, weights=weights))
    return InterharmonicFigures(
        start_s=first.start_s,
        end_s=later.end_s,
        frequency_hz=mean_hz,
        frequency_sd_hz=root_mean(sds_hz**2 + (hertz - mean_hz) ** 2),
        lowest_hz=min(each.lowest_hz for each in pair),
        highest_hz=max(each.highest_hz for each in pair),
        rms=root_mean(rms**2),
        level_pct=root_mean(levels_pct**2),
        max_level_pct=max(each.max_level_pct for each in pair),
        behaviour=max(
            pair, key=lambda each: (each.behaviour != "steady", each.end_s - each.start_s)
        ).behaviour,
    )
