"""`harmonix modes`."""

from typing import Any

import click

from harmonix.cli import options
from harmonix.cli.terminal import examples
from harmonix.estimators.table import SOLVERS


class _Start(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "start"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if str(value).strip().lower() == "auto":
            return "auto"
        try:
            return float(value)
        except ValueError:
            raise click.BadParameter(
                f"{value!r}: give seconds from the first sample, or auto", ctx, param
            ) from None


@click.command(
    "modes",
    epilog=examples(
        "harmonix modes sample_data/ringdown.csv",
        "harmonix modes sample_data/ringdown.csv --start auto --band 0.1:2.5 --min-damping 2",
        "harmonix modes sample_data/ringdown.csv --start 5 --window 10s --hop 5s --format csv",
    ),
)
@options.files_argument
@options.read_options
@click.option(
    "--start",
    type=_Start(),
    metavar="S|auto",
    help="Begin S seconds after the first sample, or at the ringdown of the largest disturbance.",
)
@options.end_option
@options.window_option("all, cut at each disturbance")
@options.hop_option()
@click.option("--band", metavar="LO:HI", help="Seek modes between these frequencies in Hz. Default: any.")
@click.option("--joint", is_flag=True, help="Fit one set of modes to all channels, and give its shapes.")
@click.option("--envelope", is_flag=True, help="Analyse the amplitude of a mains waveform.")
@click.option("--ambient", is_flag=True, help="Estimate modes from ordinary noise, in windows of 20 minutes.")
@click.option(
    "--min-damping",
    type=float,
    metavar="PCT",
    help="Exit with 3 if a mode has less damping, or with 1 if a large swing could not be fitted.",
)
@click.option(
    "--model-order",
    type=int,
    metavar="N",
    help="Fit N exponentials, two for each mode, and prune none. Default: chosen from the signal.",
)
@click.option(
    "--prediction-order", type=int, metavar="N", help="FBEP's polynomial order. Default: from the window."
)
@click.option(
    "--solver",
    type=click.Choice(SOLVERS, case_sensitive=False),
    help="How FBEP finds its polynomials. Default: tls.",
)
@click.option("--no-polish", is_flag=True, help="Report FBEP's own estimate, with no least-squares fit.")
@options.output_options(["modes", "fits", "ringdowns"])
def command(**given: Any) -> None:
    """Find the decaying, sustained and growing oscillations in each FILE, with their damping.

    FILE may hold phasors, RMS trends or waveforms. Modes are found by the forward and backward
    extended Prony method (FBEP) and refined by least squares. There is no order to choose.
    """
    from harmonix.analyses.modes.summary import DampingAlarms
    from harmonix.cli.runner import run_analysis
    from harmonix.cli.views.modes import ModesView

    limit_pct = given["min_damping"]
    run_analysis("modes", given, ModesView, None if limit_pct is None else DampingAlarms(limit_pct))
