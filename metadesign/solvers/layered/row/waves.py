"""Sets of waves profile(x) exp(-jβy), summed at points and read by poles, each with its transpose. Lengths are in 1/k.

A few waves are summed directly. For many, the sums along y are non-uniform Fourier transforms (`physics.fourier`). The
poles, which lie at many different x, then read the field by interpolation from a few `levels`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.exponentials import decays
from metadesign.physics.fourier import Grid
from metadesign.physics.guided import GuidedMode
from metadesign.physics.stack import Arriving, Stack
from metadesign.runtime.threads import slices
from metadesign.solvers.layered.row.cloud import Cloud, Radiator
from metadesign.solvers.layered.row.levels import OVERHANG, PoleStencil, levels_across, stencil_of

Profile = Callable[[Array, Array], tuple[Array, Array]]  # from x and its layers to u and ∂u/∂x; shapes (x, waves)

# Below these, a direct sum is quicker than setting up a transform. They were chosen by trial.
_FEW_WAVES = 64
_FEW_PRODUCTS = 1e6  # of poles and waves
_FEW_POINTS_PER_LINE = 4
_ENTRIES_AT_ONCE = 2**21  # 32 MB of complex numbers
_ENTRIES_PER_POINT = 30  # about as many nodes of the grid as a point reads


class _LayerTransform(NamedTuple):
    """The way from the waves to the poles in one layer: through the profiles, the grid, and the poles' stencils."""

    grid: Grid
    profiles: Array  # on the layer's levels of x; (waves, levels)
    interpolation: Any  # a real sparse matrix, from the grid's nodes to the levels of y of all members
    stencils: dict[int, PoleStencil]  # by kind, for the radiators that have poles in the layer


