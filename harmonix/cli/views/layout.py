"""The pieces that the commands' summaries share, so that they look alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich.cells import cell_len, set_cell_size
from rich.table import Table
from rich.text import Text

from harmonix.cli.terminal import make_console, printable
from harmonix.formatting import duration_text, rate_text
from harmonix.recording import Recording


def title(recording: Recording, *details: str) -> list[Text]:
    """Which recording this is, and what it holds, followed by `details`."""
    name = Text(printable(Path(recording.source).name))
    name.stylize("bold")
    lines = [name.append(f" · {printable(recording.station)}" if recording.station else "")]
    if recording.start_time is not None:
        clock = f"{recording.start_time:%Y-%m-%d %H:%M:%S} UTC" + " (assumed)" * recording.timezone_assumed
        if name.cell_len + len(clock) + 3 <= make_console().width:
            name.append(f" · {clock}")
        else:
            lines.append(Text(clock))
    rates = sorted(segment.sample_rate_hz for segment in recording.segments)
    held = duration_text(sum(segment.duration_s for segment in recording.segments))
    if rates:
        held += " at " + " to ".join(dict.fromkeys([rate_text(rates[0]), rate_text(rates[-1])]))
    facts = [held + f" in {len(rates)} segments" * (len(rates) > 1)]
    if recording.nominal_hz is not None:
        facts.append(f"{recording.nominal_hz:g} Hz grid")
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


def short_names(names: Iterable[str], width: int) -> dict[str, str]:
    """Printable labels of at most `width` cells, cut in the middle; whole if cutting would confuse two."""
    cut = {name: _cut(printable(name), width) for name in names}
    uses = Counter(cut.values())
    return {name: label if uses[label] == 1 else printable(name) for name, label in cut.items()}


def _cut(text: str, width: int) -> str:
    if cell_len(text) <= width:
        return text
    tail = set_cell_size(text[::-1], width // 2)[::-1].strip()
    return set_cell_size(text, width - 1 - width // 2).rstrip() + "…" + tail


def listed(names: Sequence[str], most: int) -> str:
    """Such as `a, b and 3 more`."""
    if len(names) <= most + 1:
        return ", ".join(names)
    return f"{', '.join(names[:most])} and {len(names) - most} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
