"""A synthetic signal: its description, its samples and its true values."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import datetime
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from harmonix.arrays import Floats
from harmonix.errors import SettingsError
from harmonix.recording import Channel
from harmonix.settings import NAME_OF

_MAX_SAMPLES = 2**32 - 1  # COMTRADE numbers its rows in 32 bits.
_NOISE_PEAK_SD = 7.0
# Bounds that keep sums and squares of samples far from overflow.
_MAX_VALUE = 1e15
_MAX_SWELL_PCT = 1e6
_MAX_GROWTH_NEPERS = 30.0
_MAX_THD_ORDER = 50  # As in the `thd_pct` of the analyses.
_BRIDGE_ORDERS = (1, 5, 7, 11, 13, 17, 19, 23, 25)


class Harmonic(NamedTuple):
    order: float
    level_pct: float
    phase_deg: float = 0.0


class Interharmonic(NamedTuple):
    frequency_hz: float
    level_pct: float
    phase_deg: float = 0.0


class Drive(NamedTuple):
    ripple_hz: float
    ripple_pct: float


class SupplyImpedance(NamedTuple):
    resistance_ohm: float
    inductance_mh: float
    capacitance_uf: float = 0.0

    def ohm(self, frequency_hz: float) -> complex:
        """The capacitor lies across the line, on the supply's side of the meter."""
        series = self.resistance_ohm + 1j * math.tau * frequency_hz * self.inductance_mh * 1e-3
        return series / (1 + series * 1j * math.tau * frequency_hz * self.capacitance_uf * 1e-6)


class Dip(NamedTuple):
    start_s: float
    duration_s: float
    remaining_pct: float


class Oscillation(NamedTuple):
    frequency_hz: float
    level_pct: float
    damping_pct: float
    start_s: float = 0.0

    @property
    def sigma_per_s(self) -> float:
        ratio = self.damping_pct / 100
        return -ratio * math.tau * self.frequency_hz / math.sqrt(1 - ratio**2)


