"""What an IEC 61000-4-7 and 61000-4-30 instrument would read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from harmonix.analyses.base import Analysis, Run
from harmonix.analyses.meter.settings import MeterSettings
from harmonix.recording import Recording
from harmonix.tables import Rows, to_frames

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["ANALYSIS", "TABLES", "MeterResult", "MeterSettings", "meter", "stream"]

TABLES = ("harmonics", "intervals", "events", "power")


@dataclass(frozen=True)
class MeterResult:
    """The tables of `meter`, and the notes that the command would print beside them."""

    harmonics: pd.DataFrame
    intervals: pd.DataFrame
    events: pd.DataFrame
    power: pd.DataFrame
    warnings: tuple[str, ...]


def meter(recording: Recording, settings: MeterSettings | None = None) -> MeterResult:
    """Measure harmonic groups, RMS, frequency, events and power over the standards' intervals."""
    notes = dict.fromkeys(recording.warnings)
    frames = to_frames(stream(recording, settings or MeterSettings(), Run(warn=notes.setdefault)), TABLES)
    return MeterResult(**frames, warnings=tuple(notes))


def stream(
    recording: Recording, settings: MeterSettings, run: Run, bus_volts: float | None = None
) -> Iterator[Rows]:
    """`bus_volts`, between lines, helps to tell which channels with no unit are voltages."""
    # Imported here, so that judging stored results does not wait for numba.
    from harmonix.analyses.meter import pipeline

    return pipeline.stream(recording, settings, run, bus_volts)


ANALYSIS = Analysis(name="meter", tables=(*TABLES, "waveforms"), settings_type=MeterSettings, stream=stream)
