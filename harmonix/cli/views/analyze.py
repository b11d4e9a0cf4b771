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

from harmonix.analyses.analyze import wording
from harmonix.analyses.analyze.flags import LEFT_OUT
from harmonix.analyses.analyze.summary import AnalyzeSummary, ChannelSummary
from harmonix.analyses.analyze.totals import Figures, HarmonicFigures
from harmonix.cli.terminal import make_console
from harmonix.cli.views import layout
from harmonix.cli.views.base import SummaryView
from harmonix.formatting import UNKNOWN, amount, counted, duration_text, listed, percent, short_names, with_sd
from harmonix.recording import Recording
from harmonix.standards.harmonics import TOP_ORDER

# Up to so many channels get a row for each harmonic; more get a row for each channel.
_FEW_CHANNELS = 2
# Beyond so many, only the top harmonic is shown, beside the other figures.
_MANY_CHANNELS = 16
# Up to so many interharmonics are all listed; of more, as many as fit a screen.
_FEW_INTERHARMONICS, _SCREEN_ROWS = 18, 12
# A fundamental under this share of the RMS is pointed out: the THD is then near 500 %, or more.
_WEAK_FUNDAMENTAL = 0.2
# A full bar is at most so many times the median channel's, or a neutral would flatten the phases' bars.
_MAX_BAR_MEDIANS = 3
_CHANGING = "~"
# So many lines are listed for each of so many channels with no fundamental.
_BARE_LINES, _BARE_CHANNELS = 6, 4


class _Live(NamedTuple):
    """A channel that has figures."""

    label: str
    summary: ChannelSummary
    figures: Figures
    full_bar_pct: float

    @property
    def marked_label(self) -> str:
        return f"{self.label} (changing)" if self.summary.changing else self.label

    def bar(self, harmonic: HarmonicFigures, width: int) -> Text:
        return layout.bar(harmonic.level_pct / self.full_bar_pct, width)

    def labelled_bar(self, harmonic: HarmonicFigures, width: int) -> Text:
        level = self.figures.level_text(harmonic)
        return Text.assemble((f"{harmonic.order:>2} ", "bold"), self.bar(harmonic, width), f" {level:<4}")


class AnalyzeView(SummaryView[Any, AnalyzeSummary]):
    def __init__(self, recording: Recording, settings: Any) -> None:
        super().__init__(recording, settings, AnalyzeSummary())

    def render(self) -> Iterator[RenderableType]:
        channels = self._summary.channels()
        width = make_console().width
        shown = [each for each in channels if not each.is_dead]
        labels = short_names((each.channel for each in shown), max(width - 62, 12))
        scales = self._bar_scales(shown)
        live = [
            _Live(labels[each.channel], each, figures, scales[each.channel])
            for each in shown
            if (figures := each.figures or each.changing)
        ]
        bare = [each for each in channels if each.is_dead and (each.bare_harmonics or each.interharmonics)]
        yield from layout.title(self._recording, *self._scope(channels))
        yield ""
        if shown:
            yield from _overview(shown, labels, live)
        yield from _gaps(channels, labels)
        yield from _weak_fundamentals(live)
        if 0 < len(live) <= _MANY_CHANNELS:
            yield from _harmonics(live, width)
        if live:
            yield from _interharmonics(live)
        if bare:
            yield from _bare_lines(bare, width)
        if live:
            named = {each.label: each.summary for each in live}
            yield ""
            yield from (layout.note(each, "yellow") for each in wording.unseen(named))
            yield from (layout.note(each, "") for each in wording.high_band(named))
            yield from map(layout.note, _footnotes(live))

    def _scope(self, channels: list[ChannelSummary]) -> Iterator[str]:
        if channels:
            first, count = channels[0], min(each.windows for each in channels)
            if self._settings.hop is None:  # those placed on steady spans lie within the others
                count = min(count, round((first.last_s - first.first_s) / first.window_s))
            yield f"{counted(count, 'window')} of {duration_text(first.window_s)}"
        ends = (("from", self._settings.start), ("to", self._settings.end))
        if span := " ".join(f"{word} {time_s:g} s" for word, time_s in ends if time_s is not None):
            yield span

    def _bar_scales(self, channels: list[ChannelSummary]) -> dict[str, float]:
        """The level of a full bar: one for voltages and one for currents, whose levels differ tenfold."""
        quantities = {each.name: each.quantity for each in self._recording.channels}
        largest: defaultdict[str | None, list[float]] = defaultdict(list)
        for each in channels:
            if (figures := each.figures or each.changing) and figures.harmonics:
                largest[quantities.get(each.channel)].append(figures.harmonics[0].level_pct)
        full = {key: min(max(levels), _MAX_BAR_MEDIANS * median(levels)) for key, levels in largest.items()}
        return {each.channel: full.get(quantities.get(each.channel)) or 1.0 for each in channels}


