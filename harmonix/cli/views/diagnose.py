"""What `diagnose` prints for people."""

from __future__ import annotations

from collections.abc import Iterator

from rich.console import RenderableType

from harmonix.analyses.diagnose.settings import DiagnoseSettings
from harmonix.analyses.diagnose.summary import CircuitSummary, DiagnoseSummary, level_text
from harmonix.cli.views.base import SummaryView
from harmonix.cli.views.layout import heading, note, plain_table, title
from harmonix.formatting import counted, part_note, printable
from harmonix.recording import Recording

_MAX_CIRCUITS, _MAX_CAUSES = 8, 6


class DiagnoseView(SummaryView[DiagnoseSettings, DiagnoseSummary]):
    def __init__(self, recording: Recording, settings: DiagnoseSettings) -> None:
        super().__init__(recording, settings, DiagnoseSummary())

    def render(self) -> Iterator[RenderableType]:
        yield from title(self._recording)
        circuits = self._summary.circuits
        shown = circuits[:_MAX_CIRCUITS]
        for circuit in shown:
            yield from _circuit(circuit)
        remarks = [part_note("worst", len(shown), len(circuits))] if len(circuits) > len(shown) else []
        remarks += dict.fromkeys(line for each in shown for line in each.advice())
        if any(each.causes() for each in shown):
            remarks.append(
                "A cause is a suggestion from the pattern of the lines. Confirm it by switching the "
                "suspect off."
            )
        yield ""
        yield from map(note, remarks)


def _circuit(circuit: CircuitSummary) -> Iterator[RenderableType]:
    first, spans = circuit.worst_span.fundamental, len(circuit.spans)
    when = counted(spans, "span") if spans > 1 else f"from {first['start_s']:.2f} to {first['end_s']:.2f} s"
    yield heading(printable(circuit.name), when)
    causes = circuit.causes()
    table = plain_table(">", "", header=False)
    for place, (cause, count) in enumerate(causes[:_MAX_CAUSES], 1):
        side = ", side undecided" if cause["side"] == "undecided" else ""
        often = f", in {count} of {spans} spans" if spans > 1 else ""
        text = note(cause["evidence"], "").append(f" ({level_text(cause)}{side}{often})", "dim")
        table.add_row(f"{place}.", text)
    yield table if causes else note(circuit.no_cause_text(), "")
    if len(causes) > _MAX_CAUSES:
        yield note(f"{counted(len(causes) - _MAX_CAUSES, 'weaker cause')}: see --format csv")
    for line in circuit.impedance_lines():
        yield note(line, "")
