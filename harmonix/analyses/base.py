"""What every analysis has in common: how it is run, and how the layers above find it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from harmonix.recording import Recording
from harmonix.tables import Rows

Warn = Callable[[str], None]

# Raise a number, once in a release, when the same input and settings give other results: by a change in the
# analysis or in anything below it. `batch` then redoes that analysis alone. They stand here so that an idle
# run need load no analysis. One that is not listed is at 1, as are all results of format 1.
REVISIONS = {
    # Harmonics and interharmonics.
    "analyze": 2,
    # Instrument values and events.
    "meter": 2,
    # Oscillations.
    "modes": 2,
    # Components over time.
    "track": 2,
    # Findings, which are judged again from stored values.
    "check": 2,
}


def revision_of(analysis: str) -> int:
    return REVISIONS.get(analysis, 1)


def _ignore(*_: object) -> None:
    """Take a report that nobody asked for."""


@dataclass(frozen=True, kw_only=True)
class Run:
    """How to do the work, as against what to compute: nothing here changes a result."""

    jobs: int | None = 1
    """Workers: processes, or threads in `meter`. None means all cores, when the work repays starting them."""
    block_samples: int | None = None
    """Samples of each channel to read at a time; None lets the analysis choose."""
    progress: Callable[[float], None] = _ignore
    """Called with the fraction of the recording that is done."""
    warn: Warn = _ignore
    """Called with each note that the user should see beside the results."""
    keep: Callable[[str, Any], None] = _ignore
    """Called with a name and plain values that should be stored with the results."""


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """One analysis, as its module offers it under the name `ANALYSIS`."""

    name: str
    tables: tuple[str, ...]
    """The default table first."""
    settings_type: type[Any]
    """A frozen dataclass of plain values, checked when built."""
    stream: Callable[[Recording, Any, Run], Iterator[Rows]]

    @property
    def revision(self) -> int:
        """Results that were stored under another number are outdated."""
        return revision_of(self.name)


def load_analysis(name: str) -> Analysis:
    """Import the analysis behind the command of this name."""
    analysis: Analysis = import_module(f"harmonix.analyses.{name}").ANALYSIS
    return analysis
