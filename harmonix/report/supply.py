"""A place's voltage, frequency, flicker and events through time, as `check` takes them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from harmonix.compliance.characteristics.events import EventCounts
from harmonix.compliance.characteristics.gathering import SupplyLog
from harmonix.compliance.characteristics.parts import Parts
from harmonix.compliance.characteristics.supplies import Intervals, WeekSupply, supplies
from harmonix.compliance.metered import metered_input
from harmonix.compliance.periods import weeks_within
from harmonix.report.store import Input, Range, Store
from harmonix.report.thinning import Curve, Envelopes
from harmonix.standards.quantities import FLICKER, FREQUENCY, VOLTAGE_VARIATIONS

# Up to so many values are each drawn over their own time.
_MAX_STEPS = 150
# Consecutive values miss each other by the part of a window that a file's end loses.
_MAX_GAP_S = 0.5


class Course:
    """One figure of one channel, in bounded memory."""

    def __init__(self, range_s: Range) -> None:
        self.count, self.held_s = 0, 0.0
        self._envelopes = Envelopes(2, range_s)
        self._few: list[Parts] = []

    def add(self, intervals: Intervals) -> None:
        valid = intervals.judged
        for series, own in enumerate((valid, intervals.left_out)):
            every = np.ones(len(own), np.bool_)
            self._envelopes.add(np.full(len(own), series), own.first_s, own.last_s, own.values, every)
        self.count, self.held_s = self.count + len(valid), self.held_s + valid.held_s
        self._few = [*self._few, valid] if self.count <= _MAX_STEPS else []

    def left_out_s(self) -> list[Range]:
        return self._envelopes.spans([1])

    def curve(self) -> Curve:
        if not self._few:
            return self._envelopes.curve(0)
        own = Parts.of([each.matrix for each in self._few])
        own = own[np.argsort(own.first_s)]
        gaps = 2 + 2 * np.flatnonzero(own.first_s[1:] > own.last_s[:-1] + _MAX_GAP_S)
        time_s = np.insert(np.column_stack([own.first_s, own.last_s]).ravel(), gaps, np.nan)
        values = np.insert(own.values.repeat(2), gaps, np.nan)
        return Curve(time_s, values, values)


@dataclass
class SupplyHistory:
    """The phases of one voltage, over all weeks."""

    names: tuple[str, ...]
    range_s: Range
    events: EventCounts = field(default_factory=EventCounts)
    courses: defaultdict[str, dict[str, Course]] = field(default_factory=lambda: defaultdict(dict))
    """By figure (`voltage`, `frequency`, `pst`, `plt`) and channel."""

    def add(self, log: SupplyLog, supply: WeekSupply) -> None:
        self.events += supply.events
        for name in supply.typical_volts:
            self._course("voltage", name).add(supply.voltage(name))
        for name, stored in log.parts_of(FREQUENCY.name):
            if name in supply.names:
                self._course("frequency", name).add(supply.frequency(name, stored))
        for name, stored in log.parts_of(FLICKER.name):
            if name in supply.names and name not in supply.dead:
                self._course("pst", name).add(pst := supply.pst(name, stored))
                self._course("plt", name).add(supply.plt(name, stored, pst))

    def _course(self, figure: str, name: str) -> Course:
        if name not in self.courses[figure]:
            self.courses[figure][name] = Course(self.range_s)
        return self.courses[figure][name]


def histories(store: Store, inputs: Sequence[Input], bus_volts: float | None) -> list[SupplyHistory]:
    """Of one place's metered inputs. Times count from 1970, or from the start of a file with no clock."""
    metered = [metered_input(store.folder, each.entries["meter"]) for each in inputs]
    weeks = list(weeks_within(metered, store.period_s))
    found: dict[str, SupplyHistory] = {}
    for week in weeks:
        log = SupplyLog(week, (FREQUENCY.name, VOLTAGE_VARIATIONS.name, FLICKER.name))
        for each in week.inputs:
            log.add(each, {})
        for supply in supplies(log, bus_volts):
            fresh = SupplyHistory(tuple(supply.names), (weeks[0].first_s, weeks[-1].last_s))
            found.setdefault(supply.label, fresh).add(log, supply)
    return list(found.values())
