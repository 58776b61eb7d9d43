"""Direct sums between atoms' harmonics and points. The two directions are transposes of each other.

An atom's field is Σ H_n(r) (α_n cos nφ + β_n sin nφ), and its *terms* are α_0, β_0, α_1 and so on. Points within its
*hole*, of `MULTIPOLE_REACH` radii, are left out; `body.nearfield` supplies the field there. Lengths are in 1/k.
"""

from functools import cache

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.bessel import hankel_pair
from metadesign.physics.green import far_order
from metadesign.runtime.jit import compiled
from metadesign.solvers.uniform.body.plan import MULTIPOLE_REACH

LANES = 16  # points that meet an atom together, on vector registers
_CENTER_X, _CENTER_Y, _RADIUS, _HOLE, _FAR_ORDER, _PRECISION = range(6)  # the columns of `atom_rules`

# The offsets of rows of `LANES` numbers in one work array, so that the compiler sees that no two overlap.
_X, _Y, _SQUARE, _INVERSE = range(0, 4 * LANES, LANES)  # the points, r² and 1/r
_STEP_COS, _STEP_SIN, _COS, _SIN = range(4 * LANES, 8 * LANES, LANES)  # of φ, and of nφ
# A complex value takes two rows, for its real and its imaginary part.
_H, _H_BELOW = range(8 * LANES, 12 * LANES, 2 * LANES)  # H_n and H_n-1
_U, _RADIAL, _ANGULAR, _WORK_SIZE = range(12 * LANES, 20 * LANES, 2 * LANES)  # u, ∂u/∂r and ∂u/∂φ / r, or their weights


def atom_rules(centers: Array, radii: Array, error: float) -> Array:
    """Returns a row for each atom: its x, y, radius and hole, its highest order far away, and log(1/error)."""
    precisions = np.full(len(centers), -np.log(error))
    holes = MULTIPOLE_REACH * radii
    return np.column_stack([centers.real, centers.imag, radii, holes, far_order(radii, error), precisions])


@cache
def to_standing(order: int) -> Array:
    """Returns the matrix from the moments of O_n = -(j/4) H_n(r) exp(-jnφ) to the terms; (2 order + 1, 2 order + 2)."""
    n = np.arange(-order, order + 1)[:, None]
    term_orders, is_sine = np.divmod(np.arange(2 * order + 2), 2)
    hankel_signs = (-1.0) ** np.minimum(n, 0)  # H_-n = (-1)ⁿ H_n
    angular_factors = np.where(is_sine, -1j * np.sign(n), 1)
    return -0.25j * hankel_signs * angular_factors * (np.abs(n) == term_orders)


def left_out(rule: Array, points: Array) -> Array:
    """Tells which points `exchange` leaves out for the atom with that rule.

    Both compare in single precision, which hides how the square was rounded, so that they agree on the hole's edge.
    """
    offsets = points - complex(rule[_CENTER_X], rule[_CENTER_Y])
    squares = offsets.real**2 + offsets.imag**2
    return squares.astype(np.float32) < np.float32(rule[_HOLE] * rule[_HOLE])


