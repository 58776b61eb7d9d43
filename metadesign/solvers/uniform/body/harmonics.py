"""Standing waves J_n(r) cos nφ and J_n(r) sin nφ. Each has one parity under an atom's symmetries, so few meet."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.bessel import fill_bessel
from metadesign.runtime.jit import compiled


@dataclass(frozen=True, eq=False)
class Harmonics:
    """A row of *slots* for each parity. Empty ones make the rows equally long."""

    orders: Array  # n for a sine, and -n for a cosine
    used: Array

    @cached_property
    def partners(self) -> Array:
        """Of each slot, the one that a turn mixes it with."""
        orders = self.orders.ravel()
        return np.where(orders == 0, np.arange(len(orders)), np.argmax(orders[:, None] == -orders, axis=1))

    def traces(self, points: Array, normals: Array, factors: Array, out: Array | None = None) -> Array:
        """Times `factors` (variants, slots), at `points` (variants, nodes); shape (variants, slots, 2, nodes)."""
        points, normals, factors = map(np.ascontiguousarray, (points, normals, factors * self.used.ravel()))
        shape = (len(points), self.orders.size, 2, points.shape[1])
        most = -self.orders.min()
        traces = np.empty(shape, complex) if out is None else out.reshape(shape)
        _fill_traces(
            points, normals, factors, self.orders.ravel(), np.empty(most + 2), np.empty(most + 3, complex), traces
        )
        return traces


@lru_cache(maxsize=256)
def harmonics_of(order: int, half_turn: bool = False, mirror: bool = False) -> Harmonics:
    every = np.arange(-order, order + 1)
    parities = half_turn * (every % 2) + (1 + half_turn) * mirror * (every > 0)
    counts = np.bincount(parities, minlength=(1 + half_turn) * (1 + mirror))
    used = np.arange(counts.max()) < counts[:, None]
    orders = np.zeros(used.shape, np.int64)
    orders[used] = every[np.argsort(parities, kind="stable")]
    return Harmonics(orders, used)


@lru_cache(maxsize=256)
def regular_waves(harmonics: Harmonics, order: int) -> Array:
    """Row n + order is R_n = J_n(r) exp(jnφ) as a sum over the slots."""
    n = np.arange(-order, order + 1)[:, None]
    orders = harmonics.orders.ravel()
    weights = np.where(orders > 0, 1j * np.sign(n), 1) * (-1.0) ** np.minimum(n, 0)
    return weights * (np.abs(n) == np.abs(orders)) * harmonics.used.ravel()


def turn_factors(turns: Array, order: int) -> Array:
    """They carry moments of R_n from an atom's frame to the scene's, and local coefficients back."""
    powers = np.cumprod(np.repeat(turns[:, None], order, axis=1), axis=1)
    return np.hstack([powers[:, ::-1].conj(), np.ones((len(turns), 1)), powers])


@compiled
def _fill_traces(
    points: Array, normals: Array, factors: Array, orders: Array, bessel: Array, waves: Array, traces: Array
) -> None:
    """`bessel` and `waves` are room for J_n, and for R_n from R_-1 on."""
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
                sine = orders[slot] > 0
                factor = factors[variant, slot]
                slope = 0.5 * (normal * waves[n] - normal.conjugate() * waves[n + 2])
                traces[variant, slot, 0, i] = factor * (waves[n + 1].imag if sine else waves[n + 1].real)
                traces[variant, slot, 1, i] = factor * (slope.imag if sine else slope.real)
