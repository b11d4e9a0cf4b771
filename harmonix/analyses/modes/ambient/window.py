"""From a task's samples to its ambient modes and its forced lines. Worker processes run this."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from harmonix.analyses.modes.ambient.model import Bands, SpectrumFit
from harmonix.analyses.modes.ambient.search import MAX_RESONANCES, pruned, search
from harmonix.analyses.modes.ambient.spectrum import Periodogram, event_gate, periodogram_and_lines
from harmonix.analyses.modes.fitting import sought_hz
from harmonix.analyses.modes.lasting import describe_run, find_runs
from harmonix.analyses.modes.levels import ambient_levels
from harmonix.analyses.modes.marks import mark_multiples, numbered
from harmonix.analyses.modes.result import Mode, ModesWindowResult, mode_row
from harmonix.analyses.modes.sustained import REACH, SustainedRun
from harmonix.analyses.modes.trace import ModesTask, Trace
from harmonix.analyses.modes.verdict import AMBIENT, SUSTAINED
from harmonix.arrays import Bools, Complexes, Floats
from harmonix.dsp.decimation import SHARP_PASSBAND, decimate
from harmonix.dsp.gaps import bridged_by_line
from harmonix.standards.oscillation import band_name

MIN_CYCLES = 20
"""A slower mode has too few bins below it to be told from the drift."""

# Electromechanical modes lie below this.
_USUAL_TOP_HZ = 2.5
# The rest are empirical, and benchmarks/modes_ambient.py holds them.
# The spectrum is fitted from this far below the modes sought to this far above, over at most so many octaves.
_MARGIN, _MAX_OCTAVES = 1.6, 8
_UNDECIMATED_TOP = 0.48
_MIN_SAMPLES, _MIN_BINS = 240, 60
# A channel is left out if more of it is missing; a window, if less of it is ordinary noise.
_MAX_MISSING_SHARE, _MIN_USED_SHARE = 0.3, 0.25
_MIN_LEFT_SHARE = 0.35
# An oscillation that fills this share of the window is left out to so many of its spectrum's deviations.
_WHOLE_SHARE, _RUN_WIDTHS = 0.95, 4.0
_MAX_MIXTURES = 4
# The chance that a bin of noise passes for a forced line in one window.
_FALSE_LINES = 0.003
# A line that wanders over more than this share of its frequency cannot be told from a mode.
_MAX_LINE_WIDTH = 0.012
_USUAL_DAMPING_RATIO = 0.05
# A steady line spreads over half a bin to each side, so a resonance that is no wider is one.
_LINE_BINS = 0.5
# A mode that only just passes was helped by chance, which also makes it look narrower than it is.
_SURE_SIGNIFICANCE = 1.5
# So many times the least height of a line is beyond any mode's crest.
_SURE_LINE = 4.0
# So much of a mode's peak must lie clear of the sustained oscillations.
_MIN_SEEN_SHARE = 0.6
# A resonance is a mode up to this damping ratio, if the spectrum falls by this factor within so many of
# its half widths to both sides. A filter's corner does not.
_MAX_DAMPING_RATIO, _MIN_PEAK, _PEAK_WIDTHS = 0.25, 1.4, 2.5


def analyse_ambient_task(task: ModesTask) -> list[ModesWindowResult]:
    trace = Trace.of(task)
    reports = [
        ModesWindowResult(channel.name, trace.start_s, trace.end_s - trace.start_s, _flags(trace, row, task))
        for row, channel in enumerate(task.channels)
    ]
    rows = [
        row
        for row, report in enumerate(reports)
        if set(report.flags) <= {"missing", "short"}
        and np.isnan(trace.values[row]).mean() < _MAX_MISSING_SHARE
    ]
    if not rows:
        return reports
    trace, task = trace.select(rows), replace(task, channels=tuple(task.channels[row] for row in rows))
    runs = find_runs(trace, task)
    sustained = [each for row, run in runs for each in describe_run(run, row, trace, task)]
    _AmbientWindow(trace, task, [run for _, run in runs]).fill([reports[row] for row in rows])
    mark_multiples(reports + sustained)
    return numbered(reports + sustained)


def _flags(trace: Trace, row: int, task: ModesTask) -> list[str]:
    values = trace.values[row]
    known = values[np.isfinite(values)]
    holds = {
        "waveform": trace.mains_rows[row] and not task.settings.envelope,
        "no_fundamental": task.settings.envelope and not trace.mains_rows[row],
        "constant": len(known) > 0 and not np.ptp(known) and not task.settings.envelope,
        "missing": len(known) < len(values),
        "short": task.short,
    }
    return [word for word in holds if holds[word]]


class _AmbientWindow:
    def __init__(self, trace: Trace, task: ModesTask, runs: list[SustainedRun]) -> None:
        self._trace, self._task = trace, task
        low_hz, high_hz = task.settings.band_hz
        wanted_hz = high_hz if high_hz < math.inf else max(_USUAL_TOP_HZ, 4 * low_hz)
        self._factor = max(int(SHARP_PASSBAND * trace.rate_hz / (_MARGIN * wanted_hz)), 1)
        self._rate_hz = trace.rate_hz / self._factor
        self._clear_hz = self._rate_hz * (_UNDECIMATED_TOP if self._factor == 1 else SHARP_PASSBAND)
        self._top_hz = min(wanted_hz, self._clear_hz, sought_hz(trace, task.settings))
        # Oscillations are left out by their time if that leaves enough, and else by their frequency.
        longest = trace.samples - max(_MIN_LEFT_SHARE * trace.samples, _MIN_SAMPLES * self._factor)
        fills = sum(run.stop - run.first for run in runs) > longest
        self._lasting, self._passing = (runs, []) if fills else ([], runs)

    def fill(self, reports: list[ModesWindowResult]) -> None:
        """Give each channel's report its modes, or the flag that says why it has none."""
        flag = "short" if self._trace.samples < _MIN_SAMPLES * self._factor else self._prepare()
        if flag:
            for report in reports:
                report.flags = [*dict.fromkeys([*report.flags, flag])]
            return
        fit, lines = self._fit()
        fit, significances = pruned(fit)
        runs_hz = [run.pole.imag * self._trace.rate_hz / (2 * math.pi) for run in self._lasting]
        found = [self._line(fit, each) for each in lines]
        found = [
            rows for rows in found if all(abs(rows[0]["frequency_hz"] / each - 1) > REACH for each in runs_hz)
        ]
        found += self._modes(fit, significances)
        low_hz = max(self._task.settings.band_hz[0], MIN_CYCLES / reports[0].duration_s)
        found = [rows for rows in found if low_hz <= rows[0]["frequency_hz"] <= self._top_hz]
        found.sort(key=lambda rows: rows[0]["frequency_hz"])
        for row, report in enumerate(reports):
            report.flags += [SUSTAINED] if self._lasting or self._passing else []
            report.flags += ["full"] if len(fit.poles) == MAX_RESONANCES else []
            report.model_order, report.top_hz = 2 * len(fit.poles), self._top_hz
            report.modes = [rows[row] for rows in found]
            total = sum(each["amplitude"] ** 2 for each in report.modes) or 1.0
            for mode in report.modes:
                mode["energy_pct"] = 100 * mode["amplitude"] ** 2 / total
                mode["quality"] = ";".join(filter(None, [*report.flags, mode["quality"]]))

    def _prepare(self) -> str:
        """Take the periodograms. If the window cannot give them, return the flag that says why."""
        values = self._trace.values
        slow = [decimate(row - row.mean(), self._factor) for row in bridged_by_line(values)]
        self._signals = np.array([each.signal for each in slow])
        changes = np.diff(self._signals)
        unusable = np.isnan(values).mean(axis=0) > _MAX_MISSING_SHARE
        # A line drawn across a lost sample or two does no harm, once decimated.
        unusable = np.convolve(unusable, np.ones(2 * self._factor), "same") > 1.5 * self._factor
        for run in self._passing:
            unusable[run.first : run.stop] = True
        places = int(slow[0].first_sample) + self._factor * np.arange(changes.shape[1])
        gate = event_gate(changes, unusable[places])
        mixing = self._mixing = _mixing(changes * gate)
        if gate.mean() < _MIN_USED_SHARE or not len(mixing):
            return "missing"
        self._mixed, self._suspects = periodogram_and_lines(mixing @ changes, gate)
        self._channels = Periodogram.of(changes, gate)
        hertz = self._mixed.angles * self._rate_hz / (2 * math.pi)
        high_hz = min(_MARGIN * self._top_hz, self._clear_hz)
        low_hz = self._task.settings.band_hz[0] / _MARGIN**2 or high_hz / 2**_MAX_OCTAVES
        self._used: Bools = (hertz >= max(low_hz, MIN_CYCLES * hertz[1] / _MARGIN**2)) & (hertz <= high_hz)
        for run in self._lasting:
            self._used &= np.abs(self._mixed.angles / (run.pole.imag * self._factor) - 1) > _width(
                run, values.shape[1]
            )
        return "short" if self._used.sum() < _MIN_BINS else ""

    def _fit(self) -> tuple[SpectrumFit, list[slice]]:
        """Leave out the suspected lines, and take back those that the fit then expects."""
        lines = [each for each in self._suspects if self._used[each].any()]
        fit = search(self._bands(lines), self._task.settings.solver)
        least = math.log(self._used.sum() * len(fit.zeros) / _FALSE_LINES)
        confirmed = [each for each in lines if self._is_line(fit, each, least)]
        if len(confirmed) < len(lines):
            fit = search(self._bands(confirmed), self._task.settings.solver, fit)
        return fit, confirmed

    def _is_line(self, fit: SpectrumFit, line: slice, least: float) -> bool:
        """Whether it is narrow, and tops the spectrum even if that is given a mode there."""
        angle, width, _, _ = self._excess(fit, line)
        is_run = any(abs(angle / (run.pole.imag * self._factor) - 1) < REACH for run in self._lasting)
        if is_run or width > max(_MAX_LINE_WIDTH * angle, self._mixed.angles[1]):
            return is_run
        height = self._over_model(fit, line).max()
        if height < least:
            return False
        # Without its crest a narrow mode is fitted too low. Given the crest, it leaves no bin standing out.
        whole = fit.on(self._bands([each for each in self._suspects if each != line]))
        if height < _SURE_LINE * least and self._over_model(whole.polished(), line).max() < least / 2:
            return False
        if not (np.abs(np.exp(fit.poles[:, 0]) / angle - 1) < _USUAL_DAMPING_RATIO).any():
            fit = fit.with_resonance(angle * complex(-_USUAL_DAMPING_RATIO, 1)).polished()
        return bool(self._over_model(fit, line).max() > least)

    def _excess(self, fit: SpectrumFit, line: slice) -> tuple[float, float, int, Floats]:
        """A line's frequency and its scatter, the mixture that shows it best, and its power in each bin."""
        mixed, ratios = self._mixed, self._over_model(fit, line)
        lead = int(ratios.max(axis=1).argmax())
        excess = mixed.powers[lead, line] * np.maximum(1 - 1 / ratios[lead], 1e-9) / mixed.gains[line]
        # Squared weights keep the noise in the guard bins out of it.
        angle = float(np.average(mixed.angles[line], weights=excess**2))
        width = math.sqrt(np.average(np.square(mixed.angles[line] - angle), weights=excess**2))
        return angle, width, lead, excess

    def _bands(self, lines: list[slice]) -> Bands:
        used = self._used.copy()
        for line in lines:
            used[line] = False
        used = used if used.sum() >= _MIN_BINS / 2 else self._used
        return Bands.of(self._mixed.powers, self._mixed.angles, used, self._mixed.overlap)

    def _over_model(self, fit: SpectrumFit, line: slice) -> Floats:
        return np.asarray(self._mixed.powers[:, line] / np.exp(fit.logs_at(self._mixed.angles[line])))

    def _modes(self, fit: SpectrumFit, significances: list[float]) -> Iterator[list[Mode]]:
        covariance, angles = fit.covariance()[0], self._mixed.angles
        for index, (omega, zeta) in enumerate(np.exp(fit.poles)):
            is_inside = fit.bands.angles[0] < omega < fit.bands.angles[-1]
            if not (significances[index] > 1 and is_inside and zeta < _MAX_DAMPING_RATIO):
                continue
            peaks = _peak_heights(fit, index)
            own_bins = np.abs(angles / omega - 1) < max(_PEAK_WIDTHS * zeta, _USUAL_DAMPING_RATIO)
            if peaks.max() < _MIN_PEAK or self._used[own_bins].sum() <= _MIN_SEEN_SHARE * own_bins.sum():
                continue
            lead = int(peaks.argmax())
            # Of a Lorentzian peak and the noise under it, the peak's share follows from how far they fall.
            share = min((1 - 1 / peaks[lead]) * (1 + 1 / _PEAK_WIDTHS**2), 1.0)
            density = math.exp(fit.logs_at(np.array([omega]))[lead, 0]) / (2 * math.sin(omega / 2)) ** 2
            amplitude = math.sqrt(2 * share * density * zeta * omega)
            weights = self._used / (1 + np.square((self._mixed.angles / omega - 1) / zeta)) ** 2
            root = math.sqrt(1 - zeta**2)
            slopes = omega * self._rate_hz * np.array([[-zeta, -zeta], [root, -(zeta**2) / root]])
            own = covariance[2 * index : 2 * index + 2, 2 * index : 2 * index + 2]
            # The error is even in the logarithm of the damping, so the bar is that of its longer side.
            spread = min(math.sqrt(abs(own[1, 1])), 1.0) + 1e-12
            slopes[:, 1] *= math.expm1(spread) / spread
            flags = ["uncertain"] if significances[index] < _SURE_SIGNIFICANCE else []
            pole = omega * self._rate_hz * complex(-zeta, root)
            kind = AMBIENT if zeta * omega > _LINE_BINS * angles[1] else SUSTAINED
            yield self._rows(
                pole, slopes @ own @ slopes.T, amplitude * self._shape(lead, weights), kind, flags
            )

    def _line(self, fit: SpectrumFit, line: slice) -> list[Mode]:
        mixed = self._mixed
        angle, width, lead, excess = self._excess(fit, line)
        weights = np.zeros(len(mixed.angles))
        weights[line] = excess
        phasors = 2 * math.sqrt(excess.sum() / mixed.samples) * self._shape(lead, weights)
        hertz = angle * self._rate_hz / (2 * math.pi)
        levels = ambient_levels(self._without(line), self._rate_hz, hertz)
        # The line is no wider than its bins scatter, and the record shows none narrower than half a bin.
        covariance = np.eye(2) * (max(width, mixed.angles[1] / 2) * self._rate_hz) ** 2
        flags = ["weak"] if (np.abs(phasors) < levels).all() else []
        return self._rows(2j * math.pi * hertz, covariance, phasors, SUSTAINED, flags)

    def _without(self, line: slice) -> Floats:
        transforms = np.fft.rfft(np.diff(self._signals))
        transforms[:, line] = 0
        return np.asarray(np.fft.irfft(transforms, self._mixed.samples).cumsum(axis=1))

    def _shape(self, lead: int, weights: Floats) -> Complexes:
        """Each channel's response over that of one mixture, in these bins."""
        reference = self._mixing[lead] @ self._channels.transforms
        crossed = self._channels.transforms @ (weights * reference.conj())
        return np.asarray(crossed / (self._mixing[lead] @ crossed))

    def _rows(
        self, pole: complex, covariance: Floats, phasors: Complexes, kind: str, flags: list[str]
    ) -> list[Mode]:
        """Phases are against the channel in which the mode is largest for the channel's own changes."""
        phasors = phasors * np.exp([-1j * pole.imag * each.skew_s for each in self._task.channels])
        largest = phasors[(np.abs(phasors) / np.diff(self._signals).std(axis=1)).argmax()]
        band = band_name(pole.imag / (2 * math.pi), self._task.nominal_hz)
        return [
            mode_row(
                pole,
                covariance,
                each * abs(largest) / largest,
                flags,
                band=band,
                kind=kind,
                end_s=self._trace.end_s,
            )
            for each in phasors
        ]