@compiled
def exchange(
    table: Array,
    points: Array,
    jets: Array,
    rules: Array,
    terms: Array,
    blocks: Array,
    neighbours: Array,
    to_points: bool,
) -> None:
    """Adds the fields of the atoms' `terms` to the points' `jets` if `to_points`, and else applies the transpose.

    A row of `blocks` holds a range of at most `LANES` points, and the range within `neighbours` of the atoms that they
    meet. `table` is the `hankel_table`. The steps stand in one function so that its loops run on vector registers.
    """
    work = np.zeros(_WORK_SIZE)
    for block in range(len(blocks)):
        first = blocks[block, 0]
        count = blocks[block, 1] - blocks[block, 0]
        for j in range(LANES):
            point = points[first + min(j, count - 1)]
            work[_X + j] = point.real
            work[_Y + j] = point.imag
        for place in range(blocks[block, 2], blocks[block, 3]):
            atom = neighbours[place]
            hole = rules[atom, _HOLE]
            nearest_square = 1e300

            # The polar coordinates of each point about the atom.
            for j in range(LANES):
                x = work[_X + j] - rules[atom, _CENTER_X]
                y = work[_Y + j] - rules[atom, _CENTER_Y]
                work[_SQUARE + j] = x * x + y * y
                square = max(x * x + y * y, 0.5 * hole * hole)  # a point in the hole must not give an infinity
                inverse = 1 / np.sqrt(square)
                work[_INVERSE + j] = inverse
                work[_STEP_COS + j] = x * inverse
                work[_STEP_SIN + j] = y * inverse
                work[_COS + j] = 1.0
                work[_SIN + j] = 0.0

            # The start of the recurrence, with H_-1 = -H_1. It is zero for a point that is left out.
            for j in range(LANES):
                h0 = h1 = u = radial = angular = 0j
                if j < count and np.float32(work[_SQUARE + j]) >= np.float32(hole * hole):
                    h0, h1 = hankel_pair(table, np.sqrt(work[_SQUARE + j]))
                    nearest_square = min(nearest_square, work[_SQUARE + j])
                    if not to_points:
                        cos = work[_STEP_COS + j]
                        sin = work[_STEP_SIN + j]
                        by_x = jets[first + j, 1]
                        by_y = jets[first + j, 2]
                        u = jets[first + j, 0]
                        radial = cos * by_x + sin * by_y
                        angular = cos * by_y - sin * by_x
                work[_H + j] = h0.real
                work[_H + LANES + j] = h0.imag
                work[_H_BELOW + j] = -h1.real
                work[_H_BELOW + LANES + j] = -h1.imag
                work[_U + j] = u.real
                work[_RADIAL + j] = radial.real
                work[_ANGULAR + j] = angular.real
                work[_U + LANES + j] = u.imag
                work[_RADIAL + LANES + j] = radial.imag
                work[_ANGULAR + LANES + j] = angular.imag

            # Near the atom the terms fall only as (radius / r)ⁿ, so the nearest point sets their number.
            near_order = 2 * rules[atom, _PRECISION] / np.log(nearest_square / rules[atom, _RADIUS] ** 2)
            needed = int(np.sqrt(rules[atom, _FAR_ORDER] ** 2 + near_order**2)) + 2
            for n in range(min(terms.shape[1] // 2, needed)):
                alpha = terms[atom, 2 * n]
                beta = terms[atom, 2 * n + 1]
                a_real = a_imag = b_real = b_imag = 0.0
                for j in range(LANES):
                    cos = work[_COS + j]
                    sin = work[_SIN + j]
                    ratio = n * work[_INVERSE + j]
                    h = complex(work[_H + j], work[_H + LANES + j])
                    h_over_r = complex(ratio * work[_H + j], ratio * work[_H + LANES + j])  # times n
                    slope = complex(work[_H_BELOW + j], work[_H_BELOW + LANES + j]) - h_over_r  # H_n'
                    u = complex(work[_U + j], work[_U + LANES + j])
                    radial = complex(work[_RADIAL + j], work[_RADIAL + LANES + j])
                    angular = complex(work[_ANGULAR + j], work[_ANGULAR + LANES + j])
                    if to_points:
                        even = complex(alpha.real * cos + beta.real * sin, alpha.imag * cos + beta.imag * sin)
                        odd = complex(beta.real * cos - alpha.real * sin, beta.imag * cos - alpha.imag * sin)
                        u = u + h * even
                        radial = radial + slope * even
                        angular = angular + h_over_r * odd
                        work[_U + j] = u.real
                        work[_RADIAL + j] = radial.real
                        work[_ANGULAR + j] = angular.real
                        work[_U + LANES + j] = u.imag
                        work[_RADIAL + LANES + j] = radial.imag
                        work[_ANGULAR + LANES + j] = angular.imag
                    else:
                        even = h * u + slope * radial
                        odd = h_over_r * angular
                        a_real += even.real * cos - odd.real * sin
                        a_imag += even.imag * cos - odd.imag * sin
                        b_real += even.real * sin + odd.real * cos
                        b_imag += even.imag * sin + odd.imag * cos
                    # On to the next order, with H_n+1 = n H_n / r - H_n'.
                    work[_H_BELOW + j] = h.real
                    work[_H_BELOW + LANES + j] = h.imag
                    work[_H + j] = h_over_r.real - slope.real
                    work[_H + LANES + j] = h_over_r.imag - slope.imag
                    work[_COS + j] = cos * work[_STEP_COS + j] - sin * work[_STEP_SIN + j]
                    work[_SIN + j] = sin * work[_STEP_COS + j] + cos * work[_STEP_SIN + j]
                if not to_points:
                    terms[atom, 2 * n] = alpha + complex(a_real, a_imag)
                    terms[atom, 2 * n + 1] = beta + complex(b_real, b_imag)

            # From polar derivatives back to those along x and y.
            for j in range(count if to_points else 0):
                cos = work[_STEP_COS + j]
                sin = work[_STEP_SIN + j]
                radial = complex(work[_RADIAL + j], work[_RADIAL + LANES + j])
                angular = complex(work[_ANGULAR + j], work[_ANGULAR + LANES + j])
                jets[first + j, 0] += complex(work[_U + j], work[_U + LANES + j])
                jets[first + j, 1] += cos * radial - sin * angular
                jets[first + j, 2] += sin * radial + cos * angular
