"""What `diagnose` found: the causes for the first screen, and their spectrum and the impedance."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from functools import partial

from harmonix.analyses.diagnose.summary import (
    CircuitSummary,
    DiagnoseSummary,
    Row,
    cause_severity,
    level_text,
)
from harmonix.formatting import capitalised, part_note, sentences
from harmonix.report.charts import causes as charts
from harmonix.report.charts.gallery import Gallery
from harmonix.report.page import Block, Heading, Marked, Paragraph, Section, Statement, Table
from harmonix.report.store import Input, Store
from harmonix.tables import SCHEMAS

# docs/report.md gives these bounds.
_MAX_CIRCUITS, _MAX_FIRST, _MAX_LISTED, _MAX_COLOURED = 3, 3, 8, 5
# A cause with less is given no warning colour. It is our own choice, and no verdict.
_NOTABLE_SEVERITY = 1.0


class Diagnoses:
    """The circuits with the worst causes."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._inputs = [each for each in store.inputs if "diagnose" in each.entries]
        worst = heapq.nlargest(_MAX_CIRCUITS, self._inputs, key=self._severity)
        found = [(circuit, of) for of in worst for circuit in self._circuits(of)]
        self._shown = heapq.nlargest(_MAX_CIRCUITS, found, key=lambda each: each[0].severity)
        self._is_partial = len(found) > len(self._shown) or len(self._inputs) > len(worst)

    def statements(self) -> Iterator[Statement]:
        found = [(cause, circuit, of) for circuit, of in self._shown for cause, _ in circuit.causes()]
        for cause, circuit, of in heapq.nlargest(_MAX_FIRST, found, key=lambda each: cause_severity(each[0])):
            claim, _, grounds = cause["evidence"].partition(": ")
            level = f"It makes {level_text(cause)} on {self._name(circuit, of)}."
            side = "Its side of the meter is undecided." if cause["side"] == "undecided" else ""
            topic = Marked("Cause", "warn" if cause_severity(cause) >= _NOTABLE_SEVERITY else "plain")
            yield Statement(
                topic, f"{claim.removesuffix('.')}.", sentences(capitalised(grounds), level, side)
            )
        for circuit, of in self._shown:
            for line in circuit.resonance_lines():
                yield Statement(Marked("Resonance", "warn"), line, f"Seen from {self._name(circuit, of)}.")
        if self._shown and not found:
            yield Statement(Marked("Cause", "plain"), self._shown[0][0].no_cause_text())

    def section(self, gallery: Gallery) -> Section:
        blocks = [block for each in self._shown for block in self._blocks(*each, gallery)]
        scope = "The circuits with the worst causes. " if self._is_partial else ""
        return Section(
            "causes", "Causes", blocks, f"{scope}A cause is a suggestion from the pattern of the lines."
        )

    def _severity(self, of: Input) -> float:
        batches = self._store.read("causes", of, ["level_pct", "level_of"])
        levels = (
            pair for each in batches for pair in zip(each["level_pct"], each.rows()["level_of"], strict=True)
        )
        return max(
            (cause_severity({"level_pct": pct, "level_of": name}) for pct, name in levels), default=0.0
        )

    def _circuits(self, of: Input) -> list[CircuitSummary]:
        summary = DiagnoseSummary()
        for table in ("emissions", "causes", "impedance"):
            for batch in self._store.read(table, of, [name for name in SCHEMAS[table] if name != "start_s"]):
                summary.add(batch.rows())
        return summary.circuits

    def _name(self, circuit: CircuitSummary, of: Input) -> str:
        return f"{circuit.name} in {of.name}" if len(self._store.inputs) > 1 else circuit.name

    def _blocks(self, circuit: CircuitSummary, of: Input, gallery: Gallery) -> Iterator[Block]:
        yield Heading(self._name(circuit, of))
        causes, span = [each for each, _ in circuit.causes()], circuit.worst_span
        if causes:
            rows = [
                [_label(each), each["side"], level_text(each), each["evidence"]]
                for each in causes[:_MAX_LISTED]
            ]
            yield Table(
                "causes",
                ["=Cause", "=Side", "=Level", "Evidence"],
                rows,
                part_note("worst", len(rows), len(causes)),
            )
            coloured = heapq.nlargest(_MAX_COLOURED, span.causes, key=cause_severity)
            period = of.period_text(span.fundamental["start_s"], span.fundamental["end_s"])
            caption = (
                f"Each component as a percentage of the fundamental, coloured by its likely cause, {period}."
            )
            labels = {each["group"]: _label(each) for each in coloured}
            yield gallery.chart(f"causes {circuit.channel}", caption, partial(charts.families, span, labels))
        else:
            yield Paragraph(circuit.no_cause_text())
        if lines := list(circuit.impedance_lines()):
            yield Paragraph(" ".join(lines))
        if len(circuit.curve_span.impedance) > 1:
            caption = "The supply's impedance, with 95 % intervals. The line only joins the points."
            yield gallery.chart(
                f"impedance {circuit.channel}", caption, partial(charts.impedance, circuit.curve_span)
            )
        if advice := list(circuit.advice()):
            yield Paragraph(" ".join(advice), is_small=True)


def _label(cause: Row) -> str:
    return f"{cause['group']:.0f} {cause['cause']}"
