"""Each component, measured in all channels of a circuit over the same samples so that angles compare."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from harmonix.analyses.analyze.second_look.carrier import Carrier
from harmonix.analyses.diagnose.lines import FoundLine, FoundLines
from harmonix.analyses.diagnose.points import Waves
from harmonix.arrays import Complexes, Floats
from harmonix.dsp.demodulation import Demodulator
from harmonix.dsp.peaks import Peak
from harmonix.standards.three_phase import sequence_rms, zero_sequence_rms

# The project's own allowance for the angle between a voltage probe and a current probe, as a deviation.
_PROBE_SD_DEG, _PROBE_SD_S = 0.4, 1.5e-6
# A Hann taper makes neighbouring bins share their noise: N Σw⁴ / (Σw²)² is 35/18.
_TAPER_VARIANCE = 35 / 18
# A line's band reaches this far to each side, and a burst's far enough for pulses of 100 ms.
_BAND_BINS, _MIN_BAND_HZ, BURST_BAND_HZ = 2.0, 0.2, 8.0
# The noise floor is taken over so many bins on each side.
_FLOOR_BINS = 16
# One sequence names a component if it holds this share of its power.
_PURE_SEQUENCE = 0.8
# The harmonics follow the fundamental's phase, which may bend once in this time.
_BEND_S = 2.0


def probe_sd_rad(frequency_hz: float) -> float:
    return math.radians(_PROBE_SD_DEG) + math.tau * frequency_hz * _PROBE_SD_S


@dataclass(kw_only=True, eq=False)
class Emission:
    """Levels are the RMS over the phases, and powers their sum. What was not recorded is NaN."""

    frequency_hz: float
    multiple: float
    """Of the fundamental's frequency."""
    order: int | None
    spread_hz: float = 0.0
    behaviour: str = "steady"
    phases: int
    voltage_rms: float
    current_rms: float
    voltage_sd: float
    current_sd: float
    voltage_pct: float = math.nan
    current_pct: float = math.nan
    sequence: str | None
    power_va: complex
    """Active and reactive, into the load."""
    side: str = "undecided"
    load_share_pct: float = math.nan

    @property
    def noise_sd_w(self) -> float:
        volts, amperes = (
            math.hypot(self.voltage_rms, self.voltage_sd),
            math.hypot(self.current_rms, self.current_sd),
        )
        return math.sqrt(self.phases / 2) * math.hypot(volts * self.current_sd, amperes * self.voltage_sd)

    @property
    def active_sd_w(self) -> float:
        return math.hypot(self.noise_sd_w, probe_sd_rad(self.frequency_hz) * self.power_va.imag)

    @property
    def supply_ohm(self) -> complex:
        """-V/I, which is the supply's impedance if the load alone makes this component."""
        return -self.power_va / (self.phases * self.current_rms**2 or math.nan)

    @property
    def admittance_pu(self) -> float:
        """The current's level over the voltage's: 1 for a resistor, and the order for a capacitor."""
        return self.current_pct / (self.voltage_pct or math.nan)


