"""Finished intervals and events as rows of the tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from harmonix.analyses.meter import totals as terms
from harmonix.analyses.meter.circuits import Layout
from harmonix.analyses.meter.power import PowerPoint, power_columns
from harmonix.analyses.meter.prescan import Prescan
from harmonix.analyses.meter.totals import Interval, Totals
from harmonix.arrays import Array, Bools, Floats
from harmonix.channels.units import primary_scale
from harmonix.recording import Recording
from harmonix.standards.bands import BAND_CENTRES_HZ
from harmonix.standards.harmonics import TOP_ORDER, distortion_rms, k_factor, ratio
from harmonix.tables import Rows, clock_times, make_rows

_WORDS = ("unlocked", "short", "missing", "clipped", "no_fundamental", "dead", "off_frequency")
# Of a bin: 0.15 Hz, which takes order 33 a whole bin from its place.
_MAX_DETUNING = 0.03
# These are the project's own choices, with their cases in tests/analyses/meter/test_accuracy.py.
# Detuning is told only of a channel whose power is mostly fundamental, and of a load only over 2 s.
_MIN_TUNED_SHARE, _MIN_LOAD_WINDOWS = 0.5, 10
# A fundamental has this many times the power of the bins beside it, and more than this trace of the whole.
_MIN_OVER_FLOOR, _TRACE_SHARE = 5.0, 1e-8
# Of the alternating power: the floor of a window of under four cycles, which has no bins between orders.
_SHORT_FLOOR_SHARE = 0.01
# A channel that was dead throughout the pre-scan has come alive at this many times its RMS there.
_REVIVAL = 3.0
_QUALITIES = np.array(
    [
        ";".join(word for bit, word in enumerate(_WORDS) if code >> bit & 1)
        for code in range(1 << len(_WORDS))
    ],
    dtype=object,
)


class Tabulator:
    """Rows run by interval, then channel, then order. Each row of `intervals` has 50 of `harmonics`."""

    def __init__(
        self,
        recording: Recording,
        layout: Layout,
        points: Sequence[PowerPoint],
        prescan: Prescan,
        demand_amperes: float | None,
    ) -> None:
        self._recording = recording
        self._layout = layout
        self._points = points
        channels = layout.channels
        self._names = _texts(each.name for each in channels)
        self._units = _texts(each.unit or None for each in channels)
        is_current = np.array([each.quantity == "current" for each in channels])
        live = {index for members in layout.supplies() for index in members}
        self._is_supply = np.array([index in live for index in range(len(channels))])
        scales = np.array([primary_scale(each.unit, each.primary_factor) for each in channels])
        self._demand = np.where(is_current, (demand_amperes or np.nan) / scales, np.nan)
        idle_rms = _REVIVAL * np.nan_to_num(prescan.rms).max(axis=0)
        self._dead_up_to = np.where([index in layout.dead for index in range(len(channels))], idle_rms, -1)

    def intervals(self, intervals: Sequence[Interval]) -> Iterator[Rows]:
        totals = Totals.join([each.totals for each in intervals])
        start_s = np.array([each.start_s for each in intervals])
        when = {
            "interval": _texts(each.name for each in intervals)[:, None],
            "start_s": start_s[:, None],
            "time": clock_times(self._recording, start_s)[:, None],
        }
        means = ratio(totals.channels, totals.channels[..., terms.WINDOWS, None])
        present = _has_fundamental(means)
        present[:, sorted(self._layout.computed)] = False
        fundamental = np.where(present, np.sqrt(means[..., 0]), np.nan)
        where = when | {
            "channel": self._names,
            "unit": self._units,
            "flagged": totals.marks[..., terms.FLAGGED],
        }
        yield self._rows("intervals", where | self._figures(totals, means, fundamental))
        subgroups = np.sqrt(means[..., terms.SUBGROUPS])
        orders = {
            "order": np.arange(1, TOP_ORDER + 1),
            "subgroup_rms": subgroups,
            "group_rms": np.sqrt(means[..., terms.GROUPS]),
            "interharmonic_rms": np.sqrt(means[..., terms.INTERHARMONICS][..., 1:]),
            "level_pct": 100 * (subgroups / fundamental[..., None]),
        }
        where = {name: each[..., None] for name, each in where.items()}
        yield self._rows("harmonics", where | orders)
        if (bands := np.sqrt(means[..., terms.BANDS])).size:
            yield self._rows("bands", where | {"centre_hz": BAND_CENTRES_HZ[: bands.shape[-1]], "rms": bands})
        if self._points:
            yield self._rows("power", when | self._power(totals, present))

    def _figures(self, totals: Totals, means: Floats, fundamental: Floats) -> dict[str, Any]:
        sums, marks = totals.channels, totals.marks
        orders = means[..., terms.SUBGROUPS]
        rms, distortion = np.sqrt(means[..., terms.MEAN_SQUARE]), distortion_rms(orders)
        carried = np.isfinite(orders).sum(axis=-1)
        signs = [marks[..., each] > 0 for each in (terms.UNLOCKED, terms.SHORT, terms.MISSING, terms.CLIPPED)]
        signs += [
            np.isnan(fundamental) & np.isfinite(rms),
            rms <= self._dead_up_to,
            self._is_detuned(totals, means),
        ]
        return {
            "quantity": _texts(each.quantity for each in self._layout.channels),
            "phase": _texts(each.phase for each in self._layout.channels),
            "data_start_s": totals.start_s[:, None],
            "data_end_s": totals.end_s[:, None],
            "duration_s": sums[..., terms.DURATION],
            "windows": sums[..., terms.WINDOWS],
            "frequency_hz": ratio(sums[..., terms.LOCKED_CYCLES], sums[..., terms.LOCKED_DURATION]),
            "min_frequency_hz": ratio(np.ones(rms.shape), marks[..., terms.LONGEST_CYCLE_S]),
            "max_frequency_hz": np.where(marks[..., terms.HIGHEST_HZ], marks[..., terms.HIGHEST_HZ], np.nan),
            "rms": rms,
            "dc": means[..., terms.DC],
            "fundamental_rms": fundamental,
            "subharmonic_rms": np.sqrt(means[..., terms.INTERHARMONICS.start]),
            "thd_pct": 100 * distortion / fundamental,
            "tdd_pct": 100 * distortion / self._demand,
            "max_order": np.where(carried > 0, carried, np.nan),
            "crest_factor": ratio(marks[..., terms.PEAK], rms),
            "k_factor": np.where(np.isfinite(fundamental + distortion), k_factor(orders), np.nan),
            "quality": _QUALITIES[sum(sign.astype(int) << bit for bit, sign in enumerate(signs))],
            "signalling_rms": np.sqrt(means[..., terms.SIGNALLING]),
            "origin": _texts(["measured"]),
        }

    def _is_detuned(self, totals: Totals, means: Floats) -> Bools:
        """Whether a channel runs at another frequency than the reference, as on a separate island."""
        detuning = ratio(means[..., terms.DETUNING], means[..., terms.DETUNING_WEIGHT])
        strong = means[..., 0] > _MIN_TUNED_SHARE * means[..., terms.MEAN_SQUARE]
        # An event, or within a few windows a changing load, turns the phase just as well.
        telling = (totals.channels[..., terms.WINDOWS] >= _MIN_LOAD_WINDOWS) | self._is_supply
        calm = ~totals.marks[..., [terms.FLAGGED, terms.UNLOCKED, terms.SHORT]].any(axis=-1)
        return np.asarray((np.abs(detuning) > _MAX_DETUNING) & strong & telling & calm)

    def _power(self, totals: Totals, present: Bools) -> dict[str, Any]:
        points, layout = self._points, self._layout
        columns: dict[str, Any] = power_columns(totals.power)

        def any_of(values: Array, side: str) -> Bools:
            return np.stack([values[:, list(getattr(each, side))].any(axis=1) for each in points], axis=1)

        # Angles between noise mean nothing.
        no_voltage, no_current = ~any_of(present, "voltages"), ~any_of(present, "currents")
        columns["voltage_unbalance_pct"][no_voltage] = np.nan
        columns["zero_sequence_pct"][no_voltage] = np.nan
        columns["current_unbalance_pct"][no_current] = np.nan
        columns["displacement_factor"][no_voltage | no_current] = np.nan
        return columns | {
            "channel": _texts(layout.names(each.channels) for each in points),
            "voltages": _texts(layout.names(each.voltages) or None for each in points),
            "phase": _texts(each.phase for each in points),
            "wiring": _texts(each.wiring for each in points),
            "flagged": any_of(totals.marks[..., terms.FLAGGED], "channels"),
        }

    def _rows(self, table: str, columns: dict[str, Any]) -> Rows:
        flat = (each.ravel() for each in np.broadcast_arrays(*columns.values()))
        origin = {"source": self._recording.source, "station": self._recording.station}
        return make_rows(table, **origin, **dict(zip(columns, flat, strict=True)))


def _has_fundamental(means: Floats) -> Bools:
    """Whether order 1 stands clear of the bins on one side of it, and is more than a trace of the whole."""
    between = means[..., terms.INTERHARMONICS]
    floor = np.fmin(between[..., 0], between[..., 1])
    alternating = means[..., terms.MEAN_SQUARE] - means[..., terms.DC] ** 2
    floor = np.where(np.isnan(floor), _SHORT_FLOOR_SHARE * alternating, floor)
    return np.asarray(
        means[..., 0] > np.maximum(_MIN_OVER_FLOOR * floor, _TRACE_SHARE * means[..., terms.MEAN_SQUARE])
    )


def _texts(values: Any) -> Array:
    return np.array(list(values), dtype=object)