class Waves:
    """The waves of a stack with these β and profiles. Amplitudes have shape (waves,), and jets (points, 3)."""

    def __init__(self, stack: Stack, beta: Array, profile: Profile, origin: float, error: float) -> None:
        """The phase is zero at y = `origin`. With an `error` of zero every sum is direct, and exact."""
        self.beta = beta + 0j
        self._stack = stack
        self._profile = profile
        self._origin = origin
        self._error = error
        self._grid = lru_cache(maxsize=3)(lambda low, high: Grid(self.beta, low, high, error))
        self._on_levels = lru_cache(maxsize=4)(
            lambda levels, layer: profile(levels.places, np.full(levels.count, layer))[0].T.copy()
        )

    def _phases(self, y: Array) -> Array:
        """exp(-jβy); shape (y, waves). The quick exponential serves unless the sums must be exact."""
        return decays(y, 1j * self.beta) if self._error else np.exp(-1j * np.outer(y, self.beta))

    def _grid_over(self, low: float, high: float) -> Grid:
        """The transform's grid for that range of y. It is widened by up to a quarter, so that like ranges share it."""
        step = 2.0 ** math.floor(math.log2(max(high - low, 4) / 8))
        grid_low = math.floor(low / step) * step
        grid_high = math.ceil(high / step + 1e-9) * step
        return self._grid(grid_low, grid_high)

    def _read_by(self, radiator: Radiator) -> Array:
        """What the poles of a radiator at the origin read of each wave; shape (poles, waves)."""
        places = radiator.poles[0]
        _, monopoles, dipoles = radiator.poles[:, :, None]
        values, slopes = self._profile(places.real, radiator.layers)
        at_origin = values * (monopoles - 1j * self.beta * dipoles.imag) + slopes * dipoles.real
        return at_origin * self._phases(places.imag)

    def matrix(self, cloud: Cloud) -> Array:
        """What each pole reads of each wave; shape (poles, waves)."""
        matrix = np.empty((cloud.size, len(self.beta)), complex)
        for radiator, y, rows in cloud.parts(matrix):
            at_origin = radiator.remember(self, partial(self._read_by, radiator))
            rows[:] = at_origin * self._phases(y - self._origin)[:, None]
        return matrix

    def _reads_directly(self, cloud: Cloud) -> bool:
        return not self._error or len(self.beta) <= _FEW_WAVES or cloud.size * len(self.beta) < _FEW_PRODUCTS

    def _transforms(self, cloud: Cloud) -> Iterator[_LayerTransform]:
        """The transform to the cloud's poles, for each layer that holds any."""
        margin = 2 * OVERHANG
        grid = self._grid_over(cloud.lows.min() - self._origin - margin, cloud.highs.max() - self._origin + margin)
        largest_beta = float(np.abs(self.beta).max())
        for layer in cloud.layers:
            radiators = {kind: radiator for kind, radiator in enumerate(cloud.radiators) if layer in radiator.by_layer}
            levels = levels_across(self._stack, layer, radiators.values(), largest_beta, self._error)
            stencils = {
                kind: stencil_of(radiator, layer, levels, largest_beta, self._error)
                for kind, radiator in radiators.items()
            }
            y_by_kind = [np.add.outer(cloud.places[kind], stencil.y).ravel() for kind, stencil in stencils.items()]
            y = np.concatenate(y_by_kind)
            interpolation = grid.interpolation(y - self._origin, np.zeros(len(y), int), 1)
            yield _LayerTransform(grid, self._on_levels(levels, layer), interpolation, stencils)

    def readings(self, cloud: Cloud, amplitudes: Array) -> Array:
        """What the poles read of the sum of the waves; shape (poles,)."""
        readings = np.zeros(cloud.size, complex)
        if self._reads_directly(cloud):
            for radiator, y, rows in cloud.parts(readings):
                rows[:] = (amplitudes * self._phases(y - self._origin)) @ self._read_by(radiator).T
            return readings
        shares = cloud.shares(readings)
        for grid, profiles, interpolation, stencils in self._transforms(cloud):
            on_grid = np.ascontiguousarray(grid.values(profiles * amplitudes[:, None]))  # (nodes, levels of x)
            on_levels = (interpolation @ on_grid.view(float)).view(complex).ravel()
            for kind, stencil in stencils.items():
                members = len(shares[kind])
                own, on_levels = np.split(on_levels, [members * stencil.weights.shape[1]])
                shares[kind] += _real_product(own.reshape(members, -1), stencil.weights.T)
        return readings

    def sent_by(self, cloud: Cloud, strengths: Array) -> Array:
        """The transpose of `readings`: for each wave, the sum over the poles of their strength times their reading."""
        total = np.zeros(len(self.beta), complex)
        if self._reads_directly(cloud):
            for radiator, y, own in cloud.parts(strengths):
                total += np.sum((own @ self._read_by(radiator)) * self._phases(y - self._origin), axis=0)
            return total
        shares = cloud.shares(strengths)
        for grid, profiles, interpolation, stencils in self._transforms(cloud):
            by_kind = [_real_product(shares[kind], stencil.weights).ravel() for kind, stencil in stencils.items()]
            on_levels = np.concatenate(by_kind).reshape(-1, profiles.shape[1])
            on_grid = (interpolation.T @ on_levels.view(float)).view(complex)
            total += np.einsum("wl,wl->w", grid.amplitudes(on_grid), profiles)
        return total

    def _lines(self, points: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The points by lines of constant x, a few lines at a time.

        Each result holds the numbers of the points on those lines, the line of each, and the waves' jets at y = 0 on
        each line, of shape (waves, lines, 3).
        """
        x, lines = np.unique(points.real, return_inverse=True)
        order = np.argsort(lines, kind="stable")
        firsts = np.searchsorted(lines[order], np.arange(len(x) + 1))
        entries_per_line = 3 * len(self.beta) + _ENTRIES_PER_POINT * len(points) // len(x)
        for part in slices(len(x), max(1, _ENTRIES_AT_ONCE // entries_per_line)):
            chosen = order[firsts[part.start] : firsts[part.stop]]
            values, slopes = self._profile(x[part], self._stack.layer_of(x[part]))
            along_y = -1j * self.beta * values
            yield chosen, lines[chosen] - part.start, np.stack([values.T, slopes.T, along_y.T], axis=-1)

    def _grid_for(self, points: Array) -> Grid | None:
        """The grid from which these points are interpolated; None if they are better summed directly."""
        if not self._error or len(self.beta) <= _FEW_WAVES:
            return None
        if len(points) <= _FEW_POINTS_PER_LINE * len(np.unique(points.real)):
            return None
        return self._grid_over(points.imag.min() - self._origin, points.imag.max() - self._origin)

    def _phases_in_parts(self, y: Array) -> Iterator[tuple[slice, Array]]:
        for part in slices(len(y), max(1, _ENTRIES_AT_ONCE // (3 * len(self.beta)))):
            yield part, self._phases(y[part])

    def jets(self, points: Array, amplitudes: Array) -> Array:
        """The jets of the sum of the waves."""
        jets = np.empty((len(points), 3), complex)
        grid = self._grid_for(points)
        for chosen, lines, on_lines in self._lines(points):
            y = points[chosen].imag - self._origin
            on_lines *= amplitudes[:, None, None]
            if grid:
                on_grid = grid.values(on_lines.reshape(len(self.beta), -1))
                line_by_line = on_grid.reshape(grid.size, -1, 3).swapaxes(0, 1).reshape(-1, 3)
                jets[chosen] = grid.interpolation(y, lines, on_lines.shape[1]) @ line_by_line
            else:
                for part, phases in self._phases_in_parts(y):
                    jets[chosen[part]] = np.einsum("pw,wpj->pj", phases, on_lines[:, lines[part]])
        return jets

    def gathered(self, points: Array, weights: Array) -> Array:
        """The transpose of `jets`: for each wave, the sum of its jets at the points times the `weights` (points, 3)."""
        total = np.zeros(len(self.beta), complex)
        grid = self._grid_for(points)
        for chosen, lines, on_lines in self._lines(points):
            y = points[chosen].imag - self._origin
            if grid:
                line_by_line = grid.interpolation(y, lines, on_lines.shape[1]).T @ weights[chosen]
                on_grid = line_by_line.reshape(-1, grid.size, 3).swapaxes(0, 1).reshape(grid.size, -1)
                total += np.einsum("wc,wc->w", grid.amplitudes(on_grid), on_lines.reshape(len(self.beta), -1))
            else:
                for part, phases in self._phases_in_parts(y):
                    total += np.einsum("pw,wpj,pj->w", phases, on_lines[:, lines[part]], weights[chosen[part]])
        return total


def _real_product(values: Array, weights: Array) -> Array:
    """values @ weights for complex values and real weights, in half the time that NumPy would take."""
    real, imaginary = np.split(np.concatenate([values.real, values.imag]) @ weights, 2)
    return real + 1j * imaginary


@dataclass(frozen=True, eq=False)
class Bridge:
    """Part of a Green's function in separated form: `received` at a point, times `mixing`, times `sent` at a pole."""

    received: Waves
    mixing: Any  # a matrix, sparse or not
    sent: Waves

    def spectrum(self, cloud: Cloud, strengths: Array) -> Array:
        """The amplitudes of the `received` waves that poles with these strengths send."""
        return self.mixing @ self.sent.sent_by(cloud, strengths)

    def readings(self, cloud: Cloud, points: Array, weights: Array) -> Array:
        """What the poles read of sources at the points, with `weights` (points, 3) on their jets."""
        return self.sent.readings(cloud, self.mixing.T @ self.received.gathered(points, weights))


def returning(stack: Stack, beta: Array, side: int, error: float) -> Waves:
    """The reverses of the plane waves that leave to `side`, with all that the bare stack makes of them."""
    return Waves(stack, -beta, Arriving(stack, beta + 0j, -side).profile, 0.0, error)


def returning_mode(stack: Stack, mode: GuidedMode, way: int, origin: float) -> Waves:
    """The reverse of a mode that leaves along y that `way`."""
    return Waves(stack, np.array([-way * mode.beta]), mode.profile, origin, 0.0)
