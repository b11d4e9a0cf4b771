"""The fit's unknowns. Each column of the Jacobian is a sum of terms Re(weight · Pₚ(u) · carrier)."""

import math
from typing import NamedTuple

import numpy as np

from harmonix.analyses.analyze.fitter.model import MAX_DEGREE, Model
from harmonix.arrays import Complexes, Floats, Ints
from harmonix.compiled import kernel

NONE = -1


class Columns(NamedTuple):
    """The terms, line by line, and where each line's unknowns sit."""

    size: int
    first_term: Ints
    """Line i has the terms from first_term[i] up to first_term[i + 1]."""
    term_line: Ints
    term_column: Ints
    term_degree: Ints
    term_weight: Complexes
    envelope_column: Ints
    """Of shape (lines, degrees, 2): the parts along and across the line's phasor, or NONE."""
    frequency_column: Ints
    """Locked lines share the fundamental's. NONE for the offset, and while frequencies are held."""
    chirp_column: int
    direction: Complexes
    """Each line's phasor, scaled to length one."""


def lay_out(model: Model, move_frequencies: bool) -> Columns:
    return Columns(*_lay_out(model.order, model.degree, model.envelope, move_frequencies, model.chirped))


def gradient(columns: Columns, projections: Complexes) -> Floats:
    """Jᵀr, from the residual's projections on the lines."""
    shares = (columns.term_weight * projections[columns.term_line, columns.term_degree]).real
    return np.bincount(columns.term_column, shares, columns.size).astype(np.float64, copy=False)


def take_step(model: Model, columns: Columns, step: Floats) -> Model:
    """Move every unknown by its entry in `step`."""
    step = np.append(step, 0.0)  # what NONE picks
    change = step[columns.envelope_column].view(np.complex128)[..., 0] * columns.direction[:, None]
    locked = model.locked
    moves = step[columns.frequency_column]
    fundamental_bins = model.fundamental_bins + (float(moves[locked.argmax()]) if locked.any() else 0.0)
    envelope = model.envelope + change
    if model.degree.any():
        # As a phasor turns, what belongs to the frequency and the chirp must stay out of its envelope.
        direction = np.exp(1j * np.angle(envelope[:, :1]))
        across = 1j * direction * (envelope * direction.conj()).imag
        envelope -= across * ((columns.envelope_column[..., 1] == NONE) & (model.order != 0)[:, None])
    return Model(
        model.order,
        np.where(locked, model.order * fundamental_bins, model.bins + moves),
        model.degree,
        envelope,
        fundamental_bins,
        model.chirp_rad + float(step[columns.chirp_column]),
        model.chirped,
    )


@kernel
def _lay_out(
    order: Ints, degree: Ints, envelope: Complexes, move: bool, chirped: bool
) -> tuple[int, Ints, Ints, Ints, Ints, Complexes, Ints, Ints, int, Complexes]:
    lines = len(order)
    room = lines * (2 * MAX_DEGREE + 4)
    term_column, term_degree = np.empty(room, np.int64), np.empty(room, np.int64)
    term_weight, direction = np.empty(room, np.complex128), np.empty(lines, np.complex128)
    first_term, frequency_column = np.empty(lines + 1, np.int64), np.empty(lines, np.int64)
    envelope_column = np.empty((lines, MAX_DEGREE + 1, 2), np.int64)
    size, terms, fundamental_column, chirp_column = 0, 0, NONE, NONE
    for i in range(lines):
        first_term[i], frequency_column[i], phasor = terms, NONE, envelope[i, 0]
        direction[i] = phasor / abs(phasor) if order[i] != 0 and phasor != 0 else 1.0
        for p in range(MAX_DEGREE + 1):
            # A steady turn of the phase is the line's frequency, and a quadratic one the chirp.
            taken = order[i] == 0 or (p == 1 and abs(order[i]) == 1) or (p == 2 and order[i] == 1)
            for part in range(2):
                envelope_column[i, p, part] = NONE
                if p <= degree[i] and not (part == 1 and taken):
                    envelope_column[i, p, part] = term_column[terms] = size
                    term_degree[terms], term_weight[terms] = p, direction[i] * (1j if part else 1 + 0j)
                    size, terms = size + 1, terms + 1
        if not move or order[i] == 0:
            continue
        if order[i] < 0 or fundamental_column == NONE:
            frequency_column[i], size = size, size + 1
            if order[i] > 0:
                fundamental_column = frequency_column[i]
                if chirped:
                    chirp_column, size = size, size + 1
        else:
            frequency_column[i] = fundamental_column
        term_column[terms], term_degree[terms] = frequency_column[i], 1
        term_weight[terms] = 1j * math.pi * abs(order[i]) * phasor
        terms += 1
        if order[i] > 0 and chirped:
            term_column[terms], term_degree[terms] = chirp_column, 2
            term_weight[terms] = 1j * order[i] * phasor
            terms += 1
    first_term[lines], term_line = terms, np.empty(terms, np.int64)
    for i in range(lines):
        for term in range(first_term[i], first_term[i + 1]):
            term_line[term] = i
    return (
        size,
        first_term,
        term_line,
        term_column[:terms],
        term_degree[:terms],
        term_weight[:terms],
        envelope_column,
        frequency_column,
        chirp_column,
        direction,
    )