@dataclass(frozen=True, kw_only=True)
class Scene:
    """What to synthesise. Fields are named as the options of `harmonix synth`, whose help explains them."""

    duration: float = 1.0
    rate: float = 10_240.0
    frequency: float = 50.0
    ramp: float = 0.0
    phases: int = 1
    voltage: float = 230.0
    current: float | None = None
    lag: float = 0.0
    harmonic: tuple[Harmonic, ...] = ()
    current_harmonic: tuple[Harmonic, ...] = ()
    interharmonic: tuple[Interharmonic, ...] = ()
    drive: tuple[Drive, ...] = ()
    supply: tuple[SupplyImpedance, ...] = ()
    dip: tuple[Dip, ...] = ()
    oscillation: tuple[Oscillation, ...] = ()
    noise: float = 0.0
    seed: int = 0
    start_time: datetime | None = None
    """In UTC."""

    def __post_init__(self) -> None:
        for name in ("duration", "rate", "voltage", "current"):
            value = getattr(self, name)
            _require(
                value is None or 0 < value < _MAX_VALUE, f"{NAME_OF[name]} {value}: give a positive number"
            )
        for name in ("frequency", "noise", "seed"):
            _require(
                0 <= getattr(self, name) < _MAX_VALUE,
                f"{NAME_OF[name]} {getattr(self, name)}: give zero or more",
            )
        _require(math.isfinite(self.ramp + self.lag), f"{NAME_OF.ramp} and {NAME_OF.lag} need finite numbers")
        _require(self.phases in (1, 3), f"{NAME_OF.phases} {self.phases}: give 1 or 3")
        _require(
            2 <= self.samples <= _MAX_SAMPLES,
            f"{NAME_OF.duration} and {NAME_OF.rate} make {self.samples:,} samples: "
            f"ask for 2 to {_MAX_SAMPLES:,}",
        )
        _require(
            self.current is not None or not (self.current_harmonic or self.lag),
            f"{NAME_OF.current_harmonic} and {NAME_OF.lag} describe the current: give {NAME_OF.current} too",
        )
        self._check_components()
        self._check_events()
        self._check_drive()

    def _check_drive(self) -> None:
        _require(
            not self.drive or (self.current is not None and self.frequency > 0 and not self.ramp),
            f"{NAME_OF.drive} needs {NAME_OF.current}, and a steady {NAME_OF.frequency} with no "
            f"{NAME_OF.ramp}",
        )
        for each in self.drive:
            _require(
                0 < each.ripple_hz < _MAX_VALUE and 0 <= each.ripple_pct <= 100,
                f"{NAME_OF.drive}: give a ripple above 0 Hz, of 0 to 100 %",
            )
        _require(
            len(self.supply) <= len(self.drive) <= 1,
            f"give {NAME_OF.drive} once at most, and {NAME_OF.supply} once with it",
        )
        for supply in self.supply:
            _require(
                min(supply) >= 0 and supply.resistance_ohm > 0 and max(supply) < _MAX_VALUE,
                f"{NAME_OF.supply}: give a resistance above zero, and no negative value",
            )

    def _check_components(self) -> None:
        end_hz = self.frequency + self.ramp * self.duration
        _require(
            end_hz > 0 or not self.ramp, f"{NAME_OF.ramp} {self.ramp} takes the frequency to zero: give less"
        )
        _require(
            self.frequency > 0 or not (self.harmonic or self.current_harmonic or self.ramp),
            f"{NAME_OF.frequency} 0 is a steady level, which has no harmonics and no {NAME_OF.ramp}",
        )
        top_hz = max(self.frequency, end_hz)
        self._check_frequency(NAME_OF.frequency, top_hz)
        for option, harmonics in (
            (NAME_OF.harmonic, self.harmonic),
            (NAME_OF.current_harmonic, self.current_harmonic),
        ):
            orders = [each.order for each in harmonics]
            _require(len(set(orders)) == len(orders), f"{option}: give each order once")
            for order in orders:
                _require(order >= 2 and order % 1 == 0, f"{option} {order:g}: give a whole order from 2 up")
                self._check_frequency(f"{option} {order:g}", order * top_hz)
        for option, components in (
            (NAME_OF.interharmonic, self.interharmonic),
            (NAME_OF.oscillation, self.oscillation),
        ):
            for component in components:
                _require(component.frequency_hz > 0, f"{option}: give a frequency above 0 Hz")
                self._check_frequency(option, component.frequency_hz)
        levels = (*self.harmonic, *self.current_harmonic, *self.interharmonic, *self.oscillation)
        for _, level_pct, *_ in levels:
            _require(0 < level_pct < _MAX_VALUE, f"a level of {level_pct:g} %: give a positive percentage")

    def _check_frequency(self, option: str, frequency_hz: float) -> None:
        _require(
            frequency_hz < self.rate / 2,
            f"{option} reaches {frequency_hz:g} Hz, which needs a {NAME_OF.rate} above {2 * frequency_hz:g}",
        )

    def _check_events(self) -> None:
        for dip in self.dip:
            _require(
                0 <= dip.start_s < self.duration
                and dip.duration_s > 0
                and 0 <= dip.remaining_pct < _MAX_SWELL_PCT,
                f"{NAME_OF.dip}: give a start within the record, a positive length, "
                "and the percentage that remains",
            )
        for mode in self.oscillation:
            _require(
                0 <= mode.start_s < self.duration, f"{NAME_OF.oscillation}: give a start within the record"
            )
            _require(
                abs(mode.damping_pct) < 100, f"{NAME_OF.oscillation}: give a damping between -100 and 100 %"
            )
            _require(
                mode.sigma_per_s * (self.duration - mode.start_s) < _MAX_GROWTH_NEPERS,
                f"{NAME_OF.oscillation} grows beyond all measure: "
                f"give a damping nearer 0, or a shorter {NAME_OF.duration}",
            )

    @property
    def samples(self) -> int:
        return round(self.duration * self.rate)

    @property
    def waves(self) -> list[Wave]:
        """The voltages, then the currents."""
        waves = []
        for rms, letter, unit, lag_deg, harmonics in (
            (self.voltage, "V", "V", 0.0, self.harmonic),
            (self.current, "I", "A", self.lag, self.current_harmonic),
        ):
            for index, phase in enumerate("ABC"[: self.phases] if rms else ""):
                channel = Channel(
                    name=letter + phase.lower(),
                    unit=unit,
                    quantity="voltage" if unit == "V" else "current",
                    phase=phase,
                )
                waves.append(Wave(self, channel, rms or 0.0, -120.0 * index, lag_deg, harmonics))
        return waves

    def blocks(self, block_samples: int = 65_536) -> Iterator[Floats]:
        """Yield the samples as (channels, samples) arrays. They do not depend on `block_samples`."""
        waves = self.waves
        generators = [np.random.default_rng([self.seed, index]) for index in range(len(waves))]
        for first in range(0, self.samples, block_samples):
            time_s = np.arange(first, min(first + block_samples, self.samples)) / self.rate
            block = np.array([wave.at(time_s) for wave in waves])
            if self.noise:
                for row, wave, generator in zip(block, waves, generators, strict=True):
                    row += wave.noise_sd * generator.standard_normal(len(row))
            yield block

    def truth(self) -> dict[str, Any]:
        """The true values, under the names and conventions of the analyses' tables."""
        return {
            "synthetic": True,
            "samples": self.samples,
            "sample_rate_hz": self.rate,
            "start_time": self.start_time.isoformat() if self.start_time else None,
            "fundamental_hz": self.frequency,
            "ramp_hz_per_s": self.ramp,
            "seed": self.seed,
            "channels": [wave.truth() for wave in self.waves],
        }


