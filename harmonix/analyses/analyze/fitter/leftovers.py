"""The lines that a fit has left in its residual: a few weak ones, or a crowd that passes for noise."""

import numpy as np

from harmonix.analyses.analyze.fitter.evidence import FALSE_LINE_CHANCE, LineFit
from harmonix.analyses.analyze.fitter.model import gap_to_nearest
from harmonix.analyses.analyze.fitter.seeds import Candidates, close_bins
from harmonix.analyses.analyze.fitter.window import MIN_LINE_BINS, RESOLVED_CYCLES, tapered_spectrum
from harmonix.arrays import Complexes, Floats
from harmonix.dsp.orders import nearest_order
from harmonix.dsp.peaks import local_maxima

_PADDING = 4
# A peak starts a search at this share of a line's threshold, and of `close_bins` from the nearest line.
_PEAK_TRIAL_SHARE, _PEAK_CLEARANCE = 0.85, 0.75
# A line's side lobes fall as 1 / (π d) at d bins. A peak must stand so many times above them.
_SIDE_LOBE_MARGIN = 2.0
_MAX_PEAKS = 64
# More peaks than this, so tall and so far from an order, are many.
_MAX_TALL_PEAKS, _TALL_PEAK_RATIO, _TALL_PEAK_GAP_BINS = 4, 25, 1.5
_VALLEY_BINS = 64
# A band of so many bins is probed for a crowd, if its usual amplitude is this share of the window's RMS.
_PROBE_BINS, _MIN_PROBED = 96, 3e-4
# A crowd's power is spread over so many bins or more. What real ringing leaves lies in under 5.
_MIN_SPREAD_BINS = 8
# Of the band's singular values, falling: those at these shares of the way differ this much only for lines.
# Noise gives a ratio of about 7 (test_noise_is_no_crowd).
_UPPER_RANK, _LOWER_RANK, _CROWD_RATIO = 0.25, 0.88, 25.0


def has_peaks(fit: LineFit) -> bool:
    """Whether the residual holds anything that could pass as a line, at the bins or half-way between."""
    noise, window = fit.noise, fit.window
    top = int(window.top_bins)
    between = np.abs(np.diff(noise.spectrum[: top + 1])) ** 2 / 2
    power = np.maximum(between, np.abs(noise.spectrum[:top]) ** 2)
    floor = noise.broad_floor[:top]
    (peaks,) = (power > _trial_threshold(fit) * floor).nonzero()
    if not len(peaks):
        return False
    strong_enough = (
        8 * power[peaks] / window.samples > window.min_free_amplitude(fit.model, floor[peaks]) ** 2
    )
    clear = gap_to_nearest(
        peaks.astype(np.float64) + 0.25, fit.model.bins[1:]
    ) > _PEAK_CLEARANCE * close_bins(window)
    return bool((strong_enough & clear).any())


def peaks_above_floor(fit: LineFit) -> Candidates:
    """Each is the best fit of one more steady line, which a subspace method misses when it is weak."""
    bins, power = padded_peaks(fit)
    floor = fit.noise.broad_floor[fit.noise.index(bins)]
    (tall,) = (power > _trial_threshold(fit) * floor).nonzero()
    tall = np.sort(tall[np.argsort(-power[tall], kind="stable")[:_MAX_PEAKS]])
    bins, size = bins[tall], np.sqrt(power[tall])
    lobes = size / (np.pi * np.maximum(np.abs(bins[:, None] - bins), 1.0)) * (size > size[:, None])
    own = size > _SIDE_LOBE_MARGIN * lobes.max(axis=1, initial=0.0)
    return Candidates(bins[own], size[own], np.zeros(own.sum()))


def padded_peaks(fit: LineFit) -> tuple[Floats, Floats]:
    """The frequency and the power of each peak of the residual, on the scale of the noise variance."""
    window = fit.window
    spectrum = np.fft.rfft(fit.solution.residual, _PADDING * window.samples)
    power = (spectrum.real**2 + spectrum.imag**2) / window.samples
    tops = local_maxima(power, int(_PADDING * MIN_LINE_BINS) + 1, int(_PADDING * window.top_bins))
    below, peak, above = power[tops - 1], power[tops], power[tops + 1]
    return (tops + (above - below) / (2 * (2 * peak - below - above))) / _PADDING, peak


def _trial_threshold(fit: LineFit) -> float:
    return -_PEAK_TRIAL_SHARE * float(np.log(fit.window.search_chance(FALSE_LINE_CHANCE)))


def leaves_many_peaks(fit: LineFit) -> bool:
    """Whether more than a few tall peaks stand between the harmonics, judged against the valleys."""
    spectrum = tapered_spectrum(fit.solution.residual)
    if len(spectrum) < _VALLEY_BINS:
        return False
    blocks = spectrum[: len(spectrum) // _VALLEY_BINS * _VALLEY_BINS].reshape(-1, _VALLEY_BINS)
    valleys = np.partition(blocks, _VALLEY_BINS // 5, axis=1)[:, _VALLEY_BINS // 5, None]
    tall = np.flatnonzero(
        blocks > np.maximum(_TALL_PEAK_RATIO * valleys, fit.window.min_free_amplitude(fit.model, valleys))
    )
    tall = tall[
        (spectrum[tall] > spectrum[tall - 1]) & (spectrum[tall] > spectrum.take(tall + 1, mode="clip"))
    ]
    if spacing := fit.model.fundamental_bins:
        tall = tall[nearest_order(tall, spacing)[1] > _TALL_PEAK_GAP_BINS]
    return len(tall) > _MAX_TALL_PEAKS


def leaves_a_crowd(fit: LineFit) -> bool:
    """Whether the residual is made of lines, even where they stand too close to leave valleys.

    The loudest band is probed, since lines that are left out raise the floor and hide each other.
    """
    window, spectrum = fit.window, fit.noise.spectrum
    bands = int(window.top_bins) // _PROBE_BINS
    least = _MIN_PROBED**2 * window.variance * window.samples / 2
    if not bands or window.cycles < RESOLVED_CYCLES or fit.energy < least * _PROBE_BINS:
        return False
    power = np.abs(spectrum) ** 2
    if power.sum() ** 2 < _MIN_SPREAD_BINS * (power @ power):
        return False
    rows = spectrum[1 : 1 + bands * _PROBE_BINS].reshape(bands, -1)
    usual = np.median(np.abs(rows), axis=1) ** 2
    if usual.max() > least and _rank_ratio(rows[usual.argmax()]) > _CROWD_RATIO:
        return True
    return leaves_many_peaks(fit)


def _rank_ratio(band: Complexes) -> float:
    """The spectrum of k lines is a rational function of degree k, so its Loewner matrix has rank k."""
    places = np.arange(len(band))
    loewner = (band[::2, None] - band[1::2]) / (places[::2, None] - places[1::2])
    powers = np.linalg.eigvalsh(loewner @ loewner.conj().T)[::-1]
    upper, lower = (float(powers[int(rank * len(powers))]) for rank in (_UPPER_RANK, _LOWER_RANK))
    return float(np.sqrt(upper / max(lower, 1e-14 * upper, 1e-300)))
