"""What the terminal and the report say of the tables of `track`: one record for each track."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonix.arrays import Floats, Ints
from harmonix.dsp.orders import harmonic_order, is_harmonic, standard_window_s
from harmonix.tables import Rows

# A median of so many rows passes over the few that a jump in phase throws off.
_MEDIAN_ROWS = 15
# For wording only: a track that stays within this range is given one frequency. One whose ends lie
# this share of its range apart glides.
_STEADY_RANGE_HZ = 1.0
_GLIDE_SHARE = 0.75
# IEC 61000-4-30 measures the frequency within 15 % of nominal.
_FUNDAMENTAL_RANGE = 0.15
# A row is near an order within a share of the fundamental, and of itself. Our own choice: the rows of a weak
# harmonic scatter that much. Whether the track is that harmonic is then judged by their mean.
_NEAR_ORDER = 0.02, 0.0005
# With no fundamental tracked, as in a narrow band, the grid may be so far off nominal: 0.2 Hz at 50 Hz.
_OFF_NOMINAL = 0.004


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
    """Rows at which it lay near a multiple of that step's fundamental."""
    order: int | None = None
    """1 for the fundamental, and None for a component that is no harmonic."""
    relative_rms: float = 0.0
    """As a share of its channel's strongest track."""
    level_pct: float | None = None
    """Of its channel's fundamental, if that was tracked."""
    _near_order: int = field(default=0, repr=False, compare=False)
    _misses: Floats = field(default_factory=lambda: np.zeros(3), repr=False, compare=False)
    """Of the distances from that order [Hz]: their count, their sum and the sum of their squares."""
    _latest_hz: Floats = field(default_factory=lambda: np.zeros(0), repr=False, compare=False)

    @property
    def relative_energy(self) -> float:
        """What tracks are ranked by, so that channels in different units can be compared."""
        return self.rows * self.relative_rms**2

    def frequency_text(self, *, with_direction: bool = False) -> str:
        """A steady frequency, or the range of one that moves. `with_direction` gives a glide's two ends."""
        range_hz = self.highest_hz - self.lowest_hz
        if range_hz < _STEADY_RANGE_HZ:
            return f"{self.mean_hz:.1f}"
        if with_direction and abs(self.last_hz - self.first_hz) > _GLIDE_SHARE * range_hz:
            return f"{self.first_hz:.1f} → {self.last_hz:.1f}"
        return f"{self.lowest_hz:.1f} to {self.highest_hz:.1f}"

    def add(self, time_s: Floats, frequency_hz: Floats, rms: Floats) -> None:
        self.first_s, self.last_s = min(self.first_s, float(time_s[0])), float(time_s[-1])
        self._add_frequencies(frequency_hz)
        share = len(rms) / (self.rows + len(rms))
        self.rows += len(rms)
        self.mean_hz += share * (float(frequency_hz.mean()) - self.mean_hz)
        self.rms = math.hypot(self.rms * math.sqrt(1 - share), math.hypot(*rms) / math.sqrt(self.rows))

    def judge_order(self, orders: Ints, miss_hz: Floats, window_s: float) -> None:
        """Take the same rows' nearest orders, and their distances, which are NaN with no fundamental."""
        if (orders > 0).any():
            self._near_order = round(float(np.median(orders[orders > 0])))
        self.harmonic_rows += int(np.count_nonzero(orders))
        known = miss_hz[(orders > 0) & np.isfinite(miss_hz)]
        self._misses += np.array([len(known), known.sum(), known @ known])
        mean_hz, square = self._misses[1:] / max(self._misses[0], 1)
        # Rows within a window share their samples.
        windows = max((self.last_s - self.first_s) / window_s, 1.0)
        sd_hz = math.sqrt(max(square - mean_hz**2, 0.0) / windows)
        is_locked = 2 * self.harmonic_rows > self.rows and is_harmonic(mean_hz, sd_hz, 1 / window_s)
        self.order = self._near_order if is_locked else None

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


def fundamental(tracks: Iterable[TrackRecord]) -> TrackRecord | None:
    """Of one channel's tracks of order 1, that with most energy: not the pickup that follows a trip."""
    firsts = (each for each in tracks if each.order == 1)
    return max(firsts, key=lambda each: math.sqrt(each.rows) * each.rms, default=None)


def ranked(channels: Mapping[str, list[TrackRecord]]) -> list[TrackRecord]:
    """All channels' tracks, those with most energy against their channel's strongest first."""
    return sorted(chain.from_iterable(channels.values()), key=lambda each: -each.relative_energy)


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
        """The result, once all rows are in."""
        tracks = [each for each in self._tracks[channel].values() if each.rows]
        main, strongest = fundamental(tracks), max((each.rms for each in tracks), default=0.0)
        for each in tracks:
            each.relative_rms = each.rms / strongest if strongest else 0.0
            each.level_pct = 100 * each.rms / main.rms if main and main.rms else None
        return tracks

    def _track(self, channel: str, rows: Rows, number: float) -> TrackRecord:
        fresh = TrackRecord(channel=channel, unit=rows["unit"][0] or "", track=int(number))
        return self._tracks[channel].setdefault(fresh.track, fresh)

    def _add_points(self, channel: str, rows: Rows) -> None:
        time_s, frequency_hz, rms = rows["start_s"], rows["frequency_hz"], rows["rms"]
        orders, miss_hz = _orders(time_s, frequency_hz, rms, self._nominal_hz)
        by_track = np.argsort(rows["track"], kind="stable")
        for own in np.split(by_track, np.flatnonzero(np.diff(rows["track"][by_track])) + 1):
            track = self._track(channel, rows, rows["track"][own[0]])
            track.add(time_s[own], frequency_hz[own], rms[own])
            track.judge_order(orders[own], miss_hz[own], standard_window_s(self._nominal_hz))


def _orders(
    time_s: Floats, frequency_hz: Floats, rms: Floats, nominal_hz: float | None
) -> tuple[Ints, Floats]:
    """The multiple of its step's fundamental that each row is near, or zero; and how far it is from that."""
    if nominal_hz is None:
        return np.zeros(len(time_s), np.int64), np.full(len(time_s), np.nan)
    instants, step = np.unique(time_s, return_inverse=True)
    near = np.flatnonzero(np.abs(frequency_hz / nominal_hz - 1) < _FUNDAMENTAL_RANGE)
    near = near[np.lexsort((-rms[near], step[near]))]
    steps, strongest = np.unique(step[near], return_index=True)
    fundamental_hz = np.full(len(instants), float(nominal_hz))
    fundamental_hz[steps] = frequency_hz[near[strongest]]
    tolerance_hz = _NEAR_ORDER[0] * nominal_hz + _NEAR_ORDER[1] * frequency_hz
    is_tracked = np.isin(step, steps)
    tolerance_hz = tolerance_hz + np.where(is_tracked, 0.0, _OFF_NOMINAL * frequency_hz)
    orders = harmonic_order(frequency_hz, fundamental_hz[step], tolerance=tolerance_hz)
    return orders, np.where(is_tracked, frequency_hz - orders * fundamental_hz[step], np.nan)
