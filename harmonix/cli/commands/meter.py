"""`harmonix meter`."""

from typing import Any

import click

from harmonix.cli import options
from harmonix.cli.terminal import examples

circuit_option = click.option(
    "--circuit",
    multiple=True,
    metavar="VOLTAGES:CURRENTS",
    help="Channels that belong together, in phase order: Va,Vb,Vc:Ia,Ib,Ic. Repeatable. "
    "Default: by the file's circuits and names.",
)

# `check` meters its recordings with these too.
circuit_options = options.option_group(
    click.option(
        "--nominal-voltage",
        type=float,
        metavar="V",
        help="A voltage channel's own nominal RMS in volts, for events. Default: a sliding reference.",
    ),
    click.option(
        "--demand-current",
        type=float,
        metavar="A",
        help="Maximum demand current in primary amperes, for TDD.",
    ),
    click.option(
        "--wiring",
        type=click.Choice(["1p", "3p4w", "3p3w"], case_sensitive=False),
        help="Default: what the channels show.",
    ),
    circuit_option,
    click.option(
        "--reference", metavar="X", help="The channel to lock the windows to. Default: a steady voltage."
    ),
    click.option(
        "--lamp",
        type=int,
        metavar="230|120",
        help="The lamp that flicker is measured for. Default: by the voltage, or else by the grid.",
    ),
    click.option(
        "--rvc-threshold",
        type=float,
        metavar="PCT",
        help="The least rapid voltage change, in % of the nominal voltage. Default: 5.",
    ),
    click.option(
        "--signalling-frequency",
        type=float,
        metavar="HZ",
        help="Measure mains signalling, such as ripple control, at this carrier.",
    ),
)

interval_option = click.option(
    "--interval",
    type=click.Choice(["200ms", "3s", "10min", "2h"], case_sensitive=False),
    multiple=True,
    help="What meter stores. Repeatable. Default: 3s and 10min, or 200ms for a record under 3 s.",
)


@click.command(
    "meter",
    epilog=examples(
        "harmonix meter sample_data/feeder.cfg",
        "harmonix meter sample_data/feeder.cfg --nominal-voltage 230 --demand-current 150 --out results",
        "harmonix meter sample_data/feeder.cfg --interval 200ms --format csv --table intervals",
        "harmonix meter sample_data/feeder.cfg --lamp 230 --format csv --table flicker",
    ),
)
@options.files_argument
@options.read_options
@options.start_option
@options.end_option
@interval_option
@circuit_options
@options.output_options(["harmonics", "intervals", "events", "power", "flicker", "rvc", "frequency", "bands"])
def command(**given: Any) -> None:
    """Measure each FILE as an IEC 61000-4-7 and 61000-4-30 instrument would.

    Harmonic groups and subgroups, THD, RMS, frequency, power, unbalance and the bands from 2 to 9 kHz, from
    gapless windows of 10 or 12 cycles that are locked to the measured frequency. Also flicker by
    IEC 61000-4-15, dips, swells, interruptions and rapid voltage changes.

    The values that a meter has logged, in PQDIF or a trend table, go into the same tables.
    """
    from harmonix.cli.meter_runner import MeterRunner
    from harmonix.cli.runner import run_analysis
    from harmonix.cli.views.log import meter_view

    run_analysis("meter", given, meter_view, runner=MeterRunner)