class CircuitSpectrum:
    """A steady run, as its harmonics and the spectrum of what they leave."""

    def __init__(self, waves: Waves, found: FoundLines) -> None:
        self.fundamental_hz, self._phase_rad = _carrier(waves, found.fundamental_hz)
        # Over whole cycles no order leaks into another.
        count = round(
            math.floor(waves.duration_s * self.fundamental_hz) * waves.rate_hz / self.fundamental_hz
        )
        self._waves, self._found, self._phase_rad = waves, found, self._phase_rad[:count]
        self._hann = np.hanning(count + 1)[:-1]
        self._weights = self._hann / self._hann.sum()
        self._rest = waves.values[:, :count] - (waves.values[:, :count] @ self._weights)[:, None]
        self.bin_hz = waves.rate_hz / count
        self._harmonics: dict[int, Complexes] = {}
        for order in found.orders:
            wave = math.sqrt(2) * np.array(
                [np.cos(order * self._phase_rad), -np.sin(order * self._phase_rad)]
            )
            parts = self._rest @ (wave * self._weights).T
            self._rest -= parts @ wave
            self._harmonics[order] = parts @ [1, 1j]
        self._bins = self._transform(self._hann)

    @property
    def phase_powers_va(self) -> Complexes:
        """Of each phase's fundamental."""
        volts, amperes = np.split(self._harmonics[1], 2)
        return np.asarray(volts * amperes.conj())

    def emissions(self) -> list[Emission]:
        """The fundamental first, and then the rest by frequency."""
        found = [self._harmonic(order) for order in self._harmonics]
        found += [self._interharmonic(line) for line in self._found.lines]
        first = found[0]
        for each in found:
            each.voltage_pct = 100 * each.voltage_rms / (first.voltage_rms or math.nan)
            each.current_pct = 100 * each.current_rms / (first.current_rms or math.nan)
        return [first, *sorted(found[1:], key=lambda each: each.frequency_hz)]

    def voltage_change_pct(self, frequency_hz: float) -> float:
        """Peak to peak, of the voltage's magnitude at this frequency, in the phase where it is largest."""
        phasors = self._harmonics[1][: self._waves.voltages]
        along = math.sqrt(2) * np.cos(self._phase_rad + np.angle(phasors)[:, None])
        envelopes = self._rest[: len(phasors)] * along / np.abs(phasors)[:, None]
        power = (
            np.abs(
                self._transform(self._hann, envelopes)[:, self._band(frequency_hz, _BAND_BINS * self.bin_hz)]
            )
            ** 2
        )
        return 200 * math.sqrt(2 * power.sum(axis=1).max())

    def _transform(self, taper: Floats, rows: Floats | None = None) -> Complexes:
        """Scaled so that the squares of a line's bins add up to the square of its RMS."""
        scale = math.sqrt(2 / (len(taper) * (taper @ taper)))
        return np.asarray(fft.rfft((self._rest if rows is None else rows) * taper) * scale)

    @cached_property
    def _flat_bins(self) -> Complexes:
        """Under a taper with a flat top, which keeps a burst near either end."""
        return self._transform(np.minimum(10 * self._hann, 1.0))

    def _band(self, frequency_hz: float, reach_hz: float) -> slice:
        first, last = (round((frequency_hz + sign * reach_hz) / self.bin_hz) for sign in (-1, 1))
        return slice(max(first, 0), last + 1)

    def _noise(self, bins: Complexes, band: slice) -> Floats:
        """The mean power of a bin's noise in each row, from the median on the louder side."""
        near = slice(max(band.start - _FLOOR_BINS, 0), band.stop + _FLOOR_BINS)
        first, stop = band.start - near.start, band.stop - near.start
        power = np.abs(bins[:, near]) ** 2
        return np.array([Peak.of(row, row, (row[:first], row[stop:])).floor / math.log(2) for row in power])

    def _incoherent(self, bins: Complexes) -> Floats:
        """A bin's mean power in each row, less what the row's other quantity explains.

        Beside a burst the floor is the burst's own spectrum, which is no noise.
        """
        if not self._waves.has_both or bins.shape[1] < _FLOOR_BINS:
            return np.full(len(bins), np.inf)
        others = np.roll(bins, self._waves.voltages, axis=0)
        shared = np.abs((bins * others.conj()).sum(axis=1)) ** 2 / (np.abs(others) ** 2).sum(axis=1)
        return np.asarray(np.abs((np.abs(bins) ** 2).sum(axis=1) - shared) / (bins.shape[1] - 1))

    def _harmonic(self, order: int) -> Emission:
        frequency_hz = order * self.fundamental_hz
        noise = self._noise(self._bins, self._band(frequency_hz, self.bin_hz))
        return self._measured(self._harmonics[order][:, None], noise, frequency_hz, order)

    def _interharmonic(self, line: FoundLine) -> Emission:
        is_burst, hertz = line.behaviour == "bursts", line.frequency_hz
        reach_hz = max(_BAND_BINS * self.bin_hz, BURST_BAND_HZ if is_burst else _MIN_BAND_HZ) + line.spread_hz
        others_hz = [each.frequency_hz for each in self._found.lines if each is not line]
        others_hz += [order * self.fundamental_hz for order in self._harmonics]
        reach_hz = min(reach_hz, max(min(abs(each - hertz) for each in others_hz) / 2, self.bin_hz))
        bins, band = self._flat_bins if is_burst else self._bins, self._band(hertz, reach_hz)
        inside, noise = bins[:, band], self._noise(bins, band)
        if is_burst:
            noise = np.minimum(noise, self._incoherent(bins[:, self._band(hertz, BURST_BAND_HZ)]))
            # Its level is that while it is on.
            gain = line.rms / (float(np.linalg.norm(inside[line.row])) or line.rms)
            inside, noise = gain * inside, gain**2 * noise
        emission = self._measured(inside, noise, hertz, None)
        emission.spread_hz, emission.behaviour = line.spread_hz, line.behaviour
        return emission

    def _measured(self, bins: Complexes, noise: Floats, frequency_hz: float, order: int | None) -> Emission:
        split = self._waves.voltages
        sides = list(zip(np.split(bins, [split]), np.split(noise, [split]), strict=True))
        levels, sds = [math.nan, math.nan], [math.nan, math.nan]
        for place, (part, floor) in enumerate(sides):
            if len(part):
                power = (np.abs(part) ** 2).sum() / len(part)
                levels[place] = math.sqrt(max(power - floor.mean() * part.shape[1], 0.0))
                sds[place] = math.sqrt(_TAPER_VARIANCE * floor.mean())
        volts, amperes = sides[0][0], sides[1][0]
        is_current_clearer = not split or levels[1] * sds[0] > levels[0] * sds[1]
        return Emission(
            frequency_hz=frequency_hz,
            multiple=frequency_hz / self.fundamental_hz,
            order=order,
            phases=max(len(volts), len(amperes)),
            voltage_rms=levels[0],
            current_rms=levels[1],
            voltage_sd=sds[0],
            current_sd=sds[1],
            sequence=_sequence(amperes if is_current_clearer else volts),
            power_va=complex((volts * amperes.conj()).sum())
            if self._waves.has_both
            else complex(math.nan, math.nan),
        )