def _overview(
    channels: list[ChannelSummary], labels: dict[str, str], live: list[_Live]
) -> Iterator[RenderableType]:
    crowded = len(live) > _MANY_CHANNELS
    extra = ["Top harmonic"] if crowded else ([">worst"] if channels[0].windows > 1 else [])
    by_letter = crowded or sum(len(each.flags) > 1 for each in channels) > _FEW_CHANNELS
    measured = {each.summary.channel: each for each in live}
    table = layout.plain_table("Channel", "Frequency, Hz", ">RMS", ">THD, %", *extra, "Flagged")
    for summary in channels:
        cells: list[str | Text] = [UNKNOWN, amount(summary.plain_rms, summary.unit, digits=3), UNKNOWN, ""]
        if each := measured.get(summary.channel):
            figures, sd = each.figures, each.figures.fundamental_rms_sd
            cells = [
                with_sd(figures.frequency_hz, figures.frequency_sd_hz),
                amount(figures.rms, summary.unit, sd, 4),
                Text(percent(figures.thd_pct, figures.thd_sd_pct), "bold"),
                percent(figures.highest_thd_pct, figures.thd_sd_pct),
            ]
            if crowded:
                cells[-1] = each.labelled_bar(figures.harmonics[0], 4) if figures.harmonics else ""
            if summary.changing:
                cells[:3] = (Text(f"{_CHANGING}{cell}", "yellow") for cell in cells[:3])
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
    weak = [
        each.label for each in channels if each.figures.fundamental_rms < _WEAK_FUNDAMENTAL * each.figures.rms
    ]
    if weak:
        yield layout.note(
            f"The fundamental is under a fifth of the RMS on {listed(weak, 3)}. "
            "Percentages are of that weak fundamental, so go by the RMS values.",
            "yellow",
        )


def _gaps(channels: list[ChannelSummary], labels: dict[str, str]) -> Iterator[Text]:
    """Say which channels have no figures, and why."""
    if dead := [each for each in channels if each.is_dead]:
        names = [each.channel for each in dead]
        if len(dead) <= _FEW_CHANNELS:
            names = [f"{each.channel} (RMS {amount(each.plain_rms, each.unit, digits=3)})" for each in dead]
        where = counted(len(dead), "channel") if len(dead) < len(channels) else "any channel"
        yield layout.note(f"No fundamental on {where}: {listed(names, 4)}", "")
    if changing := [labels[each.channel] for each in channels if each.changing]:
        yield layout.note(
            f"{_CHANGING} No steady window on {listed(changing, 3)}: the figures are of a changing signal, "
            "and are only a guide.",
            "yellow",
        )
    unusable = [each for each in channels if not (each.figures or each.changing or each.is_dead)]
    if unsteady := [labels[each.channel] for each in unusable if "nonstationary" in each.flags]:
        yield layout.note(
            f"No steady window on {listed(unsteady, 3)}, so only the plain RMS is given. "
            "Pick a steady span with --start and --end, or try a shorter --window, such as 3c.",
            "yellow",
        )
    if holed := [labels[each.channel] for each in unusable if "nonstationary" not in each.flags]:
        yield layout.note(
            f"Samples are missing on {listed(holed, 3)}, and no window is left to measure. "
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
                "" if index else each.marked_label,
                str(harmonic.order),
                each.figures.level_text(harmonic),
                amount(harmonic.rms, unit, harmonic.rms_sd, 3),
                each.bar(harmonic, 28)
                if 2 * harmonic.unresolved_windows < harmonic.windows
                else Text.assemble(each.bar(harmonic, 17), (" unresolved", "yellow")),
            )
        if not harmonics:
            table.add_row(each.label, "", "", "", layout.note("none above the noise"))
        elif rest := len(harmonics) - len(largest):
            table.add_row("", "", "", "", layout.note(f"and {rest} smaller"))
    return table


