"""What the commands' views have in common: they feed a summary, and print from it."""

from typing import Generic, Protocol, TypeVar

from harmonix.recording import Recording
from harmonix.tables import Rows


class _TakesRows(Protocol):
    def add(self, rows: Rows) -> None: ...


Settings = TypeVar("Settings")
Summary = TypeVar("Summary", bound=_TakesRows)


class SummaryView(Generic[Settings, Summary]):
    def __init__(self, recording: Recording, settings: Settings, summary: Summary) -> None:
        self._recording = recording
        self._settings = settings
        self._summary = summary

    def add(self, rows: Rows) -> None:
        self._summary.add(rows)
