"""What a batch is asked to do. Comparing settings needs no analysis loaded, so an idle run stays quick."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from harmonix.readers import ReadSettings

if TYPE_CHECKING:
    from harmonix.compliance.settings import CheckSettings

ANALYSES = ("analyze", "meter", "modes", "track")


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:20]


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """One analysis with its settings."""

    analysis: str
    digest: str
    """Equal for settings that give equal results."""
    build: Callable[[], tuple[ReadSettings, Any]]
    """Loads the analysis, and raises `SettingsError` for a wrong value."""


class Site(Protocol):
    """The settings of every input, by its absolute path."""

    @property
    def limits_digest(self) -> str | None:
        """Changes with anything that `check` is told. None if no limits are given."""

    def recipes(self, source: str) -> Sequence[Recipe]: ...

    def limits(self, source: str) -> CheckSettings | None: ...

    def is_excluded(self, path: str) -> bool: ...

    def has_format(self, path: str) -> bool:
        """Whether the user has said that this file is a recording, whatever its suffix."""

    def validate(self) -> Sequence[str]:
        """Build the settings that apply by default and under each pattern; return the default analyses."""
