"""The `harmonix` command, which loads a subcommand only when it is asked for."""

import sys
from importlib import import_module
from typing import Any

import click

from harmonix.cli.status import Status, report_error
from harmonix.cli.terminal import examples, silence_stdout
from harmonix.version import VERSION

# Each is `command` in the module of its name. The lines are here so that --help imports none of them.
COMMANDS = {
    "info": "Say what is in a file.",
    "analyze": "Find the harmonics and interharmonics, with error bars.",
    "diagnose": "Suggest what causes the distortion, and on which side of the meter.",
    "modes": "Find oscillations, and how fast they die out or grow.",
    "track": "Follow components as they appear, move and vanish.",
    "meter": "Measure as an IEC 61000-4-7 and 61000-4-30 instrument would.",
    "check": "Judge recordings or results against a standard's limits.",
    "batch": "Keep a results folder up to date with folders of recordings.",
    "compact": "Merge a results folder's small files, and drop old detail if told to.",
    "report": "Turn a results folder into one page that can be sent or printed.",
    "export": "Print a table of a results folder as CSV or JSON.",
    "synth": "Write a test signal whose true values are known.",
}

_INTERRUPTED = 130


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"harmonix.cli.commands.{cmd_name}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            from difflib import get_close_matches

            close = get_close_matches(args[0], COMMANDS, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"The commands are {', '.join(COMMANDS)}."
            ctx.fail(f"No such command {args[0]!r}. {hint}")
        return args[0], self.get_command(ctx, args[0]), args[1:]

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        """Run the subcommand, turning every failure into a line and an exit status."""
        from harmonix.settings import named_as_flags

        try:
            try:
                with named_as_flags():
                    return super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except (click.ClickException, click.exceptions.Exit):
            raise
        except KeyboardInterrupt:
            ctx.exit(_INTERRUPTED)
        except BrokenPipeError:
            silence_stdout()
            ctx.exit(Status.DONE)
        except Exception as error:
            status = report_error(error)
            if isinstance(error, OSError):
                # If stdout is what failed, the interpreter's last flush would fail again.
                silence_stdout()
            ctx.exit(status)


@click.group(
    "harmonix",
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=examples("harmonix analyze sample_data/feeder.cfg", "harmonix analyze --help"),
)
@click.version_option(VERSION, message="harmonix %(version)s")
def app() -> None:
    """Power-quality analysis of grid recordings.

    Exit status: 0 done; 1 a file could not be processed; 2 wrong usage; 3 a limit or an alarm was
    exceeded; 4 the results folder is in use by another run.
    """
