"""`harmonix check`."""

from collections.abc import Callable
from typing import Any

import click

from harmonix.cli import options
from harmonix.cli.commands.meter import circuit_options
from harmonix.cli.terminal import examples
from harmonix.standards import shipped_profiles


def limits_option(*, required: bool) -> Callable[[options.Function], options.Function]:
    return click.option(
        "--limits",
        required=required,
        metavar="NAME",
        help=f"{', '.join(shipped_profiles())}, or a TOML file.",
    )


site_options = options.option_group(
    click.option(
        "--bus-voltage",
        type=float,
        metavar="V",
        help="Rated voltage in primary line-to-line volts.",
    ),
    click.option(
        "--short-circuit-current",
        type=float,
        metavar="A",
        help="At the point of common coupling, in primary amperes, for IEEE 519 and GB/T 14549.",
    ),
    click.option(
        "--rated-current",
        type=float,
        metavar="A",
        help="A generator's, in primary amperes, for IEEE 1547.",
    ),
)


class _CheckCommand(click.Command):
    def format_epilog(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        """The profiles are read only when help is asked for."""
        from harmonix.standards.limit_files import load_profile

        with formatter.section("Limits"):
            formatter.write_dl([(name, load_profile(name).title) for name in shipped_profiles()])
        super().format_epilog(context, formatter)


@click.command(
    "check",
    cls=_CheckCommand,
    epilog=examples(
        "harmonix check sample_data/feeder.cfg --limits en50160-2010-lv --out results  # exits 3",
        "harmonix check sample_data/socket.csv --limits ieee519-2022 --bus-voltage 208",
        "harmonix check results --limits iec61000-2-2 --since 2025-01-06 --format csv  # exits 3",
    ),
)
@click.argument("files", nargs=-1, required=True, metavar="FILE_OR_DIR...", type=click.Path(readable=False))
@limits_option(required=True)
@site_options
@circuit_options
@click.option("--since", metavar="TIME", help="Judge from this time on: 2025-01-06, or with T08:00+01:00.")
@click.option("--until", metavar="TIME", help="Judge up to this time. Both are UTC unless they name a zone.")
@options.read_options
@options.start_option
@options.end_option
@options.output_options(["findings"])
def command(**given: Any) -> None:
    """Judge recordings, folders of them, or results folders against a standard's limits.

    Files of one station join into one series, which is judged by the standard's own daily and weekly
    statistics. Exits with 3 if a limit is exceeded, and with 1 if nothing could be assessed.
    """
    from harmonix.cli.check_runner import run_check

    click.get_current_context().exit(run_check(given))
