"""From a recording to the tables of `diagnose`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, pairwise, product
from typing import TYPE_CHECKING, Any

import numpy as np

from harmonix.analyses.base import Analysis, Run, Warn
from harmonix.analyses.diagnose.circuit import MIN_CYCLES, Diagnosis, diagnose_circuit
from harmonix.analyses.diagnose.points import Point, find_points
from harmonix.analyses.diagnose.settings import DiagnoseSettings
from harmonix.analyses.windowing import Span, spans_between
from harmonix.dsp.mains import waveform_segments, with_nominal_hz
from harmonix.errors import UnsuitedError
from harmonix.formatting import duration_text, listed
from harmonix.recording import Recording
from harmonix.settings import NAME_OF
from harmonix.tables import Rows, clock_times, make_rows, to_frames

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("causes", "emissions", "impedance")

# A drive keeps its speed for about this long. The other two bound the memory and the time.
_SPAN_S, _SPAN_SAMPLES, _MAX_SPANS = 20.0, 1 << 22, 30


@dataclass(frozen=True)
class DiagnoseResult:
    """The tables of `diagnose`, and the notes that the command would print beside them.

    Attributes
    ----------
    causes : pandas.DataFrame
        A row for each group of components with one likely origin: the cause, its side of the meter, its
        level [% of the fundamental] and the evidence.
    emissions : pandas.DataFrame
        A row for each component, across a circuit's phases: its voltage [V], current [A], sequence, active
        power [W] and side.
    impedance : pandas.DataFrame
        A row for each frequency at which the supply's impedance [Ω] could be measured. docs/results.md lists
        the columns of all three tables.
    warnings : tuple of str
        The notes from reading the recording and from diagnosing it.
    """

    causes: pd.DataFrame
    emissions: pd.DataFrame
    impedance: pd.DataFrame
    warnings: tuple[str, ...]


def diagnose(recording: Recording, settings: DiagnoseSettings | None = None) -> DiagnoseResult:
    """Suggest what causes the distortion, tell its side of the meter, and measure the supply's impedance.

    Parameters
    ----------
    recording : Recording
        The sampled waveforms. Currents are positive into the load.
    settings : DiagnoseSettings, optional
        The circuits and the span. By default, every circuit over the whole recording.

    Returns
    -------
    DiagnoseResult
        The tables ``causes``, ``emissions`` and ``impedance``, and any warnings.

    Raises
    ------
    InputError
        If the recording holds no voltage or current with a steady fundamental.

    Notes
    -----
    docs/diagnose.md gives the method, and when it misleads.
    """
    notes = list(recording.warnings)
    frames = to_frames(stream(recording, settings or DiagnoseSettings(), Run(warn=notes.append)), TABLES)
    return DiagnoseResult(**frames, warnings=tuple(notes))


def stream(recording: Recording, settings: DiagnoseSettings, run: Run) -> Iterator[Rows]:
    run = replace(run, warn=_once(run.warn))
    recording = with_nominal_hz(waveform_segments(recording, run.warn), run.warn)
    source, nominal_hz = recording.source or "the recording", recording.nominal_hz
    if nominal_hz is None:
        raise UnsuitedError(
            f"{source}: no fundamental was found; give {NAME_OF.nominal_frequency} if there is one"
        )
    whole = spans_between(recording, settings.start, settings.end)
    whole = [each for each in whole if each.duration_s * nominal_hz >= MIN_CYCLES]
    if not whole:
        raise UnsuitedError(
            f"{source}: under {MIN_CYCLES:g} cycles are too few for a diagnosis; record 4 s or more"
        )
    points = find_points(recording, settings.circuit, whole, nominal_hz, run.warn)
    if not points:
        raise UnsuitedError(
            f"{source}: no channel is known to be a live voltage or a current; give {NAME_OF.circuit} "
            "VOLTAGES:CURRENTS"
        )
    jobs, groups = list(product(_spans(whole, run.warn), points)), count(1)
    done = []
    for place, (span, point) in enumerate(jobs, 1):
        if diagnosis := diagnose_circuit(point, point.read(span, nominal_hz), run):
            done.append(point)
            yield from _rows(recording, point, diagnosis, groups)
        run.progress(place / len(jobs))
    if not done:
        raise UnsuitedError(
            f"{source}: no voltage or current has a steady fundamental; choose a steady part with "
            f"{NAME_OF.start} and {NAME_OF.end}"
        )
    if skipped := [each.name for each in points if not any(each is other for other in done)]:
        run.warn(f"not diagnosed, for want of a steady fundamental: {listed(skipped)}")


def _once(warn: Warn) -> Warn:
    said: set[str] = set()

    def warn_once(note: str) -> None:
        if note not in said:
            said.add(note)
            warn(note)

    return warn_once


def _spans(whole: list[Span], warn: Warn) -> list[Span]:
    spans = []
    for each in whole:
        parts = math.ceil(max(each.duration_s / _SPAN_S, each.samples / _SPAN_SAMPLES))
        edges = np.linspace(each.first, each.stop, parts + 1).round().astype(int).tolist()
        spans += [Span(each.segment, first, stop) for first, stop in pairwise(edges)]
    if len(spans) <= _MAX_SPANS:
        return spans
    chosen = [spans[round(place)] for place in np.linspace(0, len(spans) - 1, _MAX_SPANS)]
    warn(
        f"{_MAX_SPANS} evenly spread spans were diagnosed, "
        f"{duration_text(sum(each.duration_s for each in chosen))} "
        f"in all; for what lies between them, give {NAME_OF.start} and {NAME_OF.end}"
    )
    return chosen


def _rows(recording: Recording, point: Point, diagnosis: Diagnosis, groups: Iterator[int]) -> Iterator[Rows]:
    start_s = diagnosis.run.start_s
    common: dict[str, Any] = {
        "source": recording.source,
        "station": recording.station,
        "channel": point.name,
        "voltages": ", ".join(point.voltage_names) or None,
        "start_s": start_s,
        "time": clock_times(recording, start_s),
        "end_s": start_s + diagnosis.run.duration_s,
    }
    families, emissions, impedances = (
        [each for each, _ in diagnosis.causes],
        diagnosis.emissions,
        diagnosis.impedances,
    )
    numbers = [next(groups) for _ in families]
    group_of = {
        member: number for number, each in zip(numbers, families, strict=True) for member in each.members
    }
    yield make_rows(
        "emissions",
        **common,
        **_columns(
            emissions, "frequency_hz order voltage_rms current_rms sequence active_sd_w side load_share_pct"
        ),
        active_w=[each.power_va.real for each in emissions],
        group=[group_of.get(each) for each in emissions],
    )
    if families:
        yield make_rows(
            "causes",
            **common,
            **_columns(families, "cause level_pct level_of side pulses"),
            group=numbers,
            frequency_hz=[each.leading_hz for each in families],
            modulation_hz=[each.offset_hz for each in families],
            evidence=[text for _, text in diagnosis.causes],
        )
    if impedances:
        yield make_rows(
            "impedance",
            **common,
            **_columns(impedances, "frequency_hz method resonance"),
            resistance_ohm=[each.ohm.real for each in impedances],
            reactance_ohm=[each.ohm.imag for each in impedances],
            impedance_sd_ohm=[each.sd_ohm for each in impedances],
        )


def _columns(records: list[Any], names: str) -> dict[str, list[Any]]:
    return {name: [getattr(each, name) for each in records] for name in names.split()}


ANALYSIS = Analysis(name="diagnose", tables=TABLES, settings_type=DiagnoseSettings, stream=stream)
