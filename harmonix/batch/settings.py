"""Each input's settings. Comparing them needs no analysis loaded, so an idle run stays quick."""

from __future__ import annotations

import hashlib
import json
import os
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harmonix import readers
from harmonix.analyses.base import Analysis, load_analysis, revision_of
from harmonix.batch import ANALYSES, WHOLE_RUN_OPTIONS
from harmonix.batch.patterns import matcher
from harmonix.errors import SettingsError
from harmonix.readers import ReadSettings
from harmonix.settings import build_settings

if TYPE_CHECKING:
    from harmonix.compliance.settings import CheckSettings

Options = Mapping[str, Any]
OptionsFor = Callable[[str], Options]
"""What one source of settings tells an analysis, `check` or `batch`, by the settings' names."""
# The positions of the overrides that match a path.
Matches = tuple[int, ...]

_DEFAULT_RUN = (("analyze", "meter"),)


@dataclass(frozen=True)
class Override:
    """Other settings for the inputs that match one of `patterns`."""

    patterns: Sequence[str]
    options_for: OptionsFor
    place: str
    """Where it is written, for messages."""


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """One analysis with its settings."""

    analysis: str
    revision: int
    settings_hash: str
    """Equal for settings that give equal results. Ledgers store it, so what is hashed must not change."""
    build: Callable[[], tuple[ReadSettings, Any]]
    """Loads the analysis, and raises `SettingsError` for a wrong value."""


class Site:
    """The settings of every input, by its absolute path.

    From weakest to strongest they are `defaults`, each matching override in turn, and `given`.
    """

    def __init__(
        self,
        paths: Sequence[str],
        *,
        defaults: OptionsFor = lambda _: {},
        overrides: Sequence[Override] = (),
        given: OptionsFor = lambda _: {},
        exclude: Iterable[str] = (),
        log: Path | None = None,
    ) -> None:
        self.paths = paths
        self._defaults, self._overrides, self._given = defaults, overrides, given
        self._matchers = [matcher(each.patterns) for each in overrides]
        self._matches_exclusion = matcher(exclude)
        self._log = log and os.path.abspath(log)  # noqa: PTH100
        self._options: Callable[[str, Matches], Options] = cache(self._gather)
        self._recipes: Callable[[Matches], Sequence[Recipe]] = cache(self._make_recipes)
        self._limits: Callable[[Matches], CheckSettings | None] = cache(self._make_limits)
        self._cases: list[Matches] = [(), *((index,) for index in range(len(overrides)))]
        self._format_matchers = [
            matches
            for override, matches in zip(overrides, self._matchers, strict=True)
            if any("input_format" in override.options_for(name) for name in ANALYSES)
        ]
        has_format = "input_format" in self._options("batch", ())
        self._paths_with_format = set(map(os.path.abspath, paths if has_format else ()))
        self.limits_hash = self._hash_limits()
        """Changes with anything that `check` is told. None if no limits are given."""

    def recipes(self, source: str) -> Sequence[Recipe]:
        return self._recipes(self._matches(source))

    def limits(self, source: str) -> CheckSettings | None:
        return self._limits(self._matches(source))

    def is_excluded(self, path: str) -> bool:
        return path == self._log or self._matches_exclusion(path)

    def has_format(self, path: str) -> bool:
        """Whether the user has said that this file is a recording, whatever its suffix."""
        return path in self._paths_with_format or any(matches(path) for matches in self._format_matchers)

    def validate(self) -> Sequence[str]:
        """Build the settings that apply by default and under each pattern; return the default analyses."""
        for case in self._cases:
            try:
                self._limits(case)
                for recipe in self._recipes(case):
                    recipe.build()
            except SettingsError as error:
                if not case:
                    raise
                raise SettingsError(f"{self._overrides[case[0]].place}: {error}", code=error.code) from None
        return [recipe.analysis for recipe in self._recipes(())]

    def _matches(self, source: str) -> Matches:
        return tuple([index for index, matches in enumerate(self._matchers) if matches(source)])

    def _gather(self, command: str, matches: Matches) -> Options:
        """The options that shape this command's results, without those left at their defaults."""
        layers = (self._defaults, *(self._overrides[index].options_for for index in matches), self._given)
        gathered = {name: value for layer in layers for name, value in layer(command).items()}
        return {
            name: value
            for name, value in gathered.items()
            if name not in WHOLE_RUN_OPTIONS and value is not None and value is not False and value != ()
        }

    def _make_recipes(self, matches: Matches) -> Sequence[Recipe]:
        asked = {name for names in self._options("batch", matches).get("run", _DEFAULT_RUN) for name in names}
        if "limits" in self._options("check", matches):
            asked.add("meter")
        options = {name: self._options(name, matches) for name in ANALYSES if name in asked}
        if "meter" in options and (bus_voltage := self._options("check", matches).get("bus_voltage")):
            options["meter"] = {**options["meter"], "bus_voltage": bus_voltage}
        return [_recipe(name, given) for name, given in options.items()]

    def _make_limits(self, matches: Matches) -> CheckSettings | None:
        given = self._options("check", matches)
        if "limits" not in given:
            return None
        from harmonix.compliance.settings import CheckSettings

        # As in `check`, the current that meter knows for TDD is the one that the limits go by.
        demand = self._options("meter", matches).get("demand_current")
        return build_settings(CheckSettings, {"demand_current": demand, **given})

    def _hash_limits(self) -> str | None:
        given = [self._options("check", case) for case in self._cases]
        if not any("limits" in each for each in given):
            return None
        patterns = [each.patterns for each in self._overrides]
        return hash_of([revision_of("check"), patterns, given, [_checksum(x.get("limits")) for x in given]])


def hash_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:20]


def settings_for(analysis: Analysis, given: Options) -> tuple[ReadSettings, Any]:
    """How to read, and the analysis's own settings with the recording that `noise` names read in."""
    reading = build_settings(ReadSettings, given)
    if given.get("noise") is not None:
        from harmonix.analyses.analyze.noise_record import noise_excerpt

        noise = readers.read(given["noise"], ReadSettings(rate=reading.rate, encoding=reading.encoding))
        # Only the excerpt travels to the workers, not the open file behind it.
        given = {**given, "noise": replace(noise_excerpt(noise), stored=None)}
    return reading, build_settings(analysis.settings_type, given)


def _recipe(analysis: str, given: Options) -> Recipe:
    return Recipe(
        analysis=analysis,
        revision=revision_of(analysis),
        settings_hash=hash_of([given, _checksum(given.get("noise"))]),
        build=cache(lambda: settings_for(load_analysis(analysis), given)),
    )


def _checksum(path: str | None) -> int | None:
    """Of a file that an option names, whose content is as much a setting as its name."""
    checksum = 0
    with suppress(OSError, ValueError), Path(path or "").open("rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
        return checksum
    return None
