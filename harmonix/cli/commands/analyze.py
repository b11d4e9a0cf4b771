"""`harmonix analyze`."""

from typing import Any

import click

from harmonix.cli import options
from harmonix.cli.terminal import examples
from harmonix.estimators.table import ANALYZE_METHODS


@click.command(
    "analyze",
    epilog=examples(
        "harmonix analyze sample_data/feeder.cfg",
        "harmonix analyze sample_data/feeder.cfg --channel 'I*' --end 3 --out results",
        "harmonix analyze sample_data/socket.csv --format csv --table interharmonics",
        "harmonix analyze sample_data/socket.csv --end 0.2 --method music",
    ),
)
@options.files_argument
@options.read_options
@options.start_option
@options.end_option
@options.window_option("10c at 50 Hz, 12c at 60 Hz")
@options.hop_option()
@click.option(
    "--method",
    type=click.Choice(ANALYZE_METHODS, case_sensitive=False),
    metavar="NAME",
    help=f"{ANALYZE_METHODS[0]} (the default), or for a slow second opinion "
    f"{', '.join(ANALYZE_METHODS[1:-1])} or {ANALYZE_METHODS[-1]}.",
)
@click.option(
    "--noise",
    type=click.Path(dir_okay=False, readable=False),
    metavar="FILE",
    help="For music: a recording of the noise alone.",
)
@options.output_options(["components", "windows", "interharmonics"])
def command(**given: Any) -> None:
    """Find the harmonics and interharmonics in each FILE, with error bars.

    Each window's components are found by MSWF and ESPRIT and refined by a joint fit. A second look over
    a few seconds separates lines down to 0.5 Hz from an order. There is no order, threshold or band to
    choose.
    """
    from harmonix.cli.runner import run_analysis
    from harmonix.cli.views.analyze import AnalyzeView

    run_analysis("analyze", given, AnalyzeView)
