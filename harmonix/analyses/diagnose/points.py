"""The circuits to diagnose, as `meter` lays them out, and each phase's samples in volts and amperes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from harmonix.analyses.base import Warn
from harmonix.analyses.meter.circuits import Circuit, Layout, lay_out
from harmonix.analyses.meter.power import PowerPoint, power_points
from harmonix.analyses.meter.prescan import Prescan
from harmonix.analyses.meter.settings import MeterSettings
from harmonix.analyses.meter.wiring_notes import clamp_note
from harmonix.analyses.windowing import Span
from harmonix.arrays import Floats
from harmonix.channels.units import unit_factor
from harmonix.dsp.decimation import decimate
from harmonix.recording import Recording

# Faster captures are decimated to between this and twice this, which carries switching up to 16 kHz.
_RATE_HZ = 40_000.0


@dataclass(frozen=True)
class Waves:
    """Rows of samples with none missing: the phases' voltages, then their currents. Either may be absent."""

    values: Floats
    voltages: int
    """The number of rows that are voltages."""
    rate_hz: float
    start_s: float
    nominal_hz: float

    @property
    def duration_s(self) -> float:
        return int(self.values.shape[1]) / self.rate_hz

    @property
    def has_both(self) -> bool:
        return 0 < self.voltages < len(self.values)

    def between(self, first_s: float, last_s: float) -> Waves:
        """The times count from the first sample of these waves."""
        first, stop = round(first_s * self.rate_hz), round(last_s * self.rate_hz)
        return replace(self, values=self.values[:, first:stop], start_s=self.start_s + first / self.rate_hz)


@dataclass(frozen=True)
class Point:
    """One phase or three, with voltages, currents or both."""

    power: PowerPoint
    voltage_names: tuple[str, ...]
    current_names: tuple[str, ...]
    skews_s: tuple[float, ...]
    fault: str | None = None
    """What is wrong with its wiring."""

    @property
    def name(self) -> str:
        return ", ".join(self.current_names or self.voltage_names)

    def read(self, span: Span, nominal_hz: float) -> Waves:
        """The longest part of a span in which no sample is missing."""
        rate_hz = span.segment.sample_rate_hz
        raw = span.segment.read(span.first, span.stop, self.power.channels)
        # A channel with no sample at all is idle, and must not cost the others theirs.
        raw[np.isnan(raw).all(axis=1)] = 0.0
        edges = np.flatnonzero(np.diff(np.isfinite(raw).all(axis=0), prepend=False, append=False))
        first, stop = max(edges.reshape(-1, 2).tolist(), key=lambda run: run[1] - run[0], default=(0, 0))
        raw, factor = raw[:, first:stop], max(int(rate_hz / _RATE_HZ), 1)
        if factor > 1 and stop - first > rate_hz / nominal_hz:
            slow = [decimate(row, factor) for row in raw]
            raw, rate_hz = np.array([each.signal for each in slow]), rate_hz / factor
            first += round(slow[0].first_sample)
        for row, skew_s in zip(raw, self.skews_s, strict=True):
            if len(row) and 0 < abs(skew_s) < 1 / nominal_hz:
                delay = np.exp(-2j * np.pi * fft.rfftfreq(len(row), 1 / rate_hz) * skew_s)
                row[:] = fft.irfft(fft.rfft(row) * delay, len(row))
        split, turn = len(self.power.voltages), -1 if self.power.reversed_rotation else 1
        volts, amperes = (
            raw[:0] if mapping is None else (mapping @ part)[::turn]
            for mapping, part in (
                (self.power.voltage_map, raw[:split]),
                (self.power.current_map, raw[split:]),
            )
        )
        return Waves(
            np.vstack([volts, amperes]), len(volts), rate_hz, span.time_s(span.first + first), nominal_hz
        )


def find_points(
    recording: Recording, circuits: tuple[str, ...], spans: list[Span], nominal_hz: float, warn: Warn
) -> list[Point]:
    prescan = Prescan.of(spans, recording.channels, nominal_hz)
    layout = lay_out(recording, MeterSettings(circuit=circuits), prescan, warn, None)
    points: dict[tuple[int, ...], Point] = {}
    for circuit in layout.circuits:
        for power, fault in _power_points(layout, circuit, prescan):
            voltages, currents = (
                tuple(layout.channels[index].name for index in side)
                for side in (power.voltages, power.currents)
            )
            skews_s = tuple(layout.channels[index].skew_s for index in power.channels)
            points.setdefault(power.channels, Point(power, voltages, currents, skews_s, fault))
    stated = {index for each in layout.circuits if each.stated for index in each.voltages + each.currents}
    return [point for channels, point in points.items() if not stated or stated.issuperset(channels)]


def _power_points(
    layout: Layout, circuit: Circuit, prescan: Prescan
) -> Iterator[tuple[PowerPoint, str | None]]:
    """Three phases together if they can be; else each voltage with its current; else each alone."""
    # The notes of `meter` are about its power and unbalance.
    found = power_points(replace(layout, circuits=(circuit,)), None, prescan, lambda _: None)
    total = next((each for each in found if each.phase == "total"), None)
    fault = None
    if total and total.current_map is not None:
        fault = clamp_note(
            layout, circuit, total.voltage_map if total.wiring else None, total.current_map, prescan
        )
    if total and total.wiring:
        yield total, fault
        return
    pairs = [each for each in found if each.phase != "total" and not layout.dead.intersection(each.voltages)]
    if pairs:
        if len(pairs) == 3 and not fault:
            fault = f"{layout.names(circuit.voltages)} are not 120° apart; check how they are wired and named"
        yield from ((each, fault) for each in pairs)
        return
    if total and total.voltage_map is not None:
        yield replace(total, currents=(), current_map=None), None
    else:
        for index in (each for each in circuit.voltages if each not in layout.dead):
            yield (
                PowerPoint(voltages=(index,), currents=(), phase=None, voltage_map=_scale(layout, index)),
                None,
            )
    if total and total.current_map is not None:
        yield replace(total, voltages=(), voltage_map=None), fault
    else:
        for index in circuit.currents:
            yield (
                PowerPoint(voltages=(), currents=(index,), phase=None, current_map=_scale(layout, index)),
                None,
            )


def _scale(layout: Layout, index: int) -> Floats:
    return np.array([[unit_factor(layout.channels[index].unit)]])
