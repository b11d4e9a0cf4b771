"""What `harmonix modes` prints for people."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from harmonix.analyses.modes.settings import ModesSettings
from harmonix.analyses.modes.summary import (
    ChannelModes,
    Mode,
    ModesSummary,
    WindowModes,
    behaviour,
    damping_text,
    flags_among,
    frequency_text,
    is_poor_fit,
)
from harmonix.analyses.modes.verdict import counts_as_oscillation
from harmonix.cli.views import layout
from harmonix.cli.views.base import SummaryView
from harmonix.formatting import amount, counted, listed, printable, rounded, short_names
from harmonix.recording import Recording

# Up to so many channels get a table each; more get a few rows each in one table.
_FEW_CHANNELS = 2
# Up to so many windows get a table each; more get a row each.
_FEW_WINDOWS = 3
# As many as fit a screen.
_MAX_ROWS = 24
_MAX_SHAPES = 4
_MAX_SHAPE_CHANNELS = 8
_FIGURES = (">Frequency, Hz", ">Damping, %", ">Amplitude")
_FLAG_NOTES = {
    "poor_fit": "Poor fit, so the figures are only a guide",
    "noisy": "More noise than oscillation",
    "missing": "Missing samples bridged or left out",
    "constant": "Constant",
    "no_fundamental": "No mains wave to take the envelope of",
    "short": "Short of samples",
    "trimmed": "Only the window's first part was fitted",
}


class ModesView(SummaryView[ModesSettings, ModesSummary]):
    def __init__(self, recording: Recording, settings: ModesSettings) -> None:
        super().__init__(recording, settings, ModesSummary())

    def render(self) -> Iterator[RenderableType]:
        channels = list(self._summary.channels.values())
        labels = short_names((each.channel for each in channels), 20)
        live = [each for each in channels if each.with_modes]
        yield from layout.title(self._recording, *self._scope())
        if self._settings.joint and live:
            yield from _joint(live, labels)
        elif len(live) > _FEW_CHANNELS:
            yield from _overview(live, labels)
        else:
            for channel in live:
                yield from _one_channel(channel)
        yield ""
        yield from _verdict(self._summary.damping.least_damped, channels, labels)
        yield from _flag_notes(channels, labels)
        if self._summary.has_mains:
            yield layout.note("The mains wave is not shown. --envelope finds swings of its amplitude.")
            if not self._settings.band:
                yield layout.note("For faster ringing, as after switching, give a --band such as 100:2000.")

    def _scope(self) -> Iterator[str]:
        settings = self._settings
        if settings.slides:
            yield f"windows of {settings.window}"
        if settings.band:
            yield f"{settings.band} Hz"
        yield from (word for word in ("envelope", "joint") if getattr(settings, word))


def _figures(mode: Mode) -> list[str | Text]:
    style = "bold red" if mode["below_limit"] else "bold" if counts_as_oscillation(mode) else "dim"
    return [
        frequency_text(mode),
        Text(damping_text(mode), style),
        amount(mode["amplitude"], mode["unit"], digits=3),
    ]


def _remarks(mode: Mode) -> Text:
    """Whether it grows or is steady, and the flags that bear on trusting it."""
    words = ["below limit"] if mode["below_limit"] else []
    if (word := behaviour(mode)) in ("steady", "growing"):
        words.append(word)
    return Text(", ".join(words + flags_among(mode, "poor_fit", "close", "uncertain")), "yellow")


def _worth_showing(window: WindowModes, most: int) -> list[Mode]:
    """Rising in frequency. A poor fit's lesser modes say nothing."""
    if is_poor_fit(window.leading):
        return [window.leading]
    clear = [mode for mode in window.modes if "faint" not in mode["quality"]] or window.modes
    chosen = sorted(clear, key=lambda mode: (not mode["below_limit"], -mode["energy_pct"]))[:most]
    return sorted(chosen, key=lambda mode: mode["frequency_hz"])


def _span(window: WindowModes) -> str:
    start_s = window.leading["start_s"]
    decimals = 1 if window.duration_s >= 3 else 3
    return f"{round(start_s, decimals):.9g} to {round(start_s + window.duration_s, decimals):.9g} s"


