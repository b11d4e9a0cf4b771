"""From a subspace method's poles to a first model: the fundamental, its harmonics and the rest."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace

import numpy as np

from harmonix.analyses.analyze.fitter.evidence import MIN_CHIRP_CYCLES
from harmonix.analyses.analyze.fitter.model import Model, gap_to_nearest
from harmonix.analyses.analyze.fitter.window import (
    MIN_HARMONIC_SPACING_BINS,
    MIN_LINE_BINS,
    RESOLVED_CYCLES,
    Window,
)
from harmonix.arrays import Bools, Complexes, Floats
from harmonix.dsp.fundamental import fundamental_peak, likelier_nominal, pick_fundamental
from harmonix.dsp.orders import LOCK_BINS, harmonic_order

# A pole that grows or decays by more than this many nepers over half the window is no steady line.
_STEADY_NEPERS = 1.2
_MAX_SEEDED_ORDERS = 50
# The rest only shape the first model, all of which is then tested against the noise.
_UNDAMPED_NEPERS = 0.01
_DENSE_HARMONICS_BINS = 2.5
_MIN_SEED_BINS = 0.4
# In units of `close_bins`: candidates nearer than the first are one line, and one beyond the second is alone.
_CLUSTER_GAP, _LONE_GAP = 0.6, 1.5


@dataclass(frozen=True)
class Candidates:
    """Frequencies at which there may be a line, rising."""

    bins: Floats
    strength: Floats
    """A rough amplitude, for ranking."""
    nepers: Floats
    """Growth or decay over half the window."""

    @classmethod
    def of(cls, window: Window, poles: Complexes) -> Candidates:
        logs = np.log(poles[poles.imag > 0]) * (window.samples / 2)
        logs = logs[np.argsort(logs.imag)]
        bins, nepers = logs.imag / np.pi, np.abs(logs.real)
        keep = (nepers < _STEADY_NEPERS) & (bins > MIN_LINE_BINS) & (bins < window.top_bins)
        spectrum = window.spectrum
        return cls(bins[keep], np.interp(bins[keep], np.arange(len(spectrum)), spectrum), nepers[keep])

    def only(self, keep: Bools) -> Candidates:
        return Candidates(self.bins[keep], self.strength[keep], self.nepers[keep])

    def joined(self, other: Candidates) -> Candidates:
        parts = [np.concatenate(each) for each in zip(astuple(self), astuple(other), strict=True)]
        return Candidates(*(each[parts[0].argsort()] for each in parts))


def close_bins(window: Window) -> float:
    """A line closer than this to a stronger one is first taken for that one's modulation."""
    return min(1.0, window.cycles / 5)


def plain_model(window: Window, found: Candidates, complete: bool) -> Model:
    """One line for each cluster of candidates, with every harmonic locked that plausibly is one."""
    reach = close_bins(window)
    fundamental = (
        fundamental_peak(window.nominal_bins, window.spectrum) if window.cycles >= RESOLVED_CYCLES else 0.0
    )
    near = np.abs(found.bins - fundamental) < reach
    if not fundamental or near.sum() == 1:
        pool = found.only(near) if fundamental else found
        fundamental = pick_fundamental(window.nominal_bins, pool.bins, pool.strength) or fundamental
    if not fundamental and window.cycles < RESOLVED_CYCLES:
        fundamental = likelier_nominal(window.nominal_bins, window.signal)
    if not fundamental:
        return with_apart(window, Model.offset_only(), found)
    fundamental, orders = _lock_upwards(found, fundamental, reach)
    # A drift splits the fundamental's pole, and must be in the first fit or the splinters stay as lines.
    whole = complete and near.sum() == 1 and found.nepers[near][0] < _UNDAMPED_NEPERS
    chirped = window.cycles >= MIN_CHIRP_CYCLES and not whole
    model = Model.offset_only(fundamental, chirped).with_harmonics(np.array([1, *orders]))
    if MIN_HARMONIC_SPACING_BINS < fundamental < _DENSE_HARMONICS_BINS:
        # With so few cycles the harmonics fill the spectrum, and would pass for noise if tried one by one.
        most = min(int(window.top_bins / fundamental), (window.samples - 8) // 3, _MAX_SEEDED_ORDERS)
        model = model.with_harmonics(np.arange(1, most + 1))
    return with_apart(window, model, found)


def literal_model(window: Window, bins: Floats, fundamental: float) -> Model:
    """Every candidate as a line of its own, however close; only what sits right on an order is locked."""
    if not fundamental:
        return Model.offset_only().with_free(bins)
    orders = harmonic_order(bins, fundamental, tolerance=LOCK_BINS / 3)
    locked = orders > 0
    model = Model.offset_only(fundamental).with_harmonics(orders[locked])
    return model.with_free(bins[~locked])


def with_apart(window: Window, model: Model, found: Candidates) -> Model:
    """Add as free lines the candidates that keep their distance from the model and from each other."""
    reach = close_bins(window)
    # A decaying offset gives real poles, so a pair close to zero frequency is worth a try.
    clearance = reach + model.sweep_bins(found.bins / (model.fundamental_bins or 1.0))
    bins = found.bins[
        (gap_to_nearest(found.bins, model.bins[1:]) > clearance) & (found.bins > _MIN_SEED_BINS)
    ]
    if not len(bins):
        return model
    group = np.concatenate([[False], bins[1:] - bins[:-1] > _CLUSTER_GAP * reach]).cumsum()
    size = np.bincount(group)
    degree = np.minimum(2 * (size - 1), window.max_degree(model)[-1] * (window.cycles >= RESOLVED_CYCLES))
    return model.with_free(np.bincount(group, bins) / size, degree)


def with_fundamental(window: Window, model: Model) -> Model:
    """Where the fundamental has only turned up as a free line, make it the fundamental."""
    if model.fundamental_bins:
        return model
    fundamental = pick_fundamental(window.nominal_bins, model.bins, np.abs(model.envelope[:, 0]))
    if not fundamental:
        return model
    order = np.where(model.bins == fundamental, 1, model.order)
    return replace(model, order=order, fundamental_bins=fundamental).with_degrees(model.degree)


def _lock_upwards(found: Candidates, fundamental: float, reach: float) -> tuple[float, list[int]]:
    """Walk up the candidates; each one that is locked sharpens the fundamental for the next."""
    orders = []
    weight = float(found.strength[np.abs(found.bins - fundamental) < reach].max(initial=0.0)) ** 2
    padded = np.concatenate([[-np.inf], found.bins, [np.inf]])
    gaps = padded[1:] - padded[:-1]
    lone = np.minimum(gaps[:-1], gaps[1:]) > _LONE_GAP * reach
    for bins, strength, alone in zip(
        found.bins.tolist(), found.strength.tolist(), lone.tolist(), strict=True
    ):
        order = round(bins / fundamental)
        miss = bins - order * fundamental
        if order < 2 or abs(miss) > (LOCK_BINS * 1.5 if alone else 0.5 * reach):
            continue
        orders.append(order)
        if alone and strength:
            weight += (order * strength) ** 2
            fundamental += miss / order * (order * strength) ** 2 / weight
    return fundamental, orders
