"""Quadrature nodes on an outline: equal steps of a parameter that slows down where pieces join."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from metadesign.arrays import Array
from metadesign.geometry.pieces import stretch
from metadesign.geometry.shapes import Shape
from metadesign.jit import brief


@dataclass(frozen=True)
class Grading:
    """How many nodes each piece gets, and over how many of them the speed rises from a joint."""

    counts: tuple[int, ...]
    ramp: float
    power: int  # the speed vanishes at a joint to twice this order


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes in the atom's own frame. The parameter advances by one from each node to the next."""

    points: Array
    velocities: Array
    accelerations: Array

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def speeds(self) -> Array:
        """The length of outline that each node stands for."""
        return np.abs(self.velocities)

    @cached_property
    def normals(self) -> Array:
        """Outward, and as long as `speeds`."""
        return -1j * self.velocities

    def slopes(self, values: Array) -> Array:
        """The derivative by length, along each row.

        Beside a joint a node's share is too short to divide by, so there a parabola through its neighbours serves.
        """
        return _slopes(self.points, self.speeds, np.ascontiguousarray(values), differentiate(values))


@brief
def _slopes(points: Array, speeds: Array, values: Array, changes: Array) -> Array:
    for i in range(len(points)):
        after = (i + 1) % len(points)
        a, b = abs(points[after] - points[i]), abs(points[i] - points[i - 1])
        crowded = 3.5 * speeds[i] < max(speeds[i - 1], speeds[after])
        for row in range(len(values)):
            rise, last_rise = values[row, after] - values[row, i], values[row, i] - values[row, i - 1]
            changes[row, i] = (
                (rise * (b / a) + last_rise * (a / b)) * (1 / (a + b)) if crowded else changes[row, i] * (1 / speeds[i])
            )
    return changes


def make_mesh(shape: Shape, scale_x: float, scale_y: float, grading: Grading, refinement: int = 1) -> Mesh:
    return Mesh(*stretch(_unscaled(shape, grading, refinement), scale_x, scale_y))


@lru_cache(maxsize=256)
def _unscaled(shape: Shape, grading: Grading, refinement: int) -> Array:
    parts = []
    for piece, count in zip(shape.pieces, grading.counts, strict=True):
        nodes = count * refinement
        if len(shape.pieces) == 1:
            t, rate = (np.arange(nodes) + 0.5) / nodes, np.full(nodes, 1 / nodes)
        else:
            t, rate = _graded(nodes, np.pi * grading.ramp / count, grading.power)
        position, velocity, acceleration = piece.trace(t)
        # The part of the acceleration along the curve is left out: only the curvature needs it.
        parts.append(np.array([position, velocity * rate, acceleration * rate**2]))
    return np.concatenate(parts, axis=1)


def _graded(nodes: int, width: float, power: int) -> tuple[Array, Array]:
    """A piece's parameter at the nodes, and its change per node.

    The speed is even about both ends and vanishes there, which removes the low orders of the midpoint rule's error.
    """

    def speed(t: Array) -> Array:
        return np.expm1(-((np.sin(np.pi * t) / width) ** 2)) ** power

    gauss, weights = np.polynomial.legendre.leggauss(10)
    half_steps = speed((np.arange(2 * nodes)[:, None] + (gauss + 1) / 2) / (2 * nodes)) @ weights / 4
    travelled = np.cumsum(half_steps)
    return travelled[::2] / travelled[-1], speed((np.arange(nodes) + 0.5) / nodes) / travelled[-1]


def _modes(count: int) -> Array:
    return fft.fftfreq(count, 1 / count).astype(int)


@lru_cache(maxsize=256)
def _transfer(count: int, refinement: int) -> tuple[Array, Array]:
    """Fourier modes of `count` nodes, and the factor that moves each onto the refined nodes."""
    modes = _modes(count)
    factors = np.exp(1j * np.pi * modes * (1 / refinement - 1) / count)
    return modes, np.where(2 * modes == -count, 0, factors)


def refine(values: Array, refinement: int) -> Array:
    """Trigonometric interpolation along the last axis."""
    if refinement == 1:
        return values
    count = values.shape[-1]
    modes, factors = _transfer(count, refinement)
    spectrum = np.zeros((*values.shape[:-1], count * refinement), complex)
    spectrum[..., modes] = fft.fft(values, norm="forward") * factors
    return fft.ifft(spectrum, norm="forward")


def coarsen(values: Array, refinement: int) -> Array:
    """The transpose of `refine`."""
    if refinement == 1:
        return values
    modes, factors = _transfer(values.shape[-1] // refinement, refinement)
    return fft.fft(fft.ifft(values, norm="forward")[..., modes] * factors, norm="forward")


def differentiate(values: Array) -> Array:
    """The change per node, along the last axis. For an atom's few nodes a plain sum is quicker than two FFTs."""
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    return _circulate(rows, _derivative_weights(rows.shape[1])).reshape(values.shape)


@brief
def _circulate(rows: Array, weights: Array) -> Array:
    count = rows.shape[1]
    result, doubled = np.empty(rows.shape, np.complex128), np.empty((2, 2 * count))
    for row in range(len(rows)):
        for i in range(2 * count):
            doubled[0, i], doubled[1, i] = rows[row, i % count].real, rows[row, i % count].imag
        for i in range(count):
            real = imag = 0.0
            for j in range(count):
                real += weights[j] * doubled[0, np.uint64(i + j)]
                imag += weights[j] * doubled[1, np.uint64(i + j)]
            result[row, i] = complex(real, imag)
    return result


@lru_cache(maxsize=256)
def _derivative_weights(count: int) -> Array:
    """Of the node that lies 0, 1, 2... steps ahead."""
    modes = _modes(count)
    return fft.fft(np.where(2 * modes == -count, 0, 2j * np.pi * modes / count)).real / count
