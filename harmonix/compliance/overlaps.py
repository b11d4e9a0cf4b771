"""Time that several inputs cover: a copy counts once, and other values for the same time count too.

A clock that is put back an hour, or never set, gives the second kind. Each run of such inputs has a lane of
its own, so that its intervals are not averaged with the others'.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from harmonix.arrays import Floats
from harmonix.compliance.inputs import Metered, SpanS, Values
from harmonix.compliance.periods import SLACK_S, Coverage, Week
from harmonix.standards.harmonics import TOP_ORDER

# Two files differ, and are no copies, if an order differs by this share of the fundamental: the error that
# IEC 61000-4-7 allows a class I instrument on a small voltage. Other values must differ by the same 0.05 %.
_MIN_DIFFERENCE_PCT = 0.05
# An input's values are kept to compare with for so long after another has opened. Our choice.
_MAX_LEAD_S = 600.0


class Claim(NamedTuple):
    lane: int
    lost: list[SpanS]
    """The part of the input's time that does not count."""
    is_contested: bool
    """An earlier input has other values for its time."""


@dataclass
class _Lane:
    coverage: Coverage
    last_s: float = -np.inf
    earlier: list[tuple[str, Values]] = field(default_factory=list)
    """Each input's values, and their interval, where later inputs overlap them."""


class Lanes:
    """Of one channel in one week. Inputs come in order of their start."""

    def __init__(self, week: Week) -> None:
        self._week = week
        self._lanes = [_Lane(Coverage(week))]

    def claim(self, metered: Metered, interval: str, opening: Values, *, is_suspect: bool) -> Claim:
        """`opening` holds the input's first values. A suspect one is a copy only if those are the same."""
        first_s = metered.spans[0][0]
        ranked, is_contested = [], False
        for number, lane in enumerate(self._lanes):
            lane.earlier = [each for each in lane.earlier if each[1].last_s[-1] > first_s + SLACK_S]
            compare = _opens_alike if is_suspect else _agrees
            verdicts = {compare(each, opening) for name, each in lane.earlier if name == interval}
            overlap_s = max(lane.last_s - first_s - SLACK_S, 0.0)
            if True in verdicts:
                ranked.append((-1.0, number))
            elif False in verdicts or (is_suspect and overlap_s):
                is_contested = True
            else:
                ranked.append((overlap_s, number))
        if not ranked:
            self._lanes.append(_Lane(Coverage(self._week)))
        rank, number = min(ranked, default=(0.0, len(self._lanes) - 1))
        lane = self._lanes[number]
        lane.last_s = max(lane.last_s, metered.spans[-1][1])
        return Claim(number, lane.coverage.claim(metered.spans), is_contested and rank >= 0)

    def remember(self, lane: int, interval: str, values: Values, starts_s: Floats) -> None:
        """Keep these values if a later input opens among them. `starts_s` are those of the later inputs."""
        if len(values) and starts_s.searchsorted(values.last_s[-1] - SLACK_S) > starts_s.searchsorted(
            values.first_s[0] - _MAX_LEAD_S
        ):
            self._lanes[lane].earlier.append((interval, values))


def _opens_alike(earlier: Values, later: Values) -> bool:
    if not len(later):
        return False
    apart_s = np.abs(earlier.first_s - later.first_s[0]) + np.abs(earlier.last_s - later.last_s[0])
    return _agrees(earlier[apart_s <= SLACK_S], later[:1]) is True


def _agrees(one: Values, other: Values) -> bool | None:
    """Whether both can be of one signal, however their intervals lie. None if they share too little."""
    if not (len(one) and len(other)):
        return None
    fits = {_fits_into(one, other), _fits_into(other, one)}
    return False if False in fits else True if True in fits else None


def _fits_into(inner: Values, outer: Values) -> bool | None:
    """No order can hold more energy in some time than in a longer time around it."""
    inner = inner[
        (inner.first_s >= outer.first_s[0] - SLACK_S) & (inner.last_s <= outer.last_s[-1] + SLACK_S)
    ]
    if not len(inner):
        return None
    outer = outer[(outer.last_s > inner.first_s[0] + SLACK_S) & (outer.first_s < inner.last_s[-1] - SLACK_S)]
    length_s = inner.duration_s.sum()
    if outer.duration_s.sum() < length_s - 2 * SLACK_S:
        return None
    own, around = (_level(each, length_s) for each in (inner, outer))
    return not (own - around > _MIN_DIFFERENCE_PCT * (own[0] / 100 if len(own) > 1 else 1)).any()


def _level(values: Values, length_s: float) -> Floats:
    return np.asarray(np.sqrt(values.duration_s @ values.squares[:, :TOP_ORDER] / length_s))
