"""One order's band, and the least-squares fit of lines to it.

The unknowns are real, because the phase of a band may be freer than its magnitude. A row of complex values
then counts as a real vector of twice the length.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from harmonix.arrays import Bools, Complexes, Floats

_MAX_STEPS = 8
# Past this, a step leaves the range in which a line is nearly linear in its parameters.
_MAX_MOVE_RAD = 1.0
# The fit has converged once a step would remove less than this share of a bin's noise, taken as white.
_CONVERGED = 0.1
_MAX_NEPERS = 4.0
# The noise beside a line is measured to so many bins on each side, and its own steadiness to so many.
_FLOOR_BINS, _OWN_BINS = 7.0, 2.0
_FEW_BINS = 4.0
# What the trend leaves of a wander lies at the span's ends, where it pulls hardest on a frequency.
_FREQUENCY_LEAKAGE = 1.7
# What lies beside a line is put down to broad noise, up to so many deviations.
_CHANCE_SD = 1.5


@dataclass(frozen=True)
class Band:
    phasors: Complexes
    """Turned back by the order's own phase, so that it stands still as the grid's frequency wanders."""
    frame: Complexes
    """What a line of fixed frequency was turned back by. Ones, for lines that wander with the order."""
    basis: Floats
    """Orthonormal columns for what the order itself may do: a trend, steps, and following the fundamental."""
    kinks: Floats | None = None
    """More columns, for the phase alone. The phasors must then lie along the real axis."""

    @cached_property
    def u(self) -> Floats:
        return span_time(len(self.phasors))

    @cached_property
    def bins(self) -> Floats:
        """Of each value of a spectrum."""
        return np.asarray(fft.fftfreq(len(self.phasors), 1 / len(self.phasors)))

    @cached_property
    def rest(self) -> Complexes:
        return self.without_order(self.phasors)

    @cached_property
    def phase_basis(self) -> Floats:
        return self.basis if self.kinks is None else orthonormal(np.hstack([self.basis, self.kinks]))

    @cached_property
    def noise_share(self) -> Floats:
        """How much of each bin's noise the order's own unknowns leave."""
        return 1 - _leverage(self.basis.T) - _leverage(self.phase_basis.T)

    def without_order(self, rows: Complexes) -> Complexes:
        rest = rows.copy()
        for part, basis in ((rest.real, self.basis), (rest.imag, self.phase_basis)):
            part -= np.ascontiguousarray(part) @ basis @ basis.T
        return rest

    def waves(self, shapes: Floats) -> Complexes:
        """A row for each line."""
        u, (turn, nepers, bend) = self.u, shapes.T[:, :, None]
        return np.asarray(np.exp(nepers * u + 1j * (turn * u + bend * (u * u - 1 / 3))) * self.frame.conj())


def span_time(count: int) -> Floats:
    return (2.0 * np.arange(count) - (count - 1)) / count


def orthonormal(columns: Floats) -> Floats:
    """A basis of the columns, less any that those before it already hold."""
    lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    basis, upper = np.linalg.qr(columns / lengths)
    is_new = np.abs(upper.diagonal()) > 1e-9
    return np.asarray(basis) if is_new.all() else orthonormal(columns[:, is_new])


def _flat(rows: Complexes) -> Floats:
    return rows.view(np.float64)


def _leverage(rows: Floats | Complexes) -> Floats:
    """The share of each bin's noise that these unit vectors take. A bin has two real values."""
    spectra = fft.fft(rows, norm="ortho")
    return np.asarray((spectra.real**2 + spectra.imag**2).sum(axis=0) / 2)


@dataclass(frozen=True)
class Evidence:
    """For each line of a fit. Powers are squared amplitudes, and a floor is that of noise in one bin."""

    white: Floats
    """The part of the floor that is broad noise."""
    floor: Floats
    support: Floats
    """How many bins the floor rests on."""
    leftover: Floats
    """The power left right beside the line, beyond broad noise: how far its phasor strays over the span."""
    power: Floats
    """Its own, less what the trend and the other lines could stand in for."""
    amplitude_sd: Floats
    bins_sd: Floats


