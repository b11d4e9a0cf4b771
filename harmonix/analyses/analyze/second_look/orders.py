"""The second look at one span: the fundamental's band first, and then the other orders, which follow it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from harmonix.analyses.analyze.resolution import is_unresolved, resolution_hz
from harmonix.analyses.analyze.second_look.band import Band, orthonormal, span_time
from harmonix.analyses.analyze.second_look.bursts import find_bursts, may_hold_bursts
from harmonix.analyses.analyze.second_look.carrier import Carrier
from harmonix.analyses.analyze.second_look.lines import Look, SpanLine, waveform
from harmonix.analyses.analyze.second_look.screening import WHITE_RATIO, BandLimits
from harmonix.analyses.analyze.second_look.search import BandLines, search, step_columns
from harmonix.arrays import Bools, Complexes, Floats, Ints
from harmonix.dsp.demodulation import Demodulator

# The bands of a faster fundamental, such as an aircraft's, do not meet. What lies between is the windows'.
_MAX_REACH_HZ = 70.0
_LAST_ORDER = 64
# Of the fundamental: twice the least that a window lists.
_MIN_LEVEL = 2e-4
# A cubic leaves three quarters of a line two bins from its order. A longer span gets a term for each 1.2 s.
_MIN_TREND_DEGREE, _TREND_TERM_S = 3, 1.2
# A window tells a line from an order, or from another line, at so many of its own bins.
_ORDER_WINDOW_BINS, _LINE_WINDOW_BINS = 2.5, 4.0
# A window is sure of a line with this many times the power of its own noise.
_WINDOW_RATIO = 200.0
# A line is listed from this share of the stated resolution, so that one right at it is not lost.
_RESOLUTION_SLACK = 0.85
# Bands overlap by this share, for the same reason.
_OVERLAP = 1.02
# Lines explain the fundamental's changes if they leave this share of them.
_PERIODIC_REST = 0.02
# The highest peak that noise leaves beside an order is about half of the size that a line needs.
_HIDDEN_FACTOR = 2.0
# A line with this many times the power that it needs is found 19 times in 20.
_SURE_FACTOR = 1.8
_MAX_BURST_TONES = 4
# Of the fundamental: the most that its band may hold beyond its trend, steps and lines.
_MAX_RESIDUAL = 0.1
# Nor may its trend and steps take it down by more than this share, or move it at once by the second.
_MAX_SWING, _MAX_JUMP = 0.5, 0.2
# If an order's phase wanders by less than this, a line that wanders with it is as good as steady.
_SAME_FRAME_RAD = 0.03


def demodulator_for(signal: Floats, rate_hz: float, fundamental_hz: float) -> Demodulator:
    return Demodulator(signal, rate_hz, min(fundamental_hz, _MAX_REACH_HZ))


class Orders:
    def __init__(
        self,
        signal: Floats,
        rate_hz: float,
        demodulator: Demodulator,
        fundamental_hz: float,
        top_hz: float,
        window_s: float,
    ) -> None:
        self._signal, self._rate_hz, self._demodulator = signal, rate_hz, demodulator
        self._top_hz, self._window_s = top_hz, window_s
        self._duration_s, self._time_s = len(signal) / rate_hz, demodulator.time_s
        self._bin_hz = bin_hz = demodulator.rate_hz / len(self._time_s)
        degree = max(_MIN_TREND_DEGREE, int(self._duration_s / _TREND_TERM_S))
        self._trend = orthonormal(np.asarray(legendre.legvander(span_time(len(self._time_s)), degree)))
        self._carrier = Carrier.near(fundamental_hz, demodulator, self._trend)
        last_order = min(int(top_hz / self._carrier.frequency_hz + 0.5), _LAST_ORDER)
        self._orders = np.arange(max(last_order, 1) + 1)
        self._limits = BandLimits(
            count=len(self._time_s),
            # Without `self`: a cycle would keep each span's arrays until the rare garbage collection.
            gain=lambda bins: demodulator.gain(bins * bin_hz),
            own_bins=_OVERLAP * demodulator.reach_hz / 2 / self._bin_hz,
            min_rms=_MIN_LEVEL * self._carrier.rms,
            blur=demodulator.blur_s * demodulator.rate_hz,
        )

    def look(self) -> Look | None:
        """None if the fundamental changes too wildly for its harmonics to be followed."""
        first = self._first()
        if self._is_wild(first):
            return None
        bands = self._bands(self._orders)
        bursts = self._bursts(bands, self._following(first))
        if bursts:
            rest = self._signal - waveform(bursts, len(self._signal), self._rate_hz)
            self._demodulator = Demodulator(rest, self._rate_hz, self._demodulator.reach_hz)
            first, bands = self._first(), self._bands(self._orders)
        if first.fit.energy > len(self._time_s) * (_MAX_RESIDUAL * self._carrier.rms) ** 2:
            return None
        basis = self._following(first)
        rests = bands - bands @ basis @ basis.T
        found = {1: first}
        for order in np.flatnonzero(self._are_worth_a_search(rests) & (self._orders != 1)).tolist():
            found[order] = self._search(Band(bands[order], self._frame(order), basis))
        for order, each in found.items():
            rests[order] = each.fit.residual
        unresolved = self._unresolved(bands, found)
        left, swing = np.var(np.abs(first.fit.without_lines())), np.var(np.abs(bands[1]))
        return Look(
            start_s=0.0,
            end_s=self._duration_s,
            lines=[*bursts, *self._beyond_windows(found)],
            order_rms=np.abs(bands.mean(axis=1)),
            unresolved_rms=unresolved,
            hidden_rms=self._hidden_rms(rests, [0, *unresolved]),
            faint_rms=self._faint_rms(rests),
            is_periodic=bool(left < _PERIODIC_REST * swing),
        )

    def _is_wild(self, first: BandLines) -> bool:
        """Whether the fundamental, without its lines, collapses or jumps. Many jumps can hide each other."""
        course = (first.fit.without_lines() - first.fit.residual) * self._frame(1)
        level, reach = np.abs(course), math.ceil(4 * self._limits.blur)
        jump = np.abs(course[reach:] - course[:-reach]).max()
        return bool(np.ptp(level) > _MAX_SWING * level.max() or jump > _MAX_JUMP * level.max())

    def _frame(self, order: int) -> Complexes:
        return np.asarray(np.exp(1j * order * self._carrier.phase_rad))

    def _bands(self, orders: Ints) -> Complexes:
        """The fundamental's lies along the real axis."""
        bands = self._demodulator.at(np.asarray(orders * self._carrier.frequency_hz))
        bands *= np.exp(-1j * np.outer(orders, self._carrier.phase_rad))
        bands[orders == 1] *= np.exp(-1j * self._carrier.start_rad)
        return bands

    def _first(self) -> BandLines:
        """The fundamental's band, searched again if its phase proves to wander, or was pulled by a line."""

        def searched() -> BandLines:
            frame = self._frame(1) * np.exp(1j * self._carrier.start_rad)
            return self._search(Band(self._bands(np.array([1]))[0], frame, self._trend, self._carrier.kinks))

        first = searched()
        if self._carrier.kinks is None:
            plain = first.fit.without_lines()
            bent = self._carrier.with_kinks(plain, first.fit.band.basis, self._demodulator)
            if bent is None and len(first.fit.bins):
                bent = self._carrier.recentred(plain, self._trend, self._time_s)
            if bent is not None:
                self._carrier = bent
                return searched()
        return first

    def _search(self, band: Band) -> BandLines:
        """A line has a frequency of its own, or is a side band that wanders with its order."""
        free = search(band, self._limits)
        centre = np.exp(1j * np.angle(band.frame.mean()))
        if np.abs(band.frame - centre).mean() < _SAME_FRAME_RAD:
            return free
        if not (free.fit.is_shaped.any() or self._limits.peaks(free.fit.residual).any()):
            return free
        locked = search(replace(band, frame=np.full(len(band.frame), centre)), self._limits)
        return locked if locked.is_better_than(free) else free

    def _following(self, first: BandLines) -> Floats:
        """A harmonic may step with the fundamental, and follow its level and its phase by any factors."""
        guide = first.fit.without_lines()
        return orthonormal(np.column_stack([first.fit.band.basis, guide.real, guide.imag]))

    def _are_worth_a_search(self, rests: Complexes) -> Bools:
        """Bands with a peak near their order, a faint one, or two. A strong lone line is the windows'."""
        offset_hz, power = self._limits.bins * self._bin_hz, self._limits.spectra(rests)
        # A line is sharp in one of two frames: turning with its order, or at a frequency of its own.
        frames = np.exp(1j * np.outer(self._orders, self._carrier.phase_rad))
        fixed = self._limits.spectra(rests * frames)
        tall = self._limits.peaks_of(power) | self._limits.peaks_of(fixed)
        touching = self._limits.has_shoulder(power, tall) & self._limits.has_shoulder(fixed, tall)
        power = np.maximum(power, fixed)
        frequency_hz = self._orders[:, None] * self._carrier.frequency_hz + offset_hz
        near = (tall & (np.abs(offset_hz) < _ORDER_WINDOW_BINS / self._window_s)).any(axis=1)
        near |= tall.any(axis=1) & self._is_faint((power * tall).max(axis=1), self._limits.white_of(power))
        orders, _ = np.nonzero(tall & (frequency_hz > 0))
        peaks_hz = frequency_hz[tall & (frequency_hz > 0)]
        rising = np.argsort(peaks_hz)
        gaps_hz = np.diff(peaks_hz[rising])
        pairs = (gaps_hz > 2 * self._bin_hz) & (gaps_hz < _LINE_WINDOW_BINS / self._window_s)
        near[orders[rising][:-1][pairs]] = near[orders[rising][1:][pairs]] = True
        return np.asarray(near | touching)

    def _is_faint(self, power: Floats, floor: Floats) -> Bools:
        return np.asarray(power * self._window_s < _WINDOW_RATIO * floor * self._duration_s)

    def _beyond_windows(self, found: dict[int, BandLines]) -> list[SpanLine]:
        """The lines that a window cannot tell from an order, from each other or from its noise."""
        min_hz = _RESOLUTION_SLACK * resolution_hz(self._duration_s)
        lines: list[tuple[SpanLine, bool]] = []
        for order, each in found.items():
            is_faint = self._is_faint(np.abs(each.fit.amplitude) ** 2, each.evidence.floor)
            for index, offset_hz in enumerate((each.fit.bins * self._bin_hz).tolist()):
                if min_hz <= abs(offset_hz) <= self._limits.own_bins * self._bin_hz:
                    line = self._line(order, each, index)
                    if 0 < line.frequency_hz < self._top_hz - self._bin_hz:
                        is_near = abs(offset_hz) * self._window_s < _ORDER_WINDOW_BINS
                        lines.append((line, is_near or bool(is_faint[index])))
        lines.sort(key=lambda pair: pair[0].frequency_hz)
        gaps_hz = np.diff([line.frequency_hz for line, _ in lines], prepend=-np.inf)
        lines = [pair for pair, gap_hz in zip(lines, gaps_hz, strict=True) if gap_hz > self._bin_hz]
        gaps_hz = np.diff([line.frequency_hz for line, _ in lines], prepend=-np.inf, append=np.inf)
        return [
            line
            for (line, is_hidden), gap_hz in zip(lines, np.minimum(gaps_hz[1:], gaps_hz[:-1]), strict=True)
            if is_hidden or gap_hz * self._window_s < _LINE_WINDOW_BINS
        ]

    def _line(self, order: int, found: BandLines, index: int) -> SpanLine:
        turn, nepers, bend = found.fit.shapes[index].tolist()
        half_s, centre_s = 0.5 / self._bin_hz, float(self._time_s.mean())
        gain = float(self._limits.gain(found.fit.bins[index]))
        own_frame = self._frame(order) * np.exp(1j * self._carrier.start_rad * (order == 1))
        order_hz = order * self._carrier.frequency_hz
        phasor = found.fit.amplitude[index] / gain * np.exp(2j * np.pi * order_hz * centre_s - 1j * bend / 3)
        wander_rad = np.unwrap(np.angle(own_frame * found.fit.band.frame.conj()))
        return SpanLine(
            wander=(self._time_s - centre_s, wander_rad) if np.abs(wander_rad).max() > 1e-9 else None,
            start_s=centre_s - half_s,
            end_s=centre_s + half_s,
            frequency_hz=order_hz + turn / np.pi * self._bin_hz,
            frequency_sd_hz=float(found.evidence.bins_sd[index]) * self._bin_hz,
            phasor=complex(phasor),
            rms_sd=float(found.evidence.amplitude_sd[index]) / gain,
            growth_per_s=nepers / half_s,
            glide_hz_per_s=bend / (np.pi * half_s**2),
        )

    def _unresolved(self, bands: Complexes, found: dict[int, BandLines]) -> dict[int, float]:
        """How much each order's phasor moves within a window's bin, beyond lines, steps and noise."""
        count, moving = bands.shape[1], bands.copy()
        for order, each in found.items():
            listed = np.abs(each.fit.bins) * self._bin_hz >= _RESOLUTION_SLACK * resolution_hz(
                self._duration_s
            )
            moving[order] = each.fit.without_lines(listed)
        levels = np.abs(moving.mean(axis=1))
        # Every order may ramp, and change in step with the fundamental.
        steps = step_columns(count, found[1].steps, self._limits.blur)
        plain = orthonormal(np.column_stack([self._trend[:, :2], steps]))
        size = np.abs(moving[1])  # its phase is the grid's frequency, which may do as it likes
        first = size - plain @ (plain.T @ size)
        allowed = orthonormal(np.column_stack([self._trend[:, 0], steps, moving[1].real, moving[1].imag]))
        moving -= moving @ allowed @ allowed.T
        moving[1] = first
        for order, each in found.items():
            if order != 1 and each.steps:
                own = orthonormal(np.hstack([allowed, step_columns(count, each.steps, self._limits.blur)]))
                moving[order] -= own @ (own.T @ moving[order])
        # Means over half a window pass what a window cannot resolve. The median ignores a passing event.
        length = min(max(round(self._window_s * self._demodulator.rate_hz / 2), 1), count // 2)
        sums = np.cumsum(moving, axis=1)
        usual = np.median(np.abs(sums[:, length:] - sums[:, :-length]), axis=1) / length
        noise = np.sqrt(self._limits.white(moving) * count / length)
        is_real = (usual > 2 * noise) & (self._orders > 0)
        is_real &= self._orders * self._carrier.frequency_hz < self._top_hz
        flagged = is_real & is_unresolved(self._orders, usual, levels, self._carrier.rms)
        return {int(order): float(usual[order]) for order in np.flatnonzero(flagged)}

    def _hidden_rms(self, rests: Complexes, left_out: list[int]) -> float:
        """What is left beside an order may be a line. Further out, a line must top the noise."""
        offset_hz, power = np.abs(self._limits.bins) * self._bin_hz, self._limits.spectra(rests)
        near = (offset_hz >= resolution_hz(self._duration_s)) & (offset_hz * self._window_s <= 1)
        beside = _HIDDEN_FACTOR**2 * np.delete(power, left_out, axis=0)[:, near].max(initial=0.0)
        between = _SURE_FACTOR * WHITE_RATIO * self._limits.white_of(power).max()
        return math.sqrt(max(beside, between, _SURE_FACTOR * self._limits.min_rms**2))

    def _faint_rms(self, rests: Complexes) -> float:
        if self._demodulator.reach_hz < 0.95 * self._carrier.frequency_hz:
            return 0.0
        return math.sqrt(
            _WINDOW_RATIO * self._limits.white(rests[:3]).min() * self._duration_s / self._window_s
        )

    def _bursts(self, bands: Complexes, basis: Floats) -> list[SpanLine]:
        """Each band with quiet and loud times is looked at again around its strongest tone."""
        rests = bands - bands @ basis @ basis.T
        rests[1] = bands[1] - self._trend @ (self._trend.T @ bands[1])
        offset_hz, power = self._limits.bins * self._bin_hz, self._limits.spectra(rests, tapered=False)
        frequency_hz = self._orders[:, None] * self._carrier.frequency_hz + offset_hz
        power *= (np.abs(offset_hz) >= 4 * self._bin_hz) & (frequency_hz > 0) & (frequency_hz < self._top_hz)
        strongest = power.max(axis=1) * may_hold_bursts(rests, self._limits.min_rms)
        bursts: list[SpanLine] = []
        for order in np.argsort(-strongest, kind="stable")[
            : min(np.count_nonzero(strongest), _MAX_BURST_TONES)
        ]:
            tone_hz = float(frequency_hz[order, power[order].argmax()])
            if all(abs(each.frequency_hz - tone_hz) > self._demodulator.reach_hz / 2 for each in bursts):
                # A strong tone shows at the edge of the next band too.
                bursts += [new for new in self._bursts_at(tone_hz) if not any(map(new.is_same_as, bursts))]
        return bursts

    def _bursts_at(self, tone_hz: float) -> list[SpanLine]:
        fundamental_hz = self._carrier.frequency_hz
        below = int(tone_hz / fundamental_hz)
        columns = []
        for each in (below, below + 1):
            angle = (
                each * self._carrier.phase_rad + 2 * np.pi * (each * fundamental_hz - tone_hz) * self._time_s
            )
            columns.append(self._trend * np.exp(1j * angle)[:, None])
        return find_bursts(
            self._demodulator.at(np.array([tone_hz]))[0],
            self._time_s,
            np.hstack(columns),
            frequency_hz=tone_hz,
            fundamental_hz=fundamental_hz,
            blur_s=self._demodulator.blur_s,
            min_rms=self._limits.min_rms,
        )
