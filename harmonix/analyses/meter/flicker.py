"""The table `flicker`: each voltage's Pinst, gathered into the clock's intervals."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.base import Warn
from harmonix.analyses.meter.circuits import Layout
from harmonix.analyses.meter.event_levels import Supply
from harmonix.analyses.meter.event_rows import rows_by_channel
from harmonix.analyses.meter.events import Event
from harmonix.analyses.meter.flagging import overlapping
from harmonix.analyses.meter.flickermeter import MIN_RATE_HZ, SETTLING_S, Flickermeter
from harmonix.analyses.meter.settings import INTERVAL_S, time_of_day_s
from harmonix.analyses.meter.timed_flags import spoilt_s
from harmonix.analyses.meter.windows import Block
from harmonix.analyses.windowing import Span
from harmonix.arrays import Array, Floats
from harmonix.channels.phase_sets import LINES
from harmonix.channels.units import primary_scale
from harmonix.dsp.mains import is_grid_frequency
from harmonix.formatting import rate_text
from harmonix.recording import Recording
from harmonix.standards import flicker
from harmonix.tables import Rows

_SHORT_S, _LONG_S = INTERVAL_S["10min"], INTERVAL_S["2h"]
_SHORT_IN_LONG = round(_LONG_S / _SHORT_S)
# A span gives flicker if it leaves a second of Pinst.
_MIN_SPAN_S = SETTLING_S + 0.99
# Rounded timestamps put a file's end this far into the next interval.
_SLIVER_S = 0.02
# Of the healthy level: block 1 follows the voltage no further down than into an interruption.
_MIN_LEVEL = 0.1
# A one-cycle RMS shows an event up to two cycles after the wave began to change.
_LEAD_S = 0.05
_FIGURES = ("pst", "plt", "unflagged_s", "unflagged_pst", *flicker.QUANTILE_COLUMNS)


@dataclass(frozen=True)
class _Short:
    """One 10-minute interval, by channel."""

    tick: int
    durations_s: Floats
    quantiles: Floats


@dataclass(frozen=True)
class _PinstSpan:
    """Pinst at even steps, by channel. Its times are those of the steps' middles."""

    first_s: float
    step_s: float
    pinst: Array


