"""The rapid changes that a file cannot measure alone, sought in its own and its neighbours' `levels`.

A change needs a steady second before it and after it, so those at a file's edges need the neighbours.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harmonix.analyses.meter.event_levels import DIP_PCT, SWELL_PCT, Supply
from harmonix.analyses.meter.levels import expanded
from harmonix.analyses.meter.pieces import SupplyPiece
from harmonix.analyses.meter.rapid_changes import (
    CHANNEL,
    END_S,
    MAX_PCT,
    START_S,
    STEADY_PCT,
    STEADY_S,
    ChangeDetector,
    change_rows,
)
from harmonix.analyses.meter.replay import State
from harmonix.arrays import Floats
from harmonix.tables import Rows, joined

# The rest are the project's own choices, with their cases in tests/analyses/meter/test_rapid_changes.py.
# A file's own search sees nothing before this, at any usual frequency.
_BLIND_S = 1.05 * STEADY_S
# How far before a change its steady level is sought, and how far into the next file its end.
_LOOK_BACK_S, _LOOK_AHEAD_S = 5.0, 60.0
# A run of `levels` blurs a small change by up to this.
_SAME_START_S = 0.6
# Of the threshold. If a file's opening stays this near to the last value before it, nothing need be sought.
_CALM_SHARE = 0.25


class SeamChanges:
    """For one piece, whose `state` is the one that the piece before hands over."""

    def __init__(
        self, piece: SupplyPiece, state: State, before: SupplyPiece | None, after: SupplyPiece | None
    ) -> None:
        self._piece, self._before, self._after = piece, before, after
        self._latest_pct = state["latest_pct"]
        self._levels = {
            member: level
            for each in state["supplies"]
            for member, level in zip(each["members"], each["levels"], strict=True)
        }
        self._kept: dict[str, Any] = piece.kept.get("rvc", {})
        self._first_s, self._last_s = piece.kept["spans_s"][0][0], piece.kept["spans_s"][-1][1]
        self._new_s = max(before.last_s - piece.origin_s if before else -math.inf, self._first_s)
        """Where files overlap, what starts before this is the earlier one's."""

    def completed(self, stored: Sequence[Rows]) -> Rows:
        """Its rows of `rvc`, from those that it has now, whatever its neighbours were then.

        Only those are flagged that the piece before lists.
        """
        cut = _cut_changes(self._piece)
        found: list[Floats] = []
        for each in self._piece.kept["supplies"] if self._kept else ():
            pairs = zip(each["members"], each["levels"], strict=True)
            supply = Supply(**each | {"levels": tuple(self._levels.get(*pair) for pair in pairs)})
            found += self._opening(supply)
            found += [end for x in cut if x[CHANNEL] in supply.members for end in self._ended(supply, x)]
        parts = [change_rows(self._piece.recording, np.reshape(found, (-1, STEADY_PCT + 1)))]
        own_from_s = float(self._kept.get("first_s", -math.inf))
        for rows in stored:
            parts.append(
                rows.take((rows["start_s"] >= own_from_s) & ~np.isin(rows["start_s"], cut[:, START_S]))
            )
        rows = joined(parts)
        rows = Rows(rows.table, {**rows.columns, "flagged": rows["start_s"] < self._new_s})
        return rows.take(np.argsort(rows["start_s"], kind="stable"))

    def _opening(self, supply: Supply) -> Iterator[Floats]:
        if self._before is None or self._is_calm(supply):
            return
        changes = list(self._sought(supply, self._first_s, self._first_s + _LOOK_AHEAD_S))
        if np.isin(_cut_changes(self._before)[:, CHANNEL], supply.members).any():
            changes = changes[1:] if changes and changes[0][0][START_S] >= self._new_s else changes
        stop_s = min(self._first_s + _BLIND_S, self._last_s, float(self._kept["first_s"]) - _SAME_START_S)
        for change, is_event in changes:
            if self._new_s <= change[START_S] < stop_s and not is_event:
                yield change

    def _ended(self, supply: Supply, cut: Floats) -> Iterator[Floats]:
        """The change as it ends in the next piece; nothing if it turns into a dip or a swell there."""
        sought = self._sought(supply, cut[START_S], self._last_s + _LOOK_AHEAD_S) if self._after else ()
        for change, is_event in sought:
            if abs(change[START_S] - cut[START_S]) < _SAME_START_S:
                if not is_event:
                    change[MAX_PCT] = max(change[MAX_PCT], cut[MAX_PCT])
                    change[START_S], change[END_S] = cut[START_S], np.maximum(change[END_S], cut[START_S])
                    yield change
                return
        yield cut

    def _is_calm(self, supply: Supply) -> bool:
        for member, level in zip(supply.members, supply.levels, strict=True):
            earlier = level * float(self._latest_pct.get(str(member), math.nan)) / 100
            values = [*self._kept["opening"].get(str(member), ()), earlier]
            if np.ptp(values) > _CALM_SHARE * self._kept["threshold_pct"] / 100 * level:
                return False
        return True

    def _sought(self, supply: Supply, first_s: float, last_s: float) -> Iterator[tuple[Floats, bool]]:
        """The changes in about this time, each with whether it reaches as far as a dip or a swell."""
        piece, names = self._piece, [each.name for each in self._piece.recording.channels]
        detector = ChangeDetector(supply, piece.kept["half_cycle_s"], self._kept["threshold_pct"])
        levels = np.full(len(names), np.nan)
        levels[list(supply.members)] = supply.levels
        changes, beyond_s, from_s = [], [np.empty(0)], first_s - _LOOK_BACK_S
        for each in filter(None, (self._before, piece, self._after)):
            shift_s, spans_s = each.origin_s - piece.origin_s, each.kept["spans_s"]
            low_s = max(from_s - shift_s, spans_s[0][0])
            high_s = min(last_s - shift_s, spans_s[-1][1])
            from_s = max(from_s, high_s + shift_s)
            for values in (
                expanded(each.levels(), names, low_s, high_s, as_slopes=True) if low_s < high_s else ()
            ):
                times_s, percent = values.times_s + shift_s, 100 * values.rms / levels[values.channels]
                changes.append(detector.add(replace(values, times_s=times_s)))
                beyond_s.append(times_s[(percent < DIP_PCT) | (percent > SWELL_PCT)])
        events_s = np.concatenate(beyond_s)
        for change in np.concatenate([*changes, detector.finish()]):
            within = (events_s >= change[START_S]) & ~(events_s > change[END_S] + STEADY_S)
            yield change, bool(within.any())


def _cut_changes(piece: SupplyPiece) -> Floats:
    """Those that are under way where its samples stop. Strict JSON holds NaN as text."""
    return np.array(piece.kept.get("rvc", {}).get("cut", ()), float).reshape(-1, STEADY_PCT + 1)
