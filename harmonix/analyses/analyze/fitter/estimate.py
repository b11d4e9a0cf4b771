"""One window in, its lines out, with their error bars."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harmonix.analyses.analyze.fitter.drift import Straightened, straightened
from harmonix.analyses.analyze.fitter.evidence import LineFit, detection_amplitude
from harmonix.analyses.analyze.fitter.finders import Finder
from harmonix.analyses.analyze.fitter.model import MAX_DEGREE, Model
from harmonix.analyses.analyze.fitter.search import beats, best_fits
from harmonix.analyses.analyze.fitter.steadiness import fundamental_is_smeared, is_steady
from harmonix.analyses.analyze.fitter.window import RESOLVED_CYCLES, Window
from harmonix.arrays import Floats, Ints
from harmonix.dsp.orders import harmonic_order

MIN_SAMPLES = 10

# The mean square of a carrier under each Legendre polynomial.
_TERM_POWER = 0.5 / (2 * np.arange(MAX_DEGREE + 1) + 1)
# The floor at the fundamental is measured about this far from it; noise alone often raises it this much.
_LEAKAGE_BINS, _NOISE_LEAKAGE_RATIO = 5.0, 1.5
# Less than a cycle of a line looks like any drift, unless its frequency is known this well.
_CLEAN_SD_BINS = 0.01
# A spline strays about so many times as far at its ends as it does within.
_END_ERROR = 2.0
# With no fundamental to lock to, a line this near a low multiple of the nominal frequency is a harmonic.
_NOMINAL_TOLERANCE, _LAST_NOMINAL_ORDER = 0.005, 25


@dataclass(frozen=True)
class WindowLines:
    """The significant lines of a window, rising in frequency."""

    order: Ints
    """1 for the fundamental, above for its harmonics, and below zero for a free line.

    With no fundamental, harmonics are those of the nominal frequency.
    """
    frequency_hz: Floats
    frequency_sd_hz: Floats
    rms: Floats
    rms_sd: Floats
    phase_rad: Floats
    """Of a cosine, at `origin`."""
    phase_sd_rad: Floats
    modulation_rms: Floats
    """Of the change of each line's phasor within the window. For the fundamental, of its magnitude."""
    offset: float
    residual_rms: float
    top_order: int
    """The highest order, up to the one asked for, that the sample rate carries; zero with no fundamental."""
    faint_harmonics_rms: float
    """Of the orders up to `top_order` that are not significant one by one, taken together."""
    steady: bool
    smeared: bool
    """There is a fundamental, but it drifts too far in this window to be fitted."""
    crowded: bool
    """The window holds more lines than can be fitted."""
    detection_rms: float
    """A steady free line of this size, clear of other lines, would be found: see `detection_amplitude`."""


def estimate_lines(
    signals: Sequence[Floats],
    origins: Sequence[float],
    sample_rate_hz: float,
    nominal_hz: tuple[float, float],
    *,
    last_order: int,
    top_hz: float,
    finder: Finder,
) -> list[WindowLines]:
    """Fit windows, each by itself, of at least MIN_SAMPLES finite samples that are not all equal.

    The fundamental is sought around the range `nominal_hz`, and lines up to `top_hz`. A window's phases refer
    to the sample in `origins`, which may lie outside it.
    """
    windows, peaks = [], [float(np.abs(signal).max()) for signal in signals]
    for signal, peak in zip(signals, peaks, strict=True):
        bin_hz = sample_rate_hz / len(signal)
        nominal_bins = (nominal_hz[0] / bin_hz, nominal_hz[1] / bin_hz)
        # Within half a bin of Nyquist a line blends with its own mirror image.
        windows.append(Window.of(signal / peak, nominal_bins, min(len(signal) / 2 - 0.5, top_hz / bin_hz)))
    found = []
    for fit, peak, origin in zip(best_fits(windows, finder), peaks, origins, strict=True):
        duration_s = fit.window.samples / sample_rate_hz
        best, drift = _follow_drift(fit, duration_s, finder)
        lines = _lines(best, peak, origin, sample_rate_hz, last_order)
        found.append(_with_phase_error(lines, drift.phase_sd_rad, duration_s) if drift else lines)
    return found


def _follow_drift(fit: LineFit, duration_s: float, finder: Finder) -> tuple[LineFit, Straightened | None]:
    """A line beside the fundamental moves its phase too, so a spline must earn its unknowns against that."""
    best, drift = fit, None
    for straight in straightened(fit.window, duration_s):
        (rival,) = best_fits([straight.window], finder)
        if beats(rival, best, straight.unknowns - (drift.unknowns if drift else 0)):
            best, drift = rival, straight
    return best, drift


def _with_phase_error(lines: WindowLines, phase_sd_rad: float, duration_s: float) -> WindowLines:
    """The harmonics of a straightened window rest on the fundamental's phase at its two ends."""
    sd_rad = np.maximum(lines.order, 0) * _END_ERROR * phase_sd_rad
    return replace(
        lines,
        phase_sd_rad=np.hypot(lines.phase_sd_rad, sd_rad),
        frequency_sd_hz=np.hypot(lines.frequency_sd_hz, math.sqrt(2) * sd_rad / (2 * np.pi * duration_s)),
    )


