"""`harmonix batch`."""

from pathlib import Path
from typing import Any

import click

from harmonix.batch import ANALYSES, REDO_MINUTES
from harmonix.cli import options
from harmonix.cli.commands.check import limits_option, site_options
from harmonix.cli.commands.meter import circuit_options, interval_option
from harmonix.cli.terminal import examples


def _check_names(ctx: click.Context | None, param: click.Parameter | None, text: str) -> tuple[str, ...]:
    names = tuple(name.strip().lower() for name in text.split(","))
    for name in names:
        if name not in ANALYSES:
            from difflib import get_close_matches

            close = get_close_matches(name, ANALYSES, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"Choose among {', '.join(ANALYSES)}."
            hint = "Give --limits to run it." if name == "check" else hint
            raise click.BadParameter(f"{name!r} is not an analysis. {hint}", ctx, param)
    return names


class _Analyses(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "analyses"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if isinstance(value, tuple) else _check_names(ctx, param, value)


@click.command(
    "batch",
    epilog=examples(
        "harmonix batch sample_data --out results --run meter,modes --log batch.log",
        "harmonix batch 'sample_data/*.cfg' --out feeder --run meter --limits en50160-2010-lv  # exits 3",
    ),
)
@click.argument("paths", nargs=-1, required=True, metavar="PATH...", type=click.Path(readable=False))
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The results folder to bring up to date.",
)
@options.report_option
@click.option(
    "--run",
    type=_Analyses(),
    multiple=True,
    metavar="NAMES",
    help=f"Any of {', '.join(ANALYSES)}, joined by commas. Default: analyze,meter.",
)
@click.option(
    "--exclude",
    multiple=True,
    metavar="PATTERN",
    help="Pass over files such as '*.wav', or folders such as archive/. Repeatable.",
)
@options.read_options
@options.start_option
@options.end_option
@options.window_option("each analysis's own")
@options.hop_option("each analysis's own")
@interval_option
@circuit_options
@click.option(
    "--min-damping", type=float, metavar="PCT", help="For modes: exit with 3 if one has less damping."
)
@click.option("--ambient", is_flag=True, help="For modes: estimate them from ordinary noise.")
@limits_option(required=False)
@site_options
@click.option(
    "--redo-minutes",
    type=click.FloatRange(min=0),
    default=REDO_MINUTES,
    metavar="N",
    help=f"Time in each run for results that an upgrade has outdated. Default: {REDO_MINUTES:g}.",
)
@click.option("--jobs", type=click.IntRange(min=1), metavar="N", help="Worker processes. Default: all cores.")
@click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, which shares the file system."
)
@click.option(
    "--log",
    type=click.Path(dir_okay=False, readable=False, path_type=Path),
    metavar="FILE",
    help="Append what happens to each input, with its warnings.",
)
@options.config_option
@click.option("--quiet", "-q", is_flag=True, help="Print only new failures and alarms.")
def command(**given: Any) -> None:
    """Analyse the files, folders and globs in PATH into a results folder, doing only what is new.

    Made for cron: a run can be killed at any moment, and exits with 1 or 3 only for failures that no
    earlier run has reported. With --limits it ends by checking the folder. The config file gives each
    analysis its options, and [[override]] tables change them for some files.
    """
    from harmonix.cli.batch_runner import run_command

    ctx = click.get_current_context()
    ctx.exit(run_command(ctx, given))
