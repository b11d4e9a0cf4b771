"""Rapid voltage changes by IEC 61000-4-30 ed. 3, from one-cycle RMS values renewed every half cycle."""

from __future__ import annotations

import math

import numpy as np

from harmonix.analyses.meter.event_levels import Supply
from harmonix.analyses.meter.event_rows import rows_by_channel
from harmonix.analyses.meter.half_cycles import CycleValues
from harmonix.arrays import Floats, Ints
from harmonix.compiled import kernel
from harmonix.recording import Recording
from harmonix.tables import Rows

STEADY_S = 1.0
"""A voltage is steady while all of its values over this time lie within the threshold of their mean."""
# Of the threshold, which it lowers until the voltage is steady again. The standard advises about a half.
_HYSTERESIS = 0.5
# Of the healthy level. Below it lies an event, whose noise must not count as changes.
_LOWEST_BASE = 0.5

# The columns of an array of changes. One that the samples cut off has no end and no steady change.
CHANNEL, START_S, END_S, MAX_PCT, STEADY_PCT = range(5)
# The columns of a member's state. Its base is 100 % of a change; the last two are the mean before a change,
# and the furthest from it since.
_CHANNEL, _MIN_BASE, _MAX_BASE, _BASE, _COUNT, _IS_STEADY, _MEAN, _BEFORE, _FURTHEST = range(9)
# A supply's state: whether it has been steady, and the start of the change that is under way.
_IS_ARMED, _START_S = range(2)


class ChangeDetector:
    """Follows one supply through gapless values. Its phases share their changes.

    Percentages are of the declared voltage, or else of the steady level before the change.
    """

    def __init__(self, supply: Supply, half_cycle_s: float, threshold_pct: float) -> None:
        self._threshold_pct = float(threshold_pct)
        self._members = np.zeros((len(supply.members), _FURTHEST + 1))
        self._members[:, _CHANNEL], self._members[:, _BASE] = supply.members, supply.levels
        bounds = (_LOWEST_BASE, math.inf) if supply.sliding else (1.0, 1.0)
        self._members[:, [_MIN_BASE, _MAX_BASE]] = np.outer(supply.levels, bounds)
        self._recent = np.zeros((len(supply.members), 2, round(STEADY_S / half_cycle_s)))
        """Each member's last values and their times, as a ring."""
        self._state = np.array([0.0, math.nan])

    def add(self, values: CycleValues) -> Floats:
        """The changes that are over, dips and swells among them."""
        return _follow(
            values.times_s,
            values.channels,
            values.rms,
            self._threshold_pct,
            self._members,
            self._recent,
            self._state,
        )

    def finish(self) -> Floats:
        """The change that is under way, because the samples stop."""
        missing = np.full(len(self._members), np.nan)
        return self.add(CycleValues(missing, self._members[:, _CHANNEL].astype(np.int64), missing))


def change_rows(recording: Recording, changes: Floats) -> Rows:
    """Nothing is flagged yet."""
    return rows_by_channel(
        "rvc",
        recording,
        changes[:, CHANNEL].astype(int).tolist(),
        changes[:, START_S],
        duration_s=changes[:, END_S] - changes[:, START_S],
        max_change_pct=changes[:, MAX_PCT],
        steady_change_pct=changes[:, STEADY_PCT],
        flagged=False,
    )


@kernel
def _follow(
    times_s: Floats,
    channels: Ints,
    rms: Floats,
    threshold_pct: float,
    members: Floats,
    recent: Floats,
    state: Floats,
) -> Floats:
    length = recent.shape[2]
    # Each change needs a steady second before it.
    changes, count = np.empty((len(rms) // length + 2, STEADY_PCT + 1)), 0
    for index in range(len(rms)):
        slot = 0
        while slot < len(members) and members[slot, _CHANNEL] != channels[index]:
            slot += 1
        if slot == len(members):
            continue
        member, is_changing = members[slot], not math.isnan(state[_START_S])
        value = rms[index]
        if not value < math.inf:
            if is_changing:
                _close(members, state, math.nan, changes[count])
                count += 1
            member[_COUNT] = member[_IS_STEADY] = state[_IS_ARMED] = 0
            continue
        place = int(member[_COUNT]) % length
        leaving_s = recent[slot, 1, place]
        recent[slot, 0, place], recent[slot, 1, place] = value, times_s[index]
        member[_COUNT] += 1
        if member[_COUNT] < length:
            continue
        limit = threshold_pct / 100 * member[_BASE] * (1 - _HYSTERESIS if is_changing else 1)
        mean, member[_IS_STEADY] = _mean_and_steadiness(recent[slot, 0], limit)
        # Values of the opening second that stand out only later belong to a change from before the samples.
        is_new = member[_COUNT] >= 2 * length or abs(value - mean) > limit
        if state[_IS_ARMED] and is_new and not is_changing and not member[_IS_STEADY]:
            state[_START_S], is_changing = times_s[index], True
            for other in members:
                other[_BEFORE], other[_FURTHEST], other[_IS_STEADY] = other[_MEAN], 0.0, 0.0
        member[_MEAN], member[_FURTHEST] = mean, max(member[_FURTHEST], abs(value - member[_BEFORE]))
        if not is_changing:
            member[_BASE] = min(max(mean, member[_MIN_BASE]), member[_MAX_BASE])
        state[_IS_ARMED] = 1
        for other in members:
            state[_IS_ARMED] *= other[_IS_STEADY]
        # It ends where the steady second begins.
        if is_changing and state[_IS_ARMED] and leaving_s >= state[_START_S]:
            _close(members, state, leaving_s, changes[count])
            count += 1
    return changes[:count]


@kernel
def _mean_and_steadiness(values: Floats, limit: float) -> tuple[float, float]:
    total, outside = 0.0, 0
    for index in range(len(values)):
        total += values[index]
    mean = total / len(values)
    for index in range(len(values)):
        outside += abs(values[index] - mean) > limit
    return mean, 0.0 if outside else 1.0


@kernel
def _close(members: Floats, state: Floats, end_s: float, change: Floats) -> None:
    furthest, steady = -1.0, 0.0
    for member in members:
        scale = 100 / member[_BASE]
        steady = max(steady, scale * abs(member[_MEAN] - member[_BEFORE]))
        if scale * member[_FURTHEST] > furthest:
            furthest, change[CHANNEL] = scale * member[_FURTHEST], member[_CHANNEL]
    change[START_S], change[END_S], change[MAX_PCT] = state[_START_S], end_s, furthest
    change[STEADY_PCT] = math.nan if math.isnan(end_s) else steady
    state[_START_S] = math.nan
