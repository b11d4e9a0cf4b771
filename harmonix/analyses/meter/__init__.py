"""What an IEC 61000-4-7 and 61000-4-30 instrument would read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from harmonix.analyses.base import Analysis, Run
from harmonix.analyses.meter.settings import MeterSettings
from harmonix.recording import Recording
from harmonix.tables import Rows, to_frames

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["ANALYSIS", "TABLES", "MeterResult", "MeterSettings", "meter", "stream"]

TABLES = ("harmonics", "intervals", "events", "power", "flicker", "rvc", "frequency", "bands")


def _no_rows(table: str) -> pd.DataFrame:
    return to_frames((), [table])[table]


@dataclass(frozen=True)
class MeterResult:
    """The tables of `meter`. docs/results.md lists their columns.

    Attributes
    ----------
    harmonics : pandas.DataFrame
        A row for each order from 1 to 50 of each channel in each interval: the subgroup, group and centred
        interharmonic subgroup of IEC 61000-4-7 [RMS, in the channel's unit], and the level [%].
    intervals : pandas.DataFrame
        A row for each channel in each interval: RMS, frequency [Hz], THD and TDD [%], crest and K factors.
    events : pandas.DataFrame
        A row for each dip, swell or interruption: its start and duration [s], and its extreme [%].
    power : pandas.DataFrame
        A row for each phase and each circuit's total in each interval: active [W], reactive [var] and
        apparent power [VA], power factors, and unbalance [%].
    warnings : tuple of str
        The notes that the command would print, those of reading included.
    flicker : pandas.DataFrame
        A row for each voltage in each 10 min and 2 h interval: Pst or Plt, and the levels of Pinst.
    rvc : pandas.DataFrame
        A row for each rapid voltage change: its start and duration [s], and its size [%].
    frequency : pandas.DataFrame
        A row for each 10 s: the frequency [Hz].
    bands : pandas.DataFrame
        A row for each 200 Hz band from 2 to 9 kHz of each channel in each interval [RMS].
    """

    harmonics: pd.DataFrame
    intervals: pd.DataFrame
    events: pd.DataFrame
    power: pd.DataFrame
    warnings: tuple[str, ...]
    flicker: pd.DataFrame = field(default_factory=lambda: _no_rows("flicker"))
    rvc: pd.DataFrame = field(default_factory=lambda: _no_rows("rvc"))
    frequency: pd.DataFrame = field(default_factory=lambda: _no_rows("frequency"))
    bands: pd.DataFrame = field(default_factory=lambda: _no_rows("bands"))


def meter(recording: Recording, settings: MeterSettings | None = None) -> MeterResult:
    """Measure harmonic groups, RMS, frequency, flicker, events and power over the standards' intervals.

    Parameters
    ----------
    recording : Recording
        From `read` or `Recording.from_arrays`: one cycle at least, and 10 or 12 for a whole window.
    settings : MeterSettings, optional
        The intervals to store, and what the recording does not tell of the circuit.

    Returns
    -------
    MeterResult
        Its tables, and the warnings.

    Raises
    ------
    InputError
        If the recording is no waveform or is under a cycle long, or the settings name a channel it lacks.

    Notes
    -----
    Windows of 10 cycles (12 at 60 Hz) and their grouping follow IEC 61000-4-7:2002 with A1:2008.
    Aggregation, events and flagging follow IEC 61000-4-30 ed. 3 (2015), flicker IEC 61000-4-15 ed. 2
    (2010), and power IEEE 1459, all as secondary sources describe them. This is not a certified instrument:
    docs/meter.md lists the departures.
    """
    notes = dict.fromkeys(recording.warnings)
    frames = to_frames(stream(recording, settings or MeterSettings(), Run(warn=notes.setdefault)), TABLES)
    return MeterResult(**frames, warnings=tuple(notes))


def stream(recording: Recording, settings: MeterSettings, run: Run) -> Iterator[Rows]:
    if recording.log is not None:
        from harmonix.analyses.meter import logged

        return logged.stream(recording, recording.log, settings, run)
    # Imported here, so that judging stored results does not wait for numba.
    from harmonix.analyses.meter import pipeline

    return pipeline.stream(recording, settings, run)


ANALYSIS = Analysis(
    name="meter", tables=(*TABLES, "waveforms", "levels"), settings_type=MeterSettings, stream=stream
)
