"""A window's own lines together with the second look's, and what neither could resolve."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from harmonix.analyses.analyze.resolution import is_unresolved, resolution_hz
from harmonix.arrays import Bools, Floats
from harmonix.dsp.orders import nearest_order

if TYPE_CHECKING:
    from harmonix.analyses.analyze.fitter.estimate import WindowLines
    from harmonix.analyses.analyze.second_look.lines import Look

# A line a fifth of a bin from an order shows in a window as a modulation of a third of its size.
_HIDDEN_PER_MODULATION = 3.0
# A window's line this near one of the span's, in the window's bins, is that line's own unsteadiness.
_SAME_LINE_BINS = 0.8
# A free line this near an order may be that order.
_UNLOCKED_BINS = 0.5
# A weak harmonic that beats with a free line by x radians in half a window gives that line a slope of x / √3
# of its own size. At the phase at which a shift in frequency hides the slope, a bend of this × x² is left.
_BEND_RMS = 1 / math.sqrt(45)
# This near a real fundamental, a window's error bars are too narrow by up to this factor.
_LEAKAGE_BINS, _LEAKAGE_FACTOR = 2.0, 2.0
# A burst with less of a window than this is not listed in it.
_MIN_OVERLAP = 0.02
# What is left of a periodic modulation, in side bands too weak to list, is under this share of those listed.
_PERIODIC_RESIDUAL = 0.25


@dataclass(frozen=True)
class Merged:
    lines: WindowLines
    span_s: Floats
    """The length of data behind each frequency."""
    on_s: Floats
    """For each line, two times: its start and end if it is a burst, and else NaN."""
    present_rms: Floats
    """While the line is on."""
    unresolved_rms: Floats
    """The modulation of each order that is unresolved, or the harmonic that a free line may hide; else 0."""
    resolution_hz: float


def alone(found: WindowLines, duration_s: float) -> Merged:
    """For a window with no second look, in which an order's envelope is all the sign of a line beside it."""
    hidden = found.modulation_rms * np.where(found.order > 1, _HIDDEN_PER_MODULATION, 1.0)
    unresolved = np.zeros(len(hidden), bool)
    if found.top_order and found.steady:
        fundamental_rms = float(found.rms[found.order == 1][0])
        unresolved = (found.order > 0) & is_unresolved(found.order, hidden, found.rms, fundamental_rms)
    unresolved_rms = np.where(unresolved, np.minimum(hidden, found.rms), 0.0)
    return _with_blends(_own(found, unresolved_rms, duration_s, resolution_hz(duration_s)), found, duration_s)


def with_look(found: WindowLines, look: Look, start_s: float, duration_s: float, skew_s: float) -> Merged:
    """`found` was fitted to samples from which the look's lines had been taken."""
    if found.top_order and (found.order < 0).any():
        found = _with_leakage_sd(_with_harmonics_locked(found, look, duration_s), duration_s)
    unresolved_rms = (
        np.array([look.unresolved_rms.get(order, 0.0) for order in found.order.tolist()]) * found.steady
    )
    missed_rms = found.detection_rms if found.detection_rms > look.faint_rms else 0.0
    seen = replace(found, detection_rms=max(missed_rms, look.hidden_rms))
    own = _own(seen, unresolved_rms, duration_s, resolution_hz(look.end_s - look.start_s))
    own = _with_blends(own, found, duration_s)
    if not look.lines:
        return own
    added = _of_span(own, look, start_s, duration_s, skew_s)
    new = added.lines
    bins_apart = (found.frequency_hz[:, None] - new.frequency_hz) * duration_s
    is_same = (found.order < 0)[:, None] & (np.abs(bins_apart) < _SAME_LINE_BINS)
    is_same &= found.rms[:, None] < new.rms
    # The error of a line that was taken out stays in the lines beside it.
    leaked = np.linalg.norm(np.sinc(bins_apart) * new.rms_sd, axis=1)
    own = replace(own, lines=_widened(own.lines, leaked))
    added = replace(added, lines=_widened(new, np.linalg.norm(is_same * found.rms[:, None], axis=0)))
    merged = _joined(own, added, np.asarray(~is_same.any(axis=1)))
    if look.is_periodic and found.residual_rms < _PERIODIC_RESIDUAL * float(np.linalg.norm(new.rms)):
        return replace(merged, lines=replace(merged.lines, steady=True))
    return merged


def _with_harmonics_locked(found: WindowLines, look: Look, duration_s: float) -> WindowLines:
    """A harmonic whose phase moves by itself is a free line to a window, but stays put over the span."""
    fundamental_hz = float(found.frequency_hz[found.order == 1][0])
    nearest, miss_hz = nearest_order(found.frequency_hz, fundamental_hz)
    order = found.order.copy()
    for index in np.flatnonzero(
        (order < 0) & (miss_hz * duration_s < _UNLOCKED_BINS) & (nearest > 1)
    ).tolist():
        own = nearest[index]
        if own not in order and own < len(look.order_rms) and look.order_rms[own] > found.rms[index] / 2:
            order[index] = own
    return replace(
        found, order=order, frequency_hz=np.where(order > 0, order * fundamental_hz, found.frequency_hz)
    )


