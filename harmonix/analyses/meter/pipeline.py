"""From a recording to the rows of `meter`, block by block."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from harmonix.analyses.base import Run, Warn
from harmonix.analyses.excerpts import opening_cycles
from harmonix.analyses.meter import totals as terms
from harmonix.analyses.meter.circuits import Layout, lay_out
from harmonix.analyses.meter.event_levels import supplies
from harmonix.analyses.meter.event_rows import event_rows, level_rows
from harmonix.analyses.meter.events import Event
from harmonix.analyses.meter.flagging import Flagger
from harmonix.analyses.meter.flicker import FlickerSeries
from harmonix.analyses.meter.high_bins import CARRIED_BAND, carried_bands
from harmonix.analyses.meter.measure import Instrument
from harmonix.analyses.meter.pieces import KEPT
from harmonix.analyses.meter.power import power_points
from harmonix.analyses.meter.prescan import Prescan
from harmonix.analyses.meter.rows import Tabulator
from harmonix.analyses.meter.settings import INTERVAL_S, MeterSettings, ticks, time_of_day_s
from harmonix.analyses.meter.timed import TimedTables
from harmonix.analyses.meter.totals import Aggregator, Interval, Totals
from harmonix.analyses.meter.windows import Block, Cutter
from harmonix.analyses.windowing import Span, spans_between
from harmonix.channels.matching import find_channel
from harmonix.dsp.mains import find_nominal_hz, waveform_segments
from harmonix.errors import ErrorCode, InputError, UnsuitedError
from harmonix.formatting import counted, listed, rate_text
from harmonix.parallel import ordered_thread_map
from harmonix.recording import Recording
from harmonix.settings import NAME_OF
from harmonix.standards.harmonics import TOP_ORDER, window_cycles
from harmonix.tables import Rows

_BLOCK_VALUES = 1 << 20
# Just under the 32 MB above which glibc ignores an array for the purpose of `_keep_freed_memory`.
_KEPT_BYTES = 31 << 20
_MAX_WINDOWS_IN_BLOCK = 2048
_MAX_WINDOW_VALUES = 1 << 25
_MAX_REFERENCES = 6
_MAX_THREADS = 4
# Intervals wait until they make so many rows, since a batch costs far more than a row.
_ROWS_AT_ONCE = 256
# A span of this many nominal windows holds a whole one at any frequency that is tracked, down to 16 % low.
_WHOLE_WINDOW = 1.2


def stream(recording: Recording, settings: MeterSettings, run: Run) -> Iterator[Rows]:
    recording = waveform_segments(recording, run.warn)
    nominal_hz = recording.nominal_hz or find_nominal_hz(recording, run.warn)
    if nominal_hz is None:
        run.warn(
            "nothing tells the grid's frequency, so orders are those of 50 Hz; give "
            f"{NAME_OF.nominal_frequency}"
        )
    nominal_hz = nominal_hz or 50.0
    yield from _Meter(replace(recording, nominal_hz=nominal_hz), nominal_hz, settings, run).rows()


class _Meter:
    def __init__(
        self,
        recording: Recording,
        nominal_hz: float,
        settings: MeterSettings,
        run: Run,
    ) -> None:
        self._run, self._nominal_hz = run, nominal_hz
        self._cycles = window_cycles(nominal_hz)
        self._spans = _usable_spans(recording, nominal_hz, settings)
        prescan = Prescan.of(self._spans, recording.channels, nominal_hz)
        self._duration_s = prescan.duration_s
        self._layout = layout = lay_out(recording, settings, prescan, run.warn, settings.bus_voltage)
        self._references = _references(recording, layout, prescan, settings.reference)
        points = power_points(layout, settings.wiring, prescan, run.warn)
        _warn_of_biases(layout, prescan, run.warn)
        # No recorder's skew comes near a cycle; a larger one is a fault of the header.
        skews_s = np.array([each.skew_s for each in recording.channels])
        skews_s[np.abs(skews_s) >= 1 / nominal_hz] = 0.0
        rates_hz = [span.segment.sample_rate_hz for span in self._spans]
        bands, carrier_hz = carried_bands(max(rates_hz)), settings.signalling_frequency
        _warn_of_carrier(carrier_hz, min(rates_hz), run.warn)
        self._instrument = Instrument(nominal_hz, skews_s, points, prescan.biases, bands, carrier_hz)
        supplied = supplies(layout, settings, prescan, run.warn)
        flicker = FlickerSeries(recording, layout, supplied, self._spans, prescan.biases, settings.lamp)
        flicker.warn_of_limits(run.warn)
        reference = next(index for tier in self._references for index in tier)
        self._timed = TimedTables(recording, supplied, flicker, reference, settings.rvc_threshold)
        self._flagger = Flagger(layout, supplied, prescan, nominal_hz, self._timed.add_values)
        self._recording = recording
        self._tabulator = Tabulator(recording, layout, points, prescan, settings.demand_current)
        self._clock_s = clock_s = time_of_day_s(recording.start_time)
        self._aggregators = [Aggregator(name, clock_s) for name in settings.intervals_for(self._duration_s)]
        # A span shorter than a window is measured only if there is nothing better.
        longest_s = max(span.duration_s for span in self._spans)
        self._takes_short = longest_s * nominal_hz < _WHOLE_WINDOW * self._cycles
        self._closed: list[Interval] = []
        self._counts: Counter[str] = Counter()
        self._number = self._tick = 0
        live = [
            i for i in range(len(recording.channels)) if prescan.has_fundamental(i) and i not in layout.dead
        ]
        self._waveforms = opening_cycles(recording, self._spans[0], live)

    def rows(self) -> Iterator[Rows]:
        _keep_freed_memory()
        done_s = 0.0
        for span in self._spans:
            self._number = 0
            self._timed.begin(span)
            # Threads, because sending samples to a process costs as much as the work.
            for measured in ordered_thread_map(
                self._instrument.measure, self._blocks(span), self._threads(span)
            ):
                self._timed.add(measured)
                yield from self._tabulate(*self._flagger.add(measured))
                yield from self._timed.rows(self._flagger.events())
                into_s = (measured.block.starts[-1] - span.first) / span.segment.sample_rate_hz
                self._run.progress((done_s + into_s) / self._duration_s)
            yield from self._tabulate(*self._flagger.finish(span))
            self._timed.finish(span, is_last=span is self._spans[-1])
            yield from self._timed.rows(self._flagger.events())
            self._closed += [interval for each in self._aggregators for interval in each.end_span()]
            done_s += span.duration_s
        if last := [*self._closed, *(interval for each in self._aggregators for interval in each.finish())]:
            yield from self._tabulator.intervals(last)
        yield from self._waveforms
        yield from self._levels(is_last=True)
        self._run.keep("nominal_hz", self._nominal_hz)
        if (kept := self._flagger.kept()) is not None:
            self._run.keep(KEPT, kept | {"rvc": self._timed.kept})
        self._run.progress(1.0)
        _warn_of_quality(self._counts, self._layout, self._cycles, self._run.warn)

    def _blocks(self, span: Span) -> Iterator[Block]:
        channels = len(self._layout.channels)
        window = self._cycles * span.segment.sample_rate_hz / self._nominal_hz
        size = int(min(_BLOCK_VALUES, _MAX_WINDOWS_IN_BLOCK * window) / channels)
        cutter = Cutter(span, self._nominal_hz, self._instrument.skews_s, self._references, self._clock_s)
        return cutter.blocks(self._run.block_samples or size)

    def _threads(self, span: Span) -> int:
        if span.samples * len(self._layout.channels) < 4 * _BLOCK_VALUES:
            return 1
        return min(self._run.jobs or os.cpu_count() or 1, _MAX_THREADS)

    def _tabulate(self, released: list[Totals], found: list[Event]) -> Iterator[Rows]:
        if found and len(events := event_rows(self._recording, found)):
            yield events
        yield from self._levels(is_last=False)
        for windows in released:
            yield from self._aggregate(windows)

    def _levels(self, *, is_last: bool) -> Iterator[Rows]:
        if (runs := self._flagger.runs.take(is_last=is_last)) is not None:
            yield level_rows(self._recording, runs)

    def _aggregate(self, windows: Totals) -> Iterator[Rows]:
        if windows.marks[0, 0, terms.SHORT] and not self._takes_short:
            self._counts["skipped"] += 1
            return
        self._count(windows)
        # No block holds windows from both sides of a tick.
        tick = int(ticks(windows.start_s[:1] + self._clock_s, INTERVAL_S["10min"])[0])
        if tick != self._tick:
            for each in self._aggregators:
                each.pass_tick(self._number)
            self._number, self._tick = 0, tick
        numbers = self._number + np.arange(len(windows))
        self._number += len(windows)
        closed = [pair for each in self._aggregators for pair in each.add(windows, numbers)]
        self._closed += [interval for _, interval in sorted(closed, key=lambda pair: pair[0])]
        if len(self._closed) * len(self._layout.channels) >= _ROWS_AT_ONCE:
            ready, self._closed = self._closed, []
            yield from self._tabulator.intervals(ready)

    def _count(self, windows: Totals) -> None:
        seen = windows.marks.any(axis=1).sum(axis=0)
        self._counts.update(
            windows=len(windows),
            unlocked=int(seen[terms.UNLOCKED]),
            short=int(seen[terms.SHORT]),
            missing=int(seen[terms.MISSING]),
        )
        lost = int(np.isnan(windows.channels[..., terms.SUBGROUPS]).sum(axis=-1).max())
        self._counts["orders_lost"] = max(self._counts["orders_lost"], lost)


def _keep_freed_memory() -> None:
    """glibc keeps up to twice the largest array that was ever freed, and hands the rest back to the system.

    Without this it would do so after every block, and the page faults would take a sixth of the time.
    """
    np.empty(_KEPT_BYTES, np.uint8)


def _usable_spans(recording: Recording, nominal_hz: float, settings: MeterSettings) -> list[Span]:
    name = recording.source or "the recording"
    spans = spans_between(recording, settings.start, settings.end)
    usable = [span for span in spans if span.samples + 0.5 >= span.segment.sample_rate_hz / nominal_hz]
    if not usable:
        raise UnsuitedError(
            f"{name}: {max(span.duration_s for span in spans) * nominal_hz:.2g} of a cycle is too short to "
            f"meter; give a record of {window_cycles(nominal_hz)} cycles or more"
        )
    window_s = window_cycles(nominal_hz) / nominal_hz
    largest = max(min(span.samples, window_s * span.segment.sample_rate_hz) for span in usable)
    if largest * len(recording.channels) > _MAX_WINDOW_VALUES:
        raise InputError(
            f"{name}: a window of {largest:,.0f} samples on {len(recording.channels)} channels is over the "
            f"limit of {_MAX_WINDOW_VALUES:,} values. Give fewer with {NAME_OF.channel}, or export at a "
            "lower rate.",
            code=ErrorCode.TOO_LARGE,
        )
    return usable


def _references(recording: Recording, layout: Layout, prescan: Prescan, named: str | None) -> list[list[int]]:
    """The channels to lock to: supply voltages, and where none of them serves, whatever has a fundamental."""
    if named is not None:
        return [[find_channel(recording, named, "reference")]]
    voltages = list(dict.fromkeys(index for members in sorted(layout.supplies()) for index in members))
    shares = np.nan_to_num(prescan.shares)
    others = [
        int(index) for index in np.argsort(-shares.mean(axis=0), kind="stable") if index not in voltages
    ]
    return [voltages[:_MAX_REFERENCES], others[:_MAX_REFERENCES]]


def _warn_of_carrier(carrier_hz: float | None, rate_hz: float, warn: Warn) -> None:
    # Its bins reach 10 Hz further.
    if carrier_hz and carrier_hz + 10 > CARRIED_BAND * rate_hz:
        warn(
            f"signalling is null: a sample rate of {rate_text(rate_hz)} does not carry "
            f"{NAME_OF.signalling_frequency} {carrier_hz:g}"
        )


def _warn_of_biases(layout: Layout, prescan: Prescan, warn: Warn) -> None:
    supplied = (index for members in layout.supplies() for index in members)
    if riding := [index for index in supplied if abs(prescan.biases[index]) > prescan.level(index) / 2]:
        warn(
            f"{listed(layout.channels[index].name for index in riding)}: the wave rides on an offset of "
            f"{prescan.biases[riding[0]]:.4g}, which is left out of events, but is in RMS, crest factor and "
            "power"
        )


def _warn_of_quality(counts: Counter[str], layout: Layout, cycles: int, warn: Warn) -> None:
    total = counts["windows"]
    if counts["unlocked"]:
        which = (
            "any window" if counts["unlocked"] == total else f"{counts['unlocked']:,} of {total:,} windows"
        )
        warn(f"no fundamental to lock to in {which}: nominal windows are used there, marked `unlocked`")
    if counts["short"]:
        warn(f"too short for a window of {cycles} cycles: its whole cycles are measured, and marked `short`")
    if counts["skipped"]:
        warn(
            f"only events are sought in {counted(counts['skipped'], 'segment')} shorter than {cycles} cycles"
        )
    if counts["missing"]:
        warn(f"{counts['missing']:,} of {total:,} windows miss samples, and are left out on those channels")
    if lost := counts["orders_lost"]:
        warn(f"the sample rate carries orders up to {TOP_ORDER - lost}: the rest are null, and not in THD")
    if dead := sorted(
        index for index in layout.dead if layout.channels[index].phase or not layout.supplies()
    ):
        names = listed((layout.channels[index].name for index in dead), 3)
        warn(f"no mains voltage on {names}: left out of events, unbalance and total power")
