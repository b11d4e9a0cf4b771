"""What the terminal and the report say of a diagnosis: a few lines for each circuit, worst cause first."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from harmonix.analyses.diagnose.families import severity
from harmonix.formatting import amount, duration_text, listed, percent, range_text
from harmonix.tables import Rows, each_row

Row = dict[str, Any]

# Causes of two spans are one if their frequencies are within this share.
_SAME_FREQUENCY = 0.02
# An order is near a resonance within this share of its frequency, where a peak with a Q of 5 is at 55 %.
_NEAR_RESONANCE = 0.15
_SPLIT_ORDERS, _MIN_SPLIT_PCT = 3, 0.3
# The length of record that the docs advise.
_ADVISED_S = 4.0


@dataclass
class SpanRows:
    """The rows of one circuit in one span."""

    causes: list[Row] = field(default_factory=list)
    emissions: list[Row] = field(default_factory=list)
    impedance: list[Row] = field(default_factory=list)

    @property
    def fundamental(self) -> Row:
        return next(each for each in self.emissions if each["order"] == 1)


def cause_severity(cause: Row) -> float:
    return severity(cause["level_pct"], cause["level_of"])


def level_text(cause: Row) -> str:
    return f"{percent(cause['level_pct'], max_decimals=2)} % of the {cause['level_of']}"


@dataclass
class CircuitSummary:
    channel: str
    voltages: str | None
    spans: dict[float, SpanRows] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return (
            self.channel if self.voltages in (None, self.channel) else f"{self.voltages} with {self.channel}"
        )

    @property
    def worst_span(self) -> SpanRows:
        return max(self.spans.values(), key=lambda span: sum(map(cause_severity, span.causes)))

    @property
    def severity(self) -> float:
        return max(
            (cause_severity(each) for span in self.spans.values() for each in span.causes), default=0.0
        )

    @property
    def curve_span(self) -> SpanRows:
        """The span that tells most of the impedance."""
        return max(self.spans.values(), key=lambda span: len(span.impedance))

    def causes(self) -> list[tuple[Row, int]]:
        """Worst first: each cause where it is worst, and the number of spans that have it."""
        alike: list[list[Row]] = []
        every = (each for span in self.spans.values() for each in span.causes)
        for cause in sorted(every, key=cause_severity, reverse=True):
            home = next((each for each in alike if _is_same(each, cause)), None)
            alike.append([cause]) if home is None else home.append(cause)
        return [(each[0], len(each)) for each in alike]

    def no_cause_text(self) -> str:
        fundamental = self.worst_span.fundamental
        seen = "the voltage" if fundamental["voltage_rms"] > 0 else "the current"
        seen += " or the current" if math.isfinite(fundamental["active_w"]) else ""
        text = f"No cause to name: no line was found in {seen} that is large enough to need one."
        if (steady_s := fundamental["end_s"] - fundamental["start_s"]) < _ADVISED_S:
            text += f" In {duration_text(steady_s)}, a slow swing or a pause between bursts can hide one."
        return text

    def impedance_lines(self) -> Iterator[str]:
        span = self.curve_span
        measured = sorted(
            (each for each in span.impedance if not each["resonance"]), key=lambda each: each["frequency_hz"]
        )
        if not measured:
            return
        fundamental_hz = span.fundamental["frequency_hz"]
        nearest = min(measured, key=lambda each: abs(each["frequency_hz"] - fundamental_hz))
        text = f"The supply's impedance is {_ohm_text(nearest)} at {nearest['frequency_hz']:.0f} Hz"
        if len(measured) > 1:
            band = range_text(*(f"{measured[end]['frequency_hz']:.0f}" for end in (0, -1)))
            text += f", and was measured at {len(measured)} frequencies from {band} Hz"
        yield f"{text}."
        yield from self.resonance_lines()
        floor = _MIN_SPLIT_PCT / 100 * span.fundamental["voltage_rms"]
        split = [
            each
            for each in span.emissions
            if math.isfinite(each["load_share_pct"]) and each["voltage_rms"] > floor
        ]
        if split := sorted(split, key=lambda each: -each["voltage_rms"])[:_SPLIT_ORDERS]:
            shares = listed(f"{each['load_share_pct']:z.0f} % at order {each['order']:.0f}" for each in split)
            yield f"Of the harmonic voltage, the load makes about {shares}; any rest is background."

    def resonance_lines(self) -> Iterator[str]:
        span = self.curve_span
        for peak in (each for each in span.impedance if each["resonance"]):
            hertz = peak["frequency_hz"]
            order = hertz / span.fundamental["frequency_hz"]
            near = range(math.ceil(order * (1 - _NEAR_RESONANCE)), int(order * (1 + _NEAR_RESONANCE)) + 1)
            beside = f", near order{'s' if len(near) > 1 else ''} {listed(map(str, near), 8)}" if near else ""
            yield f"The supply resonates at {hertz:.0f} Hz{beside}, with {_ohm_text(peak)}."

    def advice(self) -> Iterator[str]:
        """What else to record."""
        span = self.curve_span
        fundamental = span.fundamental
        if not math.isfinite(fundamental["active_w"]):
            missing = "currents" if math.isfinite(fundamental["voltage_rms"]) else "voltages"
            yield f"To tell the side and the impedance, record the {missing} too, as one circuit."
        elif not span.impedance:
            yield (
                "No impedance could be measured. Record while a large load is switched, with 2 s on "
                "either side."
            )
        if fundamental["sequence"] is None and any(each.causes for each in self.spans.values()):
            yield "If the supply has three phases, record them all: the sequences make a cause surer."


def _ohm_text(row: Row) -> str:
    sd_ohm = row["impedance_sd_ohm"]
    size = amount(math.hypot(row["resistance_ohm"], row["reactance_ohm"]), None, sd_ohm, digits=3)
    return f"{size} ± {amount(sd_ohm, 'Ω', sd_ohm, digits=2)}"


def _is_same(rows: list[Row], cause: Row) -> bool:
    first = rows[0]
    if any(first[name] != cause[name] for name in ("cause", "side", "level_of")):
        return False
    if any(each["start_s"] == cause["start_s"] for each in rows):
        return False
    name = "modulation_hz" if math.isfinite(cause["modulation_hz"]) else "frequency_hz"
    return cause["cause"] in ("rectifier", "unknown") or math.isclose(
        first[name], cause[name], rel_tol=_SAME_FREQUENCY
    )


class DiagnoseSummary:
    def __init__(self) -> None:
        self._circuits: dict[tuple[str, str | None], CircuitSummary] = {}

    def add(self, rows: Rows) -> None:
        for row in each_row(rows):
            key = row["channel"], row["voltages"] or None
            circuit = self._circuits.setdefault(key, CircuitSummary(*key))
            getattr(circuit.spans.setdefault(row["start_s"], SpanRows()), rows.table).append(row)

    @property
    def circuits(self) -> list[CircuitSummary]:
        """That with the worst cause first."""
        return sorted(self._circuits.values(), key=lambda each: -each.severity)
