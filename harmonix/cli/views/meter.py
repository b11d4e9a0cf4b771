"""What `harmonix meter` prints for people."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from rich.console import RenderableType

from harmonix.analyses.meter.settings import INTERVAL_S
from harmonix.analyses.meter.summary import ChannelFigures, MeterSummary
from harmonix.cli.terminal import make_console, printable
from harmonix.cli.views import layout
from harmonix.cli.views.base import SummaryView
from harmonix.formatting import duration_text, rounded
from harmonix.recording import Recording

_UNKNOWN = "–"
_MIN_LISTED_PCT = 0.05
_MAX_POWER_ROWS = 8
_MAX_IDLE_ROWS = 8


class MeterView(SummaryView[Any, MeterSummary]):
    def __init__(self, recording: Recording, settings: Any) -> None:
        super().__init__(recording, settings, MeterSummary())

    def render(self) -> Iterator[RenderableType]:
        summary = self._summary
        channels = summary.channels()
        live = [each for each in channels if not each.idle]
        lowest, highest = summary.frequency_range_hz
        measured = " to ".join(dict.fromkeys([f"{lowest:.3f}", f"{highest:.3f}"])) + " Hz"
        yield from layout.title(
            self._recording,
            layout.counted(summary.windows, "window"),
            measured if lowest <= highest else "unlocked",
        )
        yield ""
        if shown := live or channels[:_MAX_IDLE_ROWS]:
            yield _channel_table(shown, with_tdd=self._settings.demand_current is not None)
        for label, names in (
            (
                "Dead, or no fundamental",
                [each.name for each in channels if each.idle and each.figures["rms"] >= 0],
            ),
            ("Samples missing", list(summary.marked["missing"])),
            ("Clipped", [each.name for each in live if each.name in summary.marked["clipped"]]),
            (
                "At times off the reference's frequency (see --reference)",
                list(summary.marked["off_frequency"]),
            ),
        ):
            if names:
                yield layout.note(f"{label}: {layout.listed(names, 6)}")
        yield from _power(summary.power())
        if any(each.quantity == "voltage" for each in live):
            yield from self._events()
        if live:
            yield ""
            yield layout.note(self._footnote(live))

    def _events(self) -> Iterator[RenderableType]:
        counts, events = self._summary.event_counts, self._summary.events()
        tally = ", ".join(layout.counted(count, kind) for kind, count in counts.items())
        if not events:
            yield layout.heading("Events", "no dip, swell or interruption")
            return
        yield layout.heading("Events", tally + f"; the worst {len(events)}" * (counts.total() > len(events)))
        table = layout.plain_table("", ">at, s", ">lasting", ">to", "reference", "on")
        for each in events:
            table.add_row(
                each["kind"],
                f"{each['start_s']:.2f}",
                "over " * bool(each["quality"]) + duration_text(round(each["duration_s"], 3)),
                f"{each['extreme_pct']:.1f} %",
                each["reference"],
                printable(each["affected"]),
            )
        yield table

    def _footnote(self, live: list[ChannelFigures]) -> str:
        summary = self._summary
        flagged = max(each.flagged for each in live)
        length = duration_text(INTERVAL_S[summary.interval or "3s"])
        top_order = max(int(np.isfinite(each.levels_pct).sum()) for each in live)
        over = layout.counted(summary.intervals, "interval")
        text = f"Subgroups to order {top_order}, over {over} of {length}"
        if flagged == summary.intervals:
            return f"{text}. Where events flag them all, the figures include the events."
        return text + f", less {flagged:,} flagged by events" * bool(flagged) + "."


def _channel_table(channels: list[ChannelFigures], *, with_tdd: bool) -> RenderableType:
    width = make_console().width
    labels = layout.short_names((each.name for each in channels), max(width - 62, 12))
    room = width - max(map(len, labels.values())) - 38 - 7 * with_tdd
    headings = ["", ">RMS", ">THD %", *[">TDD %"] * with_tdd, ">crest", ">K", "largest orders, %"]
    table = layout.plain_table(*headings)
    for each in channels:
        figures = each.figures
        table.add_row(
            labels[each.name],
            printable(f"{rounded(figures['rms'])} {each.unit}".strip()) if figures["rms"] >= 0 else _UNKNOWN,
            _number(figures["thd_pct"]),
            *[_number(figures["tdd_pct"])] * with_tdd,
            _number(figures["crest_factor"]),
            _number(figures["k_factor"] if each.quantity == "current" else math.nan),
            _largest_orders(each, min(max(room // 10, 1), 4)),
        )
    return table


def _largest_orders(channel: ChannelFigures, most: int) -> str:
    levels = np.nan_to_num(channel.levels_pct[1:])
    largest = [index for index in np.argsort(-levels)[:most] if levels[index] >= _MIN_LISTED_PCT]
    return "  ".join(f"{index + 2:>2}: {_number(levels[index]):<4}" for index in largest)


def _power(points: list[dict[str, Any]]) -> Iterator[RenderableType]:
    figures = ("active_w", "voltage_unbalance_pct", "current_unbalance_pct")
    points = [each for each in points if any(math.isfinite(each[name]) for name in figures)]
    if len(points) > _MAX_POWER_ROWS:
        points = [each for each in points if each["phase"] == "total"] or points
    if not points:
        return
    yield layout.heading("Power and unbalance")
    labels = layout.short_names((each["channel"] for each in points), max(make_console().width - 58, 12))
    table = layout.plain_table("", ">P", ">Q1", ">S", ">PF", ">cos φ", ">u2 %", ">i2 %")
    for each in points:
        table.add_row(
            labels[each["channel"]],
            _prefixed(each["active_w"], each["apparent_va"], "W"),
            _prefixed(each["reactive_var"], each["apparent_va"], "var"),
            _prefixed(each["apparent_va"], each["apparent_va"], "VA"),
            _number(each["active_w"] / (each["apparent_va"] or math.nan), 3),
            _number(each["displacement_factor"], 3),
            *(_number(each[name]) if each["phase"] == "total" else "" for name in figures[1:]),
        )
    yield table


def _number(value: float, decimals: int = 2) -> str:
    if not math.isfinite(value):
        return _UNKNOWN
    return f"{value:z.{max(decimals - (abs(value) >= 9.995) - (abs(value) >= 99.95), 0)}f}"


def _prefixed(value: float, scale: float, unit: str) -> str:
    """With the prefix that suits `scale`, so that a row's powers can be compared."""
    if not math.isfinite(value):
        return _UNKNOWN
    thousands = min(max(math.floor(math.log10(scale or 1) / 3), -1), 3)
    return f"{_number(value / 1000**thousands)} {('m', '', 'k', 'M', 'G')[thousands + 1]}{unit}"
