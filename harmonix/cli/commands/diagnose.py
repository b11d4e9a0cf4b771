"""`harmonix diagnose`."""

from typing import Any

import click

from harmonix.cli import options
from harmonix.cli.commands.meter import circuit_option
from harmonix.cli.terminal import examples


@click.command(
    "diagnose",
    epilog=examples(
        "harmonix diagnose sample_data/drive.cfg",
        "harmonix diagnose sample_data/drive.cfg --circuit Va:Ia --format csv --table impedance",
    ),
)
@options.files_argument
@options.read_options
@options.start_option
@options.end_option
@circuit_option
@options.output_options(["causes", "emissions", "impedance"])
def command(**given: Any) -> None:
    """Suggest what causes the distortion in each FILE, and on which side of the meter.

    The lines of `analyze` are grouped into families: a rectifier, a drive, a modulated load, ripple control
    and more. With voltages and currents, it also measures the supply's impedance and finds its resonances.
    Currents must be positive into the load.
    """
    from harmonix.cli.runner import run_analysis
    from harmonix.cli.views.diagnose import DiagnoseView

    run_analysis("diagnose", given, DiagnoseView)
