"""FAPI's recursions: tables III and IV of Badeau, David and Richard, whose symbols and equations are named.

Both return how many snapshots they took, and stop early at one that their state cannot take accurately.
ε² is the norm of x − W y, not ‖x‖² − ‖y‖², which cancels to noise when the subspace fits well.
"""

import math

import numpy as np

from harmonix.arrays import Array, Floats, Ints
from harmonix.compiled import kernel

ENERGY, PEAK_ENERGY = 0, 1

# Z grows without bound in any direction that the data leaves empty.
_WORST_CONDITION = 1e14
# A change in energy by this factor leaves too few digits of the weaker data.
_WIDEST_RANGE = 1e6
_SILENT = 1e-250


@kernel
def update_exponential(
    basis: Array, inverse: Array, energies: Floats, beta: float, snapshots: Array, after: Ints, bases: Array
) -> int:
    rank, size = basis.shape
    work = np.zeros((5, rank), basis.dtype)
    y, g, y_new, h_new, epsilon = work[0], work[1], work[2], work[3], work[4]
    error = np.zeros(size, basis.dtype)
    kept = 0
    for index in range(len(snapshots)):
        x = snapshots[index]
        power = _dot(x, x).real
        energy = beta * energies[ENERGY] + power
        if energy > _SILENT:
            if power > _WIDEST_RANGE * energies[ENERGY] or not _largest(inverse) * energy < _WORST_CONDITION:
                return index
            energies[ENERGY] = energy
            _compress(basis, x, y)  # (11)
            _apply(inverse, y, g)  # (32)
            gain = 1 / (beta + _dot(y, g))
            for k in range(rank):
                g[k] *= gain  # (35)
            _error(basis, x, y, y_new, error)
            error_sq, g_sq = _dot(error, error).real, _dot(g, g).real
            rho = 1 + error_sq * g_sq
            tau = error_sq / (rho + math.sqrt(rho))  # (50)
            eta = 1 / math.sqrt(rho)  # (52), in a form that does not cancel
            for k in range(rank):
                y_new[k] = eta * y[k] + tau * g[k]  # (54)
            _apply_adjoint(inverse, y_new, h_new)  # (55)
            _apply(inverse, g, epsilon)
            overlap = _dot(h_new, g)
            for k in range(rank):
                epsilon[k] = tau / eta * (epsilon[k] - overlap * g[k])  # (56)
            for k in range(rank):
                for j in range(rank):  # (53)
                    change = epsilon[k] * g[j].conjugate() - g[k] * h_new[j].conjugate()
                    inverse[k, j] = (inverse[k, j] + change) * (1 / beta)
            for row in range(size):
                error[row] *= eta
            for k in range(rank):
                y_new[k] = tau * g[k]
            _leave(basis, error, y_new, error)  # (58)
            _add_outer(basis, g, error)  # (57)
        kept = _keep(basis, index, after, kept, bases)
    return len(snapshots)