def _lines(fit: LineFit, peak: float, origin: float, sample_rate_hz: float, last_order: int) -> WindowLines:
    window, samples = fit.window, fit.window.samples
    bin_hz = sample_rate_hz / samples
    model = fit.model
    power = np.abs(model.envelope) ** 2 @ _TERM_POWER
    along = fit.solution.covariance_root[fit.solution.columns.envelope_column[:, 0, 0]]
    phase_rad, phase_sd_rad = _phases(fit, (2 * origin + 1 - samples) / samples)
    top_order = min(int(window.top_bins / model.fundamental_bins), last_order) if model.locked.any() else 0
    widening = _leakage_widening(fit)
    bins_sd = fit.bins_sd() * widening
    shown = model.locked | (model.free & ((model.bins >= 1) | (bins_sd < _CLEAN_SD_BINS)))
    return WindowLines(
        order=(model.order if model.locked.any() else _nominal_orders(fit, power))[shown],
        frequency_hz=model.bins[shown] * bin_hz,
        frequency_sd_hz=bins_sd[shown] * bin_hz,
        rms=np.sqrt(power[shown]) * peak,
        rms_sd=np.sqrt(np.einsum("ij,ij->i", along, along) * fit.line_floor / 2)[shown]
        * widening[shown]
        * peak,
        phase_rad=phase_rad[shown],
        phase_sd_rad=(phase_sd_rad * widening)[shown],
        modulation_rms=_modulation_rms(model)[shown] * peak,
        offset=float(model.envelope[0, 0].real) * peak,
        residual_rms=math.sqrt(fit.energy / samples) * peak,
        top_order=top_order,
        faint_harmonics_rms=_faint_harmonics_rms(fit, top_order) * peak,
        steady=is_steady(fit),
        smeared=fundamental_is_smeared(fit),
        crowded=fit.crowded,
        detection_rms=detection_amplitude(fit) / math.sqrt(2) * peak,
    )


def _modulation_rms(model: Model) -> Floats:
    if not model.degree.any():
        return np.zeros(len(model.order))
    terms = model.envelope[:, 1:] * np.exp(-1j * np.angle(model.envelope[:, :1]))
    power = terms.real**2 + np.where(model.order[:, None] == 1, 0.0, terms.imag**2)
    return np.asarray(np.sqrt(power @ _TERM_POWER[1:]))


def _nominal_orders(fit: LineFit, power: Floats) -> Ints:
    """Of the two frequencies that an unknown nominal may be, the one that explains more."""
    model, rivals = fit.model, []
    for nominal in fit.window.nominal_bins:
        order = harmonic_order(model.bins, nominal, tolerance=_NOMINAL_TOLERANCE * model.bins)
        rivals.append(np.where((order >= 2) & (order <= _LAST_NOMINAL_ORDER), order, model.order))
    return max(rivals, key=lambda order: float(power[order > 0].sum()))


def _leakage_widening(fit: LineFit) -> Floats:
    """A real fundamental is modulated, and its leakage rises towards it faster than the floor can follow."""
    model, widening = fit.model, np.ones(len(fit.model.bins))
    if not model.fundamental_bins or fit.window.cycles < RESOLVED_CYCLES:
        return widening
    distance = np.abs(model.bins - model.fundamental_bins)
    near = model.free & (distance < _LEAKAGE_BINS)
    if near.any():
        share = max(1 - _NOISE_LEAKAGE_RATIO / fit.leakage_ratio, 0.0)
        widening[near] = np.sqrt(1 + share * ((_LEAKAGE_BINS / np.maximum(distance[near], 1.0)) ** 2 - 1))
    return widening


def _phases(fit: LineFit, at_u: float) -> tuple[Floats, Floats]:
    """Each line's phase at a time, and its deviation, which the frequency's error adds to."""
    model, columns, covariance_root = fit.model, fit.solution.columns, fit.solution.covariance_root
    phasor = model.envelope[:, 0]
    bend = np.maximum(model.order, 0) * (1.5 * at_u**2 - 0.5)
    phase = np.angle(phasor * np.exp(1j * (np.pi * model.bins * at_u + bend * model.chirp_rad)))
    own = np.sqrt(fit.line_floor) / np.maximum(np.abs(phasor), 1e-300)
    carried = covariance_root[columns.frequency_column] * (np.pi * at_u * np.abs(model.order))[:, None]
    carried += np.outer(bend, covariance_root[columns.chirp_column])
    error = covariance_root[columns.envelope_column[:, 0, 1]] * own[:, None]
    error += carried * np.sqrt(fit.frequency_floor)[:, None]
    return phase, np.linalg.norm(error, axis=1)


def _faint_harmonics_rms(fit: LineFit, top_order: int) -> float:
    model = fit.model
    orders = np.array(sorted(set(range(2, top_order + 1)) - set(model.order.tolist())), np.int64)
    return float(np.sqrt(2 * fit.harmonic_power[orders].sum() / fit.window.samples)) if len(orders) else 0.0
