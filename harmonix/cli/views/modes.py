"""What `harmonix modes` prints for people."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from harmonix.analyses.modes.settings import ModesSettings
from harmonix.analyses.modes.shared import SharedMode, shared_modes
from harmonix.analyses.modes.summary import (
    ChannelModes,
    DampingSummary,
    Mode,
    ModesSummary,
    WindowModes,
    behaviour,
    damping_text,
    flags_among,
    frequency_text,
    identity,
    is_poor_fit,
    is_sustained,
)
from harmonix.analyses.modes.verdict import (
    AMBIENT,
    EXCLUDING_FLAGS,
    UNFITTED_SWING,
    counts_as_oscillation,
    straddles,
)
from harmonix.cli.views import layout
from harmonix.cli.views.base import SummaryView
from harmonix.formatting import amount, counted, listed, printable, rounded, short_names
from harmonix.recording import Recording

# Up to so many channels get a table each of their sliding windows.
_FEW_CHANNELS = 2
# Up to so many windows get a table each; more get a row each.
_FEW_WINDOWS = 3
# As many as fit a screen.
_MAX_ROWS = 24
_MAX_SHAPES = 4
_MAX_SHAPE_CHANNELS = 8
_FIGURES = (">Frequency, Hz", ">Damping, %", ">Amplitude")
_FLAG_NOTES = {
    UNFITTED_SWING: "A large swing could not be fitted, so its damping is unknown",
    "full": "More modes than one fit can hold, so some may be left out",
    "waveform": "A mains waveform, which --ambient takes only with --envelope",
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
        super().__init__(recording, settings, ModesSummary(slides=settings.slides and not settings.ambient))

    def render(self) -> Iterator[RenderableType]:
        channels = list(self._summary.channels.values())
        labels = short_names((each.channel for each in channels), 20)
        settings, damping = self._settings, self._summary.damping
        yield from layout.title(self._recording, *self._scope())
        if damping.sustained and (settings.ambient or not settings.slides):
            yield from _shared_table("Sustained oscillations", "", shared_modes(damping.sustained), labels)
        yield from self._windows([each for each in channels if each.with_modes], labels)
        yield ""
        yield from _headline(damping, settings.min_damping, labels)
        yield from _quiet(channels, {each["channel"] for each in damping.sustained}, labels)
        yield from _flag_notes(channels, labels)
        if self._summary.has_mains:
            yield layout.note("The mains wave is not shown. --envelope finds swings of its amplitude.")
            if not self._settings.band:
                yield layout.note("For faster ringing, as after switching, give a --band such as 100:2000.")

    def _windows(self, live: list[ChannelModes], labels: dict[str, str]) -> Iterator[RenderableType]:
        settings = self._settings
        modes = [mode for each in live for window in each.with_modes for mode in window.modes]
        clear = list(filter(counts_as_oscillation, modes))
        if settings.ambient:
            yield from _shared_table("Ambient modes", "window by window", shared_modes(modes), labels)
            yield from _joint(live, labels) if settings.joint and clear else ()
        elif settings.joint and clear:
            yield from _joint(live, labels)
        elif len(live) > (_FEW_CHANNELS if settings.slides else 1) or not clear:
            yield from _shared_table("Modes", "a line for each, by its best fit", shared_modes(clear), labels)
            if self._summary.lesser:
                lesser = counted(self._summary.lesser, "lesser mode")
                yield layout.note(f"--format csv lists {lesser}, too slight or uncertain to judge.")
        else:
            for channel in live:
                yield from _one_channel(channel)

    def _scope(self) -> Iterator[str]:
        settings = self._settings
        if settings.slides:
            yield f"windows of {settings.window}"
        if settings.band:
            yield f"{settings.band} Hz"
        yield from (word for word in ("ambient", "envelope", "joint") if getattr(settings, word))


def _figures(mode: Mode) -> list[str | Text]:
    style = "bold red" if mode["below_limit"] else "bold" if counts_as_oscillation(mode) else "dim"
    return [
        frequency_text(mode),
        Text(damping_text(mode), style),
        amount(mode["amplitude"], mode["unit"], digits=3),
    ]


def _remarks(mode: Mode, said: str = "") -> Text:
    """Whether it grows or is steady, unless a heading has `said` so, and the flags that bear on trust."""
    words = ["below limit"] if mode["below_limit"] else []
    if (
        (word := behaviour(mode)) in ("sustained", "steady", "growing") and counts_as_oscillation(mode)
    ) or is_sustained(mode):
        words += [] if word in said else [word]
    return Text(", ".join(words + flags_among(mode, "poor_fit", "close", *EXCLUDING_FLAGS)), "yellow")


def _remarked_table(*headings: str) -> Table:
    """With a last column for remarks. Where the line is too short, words wrap and figures stay whole."""
    table = layout.plain_table(*headings, "")
    for column in table.columns:
        column.no_wrap = column.justify == "right"
    return table


def _worth_showing(window: WindowModes, most: int) -> list[Mode]:
    """Rising in frequency. A poor fit's lesser modes say nothing."""
    if is_poor_fit(window.leading):
        return [mode for mode in window.modes if mode is window.leading or mode["below_limit"]][:most]
    clear = [mode for mode in window.modes if "faint" not in mode["quality"]] or window.modes
    chosen = sorted(clear, key=lambda mode: (not mode["below_limit"], -mode["energy_pct"]))[:most]
    return sorted(chosen, key=lambda mode: mode["frequency_hz"])