@kernel
def update_truncated(
    basis: Array,
    inverse: Array,
    energies: Floats,
    held: Array,
    compressed: Array,
    count: int,
    beta: float,
    snapshots: Array,
    after: Ints,
    bases: Array,
) -> int:
    """Each pair of vectors is the new snapshot's and the departing one's."""
    rank, size = basis.shape
    work = np.zeros((7, 2, rank), basis.dtype)
    y, h, g, g_tau, y_new, h_new, epsilon = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    tall = np.zeros((2, 2, size), basis.dtype)
    error, error_new = tall[0], tall[1]
    small = np.zeros((6, 2, 2), basis.dtype)
    gain, error_sq, g_sq, tau, eta, spare = small[0], small[1], small[2], small[3], small[4], small[5]
    fade, kept = beta ** len(held), 0
    for index in range(len(snapshots)):
        slot = (count + index) % len(held)
        x, old = snapshots[index], held[slot]
        power = _dot(x, x).real
        energy = beta * energies[ENERGY] + power - fade * _dot(old, old).real
        if power > _SILENT or energies[ENERGY] > _SILENT:
            if power > _WIDEST_RANGE * energies[ENERGY] or energy * _WIDEST_RANGE < energies[PEAK_ENERGY]:
                return index
            if not _largest(inverse) * energy < _WORST_CONDITION:
                return index
            _compress(basis, x, y[0])  # (11)
            _compress(basis, old, y[1])  # (22)
            _apply(inverse, y[0], h[0])  # (32)
            _apply(inverse, compressed[slot], h[1])
            _gram(y, h, spare)
            spare[0, 0] += beta
            spare[1, 1] -= beta / max(fade, _SILENT)
            if not _invert(spare, gain):
                return index
            _mix(h, gain, g)  # (35)
            _error(basis, x, y[0], y_new[0], error[0])
            _error(basis, old, y[1], y_new[1], error[1])
            _gram(error, error, error_sq)
            _gram(g, g, g_sq)
            _tau_and_eta(error_sq, g_sq, tau, eta, spare)
            if not _invert(eta, spare):
                return index
            _mix(g, tau, g_tau)
            _mix(y, eta, y_new)
            _mix(error, eta, error_new)
            for side in range(2):
                for k in range(rank):
                    y_new[side, k] += g_tau[side, k]  # (54)
                _apply_adjoint(inverse, y_new[side], h_new[side])  # (55)
                _apply(inverse, g[side], h[side])
                _leave(basis, error_new[side], g_tau[side], error_new[side])  # (58)
            for side in range(2):
                for other in range(2):
                    overlap = _dot(h_new[other], g[side])
                    for k in range(rank):
                        h[side, k] -= overlap * g[other, k]
                    gain[other, side] = (
                        tau[side, 0] * spare[0, other] + tau[side, 1] * spare[1, other]
                    ).conjugate()
            _mix(h, gain, epsilon)  # (56)
            for k in range(rank):
                compressed[slot, k] = y[0, k]
                for j in range(rank):  # (53)
                    change = epsilon[0, k] * g[0, j].conjugate() - g[0, k] * h_new[0, j].conjugate()
                    change += epsilon[1, k] * g[1, j].conjugate() - g[1, k] * h_new[1, j].conjugate()
                    inverse[k, j] = (inverse[k, j] + change) * (1 / beta)
            _add_outer(basis, g[0], error_new[0])  # (57)
            _add_outer(basis, g[1], error_new[1])
            _turn_compressed(compressed, g, g_tau)
            energies[ENERGY], energies[PEAK_ENERGY] = energy, max(energy, beta * energies[PEAK_ENERGY])
        for row in range(size):
            old[row] = x[row]
        kept = _keep(basis, index, after, kept, bases)
    return len(snapshots)


@kernel
def _tau_and_eta(error_sq: Array, g_sq: Array, tau: Array, eta: Array, root: Array) -> None:
    """(47), (50) and (52) with one square root: for S = (I + gᴴg eᴴe)^½, η = S⁻¹ and τ = eᴴe (S² + S)⁻¹."""
    for row in range(2):
        for k in range(2):
            root[row, k] = g_sq[row, 0] * error_sq[0, k] + g_sq[row, 1] * error_sq[1, k]
    trace = max((root[0, 0] + root[1, 1]).real, 0.0)
    product = max((root[0, 0] * root[1, 1] - root[0, 1] * root[1, 0]).real, 0.0)
    determinant = math.sqrt(1 + trace + product)
    scale = 1 / math.sqrt(2 + trace + 2 * determinant)
    for row in range(2):
        for k in range(2):
            tau[row, k] = root[row, k]
            root[row, k] *= scale
        tau[row, row] += 1
        root[row, row] += (1 + determinant) * scale
    _invert(root, eta)
    for row in range(2):
        for k in range(2):
            tau[row, k] += root[row, k]
    _invert(tau, root)
    for row in range(2):
        for k in range(2):
            tau[row, k] = error_sq[row, 0] * root[0, k] + error_sq[row, 1] * root[1, k]


