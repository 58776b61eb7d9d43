"""Sets of waves profile(x) exp(-jβy), summed at points and read by poles, each with its transpose.

A few waves are summed directly. For many, the profiles are interpolated between a few levels of x, and along y the sums
are non-uniform Fourier transforms (`physics.fourier`).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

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
    """Chebyshev nodes in x, from which the profiles are interpolated within one layer."""

    low: float
    high: float
    count: int

    @property
    def x(self) -> Array:
        return (self.low + self.high + chebyshev.chebpts1(self.count) * (self.high - self.low)) / 2

    def weights(self, poles: Array) -> tuple[Array, Array]:
        fit = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(self.count), self.count - 1))
        terms = chebyshev.chebvander(
            (2 * poles[0].real - self.low - self.high) / (self.high - self.low), self.count - 1
        )
        values, slopes = terms @ fit, terms[:, :-1] @ chebyshev.chebder(fit, scl=2 / (self.high - self.low))
        return values * poles[1].real[:, None] + slopes * poles[2].real[:, None], values * poles[2].imag[:, None]


class Waves:
    """The phase is zero at y = `origin`. With an `error` of zero every sum is direct, and exact."""

    def __init__(self, stack: Stack, beta: Array, profile: Profile, origin: float, error: float) -> None:
        self.beta, self._stack, self._profile, self._origin, self._error = beta + 0j, stack, profile, origin, error
        self._grid = lru_cache(maxsize=3)(lambda low, high: Grid(self.beta, low, high, error))
        self._on_levels = lru_cache(maxsize=4)(
            lambda levels, layer: profile(levels.x, np.full(levels.count, layer))[0].T.copy()
        )

    def _phases(self, y: Array) -> Array:
        return decays(y, 1j * self.beta) if self._error else np.exp(-1j * np.outer(y, self.beta))

    def _read_by(self, radiator: Radiator) -> Array:
        positions, monopoles, dipoles = radiator.poles[:, :, None]
        values, slopes = self._profile(positions[:, 0].real, np.full(len(radiator), radiator.layer))
        return (values * (monopoles - 1j * self.beta * dipoles.imag) + slopes * dipoles.real) * self._phases(
            positions[:, 0].imag
        )

    def matrix(self, cloud: Cloud) -> Array:
        """What each pole reads of each wave."""
        matrix = np.empty((cloud.size, len(self.beta)), complex)
        for radiator, y, rows in cloud.parts(matrix):
            rows[:] = self._read_by(radiator) * self._phases(y - self._origin)[:, None]
        return matrix

    def _is_small(self, cloud: Cloud) -> bool:
        return not self._error or len(self.beta) <= _FEW_WAVES or cloud.size * len(self.beta) < _FEW_PRODUCTS

    def _by_layer(
        self, cloud: Cloud, flat: Array
    ) -> Iterator[tuple[Grid, Array, list[tuple[Array, Array, Array, Array]]]]:
        """The grid, the profiles on the layer's levels, and the arguments of `Grid.exchange` for each radiator."""
        grid = self._grid(*_rounded_range(cloud.lows.min() - self._origin, cloud.highs.max() - self._origin))
        for layer in sorted({radiator.layer for radiator in cloud.radiators}):
            parts = [part for part in cloud.parts(flat) if part[0].layer == layer]
            x = np.concatenate([radiator.poles[0].real for radiator, _, _ in parts])
            walls, digits = [-np.inf, *self._stack.faces, np.inf], math.log(1 / self._error) + 2
            low, high = (
                max(np.floor(8 * x.min() - 0.01) / 8, walls[layer]),
                min(np.ceil(8 * x.max() + 0.01) / 8, walls[layer + 1]),
            )
            k, half = self._stack.k[layer], (high - low) / 2
            waves, decay = half * k.real, half * math.hypot(np.abs(self.beta).max(), k.imag)
            count = (
                max(waves + 1.1 * digits ** (2 / 3) * np.cbrt(waves), math.hypot(waves, np.sqrt(2 * digits * decay)))
                + 4
            )
            levels = _Levels(low, high, math.ceil(count))
            arguments = [
                (share, (y - self._origin)[:, None] + radiator.poles[0].imag, *_level_weights(radiator, levels))
                for radiator, y, share in parts
            ]
            yield grid, self._on_levels(levels, layer), arguments

    def sent_by(self, cloud: Cloud, strengths: Array) -> Array:
        """The transpose of `readings`."""
        total = np.zeros(len(self.beta), complex)
        if self._is_small(cloud):
            for radiator, y, sent in cloud.parts(strengths):
                total += np.sum((sent @ self._read_by(radiator)) * self._phases(y - self._origin), axis=0)
            return total
        for grid, profiles, arguments in self._by_layer(cloud, strengths):
            nodes = np.zeros((grid.size, profiles.shape[1]), complex)
            for poles, y, even, odd in arguments:
                grid.exchange(nodes, poles, y, even, odd, reading=False)
            total += np.einsum("wl,wl->w", grid.amplitudes(nodes), profiles)
        return total

    def readings(self, cloud: Cloud, amplitudes: Array) -> Array:
        readings = np.zeros(cloud.size, complex)
        if self._is_small(cloud):
            for radiator, y, rows in cloud.parts(readings):
                rows[:] = (amplitudes * self._phases(y - self._origin)) @ self._read_by(radiator).T
            return readings
        for grid, profiles, arguments in self._by_layer(cloud, readings):
            nodes = np.ascontiguousarray(grid.values(profiles * amplitudes[:, None]))
            for poles, y, even, odd in arguments:
                grid.exchange(nodes, poles, y, even, odd, reading=True)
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
        jets, grid = np.empty((len(points), 3), complex), self._point_grid(points)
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
        total, grid = np.zeros(len(self.beta), complex), self._point_grid(points)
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


def _level_weights(radiator: Radiator, levels: _Levels) -> tuple[Array, Array]:
    return radiator.remember(levels, lambda: levels.weights(radiator.poles))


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
