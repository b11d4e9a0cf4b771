"""What `harmonix analyze` prints for people."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from statistics import median
from typing import Any, NamedTuple

from rich.cells import cell_len
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from harmonix.analyses.analyze.persistence import Interharmonic
from harmonix.analyses.analyze.summary import LEFT_OUT, AnalyzeSummary, ChannelSummary, Figures, Harmonic
from harmonix.cli.terminal import make_console, printable
from harmonix.cli.views import layout
from harmonix.cli.views.base import SummaryView
from harmonix.formatting import duration_text, rounded, with_sd
from harmonix.recording import Recording

_FULL_THD_ORDER = 50
# Up to so many channels get a line for each harmonic; more get a line for each channel.
_FEW_CHANNELS = 2
# Beyond so many, only the top harmonic is shown, beside the other figures.
_MANY_CHANNELS = 16
_MAX_LISTED_LINES = 18
_UNKNOWN = "–"


class _Live(NamedTuple):
    """A channel that has figures."""

    label: str
    summary: ChannelSummary
    figures: Figures
    full_bar_pct: float

    def percent(self, level_pct: float | None, rms_sd: float, max_decimals: int = 2) -> str:
        if level_pct is None:
            return _UNKNOWN
        sd_pct = 100 * rms_sd / self.figures.fundamental_rms
        return rounded(level_pct, sd_pct, digits=3, max_decimals=max_decimals)

    def bar(self, harmonic: Harmonic, width: int) -> Text:
        return layout.bar(harmonic.level_pct / self.full_bar_pct, width)

    def labelled_bar(self, harmonic: Harmonic, width: int) -> Text:
        level = self.percent(harmonic.level_pct, harmonic.rms_sd)
        return Text.assemble((f"{harmonic.order:>2} ", "bold"), self.bar(harmonic, width), f" {level:<4}")


class AnalyzeView(SummaryView[Any, AnalyzeSummary]):
    def __init__(self, recording: Recording, settings: Any) -> None:
        super().__init__(recording, settings, AnalyzeSummary())

    def render(self) -> Iterator[RenderableType]:
        channels = self._summary.channels()
        width = make_console().width
        shown = [each for each in channels if not each.is_dead]
        labels = layout.short_names((each.channel for each in shown), max(width - 62, 12))
        scales = self._bar_scales(shown)
        live = [
            _Live(labels[each.channel], each, each.figures, scales[each.channel])
            for each in shown
            if each.figures
        ]
        yield from layout.title(self._recording, *self._scope(channels))
        yield ""
        if shown:
            yield from _overview(shown, labels, live)
        yield from _gaps(channels, labels)
        if not live:
            return
        yield from _weak_fundamentals(live)
        if len(live) <= _MANY_CHANNELS:
            yield from _harmonics(live, width)
        yield from _interharmonics(live)
        yield ""
        yield from map(layout.note, _footnotes(live))

    def _scope(self, channels: list[ChannelSummary]) -> Iterator[str]:
        if channels:
            windows = layout.counted(channels[0].windows, "window")
            yield f"{windows} of {duration_text(channels[0].window_s)}"
        ends = (("from", self._settings.start), ("to", self._settings.end))
        if span := " ".join(f"{word} {time_s:g} s" for word, time_s in ends if time_s is not None):
            yield span

    def _bar_scales(self, channels: list[ChannelSummary]) -> dict[str, float]:
        """The level of a full bar: one for voltages and one for currents, whose levels differ tenfold."""
        quantities = {each.name: each.quantity for each in self._recording.channels}
        largest: defaultdict[str | None, list[float]] = defaultdict(list)
        for each in channels:
            if each.figures and each.figures.harmonics:
                largest[quantities.get(each.channel)].append(each.figures.harmonics[0].level_pct)
        # A neutral's few hundred percent must not flatten the phases' bars.
        full = {key: min(max(levels), 3 * median(levels)) for key, levels in largest.items()}
        return {each.channel: full.get(quantities.get(each.channel)) or 1.0 for each in channels}


def _overview(
    channels: list[ChannelSummary], labels: dict[str, str], live: list[_Live]
) -> Iterator[RenderableType]:
    crowded = len(live) > _MANY_CHANNELS
    extra = ["Top harmonic"] if crowded else [">worst"] * (channels[0].windows > 1)
    by_letter = crowded or sum(len(each.flags) > 1 for each in channels) > _FEW_CHANNELS
    measured = {each.summary.channel: each for each in live}
    table = layout.plain_table("Channel", "Frequency, Hz", ">RMS", ">THD, %", *extra, "Flagged")
    for summary in channels:
        cells: list[str | Text] = [_UNKNOWN, _amount(summary.plain_rms, 0.0, summary.unit, 3), _UNKNOWN, ""]
        if each := measured.get(summary.channel):
            figures, sd = each.figures, each.figures.fundamental_rms_sd
            cells = [
                with_sd(figures.frequency_hz, figures.frequency_sd_hz),
                _amount(figures.rms, sd, summary.unit, 4),
                Text(each.percent(figures.thd_pct, sd), "bold"),
                each.percent(figures.highest_thd_pct, sd),
            ]
            if crowded:
                cells[-1] = each.labelled_bar(figures.harmonics[0], 4) if figures.harmonics else ""
        table.add_row(labels[summary.channel], *cells[: 3 + len(extra)], _flags(summary, by_letter))
    yield table
    flags = dict.fromkeys(flag for each in channels for flag in each.flags)
    if by_letter and flags:
        yield layout.note("Flagged windows: " + ", ".join(f"{_letter(flag)} {flag}" for flag in flags))


def _flags(summary: ChannelSummary, by_letter: bool) -> Text:
    if not summary.flags:
        return Text("0", "dim")
    if by_letter:
        return Text(" ".join(f"{count}{_letter(flag)}" for flag, count in summary.flags.items()), "yellow")
    return Text("\n".join(f"{count} {flag}" for flag, count in summary.flags.items()), "yellow")


def _letter(flag: str) -> str:
    return flag.removeprefix("no_")[0].upper()


def _weak_fundamentals(channels: list[_Live]) -> Iterator[Text]:
    weak = [each.label for each in channels if each.figures.fundamental_rms < each.figures.rms / 5]
    if weak:
        yield layout.note(
            f"The fundamental is under a fifth of the RMS on {layout.listed(weak, 3)}. "
            "Percentages are of that weak line, so go by the RMS values.",
            "yellow",
        )


def _gaps(channels: list[ChannelSummary], labels: dict[str, str]) -> Iterator[Text]:
    """Say which channels have no figures, and why."""
    if dead := [each for each in channels if each.is_dead]:
        names = [each.channel for each in dead]
        if len(dead) <= _FEW_CHANNELS:
            names = [f"{each.channel} (RMS {_amount(each.plain_rms, 0.0, each.unit, 3)})" for each in dead]
        where = layout.counted(len(dead), "channel") if len(dead) < len(channels) else "any channel"
        yield layout.note(f"No fundamental on {where}: {layout.listed(names, 4)}", "")
    unusable = [each for each in channels if each.figures is None and not each.is_dead]
    if unsteady := [labels[each.channel] for each in unusable if "nonstationary" in each.flags]:
        yield layout.note(
            f"No steady window on {layout.listed(unsteady, 3)}, so only the plain RMS is given. "
            "Pick a steady stretch with --start and --end, or try a shorter --window, such as 3c.",
            "yellow",
        )
    if holed := [labels[each.channel] for each in unusable if "nonstationary" not in each.flags]:
        yield layout.note(
            f"Samples are missing on {layout.listed(holed, 3)}, and no window is left to measure. "
            "A shorter --window may fit between the holes.",
            "yellow",
        )


def _harmonics(channels: list[_Live], width: int) -> Iterator[RenderableType]:
    if not any(each.figures.harmonics for each in channels):
        yield layout.heading("Harmonics", "none above the noise")
        return
    if len(channels) <= _FEW_CHANNELS:
        yield layout.heading("Largest harmonics")
        yield _harmonics_down(channels)
    else:
        yield layout.heading("Largest harmonics", "order, and % of the fundamental")
        yield _harmonics_across(channels, width)


def _harmonics_down(channels: list[_Live]) -> Table:
    table = layout.plain_table("Channel", ">Order", ">Level, %", ">RMS", "")
    for each in channels:
        harmonics, unit = each.figures.harmonics, each.summary.unit
        most = 10 if len(channels) == 1 else 6
        largest = harmonics if len(harmonics) <= most + 1 else harmonics[:most]
        for index, harmonic in enumerate(sorted(largest, key=lambda harmonic: harmonic.order)):
            table.add_row(
                "" if index else each.label,
                str(harmonic.order),
                each.percent(harmonic.level_pct, harmonic.rms_sd),
                _amount(harmonic.rms, harmonic.rms_sd, unit, 3),
                each.bar(harmonic, 28),
            )
        if not harmonics:
            table.add_row(each.label, "", "", "", layout.note("none above the noise"))
        elif rest := len(harmonics) - len(largest):
            table.add_row("", "", "", "", layout.note(f"and {rest} smaller"))
    return table


def _harmonics_across(channels: list[_Live], width: int) -> Table:
    room = width - max(cell_len(each.label) for each in channels)
    count = min(max(room // 15, 1), 4 if width < 110 else 6)
    bar_width = min(max(room // count - 10, 3), 12)
    table = layout.plain_table("", "", header=False)
    for each in channels:
        cells = [each.labelled_bar(harmonic, bar_width) for harmonic in each.figures.harmonics[:count]]
        while len(cells) > 1 and sum(cell.cell_len + 2 for cell in cells) > room:
            cells.pop()
        table.add_row(each.label, Text("  ").join(cells) if cells else layout.note("none above the noise"))
    return table


def _interharmonics(channels: list[_Live]) -> Iterator[RenderableType]:
    one_window = channels[0].summary.windows == 1
    name = "Interharmonics" if one_window else "Interharmonics that persist"
    if not any(each.figures.interharmonics for each in channels):
        yield layout.heading(name, "none")
        return
    without = [each.label for each in channels if not each.figures.interharmonics]
    yield layout.heading(name, f"none on {layout.listed(without, 2)}" if without else "")
    most = _lines_to_list(channels)
    table = layout.plain_table(
        "Channel", "Frequency, Hz", ">Level, %", ">RMS", *([] if one_window else [">Windows", ""])
    )
    for each in channels:
        lines = each.figures.interharmonics
        strongest = lines if one_window else lines[:most]
        rest = len(lines) - len(strongest)
        for index, line in enumerate(sorted(strongest, key=lambda line: line.frequency_hz), 1):
            more = f"+{rest} more" if rest and index == len(strongest) else ""
            cells: list[str | Text] = [
                each.label if index == 1 else layout.note(more),
                with_sd(line.frequency_hz, line.frequency_sd_hz, max_decimals=3),
                each.percent(line.level_pct, line.rms_sd, 3 if line.level_pct < 0.1 else 2),
                _amount(line.rms, line.rms_sd, each.summary.unit, 3),
            ]
            if not one_window:
                remarks = _remarks(line, each.summary) + [more] * bool(more and index == 1)
                cells += [f"{line.windows} of {each.summary.usable_windows}", layout.note(", ".join(remarks))]
            table.add_row(*cells)
    yield table


def _lines_to_list(channels: list[_Live]) -> int:
    """How many interharmonics of each channel fit on a screen."""
    if len(channels) <= _FEW_CHANNELS:
        return 12 // len(channels)
    counts = [len(each.figures.interharmonics) for each in channels]
    if sum(counts) <= _MAX_LISTED_LINES:
        return max(counts)
    return max(12 // sum(map(bool, counts)), 1)


def _remarks(line: Interharmonic, summary: ChannelSummary) -> list[str]:
    """How far a line moves, and when it was there if only for a while."""
    remarks = [f"{line.lowest_hz:.1f}–{line.highest_hz:.1f} Hz"] if line.moves else []
    end_s = line.last_s + summary.window_s
    if line.windows < summary.usable_windows / 2 and end_s - line.first_s < summary.span_s / 2:
        remarks.append(f"{line.first_s:.1f}–{end_s:.1f} s")
    return remarks


def _footnotes(channels: list[_Live]) -> Iterator[str]:
    reaches = [order for each in channels for order in each.figures.max_orders or ()]
    if not reaches:
        thd = "No THD: the sample rate is too low for any harmonic."
    elif min(reaches) >= _FULL_THD_ORDER:
        thd = f"THD is over orders 2 to {max(reaches)}."
    elif min(reaches) == max(reaches):
        thd = f"THD is over orders 2 to {max(reaches)}, limited by Nyquist."
    else:
        thd = (
            f"THD is over orders 2 to {max(reaches)}, limited by Nyquist; in some windows to {min(reaches)}."
        )
    yield thd
    yield "± is one standard deviation of a single window's value."
    if len(channels) > _MANY_CHANNELS:
        yield "Pick fewer channels with --channel to see more of each."
    flags = {flag for each in channels for flag in each.summary.flags}
    rules = []
    if left_out := [flag for flag in LEFT_OUT if flag in flags]:
        rules.append(f"Windows flagged {' or '.join(left_out)} are left out of the figures.")
    if "short" in flags:
        rules.append("A short window counts, but resolves less.")
    if "clipped" in flags:
        rules.append("Clipped windows count, and clipping adds harmonics of its own.")
    if rules:
        yield " ".join(rules)


def _amount(value: float | None, sd: float, unit: str, digits: int) -> str:
    if value is None:
        return _UNKNOWN
    return f"{rounded(value, sd, digits=digits)} {printable(unit)}".rstrip()