def _peak_heights(fit: SpectrumFit, index: int) -> Floats:
    """How far each mixture's spectrum falls to both sides of a resonance, with or without the others."""
    omega, zeta = np.exp(fit.poles[index])
    angles = np.minimum(omega * (1 + zeta * _PEAK_WIDTHS * np.linspace(-1, 1, 11)), math.pi)
    whole, parts = fit.logs_at(angles) - 2 * np.log(np.sin(angles / 2)), fit.resonances(angles)
    logs = np.array([whole, whole - parts.sum(axis=1) + parts[:, index]])
    sides = np.maximum(logs[..., :4].min(axis=-1), logs[..., 7:].min(axis=-1))
    return np.asarray(np.exp((logs[..., 4:7].max(axis=-1) - sides).max(axis=0)))


def _width(run: SustainedRun, samples: int) -> float:
    """The share of its frequency, to each side, that a sustained oscillation spreads over."""
    if run.stop - run.first < _WHOLE_SHARE * samples:
        return REACH
    power = np.square(np.abs(np.fft.fft(run.envelope * np.hanning(len(run.envelope)))))
    shares = np.fft.fftfreq(len(power)) * run.demodulator.points_a_cycle
    offsets = shares - np.average(shares, weights=power**2)
    return min(_RUN_WIDTHS * math.sqrt(np.average(offsets**2, weights=power**2)), REACH)


def _mixing(changes: Floats) -> Floats:
    """The weights of a few principal components, which have the same poles. A repeated channel adds none."""
    scales = changes.std(axis=1, keepdims=True)
    scales[scales == 0] = math.inf
    directions, sizes, _ = np.linalg.svd(changes / scales, full_matrices=False)
    return np.asarray((directions[:, sizes > 1e-4 * sizes[0]][:, :_MAX_MIXTURES] / scales).T)