def _times(start_s: float, end_s: float) -> str:
    decimals = 0 if end_s - start_s >= 100 else 1 if end_s - start_s >= 3 else 3
    return f"{round(start_s, decimals):.9g} to {round(end_s, decimals):.9g}"


def _span(window: WindowModes) -> str:
    return _times(window.leading["start_s"], window.leading["start_s"] + window.duration_s) + " s"


def _one_channel(channel: ChannelModes) -> Iterator[RenderableType]:
    windows = [
        each for each in channel.with_modes if counts_as_oscillation(each.leading)
    ] or channel.with_modes
    if len(windows) > _FEW_WINDOWS:
        yield from _by_window(channel)
        return
    for window in windows:
        residual = rounded(window.residual_pct, digits=2, max_decimals=2)
        yield layout.heading(printable(channel.channel), f"{_span(window)} · residual {residual} %")
        table = _remarked_table(*_FIGURES, ">Energy, %", "Band")
        shown = _worth_showing(window, _MAX_ROWS)
        is_tight = len(shown) > 1 and any(map(_remarks, shown))
        for mode in shown:
            band = mode["band"].removesuffix("hronous") if is_tight else mode["band"]
            table.add_row(*_figures(mode), f"{mode['energy_pct']:.1f}", band, _remarks(mode))
        yield table
        if lesser := len(window.modes) - len(shown):
            yield layout.note(f"--format csv lists {counted(lesser, 'lesser mode')} too.")


def _by_window(channel: ChannelModes) -> Iterator[RenderableType]:
    """The leading mode as time goes on."""
    aside = f"the strongest mode in {len(channel.with_modes)} of {counted(channel.windows, 'window')}"
    yield layout.heading(printable(channel.channel), aside)
    largest = max(window.leading["amplitude"] for window in channel.with_modes) or 1.0
    table = _remarked_table(">From, s", *_FIGURES, "")
    for window in channel.with_modes:
        mode = window.leading
        bar = layout.bar(mode["amplitude"] / largest, 8)
        table.add_row(f"{round(mode['start_s'], 1):.9g}", *_figures(mode), bar, _remarks(mode))
    yield table


