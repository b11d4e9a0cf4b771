"""The pieces that the commands' summaries share, so that they look alike."""

from __future__ import annotations

from pathlib import Path

from rich.table import Table
from rich.text import Text

from harmonix.cli.terminal import make_console
from harmonix.dsp.mains import nominal_text
from harmonix.formatting import duration_text, listed, printable, range_text, rate_text
from harmonix.recording import Recording


def title(recording: Recording, *details: str) -> list[Text]:
    """Which recording this is, and what it holds, followed by `details`."""
    name = Text(printable(Path(recording.source).name))
    name.stylize("bold")
    lines = [name.append(f" · {printable(recording.station)}" if recording.station else "")]
    if recording.start_time is not None:
        clock = f"{recording.start_time:%Y-%m-%d %H:%M:%S} UTC"
        if recording.timezone_assumed:
            clock += " (assumed)"
        if name.cell_len + len(clock) + 3 <= make_console().width:
            name.append(f" · {clock}")
        else:
            lines.append(Text(clock))
    rates = sorted(segment.sample_rate_hz for segment in recording.segments)
    held = duration_text(sum(segment.duration_s for segment in recording.segments))
    if rates:
        held += " at " + range_text(rate_text(rates[0]), rate_text(rates[-1]))
    facts = [f"{held} in {len(rates)} segments" if len(rates) > 1 else held]
    if (log := recording.log) and log.own_series:
        logged_s = sum(last_s - first_s for first_s, last_s in log.spans_s)
        facts = [
            *facts[: len(rates)],
            f"{duration_text(logged_s, days=True)} logged every {listed(log.intervals)}",
        ]
    if recording.nominal_hz is not None:
        facts.append(nominal_text(recording.nominal_hz))
    return [*lines, note(" · ".join([*facts, *details]))]


def heading(text: str, aside: str = "") -> Text:
    return Text.assemble("\n", (text, "bold"), (f"  {aside}" if aside else "", "dim"))


def note(text: str, style: str = "dim") -> Text:
    return Text(printable(text), style)


def plain_table(*headings: str, header: bool = True) -> Table:
    """A table with no rules. A heading that starts with `>` aligns its column right. No digit is cut off."""
    table = Table(box=None, pad_edge=False, header_style="dim", show_header=header)
    for text in headings:
        table.add_column(
            text.removeprefix(">"), justify="right" if text[:1] == ">" else "left", overflow="fold"
        )
    return table


def bar(fraction: float, width: int) -> Text:
    """A bar in half cells; anything above zero leaves a mark, and an arrow is off the scale."""
    if fraction > 1.001:
        return Text("█" * (width - 1) + "►", "cyan")
    whole, half = divmod(round(2 * width * min(fraction, 1.0)), 2)
    return Text((("█" * whole + "▌" * half) or "▏").ljust(width), "cyan")
