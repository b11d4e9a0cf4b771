"""Each input's settings, from the config file, its overrides and the command line, the later overruling."""

from __future__ import annotations

import os
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from harmonix.analyses.base import load_analysis
from harmonix.batch.patterns import matcher
from harmonix.batch.settings import ANALYSES, Recipe, digest
from harmonix.cli import options
from harmonix.cli.config import Config, applied_config
from harmonix.errors import SettingsError
from harmonix.readers import ReadSettings
from harmonix.version import VERSION

if TYPE_CHECKING:
    from harmonix.compliance.settings import CheckSettings

Options = dict[str, Any]
# The positions of the overrides that match a path.
Matches = tuple[int, ...]

_DEFAULT_RUN = (("analyze", "meter"),)
# These say how a command runs or prints. They shape no result, and cannot differ between files.
_WHOLE_RUN = {
    "files",
    "paths",
    "out",
    "format",
    "table",
    "jobs",
    "quiet",
    "scheduler",
    "log",
    "exclude",
    "report",
}


class ConfiguredSite:
    """A `harmonix.batch.settings.Site`."""

    def __init__(self, ctx: click.Context, given: Mapping[str, Any]) -> None:
        self._ctx = ctx
        self._typed = {
            name: value
            for name, value in given.items()
            if ctx.get_parameter_source(name) is ParameterSource.COMMANDLINE
        }
        self._config = applied_config(ctx) or Config(Path(), {})
        overrides = self._config.overrides()
        self._overrides = [override for _, override in overrides]
        self._matchers = [matcher(patterns) for patterns, _ in overrides]
        self._matches_exclusion = matcher(given["exclude"])
        self._own_files = {os.path.abspath(given["log"])} if given["log"] else set()  # noqa: PTH100
        self._options: Callable[[str, Matches], Options] = cache(self._gather)
        self._recipes: Callable[[Matches], Sequence[Recipe]] = cache(self._make_recipes)
        self._limits: Callable[[Matches], CheckSettings | None] = cache(self._make_limits)
        self._cases: list[Matches] = [(), *((index,) for index in range(len(overrides)))]
        for override in self._overrides:
            self._refuse_whole_run_keys(override)
        self._formatted = {
            index
            for index, override in enumerate(self._overrides)
            if any("input_format" in self._layer(override, name) for name in ANALYSES)
        }
        self._all_have_format = "input_format" in self._options("batch", ())
        self._named = {os.path.abspath(path) for path in given["paths"]}  # noqa: PTH100
        self.limits_digest = self._digest_limits([patterns for patterns, _ in overrides])

    def recipes(self, source: str) -> Sequence[Recipe]:
        return self._recipes(self._matches(source))

    def limits(self, source: str) -> CheckSettings | None:
        return self._limits(self._matches(source))

    def is_excluded(self, path: str) -> bool:
        return path in self._own_files or self._matches_exclusion(path)

    def has_format(self, path: str) -> bool:
        if self._all_have_format and path in self._named:
            return True
        return any(self._matchers[index](path) for index in self._formatted)

    def validate(self) -> Sequence[str]:
        for case in self._cases:
            try:
                self._limits(case)
                for recipe in self._recipes(case):
                    recipe.build()
            except SettingsError as error:
                place = self._overrides[case[0]].place if case else ""
                raise SettingsError(f"{self._config.path}{place}: {error}" if place else str(error)) from None
        return [recipe.analysis for recipe in self._recipes(())]

    def _matches(self, source: str) -> Matches:
        return tuple([index for index, matches in enumerate(self._matchers) if matches(source)])

    def _layer(self, config: Config, command: str) -> Options:
        """What one part of the file tells a command: shared keys, then [batch], then its own table."""
        if not config.entries:
            return {}
        return {
            **config.options_for(command, self._ctx),
            **config.table("batch").options_for("batch", self._ctx),
            **config.table(command).options_for(command, self._ctx),
        }

    def _gather(self, command: str, matches: Matches) -> Options:
        """The options that shape this command's results, without those left at their defaults."""
        gathered: Options = {}
        for config in (self._config, *(self._overrides[index] for index in matches)):
            gathered |= self._layer(config, command)
        gathered |= self._typed
        root = self._ctx.find_root()
        assert isinstance(root.command, click.Group)
        taker = root.command.get_command(root, command)
        taken = {param.name for param in taker.params} - _WHOLE_RUN if taker else set()
        return {
            name: value
            for name, value in gathered.items()
            if name in taken and value is not None and value is not False and value != ()
        }

    def _make_recipes(self, matches: Matches) -> Sequence[Recipe]:
        asked = {name for names in self._options("batch", matches).get("run", _DEFAULT_RUN) for name in names}
        if "limits" in self._options("check", matches):
            asked.add("meter")
        recipes = []
        for name in (each for each in ANALYSES if each in asked):
            given = self._options(name, matches)
            marks = [given, _checksum(given.get("noise"))]
            recipes.append(
                Recipe(analysis=name, digest=digest(marks), build=cache(partial(_build, name, given)))
            )
        return recipes

    def _make_limits(self, matches: Matches) -> CheckSettings | None:
        given = self._options("check", matches)
        if "limits" not in given:
            return None
        from harmonix.compliance.settings import CheckSettings

        # As in `check`, the current that meter knows for TDD is the one that the limits go by.
        demand = self._options("meter", matches).get("demand_current")
        return options.build_settings(CheckSettings, {"demand_current": demand, **given})

    def _digest_limits(self, patterns: list[list[str]]) -> str | None:
        given = [self._options("check", case) for case in self._cases]
        if not any("limits" in each for each in given):
            return None
        return digest([VERSION, patterns, given, [_checksum(each.get("limits")) for each in given]])

    def _refuse_whole_run_keys(self, override: Config) -> None:
        tables = [
            override.entries,
            *(each for key, each in override.entries.items() if key in (*ANALYSES, "batch")),
        ]
        for key in (key for table in tables for key in table if key in _WHOLE_RUN):
            raise SettingsError(
                f"{override.path}: {key}{override.place} is for the whole run; move it under [batch]"
            )


def _build(name: str, given: Options) -> tuple[ReadSettings, Any]:
    settings = options.analysis_settings(load_analysis(name).settings_type, given)
    if given.get("noise") is not None:
        # Only the excerpt travels to the workers, not the open file behind it.
        settings = replace(settings, noise=replace(settings.noise, stored=None))
    return options.read_settings(given), settings


def _checksum(path: str | None) -> int | None:
    """Of a file that an option names, whose content is as much a setting as its name."""
    checksum = 0
    with suppress(OSError, ValueError), Path(path or "").open("rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
        return checksum
    return None
