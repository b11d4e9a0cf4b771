"""Everything that the page says of one input. Each part is read when it is first asked for."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harmonix.analyses.analyze.summary import ChannelSummary
from harmonix.analyses.meter.summary import ChannelFigures, MeterSummary
from harmonix.analyses.modes.summary import Mode
from harmonix.analyses.track.summary import TrackRecord
from harmonix.report import groups, oscillations, summaries
from harmonix.report.groups import Group
from harmonix.report.oscillations import Ringdown
from harmonix.report.prescan import Summary
from harmonix.report.store import Store
from harmonix.report.trends import Trends


@dataclass(frozen=True)
class Distortion:
    """One live channel, by `analyze` if that ran, and else by `meter`."""

    channel: str
    thd_pct: float | None
    levels_pct: dict[int, float]
    sds_pct: dict[int, float]
    """Of the orders' levels; under 1 stands that of the THD."""

    def largest(self, most: int) -> list[int]:
        return sorted(self.levels_pct, key=lambda order: -self.levels_pct[order])[:most]


class Detail:
    def __init__(
        self, store: Store, summary: Summary, urgent: Collection[str], trends: Trends | None = None
    ) -> None:
        """`urgent` channels are drawn first. `trends` are this input's own, if they are at hand."""
        self.store, self.summary, self.of = store, summary, summary.of
        self._urgent = {*urgent, *(each["channel"] for each in summary.levels.events.worst[:1])}
        self._trends = trends

    @cached_property
    def trends(self) -> Trends:
        if self._trends is None:
            self._trends = Trends(self.store, [self.of], by_clock=self.of.goes_by_clock)
            self._trends.add(self.of)
        return self._trends

    @cached_property
    def analysis(self) -> summaries.AnalysedInput | None:
        """None beside a log, whose days tell more than the glimpses of its waveforms."""
        is_wanted = "analyze" in self.of.entries and not self.of.log
        return summaries.analysed(self.store, self.of) if is_wanted else None

    @cached_property
    def analysed(self) -> dict[str, ChannelSummary]:
        return {each.channel: each for each in self.analysis.channels} if self.analysis else {}

    @cached_property
    def meter(self) -> MeterSummary | None:
        return summaries.metered(self.store, self.of) if "meter" in self.of.entries else None

    @cached_property
    def metered(self) -> dict[str, ChannelFigures]:
        return {each.name: each for each in self.meter.channels()} if self.meter else {}

    @cached_property
    def tracks(self) -> dict[str, list[TrackRecord]]:
        """Of each channel that was tracked."""
        if "track" not in self.of.entries:
            return {}
        summary = summaries.tracked(self.store, self.of)
        return {each["name"]: summary.tracks(each["name"]) for each in self.of.entries["track"]["channels"]}

    @cached_property
    def ringdowns(self) -> tuple[list[Ringdown], dict[float, list[Mode]]]:
        return oscillations.ringdowns(self.store, self.of)

    @cached_property
    def dead(self) -> list[str]:
        if self.analysed:
            return [name for name, each in self.analysed.items() if each.is_dead]
        return [name for name, each in self.metered.items() if each.idle]

    @cached_property
    def distortions(self) -> dict[str, Distortion]:
        if self.analysed:
            return {name: found for name, each in self.analysed.items() if (found := _by_analyze(each))}
        return {name: _by_meter(each) for name, each in self.metered.items() if not each.idle}

    def groups(self, among: Collection[str], most: int, first: Collection[str] = ()) -> list[Group]:
        """The sets of channels to draw. Those with a channel of `first`, or with a finding, lead."""
        strong = self.trends.strong
        every = groups.grouped(self.of.channels.values(), [n for n in among if n in strong] or among)
        return groups.leading(every, strong, first or self._urgent, most)


def _by_analyze(summary: ChannelSummary) -> Distortion | None:
    figures = summary.figures
    if figures is None:
        return None
    sds = {each.order: each.rms_sd for each in figures.harmonics}
    return Distortion(
        summary.channel,
        figures.thd_pct,
        {each.order: each.level_pct for each in sorted(figures.harmonics, key=lambda each: each.order)},
        {order: figures.sd_pct(sd) for order, sd in sds.items()} | {1: figures.thd_sd_pct},
    )


def _by_meter(channel: ChannelFigures) -> Distortion:
    thd_pct = channel.figures["thd_pct"]
    orders = [order for order in (np.flatnonzero(np.isfinite(channel.levels_pct)) + 1).tolist() if order > 1]
    return Distortion(
        channel.name,
        thd_pct if math.isfinite(thd_pct) else None,
        {order: float(channel.levels_pct[order - 1]) for order in orders},
        dict.fromkeys([1, *orders], 0.0),
    )
