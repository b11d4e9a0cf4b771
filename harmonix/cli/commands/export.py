"""`harmonix export`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from harmonix.cli.terminal import examples, warn
from harmonix.settings import parse_time


class _Time(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return parse_time(value, str(param and param.name))


@click.command(
    "export",
    epilog=examples(
        "harmonix meter sample_data/feeder.cfg --out results --quiet",
        "harmonix export results --table intervals --channel 'V*' --since 2025-01-06 > volts.csv",
        "harmonix export results --table events --format json",
    ),
)
@click.argument("folder", metavar="DIR", type=click.Path(readable=False, path_type=Path))
@click.option("--table", metavar="NAME", help="The table to print. Left out, the folder's tables are named.")
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["csv", "json"], case_sensitive=False),
    default="csv",
    help="Default: csv.",
)
@click.option("--channel", multiple=True, metavar="X", help="A channel's name or a glob. Repeatable.")
@click.option("--station", multiple=True, metavar="X", help="A station's name or a glob. Repeatable.")
@click.option(
    "--since", type=_Time(), metavar="TIME", help="From this time on: 2025-01-06, or with T08:00+01:00."
)
@click.option(
    "--until", type=_Time(), metavar="TIME", help="Before this time. Both are UTC unless they name a zone."
)
@click.option("--start", type=float, metavar="S", help="From S seconds after each input's first sample.")
@click.option("--end", type=float, metavar="S", help="Before S seconds after each input's first sample.")
def command(folder: Path, table: str | None, output_format: str, **given: Any) -> None:
    """Print one table of the results folder DIR, or some of its rows.

    Rows are streamed an input at a time, so a table of any size will do, and a batch may be running.
    """
    from harmonix.cli.formats import TablePrinter
    from harmonix.results.columns import stored_columns
    from harmonix.results.reading import ResultsFolder
    from harmonix.results.selection import Selection, known_table

    results = ResultsFolder(folder)
    name = known_table(results, table)
    selection = Selection(results, name, **given)
    columns = stored_columns(name)
    printer = TablePrinter(name, output_format, columns)
    for rows in results.rows(name, columns=list(columns), where=selection.mask):
        printer.add(rows)
    printer.finish()
    for note in selection.notes():
        warn(note)
