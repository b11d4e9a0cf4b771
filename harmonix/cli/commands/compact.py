"""`harmonix compact`."""

import math
import time
from pathlib import Path

import click

from harmonix.cli.status import Status
from harmonix.cli.terminal import examples, say, show
from harmonix.formatting import clock_text, counted


@click.command(
    "compact",
    epilog=examples(
        "harmonix batch sample_data --out results --run meter,modes --quiet",
        "harmonix compact results",
        "harmonix compact results --keep-detail 90",
    ),
)
@click.argument("folder", metavar="DIR", type=click.Path(readable=False, path_type=Path))
@click.option(
    "--keep-detail",
    type=click.FloatRange(min=0),
    metavar="DAYS",
    help="Also delete, for good, the rows of single windows and of 3 s that are older than this.",
)
@click.option("--quiet", "-q", is_flag=True, help="Print only errors.")
def command(folder: Path, keep_detail: float | None, quiet: bool) -> None:
    """Merge the small files of the results folder DIR, by station and day.

    Every row stays, unless --keep-detail is given. It can be killed at any moment.
    """
    from harmonix.cli.progress import ProgressBar
    from harmonix.results import layout
    from harmonix.results.compaction import compact
    from harmonix.results.reading import ResultsFolder
    from harmonix.results.repair import Loss, Repair, named
    from harmonix.results.writing import ResultsWriter

    if keep_detail is not None and not math.isfinite(keep_detail):
        raise click.BadParameter("give a number of days", param_hint="--keep-detail")
    until_s = None if keep_detail is None else max(time.time() - 86_400 * keep_detail, 0.0)
    losses: list[Loss] = []
    bar = ProgressBar(wanted=not quiet)
    with ResultsWriter(ResultsFolder(folder).path, []) as writer, bar.showing("Merging"):
        # A batch mends its own folder, since it can redo what is lost.
        is_ours_to_mend = not (folder / layout.LEDGER).exists()
        if is_ours_to_mend:
            Repair(writer, losses.extend, None).run()
        done = compact(writer, until_s, bar.update)
        if is_ours_to_mend and done.damage:
            Repair(writer, losses.extend, None, [each.path for each in done.damage]).run()
    errors = named(losses) or list(dict.fromkeys(map(str, done.damage)))
    for message in errors:
        say("error", message)
    if not quiet:
        lines = [f"Merged {counted(done.recordings, 'recording')} into {counted(done.days, 'day')}"]
        if until_s is not None:
            lines.append(f"Deleted {counted(done.dropped_rows, 'row')} from before {clock_text(until_s)} UTC")
        show(lines)
    click.get_current_context().exit(Status.FAILED if errors else Status.DONE)
