"""`harmonix info`."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from harmonix.cli import options
from harmonix.cli.terminal import examples, show, warn
from harmonix.formatting import counted, duration_text, listed, printable, rate_text

if TYPE_CHECKING:
    from rich.console import RenderableType

    from harmonix.logs import Log
    from harmonix.recording import Recording

_SEGMENTS_SHOWN = 10
# Beyond this, channels are listed as plain lines, since a laid-out table takes a second for each thousand.
_TABLE_ROWS = 300


@click.command(
    "info",
    epilog=examples(
        "harmonix info sample_data/feeder.cfg",
        "harmonix info sample_data/socket.csv --format json",
    ),
)
@click.argument("file", metavar="FILE", type=click.Path(readable=False))
@options.read_options
@click.option(
    "--format",
    type=click.Choice(["table", "json"], case_sensitive=False),
    default="table",
    help="A summary for people (the default), or one JSON object.",
)
@options.config_option
@options.quiet_option
def command(**given: Any) -> None:
    """Say what is in FILE: its clock, rate, segments and channels, and what had to be assumed.

    FILE is COMTRADE, PQDIF, delimited text, Parquet, WAV, MATLAB 5 or a workbook, zipped or not; `-` is
    standard input. Of a meter's log, it shows how each column was understood.
    """
    from harmonix.cli.progress import ProgressBar
    from harmonix.readers import read

    path = given["file"]
    progress = ProgressBar(wanted=not given["quiet"])
    with progress.showing(f"Reading {Path(path).name}"):
        recording = read(path, options.read_settings(given))
        facts = _facts(recording, progress.update)
    for message in (*recording.warnings, *(recording.log.notes if recording.log else ())):
        warn(f"{path}: {message}")
    if given["format"] == "json":
        sys.stdout.write(json.dumps(facts, indent=2, allow_nan=False) + "\n")
    elif not given["quiet"]:
        show(_summary(recording, facts))


def _facts(recording: Recording, progress: Any) -> dict[str, Any]:
    import numpy as np

    from harmonix.readers.levels import rms_and_missing

    stored, log = recording.stored or next(iter(recording.segments), None), recording.log
    rms, missing = np.full(len(recording.channels), np.nan), np.zeros(len(recording.channels), int)
    if stored is not None:
        rms, missing = rms_and_missing(stored, len(recording.channels), progress)
    start = recording.start_time
    return {
        "source": recording.source,
        "format": recording.format,
        "station": recording.station,
        "start_time": start and f"{start:%Y-%m-%dT%H:%M:%S.%f}Z",
        "timezone_assumed": recording.timezone_assumed,
        "nominal_hz": recording.nominal_hz,
        "sample_rate_hz": recording.segments[0].sample_rate_hz if stored else None,
        "samples": stored.samples if stored else 0,
        "warnings": [*recording.warnings, *(log.notes if log else ())],
        "segments": [
            {"start_s": each.start_s, "samples": each.samples, "sample_rate_hz": each.sample_rate_hz}
            for each in recording.segments
        ],
        "channels": [
            {
                "name": each.name,
                "unit": each.unit,
                "quantity": each.quantity,
                "phase": each.phase,
                "circuit": each.circuit,
                "skew_s": each.skew_s,
                "primary_factor": each.primary_factor,
                "rms": level if math.isfinite(level) else None,
                "missing": absent,
            }
            for each, level, absent in zip(recording.channels, rms.tolist(), missing.tolist(), strict=True)
        ],
        "status_channels": list(recording.status_channels),
        "log": log and _log_facts(log),
    }


def _log_facts(log: Log) -> dict[str, Any]:
    from harmonix.cli.views.log_columns import log_facts

    return log_facts(log)


def _summary(recording: Recording, facts: dict[str, Any]) -> Iterator[RenderableType]:
    from harmonix.cli.views.layout import note, title
    from harmonix.cli.views.log_columns import log_summary

    samples = [counted(facts["samples"], "sample")] if recording.segments else []
    yield from title(recording, *samples, recording.format)
    if recording.timezone_assumed:
        yield note("The file gives no time zone, so UTC is assumed; --timezone overrules it.")
    if recording.segments:
        yield from _samples(recording, facts)
    if recording.log:
        yield from log_summary(recording.log, facts["log"])


def _samples(recording: Recording, facts: dict[str, Any]) -> Iterator[RenderableType]:
    from harmonix.cli.views.layout import heading, note, plain_table

    if recording.nominal_hz is None:
        yield note("Neither the file nor the signal gives a nominal frequency.")
    if len(recording.segments) > 1:
        yield heading(counted(len(recording.segments), "segment"))
        origin = recording.start_time
        table = plain_table(*(["UTC"] if origin else []), ">start (s)", ">length", ">samples", ">rate")
        for each in recording.segments[:_SEGMENTS_SHOWN]:
            length, rate = duration_text(each.duration_s), rate_text(each.sample_rate_hz)
            clock = [_clock_text(origin, each.start_s)] if origin else []
            table.add_row(*clock, f"{each.start_s:.4f}", length, f"{each.samples:,}", rate)
        yield table
        if len(recording.segments) > _SEGMENTS_SHOWN:
            yield note("--format json lists the rest.")
    yield heading(counted(len(recording.channels), "analog channel"))
    yield _channel_table(facts["channels"])
    if any(each.primary_factor not in (None, 1) for each in recording.channels):
        yield note("Channels with a ratio are in secondary values; --primary converts them.")
    if recording.status_channels:
        yield heading(counted(len(recording.status_channels), "status channel"))
        yield note(listed(recording.status_channels, _TABLE_ROWS), "")


def _clock_text(origin: datetime, since_s: float) -> str:
    try:
        return f"{origin + timedelta(seconds=since_s):%Y-%m-%d %H:%M:%S.%f}"[:-3]
    except OverflowError:
        return ""


def _channel_table(channels: list[dict[str, Any]]) -> RenderableType:
    from harmonix.cli.views.layout import plain_table

    columns = {
        ">#": [str(number) for number in range(1, len(channels) + 1)],
        "name": [each["name"] for each in channels],
        ">RMS": ["no data" if each["rms"] is None else f"{each['rms']:.6g}" for each in channels],
        "unit": [each["unit"] for each in channels],
        "kind": [each["quantity"] for each in channels],
        "phase": [each["phase"] or "" for each in channels],
        "circuit": [each["circuit"] or "" for each in channels],
        ">ratio": [
            f"{factor:.6g}" if (factor := each["primary_factor"] or 1) != 1 else "" for each in channels
        ],
        ">missing": [f"{each['missing']:,}" if each["missing"] else "" for each in channels],
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    rows = [[printable(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
    if len(rows) > _TABLE_ROWS:
        return "\n".join("  ".join(row) for row in [[name.lstrip(">") for name in columns], *rows])
    table = plain_table(*columns)
    for row in rows:
        table.add_row(*row)
    return table
