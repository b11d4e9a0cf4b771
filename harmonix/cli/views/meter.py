"""What `harmonix meter` prints for people."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from rich.console import RenderableType

from harmonix.analyses.meter.settings import INTERVAL_S
from harmonix.analyses.meter.summary import (
    MARK,
    NOT_STEADY,
    ChannelFigures,
    MeterSummary,
    event_duration,
    marked_name,
    power_notes,
    power_texts,
    unbalance_texts,
)
from harmonix.analyses.meter.supply_summary import SupplySummary
from harmonix.channels.naming import computed_word
from harmonix.cli.terminal import make_console
from harmonix.cli.views import layout
from harmonix.cli.views.base import SummaryView
from harmonix.formatting import (
    amount,
    counted,
    duration_text,
    listed,
    printable,
    range_text,
    short_names,
    tabular,
)
from harmonix.recording import Recording
from harmonix.tables import Rows

# Weaker orders would round to 0.0 %; the table `harmonics` holds them.
_MIN_LISTED_PCT = 0.05
# As many as fit a screen.
_MAX_POWER_ROWS = 8
_MAX_IDLE_ROWS = 8
# Less one for each remark.
_MAX_EVENT_ROWS = 8
# A cycle, and the three that are worth metering.
_EARLY_S, _MIN_OPENING_S = 0.02, 0.05


class MeterView(SummaryView[Any, MeterSummary]):
    def __init__(self, recording: Recording, settings: Any) -> None:
        super().__init__(recording, settings, MeterSummary())
        self._supply = SupplySummary()

    def add(self, rows: Rows) -> None:
        super().add(rows)
        self._supply.add(rows)

    def render(self) -> Iterator[RenderableType]:
        summary = self._summary
        channels = summary.channels()
        live = [each for each in channels if not each.idle]
        lowest, highest = summary.frequency_range_hz
        measured = range_text(f"{lowest:.3f}", f"{highest:.3f}") + " Hz"
        yield from layout.title(
            self._recording, counted(summary.windows, "window"), measured if lowest <= highest else "unlocked"
        )
        yield ""
        if shown := live or channels[:_MAX_IDLE_ROWS]:
            yield _channel_table(shown, with_tdd=self._settings.demand_current is not None)
        if any(each.unsteady for each in live):
            yield layout.note(self._unsteady_note())
        idle = [each.name for each in channels if each.idle and each.figures["rms"] >= 0]
        # Events are sought after the last whole window too, and may end there.
        affected = {name for each in summary.events.worst for name in each["affected"].split(", ")}
        if (late := [name for name in idle if name in affected]) and (options := self._later_calm()):
            idle = [name for name in idle if name not in late]
            yield layout.note(printable(f"Alive in no whole window: {listed(late, 6)}.{options}"))
        computed = {each.name for each in self._recording.channels if computed_word(each)}
        for label, names in (
            ("Dead, or no fundamental", [name for name in idle if name not in computed]),
            ("Computed values, not waveforms", [name for name in idle if name in computed]),
            ("Samples missing", list(summary.marked["missing"])),
            ("Clipped", [each.name for each in live if each.name in summary.marked["clipped"]]),
            (
                "At times off the reference's frequency (see --reference)",
                list(summary.marked["off_frequency"]),
            ),
        ):
            if names:
                yield layout.note(f"{label}: {listed(names, 6)}")
        yield from power_table(summary.power(_MAX_POWER_ROWS))
        fundamentals = {each.name: (each.quantity, each.figures["fundamental_rms"]) for each in live}
        remarks = list(self._supply.remarks(fundamentals, self._recording.nominal_hz, self._settings))
        if remarks:
            table = layout.plain_table("", "", header=False)
            for each in remarks:
                table.add_row(layout.note(each.label, "bold"), layout.note(each.text, ""))
            yield from ("", table)
        if any(each.quantity == "voltage" for each in live) or summary.events.counts:
            yield from self._events(
                _MAX_EVENT_ROWS - len(remarks), is_flagged=any(each.flagged for each in channels)
            )
        if live:
            yield ""
            yield layout.note(self._footnote(live))

    def _unsteady_note(self) -> str:
        events = self._summary.events
        note = f"{MARK} {NOT_STEADY}."
        # Rounded down, and a cycle early, since an event is dated only to a cycle.
        end_s = math.floor(100 * events.first_s) / 100 - _EARLY_S if events.counts else 0.0
        if end_s >= (self._settings.start or 0.0) + _MIN_OPENING_S:
            note += f" For those before the first event, give --end {end_s:.2f}."
        else:
            note += self._later_calm()
        return note

    def _later_calm(self) -> str:
        """The options for the longest time after an event that has none."""
        events, segment = self._summary.events, self._recording.segments[-1]
        if not events.worst or events.counts.total() > len(events.worst):
            return ""
        last_s = min(segment.start_s + segment.duration_s, self._settings.end or math.inf)
        spans_s = sorted((x["start_s"], x["start_s"] + x["duration_s"]) for x in events.worst)
        ends_s = np.maximum.accumulate([end_s for _, end_s in spans_s]) + _EARLY_S
        stops_s = np.array([*(start_s - _EARLY_S for start_s, _ in spans_s[1:]), last_s])
        best = int(np.argmax(stops_s - ends_s))
        if stops_s[best] - ends_s[best] < _MIN_OPENING_S:
            return ""
        end = f" --end {stops_s[best]:.2f}" if best < len(spans_s) - 1 else ""
        return f" For those after an event, give --start {ends_s[best]:.2f}{end}."

    def _no_event(self) -> str:
        """A phase that is dead throughout has no level to fall from."""
        idle = {x.name for x in self._summary.channels() if x.idle and x.quantity == "voltage"}
        lost = [x.name for x in self._recording.channels if x.name in idle and x.phase not in (None, "N")]
        text = "no dip, swell or interruption"
        return printable(f"{text}, but no voltage at all on {listed(lost, 3)}") if lost else text

    def _events(self, max_rows: int, *, is_flagged: bool) -> Iterator[RenderableType]:
        counts = self._summary.events.counts
        events = sorted(self._summary.events.worst[:max_rows], key=lambda each: each["start_s"])
        tally = ", ".join(counted(count, kind) for kind, count in counts.items())
        if not events:
            goes_on = "none begins here; one from an earlier file goes on"
            yield layout.heading("Events", goes_on if is_flagged else self._no_event())
            return
        if counts.total() > len(events):
            tally += f"; the worst {len(events)}"
        yield layout.heading("Events", tally)
        table = layout.plain_table("", ">at, s", ">lasting", ">to", "reference", "on")
        for each in events:
            table.add_row(
                each["kind"],
                f"{each['start_s']:.2f}",
                event_duration(each),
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
        over = counted(summary.intervals, "interval")
        text = f"Subgroups to order {top_order}, over {over} of {length}"
        if flagged == summary.intervals:
            return f"{text}. Where events flag them all, the figures include the events."
        return f"{text}, less {flagged:,} flagged by events." if flagged else f"{text}."


def _channel_table(channels: list[ChannelFigures], *, with_tdd: bool) -> RenderableType:
    width = make_console().width
    labels = short_names((each.name for each in channels), max(width - 62, 12))
    room = width - max(map(len, labels.values())) - (45 if with_tdd else 38)
    headings = ["", ">RMS", ">THD %", *([">TDD %"] if with_tdd else []), ">crest", ">K", "largest orders, %"]
    table = layout.plain_table(*headings)
    for each in channels:
        figures = each.figures
        table.add_row(
            marked_name(labels[each.name], is_marked=each.unsteady),
            amount(figures["rms"], each.unit),
            tabular(figures["thd_pct"]),
            *([tabular(figures["tdd_pct"])] if with_tdd else []),
            tabular(figures["crest_factor"]),
            tabular(figures["k_factor"] if each.quantity == "current" else math.nan),
            largest_orders(each, min(max(room // 10, 1), 4)),
        )
    return table


def largest_orders(channel: ChannelFigures, most: int) -> str:
    levels = np.nan_to_num(channel.levels_pct[1:])
    largest = [index for index in np.argsort(-levels)[:most] if levels[index] >= _MIN_LISTED_PCT]
    return "  ".join(f"{index + 2:>2}: {tabular(levels[index]):<4}" for index in largest)


def power_table(points: list[dict[str, Any]]) -> Iterator[RenderableType]:
    if not points:
        return
    yield layout.heading("Power and unbalance")
    labels = short_names((each["channel"] for each in points), max(make_console().width - 58, 12))
    table = layout.plain_table("", ">P", ">Q1", ">S", ">PF", ">cos φ", ">u2 %", ">i2 %")
    for each in points:
        table.add_row(
            marked_name(labels[each["channel"]], is_marked=each["in_doubt"]),
            *power_texts(each),
            tabular(each["power_factor"], 3),
            tabular(each["displacement_factor"], 3),
            *unbalance_texts(each),
        )
    yield table
    yield from map(layout.note, power_notes(points))
