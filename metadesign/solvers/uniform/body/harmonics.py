"""Cylindrical harmonics about an atom's centre. Lengths are in 1/k.

Between atoms, an incoming field is Σ local_n R_n, with the regular harmonics R_n = J_n(r) exp(jnφ). An atom's outgoing
field is Σ moment_n O_n, with O_n = -(j/4) H_n(r) exp(-jnφ); so a moment is what the atom's sources read of R_n.

Within an atom the standing waves J_n(r) cos nφ and J_n(r) sin nφ are used instead. Each has one parity under the atom's
symmetries, so the atom couples it only to the others of that parity.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.physics.bessel import fill_bessel
from metadesign.runtime.jit import compiled


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The standing waves up to some order, in a table with a row for each parity.

    An entry of the table is a *slot*. Unused slots make the rows equally long. A flat axis of slots runs row by row.
    """

    orders: Array  # of each slot: n for a sine, and -n for a cosine
    used: Array

    @cached_property
    def partners(self) -> Array:
        """For each slot, the slot that a rotation mixes it with: the sine for a cosine, and the other way round."""
        orders = self.orders.ravel()
        opposite = np.argmax(orders[:, None] == -orders, axis=1)
        return np.where(orders == 0, np.arange(len(orders)), opposite)

    def traces(self, points: Array, normals: Array, factors: Array, out: Array | None = None) -> Array:
        """Returns each wave's value and its derivative along the normal; shape (variants, slots, 2, nodes).

        `points` and `normals` have shape (variants, nodes). The waves are multiplied by `factors` (variants, slots).
        """
        points, normals, factors = map(np.ascontiguousarray, (points, normals, factors * self.used.ravel()))
        shape = (len(points), self.orders.size, 2, points.shape[1])
        traces = np.empty(shape, complex) if out is None else out.reshape(shape)
        highest = -self.orders.min()
        bessel = np.empty(highest + 2)
        waves = np.empty(highest + 3, complex)
        _fill_traces(points, normals, factors, self.orders.ravel(), bessel, waves, traces)
        return traces


@lru_cache(maxsize=256)
def harmonics_of(order: int, half_turn: bool = False, mirror: bool = False) -> Harmonics:
    """Sorts the standing waves up to `order` by their parity under those symmetries, as `Symmetry` numbers them."""
    every = np.arange(-order, order + 1)
    odd_under_half_turn = half_turn * (every % 2)
    odd_under_mirror = mirror * (every > 0)
    parities = odd_under_half_turn + (1 + half_turn) * odd_under_mirror
    counts = np.bincount(parities, minlength=(1 + half_turn) * (1 + mirror))
    used = np.arange(counts.max()) < counts[:, None]
    orders = np.zeros(used.shape, np.int64)
    orders[used] = every[np.argsort(parities, kind="stable")]
    return Harmonics(orders, used)


@lru_cache(maxsize=256)
def regular_waves(harmonics: Harmonics, order: int) -> Array:
    """Returns the matrix whose row n + order gives R_n as a sum of standing waves; shape (2 order + 1, slots)."""
    n = np.arange(-order, order + 1)[:, None]
    orders = harmonics.orders.ravel()
    bessel_signs = (-1.0) ** np.minimum(n, 0)  # J_-n = (-1)ⁿ J_n
    weights = np.where(orders > 0, 1j * np.sign(n), 1) * bessel_signs
    return weights * (np.abs(n) == np.abs(orders)) * harmonics.used.ravel()


def turn_factors(turns: Array, order: int) -> Array:
    """Returns turnⁿ for each atom's unit complex `turn`; shape (atoms, 2 order + 1).

    These factors carry moments from an atom's frame to the scene's, and local coefficients back.
    """
    powers = np.cumprod(np.repeat(turns[:, None], order, axis=1), axis=1)
    return np.hstack([powers[:, ::-1].conj(), np.ones((len(turns), 1)), powers])


@compiled
def _fill_traces(
    points: Array, normals: Array, factors: Array, orders: Array, bessel: Array, waves: Array, traces: Array
) -> None:
    """Takes the standing waves as the two parts of R_n, whose derivative along v is (v R_n-1 - v* R_n+1) / 2.

    `bessel` is room for the J_n, and `waves` for the R_n from R_-1 on.
    """
    for variant in range(len(points)):
        for i in range(points.shape[1]):
            point = points[variant, i]
            normal = normals[variant, i]
            phase = complex(1, 0)
            r = max(np.sqrt(point.real**2 + point.imag**2), 1e-30)
            fill_bessel(r, bessel)
            for n in range(len(bessel)):
                waves[n + 1] = phase * bessel[n]
                phase = phase * point * (1 / r)
            waves[0] = -waves[2].conjugate()
            for slot in range(len(orders)):
                n = abs(orders[slot])
                is_sine = orders[slot] > 0
                factor = factors[variant, slot]
                slope = 0.5 * (normal * waves[n] - normal.conjugate() * waves[n + 2])
                traces[variant, slot, 0, i] = factor * (waves[n + 1].imag if is_sine else waves[n + 1].real)
                traces[variant, slot, 1, i] = factor * (slope.imag if is_sine else slope.real)
