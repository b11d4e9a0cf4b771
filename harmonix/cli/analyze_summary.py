"""What `harmonix analyze` prints for people."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from rich.cells import cell_len
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from harmonix.analyses.analyze_digest import LEFT_OUT, ChannelDigest, Digest, Figures
from harmonix.analyses.persistence import Interharmonic
from harmonix.cli import layout
from harmonix.cli.terminal import make_console, printable
from harmonix.digits import duration_text, rounded, with_sd
from harmonix.recording import Recording
from harmonix.tables import Rows

_FULL_THD_ORDER = 50
# Up to so many channels get a line for each harmonic; more get a line for each channel.
_FEW_CHANNELS = 2
_MOST_LISTED_LINES = 18
_UNKNOWN = "–"


class _Live(NamedTuple):
    """A channel that has figures."""

    label: str
    digest: ChannelDigest
    figures: Figures

    def percent(self, level_pct: float | None, rms_sd: float) -> str:
        if level_pct is None:
            return _UNKNOWN
        sd_pct = 100 * rms_sd / self.figures.fundamental_rms
        return rounded(level_pct, sd_pct, digits=3, most_decimals=2)


class AnalyzeSummary:
    def __init__(self, recording: Recording, settings: Any) -> None:
        self._recording = recording
        self._settings = settings
        self._digest = Digest()

    def add(self, rows: Rows) -> None:
        self._digest.add(rows)

    def render(self) -> Iterator[RenderableType]:
        channels = self._digest.channels()
        width = make_console().width
        shown = [each for each in channels if not each.is_dead]
        labels = layout.short_names((each.channel for each in shown), max(width - 62, 12))
        live = {
            each.channel: _Live(labels[each.channel], each, each.figures) for each in shown if each.figures
        }
        yield from layout.title(self._recording, *self._scope(channels))
        yield ""
        if shown:
            yield _overview(shown, labels, live)
        yield from _gaps(channels, labels)
        if live:
            yield from _harmonics(list(live.values()), width)
            yield from _interharmonics(list(live.values()))
            yield ""
            yield from map(layout.note, _footnotes(list(live.values())))

    def _scope(self, channels: list[ChannelDigest]) -> Iterator[str]:
        if channels:
            windows = layout.counted(channels[0].windows, "window")
            yield f"{windows} of {duration_text(channels[0].window_s)}"
        ends = (("from", self._settings.start), ("to", self._settings.end))
        if span := " ".join(f"{word} {time_s:g} s" for word, time_s in ends if time_s is not None):
            yield span


def _overview(channels: list[ChannelDigest], labels: dict[str, str], live: dict[str, _Live]) -> Table:
    several = channels[0].windows > 1
    table = layout.plain_table(
        "Channel", "Frequency, Hz", ">RMS", ">THD, %", *[">worst"] * several, "Flagged"
    )
    for digest in channels:
        cells: list[str | Text]
        if (each := live.get(digest.channel)) is None:
            cells = [
                _UNKNOWN,
                _amount(digest.plain_rms, 0.0, digest.unit, 3),
                _UNKNOWN,
                *[_UNKNOWN] * several,
            ]
        else:
            figures, sd = each.figures, each.figures.fundamental_rms_sd
            cells = [
                with_sd(figures.frequency_hz, figures.frequency_sd_hz),
                _amount(figures.rms, sd, digest.unit, 4),
                Text(each.percent(figures.thd_pct, sd), "bold"),
                *[each.percent(figures.highest_thd_pct, sd)] * several,
            ]
        flags = "\n".join(f"{count} {flag}" for flag, count in digest.flags.items())
        table.add_row(labels[digest.channel], *cells, Text(flags, "yellow") if flags else Text("0", "dim"))
    return table


def _gaps(channels: list[ChannelDigest], labels: dict[str, str]) -> Iterator[Text]:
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
    # Voltages share one scale and currents another, since their levels differ tenfold.
    full_pct: defaultdict[str, float] = defaultdict(float)
    for each in channels:
        levels = [harmonic.level_pct for harmonic in each.figures.harmonics]
        full_pct[each.digest.unit] = max([full_pct[each.digest.unit], *levels])
    if len(channels) <= _FEW_CHANNELS:
        yield layout.heading("Largest harmonics")
        yield _harmonics_down(channels, full_pct)
    else:
        yield layout.heading("Largest harmonics", "order, and % of the fundamental")
        yield _harmonics_across(channels, full_pct, width)


def _harmonics_down(channels: list[_Live], full_pct: dict[str, float]) -> Table:
    table = layout.plain_table("Channel", ">Order", ">Level, %", ">RMS", "")
    for each in channels:
        harmonics, unit = each.figures.harmonics, each.digest.unit
        most = 10 if len(channels) == 1 else 6
        largest = harmonics if len(harmonics) <= most + 1 else harmonics[:most]
        for index, harmonic in enumerate(sorted(largest, key=lambda harmonic: harmonic.order)):
            table.add_row(
                "" if index else each.label,
                str(harmonic.order),
                each.percent(harmonic.level_pct, harmonic.rms_sd),
                _amount(harmonic.rms, harmonic.rms_sd, unit, 3),
                layout.bar(harmonic.level_pct / full_pct[unit], 28),
            )
        if not harmonics:
            table.add_row(each.label, "", "", "", layout.note("none above the noise"))
        elif rest := len(harmonics) - len(largest):
            table.add_row("", "", "", "", layout.note(f"and {rest} smaller"))
    return table


def _harmonics_across(channels: list[_Live], full_pct: dict[str, float], width: int) -> Table:
    room = width - max(cell_len(each.label) for each in channels)
    count = min(max(room // 18, 1), 6)
    table = layout.plain_table("", "", header=False)
    for each in channels:
        cells = [
            Text.assemble(
                (f"{harmonic.order:>2} ", "bold"),
                layout.bar(harmonic.level_pct / full_pct[each.digest.unit], 8),
                f" {each.percent(harmonic.level_pct, harmonic.rms_sd):<4}",
            )
            for harmonic in each.figures.harmonics[:count]
        ]
        table.add_row(each.label, Text("  ").join(cells) if cells else layout.note("none above the noise"))
    return table


def _interharmonics(channels: list[_Live]) -> Iterator[RenderableType]:
    one_window = channels[0].digest.windows == 1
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
                with_sd(line.frequency_hz, line.frequency_sd_hz, most_decimals=3),
                each.percent(line.level_pct, line.rms_sd),
                _amount(line.rms, line.rms_sd, each.digest.unit, 3),
            ]
            if not one_window:
                remarks = _remarks(line, each.digest) + [more] * bool(more and index == 1)
                cells += [f"{line.windows} of {each.digest.usable_windows}", layout.note(", ".join(remarks))]
            table.add_row(*cells)
    yield table


def _lines_to_list(channels: list[_Live]) -> int:
    """How many interharmonics of each channel fit on a screen."""
    if len(channels) <= _FEW_CHANNELS:
        return 12 // len(channels)
    counts = [len(each.figures.interharmonics) for each in channels]
    if sum(counts) <= _MOST_LISTED_LINES:
        return max(counts)
    return max(12 // sum(map(bool, counts)), 1)


def _remarks(line: Interharmonic, digest: ChannelDigest) -> list[str]:
    """How far a line moves, and when it was there if only for a while."""
    remarks = [f"{line.lowest_hz:.1f}–{line.highest_hz:.1f} Hz"] if line.moves else []
    end_s = line.last_s + digest.window_s
    if line.windows < digest.usable_windows / 2 and end_s - line.first_s < digest.span_s / 2:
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
        thd = f"THD is over orders 2 to {max(reaches)}; Nyquist limits some windows to {min(reaches)}."
    yield f"{thd} ± is one sd of a window's value."
    flags = {flag for each in channels for flag in each.digest.flags}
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
