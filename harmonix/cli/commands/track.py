"""`harmonix track`."""

from typing import Any

import click

from harmonix.cli import options
from harmonix.cli.terminal import examples
from harmonix.estimators.table import TRACK_METHODS


@click.command(
    "track",
    epilog=examples(
        "harmonix track sample_data/feeder.cfg",
        "harmonix track sample_data/feeder.cfg --channel @1 --band 100:400 --hop 5c --format csv",
        "harmonix track sample_data/feeder.cfg --method fapi --out results",
    ),
)
@options.files_argument
@options.read_options
@options.start_option
@options.end_option
@click.option(
    "--method",
    type=click.Choice(TRACK_METHODS, case_sensitive=False),
    help="The subspace tracker. Default: surv.",
)
@click.option("--band", metavar="LO:HI", help="Follow only this band, in Hz. Default: all, up to 20 kHz.")
@click.option(
    "--window", metavar="W", help="The signal behind one estimate: 0.5s, 120ms or 24c (cycles). Default: 12c."
)
@click.option("--hop", metavar="W", help="Step from one estimate to the next. Default: 1c.")
@options.output_options(["tracks", "changes"])
def command(**given: Any) -> None:
    """Follow the components in each FILE as they appear, move and vanish.

    A subspace tracker runs sample by sample in each sub-band, and ESPRIT reads them off at each step.
    Thresholds and ranks come from the measured noise.
    """
    from harmonix.cli.runner import run_analysis
    from harmonix.cli.views.track import TrackView

    run_analysis("track", given, TrackView)
