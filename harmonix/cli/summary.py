"""What the commands' summaries have in common: they feed a digest, and print from it."""

from typing import Generic, Protocol, TypeVar

from harmonix.recording import Recording
from harmonix.tables import Rows


class _TakesRows(Protocol):
    def add(self, rows: Rows) -> None: ...


Settings = TypeVar("Settings")
Digest = TypeVar("Digest", bound=_TakesRows)


class DigestSummary(Generic[Settings, Digest]):
    def __init__(self, recording: Recording, settings: Settings, digest: Digest) -> None:
        self._recording = recording
        self._settings = settings
        self._digest = digest

    def add(self, rows: Rows) -> None:
        self._digest.add(rows)
