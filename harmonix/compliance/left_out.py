"""The inputs, and the parts of them, that a week's findings do not rest on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from harmonix.compliance.inputs import Chunk, Metered
from harmonix.compliance.overlaps import Claim
from harmonix.compliance.periods import SLACK_S, TICK_S, Week, seconds_within
from harmonix.compliance.reasons import Explanation, ReasonCode, because
from harmonix.formatting import duration_text, listed
from harmonix.logs import interval_s


class LeftOut:
    def __init__(self, week: Week) -> None:
        self._week = week
        self._names: defaultdict[ReasonCode, dict[str, None]] = defaultdict(dict)
        self._frequencies: dict[str, None] = {}
        self._shared_s = 0.0
        self._missing_s: defaultdict[str, float] = defaultdict(float)

    def other_frequency(self, metered: Metered) -> None:
        self._note(ReasonCode.OTHER_FREQUENCY, metered)
        self._frequencies[f"{metered.nominal_hz:g}"] = None

    def why_other_frequency(self, limits: str) -> Explanation | None:
        if not (names := self._names[ReasonCode.OTHER_FREQUENCY]):
            return None
        frequency = listed(self._frequencies)
        return because(ReasonCode.OTHER_FREQUENCY, names=listed(names), frequency=frequency, limits=limits)

    def add_chunk(self, metered: Metered, chunk: Chunk) -> None:
        shortest = min(chunk.stored, key=interval_s)
        if interval_s(shortest) > TICK_S:
            code = ReasonCode.LOGGED_TOO_SLOWLY if metered.is_logged else ReasonCode.NO_SHORT_VALUES
            self._note(code, metered)
        elif chunk.missing_s and chunk.interval == shortest and chunk.measurand.quantity is not None:
            self._missing_s[chunk.measurand.name] += chunk.missing_s

    def add_claims(self, metered: Metered, claims: Sequence[Claim]) -> None:
        """Of each of an input's channels. What lies outside the week is another week's."""
        if any(each.is_contested for each in claims):
            self._note(ReasonCode.CONFLICTING_TIME, metered)
            return
        week_s = np.array([self._week.first_s]), np.array([self._week.last_s])
        lost_s = max(
            (float(seconds_within(each.lost, *week_s)[0]) for each in claims if each.lost), default=0
        )
        if lost_s <= SLACK_S:
            return
        if lost_s > seconds_within(metered.spans, *week_s)[0] - 2 * SLACK_S:
            self._note(ReasonCode.REPEATED_TIME, metered)
        else:
            self._note(ReasonCode.SHARED_TIME, metered)
            self._shared_s += lost_s

    def notes(self) -> Iterator[Explanation]:
        for code in (
            ReasonCode.REPEATED_TIME,
            ReasonCode.CONFLICTING_TIME,
            ReasonCode.NO_SHORT_VALUES,
            ReasonCode.LOGGED_TOO_SLOWLY,
        ):
            if self._names[code]:
                yield because(code, names=listed(self._names[code]))
        if names := self._names[ReasonCode.SHARED_TIME]:
            yield because(ReasonCode.SHARED_TIME, names=listed(names), held=duration_text(self._shared_s))
        if missing_s := self._missing_s:
            held = duration_text(round(max(missing_s.values()), 3))
            yield because(ReasonCode.MISSING_SAMPLES, names=listed(missing_s), held=held)

    def _note(self, code: ReasonCode, metered: Metered) -> None:
        self._names[code][Path(metered.source).name] = None
