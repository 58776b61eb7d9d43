"""Quadrature nodes on an outline: equal steps of a parameter that slows down where pieces join."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from metadesign.arrays import Array
from metadesign.geometry.pieces import stretch
from metadesign.geometry.shapes import Shape
from metadesign.runtime.jit import compiled


@dataclass(frozen=True)
class Grading:
    """How many nodes each piece gets, and over how many of them the speed rises from a joint."""

    counts: tuple[int, ...]
    ramp: float
    power: int  # the speed vanishes at a joint to twice this order


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes in the atom's own frame. The parameter advances by one from each node to the next.

    With a row for each of several variants, the nodes are the last axis.
    """

    points: Array
    velocities: Array
    accelerations: Array

    def __len__(self) -> int:
        return self.points.shape[-1]

    @cached_property
    def speeds(self) -> Array:
        """The length of outline that each node stands for."""
        return np.abs(self.velocities)

    @cached_property
    def normals(self) -> Array:
        """Outward, and as long as `speeds`."""
        return -1j * self.velocities

    def slopes(self, values: Array) -> Array:
        """The derivative by length of `values` (variants, count, nodes).

        Beside a joint a node's share is too short to divide by, so there a parabola through its neighbours serves.
        """
        return _slopes(self.points, self.speeds, np.ascontiguousarray(values), _derivative_weights(len(self)))


@compiled
def _slopes(points: Array, speeds: Array, values: Array, weights: Array) -> Array:
    """For an atom's few nodes a plain sum is quicker than two FFTs."""
    count = len(weights)
    slopes = np.empty(values.shape, np.complex128)
    doubled = np.empty((2, 2 * count))
    for line in range(values.shape[0] * values.shape[1]):
        variant, row = divmod(line, values.shape[1])
        for i in range(count):
            doubled[0, i] = doubled[0, count + i] = values[variant, row, i].real
            doubled[1, i] = doubled[1, count + i] = values[variant, row, i].imag
        for i in range(count):
            after = i + 1 if i + 1 < count else 0
            if 3.5 * speeds[variant, i] < max(speeds[variant, i - 1], speeds[variant, after]):
                a = abs(points[variant, after] - points[variant, i])
                b = abs(points[variant, i] - points[variant, i - 1])
                rise = values[variant, row, after] - values[variant, row, i]
                last_rise = values[variant, row, i] - values[variant, row, i - 1]
                slopes[variant, row, i] = (rise * (b / a) + last_rise * (a / b)) * (1 / (a + b))
                continue
            real = imag = 0.0
            for j in range(count):
                real += weights[j] * doubled[0, np.uint64(i + j)]
                imag += weights[j] * doubled[1, np.uint64(i + j)]
            slopes[variant, row, i] = complex(real / speeds[variant, i], imag / speeds[variant, i])
    return slopes


def make_mesh(shape: Shape, scale_x: float, scale_y: float, grading: Grading, refinement: int = 1) -> Mesh:
    return Mesh(*stretch(_unscaled(shape, grading, refinement), scale_x, scale_y))


def make_meshes(shape: Shape, scales: Array, grading: Grading, refinement: int = 1) -> Mesh:
    """A variant for each row of `scales`."""
    return Mesh(*stretch(_unscaled(shape, grading, refinement)[:, None], scales[:, :1], scales[:, 1:2]))


@lru_cache(maxsize=256)
def _unscaled(shape: Shape, grading: Grading, refinement: int) -> Array:
    parts = []
    for piece, count in zip(shape.pieces, grading.counts, strict=True):
        nodes = count * refinement
        if len(shape.pieces) == 1:
            t = (np.arange(nodes) + 0.5) / nodes
            rate = np.full(nodes, 1 / nodes)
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
    """The change per node, along the last axis."""
    return fft.ifft(fft.fft(values) * _rates(values.shape[-1]))


@lru_cache(maxsize=256)
def _rates(count: int) -> Array:
    modes = _modes(count)
    return np.where(2 * modes == -count, 0, 2j * np.pi * modes / count)


@lru_cache(maxsize=256)
def _derivative_weights(count: int) -> Array:
    """Of the node that lies 0, 1, 2... steps ahead."""
    return fft.fft(_rates(count)).real / count