class FlickerSeries:
    """Takes the blocks of all spans in order."""

    def __init__(
        self,
        recording: Recording,
        layout: Layout,
        supplies: Sequence[Supply],
        spans: Sequence[Span],
        biases: Floats,
        lamp: int | None,
    ) -> None:
        self._recording, self._clock_s = recording, time_of_day_s(recording.start_time)
        self._nominal_hz = recording.nominal_hz or 0.0
        self._grid_hz = min(flicker.GRID_LAMPS, key=lambda each: abs(each - self._nominal_hz))
        levels = {k: level for each in supplies for k, level in zip(each.members, each.levels, strict=True)}
        lamps = {
            k: lamp or _usual_lamp(layout, each, self._grid_hz) for each in supplies for k in each.members
        }
        self._channels = np.array(sorted(levels), np.int64)
        self._lamps = [lamps[each] for each in self._channels]
        self._floors = _MIN_LEVEL * np.array([levels[each] for each in self._channels])
        self._biases = biases[self._channels]
        self._spans = [each for each in spans if supplies and each.duration_s >= _MIN_SPAN_S]
        self._held_s = _time_in_each_interval(self._spans, self._clock_s)
        self._pinst: defaultdict[int, list[_PinstSpan]] = defaultdict(list)
        self._missing_s: defaultdict[int, Floats] = defaultdict(lambda: np.zeros(len(levels)))
        self._shorts: list[_Short] = []
        self._meter: Flickermeter | None = None
        self._place = self._count = 0

    def warn_of_limits(self, warn: Warn) -> None:
        rates_hz = [each.segment.sample_rate_hz for each in self._spans]
        if rates_hz and not is_grid_frequency(self._nominal_hz):
            warn("flicker is null: the standard has a flickermeter for 50 and 60 Hz only")
        elif min(rates_hz, default=math.inf) < MIN_RATE_HZ:
            warn(
                f"flicker is null at a sample rate of {rate_text(min(rates_hz))}: it needs "
                f"{rate_text(MIN_RATE_HZ)} or more"
            )

    def begin(self, span: Span) -> None:
        rate_hz = span.segment.sample_rate_hz
        is_long = bool(self._spans) and span.duration_s >= _MIN_SPAN_S
        self._meter, self._place, self._count = None, span.first, 0
        if is_long and rate_hz >= MIN_RATE_HZ and is_grid_frequency(self._nominal_hz):
            self._meter = Flickermeter(rate_hz, self._grid_hz, self._lamps, self._floors)

    def add(self, block: Block) -> None:
        stop = min(block.offset + block.samples.shape[1], block.span.stop)
        if self._meter is None or stop <= self._place:
            return
        first, self._place = self._place, stop
        pinst = self._meter.add(
            block.samples, self._channels, self._biases, first - block.offset, stop - block.offset
        )
        step_s = self._meter.step_s
        middles_s = (self._count + 0.5 + np.arange(pinst.shape[1])) * step_s
        self._count += pinst.shape[1]
        middles_s += block.span.time_s(block.span.first)
        ticks = (middles_s + self._clock_s) // _SHORT_S
        for tick in range(int(ticks[0]), int(ticks[-1]) + 1) if len(ticks) else ():
            if tick in self._held_s:
                part = pinst[:, (place := ticks.searchsorted(tick)) : ticks.searchsorted(tick + 1)]
                self._pinst[tick].append(_PinstSpan(middles_s[place], step_s, part.astype(np.float32)))
                self._missing_s[tick] += np.isnan(part).sum(axis=1) * step_s

    def rows(self, known_s: float, events: Sequence[tuple[Supply, Event]]) -> Iterator[Rows]:
        """Of the intervals that have ended by then. Nothing is flagged yet."""
        while self._held_s and ((tick := next(iter(self._held_s))) + 1) * _SHORT_S - self._clock_s <= known_s:
            held_s = self._held_s.pop(tick)
            parts = self._pinst.pop(tick, [_PinstSpan(0.0, 0.0, np.empty((len(self._channels), 0)))])
            series = (np.concatenate([x.pinst[row] for x in parts]) for row in range(len(self._channels)))
            quantiles = np.array([flicker.pinst_quantiles(each[each >= 0]) for each in series])
            short = _Short(tick, np.maximum(held_s - self._missing_s.pop(tick, 0.0), 0), quantiles)
            # What holds nothing but the settling of the filters gets no row.
            if held_s >= _MIN_SPAN_S or np.isfinite(quantiles).any():
                self._shorts.append(short)
                spoilt = (spoilt_s("flicker", channel, events) for channel in self._channels.tolist())
                unflagged = [_outside(spans_s, parts, row) for row, spans_s in enumerate(spoilt)]
                yield self._short_rows(short, np.array(unflagged))
            following = next(iter(self._held_s), None)
            if self._shorts and (following is None or following // _SHORT_IN_LONG > tick // _SHORT_IN_LONG):
                yield self._long_rows(self._shorts)
                self._shorts = []

    def _short_rows(self, short: _Short, unflagged: Floats) -> Rows:
        return self._rows(
            "10min",
            short.tick,
            duration_s=short.durations_s,
            pst=flicker.short_term_severity(short.quantiles),
            unflagged_s=unflagged[:, 0],
            unflagged_pst=unflagged[:, 1],
            **dict(zip(flicker.QUANTILE_COLUMNS, short.quantiles.T, strict=True)),
        )

    def _long_rows(self, shorts: Sequence[_Short]) -> Rows:
        quantiles = np.stack([each.quantiles for each in shorts], axis=1)
        durations_s = np.column_stack([each.durations_s for each in shorts])
        pst = flicker.short_term_severity(quantiles)
        return self._rows(
            "2h",
            shorts[0].tick // _SHORT_IN_LONG,
            duration_s=durations_s.sum(axis=1),
            plt=np.array(list(map(flicker.long_term_severity, pst, durations_s))),
            pinst_max=np.fmax.reduce(quantiles[..., 0], axis=1),
        )

    def _rows(self, interval: str, tick: int, **figures: Floats) -> Rows:
        return rows_by_channel(
            "flicker",
            self._recording,
            self._channels.tolist(),
            np.full(len(self._channels), tick * INTERVAL_S[interval] - self._clock_s),
            interval=interval,
            flagged=False,
            lamp=self._lamps,
            **dict.fromkeys(_FIGURES, np.nan) | figures,
        )


def _outside(
    spans_s: Sequence[tuple[float, float]], parts: Sequence[_PinstSpan], row: int
) -> tuple[float, float]:
    """The time that the spans leave of one channel's Pinst, and its Pst. NaN if they touch none of it."""
    near_s = [each for each in spans_s if each[1] > parts[0].first_s]
    kept, is_touched = [], False
    # Counted by step, so that the sum does not depend on where blocks end.
    held: Counter[float] = Counter()
    for part in parts if near_s else ():
        pinst = part.pinst[row]
        times_s = part.first_s + part.step_s * np.arange(len(pinst))
        is_spoilt = overlapping(near_s, times_s, times_s + _LEAD_S)
        is_touched |= bool(is_spoilt.any())
        held[part.step_s] += int(np.count_nonzero(~is_spoilt & ~np.isnan(pinst)))
        kept.append(pinst[~is_spoilt & (pinst >= 0)])
    if not is_touched:
        return math.nan, math.nan
    held_s = sum(step_s * count for step_s, count in held.items())
    return held_s, float(flicker.short_term_severity(flicker.pinst_quantiles(np.concatenate(kept))))


def _time_in_each_interval(spans: Sequence[Span], clock_s: float) -> dict[int, float]:
    """By the interval's tick, in order."""
    held_s: defaultdict[int, float] = defaultdict(float)
    for span in spans:
        first_s, last_s = span.time_s(span.first) + clock_s, span.time_s(span.stop) + clock_s
        for tick in range(int((first_s + _SLIVER_S) // _SHORT_S), int((last_s - _SLIVER_S) // _SHORT_S) + 1):
            held_s[tick] += round(min(last_s, (tick + 1) * _SHORT_S) - max(first_s, tick * _SHORT_S), 6)
    return dict(sorted(held_s.items()))


def _usual_lamp(layout: Layout, supply: Supply, grid_hz: int) -> int:
    channel = layout.channels[supply.members[0]]
    volts = float(np.median(supply.levels)) * primary_scale(channel.unit, channel.primary_factor)
    return flicker.usual_lamp(volts, grid_hz, between_lines=channel.phase in LINES)
