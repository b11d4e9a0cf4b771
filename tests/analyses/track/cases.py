"""Hard synthetic recordings for `track`, each with its truth, and how a result is scored against it."""

from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter

from harmonix import Recording, TrackSettings, track
from tests.analyses.track.scenes import HARMONICS, RATE_HZ, glide, mains, noise, times


@dataclass(frozen=True)
class Case:
    """Mains with one gliding line, 8 s long."""

    first_hz: float = 170.0
    hz_per_s: float = 2.0
    on_s: float = 2.0
    off_s: float = 6.0
    peak: float = 1.0
    rate_hz: float = RATE_HZ
    nominal_hz: float = 50.0
    snr_db: float = 60.0
    harmonics: dict = field(default_factory=lambda: HARMONICS)
    drift: object = lambda time_s: -0.03 + 0 * time_s
    """The fundamental's distance from nominal, in hertz."""
    spoil: object = lambda signal, time_s, rng: signal

    def recording(self, rng):
        time_s = times(8.0, self.rate_hz)
        signal = mains(rng, time_s, self.nominal_hz + self.drift(time_s), self.harmonics)
        signal += glide(time_s, self.first_hz, self.hz_per_s, self.on_s, self.off_s, self.peak)
        signal = self.spoil(signal, time_s, rng) + noise(rng, time_s, self.snr_db)
        return Recording.from_arrays(signal, self.rate_hz, nominal_hz=self.nominal_hz)


@dataclass(frozen=True)
class Score:
    line_tracks: int
    covered: float
    """The share of the line's life for which it has rows."""
    error_hz: float
    rms_error: float
    """Medians; that of the RMS is relative."""
    late_s: tuple
    """Of each appearance and disappearance of the line."""
    false_tracks: int
    split_harmonics: int
    other_changes: int

    @property
    def is_right(self):
        """One track within 0.5 Hz, its two changes within 0.3 s, and nothing else but unbroken harmonics."""
        timely = len(self.late_s) == 2 and max(map(abs, self.late_s)) < 0.3
        clean = not (self.false_tracks or self.split_harmonics or self.other_changes)
        return self.line_tracks == 1 and self.error_hz < 0.5 and timely and clean


def score(case, rng, **settings):
    result = track(case.recording(rng), TrackSettings(**settings))
    rows, changes = result.tracks, result.changes
    time_s = rows.start_s.to_numpy()
    mains_hz = case.nominal_hz + case.drift(time_s)
    rows["order"] = np.rint(rows.frequency_hz / mains_hz)
    rows["off_order"] = np.abs(rows.frequency_hz - rows.order * mains_hz)
    line_hz = case.first_hz + case.hz_per_s * (time_s - case.on_s)
    rows["off_line"] = np.abs(rows.frequency_hz - line_hz)
    typical = rows.groupby("track")[["order", "off_order", "off_line"]].median()
    is_line = typical.off_line < np.minimum(typical.off_order, 2.0)
    is_harmonic = ~is_line & (typical.off_order < 1.0) & typical.order.isin([1, *case.harmonics])
    line = rows[rows.track.isin(typical.index[is_line])]
    own = changes.track.isin(line.track)
    truth_s = changes.change.map({"appeared": case.on_s, "vanished": case.off_s}).astype(float)
    return Score(
        line_tracks=int(is_line.sum()),
        covered=len(line) / case.nominal_hz / (min(case.off_s, 8) - max(case.on_s, 0)),
        error_hz=float(line.off_line.median()),
        rms_error=float((line.rms / (case.peak / np.sqrt(2)) - 1).abs().median()),
        late_s=tuple((changes.start_s - truth_s)[own]),
        false_tracks=int((~is_line & ~is_harmonic).sum()),
        split_harmonics=int(typical.order[is_harmonic].duplicated().sum()),
        other_changes=int((~own).sum()),
    )


def dips(*spans):
    """Each is (from, to, what is left)."""

    def spoil(signal, time_s, rng):
        for first_s, last_s, left in spans:
            signal = np.where((time_s >= first_s) & (time_s < last_s), left * signal, signal)
        return signal

    return spoil


