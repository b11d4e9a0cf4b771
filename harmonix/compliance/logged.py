"""A meter's logged harmonics as `check` takes them: with the meter's own THD, and some orders lacking."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from harmonix.arrays import Bools, Floats
from harmonix.compliance.inputs import Chunk, Metered, SpanS, Values
from harmonix.results.batches import RowBatch
from harmonix.standards.harmonics import TOP_ORDER
from harmonix.standards.quantities import JudgedQuantity

LOGGED_COLUMNS = ("origin", "rms", "fundamental_rms", "thd_pct")
# Meters sum THD to order 40, as EN 50160 does, or to 50.
_LOWER_TOP = 40
# Orders between the two that change THD by under 1 % cannot be told from rounding. Our choice.
_MIN_TELLING_SHARE = 0.02


def logged_squares(batch: RowBatch, levels_pct: Floats) -> tuple[Floats, Bools]:
    """Return `Values.squares` of rows of `intervals`, and which rows tell anything of harmonics."""
    is_logged = batch.mapped("origin", "logged".__eq__)
    total_pct = np.where(is_logged, batch["thd_pct"], np.nan)
    fundamental = batch["fundamental_rms"]
    tells = np.isfinite(levels_pct[:, 1:]).any(axis=1) | np.isfinite(total_pct)
    is_dead = batch.says("dead")
    fundamental = np.where(np.isnan(fundamental) & is_dead, batch["rms"], fundamental)
    squares = np.square(np.column_stack([levels_pct, total_pct]) * _one_percent(fundamental)[:, None])
    squares[:, 0] = fundamental**2
    # Limits on a current are in amperes.
    tells &= np.isfinite(fundamental) | batch.mapped("quantity", "voltage".__eq__)
    return squares, tells | (is_dead & tells.any())


def _one_percent(fundamental: Floats) -> Floats:
    return np.where(np.isnan(fundamental), 1.0, fundamental / 100)


def logged_total(squares: Floats, top_order: int) -> Floats:
    """The meter's own distortion, brought to the limits' highest order where its orders tell how."""
    total = squares[:, TOP_ORDER]
    lower, whole, wanted = (squares[:, 1:top].sum(axis=1) for top in (_LOWER_TOP, TOP_ORDER, top_order))
    own = np.where(np.abs(total - whole) < np.abs(total - lower), whole, lower)
    differs = np.abs(wanted - own) > _MIN_TELLING_SHARE * total
    return np.sqrt(np.where(differs, np.maximum(total + wanted - own, 0), total))


def with_shared_harmonics(inputs: Sequence[Metered], week_s: SpanS) -> list[Metered]:
    """Where one log has a phase's THD and another its orders, the first of them gets both."""
    logs = [each for each in inputs if each.is_logged]
    overlapping = [x for x in logs if any(x is not other and _overlap(x, other) for other in logs)]
    chunks = {each.recording: list(each.chunks(week_s, ())) for each in overlapping}
    earlier: list[Chunk] = []
    for own in chunks.values():
        left = [_less_given(each, earlier) for each in own]
        own[:] = [each for each in left if len(each.values)]
        earlier += own
    return [_with_chunks(x, chunks[x.recording]) if x.recording in chunks else x for x in inputs]


def _overlap(one: Metered, other: Metered) -> bool:
    return one.spans[0][0] < other.spans[-1][1] and other.spans[0][0] < one.spans[-1][1]


def _with_chunks(metered: Metered, harmonics: list[Chunk]) -> Metered:
    def chunks(wanted_s: SpanS, quantities: Sequence[JudgedQuantity]) -> Iterator[Chunk]:
        yield from harmonics
        for each in metered.chunks(wanted_s, quantities):
            if each.measurand.quantity is not None and not each.measurand.quantity.has_orders:
                yield each

    return replace(metered, chunks=chunks)


def _less_given(chunk: Chunk, earlier: list[Chunk]) -> Chunk:
    """Give earlier chunks the figures that they lack, and return the rest."""
    for other in earlier:
        if (other.measurand, other.interval) == (chunk.measurand, chunk.interval) and len(chunk.values):
            chunk = replace(chunk, values=chunk.values[~_give(chunk.values, other.values)])
    return chunk


def _give(giver: Values, taker: Values) -> Bools:
    rows = np.minimum(taker.first_s.searchsorted(giver.first_s - 1e-3), len(taker) - 1)
    given, held = giver.squares, taker.squares[rows]
    fits = (np.abs(taker.first_s[rows] - giver.first_s) < 1e-2) & ~np.isfinite(given + held)[:, 1:].any(
        axis=1
    )
    fundamental = np.where(np.isnan(held[:, 0]), given[:, 0], held[:, 0])
    with np.errstate(all="ignore"):
        both = np.fmax(*(each / _one_percent(np.sqrt(each[:, :1])) ** 2 for each in (given, held)))
    both *= _one_percent(np.sqrt(fundamental))[:, None] ** 2
    both[:, 0] = fundamental
    taker.squares[rows[fits]] = both[fits]
    taker.exclusions[rows[fits]] |= giver.exclusions[fits]
    return np.asarray(fits)
