"""Direct sums between atoms' harmonics and points. The two directions are transposes of each other.

Pairs closer than `MULTIPOLE_REACH` radii are left out; `nearfield` supplies them.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.media.green import outgoing_waves, within
from metadesign.jit import compiled, inlined


@inlined
def _waves(table: Array, points: Array, center: complex, rule: Array, most: int) -> Array:
    """`rule` holds the atom's radius, its hole, its order far away and log(1/error). Closer points need more."""
    offsets, square = np.empty(len(points), np.complex128), 1e300
    for i in range(len(points)):
        offsets[i] = points[i] - center
        square = min(square, offsets[i].real ** 2 + offsets[i].imag ** 2)
    reach = max(np.sqrt(square), rule[1]) / rule[0]
    return outgoing_waves(table, offsets, min(most, int(np.hypot(rule[2], rule[3] / np.log(reach))) + 1) + 1, rule[1])


@compiled
def to_points(table: Array, points: Array, atoms: Array, centers: Array, rules: Array, moments: Array) -> Array:
    """The coefficients of R_-1, R_0 and R_1 at each point: a_m = (-1)^m Σ b_n O_(n+m)."""
    most = moments.shape[1] // 2
    total = np.zeros((len(points), 3), np.complex128)
    for atom in atoms:
        waves = _waves(table, points, centers[atom], rules[atom], most)
        count = len(waves) - 2
        shifted = np.zeros((count + 2, 3), np.complex128)
        for n in range(count):
            moment = moments[atom, most - count // 2 + n]
            shifted[n, 0], shifted[n + 1, 1], shifted[n + 2, 2] = -moment, moment, -moment
        part = np.dot(waves.T, shifted)
        for i in range(len(points)):
            for m in range(3):
                total[i, m] += part[i, m]
    return total


@compiled
def to_atoms(
    table: Array, points: Array, atoms: Array, centers: Array, rules: Array, moments: Array, most: int
) -> Array:
    """Local coefficients at the atoms, from moments of orders -1, 0 and 1 at the points."""
    local = np.zeros((len(atoms), 2 * most + 1), np.complex128)
    for row, atom in enumerate(atoms):
        part = np.dot(_waves(table, points, centers[atom], rules[atom], most), moments)
        count = len(part) - 2
        for n in range(count):
            local[row, most - count // 2 + n] = part[n + 1, 1] - part[n, 0] - part[n + 2, 2]
    return local


@compiled
def in_hole(points: Array, center: complex, hole: float) -> Array:
    """The points that `outgoing_waves` leaves out."""
    inside = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        inside[i] = within(points[i] - center, hole)
    return inside