def _harmonics_across(channels: list[_Live], width: int) -> Table:
    room = width - max(cell_len(each.marked_label) for each in channels)
    count = min(max(room // 15, 1), 4 if width < 110 else 6)
    bar_width = min(max(room // count - 10, 3), 12)
    table = layout.plain_table("", "", header=False)
    for each in channels:
        cells = [each.labelled_bar(harmonic, bar_width) for harmonic in each.figures.harmonics[:count]]
        while len(cells) > 1 and sum(cell.cell_len + 2 for cell in cells) > room:
            cells.pop()
        table.add_row(
            each.marked_label, Text("  ").join(cells) if cells else layout.note("none above the noise")
        )
    return table


def _interharmonics(channels: list[_Live]) -> Iterator[RenderableType]:
    searched = [each for each in channels if each.summary.figures]
    having = [each for each in channels if each.summary.interharmonics]
    without = [each for each in searched if not each.summary.interharmonics]
    if having:
        yield layout.heading("Interharmonics")
        yield _interharmonic_table(having, _most_to_list(channels))
        if listed_steady := [each.summary for each in having if each.summary.figures]:
            yield layout.note(f"None is missed {wording.limits_text(listed_steady)}.")
    elif not searched:
        yield layout.heading("Interharmonics", "not assessed, as no window is steady")
        return
    none = f"none {wording.limits_text([each.summary for each in without])}"
    if without and having:
        yield layout.note(f"On {listed((each.label for each in without), 2)}, {none}.")
    elif without:
        yield layout.heading("Interharmonics", none)
    if unsteady := [each.label for each in channels if each.summary.changing and each not in having]:
        yield layout.note(f"Not assessed on {listed(unsteady, 3)}, as no window is steady.")


def _interharmonic_table(channels: list[_Live], most: int) -> Table:
    one_window = channels[0].summary.windows == 1
    table = layout.plain_table(
        "Channel", "Frequency, Hz", ">Level, %", ">RMS", "" if one_window else "Behaviour"
    )
    for each in channels:
        lines = each.summary.interharmonics
        strongest = lines if one_window else lines[:most]
        rest = len(lines) - len(strongest)
        for index, line in enumerate(sorted(strongest, key=lambda line: line.frequency_hz), 1):
            more = f"+{rest} more" if rest and index == len(strongest) else ""
            remarks = [] if one_window else [wording.remarks(line, each.summary, "{:.2f}–{:.2f} s".format)]
            table.add_row(
                each.label if index == 1 else layout.note(more),
                with_sd(line.frequency_hz, line.frequency_sd_hz, max_decimals=3),
                wording.level_text(line.level_pct),
                amount(line.rms, each.summary.unit, digits=3),
                layout.note(", ".join([*remarks, more] if more and index == 1 else remarks)),
            )
    return table


def _most_to_list(channels: list[_Live]) -> int:
    """How many interharmonics of each channel fit on a screen."""
    if len(channels) <= _FEW_CHANNELS:
        return _SCREEN_ROWS // len(channels)
    counts = [len(each.summary.interharmonics) for each in channels]
    if sum(counts) <= _FEW_INTERHARMONICS:
        return max(counts)
    return max(_SCREEN_ROWS // sum(map(bool, counts)), 1)


def _bare_lines(channels: list[ChannelSummary], width: int) -> Iterator[RenderableType]:
    """The strongest lines of the channels that hold a wave but no fundamental."""
    shown = channels[:_BARE_CHANNELS]
    rest = len(channels) - len(shown)
    yield layout.heading(
        "Lines with no fundamental", f"and on {counted(rest, 'more channel')}" if rest else ""
    )
    labels = short_names((each.channel for each in shown), max(width - 45, 12))
    table = layout.plain_table("Channel", ">Frequency, Hz", ">Order", ">RMS")
    for each in shown:
        lines = wording.bare_lines(each, _BARE_LINES if len(shown) <= _FEW_CHANNELS else _BARE_LINES // 2)
        for index, cells in enumerate(lines):
            table.add_row("" if index else labels[each.channel], *cells)
    yield table


def _footnotes(channels: list[_Live]) -> Iterator[str]:
    reaches = [order for each in channels for order in each.figures.max_orders or ()]
    if not reaches:
        thd = "No THD: the sample rate is too low for any harmonic."
    elif min(reaches) >= TOP_ORDER:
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
    flags = {flag for each in channels if each.summary.figures for flag in each.summary.flags}
    rules = []
    if left_out := [flag for flag in LEFT_OUT if flag in flags]:
        rules.append(f"Windows flagged {' or '.join(left_out)} are left out of the figures.")
    rules += wording.left_out({each.label: each.summary for each in channels})
    if "short" in flags:
        rules.append("A short window counts, but resolves less.")
    if "clipped" in flags:
        rules.append("Clipped windows count, and clipping adds harmonics of its own.")
    if rules:
        yield " ".join(rules)
