"""The host's Green's function G = -(j/4) H0(r), between poles.

*Poles* are an array (3, n) of positions z, monopole factors c and dipole vectors d. A pole measures c u + d·∇u at z,
and radiates the same expression applied to G. One pole does both jobs, so the matrix between poles is symmetric.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.bessel import hankel_pair, hankel_table
from metadesign.runtime.jit import compiled, inlined

_LANES = 16
_X, _Y, _C_REAL, _C_IMAG, _D_X, _D_Y, _COS, _SIN, _INVERSE, _J0, _Y0, _J1, _Y1, _REAL, _IMAG = range(0, 240, _LANES)


def make_poles(positions: Array, monopoles: Array | complex, dipoles: Array | complex) -> Array:
    poles = np.empty((3, len(positions)), complex)
    poles[0] = positions
    poles[1] = monopoles
    poles[2] = dipoles
    return poles


def jet_poles(positions: Array) -> Array:
    """Three at each position, which read its jets."""
    count = len(positions)
    return make_poles(np.repeat(positions, 3), np.tile([1, 0, 0], count), np.tile([0, 1, 1j], count))


def interactions(receivers: Array, senders: Array) -> Array:
    matrix = np.empty((receivers.shape[1], senders.shape[1]), complex)
    matrix.real, matrix.imag = split_interactions(receivers, senders, np.float64)[..., : senders.shape[1]]
    return matrix


def split_interactions(receivers: Array, senders: Array, kind: type) -> Array:
    """The real and the imaginary part. Zeros pad the rows, so that vector loops have no slow remainder."""
    step = _LANES if kind is np.float64 else 2 * _LANES
    parts = np.empty((2, receivers.shape[1], -(-senders.shape[1] // step) * step), kind)
    _fill_interactions(hankel_table(), np.ascontiguousarray(receivers), np.ascontiguousarray(senders), parts)
    return parts


@compiled
def _fill_interactions(table: Array, receivers: Array, senders: Array, parts: Array) -> None:
    count = receivers.shape[1]
    half = (receivers.shape[1] + 1) // 2
    w = np.zeros(_IMAG + _LANES)  # one array with fixed offsets, so the compiler sees that nothing overlaps
    for first in range(0, parts.shape[2], _LANES):
        for j in range(_LANES):
            source = min(first + j, senders.shape[1] - 1)
            real = first + j < senders.shape[1]
            z = senders[0, source]
            c = senders[1, source] * real
            d = senders[2, source] * real
            w[_X + j] = z.real
            w[_Y + j] = z.imag
            w[_C_REAL + j] = c.real
            w[_C_IMAG + j] = c.imag
            w[_D_X + j] = d.real
            w[_D_Y + j] = d.imag
        last = complex(np.nan)
        for step in range(count):
            i = step // 2 + half * (step % 2)  # an outline has each of its points in both halves
            z = receivers[0, i]
            c = receivers[1, i]
            d = receivers[2, i]
            if z != last:
                _look_up(table, w, z, min(senders.shape[1] - first, _LANES))
            last = z
            for j in range(_LANES):
                x = w[_COS + j]
                y = w[_SIN + j]
                cj = complex(w[_C_REAL + j], w[_C_IMAG + j])
                along_i = x * d.real + y * d.imag
                along_j = x * w[_D_X + j] + y * w[_D_Y + j]
                bend = (d.real * w[_D_X + j] + d.imag * w[_D_Y + j] - 2 * along_i * along_j) * w[_INVERSE + j]
                a = c * cj
                b_real = c.real * along_j - cj.real * along_i + bend
                b_imag = c.imag * along_j - cj.imag * along_i
                value = complex(w[_J0 + j], w[_Y0 + j]) * complex(a.real + along_i * along_j, a.imag)
                value += complex(w[_J1 + j], w[_Y1 + j]) * complex(b_real, b_imag)
                w[_REAL + j] = 0.25 * value.imag
                w[_IMAG + j] = -0.25 * value.real
            for j in range(_LANES):
                parts[0, i, np.uint64(first + j)] = w[_REAL + j]
            for j in range(_LANES):
                parts[1, i, np.uint64(first + j)] = w[_IMAG + j]


@inlined
def _look_up(table: Array, w: Array, point: complex, lanes: int) -> None:
    for j in range(_LANES):
        x = point.real - w[_X + j]
        y = point.imag - w[_Y + j]
        w[_REAL + j] = np.sqrt(x * x + y * y)
        w[_INVERSE + j] = 1 / w[_REAL + j]
        w[_COS + j], w[_SIN + j] = x * w[_INVERSE + j], y * w[_INVERSE + j]
    for j in range(lanes):
        h0, h1 = hankel_pair(table, w[_REAL + j])
        w[_J0 + j] = h0.real
        w[_Y0 + j] = h0.imag
        w[_J1 + j] = h1.real
        w[_Y1 + j] = h1.imag


# Row m + 1 holds what the coefficient of R_m at a point gives to u, ∂u/∂x and ∂u/∂y there.
JETS_OF_HARMONICS = np.array([[0, -0.5, 0.5j], [1, 0, 0], [0, 0.5, 0.5j]])


def far_order(radius: Array | float, error: float) -> Array:
    """The harmonics needed far from sources that lie within `radius` of their centre."""
    digits = -np.log10(error)
    return radius + 1.8 * digits ** (2 / 3) * np.cbrt(radius) + 1
