"""The table `interharmonics`: the rows of `components`, joined from window to window."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from harmonix.analyses.analyze.flags import CHANGING_WEIGHT, LEFT_OUT, dead_share, has_flag
from harmonix.analyses.analyze.persistence import Detection, InterharmonicFigures, Persistence
from harmonix.arrays import Array

PERIOD_S = 600.0
"""A long record has rows for each period of this length, counted from its first sample."""


class InterharmonicTable:
    """One channel's. It takes the columns of `components`, in order of time."""

    def __init__(self, unit: str | None) -> None:
        self._dead_share = dead_share(unit)
        self._period: int | None = None
        self._highest_rms = 0.0
        self._is_first = True
        self._live, self._bare = Persistence(), Persistence()
        self._done: list[InterharmonicFigures] = []

    def add(self, columns: Mapping[str, Any], window_s: float) -> None:
        """Whole windows. The columns `on_s`, `off_s` and `present_rms`, if given, time the bursts."""
        start_s, kind, rms = columns["start_s"], columns["kind"], columns["rms"]
        if not len(start_s):
            return
        between, is_fundamental = kind == "interharmonic", kind == "fundamental"
        left_out = has_flag(columns["quality"], *LEFT_OUT)
        changing = has_flag(columns["quality"], "nonstationary")
        on_s = columns.get("on_s", np.full(len(rms), np.nan))
        is_burst = np.isfinite(on_s)
        # What the second look found stands, whatever else happens in a window.
        is_sure = is_burst | (columns["span_s"] > 1.5 * window_s)
        present_rms = columns.get("present_rms", rms)
        values = (
            columns["frequency_hz"],
            np.nan_to_num(columns["frequency_sd_hz"]),
            present_rms,
            np.nan_to_num(columns["rms_sd"]),
            columns["level_pct"] * present_rms / np.maximum(rms, 1e-300),
            np.where(is_burst, on_s, start_s),
            np.where(is_burst, columns.get("off_s", on_s), start_s + window_s),
            is_burst,
            is_sure,
        )
        wanted: Array = between & (rms > 0) & (is_sure | ~changing)
        detections = list(map(Detection._make, zip(*(each[wanted].tolist() for each in values), strict=True)))
        counts = np.concatenate([[0], np.cumsum(wanted)]).tolist()
        edges = [0, *(np.flatnonzero(np.diff(start_s)) + 1).tolist(), len(start_s)]
        for first, stop in pairwise(edges):
            own = detections[counts[first] : counts[stop]]
            self._turn_to(float(start_s[first]))
            fundamental_rms = float(rms[first:stop] @ is_fundamental[first:stop])
            if fundamental_rms and self._is_alive(fundamental_rms, bool(changing[first])):
                if own or not left_out[first]:
                    self._live.add_window(float(start_s[first]), window_s, own)
            elif not fundamental_rms and not changing[first]:
                self._bare.add_window(float(start_s[first]), window_s, own)

    def take(self, *, is_last: bool = False) -> list[InterharmonicFigures]:
        """The rows of the periods that have ended since the last call."""
        if is_last:
            self._close()
        done, self._done = self._done, []
        return done

    def _is_alive(self, fundamental_rms: float, is_changing: bool) -> bool:
        counted_rms = fundamental_rms * (CHANGING_WEIGHT if is_changing else 1.0)
        if self._highest_rms < self._dead_share * counted_rms:
            self._live = Persistence()
        self._highest_rms = max(self._highest_rms, counted_rms)
        return fundamental_rms >= self._dead_share * self._highest_rms

    def _turn_to(self, start_s: float) -> None:
        period = math.floor(start_s / PERIOD_S + 1e-9)
        if self._period is not None and period > self._period:
            self._close()
        self._period = max(period, self._period or 0)

    def _close(self) -> None:
        # A channel that never has a fundamental, such as a balanced neutral, still has its lines.
        tracks = self._live if self._highest_rms else self._bare
        self._done += sorted(
            tracks.persistent(may_be_brief=self._is_first), key=lambda each: each.frequency_hz
        )
        self._live, self._bare, self._is_first = Persistence(), Persistence(), False
