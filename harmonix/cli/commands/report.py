"""`harmonix report`, and the --report of other commands."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from harmonix.cli import options
from harmonix.cli.status import Status, report_error
from harmonix.cli.terminal import examples, silence_stdout, warn
from harmonix.formatting import printable
from harmonix.settings import build_settings


# It takes no --config, where `report` is the other commands' flag and so cannot name a table.
@click.command(
    "report",
    epilog=examples(
        "harmonix analyze sample_data/socket.csv --out results --quiet",
        "harmonix report results",
        "harmonix report results --figures charts --figure-format png",
    ),
)
@click.argument("folder", metavar="DIR", type=click.Path(readable=False, path_type=Path))
@click.option("--since", metavar="TIME", help="Report from this time on: 2025-01-06, or with T08:00+01:00.")
@click.option("--until", metavar="TIME", help="Report up to this time. Both are UTC unless they name a zone.")
@click.option(
    "--figures",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Also save each chart into this folder.",
)
@click.option(
    "--figure-format",
    type=click.Choice(["svg", "png"], case_sensitive=False),
    help="Of the saved charts. Default: svg.",
)
@options.quiet_option
def command(folder: Path, **given: Any) -> None:
    """Turn the results folder DIR into DIR/report.html.

    The page is one file that works offline and prints to PDF. It gives the verdict and the findings first,
    then charts of whatever the folder holds. The recordings are not needed.
    """
    if given["figure_format"] and given["figures"] is None:
        warn("--figure-format applies to the charts that --figures DIR saves; give that too")
    click.get_current_context().exit(draw_report(folder, given, announce=not given["quiet"]))


def report_after(given: Mapping[str, Any], *, only_if_stale: bool = False) -> Status:
    """Obey --report, once a command has filled its --out."""
    if not given.get("report") or given["out"] is None:
        return Status.DONE
    from harmonix.report import is_current

    if only_if_stale and is_current(given["out"]):
        return Status.DONE
    announce = not given["quiet"] and given.get("format", "table") == "table"
    # A period that was judged is also the one to show.
    own = {name: given.get(name) for name in ("quiet", "since", "until")}
    return draw_report(given["out"], own, announce=announce)


def draw_report(folder: Path, given: dict[str, Any], *, announce: bool) -> Status:
    from harmonix.cli.progress import ProgressBar
    from harmonix.report import ReportSettings, write_report

    settings = build_settings(ReportSettings, given)
    progress, notes = ProgressBar(wanted=not given["quiet"]), list[str]()
    try:
        with progress.showing("Drawing the report"):
            path = write_report(folder, settings, notes.append, progress.update)
    except Exception as error:
        return report_error(error)
    for note in notes:
        warn(note)
    if announce:
        charts = f", and its charts to {settings.figures}" if settings.figures else ""
        try:
            print(printable(f"Wrote {path}{charts}"), flush=True)
        except BrokenPipeError:
            silence_stdout()
    return Status.DONE
