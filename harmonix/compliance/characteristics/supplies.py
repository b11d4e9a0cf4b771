"""A week's supplies: their phases, their nominal voltage, and the values that can be judged."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harmonix.arrays import Bools, Floats
from harmonix.channels.phase_sets import phase_sets
from harmonix.compliance.characteristics import parts
from harmonix.compliance.characteristics.events import (
    INTERRUPTION_LEVEL,
    Disturbances,
    EventCounts,
)
from harmonix.compliance.characteristics.gathering import UNFLAGGED_FLICKER, UNFLAGGED_FREQUENCY, SupplyLog
from harmonix.compliance.characteristics.parts import Parts
from harmonix.compliance.inputs import Exclusion, Metered, SpanS
from harmonix.compliance.periods import SLACK_S, TICK_S, seconds_within
from harmonix.compliance.series import MIN_HELD
from harmonix.dsp.mains import is_grid_frequency
from harmonix.logs import PLT_S
from harmonix.recording import Channel
from harmonix.standards.flicker import MIN_AFTERGLOW_S
from harmonix.standards.quantities import FLICKER, FREQUENCY, RAPID_CHANGES, VOLTAGE_VARIATIONS

FREQUENCY_S = 10.0
# The last window of an interval runs on into the next.
_INSIDE_S = 0.25
# The usual low voltages of each grid: to neutral, and between lines. At 60 Hz, 208 and 240 V between lines
# are both usual, and too close to tell apart.
_USUAL_VOLTS = {50: (230.0,), 60: (120.0,)}
_USUAL_LINE_VOLTS = {50: (400.0, 230.0), 60: ()}
# The next two are our choice, and tests/compliance/test_supply_clauses.py has the cases. A level is near a
# usual voltage within twice the supply's tolerance. A stated one is believed until it could be √3 off.
_USUAL_LEVELS = (0.8, 1.2)
_STATED_LEVELS = (2 / 3, 1.5)
# Pinst after a step of 10 %: the standard has a peak of 1 for steps of 0.6 %, with the less sensitive lamp.
_DIP_PINST = (10 / 0.6) ** 2


@dataclass(frozen=True)
class Nominal:
    volts: float
    """Primary, in the channels' own terms: to neutral, or between lines."""
    is_assumed: bool


@dataclass(frozen=True)
class Intervals:
    """A channel's values of one length."""

    whole: Parts
    """Each is left out if any part of it is, as in IEC 61000-4-30."""
    remainders: Parts
    """Each is made of its valid parts. They stand in where nothing else is left."""

    def within(self, period_s: SpanS) -> Intervals:
        return Intervals(self.whole.within(period_s), self.remainders.within(period_s))

    @property
    def needs_remainders(self) -> bool:
        """Whether the whole values that are valid do not fill one interval, and the remainders hold more."""
        held_s = self.whole.valid.held_s
        return bool(
            # With nothing left out they may still hold more: 3 s values overlap at a tick.
            self.whole.exclusions.any()
            and held_s < MIN_HELD * self.whole.length_s.min(initial=np.inf)
            and self.remainders.held_s > held_s + SLACK_S
        )

    @property
    def judged(self) -> Parts:
        return self.remainders if self.needs_remainders else self.whole.valid

    @property
    def left_out(self) -> Parts:
        """The intervals of which nothing is judged."""
        lost = self.whole[self.whole.exclusions > 0]
        return lost[~lost.touching(self.remainders.spans_s(_INSIDE_S))] if self.needs_remainders else lost


