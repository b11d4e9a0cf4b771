"""A log's rows, a few days at a time, so that a year of them is never held as rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from harmonix.analyses.meter.logged.grids import Grid, complete_spectrum, merged, without_derived
from harmonix.analyses.meter.logged.nominal import in_volts
from harmonix.analyses.meter.logged.subjects import Subject, by_subject, grids_of
from harmonix.analyses.meter.settings import MeterSettings
from harmonix.arrays import Array, Bools, Floats
from harmonix.logs import PLT_S, PST_S, Log, Measure, interval_name
from harmonix.recording import Recording
from harmonix.standards.harmonics import TOP_ORDER, ratio
from harmonix.tables import SCHEMAS, ColumnType, Rows, clock_times, null_column

SpanS = tuple[float, float]
Spectra = dict[str, Floats]

_INTERVALS_AT_ONCE = 1024
_FREQUENCY_S = 10.0
_FREQUENCIES = ("frequency_hz", "min_frequency_hz", "max_frequency_hz")
# Of the level that a supply's phases reach: the customary threshold of an interruption.
_DEAD_SHARE = 0.1
_QUALITIES = np.array(["", "dead"], object)


class LogTabulator:
    def __init__(
        self, recording: Recording, log: Log, settings: MeterSettings, events_s: list[SpanS]
    ) -> None:
        assert recording.start_time is not None
        log, _ = in_volts(log, settings)
        self._recording, self._log, self._settings, self._events_s = recording, log, settings, events_s
        self._origin_s = recording.start_time.timestamp()
        self._subjects = by_subject(log)
        self._has_flags = log.has_flags
        levels = [
            np.percentile(each.values, 95)
            for each in log.series
            if each.meaning.side == "voltage" and each.meaning.phase != "N" and each.meaning.unit == "V"
            if each.meaning.measure == Measure.RMS or each.meaning.order == 1
        ]
        # Phases, where there are also voltages between lines.
        self._dead_volts = _DEAD_SHARE * max(levels, default=0.0) / math.sqrt(3)

    def slices_s(self, span_s: SpanS = (-math.inf, math.inf)) -> list[SpanS]:
        """The stretches of the clock that hold rows of a span, which counts from the recording's start."""
        low_s, high_s = (self._origin_s + each for each in span_s)
        return [each for each in self._slices_s if each[1] > low_s and each[0] <= high_s]

    @cached_property
    def _slices_s(self) -> list[SpanS]:
        series, settings = self._log.own_series, self._settings
        length_s = PLT_S * math.ceil(_INTERVALS_AT_ONCE * min(each.step_s for each in series) / PLT_S)
        starts = {id(each.starts_s): each.starts_s for each in series}.values()
        numbers = np.unique(np.concatenate([np.unique(each // length_s) for each in starts])).tolist()
        low_s = -math.inf if settings.start is None else self._origin_s + settings.start
        high_s = self._origin_s + (settings.end or math.inf)
        return [(max(each * length_s, low_s), min((each + 1) * length_s, high_s)) for each in numbers]

    def rows(self, progress: Callable[[float], None]) -> Iterator[Rows]:
        for done, slice_s in enumerate(self._slices_s, 1):
            for rows, spectra in self.subjects_in(slice_s):
                yield rows
                if spectra and len(harmonics := _harmonics(rows, spectra)):
                    yield harmonics
            progress(done / len(self._slices_s))

    def subjects_in(self, slice_s: SpanS) -> list[tuple[Rows, Spectra]]:
        """Each subject's rows of each length. Those of `intervals` come with their columns of `harmonics`."""
        with np.errstate(all="ignore"):
            return [each for each in self._subjects_in(*slice_s) if len(each[0])]

    def _subjects_in(self, first_s: float, stop_s: float) -> Iterator[tuple[Rows, Spectra]]:
        by_step: dict[tuple[str, float], list[tuple[Subject, Grid]]] = {}
        for subject, series in self._subjects.items():
            grids = grids_of(series, first_s, stop_s)
            if subject.table == "intervals":
                yield from ((each, {}) for each in self._frequencies(subject, grids))
            for step_s, grid in self._with_longer(subject, grids).items():
                by_step.setdefault((subject.table, step_s), []).append((subject, grid))
        for (table, step_s), members in sorted(by_step.items()):
            if table == "intervals":
                _share_frequency([grid for _, grid in members])
            for subject, grid in members:
                if table == "intervals":
                    spectra = {name: grid[name] for name in SCHEMAS["harmonics"] if name in grid.figures}
                    yield self._intervals(subject, step_s, grid), spectra
                else:
                    yield self._table(table, subject, step_s, grid, grid.figures), {}

    def _with_longer(self, subject: Subject, grids: dict[float, Grid]) -> dict[float, Grid]:
        """Each step as it is logged, and the shorter ones also over 10 minutes."""
        complete = {"intervals": complete_spectrum, "power": _complete_power}.get(
            subject.table, lambda _: None
        )
        for grid in grids.values():
            complete(grid)
        shorter = [
            without_derived(grid.aggregated(PST_S)) for step_s, grid in grids.items() if step_s < PST_S
        ]
        if shorter:
            for grid in shorter:
                complete(grid)
            if any(each.step_s == PST_S for each in self._subjects[subject]):
                # Beside whole intervals, a value of a few seconds would pass for one of 10 minutes.
                logged_s = grids[PST_S].starts_s if PST_S in grids else np.empty(0)
                shorter = [
                    x.take(x.durations_s >= PST_S * np.where(np.isin(x.starts_s, logged_s), 0.5, 1))
                    for x in shorter
                ]
            grids[PST_S] = merged([*([grids[PST_S]] if PST_S in grids else []), *shorter])
            complete(grids[PST_S])
        grids = {step_s: grid for step_s, grid in grids.items() if len(grid)}
        if subject.table == "flicker":
            return self._with_plt(subject, grids)
        if "2h" in self._settings.interval and PST_S in grids and PLT_S not in grids:
            grids[PLT_S] = without_derived(grids[PST_S].aggregated(PLT_S))
            complete(grids[PLT_S])
        return grids

    def _with_plt(self, subject: Subject, grids: dict[float, Grid]) -> dict[float, Grid]:
        """The meter's own Plt stands. Where it logs none, its Pst gives one."""
        if PST_S in grids and not any(
            each.meaning.measure == Measure.PLT for each in self._subjects[subject]
        ):
            long = grids[PLT_S] = grids[PST_S].aggregated(PLT_S)
            long.figures = {"plt": long["pst"]}
        return grids

    def _frequencies(self, subject: Subject, grids: dict[float, Grid]) -> Iterator[Rows]:
        for step_s, grid in grids.items():
            if step_s <= _FREQUENCY_S and "frequency_hz" in grid.figures:
                own = Grid(
                    grid.starts_s, grid.durations_s, grid.flagged, {"frequency_hz": grid["frequency_hz"]}
                )
                own = own if step_s == _FREQUENCY_S else own.aggregated(_FREQUENCY_S)
                rows = self._table("frequency", subject, _FREQUENCY_S, own, own.figures)
                yield rows.take(rows["frequency_hz"] > 0)

    def _intervals(self, subject: Subject, step_s: float, grid: Grid) -> Rows:
        start_s = self._starts_s(grid)
        is_supply = subject.side == "voltage" and subject.phase != "N"
        is_dead = (np.fmax(grid["rms"], grid["fundamental_rms"]) < self._dead_volts) & is_supply
        if subject.side == "current" and (demand := self._settings.demand_current):
            grid.fill("tdd_pct", 100 * grid["distortion_rms"] / demand)
        columns: dict[str, Any] = {
            "quantity": subject.side,
            "data_start_s": start_s,
            "data_end_s": start_s + step_s,
            "quality": _QUALITIES[is_dead.astype(int)],
            "origin": "logged",
        }
        if "level_pct" in grid.figures:
            logged = np.isfinite(grid["level_pct"]) | np.isfinite(grid["subgroup_rms"])
            columns["max_order"] = np.where(
                logged.any(axis=1), TOP_ORDER - logged[:, ::-1].argmax(axis=1), np.nan
            )
        return self._table("intervals", subject, step_s, grid, grid.figures | columns)

    def _starts_s(self, grid: Grid) -> Floats:
        return np.round(grid.starts_s - self._origin_s, 6)

    def _flags(self, start_s: Floats, step_s: float, grid: Grid) -> Array:
        """The meter's own, and the events in its waveforms. Null where it has none."""
        flagged: Bools = grid.flagged.copy()
        for first_s, last_s in self._events_s:
            flagged |= (start_s < last_s) & (start_s + step_s > first_s)
        return flagged if self._has_flags else np.where(flagged, True, np.array(None))

    def _table(
        self, table: str, subject: Subject, step_s: float, grid: Grid, figures: dict[str, Any]
    ) -> Rows:
        start_s = self._starts_s(grid)
        given = {
            "source": self._recording.source,
            "station": self._recording.station,
            "channel": subject.channel,
            "unit": "A" if subject.side == "current" else "V",
            "phase": subject.phase,
            "voltages": subject.voltages,
            "interval": interval_name(step_s),
            "start_s": start_s,
            "time": clock_times(self._recording, start_s),
            "duration_s": grid.durations_s,
            "flagged": self._flags(start_s, step_s, grid),
        }
        return _with_nulls(table, figures | given)


def _harmonics(intervals: Rows, spectra: Spectra) -> Rows:
    """A row for each order that is logged."""
    logged = np.any([np.isfinite(each) for each in spectra.values()], axis=0)
    rows, orders = np.nonzero(logged)
    columns: dict[str, Any] = {name: values[logged] for name, values in spectra.items()} | {
        "order": orders + 1.0
    }
    columns |= {name: intervals[name][rows] for name in ("start_s", "time", "flagged")}
    columns |= {name: intervals[name][0] for name in ("source", "station", "channel", "unit", "interval")}
    return _with_nulls("harmonics", columns)


def _with_nulls(table: str, given: dict[str, Any]) -> Rows:
    """Whatever a log does not hold is null. A text stands for all rows."""
    count, columns = len(given["start_s"]), {}
    for name, kind in SCHEMAS[table].items():
        value = given.get(name)
        if not isinstance(value, np.ndarray):
            value = _repeated(value, kind, count)
        columns[name] = value
    return Rows(table, columns)


@lru_cache(maxsize=256)
def _repeated(text: str | None, kind: ColumnType, count: int) -> Array:
    return np.broadcast_to(null_column(kind, 1) if text is None else np.array([text], object), count)


def _complete_power(grid: Grid) -> None:
    grid.fill("power_factor", ratio(grid["active_w"], grid["apparent_va"]))


def _share_frequency(grids: list[Grid]) -> None:
    """As in measured rows, every channel has the frequency."""
    for name in _FREQUENCIES:
        if (holder := next((each for each in grids if name in each.figures), None)) is not None:
            for grid in grids:
                rows = np.minimum(holder.starts_s.searchsorted(grid.starts_s), len(holder) - 1)
                grid.fill(name, np.where(holder.starts_s[rows] == grid.starts_s, holder[name][rows], np.nan))