def _with_blends(own: Merged, found: WindowLines, duration_s: float) -> Merged:
    """A free line within a bin of an order that is not listed may have taken that harmonic into itself."""
    if not found.top_order or not found.steady:
        return own
    first = found.order == 1
    nearest, miss_hz = nearest_order(found.frequency_hz, float(found.frequency_hz[first][0]))
    is_near = (found.order < 0) & (nearest > 1) & (miss_hz * duration_s < 1)
    if not is_near.any():
        return own
    beat_rad = np.maximum(math.pi * miss_hz * duration_s, 1e-6)
    hidden = np.maximum(
        found.detection_rms / (_BEND_RMS * beat_rad**2), math.sqrt(3) * found.modulation_rms / beat_rad
    )
    hidden = np.minimum(hidden, found.rms) * (is_near & ~np.isin(nearest, found.order))
    # That is the most that could hide, and so counts as two deviations.
    lines = _widened(own.lines, hidden / 2)
    shift_hz = miss_hz * hidden / 2 / np.maximum(found.rms, 1e-300)
    matters = is_unresolved(nearest, hidden, found.rms, float(found.rms[first][0]))
    return replace(
        own,
        lines=replace(lines, frequency_sd_hz=np.hypot(lines.frequency_sd_hz, shift_hz)),
        unresolved_rms=np.where(matters, hidden, own.unresolved_rms),
    )


def _with_leakage_sd(found: WindowLines, duration_s: float) -> WindowLines:
    """A line beside the fundamental that the span did not confirm lies in the leakage of a changing load."""
    bins = np.abs(found.frequency_hz - found.frequency_hz[found.order == 1]) * duration_s
    in_leakage = (found.order < 0) & (bins < _LEAKAGE_BINS)
    if not in_leakage.any():
        return found
    factor = np.where(in_leakage, _LEAKAGE_FACTOR, 1.0)
    return replace(
        found,
        frequency_sd_hz=factor * found.frequency_sd_hz,
        rms_sd=factor * found.rms_sd,
        phase_sd_rad=factor * found.phase_sd_rad,
    )


def _own(found: WindowLines, unresolved_rms: Floats, duration_s: float, finest_hz: float) -> Merged:
    count = len(found.order)
    if unresolved_rms.any():
        # Part of such an order may be a line anywhere within the resolution.
        share = np.minimum(unresolved_rms / found.rms, 1.0)
        found = replace(found, frequency_sd_hz=np.hypot(found.frequency_sd_hz, share * finest_hz / 2))
        found = _widened(found, unresolved_rms)
    return Merged(
        found, np.full(count, duration_s), np.full((count, 2), np.nan), found.rms, unresolved_rms, finest_hz
    )


def _widened(lines: WindowLines, by_rms: Floats) -> WindowLines:
    by_rad = np.minimum(by_rms / np.maximum(lines.rms, 1e-300), math.pi)
    return replace(
        lines, rms_sd=np.hypot(lines.rms_sd, by_rms), phase_sd_rad=np.hypot(lines.phase_sd_rad, by_rad)
    )


def _of_span(own: Merged, look: Look, start_s: float, duration_s: float, skew_s: float) -> Merged:
    """The look's lines as this window holds them."""
    end_s, rows = start_s + duration_s, []
    for line in look.lines:
        first_s, last_s = max(start_s, line.start_s), min(end_s, line.end_s)
        share = (last_s - first_s) / duration_s
        if share < _MIN_OVERLAP:
            continue
        level = abs(line.phasor) * math.exp(line.growth_per_s * ((first_s + last_s) / 2 - line.middle_s))
        turned_rad = line.phase_at(last_s) - line.phase_at(first_s)
        span_s = line.end_s - line.start_s if line.is_burst else look.end_s - look.start_s
        carried_rad = 2 * math.pi * line.frequency_sd_hz * (start_s - line.middle_s)
        # A fitted growth and glide add errors that rise towards the ends of the span.
        out = (start_s + end_s - 2 * line.middle_s) / span_s if line.growth_per_s else 0.0
        rms_sd = line.rms_sd * level / abs(line.phasor) * math.sqrt(1 + 3 * out**2)
        rows.append(
            (
                turned_rad / (2 * math.pi * (last_s - first_s)),
                line.frequency_sd_hz * math.sqrt(1 + 15 * out**2),
                level * math.sqrt(share),
                rms_sd * math.sqrt(share),
                math.remainder(line.phase_at(start_s - skew_s), 2 * math.pi),
                math.hypot(rms_sd / level, carried_rad),
                span_s,
                level,
                *((line.start_s, line.end_s) if line.is_burst else (math.nan, math.nan)),
            )
        )
    table = np.array(rows).reshape(-1, 10)
    columns: dict[str, Any] = dict(zip(_LINE_ARRAYS, table.T, strict=False))
    lines = replace(own.lines, order=np.full(len(rows), -1), modulation_rms=np.zeros(len(rows)), **columns)
    return Merged(lines, table[:, 6], table[:, 8:], table[:, 7], np.zeros(len(rows)), own.resolution_hz)


_LINE_ARRAYS = ("frequency_hz", "frequency_sd_hz", "rms", "rms_sd", "phase_rad", "phase_sd_rad")


def _joined(own: Merged, added: Merged, keep: Bools) -> Merged:
    """The chosen ones of `own`, and all of `added`, rising in frequency."""
    rising = np.argsort(
        np.concatenate([own.lines.frequency_hz[keep], added.lines.frequency_hz]), kind="stable"
    )

    def both(first: object, second: object, names: tuple[str, ...]) -> dict[str, Any]:
        return {
            name: np.concatenate([getattr(first, name)[keep], getattr(second, name)])[rising]
            for name in names
        }

    lines = replace(own.lines, **both(own.lines, added.lines, (*_LINE_ARRAYS, "order", "modulation_rms")))
    return replace(own, lines=lines, **both(own, added, ("span_s", "on_s", "present_rms", "unresolved_rms")))
