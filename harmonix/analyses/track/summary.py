"""The tables of `track` boiled down to one record a track. It takes rows from a run or a results folder."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Floats
from harmonix.tables import Rows

_MEDIAN_ROWS = 15
_FUNDAMENTAL_RANGE = 0.15
# A harmonic stays this near to its order times the fundamental: a share of the fundamental, and of itself.
_HARMONIC_TOLERANCE = 0.01, 0.0005


@dataclass(kw_only=True)
class TrackRecord:
    channel: str
    unit: str
    track: int
    rows: int = 0
    first_s: float = math.inf
    last_s: float = -math.inf
    first_hz: float = math.nan
    last_hz: float = math.nan
    lowest_hz: float = math.inf
    highest_hz: float = -math.inf
    """These four are medians of a few rows each, so that a jump in phase does not widen the range."""
    mean_hz: float = 0.0
    rms: float = 0.0
    """The root of the mean square over its rows."""
    changes: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The time and the frequency at which it `appeared` or `vanished`."""
    harmonic_rows: int = 0
    """Rows at which it lay on a multiple of that step's fundamental."""
    order: int | None = None
    """1 for the fundamental, and None for a line that is no harmonic."""
    _latest_hz: Floats = field(default_factory=lambda: np.zeros(0), repr=False, compare=False)

    def add(self, time_s: Floats, frequency_hz: Floats, rms: Floats, orders: Floats) -> None:
        self.first_s, self.last_s = min(self.first_s, float(time_s[0])), float(time_s[-1])
        self._add_frequencies(frequency_hz)
        share = len(rms) / (self.rows + len(rms))
        self.rows += len(rms)
        self.mean_hz += share * (float(frequency_hz.mean()) - self.mean_hz)
        self.rms = math.hypot(self.rms * math.sqrt(1 - share), math.hypot(*rms) / math.sqrt(self.rows))
        locked = orders[orders > 0]
        self.harmonic_rows += len(locked)
        if 2 * self.harmonic_rows <= self.rows:
            self.order = None
        elif len(locked):
            self.order = round(float(np.median(locked)))

    def _add_frequencies(self, frequency_hz: Floats) -> None:
        values = np.concatenate([self._latest_hz, frequency_hz])
        medians = np.median(sliding_window_view(values, min(_MEDIAN_ROWS, len(values))), axis=1)
        if len(self._latest_hz) < _MEDIAN_ROWS:
            # Until now there were too few rows for a full median.
            self.first_hz, self.lowest_hz, self.highest_hz = float(medians[0]), math.inf, -math.inf
        self.last_hz = float(medians[-1])
        self.lowest_hz = min(self.lowest_hz, float(medians.min()))
        self.highest_hz = max(self.highest_hz, float(medians.max()))
        self._latest_hz = values[-_MEDIAN_ROWS:].copy()


class TrackSummary:
    """Takes each channel's rows in the order of time. `nominal_hz` tells which track is the fundamental."""

    def __init__(self, nominal_hz: float | None) -> None:
        self._nominal_hz = nominal_hz
        self._tracks: defaultdict[str, dict[int, TrackRecord]] = defaultdict(dict)

    def add(self, rows: Rows) -> None:
        for channel in dict.fromkeys(rows["channel"].tolist()):
            own = rows.take(rows["channel"] == channel)
            if rows.table == "tracks":
                self._add_points(channel, own)
                continue
            for number, change, time_s, frequency_hz in zip(
                own["track"], own["change"], own["start_s"], own["frequency_hz"], strict=True
            ):
                self._track(channel, own, number).changes[change] = float(time_s), float(frequency_hz)

    def tracks(self, channel: str) -> list[TrackRecord]:
        return [each for each in self._tracks[channel].values() if each.rows]

    def _track(self, channel: str, rows: Rows, number: float) -> TrackRecord:
        fresh = TrackRecord(channel=channel, unit=rows["unit"][0] or "", track=int(number))
        return self._tracks[channel].setdefault(fresh.track, fresh)

    def _add_points(self, channel: str, rows: Rows) -> None:
        time_s, frequency_hz, rms = rows["start_s"], rows["frequency_hz"], rows["rms"]
        orders = harmonic_orders(time_s, frequency_hz, rms, self._nominal_hz)
        by_track = np.argsort(rows["track"], kind="stable")
        for own in np.split(by_track, np.flatnonzero(np.diff(rows["track"][by_track])) + 1):
            track = self._track(channel, rows, rows["track"][own[0]])
            track.add(time_s[own], frequency_hz[own], rms[own], orders[own])


def harmonic_orders(time_s: Floats, frequency_hz: Floats, rms: Floats, nominal_hz: float | None) -> Floats:
    """The order of each row of one channel, or zero where it is no multiple of its step's fundamental."""
    if nominal_hz is None:
        return np.zeros(len(time_s))
    instants, step = np.unique(time_s, return_inverse=True)
    near = np.flatnonzero(np.abs(frequency_hz / nominal_hz - 1) < _FUNDAMENTAL_RANGE)
    near = near[np.lexsort((-rms[near], step[near]))]
    steps, strongest = np.unique(step[near], return_index=True)
    fundamental_hz = np.full(len(instants), nominal_hz)
    fundamental_hz[steps] = frequency_hz[near[strongest]]
    tolerance_hz = _HARMONIC_TOLERANCE[0] * nominal_hz + _HARMONIC_TOLERANCE[1] * frequency_hz
    # With no fundamental in sight, as in a narrow band, the grid may be a little off nominal.
    tolerance_hz = tolerance_hz + np.where(np.isin(step, steps), 0.0, 0.004 * frequency_hz)
    orders = np.rint(frequency_hz / fundamental_hz[step])
    return np.where(np.abs(frequency_hz - orders * fundamental_hz[step]) < tolerance_hz, orders, 0.0)
