"""Write the command reference from each command's --help: command_reference.py FILE"""

import sys
from pathlib import Path

import click

from harmonix.cli.app import app

INTRODUCTION = """\
# Commands

This page is made from each command's `--help` by `make docs`. [Options](options.md) explains the
config file, the output formats and the exit statuses that the commands share.
"""


def reference():
    top = click.Context(app, info_name="harmonix", **app.context_settings, terminal_width=100)
    contexts = [top] + [
        click.Context(app.get_command(top, name), top, info_name=name) for name in app.list_commands(top)
    ]
    return INTRODUCTION + "".join(
        f"\n## {context.command_path}\n\n```text\n{context.get_help()}\n```\n" for context in contexts
    )


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(reference(), encoding="utf-8")
