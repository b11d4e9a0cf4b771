"""The --config file: TOML whose keys are the options' names.

Top-level keys go to every command that has that option; a table such as `[analyze]` goes to one. Each
`[[override]]` has the same shape, and holds what `batch` does differently for some files.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import click

from harmonix.batch import ANALYSES, WHOLE_RUN_OPTIONS
from harmonix.cli.terminal import warn
from harmonix.errors import SettingsError
from harmonix.settings import parse_toml

_OVERRIDE = "override"
_FILES = "files"
_META_KEY = "harmonix.config"


def apply_config(ctx: click.Context, _option: click.Parameter, path: Path | None) -> None:
    """Make the file's values the running command's defaults."""
    if path is not None and not ctx.resilient_parsing:
        config = ctx.meta[_META_KEY] = ConfigFile(path, load_toml(path))
        ctx.default_map = config.options_for(str(ctx.command.name), ctx)
        overrides = config.overrides()
        for _, override in overrides:
            override.options_for(str(ctx.command.name), ctx)
        if overrides and ctx.command.name != "batch":
            warn(f"{path}: only batch applies [[{_OVERRIDE}]]; {ctx.command.name} runs without them")


def applied_config(ctx: click.Context) -> ConfigFile:
    """What --config named, or else an empty file."""
    return ctx.meta.get(_META_KEY) or ConfigFile(Path(), {})


def load_toml(path: Path) -> dict[str, Any]:
    try:
        return parse_toml(path.read_bytes())
    except OSError as error:
        raise SettingsError(f"--config {path}: {error.strerror}") from None
    except ValueError as error:
        raise SettingsError(f"{path} is not valid TOML in UTF-8 or UTF-16: {error}") from None


@dataclass(frozen=True)
class ConfigFile:
    """Shared keys and commands' tables: a whole file, or any part of one that has the same shape."""

    path: Path
    entries: Mapping[str, Any]
    place: str = ""
    """Which part of the file this is, for messages. Empty for the whole."""

    def overrides(self) -> list[tuple[list[str], ConfigFile]]:
        """Each override's file patterns, and the rest of it."""
        tables = self.entries.get(_OVERRIDE, [])
        if not isinstance(tables, list) or not all(isinstance(each, dict) for each in tables):
            raise SettingsError(f"{self.path}: write each override under [[{_OVERRIDE}]], in double brackets")
        overrides = []
        for number, table in enumerate(tables, 1):
            place = f" in override {number}"
            given = table.get(_FILES)
            patterns = given if isinstance(given, list) else [given]
            if not patterns or not all(isinstance(each, str) and each for each in patterns):
                raise SettingsError(
                    f'{self.path}: give {_FILES} = "PATTERN"{place}, such as "north/*.cfg", or a list of them'
                )
            rest = {key: value for key, value in table.items() if key != _FILES}
            overrides.append((patterns, ConfigFile(self.path, rest, place)))
        return overrides

    def batch_options_for(self, command: str, ctx: click.Context) -> dict[str, Any]:
        """What a command is told within a batch: the shared keys, then [batch], then its own table."""
        if not self.entries:
            return {}
        options = self.options_for(command, ctx)
        for name in ("batch", command):
            if name in self.entries:
                options |= replace(self, entries={name: self.entries[name]}).options_for(name, ctx)
        return options

    def refuse_whole_run_keys(self) -> None:
        tables = (self.entries.get(name, {}) for name in (*ANALYSES, "batch"))
        for key in (key for table in (self.entries, *tables) for key in table if key in WHOLE_RUN_OPTIONS):
            raise SettingsError(f"{self.path}: {key}{self.place} is for the whole run; move it under [batch]")

    def options_for(self, command: str, ctx: click.Context) -> dict[str, Any]:
        """One command's values, parsed and by parameter name. Every key is checked, whoever it is for."""
        known = _options_by_command(ctx)
        tables = {key: value for key, value in self.entries.items() if key in known}
        shared = {key: value for key, value in self.entries.items() if key not in known}
        sections = [*known] if self.place else [*known, _OVERRIDE]
        if not self.place:
            shared.pop(_OVERRIDE, None)
        self._check_keys(shared, {name for each in known.values() for name in each}, self.place, sections)
        for name, table in tables.items():
            if not isinstance(table, dict):
                raise SettingsError(f"{self.path}: {name} is a command; write its options under [{name}]")
            self._check_keys(table, known[name].keys(), f" under [{name}]{self.place}")
        options = known[command]
        # `format = "csv"` at the top is not meant for a command that prints no CSV.
        for key, value in list(shared.items()):
            takers = [name for name, each in known.items() if _offers(each.get(_dashed(key)), value)]
            if takers and command not in takers:
                del shared[key]
        return {
            str(option.name): self._parse(key, value, option, ctx)
            for key, value in (*shared.items(), *tables.get(command, {}).items())
            if (option := options.get(_dashed(key)))
        }

    def _check_keys(
        self, keys: Iterable[str], options: Iterable[str], place: str, commands: Iterable[str] = ()
    ) -> None:
        seen = set()
        for key in keys:
            if _dashed(key) in seen:
                raise SettingsError(f"{self.path}: {_dashed(key)} is given twice{place}; keep one")
            seen.add(_dashed(key))
            if _dashed(key) not in options:
                close = get_close_matches(_dashed(key).lower(), [*options, *commands], n=1)
                hint = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(sorted(options))}."
                raise SettingsError(f"{self.path}: unknown key {key!r}{place}. {hint}")

    def _parse(self, key: str, value: Any, option: click.Option, ctx: click.Context) -> Any:
        if option.is_flag:
            if not isinstance(value, bool):
                raise SettingsError(f"{self.path}: {key} is {value!r}; give true or false")
            return value
        if option.multiple and isinstance(value, dict):
            value = [f"{name}={each}" for name, each in value.items()]
        values = value if option.multiple and isinstance(value, list) else [value]
        if any(isinstance(each, bool | list | dict) for each in values):
            raise SettingsError(f"{self.path}: {key} is {value!r}; give what --{_dashed(key)} takes")
        # As text, a value meets the same checks as on the command line: 1.5 is not rounded to 1 job.
        texts = [str(each) for each in values]
        # --limits takes a profile's name or a file's.
        if isinstance(option.type, click.Path) or (option.name == "limits" and _is_file_name(texts[0])):
            texts = [str(self.path.parent / Path(text).expanduser()) for text in texts]
        try:
            return option.type_cast_value(ctx, texts if option.multiple else texts[0])
        except click.BadParameter as error:
            raise SettingsError(f"{self.path}: {key}: {error.message}") from None


def _offers(option: click.Option | None, value: Any) -> bool:
    if option is None:
        return False
    return not isinstance(option.type, click.Choice) or str(value).lower() in option.type.choices


def _is_file_name(text: str) -> bool:
    return text.lower().endswith(".toml") or "/" in text or "\\" in text


def _dashed(key: str) -> str:
    return key.replace("_", "-")


def _options_by_command(ctx: click.Context) -> dict[str, dict[str, click.Option]]:
    """The options, by long name, of each command that takes --config."""
    group = ctx.find_root().command
    commands = [ctx.command]
    if isinstance(group, click.Group):
        commands += filter(None, (group.get_command(ctx, name) for name in group.list_commands(ctx)))
    known = {}
    for command in commands:
        options = {
            flag.removeprefix("--"): option
            for option in command.params
            if isinstance(option, click.Option)
            for flag in option.opts
            if flag.startswith("--")
        }
        if options.pop("config", None):
            known[str(command.name)] = options
    return known