class WeekSupply:
    """The phases of one voltage."""

    def __init__(self, log: SupplyLog, levels: dict[str, Parts], bus_volts: float | None) -> None:
        """`levels` has each phase's RMS values, and none where a log holds only its flicker."""
        self._log, self._bus_volts = log, bus_volts
        self.names = list(levels)
        self._levels = {name: own.preferring(TICK_S) for name, own in levels.items()}
        self._finest = {name: own.preferring(TICK_S, finest=True) for name, own in levels.items()}
        alive = {name: own[~own.has(Exclusion.DEAD)] for name, own in self._finest.items()}
        floor = INTERRUPTION_LEVEL * max(own.values.max(initial=0) for own in alive.values())
        self.typical_volts = {
            name: _typical(own[own.values > floor])
            for name, own in alive.items()
            if (own.values > floor).any()
        }
        """Of each phase that is ever live: its usual level, and that outside events if it has one."""
        self.dead = {name for name in levels if len(levels[name]) and name not in self.typical_volts}

    @property
    def label(self) -> str:
        return ", ".join(self.names)

    def latest(self, name: str) -> Metered:
        return self._log.latest[name]

    @cached_property
    def nominal(self) -> Nominal | None:
        """None if no phase is near any that is stated or usual."""
        if not self.typical_volts:
            return None
        name = next(iter(self.typical_volts))
        metered, phase = self.latest(name), self._log.phases[name] or ""
        stated = []
        if volts := metered.nominal_volts:
            stated = [volts, volts * abs(metered.ratios.get(name) or 1.0)]
        elif volts := self._bus_volts:
            stated = [volts] if len(phase) == 2 else [volts / math.sqrt(3)]
            # Unless it is an earth fault, which lifts two phases to that level and drops the third.
            if not self.dead and min(map(np.max, self.typical_volts.values())) > _STATED_LEVELS[0] * volts:
                stated.append(volts)
        candidates, (low, high) = (stated, _STATED_LEVELS) if stated else ([], _USUAL_LEVELS)
        if not stated and is_grid_frequency(metered.nominal_hz):
            # A log need not tell its frequency, and the voltages of the two grids are far apart.
            for hertz in [grid_hz(metered.nominal_hz)] if metered.nominal_hz else _USUAL_VOLTS:
                candidates += _USUAL_VOLTS[hertz] if len(phase) < 2 else ()
                candidates += _USUAL_LINE_VOLTS[hertz] if len(phase) != 1 else ()
        for level in np.concatenate(list(self.typical_volts.values())).tolist():
            if near := [each for each in candidates if low <= round(level / each, 9) <= high]:
                return Nominal(near[int(np.abs(np.log(level / np.array(near))).argmin())], not stated)
        return None

    @cached_property
    def events(self) -> EventCounts:
        return EventCounts(tuple(x for x in self._log.events if x.channel in self.names and x.is_counted))

    @property
    def is_watched(self) -> bool:
        """Whether its waveform was there to show events."""
        return not self._log.tracks[RAPID_CHANGES.name].keys().isdisjoint(self.typical_volts)

    @cached_property
    def disturbances(self) -> Disturbances:
        tracks = self._log.tracks[VOLTAGE_VARIATIONS.name]
        return Disturbances(
            [each for each in self._log.events if each.channel in self.names],
            [span for name in self.typical_volts for span in tracks[name].spans_s],
            {name: self._levels[name] for name in self.typical_volts},
            self._reference_volts,
        )

    @property
    def _reference_volts(self) -> float:
        typical = (float(each.max()) for each in self.typical_volts.values())
        return self.nominal.volts if self.nominal else max(typical, default=1.0)

    def voltage(self, name: str) -> Intervals:
        """10-minute RMS values."""

        def is_far(own: Parts) -> Bools:
            level = own.values / self._reference_volts
            return np.asarray((level < _STATED_LEVELS[0]) | (level > _STATED_LEVELS[1]))

        def screened(own: Parts) -> Parts:
            # With every phase so far off and no event, it is likelier a file in another scale.
            is_stray = ~own.has(Exclusion.FLAGGED) & is_far(own)
            for other in (
                self._levels[each] for each in self.typical_volts if each != name and is_stray.any()
            ):
                is_stray &= ~own.touching(other[~is_far(other)].spans_s(_INSIDE_S))
            # Unless it lasts in an input that also has normal levels, as in a log with no flags.
            level, inputs = own.values / self._reference_volts, own.matrix[:, parts.INPUT]
            is_lasting = own.inside_runs(is_far(own) & (level >= INTERRUPTION_LEVEL))
            is_stray &= ~(is_lasting & np.isin(inputs, inputs[~is_far(own)]))
            stray = np.where(level < INTERRUPTION_LEVEL, int(Exclusion.DEAD), int(Exclusion.OFF_LEVEL))
            exclusions = own.exclusions & int(Exclusion.FLAGGED) | is_stray * stray
            return self.disturbances.of_level(own.with_exclusions(exclusions))

        finest = screened(self._finest[name])
        return Intervals(
            screened(self._levels[name]).joined(TICK_S, parts.root_mean_square),
            finest.valid.joined(TICK_S, parts.root_mean_square),
        )

    def frequency(self, name: str, stored: Parts) -> Intervals:
        """10 s values."""
        own = self.disturbances.of_wave(stored.preferring(FREQUENCY_S), name).joined(FREQUENCY_S, parts.mean)
        if (track := self._log.tracks[UNFLAGGED_FREQUENCY].get(name)) is None:
            return Intervals(own, own.valid)
        spare = track.parts()
        spare = spare[(spare.duration_s > 0) & ~spare.touching(own.valid.spans_s(_INSIDE_S))]
        return Intervals(own, Parts.of([own.valid.matrix, spare.matrix]).joined(FREQUENCY_S, parts.mean))

    def pst(self, name: str, stored: Parts) -> Intervals:
        own = self._flicker(name, stored[stored.length_s < PLT_S].preferring(TICK_S))
        whole = own.joined(TICK_S, parts.short_term)
        if not own.exclusions.any():
            return Intervals(whole, whole)
        left = Parts.of([own.valid.matrix, *self._unflagged_pst(name, own[own.exclusions > 0])])
        return Intervals(whole, left.joined(TICK_S, parts.short_term))

    def _unflagged_pst(self, name: str, lost: Parts) -> Iterator[Floats]:
        """What `meter` measured outside the events in these parts."""
        if (track := self._log.tracks[UNFLAGGED_FLICKER].get(name)) is not None:
            spare, keys = track.parts(), [parts.INPUT, parts.START_S]
            wanted = set(map(tuple, lost.matrix[:, keys].tolist()))
            spare = spare[np.array([tuple(x) in wanted for x in spare.matrix[:, keys].tolist()], np.bool_)]
            # It knew only the events that one input shows, and its neighbours may have shown more.
            events_s = parts.united([each[:2] for each in self._log.events if each.channel in self.names])
            free_s = spare.last_s - spare.first_s - seconds_within(events_s, spare.first_s, spare.last_s)
            yield spare[(spare.duration_s > 0) & (spare.duration_s <= free_s + _INSIDE_S)].matrix

    def plt(self, name: str, stored: Parts, pst: Intervals) -> Intervals:
        """From the joined values of Pst, except where a meter has logged its own."""
        inputs, is_long = stored.matrix[:, parts.INPUT], stored.length_s >= PLT_S
        is_measured = np.isin(inputs, inputs[np.isfinite(stored.matrix[:, -1])])
        logged = self._flicker(name, stored[is_long & ~is_measured])
        logged = Parts(logged.matrix[:, : parts.VALUE + 1])

        def with_logged(short: Parts, long: Parts) -> Parts:
            return Parts.of([short[~short.touching(long.spans_s(_INSIDE_S))].matrix, long.matrix])

        return Intervals(
            with_logged(pst.whole, logged).joined(PLT_S, parts.long_term),
            with_logged(pst.remainders, logged.valid).joined(PLT_S, parts.long_term),
        )

    def _flicker(self, name: str, own: Parts) -> Parts:
        judged = self.disturbances.of_wave(own, name, after_s=MIN_AFTERGLOW_S)
        # While a supply stays low, a further dip is no event of its own, and shows only in Pinst.
        has_dip = (own.matrix[:, parts.VALUE + 1 : parts.VALUE + 2] > _DIP_PINST).any(axis=1)
        return judged.with_exclusions(judged.exclusions | np.where(has_dip, own.exclusions, 0))


def supplies(log: SupplyLog, bus_volts: float | None) -> Iterator[WeekSupply]:
    """Neutrals belong to none."""
    # As for harmonics, 2 h values are too long to stand in.
    levels = {name: own[own.length_s < PLT_S] for name, own in log.parts_of(VOLTAGE_VARIATIONS.name)}
    channels = [Channel(name=name, quantity="voltage", phase=log.phases[name]) for name in levels]
    for members in phase_sets(channels, range(len(channels))):
        yield WeekSupply(log, {channels[at].name: levels[channels[at].name] for at in members}, bus_volts)
    for name in {**log.tracks[FREQUENCY.name], **log.tracks[FLICKER.name]}:
        if name not in levels:
            yield WeekSupply(log, {name: Parts.of([])}, bus_volts)


def grid_hz(hertz: float) -> int:
    return min(_USUAL_VOLTS, key=lambda each: abs(each - hertz))


def _typical(levels: Parts) -> Floats:
    def median(own: Parts) -> float:
        order = np.argsort(own.values)
        return float(own.values[order[own.duration_s[order].cumsum().searchsorted(own.held_s / 2)]])

    return np.array([median(each) for each in (levels, levels.valid) if len(each)])