@dataclass(frozen=True)
class BandFit:
    """Line k is amplitude[k] · exp(j a u + b u + j c (u² - 1/3)), where shapes[k] is (a, b, c)."""

    band: Band
    shapes: Floats
    is_shaped: Bools
    """Whether b and c are fitted. They are zero for a steady line."""
    waves: Complexes
    basis: Floats
    """Orthonormal rows, of the waves and then of j times the waves, without the order's own part."""
    inverse: Floats
    """Takes a vector's parts along `basis` to real and imaginary amplitudes."""
    amplitude: Complexes
    residual: Complexes

    @classmethod
    def at(cls, band: Band, shapes: Floats, is_shaped: Bools) -> BandFit:
        """With the shapes held."""
        waves = band.waves(shapes)
        if not len(waves):
            return cls(band, shapes, is_shaped, waves, _flat(waves), np.eye(0), waves[:, 0], band.rest)
        apart = _flat(band.without_order(np.vstack([waves, 1j * waves])))
        gram = apart @ apart.T
        gram.flat[:: len(gram) + 1] *= 1 + 1e-10
        gram.flat[:: len(gram) + 1] += 1e-9
        inverse = lapack.dtrtri(lapack.dpotrf(gram)[0])[0]
        basis = inverse.T @ apart
        along = basis @ _flat(band.rest)
        real, imag = (inverse @ along).reshape(2, -1)
        residual = band.rest - (along @ basis).view(np.complex128)
        return cls(band, shapes, is_shaped, waves, basis, inverse, real + 1j * imag, residual)

    @classmethod
    def empty(cls, band: Band) -> BandFit:
        return cls.at(band, np.zeros((0, 3)), np.zeros(0, bool))

    @property
    def bins(self) -> Floats:
        return self.shapes[:, 0] / np.pi

    @cached_property
    def energy(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)

    @cached_property
    def spectrum(self) -> Floats:
        """The residual's power in each bin."""
        return np.asarray(np.abs(fft.fft(self.residual, norm="forward")) ** 2)

    def without_lines(self, which: Bools | slice = slice(None)) -> Complexes:
        return np.asarray(self.band.phasors - self.amplitude[which] @ self.waves[which])

    def only(self, keep: Bools) -> BandFit:
        return BandFit.at(self.band, self.shapes[keep], self.is_shaped[keep]).refined()

    def with_lines(self, bins: Floats) -> BandFit:
        """Held at these frequencies."""
        shapes = np.vstack([self.shapes, np.outer(bins, [np.pi, 0, 0])])
        return BandFit.at(self.band, shapes, np.append(self.is_shaped, np.zeros(len(bins), bool)))

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats, Floats]:
        """What each fitted shape does that no amplitude can, their covariance, and what amplitudes can do."""
        u, lines = self.band.u, self.waves * self.amplitude[:, None]
        shaped = lines[self.is_shaped]
        slopes = _flat(
            self.band.without_order(np.vstack([1j * u * lines, u * shaped, 1j * (u * u - 1 / 3) * shaped]))
        )
        shared = slopes @ self.basis.T
        slopes -= shared @ self.basis
        gram = slopes @ slopes.T
        # Without this damping, a line that is barely there would leap about.
        gram.flat[:: len(gram) + 1] += self.energy / len(u) + 1e-12 * gram.diagonal() + 1e-200
        return slopes, np.asarray(np.linalg.inv(gram)), shared

    def refined(self) -> BandFit:
        """Gauss-Newton on the shapes, with the amplitudes solved for at each step."""
        fit, count = self, len(self.shapes)
        for _ in range(_MAX_STEPS if count else 0):
            slopes, covariance, _ = fit._slopes
            pull = slopes @ _flat(fit.residual)
            step = covariance @ pull
            if pull @ step < _CONVERGED * fit.energy / len(fit.residual):
                break
            move = np.zeros((count, 3))
            move[:, 0], move[fit.is_shaped, 1:] = step[:count], step[count:].reshape(2, -1).T
            for length in (1.0, 0.25):
                shapes = fit.shapes + length * np.clip(move, -_MAX_MOVE_RAD, _MAX_MOVE_RAD)
                shapes[:, 1] = np.clip(shapes[:, 1], -_MAX_NEPERS, _MAX_NEPERS)
                trial = BandFit.at(fit.band, shapes, fit.is_shaped)
                if trial.energy < fit.energy:
                    break
            else:
                break
            fit = trial
        return fit

    def evidence(self, white: Floats) -> Evidence:
        """`white` is the floor that the band's broad noise gives at each line.

        What a wandering or stepping load adds to it is taken to fall as 1 / f², as a random walk does.
        """
        band, count, half = self.band, len(self.shapes), len(self.residual) / 2
        slopes, covariance, shared = self._slopes
        units = slopes / np.maximum(np.linalg.norm(slopes, axis=1), 1e-150)[:, None]
        share = np.maximum(
            band.noise_share - _leverage(np.vstack([self.basis, units]).view(np.complex128)), 0.0
        )
        bins = self.bins[:, None]
        own = np.abs(band.bins - bins) <= _OWN_BINS
        # A load moves both sides of its order alike, so the louder side counts.
        sides = np.array(
            [(np.abs(band.bins - at) <= _FLOOR_BINS) & (band.bins * at > 0) for at in (bins, -bins)]
        )
        supports = np.maximum(sides @ share, 0.5)
        weights = sides * (band.bins / np.maximum(np.abs(bins), 0.5)) ** 2 / supports[..., None]
        excess = (weights * (self.spectrum - white[:, None] * share)).sum(axis=2)
        by_chance = _CHANCE_SD * white * np.sqrt(weights**2 @ share**2)
        floor = white + np.maximum((excess - by_chance).max(axis=0), 0.0)
        support = supports[0]
        variance = half * (self.inverse**2).sum(axis=1).reshape(2, -1).sum(axis=0)
        # An error in a shape moves the amplitudes too, where lines are close to each other or to the order.
        carried = self.inverse @ shared.T
        spread = half * ((carried @ covariance) * carried).sum(axis=1).reshape(2, -1).sum(axis=0)
        # As in Student's t, a floor that rests on few bins widens the error bars.
        wide = white + np.maximum(excess.max(axis=0), 0.0) * (1 + _FEW_BINS / support)
        return Evidence(
            white=white,
            floor=floor,
            support=support,
            leftover=np.maximum(own @ self.spectrum - _CHANCE_SD * white * (own @ share), 0.0),
            power=np.abs(self.amplitude) ** 2 / variance,
            amplitude_sd=np.sqrt(wide * (variance + np.abs(spread)) / 2),
            bins_sd=np.sqrt(
                (white + _FREQUENCY_LEAKAGE * (wide - white)) * half * np.abs(covariance.diagonal()[:count])
            )
            / np.pi,
        )
