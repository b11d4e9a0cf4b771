"""List every public name, a line each. At a release, add the output to tests/released/interface.txt."""

import dataclasses
import inspect

import click

import harmonix
from harmonix import estimators
from harmonix.cli.app import app
from harmonix.tables import SCHEMAS

INTERNAL_FIELDS = {"stored", "cut_short", "nominal_from_signal", "log"}


def public_names():
    for module in (harmonix, estimators):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if dataclasses.is_dataclass(value):
                fields = [each.name for each in dataclasses.fields(value)]
                yield from (f"{path}.{each}" for each in fields if each not in INTERNAL_FIELDS)
            elif not (inspect.isclass(value) and issubclass(value, Exception)):
                yield from (f"{path}({each})" for each in inspect.signature(value).parameters)
    context = click.Context(app)
    for name in app.list_commands(context):
        for option in app.get_command(context, name).params:
            yield from (f"harmonix {name} {flag}" for flag in option.opts if flag.startswith("-"))
    for table, schema in SCHEMAS.items():
        yield from (f"table {table}: {column} {kind}" for column, kind in schema.items())


if __name__ == "__main__":
    print(*public_names(), sep="\n")
