"""`harmonix synth`."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from harmonix.cli.options import quiet_option
from harmonix.cli.progress import ProgressBar
from harmonix.cli.terminal import examples
from harmonix.formatting import printable
from harmonix.settings import build_settings, parse_time
from harmonix.synth.files import write_scene
from harmonix.synth.scene import Dip, Drive, Harmonic, Interharmonic, Oscillation, Scene, SupplyImpedance


def _numbers_option(flag: str, record: Callable[..., Any], form: str, text: str) -> Callable[[Any], Any]:
    """A repeatable option whose colon-separated numbers fill `record`."""

    def parse(value: str) -> Any:
        with suppress(TypeError, ValueError):
            numbers = [float(part) for part in value.split(":")]
            if all(map(math.isfinite, numbers)):
                return record(*numbers)
        raise click.BadParameter(f"{value!r}: give numbers as {form}")

    return click.option(
        flag,
        multiple=True,
        metavar=form,
        help=text,
        callback=lambda _ctx, _option, values: tuple(map(parse, values)),
    )


def _number_option(name: str, metavar: str, text: str) -> Callable[[Any], Any]:
    default = getattr(Scene, name)
    kind = int if isinstance(default, int) else float
    return click.option(
        f"--{name}", type=kind, metavar=metavar, help=text + (f" Default: {default:g}." if default else "")
    )


def _parse_time(_ctx: click.Context, _option: click.Parameter, text: str | None) -> datetime | None:
    if text is None:
        return None
    time = parse_time(text, "start_time")
    if 1900 <= time.year <= 2200:
        return time
    raise click.BadParameter(f"{text!r}: give a time such as 2025-01-06T08:00:00Z, from 1900 to 2200")


@click.command(
    "synth",
    epilog=examples(
        "harmonix synth test.csv --harmonic 5:4 --interharmonic 183:0.5 --noise 0.1",
        "harmonix synth dip.cfg --phases 3 --current 40 --lag 25 --dip 0.4:0.1:70",
        "harmonix synth ring.csv --frequency 0 --rate 30 --duration 20 --oscillation 0.6:2:4",
    ),
)
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@_number_option("duration", "S", "Length in seconds.")
@_number_option("rate", "HZ", "Sample rate.")
@_number_option("frequency", "HZ", "The fundamental; 0 gives a steady level, as a PMU reports.")
@_number_option("ramp", "HZ_PER_S", "Drift of the fundamental, which its harmonics follow.")
@_number_option("phases", "1|3", "Number of phases.")
@_number_option("voltage", "RMS", "The fundamental voltage, phase to neutral.")
@_number_option("current", "RMS", "Add a current to each phase, with this fundamental.")
@_number_option("lag", "DEG", "How far the fundamental current lags its voltage.")
@_numbers_option("--harmonic", Harmonic, "ORDER:PCT[:DEG]", "A harmonic of the voltages.")
@_numbers_option("--current-harmonic", Harmonic, "ORDER:PCT[:DEG]", "A harmonic of the currents.")
@_numbers_option("--interharmonic", Interharmonic, "HZ:PCT[:DEG]", "A steady component on every channel.")
@_numbers_option("--drive", Drive, "HZ:PCT", "Make the current a six-pulse drive's, with this DC ripple.")
@_numbers_option(
    "--supply", SupplyImpedance, "OHM:MH[:UF]", "The impedance that the drive's distortion flows through."
)
@_numbers_option(
    "--oscillation",
    Oscillation,
    "HZ:PCT:DAMPING_PCT[:START_S]",
    "A damped oscillation on every channel; negative damping grows.",
)
@_numbers_option("--dip", Dip, "START_S:LENGTH_S:PCT", "Take the voltages to PCT; above 100 is a swell.")
@_number_option("noise", "PCT", "RMS of white noise on every channel; 0.1 is 60 dB down.")
@_number_option("seed", "N", "Of the noise. Default: 0.")
@click.option(
    "--start-time",
    metavar="TIME",
    callback=_parse_time,
    help="Of the first sample, as 2025-01-06T08:00:00Z. Default: no clock; in COMTRADE, 1 January 2000.",
)
@click.option("--ascii", "as_ascii", is_flag=True, help="Write COMTRADE as ASCII, not BINARY.")
@quiet_option
def command(file: Path, as_ascii: bool, quiet: bool, **options: Any) -> None:
    """Write a synthetic recording to FILE, and its true values to FILE.truth.json.

    FILE ends in .csv, .parquet or .cfg (COMTRADE, 16 bits). PCT is of the channel's fundamental, and DEG
    is the phase of a cosine at the first sample of phase A. Options with colons can be repeated.
    """
    scene = build_settings(Scene, options)
    progress = ProgressBar(wanted=not quiet)
    with progress.showing(file.name):
        paths = write_scene(scene, file, as_ascii=as_ascii, progress=progress.update)
    if not quiet:
        click.echo(printable(f"Wrote {', '.join(map(str, paths))}"))
