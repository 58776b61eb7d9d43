"""Direct sums between atoms' harmonics and points. The two directions are transposes of each other.

An atom's field is Σ H_n(r) (α_n cos nφ + β_n sin nφ). Pairs closer than `MULTIPOLE_REACH` radii are left out;
`nearfield` supplies them.
"""

from functools import cache

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.bessel import hankel_pair
from metadesign.runtime.jit import compiled

LANES = 16  # points that meet an atom together
# Rows of one work array, so that the compiler sees that nothing overlaps. A complex value takes two.
_X, _Y, _SQUARE, _INVERSE, _STEP_COS, _STEP_SIN, _COS, _SIN = range(0, 8 * LANES, LANES)
_H, _LAST, _U, _RADIAL, _AROUND, _END = range(8 * LANES, 20 * LANES, 2 * LANES)


@cache
def to_standing(order: int) -> Array:
    """From moments of O_n = -(j/4) H_n(r) exp(-jnφ), to α_0, β_0, α_1 and so on."""
    n = np.arange(-order, order + 1)[:, None]
    samples = np.arange(2 * order + 2)
    return (
        -0.25j * (-1.0) ** np.minimum(n, 0) * np.where(samples % 2, -1j * np.sign(n), 1) * (np.abs(n) == samples // 2)
    )


def in_hole(offsets: Array, hole: float) -> Array:
    """The pairs that `exchange` leaves out. Single precision hides how a sum is rounded, so the two agree."""
    return (offsets.real**2 + offsets.imag**2).astype(np.float32) < np.float32(hole * hole)


@compiled
def exchange(
    table: Array, points: Array, jets: Array, rules: Array, terms: Array, blocks: Array, atoms: Array, reading: bool
) -> None:
    """Adds to the points' `jets` from the atoms' `terms` if `reading`, and else to the terms from weights on the jets.

    A block is a range of at most LANES points and a range within `atoms`. An atom's rule is its x, y, radius and hole,
    its order far away, and log(1/error): closer points need more.
    """
    w = np.zeros(_END)
    for block in range(len(blocks)):
        first = blocks[block, 0]
        count = blocks[block, 1] - blocks[block, 0]
        for j in range(LANES):
            point = points[first + min(j, count - 1)]
            w[_X + j] = point.real
            w[_Y + j] = point.imag
        for place in range(blocks[block, 2], blocks[block, 3]):
            atom = atoms[place]
            hole = rules[atom, 3]
            nearest = 1e300
            for j in range(LANES):
                x = w[_X + j] - rules[atom, 0]
                y = w[_Y + j] - rules[atom, 1]
                w[_SQUARE + j] = x * x + y * y
                inverse = 1 / np.sqrt(max(x * x + y * y, 0.5 * hole * hole))
                w[_INVERSE + j] = inverse
                w[_STEP_COS + j] = x * inverse
                w[_STEP_SIN + j] = y * inverse
                w[_COS + j] = 1.0
                w[_SIN + j] = 0.0
            for j in range(LANES):
                h0 = h1 = u = radial = around = 0j
                if j < count and np.float32(w[_SQUARE + j]) >= np.float32(hole * hole):
                    h0, h1 = hankel_pair(table, np.sqrt(w[_SQUARE + j]))
                    nearest = min(nearest, w[_SQUARE + j])
                    if not reading:
                        cos = w[_STEP_COS + j]
                        sin = w[_STEP_SIN + j]
                        by_x = jets[first + j, 1]
                        by_y = jets[first + j, 2]
                        u = jets[first + j, 0]
                        radial = cos * by_x + sin * by_y
                        around = cos * by_y - sin * by_x
                w[_H + j] = h0.real
                w[_H + LANES + j] = h0.imag
                w[_LAST + j] = -h1.real
                w[_LAST + LANES + j] = -h1.imag
                w[_U + j] = u.real
                w[_RADIAL + j] = radial.real
                w[_AROUND + j] = around.real
                w[_U + LANES + j] = u.imag
                w[_RADIAL + LANES + j] = radial.imag
                w[_AROUND + LANES + j] = around.imag
            fading = 2 * rules[atom, 5] / np.log(nearest / rules[atom, 2] ** 2)
            for n in range(min(terms.shape[1] // 2, int(np.sqrt(rules[atom, 4] ** 2 + fading**2)) + 2)):
                alpha = terms[atom, 2 * n]
                beta = terms[atom, 2 * n + 1]
                a_real = a_imag = b_real = b_imag = 0.0
                for j in range(LANES):
                    cos = w[_COS + j]
                    sin = w[_SIN + j]
                    ratio = n * w[_INVERSE + j]
                    h = complex(w[_H + j], w[_H + LANES + j])
                    over = complex(ratio * w[_H + j], ratio * w[_H + LANES + j])
                    slope = complex(w[_LAST + j], w[_LAST + LANES + j]) - over
                    u = complex(w[_U + j], w[_U + LANES + j])
                    radial = complex(w[_RADIAL + j], w[_RADIAL + LANES + j])
                    around = complex(w[_AROUND + j], w[_AROUND + LANES + j])
                    if reading:
                        even = complex(alpha.real * cos + beta.real * sin, alpha.imag * cos + beta.imag * sin)
                        odd = complex(beta.real * cos - alpha.real * sin, beta.imag * cos - alpha.imag * sin)
                        u = u + h * even
                        radial = radial + slope * even
                        around = around + over * odd
                        w[_U + j] = u.real
                        w[_RADIAL + j] = radial.real
                        w[_AROUND + j] = around.real
                        w[_U + LANES + j] = u.imag
                        w[_RADIAL + LANES + j] = radial.imag
                        w[_AROUND + LANES + j] = around.imag
                    else:
                        even = h * u + slope * radial
                        odd = over * around
                        a_real += even.real * cos - odd.real * sin
                        a_imag += even.imag * cos - odd.imag * sin
                        b_real += even.real * sin + odd.real * cos
                        b_imag += even.imag * sin + odd.imag * cos
                    w[_LAST + j] = h.real
                    w[_LAST + LANES + j] = h.imag
                    w[_H + j] = over.real - slope.real
                    w[_H + LANES + j] = over.imag - slope.imag
                    w[_COS + j] = cos * w[_STEP_COS + j] - sin * w[_STEP_SIN + j]
                    w[_SIN + j] = sin * w[_STEP_COS + j] + cos * w[_STEP_SIN + j]
                if not reading:
                    terms[atom, 2 * n] = alpha + complex(a_real, a_imag)
                    terms[atom, 2 * n + 1] = beta + complex(b_real, b_imag)
            for j in range(count if reading else 0):
                cos = w[_STEP_COS + j]
                sin = w[_STEP_SIN + j]
                radial = complex(w[_RADIAL + j], w[_RADIAL + LANES + j])
                around = complex(w[_AROUND + j], w[_AROUND + LANES + j])
                jets[first + j, 0] += complex(w[_U + j], w[_U + LANES + j])
                jets[first + j, 1] += cos * radial - sin * around
                jets[first + j, 2] += sin * radial + cos * around
