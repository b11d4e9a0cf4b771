"""A log's rows, a few days at a time, so that a year of them is never held as rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from harmonix.analyses.meter.logged.grids import Grid, complete_spectrum, merged, without_derived
from harmonix.analyses.meter.logged.subjects import Subject, by_subject, grids_of
from harmonix.analyses.meter.settings import MeterSettings
from harmonix.arrays import Array, Bools, Floats
from harmonix.logs import PLT_S, PST_S, Log, Measure, interval_name
from harmonix.recording import Recording
from harmonix.standards.harmonics import TOP_ORDER, ratio
from harmonix.tables import SCHEMAS, Rows, clock_times, null_column

_INTERVALS_AT_ONCE = 1024
_FREQUENCY_S = 10.0
_FREQUENCIES = ("frequency_hz", "min_frequency_hz", "max_frequency_hz")
# Of the level that a supply's phases reach: the customary threshold of an interruption.
_DEAD_SHARE = 0.1
_QUALITIES = np.array(["", "dead"], object)


class LogTabulator:
    def __init__(
        self, recording: Recording, log: Log, settings: MeterSettings, events_s: list[tuple[float, float]]
    ) -> None:
        assert recording.start_time is not None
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

    def rows(self, range_s: tuple[float, float], progress: Callable[[float], None]) -> Iterator[Rows]:
        """Of the intervals that start in a range of seconds from the recording's start."""
        series = self._log.own_series
        length_s = PLT_S * math.ceil(_INTERVALS_AT_ONCE * min(each.step_s for each in series) / PLT_S)
        starts = {id(each.starts_s): each.starts_s for each in series}.values()
        numbers = np.unique(np.concatenate([np.unique(each // length_s) for each in starts]))
        low_s, high_s = (self._origin_s + each for each in range_s)
        for done, number in enumerate(numbers.tolist(), 1):
            with np.errstate(all="ignore"):
                found = list(
                    self._rows_in(max(number * length_s, low_s), min((number + 1) * length_s, high_s))
                )
            yield from (each for each in found if len(each))
            progress(done / len(numbers))

    def _rows_in(self, first_s: float, stop_s: float) -> Iterator[Rows]:
        by_step: dict[tuple[str, float], list[tuple[Subject, Grid]]] = {}
        for subject, series in self._subjects.items():
            grids = grids_of(series, first_s, stop_s)
            if subject.table == "intervals":
                yield from self._frequencies(subject, grids)
            for step_s, grid in self._with_longer(subject, grids).items():
                by_step.setdefault((subject.table, step_s), []).append((subject, grid))
        for (table, step_s), members in sorted(by_step.items()):
            if table == "intervals":
                _share_frequency([grid for _, grid in members])
            for subject, grid in members:
                if table == "intervals":
                    yield self._intervals(subject, step_s, grid)
                    yield from self._harmonics(subject, step_s, grid)
                else:
                    yield self._table(table, subject, step_s, grid, grid.figures)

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

    def _harmonics(self, subject: Subject, step_s: float, grid: Grid) -> Iterator[Rows]:
        """A row for each order that is logged."""
        spectra = {
            x: grid[x] for x in ("subgroup_rms", "level_pct", "interharmonic_rms") if x in grid.figures
        }
        if spectra:
            logged = np.any([np.isfinite(each) for each in spectra.values()], axis=0)
            rows, orders = np.nonzero(logged)
            columns = {name: values[logged] for name, values in spectra.items()} | {"order": orders + 1.0}
            yield self._table("harmonics", subject, step_s, grid, columns, rows)

    def _starts_s(self, grid: Grid) -> Floats:
        return np.round(grid.starts_s - self._origin_s, 6)

    def _flags(self, start_s: Floats, step_s: float, grid: Grid) -> Array:
        """The meter's own, and the events in its waveforms. Null where it has none."""
        flagged: Bools = grid.flagged.copy()
        for first_s, last_s in self._events_s:
            flagged |= (start_s < last_s) & (start_s + step_s > first_s)
        return flagged if self._has_flags else np.where(flagged, True, np.array(None))

    def _table(
        self,
        table: str,
        subject: Subject,
        step_s: float,
        grid: Grid,
        figures: dict[str, Any],
        rows: Array | slice = slice(None),
    ) -> Rows:
        """Whatever a log does not hold is null."""
        start_s = self._starts_s(grid)
        timed = {
            "start_s": start_s,
            "time": clock_times(self._recording, start_s),
            "duration_s": grid.durations_s,
            "flagged": self._flags(start_s, step_s, grid),
        }
        given = figures | {name: values[rows] for name, values in timed.items() if name in SCHEMAS[table]}
        given |= {
            "source": self._recording.source,
            "station": self._recording.station,
            "channel": subject.channel,
            "unit": "A" if subject.side == "current" else "V",
            "phase": subject.phase,
            "voltages": subject.voltages,
            "interval": interval_name(step_s),
        }
        count, columns = len(given["start_s"]), {}
        for name, kind in SCHEMAS[table].items():
            value = given.get(name)
            if not isinstance(value, np.ndarray):
                value = np.broadcast_to(
                    null_column(kind, 1) if value is None else np.array([value], object), count
                )
            columns[name] = value
        return Rows(table, columns)


def _complete_power(grid: Grid) -> None:
    grid.fill("power_factor", ratio(grid["active_w"], grid["apparent_va"]))


def _share_frequency(grids: list[Grid]) -> None:
    """As in measured rows, every channel has the frequency."""
    for name in _FREQUENCIES:
        if (holder := next((each for each in grids if name in each.figures), None)) is not None:
            for grid in grids:
                rows = np.minimum(holder.starts_s.searchsorted(grid.starts_s), len(holder) - 1)
                grid.fill(name, np.where(holder.starts_s[rows] == grid.starts_s, holder[name][rows], np.nan))
