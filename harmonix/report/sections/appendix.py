"""What the report rests on: inputs, warnings, settings, and the methods with their limits."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from harmonix.formatting import (
    capitalised,
    clock_text,
    duration_text,
    listed,
    part_note,
    range_text,
    rate_text,
    sentences,
)
from harmonix.report.page import Block, Cell, Heading, Marked, Paragraph, Section, Table
from harmonix.report.store import Input, Store

# These keep the appendix to a few pages.
_MAX_ROWS = 60
_MAX_WARNINGS = 40
_MAX_SETTINGS = 20

_METHODS = {
    "analyze": (
        "Harmonics and interharmonics (analyze).",
        "Each window is modelled as steady sinusoids in noise. A subspace method (by default MSWF with "
        "ESPRIT) proposes the components, a joint least-squares fit refines them, and only those that stand "
        "clear of the noise are kept. A second look over a few seconds separates components down to 0.5 Hz "
        "from an order. Closer ones merge with it, and a continuous spectrum counts as noise. "
        "A window with a dip or a switching event is flagged and left out.",
    ),
    "diagnose": (
        "Causes (diagnose).",
        "Components are grouped by their spacing, sequence and level, and a cause is suggested for each "
        "group. An interharmonic's side of the meter is the sign of its active power, where that is beyond "
        "doubt. The supply's impedance comes from the load's own interharmonics and steps. Both assume "
        "that the current probes point to the load. Confirm a cause before you act on it.",
    ),
    "meter": (
        "Standard measurements (meter).",
        "Harmonic subgroups follow IEC 61000-4-7, on windows of 10 or 12 cycles locked to the fundamental. "
        "Intervals, events and flagging follow IEC 61000-4-30. A subgroup takes in whatever lies within 5 Hz "
        "of its order, so it can read higher than the harmonic itself. Without a nominal voltage, events "
        "are measured against the preceding voltage. Flicker follows IEC 61000-4-15.",
    ),
    "log": (
        "Logged values (meter).",
        "These are the meter's own values, by its own method and accuracy, with its own flags if it has any. "
        "Its THD is judged as it was logged, and orders that it did not log are not assessed.",
    ),
    "check": (
        "Limits (check).",
        "A station's values are joined into one series and judged by the standard's own daily and weekly "
        "percentiles, with flagged values left out. A supply that stays too low or too high for over a "
        "minute is not left out of voltage, frequency and flicker. A shorter record gives only an "
        "indicative verdict. What the sample rate or the given site data cannot decide is not assessed, and "
        "is never counted as a pass. The built-in limits come from secondary sources; confirm them against "
        "the standard before a dispute.",
    ),
    "modes": (
        "Oscillations (modes).",
        "A window is modelled as a trend and damped sinusoids, found by the forward and backward extended "
        "Prony method and refined by least squares. An oscillation that lasts is found from its envelope, "
        "and ambient modes from the spectrum of ordinary noise. Only modes that stand above the noise and "
        "whose damping is well known are judged. Any large steady tone counts as a sustained oscillation, "
        "and after a large disturbance the damping depends on where the window starts.",
    ),
    "track": (
        "Tracks (track).",
        "A subspace tracker follows each component's frequency and level through time. Its figures are "
        "smoothed over the tracker's window and carry no error bars; components that cross or lie close may "
        "merge, and a sudden step can throw up brief tracks.",
    ),
}
_LIMITS = (
    "Uncertainty.",
    "Error bars cover the noise in the recording, not the errors of its sensors. Figures are rounded to the "
    "digits that they support. Values are in the recordings' own units, which may be secondary ones. "
    "harmonix is not a certified instrument.",
)


def inputs(store: Store) -> Section:
    blocks: list[Block] = []
    if store.inputs:
        headings = [
            "Recording",
            "Station",
            "Format",
            "=Start, UTC",
            ">Length",
            ">Rate",
            ">Channels",
            "Analyses",
        ]
        rows = [_input_row(each) for each in store.inputs[:_MAX_ROWS]]
        note = part_note("first", len(rows), len(store.inputs))
        if any(each.entry["timezone_assumed"] for each in store.inputs):
            note = sentences(note, "* The file names no time zone, so its timestamps were taken as UTC.")
        blocks.append(Table("inputs", headings, rows, note).without_empty_columns(""))
    blocks += [*_unread(store), *_warnings(store), *_settings(store)]
    return Section("inputs", "Inputs", blocks or [Paragraph("There are none.")])


def rates(of: Input) -> str:
    if of.log:
        return f"steps of {listed(of.log['intervals'])}"
    every = sorted(each["sample_rate_hz"] for each in of.entry["segments"])
    return range_text(rate_text(every[0]), rate_text(every[-1]))


def _input_row(of: Input) -> list[str]:
    start = (
        "no clock"
        if of.origin_s is None
        else clock_text(of.origin_s) + ("*" if of.entry["timezone_assumed"] else "")
    )
    length = duration_text(of.held_s, days=True)
    counts = rates(of), f"{len(of.channels):,}"
    return [of.name, of.station, of.entry["format"], start, length, *counts, ", ".join(sorted(of.entries))]


def _unread(store: Store) -> Iterator[Block]:
    if not store.unread:
        return
    ordered = sorted(store.unread, key=lambda row: (row["status"], store.names[row["source"]]))
    rows: list[list[Cell]] = [
        [
            store.names[row["source"]],
            Marked(row["status"], "warn"),
            store.without_paths(row["error"] or "", row["source"]),
        ]
        for row in ordered[:_MAX_ROWS]
    ]
    note = part_note("first", len(rows), len(ordered))
    yield Heading("Files that were not analysed, or only in part")
    yield Table("unread", ["File", "=Status", "Reason"], rows, note)


def _warnings(store: Store) -> Iterator[Block]:
    names: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for of in store.inputs:
        for message in (each for entry in of.entries.values() for each in entry["warnings"]):
            names[store.without_paths(message, of.source)][of.name] = None
    if names:
        rows = [[listed(own, 2), message] for message, own in list(names.items())[:_MAX_WARNINGS]]
        note = part_note("first", len(rows), len(names))
        yield Heading("Warnings")
        if len(store.inputs) == 1 and not note:
            yield from (Paragraph(_as_sentence(message, store.inputs[0])) for message in names)
        else:
            yield Table("warnings", ["Recording", "Warning"], rows, note)


def _as_sentence(message: str, of: Input) -> str:
    is_named = message.startswith((of.name, *of.channels)) or not message.partition(" ")[0].isalpha()
    return (message if is_named else capitalised(message)).rstrip(".") + "."


def _settings(store: Store) -> Iterator[Block]:
    entries: list[Mapping[str, Any]] = [entry for of in store.inputs for entry in of.entries.values()]
    runs = Counter(
        (each["analysis"], _options(each["settings"]), each["harmonix_version"])
        for each in [*entries, *store.checks]
    )
    if runs:
        rows = [
            [analysis, options or "the defaults", "" if analysis == "check" else f"{count:,}", version]
            for (analysis, options, version), count in sorted(runs.most_common(_MAX_SETTINGS))
        ]
        note = part_note("commonest", len(rows), len(runs))
        yield Heading("Settings")
        yield Table("settings", ["=Analysis", "Options", ">Recordings", "=harmonix version"], rows, note)


def _options(settings: Mapping[str, Any]) -> str:
    """As they would be typed."""
    typed = []
    for name, value in settings.items():
        flag = "--" + name.replace("_", "-")
        if name in ("noise", "limits") and value:
            value = PurePath(value["source"] if isinstance(value, dict) else value).name
        if isinstance(value, dict):
            value = [f"{key}={each:g}" for key, each in value.items()]
        for each in value if isinstance(value, list) else [value]:
            if each is True:
                typed.append(flag)
            elif each is not None and each is not False:
                typed.append(f"{flag} {each:.10g}" if isinstance(each, float) else f"{flag} {each}")
    return "  ".join(typed)


def methods(analyses: Sequence[str]) -> Section:
    notes = [note for name, note in _METHODS.items() if name in analyses]
    return Section(
        "methods", "Methods and their limits", [Paragraph(text, lead) for lead, text in [*notes, _LIMITS]]
    )