def _sequence(bins: Complexes) -> str | None:
    if len(bins) != 3:
        return None
    powers = np.array([each @ each for each in (*sequence_rms(bins.T), zero_sequence_rms(bins.T))])
    return (
        ("positive", "negative", "zero")[powers.argmax()]
        if powers.max() > _PURE_SEQUENCE * powers.sum()
        else "mixed"
    )


def _carrier(waves: Waves, near_hz: float) -> tuple[float, Floats]:
    """The fundamental's mean frequency, and its phase at each sample but for a constant."""
    time_s = np.arange(waves.values.shape[1]) / waves.rate_hz
    if waves.duration_s * near_hz < 16:
        return near_hz, math.tau * near_hz * time_s
    rows = waves.values[: waves.voltages or None]
    row = rows[rows.std(axis=1).argmax()]
    band = Demodulator(row - row.mean(), waves.rate_hz, near_hz)
    degree = 2 + int(waves.duration_s / _BEND_S)
    trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(band.time_s)), degree)
    carrier = Carrier.near(near_hz, band, np.asarray(trend, np.float64))
    bend = np.polynomial.Legendre.fit(band.time_s, carrier.phase_rad, degree)
    return carrier.frequency_hz, math.tau * carrier.frequency_hz * time_s + bend(time_s)