@kernel
def _turn_compressed(compressed: Array, g: Array, g_tau: Array) -> None:
    """(60)"""
    for slot in range(len(compressed)):
        first = second = 0 * g[0, 0]
        for k in range(g.shape[1]):
            first += g_tau[0, k].conjugate() * compressed[slot, k]
            second += g_tau[1, k].conjugate() * compressed[slot, k]
        for k in range(g.shape[1]):
            compressed[slot, k] -= g[0, k] * first + g[1, k] * second


@kernel
def _invert(matrix: Array, result: Array) -> bool:
    """Invert a 2 × 2 matrix, unless most digits of its determinant cancel."""
    along, across = matrix[0, 0] * matrix[1, 1], matrix[0, 1] * matrix[1, 0]
    if not abs(along - across) > 1e-9 * abs(along):
        return False
    scale = 1 / (along - across)
    result[0, 0], result[0, 1] = matrix[1, 1] * scale, -matrix[0, 1] * scale
    result[1, 0], result[1, 1] = -matrix[1, 0] * scale, matrix[0, 0] * scale
    return True


@kernel
def _gram(left: Array, right: Array, result: Array) -> None:
    for row in range(2):
        for k in range(2):
            result[row, k] = _dot(left[row], right[k])


@kernel
def _mix(pair: Array, matrix: Array, result: Array) -> None:
    """A pair of columns times a 2 × 2 matrix."""
    for side in range(2):
        for k in range(pair.shape[1]):
            result[side, k] = pair[0, k] * matrix[0, side] + pair[1, k] * matrix[1, side]


@kernel
def _dot(left: Array, right: Array) -> complex:
    total: complex = 0 * left[0]
    for k in range(len(left)):
        total += left[k].conjugate() * right[k]
    return total


@kernel
def _compress(basis: Array, x: Array, y: Array) -> None:
    """y = Wᴴ x"""
    for k in range(len(basis)):
        total = 0 * x[0]
        for row in range(len(x)):
            total += basis[k, row].conjugate() * x[row]
        y[k] = total


@kernel
def _leave(basis: Array, x: Array, y: Array, result: Array) -> None:
    """x − W y"""
    for row in range(len(x)):
        result[row] = x[row]
    for k in range(len(basis)):
        weight = y[k]
        for row in range(len(x)):
            result[row] -= basis[k, row] * weight


@kernel
def _error(basis: Array, x: Array, y: Array, scratch: Array, error: Array) -> None:
    """(38), projected twice: what rounding leaves of a strong signal would feed back into the basis."""
    _leave(basis, x, y, error)
    _compress(basis, error, scratch)
    _leave(basis, error, scratch, error)


@kernel
def _add_outer(basis: Array, g: Array, error: Array) -> None:
    """W += e gᴴ"""
    for k in range(len(basis)):
        weight = g[k].conjugate()
        for row in range(len(error)):
            basis[k, row] += error[row] * weight


@kernel
def _apply(matrix: Array, vector: Array, result: Array) -> None:
    for row in range(len(matrix)):
        total = 0 * vector[0]
        for k in range(len(vector)):
            total += matrix[row, k] * vector[k]
        result[row] = total


@kernel
def _apply_adjoint(matrix: Array, vector: Array, result: Array) -> None:
    for row in range(len(matrix)):
        total = 0 * vector[0]
        for k in range(len(vector)):
            total += matrix[k, row].conjugate() * vector[k]
        result[row] = total


@kernel
def _largest(inverse: Array) -> float:
    """The size of Z, by its diagonal; NaN if any entry there is."""
    total = 0.0
    for k in range(len(inverse)):
        total += abs(inverse[k, k].real)
    return total / len(inverse)


@kernel
def _keep(basis: Array, index: int, after: Ints, kept: int, bases: Array) -> int:
    while kept < len(after) and after[kept] == index:
        for k in range(len(basis)):
            for row in range(basis.shape[1]):
                bases[kept, k, row] = basis[k, row]
        kept += 1
    return kept
