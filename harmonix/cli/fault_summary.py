"""A summary from single windows, for a fault record that has no calm interval of 3 s."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from harmonix.analyses import meter
from harmonix.analyses.base import Run
from harmonix.cli.runner import MakeView, View
from harmonix.results.manifest import Provenance
from harmonix.tables import Rows

if TYPE_CHECKING:
    from rich.console import RenderableType

# The project's own choice: fault recorders store less, and metering so much again takes little time.
_MAX_RECORD_S = 30.0


def may_be_fault_record(provenance: Provenance) -> bool:
    duration_s = sum(each.duration_s for each in provenance.recording.segments)
    return not provenance.settings.interval and 0 < duration_s <= _MAX_RECORD_S


class FlagWatch:
    """Hands rows on to a view, and notes the channels that are flagged in every interval of 3 s."""

    def __init__(self, view: View, provenance: Provenance, make_view: MakeView) -> None:
        self.view, self._provenance, self._make_view = view, provenance, make_view
        self._flagged: set[str] = set()
        self._calm: set[str] = set()

    def add(self, rows: Rows) -> None:
        self.view.add(rows)
        if rows.table == "intervals":
            rows = rows.take(rows["interval"] == "3s")
            self._flagged.update(rows["channel"][rows["flagged"]])
            self._calm.update(rows["channel"][~rows["flagged"]])

    def render(self) -> Iterable[RenderableType]:
        return (self.by_windows() or self.view).render()

    def by_windows(self) -> View | None:
        """The record metered again, if some channel has no calm interval. Nothing of that is stored."""
        if self._flagged <= self._calm:
            return None
        recording = self._provenance.recording
        settings = replace(self._provenance.settings, interval=("200ms",))
        view = self._make_view(recording, settings)
        for rows in meter.stream(recording, settings, Run()):
            view.add(rows)
        return view
