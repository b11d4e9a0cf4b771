"""What `harmonix meter` prints of a meter's log."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from rich.console import RenderableType

from harmonix.analyses.meter.logged.summary import LogSummary
from harmonix.cli.views import layout
from harmonix.cli.views.meter import MeterView, largest_orders, power_table
from harmonix.formatting import amount, counted, duration_text, listed, printable, range_text, tabular
from harmonix.logs import PST_S, interval_s
from harmonix.recording import Recording

# As many as fit a screen.
_MAX_POWER_ROWS, _MAX_EVENTS, _MAX_ORDERS = 8, 8, 3


def meter_view(recording: Recording, settings: Any) -> MeterView:
    return (LogView if recording.log else MeterView)(recording, settings)


class LogView(MeterView):
    def __init__(self, recording: Recording, settings: Any) -> None:
        super().__init__(recording, settings)
        self._summary = self._logged = LogSummary()

    def render(self) -> Iterator[RenderableType]:
        summary, log = self._logged, self._recording.log
        assert log is not None
        lowest, highest = summary.frequency_range_hz
        hertz = [range_text(f"{lowest:.3f}", f"{highest:.3f}") + " Hz"] if lowest <= highest else []
        yield from layout.title(self._recording, *hertz)
        yield ""
        yield from self._channels()
        if dead := [each.name for each in summary.channels() if each.idle]:
            yield layout.note(f"No voltage: {listed(dead, 6)}")
        yield from power_table(summary.power(_MAX_POWER_ROWS))
        if summary.events.counts:
            yield from self._events(_MAX_EVENTS, is_flagged=False)
        if summary.interval:
            flagged = max(each.flagged for each in summary.channels())
            lengths_s = sorted({max(interval_s(each), PST_S) for each in log.intervals})
            text = f"Logged values, over {counted(summary.intervals, 'interval')} of "
            text += " or ".join(map(duration_text, lengths_s))
            text += f", less {flagged:,} flagged." if flagged else "."
            yield ""
            yield layout.note(
                text if log.has_flags else f"{text} The log has no flags, so events may be included."
            )

    def _channels(self) -> Iterator[RenderableType]:
        summary = self._logged
        figures = {each.name: each for each in summary.channels()}
        rows = []
        for name in dict.fromkeys([*figures, *(name for name, _ in summary.highest)]):
            own = figures.get(name)
            rms, thd, tdd = (own.figures[x] if own else math.nan for x in ("rms", "thd_pct", "tdd_pct"))
            numbers = (thd, tdd, summary.highest[name, "pst"], summary.highest[name, "plt"])
            cells = [amount(rms, own.unit) if own and math.isfinite(rms) else ""]
            cells += [tabular(each) if math.isfinite(each) else "" for each in numbers]
            rows.append([printable(name), *cells, largest_orders(own, _MAX_ORDERS) if own else ""])
        headings = ["", ">RMS", ">THD %", ">TDD %", ">max Pst", ">max Plt", "largest orders, %"]
        filled = [at for at in range(len(headings)) if any(row[at] for row in rows)]
        if len(filled) > 1:
            table = layout.plain_table(*(headings[at] for at in filled))
            for row in (each for each in rows if any(each[1:])):
                table.add_row(*(row[at] for at in filled))
            yield table
