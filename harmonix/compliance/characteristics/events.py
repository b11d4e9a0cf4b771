"""A supply's dips, swells and interruptions: how many there are, and which values they leave out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harmonix.analyses.meter.pieces import MAX_GAP_S
from harmonix.arrays import Floats, Ints
from harmonix.compliance.characteristics.parts import Parts, touched, united
from harmonix.compliance.inputs import Exclusion, Metered, SpanS
from harmonix.compliance.periods import SLACK_S
from harmonix.standards import voltage_events as tables
from harmonix.standards.flicker import MIN_AFTERGLOW_S
from harmonix.standards.voltage_events import MAX_EVENT_S
from harmonix.tables import each_row

# Of the nominal voltage: the customary threshold of an interruption, and the levels that end a dip or swell.
INTERRUPTION_LEVEL = 0.1
_NORMAL_LEVELS = (0.92, 1.08)
# The first one-cycle RMS of a record lies within two cycles of its start, and the last within a window of
# its end.
_AT_START_S, _AT_END_S = 0.04, 0.25
# What the data opens with may have begun at any time. It is the supply's level once it is seen for longer
# than this, where the ITIC curve's steady state begins.
_MAX_OPENING_S = 10.0
_COLUMNS = ("channel", "kind", "start_s", "duration_s", "extreme_pct", "reference", "quality")


class SupplyEvent(NamedTuple):
    first_s: float
    last_s: float
    kind: str
    channel: str
    extreme_pct: float
    is_truncated: bool
    is_sliding: bool
    is_counted: bool
    """False if it starts before the week, or in time that another file covers."""

    @property
    def duration_s(self) -> float:
        return self.last_s - self.first_s


def events_of(metered: Metered, lost: Mapping[str, list[SpanS]], week_s: SpanS) -> Iterator[SupplyEvent]:
    """`lost` is each channel's time that does not count."""
    from_s, until_s = week_s
    for batch in metered.read("events", _COLUMNS, (-np.inf, until_s)):
        for row in each_row(batch.rows()):
            first_s = metered.origin_s + row["start_s"]
            if first_s + row["duration_s"] + MIN_AFTERGLOW_S < from_s:
                continue
            lost_s = [(-np.inf, from_s), *lost.get(row["channel"], ())]
            yield SupplyEvent(
                first_s=first_s,
                last_s=first_s + row["duration_s"],
                kind=row["kind"],
                channel=row["channel"],
                extreme_pct=row["extreme_pct"],
                is_truncated="truncated" in (row["quality"] or ""),
                is_sliding=row["reference"] == "sliding",
                is_counted=not any(a - SLACK_S <= first_s < b for a, b in lost_s),
            )


@dataclass(frozen=True)
class EventCounts:
    """The events of one supply, in the tables of EN 50160."""

    events: tuple[SupplyEvent, ...] = ()

    def __add__(self, other: EventCounts) -> EventCounts:
        return EventCounts(self.events + other.events)

    def of_kind(self, kind: str) -> list[SupplyEvent]:
        own = [each for each in self.events if each.kind == kind]
        if kind == "dip":
            # An interruption is a dip too, and `meter` lists that dip only if it lasts longer.
            listed = [(each.first_s, each.last_s) for each in own]
            cuts = self.of_kind("interruption")
            is_listed = touched(listed, *np.reshape([each[:2] for each in cuts], (-1, 2)).T)
            own += [each for each, known in zip(cuts, is_listed, strict=True) if not known]
        return own

    def points(self, kind: str) -> tuple[Floats, Floats]:
        """Each one's extreme in percent, and its duration."""
        own = self.of_kind(kind)
        return np.array([each.extreme_pct for each in own]), np.array([each.duration_s for each in own])

    def tables(self) -> Iterator[tuple[str, Sequence[str], list[str], Ints]]:
        """For dips and for swells, if there are any: the kind, the rows' and columns' names, the counts."""
        for kind, rows, ends_s, count in (
            ("dip", tables.DIP_ROWS, tables.DIP_ENDS_S, tables.dip_counts),
            ("swell", tables.SWELL_ROWS, tables.SWELL_ENDS_S, tables.swell_counts),
        ):
            if (counts := count(*self.points(kind))).any():
                columns = [*(f"≤ {each:g} s" for each in ends_s), "longer"]
                shown = len(columns) if counts[:, -1].any() else -1
                yield kind, rows, columns[:shown], counts[:, :shown]

    def remarks(self) -> Iterator[str]:
        """What the tables do not show."""
        if cuts := self.of_kind("interruption"):
            short = sum(each.duration_s <= tables.MAX_SHORT_INTERRUPTION_S for each in cuts)
            yield f"Interruptions among these: {short:,} short (up to 3 min), {len(cuts) - short:,} long."
        if truncated := sum(x.is_truncated for kind in ("dip", "swell") for x in self.of_kind(kind)):
            yield f"Cut off by the data's start or end, and so longer than counted: {truncated:,}."
        if any(each.is_sliding for each in self.events):
            yield "With no nominal voltage given, u is a percentage of the level before the event."