def coloured(pole, sd):
    return lambda signal, time_s, rng: (
        signal + lfilter([1], [1, -pole], sd * rng.standard_normal(len(signal)))
    )


def quantised(step):
    return lambda signal, time_s, rng: step * np.round(signal / step)


def modulated(signal, time_s, rng):
    """A load that varies at random by 3 %, over about a second."""
    slow = np.convolve(rng.standard_normal(460), np.hanning(61), "valid")
    return signal * (1 + 0.03 * np.interp(time_s, np.linspace(0, 8, 400), slow / slow.std()))


def spikes(signal, time_s, rng):
    """Twice the fundamental's peak, about once a second."""
    spiked = signal.copy()
    spiked[np.searchsorted(time_s, np.array([0.5, 1.3, 2.8, 3.6, 4.4, 5.3, 6.7]) + 0.1 * rng.random(7))] += (
        200
    )
    return spiked


def dropped_samples(signal, time_s, rng):
    return np.where(rng.random(len(signal)) < 0.001, np.nan, signal)


FIFTY_ORDERS = {order: (12 if order % 2 else 2) / order for order in range(2, 51)}

CASES = {
    "the plain glide": Case(),
    "below the fundamental": Case(first_hz=30),
    "5 Hz from the fundamental": Case(first_hz=55),
    "towards the fundamental": Case(first_hz=38),
    "3 Hz from the 5th, steady": Case(first_hz=253, hz_per_s=0),
    "across the 5th": Case(first_hz=246),
    "across a weaker harmonic": Case(first_hz=296),
    "across an equal harmonic": Case(first_hz=546, peak=1.1),
    "across the fundamental": Case(first_hz=46),
    "slowly across the 5th": Case(first_hz=246.5, hz_per_s=1, on_s=0.5, off_s=7.2),
    "ending inside the 5th": Case(first_hz=242),
    "across a seam": Case(first_hz=171.5),
    "along a seam": Case(first_hz=175.7, hz_per_s=0),
    "at 1 kHz": Case(first_hz=1020),
    "at 4.9 kHz": Case(first_hz=4910),
    "20 Hz/s over two harmonics": Case(first_hz=130, hz_per_s=20),
    "50 Hz/s": Case(first_hz=1400, hz_per_s=50),
    "0.03 %": Case(peak=0.03),
    "30 %": Case(peak=30),
    "0.4 s long": Case(off_s=2.4),
    "50 harmonics": Case(harmonics=FIFTY_ORDERS, first_hz=2020),
    "60 Hz": Case(nominal_hz=60, first_hz=200),
    "400 Hz sampling": Case(rate_hz=400, first_hz=120),
    "1 kHz sampling": Case(rate_hz=1000),
    "50 kHz sampling": Case(rate_hz=50_000, first_hz=9020),
    "no noise": Case(snr_db=np.inf),
    "30 dB": Case(snr_db=30),
    "coloured noise": Case(spoil=coloured(0.98, 0.1)),
    "12 bits, no noise": Case(snr_db=np.inf, spoil=quantised(0.06)),
    "8 bits, no noise": Case(snr_db=np.inf, spoil=quantised(1.0)),
    "a ramp of 0.5 Hz/s": Case(drift=lambda time_s: 0.5 * (time_s - 4)),
    "a swinging frequency": Case(drift=lambda time_s: 0.1 * np.sin(2 * np.pi * time_s)),
    "a modulated load": Case(spoil=modulated),
    "three dips": Case(spoil=dips((0.25, 0.35, 0.5), (3, 3.25, 0.3), (4.5, 5.3, 0.7))),
    "an interruption of 0.1 s": Case(spoil=dips((4, 4.1, 0.0))),
    "spikes": Case(spoil=spikes),
    "0.3 s missing": Case(spoil=dips((4, 4.3, np.nan))),
    "one sample in 1,000 missing": Case(spoil=dropped_samples),
    "a large offset": Case(spoil=lambda signal, time_s, rng: signal + 1000),
}
