"""The options that commands share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import click

from harmonix.cli.config import apply_config
from harmonix.readers.settings import DATE_ORDERS, INPUT_FORMATS, ReadSettings
from harmonix.settings import build_settings

Function = TypeVar("Function", bound=Callable[..., Any])


def option_group(*options: Callable[[Any], Any]) -> Callable[[Function], Function]:
    """Join click's decorators into one, keeping their order in --help."""

    def decorate(function: Function) -> Function:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def read_settings(options: Mapping[str, Any]) -> ReadSettings:
    """What `read_options` gathered."""
    return build_settings(ReadSettings, options)


class _Scale(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "scale"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, tuple):
            return value
        channel, _, factor = value.rpartition("=")
        with suppress(ValueError):
            if channel:
                return channel, float(factor)
        raise click.BadParameter(f"{value!r}: give a channel and a number, such as CH1=100", ctx, param)


class _ColumnMeaning(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "column"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, tuple):
            return value
        heading, _, meaning = value.rpartition("=")
        if not heading:
            raise click.BadParameter(
                f"{value!r}: give a heading and what it holds, such as 'Ch 7=Pst L1'", ctx, param
            )
        return heading, meaning.strip()


files_argument = option_group(
    click.argument("files", nargs=-1, required=True, metavar="FILE...", type=click.Path(readable=False))
)

read_options = option_group(
    click.option(
        "--channel",
        multiple=True,
        metavar="X",
        help="A channel's name, a glob, or @3 for the third. Repeatable. Default: all.",
    ),
    click.option("--rate", type=float, metavar="HZ", help="Sample rate; overrules the file's time axis."),
    click.option(
        "--nominal-frequency",
        type=float,
        metavar="HZ",
        help="The grid's frequency. Default: from the file and the signal.",
    ),
    click.option(
        "--scale",
        type=_Scale(),
        multiple=True,
        metavar="NAME=FACTOR",
        help="Multiply a channel, for example by a probe's ratio. Repeatable.",
    ),
    click.option("--primary", is_flag=True, help="Convert to primary values by the file's ratios."),
    click.option(
        "--columns",
        type=_ColumnMeaning(),
        multiple=True,
        metavar="HEADING=MEANING",
        help="What a column of a meter's log holds, as under [columns] in --config. Repeatable.",
    ),
    click.option("--encoding", metavar="NAME", help="Of the file's text. Default: detected."),
    click.option(
        "--timezone",
        metavar="TZ",
        help="Of timestamps with no zone: Europe/Berlin or +05:30. Default: UTC.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(DATE_ORDERS, case_sensitive=False),
        help="Of dates such as 01/02/2024. Default: from the file.",
    ),
    click.option("--station", metavar="NAME", help="Default: from the file, else its folder's name."),
    click.option(
        "--input-format",
        type=click.Choice(INPUT_FORMATS, case_sensitive=False),
        metavar="NAME",
        help=f"One of {', '.join(INPUT_FORMATS)}. Default: detected.",
    ),
)

start_option = click.option(
    "--start", type=float, metavar="S", help="Begin S seconds after the first sample."
)
end_option = click.option("--end", type=float, metavar="S", help="Stop S seconds after the first sample.")


def window_option(default: str) -> Callable[[Function], Function]:
    text = f"Length of a window: 0.2s, 30ms, 10c (cycles) or all. Default: {default}."
    return click.option("--window", metavar="W", help=text)


def hop_option(default: str = "the window") -> Callable[[Function], Function]:
    return click.option("--hop", metavar="W", help=f"Step from one window to the next. Default: {default}.")


config_option = click.option(
    "--config",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=apply_config,
    help="Take options from a TOML file; the command line overrules it.",
)

jobs_option = click.option(
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help="Cores to use; meter and check use 4 at most. Default: all, for long work.",
)

quiet_option = click.option("--quiet", "-q", is_flag=True, help="Print no progress and no summary.")

report_option = click.option(
    "--report", is_flag=True, help="Then draw the results folder as DIR/report.html."
)


def check_report(options: Mapping[str, Any]) -> None:
    """Refuse --report without --out. A config file's is meant only for the runs that have one."""
    if options.get("report") and options["out"] is None:
        source = click.get_current_context().get_parameter_source("report")
        if source == click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError("--report draws a results folder: give --out DIR too")


def output_options(tables: Sequence[str]) -> Callable[[Function], Function]:
    """The options that `run_analysis` obeys, for a command with these tables, the default first."""
    return option_group(
        click.option(
            "--format",
            type=click.Choice(["table", "csv", "json"], case_sensitive=False),
            default="table",
            help="A summary for people (the default), or one whole table at full precision.",
        ),
        click.option(
            "--table",
            type=click.Choice(tables),
            metavar="NAME",
            help=f"What csv and json print: {' or '.join(tables)}. Default: {tables[0]}.",
        ),
        click.option(
            "--out",
            type=click.Path(file_okay=False, path_type=Path),
            metavar="DIR",
            help="Also write every table into this results folder.",
        ),
        report_option,
        jobs_option,
        config_option,
        quiet_option,
    )