def _shared_table(
    title: str, aside: str, modes: list[SharedMode], labels: dict[str, str]
) -> Iterator[RenderableType]:
    """A line for each mode, however many channels show it."""
    if not modes:
        return
    modes = sorted(
        modes, key=lambda each: (not each.best["below_limit"], -sum(x["energy_pct"] for x in each.rows))
    )
    yield layout.heading(title, aside)
    several = len(labels) > 1
    table = _remarked_table(">Time, s", *_FIGURES, *(["Largest in", ">Of"] if several else []))
    # Channels start a ringdown a little apart, and end it together.
    for mode in sorted(
        modes[:_MAX_ROWS], key=lambda each: (round(each.best["end_s"]), each.best["frequency_hz"])
    ):
        best, largest = mode.best, mode.largest
        where = [Text(labels[largest["channel"]]), Text(str(len(mode.rows)))] if several else []
        table.add_row(
            _times(best["start_s"], best["end_s"]),
            *_figures(best)[:2],
            _figures(largest)[2],
            *where,
            _remarks(best, said=title.lower()),
        )
    yield table
    if len(modes) > _MAX_ROWS:
        yield layout.note(f"--format csv lists {counted(len(modes) - _MAX_ROWS, 'more mode')}.")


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
    if len(channels[0].with_modes) > _FEW_WINDOWS and windows[0].leading["kind"] != AMBIENT:
        yield from _by_window(channels[0])
    shapes: defaultdict[int, list[Mode]] = defaultdict(list)
    for mode in (mode for window in windows for mode in window.modes if counts_as_oscillation(mode)):
        shapes[mode["mode"]].append(mode)
    largest = sorted(
        shapes,
        key=lambda at: (not shapes[at][0]["below_limit"], -sum(mode["energy_pct"] for mode in shapes[at])),
    )
    for number in sorted(largest[: 1 if is_poor_fit(windows[0].leading) else _MAX_SHAPES]):
        yield from _shape(shapes[number], _span(windows[0]), labels)
    others = [mode for channel in channels for window in channel.with_modes for mode in window.modes]
    drawn = [shapes[number][0] for number in largest[: 1 if is_poor_fit(windows[0].leading) else _MAX_SHAPES]]
    others = [
        mode for mode in others if counts_as_oscillation(mode) and identity(mode) not in map(identity, drawn)
    ]
    if len(channels[0].with_modes) <= _FEW_WINDOWS and windows[0].leading["kind"] != AMBIENT:
        yield from _shared_table("Other modes", "", shared_modes(others), labels)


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


def _headline(summary: DampingSummary, limit_pct: float | None, labels: dict[str, str]) -> Iterator[Text]:
    if summary.sustained:
        shared = shared_modes(summary.sustained)
        main = max(shared, key=lambda each: sum(x["end_s"] - x["start_s"] for x in each.rows)).largest
        yield Text(
            f"Sustained: {frequency_text(main)} Hz from {_times(main['start_s'], main['end_s'])} s, "
            f"with an amplitude of {_figures(main)[2]} in {labels[main['channel']]}."
        )
    mode = summary.least_damped
    if mode is None or is_sustained(mode):
        return
    hertz, damping, _ = _figures(mode)
    place = "" if mode["joint"] else f" in {labels[mode['channel']]}"
    place += f" from {round(mode['start_s'], 1):.9g} s"
    if is_poor_fit(mode):
        place += " (poor fit)"
    yield Text.assemble("Least damped: ", damping, f" % at {hertz} Hz{place}.")
    if limit_pct is not None and straddles(mode, limit_pct):
        yield layout.note(f"The limit of {limit_pct:g} % lies within its 95 % interval.", "yellow")


def _quiet(channels: list[ChannelModes], sustained: set[str], labels: dict[str, str]) -> Iterator[Text]:
    """The channels that were searched and show nothing. One with a swing that was not fitted is not quiet."""
    quiet = [
        each
        for each in channels
        if each.unfitted < each.windows and each.channel not in sustained and not each.flags[UNFITTED_SWING]
        if not any(counts_as_oscillation(window.leading) for window in each.with_modes)
    ]
    for words, has_lesser in (("No modes", False), ("No mode that matters", True)):
        if own := [each for each in quiet if bool(each.with_modes) == has_lesser]:
            top_hz = min(each.max_frequency_hz for each in own)
            names = listed([labels[each.channel] for each in own], 4)
            yield Text(f"{words} up to {rounded(top_hz, digits=3)} Hz in {names}.")


def _flag_notes(channels: list[ChannelModes], labels: dict[str, str]) -> Iterator[Text]:
    for flag, text in _FLAG_NOTES.items():
        names = [
            labels[each.channel]
            + (f" ({each.flags[flag]} of {each.windows} windows)" if each.windows > 1 else "")
            for each in channels
            if each.flags[flag]
        ]
        if names:
            yield layout.note(
                f"{text}: {listed(names, 3)}.", "yellow" if flag in ("poor_fit", UNFITTED_SWING) else "dim"
            )