class Disturbances:
    """Tells the flagged values that an event spoils from those of a supply that stays too low or too high.

    The first are left out. The second count, or such a supply could never fail.
    """

    def __init__(
        self,
        events: Sequence[SupplyEvent],
        data_s: Sequence[SpanS],
        levels: Mapping[str, Parts],
        nominal_volts: float,
    ) -> None:
        """Of one supply: its events, the time that its inputs cover, and its live voltages."""
        self.brief_s: list[SpanS] = []
        """Dips and swells of up to a minute, and all interruptions."""
        self.onsets_s: list[SpanS] = []
        """The first minute of each longer one, in which it could not be told from those."""
        self._lasting_s: list[SpanS] = []
        self._steps_s: list[SpanS] = []
        self._unlisted_s: list[SpanS] = []
        self._dead_s: dict[str, list[SpanS]] = {}
        starts_s, ends_s = np.reshape(united(data_s, MAX_GAP_S), (-1, 2)).T
        for event in events:
            opens = event.is_truncated and bool((np.abs(starts_s - event.first_s) < _AT_START_S).any())
            closes = event.is_truncated and bool((np.abs(ends_s - event.last_s) < _AT_END_S).any())
            self._add_event(event, has_start=not opens, has_end=not closes)
        self._add_levels(levels, nominal_volts, [(each.first_s, each.last_s) for each in events])

    def _add_event(self, event: SupplyEvent, *, has_start: bool, has_end: bool) -> None:
        longest_s = MAX_EVENT_S if has_start else _MAX_OPENING_S if has_end else 0.0
        is_brief = round(event.duration_s, 6) <= longest_s
        if is_brief or event.kind == "interruption":
            self.brief_s.append((event.first_s, event.last_s))
            return
        self._lasting_s.append((event.first_s, event.last_s))
        if has_start:
            self.onsets_s.append((event.first_s, event.first_s + MAX_EVENT_S))
            self._steps_s.append((event.first_s - _AT_START_S, event.first_s + _AT_START_S))
        if has_end:
            self._steps_s.append((event.last_s - _AT_START_S, event.last_s + _AT_START_S))

    def _add_levels(self, levels: Mapping[str, Parts], nominal_volts: float, listed_s: list[SpanS]) -> None:
        """A meter's log lists no events, and nor does a week in which they did not begin."""
        dead = {name: own[own.values < INTERRUPTION_LEVEL * nominal_volts] for name, own in levels.items()}
        self._dead_s = {name: own.spans_s() for name, own in dead.items()}
        for name, own in levels.items():
            cut = dead[name][~dead[name].touching(self.brief_s)]
            for spans_s in self._dead_s.values():
                cut = cut[cut.touching(spans_s)]
            # It began and ended in the values beside these.
            self._unlisted_s += cut.spans_s(-MAX_GAP_S)
            level = own.values / nominal_volts
            is_off = own.has(Exclusion.FLAGGED) & ((level < _NORMAL_LEVELS[0]) | (level > _NORMAL_LEVELS[1]))
            lasting = own[own.inside_runs(is_off) & ~own.touching(listed_s)]
            self._lasting_s += lasting.spans_s(_AT_END_S)

    def of_level(self, parts: Parts) -> Parts:
        """With the exclusions of an RMS voltage, which a lasting step belongs in."""
        return self._sorted_out(parts, self.brief_s, self._unlisted_s)

    def of_wave(self, parts: Parts, channel: str, *, after_s: float = 0.0) -> Parts:
        """With those of frequency or flicker, which any step spoils, for so long after it."""
        spoilt_s = [(first_s, last_s + after_s) for first_s, last_s in self.brief_s + self._steps_s]
        return self._sorted_out(parts, spoilt_s, self._unlisted_s + self._dead_s.get(channel, []))

    def _sorted_out(self, parts: Parts, spoilt_s: list[SpanS], absent_s: list[SpanS]) -> Parts:
        counts = parts.touching(self._lasting_s) & ~parts.touching(spoilt_s)
        exclusions = np.where(counts, parts.exclusions & ~int(Exclusion.FLAGGED), parts.exclusions)
        return parts.with_exclusions(exclusions | parts.touching(absent_s) * int(Exclusion.FLAGGED))
