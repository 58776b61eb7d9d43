"""The host's Green's function G = -(j/4) H0(r), between point sources. Lengths are in 1/k.

Points and vectors in the plane are complex numbers x + jy. The *jets* of a field at a point are u, ∂u/∂x and ∂u/∂y.

A *pole* is a monopole and a dipole at one point. Poles are held as an array of shape (3, poles), whose rows are the
positions z, the monopole factors c and the dipole vectors d. A pole reads c u + d·∇u from a field at z, and radiates
the same expression applied to G. One pole does both jobs, so the matrix between poles is symmetric.
"""

import math

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.bessel import hankel_pair, hankel_table
from metadesign.runtime.jit import compiled, inlined

_LANES = 16  # senders that meet a receiver together, on vector registers
# The offsets of rows of `_LANES` numbers in one work array, so that the compiler sees that no two overlap.
_X, _Y, _C_REAL, _C_IMAG, _D_X, _D_Y = range(0, 6 * _LANES, _LANES)  # the senders
_COS, _SIN, _INVERSE = range(6 * _LANES, 9 * _LANES, _LANES)  # the direction to the receiver, and 1/r
_H0_REAL, _H0_IMAG, _H1_REAL, _H1_IMAG = range(9 * _LANES, 13 * _LANES, _LANES)
_REAL, _IMAG, _WORK_SIZE = range(13 * _LANES, 16 * _LANES, _LANES)  # the result
_DISTANCE = _REAL  # r shares a row with the result, which comes later

# Row m + 1 holds the jets at the origin of the regular harmonic J_m(r) exp(jmφ). Those of higher orders vanish.
JETS_OF_HARMONICS = np.array([[0, -0.5, 0.5j], [1, 0, 0], [0, 0.5, 0.5j]])


def make_poles(positions: Array, monopoles: Array | complex, dipoles: Array | complex) -> Array:
    poles = np.empty((3, len(positions)), complex)
    poles[0] = positions
    poles[1] = monopoles
    poles[2] = dipoles
    return poles


def jet_poles(positions: Array) -> Array:
    """Returns three poles at each position, which read u, ∂u/∂x and ∂u/∂y."""
    count = len(positions)
    return make_poles(np.repeat(positions, 3), np.tile([1, 0, 0], count), np.tile([0, 1, 1j], count))


def far_order(radius: Array | float, error: float) -> Array:
    """Returns the highest cylindrical harmonic that matters far from sources within `radius` of their centre.

    This is the excess-bandwidth formula of the fast multipole method: J_n(radius) falls to the error at that order.
    """
    digits = -np.log10(error)
    return radius + 1.8 * digits ** (2 / 3) * np.cbrt(radius) + 1


def interactions(receivers: Array, senders: Array) -> Array:
    """Returns what each receiving pole reads of each sending pole's field; shape (receivers, senders)."""
    matrix = np.empty((receivers.shape[1], senders.shape[1]), complex)
    matrix.real, matrix.imag = split_interactions(receivers, senders, np.float64)[..., : senders.shape[1]]
    return matrix


def split_interactions(receivers: Array, senders: Array, kind: type) -> Array:
    """Returns the real and imaginary parts of `interactions` as that `kind` of float; shape (2, receivers, columns).

    Zeros pad the rows to a whole number of vector registers, so that loops over them have no slow remainder.
    """
    step = _LANES if kind is np.float64 else 2 * _LANES
    columns = math.ceil(senders.shape[1] / step) * step
    parts = np.empty((2, receivers.shape[1], columns), kind)
    _fill_interactions(hankel_table(), np.ascontiguousarray(receivers), np.ascontiguousarray(senders), parts)
    return parts


@compiled
def _fill_interactions(table: Array, receivers: Array, senders: Array, parts: Array) -> None:
    """Fills `parts` with -(j/4) (A H0 + B H1). With e the unit vector from the sender j to the receiver i,

    A = c_i c_j + (e·d_i)(e·d_j),    B = c_i e·d_j - c_j e·d_i + (d_i·d_j - 2 (e·d_i)(e·d_j)) / r.
    """
    count = receivers.shape[1]
    half = (receivers.shape[1] + 1) // 2
    work = np.zeros(_WORK_SIZE)
    for first in range(0, parts.shape[2], _LANES):
        for j in range(_LANES):
            source = min(first + j, senders.shape[1] - 1)
            exists = first + j < senders.shape[1]  # the padding repeats the last sender, with no strength
            z = senders[0, source]
            c = senders[1, source] * exists
            d = senders[2, source] * exists
            work[_X + j] = z.real
            work[_Y + j] = z.imag
            work[_C_REAL + j] = c.real
            work[_C_IMAG + j] = c.imag
            work[_D_X + j] = d.real
            work[_D_Y + j] = d.imag
        last_place = complex(np.nan)
        for step in range(count):
            # An outline has each point in both halves of its poles. Taken in turn, they share their Hankel functions.
            i = step // 2 + half * (step % 2)
            z = receivers[0, i]
            c = receivers[1, i]
            d = receivers[2, i]
            if z != last_place:
                _fill_radial_parts(table, work, z, min(senders.shape[1] - first, _LANES))
            last_place = z
            for j in range(_LANES):
                cos = work[_COS + j]
                sin = work[_SIN + j]
                c_j = complex(work[_C_REAL + j], work[_C_IMAG + j])
                along_i = cos * d.real + sin * d.imag
                along_j = cos * work[_D_X + j] + sin * work[_D_Y + j]
                dipoles = d.real * work[_D_X + j] + d.imag * work[_D_Y + j]
                bend = (dipoles - 2 * along_i * along_j) * work[_INVERSE + j]
                monopoles = c * c_j
                b_real = c.real * along_j - c_j.real * along_i + bend
                b_imag = c.imag * along_j - c_j.imag * along_i
                h0 = complex(work[_H0_REAL + j], work[_H0_IMAG + j])
                h1 = complex(work[_H1_REAL + j], work[_H1_IMAG + j])
                value = h0 * complex(monopoles.real + along_i * along_j, monopoles.imag)
                value += h1 * complex(b_real, b_imag)
                work[_REAL + j] = 0.25 * value.imag
                work[_IMAG + j] = -0.25 * value.real
            for j in range(_LANES):
                parts[0, i, np.uint64(first + j)] = work[_REAL + j]
            for j in range(_LANES):
                parts[1, i, np.uint64(first + j)] = work[_IMAG + j]


@inlined
def _fill_radial_parts(table: Array, work: Array, point: complex, lanes: int) -> None:
    """Writes the direction, 1/r, H0 and H1 from each sender to the point. Only the first `lanes` senders are real."""
    for j in range(_LANES):
        x = point.real - work[_X + j]
        y = point.imag - work[_Y + j]
        work[_DISTANCE + j] = np.sqrt(x * x + y * y)
        work[_INVERSE + j] = 1 / work[_DISTANCE + j]
        inverse = work[_INVERSE + j]
        work[_COS + j] = x * inverse
        work[_SIN + j] = y * inverse
    for j in range(lanes):
        h0, h1 = hankel_pair(table, work[_DISTANCE + j])
        work[_H0_REAL + j] = h0.real
        work[_H0_IMAG + j] = h0.imag
        work[_H1_REAL + j] = h1.real
        work[_H1_IMAG + j] = h1.imag