@dataclass(frozen=True)
class Sinusoid:
    """A steady cosine, as it is at the first sample."""

    kind: str
    order: int | None
    frequency_hz: float
    rms: float
    level_pct: float
    phase_deg: float


@dataclass(frozen=True)
class Wave:
    """One channel of a scene."""

    scene: Scene
    channel: Channel
    rms: float
    shift_deg: float
    lag_deg: float
    harmonics: tuple[Harmonic, ...]

    @property
    def noise_sd(self) -> float:
        return self.rms * self.scene.noise / 100

    @property
    def amplitude(self) -> float:
        """The fundamental's peak, or the steady level where there is no fundamental."""
        return self.rms * math.sqrt(2) if self.scene.frequency else self.rms

    @property
    def dc(self) -> float:
        return 0.0 if self.scene.frequency else self.rms

    @property
    def dips(self) -> tuple[Dip, ...]:
        return self.scene.dip if self.channel.quantity == "voltage" else ()

    @property
    def components(self) -> list[Sinusoid]:
        def component(
            kind: str, order: int | None, frequency_hz: float, level_pct: float, deg: float
        ) -> Sinusoid:
            return Sinusoid(kind, order, frequency_hz, self.rms * level_pct / 100, level_pct, _wrapped(deg))

        base_hz, shift_deg = self.scene.frequency, self.shift_deg
        components = (
            [component("fundamental", 1, base_hz, 100.0, shift_deg - self.lag_deg)] if base_hz else []
        )
        # The phases are one waveform delayed, which gives each order its natural sequence.
        for order, level_pct, phase_deg in self.harmonics:
            components.append(
                component("harmonic", int(order), order * base_hz, level_pct, phase_deg + order * shift_deg)
            )
        for frequency_hz, level_pct, phase_deg in self.scene.interharmonic:
            components.append(
                component("interharmonic", None, frequency_hz, level_pct, phase_deg + shift_deg)
            )
        for whole, frequency_hz, rms in self._drive_phasors():
            kind = "harmonic" if whole else "interharmonic"
            components.append(
                component(
                    kind, whole, frequency_hz, 100 * abs(rms) / self.rms, math.degrees(cmath.phase(rms))
                )
            )
        return components

    def _drive_phasors(self) -> Iterator[tuple[int | None, float, complex]]:
        """An ideal six-pulse bridge's current times its DC link's ripple, or the voltage that it drops."""
        scene = self.scene
        for (ripple_hz, ripple_pct), order, band in product(scene.drive, _BRIDGE_ORDERS, (0, -1, 1)):
            signed_hz = order * scene.frequency + band * ripple_hz
            share = (ripple_pct / 200 if band else 1.0) * (1 if order % 6 == 1 else -1) / order
            angle_deg = math.copysign(order, signed_hz) * (self.shift_deg - scene.lag)
            phasor = cmath.rect((scene.current or 0.0) * share, math.radians(angle_deg))
            if self.channel.quantity == "voltage":
                phasor *= -sum(each.ohm(abs(signed_hz)) for each in scene.supply)
            if phasor and (band or order > 1) and 0 < abs(signed_hz) < scene.rate / 2:
                yield None if band else order, abs(signed_hz), phasor

    @property
    def peak_bound(self) -> float:
        """What no sample exceeds, but for a one in 10^11 draw of the noise."""
        peak = self.dc + sum(component.rms * math.sqrt(2) for component in self.components)
        for mode in self.scene.oscillation:
            growth = math.exp(max(mode.sigma_per_s, 0) * (self.scene.duration - mode.start_s))
            peak += self.amplitude * mode.level_pct / 100 * growth
        swell = math.prod(max(dip.remaining_pct / 100, 1.0) for dip in self.dips)
        return peak * swell + _NOISE_PEAK_SD * self.noise_sd

    def at(self, time_s: Floats) -> Floats:
        """The signal without its noise."""
        values = np.full_like(time_s, self.dc)
        cycles = (self.scene.frequency + self.scene.ramp * time_s / 2) * time_s
        for component in self.components:
            turns = component.order * cycles if component.order else component.frequency_hz * time_s
            values += component.rms * math.sqrt(2) * _cosine(turns, component.phase_deg)
        for mode in self.scene.oscillation:
            begun = time_s >= mode.start_s
            age_s = time_s[begun] - mode.start_s
            envelope = self.amplitude * mode.level_pct / 100 * np.exp(mode.sigma_per_s * age_s)
            values[begun] += envelope * _cosine(mode.frequency_hz * age_s, self.shift_deg)
        # A hair early, so that rounding never moves an edge that falls on a sample.
        edge_s = time_s + 1e-6 / self.scene.rate
        for dip in self.dips:
            values[(edge_s >= dip.start_s) & (edge_s < dip.start_s + dip.duration_s)] *= (
                dip.remaining_pct / 100
            )
        return values

    def truth(self) -> dict[str, Any]:
        orders: dict[int, list[Sinusoid]] = defaultdict(list)
        for each in self.components:
            if each.order and 2 <= each.order <= _MAX_THD_ORDER:
                orders[each.order].append(each)
        counted = map(_joint_level_pct, orders.values())
        return {
            "name": self.channel.name,
            "unit": self.channel.unit,
            "dc": self.dc,
            "noise_sd": self.noise_sd,
            "thd_pct": math.hypot(*counted) if self.scene.frequency else None,
            "components": [asdict(component) for component in self.components],
            "modes": [
                {
                    "start_s": mode.start_s,
                    "frequency_hz": mode.frequency_hz,
                    "sigma_per_s": mode.sigma_per_s,
                    "damping_pct": mode.damping_pct,
                    "amplitude": self.amplitude * mode.level_pct / 100,
                    "phase_deg": _wrapped(self.shift_deg),
                }
                for mode in self.scene.oscillation
            ],
            "dips": [dip._asdict() for dip in self.dips],
        }


def _joint_level_pct(parts: list[Sinusoid]) -> float:
    first_deg = parts[0].phase_deg
    return abs(sum(cmath.rect(each.level_pct, math.radians(each.phase_deg - first_deg)) for each in parts))


def _cosine(turns: Floats, phase_deg: float) -> Floats:
    return np.cos(math.tau * (turns - np.floor(turns)) + math.radians(phase_deg))


def _wrapped(angle_deg: float) -> float:
    return math.remainder(angle_deg, 360) + 0.0


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise SettingsError(message)