def _one_channel(channel: ChannelModes) -> Iterator[RenderableType]:
    windows = channel.with_modes
    if len(windows) > _FEW_WINDOWS:
        yield from _by_window(channel)
        return
    for window in windows:
        residual = rounded(window.residual_pct, digits=2, max_decimals=2)
        yield layout.heading(printable(channel.channel), f"{_span(window)} · residual {residual} %")
        table = layout.plain_table(*_FIGURES, ">Energy, %", "Band", "")
        shown = _worth_showing(window, _MAX_ROWS // 2)
        for mode in shown:
            table.add_row(*_figures(mode), f"{mode['energy_pct']:.1f}", mode["band"], _remarks(mode))
        yield table
        if lesser := len(window.modes) - len(shown):
            yield layout.note(f"--format csv lists {counted(lesser, 'lesser mode')} too.")


def _by_window(channel: ChannelModes) -> Iterator[RenderableType]:
    """The leading mode as time goes on."""
    aside = f"the strongest mode in {len(channel.with_modes)} of {counted(channel.windows, 'window')}"
    yield layout.heading(printable(channel.channel), aside)
    largest = max(window.leading["amplitude"] for window in channel.with_modes) or 1.0
    table = layout.plain_table(">From, s", *_FIGURES, "", "")
    for window in channel.with_modes:
        mode = window.leading
        bar = layout.bar(mode["amplitude"] / largest, 8)
        table.add_row(f"{round(mode['start_s'], 1):.9g}", *_figures(mode), bar, _remarks(mode))
    yield table


def _overview(channels: list[ChannelModes], labels: dict[str, str]) -> Iterator[RenderableType]:
    yield layout.heading("Strongest modes", "in each channel's strongest window")
    table = layout.plain_table("Channel", ">From, s", *_FIGURES, "")
    for channel in channels:
        window = channel.strongest
        for place, mode in enumerate(
            _worth_showing(window, max(_MAX_ROWS // len(channels), 1)) if window else ()
        ):
            lead = ["", ""] if place else [labels[channel.channel], f"{round(mode['start_s'], 1):.9g}"]
            table.add_row(*lead, *_figures(mode), _remarks(mode))
    yield table


def _joint(channels: list[ChannelModes], labels: dict[str, str]) -> Iterator[RenderableType]:
    """The shapes of the modes in the window that most channels find strongest."""
    by_window: defaultdict[float, list[WindowModes]] = defaultdict(list)
    for channel in channels:
        if window := channel.strongest:
            by_window[window.leading["start_s"]].append(window)
    start_s = max(by_window, key=lambda each: len(by_window[each]))
    windows = [
        each for channel in channels for each in channel.with_modes if each.leading["start_s"] == start_s
    ]
    if len(channels[0].with_modes) > _FEW_WINDOWS:
        yield from _by_window(channels[0])
    shapes: defaultdict[int, list[Mode]] = defaultdict(list)
    for mode in (mode for window in windows for mode in window.modes if "faint" not in mode["quality"]):
        shapes[mode["mode"]].append(mode)
    largest = sorted(shapes, key=lambda number: -sum(mode["energy_pct"] for mode in shapes[number]))
    for number in sorted(largest[: 1 if is_poor_fit(windows[0].leading) else _MAX_SHAPES]):
        yield from _shape(shapes[number], _span(windows[0]), labels)


def _shape(modes: list[Mode], span: str, labels: dict[str, str]) -> Iterator[RenderableType]:
    hertz, damping, _ = _figures(modes[0])
    aside = " · ".join(filter(None, [modes[0]["band"], span, str(_remarks(modes[0]))]))
    yield layout.heading(f"{hertz} Hz, {damping} % damping", aside)
    largest: defaultdict[str | None, float] = defaultdict(float)
    for mode in modes:
        largest[mode["unit"]] = max(largest[mode["unit"]], mode["amplitude"], 1e-300)
    shown = sorted(modes, key=lambda mode: -mode["amplitude"] / largest[mode["unit"]])[:_MAX_SHAPE_CHANNELS]
    table = layout.plain_table("Channel", ">Amplitude", "", ">Phase, deg")
    for mode in (mode for mode in modes if any(mode is each for each in shown)):
        bar = layout.bar(mode["amplitude"] / largest[mode["unit"]], 12)
        table.add_row(labels[mode["channel"]], _figures(mode)[2], bar, str(round(mode["phase_deg"])))
    yield table
    if len(modes) > len(shown):
        yield layout.note(f"--format csv lists {counted(len(modes) - len(shown), 'more channel')}.")


def _verdict(mode: Mode | None, channels: list[ChannelModes], labels: dict[str, str]) -> Iterator[Text]:
    if mode:
        hertz, damping, _ = _figures(mode)
        place = "" if mode["joint"] else f" in {labels[mode['channel']]}"
        place += f" from {round(mode['start_s'], 1):.9g} s"
        if is_poor_fit(mode):
            place += " (poor fit)"
        yield Text.assemble("Least damped: ", damping, f" % at {hertz} Hz{place}.")
    quiet = [each for each in channels if not each.with_modes and each.unfitted < each.windows]
    if quiet:
        names = listed([labels[each.channel] for each in quiet], 4)
        top_hz = min(each.max_frequency_hz for each in quiet)
        yield Text(f"No modes up to {rounded(top_hz, digits=3)} Hz in {names}.")


def _flag_notes(channels: list[ChannelModes], labels: dict[str, str]) -> Iterator[Text]:
    for flag, text in _FLAG_NOTES.items():
        names = [
            labels[each.channel]
            + (f" ({each.flags[flag]} of {each.windows} windows)" if each.windows > 1 else "")
            for each in channels
            if each.flags[flag]
        ]
        if names:
            yield layout.note(f"{text}: {listed(names, 3)}.", "yellow" if flag == "poor_fit" else "dim")
