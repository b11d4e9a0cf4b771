"""THD, RMS and frequency through time, of one input or of a station's, and what each input comes to."""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harmonix.analyses.analyze.flags import LEFT_OUT
from harmonix.analyses.meter.summary import Event, EventSummary, depth_pct
from harmonix.arrays import Array
from harmonix.channels.activity import rms_of_wave
from harmonix.logs import PST_S, interval_s
from harmonix.report import groups
from harmonix.report.groups import Group
from harmonix.report.store import Input, Store
from harmonix.report.thinning import Envelopes, InterharmonicMap
from harmonix.tables import each_row

# As many as fit a table, and a chart.
MAX_EVENTS = 12
_MAX_MARKED_EVENTS = 200
_FIGURES = ("thd_pct", "rms", "frequency_hz")


@dataclass
class Levels:
    """What one input's windows or intervals come to."""

    highest_thd_pct: dict[str, float] = field(default_factory=dict)
    """Of each strong channel, flagged values left out."""
    interharmonic_pct: float = 0.0
    """The greatest mean over a strong channel."""
    has_voltage: bool = False
    """Only then can it have events."""
    events: EventSummary = field(default_factory=lambda: EventSummary(MAX_EVENTS))


class Trends:
    """Inputs are added one by one. With `by_clock`, times count from 1970, else from the first sample."""

    def __init__(self, store: Store, inputs: Sequence[Input], *, by_clock: bool) -> None:
        self._store, self.inputs, self.by_clock = store, inputs, by_clock
        spans = [each.clock_span_s if by_clock else each.span_s for each in inputs]
        self.range_s = min(low for low, _ in spans), max(high for _, high in spans)
        self.channels: dict[str, dict[str, Any]] = {}
        for each in inputs:
            for channel in each.channels.values():
                label = self._label(channel)
                if label not in self.channels:
                    self.channels[label] = channel | {"name": label}
        self.numbers = {label: number for number, label in enumerate(self.channels)}
        self.envelopes = {
            name: Envelopes(len(self.channels), self.range_s) for name in (*_FIGURES, "flagged")
        }
        self.live: set[str] = set()
        self.strong: set[str] = set()
        self.steps: set[str] = set()
        """What the values are: `windows`, or the names of intervals."""
        self.events: list[tuple[float, Event]] = []
        """The deepest, each with its time."""

    def _label(self, channel: dict[str, Any]) -> str:
        """A namesake in another unit is a series of its own."""
        name, unit = channel["name"], channel["unit"]
        return str(
            name if self.channels.get(name, channel)["unit"] == unit else f"{name} ({unit or 'no unit'})"
        )

    def _numbers_of(self, of: Input) -> dict[str, int]:
        return {name: self.numbers[self._label(channel)] for name, channel in of.channels.items()}

    def _shift_s(self, of: Input) -> float:
        return (of.origin_s or 0.0) if self.by_clock else 0.0

    def add(self, of: Input) -> Levels:
        count = len(self.channels)
        sums, highest = np.zeros((4, count)), np.full(count, -np.inf)
        for values in self._windows(of) if "analyze" in of.entries and not of.log else self._intervals(of):
            series, live, flagged = values["series"], values["live"], values["flagged"]
            when = series, values["start_s"] + self._shift_s(of), values["end_s"] + self._shift_s(of)
            clean = live & ~flagged
            for name in _FIGURES:
                self.envelopes[name].add(*when, values[name], clean | (name == "rms"))
            self.envelopes["flagged"].add(*when, values["start_s"], flagged)
            for row, name in enumerate(("live", "swing", "fundamental", "interharmonic_pct")):
                sums[row] += np.bincount(series, live * np.nan_to_num(values[name]), count)
            clean &= np.isfinite(values["thd_pct"])
            np.maximum.at(highest, series[clean], values["thd_pct"][clean])
        numbers = self._numbers_of(of)
        means = {name: sums[1:, at] / sums[0, at] for name, at in numbers.items() if sums[0, at]}
        strong = groups.telling(of.channels, {name: (each[0], each[1]) for name, each in means.items()})
        self.live.update(self._label(of.channels[name]) for name in means)
        self.strong.update(self._label(of.channels[name]) for name in strong)
        peaks = {name: float(highest[numbers[name]]) for name in strong}
        levels = Levels(
            {name: peak for name, peak in peaks.items() if math.isfinite(peak)},
            max((float(means[name][2]) for name in strong), default=0.0),
            any(of.channels[name]["quantity"] == "voltage" for name in means) and not of.log,
        )
        self._add_events(of, levels)
        return levels

    def _windows(self, of: Input) -> Iterator[dict[str, Array]]:
        columns = "channel duration_s fundamental_hz fundamental_rms rms dc thd_pct interharmonic_pct"
        numbers = self._numbers_of(of)
        for batch in self._store.read("windows", of, [*columns.split(), "quality"]):
            self.steps.add("windows")
            batch = batch.only(batch.mapped("channel", numbers.__contains__))
            flagged = batch.says("nonstationary")
            yield {
                "series": batch.mapped("channel", lambda name: numbers.get(name, 0)),
                "start_s": batch["start_s"],
                "end_s": batch["start_s"] + batch["duration_s"],
                "thd_pct": batch["thd_pct"],
                "rms": batch["rms"],
                "frequency_hz": batch["fundamental_hz"],
                "fundamental": batch["fundamental_rms"],
                "swing": rms_of_wave(batch["rms"], batch["dc"], batch["fundamental_rms"]),
                "interharmonic_pct": np.where(flagged, 0.0, batch["interharmonic_pct"]),
                "flagged": flagged,
                "live": np.isfinite(batch["fundamental_rms"]),
            }

    def _intervals(self, of: Input) -> Iterator[dict[str, Array]]:
        """Those of the shortest interval that the period holds."""
        columns = "channel interval data_start_s data_end_s frequency_hz fundamental_rms rms dc thd_pct"
        numbers = self._numbers_of(of)
        times = self._store.read("intervals", of, ["interval", "data_start_s", "data_end_s"])
        held = {name for batch in times for name in set(batch["interval"])}
        if not held:
            return
        shown = [min(held, key=interval_s)]
        if of.log:
            # A meter may log its quantities at several steps, which meet in the 10-minute values.
            shown = [each for each in {"10min", *of.log["intervals"]} & held if interval_s(each) >= PST_S]
        self.steps.update(shown)
        for batch in self._store.read("intervals", of, [*columns.split(), "flagged", "quality"]):
            known = batch.mapped("channel", numbers.__contains__)
            batch = batch.only(known & batch.mapped("interval", shown.__contains__))
            fundamental = batch["fundamental_rms"]
            if of.log:
                # A log may hold a channel's RMS alone, or its THD.
                fundamental = np.nan_to_num(np.fmax(fundamental, batch["rms"]), nan=1.0)
            yield {
                "series": batch.mapped("channel", lambda name: numbers.get(name, 0)),
                "start_s": batch["data_start_s"],
                "end_s": batch["data_end_s"],
                **{name: batch[name] for name in (*_FIGURES, "flagged")},
                "fundamental": fundamental,
                "swing": fundamental if of.log else rms_of_wave(batch["rms"], batch["dc"], fundamental),
                "interharmonic_pct": np.zeros(len(batch)),
                "live": np.isfinite(fundamental) & ~batch.says("dead"),
            }

    def _add_events(self, of: Input, levels: Levels) -> None:
        for batch in self._store.read("events", of):
            found = list(each_row(batch.rows()))
            levels.events.add(found)
            timed = [(each["start_s"] + self._shift_s(of), each) for each in found]
            self.events = heapq.nlargest(
                _MAX_MARKED_EVENTS, self.events + timed, key=lambda pair: depth_pct(pair[1])
            )

    def leading_groups(self, urgent: Collection[str], most: int) -> list[Group]:
        every = groups.grouped(self.channels.values(), self.strong or self.live)
        return groups.leading(every, self.strong, urgent, most)

    def interharmonics(self, shown: Sequence[Group]) -> list[InterharmonicMap]:
        """For each group, the interharmonics of its channels' steady windows."""
        maps = [InterharmonicMap(self.range_s) for _ in shown]
        place_of = {name: place for place, group in enumerate(shown) for name in group.names}
        columns = ["channel", "kind", "frequency_hz", "level_pct", "quality"]
        for of in self.inputs:
            for batch in self._store.read("components", of, columns):
                is_interharmonic = batch.mapped("kind", "interharmonic".__eq__) & (batch["level_pct"] > 0)
                wanted = np.flatnonzero(is_interharmonic & ~batch.says(*LEFT_OUT))
                places = batch.mapped("channel", lambda name: place_of.get(name, -1))[wanted]
                for place, own_map in enumerate(maps):
                    own = wanted[places == place]
                    time_s = batch["start_s"][own] + self._shift_s(of)
                    own_map.add(time_s, batch["frequency_hz"][own], batch["level_pct"][own])
        return maps
