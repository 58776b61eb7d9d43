"""Sets of waves profile(x) exp(-jβy), summed at points and read by poles, each with its transpose.

A few waves are summed directly. For many, the profiles are interpolated between a few levels of x, and along y the sums
are non-uniform Fourier transforms (`physics.fourier`).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array
from metadesign.physics.exponentials import decays
from metadesign.physics.fourier import Grid
from metadesign.physics.guided import GuidedMode
from metadesign.physics.stack import Arriving, Stack
from metadesign.runtime.threads import slices
from metadesign.solvers.layered.row.cloud import Cloud, Radiator

Profile = Callable[[Array, Array], tuple[Array, Array]]  # from x and its layers to u and u'; shape (x, waves)
_FEW_WAVES = 64
_FEW_PRODUCTS = 1e6  # of poles and waves
_ENTRIES_AT_ONCE = 2**21


def _rounded_range(low: float, high: float) -> tuple[float, float]:
    step = 2.0 ** math.floor(math.log2(max(high - low, 4) / 8))
    return math.floor(low / step) * step, math.ceil(high / step + 1e-9) * step


@dataclass(frozen=True)
class _Levels:
    """Chebyshev nodes along x or y, from which the waves are interpolated."""

    low: float
    high: float
    count: int

    @classmethod
    def spanning(cls, low: float, high: float, k: float, rate: float, error: float) -> "_Levels":
        """For waves that oscillate with `k` or decay at `rate`, at most."""
        precision = math.log(1 / error) + 2
        half = (high - low) / 2
        for_waves = half * k + 1.1 * precision ** (2 / 3) * np.cbrt(half * k)
        return cls(low, high, math.ceil(max(for_waves, math.hypot(half * k, np.sqrt(2 * precision * half * rate))) + 4))

    @property
    def x(self) -> Array:
        return (self.low + self.high + chebyshev.chebpts1(self.count) * (self.high - self.low)) / 2

    def weights(self, x: Array) -> tuple[Array, Array]:
        """Of the nodes, for the value and for the slope at each x."""
        fit = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(self.count), self.count - 1))
        terms = chebyshev.chebvander((2 * x - self.low - self.high) / (self.high - self.low), self.count - 1)
        return terms @ fit, terms[:, :-1] @ chebyshev.chebder(fit, scl=2 / (self.high - self.low))


class _Lattice(NamedTuple):
    """A radiator's poles in one layer, as sums over a few levels of y times the layer's levels of x."""

    y: Array
    weights: Array  # (poles, y × x)


class Waves:
    """The phase is zero at y = `origin`. With an `error` of zero every sum is direct, and exact."""

    def __init__(self, stack: Stack, beta: Array, profile: Profile, origin: float, error: float) -> None:
        self.beta = beta + 0j
        self._stack = stack
        self._profile = profile
        self._origin = origin
        self._error = error
        self._grid = lru_cache(maxsize=3)(lambda low, high: Grid(self.beta, low, high, error))
        self._on_levels = lru_cache(maxsize=4)(
            lambda levels, layer: profile(levels.x, np.full(levels.count, layer))[0].T.copy()
        )

    def _phases(self, y: Array) -> Array:
        return decays(y, 1j * self.beta) if self._error else np.exp(-1j * np.outer(y, self.beta))

    def _read_by(self, radiator: Radiator) -> Array:
        positions, monopoles, dipoles = radiator.poles[:, :, None]
        values, slopes = self._profile(positions[:, 0].real, radiator.layers)
        return (values * (monopoles - 1j * self.beta * dipoles.imag) + slopes * dipoles.real) * self._phases(
            positions[:, 0].imag
        )

    def matrix(self, cloud: Cloud) -> Array:
        """What each pole reads of each wave."""
        matrix = np.empty((cloud.size, len(self.beta)), complex)
        for radiator, y, rows in cloud.parts(matrix):
            read = radiator.remember(self, partial(self._read_by, radiator))
            rows[:] = read * self._phases(y - self._origin)[:, None]
        return matrix

    def _is_small(self, cloud: Cloud) -> bool:
        return not self._error or len(self.beta) <= _FEW_WAVES or cloud.size * len(self.beta) < _FEW_PRODUCTS

    def _by_layer(self, cloud: Cloud) -> Iterator[tuple[Grid, Array, Any, dict[int, _Lattice]]]:
        """The grid, the profiles on the layer's levels, the matrix from the grid to the lattices, and those."""
        grid = self._grid(
            *_rounded_range(cloud.lows.min() - self._origin - 0.1, cloud.highs.max() - self._origin + 0.1)
        )
        fastest = float(np.abs(self.beta).max())
        walls = [-np.inf, *self._stack.faces, np.inf]
        for layer in cloud.layers:
            within = {kind: radiator for kind, radiator in enumerate(cloud.radiators) if layer in radiator.by_layer}
            x = np.concatenate([radiator.poles[0, radiator.by_layer[layer]].real for radiator in within.values()])
            low = max(np.floor(8 * x.min() - 0.01) / 8, walls[layer])
            high = min(np.ceil(8 * x.max() + 0.01) / 8, walls[layer + 1])
            k = self._stack.k[layer]
            levels = _Levels.spanning(low, high, k.real, math.hypot(fastest, k.imag), self._error)
            lattices = {
                kind: _lattice(radiator, layer, levels, fastest, self._error) for kind, radiator in within.items()
            }
            y = np.concatenate(
                [np.add.outer(cloud.places[kind], lattice.y).ravel() for kind, lattice in lattices.items()]
            )
            yield (
                grid,
                self._on_levels(levels, layer),
                grid.interpolation(y - self._origin, np.zeros(len(y), int), 1),
                lattices,
            )

    def sent_by(self, cloud: Cloud, strengths: Array) -> Array:
        """The transpose of `readings`."""
        total = np.zeros(len(self.beta), complex)
        parts = list(cloud.parts(strengths))
        if self._is_small(cloud):
            for radiator, y, sent in parts:
                total += np.sum((sent @ self._read_by(radiator)) * self._phases(y - self._origin), axis=0)
            return total
        for grid, profiles, interpolation, lattices in self._by_layer(cloud):
            sent = np.concatenate(
                [_real_product(parts[kind][2], lattice.weights).ravel() for kind, lattice in lattices.items()]
            )
            nodes = (interpolation.T @ sent.reshape(-1, profiles.shape[1]).view(float)).view(complex)
            total += np.einsum("wl,wl->w", grid.amplitudes(nodes), profiles)
        return total

    def readings(self, cloud: Cloud, amplitudes: Array) -> Array:
        readings = np.zeros(cloud.size, complex)
        parts = list(cloud.parts(readings))
        if self._is_small(cloud):
            for radiator, y, rows in parts:
                rows[:] = (amplitudes * self._phases(y - self._origin)) @ self._read_by(radiator).T
            return readings
        for grid, profiles, interpolation, lattices in self._by_layer(cloud):
            nodes = np.ascontiguousarray(grid.values(profiles * amplitudes[:, None]))
            values = (interpolation @ nodes.view(float)).view(complex).ravel()
            for kind, lattice in lattices.items():
                rows = parts[kind][2]
                own, values = np.split(values, [len(rows) * lattice.weights.shape[1]])
                rows += _real_product(own.reshape(len(rows), -1), lattice.weights.T)
        return readings

    def _columns(self, points: Array) -> Iterator[tuple[Array, Array, Array]]:
        """A few values of x at a time: their points, the column of each, and the jets' factors (waves, columns, 3)."""
        x, columns = np.unique(points.real, return_inverse=True)
        order = np.argsort(columns, kind="stable")
        firsts = np.searchsorted(columns[order], np.arange(len(x) + 1))
        for part in slices(len(x), max(1, _ENTRIES_AT_ONCE // (3 * len(self.beta) + 30 * len(points) // len(x)))):
            chosen = order[firsts[part.start] : firsts[part.stop]]
            values, slopes = self._profile(x[part], self._stack.layer_of(x[part]))
            yield (
                chosen,
                columns[chosen] - part.start,
                np.stack([values.T, slopes.T, (-1j * self.beta * values).T], axis=-1),
            )

    def _point_grid(self, points: Array) -> Grid | None:
        if len(self.beta) <= _FEW_WAVES or not self._error or len(points) <= 4 * len(np.unique(points.real)):
            return None
        return self._grid(*_rounded_range(points.imag.min() - self._origin, points.imag.max() - self._origin))

    def _direct(self, points: Array) -> Iterator[tuple[slice, Array]]:
        for part in slices(len(points), max(1, _ENTRIES_AT_ONCE // (3 * len(self.beta)))):
            yield part, self._phases(points[part].imag - self._origin)

    def jets(self, points: Array, amplitudes: Array) -> Array:
        jets = np.empty((len(points), 3), complex)
        grid = self._point_grid(points)
        for chosen, columns, factors in self._columns(points):
            factors *= amplitudes[:, None, None]
            if grid:
                nodes = grid.values(factors.reshape(len(factors), -1)).reshape(grid.size, -1, 3).swapaxes(0, 1)
                jets[chosen] = grid.interpolation(
                    points[chosen].imag - self._origin, columns, len(nodes)
                ) @ nodes.reshape(-1, 3)
                continue
            for part, phases in self._direct(points[chosen]):
                jets[chosen[part]] = np.einsum("pw,wpj->pj", phases, factors[:, columns[part]])
        return jets

    def gathered(self, points: Array, weights: Array) -> Array:
        """The transpose of `jets`."""
        total = np.zeros(len(self.beta), complex)
        grid = self._point_grid(points)
        for chosen, columns, factors in self._columns(points):
            if grid:
                spread = (
                    grid.interpolation(points[chosen].imag - self._origin, columns, factors.shape[1]).T
                    @ weights[chosen]
                )
                nodes = spread.reshape(-1, grid.size, 3).swapaxes(0, 1).reshape(grid.size, -1)
                total += np.einsum("wc,wc->w", grid.amplitudes(nodes), factors.reshape(len(factors), -1))
                continue
            for part, phases in self._direct(points[chosen]):
                total += np.einsum("pw,wpj,pj->w", phases, factors[:, columns[part]], weights[chosen[part]])
        return total


def _lattice(radiator: Radiator, layer: int, levels: _Levels, fastest: float, error: float) -> _Lattice:
    """Its poles in other layers get no weight."""
    along = _Levels.spanning(radiator.ends[0] - 0.05, radiator.ends[1] + 0.05, fastest, 0.0, error)

    def make() -> _Lattice:
        weights = np.zeros((len(radiator), along.count, levels.count))
        chosen = radiator.by_layer[layer]
        places, monopoles, dipoles = radiator.poles[:, chosen]
        (x, by_x) = levels.weights(places.real)
        (y, by_y) = along.weights(places.imag)
        weights[chosen] = y[:, :, None] * (x * monopoles.real[:, None] + by_x * dipoles.real[:, None])[:, None]
        weights[chosen] += by_y[:, :, None] * (x * dipoles.imag[:, None])[:, None]
        return _Lattice(along.x, weights.reshape(len(radiator), -1))

    return radiator.remember((levels, along, layer), make)


def _real_product(values: Array, weights: Array) -> Array:
    """Of complex values and real weights, in half the time that NumPy would take."""
    real, imaginary = np.split(np.concatenate([values.real, values.imag]) @ weights, 2)
    return real + 1j * imaginary


@dataclass(frozen=True, eq=False)
class Bridge:
    """Part of a Green's function in separated form: `received` at a point, times `mixing`, times `sent` at a pole."""

    received: Waves
    mixing: Any  # a matrix, sparse or not
    sent: Waves


def returning(stack: Stack, beta: Array, side: int, error: float) -> Waves:
    """The reverses of the plane waves that leave to `side`, with all that the bare stack makes of them."""
    return Waves(stack, -beta, Arriving(stack, beta + 0j, -side).profile, 0.0, error)


def returning_mode(stack: Stack, mode: GuidedMode, way: int, origin: float) -> Waves:
    """The reverse of a mode that leaves along y that `way`."""
    return Waves(stack, np.array([-way * mode.beta]), mode.profile, origin, 0.0)
